"""The hour that local clocks skip in spring and the one that they repeat in autumn."""

import datetime

import numpy as np
import pandas as pd

_HOUR = pd.Timedelta(hours=1)

# Between them, these zones change their clocks at the same readings as most others do.
_WITNESSES = (
    "Europe/Brussels",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def clock_change(rows: pd.DataFrame) -> str | None:
    """Describe the first place where times without a zone skip or repeat as local clocks do."""
    filled = rows[rows["filled"]].drop_duplicates("clock").sort_values("clock")
    steps = filled["clock"].diff()
    step = steps.mode().min()
    jumps = filled[steps == step + _HOUR] if step <= _HOUR else filled.iloc[:0]
    repeats = rows[rows.duplicated(["clock", "segment"])]
    if jumps.empty and repeats.empty:
        return None
    for zone in _WITNESSES:
        # An hour before the far side of a jump lies in the skipped hour, whether the times mark
        # the starts of their intervals or the ends.
        skipped = jumps[_is_skipped(jumps["clock"] - _HOUR, zone)]
        if len(skipped):
            row = skipped.iloc[0]
            return f"line {row['line']}: the hour before {row['text']!r} has no values"
        repeated = repeats[_is_repeated(repeats["clock"], zone)]
        if len(repeated):
            row = repeated.iloc[0]
            return f"line {row['line']}: {row['text']!r} comes a second time"
    return None


def localize(rows: pd.DataFrame, zone: datetime.tzinfo) -> pd.Series:
    """Convert local times to UTC. The order of the rows tells the two autumn hours apart."""
    clock = rows["clock"]
    skipped = _is_skipped(clock, zone)
    if (skipped & rows["filled"]).any():
        row = rows[skipped & rows["filled"]].iloc[0]
        raise ValueError(
            f"line {row['line']}: {row['text']!r} does not exist in {zone}, where the clocks skip "
            "that hour. If the times keep one offset all year, set it, as in timezone='+01:00'."
        )
    summer = pd.Series(True, index=rows.index)
    repeated = _is_repeated(clock, zone)
    for _, hour in rows[repeated].groupby(["segment", clock[repeated].dt.normalize()]):
        segment = clock[rows["segment"] == hour["segment"].iloc[0]]
        summer[_second_pass(hour, segment, zone)] = False
    local = clock.dt.tz_localize(zone, ambiguous=summer.to_numpy(), nonexistent="NaT")
    return local.dt.tz_convert(None)


def _is_skipped(clock: pd.Series, zone: str | datetime.tzinfo) -> pd.Series:
    first = np.ones(len(clock), dtype=bool)
    return clock.dt.tz_localize(zone, ambiguous=first, nonexistent="NaT").isna()


def _is_repeated(clock: pd.Series, zone: str | datetime.tzinfo) -> pd.Series:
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
    row = hour.iloc[0]
    raise ValueError(
        f"line {row['line']}: {row['text']!r} occurs twice in {zone}, as the clocks go back, and "
        "the rows do not show which is meant. Give both hours in the order they passed, or add "
        "offsets. If the times keep one offset all year, set it, as in timezone='+01:00'."
    )
