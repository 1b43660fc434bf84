"""The least and the most that each source can physically be."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.uncertainty.inputs import as_floats, check_snapshots, label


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
