"""Turn the tables and step limits that users give into checked arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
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


def _one_way(limit: Any, way: int, snapshots: pd.Index, names: pd.Index, what: str) -> Floats:
    steps = np.full((len(snapshots), len(names)), np.inf)
    if limit is None:
        return steps
    if isinstance(limit, Mapping) and limit and set(limit) <= {"up", "down"} - set(names):
        limit = (limit.get("up"), limit.get("down"))
    if isinstance(limit, tuple):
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
        steps[1:] = as_floats(_rows(limit.to_frame(names[0]), snapshots[1:], what), what)
    elif np.ndim(limit) == 0 or np.shape(limit) == (len(snapshots),):
        steps[:] = np.asarray(limit, float).reshape(-1, 1)
    else:
        raise ValueError(
            f"{what} has {len(limit)} values for {len(snapshots)} snapshots. Give one number, "
            "one per snapshot, a tuple (up, down) or a dict by source."
        )
    return steps
