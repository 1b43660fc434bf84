"""From a table of text to numbers by the start of each interval in UTC."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pypsa_robust.io.dates import clock_readings
from pypsa_robust.io.filler import drop_filler
from pypsa_robust.io.headings import Side, words
from pypsa_robust.io.intervals import as_ends, find_side, is_aemo
from pypsa_robust.io.numbers import blank_codes, parse_numbers
from pypsa_robust.io.periods import add_periods
from pypsa_robust.io.segments import drop_copies, find_labels, segment_names, sum_segments
from pypsa_robust.io.stamps import split_stamp
from pypsa_robust.io.table import Table, keep_data, select_rows
from pypsa_robust.io.time_column import TimeColumn, find_time_column
from pypsa_robust.io.timezones import are_ranges, find_zone, stated_offsets, to_utc

_REPEAT_FLAGS = ("dstflag", "repeatedhourflag")


class ReadOptions(NamedTuple):
    """The options of ``read_series`` that apply to a table, once checked."""

    zone: datetime.tzinfo | None
    stamp: Side | None
    dayfirst: bool | None
    decimal: str | None
    where: dict[str, list[str]]
    time: str | None


def read_frame(table: Table, columns: Sequence[str], options: ReadOptions) -> pd.DataFrame:
    """Return the named columns, with one row for each time."""
    positions = [table.position(column) for column in columns]
    chosen = [table.position(name) for name, labels in options.where.items() if len(labels) > 1]
    time_column = find_time_column(table, options.time, positions, chosen)
    table, rows, ranges = _timed_rows(table, time_column, positions[0], options)
    gives_both = ranges or time_column.has_end
    values = pd.DataFrame({name: _numbers(table, name, options.decimal) for name in columns})
    rows["filled"] = values.notna().any(axis=1)
    flags = [i for i, name in enumerate(table.names) if "".join(words(name)) in _REPEAT_FLAGS]
    rows["second"] = bool(flags) and [c.lower() in ("y", "true") for c in table.cells(flags[0])]

    zone = datetime.UTC if time_column.utc_beside_local else options.zone
    if time_column.counters.positions:
        zone = zone or find_zone(rows.assign(segment=""), time_column.heading)
        rows = add_periods(rows, table, time_column.counters, options.stamp, zone)
        table, values = table.only(rows.index), values.loc[rows.index].reset_index(drop=True)
        rows = rows.reset_index(drop=True)
    elif not gives_both and (options.stamp or find_side(rows, table, time_column)) == "end":
        rows = as_ends(rows, time_column.name)

    for_time = [*time_column.positions, *time_column.counters.positions, *flags]
    times = rows["clock"] - rows["offset"].fillna(pd.Timedelta(0))
    labels = find_labels(table, times, [*positions, *for_time], chosen)
    rows["segment"] = segment_names(table, labels)
    if zone := zone or find_zone(rows, time_column.heading):
        rows = drop_filler(rows, table, positions, for_time, zone)
    elif is_aemo(table, time_column) and rows["offset"].isna().all():
        raise ValueError(
            f"line {table.header.line}: {time_column.name!r} seems to be in AEMO's market time, "
            "which has no summer time in any region. If so, set timezone='Australia/Brisbane'."
        )
    rows = drop_copies(rows.assign(utc=to_utc(rows, zone)).dropna(subset="utc"), table)

    label_names = [table.names[position] for position in labels]
    frame = pd.DataFrame(
        {
            column: sum_segments(rows, values[column], label_names, check_totals=not chosen)
            for column in columns
        }
    )
    return frame.set_axis(pd.DatetimeIndex(frame.index, name="snapshot").as_unit("us"))


def _numbers(table: Table, column: str, decimal: str | None) -> pd.Series:
    values = parse_numbers(
        table.cells(table.position(column)),
        table.lines,
        column,
        decimal=decimal,
        separator=table.separator,
        neighbours=(cell for row in table.rows for cell in row.cells),
    )
    return pd.Series(blank_codes(values, table.lines, column))


def _timed_rows(
    table: Table, time_column: TimeColumn, value: int, options: ReadOptions
) -> tuple[Table, pd.DataFrame, bool]:
    """Return the selected rows of data, what each says about its time, and if those are ranges."""
    texts = time_column.texts(table)
    known = {text: split_stamp(text) for text in set(texts)}
    table = keep_data(table, texts, [known[text] is not None for text in texts], value)
    if not table.rows:
        raise ValueError(f"no row below the header on line {table.header.line} has a whole time.")
    table = select_rows(table, options.where)
    texts = time_column.texts(table)
    stamps = [stamp for text in texts if (stamp := known[text])]
    dayfirst = options.dayfirst
    if dayfirst is None and time_column.heading.upper().startswith("MTU"):
        dayfirst = True  # The market time unit is ENTSO-E's term, and it writes the day first.
    rows = pd.DataFrame(
        {
            "line": table.lines,
            "text": [str(text) for text in texts],
            "clock": clock_readings(stamps, texts, table.lines, dayfirst),
            "length": pd.Timedelta(0),
            "offset": stated_offsets(stamps, time_column.heading),
            "label": [stamp.zone or stamp.end_zone for stamp in stamps],
        }
    )
    return table, rows, are_ranges(stamps)
