"""Sets from a forecast's own quantiles, from a percentage around it, or from other sets."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.uncertainty.inputs import (
    as_table,
    by_source,
    over_snapshots,
    physical_range,
    values_of,
)
from pypsa_robust.uncertainty.sets import UncertaintySet
from pypsa_robust.uncertainty.stated_bounds import Limits, Total


def set_from_quantiles(
    quantiles: Mapping[float, pd.DataFrame | pd.Series],
    between: tuple[float, float] | None = None,
    *,
    capacity: Any = None,
    minimum: Any = None,
    max_step: Any = None,
    max_error_step: Any = None,
    forecast: pd.DataFrame | pd.Series | None = None,
    totals: Mapping[str, Total] | None = None,
    max_energy_below: Any = None,
    max_energy_above: Any = None,
    hours: Any = None,
) -> UncertaintySet:
    """The set between two quantiles of a forecast.

    Quantiles hold for each snapshot alone: far fewer than 80% of whole days lie between the
    10% and the 90% quantile. `fit_uncertainty` calibrates on whole days.

    Parameters
    ----------
    quantiles
        Tables in MW by probability, such as ``{0.1: low, 0.9: high}``, with the same columns.
    between
        The two probabilities to use. By default, the lowest and the highest.
    capacity, minimum
        MW to clip the bounds to: one number, a Series by snapshot, or a dict of those by source.
    max_step, max_error_step, totals, max_energy_below, max_energy_above, hours
        As for `UncertaintySet`.
    forecast
        As for `UncertaintySet`. By default, the 0.5 quantile if there is one.
    """
    if not isinstance(quantiles, Mapping):
        raise TypeError(
            "quantiles must be a dict such as {0.1: low, 0.9: high}, "
            f"not {type(quantiles).__name__}."
        )
    if odd := [key for key in quantiles if not (isinstance(key, Real) and 0 <= key <= 1)]:
        raise ValueError(
            f"quantiles has the key {listing(odd)}. Give probabilities, such as 0.1 for P10."
        )
    if len(quantiles) < 2:
        raise ValueError(f"quantiles needs a lower and an upper table; it has {len(quantiles)}.")
    tables = {round(float(key), 9): table for key, table in quantiles.items()}
    if between is None:
        between = min(tables), max(tables)
    pair = [round(float(key), 9) for key in np.ravel(between)]
    if len(pair) != 2 or not set(pair) <= set(tables) or pair[0] >= pair[1]:
        raise ValueError(
            f"between must be two of the probabilities {sorted(tables)}, the lower first, "
            f"not {between!r}."
        )
    low, high = (f"The {key:g} quantile" for key in pair)
    first, second = as_table(tables[pair[0]], low), as_table(tables[pair[1]], high)
    snapshots, names = first.index, first.columns
    values_of(first, second.index, second.columns, low)
    lower = values_of(first, snapshots, names, low)
    upper = values_of(second, snapshots, names, high)
    if (wrong := lower > upper + MEMBERSHIP).any():
        raise ValueError(
            f"The quantiles cross: the {pair[0]:g} quantile is above the {pair[1]:g} quantile for "
            f"{first_cell(wrong, snapshots, names)} ({lower[wrong][0]:g} > {upper[wrong][0]:g} "
            "MW). Check their keys, or sort the values of each snapshot."
        )
    ends = by_source(minimum, names, "minimum"), by_source(capacity, names, "capacity")
    least, most = physical_range(*ends, snapshots, names)
    if forecast is None and 0.5 in tables:
        median = values_of(tables[0.5], snapshots, names, "The 0.5 quantile")
        forecast = pd.DataFrame(median, snapshots, names)
    return UncertaintySet(
        pd.DataFrame(np.clip(lower, least, most), snapshots, names),
        pd.DataFrame(np.clip(upper, least, most), snapshots, names),
        max_step,
        max_error_step,
        forecast=forecast,
        totals=totals,
        max_energy_below=max_energy_below,
        max_energy_above=max_energy_above,
        hours=hours,
    )


def set_from_percent(
    forecast: pd.DataFrame | pd.Series,
    percent: float | Mapping[str, float],
    *,
    capacity: Any = None,
    of: str = "forecast",
    max_step: Any = None,
    max_error_step: Any = None,
    totals: Mapping[str, Total] | None = None,
    max_energy_below: Any = None,
    max_energy_above: Any = None,
    hours: Any = None,
) -> UncertaintySet:
    """The set within ± `percent` of a forecast.

    A source whose forecast is never negative stays at or above zero.

    Parameters
    ----------
    forecast
        MW by snapshot, with a column per Generator or Load.
    percent
        20 for ±20%: one number, a Series by snapshot, or a dict of those for every source.
    capacity
        MW to clip the upper bound to, given like `percent`. It may leave sources out.
    of
        What the percentage is of: ``"forecast"`` or ``"capacity"``.
    max_step, max_error_step, totals, max_energy_below, max_energy_above, hours
        As for `UncertaintySet`, in MW and MWh.
    """
    if of not in ("forecast", "capacity"):
        raise ValueError(f"of must be 'forecast' or 'capacity', not {of!r}.")
    table = as_table(forecast, "forecast")
    snapshots, names = table.index, table.columns
    if names.empty:
        raise ValueError("forecast has no columns. Name at least one Generator or Load.")
    values = values_of(table, snapshots, names, "forecast")
    share = over_snapshots(by_source(percent, names, "percent"), snapshots, np.nan, "percent") / 100
    if (wrong := ~np.isfinite(share) | (share < 0)).any():
        raise ValueError(
            f"percent is missing, negative or infinite for {first_cell(wrong, snapshots, names)}. "
            "Give 20 for ±20%, or 0 for a source that is certain."
        )
    minimum = [0.0 if lowest >= 0 else None for lowest in values.min(axis=0)]
    least, most = physical_range(minimum, by_source(capacity, names, "capacity"), snapshots, names)
    if (wrong := values > most + MEMBERSHIP).any():
        raise ValueError(
            f"forecast is above the capacity for {first_cell(wrong, snapshots, names)} "
            f"({values[wrong][0]:g} > {most[wrong][0]:g} MW). Give both in MW, or clip it."
        )
    if of == "capacity" and (absent := np.isinf(most).any(axis=0)).any():
        raise ValueError(f"of='capacity' needs a capacity for {listing(names[absent])}.")
    room = share * np.abs(most if of == "capacity" else values)
    return UncertaintySet(
        pd.DataFrame(np.clip(values - room, least, most), snapshots, names),
        pd.DataFrame(np.clip(values + room, least, most), snapshots, names),
        max_step,
        max_error_step,
        forecast=table,
        totals=totals,
        max_energy_below=max_energy_below,
        max_energy_above=max_energy_above,
        hours=hours,
    )


def joined_bounds(parts: Sequence[UncertaintySet]) -> UncertaintySet:
    """The bounds of sets that follow each other, and of their totals if all have the same."""
    whole = UncertaintySet(pd.concat(x.lower for x in parts), pd.concat(x.upper for x in parts))
    if not all(np.array_equal(x._signs, parts[0]._signs) for x in parts):
        return whole
    lower, upper = (np.vstack([getattr(x._sums, end) for x in parts]) for end in ("lower", "upper"))
    free = np.full((2, *lower.shape), np.inf)
    whole = whole._with(whole._own, Limits(parts[0]._sums.names, lower, upper, free, free))
    whole._signs = parts[0]._signs
    return whole
