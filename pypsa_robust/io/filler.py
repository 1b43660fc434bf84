"""Files that keep 24 hours in every day by filling the skipped one with copies, as RTE's do."""

import datetime
from collections.abc import Collection

import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io.clock_changes import is_repeated, is_skipped
from pypsa_robust.io.numbers import is_number
from pypsa_robust.io.table import Table

_HOUR = pd.Timedelta(hours=1)


def drop_filler(
    rows: pd.DataFrame,
    table: Table,
    values: Collection[int],
    times: Collection[int],
    zone: datetime.tzinfo,
) -> pd.DataFrame:
    """Drop the copies in the skipped hour, and the one autumn hour that then stands for two.

    ``values`` and ``times`` are the positions of the columns asked for and of those for time.
    """
    local = rows[rows["offset"].isna()]
    local = local.assign(clock=local["clock"] - local["length"])
    skipped = local[is_skipped(local["clock"], zone) & local["filled"]]
    if skipped.empty:
        return rows
    near = local[local["clock"].isin([*skipped["clock"] - _HOUR, *skipped["clock"] + _HOUR])]
    cells = {(row.segment, row.clock): table.rows[row.Index].cells for row in near.itertuples()}
    pairs = []
    for row in skipped.itertuples():
        around = (cells.get((row.segment, row.clock + shift)) for shift in (-_HOUR, _HOUR))
        pairs.append((table.rows[row.Index].cells, list(filter(None, around))))
    copied = {
        i
        for i in range(len(table.names))
        if i not in times and all(any(own[i] == row[i] for row in rest) for own, rest in pairs)
    }
    # Equal values prove nothing in a column that is flat, as solar power is at night.
    series = [(segment, i, row[i]) for (segment, _), row in cells.items() for i in copied]
    figures = {entry for entry in series if is_number(entry[2])}
    if not copied.issuperset(values) or len(figures) == len({entry[:2] for entry in figures}):
        return rows

    autumn = local[is_repeated(local["clock"], zone)]
    twice = autumn.duplicated(["clock", "segment"]).groupby(autumn["clock"].dt.date)
    single = autumn[~twice.transform("any").astype(bool)]
    if len(single):
        warn(
            f"line {single['line'].iloc[0]}: {single['text'].iloc[0]!r} occurs twice in {zone}, "
            "but the file has that hour once. Both hours are left out, so fill that gap.",
        )
    return rows.drop([*skipped.index, *single.index])
