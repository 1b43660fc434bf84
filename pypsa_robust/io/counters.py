"""Finding the columns that number the hours or periods of a date."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pypsa_robust.io.headings import words
from pypsa_robust.io.table import Table

# ISO New England and others mark the repeated autumn hour as 02X or 2*.
NUMBER = re.compile(r"(?:HE ?)?(\d{1,3})(?:[.,]0+)? ?(?:x|\*|dst)?", re.IGNORECASE)
HALF_HOURS = re.compile(r"(settlement|trading|sett) ?period( number| no)?|sp")

_HOURS = re.compile(
    r"((delivery|opr|operating|trading|market|mkt) ?)?(hour|hr|he|hb|hora|ora|heure|stunde|uur)"
    r"( (end|ending|start|starting|beginning|number|of day))?"
)
_PERIODS = re.compile(
    r"(delivery )?(period|periodo|periode|interval|quarter( hour)?|half hour)( number| no)?"
    r"|imbalance settlement period|isp|pte|ptu"
)
_MINUTES = re.compile(r"minute|min")
_ZONE_WORD = re.compile(r"utc|gmt|local|[cew]es?t|[ecmp][sdp]t")


class Counters(NamedTuple):
    """The positions of the columns. Beside an hour, the periods count within that hour."""

    hour: int | None = None
    period: int | None = None
    minute: int | None = None

    @property
    def positions(self) -> list[int]:
        return [position for position in self if position is not None]


def plain_name(name: str) -> str:
    """Return the words of a name, without its zone and any remark in brackets."""
    kept = words(re.sub(r"[(\[].*?[)\]]", "", name))
    return " ".join(word for word in kept if not _ZONE_WORD.fullmatch(word))


def find_counters(table: Table, date: int, free: Sequence[int]) -> Counters:
    """Return the columns among ``free`` that divide the dates in column ``date``."""

    def find(pattern: re.Pattern[str]) -> int | None:
        named = (i for i in free if pattern.fullmatch(plain_name(table.names[i])))
        return next((i for i in named if any(map(NUMBER.fullmatch, table.cells(i)))), None)

    if (period := find(HALF_HOURS)) is not None:
        return Counters(period=period)
    hour, period = find(_HOURS), find(_PERIODS)
    counters = Counters(hour, period, None if hour is None else find(_MINUTES))
    dates = table.cells(date)
    # With one row a day, an "hour" is a value, such as the hour of the peak.
    if len(set(dates)) == len(dates) and (
        hour is None or not re.search("end|^he$", plain_name(table.names[hour]))
    ):
        return Counters()
    return counters
