"""From a date and the number of an hour or a settlement period to a time."""

import datetime

import numpy as np
import pandas as pd

from pypsa_robust.io.counters import HALF_HOURS, NUMBER, Counters, plain_name
from pypsa_robust.io.headings import Side, side_named
from pypsa_robust.io.intervals import ASK_SIDE, as_ends
from pypsa_robust.io.table import Table

_MINUTE, _HOUR, _DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_ASK_ZONE = "Name the zone, such as timezone='Europe/London', or set timezone='UTC'."


def add_periods(
    rows: pd.DataFrame,
    table: Table,
    counters: Counters,
    stamp: Side | None,
    zone: datetime.tzinfo | None,
) -> pd.DataFrame:
    """Move the ``clock`` of each row from its date to its hour or period."""
    texts = rows["text"]
    for position in counters.positions:
        texts = texts + f", {table.names[position]} " + pd.Series(table.cells(position))
    rows = rows.assign(text=texts, offset=rows["offset"] * np.nan, label="")
    hour, period, minute = (None if i is None else _numbers(rows, table, i) for i in counters)
    name = table.names[counters.positions[0]]
    if hour is None:
        length = _period_length(rows, period, name)
        return _counted(rows, period * length, length, zone)

    length, within = _HOUR, 0 * hour * _MINUTE
    if minute is not None:
        wrong = (minute > 59) | (60 * hour + minute > 24 * 60)
        _refuse(rows, wrong, "is not a time of day. Number the hours and minutes from 0.")
        rows = rows.assign(clock=rows["clock"] + hour * _HOUR + minute * _MINUTE)
        return as_ends(rows, "") if (stamp or side_named(name)) == "end" else rows
    if period is not None and period.nunique() > 1:
        if period.max() > 12:  # The periods count through the day, so the hour adds nothing.
            return add_periods(rows, table, Counters(period=counters.period), stamp, zone)
        odd = (period < 1) | (period.max() not in (2, 4, 12))
        _refuse(rows, odd, "is not one of 2, 4 or 12 parts of an hour. Number them from 1.")
        length = _HOUR / period.max()
        within = (period - 1) * length
    if (stamp or _side(rows, hour, name)) == "start":
        _refuse(rows, hour > 24, "is not a time of day. Set stamp='end' if hours count from 1.")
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
    if side_named(name) or "opr" in plain_name(name):
        problem = "may be the repeated hour or the last. Give it the number of the one it repeats."
        _refuse(rows, hour == 25, problem)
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
        raise _error(rows.loc[ends.idxmax()], f"counts from local midnight. {_ASK_ZONE}")
    dates, day = rows["clock"], _day_length(rows["clock"], zone)
    beyond = ends > day
    _refuse(rows, beyond & rows["filled"], f"is after the end of that day in {zone}. {_ASK_ZONE}")
    short = (day > _DAY) & (ends.groupby(dates).transform("max") == _DAY) & (dates < dates.max())
    problem = f"ends a day that has 25 hours in {zone}. Add rows for the last hour, or check "
    _refuse(rows, short & (ends == _DAY), f"{problem}timezone=.")
    offset = dates - _midnight(dates, zone)
    return rows.assign(clock=dates + ends, offset=offset, length=length)[~beyond]


def _midnight(dates: pd.Series, zone: datetime.tzinfo) -> pd.Series:
    local = dates.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return local.dt.tz_convert(None)


def _day_length(dates: pd.Series, zone: datetime.tzinfo) -> pd.Series:
    return _midnight(dates + _DAY, zone) - _midnight(dates, zone)


def _period_length(rows: pd.DataFrame, period: pd.Series, name: str) -> pd.Timedelta:
    """Tell the length of a period from how many a day has."""
    _refuse(rows, period < 1, "comes before the first period. Number the periods from 1.")
    lasts = period.groupby(rows["clock"]).max()
    usual = lasts.mode().max()
    hourly = (lasts == 24).sum() > 1 and lasts.max() <= 25
    if HALF_HOURS.fullmatch(plain_name(name)) and usual < 92 and not hourly:
        return 30 * _MINUTE
    for last in (usual, lasts.max()):
        for per_hour in (1, 2, 4, 12):
            if last / per_hour in (23, 24, 25):
                return _HOUR / per_hour
    raise _error(
        rows.loc[period.idxmax()],
        "is the highest period, which does not show how long one is. Give a whole day, or write "
        "times like '2018-01-06 00:15'.",
    )


def _side(rows: pd.DataFrame, hour: pd.Series, name: str) -> Side:
    if side := side_named(name):
        return side
    # A day that counts from 1 ends at 24, or at 23 if it is short.
    from_zero, from_one = hour.min() == 0, hour.max() >= 24
    if from_zero == from_one:
        raise _error(rows.iloc[0], f"may be the hour that starts or ends then. {ASK_SIDE}")
    return "start" if from_zero else "end"


def _numbers(rows: pd.DataFrame, table: Table, position: int) -> pd.Series:
    cells = pd.Series(table.cells(position))
    known = {cell: int(found[1]) for cell in set(cells) if (found := NUMBER.fullmatch(cell))}
    numbers = cells.map(known)
    _refuse(rows, numbers.isna(), "lacks a whole number. Correct it, or remove the line.")
    return numbers.astype(int)


def _refuse(rows: pd.DataFrame, wrong: pd.Series, problem: str) -> None:
    if wrong.any():
        raise _error(rows[wrong].iloc[0], problem)


def _error(row: pd.Series, problem: str) -> ValueError:
    return ValueError(f"line {row['line']}: {row['text']!r} {problem}")
