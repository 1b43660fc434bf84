"""The signals that a unit can take a share of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Floats, Ints, lagged
from pypsa_robust.pair import Signal
from pypsa_robust.policy.follower_bounds import FollowerBounds
from pypsa_robust.uncertainty.energy import Allowance, Excursion


@dataclass(frozen=True, eq=False)
class Classes:
    """Each class is a sum of *base* signals: the zones' signals e, then the pairs' followers y.

    The first classes are the base signals themselves. Where Links respond, each pair's lag e − y
    comes next, and then the negatives of all these. So no share needs a sign.
    """

    zones: int
    pair_zone: Ints
    linked: bool

    @cached_property
    def mix(self) -> Floats:
        """The multiple of each base signal (column) in each class (row)."""
        base = np.eye(self.zones + len(self.pair_zone))
        if not self.linked:
            return base
        positive = np.vstack([base, base[self.pair_zone] - base[self.zones :]])
        return np.vstack([positive, -positive])

    @property
    def base_zone(self) -> Ints:
        return np.append(np.arange(self.zones), self.pair_zone)

    @property
    def zone(self) -> Ints:
        return self.base_zone[np.abs(self.mix).argmax(axis=1)]

    @property
    def for_stores(self) -> slice:
        """The classes that a store may take alone. Behind a Link, it balances whatever comes."""
        return slice(None if self.linked else self.zones)

    def excursions(self, energy: Allowance, bounds: Signal) -> list[Excursion]:
        """The ways up and down of each class. Only ± a zone's signal has that zone's `energy`."""
        own = energy.part(columns=self.zone).times(np.where(self.mix.sum(axis=1) < 0, -1.0, 1.0))
        has_follower = self.mix[:, self.zones :].any(axis=1)
        return replace(own, limit=np.where(has_follower, np.inf, own.limit)).excursions(bounds)

    def bounds(self, signal: Signal, followers: FollowerBounds, weights: Floats) -> Signal:
        """Bound each class, (slot, class). `weights` (store, pair) average the followers."""
        lower, upper, rise, fall, discharge, charge = (
            (getattr(followers, part) * weights).sum(axis=1)
            for part in ("lower", "upper", "rise", "fall", "discharge", "charge")
        )
        parts = [signal, Signal(lower, upper, rise, fall)]
        if self.linked:
            own = signal[:, self.pair_zone]
            rise, fall = (
                np.minimum(own.rise + fall, discharge + lagged(charge, 0.0)),
                np.minimum(own.fall + rise, charge + lagged(discharge, 0.0)),
            )
            parts.append(Signal(-charge, discharge, rise, fall))
            parts += [part.times(-1) for part in parts]
        ends = zip(*((x.lower, x.upper, x.rise, x.fall) for x in parts), strict=True)
        return Signal(*map(np.hstack, ends))
