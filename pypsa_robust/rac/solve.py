"""Solve a day in HiGHS, adding each flow limit only once it is overloaded."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pypsa_robust import progress
from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.monitored import solve_without_overload
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.flow_rows import FlowRows
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.tuning import TUNING

_REWARD = 20.0
#: With a good answer in hand, HiGHS does best to improve on that answer and to
#: branch early, rather than to restart, cut and look for other answers.
_FROM_AN_ANSWER = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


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
        return _CommitmentSearch(self).run()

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

    def solve_linear(self, warm: bool = True) -> str:
        """Solve with every integer variable relaxed or fixed."""
        solve = partial(self.program.solve, relaxed=True, warm=warm)
        return solve_without_overload(solve, self.flows.add_overloaded)


class _CommitmentSearch:
    """Search for whole numbers: near the relaxed solution, near a dive, and then everywhere.

    The solver has just solved the relaxation. Each LP that it solves may add rows.
    """

    def __init__(self, solver: RobustSolver) -> None:
        program, status = solver.program, Expr.of(solver.dispatch.schedule.status)
        self._program, self._solver = program, solver
        self._integers = Expr.from_labels(program.integers)
        self._is_status: Bools = np.isin(program.integers, status.vars[status.coeffs != 0])
        self._range = program.bounds_of(program.integers)
        self._bound, self._gap = program.objective, program.gap
        flows = solver.dispatch.opposed
        self._only_directions = flows is not None and flows[0].const.size == len(program.integers)
        if self._only_directions:
            self._gap = max(self._gap, TUNING.least_gap)
        # The relaxation burns energy, so on a large model even a few nodes prove nothing for long.
        is_large = program.row_count > TUNING.interior_rows[0]
        is_bounded = "mip_max_nodes" in program.given_options
        self._is_hurried = self._only_directions and is_large and is_bounded
        self._cost, self._best = np.inf, program.answer()

    def run(self) -> str:
        progress.stage("choosing the commitment")
        program = self._program
        if not self._only_directions:
            status = "infeasible" if program.other else self._search_nearby()
        elif (status := self._follow_flows()) not in SOLVED and self._is_hurried:
            status = self._search(self._range, nearby=True)
        is_proven = self._is_within_gap
        if not (is_proven or self._is_hurried):
            status = self._search(self._range, nearby=False)
            is_proven = self._is_within_gap or status == "optimal"
        if np.isinf(self._cost):
            return status
        program.adopt(self._best)
        return "optimal" if is_proven else "feasible"

    def _search_nearby(self) -> str:
        relaxed = self._integers.value(self._program.solution())
        low, high = np.floor(relaxed + 1e-6), np.ceil(relaxed - 1e-6)
        basis = self._program.basis()
        status = self._search((low, high), nearby=True)
        if self._is_within_gap:
            return status
        self._program.start_from(basis)
        dived = self._dive()
        return self._search((np.minimum(low, dived), np.maximum(high, dived)), nearby=True)

    def _follow_flows(self) -> str:
        """Where two opposed Links both run, stop the lesser: first where that is clearest."""
        program, flows = self._program, self._solver.dispatch.opposed
        assert flows is not None
        lower, upper = (x.copy() for x in self._range)
        for left in range(TUNING.dive_rounds, -1, -1):
            there, back = flows.value(program.solution()).reshape(2, -1)
            both = np.minimum(there, back) > 1e-6
            if not (left and both.any()):
                break
            clear = np.abs(there - back) / (there + back).clip(1e-6)
            both &= clear >= np.median(clear[both])
            lower[both] = upper[both] = (there >= back)[both]
            program.bound(self._integers, lower, upper)
            if (status := self._solver.solve_linear()) not in SOLVED:
                return status
        return self._settle(np.where(lower == upper, lower, there >= back))

    @property
    def _is_within_gap(self) -> bool:
        gap = self._cost - self._bound
        return bool(np.isfinite(gap) and gap <= self._gap * abs(self._cost) + 1e-6)

    def _search(self, within: tuple[Floats, Floats], nearby: bool) -> str:
        """Search again for as long as the statuses found overload a branch that had no rows."""
        program = self._program
        while True:
            rows = program.row_count
            status = self._solve_whole(within, nearby)
            if status in SOLVED and (settled := self._settle(self._found)) not in SOLVED:
                status = settled
            done = self._is_within_gap or (nearby and np.isfinite(self._cost))
            if done or program.row_count == rows:
                return status

    def _solve_whole(self, within: tuple[Floats, Floats], nearby: bool) -> str:
        """A search nearby ends after a few nodes, or in a large model once within the gap."""
        program, quick = self._program, dict[str, Any]()
        if nearby:
            quick = {"mip_rel_gap": self._gap / 20, "mip_max_nodes": TUNING.nearby_nodes}
            if self._is_hurried:
                quick["mip_max_improving_sols"] = 1
            elif program.row_count > TUNING.many_rows:  # a second search has a near miss to beat
                quick["mip_rel_gap"] *= 5 if np.isinf(self._cost) else 1
                quick["objective_target"] = self._bound + self._gap * abs(self._bound)
        elif np.isfinite(self._cost):
            quick = {k: v for k, v in _FROM_AN_ANSWER.items() if k not in program.given_options}
        program.bound(self._integers, *within)
        start = self._integers.value(self._best[0]).round() if np.isfinite(self._cost) else None
        status = program.solve_whole(start, 0.5 if nearby else 0.8, quick)
        if status in SOLVED and not nearby:
            self._bound = max(self._bound, program.lower_bound)
        return status

    @property
    def _found(self) -> Floats:
        return self._integers.value(self._program.solution()).round()

    def _settle(self, chosen: Any) -> str:
        """The LP for the statuses found takes out the rounding, and finds any overloaded branch."""
        program = self._program
        program.bound(self._integers, chosen, chosen)
        # With the statuses fixed, presolve gains a large model more than any basis does.
        # That goes for every round: new rows can make the LP infeasible, and from a basis HiGHS
        # then takes minutes over too few steps for `warm_steps` to end it.
        status = self._solver.solve_linear(warm=program.row_count <= TUNING.many_rows)
        if status in SOLVED and program.objective < self._cost:
            self._cost, self._best = program.objective, program.answer()
            progress.best_cost(self._cost)
        return status

    def _dive(self) -> Floats:
        """Round the likeliest statuses up in turn, and let the relaxation adjust to each."""
        program, (values, upper) = self._program, self._range
        lower = values.copy()
        for _ in range(TUNING.dive_rounds):
            program.bound(self._integers, lower, upper)
            if program.solve(relaxed=True) != "optimal":
                break
            values = self._integers.value(program.solution())
            part = np.where(self._is_status & (values < 1 - 1e-6), values, 0.0)
            if part.max() < 1e-6:
                break
            lower[part >= min(0.8, 0.9 * part.max())] = 1.0
        return values.round()
