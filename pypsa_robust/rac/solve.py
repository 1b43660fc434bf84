"""Solve a day in HiGHS, adding each flow limit only once it is overloaded."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.monitored import MonitoredFlows, solve_without_overload
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.policy.margins import branch_margins
from pypsa_robust.rac.commitment import CommitmentSearch
from pypsa_robust.rac.constraints.branches import define_flow_margins, flow_slack
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

_REWARD = 20.0
#: Where each round is a search for whole numbers, limits this near their rating are added along.
_NEARLY = 0.15
#: The most limits that a round adds in one slot. Relieving the worst relieves most of the others.
_PER_SLOT = 12


class RobustSolver:
    """Without a formulation, it solves for the forecast alone."""

    def __init__(
        self,
        program: HighsProgram,
        dispatch: ForecastDispatch,
        formulation: Formulation | None = None,
    ) -> None:
        self.program, self.dispatch, self._model = program, dispatch, formulation
        self._began, grid = time.monotonic(), dispatch.grid
        self._flows = MonitoredFlows.of(grid)
        #: The limits that have a row, as (forward and backward, slot, branch).
        self.added = np.zeros((2, len(grid), len(self._flows)), bool)
        self._rows: dict[tuple[str, bool], np.ndarray] = {}
        # The margins up and down of the branches that have any, and each branch's column there.
        self._margins = [Expr.of(np.zeros((len(grid), 1)))] * 2
        self._column = np.zeros(len(self._flows), np.intp)
        self._watched = np.zeros(len(self._flows), bool)

    @classmethod
    def of(cls, formulation: Formulation, watch_all: bool = False) -> RobustSolver:
        """`watch_all` is for a model in which the screening's ranges or ratings do not hold."""
        assert isinstance(formulation.program, HighsProgram)
        solver, coefficients = (
            cls(formulation.program, formulation.dispatch, formulation),
            formulation.coefficients,
        )
        grid = formulation.dispatch.grid[coefficients.lead :]
        solver._watched = watched_branches(grid, coefficients.zones.paths.sources) | watch_all
        return solver

    def solve(self) -> str:
        """Return the solver's status. With one of `SOLVED`, no branch is overloaded."""
        status = self.solve_linear()
        if status not in SOLVED or len(self.program.integers) == 0:
            return status
        statuses = Expr.of(self.dispatch.schedule.status)
        return CommitmentSearch(self.program, self.solve_linear, statuses, self._began).run()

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
        return solve_without_overload(solve, self._overload, self.add, self.added)

    def add(self, marked: Bools) -> None:
        """Add the rows of some limits, and the margins of the branches that had none yet."""
        self.added |= marked
        new = marked.any(axis=(0, 1)) & self._watched & (self._column == 0)
        if self._model is not None and new.any():
            self._column[new] = self._margins[0].shape[1] + np.arange(new.sum())
            more = define_flow_margins(self._model, MonitoredFlows.of(self.dispatch.grid, new))
            self._margins = [join(x, 1) for x in zip(self._margins, more, strict=True)]
        limits = self._flows.limits(Expr.of(self.dispatch.limits.rating))
        for way, own, margin in zip(("forward", "backward"), marked, self._margins, strict=True):
            slots, at = cells = np.nonzero(own)
            flow = self.dispatch.flows(self._flows, cells)
            for kind, (least, most) in limits.items():
                slack = flow_slack(
                    way, flow, margin[slots, self._column[at]], least[cells], most[cells]
                )
                rows = self.program.rows(slack, 0.0, np.inf, np.isfinite(slack.const))
                self._numbers(f"{way}_{kind}")[cells] = rows
                # A follower that never rests can relieve a branch on every path, which makes the
                # margin negative. The schedule must keep the limit by itself too.
                if self._model is not None and self._model.coefficients.candidates.pairs:
                    bare = flow_slack(way, flow, 0.0, least[cells], most[cells])
                    rows = self.program.rows(bare, 0.0, np.inf, np.isfinite(bare.const))
                    self._numbers(f"{way}_{kind}", bare=True)[cells] = rows

    def _numbers(self, name: str, bare: bool = False) -> np.ndarray:
        if (name, bare) not in self._rows:
            self._rows[name, bare] = np.full(self.added.shape[1:], -1)
            self.program.name_rows(name, self._flows.labels, self._rows[name, bare])
        return self._rows[name, bare]

    def loading(self) -> Floats:
        """How far the worst path takes each limit, with 1 at its rating. Shaped as `added`."""
        excess, rating = self._excess()
        return 1 + excess / np.maximum(rating, 1e-9)

    def _excess(self) -> tuple[Floats, Floats]:
        dispatch, solution, margins = (
            self.dispatch,
            self.program.solution(),
            np.zeros(self.added.shape),
        )
        if (model := self._model) is not None and self._watched.any():
            policy, lead = model.policy(), model.coefficients.lead
            uncovered = 1 - model.shares.scale.value(solution)
            policy = replace(policy, curtailed=policy.curtailed + uncovered)
            margins[:, lead:] = branch_margins(dispatch.grid[lead:], policy, self._watched)
        flows, rating = (
            dispatch.solved_flows(solution),
            Expr.of(dispatch.limits.rating).value(solution),
        )
        low, high = self._flows.bounds(rating)
        return np.stack([flows - high, low - flows]) + margins.clip(0), rating

    def _overload(self) -> Floats:
        """The MW by which the worst path passes the limits that are to be added next."""
        excess, rating = self._excess()
        excess = np.where(self.added, -np.inf, excess - 8e-7)
        if not (excess > 2e-7).any():
            return excess
        if len(self.program.integers):
            excess += _NEARLY * np.where(np.isfinite(rating), rating, 0.0)
        relative = excess / np.clip(rating, 1e-9, 1e9)
        place = min(_PER_SLOT, relative.shape[2])
        least = -np.partition(-relative, place - 1, axis=2)[:, :, [place - 1]]
        return np.where((relative >= least) | (excess == excess.max()), excess, 0.0)
