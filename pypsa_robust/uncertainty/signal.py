"""Bounds and step limits as plain arrays, with time along the first axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pypsa_robust.arrays import MEMBERSHIP, Bools, Floats, lagged


@dataclass(frozen=True, eq=False)
class Signal:
    """A quantity known only by its bounds (1) and step limits (2), in MW.

    Build one with `Signal.between`, which tightens it so that every value within the
    bounds lies on a whole path.

    Attributes
    ----------
    lower, upper
        The bounds in each snapshot.
    rise, fall
        The step into snapshot t lies in [−fall[t], rise[t]]. Snapshot 0 holds zeros.
    """

    lower: Floats
    upper: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def between(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        rise: ArrayLike = np.inf,
        fall: ArrayLike | None = None,
    ) -> Signal:
        """Tighten the given bounds and step limits. `fall` defaults to `rise`."""
        given = (lower, upper, rise, rise if fall is None else fall)
        low, high, up, down = np.broadcast_arrays(*(np.asarray(x, float) for x in given))
        if low.ndim == 0 or len(low) == 0:
            raise ValueError("A signal needs a bound for each snapshot; give an array.")
        if not np.isfinite(low + high).all() or np.isnan(up[1:] + down[1:]).any():
            raise ValueError("A signal needs finite bounds, and step limits that are not NaN.")
        raw = cls(low, high, up, down)
        if (stuck := raw.dead_ends()).any():
            raise ValueError(
                f"No path reaches slot {np.argwhere(stuck)[0][0]} of the signal. "
                "Widen the bounds or raise the step limits."
            )
        return raw.tightened()

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, key: Any) -> Signal:
        return Signal(self.lower[key], self.upper[key], self.rise[key], self.fall[key])

    @property
    def gap(self) -> Floats:
        """The width of the band in each snapshot."""
        return self.upper - self.lower

    def _finite_steps(self) -> Signal:
        rise = np.minimum(self.rise, self.upper - lagged(self.lower, 0.0))
        fall = np.minimum(self.fall, lagged(self.upper, 0.0) - self.lower)
        rise[0] = fall[0] = 0.0
        return Signal(self.lower, self.upper, rise, fall)

    def dead_ends(self) -> Bools:
        """Mark the snapshots that no path from the first snapshot reaches."""
        steps = self._finite_steps()
        top = forward_cone(self.upper, steps.rise)
        bottom = -forward_cone(-self.lower, steps.fall)
        return (bottom > top + MEMBERSHIP) | (steps.rise + steps.fall < -MEMBERSHIP)

    def tightened(self) -> Signal:
        """Drop every value that lies on no whole path."""
        steps = self._finite_steps()
        upper = largest_path_below(self.upper, steps.rise, steps.fall)
        lower = -largest_path_below(-self.lower, steps.fall, steps.rise)
        return Signal(np.minimum(lower, upper), upper, steps.rise, steps.fall)._finite_steps()

    def without_dead_ends(self) -> Signal:
        """Drop only the values that have no future, whatever the past has been."""
        steps = self._finite_steps()
        upper = _backward_cone(self.upper, steps.fall)
        lower = -_backward_cone(-self.lower, steps.rise)
        return Signal(np.minimum(lower, upper), upper, self.rise, self.fall)

    def next_range(self, slot: int, previous: Any) -> tuple[Floats, Floats]:
        """The values that `slot` can take after `previous`, which snapshot 0 ignores."""
        if slot == 0 or previous is None:
            return self.lower[slot], self.upper[slot]
        return (
            np.maximum(self.lower[slot], previous - self.fall[slot]),
            np.minimum(self.upper[slot], previous + self.rise[slot]),
        )

    def after(self, slot: int, value: Any) -> Signal:
        """The later snapshots, narrowed by a `value` within the bounds of `slot`."""
        rest = self[slot + 1 :]
        upper = np.minimum(rest.upper, value + np.cumsum(rest.rise, axis=0))
        lower = np.maximum(rest.lower, value - np.cumsum(rest.fall, axis=0))
        rise = np.minimum(rest.rise, upper - lagged(lower, value))
        fall = np.minimum(rest.fall, lagged(upper, value) - lower)
        return Signal(lower, upper, rise, fall)

    def excess(self, path: Floats) -> Floats:
        """By how much each value of a path breaks a bound or step limit; negative inside."""
        steps = np.diff(path, axis=0, prepend=path[:1])
        too_fast = np.maximum(steps - self.rise, -steps - self.fall)
        too_fast[0] = -np.inf
        return np.maximum(np.maximum(path - self.upper, self.lower - path), too_fast)

    def chase(self, target: Floats) -> Floats:
        """The path that is, in each snapshot, as near to `target` as its past allows."""
        path = np.empty_like(self.lower)
        for slot in range(len(self)):
            path[slot] = np.clip(target[slot], *self.next_range(slot, path[slot - 1]))
        return path

    def minus(self, reference: Floats) -> Signal:
        """The signal's departure from a known series."""
        drift = np.diff(reference, axis=0, prepend=reference[:1])
        return Signal(
            self.lower - reference, self.upper - reference, self.rise - drift, self.fall + drift
        )

    def times(self, factor: Any) -> Signal:
        """Scale by a factor of either sign, or by one factor per column."""
        size, flip = np.abs(factor), np.asarray(factor) < 0
        return Signal(
            factor * np.where(flip, self.upper, self.lower),
            factor * np.where(flip, self.lower, self.upper),
            size * np.where(flip, self.fall, self.rise),
            size * np.where(flip, self.rise, self.fall),
        )

    def total(self) -> Signal:
        """The sum of the columns."""
        return Signal(*(x.sum(axis=1) for x in (self.lower, self.upper, self.rise, self.fall)))

    def meet(self, other: Signal) -> Signal:
        """The paths of both signals, not yet tightened."""
        return Signal(
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
            np.minimum(self.rise, other.rise),
            np.minimum(self.fall, other.fall),
        )


def forward_cone(limit: Floats, rise: Floats) -> Floats:
    """The largest series below `limit` that rises by at most `rise` into each snapshot."""
    climbed = np.cumsum(rise, axis=0)
    return np.minimum(limit, np.minimum.accumulate(limit - climbed, axis=0) + climbed)


def _backward_cone(limit: Floats, fall: Floats) -> Floats:
    """The largest series below `limit` that falls by at most `fall` into each snapshot."""
    return forward_cone(limit[::-1], lagged(fall[::-1], 0.0))[::-1]


def largest_path_below(limit: Floats, rise: Floats, fall: Floats) -> Floats:
    """The largest series below `limit` whose steps lie in [−fall, rise]."""
    return _backward_cone(forward_cone(limit, rise), fall)
