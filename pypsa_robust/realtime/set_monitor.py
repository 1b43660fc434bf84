"""Judge observations by the set in force, whose past need not have been inside it."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Floats
from pypsa_robust.policy.zones import Paths
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.energy import Allowance
from pypsa_robust.uncertainty.signal import Signal


class SetMonitor:
    """A set, as it stands before the next observation.

    That has left the set if it breaks a bound, or a step limit from the `previous` observation, or
    if no path of the set goes on from it, or if it takes what is `spent` past an energy limit.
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
        self.spent = uncertainty._spent(snapshots, past)

    def having_seen(self, observed: Floats) -> "SetMonitor":
        later = copy(self)
        later._slot, later.previous = self._slot + 1, observed
        if left := self._energy_left(1):
            later.spent = self.spent + left.spent(self._set._with_totals(observed)[None])[:, 0]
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
        low, high = np.hstack(self.next_ranges())
        seen, left = self._set._with_totals(observed), self._energy_left(1)
        excess = [low - seen, seen - high, *(left.excess(seen[None]) if left else ())]
        return bool(np.max(excess) > MEMBERSHIP)

    def paths(self) -> Paths:
        """The paths from the next snapshot on that would not be flagged."""

        def onward(rest: Signal, low: Floats, high: Floats) -> Signal:
            # Where no step gets back into the set, the nearest bound stands in.
            nearest = np.clip(low, rest.lower[0], rest.upper[0])
            lower = np.vstack([nearest, rest.lower[1:]])
            upper = np.vstack([np.maximum(high, nearest), rest.upper[1:]])
            return replace(rest, lower=lower, upper=upper).tightened()

        (own, sums), rest = self.next_ranges(), slice(self._slot, None)
        signals = onward(self._sources[rest], *own), onward(self._totals[rest], *sums)
        return Paths(*signals, self._set._signs, self._energy_left(len(self._forecast)))

    def _energy_left(self, slots: int) -> Allowance | None:
        energy = self._set._energy
        return energy and energy.part(slice(self._slot, self._slot + slots)).less(self.spent)
