"""Belgian load and wind for a case: as Elia publishes them, or made up with the same columns."""

import datetime
import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_robust.cases.case import parsed
from pypsa_robust.io.series import read_columns

_BOUNDS = ["wind_p10_mw", "wind_p90_mw"]
COLUMNS = ("load_mw", "wind_mw", "wind_forecast_mw", *_BOUNDS, "wind_capacity_mw")
_WITHOUT_BOUNDS = "For wind without P10 and P90, use ieee30_network and fit_uncertainty."
START = pd.Timestamp("2030-01-01")

_CAPACITY = 2600.0
_SLOTS_PER_DAY = 96


def elia_profiles(
    data: str | PathLike[str] | pd.DataFrame, day: str | datetime.date | None, quarter_hours: int
) -> pd.DataFrame:
    """Return quarter-hourly profiles in MW from 00:00 UTC on ``day``.

    One more quarter hour than asked for follows where the data has it, to interpolate towards.
    """
    if isinstance(data, pd.DataFrame):
        name, table = "data", _from_frame(data)
    else:
        file = Path(data).expanduser().resolve()
        name, table = file.name, parsed(_from_file, file)
    if day is None:
        raise ValueError(
            f"Set day= (--day on the command line) to choose a day of {name}. {_list_days(table)}"
        )

    times = pd.date_range(_midnight(day), periods=quarter_hours + 1, freq="15min")
    profiles = table.reindex(times)
    needed = profiles.iloc[:-1]
    if problem := _what_is_missing(needed):
        raise ValueError(f"{name} {problem} {_list_days(table)}")
    for wrong, cause in (
        (needed["wind_p10_mw"] > needed["wind_p90_mw"], "wind_p10_mw above wind_p90_mw"),
        (needed["wind_capacity_mw"] <= 0, "no positive wind_capacity_mw"),
    ):
        if wrong.any():
            raise ValueError(f"{name} has {cause} at {wrong.idxmax()} UTC.")
    return profiles.dropna()


def _from_file(file: Path) -> pd.DataFrame:
    try:
        return read_columns(file, COLUMNS)
    except ValueError as error:
        if any(f"no column {column!r}" in str(error) for column in _BOUNDS):
            advice = _WITHOUT_BOUNDS
        elif re.search(r"\w=|no column", str(error)):
            advice = (
                f"Give the columns {', '.join(COLUMNS)}, with decimal points and one row for each "
                "start, written like '2018-01-06T00:15Z'. In Python, you can instead read each "
                "column with read_series and pass a DataFrame."
            )
        else:
            raise
        # Neither ieee30 nor the demo command has the options that read_series advises.
        sentences = re.split(r"(?<=[.?]) (?=[A-Z])", str(error))
        kept = [sentences[0], *(text for text in sentences[1:] if not re.search(r"\w=", text))]
        raise ValueError(" ".join([*kept, advice])) from None


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if absent := [column for column in COLUMNS if column not in frame]:
        raise ValueError(f"data lacks the columns {', '.join(absent)}.")
    if not isinstance(frame.index, pd.DatetimeIndex) or not frame.index.is_unique:
        raise ValueError("data must be indexed by distinct times, as read_series gives them.")
    if frame.index.tz is not None:
        frame = frame.tz_convert(None)
    return frame[list(COLUMNS)].astype(float).replace([np.inf, -np.inf], np.nan).sort_index()


def _midnight(day: str | datetime.date) -> pd.Timestamp:
    try:
        start = pd.Timestamp(datetime.datetime.fromisoformat(str(day)))
    except ValueError:
        raise ValueError(f"day must be a date like '2018-01-06', not {day!r}.") from None
    if start != start.normalize() or start.utcoffset():
        raise ValueError(f"A case starts at 00:00 UTC, so day must be a date, not {day!r}.")
    return start.tz_localize(None)


def _what_is_missing(needed: pd.DataFrame) -> str | None:
    missing = needed.isna()
    gaps = missing.any(axis=1)
    if not gaps.any():
        return None
    first = gaps.idxmax()
    that_day = missing.loc[first.normalize() : first.normalize() + pd.Timedelta(hours=23.75)]
    if that_day.all(axis=None):
        return f"has no data for {first:%Y-%m-%d}."
    if that_day[_BOUNDS].all(axis=None):
        return f"has no wind P10 and P90 for {first:%Y-%m-%d}. {_WITHOUT_BOUNDS}"
    return (
        f"lacks {', '.join(missing.columns[missing.any()])} in {gaps.sum()} of the {len(gaps)} "
        f"quarter hours needed, first at {first:%Y-%m-%d %H:%M} UTC."
    )


def _list_days(table: pd.DataFrame) -> str:
    """Name the days on which every quarter hour has every column."""
    times = table.dropna().index
    counts = times[times == times.floor("15min")].normalize().value_counts().sort_index()
    days = counts.index[counts == 96].to_series()
    if days.empty:
        span = f" Its times run from {table.index[0]} to {table.index[-1]}." if len(table) else ""
        return f"It has no complete day of 96 quarter hours in UTC.{span}"
    runs = days.groupby((days.diff() != pd.Timedelta(days=1)).cumsum()).agg(["first", "last"])
    spans = [
        f"{first:%Y-%m-%d}" + (f" to {last:%Y-%m-%d}" if last > first else "")
        for first, last in runs.itertuples(index=False)
    ]
    return f"Complete days: {', '.join(spans[:6])}{' and more' if len(spans) > 6 else ''}."


def synthetic_profiles(quarter_hours: int, seed: int) -> pd.DataFrame:
    """Draw quarter-hourly profiles in MW, in the manner of a Belgian January day.

    Every day has the same shape, with fresh noise. A longer draw starts with the shorter one
    of the same seed, so that horizons can be compared.
    """
    load_rng, forecast_rng, error_rng = np.random.default_rng(seed).spawn(3)
    hour = np.arange(quarter_hours) % _SLOTS_PER_DAY / 4

    load = 9600 - 700 * _bump(hour, 3.5, 2.2) + 1600 * _bump(hour, 11, 2.8)
    load += 1400 * _bump(hour, 17.25, 1.7) + 300 * _bump(hour, 22, 0.8)
    load += 60 * _noise(load_rng, quarter_hours, memory=0.6)

    # The wind drops towards noon and returns in the evening.
    windiness = (1 + np.cos(2 * np.pi * (hour - 22) / 24)) / 2
    forecast = 80 + 1050 * windiness**1.6
    forecast *= 1 + 0.04 * _noise(forecast_rng, quarter_hours, memory=0.97)
    half_width = 410 * np.tanh(forecast / 480)
    position = 0.9 * np.tanh(_noise(error_rng, quarter_hours, memory=0.96))

    wind = forecast + position * half_width, forecast, forecast - half_width, forecast + half_width
    times = pd.date_range(START, periods=quarter_hours, freq="15min")
    return pd.DataFrame(dict(zip(COLUMNS, (load, *wind, _CAPACITY), strict=True)), times)


def _bump(hour: np.ndarray, centre: float, width: float) -> np.ndarray:
    """Return a bell of height 1 that wraps around midnight."""
    distance = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def _noise(rng: np.random.Generator, size: int, memory: float) -> np.ndarray:
    """Return autoregressive noise that stays within ±1.5, so that no seed gives a wild day."""
    shocks = rng.uniform(-1, 1, size) * np.sqrt(1 - memory**2)
    noise = np.empty(size)
    level = 0.0
    for slot, shock in enumerate(shocks):
        level = noise[slot] = min(max(memory * level + shock, -1.5), 1.5)
    return noise
