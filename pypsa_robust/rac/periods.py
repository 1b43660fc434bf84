"""Decide how often the shares may change."""

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.plan.settings import Settings
from pypsa_robust.plan.zones import Zones
from pypsa_robust.rac.menu import Menu

#: Share variables that solve in about the time of PyPSA's own model.
_SMALL = 2_500
_MEDIUM = 12_000
#: With few distinct generators or changing limits, a day has this many periods, up to this long.
_FEW_UNITS, _PERIODS, _LONGEST = 16, 8, 24


def periods_of(
    settings: Settings, grid: Grid, zones: Zones, menu: Menu, status: Floats, twins: int = 0
) -> Ints:
    """Number each slot's period of steady shares.

    `status` is NaN where it is still open. `twins` generators are tied to others.
    """
    slots, units = np.arange(len(grid)), grid.generators
    size = len(grid) * (units.takes_part.sum() + 1) * (len(zones) + len(menu.pairs))
    if settings.share_block is not None:
        block = settings.share_block
    elif settings.policy == "affine" or size <= _SMALL:
        block = 1
    else:
        changing = zones.curtailable.any() or any(
            np.ptp(limit[:, units.takes_part], axis=0).any() for limit in (units.lower, units.upper)
        )
        block = len(grid)
        few = units.takes_part.sum() - twins <= _FEW_UNITS
        if few or (changing and not grid.is_large):
            block = min(-(-len(grid) // _PERIODS), _LONGEST)
        if changing and not (menu.pairs or grid.is_large):
            block = min(block, -(-size // _MEDIUM))
        block = min(-(-block // settings.commitment_block) * settings.commitment_block, len(grid))
    # A unit that starts or stops must be able to take or hand over its share.
    status = status[:, units.committable & units.takes_part]
    switches = (np.abs(np.diff(status, axis=0, prepend=status[:1])) > 0).any(axis=1)
    switches |= np.isnan(status).any(axis=1) & (slots % settings.commitment_block == 0)
    return np.cumsum((slots % block == 0) | switches) - 1
