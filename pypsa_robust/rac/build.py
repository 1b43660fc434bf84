"""Put the robust constraints on PyPSA's model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.checks import warn_of_schedule_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.zones import Paths, Zones
from pypsa_robust.rac.formulation import Formulation
from pypsa_robust.rac.main import Main
from pypsa_robust.rac.menu import Menu
from pypsa_robust.rac.offer import offer_of
from pypsa_robust.rac.schedule_rules import define_commitment, define_link_directions, given_status
from pypsa_robust.rac.settings import Settings
from pypsa_robust.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Brief:
    """Everything about a day that is known before a model is built."""

    uncertainty: UncertaintySet
    settings: Settings
    grid: Grid
    zones: Zones
    status: Floats  # NaN where the solver chooses

    @classmethod
    def read(
        cls,
        n: pypsa.Network,
        uncertainty: UncertaintySet,
        settings: Settings,
        snapshots: pd.Index | None = None,
    ) -> Brief:
        grid = read_grid(n, uncertainty, settings.grid, snapshots)
        warn_of_schedule_limits(n, grid.snapshots)
        zones = settings.zones_of(grid, Paths.of(uncertainty, grid))
        return cls(uncertainty, settings, grid, zones, given_status(grid, settings.commitment))

    def with_settings(self, **changes: Any) -> Brief:
        """Change settings that leave the grid and the zones as they are."""
        return replace(self, settings=replace(self.settings, **changes))

    def usual_menu(self) -> Menu:
        return self.settings.menu_of(self.grid, self.zones)

    def periods(self, menu: Menu) -> Ints:
        return self.settings.periods_of(self.grid, self.zones, menu, self.status)

    def define(self, program: Program, main: Main, menu: Menu, scale: Any = 1.0) -> Formulation:
        """Add every robust constraint but the branches'."""
        define_commitment(program, main, self.status, self.settings.commitment_block)
        define_link_directions(program, main)
        offer = offer_of(main.grid, self.zones, menu)
        return Formulation.define(program, main, offer, self.periods(menu), scale)
