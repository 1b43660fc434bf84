"""Choosing the column that holds the times, and gathering each row's time as text."""

import datetime
import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from pypsa_robust.io.cells import fold
from pypsa_robust.io.stamps import expand_compact, is_clock, split_stamp
from pypsa_robust.io.table import Table, listing

_TIME_NAME = re.compile(r"time|date|datum|zeit|snapshot|epoch|unix|utc", re.IGNORECASE)
_END_NAME = re.compile(r"(?<![a-z])(end|ending|to|until|stop|bis|ende|fin|tot)(?![a-z])")
_ZONE_NAME = re.compile(r"time ?zone|tz|utc ?offset")
_ZONE_TITLE = re.compile(r"time[ _]?zone|\btimes? (are )?in\b|\ball times\b", re.IGNORECASE)
_SAMPLE = 40


class TimeColumn(NamedTuple):
    """Where a table keeps its times: in one column, or as date, time of day and zone.

    ``heading`` is the text that describes the times, in which a zone may be named.
    """

    positions: list[int]
    heading: str
    numeric: bool

    def texts(self, table: Table) -> list[str]:
        """Return the time of each row as one text."""
        texts = table.cells(self.positions[0])
        if self.numeric:
            texts = [_from_number(text) or text for text in texts]
        for position in self.positions[1:]:
            pairs = zip(texts, table.cells(position), strict=True)
            texts = [f"{text} {cell or '?'}" if text else cell for text, cell in pairs]
        return texts


def find_time_column(table: Table, time: str | None, taken: Collection[int]) -> TimeColumn:
    """Find the column named ``time``, or else the one that holds times, outside ``taken``."""
    free = [i for i in range(len(table.names)) if i not in taken]
    candidates = free if time is None else [table.position(time)]
    found = [i for i in candidates if _mostly(table, i, split_stamp)]
    numeric = not found
    if numeric:
        # Any column of numbers could pass for times, so the name must say that it is.
        named = [i for i in candidates if time or _TIME_NAME.search(table.names[i])]
        found = [i for i in named if _mostly(table, i, _from_number)]
    if not found:
        first = table.rows[0]
        raise ValueError(
            f"no times were found{f' in column {time!r}' if time else ''}: line {first.line} has "
            f"{listing(first.cells[i] for i in candidates) or 'nothing else'}. Write them like "
            "'2018-01-06 00:15', or name a column of Unix or spreadsheet times in time=."
        )
    positions = [_choose(table, found)]
    if not _mostly(table, positions[0], _has_clock, share=0) and (
        clocks := [i for i in free if _mostly(table, i, is_clock)]
    ):
        positions.append(_without_ends(table, clocks)[0])
    heading = " ".join(table.names[i] for i in positions)
    positions += [i for i in free if _ZONE_NAME.fullmatch(fold(table.names[i]))][:1]
    return TimeColumn(positions, f"{heading} {_notes(table, positions[0])}".strip(), numeric)


def _mostly(table: Table, position: int, test: Callable[[str], object], share: float = 0.3) -> bool:
    cells = [row.cells[position] for row in table.rows[:_SAMPLE]]
    return sum(bool(test(cell)) for cell in cells) > share * sum(map(bool, cells))


def _has_clock(text: str) -> bool:
    stamp = split_stamp(_from_number(text) or text)
    return stamp is not None and bool(stamp.clock)


def _without_ends(table: Table, positions: list[int]) -> list[int]:
    def is_end(name: str) -> bool:
        return bool(_END_NAME.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))

    return [i for i in positions if not is_end(table.names[i])] or positions


def _choose(table: Table, found: list[int]) -> int:
    """Prefer a start to an end, a time to a bare date, and UTC to the same time elsewhere."""
    found = _without_ends(table, found)
    if not any(_mostly(table, i, is_clock) for i in range(len(table.names))):
        timed = [i for i in found if _mostly(table, i, _has_clock, share=0)]
        found = timed if len(timed) == 1 and _same_days(table, found) else found
    utc = [i for i in found if "utc" in fold(table.names[i])]
    local = [i for i in found if re.search("local|[cew]es?t(?![a-z])", fold(table.names[i]))]
    if len(utc) == 1 and len(utc) + len(local) == len(found):
        return utc[0]
    if any(table.cells(i) != table.cells(found[0]) for i in found[1:]):
        raise ValueError(
            f"line {table.header.line} has several columns of times: "
            f"{listing(table.names[i] for i in found)}. Set time= to one of them."
        )
    return found[0]


def _same_days(table: Table, positions: list[int]) -> bool:
    for row in table.rows[:_SAMPLE]:
        stamps = filter(None, (split_stamp(row.cells[i]) for i in positions))
        if len({stamp.date for stamp in stamps}) > 1:
            return False
    return True


def _notes(table: Table, position: int) -> str:
    """Return what titles, and the other rows of a two-row header, say about the times."""
    titles = [" ".join(filter(None, row.cells)) for row in table.titles]
    notes = [title for title in titles if _ZONE_TITLE.search(title)]
    if not table.names[position] and table.titles:
        notes += table.titles[-1].cells[position : position + 1]
    below = table.rows[0].cells[position]
    if not (split_stamp(below) or _from_number(below)):
        notes.append(below)
    return " ".join(notes)


def _from_number(text: str) -> str | None:
    """Spell out a compact date, a spreadsheet's count of days, or Unix (milli)seconds."""
    if expanded := expand_compact(text):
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
