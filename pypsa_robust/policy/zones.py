"""Zones: groups of sources whose net-demand errors are summed into one signal."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import listing
from pypsa_robust.grid.model import Grid
from pypsa_robust.options import Options, ZoneChoice
from pypsa_robust.quiet import quiet
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.energy import Allowance
from pypsa_robust.uncertainty.inputs import label
from pypsa_robust.uncertainty.signal import Signal

_USUAL_COUNT = 4


@dataclass(frozen=True, eq=False)
class Paths:
    """A set as arrays: each source's MW, and the totals that `signs` (source, total) form."""

    sources: Signal
    totals: Signal
    signs: Floats
    energy: Allowance | None = None  # of the sources and then the totals

    @classmethod
    def of(cls, uncertainty: UncertaintySet, grid: Grid) -> Paths:
        own = uncertainty._over(grid.snapshots)._around(grid.sources.forecast)
        return cls(own._signal, own._sum_signal, own._signs, own._energy)

    @classmethod
    def certain(cls, values: Floats) -> Paths:
        """The set that holds one path."""
        none = values[:, :0]
        return cls(
            Signal.between(values, values),
            Signal(none, none, none, none),
            np.zeros((values.shape[1], 0)),
        )


@dataclass(frozen=True, eq=False)
class Zones:
    """The zones and their signals.

    A zone that may be curtailed passes on only its shortfall: its farms hold back whatever
    exceeds the forecast. Each does so for itself, unless a total limits the zone, in which
    case they hold back their net surplus together.
    """

    names: pd.Index
    of_source: Ints
    area: Ints
    curtailable: Bools
    clips: Bools
    pooled: Bools
    paths: Paths
    errors: Signal  # each source's net-demand error
    signal: Signal  # each zone's
    energy: Allowance | None  # of the signals

    def __len__(self) -> int:
        return len(self.names)

    @property
    def membership(self) -> Floats:
        return (self.of_source[:, None] == np.arange(len(self))).astype(float)

    def passed_range(self, errors: Signal) -> tuple[Floats, Floats]:
        """Bounds on the part of each source's error that is not held back."""
        clips, pooled = self.clips[self.of_source], self.pooled[self.of_source]
        lower = np.where(clips & ~pooled, np.maximum(errors.lower, 0), errors.lower)
        return lower, np.where(clips, np.maximum(errors.upper, 0), errors.upper)

    def passed(self, errors: Floats) -> Floats:
        """The part of each source's error in one slot that is not held back."""
        shortfall, surplus = np.maximum(errors, 0), np.maximum(-errors, 0)
        short, spare = shortfall @ self.membership, surplus @ self.membership
        offset = np.divide(short, spare, out=np.ones(len(self)), where=spare > short)
        kept = np.where(self.clips, np.where(self.pooled, offset, 0.0), 1.0)
        return shortfall - surplus * kept[self.of_source]


def shortfall_of(signal: Signal, where: Bools) -> Signal:
    """The positive part of some columns."""
    parts = (signal.lower, signal.upper, signal.rise, signal.fall)
    return Signal(*(np.where(where, np.maximum(x, 0), x) for x in parts)).tightened()


def zones_of(grid: Grid, paths: Paths, options: Options) -> Zones:
    return build_zones(grid, paths, *choose_zones(grid, paths, options.zones), options)


def build_zones(
    grid: Grid, paths: Paths, names: pd.Index, of_source: Ints, options: Options
) -> Zones:
    """Work out the signals of given zones."""
    sources, clip = grid.sources, options.policy == "vgsp"  # holding back is no affine rule
    first = np.unique(of_source, return_index=True)[1]
    curtailable = sources.curtailable[first]
    errors = paths.sources.minus(sources.forecast).times(-sources.sign)
    totals = paths.totals.minus(sources.forecast @ paths.signs)
    columns, pools = [], np.zeros((paths.signs.shape[1], len(names)))
    for zone in range(len(names)):
        loose, parts = of_source == zone, []
        for total, signs in enumerate(paths.signs.T):
            members = signs != 0
            direction = np.unique(-signs[members] * sources.sign[members])
            if len(direction) > 1:
                raise ValueError(
                    f"The total of {listing(sources.labels[members])} adds loads to generators. "
                    "Give them opposite signs, so that it is a net demand."
                )
            own = errors[:, members].total().meet(totals[:, total].times(direction[0]))
            if loose[members].all() and not own.dead_ends().any():
                parts.append(own.tightened())
                loose, pools[total, zone] = loose & ~members, 1.0
        rest = shortfall_of(errors[:, loose], clip & curtailable[zone] & ~pools[:, zone].any())
        columns.append(_stacked([*parts, rest.total()]).total())
    zones = Zones(
        names=names,
        of_source=of_source,
        area=grid.topology.area[sources.bus[first]],
        curtailable=curtailable,
        clips=curtailable & clip,
        pooled=pools.sum(axis=0) > 0,
        paths=paths,
        errors=errors,
        signal=shortfall_of(_stacked(columns), curtailable & clip),
        energy=None,
    )
    return replace(zones, energy=paths.energy and _energy_of(grid, zones, paths.energy, pools))


def _energy_of(grid: Grid, zones: Zones, stated: Allowance, pools: Floats) -> Allowance:
    """Add up the sources' limits, less what the totals in `pools` (total, zone) take off them."""
    sources, signs = grid.sources, zones.paths.signs
    every = stated.minus(np.hstack([sources.forecast, sources.forecast @ signs]))
    every = every.times(np.sign(np.append(-sources.sign, -sources.sign @ signs)))
    clipped = (zones.clips & ~zones.pooled)[zones.of_source]
    own = every.part(columns=slice(len(signs))).shortfall(clipped)
    own = own.capped(shortfall_of(zones.errors, clipped))
    tighter = (own.summed(np.abs(signs)).limit - every.limit[:, :, len(signs) :]).clip(0)
    summed = own.summed(zones.membership).shortfall(zones.clips)
    return replace(summed, limit=(summed.limit - tighter @ pools).clip(0))


def _stacked(signals: list[Signal]) -> Signal:
    fields = ("lower", "upper", "rise", "fall")
    return Signal(*(np.stack([getattr(s, field) for s in signals], axis=1) for field in fields))


def choose_zones(grid: Grid, paths: Paths, choice: ZoneChoice) -> tuple[pd.Index, Ints]:
    """Name the zones and place each source.

    A zone never spans two synchronous areas, nor mixes curtailable sources with others,
    so a group that does is split.
    """
    labels = grid.sources.labels
    if isinstance(choice, Mapping):
        group = _named_groups(labels, choice)
    elif choice is not None and not (isinstance(choice, int | np.integer) and choice >= 1):
        raise ValueError(f"zones must be a count from 1 or a dict of source lists, not {choice!r}.")
    else:
        usual = 1 if (grid.units.committable & ~grid.units.held_links).any() else _USUAL_COUNT
        group = _nearby_groups(grid, paths, usual if choice is None else int(choice))
    area = grid.topology.area[grid.sources.bus]
    keys = list(zip(group, area, grid.sources.curtailable, strict=True))
    zones = {key: zone for zone, key in enumerate(dict.fromkeys(keys))}
    stems = [str(key[0]) for key in zones]
    names = [
        f"{stem} ({stems[: at + 1].count(stem)})" if stems.count(stem) > 1 else stem
        for at, stem in enumerate(stems)
    ]
    return pd.Index(names, dtype=object), np.array([zones[key] for key in keys], np.intp)


def _named_groups(labels: pd.Index, choice: Mapping[str, Collection[str]]) -> list[str]:
    groups: dict[str, str] = {}
    for name, members in choice.items():
        for member in map(label, [members] if isinstance(members, str) else members):
            if member not in labels:
                raise ValueError(
                    f"The zone {name!r} names the unknown source {member!r}; the set has "
                    f"{listing(labels)}."
                )
            if groups.setdefault(member, str(name)) != str(name):
                raise ValueError(f"{member!r} is in two zones. Keep it in one.")
    return [groups.get(source, source) for source in labels]


def _nearby_groups(grid: Grid, paths: Paths, count: int) -> list[str]:
    """One zone a source or total where they are few, else clusters of like shift factors."""
    labels = grid.sources.labels
    unit = np.arange(len(labels))
    for signs in paths.signs.T:
        unit[signs != 0] = np.flatnonzero(signs)[0]
    leaders, unit = np.unique(unit, return_inverse=True)
    cluster = np.arange(len(leaders))
    if len(leaders) > count:
        places = grid.topology.factors.T[grid.sources.bus[leaders]]
        count = min(count, len(np.unique(places.round(9), axis=0)))
        cluster = np.zeros(len(leaders), int)
        if count > 1:
            with quiet(UserWarning):  # an empty cluster does no harm
                cluster = kmeans2(places, count, minit="++", seed=0)[1]
    group = np.unique(cluster, return_inverse=True)[1][unit]
    alone = np.bincount(group)[group] == 1
    return [
        own if single else f"zone {k + 1}"
        for own, single, k in zip(labels, alone, group, strict=True)
    ]
