"""Prove that a pair can always meet its zone's signal, and bound what it does meanwhile."""

from typing import NamedTuple

import numpy as np

from pypsa_robust.checker._inputs import Pair
from pypsa_robust.checker._report import demand
from pypsa_robust.checker._signals import Band, before
from pypsa_robust.checker._system import System
from pypsa_robust.validate._tables import Array

_CELLS = 500_000  # states times snapshots ahead that are held at once


class Motion(NamedTuple):
    """What the follower of each store of a pair can do, as (snapshot, store)."""

    output: Band
    lag: Band  # the signal less the output, which the store gives
    level: Array  # (2, snapshot, store)


def check_pair(system: System, pair: Pair, signal: Band) -> Motion:
    """`signal` is that of the pair's zone, as (snapshot, 1)."""
    slots, stores, hours = len(system.hours), len(system.stores), system.hours[:, 0]
    shapes = [(slots,), *[(2, slots)] * 5, (2, slots + 1), (stores,), (stores,), (2, stores)]
    title = f"a pair of the zone {system.claim.zones[pair.zone]!r}"
    demand([np.shape(x) for x in pair[2:]] == shapes, f"{title} has the wrong shape")
    numbers = pair._replace(power=pair.power.clip(max=1.0))  # only its power may be unlimited
    demand(all(np.isfinite(x).all() for x in numbers), f"{title} is missing or invalid")
    used, spare = pair.share > 0, system.report.tolerance / 10
    demand(0 < pair.efficiency <= 1 and used.any(), f"{title} has no store or efficiency")
    demand(np.ptp(system.area[system.store_bus[used]]) == 0, f"{title} spans two areas")
    start, first = pair.start[used], pair.first[:, used]

    def require(problem: str, *slacks: Array) -> None:
        demand(all(np.all(x >= -spare) for x in slacks), f"{title} {problem}")

    (lower, upper), steps = np.array(signal[:2])[..., 0], np.array(signal[2:])[..., 0]
    covered = lower - pair.signal[0], pair.signal[1] - upper, (pair.steps - steps)[:, 1:]
    require("is sized for a narrower signal", *covered)
    require("is sized for other snapshots", -np.abs(pair.hours - hours))
    least = system.gain[:, used] / system.cost[:, used].max(axis=0)
    require("is sized for smaller losses", 1e6 * (least - pair.efficiency))
    require("starts outside its band", start - pair.band[0, 0], pair.band[1, 0] - start)
    moves = np.diff(pair.envelope)
    followed = pair.speed[1, 1:] - moves, moves + pair.speed[0, 1:], np.diff(pair.envelope, axis=0)
    require("cannot follow its envelope", *followed)

    up, down = _Side(pair, hours, 1), _Side(pair, hours, -1)
    require("needs a wider envelope", up.surplus(), down.surplus())
    for slot, value in _corners(up, down):
        for level in pair.band[:, slot]:
            output = up.least(slot, value, level) - spare / 2
            flat = up.survives(slot, value, level, output + spare)
            flat &= down.survives(slot, -value, -level, -output + spare / 2)
            when = system.report.snapshots[slot[flat.argmin()]]
            demand(flat, f"{title} is not flat at {when}")
    # The safe interval rises with the signal, so it meets `first` if it does at both extremes.
    now = np.zeros(len(start), int)
    opens = up.survives(now, upper[now], start, first[1] + spare)
    opens &= down.survives(now, -lower[now], -start, -first[0] + spare)
    demand(opens & (first[0] <= first[1] + spare), f"{title} has no safe first output")
    return _motion(pair, signal, hours)


class _Side:
    """The half of the leaf that guards against a rise. With `way` −1, every sign is turned.

    A *state* is a snapshot, the signal's value in it, and the level before it.
    """

    def __init__(self, pair: Pair, hours: Array, way: int) -> None:
        near, far = (1, 0) if way > 0 else (0, 1)
        self.hours, self.efficiency, self.power = hours, pair.efficiency, pair.power[near]
        self.top, self.bottom = way * pair.signal[near], way * pair.signal[far]
        self.high, self.low = way * pair.envelope[near], way * pair.envelope[far]
        self.floor = way * pair.band[far]
        self.stepped, self.climbed = np.cumsum(pair.steps[near]), np.cumsum(pair.speed[near])
        # Snapshots in which a follower at full speed crosses its envelope. Later ones add nothing.
        behind, ahead, self.reach = self.low - self.climbed, self.high - self.climbed, 0
        while (behind[: len(hours) - self.reach] < ahead[self.reach :] - 1e-9).any():
            self.reach += 1

    def surplus(self) -> Array:
        """The MW by which the envelope's edge is more than the store's power and floor need."""
        climb = np.diff(self.floor) / self.hours
        return self.high - self.top - np.max([climb, climb / self.efficiency, -self.power], axis=0)

    def kinks(self) -> Array:
        """The values from which the fastest rise just meets a later bound, (snapshot, ahead)."""
        ahead = self._ahead(np.arange(len(self.hours)))[0]
        return (self.top - self.stepped)[ahead] + self.stepped[:, None]

    def survives(self, slot: Array, value: Array, level: Array, output: Array) -> Array:
        """Whether a follower at full speed from `output` keeps the store's floor and power."""
        hours, need, room, least = self._race(slot, value, level)
        intake = output[:, None] - need
        gained = np.cumsum(hours * np.minimum(intake, intake * self.efficiency), axis=1)
        return np.asarray((room + gained >= 0).all(axis=1) & (output >= least))

    def least(self, slot: Array, value: Array, level: Array) -> Array:
        """Guess the least output that survives, by Newton's method. `survives` is the proof."""
        hours, need, room, output = self._race(slot, value, level)
        for _ in range(self.reach + 2):
            slope = hours * np.where(output[:, None] > need, self.efficiency, 1.0)
            roots = (np.cumsum(slope * need, axis=1) - room) / np.cumsum(slope, axis=1)
            last, output = output, np.maximum(output, roots.max(axis=1))
            if self.efficiency == 1 or (output <= last + 1e-10).all():
                break
        return output

    def _ahead(self, slot: Array) -> tuple[Array, Array]:
        """The snapshots from each one on, and their hours, which are 0 past the day's end."""
        ahead = slot[:, None] + np.arange(self.reach + 1)
        inside = np.minimum(ahead, len(self.hours) - 1)
        return inside, self.hours[inside] * (inside == ahead)

    def _race(self, slot: Array, value: Array, level: Array) -> tuple[Array, Array, Array, Array]:
        """The fastest rise from each state.

        By snapshot ahead: its hours, the output now that would just meet the signal then, and the
        level above its floor. Last, the least output that the power and the envelope allow.
        """
        ahead, hours = self._ahead(slot)
        top = np.minimum(
            self.top[ahead], (value - self.stepped[slot])[:, None] + self.stepped[ahead]
        )
        need = top - self.climbed[ahead] + self.climbed[slot, None]
        least = np.maximum((need - self.power[ahead]).max(axis=1), self.low[slot])
        return hours, need, level[:, None] - self.floor[ahead + 1], least


def _corners(up: _Side, down: _Side) -> list[tuple[Array, Array]]:
    """Snapshots and values between which the leaf is convex, in batches."""
    values = np.hstack([up.kinks(), -down.kinks()]).clip(up.bottom[:, None], up.top[:, None])
    values.sort(axis=1)
    slot, column = np.nonzero(np.diff(values, prepend=-np.inf) > 1e-10)
    count = 1 + len(slot) * (1 + max(up.reach, down.reach)) // _CELLS
    return [
        (slot[at], values[slot[at], column[at]])
        for at in np.array_split(np.arange(len(slot)), count)
    ]


def _motion(pair: Pair, signal: Band, hours: Array) -> Motion:
    fall, rise = pair.speed[:, :, None]
    lower = np.maximum(pair.envelope[0, :, None], pair.first[0] + fall[0] - np.cumsum(fall, axis=0))
    upper = np.minimum(pair.envelope[1, :, None], pair.first[1] - rise[0] + np.cumsum(rise, axis=0))
    output = Band(
        lower,
        upper,
        np.minimum(fall, before(upper) - lower),
        np.minimum(rise, upper - before(lower)),
    )
    takes = np.minimum(pair.power[0, :, None], upper - signal.lower)
    gives = np.minimum(pair.power[1, :, None], signal.upper - lower)
    drained, filled = (hours[:, None] * np.maximum(x, x * pair.efficiency) for x in (gives, takes))
    level, low, high = np.empty((2, *lower.shape)), pair.start, pair.start
    for t in range(len(hours)):
        low = level[0, t] = np.maximum(low - drained[t], pair.band[0, t + 1])
        high = level[1, t] = np.minimum(high + filled[t], pair.band[1, t + 1])
    return Motion(output, Band(-takes, gives, *np.zeros_like(level)), level)
