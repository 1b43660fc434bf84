"""Choosing the column that holds the times, and gathering each row's time as text."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from pypsa_robust.io.cells import fold
from pypsa_robust.io.counters import HALF_HOURS, Counters, find_counters, plain_name
from pypsa_robust.io.headings import names_local_time, names_utc, names_zone, side_named
from pypsa_robust.io.stamps import clock_seconds, from_number, is_clock, split_stamp
from pypsa_robust.io.table import Table, listing
from pypsa_robust.io.titles import zone_note

_TIME_NAME = re.compile(
    r"time|date|datum|zeit|snapshot|epoch|unix|utc|(oper|operating|market|trading)[ _]?day|opr_dt",
    re.IGNORECASE,
)
_ZONE_NAME = re.compile(r"time ?zone|tz|utc ?offset")
_ISSUE_NAME = re.compile(r"issu|publi|creat|updat|chang|post|extract", re.IGNORECASE)
_SAMPLE = 40


class TimeColumn(NamedTuple):
    """Where a table keeps its times: in one column, or as date, time of day and zone."""

    positions: list[int]
    name: str
    heading: str  # The name, and the titles that may give its zone.
    numeric: bool
    dates_only: bool  # The first column gives the date, and another the time of day.
    counters: Counters
    has_end: bool  # Another column gives the ends, so these are the starts.
    utc_beside_local: bool  # These are in UTC, and another column gives the local times.

    def texts(self, table: Table) -> list[str]:
        """Return the time of each row as one text."""
        texts = table.cells(self.positions[0])
        if self.numeric:
            texts = [from_number(text) or text for text in texts]
        if self.dates_only:
            dates = {text: stamp.date for text in set(texts) if (stamp := split_stamp(text))}
            texts = [dates.get(text, text) if ":" in text else text for text in texts]
        for position in self.positions[1:]:
            pairs = zip(texts, table.cells(position), strict=True)
            texts = [f"{text} {cell or '?'}" if text else cell for text, cell in pairs]
        return texts


def find_time_column(
    table: Table, time: str | None, taken: Collection[int], summed: Collection[int]
) -> TimeColumn:
    """Find the column named ``time``, or else the one that holds times, outside ``taken``.

    The columns whose labels are ``summed`` do not count as numbers of hours or periods.
    """
    free = [i for i in range(len(table.names)) if i not in taken]
    dated = [i for i in free if _mostly(table, i, split_stamp)]
    clocks = [i for i in free if _mostly(table, i, is_clock)]
    named = None if time is None else table.position(time)
    if named in clocks:
        clocks, named = [named], None
    elif dated and named in find_counters(table, dated[0], free).positions:
        clocks, named = [], None
    found, numeric = _candidates(table, free, named)
    positions, counters = [_choose(table, found)], Counters()
    others = [i for i in {*dated, *found} if i != positions[0]]
    if _holds_dates(table, positions[0]):
        # Beside another date, the clock belongs to that one and the periods to this.
        if clocks and not (others and _is_settlement_date(table, positions[0])):
            positions.append(_prefer_starts(table, clocks)[0])
            others += [i for i in clocks if i != positions[1]]
        else:
            counters = find_counters(table, positions[0], [i for i in free if i not in summed])
    dates_only = len(positions) > 1 or bool(counters.positions)

    name = " ".join(_name(table, i) for i in [*positions, *counters.positions]).strip()
    heading = _heading(table, positions[0], name)
    beside_local = any(names_local_time(_heading(table, i, _name(table, i))) for i in others)
    zones = [i for i in free if _ZONE_NAME.fullmatch(fold(table.names[i]))][:1]
    for_another = names_utc(name) or (beside_local and not names_local_time(name))
    if not (for_another or counters.positions or _mostly(table, positions[0], _has_zone)):
        positions += zones
    varying = [i for i in others if len(table.rows) == 1 or len(set(table.cells(i))) > 1]
    sides = [side_named(_name(table, i)) for i in varying]
    has_end = side_named(name) != "end" and "end" in sides
    utc = names_utc(heading) and (beside_local or bool(zones))
    return TimeColumn(positions, name, heading, numeric, dates_only, counters, has_end, utc)


def _candidates(table: Table, free: list[int], named: int | None) -> tuple[list[int], bool]:
    """Return the columns that hold dates or times, and whether they do so as numbers."""
    columns = free if named is None else [named]
    if found := [i for i in columns if _mostly(table, i, split_stamp)]:
        return found, False
    # Any column of numbers could pass for times, so the name must say that it is.
    likely = [i for i in columns if i == named or _TIME_NAME.search(table.names[i])]
    if found := [i for i in likely if _mostly(table, i, from_number)]:
        return found, True
    first, place = table.rows[0], "" if named is None else f" in column {table.names[named]!r}"
    raise ValueError(
        f"no times were found{place}: line {first.line} has "
        f"{listing(first.cells[i] for i in columns) or 'nothing else'}. Write them like "
        "'2018-01-06 00:15', or name a column of Unix or spreadsheet times in time=."
    )


def _mostly(table: Table, position: int, test: Callable[[str], object], share: float = 0.3) -> bool:
    cells = [row.cells[position] for row in table.rows[:_SAMPLE]]
    return sum(bool(test(cell)) for cell in cells) > share * sum(map(bool, cells))


def _has_clock(text: str) -> bool:
    stamp = split_stamp(from_number(text) or text)
    return stamp is not None and bool(stamp.clock)


def _has_zone(text: str) -> bool:
    """Tell whether a cell surely has its own zone. "-01:00" may be the end of a range."""
    return (stamp := split_stamp(text)) is not None and stamp.zone[:1] not in ("", "-")


def _has_time_of_day(table: Table, position: int) -> bool:
    """Tell times from dates, which some exports write with 00:00."""
    stamps = (split_stamp(from_number(text) or text) for text in table.cells(position))
    return _mostly(table, position, _has_clock, share=0) and any(
        stamp.end or clock_seconds(stamp.clock) != 0 for stamp in stamps if stamp
    )


def _holds_dates(table: Table, position: int) -> bool:
    """Tell whether another column may give the time of day."""
    if not _mostly(table, position, _has_clock, share=0):
        return True
    if _has_time_of_day(table, position):
        return False
    # One midnight a day is a time of its own, and so is one with an offset.
    cells = table.cells(position)
    zones = {stamp.zone for stamp in map(split_stamp, set(cells)) if stamp}
    plain = len(set(cells)) < len(cells) and zones <= {"", "Z"}
    return plain or _is_settlement_date(table, position)


def _is_settlement_date(table: Table, position: int) -> bool:
    return plain_name(table.names[position]).replace(" ", "") == "settlementdate" and any(
        HALF_HOURS.fullmatch(plain_name(name)) for name in table.names
    )


def _prefer_starts(table: Table, positions: list[int]) -> list[int]:
    starts = [i for i in positions if side_named(_name(table, i)) != "end"]
    # The time of publication is no start.
    return positions if all(_ISSUE_NAME.search(table.names[i]) for i in starts) else starts


def _choose(table: Table, found: list[int]) -> int:
    """Prefer a start to an end, a time to a bare date, and UTC to the same time elsewhere."""
    if len(found) == 1:
        return found[0]
    timed = [i for i in found if _has_time_of_day(table, i)]
    sided = [i for i in found if side_named(_name(table, i))]
    if sided and set(sided) <= set(timed):
        found = timed
    elif not timed:
        found = [i for i in found if _is_settlement_date(table, i)] or found
    found = _prefer_starts(table, found)
    if not any(_mostly(table, i, is_clock) for i in range(len(table.names))):
        timed = [i for i in found if _mostly(table, i, _has_clock, share=0)]
        found = timed if len(timed) == 1 and _same_days(table, found) else found
    headings = {i: _heading(table, i, _name(table, i)) for i in found}
    utc = [i for i in found if names_utc(headings[i])]
    if len(utc) == 1 and all(names_local_time(headings[i]) for i in found if i not in utc):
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


def _name(table: Table, position: int) -> str:
    """Return the name of a column of times, with the other rows of a header of several."""
    parts = [table.names[position]]
    if not parts[0] and table.titles:
        parts += table.titles[-1].cells[position : position + 1]
    below = table.rows[0].cells[position]
    if not (split_stamp(below) or from_number(below) or is_clock(below) or below[:1].isdigit()):
        parts.append(below)
    return " ".join(filter(None, parts))


def _heading(table: Table, position: int, name: str) -> str:
    """Add what the titles say of a column's zone, unless its name gives one."""
    return name if names_zone(name) else f"{name} {zone_note(table, position)}".strip()
