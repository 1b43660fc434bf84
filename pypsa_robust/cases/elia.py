"""Belgian load and wind, as published by Elia, cut to the days of a case."""

import datetime
import re
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_robust.io.series import read_columns

COLUMNS = (
    "load_mw",
    "wind_mw",
    "wind_forecast_mw",
    "wind_p10_mw",
    "wind_p90_mw",
    "wind_capacity_mw",
)
_BOUNDS = ["wind_p10_mw", "wind_p90_mw"]
_WITHOUT_BOUNDS = "For wind without P10 and P90, use ieee30_network and fit_uncertainty."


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
        status = file.stat()
        name, table = file.name, _from_file(file, status.st_mtime_ns, status.st_size)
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


@lru_cache(maxsize=4)
def _from_file(file: Path, modified: int, size: int) -> pd.DataFrame:
    """Parse the file. ``modified`` and ``size`` only make the cache notice a new version."""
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
