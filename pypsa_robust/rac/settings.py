"""The options that every entry to the robust constraints shares."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.options import GridOptions
from pypsa_robust.plan.zones import Paths, ZoneChoice, Zones, build_zones, choose_zones
from pypsa_robust.rac.menu import Menu, usual_menu

#: Share variables that solve in about the time of PyPSA's own model.
_SMALL = 2_500
_MEDIUM = 12_000


@dataclass(frozen=True, eq=False)
class Settings:
    """See `RobustConstraints` for the meaning of each."""

    curtailment: bool | Collection[str] = False
    policy: str = "vgsp"
    zones: ZoneChoice = None
    units: Collection[str] | None = None
    load_shedding: bool = False
    final_level: Mapping[str, float] | None = None
    commitment: pd.DataFrame | None = field(default=None, repr=False)
    commitment_block: int = 1
    share_block: int | None = None
    speeds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.policy not in ("vgsp", "affine"):
            raise ValueError(f"policy must be 'vgsp' or 'affine', not {self.policy!r}.")
        for name in ("commitment_block", "share_block"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
                raise ValueError(f"{name} must be a number of snapshots from 1, not {value!r}.")
        if self.speeds is not None and not all(0 <= speed < np.inf for speed in self.speeds):
            raise ValueError(f"speeds must be MW per snapshot, zero or more, not {self.speeds}.")
        if not isinstance(self.curtailment, bool | np.bool_ | Collection):
            raise TypeError(f"curtailment must be True, False or names, not {self.curtailment!r}.")

    @property
    def grid(self) -> GridOptions:
        final_level = dict(self.final_level or {})
        return GridOptions(self.curtailment, self.units, self.load_shedding, final_level)

    def zones_of(self, grid: Grid, paths: Paths) -> Zones:
        return build_zones(
            grid, paths, *choose_zones(grid, paths, self.zones), self.policy == "vgsp"
        )

    def menu_of(self, grid: Grid, zones: Zones) -> Menu:
        return usual_menu(grid, zones, self.speeds) if self.policy == "vgsp" else Menu()

    def periods_of(self, grid: Grid, zones: Zones, menu: Menu, status: Floats) -> Ints:
        """Number each slot's period of steady shares. `status` is NaN where it is still open."""
        slots, units = np.arange(len(grid)), grid.generators
        size = len(grid) * (units.takes_part.sum() + 1) * (len(zones) + len(menu.pairs))
        if self.share_block is not None:
            block = self.share_block
        elif self.policy == "affine" or size <= _SMALL:
            block = 1
        else:
            changing = zones.curtailable.any() or any(
                np.ptp(limit[:, units.takes_part], axis=0).any()
                for limit in (units.lower, units.upper)
            )
            block = int(np.ceil(size / _MEDIUM)) if changing else len(grid)
            block = min(-(-block // self.commitment_block) * self.commitment_block, len(grid))
        # A unit that starts or stops must be able to take or hand over its share.
        status = status[:, units.committable & units.takes_part]
        switches = (np.abs(np.diff(status, axis=0, prepend=status[:1])) > 0).any(axis=1)
        switches |= np.isnan(status).any(axis=1) & (slots % self.commitment_block == 0)
        return np.cumsum((slots % block == 0) | switches) - 1
