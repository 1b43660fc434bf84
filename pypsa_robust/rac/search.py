"""Solve a formulation in HiGHS, adding each branch's margins only once it is overloaded."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Ints
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.plan.margins import flow_margins
from pypsa_robust.rac.formulation import Formulation

SOLVED = ("optimal", "feasible")
#: The part of the remaining time that a search for a commitment may take.
_SEARCH_TIME = 0.8


class Search:
    def __init__(self, formulation: Formulation, watch_all: bool = False) -> None:
        assert isinstance(formulation.program, HighsProgram)
        self.formulation, self.program = formulation, formulation.program
        offer = formulation.offer
        self._grid = formulation.main.grid[offer.lead :]
        self._watched = watched_branches(self._grid, offer.zones.paths.sources) | watch_all
        self._added = np.zeros(len(self._watched), bool)

    def solve(self) -> str:
        """Return the solver's status. With one of `SOLVED`, no branch is overloaded."""
        status = self.solve_linear()
        if status not in SOLVED or len(self.program.integers) == 0:
            return status
        return self._commit()

    def solve_linear(self) -> str:
        """Solve with every integer variable relaxed or fixed."""
        while (status := self.program.solve(relaxed=True)) in SOLVED:
            if not self._add_overloaded():
                break
        return status

    def _commit(self) -> str:
        """Find whole statuses, then settle the rest by an LP, which also takes out rounding."""
        program = self.program
        integers = Expr.from_labels(program.integers)
        _, _, _, lower, upper, _ = program.highs.getCols(len(integers), program.integers)
        gap = max(program.highs.getOptionValue("mip_rel_gap")[1], 1e-4)
        deadline, best, best_cost = program.deadline, None, np.inf
        while True:
            program.bound(integers, lower, upper)
            now = time.monotonic()
            program.deadline = now + _SEARCH_TIME * (deadline - now)
            found = program.solve()
            program.deadline = deadline
            if found not in SOLVED:
                break
            promised, known = program.objective, self._added.sum()
            chosen = integers.value(program.solution()).round()
            program.bound(integers, chosen, chosen)
            settled = self.solve_linear()
            if settled in SOLVED and program.objective <= promised + gap * abs(promised):
                return found
            if settled in SOLVED and program.objective < best_cost:
                best, best_cost = chosen, program.objective
            if self._added.sum() == known:
                found = settled
                break
        if best is None:
            return found
        program.bound(integers, best, best)
        return "feasible" if (settled := self.solve_linear()) in SOLVED else settled

    def _add_overloaded(self) -> bool:
        at = self._overloaded()
        self._added[at] = True
        self.formulation.add_branches(at)
        return len(at) > 0

    def _overloaded(self) -> Ints:
        formulation, solution = self.formulation, self.program.solution()
        main, policy = formulation.main, formulation.policy()
        uncovered = 1 - Expr.of(formulation.shares.scale).value(solution)
        policy = replace(policy, curtailed=policy.curtailed + uncovered)
        margins = flow_margins(self._grid, policy, self._watched & ~self._added)
        up, down = np.pad(margins, ((0, 0), (formulation.offer.lead, 0), (0, 0)))
        flows, rating = main.solved_flows(solution), Expr.of(main.limits.rating).value(solution)
        branches = main.grid.branches
        excess = np.maximum(
            flows + up - np.minimum(rating, branches.angle_upper),
            np.maximum(-rating, branches.angle_lower) - flows + down,
        )
        return np.flatnonzero((excess > 1e-6).any(axis=0) & ~self._added)
