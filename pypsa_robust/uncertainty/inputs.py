"""Turn the tables, step limits and capacities that users give into checked arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, lagged
from pypsa_robust.errors import counted, first_cell, listing


def label(name: Any) -> str:
    """Spell a ``(component, name)`` pair as ``"component:name"``."""
    return ":".join(map(str, name)) if isinstance(name, tuple) else str(name)


def check_snapshots(index: pd.Index, what: str) -> None:
    """Refuse an index that is empty, zoned, duplicated or unsorted."""
    if len(index) == 0:
        raise ValueError(f"{what} has no snapshots.")
    if getattr(index, "tz", None) is not None:
        raise ValueError(
            f"{what} has timestamps with the time zone {index.tz}, and PyPSA's snapshots have "
            "none. Use .tz_convert('UTC').tz_localize(None)."
        )
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise ValueError(f"{what} has a missing timestamp (NaT). Drop that row.")
    if index.has_duplicates:
        raise ValueError(
            f"{what} has the duplicate timestamp {index[index.duplicated()][0]}. If it comes from "
            "a clock change, convert to UTC before dropping the time zone."
        )
    ordered = isinstance(index, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(index)
    if ordered and not index.is_monotonic_increasing:
        late = index[1:][index[1:] < index[:-1]][0]
        raise ValueError(f"{what} is unsorted: {late} follows a later timestamp. Use sort_index().")


def as_table(table: Any, what: str) -> pd.DataFrame:
    """Copy a DataFrame, named Series or mapping of Series, with text for column names."""
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    elif isinstance(table, Mapping):
        table = pd.DataFrame({label(name): column for name, column in table.items()})
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"{what} must be a DataFrame in MW, with a row per snapshot and a column per "
            f"Generator or Load, not {type(table).__name__}."
        )
    table = table.set_axis(pd.Index([label(name) for name in table.columns]), axis=1).copy()
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise ValueError(f"{what} has duplicate columns {listing(twice)}. Keep one of each.")
    check_snapshots(table.index, what)
    return table


def as_floats(table: pd.DataFrame, what: str) -> Floats:
    try:
        return np.array(table.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError):
        text = (table.apply(pd.to_numeric, errors="coerce").isna() & table.notna()).to_numpy()
        where = f" for {first_cell(text, table.index, table.columns)}" if text.any() else ""
        raise ValueError(f"{what} is not a number{where}. Give MW as floats.") from None


def _rows(table: pd.DataFrame, snapshots: pd.Index, what: str) -> pd.DataFrame:
    rows = table.index.get_indexer(snapshots)
    if (rows < 0).any():
        raise ValueError(
            f"{what} misses {counted((rows < 0).sum(), 'snapshot')}, the first being "
            f"{snapshots[rows < 0][0]}. Give a value for every snapshot."
        )
    return table.iloc[rows]


def values_of(table: Any, snapshots: pd.Index, names: pd.Index, what: str) -> Floats:
    """Pick finite values for the given snapshots and sources from a user's table."""
    if isinstance(table, pd.Series) and len(names) == 1 and table.name is None:
        table = table.rename(names[0])
    table = as_table(table, what)
    if len(absent := names.difference(table.columns)):
        raise ValueError(
            f"{what} has no column {listing(absent)}; it has {listing(table.columns)}."
        )
    values = as_floats(_rows(table, snapshots, what)[names], what)
    if (wrong := ~np.isfinite(values)).any():
        raise ValueError(
            f"{what} is NaN or infinite for {first_cell(wrong, snapshots, names)}. "
            "Fill the gap with a value in MW."
        )
    return values


def step_limits(limit: Any, snapshots: pd.Index, names: pd.Index, what: str) -> Floats:
    """Expand a step limit to an array (up and down, snapshot, source); infinite for none."""
    steps = np.stack([_one_way(limit, way, snapshots, names, what) for way in (0, 1)])
    steps[:, 0] = np.inf
    if (wrong := np.isnan(steps).any(axis=0)).any():
        raise ValueError(
            f"{what} is NaN for {first_cell(wrong, snapshots, names)}. Use inf for no limit."
        )
    if (wrong := steps.sum(axis=0) < -1e-9).any():
        raise ValueError(
            f"{what} is negative for {first_cell(wrong, snapshots, names)}. "
            "Give the limits up and down as positive MW per snapshot."
        )
    return steps


def energy_limits(limit: Any, snapshots: pd.Index, names: pd.Index, what: str) -> Floats:
    """Expand an energy limit to an array (snapshot, source); infinite for none."""
    most = _one_way(limit, None, snapshots, names, what)
    falls = most < lagged(most, 0.0) - 1e-9
    for wrong, fault, cure in (
        (np.isnan(most), "is NaN", "Use inf for no limit."),
        (most < 0, "is negative", "Give the MWh as a positive number, for either side."),
        (falls, "falls", "It limits the sum from the first snapshot: use cumsum() or cummax()."),
    ):
        if wrong.any():
            raise ValueError(f"{what} {fault} for {first_cell(wrong, snapshots, names)}. {cure}")
    return most


def snapshot_hours(hours: Any, snapshots: pd.Index) -> Floats:
    """Each snapshot's length, as a column. By default it lasts until the next, or for an hour."""
    if hours is None and isinstance(snapshots, pd.DatetimeIndex) and len(snapshots) > 1:
        gaps = np.diff(snapshots) / np.timedelta64(1, "h")
        hours = np.append(gaps, gaps[-1])
    lengths = _one_way(1.0 if hours is None else hours, None, snapshots, pd.Index([""]), "hours")
    if (wrong := ~(np.isfinite(lengths) & (lengths > 0))).any():
        raise ValueError(
            f"hours is {lengths[wrong][0]:g} at {snapshots[wrong[:, 0]][0]}. Give each snapshot's "
            "length, above zero."
        )
    return lengths


def _one_way(
    limit: Any, way: int | None, snapshots: pd.Index, names: pd.Index, what: str
) -> Floats:
    """A step limit has a `way`, and needs no value for the first snapshot."""
    steps, first = np.full((len(snapshots), len(names)), np.inf), int(way is not None)
    if limit is None:
        return steps
    if isinstance(limit, Mapping) and limit and set(limit) <= {"up", "down"} - set(names):
        limit = (limit.get("up"), limit.get("down"))
    if isinstance(limit, tuple):
        if way is None:
            raise ValueError(f"{what} has no up and down. Give a number or a Series by snapshot.")
        if len(limit) != 2:
            raise ValueError(f"{what} as a tuple must be (up, down), not {len(limit)} values.")
        return _one_way(limit[way], way, snapshots, names, what)
    if isinstance(limit, pd.Series) and pd.api.types.is_string_dtype(limit.index):
        limit = limit if limit.index.isin(snapshots).all() else limit.to_dict()
    if isinstance(limit, Mapping | pd.DataFrame):
        for name, own in limit.items():
            if label(name) not in names:
                raise ValueError(
                    f"{what} names the unknown source {label(name)!r}; "
                    f"the bounds are for {listing(names)}."
                )
            at = [names.get_loc(label(name))]
            steps[:, at] = _one_way(own, way, snapshots, names[at], what)
    elif isinstance(limit, pd.Series):
        check_snapshots(limit.index, what)
        steps[first:] = as_floats(_rows(limit.to_frame(names[0]), snapshots[first:], what), what)
    elif np.ndim(limit) == 0 or np.shape(limit) == (len(snapshots),):
        steps[:] = np.asarray(limit, float).reshape(-1, 1)
    else:
        raise ValueError(
            f"{what} has {len(limit)} values for {len(snapshots)} snapshots. Give one number, "
            f"one per snapshot{', a tuple (up, down)' * first} or a dict by source."
        )
    return steps


def by_source(given: Any, names: pd.Index, what: str) -> list[Any]:
    """Copy one entry per source: None, a number, or a Series by snapshot."""
    if isinstance(given, pd.Series) and pd.api.types.is_string_dtype(given.index):
        given = given.to_dict()
    if not isinstance(given, Mapping | pd.DataFrame):
        return [_entry(given, name, what) for name in names]
    entries = {label(name): value for name, value in given.items()}
    if unknown := [name for name in entries if name not in names]:
        raise ValueError(
            f"{what} names the unknown source {listing(unknown)}; the sources are {listing(names)}."
        )
    return [_entry(entries.get(name), name, what) for name in names]


def _entry(value: Any, name: str, what: str) -> Any:
    if value is None:
        return None
    if isinstance(value, pd.Series):
        check_snapshots(value.index, what)
        known = pd.Series(as_floats(value.to_frame(name), what)[:, 0], value.index).dropna()
        if known.empty:
            raise ValueError(f"{what} is all NaN for {name!r}. Give a number.")
        return known
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"{what} of {name!r} must be a number or a Series by snapshot, not {value!r}."
        ) from None
    if np.isnan(number):
        raise ValueError(f"{what} is NaN for {name!r}. Give a number.")
    return number


def physical_range(
    minimum: list[Any], capacity: list[Any], snapshots: pd.Index, names: pd.Index
) -> tuple[Floats, Floats]:
    """The least and the most in MW by (snapshot, source), from entries of `by_source`."""
    least = over_snapshots(minimum, snapshots, -np.inf, "minimum")
    most = over_snapshots(capacity, snapshots, np.inf, "capacity")
    if (wrong := (least > most) | (least == np.inf) | (most == -np.inf)).any():
        raise ValueError(
            f"capacity is below the minimum for {first_cell(wrong, snapshots, names)} "
            f"({most[wrong][0]:g} < {least[wrong][0]:g} MW). Raise capacity or lower minimum."
        )
    return least, most


def over_snapshots(entries: list[Any], snapshots: pd.Index, default: float, what: str) -> Floats:
    """Spread the entries of `by_source` over (snapshot, source), with `default` for None."""
    columns = [_forward_filled(entry, snapshots, default, what) for entry in entries]
    return np.reshape(columns, (len(entries), len(snapshots))).T


def _forward_filled(entry: Any, snapshots: pd.Index, default: float, what: str) -> Floats:
    """A Series holds each value until its next one, and its first one before that."""
    if not isinstance(entry, pd.Series):
        return np.full(len(snapshots), default if entry is None else entry)
    try:
        rows = entry.index.get_indexer(snapshots, method="ffill")
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} is indexed by values such as {entry.index[0]!r}, unlike the snapshot "
            f"{snapshots[0]!r}. Give it the same kind of index, or give one number."
        ) from None
    return entry.to_numpy()[np.maximum(rows, 0)]
