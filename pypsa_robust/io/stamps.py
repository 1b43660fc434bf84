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
_CLOCK = r"\d\d?(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:\ ?[ap]\.?m\.?)?|\ ?[ap]\.?m\.?)"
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
    rf"(?=\d\d?(?::|\ ?[ap]))({_CLOCK})(?:(?:{_DASH}|-){_CLOCK}|z|\+\d\d:?\d\d)?", _FLAGS
)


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


def _expand_compact(text: str) -> str | None:
    """Spell ``20180106T0015`` and the like with separators. Return None for other text."""
    if not (found := _COMPACT.fullmatch(text)):
        return None
    year, month, day, hour, minute, second, zone = found.groups("")
    clock = f" {hour}:{minute}:{second or '00'}" if hour else ""
    return f"{year}-{month}-{day}{clock}{zone}"


def from_number(text: str) -> str | None:
    """Spell out a compact date, a spreadsheet's count of days, or Unix (milli)seconds."""
    if expanded := _expand_compact(text):
        return expanded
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


def clock_seconds(clock: str) -> int | None:
    """Return whole seconds since midnight, or None if no clock shows that. 24:00 ends the day."""
    if not clock:
        return 0
    hour, minute, second, fraction = [*re.findall(r"\d+", clock), "0", "0", "0"][:4]
    hours = int(hour)
    if half := re.search("[ap]", clock.lower()):
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (half[0] == "p")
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
