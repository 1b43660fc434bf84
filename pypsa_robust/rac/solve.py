"""Solve a formulation in HiGHS, adding each branch's margins only once it is overloaded."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.grid.monitored import MonitoredFlows, solve_without_overload
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.policy.margins import branch_margins
from pypsa_robust.rac.commitment import CommitmentSearch
from pypsa_robust.rac.constraints.branches import define_flow_margins
from pypsa_robust.rac.constraints.shares import Formulation

_REWARD = 20.0
#: Where each round is a long solve, branches this near their rating are added along.
_NEARLY = 0.2


class RobustSolver:
    def __init__(
        self, formulation: Formulation, watch_all: bool = False, loading: Floats | float = 0.0
    ) -> None:
        """`loading` is a guess at each branch's largest flow over its rating."""
        assert isinstance(formulation.program, HighsProgram)
        self.formulation, self.program = formulation, formulation.program
        coefficients, self._began = formulation.coefficients, time.monotonic()
        self._grid = formulation.dispatch.grid[coefficients.lead :]
        self._watched = watched_branches(self._grid, coefficients.zones.paths.sources) | watch_all
        self._added = np.zeros(len(self._watched), bool)
        # On a large meshed grid a fresh interior-point solve beats the simplex method's warm start.
        self._restarts = self._grid.is_large and len(self.program.integers) == 0
        if self._restarts:
            self._added = self._watched & (loading > 1 - _NEARLY)
            define_flow_margins(
                formulation, MonitoredFlows.of(formulation.dispatch.grid, self._added)
            )

    def solve(self) -> str:
        """Return the solver's status. With one of `SOLVED`, no branch is overloaded."""
        status = self.solve_linear()
        if status not in SOLVED or len(self.program.integers) == 0:
            return status
        statuses = Expr.of(self.formulation.dispatch.schedule.status)
        return CommitmentSearch(self.program, self.solve_linear, statuses, self._began).run()

    def solve_whole_set(self, scale: Expr, cost: float) -> str:
        """Minimise the objective with `scale` at 1, where `cost` is the objective's rough size.

        HiGHS can take minutes to prove such an LP infeasible. So the scale is left free and
        rewarded, and falling short counts as infeasible.
        """
        self.program.add_cost(scale * (-_REWARD * cost))
        status = self.solve()
        short = status in SOLVED and scale.value(self.program.solution()) < 1 - 1e-10
        return (
            ("infeasible" if status == "optimal" else self.program.stopped_by) if short else status
        )

    def solve_linear(self) -> str:
        """Solve with every integer variable relaxed or fixed."""
        solve = partial(self.program.solve, relaxed=True)
        return solve_without_overload(solve, self._overload, self._add, self._added)

    def _add(self, marked: Bools) -> None:
        define_flow_margins(
            self.formulation, MonitoredFlows.of(self.formulation.dispatch.grid, marked)
        )
        if self._restarts:
            self.program.forget_basis()

    def _overload(self) -> Floats:
        """The MW by which the worst path takes each branch without rows past its limit."""
        formulation, solution = self.formulation, self.program.solution()
        dispatch, policy = formulation.dispatch, formulation.policy()
        uncovered = 1 - Expr.of(formulation.shares.scale).value(solution)
        policy = replace(policy, curtailed=policy.curtailed + uncovered)
        margins = branch_margins(self._grid, policy, self._watched & ~self._added)
        up, down = np.pad(margins, ((0, 0), (formulation.coefficients.lead, 0), (0, 0)))
        flows = dispatch.solved_flows(solution)
        rating = Expr.of(dispatch.limits.rating).value(solution)
        low, high = MonitoredFlows.of(dispatch.grid).bounds(rating)
        excess = np.maximum(flows + up - high, low - flows + down) - 8e-7
        if (excess[:, ~self._added] > 2e-7).any() and (
            self._restarts or len(self.program.integers)
        ):
            excess += product(_NEARLY * self._watched, rating)
        return np.asarray(excess.max(axis=0))
