"""How many whole days the fitted sets hold, and how wide they are."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pypsa_robust as pr

SLOTS = 96
CASES = {
    "wind": (["wind"], False),
    "wind and load": (["wind", "load"], {"net demand": {"load": 1, "wind": -1}}),
}


def coverage(data: Path) -> Iterator[str]:
    """Elia's 2022 wind and load at a coverage of 0.9, always on days that the fit has not seen."""
    table = pd.read_csv(data / "elia" / "2022.csv.gz", index_col=0, parse_dates=True)
    table = table.tz_localize(None).loc["2022-01-01":"2022-12-30"]
    day = np.arange(len(table)) // SLOTS
    for case, (names, totals) in CASES.items():
        forecast, actual = (
            pd.DataFrame({name: table[f"{name}_{column}"] for name in names})
            for column in ("forecast_mw", "mw")
        )
        options = {"capacity": {"wind": table.wind_capacity_mw}, "totals": totals}
        for parity, fitted in (("odd", day % 2 == 0), ("even", day % 2 == 1)):
            model = pr.fit_uncertainty(forecast[fitted], actual[fitted], 0.9, **options)
            sets = [model.around(forecast[day == number]) for number in np.unique(day[~fitted])]
            yield f"{case}, fitted on {parity} days: {_figures(sets, forecast, actual, table)}"

        sets = []
        for number in range(90, day[-1] + 1):
            past = (number - 90 <= day) & (day < number)
            model = pr.fit_uncertainty(forecast[past], actual[past], 0.9, **options)
            sets.append(model.around(forecast[day == number]))
        yield f"{case}, fitted on the preceding 90 days: {_figures(sets, forecast, actual, table)}"

        start = time.process_time()
        pr.fit_uncertainty(forecast, actual, 0.9, **options)
        yield f"{case}: fitting the year takes {time.process_time() - start:.2f} s of CPU time"


def _figures(
    sets: list[pr.UncertaintySet], forecast: pd.DataFrame, actual: pd.DataFrame, table: pd.DataFrame
) -> str:
    inside = np.mean([uncertainty.contains(actual) for uncertainty in sets])
    lower, upper = (pd.concat([getattr(s, side) for s in sets]) for side in ("lower", "upper"))
    forecast, actual = forecast.loc[lower.index], actual.loc[lower.index]
    parts = [f"{inside:.1%} of {len(sets)} days inside"]
    for name in lower:
        held = actual[name].between(lower[name], upper[name]).to_numpy().reshape(-1, SLOTS)
        capacity = table.wind_capacity_mw[lower.index] if name == "wind" else np.inf
        days = held.all(axis=1).sum()
        even, best = _constant_widths(forecast[name], actual[name], capacity, days)
        parts.append(
            f"{name} {(upper - lower)[name].mean():.0f} MW wide against {even:.0f} for ±x and "
            f"{best:.0f} for the best two offsets"
        )
    return "; ".join(parts)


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
