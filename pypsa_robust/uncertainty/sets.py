"""The uncertainty set, equations (1) and (2) of the paper."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Bools, Floats
from pypsa_robust.errors import counted, first_cell, listing
from pypsa_robust.uncertainty.inputs import as_table, step_limits, values_of
from pypsa_robust.uncertainty.paths import hostile_targets, likely_loads, random_targets
from pypsa_robust.uncertainty.signal import Signal
from pypsa_robust.uncertainty.stated_bounds import Limits, Total, nearest_path, read_totals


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
    """

    #: The sources that a network has shown to be Loads. No plan depends on it.
    _loads: frozenset[str] | None = None

    def __init__(
        self,
        lower: pd.DataFrame,
        upper: pd.DataFrame,
        max_step: Any = None,
        max_error_step: Any = None,
        *,
        forecast: pd.DataFrame | None = None,
        totals: Mapping[str, Total] | None = None,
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
            f"from {self.snapshots[0]}; mean width {width:,.1f} MW)"
        )

    def contains(self, actual: pd.DataFrame, tolerance: float = MEMBERSHIP) -> bool:
        """Whether a whole path keeps every bound and step limit, to within `tolerance` MW."""
        return not self.outside(actual, tolerance).any()

    def outside(self, actual: pd.DataFrame, tolerance: float = MEMBERSHIP) -> pd.Series:
        """Mark the snapshots at which a path breaks a bound or a step limit."""
        path = values_of(actual, self.snapshots, self.sources, "actual")
        own, sums = self._raw()
        excess = np.hstack([own.excess(path), sums.excess(path @ self._signs)])
        return pd.Series((excess > tolerance).any(axis=1), self.snapshots, name="outside")

    def tightened(self) -> UncertaintySet:
        """The same paths, with each bound moved in as far as its step limits imply."""
        return self._with(self._own.within(self._signal), self._sums.within(self._sum_signal))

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

        return base._with(
            shrink(base._own, base._signal, centre),
            shrink(base._sums, base._sum_signal, centre @ base._signs),
        )

    def random_paths(self, count: int, seed: int = 0) -> list[pd.DataFrame]:
        """Seeded paths that wander through the set."""
        return self._paths(random_targets(self._forecast.shape, np.random.default_rng(seed)), count)

    def hostile_paths(self, count: int, seed: int = 0) -> list[pd.DataFrame]:
        """Seeded paths to test a dispatch, with those most likely to break it first.

        Net demand stays at its highest, stays at its lowest, waits low and races up, waits high
        and races down, and zigzags. The later paths turn at random.

        A set from `set_from_network` knows which sources are Loads. Another goes by their names,
        such as ``"Load:town"``, and by its totals, and tries both signs where they do not tell.
        """
        rng = np.random.default_rng(seed)
        return self._paths(hostile_targets(self._signal, self._load_guesses(), rng), count)

    def _load_guesses(self) -> list[Bools]:
        if self._loads is None:
            return likely_loads(self.sources, self._signs, self._own.lower)
        return [self.sources.isin(self._loads)]

    def _with_loads(self, loads: Iterable[str]) -> UncertaintySet:
        """The same set, knowing that these sources are Loads and the others Generators."""
        other = copy.copy(self)
        other._loads = frozenset(loads)
        return other

    def _paths(self, targets: Iterator[Floats], count: int) -> list[pd.DataFrame]:
        low, gap = self._signal.lower, self._signal.gap
        return [self._table(self._nearest(low + gap * x)) for x in islice(targets, count)]

    def _nearest(self, target: Floats, past: Floats | None = None) -> Floats:
        """A path of the set that chases `target`, after the first snapshots of another path."""
        signal = self._signal
        if past is not None:
            lower, upper = (np.vstack([past, x[len(past) :]]) for x in (signal.lower, signal.upper))
            signal = replace(signal, lower=lower, upper=upper)
            target = np.vstack([past, target[len(past) :]])
        path = signal.chase(target)
        for column, name in enumerate(self._sums.names):
            at = np.flatnonzero(self._signs[:, column])
            signs, total = self._signs[at, column], self._sum_signal[:, column]
            found = nearest_path(path[:, at], signal[:, at], signs, total)
            if found is None:
                raise ValueError(
                    f"The set is empty: no path of its sources keeps the limits of the total "
                    f"{name!r}. Widen the total's bounds or step limits."
                )
            path[:, at] = found
        return path

    def _table(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.snapshots, self.sources, copy=True)

    def _raw(self) -> tuple[Signal, Signal]:
        return self._own.signal(self._forecast), self._sums.signal(self._forecast @ self._signs)

    @cached_property
    def _signal(self) -> Signal:
        return self._raw()[0].tightened()

    @cached_property
    def _sum_signal(self) -> Signal:
        return self._raw()[1].tightened()

    def _check(self) -> None:
        for limits, signal in zip((self._own, self._sums), self._raw(), strict=True):
            limits.check(self.snapshots, signal)
        if len(self._sums.names):
            self._nearest(self._forecast)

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
        return other

    def _in_order(self, sources: pd.Index) -> UncertaintySet:
        """The set with its columns in the order of another one's, which must be the same."""
        if len(odd := self.sources.symmetric_difference(sources)):
            raise ValueError(
                f"The new set must have the plan's sources; it differs in {listing(odd)}."
            )
        at = self.sources.get_indexer(sources)
        other = self._with(self._own.part(columns=at), self._sums)
        other._forecast, other._signs = self._forecast[:, at], self._signs[at]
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
