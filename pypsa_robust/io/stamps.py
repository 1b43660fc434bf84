"""The ways in which one cell can spell a time."""

import datetime
import re
from typing import NamedTuple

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
