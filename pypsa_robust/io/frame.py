"""From a table of text to numbers by the start of each interval in UTC."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pypsa_robust.io.cells import Typed
from pypsa_robust.io.clock_changes import drop_filler
from pypsa_robust.io.dates import clock_readings
from pypsa_robust.io.headings import Side, words
from pypsa_robust.io.intervals import as_ends, find_side
from pypsa_robust.io.numbers import blank_codes, parse_numbers
from pypsa_robust.io.periods import add_periods
from pypsa_robust.io.segments import drop_copies, find_segments, sum_segments
from pypsa_robust.io.stamps import split_stamp
from pypsa_robust.io.table import Table, keep_data, listing, select_rows
from pypsa_robust.io.time_column import TimeColumn, find_time_column
from pypsa_robust.io.timezones import are_ranges, choose_zone, stated_offsets, to_utc

_REPEAT_FLAGS = ("dstflag", "repeatedhourflag")


class ReadOptions(NamedTuple):
    """The options of ``read_series`` that apply to a table, once checked."""

    zone: datetime.tzinfo | None
    stamp: Side | None
    dayfirst: bool | None
    decimal: str | None
    where: dict[str, list[str]]
    time: list[str]


def read_frame(table: Table, columns: Sequence[str], options: ReadOptions) -> pd.DataFrame:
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
    table: Table, time: TimeColumn, value: int, options: ReadOptions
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
