"""Finding and parsing the files of RTS-GMLC."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.cases.case import parsed
from pypsa_robust.io.cells import fold, read_sheets
from pypsa_robust.io.numbers import is_missing, is_number, parse_numbers
from pypsa_robust.io.table import Table, find_table

DOWNLOAD = "https://github.com/GridMod/RTS-GMLC"

Folder = str | PathLike[str]
#: Where a file of series lies, by the last word of its name.
_SUBFOLDERS = {"hydro": "Hydro", "pv": "PV", "Load": "Load", "rtpv": "RTPV", "wind": "WIND"}
_CLOCK = ("Year", "Month", "Day", "Period")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def read_assets(folder: Folder, name: str, *columns: tuple[str, ...]) -> pd.DataFrame:
    """Read the `columns` of labels, of numbers, and of any numbers that may have empty cells.

    The first label is the index. The file's name is in ``attrs["file"]``.
    """
    return _read(_assets, _locate(folder, name, "SourceData"), *columns)


def read_profiles(folder: Folder, name: str) -> pd.DataFrame:
    """Read a file of series in MW, by the start of each period, with NaN for an empty cell."""
    inner = "timeseries_data_files/" + _SUBFOLDERS[Path(name).stem.rpartition("_")[2]]
    return _read(_profiles, _locate(folder, name, inner), 5 if "REAL_TIME" in name else 60)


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


def _locate(folder: Folder, name: str, inner: str) -> Path:
    root = Path(folder).expanduser().resolve()
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Download and unpack {DOWNLOAD}.")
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


def _read(parse: Callable[..., pd.DataFrame], file: Path, *arguments: Any) -> pd.DataFrame:
    try:
        table = parsed(parse, file, *arguments)
    except ValueError as error:
        # The advice of read_series names options that this reader does not have.
        advice = r"(, and name it in| Set) (decimal|sheet)=.*| Correct it, or empty.*"
        message = re.sub(advice, "", str(error))
        stop = "" if message.endswith((".", "?")) else "."
        raise ValueError(f"{file.name}: {message}{stop}") from None
    table.attrs["file"] = file.name
    return table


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


def _assets(
    file: Path, labels: tuple[str, ...], numbers: tuple[str, ...], optional: tuple[str, ...] = ()
) -> pd.DataFrame:
    table = _read_table(file, (*labels, *numbers))
    columns: dict[str, Any] = {name: _labels(table, name) for name in labels}
    columns |= {name: _numbers(table, name, gaps=name in optional) for name in numbers + optional}
    if (names := pd.Index(columns.pop(labels[0]))).has_duplicates:
        at = names.duplicated().argmax()
        raise ValueError(f"line {table.lines[at]}: {labels[0]} {names[at]!r} comes a second time.")
    return pd.DataFrame(columns, names)


def _profiles(file: Path, minutes: int) -> pd.DataFrame:
    table = _read_table(file, _CLOCK)
    times = _times(table, minutes)
    if not (names := [x for x in table.names if x and fold(x) not in map(fold, _CLOCK)]):
        raise ValueError(f"line {table.header.line} names no series after 'Period'.")
    series = {_label(name): _numbers(table, name, gaps=True) for name in names}
    return pd.DataFrame(series, times).sort_index()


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
