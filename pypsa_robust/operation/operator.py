"""The loop of a long run: try to certify, dispatch up to the next try, and note what happened."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.display import figure
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import idle_schedule, levels_of
from pypsa_robust.operation.budgets import Share, shares
from pypsa_robust.operation.checkpoint import Stretch
from pypsa_robust.operation.fallback import Fallback, fall_back
from pypsa_robust.operation.state import start_from, state_after
from pypsa_robust.operation.targets import StoreTargets
from pypsa_robust.operation.windows import Windows, WindowSets, window_network
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.rac.pypsa_model import Hook
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import Logbook, UncertifiedDay
from pypsa_robust.studies.search import search
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet

#: The part of the set that a window is committed for, if it cannot have the whole.
_HUMBLER = 0.5
#: By how much the price of missing a target rises, once a plan has missed one.
_FIRMER = 1e3


@dataclass(frozen=True, eq=False)
class Task:
    """A long run's checked inputs."""

    network: pypsa.Network
    grid: Grid
    windows: Windows
    sets: WindowSets
    actual: Floats
    targets: StoreTargets
    solved_use: Floats | None  # of the budgets, by slot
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
            day, note, keeps_limits, _ = self._fall_back(start)
            engine, outcome, reason = (
                self._engine_for(start, day),
                "not certified",
                f"{reason} {note}",
            )
        self._engine, stop = engine, min(windows.next_start(start), windows.at(plan_start).stop)
        covered = self._dispatch(engine, plan_start, stop)
        pages = engine.pages(slice(start - plan_start, stop - plan_start))
        pages["certified"] = pages["certified"] * covered * keeps_limits
        missed = _missed_targets(engine)
        stretch = Stretch(start, stop, plan_start, outcome, reason, state_after(engine), missed)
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

    def _shares(self, start: int) -> list[Share]:
        return list(shares(self.log, self._task.windows.at(start), self._task.solved_use))

    def _certified(self, start: int) -> tuple[DispatchEngine | None, str]:
        for share in self._shares(start):
            found = search(study := self._study(start, *self._question(start, share)))
            if found.plan is not None:
                engine = self._engine_for(start, self._on_target(start, study, found.plan))
                return engine, share.given_up or "The time limit was reached." * study.clock.has_cut
        return None, found.reason(study)

    def _on_target(self, start: int, study: Study, plan: Plan) -> Plan:
        """No price is known to be enough for a target, so a plan that misses one is challenged."""
        endings = study.endings
        assert endings is not None

        def miss(found: Plan) -> float:
            return float(np.abs(endings.missed(found.levels.to_numpy()[-1])) @ endings.penalty)

        if not miss(plan):
            return plan
        question = study.network, study.problem.uncertainty, study.problem.options
        other = search(self._study(start, *question, firmness=_FIRMER)).plan
        return other if other is not None and miss(other) < 0.999 * miss(plan) else plan

    def _fall_back(self, start: int) -> Fallback:
        def planner(*question: Any) -> Plan | None:
            return search(self._study(start, *question)).plan

        *tighter, loosest = self._shares(start)
        n, uncertainty, options = self._question(start, loosest)
        share = self._question(start, tighter[0])[0] if tighter else None
        if self._task.grid.sources.curtailable.all():  # pairs would save money, but no load
            options = replace(options, speeds=[])
        found = fall_back(n, uncertainty, options, planner, _HUMBLER, share)
        if found.keeps_share or not loosest.given_up:
            return found
        return Fallback(found.day, f"{found.note} {loosest.given_up}", False)

    def _study(
        self,
        start: int,
        n: pypsa.Network,
        uncertainty: UncertaintySet,
        options: Options,
        firmness: float = 1.0,
    ) -> Study:
        task = self._task

        def endings(grid: Grid) -> Endings:
            usual = task.targets.endings(grid, task.windows.at(start).stop - 1)
            return replace(usual, penalty=usual.penalty * firmness)

        solving = task.solver_options, task.extra_functionality, task.solver_name
        with quiet(UserWarning):  # reading the whole run has given the warnings
            return Study(n, uncertainty, options, *solving, endings=endings)

    def _engine_for(self, start: int, day: Plan | UncertifiedDay) -> DispatchEngine:
        task = self._task
        engine = DispatchEngine(day, task.lookahead, task.curtailment_cost)
        engine.aim_at(task.targets.endings(engine.grid, task.windows.at(start).stop - 1))
        if (monitor := task.sets.monitor(start)) is not None:
            engine.follow_on(monitor, task.actual[start - 1])
        return engine

    def _question(self, start: int, share: Share) -> tuple[pypsa.Network, UncertaintySet, Options]:
        """The window from the state before it, with these limits on its sums."""
        task, slots = self._task, self._task.windows.at(start)
        n = window_network(task.network, task.grid, slots)
        start_from(n, next((x.state for x in reversed(self.stretches) if x.stop == start), {}))
        share.impose(n, task.grid)
        uncertainty = task.sets.enter(n, start, task.actual[start - 1] if start else None)
        is_last = slots.stop == len(task.grid)
        return n, uncertainty, task.options if is_last else replace(task.options, final_level=None)


def _missed_targets(engine: DispatchEngine) -> str:
    """By the latest schedule, which at the window's end is the dispatch."""
    assert engine.objective.endings is not None
    miss = engine.objective.endings.missed(levels_of(engine.grid, engine.schedule)[-1])
    worst = np.argsort(-np.abs(miss), kind="stable")[: np.count_nonzero(miss)]
    words = [
        f"{engine.grid.stores.labels[k]!r} is {figure(abs(miss[k]))} "
        f"{'over' if miss[k] > 0 else 'under'} its target"
        for k in worst[:3]
    ]
    return ", ".join(words) + f" and {len(worst) - 3} more miss theirs" * (len(worst) > 3)
