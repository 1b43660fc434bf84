"""The hour that local clocks skip in spring and the one that they repeat in autumn."""

import datetime
from collections.abc import Collection

import numpy as np
import pandas as pd

from pypsa_robust.errors import warn
from pypsa_robust.io.numbers import is_number
from pypsa_robust.io.stamps import first_row, refuse
from pypsa_robust.io.table import Table

_HOUR = pd.Timedelta(hours=1)

FIXED_OFFSET = "A fixed offset is right only if the publisher says that it ignores summer time."

# Between them, these zones change their clocks at the same readings as most others do.
_SAMPLE_ZONES = (
    *("Europe/Brussels", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("America/Santiago", "Australia/Sydney", "Pacific/Auckland"),
)


def clock_change(rows: pd.DataFrame) -> str | None:
    """Describe the first place where times without a zone skip or repeat as local clocks do."""
    if (change := _change(rows)) or not rows["length"].any():
        return change
    return _change(rows.assign(clock=rows["clock"] - rows["length"]))


def _change(rows: pd.DataFrame) -> str | None:
    filled = rows[rows["filled"]].drop_duplicates("clock").sort_values("clock")
    steps = filled["clock"].diff()
    step = steps.mode().min()
    jumps = filled[steps == step + _HOUR] if step <= _HOUR else filled.iloc[:0]
    repeats = rows[rows.duplicated(["clock", "segment"])]
    if jumps.empty and repeats.empty:
        return None
    for zone in _SAMPLE_ZONES:
        # An hour before the far side of a jump lies in the skipped hour, whether the times mark
        # the starts of their intervals or the ends.
        if len(skipped := jumps[is_skipped(jumps["clock"] - _HOUR, zone)]):
            return f"{first_row(skipped)} follows an hour without values"
        if len(repeated := repeats[is_repeated(repeats["clock"], zone)]):
            return f"{first_row(repeated)} comes a second time"
    return None


def localize(rows: pd.DataFrame, zone: datetime.tzinfo) -> pd.Series:
    """Return the start of each interval in UTC. The order of the rows tells autumn hours apart."""
    late = rows["length"].where(_ends_on_new_clock(rows, zone), pd.Timedelta(0))
    rows = rows.assign(clock=rows["clock"] - rows["length"] + late)
    clock = rows["clock"]
    problem = (
        f"does not exist in {zone}, where the clocks skip that hour. If the rows of that hour are "
        f"only filler, remove them. Otherwise check timezone= and stamp=. {FIXED_OFFSET}"
    )
    refuse(rows, is_skipped(clock, zone) & rows["filled"], problem)
    summer = pd.Series(True, index=rows.index)
    repeated = is_repeated(clock, zone)
    flagged = rows["second"] & ~(rows["second"] & ~repeated).any()
    for _, hour in rows[repeated].groupby(["segment", clock[repeated].dt.normalize()]):
        if flagged[hour.index].any():
            summer[hour.index] = ~flagged[hour.index]
        else:
            segment = clock[rows["segment"] == hour["segment"].iloc[0]]
            summer[_second_pass(hour, segment, zone)] = False
    local = clock.dt.tz_localize(zone, ambiguous=summer.to_numpy(), nonexistent="NaT")
    utc = local.dt.tz_convert(None) - late
    # In spring, an empty row may name by the old clock the end that another names by the new.
    spare = ~rows["filled"] & utc.isin(utc[late > pd.Timedelta(0)]) & (late == pd.Timedelta(0))
    return utc.mask(spare)


def _ends_on_new_clock(rows: pd.DataFrame, zone: datetime.tzinfo) -> pd.Series:
    """Find the ends that are written as the clocks show them after the change.

    The hour that ends as American clocks go forward is "02:00" in some files and "03:00" in
    others. In autumn, the first kind repeats 02:00 and the second 01:00.
    """
    if not rows["length"].any():
        return pd.Series(False, index=rows.index)
    end, start = rows["clock"], rows["clock"] - rows["length"]
    on_old_clock = end[is_skipped(end, zone) & rows["filled"]].dt.normalize()
    day = end.dt.normalize()
    spring = is_skipped(start, zone) & ~day.isin(on_old_clock) & rows["filled"]
    autumn = is_repeated(end, zone) & ~is_repeated(start, zone)
    return spring | day.isin(day[autumn & rows.duplicated(["clock", "segment"])])


def is_skipped(clock: pd.Series, zone: str | datetime.tzinfo) -> pd.Series:
    """Tell which readings the clocks of a zone never show."""
    return clock.dt.tz_localize(zone, ambiguous=True, nonexistent="NaT").isna()


def is_repeated(clock: pd.Series, zone: str | datetime.tzinfo) -> pd.Series:
    """Tell which readings the clocks of a zone show twice."""
    return clock.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _second_pass(hour: pd.DataFrame, segment: pd.Series, zone: datetime.tzinfo) -> pd.Index:
    """Return the rows of a repeated hour that come after the clocks went back."""
    start = hour["clock"].min()
    around = segment[(segment - start).abs() <= 12 * _HOUR]
    others = around.drop(hour.index, errors="ignore")
    # A stand-in for the whole hour leaves the readings in order, if the rows are.
    in_order = around.where(around.index.isin(others.index), start)
    if in_order.is_monotonic_increasing != in_order.is_monotonic_decreasing:
        forward = hour["clock"] if in_order.is_monotonic_increasing else hour["clock"][::-1]
        turns = np.flatnonzero(forward.diff() <= pd.Timedelta(0))
        if len(turns) == 1:
            return forward.index[turns[0] :]
        # The file starts or ends part of the way through the two hours.
        if len(turns) == 0 and (others < start).all():
            return forward.index[:0]
        if len(turns) == 0 and (others > start).all():
            return forward.index
    raise ValueError(
        f"{first_row(hour)} occurs twice in {zone}, as the clocks go back, and the rows do not "
        "show which is meant. Give both hours in the order they passed, add offsets, or remove "
        f"the rows of that hour. {FIXED_OFFSET}"
    )


def drop_filler(
    rows: pd.DataFrame,
    table: Table,
    values: Collection[int],
    times: Collection[int],
    zone: datetime.tzinfo,
) -> pd.DataFrame:
    """Drop copies that fill the skipped hour, as RTE's do, and an autumn hour given once.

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
            f"{first_row(single)} occurs twice in {zone}, but the file has that hour once. "
            "Both hours are left out, so fill that gap."
        )
    return rows.drop([*skipped.index, *single.index])
