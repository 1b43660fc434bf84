"""The two sides of the cropped leaf, (18) to (23), for many states at once.

The side that guards against a falling signal is the mirror image of the side that guards
against a rising one, so one class serves both, with every sign turned for the second.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.uncertainty.signal import largest_path_below


@dataclass(frozen=True, eq=False)
class Side:
    """What a pair needs in order to survive the fastest rise of its signal."""

    top: Floats  # the signal's upper bound
    step: Floats  # its rise into each slot
    speed: Floats  # the follower's rise into each slot
    retreat: Floats  # the follower's fall into each slot
    floor: Floats  # the least level: before slot 0, then after each slot
    power: Floats  # the most that the store gives
    hours: Floats
    gain: float  # level per MWh taken in
    cost: float  # level per MWh given out

    def enough(self) -> Floats:
        """The follower output at which the level keeps pace with the floor, whatever comes."""
        climb = np.diff(self.floor) / self.hours
        return self.top + np.maximum(np.maximum(climb / self.gain, climb / self.cost), -self.power)

    def envelope(self, enough: Floats) -> Floats:
        """The lowest path of the follower that is never below `enough`."""
        return -largest_path_below(-enough, self.retreat, self.speed)

    @cached_property
    def stepped(self) -> Floats:
        return np.cumsum(self.step)

    @cached_property
    def climbed(self) -> Floats:
        return np.cumsum(self.speed)

    def reach(self, lowest: Floats, highest: Floats) -> int:
        """How many snapshots the follower can need to cross its envelope; more add nothing."""
        ahead = np.minimum.accumulate(highest - self.climbed)
        caught = np.searchsorted(-ahead, self.climbed - lowest)
        slots = np.arange(len(lowest))
        return int((np.minimum(caught, slots[-1]) - slots).max(initial=0))

    def corners(self, bottom: Floats, reach: int) -> tuple[Ints, Floats]:
        """The snapshots and signal values at which the fastest rise changes its shape."""
        slots = np.arange(len(bottom))
        ahead = np.minimum(slots[:, None] + np.arange(reach + 1), slots[-1])
        kinks = (self.top - self.stepped)[ahead] + self.stepped[:, None]
        new = np.diff(kinks, axis=1, prepend=np.inf) < -1e-10
        new[:, 1:] &= kinks[:, 1:] > bottom[:, None]
        return np.nonzero(new)[0], kinks[new]

    def race(self, slots: Ints, values: Floats, reach: int) -> Race:
        """The fastest rise from each state."""
        ahead = slots[:, None] + np.arange(reach + 1)
        inside = ahead < len(self.top)
        ahead = np.minimum(ahead, len(self.top) - 1)
        top = np.minimum(
            self.top[ahead], self.stepped[ahead] + (values - self.stepped[slots])[:, None]
        )
        need = top - self.climbed[ahead] + self.climbed[slots, None]
        return Race(self, ahead, self.hours[ahead] * inside, need)


@dataclass(frozen=True, eq=False)
class Race:
    """A rising signal chased by a follower at full speed. Arrays are (state, snapshots ahead)."""

    side: Side
    ahead: Ints  # the slot, held at the last one past the end
    hours: Floats  # zero past the end
    need: Floats  # the output now that would just meet the signal then

    def weights(self, output: Floats) -> Floats:
        """Level per MW of the store in each snapshot, at the worst efficiency."""
        charging = output[:, None] > self.need
        return self.hours * np.where(charging, self.side.gain, self.side.cost)

    def drawdown(self, output: Floats) -> Floats:
        """How far the level has fallen after each snapshot."""
        return np.cumsum(self.weights(output) * (self.need - output[:, None]), axis=1)

    def least_for_energy(self, level: Floats | float) -> Floats:
        """The least output that keeps the level above the floor, (20).

        Any choice of efficiencies gives a lower bound, so choosing the worst for the last
        bound, as in Newton's method, rises to the answer in finitely many steps.
        """
        spare = np.reshape(level, (-1, 1)) - self.side.floor[self.ahead + 1]
        output = np.full(len(self.need), -np.inf)
        while True:
            weights = self.weights(output)
            bounds = (np.cumsum(weights * self.need, axis=1) - spare) / np.cumsum(weights, axis=1)
            better = np.maximum(output, bounds.max(axis=1))
            if self.side.gain == self.side.cost or not (better > output + 1e-11).any():
                return better
            output = better

    def least(self, level: Floats | float) -> Floats:
        """The least output that the store's energy and power (22) allow."""
        by_power = (self.need - self.side.power[self.ahead]).max(axis=1)
        return np.maximum(self.least_for_energy(level), by_power)

    def power_needed(self, output: Floats) -> Floats:
        """The most that the store gives in each snapshot of the day, from these outputs."""
        power = np.zeros(len(self.side.top))
        np.maximum.at(power, self.ahead.ravel(), (self.need - output[:, None]).ravel())
        return power
