"""Reading time series from CSV files and workbooks, by the start of each interval in UTC."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from pypsa_robust.io.cells import Typed, read_sheets
from pypsa_robust.io.clock_changes import drop_filler
from pypsa_robust.io.headings import Side, words
from pypsa_robust.io.intervals import add_periods, as_ends, find_side
from pypsa_robust.io.numbers import blank_codes, parse_numbers
from pypsa_robust.io.segments import drop_copies, find_segments, sum_segments
from pypsa_robust.io.stamps import clock_readings, split_stamp
from pypsa_robust.io.table import Table, find_table, keep_data, listing, select_rows
from pypsa_robust.io.time_column import TimeColumn, find_time_column
from pypsa_robust.io.timezones import are_ranges, choose_zone, named_zone, stated_offsets, to_utc

_REPEAT_FLAGS = ("dstflag", "repeatedhourflag")


class _Options(NamedTuple):
    """The options of ``read_series`` that apply to a table, once checked."""

    zone: datetime.tzinfo | None
    stamp: Side | None
    dayfirst: bool | None
    decimal: str | None
    where: dict[str, list[str]]
    time: list[str]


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
    checked = _Options(zone, where=wanted, time=time, **{x: options.get(x) for x in choices})
    names = [*columns, *filter(None, time), *wanted, *(x for xs in wanted.values() for x in xs)]
    try:
        table = find_table(read_sheets(file, names), columns[0], options.get("sheet"), header)
        return _read_frame(table, columns, checked)
    except ValueError as error:
        raise ValueError(f"Cannot read {file.name}: {error}") from None


def _texts(labels: Any) -> list[str]:
    one = isinstance(labels, str) or not isinstance(labels, Iterable)
    return [str(labels)] if one else list(map(str, labels))


def _read_frame(table: Table, columns: Sequence[str], options: _Options) -> pd.DataFrame:
    """Return the named columns, with one row for each time, and what was assumed in ``attrs``."""
    positions = [table.position(column) for column in columns]
    chosen = [table.position(name) for name, labels in options.where.items() if len(labels) > 1]
    time = find_time_column(table, options.time, positions, chosen)
    table, rows, ranges, assumed = _timed_rows(table, time, positions[0], options)
    values = pd.DataFrame({name: _numbers(table, name, options.decimal) for name in columns})
    rows["filled"] = values.notna().any(axis=1)
    flags = [i for i, name in enumerate(table.names) if "".join(words(name)) in _REPEAT_FLAGS]
    if flags:
        rows["second"] = [cell.lower() in ("y", "true") for cell in table.cells(flags[0])]

    gives_both, zone = ranges or time.has_end, None
    if time.counters:
        rows = rows.assign(offset=rows["offset"] * float("nan"), segment="")
        zone = choose_zone(rows.assign(label=rows["label"].replace("Z", "")), time, options.zone)
        rows = add_periods(rows, table, time.counters, options.stamp, zone)
        table, values = table.only(rows.index), values.loc[rows.index].reset_index(drop=True)
        rows = rows.reset_index(drop=True)
    elif not gives_both and (options.stamp or find_side(rows, table, time)) == "end":
        rows = as_ends(rows, time.name)

    for_time = [*time.positions, *flags]
    labels, rows["segment"] = find_segments(table, rows, [*positions, *for_time], chosen)
    if zone := zone or choose_zone(rows, time, options.zone):
        rows = drop_filler(rows, table, positions, for_time, zone)
    rows = drop_copies(rows.assign(utc=to_utc(rows, zone)).dropna(subset="utc"), table)
    frame = pd.DataFrame(
        {name: sum_segments(rows, values[name], labels, check_totals=not chosen) for name in values}
    )

    if rows["offset"].isna().any() and zone is None:
        assumed.append("The times are taken as UTC, since the file names no zone.")
    elif zone and zone != options.zone:
        assumed.append(f"The times are taken as {zone}, from {time.heading!r} or its cells.")
    if minutes := rows["length"].max().total_seconds() / 60:
        assumed.append(f"{time.name!r} is taken to end intervals of {minutes:g} minutes.")
    elif not (gives_both or options.stamp):
        assumed.append("The times are taken to start their intervals.")
    if labels and not chosen:
        assumed.append(f"The rows for {listing(rows['segment'].unique(), 5)} are summed.")
    frame.attrs["assumptions"] = assumed
    return frame.set_axis(pd.DatetimeIndex(frame.index, name="snapshot").as_unit("us"))


def _numbers(table: Table, name: str, decimal: str | None) -> pd.Series:
    cells, around = table.cells(table.position(name)), (c for row in table.rows for c in row.cells)
    values = parse_numbers(
        cells, table.lines, name, decimal=decimal, separator=table.separator, neighbours=around
    )
    return pd.Series(blank_codes(values, table.lines, name))


def _timed_rows(
    table: Table, time: TimeColumn, value: int, options: _Options
) -> tuple[Table, pd.DataFrame, bool, list[str]]:
    """Return the selected data, each row's time, whether those are ranges, and any guess."""
    known = {text: stamp for text in set(time.texts.values()) if (stamp := split_stamp(text))}
    table = select_rows(keep_data(table, time.texts, known, value), options.where)
    texts = [time.texts[line] for line in table.lines]
    stamps = [known[text] for text in texts]
    rows = pd.DataFrame(
        {
            "line": table.lines,
            "text": [str(text) for text in texts],
            "typed": [isinstance(text, Typed) for text in texts],
            "length": pd.Timedelta(0),
            "offset": stated_offsets(stamps, time.heading),
            "label": [stamp.zone or stamp.end_zone for stamp in stamps],
            "second": ["b" in stamp.clock.lower() for stamp in stamps],
        }
    )
    # The market time unit is ENTSO-E's term, and it writes the day first.
    usual = time.heading.upper().startswith("MTU")
    rows["clock"], guesses = clock_readings(rows, stamps, options.dayfirst, usual)
    return table, rows, are_ranges(stamps), guesses
