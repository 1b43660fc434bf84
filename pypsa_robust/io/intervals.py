"""Whether times start or end their intervals, and how long the intervals are."""

import re

import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io import headings
from pypsa_robust.io.headings import Side, names_whole_hours, side_named, words
from pypsa_robust.io.stamps import clock_of
from pypsa_robust.io.table import Table, first_row
from pypsa_robust.io.time_column import TimeColumn

ASK_SIDE = "Set stamp='end' if each time ends its interval, or stamp='start' if it starts it."

_HOUR = pd.Timedelta(hours=1)
# A figure or a month after the phrase makes it the span of the report.
_ENDING = re.compile(
    r"(?:\b(?:hour|interval|period)s?[-_ ]end(?:ing)?"
    r"|\bend of (?:the |each |its |their )?(?:\S+ )?(?:hour|interval|period)s?)\b"
    r"(?![\s:,]*(?:on |at )?(?:\d|[a-z]{3,9}\.? \d))",
    re.IGNORECASE,
)
_OF_THE_TIMES = re.compile(r"\b(times|(time ?)?stamps?|all hours)\b", re.IGNORECASE)


def find_side(rows: pd.DataFrame, table: Table, column: TimeColumn) -> Side:
    """Return the side of their intervals that the file gives its times, by default the start."""
    place = f"line {table.header.line}: {column.name!r}"
    side = side_named(column.name)
    if (rows["clock"] == rows["clock"].dt.normalize()).all() and not names_whole_hours(column.name):
        if side == "end":
            raise ValueError(f"{place} has dates, which are read as 00:00. {ASK_SIDE}")
        return "start"
    if side or headings.is_aemo(column.name, table.names):
        return side or "end"
    if "".join(words(column.name)) in headings.AEMO_TIMES:
        raise ValueError(f"{place} ends the interval in some operators' files. {ASK_SIDE}")
    if ends := [table.names[i] for i in column.others if side_named(table.names[i]) == "end"]:
        raise ValueError(f"{place} may be {ends[0]!r} on another clock. {ASK_SIDE}")
    for line, cells in table.titles:
        if found := _ENDING.search(title := " ".join(cells)):
            if _OF_THE_TIMES.search(title) and side_named(title) == "end":
                return "end"
            raise ValueError(f"line {line} says {found[0]!r}, perhaps of the times. {ASK_SIDE}")
    side, doubt = _side_shown(rows, table, column)
    if doubt:
        warn(f"{place} {doubt}, but is read as starts. {ASK_SIDE}")
    return side


def as_ends(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give rows whose times are ends the ``length`` of their intervals."""
    clock = _closing_midnights(rows["clock"])
    for tick in (pd.Timedelta(seconds=1), pd.Timedelta(minutes=1)):
        # Some publishers end the first hour at 00:59 or 00:59:59.
        if ((clock + tick).dt.floor("5min") == clock + tick).all():
            clock = clock + tick
    rows = rows.assign(clock=clock)
    if names_whole_hours(name) and (clock.dt.floor("h") == clock).all():
        return rows.assign(length=_HOUR)
    return rows.assign(length=_spacing(rows))


def _closing_midnights(clock: pd.Series) -> pd.Series:
    """Take 00:00 for 24:00 where the order of the rows shows that it closes its date."""
    moved = clock.mask(clock == clock.dt.normalize(), clock + 24 * _HOUR)
    before, after = (x.drop_duplicates().diff().dropna().dt.days < 0 for x in (clock, moved))
    return moved if after.nunique() == 1 < before.nunique() else clock


def _spacing(rows: pd.DataFrame) -> pd.Timedelta:
    """Return the one step between the times. Gaps are allowed, but a change of step is not."""
    times = (rows["clock"] - rows["offset"].fillna(pd.Timedelta(0))).drop_duplicates()
    steps = times.sort_values().diff().dropna()
    if steps.empty:
        raise ValueError(
            f"{first_row(rows)} ends an interval, and one time alone does not show how long that "
            "is. Add the next row, or give its start."
        )
    step = steps.mode().min()
    run = (steps != steps.shift()).cumsum()
    lasting = run.groupby(run).transform("size") + run.isin([1, run.iloc[-1]]) >= 3
    odd = (steps % step != pd.Timedelta(0)) | ((steps != step) & lasting)
    if odd.any():
        found, usual = (f"{span.total_seconds() / 60:g}" for span in (steps[odd].iloc[0], step))
        raise ValueError(
            f"{first_row(rows.loc[[odd.idxmax()]])} comes {found} minutes after the time before, "
            f"while most come after {usual}, so the start of its interval is not known. Split the "
            "file where the length changes, or add empty rows for the intervals that are absent."
        )
    return step


def _side_shown(rows: pd.DataFrame, table: Table, column: TimeColumn) -> tuple[Side, str]:
    """Return the side that numbered hours show beside the times, or else any sign of ends."""
    seconds = (rows["clock"] - rows["clock"].dt.normalize()).dt.seconds
    late = rows.loc[seconds == 0, "text"].str.contains(r"[ T]24[:.h]00")
    closes = not _closing_midnights(rows["clock"]).equals(rows["clock"])
    doubt = "closes its days with 24:00 or 00:00" if closes or (len(late) and late.all()) else ""
    for position, name in enumerate(table.names):
        if not (kind := headings.counter_named(name)):
            continue
        number = pd.to_numeric(pd.Series(table.cells(position)), errors="coerce")
        from_one = number.min() == 1 and number.max() in (24, 25)
        if headings.names_half_hours(name) and (seconds % 3600 == number % 2 * 1800).all():
            doubt = f"has the times at which those in {name!r} end"
        elif kind == "hour" and (from_one or side_named(name) == "end"):
            # The hours may be those of another column of times, on another clock.
            first = number.index[number == (hour := number.min())]
            others = (map(clock_of, table.only(first).cells(i)) for i in column.others)
            for clocks in (seconds[first], *others):
                lags = {(hour - x / 3600) % 24 for x in clocks if x is not None and x % 3600 == 0}
                if lags in ({0}, {1}):
                    return "start" if 1 in lags else "end", ""
            doubt = f"lies beside {name!r}, which counts the hours by their ends"
    return "start", doubt
