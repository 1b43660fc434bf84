"""From a date and the number of an hour or a settlement period to a time."""

import datetime

import pandas as pd

from pypsa_robust.io.headings import Side, names_half_hours, plain_name, side_named
from pypsa_robust.io.intervals import ASK_SIDE, as_ends
from pypsa_robust.io.stamps import COUNT
from pypsa_robust.io.table import Table, first_row, refuse

_MINUTE, _HOUR, _DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_ASK_ZONE = "Name the zone, such as timezone='Europe/London', or set timezone='UTC'."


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
    if side_named(name) or "opr" in plain_name(name):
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
    if names_half_hours(name) and usual < 92 and not hourly:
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
        raise ValueError(f"{first_row(rows)} may be the hour that starts or ends then. {ASK_SIDE}")
    return "start" if from_zero else "end"


def _numbers(rows: pd.DataFrame, cells: list[str]) -> pd.Series:
    known = {cell: int(found[1]) for cell in set(cells) if (found := COUNT.fullmatch(cell))}
    numbers = pd.Series(cells).map(known)
    refuse(rows, numbers.isna(), "lacks a whole number. Correct it, or remove the line.")
    return numbers.astype(int)
