"""The one loop over windows: try to plan, dispatch up to the next try, and note what happened."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from pypsa_robust.arrays import Floats
from pypsa_robust.display import figure
from pypsa_robust.errors import NotCertifiedError, counted
from pypsa_robust.grid.schedule import idle_schedule, levels_of
from pypsa_robust.operation.checkpoint import Checkpoint, Stretch
from pypsa_robust.operation.fallback import fall_back
from pypsa_robust.operation.methods import Guarantee, Reserve
from pypsa_robust.operation.state import Share, shares, state_after
from pypsa_robust.operation.task import Task, Window
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import Logbook

#: By how much the price of missing a target rises, once a plan has missed one.
_FIRMER = 1e3


class Operator:
    """A window is planned from the observations before it alone, and a slot from its own too.

    If it `retries`, a window is planned again with ever looser limits on sums while it has no plan,
    and with firmer targets if its plan misses one. Without a plan the operator `falls_back` on a
    humbler schedule, or else raises `NotCertifiedError`.
    """

    def __init__(
        self, task: Task, method: Guarantee | Reserve, retries: bool = True, falls_back: bool = True
    ) -> None:
        self.task, self._method, self._retries, self._falls_back = task, method, retries, falls_back
        self.log, self.stretches = Logbook(task.grid, idle_schedule(task.grid)), list[Stretch]()
        self.log.schedule = idle_schedule(task.grid)
        self.engine: DispatchEngine | None = None  # that of the latest window

    def run(self, saved: Checkpoint | None = None, progress: bool = False, title: str = "") -> None:
        """Run to the end, after the stretches that are `saved`."""
        for stretch, pages in () if saved is None else saved.read():
            self.note(stretch, pages)
        total, hidden = len(self.task.grid), None if progress else True
        with tqdm(
            desc=title, total=total, initial=self.log.slot, unit="snapshot", disable=hidden
        ) as bar:
            while self.log.slot < total:
                stretch, pages = self.advance()
                if saved is not None:
                    saved.write(stretch, pages)
                if failed := sum(x.outcome != self._method.outcome for x in self.stretches):
                    bar.set_postfix_str(f"{counted(failed, 'window')} not {self._method.outcome}")
                bar.update(stretch.stop - stretch.start)

    def note(self, stretch: Stretch, pages: Mapping[str, Floats]) -> None:
        for name, page in self.log.pages(slice(stretch.start, stretch.stop)).items():
            page[...] = pages[name]
        self.stretches.append(stretch)
        self.log.slot = stretch.stop

    def advance(self) -> tuple[Stretch, dict[str, Floats]]:
        """Run the next stretch."""
        start, windows = self.log.slot, self.task.windows
        engine, reason, gives_up = self._planned(start)
        outcome, plan_start, keeps_limits = self._method.outcome, start, True
        coverage = 1.0, ""
        if engine is None and (engine := self._last_plan(start)) is not None:
            outcome, plan_start = "last plan", self.stretches[-1].plan_start
        if engine is None:
            if not self._falls_back:
                raise NotCertifiedError(reason)
            engine, note, keeps_limits, coverage = self._fall_back(start)
            outcome, reason = f"not {outcome}", f"{reason} {note}"
        next_start = windows.regular_start(start) + windows.starts.step
        self.engine, stop = engine, min(next_start, windows.at(plan_start).stop)
        covered = self._dispatch(engine, plan_start, stop)
        pages = engine.pages(slice(start - plan_start, stop - plan_start))
        pages["certified"] = pages["certified"] * covered * keeps_limits
        state, missed = state_after(engine), _missed_targets(engine)
        stretch = Stretch(
            start, stop, plan_start, outcome, reason, state, missed, gives_up, *coverage
        )
        self.note(stretch, pages)
        return stretch, pages

    def _dispatch(self, engine: DispatchEngine, plan_start: int, stop: int) -> list[bool]:
        """For each slot, whether it began under the guarantee and was served."""
        covered = []
        for observed in self.task.actual[plan_start + engine.slot : stop]:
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
        if first.outcome != self._method.outcome or self.task.windows.at(first.start).stop <= start:
            return None
        if self.engine is None and (engine := self._planned(first.start)[0]) is not None:
            self._dispatch(engine, first.start, start)
            self.engine = engine if state_after(engine) == last.state else None
        return self.engine

    def _shares(self, slots: slice) -> list[Share]:
        found = shares(self.log, slots, self.task.solved_use)
        return list(found) if self._retries else [next(found)]

    def _window(self, slots: slice, share: Share) -> Window:
        state = next((x.state for x in reversed(self.stretches) if x.stop == slots.start), {})
        return self.task.window(slots, state, share)

    def _planned(self, start: int) -> tuple[DispatchEngine | None, str, bool]:
        """An engine if there is a plan, the reason, and whether the plan drops a limit on a sum."""
        slots = self.task.windows.at(start)
        tries = [(slots, share) for share in self._shares(slots)]
        if self._method.looks_beyond and (longer := self.task.with_next_window(slots)):
            tries.insert(0, (longer, self._shares(longer)[0]))
        for own, share in tries:
            engine, reason = self._method.plan(window := self._window(own, share))
            if engine is not None:
                engine = self._on_target(window, engine)
                return engine, share.given_up or reason(), bool(share.given_up)
        return None, reason(), False

    def _on_target(self, window: Window, engine: DispatchEngine) -> DispatchEngine:
        """Unless a price is known to be enough, a plan that misses a target is challenged."""
        endings, targets = engine.objective.endings, self.task.targets
        if endings is None or targets is None or targets.is_priced or not self._retries:
            return engine

        def miss(found: DispatchEngine) -> float:
            return float(np.abs(endings.missed(found.planned_levels[-1])) @ endings.penalty)

        other = self._method.plan(replace(window, firmness=_FIRMER))[0] if miss(engine) else None
        return other if other is not None and miss(other) < 0.999 * miss(engine) else engine

    def _fall_back(self, start: int) -> tuple[DispatchEngine, str, bool, tuple[float, str]]:
        *tighter, loosest = self._shares(slots := self.task.windows.at(start))
        window = self._window(slots, loosest)
        share = self._window(slots, tighter[0]) if tighter else None
        part, cause = self._method.humbler(share or window)
        day, note, keeps_limits = fall_back(window, part, share, loosest.given_up)
        return window.engine(self._method.dispatcher, day), note, keeps_limits, (part, cause)


def _missed_targets(engine: DispatchEngine) -> str:
    """By the latest schedule, which at the window's end is the dispatch."""
    if engine.objective.endings is None:
        return ""
    miss = engine.objective.endings.missed(levels_of(engine.grid, engine.schedule)[-1])
    worst = np.argsort(-np.abs(miss), kind="stable")[: np.count_nonzero(miss)]
    words = [
        f"{engine.grid.stores.labels[k]!r} is {figure(abs(miss[k]))} "
        f"{'over' if miss[k] > 0 else 'under'} its target"
        for k in worst[:3]
    ]
    return ", ".join(words) + f" and {len(worst) - 3} more miss theirs" * (len(worst) > 3)
