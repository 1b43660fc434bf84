"""The causal policy: who takes which share of each signal, and the followers' state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.expression import join
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.policy.classes import Classes
from pypsa_robust.policy.follower_bounds import FollowerBounds, follower_bounds_of, level_scale
from pypsa_robust.policy.zones import Zones


@dataclass(frozen=True, eq=False)
class State:
    """The followers after a slot. Before the first, `slot` is −1 and only `level` counts."""

    slot: int
    errors: Floats  # by source
    signal: Floats  # by zone
    output: Floats  # of the followers, (store, pair)
    level: Floats  # of the virtual stores, per unit of share
    spent: Floats  # of the zones' energy limits, (over and under, zone)


@dataclass(frozen=True, eq=False)
class Policy:
    """Shares of the signals, as in (38).

    A unit's share of a class is the multiple of that signal by which its output moves.
    """

    zones: Zones
    pairs: tuple[Pair, ...]
    pair_zone: Ints
    unit: Floats  # (slot, unit, class)
    store: Floats  # (store, pair)
    store_alone: Floats  # (slot, store, class)
    curtailed: Floats  # (slot, zone)
    first: Floats  # the followers' range in slot 0, (2, pair)
    start: Floats  # the virtual levels before slot 0, (store, pair)

    @cached_property
    def classes(self) -> Classes:
        linked = self.unit.shape[2] > len(self.zones) + len(self.pairs)
        return Classes(len(self.zones), self.pair_zone, linked)

    def by_base(self) -> tuple[Floats, Floats]:
        """The units' and the lone stores' net shares of each base signal, of either sign."""
        mix = self.classes.mix
        return self.unit @ mix, self.store_alone @ mix[self.classes.for_stores]

    def pair_area(self, grid: Grid) -> Ints:
        """A pair belongs to the area of its stores."""
        return grid.topology.area[grid.stores.bus[[column.argmax() for column in self.store.T]]]

    @property
    def weights(self) -> Floats:
        """Each store's part in the mean follower of each pair, which the generators follow."""
        return self.store / self.store.sum(axis=0)

    def of_pairs(self, series: str, index: int) -> Floats:
        return np.array([getattr(pair, series)[index] for pair in self.pairs])

    def initial_state(self) -> State:
        zones = self.zones
        blank = np.zeros(len(zones.of_source)), np.zeros(len(zones)), np.zeros_like(self.start)
        return State(-1, *blank, self.start, np.zeros((2, len(zones))))

    def ahead(self, state: State) -> tuple[Signal, Signal, FollowerBounds]:
        """The errors, the signals and the followers' bounds after a state."""
        errors, signal = self.zones.errors, self.zones.signal
        if state.slot >= 0:
            errors = errors.after(state.slot, state.errors)
            signal = signal.after(state.slot, state.signal)
        first, level = self.reach(state), np.stack([state.level] * 2)
        return errors, signal, follower_bounds_of(self.pairs, self.pair_zone, signal, first, level)

    def observe(self, state: State, errors: Floats) -> State:
        """Move to the next slot, at the point of the set that is nearest to `errors`."""
        zones, slot = self.zones, state.slot + 1
        errors = np.clip(errors, *zones.errors.next_range(slot, state.errors))
        signal = zones.passed(errors) @ zones.membership
        signal = np.clip(signal, *zones.signal.next_range(slot, state.signal))
        use = zones.energy.part([slot]).use(signal)[:, 0] if zones.energy else 0.0
        return replace(state, slot=slot, errors=errors, signal=signal, spent=state.spent + use)

    def safe_outputs(self, before: State, now: State) -> Floats:
        """The interval of Algorithm π for every follower, as (2, store, pair)."""
        bounds = self.reach(before)
        for column, (pair, zone) in enumerate(zip(self.pairs, self.pair_zone, strict=True)):
            low, high = pair._intervals(now.slot, now.signal[zone], before.level[:, column])
            bounds[0, :, column] = np.maximum(bounds[0, :, column], low)
            bounds[1, :, column] = np.minimum(bounds[1, :, column], high)
        return np.where(bounds[0] > bounds[1], bounds.mean(axis=0), bounds)  # rounding only

    def response(self, now: State, followers: Any) -> tuple[Any, Any, Floats]:
        """How far the units, the stores and the sources' injections leave the schedule."""
        slot, mix = now.slot, self.classes.mix
        base = join([now.signal, (followers * self.weights).sum(0)])
        output = (base * (self.unit[slot] @ mix)).sum(1)
        alone = (base * (self.store_alone[slot] @ mix[self.classes.for_stores])).sum(1)
        paired = ((now.signal[self.pair_zone] - followers) * self.store).sum(1)
        passing = (1 - self.curtailed[slot])[self.zones.of_source]
        return output, alone + paired, -passing * self.zones.passed(now.errors)

    def settle(self, grid: Grid, now: State, followers: Floats, scheduled: Floats) -> State:
        """Move the virtual levels so that they add up to the physical one.

        All slices of a store move at the secant slope of its losses between its `scheduled`
        power and its real power.
        """
        stores, slot = grid.stores, now.slot
        extra = self.response(now, followers)[1]
        moved = stores.level_rate(scheduled, slot) - stores.level_rate(scheduled + extra, slot)
        slope = np.divide(
            moved, extra, out=stores.level_per_dispatch[slot].copy(), where=np.abs(extra) > 1e-9
        )
        slope = np.clip(
            slope, stores.level_per_store[slot], stores.level_per_dispatch[slot]
        ) / level_scale(grid)
        intake = grid.hours[slot] * slope[:, None] * (followers - now.signal[self.pair_zone])
        floor, ceiling = self.of_pairs("floor", slot + 1), self.of_pairs("ceiling", slot + 1)
        # The clip takes out rounding, and keeps the idle slices of other stores in range.
        return replace(now, output=followers, level=np.clip(now.level + intake, floor, ceiling))

    def reach(self, state: State) -> Floats:
        """The outputs that the followers' speeds allow in the next slot."""
        if state.slot < 0:
            return self.first[:, None] + np.zeros_like(state.level)
        fall, rise = self.of_pairs("fall", state.slot + 1), self.of_pairs("rise", state.slot + 1)
        return np.stack([state.output - fall, state.output + rise])
