"""Fit bounds and step limits to past forecast errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import counted, first_cell, listing
from pypsa_robust.uncertainty.fit_shape import Shape
from pypsa_robust.uncertainty.history import UNNAMED, History, check_resolution, read_history
from pypsa_robust.uncertainty.inputs import as_table, by_source, physical_range, values_of
from pypsa_robust.uncertainty.sets import UncertaintySet
from pypsa_robust.uncertainty.stated_bounds import Total, signs_of

_FOLDS = 5
#: A source is never materially negative if it stays above this share of its peak.
_SLIGHTLY_NEGATIVE = -0.03
#: Measurements this many times the capacity point to a wrong unit, not to a meter's error.
_FAR_ABOVE_CAPACITY = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class FittedUncertainty:
    """What `fit_uncertainty` learnt. Call `around` for the set of a new forecast.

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

    def __repr__(self) -> str:
        return (
            f"FittedUncertainty({listing(self.sources)}; coverage {self.coverage:g} of "
            f"{counted(self.horizon, 'snapshot')}; {counted(self.days_used, 'horizon')} used, "
            f"{self.days_left_out} left out)"
        )

    def around(self, forecast: pd.DataFrame | pd.Series, *, capacity: Any = None) -> UncertaintySet:
        """The set for a new forecast. It always holds that forecast less its bias.

        Parameters
        ----------
        forecast
            MW by snapshot, at the history's resolution. With one source, its name here names
            the set's source. If it is longer than the horizon, `coverage` holds for each
            horizon within it, not for the whole.
        capacity
            Replaces the fitted capacity of the sources that it covers.
        """
        table = self._named(forecast)
        snapshots, names = table.index, table.columns
        check_resolution(snapshots, self._resolution)
        values = values_of(table, snapshots, names, "forecast")
        given = zip(by_source(capacity, names, "capacity"), self._capacity, strict=True)
        capacities = [old if new is None else new for new, old in given]
        least, most = physical_range(self._minimum, capacities, snapshots, names)

        signs, count = self._shape.signs, len(names)
        centre = self._shape.centre(values[None], least, most)[0]
        below, above, fall, rise = self._multiple * self._shape.room(values[None])[:, 0]
        if self.horizon == 1:
            fall = rise = np.full_like(rise, np.inf)
        # The room is about the centre, and the set's error is against the forecast.
        drift = np.diff(centre - values, axis=0, prepend=(centre - values)[:1])
        middle, drift = (np.hstack([x, x @ signs]) for x in (centre, drift))
        lower, upper, up, down = middle - below, middle + above, rise + drift, fall - drift

        def own(limit: Floats) -> pd.DataFrame:
            return pd.DataFrame(limit[:, :count], snapshots, names)

        def total(column: int) -> Total:
            low, high, *steps = (
                pd.Series(limit[:, count + column], snapshots) for limit in (lower, upper, up, down)
            )
            members = {k: int(v) for k, v in zip(names, signs[:, column], strict=True) if v}
            return Total(members, low, high, max_error_step=tuple(steps))

        return UncertaintySet(
            own(np.maximum(lower[:, :count], least)),
            own(np.minimum(upper[:, :count], most)),
            max_error_step=(own(up), own(down)),
            forecast=table,
            totals={name: total(column) for column, name in enumerate(self._totals)},
        )

    def _named(self, forecast: Any) -> pd.DataFrame:
        """The forecast's columns in the order of the history's."""
        single = len(self.sources) == 1
        if single and isinstance(forecast, pd.Series) and forecast.name is None:
            if self.sources[0] == UNNAMED:
                raise ValueError(
                    "forecast has no name. Name it after its Generator or Load, as in "
                    "forecast.rename('wind')."
                )
            forecast = forecast.rename(self.sources[0])
        table = as_table(forecast, "forecast")
        if single and table.shape[1] == 1:
            return table
        if absent := [name for name in self.sources if name not in table.columns]:
            raise ValueError(
                f"forecast has no column {listing(absent)}; it has {listing(table.columns)}. "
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

    Raises
    ------
    ValueError
        If the history is too short for `coverage`. The message says how long it must be.
    """
    if not isinstance(coverage, Real) or not 0 < coverage < 1:
        raise ValueError(
            f"coverage must be a share above 0 and below 1, such as 0.9, not {coverage!r}."
        )
    history = read_history(past_forecast, past_actual, horizon)
    rank = _rank(history, coverage)
    names, (days, slots, count) = history.names, history.actual.shape
    capacities = _entries(capacity, names, "capacity")
    minima = [
        _usual_minimum(history.actual[..., source]) if entry is None else entry
        for source, entry in enumerate(_entries(minimum, names, "minimum"))
    ]
    least, most = physical_range(minima, capacities, history.snapshots, names)
    _check_capacity(history, most)
    least, most = (limit.reshape(days, slots, count) for limit in (least, most))
    data = (history.forecast, np.clip(history.actual, least, most), least, most)
    groups = _groups(totals, names, capacities)
    signs = signs_of(groups, names)

    # Neighbouring days share their weather, so a fold is a run of days.
    fold = np.arange(days) * _FOLDS // days
    scores = np.empty(days)
    for held in (fold == number for number in range(_FOLDS)):
        forecast, actual, least, most = (values[~held] for values in data)
        shape = Shape.fit(forecast, actual, least, most, signs)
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
        _shape=Shape.fit(*data, signs),
        _multiple=multiple,
    )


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
