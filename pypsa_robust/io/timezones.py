"""Working out which zone or offset a file's times are in."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io.clock_changes import FIXED_OFFSET, clock_change, localize
from pypsa_robust.io.headings import LOCAL, REGION, names_utc
from pypsa_robust.io.stamps import Stamp, clock_seconds, first_row, offset_seconds, refuse
from pypsa_robust.io.time_column import TimeColumn

# Winter and summer abbreviation: a zone that uses them, and its winter offset in hours.
_ABBREVIATED = {
    ("WET", "WEST"): ("Europe/Lisbon", 0),
    ("CET", "CEST"): ("Europe/Brussels", 1),
    ("MEZ", "MESZ"): ("Europe/Berlin", 1),
    ("EET", "EEST"): ("Europe/Helsinki", 2),
}
# Alone, winter names such as EST are ambiguous. They count where cells also have the summer name.
_PAIRED = {"E": -5, "C": -6, "M": -7, "P": -8, "AE": 10, "NZ": 12}
_AMERICAN = re.compile(r"(?i:eastern|central|mountain|pacific|prevailing)|\b[ECMP]T\b")
_RANGE_END = r"-\d\d?:\d\d"
_EXAMPLE = "such as timezone='Europe/Brussels' or timezone='America/Chicago'"


def named_zone(name: str) -> datetime.tzinfo:
    """Return the zone for a name such as "Europe/Brussels", "UTC" or "+01:00"."""
    if (offset := offset_seconds(name)) is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    regions = {x: own[0] for pair, own in _ABBREVIATED.items() for x in (pair[0], "/".join(pair))}
    for spelling in (regions.get(name.upper(), name), name.title()):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(spelling)
    raise ValueError(f"{name!r} is not a known time zone. Name one, {_EXAMPLE}.")


def stated_offsets(stamps: Sequence[Stamp], heading: str) -> pd.TimedeltaIndex:
    """Return the offset from UTC that each row states for itself, or NaT."""
    labels = {stamp.zone for stamp in stamps} | {stamp.end_zone for stamp in stamps}
    fixed = {} if _are_range_ends(stamps) else {label: offset_seconds(label) for label in labels}
    words = _words(" ".join([heading, *labels]))
    seasonal: dict[str, int] = {}
    for (winter, summer), (_, hours) in _ABBREVIATED.items():
        # Without its summer name beside it, "CET" is often meant for the whole year.
        if summer in words:
            seasonal |= {winter: 3600 * hours, summer: 3600 * (hours + 1)}
    for zone, hours in _PAIRED.items():
        if f"{zone}DT" in labels:
            seasonal |= {f"{zone}ST": 3600 * hours, f"{zone}DT": 3600 * (hours + 1)}
    # The end of a range may lie beyond a clock change, so its season says nothing of the start.
    seconds = [seasonal.get(x.zone.upper(), fixed.get(x.zone or x.end_zone)) for x in stamps]
    return pd.to_timedelta(np.array(seconds, dtype=float), unit="s")


def are_ranges(stamps: Sequence[Stamp]) -> bool:
    """Tell whether the cells give both the start and the end of their intervals."""
    return any(stamp.end for stamp in stamps) or _are_range_ends(stamps)


def choose_zone(
    rows: pd.DataFrame, time: TimeColumn, given: datetime.tzinfo | None
) -> datetime.tzinfo | None:
    """Return the zone of the times without an offset: that given, or of the cells or header."""
    bare = rows[rows["offset"].isna()]
    if bare.empty:
        return None
    if time.surely_utc:
        return datetime.UTC
    if given:
        if names_utc(time.heading) and given.utcoffset(None) != datetime.timedelta(0):
            warn(f"{time.heading!r} says UTC, but is read as {given}. Check timezone=.")
        return given
    named = bare[~bare["label"].str.fullmatch(f"({_RANGE_END})?")].drop_duplicates("label")
    zones = set()
    for at, label in enumerate(named["label"]):
        place = first_row(named.iloc[at:])
        if (zone := _zone_in(f"{label} {time.heading}", place, rows)) is None:
            raise ValueError(f"{place} has the unknown zone {label!r}. Name it, {_EXAMPLE}.")
        zones.add(zone)
        if len(zones) > 1:
            raise ValueError(f"{place} is in another zone than the lines above. Split the file.")
    seasons = " ".join(label for label in rows["label"].unique() if offset_seconds(label) is None)
    place = f"the header {time.heading!r}"
    zone = zones.pop() if zones else _zone_in(f"{time.heading} {seasons}", place, rows)
    if zone is None and time.why_local:
        raise ValueError(f"{place} {time.why_local}. Name the zone of its times in timezone=.")
    return zone


def to_utc(rows: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.Series:
    """Return each row's start in UTC, or NaT for an empty row in an hour that the clocks skip.

    ``rows`` has the columns ``line``, ``text``, ``clock`` (the time as written), ``length`` (how
    far that is after the start), ``offset``, ``second`` (flagged as the repeated hour),
    ``segment`` and ``filled``.
    """
    stated = rows["clock"] - rows["length"] - rows["offset"]
    bare = rows["offset"].isna()
    if not bare.any():
        return stated
    if zone is not None:
        return stated.where(~bare, localize(rows[bare], zone).reindex(rows.index))
    problem = f"has no offset from UTC, though other lines do. Name its zone, {_EXAMPLE}."
    refuse(rows, bare & ~bare.all(), problem)
    if change := clock_change(rows):
        raise ValueError(
            f"{change}, as when the clocks change. Name the zone of these times, {_EXAMPLE}, "
            "or set timezone='UTC' if they are not local."
        )
    return rows["clock"] - rows["length"]


def _words(text: str) -> set[str]:
    # "West" and "wet" are also words.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<![(/])\b[Ww]es?t\b", " ", text)
    return set(re.findall("[A-Z]+", spaced.upper()))


def _are_range_ends(stamps: Sequence[Stamp]) -> bool:
    """Tell "00:00-00:15", whose second half keeps step with the first, from an offset."""
    ends = {stamp.zone for stamp in stamps} - {""}
    if len(ends) < 2 or not all(re.fullmatch(_RANGE_END, end) for end in ends):
        return False
    pairs = {(stamp.clock, stamp.zone[1:]) for stamp in stamps}
    lengths = {((clock_seconds(b) or 0) - (clock_seconds(a) or 0)) % 86400 for a, b in pairs}
    return len(lengths) == 1 or len(ends) > 3


def _zone_in(text: str, place: str, rows: pd.DataFrame) -> datetime.tzinfo | None:
    if found := REGION.search(text):
        return named_zone(found[0])
    words = _words(text)
    for (winter, summer), (name, hours) in _ABBREVIATED.items():
        if summer in words:
            return ZoneInfo(name)
        if winter in words:
            local = rows["clock"].dt.tz_localize(name, ambiguous="NaT", nonexistent="NaT")
            in_winter = local.dt.tz_convert(None) == rows["clock"] - pd.Timedelta(hours=hours)
            if in_winter.all() or clock_change(rows):
                return ZoneInfo(name)
            raise ValueError(
                f"{place} says {winter}, but line {rows['line'][~in_winter].iloc[0]} falls in "
                f"summer time. Set timezone={name!r} if the times follow the clocks. "
                f"{FIXED_OFFSET}"
            )
    is_local = any(LOCAL.fullmatch(word.lower()) for word in words)
    if words & {"UTC", "GMT"} and not is_local:
        shifted = re.search(r"(UTC|GMT) ?[+-]\d\d?(:?\d\d)?", text, re.IGNORECASE)
        return named_zone(shifted[0] if shifted else "UTC")
    if is_local or _AMERICAN.search(text):
        raise ValueError(f"{place} gives local times. Name their zone, {_EXAMPLE}.")
    return None
