"""The state of a day in progress, and the decision for its next slot."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, TOLERANCE, Floats
from pypsa_robust.errors import NotCertifiedError, listing
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import RECOVERY_PARTS, Schedule, levels_of, resumed
from pypsa_robust.grid.sources import check_fit
from pypsa_robust.plan.plan import Plan
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.margins import Margins
from pypsa_robust.policy.recheck import claim_of, recheck, stated
from pypsa_robust.policy.slacks import (
    TightenedLimits,
    first_failure,
    schedule_faults,
    slacks_of,
    tightened_limits,
)
from pypsa_robust.policy.zones import Paths, build_zones
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.realtime.active_policy import ActivePolicy, Decision, ObservedStep
from pypsa_robust.realtime.logbook import Logbook, UncertifiedDay
from pypsa_robust.realtime.lookahead import LookAhead
from pypsa_robust.realtime.objective import Objective, checked_curtailment_cost
from pypsa_robust.realtime.recovery import Remainder, least_allowed, recertify, recover
from pypsa_robust.realtime.safe_set import define_safe_set
from pypsa_robust.realtime.set_monitor import SetMonitor
from pypsa_robust.uncertainty import UncertaintySet

#: Slots times units in a window that still solves in a few milliseconds.
_WINDOW_CELLS = 2_500
#: The part of the present error that is expected to remain after an hour.
_PERSISTENCE = 0.9
#: MWh by which an energy limit may differ, after a day of rounding in what was spent.
_SAME_LIMIT = 1e-3


class DispatchEngine(Logbook):
    """Decides each slot of a plan's day, or of a day that has none."""

    elastic = False  # whether its look-ahead may shed load

    def __init__(
        self,
        day: Plan | UncertifiedDay,
        lookahead: int | None,
        curtailment_cost: float = 0.0,
        monitor: SetMonitor | None = None,
        endings: Callable[[Grid], Endings] | None = None,
    ) -> None:
        """A `monitor` may know a longer past. The stores meet their `endings` before all costs."""
        self._day = day
        self.active: ActivePolicy | None = None
        if isinstance(day, Plan):
            super().__init__(day._certificate.operating_grid, day._schedule)
            self.active, self.options = ActivePolicy.of(day._certificate), day._options
        else:
            super().__init__(day.grid, day.schedule)
            self.options = day.options
        grid = self.grid
        if lookahead is None:
            units = sum(len(part.names) for part in (grid.units, grid.stores, grid.sources))
            lookahead = max(_WINDOW_CELLS // (2 * units), 1)
        self.lookahead = lookahead
        self.curtailment_cost = checked_curtailment_cost(curtailment_cost)
        targets = endings(grid) if endings else None
        self.objective = Objective.of(grid, self.schedule, curtailment_cost, targets)
        self._window: tuple[slice, LookAhead] | None = None
        self.monitor = monitor or self.monitor_of(day.uncertainty)

    @property
    def plan(self) -> Plan:
        assert isinstance(self._day, Plan)
        return self._day

    def monitor_of(self, uncertainty: UncertaintySet) -> SetMonitor:
        grid, past = self.grid, self.observed[: self.slot]
        return SetMonitor(uncertainty, grid.snapshots, grid.sources.forecast, past)

    def decide(self, observed: Floats) -> Decision:
        if self.active is not None:
            observation = ObservedStep(self.active, observed)
            inside = self.is_inside(observation, observed)
            if inside or self._covers_next_slot(observation, observed):
                decision = self._follow(observation, observed, inside)
                if decision is not None:
                    return decision
        return self._recover(observed)

    def commit(self, observed: Floats, decision: Decision) -> None:
        slot = self.slot
        self.left_set[slot] = self.monitor.has_left(observed)
        self.monitor = self.monitor.having_seen(observed)
        self.schedule = self.schedule.starting_with(decision.rest, slot, RECOVERY_PARTS)
        self.observed[slot], self.imbalance[slot] = observed, decision.imbalance
        self.prices[slot] = decision.prices
        if decision.active is not None and decision.active.state.slot >= 0:
            self.reserved_output[:, slot], self.reserved_level[:, slot] = decision.active.reserved()
        self.certified[slot] = bool(decision.active)
        if slot + 1 == len(self.grid):
            self.certified[slot] = self.serves(decision, observed) and not decision.gives_up
        self.active, self.slot = decision.active, slot + 1

    def serves(self, decision: Decision, observed: Floats) -> bool:
        """Whether the next slot sheds no load, forces no source off and survives its outages."""
        missed = np.any(decision.imbalance) or self.is_forced(decision, observed)
        return decision.is_secure and not missed

    def is_forced(self, decision: Decision, observed: Floats) -> bool:
        """Whether a source is curtailed further than the user has allowed."""
        least = least_allowed(self.grid.sources, self.slot, observed)
        return bool((least - decision.rest.supply[0] > TOLERANCE).any())

    def recertify(self, uncertainty: UncertaintySet | None) -> bool:
        """Adopt new shares, and a new set if one is given, provided that they certify."""
        slot, monitor = self.slot, self.monitor
        if uncertainty is not None:
            monitor = self.monitor_of(uncertainty)
            check_fit(self.grid[slot:], uncertainty)
        paths = monitor.paths()
        forecast = paths.sources.chase(self.grid.sources.forecast[slot:])
        if (found := recertify(self._left(forecast, paths))) is None:
            return False
        day = self.schedule.starting_with(found.schedule, slot, RECOVERY_PARTS)
        if (active := self._admit(found, day, monitor)) is None:
            return False
        self.monitor, self.schedule, self.active = monitor, day, active
        return True

    def _admit(self, found: Certificate, day: Schedule, monitor: SetMonitor) -> ActivePolicy | None:
        """A new policy for the last slots of the `day`, if the checker accepts it."""
        try:
            self.vouch(active := ActivePolicy.of(found), day, monitor)
        except NotCertifiedError:
            return None
        return active

    def vouch(self, active: ActivePolicy, day: Schedule, monitor: SetMonitor, **how: Any) -> None:
        """Raise unless a policy serves every path that the `monitor` would not flag."""
        grid, state, previous = active.grid, active.state, monitor.previous
        if state.slot >= 0:  # the followers go on from the point of the set that they last tracked
            previous = grid.sources.forecast[state.slot] - state.errors * grid.sources.sign
        own, forecast = monitor.rest()
        paths = stated(own, previous, monitor.spent)._replace(network_forecast=forecast)
        n = self._day._network if isinstance(self._day, Plan) else self._day.network
        claim = claim_of(grid, day, active.policy, state)
        recheck(n, paths, self.options, claim, stage="running", **how)
        if (zones := active.policy.zones).energy:  # the steps' own margins count on what is left
            rest = slice(state.slot + 1, None)
            given = zones.names, zones.of_source, self.options
            checked = build_zones(grid[rest], monitor.paths(), *given).energy
            kept = zones.energy.part(rest).less(state.spent)
            if not checked or (checked.limit > kept.limit + _SAME_LIMIT).any():
                raise NotCertifiedError("The policy counts on energy limits that the set lacks.")

    def remainder(self, forecast: Floats) -> tuple[Grid, Schedule]:
        """The grid and the schedule from the present slot on, with another forecast."""
        grid, schedule = resumed(self.grid, self.schedule, self.slot)
        return grid.expecting(forecast), schedule

    def _left(self, forecast: Floats, paths: Paths | None = None) -> Remainder:
        objective = self.objective[self.slot :]
        return Remainder(*self.remainder(forecast), paths, self.options, objective)

    def remainder_of(self, observation: ObservedStep, observed: Floats) -> tuple[Grid, Schedule]:
        later = observation.active.grid.sources.forecast[observation.now.slot + 1 :]
        return self.remainder(np.vstack([observed, later]))

    def is_inside(self, observation: ObservedStep, observed: Floats) -> bool:
        """Whether the active policy's guarantee covers the observation."""
        zones = observation.active.policy.zones
        summed = zones.passed(observation.now.errors) @ zones.membership
        slack = MEMBERSHIP * (1 + zones.membership.sum(axis=0))
        return bool(
            (np.abs(observation.tracked - observed) <= 2 * MEMBERSHIP).all()
            and (np.abs(summed - observation.now.signal) <= slack).all()
            and not self.monitor.has_left(observed)
        )

    def _covers_next_slot(self, observation: ObservedStep, observed: Floats) -> bool:
        """Whether the followers, from where they stand, can track whatever comes next."""
        if self.slot + 1 == len(self.grid):
            return True
        zones = observation.active.policy.zones
        if zones.pooled.any() or zones.energy:
            return False
        low, high = self.monitor.having_seen(observed).next_ranges()[0]
        least, most = zones.paths.sources.next_range(observation.now.slot + 1, observation.tracked)
        covered = (low >= least - MEMBERSHIP) & (high <= most + MEMBERSHIP)
        return bool((covered | (low > high)).all())

    def _follow(self, observation: ObservedStep, observed: Floats, inside: bool) -> Decision | None:
        """Improve on the policy's own dispatch, which inside the set is the fallback."""
        grid, rest = self.remainder_of(observation, observed)
        followers = observation.preferred_followers(self.grid.stores.cyclic)
        if self.lookahead == 0 and inside:
            followers, found, window = self._one_slot(observation, grid, rest, followers)
        active, planned = observation.settled(rest, followers), observation.applied(rest, followers)
        planned.supply[0] = np.where(
            grid.sources.curtailable, np.minimum(planned.supply[0], observed), observed
        )
        room = tightened_limits(grid, planned, active.margins.after_known_slot())
        if self.lookahead > 0 or not inside:
            window, passed = self._lookahead_at(self.slot)
            window.restrict(grid, planned, room, passed, endings=self.objective.endings)
            found = window.solve(planned)
        if found is not None and (decision := self.checked(grid, found, active, room)):
            return replace(decision, prices=window.prices())
        decision = self.checked(grid, planned, active, room)
        note = "The solver failed, so this snapshot follows the last certified schedule."
        return decision and replace(decision, note=note)

    def checked(
        self, grid: Grid, rest: Schedule, active: ActivePolicy, room: TightenedLimits | None = None
    ) -> Decision | None:
        """Accept a dispatch only if it, and the schedule after it, keep the policy's margins."""
        room = room or tightened_limits(grid, rest, active.margins.after_known_slot())
        checks = slacks_of(grid, rest, room) | schedule_faults(grid, rest)
        return None if first_failure(grid, checks, 2 * TOLERANCE) else Decision(rest, active)

    def _one_slot(
        self, observation: ObservedStep, grid: Grid, rest: Schedule, fallback: Floats
    ) -> tuple[Floats, Schedule | None, LookAhead]:
        now, present = grid[:1], observation.applied(rest, fallback)
        physical = tightened_limits(now, present[:1], Margins.none(now))
        # The safe set keeps the levels in range; a floor only stops the model burning without end.
        floor = limits_of(now, rest.capacity, rest.status[:1]).level_lower
        free = np.full_like(floor, np.inf)
        objective = self.objective[self.slot : self.slot + 1]
        if (endings := self.objective.endings) is not None:
            levels = levels_of(grid, present)
            objective = replace(objective, endings=endings.earlier(levels[-1] - levels[0]))
        window = LookAhead(now, present[:1], objective)
        window.restrict(_unheld(now), present[:1], replace(physical, level=(floor, free)), 0)
        followers = define_safe_set(window.program, window.schedule, grid, rest, observation)
        found = window.solve(present)
        chosen = fallback if found is None else followers.value(window.program.solution())
        return chosen, found, window

    def _lookahead_at(self, slot: int) -> tuple[LookAhead, int]:
        """The window sees between one and two look-aheads past the present slot."""
        length = max(self.lookahead, 1)
        start = slot - slot % length
        slots = slice(start, min(start + 2 * length, len(self.grid)))
        if self._window is None or self._window[0].stop != slots.stop:
            parts = self.grid[slots], self.schedule[slots], self.objective[slots]
            self._window = slots, LookAhead(*parts, self.elastic)
        return self._window[1], slot - self._window[0].start

    def _recover(self, observed: Floats) -> Decision:
        slot, paths, forecast = self.slot, None, self.expected(observed)
        monitor = self.monitor.having_seen(observed)
        if slot + 1 < len(self.grid):
            paths = monitor.paths()
            forecast[1:] = paths.sources.chase(forecast[1:])
        found = recover(self._left(forecast, paths))
        started = self.grid.units.labels[found.rest.status[0] > self.schedule.status[slot]]
        notes = [f"Started or kept on to serve the load: {listing(started)}."] * (len(started) > 0)
        notes += ["Outages are not covered in this snapshot."] * (not found.is_secure)
        day = self.schedule.starting_with(found.rest, slot, RECOVERY_PARTS)
        active = self._admit(found.offer, day, monitor) if found.offer else None
        if active is not None:
            notes.append("Certified again with new shares.")
        elif paths is not None:
            notes.append("The rest of the day is not certified.")
        return replace(found, active=active, note=" ".join(notes))

    def expected(self, observed: Floats) -> Floats:
        """The forecast from the present slot on, with the present error fading out of it."""
        sources, hours = self.grid.sources, self.grid.hours[self.slot :]
        forecast = sources.forecast[self.slot :]
        fading = _PERSISTENCE ** (np.cumsum(hours, axis=0) - hours[0])
        later = (forecast + (observed - forecast[0]) * fading)[1:]
        return np.vstack([observed, np.where(sources.sign > 0, later.clip(0), later)])


def _unheld(grid: Grid) -> Grid:
    """The safe set holds budgeted units itself, and still lets their followers move."""
    stores = replace(grid.stores, budgeted=np.zeros_like(grid.stores.budgeted))
    return replace(grid, stores=stores, budgets=replace(grid.budgets, names=pd.Index([])))
