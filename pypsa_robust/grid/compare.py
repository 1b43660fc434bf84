"""Tell two grids, or two networks' input data, apart."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa


def first_difference(one: Any, other: Any, path: str = "", names: Any = ()) -> str | None:
    """Name the first part of a `Grid` that differs, and the asset if that can be told."""
    if is_dataclass(one):
        for field in fields(one):
            parts = (getattr(one, field.name), getattr(other, field.name))
            where = f"{path} {field.name.replace('_', ' ')}".strip()
            if found := first_difference(*parts, where, getattr(one, "names", ())):
                return found
        return None
    if isinstance(one, pd.Index | tuple):
        return None if list(one) == list(other) else path
    if one.shape != other.shape:
        return path
    differs = ~np.isclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)
    if differs.any() and differs.shape[-1:] == (len(names),):
        return f"{path} of {names[np.argwhere(differs)[0, -1]]!r}"
    return path if differs.any() else None


def input_attributes(part: Any) -> list[str]:
    """The attributes of a PyPSA component that are not results, the user's own among them."""
    results = part.defaults.index[part.defaults["status"].str.strip() == "Output"]
    varying = [attr for attr, table in part.dynamic.items() if len(table.columns)]
    known = [attr for attr in part.dynamic if attr in part.defaults.index]
    attrs = dict.fromkeys([*part.static.columns, *varying, *known])
    return [attr for attr in attrs if attr not in results]


def input_difference(one: pypsa.Network, other: pypsa.Network) -> str | None:
    """Name the first input of `one` that `other` lacks, or has with another value."""
    if list(one.snapshots) != list(other.snapshots):
        return "index of snapshots"
    if _table_difference(one.snapshot_weightings, other.snapshot_weightings) is not None:
        return "table of snapshot weightings"
    for name in sorted(one.all_components - {"SubNetwork"}):
        mine, theirs = one.c[name], other.c[name]
        if list(mine.static.index) != list(theirs.static.index):
            return f"list of {name} names"
        for attr in input_attributes(mine) if len(mine.static) else ():
            if attr in mine.static:
                if attr not in theirs.static:
                    return f"{attr} of each {name}"
                if (wrong := _unequal(mine.static[attr], theirs.static[attr])).any():
                    return f"{attr} of {name} {mine.static.index[wrong][0]!r}"
            asset = _table_difference(mine.dynamic.get(attr), theirs.dynamic.get(attr))
            if asset is not None:
                return f"{attr} series of {name} {asset!r}"
        for attr, curves in mine.piecewise.items():
            if (column := _table_difference(curves, theirs.piecewise.get(attr))) is not None:
                return f"piecewise {attr} of {name} {column[0]!r}"
    return None


def _table_difference(one: pd.DataFrame | None, other: pd.DataFrame | None) -> Any:
    """The label of a column that differs, whatever the order of the rows and columns."""
    one, other = (pd.DataFrame() if x is None or x.empty else x for x in (one, other))
    if one.empty and other.empty:
        return None
    if unshared := set(one.columns) ^ set(other.columns):
        return min(unshared, key=str)
    one, other = one.align(other)
    wrong = _unequal(one, other).any(axis=0)
    return one.columns[wrong][0] if wrong.any() else None


def _unequal(one: Any, other: Any) -> np.ndarray:
    """Compare exactly, cell by cell, with all missing values alike."""
    one, other = np.asarray(one), np.asarray(other)
    if one.dtype.kind not in "biuf" or other.dtype.kind not in "biuf":
        one, other = (np.where(pd.isna(x), np.array(None), x) for x in (one, other))
    return np.asarray((one != other) & ~(pd.isna(one) & pd.isna(other)))
