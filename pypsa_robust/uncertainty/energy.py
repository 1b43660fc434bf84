"""Energy limits: how long and how far a quantity can stay on one side of a reference."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints, decayed_sum, product
from pypsa_robust.uncertainty.signal import Signal

#: The sign of each way in which a limit counts.
WAYS = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True, eq=False)
class Allowance:
    """Σ hours·max(x − reference, 0) ≤ limit[0] up to each slot, and limit[1] for the mirror image.

    A surplus never makes up for an earlier shortfall.
    """

    hours: Floats  # (slot, 1)
    reference: Floats  # (slot, column), in MW
    limit: Floats  # (over and under, slot, column), in MWh; infinite for none

    @property
    def is_limited(self) -> Bools:
        return np.asarray(np.isfinite(self.limit).any(axis=(0, 1)))

    def part(self, slots: Any = slice(None), columns: Any = slice(None)) -> Allowance:
        """Some slots and columns. Nothing counts as spent in the slots before."""
        reference, limit = self.reference[slots], self.limit[:, slots]
        return Allowance(self.hours[slots], reference[:, columns], limit[:, :, columns])

    def less(self, spent: Floats) -> Allowance:
        """What is left once that much is spent, by (over and under, column)."""
        return replace(self, limit=(self.limit - spent[:, None]).clip(0))

    def minus(self, series: Floats) -> Allowance:
        """For the quantities less a known series."""
        return replace(self, reference=self.reference - series)

    def times(self, factor: Any) -> Allowance:
        """For the quantities times a factor of either sign, or one factor per column."""
        limit = np.where(np.asarray(factor) < 0, self.limit[::-1], self.limit)
        limit = np.where(np.isfinite(limit), product(limit, np.abs(factor)), np.inf)
        return Allowance(self.hours, self.reference * factor, limit)

    def shortfall(self, where: Bools) -> Allowance:
        """For max(x, 0) in some columns, which never moves further than x does."""
        return replace(self, reference=np.where(where, self.reference.clip(0), self.reference))

    def summed(self, members: Floats) -> Allowance:
        """For the sums that `members` (column, sum) marks. The limits must be finite."""
        return Allowance(self.hours, self.reference @ members, self.limit @ members)

    def capped(self, signal: Signal) -> Allowance:
        """With no limit above what the bounds of `signal` let the quantity reach."""
        return replace(self, limit=np.stack([way.most for way in self.excursions(signal)]))

    def unforced(self, *parts: Signal) -> Allowance:
        """Less what bounds that exclude the reference make every path spend, so possibly negative.

        It counts from the nearest values within the bounds, which `parts` give column by column.
        """
        ends = (np.hstack([getattr(x, end) for x in parts]) for end in ("lower", "upper"))
        nearest = np.clip(self.reference, *ends)
        return Allowance(self.hours, nearest, self.limit - self.use(nearest).cumsum(axis=1))

    def settled(self) -> Allowance:
        """The same paths, with no limit above a later one or under zero."""
        return replace(self, limit=np.minimum.accumulate(self.limit[:, ::-1], 1)[:, ::-1].clip(0))

    def bounded(self, signal: Signal) -> Signal:
        """Without the values that would overspend in a single slot."""
        upper, lower = self.reference + WAYS * self.limit / self.hours
        return replace(signal, lower=signal.lower.clip(lower), upper=signal.upper.clip(max=upper))

    def use(self, path: Floats) -> Floats:
        """The MWh that each slot of a path spends, over and under."""
        return self.hours * (WAYS * (path - self.reference)).clip(0)

    def spent(self, path: Floats) -> Floats:
        """The running sum of `use`. What goes past a limit is not held against later slots."""
        return _running_sum(self.use(path), self.limit)

    def excess(self, path: Floats) -> Floats:
        """The MWh by which each slot of a path overspends; zero inside."""
        return (self.use(path) - np.diff(self.spent(path), axis=1, prepend=0.0)).max(axis=0)

    def excursions(self, signal: Signal) -> list[Excursion]:
        """The ways up and down, each as a rise, for quantities within the bounds of `signal`."""
        top = np.stack([signal.upper, -signal.lower])
        base = np.minimum(WAYS * self.reference, top)
        size = self.hours * (top - base)
        return list(map(Excursion, base, top, size, _running_sum(size, self.limit)))


class Excursion(NamedTuple):
    """A quantity reaches `base` freely, and spends `size` MWh to go on to `top`: (slot, column).

    It can spend at `most` that much up to each slot.
    """

    base: Floats
    top: Floats
    size: Floats
    most: Floats

    def of(self, columns: Any) -> Excursion:
        return Excursion(*(x[:, columns] for x in self))

    @property
    def limited(self) -> Ints:
        """The columns that cannot stay at the top throughout."""
        return np.flatnonzero((self.most < self.size.cumsum(axis=0) - 1e-9).any(axis=0))

    def spared(self, gain: Floats, retention: Floats) -> Floats:
        """The part of a decaying sum of gains that no path can have, by (slot, asset).

        `gain` (slot, asset, column) is what the way from base to top adds to each asset's sum. The
        worst path spends where a MWh gains most, so it takes from each layer of equal gain per MWh
        all that the limit allows.
        """
        spared, limited = np.zeros(gain.shape[:2]), self.limited
        for asset, column in np.argwhere(gain[:, :, limited].any(axis=0)):
            own, size = gain[:, asset, limited[column]], self.size[:, limited[column]]
            kept = retention[:, asset].cumprod().clip(1e-150)
            worth = own / np.where(size > 0, size * kept, np.inf)
            layers = np.unique(worth)
            taken = _running_sum(size * (worth >= layers[:, None]), self.most[:, limited[column]])
            worst = kept * (np.diff(layers, prepend=0.0) @ taken)
            spared[:, asset] += decayed_sum(own, retention[:, asset]) - worst
        return spared


def _running_sum(amounts: Floats, limit: Floats) -> Floats:
    """Solve x(t) = min(x(t−1) + amounts(t), limit(t)) along the second axis."""
    total = amounts.cumsum(axis=1)
    return total + np.minimum.accumulate(limit - total, axis=1).clip(max=0)
