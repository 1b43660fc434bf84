"""What the plain LP for the forecast suggests. Nothing that is sound depends on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import Expr
from pypsa_robust.rac.candidates.takers import Takers, likely_takers
from pypsa_robust.rac.forecast_dispatch import slopes_at
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.tuning import TUNING


@dataclass(frozen=True, eq=False)
class ForecastHints:
    status: str
    every_flow: bool  # whether each flow has a variable
    capital_costs: Floats  # for each size
    slopes: Floats  # wrong ones take a little off a lossy store's room in every cycle
    full: Ints | None = None  # the flow limits that it comes near, as cells of `FlowRows`
    cost: float = np.nan
    last_level: Floats | None = None
    takers: Takers | None = None

    @classmethod
    def of(cls, solver: RobustSolver, problem: RobustProblem, every_flow: bool) -> ForecastHints:
        """Solve a model for the forecast alone, and read it."""
        program, dispatch, grid = solver.program, solver.dispatch, problem.grid
        capital = program.costs_of(Expr.of(dispatch.schedule.capacity))
        hints = cls(solver.solve_linear(), every_flow, capital, dispatch.slopes)
        if hints.status != "optimal":
            return hints
        plain, cost = dispatch.schedule.value(program.solution()), program.objective
        level = TUNING.nearly_full_sparse if every_flow and problem.is_large else TUNING.nearly_full
        full = solver.flows.nearly_full(level, TUNING.nearly_full)
        hints = replace(hints, slopes=slopes_at(grid, plain.power), full=full, cost=cost)
        hints = replace(
            hints, last_level=Expr.of(dispatch.storage.level)[-1].value(program.solution())
        )
        if grid.units.takes_part.sum() < TUNING.many_units or len(program.integers):
            return hints
        prices = shadow_prices(program, grid)
        assert prices is not None
        if every_flow:  # there the ratings are bounds on the flow variables
            flows = dispatch.flows(MonitoredFlows.of(grid), np.s_[:, :])
            bound = program.reduced_costs(Expr.of(flows))
            prices.limits.update({"forward flow": (-bound).clip(0), "backward flow": bound.clip(0)})
        return replace(hints, takers=likely_takers(grid, problem.zones, plain, prices, cost))
