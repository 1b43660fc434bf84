"""The ways in which a cell can spell a time, and the order of day and month in a column."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = rf"""
    \d{{4}}[-/.]\d\d?[-/.]\d\d?
  | \d\d?(?:[-/]|\.\ ?)\d\d?(?:[-/]|\.\ ?)(?:\d{{4}}|\d\d)\.?
  | \d\d?(?:st|nd|rd|th|\.)?[-/\ ]?{_MONTH}[.,]?[-/\ ]?(?:\d{{4}}|\d\d)
  | {_MONTH}\.?\ \d\d?(?:st|nd|rd|th)?,?\ \d{{4}}
"""
_HALF = r"\ ?[ap]\.?m\.?"
# Some operators letter the two hours of an autumn night, as 2A:00 or 02:00-B.
_CLOCK = rf"\d\d?(?:[ab]?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:{_HALF}|[-\ ]?[ab]\b)?|{_HALF})"
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
_ZONE = rf"(?:utc|gmt)?{_OFFSET}|z|[a-z]{{2,}}(?:/[a-z_]+)*"
_DASH = r"(?:\ -\ |\ ?[–—]\ ?|\ to\ )"
_FLAGS = re.VERBOSE | re.IGNORECASE | re.ASCII

_STAMP = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<date>{_DATE})
    (?:(?:[T_]|,?\ )(?P<clock>{_CLOCK}))?
    (?:\ ?\(?(?P<zone>{_ZONE})\)?)??
    (?P<end>
        (?:{_DASH}|[-/](?=(?:{_DATE})[T\ ]))
        (?:(?:{_DATE})(?:(?:T|,?\ ){_CLOCK})?|{_CLOCK})
        (?:\ ?\(?(?P<end_zone>{_ZONE})\)?)?
    )?
    """,
    _FLAGS,
)
_COMPACT = re.compile(
    rf"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T\ :_]?(\d\d):?(\d\d)(?::?(\d\d))?)?({_OFFSET}|z)?", _FLAGS
)
_CLOCK_CELL = re.compile(
    rf"(?=\d\d?(?:[ab]?:|\ ?[ap]))({_CLOCK})(?:(?:{_DASH}|-){_CLOCK}|z|\+\d\d:?\d\d)?", _FLAGS
)

#: The number of an hour or period, which may be marked as repeated: 02X, 2* or 2A.
COUNT = re.compile(r"(?:HE ?)?(\d{1,3})(?:[.,]0+)? ?(?:[abx*]|dst)?", re.IGNORECASE)


class Stamp(NamedTuple):
    """The parts of a time, or of the start of a range. Parts not written are empty."""

    date: str
    clock: str
    zone: str
    end: str
    end_zone: str


def first_row(rows: pd.DataFrame) -> str:
    """Quote the line and the time of the first of some rows, to start a message."""
    return f"line {rows['line'].iloc[0]}: {rows['text'].iloc[0]!r}"


def refuse(rows: pd.DataFrame, wrong: pd.Series, problem: str) -> None:
    if wrong.any():
        raise ValueError(f"{first_row(rows[wrong])} {problem}")


def split_stamp(text: str) -> Stamp | None:
    """Cut a date, a time or a "from - to" range into its parts. Return None for other text."""
    if found := _STAMP.fullmatch(text) or _STAMP.fullmatch(" ".join(text.split())):
        return Stamp(*found.groups(""))
    return None


def from_number(text: str) -> str | None:
    """Spell out ``20180106T0015``, a spreadsheet's count of days, or Unix (milli)seconds."""
    if found := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = found.groups("")
        clock = f" {hour}:{minute}:{second or '00'}" if hour else ""
        return f"{year}-{month}-{day}{clock}{zone}"
    if not re.fullmatch(r"\d+([.,]\d+)?", text):
        return None
    number = float(text.replace(",", "."))
    if 25569 <= number < 73051:  # 1970 to 2099
        # Five decimals of a day, as spreadsheets show them, are good to half a second.
        time = datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(number * 86400))
        return time.isoformat().removesuffix("T00:00:00")
    seconds = number / 1000 if number > 1e11 else number
    if 3e8 < seconds < 1.9e9:  # Beyond, ten digits could also be year, month, day and hour.
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat()
    return None


def is_clock(text: str) -> bool:
    """Tell whether a cell is a time of day, or a range of them, without a date."""
    return _CLOCK_CELL.fullmatch(text) is not None


def clock_of(text: str) -> int | None:
    """Return the seconds since midnight that a cell shows, with or without a date."""
    if found := _CLOCK_CELL.fullmatch(text):
        return clock_seconds(found[1])
    stamp = split_stamp(from_number(text) or text)
    return clock_seconds(stamp.clock) if stamp and stamp.clock else None


def clock_seconds(clock: str) -> int | None:
    """Return whole seconds since midnight, or None if no clock shows that. 24:00 ends the day."""
    hour, minute, second, fraction = [*re.findall(r"\d+", clock), *"0000"][:4]
    hours = int(hour)
    if half := re.search(r"[ap](?=\.?m)", clock.lower()):
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (half[0] == "p")
    elif hours > 4 and re.search("[ab]", clock.lower()):
        return None
    # Spreadsheets hold times as fractions of a day, and so write 00:14:59.999.
    seconds = 3600 * hours + 60 * int(minute) + round(float(f"{second}.{fraction}"))
    return seconds if int(minute) < 60 and int(second) < 60 and seconds <= 86400 else None


def offset_seconds(zone: str) -> int | None:
    """Return the offset from UTC that ``Z``, ``UTC``, ``+01:00`` or ``GMT-5`` states."""
    if zone.upper() in ("Z", "UTC", "GMT"):
        return 0
    found = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?", zone.upper())
    if not found or int(found[2]) > (14 if found[1] == "+" else 12):
        return None
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def clock_readings(
    rows: pd.DataFrame, stamps: Sequence[Stamp], dayfirst: bool | None, usual: bool
) -> tuple[pd.Series, list[str]]:
    """Return the times as written, before any zone is applied, and any guess about the dates.

    ``usual`` says that the publisher is known to write the day first.
    """
    dates, clocks = (pd.Series([stamp[part] for stamp in stamps]) for part in (0, 1))
    firsts = rows[~dates.duplicated()].set_axis(dates.unique())
    fields = {date: re.findall(r"\d+|[a-z]{3,}", date.lower()) for date in firsts.index}
    year_last = {
        date: [int(part) for part in parts]
        for date, parts in fields.items()
        if len(parts[0]) < 4 and "".join(parts).isdigit()
    }
    _check_half_converted(year_last, [fields[x] for x in firsts.index[firsts["typed"]]], firsts)
    guesses: list[str] = []
    if dayfirst is None:
        dayfirst, guesses = _find_order(year_last, firsts, usual) if year_last else (True, [])
    days = {}
    for date, parts in fields.items():
        try:
            days[date] = _to_date(parts, dayfirst)
        except ValueError:
            order = "day" if dayfirst else "month"
            hint = f" with the {order} first. Check it, and dayfirst=" if date in year_last else ""
            refuse(firsts, firsts.index == date, f"is not a valid date{hint}.")
    seconds = clocks.map({clock: clock_seconds(clock) for clock in clocks.unique()})
    refuse(rows, seconds.isna(), "is not a valid time of day.")
    return dates.map(days).astype("datetime64[us]") + pd.to_timedelta(seconds, unit="s"), guesses


def _to_date(parts: list[str], dayfirst: bool) -> datetime.datetime:
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif second.isalpha() or (dayfirst and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if month.isalpha():
        month = str([name.startswith(month) for name in _MONTHS.split()].index(True) + 1)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime.datetime(century + int(year), int(month), int(day))


def _find_order(
    dates: dict[str, list[int]], rows: pd.DataFrame, usual: bool
) -> tuple[bool, list[str]]:
    """Tell whether the day comes first in dates that end with the year, and say if by custom."""
    firsts, seconds, years = (set(field) for field in zip(*dates.values(), strict=True))
    usual = usual or all("." in date for date in dates)
    if max(years) < 100 and not usual and len(years) >= max(len(firsts), len(seconds)):
        raise ValueError(
            f"{first_row(rows.loc[list(dates)])} does not show which figure is the year. If it is "
            "the last, set dayfirst=True or dayfirst=False; otherwise write it with four digits."
        )
    for first, second, _ in dates.values():
        if max(first, second) > 12:
            return first > 12, []
    doubtful = [date for date, (first, second, _) in dates.items() if first != second]
    if doubtful and not usual:
        raise ValueError(
            f"{first_row(rows.loc[doubtful])} may have the day or the month first, and no other "
            "line settles which. Set dayfirst=True or dayfirst=False."
        )
    return True, [f"The date {date!r} is taken to have the day first." for date in doubtful[:1]]


def _check_half_converted(
    as_text: dict[str, list[int]], typed: list[list[str]], rows: pd.DataFrame
) -> None:
    """Refuse dates that a spreadsheet swapped where it could, leaving the others as text."""
    late = as_text and all(max(parts[:2]) > 12 for parts in as_text.values())
    if late and all(int(day) <= 12 for *_, day in typed) and any(x[1] != x[2] for x in typed):
        raise ValueError(
            f"{first_row(rows.loc[list(as_text)])} is text, while dates up to the 12th are stored "
            "as dates, probably with day and month swapped. Read the original file instead."
        )
