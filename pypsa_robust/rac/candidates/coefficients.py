"""What one unit of each share asks of a unit, a store and a source."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.program import Axes
from pypsa_robust.pair import Signal
from pypsa_robust.policy.classes import Classes
from pypsa_robust.policy.follower_bounds import FollowerBounds, follower_bounds_of, with_quiet_start
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.pairs import CandidatePairs, Fleet
from pypsa_robust.uncertainty.energy import Excursion


@dataclass(frozen=True, eq=False)
class ShareCoefficients:
    """The classes on offer over the model's slots, of which the first `lead` are certain."""

    zones: Zones
    candidates: CandidatePairs
    lead: int
    first: Floats  # the followers' first range, (2, pair)
    start: Floats  # the range of the first virtual level, (2, pair)
    signal: Signal
    passed: Signal  # by source
    bounds: FollowerBounds
    classes: Classes

    @property
    def pair_labels(self) -> pd.Index:
        names = self.zones.names[self.candidates.zone]
        return pd.Index([f"{name} pair {k}" for k, name in enumerate(names)], dtype=object)

    @property
    def class_labels(self) -> pd.Index:
        labels = [*(f"{name} alone" for name in self.zones.names), *self.pair_labels]
        if self.classes.linked:
            labels += [f"lag of {name}" for name in self.pair_labels]
            labels += [f"against {name}" for name in labels]
        return pd.Index(labels, dtype=object)

    @property
    def store_classes(self) -> Axes:
        """The last axis of the lone stores' shares."""
        return {"class": self.class_labels} if self.classes.linked else {"zone": self.zones.names}

    @cached_property
    def class_bounds(self) -> Signal:
        """The range and the steps of each class, as (slot, 1, class)."""
        return self.classes.bounds(self.signal, self.bounds, np.ones(1))[:, None]

    @cached_property
    def excursions(self) -> list[Excursion]:
        """Each class's way up and down, with the part of it that spends an energy limit."""
        bounds = self.class_bounds[self.lead :, 0]
        if self.zones.energy is None:
            none = np.zeros_like(bounds.upper)
            ways = [Excursion(x, x, none, none) for x in (bounds.upper, -bounds.lower)]
        else:
            ways = self.classes.excursions(self.zones.energy, bounds)
        return [Excursion(*(np.pad(x, ((self.lead, 0), (0, 0))) for x in way)) for way in ways]


def coefficients_of(
    grid: Grid, zones: Zones, candidates: CandidatePairs, lead: int = 0
) -> ShareCoefficients:
    """Tabulate the candidates. They and `zones` cover the slots after the first `lead`.

    Where a generator's first ramp is limited, the followers cannot start just anywhere. Each
    virtual store then starts as full as the real ones, which narrows the first output.
    """
    units = grid.units
    tied = units.has_ramp[lead] & units.takes_part
    anchored = (tied & ((units.status_before > 0) | (lead > 0))).any()
    first, start = np.zeros((2, 2, len(candidates.pairs)))
    fill = {k: Fleet(grid[lead:], zones, k).fill for k in set(candidates.zones) if anchored}
    for column, (pair, zone) in enumerate(zip(candidates.pairs, candidates.zones, strict=True)):
        floor, ceiling = start[:, column] = pair.floor[0], pair.ceiling[0]
        first[:, column] = pair.envelope[0][0], pair.envelope[1][0]
        if anchored:
            level = start[:, column] = floor + fill[zone] * (ceiling - floor)
            low = pair.interval(0, pair.signal.lower[0], level)[1]
            high = pair.interval(0, pair.signal.upper[0], level)[0]
            first[:, column] = (low, high) if low <= high else (low + high) / 2
    bounds = follower_bounds_of(
        candidates.pairs, candidates.zone, zones.signal, first[:, None], start[:, None]
    )
    least, most = zones.passed_range(zones.errors)
    passed = Signal(least, most, most - least, most - least)
    padded: list[Any] = [with_quiet_start(x, lead) for x in (zones.signal, passed, bounds)]
    signal, passed, bounds = padded
    classes = Classes(len(zones), candidates.zone, units.links_respond)
    return ShareCoefficients(zones, candidates, lead, first, start, signal, passed, bounds, classes)
