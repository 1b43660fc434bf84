"""From the stamps of a whole column to clock readings, with day and month in the right order."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_robust.io.cells import Typed
from pypsa_robust.io.stamps import Stamp, clock_seconds

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_EPOCH = datetime.date(1970, 1, 1)


def clock_readings(
    stamps: Sequence[Stamp], texts: Sequence[str], lines: Sequence[int], dayfirst: bool | None
) -> pd.DatetimeIndex:
    """Return the times as written, before any zone or offset is applied."""
    first_row: dict[str, int] = {}
    for row, stamp in enumerate(stamps):
        first_row.setdefault(stamp.date, row)
    places = {date: f"line {lines[row]}: {texts[row]!r}" for date, row in first_row.items()}
    fields = {date: re.findall(r"\d+|[a-z]{3,}", date.lower()) for date in places}
    year_last = {
        date: [int(part) for part in parts]
        for date, parts in fields.items()
        if len(parts[0]) < 4 and "".join(parts).isdigit()
    }
    typed = [date for date, row in first_row.items() if isinstance(texts[row], Typed)]
    _check_half_converted(year_last, [fields[date] for date in typed], places)
    if dayfirst is None:
        dayfirst = _find_order(year_last, places)

    days = {}
    for date, parts in fields.items():
        try:
            days[date] = (_to_date(parts, dayfirst) - _EPOCH).days
        except ValueError:
            order = "day" if dayfirst else "month"
            hint = f" with the {order} first. Check it, and dayfirst=" if date in year_last else ""
            raise ValueError(f"{places[date]} is not a valid date{hint}.") from None
    clocks = {clock: clock_seconds(clock) for clock in {stamp.clock for stamp in stamps}}
    seconds = []
    for stamp, text, line in zip(stamps, texts, lines, strict=True):
        if (clock := clocks[stamp.clock]) is None:
            raise ValueError(f"line {line}: {text!r} is not a valid time of day.")
        seconds.append(86400 * days[stamp.date] + clock)
    return pd.DatetimeIndex(np.array(seconds, dtype="datetime64[s]")).as_unit("us")


def _to_date(parts: list[str], dayfirst: bool) -> datetime.date:
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif second.isalpha() or (dayfirst and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if month.isalpha():
        month = str([name.startswith(month) for name in _MONTHS].index(True) + 1)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime.date(century + int(year), int(month), int(day))


def _find_order(dates: dict[str, list[int]], places: dict[str, str]) -> bool:
    """Tell whether the day comes first in dates that end with the year."""
    if not dates:
        return True
    firsts, seconds, years = (set(field) for field in zip(*dates.values(), strict=True))
    dotted = all("." in date for date in dates)
    if max(years) < 100 and not dotted and len(years) >= max(len(firsts), len(seconds)):
        raise ValueError(
            f"{places[next(iter(dates))]} does not show which figure is the year. If it is the "
            "last, set dayfirst=True or dayfirst=False; otherwise write it with four digits."
        )
    for first, second, _ in dates.values():
        if max(first, second) > 12:
            return first > 12
    doubtful = [date for date, (first, second, _) in dates.items() if first != second]
    if doubtful and not dotted:
        raise ValueError(
            f"{places[doubtful[0]]} may have the day or the month first, and no other line "
            "settles which. Set dayfirst=True or dayfirst=False."
        )
    return True


def _check_half_converted(
    as_text: dict[str, list[int]], typed: list[list[str]], places: dict[str, str]
) -> None:
    """Refuse what a spreadsheet makes of dates in the order that it does not expect.

    It swaps day and month where it can, and leaves the other dates as text.
    """
    if (
        as_text
        and all(max(parts[:2]) > 12 for parts in as_text.values())
        and all(int(day) <= 12 for _, _, day in typed)
        and any(month != day for _, month, day in typed)
    ):
        raise ValueError(
            f"{places[next(iter(as_text))]} is text, while dates up to the 12th are stored as "
            "dates. The spreadsheet has probably swapped their day and month. "
            "Read the original file instead."
        )
