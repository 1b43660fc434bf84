"""The certified way through the rest of the day, as it stands after each slot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.follower_bounds import level_scale
from pypsa_robust.policy.margins import FlowMargins, Margins, margins_of
from pypsa_robust.policy.policy import Policy, State


@dataclass(frozen=True, eq=False)
class ActivePolicy:
    """A policy over the last slots of the day, and its state."""

    grid: Grid
    policy: Policy
    flows: FlowMargins
    state: State

    @classmethod
    def of(cls, certificate: Certificate) -> ActivePolicy:
        policy = certificate.policy
        return cls(certificate.grid, policy, certificate.flows, policy.initial_state())

    @property
    def margins(self) -> Margins:
        return margins_of(self.grid, self.policy, self.state, self.flows)

    def reserved(self) -> tuple[Floats, Floats]:
        """How far under and over their last output and level the units' virtual limits lie."""
        policy, state, slot = self.policy, self.state, self.state.slot
        base = np.append(state.signal, (state.output * policy.weights).sum(axis=0))
        signal, shares = policy.zones.signal[slot], policy.unit[slot] @ policy.classes.mix
        moves, level = [], []
        for end, (bound, band) in enumerate(((signal.lower, "floor"), (signal.upper, "ceiling"))):
            envelope = [pair.envelope[end][slot] for pair in policy.pairs]
            edge = policy.of_pairs(band, slot + 1)
            moves.append(shares * (np.append(bound, envelope) - base))
            level.append(((edge - state.level) * policy.store).sum(axis=1) * level_scale(self.grid))
        return np.sort(moves, axis=0).sum(axis=2), np.array(level)


@dataclass(frozen=True, eq=False)
class Decision:
    """One slot's outcome, which changes nothing until it is committed."""

    rest: Schedule  # the dispatch in slot 0, and the schedule after it
    active: ActivePolicy | None  # None while the rest of the day is not certified
    imbalance: Floats | float = 0.0
    note: str = ""
    prices: Floats | float = np.nan  # the duals of the buses' balances, if a solve gave any
    is_secure: bool = True  # whether this slot survives the outages to be covered
    gives_up: bool = False  # a final level or a held budget, so as to serve this slot
    offer: Certificate | None = None  # new shares for the later slots, not yet put to the checker


class ObservedStep:
    """One slot of an active policy, once its sources have been seen.

    The followers track the point of the set that is nearest to the observation. Inside the
    set that is the observation itself.
    """

    def __init__(self, active: ActivePolicy, observed: Floats) -> None:
        self.active, policy, sources = active, active.policy, active.grid.sources
        forecast = sources.forecast[active.state.slot + 1]
        self.now = policy.observe(active.state, (forecast - observed) * sources.sign)
        self.tracked = forecast - self.now.errors * sources.sign
        self.safe = policy.safe_outputs(active.state, self.now)

    def preferred_followers(self, cyclic: Bools) -> Floats:
        """The end of each safe interval at which the cheaper partner does more.

        The slices of a cyclic store head back to their first level instead.
        """
        grid, policy, slot = self.active.grid, self.active.policy, self.now.slot
        shares = policy.unit[slot] @ policy.classes.mix[:, len(policy.zones) :]
        generating = grid.units.price[slot] @ shares / policy.store.sum(axis=0)
        dearer = generating >= grid.stores.discharge_price[slot, :, None]
        cheapest = np.where(dearer, self.safe[0], self.safe[1])
        refill = (policy.start - self.active.state.level) / grid.hours[slot]
        homeward = np.clip(self.now.signal[policy.pair_zone] + refill, self.safe[0], self.safe[1])
        return np.where(cyclic[:, None], homeward, cheapest)

    def response(self, followers: Any) -> tuple[Any, Any, Floats]:
        return self.active.policy.response(self.now, followers)

    def applied(self, rest: Schedule, followers: Floats) -> Schedule:
        """The rest of the schedule, with the policy's dispatch in its first slot."""
        output, power, injection = self.response(followers)
        supply = injection * self.active.grid.sources.sign
        moved = {}
        for name, change in (("output", output), ("power", power), ("supply", supply)):
            moved[name] = getattr(rest, name).copy()
            moved[name][0] += change
        return replace(rest, **moved)

    def settled(self, rest: Schedule, followers: Floats) -> ActivePolicy:
        """The active policy after the slot. `rest` is the schedule before `applied`."""
        active = self.active
        return replace(
            active, state=active.policy.settle(active.grid, self.now, followers, rest.power[0])
        )
