"""Belgian load and wind, as published by Elia, cut to the days of a case."""

import datetime
from functools import lru_cache
from os import PathLike
from pathlib import Path

import pandas as pd

COLUMNS = (
    "load_mw",
    "wind_mw",
    "wind_forecast_mw",
    "wind_p10_mw",
    "wind_p90_mw",
    "wind_capacity_mw",
)


def elia_profiles(
    path: str | PathLike[str], day: str | datetime.date | None, quarter_hours: int
) -> pd.DataFrame:
    """Return quarter-hourly profiles in MW from 00:00 UTC on ``day``.

    One more quarter hour than asked for follows where the file has it, to interpolate towards.
    """
    file = Path(path).expanduser().resolve()
    status = file.stat()
    table = _read(file, status.st_mtime_ns, status.st_size)
    times = pd.date_range(pd.Timestamp(day), periods=quarter_hours + 1, freq="15min")
    profiles = table.reindex(times)
    if profiles.iloc[:-1].isna().any(axis=None):
        raise ValueError(f"{file.name} lacks values on {day}.")
    return profiles.dropna()


@lru_cache(maxsize=4)
def _read(file: Path, modified: int, size: int) -> pd.DataFrame:
    """Parse the file. ``modified`` and ``size`` only make the cache notice a new version."""
    table = pd.read_csv(file, index_col=0)
    table.index = pd.to_datetime(table.index, utc=True).tz_localize(None)
    return table[list(COLUMNS)]
