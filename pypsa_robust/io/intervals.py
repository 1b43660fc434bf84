"""The interval that a row stands for, from its start, its end or its number within the day."""

import datetime
import re

import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io import headings
from pypsa_robust.io.headings import Side, names_whole_hours, side_named, words
from pypsa_robust.io.stamps import COUNT, clock_of, first_row, refuse
from pypsa_robust.io.table import Table
from pypsa_robust.io.time_column import TimeColumn

_ASK_SIDE = "Set stamp='end' if each time ends its interval, or stamp='start' if it starts it."

_MINUTE, _HOUR, _DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_ASK_ZONE = "Name the zone, such as timezone='Europe/London', or set timezone='UTC'."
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
            raise ValueError(f"{place} has dates, which are read as 00:00. {_ASK_SIDE}")
        return "start"
    if side or headings.is_aemo(column.name, table.names):
        return side or "end"
    if "".join(words(column.name)) in headings.AEMO_TIMES:
        raise ValueError(f"{place} ends the interval in some operators' files. {_ASK_SIDE}")
    if ends := [table.names[i] for i in column.others if side_named(table.names[i]) == "end"]:
        raise ValueError(f"{place} may be {ends[0]!r} on another clock. {_ASK_SIDE}")
    for line, cells in table.titles:
        if found := _ENDING.search(title := " ".join(cells)):
            if _OF_THE_TIMES.search(title) and side_named(title) == "end":
                return "end"
            raise ValueError(f"line {line} says {found[0]!r}, perhaps of the times. {_ASK_SIDE}")
    side, doubt = _side_shown(rows, table, column)
    if doubt:
        warn(f"{place} {doubt}, but is read as starts. {_ASK_SIDE}")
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
    moved = clock.mask(clock == clock.dt.normalize(), clock + _DAY)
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


def add_periods(
    rows: pd.DataFrame,
    table: Table,
    counters: dict[str, int],
    stamp: Side | None,
    zone: datetime.tzinfo | None,
) -> pd.DataFrame:
    """Move the ``clock`` of each row from its date to its hour or period."""
    for position in counters.values():
        cells = pd.Series(table.cells(position))
        text = rows["text"] + f", {table.names[position]} " + cells
        rows = rows.assign(text=text, label="", second=rows["second"] | cells.str.match(r"\d+[bB]"))
    numbers = {kind: _numbers(rows, table.cells(i)) for kind, i in counters.items()}
    hour, period, minute = map(numbers.get, ("hour", "period", "minute"))
    name = table.names[counters["period" if hour is None else "hour"]]
    if hour is None:
        return _by_period(rows, period, name, zone)

    length, within = _HOUR, 0 * hour * _MINUTE
    if minute is not None:
        wrong = (minute > 59) | (60 * hour + minute > 24 * 60)
        refuse(rows, wrong, "is not a time of day. Number the hours and minutes from 0.")
        rows = rows.assign(clock=rows["clock"] + hour * _HOUR + minute * _MINUTE)
        return as_ends(rows, "") if (stamp or side_named(name)) == "end" else rows
    if period is not None and period.nunique() > 1:
        if period.max() > 12:  # The periods count through the day, so the hour adds nothing.
            return _by_period(rows, period, table.names[counters["period"]], zone)
        odd = (period < 1) | (period.max() not in (2, 4, 12))
        refuse(rows, odd, "is not one of 2, 4 or 12 parts of an hour. Number them from 1.")
        length = _HOUR / period.max()
        within = (period - 1) * length
    if (stamp or _side(rows, hour, name)) == "start":
        refuse(rows, hour > 24, "is not a time of day. Set stamp='end' if hours count from 1.")
        return rows.assign(clock=rows["clock"] + hour * _HOUR + within)
    return _hours_ending(rows, hour, within + length, length, name, zone)


def _hours_ending(
    rows: pd.DataFrame,
    hour: pd.Series,
    within: pd.Series,
    length: pd.Timedelta,
    name: str,
    zone: datetime.tzinfo | None,
) -> pd.DataFrame:
    """Read hours as clock times, except on a day that they count from 1 to 23 or 25."""
    dates = rows["clock"]
    # An hour 25 in the midst of the night is the repeated one.
    before = hour.where(hour != 25).groupby(dates).ffill()
    hour = hour.mask((hour == 25) & (before < 5), before)
    if side_named(name) or "opr" in headings.plain_name(name):
        problem = "may be the repeated hour or the last. Give it the number of the one it repeats."
        refuse(rows, hour == 25, problem)
    ends = (hour - 1) * _HOUR + within
    last, count = (hour.groupby(dates).transform(how) for how in ("max", "nunique"))
    counted = last > 24
    if zone is not None:
        counted |= (last == 23) & (count == 23) & (_day_length(dates, zone) < _DAY)
    by_clock = rows.assign(clock=dates + ends, length=length)[~counted]
    if not counted.any():
        return by_clock
    return pd.concat([by_clock, _counted(rows[counted], ends[counted], length, zone)]).sort_index()


def _counted(
    rows: pd.DataFrame, ends: pd.Series, length: pd.Timedelta, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """Place intervals by the time that has passed since midnight, whatever the clocks show."""
    if zone is None:
        raise ValueError(f"{first_row(rows)} counts from local midnight. {_ASK_ZONE}")
    dates, day = rows["clock"], _day_length(rows["clock"], zone)
    beyond = ends > day
    refuse(rows, beyond & rows["filled"], f"is after the end of that day in {zone}. {_ASK_ZONE}")
    short = (day > _DAY) & (ends.groupby(dates).transform("max") == _DAY) & (dates < dates.max())
    problem = f"ends a day that has 25 hours in {zone}. Add rows for the last hour, or check "
    refuse(rows, short & (ends == _DAY), f"{problem}timezone=.")
    offset = dates - _midnight(dates, zone)
    return rows.assign(clock=dates + ends, offset=offset, length=length)[~beyond]


def _midnight(dates: pd.Series, zone: datetime.tzinfo) -> pd.Series:
    local = dates.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return local.dt.tz_convert(None)


def _day_length(dates: pd.Series, zone: datetime.tzinfo) -> pd.Series:
    return _midnight(dates + _DAY, zone) - _midnight(dates, zone)


def _by_period(
    rows: pd.DataFrame, period: pd.Series, name: str, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """Place periods that count through the day. How many a day has tells their length."""
    refuse(rows, period < 1, "comes before the first period. Number the periods from 1.")
    lasts = period.groupby(rows["clock"]).max()
    usual = lasts.mode().max()
    hourly = (lasts == 24).sum() > 1 and lasts.max() <= 25
    counts = [n for last in (usual, lasts.max()) for n in (1, 2, 4, 12) if last / n in (23, 24, 25)]
    if headings.names_half_hours(name) and usual < 92 and not hourly:
        counts = [2]
    problem = "is the highest period, which does not show how long one is. Give a whole day."
    refuse(rows, (period == period.max()) & (not counts), problem)
    return _counted(rows, period * (_HOUR / counts[0]), _HOUR / counts[0], zone)


def _side(rows: pd.DataFrame, hour: pd.Series, name: str) -> Side:
    if side := side_named(name):
        return side
    # A day that counts from 1 ends at 24, or at 23 if it is short.
    from_zero, from_one = hour.min() == 0, hour.max() >= 24
    if from_zero == from_one:
        raise ValueError(f"{first_row(rows)} may be the hour that starts or ends then. {_ASK_SIDE}")
    return "start" if from_zero else "end"


def _numbers(rows: pd.DataFrame, cells: list[str]) -> pd.Series:
    known = {cell: int(found[1]) for cell in set(cells) if (found := COUNT.fullmatch(cell))}
    numbers = pd.Series(cells).map(known)
    refuse(rows, numbers.isna(), "lacks a whole number. Correct it, or remove the line.")
    return numbers.astype(int)
