"""The robust constraints as a whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pypsa_robust.arrays import Ints
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.policy import Policy
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.branches import define_flow_margins
from pypsa_robust.rac.constraints.budgets import define_budget_margins
from pypsa_robust.rac.constraints.shares import Shares, define_shares
from pypsa_robust.rac.constraints.sources import define_source_margins
from pypsa_robust.rac.constraints.storage import define_level_margins, define_power_margins
from pypsa_robust.rac.constraints.units import define_ramp_margins, define_range_margins
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


@dataclass(frozen=True, eq=False)
class Formulation:
    """The shares and the units' margins in a program. The caller adds the branches."""

    program: Program
    dispatch: ForecastDispatch
    coefficients: ShareCoefficients
    shares: Shares

    @classmethod
    def define(
        cls,
        program: Program,
        dispatch: ForecastDispatch,
        coefficients: ShareCoefficients,
        periods: Ints,
        scale: Any = 1.0,
    ) -> Formulation:
        shares = define_shares(program, dispatch, coefficients, periods, scale)
        for define in (
            define_range_margins,
            define_ramp_margins,
            define_power_margins,
        ):
            define(program, dispatch, coefficients, shares)
        levels = define_level_margins(program, dispatch, coefficients, shares)
        define_source_margins(program, dispatch, coefficients, shares)
        define_budget_margins(program, dispatch, coefficients, shares, levels)
        return cls(program, dispatch, coefficients, shares)

    def add_flows(self, flows: MonitoredFlows) -> None:
        if len(flows):
            define_flow_margins(self.program, self.dispatch, self.coefficients, self.shares, flows)

    def schedule(self) -> Schedule:
        return self.dispatch.schedule.value(self.program.solution())

    def policy(self) -> Policy:
        return self.shares.policy(self.coefficients, self.program.solution())
