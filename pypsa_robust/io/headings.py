"""What the name of a column, and the titles above it, say about its times."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from pypsa_robust.io.cells import fold
from pypsa_robust.io.table import Table

Side = Literal["start", "end"]

REGION = re.compile(
    r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)(/[a-z_]+)+", re.IGNORECASE
)

_GLUED = re.compile(
    r"\b(interval|period|hour|time|date|)(start|beginning|ending|end)"
    r"(time|date|datetime|zeit|datum|tijd|utc|gmt|)\b"
)
_STARTS = {"start", "starting", "begin", "beginning", "beginn", "anfang", "début", "debut"}
_STARTS |= {"from", "von", "van", "hb", "inicio", "inizio"}
_ENDS = {"end", "ending", "ended", "ende", "eind", "einde"}
# These have other uses, as in "time converted to UTC", so they count among time words alone.
_WEAK_ENDS = {"to", "until", "till", "stop", "bis", "tot", "fin", "he"}
_TIME_WORDS = re.compile(
    r"date|time|datetime|timestamp|stamp|valid|period|interval|delivery|settlement|market|hour"
    r"|datum|zeit|uhrzeit|tijd|heure|fecha|hora|de|local|utc|gmt|[cew]es?t|[ecmp][sdp]t"
)
LOCAL = re.compile(
    r"local\w*|lokal\w*|ortszeit|[cew]es?t|mes?z|[ecmp][sdp]t|(a[ecw]|nz)[sd]t|[bijk]st|msk"
)
_ZONE_TITLE = re.compile(
    r"(?i:time[ _]?zone|zeitzone|\btimes? (are )?in\b|\ball times\b)"
    # A zone beside a time of day is that of the export.
    r"|^(?!.*([^-+\d]\d\d?:\d\d|(?i:exported|created|updated|generated|downloaded)))"
    r".*\b([CE]ES?T|MES?Z|[ECMP][SDP]T|UTC ?[+-]\d+|(?i:local time))\b"
)
_HALF_HOURS = re.compile(r"(settlement|trading|sett) ?period( number| no)?|sp")
_COUNTERS = {
    "hour": r"((delivery|opr|operating|trading|market|mkt) ?)?"
    r"(hour|hr|he|hb|hora|ora|heure|stunde|uur|godzina)"
    r"( (end|ending|start|starting|beginning|number|of day))?",
    "period": r"(delivery )?(period[oe]?|interval|quarter( hour)?|half hour)( number| no)?"
    rf"|imbalance settlement period|isp|pte|ptu|{_HALF_HOURS.pattern}",
    "minute": r"minute|min",
}
AEMO_TIMES = {"settlementdate", "intervaldatetime"}
_AEMO_LABELS = {"regionid", "duid", "periodtype", "totaldemand", "rrp"}


def words(name: str) -> list[str]:
    """Cut a name such as ``HourEnding`` or ``INTERVALENDTIME_GMT`` into lower-case words."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name).lower()
    spaced = re.sub(r"\b(utc|gmt)(?=[a-z])", r"\1 ", spaced)
    return _GLUED.sub(r"\1 \2 \3", " ".join(re.findall(r"[^\W\d_]+", spaced))).split()


def plain_name(name: str) -> str:
    """Return the words of a name, without its zone and any remark in brackets."""
    kept = words(re.sub(r"[(\[].*?[)\]]", "", name))
    return " ".join(x for x in kept if x not in ("utc", "gmt") and not LOCAL.fullmatch(x))


def counter_named(name: str) -> str | None:
    """Return the part of a day that a column of this name numbers."""
    return next((x for x in _COUNTERS if re.fullmatch(_COUNTERS[x], plain_name(name))), None)


def names_half_hours(name: str) -> bool:
    return _HALF_HOURS.fullmatch(plain_name(name)) is not None


def names_only_time(name: str) -> bool:
    """Tell "GMTIntervalEnd" from "contract_end"."""
    sides = _STARTS | _ENDS | _WEAK_ENDS | {"at", "of"}
    return all(word in sides or _TIME_WORDS.fullmatch(word) for word in words(name))


def is_aemo(name: str, names: Iterable[str]) -> bool:
    """Tell AEMO's times, which end their intervals and are in market time, by the other names."""
    beside = {"".join(words(other)) for other in names}
    return "".join(words(name)) in AEMO_TIMES and bool(beside & _AEMO_LABELS)


def side_named(name: str) -> Side | None:
    """Return the side of the interval that a name speaks of. "From - to" names the start."""
    if _STARTS.intersection(words(name)):
        return "start"
    if _ENDS.intersection(words(name)):
        return "end"
    for text in (name, re.sub(r"[(\[].*?[)\]]", "", name)):
        others = [word for word in words(text) if not _TIME_WORDS.fullmatch(word)]
        if others and _WEAK_ENDS.issuperset(others):
            return "end"
    return None


def names_whole_hours(name: str) -> bool:
    """Tell "Hour Ending" from "Half Hour Ending" and "Interval Ending"."""
    found = set(words(name))
    return bool(found & {"hour", "hours", "hr", "he"}) and not found & {"half", "quarter"}


def names_local_time(name: str) -> bool:
    """Tell whether a name says "local" or gives a zone other than UTC."""
    return bool(REGION.search(name)) or any(map(LOCAL.fullmatch, words(name)))


def names_utc(name: str) -> bool:
    """Tell whether a name says UTC and no other zone."""
    shifted = re.search(r"(utc|gmt) ?[+-]0?[1-9]", name, re.IGNORECASE)
    said = any(re.search("utc$|^utc|gmt$|^gmt", word) for word in words(name))
    return said and not shifted and not names_local_time(name)


def names_zone(name: str) -> bool:
    """Tell whether a name gives a zone that needs no further word, unlike "local" or "EST"."""
    known = re.compile(r"utc|gmt|[cew]es?t|mes?z")
    return bool(REGION.search(name)) or any(map(known.fullmatch, words(name)))


def with_zone_note(name: str, table: Table, position: int) -> str:
    """Add to the name of a column what the titles say of its zone, unless the name gives one.

    A title such as "time in UTC, local_time in Asia/Tokyo" gives each column its own zone.
    """
    if names_zone(name) or not table.titles:
        return name
    if listed := _listed_zone(table):
        return f"{name} {listed}".strip()
    titles = [", ".join(filter(None, row.cells)) for row in table.titles]
    names = {fold(other) for other in table.names if other}
    spelled = (re.escape(x).replace(r"\ ", "[ _]") for x in sorted(names, key=len)[::-1])
    # Without "in", the name must open a clause and be followed by a word: "Export time: 9:00 CET"
    # says nothing of a column "time".
    clause = re.compile(
        r"(?<!local )(?:\b({0}) (?:is |are )?in |(?:^|[#,;:{{]) *({0}) ?[:=(],? *(?=[a-z]))"
        r"(?:(?! and )[^,;])*".format("|".join(spelled)),
        re.IGNORECASE,
    )
    own = [
        found[0].strip("#,;:{ ")
        for title in titles
        for found in clause.finditer(title)
        if fold(found[1] or found[2]) == fold(table.names[position])
    ]
    general = (clause.sub("", title) for title in titles)
    notes = [] if names_zone(" ".join(own)) else filter(_ZONE_TITLE.search, general)
    return " ".join([name, *own, *notes]).strip()


def _listed_zone(table: Table) -> str:
    """Return the zone from a small table of keys and values above the header."""
    for keys, values in pairwise(table.titles):
        listed = dict(zip(map(fold, keys.cells), values.cells, strict=False))
        # Open-Meteo shifts all its times by this one offset, whatever the season.
        if re.fullmatch(r"-?\d+", seconds := listed.get("utc offset seconds", "")):
            hours, minutes = divmod(abs(int(seconds)) // 60, 60)
            return f"UTC{'-' if int(seconds) < 0 else '+'}{hours:02}:{minutes:02}"
        for key in ("timezone", "time zone"):
            if names_zone(listed.get(key, "")) and not any(map(names_zone, keys.cells)):
                return listed[key]
    return ""
