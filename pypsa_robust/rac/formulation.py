"""The robust constraints as a whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pypsa_robust.arrays import Ints
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.policy import Policy
from pypsa_robust.rac.branches import define_branch_margins
from pypsa_robust.rac.budgets import define_budget_margins
from pypsa_robust.rac.generators import define_ramp_margins, define_range_margins
from pypsa_robust.rac.main import Main
from pypsa_robust.rac.offer import Offer
from pypsa_robust.rac.shares import Shares, define_shares
from pypsa_robust.rac.sources import define_source_margins
from pypsa_robust.rac.storage import define_level_margins, define_power_margins


@dataclass(frozen=True, eq=False)
class Formulation:
    """The shares and the units' margins in a program. The caller adds the branches."""

    program: Program
    main: Main
    offer: Offer
    shares: Shares

    @classmethod
    def define(
        cls, program: Program, main: Main, offer: Offer, periods: Ints, scale: Any = 1.0
    ) -> Formulation:
        shares = define_shares(program, main, offer, periods, scale)
        for define in (
            define_range_margins,
            define_ramp_margins,
            define_power_margins,
        ):
            define(program, main, offer, shares)
        levels = define_level_margins(program, main, offer, shares)
        define_source_margins(program, main, offer, shares)
        define_budget_margins(program, main, offer, shares, levels)
        return cls(program, main, offer, shares)

    def add_branches(self, at: Ints) -> None:
        if len(at):
            define_branch_margins(self.program, self.main, self.offer, self.shares, at)

    def schedule(self) -> Schedule:
        return self.main.schedule.value(self.program.solution())

    def policy(self) -> Policy:
        return self.shares.policy(self.offer, self.program.solution())
