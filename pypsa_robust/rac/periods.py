"""Decide how often the shares may change."""

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.tuning import TUNING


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
    elif options.policy == "affine" or size <= TUNING.free_shares[0]:
        block = 1
    else:
        changing = zones.curtailable.any() or any(
            np.ptp(limit[:, units.takes_part], axis=0).any() for limit in (units.lower, units.upper)
        )
        block, large = len(grid), len(grid.branches.names) > TUNING.large_grid
        few = units.takes_part.sum() - identical <= TUNING.few_units
        if few or (changing and not large):
            block = min(-(-len(grid) // TUNING.periods[0]), TUNING.periods[1])
        if changing and not (candidates.pairs or large):
            block = min(block, -(-size // TUNING.varying_shares))
        block = min(-(-block // options.commitment_block) * options.commitment_block, len(grid))
    # A unit that starts or stops must be able to take or hand over its share.
    status = status[:, units.committable & units.takes_part]
    switches = (np.abs(np.diff(status, axis=0, prepend=status[:1])) > 0).any(axis=1)
    switches |= np.isnan(status).any(axis=1) & (slots % options.commitment_block == 0)
    # An efficiency that varies, as a heat pump's does, needs other shares behind the Link.
    gain = units.port_gain[:, units.takes_part[units.port_unit]]
    switches |= np.diff(gain, axis=0, prepend=gain[:1]).any(axis=1)
    return np.cumsum((slots % block == 0) | switches) - 1
