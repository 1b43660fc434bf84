"""Search for whole numbers: near the relaxed solution, near a dive, and then everywhere."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pypsa_robust import progress
from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.tuning import TUNING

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

Range = tuple[Floats, Floats]


class CommitmentSearch:
    """Starts from a program whose relaxation has just been solved.

    `solve_linear` solves it with the integers relaxed or fixed, and may add rows as it does.
    """

    def __init__(
        self, program: HighsProgram, solve_linear: Callable[[], str], status: Expr
    ) -> None:
        self._program, self._solve_linear = program, solve_linear
        self._integers = Expr.from_labels(program.integers)
        self._is_status: Bools = np.isin(program.integers, status.vars[status.coeffs != 0])
        self._range = program.bounds_of(program.integers)
        self._bound, self._gap = program.objective, program.gap
        self._cost, self._best = np.inf, program.answer()

    def run(self) -> str:
        progress.stage("choosing the commitment")
        status = "infeasible" if self._program.other else self._search_nearby()
        if not self._is_within_gap:
            status = self._search(self._range, nearby=False)
        if np.isinf(self._cost):
            return status
        self._program.adopt(self._best)
        return "optimal" if self._is_within_gap or status == "optimal" else "feasible"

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

    @property
    def _is_within_gap(self) -> bool:
        gap = self._cost - self._bound
        return bool(np.isfinite(gap) and gap <= self._gap * abs(self._cost) + 1e-6)

    def _search(self, within: Range, nearby: bool) -> str:
        """Search again for as long as the statuses found overload a branch that had no rows."""
        program = self._program
        while True:
            rows = program.row_count
            status = self._solve_whole(within, nearby)
            if status in SOLVED and (settled := self._settle()) not in SOLVED:
                status = settled
            done = self._is_within_gap or (nearby and np.isfinite(self._cost))
            if done or program.row_count == rows:
                return status

    def _solve_whole(self, within: Range, nearby: bool) -> str:
        """A search nearby ends after a few nodes, or in a large model once within the gap."""
        program, quick = self._program, dict[str, Any]()
        if nearby:
            quick = {"mip_rel_gap": self._gap / 20, "mip_max_nodes": TUNING.nearby_nodes}
            if program.row_count > TUNING.many_rows:
                quick["mip_rel_gap"] = self._gap / 4
                quick["objective_target"] = self._bound + self._gap * abs(self._bound)
        elif np.isfinite(self._cost):
            quick = {k: v for k, v in _FROM_AN_ANSWER.items() if k not in program.given_options}
        program.bound(self._integers, *within)
        start = self._integers.value(self._best[0]).round() if np.isfinite(self._cost) else None
        status = program.solve_whole(start, 0.5 if nearby else 0.8, quick)
        if status in SOLVED and not nearby:
            self._bound = max(self._bound, program.lower_bound)
        return status

    def _settle(self) -> str:
        """The LP for the statuses found takes out the rounding, and finds any overloaded branch."""
        program = self._program
        chosen = self._integers.value(program.solution()).round()
        program.bound(self._integers, chosen, chosen)
        # With the statuses fixed, presolve gains a large model more than any basis does.
        program.starts_warm = program.row_count <= TUNING.many_rows
        status, program.starts_warm = self._solve_linear(), True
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
