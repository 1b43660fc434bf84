"""Energy limits: from the stated set to each zone's signal, and the worst sums that they allow."""

from typing import NamedTuple

import numpy as np

from pypsa_robust.validate._tables import Array


class Energy(NamedTuple):
    """Up to each snapshot, Σ hours·(the MW under and over `reference`) is at most `limit`."""

    hours: Array  # (snapshot, 1)
    reference: Array  # (snapshot, quantity)
    limit: Array  # (2, snapshot, quantity)

    def mirrored(self, where: Array) -> "Energy":
        reference = np.where(where, -self.reference, self.reference)
        return Energy(self.hours, reference, np.where(where, self.limit[::-1], self.limit))

    def summed(self, members: Array) -> "Energy":
        """A sum is no further from its reference than its members are together."""
        return Energy(self.hours, self.reference @ members, self.limit @ members)

    def shortfall(self, where: Array) -> "Energy":
        """The limits of max(x, 0), in some columns. It moves no further than x does."""
        return self._replace(reference=np.where(where, self.reference.clip(0), self.reference))

    def within(self, lower: Array, upper: Array) -> "Energy":
        """With each limit cut to what these bounds can use up, which is finite."""
        sizes = self.hours * np.array([self.reference - lower, upper - self.reference]).clip(0)
        return self._replace(limit=np.array(list(map(_usable, sizes, self.limit))))


def _usable(sizes: Array, limit: Array) -> Array:
    """The most that is used up to each snapshot, if each uses at most its size."""
    used, last = np.zeros_like(sizes), 0.0
    for t, size in enumerate(sizes):
        last = used[t] = np.minimum(last + size, limit[t])
    return used


def worst_sum(
    energy: Energy, ends: Array, weight: Array, gain: Array, cost: Array, kept: Array
) -> Array:
    """Bound Σ weight·max(gain·x, cost·x) up to each snapshot, as (2, snapshot, asset).

    The first row is for −x, and `ends` (2, snapshot, quantity) are the largest −x and x. The sum
    runs over snapshots and quantities, and each snapshot leaves the part `kept` of it. `weight` is
    (snapshot, asset, quantity), and not negative. The other three are (snapshot, asset).
    """

    def value(x: Array) -> Array:
        return np.asarray(weight * np.maximum(gain[..., None] * x, cost[..., None] * x))

    bases = np.minimum([-energy.reference, energy.reference], ends)
    # A floor under the decay only raises the bound.
    decay, sums = np.maximum(kept.cumprod(axis=0), 1e-150), np.zeros((2, *kept.shape))
    for total, base, end, limit in zip(sums, bases, ends, energy.limit, strict=True):
        at_base, sizes = value(base[:, None]), energy.hours * (end - base)
        for t, free in enumerate(at_base.sum(axis=2)):
            total[t] = free + (kept[t] * total[t - 1] if t else 0.0)
        # The value is convex, so its chord from the base to the end lies above it.
        extras = (value(end[:, None]) - at_base) / decay[..., None]
        for asset, k in np.argwhere(extras.any(axis=0)):
            best = _knapsack(extras[:, asset, k], sizes[:, k], limit[:, k])
            total[:, asset] += decay[:, asset] * best
    return sums


def _knapsack(values: Array, sizes: Array, limit: Array) -> Array:
    """The most value up to each snapshot, from parts of items whose sizes keep every limit.

    Any choice's value is the integral over θ of the size that it takes from the items with a value
    of at least θ per size, and `_usable` bounds that size.
    """
    density = values / np.where(sizes > 0, sizes, np.inf)
    steps = np.unique(np.append(density, 0.0).clip(0))
    offered = sizes[:, None] * (density[:, None] >= steps[1:])
    return np.asarray(_usable(offered, limit) @ np.diff(steps))
