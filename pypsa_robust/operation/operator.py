"""The loop of a long run: try to certify, dispatch up to the next try, and note what happened."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import budget_use, idle_schedule, levels_of
from pypsa_robust.operation.checkpoint import Stretch
from pypsa_robust.operation.fallback import Fallback, fall_back
from pypsa_robust.operation.state import start_from, state_after
from pypsa_robust.operation.targets import StoreTargets
from pypsa_robust.operation.windows import Windows, WindowSets, set_budgets, window_network
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import Logbook, UncertifiedDay
from pypsa_robust.studies.certify import first_plan, try_harder
from pypsa_robust.studies.study import Hook, Study
from pypsa_robust.studies.witness import find_hopeless_outages, find_plain_witness
from pypsa_robust.uncertainty import UncertaintySet

#: The part of the set that a window is committed for, if it cannot have the whole.
_HUMBLER = 0.5
_ROUNDING = 1e-4
_SECOND_TRY = 30.0  # seconds for better pairs, where the usual ones give no plan


@dataclass(frozen=True, eq=False)
class Task:
    """A long run's checked inputs."""

    network: pypsa.Network
    grid: Grid
    windows: Windows
    sets: WindowSets
    actual: Floats
    targets: StoreTargets
    options: Options
    solver_options: Mapping[str, Any]
    solver_name: str | None
    extra_functionality: Hook | None
    lookahead: int | None
    curtailment_cost: float


class Operator:
    """A window is planned from the observations before it alone, and a slot from its own too."""

    def __init__(self, task: Task) -> None:
        self._task, self.stretches = task, list[Stretch]()
        self.log = Logbook(task.grid, idle_schedule(task.grid))
        self.log.schedule = idle_schedule(task.grid)
        self._engine: DispatchEngine | None = None

    def note(self, stretch: Stretch, pages: Mapping[str, Floats]) -> None:
        for name, page in self.log.pages(slice(stretch.start, stretch.stop)).items():
            page[...] = pages[name]
        self.stretches.append(stretch)
        self.log.slot = stretch.stop

    def advance(self) -> tuple[Stretch, dict[str, Floats]]:
        """Run the next stretch."""
        start, windows = self.log.slot, self._task.windows
        engine, reason = self._certified(start)
        outcome, plan_start, keeps_limits = "certified", start, True
        if engine is None and (engine := self._last_plan(start)) is not None:
            outcome, plan_start = "last plan", self.stretches[-1].plan_start
        if engine is None:
            day, note, keeps_limits = self._fall_back(start)
            engine, outcome, reason = (
                self._engine_for(start, day),
                "not certified",
                f"{reason} {note}",
            )
        self._engine, stop = engine, min(windows.next_start(start), windows.at(plan_start).stop)
        covered = self._dispatch(engine, plan_start, stop)
        pages = engine.pages(slice(start - plan_start, stop - plan_start))
        pages["certified"] = pages["certified"] * covered * keeps_limits
        if start == plan_start and (monitor := self._task.sets.monitor(start)) is not None:
            pages["left_set"][0] |= monitor.has_left(1, *self._task.actual[start - 1 : start + 1])
        stretch = Stretch(start, stop, plan_start, outcome, reason, state_after(engine))
        self.note(stretch, pages)
        return stretch, pages

    def _dispatch(self, engine: DispatchEngine, plan_start: int, stop: int) -> list[bool]:
        """For each slot, whether it began under the guarantee and was served."""
        covered = []
        for observed in self._task.actual[plan_start + engine.slot : stop]:
            decision = engine.decide(observed)
            covered.append(engine.active is not None and engine.serves(decision, observed))
            engine.commit(observed, decision)
        return covered

    def _last_plan(self, start: int) -> DispatchEngine | None:
        """The engine in force, if its plan reaches on. After a resume it is built again."""
        if not self.stretches:
            return None
        last = self.stretches[-1]
        first = next(x for x in reversed(self.stretches) if x.start == last.plan_start)
        if first.outcome != "certified" or self._task.windows.at(first.start).stop <= start:
            return None
        if self._engine is None and (engine := self._certified(first.start)[0]) is not None:
            self._dispatch(engine, first.start, start)
            self._engine = engine if state_after(engine) == last.state else None
        return self._engine

    def _certified(self, start: int) -> tuple[DispatchEngine | None, str]:
        for lower, upper, note in self._budgets(self._task.windows.at(start)):
            study = self._study(start, *self._question(start, lower, upper))
            plan, reason = _plan_or_reason(study)
            if plan is not None:
                return self._engine_for(start, plan), note
        return None, reason

    def _fall_back(self, start: int) -> Fallback:
        def planner(*question: Any) -> Plan | None:
            study = self._study(start, *question)
            return None if find_plain_witness(study) else first_plan(study).plan

        *_, (lower, upper, _) = self._budgets(self._task.windows.at(start))
        n, uncertainty, options = self._question(start, lower, upper)
        if self._task.grid.sources.curtailable.all():  # pairs would save money, but no load
            options = replace(options, speeds=[])
        return fall_back(n, uncertainty, options, planner, _HUMBLER)

    def _study(self, start: int, *question: Any) -> Study:
        task = self._task
        n, uncertainty, options = question
        with quiet(UserWarning):  # reading the whole run has given the warnings
            study = Study(
                n,
                uncertainty,
                options,
                task.solver_options,
                task.extra_functionality,
                task.solver_name,
            )
        last = task.windows.at(start).stop - 1
        return study.as_window(task.targets.endings(study.problem.grid, last))

    def _engine_for(self, start: int, day: Plan | UncertifiedDay) -> DispatchEngine:
        task = self._task
        engine = DispatchEngine(day, task.lookahead, task.curtailment_cost)
        engine.aim_at(task.targets.endings(engine.grid, task.windows.at(start).stop - 1))
        return engine

    def _question(
        self, start: int, lower: Floats, upper: Floats
    ) -> tuple[pypsa.Network, UncertaintySet, Options]:
        """The window from the state before it, with these limits on its sums."""
        task, slots = self._task, self._task.windows.at(start)
        n = window_network(task.network, task.grid, slots)
        start_from(n, next((x.state for x in reversed(self.stretches) if x.stop == start), {}))
        set_budgets(n, task.grid, lower, upper)
        uncertainty = task.sets.enter(n, start, task.actual[start - 1] if start else None)
        is_last = slots.stop == len(task.grid)
        return n, uncertainty, task.options if is_last else replace(task.options, final_level=None)

    def _budgets(self, slots: slice) -> Iterator[tuple[Floats, Floats, str]]:
        """The window's share of each budget, then all that is left, then none that may be broken.

        One may be broken if it is not held on every path, or is broken already.
        """
        grid, budgets, used = self._task.grid, self._task.grid.budgets, 0.0
        if slots.start and len(budgets.names):
            past, done = grid[: slots.start], self.log.schedule[: slots.start]
            last = levels_of(past, done)[-1] * grid.stores.retention[slots.start]
            used = budget_use(past, done, last)
        lower, upper = budgets.lower - used, budgets.upper - used
        part = grid.hours[slots].sum() / grid.hours[slots.start :].sum()
        yield lower * part, upper * part, ""
        if slots.stop < len(grid) and len(budgets.names):
            yield (lower := np.full(len(lower), -np.inf)), upper, ""
        if (loose := ~budgets.held | ((upper < -_ROUNDING) & (budgets.upper >= 0))).any():
            note = f"The limit {listing(budgets.names[loose])} is given up."
            yield np.where(loose, -np.inf, lower), np.where(loose, np.inf, upper), note


def _plan_or_reason(study: Study) -> tuple[Plan | None, str]:
    """HiGHS is slow to find a robust LP infeasible, so the plainest proofs come first."""
    if hopeless := find_hopeless_outages(study, with_witness=False)[1]:
        return None, f"No dispatch can secure the loss of {listing(hopeless)}."
    if witness := find_plain_witness(study):
        return None, str(witness)
    if (attempt := first_plan(study)).plan is None:
        with study.within(1.0, _SECOND_TRY):
            attempt = try_harder(study)
    return attempt.plan, f"No plan was found: {attempt.status.rstrip('.')}."
