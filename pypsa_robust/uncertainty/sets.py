"""The uncertainty set, equations (1) and (2) of the paper."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import islice, repeat
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Bools, Floats
from pypsa_robust.errors import counted, first_cell, listing
from pypsa_robust.uncertainty.energy import Allowance
from pypsa_robust.uncertainty.inputs import as_table, snapshot_hours, step_limits, values_of
from pypsa_robust.uncertainty.nearest import nearest_path
from pypsa_robust.uncertainty.paths import (
    hostile_targets,
    likely_loads,
    random_targets,
    with_timing,
)
from pypsa_robust.uncertainty.signal import Signal
from pypsa_robust.uncertainty.stated_bounds import (
    Limits,
    Total,
    check_energy,
    read_energy,
    read_totals,
)


class UncertaintySet:
    """Every path of wind, sun and load that must be served.

    Parameters
    ----------
    lower, upper
        MW by snapshot. A column names a Generator (its available power) or a Load. Where
        both have the name, write ``"Generator:name"`` or ``"Load:name"``.
    max_step
        The most that a quantity changes into a snapshot, in MW: one number, a Series by
        snapshot, a tuple ``(up, down)`` of those, or a dict of any of those by source.
    max_error_step
        The same for the quantity's departure from the forecast.
    forecast
        The forecast for `max_error_step`. Without it the set's own methods use the middle
        of the band, and a plan covers both that and the network's forecast.
    totals
        Limits on sums of sources, by name. A source is in one total at most.
    max_energy_below, max_energy_above
        The most MWh by which a quantity has been under or over `forecast`, summed from the first
        snapshot: one number, a Series by snapshot that never falls, or a dict of those by source.
        Time spent on one side does not make up for time on the other.
    hours
        The snapshots' lengths for those sums. By default each lasts until the next timestamp, or
        for an hour without timestamps, and a network must agree with that.
    """

    #: The sources that a network has shown to be Loads. No plan depends on it.
    _loads: frozenset[str] | None = None
    #: Of the sources and then the totals, if there is any limit.
    _energy: Allowance | None = None
    #: The arguments that `_energy` needs and was not given. A network must agree with the guess.
    _guessed: tuple[str, ...] = ()

    def __init__(
        self,
        lower: pd.DataFrame,
        upper: pd.DataFrame,
        max_step: Any = None,
        max_error_step: Any = None,
        *,
        forecast: pd.DataFrame | None = None,
        totals: Mapping[str, Total] | None = None,
        max_energy_below: Any = None,
        max_energy_above: Any = None,
        hours: Any = None,
    ) -> None:
        low, high = as_table(lower, "lower"), as_table(upper, "upper")
        if low.columns.empty:
            raise ValueError("lower has no columns. Name at least one Generator or Load.")
        values_of(low, high.index, high.columns, "lower")
        snapshots, names = low.index, low.columns
        self._snapshots = snapshots
        self._own = Limits(
            names,
            values_of(low, snapshots, names, "lower"),
            values_of(high, snapshots, names, "upper"),
            step_limits(max_step, snapshots, names, "max_step"),
            step_limits(max_error_step, snapshots, names, "max_error_step"),
        )
        self._has_forecast = forecast is not None
        self._forecast = (
            (self._own.lower + self._own.upper) / 2
            if forecast is None
            else values_of(forecast, snapshots, names, "forecast")
        )
        self._signs, self._sums = read_totals(totals or {}, snapshots, self._own)
        limit = read_energy(max_energy_below, max_energy_above, totals or {}, snapshots, names)
        if np.isfinite(limit).any():
            lengths, given = (
                snapshot_hours(hours, snapshots),
                {"forecast": forecast, "hours": hours},
            )
            self._energy = Allowance(lengths, self._with_totals(self._forecast), limit)
            self._guessed = tuple(name for name, value in given.items() if value is None)
        self._check()

    @property
    def snapshots(self) -> pd.Index:
        """The snapshots that the set covers."""
        return self._snapshots

    @property
    def sources(self) -> pd.Index:
        """The names of the uncertain Generators and Loads."""
        return self._own.names

    @property
    def lower(self) -> pd.DataFrame:
        """The lower bounds in MW."""
        return self._table(self._own.lower)

    @property
    def upper(self) -> pd.DataFrame:
        """The upper bounds in MW."""
        return self._table(self._own.upper)

    def __repr__(self) -> str:
        width = (self._own.upper - self._own.lower).sum(axis=1).mean()
        return (
            f"UncertaintySet({listing(self.sources)}; {counted(len(self.snapshots), 'snapshot')} "
            f"from {self.snapshots[0]}; mean width {width:,.1f} MW"
            f"{'; with energy limits' * bool(self._energy)})"
        )

    def contains(self, actual: pd.DataFrame, tolerance: float = MEMBERSHIP) -> bool:
        """Whether a whole path keeps every limit, to within `tolerance` MW or MWh."""
        return not self.outside(actual, tolerance).any()

    def outside(self, actual: pd.DataFrame, tolerance: float = MEMBERSHIP) -> pd.Series:
        """Mark the snapshots at which a path breaks a limit.

        Past an energy limit, only the snapshots that add to the excess are marked.
        """
        path = values_of(actual, self.snapshots, self.sources, "actual")
        own, sums = self._raw()
        excess = np.hstack([own.excess(path), sums.excess(path @ self._signs)])
        if self._energy:
            excess = np.maximum(excess, self._energy.excess(self._with_totals(path)))
        return pd.Series((excess > tolerance).any(axis=1), self.snapshots, name="outside")

    def tightened(self) -> UncertaintySet:
        """The same paths, with each bound moved in as far as its other limits imply."""
        own, sums = self._signal, self._sum_signal
        if self._energy:
            left = self._energy.unforced(own, sums).settled()
            own, sums = (x.tightened() for x in self._bounded(left, own, sums))
        return self._with(self._own.within(own), self._sums.within(sums))

    def narrow(self, observed: pd.DataFrame) -> UncertaintySet:
        """The paths that agree with the rows of `observed`, with tightened bounds.

        One snapshot may be given as a row, such as ``actual.iloc[0]``.
        """
        seen = as_table(
            observed.to_frame().T if isinstance(observed, pd.Series) else observed, "observed"
        )
        rows = self.snapshots.get_indexer(seen.index)
        if (rows < 0).any():
            raise ValueError(f"observed has {seen.index[rows < 0][0]}, which the set does not.")
        values = values_of(seen, seen.index, self.sources, "observed")
        lower, upper = self._own.lower.copy(), self._own.upper.copy()
        wrong = (values < lower[rows] - MEMBERSHIP) | (values > upper[rows] + MEMBERSHIP)
        if wrong.any():
            where = first_cell(wrong, seen.index, self.sources)
            raise ValueError(f"observed is outside the set for {where}, so no path agrees with it.")
        lower[rows] = upper[rows] = np.clip(values, lower[rows], upper[rows])
        narrowed = self._with(replace(self._own, lower=lower, upper=upper), self._sums)
        narrowed._check()
        return narrowed.tightened()

    def scaled(self, factor: float, forecast: pd.DataFrame | None = None) -> UncertaintySet:
        """Multiply every path's departure from `forecast`, or the set's own, by `factor`."""
        if not 0 <= factor < np.inf:
            raise ValueError(f"factor must be zero or more, not {factor}.")
        base = self
        if forecast is not None:
            base = self._around(values_of(forecast, self.snapshots, self.sources, "forecast"))
        centre = base._forecast

        def shrink(limits: Limits, signal: Signal, middle: Floats) -> Limits:
            return limits.restated(signal.minus(middle).times(factor).minus(-middle))

        other = base._with(
            shrink(base._own, base._signal, centre),
            shrink(base._sums, base._sum_signal, centre @ base._signs),
        )
        middle = base._with_totals(centre)
        other._energy = base._energy and base._energy.minus(middle).times(factor).minus(-middle)
        return other

    def random_paths(self, count: int, seed: int = 0) -> list[pd.DataFrame]:
        """Seeded paths that wander through the set."""
        targets = random_targets(self._forecast.shape, np.random.default_rng(seed))
        return self._paths(zip(targets, repeat(None)), count)

    def hostile_paths(self, count: int, seed: int = 0) -> list[pd.DataFrame]:
        """Seeded paths to test a dispatch, with those most likely to break it first.

        Net demand stays at its highest, stays at its lowest, waits low and races up, waits high
        and races down, and zigzags. The later paths turn at random. With energy limits, the first
        six are high and low in turn, and spend the limits early, late, and at the extreme.

        A set from `set_from_network` knows which sources are Loads. Another goes by their names,
        such as ``"Load:town"``, and by its totals, and tries both signs where they do not tell.
        """
        rng, guesses = np.random.default_rng(seed), self._load_guesses()
        targets = hostile_targets(self._signal, guesses, rng)
        if self._energy is None:
            return self._paths(zip(targets, repeat(None)), count)
        return self._paths(with_timing(targets, self._forecast, guesses, rng), count)

    def _load_guesses(self) -> list[Bools]:
        if self._loads is None:
            return likely_loads(self.sources, self._signs, self._own.lower)
        return [self.sources.isin(self._loads)]

    def _with_loads(self, loads: Iterable[str]) -> UncertaintySet:
        """The same set, knowing that these sources are Loads and the others Generators."""
        other = copy.copy(self)
        other._loads = frozenset(loads)
        return other

    def _paths(
        self, targets: Iterator[tuple[Floats, Floats | None]], count: int
    ) -> list[pd.DataFrame]:
        low, gap = self._signal.lower, self._signal.gap
        found = (self._nearest(low + gap * x, urgency=own) for x, own in islice(targets, count))
        return list(map(self._table, found))

    def _nearest(
        self, target: Floats, past: Floats | None = None, urgency: Floats | None = None
    ) -> Floats:
        """A path of the set that chases `target`, after the first snapshots of another path.

        It spends the energy limits in the snapshots of most `urgency`, by default the earliest.
        """
        signal, energy, count = self._signal, self._energy, len(self.sources)
        if past is not None:
            lower, upper = (np.vstack([past, x[len(past) :]]) for x in (signal.lower, signal.upper))
            signal = replace(signal, lower=lower, upper=upper)
            target = np.vstack([past, target[len(past) :]])
        path, weight = signal.chase(target), np.ones(len(target))
        groups = [(np.flatnonzero(signs), [total]) for total, signs in enumerate(self._signs.T)]
        if energy:
            order = np.argsort(-np.arange(len(path)) if urgency is None else urgency, kind="stable")
            weight = energy.hours[:, 0] * (1 + order.argsort() / len(path))
            limited = energy.is_limited[:count]
            groups.append((np.flatnonzero(limited & ~self._signs.any(axis=1)), []))
        for at, totals in groups:
            own = energy and energy.part(columns=[*at, *(count + x for x in totals)])
            sums = self._signs[at][:, totals], self._sum_signal[:, totals]
            if (found := nearest_path(path[:, at], signal[:, at], *sums, own, weight)) is None:
                raise ValueError(
                    "The set is empty: no path of its sources keeps the limits of "
                    + (
                        f"the total {self._sums.names[totals[0]]!r}. Widen the total's limits."
                        if totals
                        else f"{listing(self.sources[at])}. Raise the energy or step limits."
                    )
                )
            path[:, at] = found
        return path

    def _spent(self, snapshots: pd.Index, past: Floats) -> Floats:
        """What was spent of each energy limit by a `past` over the first of some snapshots."""
        if self._energy is not None:
            rows = self.snapshots.get_indexer(snapshots[: len(past)])
            if (seen := rows >= 0).any():
                return self._energy.part(rows[seen]).spent(self._with_totals(past[seen]))[:, -1]
        return np.zeros((2, sum(self._signs.shape)))

    def _with_totals(self, values: Floats) -> Floats:
        return np.concatenate([values, values @ self._signs], axis=-1)

    def _table(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.snapshots, self.sources, copy=True)

    def _stated(self) -> tuple[Signal, Signal]:
        return self._own.signal(self._forecast), self._sums.signal(self._forecast @ self._signs)

    def _raw(self) -> list[Signal]:
        return self._bounded(self._energy, *self._stated())

    def _bounded(self, energy: Allowance | None, own: Signal, sums: Signal) -> list[Signal]:
        parts = (slice(len(self.sources)), own), (slice(len(self.sources), None), sums)
        return [energy.part(columns=at).bounded(x) if energy else x for at, x in parts]

    @cached_property
    def _signal(self) -> Signal:
        return self._raw()[0].tightened()

    @cached_property
    def _sum_signal(self) -> Signal:
        return self._raw()[1].tightened()

    def _check(self) -> None:
        for limits, signal in zip((self._own, self._sums), self._stated(), strict=True):
            limits.check(self.snapshots, signal)
        if self._energy:
            left = self._energy.unforced(*(signal.tightened() for signal in self._stated()))
            names = self.sources.append(self._sums.names)
            check_energy(self._energy.limit, left.limit, self.snapshots, names)
            for limits, signal in zip((self._own, self._sums), self._raw(), strict=True):
                limits.check(self.snapshots, signal, "the energy limits")
        if len(self._sums.names) or self._energy:
            self._nearest(self._forecast)

    def _check_guesses(self, **known: Floats) -> None:
        """Refuse energy limits that would mean more with a network's `forecast` or `hours`."""
        if self._energy is None:
            return
        own, sums = np.split(self._energy.is_limited, [len(self.sources)])
        counted = own | self._signs[:, sums].any(axis=1)
        guesses = {
            "forecast": (self._energy.reference[:, : len(self.sources)], "the middle of the band"),
            "hours": (self._energy.hours, "the snapshots' labels"),
        }
        for name in self._guessed:
            guess, origin = guesses[name]
            if (wrong := ~np.isclose(guess, known[name], 1e-6, 1e-3) & counted).any():
                raise ValueError(
                    f"The energy limits take their {name} from {origin}, and the network differs "
                    f"for {first_cell(wrong, self.snapshots, self.sources)}. Give the set {name}=."
                )

    def _with(self, own: Limits, sums: Limits) -> UncertaintySet:
        other = copy.copy(self)
        for cached in ("_signal", "_sum_signal"):
            vars(other).pop(cached, None)
        other._own, other._sums = own, sums
        return other

    def _over(self, snapshots: pd.Index) -> UncertaintySet:
        """The set on a run of its snapshots."""
        rows = self.snapshots.get_indexer(snapshots)
        if (rows < 0).any():
            raise ValueError(
                f"The bounds miss {(rows < 0).sum()} of the network's snapshots, the first being "
                f"{snapshots[rows < 0][0]}. Give lower and upper for every snapshot."
            )
        if (skipped := np.diff(rows) != 1).any():
            raise ValueError(
                f"The bounds have snapshots after {snapshots[:-1][skipped][0]} that the network "
                "skips, so their step limits do not apply. Give both the same resolution."
            )
        window = slice(rows[0], rows[-1] + 1)
        other = self._with(self._own.part(window), self._sums.part(window))
        other._snapshots, other._forecast = snapshots, self._forecast[window]
        other._energy = self._energy and self._energy.part(window)
        return other

    def _surely_over(self, snapshots: pd.Index) -> UncertaintySet:
        """Like `_over`, but with only such paths as are part of a whole one."""
        others = ~self.snapshots.isin(snapshots)[:, None]
        if self._energy is None or not others.any():
            return (self.tightened() if others.any() else self)._over(snapshots)
        # Elsewhere the path is the one nearest to the forecast.
        anchor = self._with_totals(self._nearest(self._forecast))
        own, sums = (
            replace(x, lower=np.where(others, at, x.lower), upper=np.where(others, at, x.upper))
            for x, at in zip(
                (self._own, self._sums), np.hsplit(anchor, [len(self.sources)]), strict=True
            )
        )
        inner, used = self._with(own, sums).tightened(), self._energy.use(anchor) * others
        inner._energy = replace(self._energy, limit=self._energy.limit - used.cumsum(1)).settled()
        return inner._over(snapshots)

    def _in_order(self, sources: pd.Index) -> UncertaintySet:
        """The set with its columns in the order of another one's, which must be the same."""
        if len(odd := self.sources.symmetric_difference(sources)):
            raise ValueError(
                f"The new set must have the plan's sources; it differs in {listing(odd)}."
            )
        at = self.sources.get_indexer(sources)
        other = self._with(self._own.part(columns=at), self._sums)
        other._forecast, other._signs = self._forecast[:, at], self._signs[at]
        columns = np.append(at, len(at) + np.arange(len(self._sums.names)))
        other._energy = self._energy and self._energy.part(columns=columns)
        return other

    def _around(self, forecast: Floats, combine: Any = np.maximum) -> UncertaintySet:
        """Restate the error's step limits as the quantity's, given a network's forecast.

        A set without a forecast can be read in two ways. The default `combine` keeps the
        paths of either reading, and `np.minimum` only those of both.
        """
        readings = [self._forecast] if self._has_forecast else [self._forecast, forecast]
        own = self._own.signal(*readings, combine=combine)
        sums = self._sums.signal(*(f @ self._signs for f in readings), combine=combine)
        other = self._with(self._own.restated(own), self._sums.restated(sums))
        other._forecast, other._has_forecast = forecast, True
        return other
