"""What the name of a column says about its times."""

import re
from typing import Literal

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
_LOCAL = re.compile(r"local\w*|lokal\w*|ortszeit|[cew]es?t|mes?z|[ecmp][sdp]t|a[ecw][sd]t|bst")


def words(name: str) -> list[str]:
    """Cut a name such as ``HourEnding`` or ``INTERVALENDTIME_GMT`` into lower-case words."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name).lower()
    return _GLUED.sub(r"\1 \2 \3", " ".join(re.findall(r"[^\W\d_]+", spaced))).split()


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
    return bool(REGION.search(name)) or any(map(_LOCAL.fullmatch, words(name)))


def names_utc(name: str) -> bool:
    """Tell whether a name says UTC and no other zone."""
    shifted = re.search(r"(utc|gmt) ?[+-]0?[1-9]", name, re.IGNORECASE)
    said = any(re.search("utc$|^utc|gmt$|^gmt", word) for word in words(name))
    return said and not shifted and not names_local_time(name)


def names_zone(name: str) -> bool:
    """Tell whether a name gives a zone that needs no further word, unlike "local" or "EST"."""
    known = re.compile(r"utc|gmt|[cew]es?t|mes?z")
    return bool(REGION.search(name)) or any(map(known.fullmatch, words(name)))
