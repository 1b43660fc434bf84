"""Working out which zone or offset a file's times are in."""

import datetime
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pypsa_robust.io.clock_changes import clock_change, localize
from pypsa_robust.io.stamps import Stamp, clock_seconds, offset_seconds

# Winter and summer abbreviation: a zone that uses them, and its winter offset in hours.
_ABBREVIATED = {
    ("WET", "WEST"): ("Europe/Lisbon", 0),
    ("CET", "CEST"): ("Europe/Brussels", 1),
    ("MEZ", "MESZ"): ("Europe/Berlin", 1),
    ("EET", "EEST"): ("Europe/Helsinki", 2),
}
_UNCLEAR = re.compile(r"LOCAL|LOKAL|ORTSZEIT|[ECMP][SDP]T|[BIJK]ST|(A[ECW]|NZ)[SD]T|MSK")
_RANGE_END = r"-\d\d?:\d\d"
_EXAMPLE = "such as timezone='Europe/Brussels' or timezone='+01:00'"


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
    if _are_range_ends(stamps, labels):
        return pd.to_timedelta([np.nan] * len(stamps), unit="s")
    fixed = {label: offset_seconds(label) for label in labels}
    words = _words(" ".join([heading, *labels]))
    seasonal: dict[str, int] = {}
    for (winter, summer), (_, hours) in _ABBREVIATED.items():
        # Without its summer name beside it, "CET" is often meant for the whole year.
        if summer in words:
            seasonal |= {winter: 3600 * hours, summer: 3600 * (hours + 1)}
    # The end of a range may lie beyond a clock change, so its season says nothing of the start.
    seconds = [
        seasonal.get(stamp.zone.upper(), fixed[stamp.zone or stamp.end_zone]) for stamp in stamps
    ]
    return pd.to_timedelta(np.array(seconds, dtype=float), unit="s")


def to_utc(rows: pd.DataFrame, heading: str, zone: datetime.tzinfo | None) -> pd.Series:
    """Return each row's time in UTC, or NaT for an empty row in an hour that the clocks skip.

    ``rows`` has the columns ``line``, ``text``, ``clock`` (the time as written), ``offset``,
    ``label`` (the zone as written), ``segment`` and ``filled``.
    """
    stated = rows["clock"] - rows["offset"]
    bare = rows["offset"].isna()
    if not bare.any():
        return stated
    zone = zone or _hinted_zone(rows, heading)
    if zone is None:
        if not bare.all():
            row = rows[bare].iloc[0]
            raise ValueError(
                f"line {row['line']}: {row['text']!r} has no offset from UTC, though other lines "
                f"do. Name its zone, {_EXAMPLE}."
            )
        if change := clock_change(rows):
            raise ValueError(
                f"{change}, as when the clocks change. Name the zone of these times, such as "
                "timezone='Europe/Brussels', or set timezone='UTC' if they are not local."
            )
        return rows["clock"]
    return stated.where(~bare, localize(rows[bare], zone).reindex(rows.index))


def _words(text: str) -> set[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall("[A-Z]+", spaced.upper()))


def _are_range_ends(stamps: Sequence[Stamp], labels: set[str]) -> bool:
    """Tell "00:00-00:15", whose second half keeps step with the first, from an offset."""
    ends = labels - {""}
    if len(ends) < 2 or not all(re.fullmatch(_RANGE_END, end) for end in ends):
        return False
    pairs = {(stamp.clock, stamp.zone[1:]) for stamp in stamps}
    lengths = {((clock_seconds(b) or 0) - (clock_seconds(a) or 0)) % 86400 for a, b in pairs}
    return len(lengths) == 1 or len(ends) > 3


def _hinted_zone(rows: pd.DataFrame, heading: str) -> datetime.tzinfo | None:
    """Return the zone that the cells name or, failing that, the header."""
    bare = rows[rows["offset"].isna()]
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


def _zone_in(text: str, place: str, rows: pd.DataFrame) -> datetime.tzinfo | None:
    regions = "Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US"
    if found := re.search(rf"\b({regions})(/[a-z_]+)+", text, re.IGNORECASE):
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
                f"summer time. Set timezone={name!r} if the times follow the clocks, or "
                f"timezone='+{hours:02}:00' if they stay on winter time."
            )
    if any(_UNCLEAR.fullmatch(word) for word in words):
        raise ValueError(f"{place} gives local times. Name their zone, {_EXAMPLE}.")
    if words & {"UTC", "GMT"}:
        shifted = re.search(r"(UTC|GMT) ?[+-]\d\d?(:?\d\d)?", text, re.IGNORECASE)
        return named_zone(shifted[0] if shifted else "UTC")
    return None
