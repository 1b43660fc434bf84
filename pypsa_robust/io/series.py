"""Reading time series from CSV files and workbooks."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from pypsa_robust.io.cells import read_sheets
from pypsa_robust.io.dates import clock_readings
from pypsa_robust.io.numbers import parse_numbers
from pypsa_robust.io.segments import drop_copies, find_labels, segment_names, sum_segments
from pypsa_robust.io.stamps import split_stamp
from pypsa_robust.io.table import Table, find_table, keep_data, select_rows
from pypsa_robust.io.time_column import TimeColumn, find_time_column
from pypsa_robust.io.zones import named_zone, stated_offsets, to_utc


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
) -> pd.Series:
    """Read one column of a CSV file or workbook as a time series in UTC.

    The separator, encoding, header row and column of times are found from the content. Where
    the file could mean two things, the error names the line and the option that settles it.

    Parameters
    ----------
    path : path
        A CSV file, which may be gzipped, or an Excel or OpenDocument workbook.
    column : str
        Name of the column, in any letter case.
    timezone : str or datetime.tzinfo, optional
        Zone of the times that carry no offset, such as ``"Europe/Brussels"`` or ``"+01:00"``.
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

    Returns
    -------
    pandas.Series
        Floats in the file's unit, by ascending time in UTC without a zone, as PyPSA wants its
        snapshots. A range is stamped at its start. Missing values are NaN; no gap is filled.

    Raises
    ------
    ValueError
        If the file is ambiguous or malformed, or the column is absent or has no values.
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
) -> pd.DataFrame:
    """Read several columns in one pass over the file, each as :func:`read_series` does."""
    if not all(isinstance(column, str) and column.strip() for column in columns):
        raise ValueError(f"column must be the name of one column, not {columns[0]!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")
    zone = named_zone(timezone) if isinstance(timezone, str) else timezone
    wanted = _labels_by_column(where)
    file = Path(path).expanduser()
    names = [*columns, *filter(None, [time]), *wanted, *(x for xs in wanted.values() for x in xs)]
    try:
        table = find_table(read_sheets(file, names), columns[0], sheet)
        return _read_table(table, columns, zone, dayfirst, decimal, wanted, time)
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


def _read_table(
    table: Table,
    columns: Sequence[str],
    zone: datetime.tzinfo | None,
    dayfirst: bool | None,
    decimal: str | None,
    where: dict[str, list[str]],
    time: str | None,
) -> pd.DataFrame:
    positions = [table.position(column) for column in columns]
    time_column = find_time_column(table, time, positions)
    table, rows = _timed_rows(table, time_column, positions[0], dayfirst, where)

    chosen = [table.position(name) for name, labels in where.items() if len(labels) > 1]
    times = rows["clock"] - rows["offset"].fillna(pd.Timedelta(0))
    labels = find_labels(table, times, [*positions, *time_column.positions], chosen)
    values = pd.DataFrame(
        {
            column: parse_numbers(
                table.cells(position),
                table.lines,
                column,
                decimal=decimal,
                separator=table.separator,
                neighbours=(cell for row in table.rows for cell in row.cells),
            )
            for column, position in zip(columns, positions, strict=True)
        }
    )
    rows["segment"] = segment_names(table, labels)
    rows["filled"] = values.notna().any(axis=1)
    rows["utc"] = to_utc(rows, time_column.heading, zone)
    rows = drop_copies(rows.dropna(subset="utc"), table)

    label_names = [table.names[position] for position in labels]
    frame = pd.DataFrame(
        {
            column: sum_segments(rows, values[column], label_names, check_totals=not chosen)
            for column in columns
        }
    )
    return frame.set_axis(pd.DatetimeIndex(frame.index, name="snapshot").as_unit("us"))


def _timed_rows(
    table: Table,
    time_column: TimeColumn,
    value: int,
    dayfirst: bool | None,
    where: dict[str, list[str]],
) -> tuple[Table, pd.DataFrame]:
    """Return the selected rows of data, and what each says about its time."""
    texts = time_column.texts(table)
    known = {text: split_stamp(text) for text in set(texts)}
    table = keep_data(table, texts, [known[text] is not None for text in texts], value)
    if not table.rows:
        raise ValueError(f"no row below the header on line {table.header.line} has a whole time.")
    table = select_rows(table, where)
    texts = time_column.texts(table)
    stamps = [stamp for text in texts if (stamp := known[text])]
    if dayfirst is None and time_column.heading.upper().startswith("MTU"):
        dayfirst = True  # The market time unit is ENTSO-E's term, and it writes the day first.
    return table, pd.DataFrame(
        {
            "line": table.lines,
            "text": [str(text) for text in texts],
            "clock": clock_readings(stamps, texts, table.lines, dayfirst),
            "offset": stated_offsets(stamps, time_column.heading),
            "label": [stamp.zone or stamp.end_zone for stamp in stamps],
        }
    )
