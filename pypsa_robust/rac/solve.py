"""Solve a formulation in HiGHS, adding each branch's margins only once it is overloaded."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.policy.margins import flow_margins
from pypsa_robust.rac.formulation import Formulation

SOLVED = ("optimal", "feasible")
_REWARD = 20.0
_NODES = 20
_DIVE_TIME = 15.0  # seconds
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
            formulation.add_branches(np.flatnonzero(self._added))

    def solve(self) -> str:
        """Return the solver's status. With one of `SOLVED`, no branch is overloaded."""
        status = self.solve_linear()
        if status not in SOLVED or len(self.program.integers) == 0:
            return status
        return self._commit()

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
        while (status := self.program.solve(relaxed=True)) in SOLVED:
            if not self._add_overloaded():
                break
        return status

    def _commit(self) -> str:
        """Search near the relaxed solution, then near a dive, and everywhere if a gap is left."""
        program = self.program
        integers = Expr.from_labels(program.integers)
        lower, upper = program.bounds_of(program.integers)
        gap = max(program.highs.getOptionValue("mip_rel_gap")[1], 1e-7)
        bound, relaxed = program.objective, integers.value(program.solution())
        near = np.floor(relaxed + 1e-6), np.ceil(relaxed - 1e-6)
        # The search nearby ends with any answer within the gap, or after a few nodes.
        quick = {
            "mip_rel_gap": gap / 4,
            "objective_target": bound + gap * abs(bound),
            "mip_max_nodes": _NODES,
        }
        best: tuple[float, Floats] | None = None
        status = "infeasible"
        for stage in ("near", "dived", "everywhere"):
            everywhere, (low, high) = stage == "everywhere", near
            if stage == "dived":
                dived = self._dive(integers, lower, upper)
                low, high = np.minimum(low, dived), np.maximum(high, dived)
            elif everywhere:
                low, high = lower, upper
            while True:
                known = self._added.sum()
                program.bound(integers, low, high)
                start = None if best is None else integers.value(best[1]).round()
                status = self._search(start, *((0.8, {}) if everywhere else (0.5, quick)))
                if status not in SOLVED:
                    break
                if everywhere:
                    bound = max(bound, program.lower_bound)
                chosen = integers.value(program.solution()).round()
                # The LP for these statuses takes out the rounding, and finds any overloaded branch.
                program.bound(integers, chosen, chosen)
                if (settled := self.solve_linear()) in SOLVED:
                    if program.objective - bound <= gap * abs(program.objective) + 1e-6:
                        return "optimal"
                    if best is None or program.objective < best[0]:
                        best = program.objective, program.solution()
                else:
                    status = settled
                if self._added.sum() == known or (best is not None and not everywhere):
                    break
        if best is None:
            return status
        program.adopt(best[1])
        return status if status in SOLVED else "feasible"

    def _dive(self, integers: Expr, lower: Floats, upper: Floats) -> Floats:
        """Round the likeliest statuses up in turn, and let the relaxation adjust to each."""
        program, status = self.program, Expr.of(self.formulation.dispatch.schedule.status)
        is_status = np.isin(program.integers, status.vars[status.coeffs != 0])
        lower, values = lower.copy(), lower
        now = time.monotonic()
        until = now + max(now - self._began, _DIVE_TIME)  # no longer than all before it took
        while time.monotonic() < until:
            program.bound(integers, lower, upper)
            if program.solve(relaxed=True) != "optimal":
                break
            values = integers.value(program.solution())
            part = np.where(is_status & (values < 1 - 1e-6), values, 0.0)
            if part.max() < 1e-6:
                break
            lower[part >= min(0.8, 0.9 * part.max())] = 1.0
        return values.round()

    def _search(self, start: Floats | None, part: float, options: dict[str, Any]) -> str:
        """Solve for whole numbers, in a part of the time left, since an LP must follow."""
        program, now = self.program, time.monotonic()
        deadline, usual = (
            program.deadline,
            {key: program.highs.getOptionValue(key)[1] for key in options},
        )
        program.deadline = now + part * (deadline - now)
        program.set_options(options)
        if start is not None:
            program.highs.setSolution(len(start), program.integers, start)
        status = program.solve()
        program.deadline = deadline
        program.set_options(usual)
        return status

    def _add_overloaded(self) -> bool:
        at = self._overloaded()
        self._added[at] = True
        self.formulation.add_branches(at)
        if len(at) and self._restarts:
            self.program.highs.clearSolver()
        return len(at) > 0

    def _overloaded(self) -> Ints:
        formulation, solution = self.formulation, self.program.solution()
        dispatch, policy = formulation.dispatch, formulation.policy()
        uncovered = 1 - Expr.of(formulation.shares.scale).value(solution)
        policy = replace(policy, curtailed=policy.curtailed + uncovered)
        margins = flow_margins(self._grid, policy, self._watched & ~self._added)
        up, down = np.pad(margins, ((0, 0), (formulation.coefficients.lead, 0), (0, 0)))
        flows, rating = (
            dispatch.solved_flows(solution),
            Expr.of(dispatch.limits.rating).value(solution),
        )
        branches = dispatch.grid.branches
        excess = np.maximum(
            flows + up - np.minimum(rating, branches.angle_upper),
            np.maximum(-rating, branches.angle_lower) - flows + down,
        )
        over = (excess > 1e-6).any(axis=0) & ~self._added
        if over.any() and (self._restarts or len(self.program.integers)):
            over |= (excess > -_NEARLY * rating).any(axis=0) & self._watched & ~self._added
        return np.flatnonzero(over)
