"""Put the robust constraints on PyPSA's model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pypsa

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.checks import warn_of_schedule_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.settings import Settings
from pypsa_robust.plan.zones import Paths, Zones
from pypsa_robust.rac.formulation import Formulation
from pypsa_robust.rac.main import Main
from pypsa_robust.rac.menu import Menu, fleets_of, usual_menu
from pypsa_robust.rac.offer import offer_of
from pypsa_robust.rac.periods import periods_of
from pypsa_robust.rac.schedule_rules import define_commitment, define_link_directions, given_status
from pypsa_robust.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Brief:
    """Everything about a day that is known before a model is built."""

    uncertainty: UncertaintySet
    settings: Settings
    grid: Grid
    zones: Zones
    status: Floats  # NaN where the solver chooses
    twins: int = 0  # generators that will be tied to an equal one

    @classmethod
    def read(
        cls,
        n: pypsa.Network,
        uncertainty: UncertaintySet,
        settings: Settings,
    ) -> Brief:
        grid = read_grid(n, uncertainty, settings.grid)
        warn_of_schedule_limits(n, grid.snapshots, settings.hold_budgets)
        zones = settings.zones_of(grid, Paths.of(uncertainty, grid))
        return cls(uncertainty, settings, grid, zones, given_status(grid, settings.commitment))

    def with_settings(self, **changes: Any) -> Brief:
        """Change settings that leave the grid and the zones as they are."""
        return replace(self, settings=replace(self.settings, **changes))

    def freer(self, menu: Menu, most: int) -> Iterator[Brief]:
        """What the defaults save time by leaving out, within `most` share variables."""
        grid, settings = self.grid, self.settings
        size = len(grid) * grid.generators.takes_part.sum()
        steady = settings.share_block is None and self.periods(menu)[-1] + 1 < len(grid)
        if steady and size * (len(self.zones) + len(menu.pairs)) <= most:
            yield self.with_settings(share_block=1)
        count = len(grid.sources.names)
        if settings.zones is None and len(self.zones) < count and size * count <= most:
            apart = replace(settings, zones=count)
            yield replace(self, settings=apart, zones=apart.zones_of(grid, self.zones.paths))

    @property
    def refines(self) -> bool:
        """Whether there are pairs to be had, and they are ours to choose."""
        ours = self.settings.policy == "vgsp" and self.settings.speeds is None
        return ours and bool(fleets_of(self.grid, self.zones))

    def usual_menu(self) -> Menu:
        return usual_menu(self.grid, self.zones, self.settings)

    def periods(self, menu: Menu) -> Ints:
        return periods_of(self.settings, self.grid, self.zones, menu, self.status, self.twins)

    def define(self, program: Program, main: Main, menu: Menu, scale: Any = 1.0) -> Formulation:
        """Add every robust constraint but the branches'."""
        define_commitment(program, main, self.status, self.settings.commitment_block)
        define_link_directions(program, main)
        offer = offer_of(main.grid, self.zones, menu)
        return Formulation.define(program, main, offer, self.periods(menu), scale)
