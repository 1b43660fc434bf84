"""Reading time series from CSV files and workbooks."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from pypsa_robust.io.cells import read_sheets
from pypsa_robust.io.frame import ReadOptions, read_frame
from pypsa_robust.io.table import find_table
from pypsa_robust.io.timezones import named_zone


def read_series(
    path: str | PathLike[str],
    column: str,
    *,
    timezone: str | datetime.tzinfo | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    where: Mapping[str, object] | None = None,
    time: str | Sequence[str] | None = None,
    sheet: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    header: int | None = None,
) -> pd.Series:
    """Read one column of a CSV file or workbook as a time series in UTC.

    The separator, encoding, header row and column of times are found from the content. Where
    the file could mean two things, the error names the line and the option that settles it.

    Parameters
    ----------
    path : path
        A CSV file, which may be compressed with gzip, bzip2 or xz, or an Excel or OpenDocument
        workbook. The limit is 500 MB unpacked, 5 million rows and 50 million cells.
    column : str
        Name of the column, in any letter case.
    timezone : str or datetime.tzinfo, optional
        Zone of the times that carry no offset, such as ``"Europe/Brussels"``.
        By default it is the zone that the file names. If it names none, the times are taken as
        UTC, unless they show a clock change.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is 1 February. Needed only if no date in the file settles it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if every number is like ``1,234``.
    where : mapping, optional
        The rows to keep: a label or a list of labels by column, as in
        ``{"Region": ["Flanders", "Wallonia"]}``. The segments that remain are summed.
    time : str or list of str, optional
        The column of times, or those that make them up, from the largest unit down, as in
        ``["Year", "Month", "Day", "Hour"]``. Needed only if they are not found, or are in doubt.
    sheet : str, optional
        Name of the worksheet. Needed only if several have the column.
    stamp : {"start", "end"}, optional
        Whether each time starts or ends its interval. By default it is what the header says, as
        "Hour Ending" does, and otherwise the start.
    header : int, optional
        The line of the header, counted from 1. Needed only if several tables have the column.

    Returns
    -------
    pandas.Series
        Floats in the file's unit, by the start of each interval, ascending, in UTC without a
        zone, as PyPSA wants its snapshots. Missing values are NaN; no gap is filled.
        ``attrs["assumptions"]`` lists in sentences what was assumed, such as the zone.

    Raises
    ------
    ValueError
        If the file is ambiguous, malformed or too large, or the column is absent or has no values.
    FileNotFoundError
        If there is no such file.
    """
    forms = {"timezone": timezone, "dayfirst": dayfirst, "decimal": decimal, "stamp": stamp}
    places = {"where": where, "time": time, "sheet": sheet, "header": header}
    series = read_columns(path, [column], **forms, **places)[column]
    if series.isna().all():
        raise ValueError(
            f"Cannot read {Path(path).name}: column {column!r} has no values, or at no time a "
            "value for every segment. If it has segments, choose some in where=."
        )
    return series


def read_columns(path: str | PathLike[str], columns: Sequence[str], **options: Any) -> pd.DataFrame:
    """Read several columns in one pass over the file, with the options of :func:`read_series`."""
    if not all(isinstance(column, str) and column.strip() for column in columns):
        raise ValueError(f"column must be the name of one column, not {columns[0]!r}.")
    choices = {"stamp": ("start", "end"), "dayfirst": (True, False), "decimal": (".", ",")}
    for name, (one, other) in choices.items():
        if options.get(name) not in (None, one, other):
            raise ValueError(f"{name} must be {one!r} or {other!r}, not {options[name]!r}.")
    zone, where, time, header = map(options.get, ("timezone", "where", "time", "header"))
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must be like {{'Region': 'Flanders'}}, not {where!r}.")
    if header is not None and not (pd.api.types.is_integer(header) and header > 0):
        raise ValueError(f"header must be the number of a line, counted from 1, not {header!r}.")
    wanted = {name: _texts(labels) for name, labels in (where or {}).items()}
    if empty := [name for name, labels in wanted.items() if not labels]:
        raise ValueError(f"where= lists no label for {empty[0]!r}.")
    zone = named_zone(zone) if isinstance(zone, str) else zone
    time, file = [] if time is None else _texts(time), Path(path).expanduser()
    checked = ReadOptions(zone, where=wanted, time=time, **{x: options.get(x) for x in choices})
    names = [*columns, *filter(None, time), *wanted, *(x for xs in wanted.values() for x in xs)]
    try:
        table = find_table(read_sheets(file, names), columns[0], options.get("sheet"), header)
        return read_frame(table, columns, checked)
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None


def _texts(labels: Any) -> list[str]:
    one = isinstance(labels, str) or not isinstance(labels, Iterable)
    return [str(labels)] if one else list(map(str, labels))
