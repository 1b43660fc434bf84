"""Checked access to a network's tables."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.errors import first_cell, listing, subject
from pypsa_robust.grid.model import Capacities

NOMINAL = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Link": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
#: By component: the level's result, its first value, and the flag that makes it cyclic.
LEVELS = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}
#: The result that holds a unit's output.
OUTPUT = {"Generator": "p", "Link": "p0"}
RAMP_LIMITS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")


def copy_network(n: pypsa.Network) -> pypsa.Network:
    """Copy a network without its model, which `n.copy` refuses once it is solved."""
    model = vars(n).get("_model")
    return copy.deepcopy(n, {} if model is None else {id(model): None})


def unbuilt_in(n: pypsa.Network) -> dict[str, list[str]]:
    """By component, the assets that `operating_window` found at size 0 in a solution."""
    return dict(n.meta.get("pypsa_robust", {}).get("unbuilt", {}))


def settled_roles(n: pypsa.Network) -> dict[str, list[str]]:
    """In a window of a long run, the ``shedding`` generators and ``batteries`` of the whole run.

    The window's own prices and limits could suggest others.
    """
    return dict(n.meta.get("pypsa_robust", {}).get("roles", {}))


class Table:
    """Some assets of one component, over some snapshots."""

    def __init__(
        self, n: pypsa.Network, component: str, snapshots: pd.Index, names: Any = None
    ) -> None:
        self.n, self.component, self.snapshots = n, component, snapshots
        self._all = static = n.c[component].static
        if names is None:
            active = static["active"].to_numpy(bool) if "active" in static else slice(None)
            self._rows = np.arange(len(static))[active]
            names = static.index.to_numpy(object)[self._rows]
        self.names = pd.Index(names, dtype=object, name=getattr(names, "name", static.index.name))

    @cached_property
    def _rows(self) -> Ints:
        """A dict finds a few names many times sooner than pandas does."""
        rows = {name: row for row, name in enumerate(self._all.index.to_numpy())}
        return np.array([rows[name] for name in self.names.to_numpy()], np.intp)

    @cached_property
    def static(self) -> pd.DataFrame:
        return self._all.iloc[self._rows]

    def _column(self, attr: str, kind: Any) -> Any:
        values = self._all[attr].to_numpy() if len(self) else np.zeros(0)
        return values[self._rows].astype(kind)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, names: Any) -> Table:
        return Table(self.n, self.component, self.snapshots, names)

    def where(self, marked: Any) -> Table:
        return self.only(self.names[marked])

    def weights(self, kind: str) -> Floats:
        """One kind of snapshot weighting, as a column."""
        return self.n.snapshot_weightings[kind].reindex(self.snapshots).to_numpy(float)[:, None]

    def flag(self, attr: str) -> Any:
        return self._column(attr, bool)

    def text(self, attr: str) -> Any:
        return np.where(pd.isna(values := self._column(attr, object)), "", values)

    def number(self, attr: str, optional: bool = False) -> Floats:
        values = self._column(attr, float)
        if not optional and (wrong := np.isnan(values)).any():
            raise ValueError(
                f"{attr} of {self.component} {listing(self.names[wrong])} is NaN. Give a number."
            )
        return values

    def size(self) -> Floats:
        """The nominal sizes as they stand: for an extendable asset, what a solve has chosen."""
        attr = NOMINAL[self.component]
        chosen = self.number(f"{attr}_opt", optional=True)
        solved = self.n.is_solved or (self.n.c[self.component].static[f"{attr}_opt"] > 0).any()
        known = self.flag(f"{attr}_extendable") & solved & ~np.isnan(chosen)
        return np.where(known, chosen.clip(0), self.number(attr))

    def series(self, attr: str, optional: bool = False) -> Floats:
        """An attribute in each snapshot, whether it is given as a number or as a series."""
        values = np.full((len(self.snapshots), len(self)), np.nan)
        if attr in self._all:
            values[:] = self._column(attr, float)
        varying = self.n.c[self.component].dynamic.get(attr)
        if varying is not None and len(varying.columns) and len(self):
            at = varying.columns.get_indexer(self.names)
            own = varying.reindex(self.snapshots).to_numpy(float)
            values[:, at >= 0] = own[:, at[at >= 0]]
        if not optional:
            self.refuse(np.isnan(values), f"{attr} is NaN", "Give a value for every snapshot.")
        return values

    def result(self, attr: str) -> Floats:
        """A series with 0 for what is missing, as a file leaves out a result that is always 0."""
        return np.nan_to_num(self.series(attr, optional=True))

    def refuse(self, wrong: Any, problem: str, cure: str) -> None:
        """Raise for the first true cell of a (snapshot, asset) array."""
        if wrong.any():
            where = first_cell(wrong, self.snapshots, self.names)
            raise ValueError(f"{problem} for {self.component} {where}. {cure}")

    def bus(self, attr: str = "bus") -> Ints:
        at = self.n.c["Bus"].static.index.get_indexer(self._column(attr, object))
        if (at < 0).any():
            raise ValueError(
                f"{subject(self.component, self.names[at < 0], 'has')} the unknown {attr} "
                f"{listing(self.static[attr][at < 0].unique())}. Add that bus."
            )
        return at

    def is_set(self, *attrs: str) -> Any:
        """Whether any of these set points is given in any snapshot."""
        return np.any([~np.isnan(self.series(a, optional=True)).all(axis=0) for a in attrs], axis=0)


class CapacityRegister:
    """Collects the nominal sizes as the components are read."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, bool, float, float]] = [("", "", False, 1.0, 1.0)]

    def add(self, table: Table) -> Ints:
        attr = NOMINAL[table.component]
        size, extendable = table.number(attr), table.flag(f"{attr}_extendable")
        if (size < 0).any():
            raise ValueError(
                f"{attr} of {table.component} {listing(table.names[size < 0])} is negative."
            )
        fixed = np.where(extendable, table.number(f"{attr}_set", optional=True), size)
        least = np.where(np.isnan(fixed), table.number(f"{attr}_min"), fixed)
        most = np.where(np.isnan(fixed), table.number(f"{attr}_max"), fixed)
        first = len(self._rows)
        for row in zip(table.names, extendable, least, most, strict=True):
            self._rows.append((table.component, *row))
        return first + np.arange(len(table))

    def finished(self) -> Capacities:
        component, names, *numbers = zip(*self._rows, strict=True)
        return Capacities(pd.Index(component), pd.Index(names), *map(np.array, numbers))
