"""Choose the pairs on offer. Each is sized beforehand, which keeps the model linear."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints, product
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.options import Options
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.policy.follower_bounds import level_scale
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.reach import Reach
from pypsa_robust.rac.candidates.shaping import shaped
from pypsa_robust.rac.candidates.takers import Takers
from pypsa_robust.tuning import TUNING

#: Steady speeds, as fractions of the zone's part of the fleet's ramp.
_STEADY = (0.7, 0.45, 0.25)
#: Those added, with a constant band, where slots times generators times zones are few.
_MORE_STEADY = (1.4, 1.0, 0.12)
#: A signal that needs more slots than this to cross its band is sized as if it were faster.
_SLOWEST_CROSSING = 24
#: Pairs are offered to the stores of the zone's own area, and of the strongest others.
_PAIR_AREAS = 4

Speed = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class CandidatePairs:
    pairs: tuple[Pair, ...] = ()
    zones: tuple[int, ...] = ()
    areas: tuple[int, ...] = ()  # where each pair's stores are
    takers: Takers | None = None  # who may take a share; by default all

    def __add__(self, other: CandidatePairs) -> CandidatePairs:
        pairs, zones = self.pairs + other.pairs, self.zones + other.zones
        return CandidatePairs(pairs, zones, self.areas + other.areas, self.takers)

    @property
    def zone(self) -> Ints:
        return np.array(self.zones, np.intp)

    @property
    def area(self) -> Ints:
        return np.array(self.areas, np.intp)


class Fleet:
    """The units and stores that can serve one zone, taken as a whole."""

    def __init__(self, grid: Grid, zones: Zones, zone: int) -> None:
        self.grid, self.zone, self._curtails = grid, zone, zones.curtailable[zone]
        area, stores = grid.topology.area, grid.stores
        self._home, self._reach = zones.area[zone], Reach.of(grid, zones.area[zone])
        self._here = self._reach.region[area]
        self._limits = widest_limits(grid)
        self._units = self._reach.supply != 0
        self.stores: Bools = stores.takes_part & self._here[stores.bus]
        own = zones.signal[:, zone]
        slowest = own.gap / _SLOWEST_CROSSING
        least = np.where(own.rise + own.fall < slowest, slowest / 2, 0)
        self.signal = Signal.between(own.lower, own.upper, own.rise + least, own.fall + least)
        gaps = zones.signal.gap.mean(axis=0)
        self._part = gaps[zone] / max(gaps[self._reach.region[zones.area]].sum(), 1e-12)
        self.step = float(np.max(self.signal.rise + self.signal.fall) / 2)

    @property
    def wants_pairs(self) -> bool:
        """A pair pays only where there is a store and some unit's ramp can bind."""
        units = self.grid.units
        own = self._units | self._reach.links
        limited = (np.minimum(units.ramp_up, units.ramp_down) < units.span)[1:, own].any()
        return bool(limited and self.stores.any() and self.step > 1e-9)

    @property
    def has_ample_ramp(self) -> bool:
        """Whether half of the fleet could follow the forecast and the signal together."""
        return bool(np.median(self.spare(0.5)) >= self.step)

    @property
    def needs_stores(self) -> Bools:
        """The slots in which the units alone may lack the range or the ramp for the signal."""
        limits, supply, signal = self._limits, self._reach.supply, self.signal
        ends = np.sort([product(limits.lower, supply), product(limits.upper, supply)], axis=0)
        least, most = self._part * (ends.sum(axis=2) - self._demand)
        rise, fall = self.ramp[0] - self.drift, self.ramp[1] + self.drift
        lacks = (most < signal.upper) | (rise < signal.rise) | (fall < signal.fall)
        return np.asarray(self.stores.any() & (lacks | ((least > signal.lower) & ~self._curtails)))

    @cached_property
    def _demand(self) -> Floats:
        sources = self.grid.sources
        supplied = sources.forecast @ (sources.sign * self._here[sources.bus])
        return np.asarray(-supplied - self.grid.known[:, self._here].sum(axis=1))

    @cached_property
    def ramp(self) -> Speed:
        """The zone's part of the fleet's ramp, up and down."""
        most = 10 * max(self.step, np.abs(self.drift).max())
        span = self._limits.upper.max(axis=0) - self._limits.lower.min(axis=0)
        weight = np.abs(self._reach.supply[self._units])
        up, down = (
            np.minimum(np.minimum(limit, span)[:, self._units] @ weight * self._part, most)
            for limit in (self._limits.ramp_up, self._limits.ramp_down)
        )
        up[0], down[0] = up[-1], down[-1]
        return up, down

    @cached_property
    def drift(self) -> Floats:
        """The zone's part of the step in the forecast net demand."""
        return self._part * np.diff(self._demand, prepend=self._demand[0])

    @cached_property
    def fill(self) -> float:
        """How full the stores start, as a fraction; a half where the solver chooses."""
        stores = self.grid.stores
        low, high = self._limits.level_lower[0], self._limits.level_upper[0]
        known = self.stores & ~stores.cyclic & np.isfinite(high - low) & (high > low)
        if not known.any():
            return 0.5
        return float(np.clip((stores.initial - low)[known].sum() / (high - low)[known].sum(), 0, 1))

    def steady(self, fraction: float) -> Speed:
        up, down = (np.median(ramp) for ramp in self.ramp)
        # Near the signal's own pace a pair is no better than a generator alone.
        slowing = min(1.0, 0.6 * self.step / max((up + down) / 2, 1e-12))
        part = fraction if fraction == 1 and slowing > 0.6 else fraction * slowing
        level = np.full(len(self.grid), part)
        return level * up, level * down

    def spare(self, fraction: float) -> Speed:
        """What the fleet has left once it has followed the forecast, which may be negative."""
        up, down = self.ramp
        rise = np.minimum(fraction * up - self.drift, self.step)
        fall = np.minimum(fraction * down + self.drift, self.step)
        return np.maximum(rise, -fall), np.maximum(fall, -rise)

    def pair(self, speed: Speed | float) -> Pair:
        """Size a pair for the worst losses among the stores."""
        ratio = (self.grid.stores.level_per_store / level_scale(self.grid))[:, self.stores].min()
        hours = self.grid.hours[:, 0]
        return Pair.sized(self.signal, speed, efficiency_store=min(ratio, 1.0), hours=hours)

    def candidates(self, pairs: Sequence[Pair]) -> CandidatePairs:
        area = self.grid.topology.area[self.grid.stores.bus[self.stores]]
        power = np.bincount(area, self._limits.discharge[0, self.stores].clip(max=1e9))
        areas = sorted(set(area), key=lambda own: (own != self._home, -power[own]))[:_PAIR_AREAS]
        useful = [pair for pair in dict.fromkeys(pairs) if pair.energy > 1e-9]
        count = len(useful) * len(areas)
        return CandidatePairs(
            tuple(useful * len(areas)), (self.zone,) * count, tuple(np.repeat(areas, len(useful)))
        )


def fleets_of(grid: Grid, zones: Zones) -> list[Fleet]:
    fleets = (Fleet(grid, zones, zone) for zone in range(len(zones)))
    return [fleet for fleet in fleets if fleet.wants_pairs]


def is_small(grid: Grid, zones: Zones) -> bool:
    return bool(len(grid) * grid.units.takes_part.sum() * len(zones) <= TUNING.small_model)


def paired_fleets(grid: Grid, zones: Zones, options: Options) -> list[Fleet]:
    """Those that are offered pairs. With ample ramp they gain little, and slow a commitment."""
    if options.policy != "vgsp" or (options.speeds is not None and not len(options.speeds)):
        return []
    statuses = len(grid) * (grid.units.committable & ~grid.units.held_links).sum()
    hurried = options.speeds is None and statuses > TUNING.many_statuses
    return [fleet for fleet in fleets_of(grid, zones) if not (hurried and fleet.has_ample_ramp)]


def usual_candidates(
    grid: Grid, zones: Zones, options: Options, few: bool = False
) -> CandidatePairs:
    """Steady speeds around the fleet's ramp, and speeds that leave the forecast its way.

    With `few`, there is one speed of each kind.
    """
    candidates = CandidatePairs()
    for fleet in paired_fleets(grid, zones, options):
        if options.speeds is not None:
            pairs = [fleet.pair(speed) for speed in options.speeds]
        else:
            speeds = [*map(fleet.steady, _STEADY[1:2] if few else _STEADY), fleet.spare(1.0)]
            pairs = [shaped(fleet.pair(speed), fleet.fill) for speed in speeds]
            if is_small(grid, zones):
                pairs += [fleet.pair(fleet.steady(fraction)) for fraction in _MORE_STEADY]
        candidates += fleet.candidates(pairs)
    return candidates


def used_candidates(policy: Policy, grid: Grid) -> CandidatePairs:
    return CandidatePairs(policy.pairs, tuple(policy.pair_zone), tuple(policy.pair_area(grid)))


def refined_candidates(
    grid: Grid, zones: Zones, policy: Policy | None, free_start: bool = False
) -> CandidatePairs:
    """The pairs in use, and shaped pairs at speeds near their mean and near the fleet's."""
    candidates = CandidatePairs()
    for fleet in fleets_of(grid, zones):
        kept: list[Pair] = []
        speeds: list[Speed] = [fleet.spare(1.0), fleet.spare(0.93)]
        if policy is not None and (own := np.flatnonzero(policy.pair_zone == fleet.zone)).size:
            kept, shares = [policy.pairs[k] for k in own], policy.store.sum(axis=0)[own]
            rise, fall = np.average([(x.rise, x.fall) for x in kept], axis=0, weights=shares)
            middle, half = (rise - fall) / 2, (rise + fall) / 2
            speeds += [
                (factor * half + middle, factor * half - middle) for factor in (0.93, 1.0, 1.07)
            ]
        fill = None if free_start else fleet.fill
        candidates += fleet.candidates(kept + [shaped(fleet.pair(speed), fill) for speed in speeds])
    return candidates
