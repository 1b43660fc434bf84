"""Finding and parsing the files of RTS-GMLC."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_robust.io.cells import fold, read_sheets
from pypsa_robust.io.numbers import is_missing, is_number, parse_numbers
from pypsa_robust.io.table import Table, find_table

DOWNLOAD = "https://github.com/GridMod/RTS-GMLC"

_SUBFOLDERS = {
    "DAY_AHEAD_hydro.csv": "timeseries_data_files/Hydro",
    "DAY_AHEAD_pv.csv": "timeseries_data_files/PV",
    "DAY_AHEAD_regional_Load.csv": "timeseries_data_files/Load",
    "DAY_AHEAD_rtpv.csv": "timeseries_data_files/RTPV",
    "DAY_AHEAD_wind.csv": "timeseries_data_files/WIND",
    "REAL_TIME_wind.csv": "timeseries_data_files/WIND",
}
_CLOCK = ("Year", "Month", "Day", "Period")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def read_assets(
    folder: str | PathLike[str],
    name: str,
    labels: tuple[str, ...],
    numbers: tuple[str, ...],
    optional: tuple[str, ...] = (),
) -> pd.DataFrame:
    """Read a table of assets, indexed by the first of ``labels``.

    Only the ``optional`` numbers may have empty cells. The file's name is in ``attrs["file"]``.
    """
    file = _locate(folder, name)
    return _assets(file, _version(file), labels, numbers, optional).copy()


def read_profiles(folder: str | PathLike[str], name: str) -> pd.DataFrame:
    """Read a file of series in MW, by the start of each period, with NaN for an empty cell."""
    file = _locate(folder, name)
    return _profiles(file, _version(file), 5 if name.startswith("REAL_TIME") else 60).copy()


def require(table: pd.DataFrame, column: str, holds: pd.Series, rule: str) -> None:
    """Refuse a table of assets unless ``holds`` is true of every row."""
    if not holds.all():
        at = int(np.argmin(holds.to_numpy()))
        value = table[column].iloc[at]
        shown = repr(value) if isinstance(value, str) else f"{value:g}".replace("nan", "missing")
        raise ValueError(
            f"{table.attrs['file']}: {column!r} of {table.index[at]!r} is {shown}, "
            f"but must be {rule}."
        )


def _locate(folder: str | PathLike[str], name: str) -> Path:
    root = Path(folder).expanduser().resolve()
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Download and unpack {DOWNLOAD}.")
    inner = _SUBFOLDERS.get(name, "SourceData")
    places = [root, root / "RTS_Data" / inner, root / inner]
    if root.name == "SourceData":
        places.append(root.parent / inner)
    # Some releases spell the folder Hydro as HYDRO.
    places += [place.with_name("HYDRO") for place in places if place.name == "Hydro"]
    for place in places:
        for file in (place / name, place / f"{name}.gz"):
            if file.is_file():
                return file
    raise FileNotFoundError(
        f"{root} has no {name}, either directly or in RTS_Data/{inner}. Download it from "
        f"{DOWNLOAD}."
    )


def _version(file: Path) -> tuple[int, int]:
    """Return what makes the caches notice that a file has changed."""
    status = file.stat()
    return status.st_mtime_ns, status.st_size


@contextmanager
def _file_in_errors(file: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        # The advice of read_series names options that this reader does not have.
        message = re.sub(
            r"(, and name it in| Set) (decimal|sheet)=.*| Correct it, or empty.*", "", str(error)
        )
        stop = "" if message.endswith((".", "?")) else "."
        raise ValueError(f"{file.name}: {message}{stop}") from None


def _read_table(file: Path, columns: Sequence[str]) -> Table:
    """Return the rows of data, without repeated headers, units, totals and closing notes."""
    table = find_table(read_sheets(file, columns), columns[0], None)
    positions = [table.position(column) for column in columns]
    header, width = list(map(fold, table.names)), len(table.names)
    rows = []
    for row in table.rows:
        if row.cells[0].isdigit() or any(map(is_number, row.cells)):
            if _TOTAL.fullmatch(row.cells[0]):
                continue
            if any(row.cells[width:]):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells, but the header on line "
                    f"{table.header.line} has {width}."
                )
            if not any(row.cells[max(positions) :]) and not all(row.cells[:3]):
                raise ValueError(f"line {row.line} is cut short.")
            rows.append(row)
        elif (names := list(map(fold, row.cells[:width]))) != header and fold(columns[0]) in names:
            raise ValueError(f"line {row.line} starts a second table with other columns.")
    if not rows:
        raise ValueError(f"there is no data below the header on line {table.header.line}.")
    return replace(table, rows=rows)


def _numbers(table: Table, column: str, *, gaps: bool) -> np.ndarray:
    # A year of five-minute values has few distinct ones, so each is parsed once.
    cells = table.cells(table.position(column))
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    lines = [table.rows[at].line for at in np.unique(codes, return_index=True)[1]]
    values = parse_numbers(
        list(distinct),
        lines,
        column,
        decimal=None,
        separator=table.separator,
        neighbours=(cell for row in table.rows for cell in row.cells),
    )
    if not gaps and np.isnan(values).any():
        raise ValueError(f"line {lines[np.isnan(values).argmax()]} has no value for {column!r}.")
    if (values < 0).any() and column not in ("lat", "lng"):
        at = int((values < 0).argmax())
        raise ValueError(f"line {lines[at]}: {distinct[at]!r} in column {column!r} is negative.")
    return values[codes]


def _labels(table: Table, column: str) -> list[str]:
    cells = table.cells(table.position(column))
    for cell, line in zip(cells, table.lines, strict=True):
        if is_missing(cell):
            raise ValueError(f"line {line} has no value for {column!r}.")
    return list(map(_label, cells))


def _label(cell: str) -> str:
    """Undo what a spreadsheet may do to a name, such as turning bus 101 into 101.0."""
    if re.fullmatch(r"\d+[.,]0+|\d([.,]\d+)?[eE]\+\d\d", cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return unicodedata.normalize("NFC", cell)


@lru_cache(maxsize=16)
def _assets(
    file: Path,
    version: tuple[int, int],
    labels: tuple[str, ...],
    numbers: tuple[str, ...],
    optional: tuple[str, ...],
) -> pd.DataFrame:
    with _file_in_errors(file):
        table = _read_table(file, (*labels, *numbers))
        frame = pd.DataFrame(
            {column: _labels(table, column) for column in labels}
            | {name: _numbers(table, name, gaps=name in optional) for name in numbers + optional}
        )
        if (again := frame[labels[0]].duplicated()).any():
            at = again.argmax()
            raise ValueError(
                f"line {table.lines[at]}: {labels[0]} {frame.iat[at, 0]!r} comes a second time."
            )
    frame = frame.set_index(labels[0]).rename_axis(None)
    frame.attrs["file"] = file.name
    return frame


@lru_cache(maxsize=12)
def _profiles(file: Path, version: tuple[int, int], minutes: int) -> pd.DataFrame:
    with _file_in_errors(file):
        table = _read_table(file, _CLOCK)
        times = _times(table, minutes)
        names = [name for name in table.names if name and fold(name) not in map(fold, _CLOCK)]
        if not names:
            raise ValueError(f"line {table.header.line} names no series after 'Period'.")
        series = {_label(name): _numbers(table, name, gaps=True) for name in names}
    frame = pd.DataFrame(series, times).sort_index()
    frame.attrs["file"] = file.name
    return frame


def _times(table: Table, minutes: int) -> pd.DatetimeIndex:
    clock = pd.DataFrame({name: _numbers(table, name, gaps=False) for name in _CLOCK})
    periods = 24 * 60 // minutes
    whole = (clock % 1 == 0).all(axis=1) & (clock < 10_000).all(axis=1)
    days = pd.to_datetime(clock[["Year", "Month", "Day"]].clip(upper=10_000), errors="coerce")
    valid = whole & days.notna() & (clock["Year"] > 1900) & clock["Period"].between(1, periods)
    if not valid.all():
        at = valid.argmin()
        found = ", ".join(f"{name} {value:g}" for name, value in clock.iloc[at].items())
        raise ValueError(
            f"line {table.lines[at]}: {found} is not a date with a period from 1 to {periods}."
        )
    times = pd.DatetimeIndex(days + pd.to_timedelta((clock["Period"] - 1) * minutes, unit="min"))
    if times.has_duplicates:
        at = times.duplicated().argmax()
        raise ValueError(f"line {table.lines[at]}: {times[at]} comes a second time.")
    return times
