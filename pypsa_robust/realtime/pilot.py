"""The state of a day in progress, and the decision for its next slot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, TOLERANCE, Floats
from pypsa_robust.grid.generators import check_floor
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, resumed
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.recheck import Room, first_failure, room_of, schedule_faults, slacks_of
from pypsa_robust.plan.zones import Paths
from pypsa_robust.realtime.course import Course, Turn
from pypsa_robust.realtime.prices import Prices, checked_curtailment_cost
from pypsa_robust.realtime.recovery import recertify, recover
from pypsa_robust.realtime.safe_set import define_safe_set
from pypsa_robust.realtime.watch import Watch
from pypsa_robust.realtime.window import Window
from pypsa_robust.uncertainty import UncertaintySet

#: Slots times units in a window that still solves in a few milliseconds.
_WINDOW_CELLS = 2_500


@dataclass(frozen=True, eq=False)
class Decision:
    """One slot's outcome, which changes nothing until it is committed."""

    rest: Schedule  # the dispatch in slot 0, and the schedule after it
    course: Course | None  # None while the rest of the day is not certified
    imbalance: Floats | float = 0.0
    note: str = ""


class Pilot:
    """`schedule` holds the real dispatch before `slot`, and the latest schedule from it on."""

    def __init__(self, plan: Plan, lookahead: int | None, curtailment_cost: float = 0.0) -> None:
        certificate = plan._certificate
        self.plan, self.grid = plan, certificate.grid
        grid = self.grid
        if lookahead is None:
            units = sum(len(part.names) for part in (grid.generators, grid.stores, grid.sources))
            lookahead = max(_WINDOW_CELLS // (2 * units), 1)
        self.lookahead, self.slot = lookahead, 0
        self.schedule: Schedule = certificate.schedule
        self.course: Course | None = Course.of(certificate)
        self.observed = np.full(grid.sources.forecast.shape, np.nan)
        self.imbalance = np.zeros_like(grid.known)
        self.left_set, self.certified = np.zeros((2, len(grid)), bool)
        # What `Course.reserved` gave after each slot.
        self.reserved_output = np.zeros((2, *self.schedule.output.shape))
        self.reserved_level = np.zeros((2, *self.schedule.power.shape))
        self.curtailment_cost = checked_curtailment_cost(curtailment_cost)
        self.prices = Prices.of(grid, self.schedule, curtailment_cost)
        self._window: tuple[slice, Window] | None = None
        self.watch = Watch(plan.uncertainty, grid, 0)

    def decide(self, observed: Floats) -> Decision:
        if self.course is not None:
            turn = Turn(self.course, observed)
            inside = self.is_inside(turn, observed)
            if inside or self._covers_next_slot(turn, observed):
                decision = self._follow(turn, observed, inside)
                if decision is not None:
                    return decision
        return self._recover(observed)

    def commit(self, observed: Floats, decision: Decision) -> None:
        slot = self.slot
        self.left_set[slot] = self.watch.has_left(slot, self.observed[slot - 1], observed)
        self.schedule = self.schedule.starting_with(decision.rest, slot)
        self.observed[slot], self.imbalance[slot] = observed, decision.imbalance
        if decision.course is not None and decision.course.state.slot >= 0:
            self.reserved_output[:, slot], self.reserved_level[:, slot] = decision.course.reserved()
        served = not (np.any(decision.imbalance) or self.is_forced(decision, observed))
        last = slot + 1 == len(self.grid)
        self.certified[slot] = served if last else decision.course is not None
        self.course, self.slot = decision.course, slot + 1

    def is_forced(self, decision: Decision, observed: Floats) -> bool:
        """Whether a source is curtailed further than the user has allowed."""
        sources = self.grid.sources
        least = np.where(
            sources.curtailable, np.minimum(sources.floor[self.slot], observed), observed
        )
        return bool((least - decision.rest.supply[0] > TOLERANCE).any())

    def recertify(self, uncertainty: UncertaintySet | None) -> bool:
        """Adopt new shares, and a new set if one is given, provided that they certify."""
        slot, watch = self.slot, self.watch
        if uncertainty is not None:
            since = slot - (slot > 0 and self.grid.snapshots[slot - 1] in uncertainty.snapshots)
            watch = Watch(uncertainty, self.grid, since)
            check_floor(self.grid[slot:].sources, uncertainty._over(self.grid.snapshots[slot:]))
        paths = watch.paths_from(slot, self.observed[slot - 1])
        grid, rest = self.remainder(self._expected(paths, slot))
        found = recertify(grid, rest, paths, self.plan._settings, self.prices[slot:])
        if found is None:
            return False
        self.watch = watch
        self.schedule = self.schedule.starting_with(found.schedule, slot)
        self.course = Course.of(found)
        return True

    def remainder(self, forecast: Floats) -> tuple[Grid, Schedule]:
        """The grid and the schedule from the present slot on, with another forecast."""
        grid, schedule = resumed(self.grid, self.schedule, self.slot)
        return grid.expecting(forecast), schedule

    def remainder_of(self, turn: Turn, observed: Floats) -> tuple[Grid, Schedule]:
        later = turn.course.grid.sources.forecast[turn.now.slot + 1 :]
        return self.remainder(np.vstack([observed, later]))

    def is_inside(self, turn: Turn, observed: Floats) -> bool:
        """Whether the course's guarantee covers the observation."""
        zones = turn.course.policy.zones
        summed = zones.passed(turn.now.errors) @ zones.membership
        slack = MEMBERSHIP * (1 + zones.membership.sum(axis=0))
        return bool(
            (np.abs(turn.tracked - observed) <= 2 * MEMBERSHIP).all()
            and (np.abs(summed - turn.now.signal) <= slack).all()
            and not self.watch.has_left(self.slot, self.observed[self.slot - 1], observed)
        )

    def _covers_next_slot(self, turn: Turn, observed: Floats) -> bool:
        """Whether the followers, from where they stand, can track whatever comes next."""
        if self.slot + 1 == len(self.grid):
            return True
        zones = turn.course.policy.zones
        if zones.pooled.any():
            return False
        low, high = self.watch.next_range(self.slot + 1, observed)
        least, most = zones.paths.sources.next_range(turn.now.slot + 1, turn.tracked)
        covered = (low >= least - MEMBERSHIP) & (high <= most + MEMBERSHIP)
        return bool((covered | (low > high)).all())

    def _follow(self, turn: Turn, observed: Floats, inside: bool) -> Decision | None:
        """Improve on the policy's own dispatch, which inside the set is the fallback."""
        grid, rest = self.remainder_of(turn, observed)
        followers = turn.preferred_followers(self.grid.stores.cyclic)
        if self.lookahead == 0 and inside:
            followers, found = self._one_slot(turn, grid, rest, followers)
        course, planned = turn.settled(rest, followers), turn.applied(rest, followers)
        planned.supply[0] = np.where(
            grid.sources.curtailable, np.minimum(planned.supply[0], observed), observed
        )
        room = room_of(grid, planned, course.margins.after_known_slot())
        if self.lookahead > 0 or not inside:
            window, passed = self._window_at(self.slot)
            window.restrict(grid, planned, room, passed)
            found = window.solve(planned)
        if found is not None and (decision := self.checked(grid, found, course, room)):
            return decision
        decision = self.checked(grid, planned, course, room)
        note = "The solver failed, so the slot follows the last certified schedule."
        return decision and replace(decision, note=note)

    def checked(
        self, grid: Grid, rest: Schedule, course: Course, room: Room | None = None
    ) -> Decision | None:
        """Accept a dispatch only if it, and the schedule after it, pass the recheck."""
        room = room or room_of(grid, rest, course.margins.after_known_slot())
        checks = slacks_of(grid, rest, room) | schedule_faults(grid, rest)
        return None if first_failure(grid, checks, 2 * TOLERANCE) else Decision(rest, course)

    def _one_slot(
        self, turn: Turn, grid: Grid, rest: Schedule, fallback: Floats
    ) -> tuple[Floats, Schedule | None]:
        now, present = grid[:1], turn.applied(rest, fallback)
        physical = room_of(now, present[:1], turn.course.margins.after_known_slot()[:1])
        # The safe set keeps the levels in range; a floor only stops the model burning without end.
        floor = limits_of(now, rest.capacity, rest.status[:1]).level_lower
        free = np.full_like(floor, np.inf)
        window = Window(now, present[:1], self.prices[self.slot : self.slot + 1])
        window.restrict(_unheld(now), present[:1], replace(physical, level=(floor, free)), 0)
        followers = define_safe_set(window.program, window.schedule, grid, rest, turn)
        found = window.solve(present)
        return (
            (fallback, None)
            if found is None
            else (followers.value(window.program.solution()), found)
        )

    def _window_at(self, slot: int) -> tuple[Window, int]:
        """The window sees between one and two look-aheads past the present slot."""
        length = max(self.lookahead, 1)
        start = slot - slot % length
        slots = slice(start, min(start + 2 * length, len(self.grid)))
        if self._window is None or self._window[0].stop != slots.stop:
            self._window = slots, self._new_window(slots)
        return self._window[1], slot - self._window[0].start

    def _new_window(self, slots: slice) -> Window:
        return Window(self.grid[slots], self.schedule[slots], self.prices[slots])

    def _recover(self, observed: Floats) -> Decision:
        slot, paths, forecast = self.slot, None, observed[None]
        if slot + 1 < len(self.grid):
            paths = self.watch.paths_from(slot + 1, observed)
            forecast = np.vstack([observed, self._expected(paths, slot + 1)])
        found = recover(*self.remainder(forecast), paths, self.plan._settings, self.prices[slot:])
        if found.certificate is not None:
            return Decision(
                found.schedule,
                Course.of(found.certificate),
                found.imbalance,
                "Certified again with new shares.",
            )
        note = "" if paths is None else "The rest of the day is not certified."
        return Decision(found.schedule, None, found.imbalance, note)

    def _expected(self, paths: Paths, slot: int) -> Floats:
        """The path of the set that is nearest to the day-ahead forecast."""
        return paths.sources.chase(self.grid.sources.forecast[slot:])


def _unheld(grid: Grid) -> Grid:
    """The safe set holds budgeted units itself, and still lets their followers move."""
    stores = replace(grid.stores, budgeted=np.zeros_like(grid.stores.budgeted))
    return replace(grid, stores=stores, budgets=replace(grid.budgets, names=pd.Index([])))
