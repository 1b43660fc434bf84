"""The options that every entry to the robust constraints shares."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.names import GridOptions
from pypsa_robust.policy.zones import Paths, ZoneChoice, Zones, build_zones, choose_zones


@dataclass(frozen=True, eq=False)
class Options:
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
    hold_budgets: bool = False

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
        final_level = {} if self.final_level is None else dict(self.final_level)
        return GridOptions(
            self.curtailment, self.units, self.load_shedding, final_level, bool(self.hold_budgets)
        )

    @property
    def clips(self) -> bool:
        """Whether curtailable farms hold back their surplus, which is not an affine rule."""
        return self.policy == "vgsp"

    def zones_of(self, grid: Grid, paths: Paths) -> Zones:
        return build_zones(grid, paths, *choose_zones(grid, paths, self.zones), self.clips)
