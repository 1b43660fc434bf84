"""What the rows above a header say about the zone of one column of times."""

import re
from itertools import pairwise

from pypsa_robust.io.cells import fold
from pypsa_robust.io.headings import names_zone
from pypsa_robust.io.table import Table

_ZONE_TITLE = re.compile(r"time[ _]?zone|\btimes? (are )?in\b|\ball times\b", re.IGNORECASE)


def zone_note(table: Table, position: int) -> str:
    """Return the part of the titles that may name the zone of the column at ``position``.

    A title such as "time in UTC, local_time in Asia/Tokyo" gives each column its own zone.
    """
    if listed := _listed_zone(table):
        return listed
    titles = [", ".join(filter(None, row.cells)) for row in table.titles]
    names = {fold(name) for name in table.names if name}
    spelled = (re.escape(name).replace(r"\ ", "[ _]") for name in sorted(names, key=len)[::-1])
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
    notes = " ".join(title for title in general if _ZONE_TITLE.search(title))
    return " ".join(own) if names_zone(" ".join(own)) else " ".join([*own, notes]).strip()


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
