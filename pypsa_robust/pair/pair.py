"""A virtual generator-storage pair: its leaf, its exact size and Algorithm π."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pypsa_robust.arrays import MEMBERSHIP, Floats, Ints
from pypsa_robust.pair.leaf import Race, Side
from pypsa_robust.uncertainty.signal import Signal

_CELLS = 1_000_000  # states times slots ahead that are held in memory at once


def _two_series(value: Any, length: int, what: str) -> tuple[Floats, Floats]:
    """Expand a number, a series or a tuple of two to two series."""
    pair = value if isinstance(value, tuple) else (value, value)
    try:
        first, second = (np.array(np.broadcast_to(np.asarray(x, float), length)) for x in pair)
    except ValueError:
        raise ValueError(f"{what} must be a number, {length} numbers or a tuple of two.") from None
    if np.isnan(first).any() or np.isnan(second).any():
        raise ValueError(f"{what} is NaN.")
    return first, second


class Pair:
    """A follower (the virtual generator) and a store that together meet a signal.

    Parameters
    ----------
    signal
        The demand to be met, in MW.
    speed
        The follower's ramp limit R into each snapshot in MW: a number, a series, or a tuple
        ``(up, down)`` of those.
    energy
        The store's capacity Q in MWh, or a tuple ``(floor, ceiling)`` of series that bound
        its level before the first snapshot and after each one.
    power
        The store's power limit Φ in MW, as for `speed`, with ``(discharge, charge)``.
    efficiency_store, efficiency_dispatch
        One MWh moves the level by any factor between `efficiency_store` and
        1 / `efficiency_dispatch`, so the pair may be a slice of a store that does other work.
    hours
        The length of each snapshot. With the default, energies are in MW·snapshots.
    """

    def __init__(
        self,
        signal: Signal,
        speed: Any,
        energy: Any,
        power: Any = np.inf,
        *,
        efficiency_store: float = 1.0,
        efficiency_dispatch: float = 1.0,
        hours: ArrayLike = 1.0,
    ) -> None:
        if signal.lower.ndim != 1:
            raise ValueError("A pair takes a signal with one value per snapshot.")
        if not (0 < efficiency_store <= 1 and 0 < efficiency_dispatch <= 1):
            raise ValueError("efficiency_store and efficiency_dispatch must lie in (0, 1].")
        slots = len(signal)
        self.signal = signal = Signal.between(signal.lower, signal.upper, signal.rise, signal.fall)
        self.rise, self.fall = _two_series(speed, slots, "speed")
        self.rise[0] = self.fall[0] = 0.0
        band = energy if isinstance(energy, tuple) else (0.0, energy)
        self.floor, self.ceiling = _two_series(band, slots + 1, "energy")
        self.discharge, self.charge = _two_series(power, slots, "power")
        self.hours = _two_series(hours, slots, "hours")[0]
        self.efficiency_store, self.efficiency_dispatch = efficiency_store, efficiency_dispatch
        for what, size in (("speed", self.rise + self.fall), ("energy", self.ceiling - self.floor)):
            if not (np.isfinite(size) & (size > -1e-9)).all():
                raise ValueError(f"{what} must be finite, and zero or more.")
        if (self.discharge < 0).any() or (self.charge < 0).any() or (self.hours <= 0).any():
            raise ValueError("power must be zero or more, and hours more than zero.")
        shared = (self.hours, efficiency_store, 1 / efficiency_dispatch)
        self._up = Side(
            signal.upper, signal.rise, self.rise, self.fall, self.floor, self.discharge, *shared
        )
        self._down = Side(
            -signal.lower, signal.fall, self.fall, self.rise, -self.ceiling, self.charge, *shared
        )

    @classmethod
    def sized(
        cls,
        signal: Signal,
        speed: Any,
        *,
        efficiency_store: float = 1.0,
        efficiency_dispatch: float = 1.0,
        hours: ArrayLike = 1.0,
    ) -> Pair:
        """The pair with the least energy, and in each snapshot the least power, that is flat."""
        losses = {"efficiency_store": efficiency_store, "efficiency_dispatch": efficiency_dispatch}
        empty = cls(signal, speed, 0.0, **losses, hours=hours)
        energy = 0.0
        for slots, _, up, down in empty._races():
            # How high a full store lets the follower be does not depend on its size.
            when_empty, when_full = empty._range(slots, up.least(0.0), down.least(0.0))
            energy = max(energy, up.drawdown(when_full).max(), down.drawdown(-when_empty).max())
        return empty._resized(energy)._with_least_power()

    @property
    def energy(self) -> float:
        """The store's capacity in MWh."""
        return float(self.ceiling.max() - self.floor.min())

    @property
    def power(self) -> float:
        """The store's largest power limit in MW."""
        return float(max(self.discharge.max(), self.charge.max()))

    def __repr__(self) -> str:
        speed = max(self.rise.max(), self.fall.max())
        return f"Pair(speed={speed:.6g}, energy={self.energy:.6g}, power={self.power:.6g})"

    @cached_property
    def envelope(self) -> tuple[Floats, Floats]:
        """The range that the follower never needs to leave, in MW by snapshot."""
        high, low = self._up.enough(), -self._down.enough()
        middle = (high + low) / 2
        return (
            -self._down.envelope(-np.minimum(low, middle)),
            self._up.envelope(np.maximum(high, middle)),
        )

    def interval(
        self, slot: int, value: float, level: float, previous: float | None = None
    ) -> tuple[float, float]:
        """The safe outputs h of (26), within the envelope; none if the first exceeds the second.

        Parameters
        ----------
        slot, value
            The snapshot, counted from 0, and the signal in it.
        level
            The store's level before the snapshot.
        previous
            The follower's last output. If given, the interval is cut to what it can reach.
        """
        low, high = self._intervals(slot, value, np.array([level], float))
        if previous is not None and slot > 0:
            low = np.maximum(low, previous - self.fall[slot])
            high = np.minimum(high, previous + self.rise[slot])
        return float(low[0]), float(high[0])

    def leaf(self, slot: int, value: float, points: int = 101) -> tuple[Floats, Floats, Floats]:
        """The cropped leaf of Fig. 1b: levels, and the least and most safe output at each."""
        levels = np.linspace(self.floor[slot], self.ceiling[slot], points)
        return (levels, *self._intervals(slot, value, levels))

    def is_flat(self, tolerance: float = MEMBERSHIP) -> bool:
        """Whether every leaf is flat-top and flat-bottom, which makes the pair safe (Theorem 6)."""
        for slots, _, up, down in self._races():
            for level in (self.floor[slots], self.ceiling[slots]):
                low, high = self._range(slots, up.least(level), down.least(-level))
                if not (low <= high + tolerance).all():
                    return False
        return True

    def follow(
        self,
        path: ArrayLike,
        level: float | None = None,
        choose: Callable[[float, float], float] = min,
    ) -> tuple[Floats, Floats]:
        """Run Algorithm π along a path, and return the follower's outputs and the levels.

        `level` is the initial level, half full by default. `choose` picks an output from
        each safe interval.
        """
        values = np.asarray(path, float)
        if values.shape != self.hours.shape or not (self.signal.excess(values) <= MEMBERSHIP).all():
            raise ValueError("The path is not one of the signal's: it breaks a bound or a step.")
        now = float(self.floor[0] + self.ceiling[0]) / 2 if level is None else level
        if not self.floor[0] <= now <= self.ceiling[0]:
            raise ValueError(f"level must lie in [{self.floor[0]:g}, {self.ceiling[0]:g}].")
        outputs, levels = np.zeros(len(values)), np.zeros(len(values))
        for slot, value in enumerate(values):
            low, high = self.interval(slot, value, now, outputs[slot - 1])
            if low > high + 10 * MEMBERSHIP:
                raise ValueError(
                    f"No output is safe in slot {slot}. Use Pair.sized for a safe size."
                )
            outputs[slot] = np.clip(choose(min(low, high), high), low, high)
            intake = self.hours[slot] * (outputs[slot] - value)
            now += min(intake * self.efficiency_store, intake / self.efficiency_dispatch)
            levels[slot] = now
        return outputs, levels

    @cached_property
    def _reach(self) -> int:
        low, high = self.envelope
        return max(self._up.reach(low, high), self._down.reach(-high, -low))

    def _range(self, slots: Ints, least: Floats, mirrored: Floats) -> tuple[Floats, Floats]:
        low, high = self.envelope
        return np.maximum(least, low[slots]), np.minimum(-mirrored, high[slots])

    def _intervals(self, slot: int, value: float, levels: Floats) -> tuple[Floats, Floats]:
        slots = np.full(len(levels), slot)
        up, down = self._race(slots, np.full(len(levels), float(value)))
        return self._range(slots, up.least(levels), down.least(-levels))

    def _race(self, slots: Ints, values: Floats) -> tuple[Race, Race]:
        reach = self._reach
        return self._up.race(slots, values, reach), self._down.race(slots, -values, reach)

    def _races(self) -> Iterator[tuple[Ints, Floats, Race, Race]]:
        """Both races from every corner. The leaf is convex in between, so corners suffice."""
        up_slots, up_values = self._up.corners(self.signal.lower, self._reach)
        down_slots, down_values = self._down.corners(-self.signal.upper, self._reach)
        slots = np.concatenate([up_slots, down_slots])
        values = np.concatenate([up_values, -down_values])
        size = 1 + _CELLS // (self._reach + 1)
        for start in range(0, len(slots), size):
            at, value = slots[start : start + size], values[start : start + size]
            yield at, value, *self._race(at, value)

    def _resized(self, energy: Any, power: Any = np.inf) -> Pair:
        return Pair(
            self.signal,
            (self.rise, self.fall),
            energy,
            power,
            efficiency_store=self.efficiency_store,
            efficiency_dispatch=self.efficiency_dispatch,
            hours=self.hours,
        )

    def _with_least_power(self) -> Pair:
        """Crop the leaves of a flat pair as far as leaves them flat."""
        discharge, charge = np.zeros_like(self.hours), np.zeros_like(self.hours)
        for slots, values, up, down in self._races():
            when_empty, when_full = self._range(
                slots, up.least(self.floor[slots]), down.least(-self.ceiling[slots])
            )
            idle = np.clip(values, when_empty, when_full)
            discharge = np.maximum(discharge, up.power_needed(np.minimum(when_full, idle)))
            charge = np.maximum(charge, down.power_needed(-np.maximum(when_empty, idle)))
        low, high = self.envelope
        # Keep the envelope: at its edge the store must cover the rest of the signal.
        discharge = np.maximum(discharge, self.signal.upper - high)
        charge = np.maximum(charge, low - self.signal.lower)
        return self._resized((self.floor, self.ceiling), (discharge, charge))
