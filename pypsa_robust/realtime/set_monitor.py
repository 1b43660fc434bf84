"""Judge observations by the set in force, whose past need not have been inside it."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Floats
from pypsa_robust.policy.zones import Paths
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.signal import Signal


class SetMonitor:
    """A set, as it stands before the next observation.

    That has left the set if it breaks a bound, a step limit from the `previous` observation or an
    energy limit, or if no path of the set goes on from it. Of the energy limits, only so much
    counts as `spent` that a path does go on.
    """

    def __init__(
        self, uncertainty: UncertaintySet, snapshots: pd.Index, forecast: Floats, past: Floats
    ) -> None:
        """The `snapshots` and their `forecast` begin with those of the `past` observations."""
        self._slot = int(len(past) > 0 and snapshots[len(past) - 1] in uncertainty.snapshots)
        self.previous = past[-1] if self._slot else None
        rows = slice(len(past) - self._slot, None)
        self._set, self._forecast = uncertainty._over(snapshots[rows]), forecast[rows]
        raw = self._set._around(self._forecast)._raw()
        self._sources, self._totals = (signal.without_dead_ends() for signal in raw)
        self._spend(uncertainty._spent(snapshots, past))

    def having_seen(self, observed: Floats) -> "SetMonitor":
        later, use = copy(self), np.zeros_like(self.spent)
        later._slot, later.previous = self._slot + 1, observed
        if energy := self._set._energy:
            use = energy.part([self._slot]).use(self._set._with_totals(observed))[:, 0]
        later._spend(self.spent + use)
        return later

    def rest(self) -> tuple[UncertaintySet, Floats]:
        """The set and the network's forecast, from the snapshot of the `previous` observation."""
        rows = slice(max(self._slot - 1, 0), None)
        return self._set._over(self._set.snapshots[rows]), self._forecast[rows]

    def next_ranges(self) -> list[tuple[Floats, Floats]]:
        """Of the sources and of the totals."""
        sums = None if self.previous is None else self.previous @ self._set._signs
        parts = (self._sources, self.previous), (self._totals, sums)
        return [signal.next_range(self._slot, seen) for signal, seen in parts]

    def has_left(self, observed: Floats) -> bool:
        (low, high), seen = np.hstack(self.next_ranges()), self._set._with_totals(observed)
        excess = np.max([low - seen, seen - high]), self.having_seen(observed)._overspent
        return bool(max(excess) > MEMBERSHIP)

    def paths(self) -> Paths:
        """The paths from the next snapshot on that would not be flagged."""
        energy = self._set._energy and self._set._energy.part(slice(self._slot, None))
        return Paths(*self._onward(), self._set._signs, energy and energy.less(self.spent))

    def _onward(self) -> tuple[Signal, Signal]:
        def onward(rest: Signal, low: Floats, high: Floats) -> Signal:
            # Where no step gets back into the set, the nearest bound stands in.
            nearest = np.clip(low, rest.lower[0], rest.upper[0])
            lower = np.vstack([nearest, rest.lower[1:]])
            upper = np.vstack([np.maximum(high, nearest), rest.upper[1:]])
            return replace(rest, lower=lower, upper=upper).tightened()

        (own, sums), rest = self.next_ranges(), slice(self._slot, None)
        return onward(self._sources[rest], *own), onward(self._totals[rest], *sums)

    def _spend(self, total: Floats) -> None:
        self.spent, slot = total, self._slot
        if (energy := self._set._energy) and slot:
            self.spent = np.minimum(total, energy.limit[:, slot - 1])
        if energy and slot < len(self._forecast):
            unforced = energy.part(slice(slot, None)).unforced(*self._onward())
            self.spent = np.minimum(self.spent, unforced.limit.min(axis=1))
        self._overspent = (total - self.spent).max()
