"""Decide how often the shares may change."""

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.pairs import CandidatePairs

#: Share variables that solve in about the time of PyPSA's own model.
_SMALL = 2_500
_MEDIUM = 12_000
#: With few distinct generators or changing limits, a day has this many periods, up to this long.
_FEW_UNITS, _PERIODS, _LONGEST = 16, 8, 24


def periods_of(
    options: Options,
    grid: Grid,
    zones: Zones,
    candidates: CandidatePairs,
    status: Floats,
    identical: int = 0,
) -> Ints:
    """Number each slot's period of steady shares.

    `status` is NaN where it is still open. `identical` generators are tied to others.
    """
    slots, units = np.arange(len(grid)), grid.units
    size = len(grid) * (units.takes_part.sum() + 1) * (len(zones) + len(candidates.pairs))
    if options.share_block is not None:
        block = options.share_block
    elif options.policy == "affine" or size <= _SMALL:
        block = 1
    else:
        changing = zones.curtailable.any() or any(
            np.ptp(limit[:, units.takes_part], axis=0).any() for limit in (units.lower, units.upper)
        )
        block = len(grid)
        few = units.takes_part.sum() - identical <= _FEW_UNITS
        if few or (changing and not grid.is_large):
            block = min(-(-len(grid) // _PERIODS), _LONGEST)
        if changing and not (candidates.pairs or grid.is_large):
            block = min(block, -(-size // _MEDIUM))
        block = min(-(-block // options.commitment_block) * options.commitment_block, len(grid))
    # A unit that starts or stops must be able to take or hand over its share.
    status = status[:, units.committable & units.takes_part]
    switches = (np.abs(np.diff(status, axis=0, prepend=status[:1])) > 0).any(axis=1)
    switches |= np.isnan(status).any(axis=1) & (slots % options.commitment_block == 0)
    # An efficiency that varies, as a heat pump's does, needs other shares behind the Link.
    gain = units.port_gain[:, units.takes_part[units.port_unit]]
    switches |= np.diff(gain, axis=0, prepend=gain[:1]).any(axis=1)
    return np.cumsum((slots % block == 0) | switches) - 1
