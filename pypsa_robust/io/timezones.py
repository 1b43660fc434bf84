"""Working out which zone or offset a file's times are in."""

import datetime
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pypsa_robust.io.clock_changes import FIXED_OFFSET, clock_change, localize
from pypsa_robust.io.headings import REGION
from pypsa_robust.io.stamps import Stamp, clock_seconds, offset_seconds

# Winter and summer abbreviation: a zone that uses them, and its winter offset in hours.
_ABBREVIATED = {
    ("WET", "WEST"): ("Europe/Lisbon", 0),
    ("CET", "CEST"): ("Europe/Brussels", 1),
    ("MEZ", "MESZ"): ("Europe/Berlin", 1),
    ("EET", "EEST"): ("Europe/Helsinki", 2),
}
# Alone, these winter names are ambiguous. They count where cells also have the summer name.
_PAIRED = {
    ("EST", "EDT"): -5,
    ("CST", "CDT"): -6,
    ("MST", "MDT"): -7,
    ("PST", "PDT"): -8,
    ("AEST", "AEDT"): 10,
    ("NZST", "NZDT"): 12,
}
_UNCLEAR = re.compile(r"LOCAL|LOKAL|ORTSZEIT|[ECMP][SDP]T|[BIJK]ST|(A[ECW]|NZ)[SD]T|MSK")
_RANGE_END = r"-\d\d?:\d\d"
_EXAMPLE = "such as timezone='Europe/Brussels' or timezone='America/Chicago'"


def named_zone(name: str) -> datetime.tzinfo:
    """Return the zone for a name such as "Europe/Brussels", "UTC" or "+01:00"."""
    if (offset := offset_seconds(name)) is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    for pair, (zone, _) in _ABBREVIATED.items():
        if name.upper() in (pair[0], "/".join(pair)):
            return ZoneInfo(zone)
    for spelling in (name, name.title()):
        try:
            return ZoneInfo(spelling)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    raise ValueError(f"{name!r} is not a known time zone. Name one, {_EXAMPLE}.")


def stated_offsets(stamps: Sequence[Stamp], heading: str) -> pd.TimedeltaIndex:
    """Return the offset from UTC that each row states for itself, or NaT."""
    labels = {stamp.zone for stamp in stamps} | {stamp.end_zone for stamp in stamps}
    if _are_range_ends(stamps):
        return pd.to_timedelta([np.nan] * len(stamps), unit="s")
    fixed = {label: offset_seconds(label) for label in labels}
    words = _words(" ".join([heading, *labels]))
    seasonal: dict[str, int] = {}
    for (winter, summer), (_, hours) in _ABBREVIATED.items():
        # Without its summer name beside it, "CET" is often meant for the whole year.
        if summer in words:
            seasonal |= {winter: 3600 * hours, summer: 3600 * (hours + 1)}
    for (winter, summer), hours in _PAIRED.items():
        if summer in labels:
            seasonal |= {winter: 3600 * hours, summer: 3600 * (hours + 1)}
    # The end of a range may lie beyond a clock change, so its season says nothing of the start.
    seconds = [
        seasonal.get(stamp.zone.upper(), fixed[stamp.zone or stamp.end_zone]) for stamp in stamps
    ]
    return pd.to_timedelta(np.array(seconds, dtype=float), unit="s")


def are_ranges(stamps: Sequence[Stamp]) -> bool:
    """Tell whether the cells give both the start and the end of their intervals."""
    return any(stamp.end for stamp in stamps) or _are_range_ends(stamps)


def find_zone(rows: pd.DataFrame, heading: str) -> datetime.tzinfo | None:
    """Return the zone that the cells or else the header name, if any time lacks an offset."""
    bare = rows[rows["offset"].isna()]
    if bare.empty:
        return None
    named = bare[~bare["label"].str.fullmatch(f"({_RANGE_END})?")].drop_duplicates("label")
    hints = [(row.label, f"line {row.line}: {row.text!r}") for row in named.itertuples()]
    zones = set()
    for label, place in hints:
        if (zone := _zone_in(f"{label} {heading}", place, rows)) is None:
            raise ValueError(f"{place} has the unknown zone {label!r}. Name it, {_EXAMPLE}.")
        zones.add(zone)
        if len(zones) > 1:
            raise ValueError(f"{place} is in another zone than the lines above. Split the file.")
    if zones:
        return zones.pop()
    seasons = " ".join(label for label in rows["label"].unique() if offset_seconds(label) is None)
    return _zone_in(f"{heading} {seasons}", f"the header {heading!r}", rows)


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
    if zone is None:
        if not bare.all():
            row = rows[bare].iloc[0]
            raise ValueError(
                f"line {row['line']}: {row['text']!r} has no offset from UTC, though other lines "
                f"do. Name its zone, {_EXAMPLE}."
            )
        if change := clock_change(rows):
            raise ValueError(
                f"{change}, as when the clocks change. Name the zone of these times, {_EXAMPLE}, "
                "or set timezone='UTC' if they are not local."
            )
        return rows["clock"] - rows["length"]
    return stated.where(~bare, localize(rows[bare], zone).reindex(rows.index))


def _words(text: str) -> set[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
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
    if any(_UNCLEAR.fullmatch(word) for word in words):
        raise ValueError(f"{place} gives local times. Name their zone, {_EXAMPLE}.")
    if words & {"UTC", "GMT"}:
        shifted = re.search(r"(UTC|GMT) ?[+-]\d\d?(:?\d\d)?", text, re.IGNORECASE)
        return named_zone(shifted[0] if shifted else "UTC")
    return None
