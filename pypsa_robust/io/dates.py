"""From the stamps of a whole column to clock readings, with day and month in the right order."""

import datetime
import re
from collections.abc import Sequence

import pandas as pd

from pypsa_robust.io.stamps import Stamp, clock_seconds
from pypsa_robust.io.table import first_row, refuse

_MONTHS = "january february march april may june july august september october november december"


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
