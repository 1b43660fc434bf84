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
    """A set over the slots of a day from `since` on.

    An observation has left it if it breaks a bound, or a step limit from the observation
    before, or if no path of the set goes on from it.
    """

    def __init__(
        self, uncertainty: UncertaintySet, snapshots: pd.Index, forecast: Floats, since: int
    ) -> None:
        self.uncertainty, self.since, self.forecast = uncertainty, since, forecast[since:]
        own = uncertainty._over(snapshots[since:])._around(forecast[since:])
        self._sources, self._totals = (signal.without_dead_ends() for signal in own._raw())
        self._signs = own._signs

    def from_next_slot(self) -> "SetMonitor":
        """The same, for a day that begins one slot later."""
        later = copy(self)
        later.since -= 1
        return later

    def next_range(self, slot: int, previous: Floats) -> tuple[Floats, Floats]:
        return self._sources.next_range(slot - self.since, previous)

    def has_left(self, slot: int, previous: Floats, observed: Floats) -> bool:
        low, high = self.next_range(slot, previous)
        least, most = self._totals.next_range(slot - self.since, previous @ self._signs)
        totals = observed @ self._signs
        excess = np.concatenate([low - observed, observed - high, least - totals, totals - most])
        return bool((excess > MEMBERSHIP).any())

    def paths_from(self, slot: int, previous: Floats) -> Paths:
        """The paths from `slot` on that would not be flagged after `previous`."""

        def onward(signal: Signal, seen: Floats) -> Signal:
            low, high = signal.next_range(slot - self.since, seen)
            rest = signal[slot - self.since :]
            # Where no step gets back into the set, the nearest bound stands in.
            nearest = np.clip(low, rest.lower[0], rest.upper[0])
            lower = np.vstack([nearest, rest.lower[1:]])
            upper = np.vstack([np.maximum(high, nearest), rest.upper[1:]])
            return replace(rest, lower=lower, upper=upper).tightened()

        totals = onward(self._totals, previous @ self._signs)
        return Paths(onward(self._sources, previous), totals, self._signs)
