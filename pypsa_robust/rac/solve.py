"""Solve a day in HiGHS, adding each flow limit only once it is overloaded."""

from __future__ import annotations

from functools import partial

from pypsa_robust.grid.monitored import solve_without_overload
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.rac.commitment import CommitmentSearch
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.flow_rows import FlowRows
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

_REWARD = 20.0


class RobustSolver:
    """Without a formulation, it solves for the forecast alone.

    `watch_all` is for a model in which the screening's ranges or ratings do not hold.
    """

    def __init__(
        self,
        program: HighsProgram,
        dispatch: ForecastDispatch,
        formulation: Formulation | None = None,
        watch_all: bool = False,
    ) -> None:
        self.program, self.dispatch = program, dispatch
        self.flows = FlowRows(program, dispatch, formulation, watch_all)

    @classmethod
    def of(cls, formulation: Formulation, watch_all: bool = False) -> RobustSolver:
        assert isinstance(formulation.program, HighsProgram)
        return cls(formulation.program, formulation.dispatch, formulation, watch_all)

    def solve(self) -> str:
        """Return the solver's status. With one of `SOLVED`, no branch is overloaded."""
        status = self.solve_linear()
        if status not in SOLVED or len(self.program.integers) == 0:
            return status
        statuses = Expr.of(self.dispatch.schedule.status)
        return CommitmentSearch(self.program, self.solve_linear, statuses).run()

    def solve_whole_set(self, scale: Expr, cost: float) -> str:
        """Minimise the objective with `scale` at 1, where `cost` is the objective's rough size.

        HiGHS can take minutes to prove such an LP infeasible. So the scale is left free and
        rewarded, and falling short counts as infeasible.
        """
        self.program.add_cost(scale * (-_REWARD * cost))
        status = self.solve()
        if status in SOLVED and scale.value(self.program.solution()) < 1 - 1e-10:
            return "infeasible" if status == "optimal" else self.program.stopped_by
        return status

    def solve_linear(self) -> str:
        """Solve with every integer variable relaxed or fixed."""
        solve = partial(self.program.solve, relaxed=True)
        return solve_without_overload(solve, self.flows.add_overloaded)
