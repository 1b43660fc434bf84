"""Whether times start or end their intervals, and how long the intervals are."""

import re

import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io.headings import Side, names_whole_hours, side_named, words
from pypsa_robust.io.table import Table
from pypsa_robust.io.time_column import TimeColumn

ASK_SIDE = "Set stamp='end' if each time ends its interval, or stamp='start' if it starts it."

_HOUR = pd.Timedelta(hours=1)
_AEMO_TIMES = {"settlementdate", "intervaldatetime"}
_AEMO_LABELS = {"regionid", "duid", "periodtype", "totaldemand", "rrp"}
# A figure or a month after the phrase makes it the span of the report.
_ENDING = re.compile(
    r"(?:\b(?:hour|interval|period)s?[-_ ]end(?:ing)?"
    r"|\bend of (?:the |each |its |their )?(?:\S+ )?(?:hour|interval|period)s?)\b"
    r"(?![\s:,]*(?:on |at )?(?:\d|[a-z]{3,9}\.? \d))",
    re.IGNORECASE,
)
_OF_THE_TIMES = re.compile(r"\b(times|(time ?)?stamps?|all hours)\b", re.IGNORECASE)


def is_aemo(table: Table, column: TimeColumn) -> bool:
    """Tell AEMO's files, whose times end their intervals and are in market time."""
    names = {"".join(words(name)) for name in table.names}
    return "".join(words(column.name)) in _AEMO_TIMES and bool(names & _AEMO_LABELS)


def find_side(rows: pd.DataFrame, table: Table, column: TimeColumn) -> Side:
    """Return the side of their intervals that the file gives its times, by default the start."""
    place = f"line {table.header.line}: {column.name!r}"
    side = side_named(column.name)
    if (rows["clock"] == rows["clock"].dt.normalize()).all() and not names_whole_hours(column.name):
        if side == "end":
            raise ValueError(f"{place} has dates, which are read as 00:00. {ASK_SIDE}")
        return "start"
    if side:
        return side
    if is_aemo(table, column):
        return "end"
    if "".join(words(column.name)) in _AEMO_TIMES:
        raise ValueError(f"{place} ends the interval in some operators' files. {ASK_SIDE}")
    for line, cells in table.titles:
        if found := _ENDING.search(title := " ".join(cells)):
            if _OF_THE_TIMES.search(title) and side_named(title) == "end":
                return "end"
            raise ValueError(f"line {line} says {found[0]!r}, perhaps of the times. {ASK_SIDE}")
    _warn_of_ends(rows, table, place)
    return "start"


def as_ends(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give rows whose times are ends the ``length`` of their intervals."""
    clock = rows["clock"]
    for tick in (pd.Timedelta(seconds=1), pd.Timedelta(minutes=1)):
        # Some publishers end the first hour at 00:59 or 00:59:59.
        if ((clock + tick).dt.floor("5min") == clock + tick).all():
            clock = clock + tick
    rows = rows.assign(clock=clock)
    if names_whole_hours(name) and (clock.dt.floor("h") == clock).all():
        return rows.assign(length=_HOUR)
    return rows.assign(length=_spacing(rows))


def _spacing(rows: pd.DataFrame) -> pd.Timedelta:
    """Return the one step between the times. Gaps are allowed, but a change of step is not."""
    times = (rows["clock"] - rows["offset"].fillna(pd.Timedelta(0))).drop_duplicates()
    steps = times.sort_values().diff().dropna()
    if steps.empty:
        raise ValueError(
            f"line {rows['line'].iloc[0]}: {rows['text'].iloc[0]!r} ends an interval, and one "
            "time alone does not show how long that is. Add the next row, or give its start."
        )
    step = steps.mode().min()
    run = (steps != steps.shift()).cumsum()
    lasting = run.groupby(run).transform("size") + run.isin([1, run.iloc[-1]]) >= 3
    odd = (steps % step != pd.Timedelta(0)) | ((steps != step) & lasting)
    if odd.any():
        row = rows.loc[odd.idxmax()]
        found, usual = (f"{span.total_seconds() / 60:g}" for span in (steps[row.name], step))
        raise ValueError(
            f"line {row['line']}: {row['text']!r} comes {found} minutes after the time before, "
            f"while most come after {usual}, so the start of its interval is not known. Split the "
            "file where the length changes, or add empty rows for the intervals that are absent."
        )
    return step


def _warn_of_ends(rows: pd.DataFrame, table: Table, place: str) -> None:
    """Warn where times under a plain name, which are read as starts, look like ends."""
    midnights = rows.loc[rows["clock"] == rows["clock"].dt.normalize(), "text"]
    sign = ""
    if len(midnights) and midnights.str.contains(r"[ T]24[:.h]00").all():
        sign = "has 24:00 and never 00:00"
    for position, name in enumerate(table.names):
        if words(name) == ["settlement", "period"]:
            number = pd.to_numeric(pd.Series(table.cells(position)), errors="coerce")
            if (rows["clock"].dt.minute == number % 2 * 30).all():
                sign = f"has the times at which those in {name!r} end"
    if sign:
        warn(f"{place} {sign}, but is read as starts. {ASK_SIDE}")
