"""The certified way through the rest of the day, as it stands after each slot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.plan.certificate import Certificate
from pypsa_robust.plan.margins import Margins, margins_of
from pypsa_robust.plan.outlook import level_scale
from pypsa_robust.plan.policy import Policy, State


@dataclass(frozen=True, eq=False)
class Course:
    """A policy over the last slots of the day, and its state."""

    grid: Grid
    policy: Policy
    flows: Floats  # the branches' margins
    state: State

    @classmethod
    def of(cls, certificate: Certificate) -> Course:
        policy = certificate.policy
        return cls(certificate.grid, policy, certificate.flows, policy.initial_state())

    @property
    def margins(self) -> Margins:
        return margins_of(self.grid, self.policy, self.state, self.flows)

    def reserved(self) -> tuple[Floats, Floats]:
        """How far under and over their last output and level the units' virtual limits lie."""
        policy, state, zones = self.policy, self.state, self.policy.zones
        slot, mean = state.slot, (state.output * policy.weights).sum(axis=0)
        output, level = [], []
        for end, (signal, band) in enumerate(
            ((zones.signal.lower, "floor"), (zones.signal.upper, "ceiling"))
        ):
            envelope = np.array([pair.envelope[end][slot] for pair in policy.pairs])
            edge = np.array([getattr(pair, band)[slot + 1] for pair in policy.pairs])
            output.append(
                policy.generator[slot]
                @ np.concatenate([signal[slot] - state.signal, envelope - mean])
            )
            level.append(((edge - state.level) * policy.store).sum(axis=1) * level_scale(self.grid))
        return np.array(output), np.array(level)


class Turn:
    """One slot of a course, once its sources have been seen.

    The followers track the point of the set that is nearest to the observation. Inside the
    set that is the observation itself.
    """

    def __init__(self, course: Course, observed: Floats) -> None:
        self.course, policy, sources = course, course.policy, course.grid.sources
        forecast = sources.forecast[course.state.slot + 1]
        self.now = policy.observe(course.state, (forecast - observed) * sources.sign)
        self.tracked = forecast - self.now.errors * sources.sign
        self.safe = policy.safe_outputs(course.state, self.now)

    def preferred_followers(self, cyclic: Bools) -> Floats:
        """The end of each safe interval at which the cheaper partner does more.

        The slices of a cyclic store head back to their first level instead.
        """
        grid, policy, slot = self.course.grid, self.course.policy, self.now.slot
        shares = policy.generator[slot, :, len(policy.zones) :]
        generating = grid.generators.price[slot] @ shares / policy.store.sum(axis=0)
        dearer = generating >= grid.stores.discharge_price[slot, :, None]
        cheapest = np.where(dearer, self.safe[0], self.safe[1])
        refill = (policy.start - self.course.state.level) / grid.hours[slot]
        homeward = np.clip(self.now.signal[policy.pair_zone] + refill, self.safe[0], self.safe[1])
        return np.where(cyclic[:, None], homeward, cheapest)

    def response(self, followers: Any) -> tuple[Any, Any, Floats]:
        return self.course.policy.response(self.now, followers)

    def applied(self, rest: Schedule, followers: Floats) -> Schedule:
        """The rest of the schedule, with the policy's dispatch in its first slot."""
        output, power, injection = self.response(followers)
        supply = injection * self.course.grid.sources.sign
        moved = {}
        for name, change in (("output", output), ("power", power), ("supply", supply)):
            moved[name] = getattr(rest, name).copy()
            moved[name][0] += change
        return replace(rest, **moved)

    def settled(self, rest: Schedule, followers: Floats) -> Course:
        """The course after the slot. `rest` is the schedule before `applied`."""
        course = self.course
        return replace(
            course, state=course.policy.settle(course.grid, self.now, followers, rest.power[0])
        )
