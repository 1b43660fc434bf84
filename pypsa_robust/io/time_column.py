"""Choosing the columns that hold the times, and gathering each row's time as text."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from pypsa_robust.io import headings
from pypsa_robust.io.cells import fold
from pypsa_robust.io.headings import counter_named, names_local_time, names_utc, side_named
from pypsa_robust.io.stamps import (
    COUNT,
    clock_of,
    clock_seconds,
    from_number,
    is_clock,
    split_stamp,
)
from pypsa_robust.io.table import Table, listing

_TIME_NAME = re.compile(
    r"time|date|datum|zeit|snapshot|epoch|unix|utc|(oper|operating|market|trading)[ _]?day|opr_dt",
    re.IGNORECASE,
)
_ZONE_NAME = re.compile(r"time ?zone|tz|utc ?offset|zeitzone")
_ISSUE_NAME = re.compile(r"issu|publi|creat|updat|chang|post|extract", re.IGNORECASE)
_SAMPLE = 40


class TimeColumn(NamedTuple):
    """Where a table keeps its times: in one column, or as date, time of day and zone."""

    texts: dict[int, str]  # By line.
    positions: list[int]
    counters: dict[str, int]  # The positions of the "hour", "period" and "minute".
    others: list[int]  # The other columns of times.
    name: str
    heading: str  # The name, and whatever else may give its zone.
    has_end: bool  # Another column gives the ends, so these are the starts.
    surely_utc: bool  # These are in UTC, so timezone= is meant for another column.
    why_local: str  # What shows that these are local times, if anything does.


@dataclass(eq=False)
class _Column:
    table: Table
    position: int
    cells: list[str]

    def mostly(self, test: Callable[[str], object], share: float = 0.3) -> bool:
        cells = self.cells[:_SAMPLE]
        return sum(bool(test(cell)) for cell in cells) > share * sum(map(bool, cells))

    @cached_property
    def name(self) -> str:
        """The name, with the other rows of a header of several."""
        parts, below = [self.table.names[self.position]], self.cells[0]
        if not parts[0] and self.table.titles:
            parts += self.table.titles[-1].cells[self.position : self.position + 1]
        if not (split_stamp(below) or below[:1].isdigit()):
            parts.append(below)
        return " ".join(filter(None, parts))

    @cached_property
    def heading(self) -> str:
        return headings.with_zone_note(self.name, self.table, self.position)

    @cached_property
    def has_clock(self) -> bool:
        return self.mostly(lambda cell: (stamp := split_stamp(cell)) and stamp.clock, share=0)

    @cached_property
    def has_time_of_day(self) -> bool:
        """Tell times from dates, which some exports write with 00:00."""
        stamps = filter(None, map(split_stamp, self.cells))
        return self.has_clock and any(x.end or clock_seconds(x.clock) != 0 for x in stamps)

    @property
    def is_settlement_date(self) -> bool:
        named = headings.plain_name(self.name).replace(" ", "") == "settlementdate"
        return named and any(map(headings.names_half_hours, self.table.names))

    @property
    def holds_dates(self) -> bool:
        """Tell whether another column may give the time of day."""
        if self.has_time_of_day or not self.has_clock:
            return not self.has_clock
        # One midnight a day is a time of its own, and so is one with an offset.
        zones = {stamp.zone for stamp in map(split_stamp, set(self.cells)) if stamp}
        plain = len(set(self.cells)) < len(self.cells) and zones <= {"", "Z"}
        return plain or self.is_settlement_date

    @property
    def in_utc(self) -> bool:
        return names_utc(self.heading) or self.mostly(lambda cell: cell.endswith(("Z", "+00:00")))

    def gaps(self, other: "_Column") -> list[int]:
        """Return the seconds by which the clock of ``other`` is ahead, in the first rows."""
        pairs = zip(map(clock_of, self.cells[:_SAMPLE]), map(clock_of, other.cells), strict=False)
        return [(b - a) % 86400 for a, b in pairs if a is not None and b is not None]

    def is_local_beside(self, other: "_Column") -> bool:
        """Tell whether ``other`` gives the rows' own times in UTC, and these differ from them."""
        if self.in_utc or not (other.in_utc and headings.names_only_time(other.name)):
            return False
        is_end = side_named(other.name) == "end" != side_named(self.name)
        return any(not 0 < gap <= 3600 if is_end else gap for gap in self.gaps(other))


def find_time_column(
    table: Table, time: Sequence[str], taken: Collection[int], summed: Collection[int]
) -> TimeColumn:
    """Find the times outside ``taken``. The columns named in ``time`` come before any others.

    The columns whose labels are ``summed`` do not count as numbers of hours or periods.
    """
    free = [_Column(table, i, table.cells(i)) for i in range(len(table.names)) if i not in taken]
    if len(time) == 1 and fold(time[0]) not in map(fold, table.names):
        time = time[0].split(",")
    named = [c for i in map(table.position, time) for c in free if c.position == i]
    found, rest = _dates([c for c in named if not c.mostly(is_clock)], free)
    clocks = [c for c in named if c.mostly(is_clock)]
    if clocks or rest:
        found = [c for c in found if not c.has_time_of_day] or found
    parts = [date := _choose(table, found, any(c.mostly(is_clock) for c in free))]
    others = [c for c in [*found, *free] if c.position != date.position and c.mostly(split_stamp)]
    counters = {}
    if date.holds_dates or ((clocks or rest) and not date.has_time_of_day):
        # Beside another date, the clock belongs to that one and the periods to this.
        if not (clocks or rest or (others and date.is_settlement_date)):
            clocks = [c for c in free if c.mostly(is_clock)]
        parts += _prefer_starts(clocks)[:1]
        others += [c for c in clocks if c not in parts]
        if not clocks:
            counters = _counters(date, rest, [c for c in free if c.position not in summed])
    if unused := [c for c in rest if c not in counters.values() and not counter_named(c.name)]:
        raise _no_times(unused)

    name = " ".join(c.name for c in [*parts, *counters.values()]).strip()
    heading, texts = headings.with_zone_note(name, table, date.position), date.cells
    if len(parts) > 1 or counters:
        dates = {text: stamp.date for text in set(texts) if (stamp := split_stamp(text))}
        texts = [dates.get(text, text) if ":" in text else text for text in texts]
    beside_local = any(names_local_time(c.heading) for c in others)
    zones = [c for c in free if _ZONE_NAME.fullmatch(fold(table.names[c.position]))][:1]
    for_another = names_utc(name) or (beside_local and not names_local_time(name))
    own_zone = [] if for_another or date.mostly(_has_zone) else zones
    if counters and own_zone:
        heading += f" {' '.join(sorted(set(zones[0].cells)))}"
    else:
        parts += own_zone
    for part in parts[1:]:
        pairs = zip(texts, part.cells, strict=True)
        texts = [f"{text} {cell or '?'}" if text else cell for text, cell in pairs]
    clock = next((c for c in parts if c.has_time_of_day or c in clocks), date)
    twins = [c for c in others if c.has_time_of_day and clock.is_local_beside(c)]
    why_local = next((f"lies beside {c.name!r}" for c in [*twins, *own_zone]), "")
    if headings.is_aemo(name, table.names):
        why_local = "seems to be in AEMO's market time, for which set timezone='Australia/Brisbane'"
    varying = [c for c in others if len(table.rows) == 1 or len(set(c.cells)) > 1]
    ends = [c for c in varying if side_named(c.name) == "end" != side_named(name)]
    if not side_named(name):  # Whole hours apart, both may be ends.
        ends = [c for c in ends if c not in twins or any(gap % 3600 for gap in clock.gaps(c))]
    elsewhere = beside_local or bool(zones) or any(c.is_local_beside(date) for c in others)
    return TimeColumn(
        texts=dict(zip(table.lines, texts, strict=True)),
        positions=[c.position for c in [*parts, *counters.values()]],
        counters={kind: c.position for kind, c in counters.items()},
        others=[c.position for c in varying],
        name=name,
        heading=heading,
        has_end=bool(ends),
        surely_utc=names_utc(heading) and elsewhere,
        why_local=why_local,
    )


def _dates(named: list[_Column], free: list[_Column]) -> tuple[list[_Column], list[_Column]]:
    """Return the columns of dates or times, spelled out, and the rest of those ``named``."""
    for columns in (named, free):
        # Any column of numbers could pass for times, so the name must say that it is.
        likely = [c for c in columns if c in named or _TIME_NAME.search(c.name)]
        found = [c for c in columns if c.mostly(split_stamp)] or [
            replace(c, cells=[from_number(cell) or cell for cell in c.cells])
            for c in likely
            if c.mostly(from_number)
        ]
        used = {c.position for c in found}
        by_name = {fold(c.table.names[c.position]): c for c in columns}
        parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
        parts = parts if len(parts) == 3 else named[:3]
        if not found and len(parts) == 3:
            dates = ["-".join(cells) for cells in zip(*(c.cells for c in parts), strict=True)]
            dates = [re.sub(r"[.,]0+\b", "", date) for date in dates]
            found = [c for c in [replace(parts[0], cells=dates)] if c.mostly(split_stamp)]
            used = {c.position for c in parts}
        if found:
            return found, [c for c in named if c.position not in used]
    raise _no_times(named or free)


def _counters(date: _Column, named: list[_Column], free: list[_Column]) -> dict[str, _Column]:
    """Return the columns that divide the dates. Beside an hour, periods count within it."""
    found: dict[str, _Column] = {}
    for column in free:
        name = column.table.names[column.position]
        if (kind := counter_named(name)) and any(map(COUNT.fullmatch, column.cells)):
            if headings.names_half_hours(name):
                found = {"period": column}
                break
            found.setdefault(kind, column)
    if any(column not in found.values() for column in named):
        found = {}
        for column in named:
            if counts := {int(m[1]) for m in map(COUNT.fullmatch, set(column.cells)) if m}:
                fine = "minute" if min(counts) == 0 or max(counts) > 12 else "period"
                by_range = fine if found else "hour" if max(counts) <= 25 else "period"
                found[counter_named(column.name) or by_range] = column
    if "hour" not in found:
        found.pop("minute", None)
    # With one row a day, an "hour" is a value, such as the hour of the peak.
    ending = "hour" in found and side_named(found["hour"].name) == "end"
    return found if named or ending or len(set(date.cells)) < len(date.cells) else {}


def _no_times(columns: list[_Column]) -> ValueError:
    shown = listing(f"{c.table.names[c.position]}: {c.cells[0]}" for c in columns) or "no column"
    return ValueError(
        f"no times were found in {shown}. Write them like '2018-01-06 00:15', name their columns, "
        "as in time=['Date', 'Hour'], or set header= to the line of the right table."
    )


def _has_zone(text: str) -> bool:
    """Tell whether a cell surely has its own zone. "-01:00" may be the end of a range."""
    return (stamp := split_stamp(text)) is not None and stamp.zone[:1] not in ("", "-")


def _prefer_starts(columns: list[_Column]) -> list[_Column]:
    starts = [c for c in columns if side_named(c.name) != "end"]
    # The time of publication is no start.
    return columns if all(_ISSUE_NAME.search(c.name) for c in starts) else starts


def _choose(table: Table, found: list[_Column], clock_apart: bool) -> _Column:
    """Prefer a time to a bare date, UTC to the same time elsewhere, and a start to an end."""
    timed = [c for c in found if c.has_time_of_day]
    sided = [c for c in found if side_named(c.name)]
    if sided and set(sided) <= set(timed):
        ends = [c for c in sided if side_named(c.name) == "end"]
        found = [c for c in timed if not any(map(c.is_local_beside, ends))]
    elif not timed:
        found = [c for c in found if c.is_settlement_date] or found
    found = _prefer_starts(found)
    timed = [c for c in found if c.has_clock]
    rows = ((split_stamp(row.cells[c.position]) for c in found) for row in table.rows[:_SAMPLE])
    same_days = all(len({stamp.date for stamp in row if stamp}) <= 1 for row in rows)
    if len(timed) == 1 and same_days and not clock_apart:
        return timed[0]
    utc = [c for c in found if names_utc(c.heading)]
    if len(utc) == 1 and all(names_local_time(c.heading) for c in found if c not in utc):
        return utc[0]
    if any(c.cells != found[0].cells for c in found[1:]):
        raise ValueError(
            f"line {table.header.line} has several columns of times: "
            f"{listing(table.names[c.position] for c in found)}. Set time= to one of them."
        )
    return found[0]
