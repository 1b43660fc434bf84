"""How many whole days the fitted sets hold, and how wide they are."""

import time

import numpy as np
import pandas as pd
from common import Setup
from records import Record

import pypsa_robust as pr

SLOTS = 96
_SOURCES = {
    "Wind": (["wind"], False),
    "Wind and load": (["wind", "load"], {"net demand": {"load": 1, "wind": -1}}),
}
CASES = [f"{own}; {days}" for own in _SOURCES for days in ("odd days", "even days", "last 90 days")]


def coverage(setup: Setup, case: str) -> Record:
    """Elia's 2022 wind and load at a coverage of 0.9, always on days that the fit has not seen."""
    sources, fitted_on = case.split("; ")
    names, totals = _SOURCES[sources]
    table = pd.read_csv(setup.data / "elia" / "2022.csv.gz", index_col=0, parse_dates=True)
    table = table.tz_localize(None).loc["2022-01-01":"2022-12-30"]
    day = np.arange(len(table)) // SLOTS
    forecast, actual = (
        pd.DataFrame({name: table[f"{name}_{column}"] for name in names})
        for column in ("forecast_mw", "mw")
    )

    def fit(rows: np.ndarray) -> pr.FittedUncertainty:
        capacity = {"wind": table.wind_capacity_mw}
        return pr.fit_uncertainty(
            forecast[rows], actual[rows], 0.9, capacity=capacity, totals=totals
        )

    if fitted_on == "last 90 days":
        models = {k: fit((k - 90 <= day) & (day < k)) for k in range(90, day[-1] + 1)}
    else:
        fitted = day % 2 == (fitted_on == "even days")
        models = dict.fromkeys(np.unique(day[~fitted]), fit(fitted))
    sets = [model.around(forecast[day == number]) for number, model in models.items()]
    start = time.process_time()
    fit(day >= 0)
    seconds = {"Fitting the year, CPU s": f"{time.process_time() - start:.2f}"}
    return _figures(sets, forecast, actual, table) | seconds


def _figures(
    sets: list[pr.UncertaintySet], forecast: pd.DataFrame, actual: pd.DataFrame, table: pd.DataFrame
) -> dict[str, object]:
    inside = np.mean([uncertainty.contains(actual) for uncertainty in sets])
    lower, upper = (pd.concat([getattr(s, side) for s in sets]) for side in ("lower", "upper"))
    forecast, actual = forecast.loc[lower.index], actual.loc[lower.index]
    record: dict[str, object] = {"Days tested": len(sets), "Wholly inside": f"{inside:.1%}"}
    for name in lower:
        held = actual[name].between(lower[name], upper[name]).to_numpy().reshape(-1, SLOTS)
        capacity = table.wind_capacity_mw[lower.index] if name == "wind" else np.inf
        days = held.all(axis=1).sum()
        even, best = _constant_widths(forecast[name], actual[name], capacity, days)
        widths = {"Width": (upper - lower)[name].mean(), "±x": even, "Two offsets": best}
        suffix = "" if name == "wind" else f", {name}"
        record |= {column + suffix: round(width) for column, width in widths.items()}
    return record


def _constant_widths(
    forecast: pd.Series, actual: pd.Series, capacity: pd.Series | float, days: int
) -> tuple[float, float]:
    """The mean widths of the narrowest constant bands that hold so many days, in hindsight.

    One is even about the forecast and one has an offset for each side. Both are clipped to zero
    and the capacity, as the fitted band is.
    """
    error = (actual - forecast).to_numpy().reshape(-1, SLOTS)
    below, above = -error.min(axis=1), error.max(axis=1)
    level, most = forecast.to_numpy(), np.asarray(capacity)

    def width(down: float, up: float) -> float:
        return (np.clip(level + up, 0, most) - np.clip(level - down, 0, most)).mean()

    even = np.sort(np.maximum(below, above))[days - 1]
    best = min(
        width(down, np.sort(above[below <= down])[days - 1]) for down in np.sort(below)[days - 1 :]
    )
    return width(even, even), best
