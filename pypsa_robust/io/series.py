"""Reading time series from CSV files and workbooks."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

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
    time: str | None = None,
    sheet: str | None = None,
    stamp: Literal["start", "end"] | None = None,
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
    time : str, optional
        Name of the column of times. Needed only if there are several.
    sheet : str, optional
        Name of the worksheet. Needed only if several have the column.
    stamp : {"start", "end"}, optional
        Whether each time starts or ends its interval. By default it is what the header says, as
        "Hour Ending" does, and otherwise the start.

    Returns
    -------
    pandas.Series
        Floats in the file's unit, by the start of each interval, ascending, in UTC without a
        zone, as PyPSA wants its snapshots. Missing values are NaN; no gap is filled.

    Raises
    ------
    ValueError
        If the file is ambiguous, malformed or too large, or the column is absent or has no values.
    FileNotFoundError
        If there is no such file.
    """
    series = read_columns(
        path,
        [column],
        timezone=timezone,
        dayfirst=dayfirst,
        decimal=decimal,
        where=where,
        time=time,
        sheet=sheet,
        stamp=stamp,
    )[column]
    if series.isna().all():
        raise ValueError(
            f"Cannot read {Path(path).name}: column {column!r} has no values, or at no time a "
            "value for every segment. If it has segments, choose some in where=."
        )
    return series


def read_columns(
    path: str | PathLike[str],
    columns: Sequence[str],
    *,
    timezone: str | datetime.tzinfo | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    where: Mapping[str, object] | None = None,
    time: str | None = None,
    sheet: str | None = None,
    stamp: Literal["start", "end"] | None = None,
) -> pd.DataFrame:
    """Read several columns in one pass over the file, each as :func:`read_series` does."""
    if not all(isinstance(column, str) and column.strip() for column in columns):
        raise ValueError(f"column must be the name of one column, not {columns[0]!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")
    if stamp not in (None, "start", "end"):
        raise ValueError(f"stamp must be 'start' or 'end', not {stamp!r}.")
    zone = named_zone(timezone) if isinstance(timezone, str) else timezone
    wanted = _labels_by_column(where)
    file = Path(path).expanduser()
    names = [*columns, *filter(None, [time]), *wanted, *(x for xs in wanted.values() for x in xs)]
    try:
        table = find_table(read_sheets(file, names), columns[0], sheet)
        return read_frame(table, columns, ReadOptions(zone, stamp, dayfirst, decimal, wanted, time))
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None


def _labels_by_column(where: Mapping[str, object] | None) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must be like {{'Region': 'Flanders'}}, not {where!r}.")
    wanted = {}
    for name, labels in (where or {}).items():
        if isinstance(labels, Iterable) and not isinstance(labels, str):
            wanted[name] = [str(label) for label in labels]
        else:
            wanted[name] = [str(labels)]
        if not wanted[name]:
            raise ValueError(f"where= lists no label for {name!r}.")
    return wanted
