"""Fit bounds, step limits and energy limits to past forecast errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import ADDED, DERIVED, Floats
from pypsa_robust.errors import counted, first_cell, listing
from pypsa_robust.uncertainty.draws import ErrorModel
from pypsa_robust.uncertainty.fit_shape import Shape, uses_of
from pypsa_robust.uncertainty.history import UNNAMED, History, check_resolution, read_history
from pypsa_robust.uncertainty.inputs import as_table, by_source, physical_range, values_of
from pypsa_robust.uncertainty.paths import likely_loads
from pypsa_robust.uncertainty.sets import UncertaintySet
from pypsa_robust.uncertainty.stated_bounds import Total, signs_of

_FOLDS = 5
#: A source is never materially negative if it stays above this share of its peak.
_SLIGHTLY_NEGATIVE = -0.03
#: Measurements this many times the capacity point to a wrong unit, not to a meter's error.
_FAR_ABOVE_CAPACITY = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class FittedUncertainty:
    """What `fit_uncertainty` learnt or `typical_errors` assumes. `around` gives a forecast's set.

    Attributes
    ----------
    sources
        The history's columns.
    coverage
        The share of whole horizons that was asked for.
    held_back_coverage
        The share of past horizons inside a set that was shaped without them. Those horizons
        also set its size, so this is at least `coverage`, and is no independent test.
    horizon
        The number of snapshots in a horizon.
    days_used, days_left_out
        The number of horizons (days, by default) without a gap, and with one.
        Those of `typical_errors` are synthetic.
    """

    sources: tuple[str, ...]
    coverage: float
    held_back_coverage: float
    horizon: int
    days_used: int
    days_left_out: int
    _resolution: pd.Timedelta | None
    _minimum: list[Any]
    _capacity: list[Any]
    _totals: tuple[str, ...]
    _shape: Shape
    _multiple: float
    _errors: ErrorModel | None = field(default=None, metadata=DERIVED)
    # What only a network tells: its snapshots' lengths, its Loads, and its sources of sun.
    _hours: pd.Series | None = field(default=None, metadata=ADDED)
    _loads: tuple[str, ...] | None = field(default=None, metadata=ADDED)
    _sun: tuple[str, ...] | None = field(default=None, metadata=ADDED)
    _assumed: str | None = field(default=None, metadata=ADDED)

    def __repr__(self) -> str:
        used = f"{counted(self.days_used, 'horizon')} used, {self.days_left_out} left out"
        return (
            f"FittedUncertainty({listing(self.sources)}; coverage {self.coverage:g} of "
            f"{counted(self.horizon, 'snapshot')}; {self._assumed or used})"
        )

    @property
    def description(self) -> str:
        """Which errors these are, as a phrase for a report."""
        return self._assumed or (
            f"errors fitted to {counted(self.days_used, 'past horizon')} of "
            f"{counted(self.horizon, 'snapshot')}"
        )

    def around(self, forecast: pd.DataFrame | pd.Series, *, capacity: Any = None) -> UncertaintySet:
        """The set for a new forecast. It always holds that forecast less its bias.

        Parameters
        ----------
        forecast
            MW by snapshot, at the history's resolution. With one source, its name here names
            the set's source. If it is longer than the horizon, `coverage` holds for each
            horizon within it, not for the whole. Energy limits then go on growing as they did.
        capacity
            Replaces the fitted capacity of the sources that it covers.
        """
        table = self._named(forecast, "forecast")
        snapshots, names, count = table.index, table.columns, len(table.columns)
        hours, usual = self._lengths(snapshots, "forecast")
        values = values_of(table, snapshots, names, "forecast")
        least, most = self._range(table, values, capacity)
        lengths = hours[None, :, None] / usual
        limits = self._shape.limits(values, least, most, self._multiple, lengths)
        if self.horizon == 1:
            limits[2:4] = np.inf
        lower, upper, down, up, *energy = *limits[:4], *(usual * limits[4:])
        sides = dict(zip(("max_energy_below", "max_energy_above"), energy, strict=False))

        def own(limit: Floats) -> pd.DataFrame:
            return pd.DataFrame(limit[:, :count], snapshots, names)

        def where_finite(limit: Floats) -> pd.DataFrame:
            return own(limit).loc[:, np.isfinite(limit[-1, :count])]

        def total(column: int) -> Total:
            def series(limit: Floats) -> pd.Series | None:
                values = limit[:, count + column]
                return pd.Series(values, snapshots) if np.isfinite(values).all() else None

            signs = zip(names, self._shape.signs[:, column], strict=True)
            return Total(
                {name: int(sign) for name, sign in signs if sign},
                series(lower),
                series(upper),
                max_error_step=(series(up), series(down)),
                **{side: series(limit) for side, limit in sides.items()},
            )

        found = UncertaintySet(
            own(np.maximum(lower[:, :count], least)),
            own(np.minimum(upper[:, :count], most)),
            max_error_step=(where_finite(up), where_finite(down)),
            forecast=table,
            totals={name: total(column) for column, name in enumerate(self._totals)},
            hours=pd.Series(hours, snapshots),
            **{side: where_finite(limit) for side, limit in sides.items()},
        )
        return found if self._loads is None else found._with_loads(self._loads)

    def forecasts_for(self, actual: pd.DataFrame | pd.Series, seed: int = 0) -> Any:
        """Synthetic day-ahead forecasts for what really happened, in the form of `actual`.

        Their errors have the fit's bias and size at each level, its memory from one snapshot to
        the next, and its correlation between sources. They stay within the physical range.

        Parameters
        ----------
        actual
            MW by snapshot, at the history's resolution, and of any length. Columns that are not
            sources are returned as they are.
        seed
            The same seed gives the same forecasts.
        """
        if self._errors is None:
            raise ValueError("This fit was saved without its errors' memory. Fit it again.")
        table = self._named(actual, "actual")
        hours, usual = self._lengths(table.index, "actual")
        values = values_of(table, table.index, table.columns, "actual")
        least, most = self._range(table, values, None)
        rng, lengths = np.random.default_rng(seed), hours[None, :, None] / usual
        drawn = self._errors.forecasts(values[None], least, most, lengths, rng)[0]
        if isinstance(actual, pd.Series):
            return pd.Series(drawn[:, 0], actual.index, name=actual.name)
        whole = as_table(actual, "actual")
        whole[table.columns] = drawn
        return whole.set_axis(actual.columns, axis=1) if isinstance(actual, pd.DataFrame) else whole

    def _lengths(self, snapshots: pd.Index, what: str) -> tuple[Floats, float]:
        """The hours of each snapshot, and of a usual one."""
        if self._hours is None:
            usual = 1.0 if self._resolution is None else self._resolution / pd.Timedelta(hours=1)
        else:
            usual, rows = float(self._hours.mean()), self._hours.index.get_indexer(snapshots)
            if (rows >= 0).all():
                return self._hours.to_numpy()[rows], usual
            if self._resolution is None:
                raise ValueError(
                    f"{what} has the snapshot {snapshots[rows < 0][0]}, whose length is unknown. "
                    "Use snapshots of the network that typical_errors was given."
                )
        check_resolution(snapshots, self._resolution, what)
        return np.full(len(snapshots), usual), usual

    def _range(self, table: pd.DataFrame, values: Floats, capacity: Any) -> tuple[Floats, Floats]:
        """The least and the most MW. At night the sun gives at most its neighbours' values."""
        given = zip(by_source(capacity, table.columns, "capacity"), self._capacity, strict=True)
        capacities = [old if new is None else new for new, old in given]
        least, most = physical_range(self._minimum, capacities, table.index, table.columns)
        padded = np.pad(values, ((1, 1), (0, 0)))
        twilight = np.maximum(padded[:-2], padded[2:]).clip(least, most)
        return least, np.where(table.columns.isin(self._sun or ()) & (values <= 0), twilight, most)

    def _named(self, given: Any, what: str) -> pd.DataFrame:
        """A table's columns in the order of the history's."""
        single = len(self.sources) == 1
        if single and isinstance(given, pd.Series) and given.name is None:
            if self.sources[0] == UNNAMED:
                raise ValueError(
                    f"{what} has no name. Name it after its Generator or Load, as in "
                    f"{what}.rename('wind')."
                )
            given = given.rename(self.sources[0])
        table = as_table(given, what)
        if single and table.shape[1] == 1:
            return table
        if absent := [name for name in self.sources if name not in table.columns]:
            raise ValueError(
                f"{what} has no column {listing(absent)}; it has {listing(table.columns)}. "
                "Give one for each source of the history."
            )
        return table[list(self.sources)]


def fit_uncertainty(
    past_forecast: pd.DataFrame | pd.Series,
    past_actual: pd.DataFrame | pd.Series,
    coverage: float = 0.9,
    *,
    horizon: Any = "1D",
    capacity: Any = None,
    minimum: Any = None,
    totals: Mapping[str, Any] | bool | None = None,
    energy_limits: bool = False,
    curtailment: bool = False,
) -> FittedUncertainty:
    """Fit bounds and step limits that hold a share of whole days, for all sources at once.

    The bias and the spread of the error are curves in the forecast's level. One multiple of
    the spread is then calibrated on days that the curves have not seen (cross-conformal).
    The coverage holds on average, as far as future days resemble past ones.

    Parameters
    ----------
    past_forecast, past_actual
        MW by snapshot, with a column per source. One source may have any two names. A horizon
        with a NaN or a missing row is left out.
    coverage
        The share of horizons in which every bound and step limit is to hold throughout.
    horizon
        A duration, or a number of snapshots.
    capacity
        The Generators' capacities in MW: one number, a Series by snapshot whose values hold
        until the next, or a dict of those by source.
    minimum
        The least value, given like `capacity`. By default it is 0 for a source that was never
        negative, twice the lowest measurement for one that was only slightly so (within 3% of
        its peak), and absent otherwise. A curtailable Generator needs ``minimum=0``.
        Measurements beyond `minimum` or `capacity` count as lying on it.
    totals
        The sums to limit as well, by name: ``{"wind": ["north", "south"]}``, or with signs,
        ``{"net demand": {"load": 1, "wind": -1}}``. True adds up all sources, which must then
        be all Generators or all Loads, and False limits no sum. By default the sources known
        to be Generators are added up: those with a capacity, or named ``"Generator:..."``.
    energy_limits
        Also limit the energy by which each total, and each source that is in none, leaves the
        forecast. The weather can then be far off for some hours, but not all day.
    curtailment
        The Generators may be curtailed, so nothing is spent on limiting their surplus: they may
        rise at any pace up to their capacity, and their minimum is 0 by default. A source
        without a capacity counts as a Generator unless its name or its total shows a Load.
        With either option, the members of a total get only wide bounds, so that its own are tight.

    Raises
    ------
    ValueError
        If the history is too short for `coverage`. The message says how long it must be.
    """
    check_options(coverage, energy_limits=energy_limits, curtailment=curtailment)
    history = read_history(past_forecast, past_actual, horizon)
    rank = _rank(history, coverage)
    names, (days, slots, count) = history.names, history.actual.shape
    capacities = _entries(capacity, names, "capacity")
    groups = _groups(totals, names, capacities)
    signs = signs_of(groups, names)
    capped = np.array([entry is not None and np.isfinite(entry).all() for entry in capacities])
    loads = likely_loads(names, signs, history.actual[0])[0]
    curtailed = (~loads | (capped & ~names.str.startswith("Load:"))) & curtailment
    usual = (
        0.0 if own else _usual_minimum(history.actual[..., at]) for at, own in enumerate(curtailed)
    )
    given = zip(_entries(minimum, names, "minimum"), usual, strict=True)
    minima = [default if entry is None else entry for entry, default in given]
    least, most = physical_range(minima, capacities, history.snapshots, names)
    _check_capacity(history, most)
    least, most = (limit.reshape(days, slots, count) for limit in (least, most))
    data = (history.forecast, np.clip(history.actual, least, most), least, most)
    uses = uses_of(signs, curtailed, capped, energy_limits)

    # Neighbouring days share their weather, so a fold is a run of days.
    fold = np.arange(days) * _FOLDS // days
    scores = np.empty(days)
    for held in (fold == number for number in range(_FOLDS)):
        forecast, actual, least, most = (values[~held] for values in data)
        shape = Shape.fit(forecast, actual, least, most, signs, uses)
        scores[held] = shape.scores(*(values[held] for values in data))
    multiple = float(np.sort(scores)[rank - 1])
    return FittedUncertainty(
        sources=tuple(names),
        coverage=float(coverage),
        held_back_coverage=float((scores <= multiple).mean()),
        horizon=slots,
        days_used=days,
        days_left_out=history.left_out,
        _resolution=history.resolution,
        _minimum=minima,
        _capacity=capacities,
        _totals=tuple(groups),
        _shape=Shape.fit(*data, signs, uses),
        _multiple=multiple,
        _errors=ErrorModel.fit(*data),
    )


def check_options(coverage: Any, **switches: Any) -> None:
    if not isinstance(coverage, Real) or not 0 < float(coverage) < 1:
        raise ValueError(
            f"coverage must be a share above 0 and below 1, such as 0.9, not {coverage!r}."
        )
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}.")


def _rank(history: History, coverage: float) -> int:
    """Which of the n sorted scores a new one stays below: the ⌈(n + 1)·coverage⌉-th."""
    days, rounding = len(history.actual), 1e-9
    needed = max(math.ceil(coverage / (1 - coverage) - rounding), _FOLDS)
    if days < needed:
        gaps = f", besides {history.left_out} with gaps" if history.left_out else ""
        raise ValueError(
            f"The history is too short: a coverage of {coverage:g} needs at least {needed} whole "
            f"{history.unit}, and it has {days}{gaps}. Give a longer history, fill its gaps, or "
            "ask for a lower coverage."
        )
    return min(max(math.ceil((days + 1) * coverage - rounding), 1), days)


def _entries(given: Any, names: pd.Index, what: str) -> list[Any]:
    """As `by_source`, but the only source may go by any name."""
    if isinstance(given, pd.Series) and pd.api.types.is_string_dtype(given.index):
        given = given.to_dict()
    if isinstance(given, Mapping | pd.DataFrame) and len(names) == len(given.keys()) == 1:
        given = given[next(iter(given))]
    return by_source(given, names, what)


def _usual_minimum(actual: Floats) -> float | None:
    """Leave room for an idle farm's own consumption, so that calm days can lie inside."""
    lowest = min(float(actual.min()), 0.0)
    return 2 * lowest if lowest >= _SLIGHTLY_NEGATIVE * actual.max() else None


def _check_capacity(history: History, most: Floats) -> None:
    actual = history.actual.reshape(most.shape)
    if (wrong := (most > 0) & (actual > _FAR_ABOVE_CAPACITY * most)).any():
        raise ValueError(
            "past_actual is far above the capacity for "
            f"{first_cell(wrong, history.snapshots, history.names)} ({actual[wrong][0]:g} > "
            f"{most[wrong][0]:g} MW). Give both in MW, and mark a false reading with NaN."
        )


def _groups(totals: Any, names: pd.Index, capacities: list[Any]) -> dict[str, Any]:
    """The members of each total."""
    if isinstance(totals, Mapping):
        for name, members in totals.items():
            if isinstance(members, str) or not pd.api.types.is_list_like(members):
                raise TypeError(
                    f"The total {name!r} must be a list of sources or a dict of their signs, "
                    f"not {type(members).__name__}. Its limits are fitted."
                )
        return {str(k): v.to_dict() if isinstance(v, pd.Series) else v for k, v in totals.items()}
    if totals is None:
        members = [
            name
            for name, capacity in zip(names, capacities, strict=True)
            if name.startswith("Generator:")
            or (capacity is not None and np.isfinite(capacity).all() and name[:5] != "Load:")
        ]
    elif isinstance(totals, bool):
        members = list(names) if totals else []
    else:
        raise TypeError(
            "totals must be True, False or a dict such as {'wind': ['north', 'south']}, "
            f"not {type(totals).__name__}."
        )
    return {"total": members} if len(members) > 1 else {}
