"""Read a network's tables into arrays, and refuse what the checks do not cover."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]
Network = Any  # a `pypsa.Network`, of which only the tables are read


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join the first few names for an error message."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def scale(per_unit: Array, capacity: Array) -> Array:
    """Multiply, taking zero times an infinite capacity as zero."""
    return per_unit * np.where(per_unit == 0, 0.0, capacity)


def readings(label: Any, components: Iterable[str]) -> list[tuple[str, str]]:
    """Return what a pair, a bare name or a "Component:name" string may mean, the prefix last."""
    if isinstance(label, tuple | list) and len(label) == 2:
        return [(str(label[0]), str(label[1]))]
    prefix, _, name = str(label).partition(":")
    return [*((component, str(label)) for component in components), (prefix, name)]


class Assets:
    """The active assets of one component. Series come as new arrays, snapshots by assets.

    What is `given`, by attribute, replaces static values and hides all of the output tables.
    """

    def __init__(
        self, n: Network, component: str, given: Mapping[str, Array] | None = None
    ) -> None:
        self._given = given
        self.component = component
        self._n = n
        self._tables = n.components[component]
        self._static = self._tables.static
        self._active = np.ones(len(self._static), dtype=bool)
        # PyPSA has no way to switch a global constraint off, whatever columns it is given.
        if len(self._static) and "active" in self._static and component != "GlobalConstraint":
            self._active = self._static["active"].to_numpy(dtype=bool)
        self.names: Array = self._static.index.to_numpy(dtype=object)[self._active]

    def __len__(self) -> int:
        return len(self.names)

    def static(self, attribute: str, dtype: type = float) -> Array:
        """Return a static attribute."""
        if self._given and attribute in self._given:
            return self._given[attribute]
        return self._static[attribute].to_numpy(dtype=dtype)[self._active]

    def suffixes(self, stem: str) -> list[str]:
        """Return the port numbers that follow `stem` in the static attributes."""
        matches = (re.fullmatch(rf"{stem}(\d*)", str(column)) for column in self._static.columns)
        return [match[1] for match in matches if match]

    def capacity(self, attribute: str, fixed: Array | None = None) -> Array:
        """Return the optimised capacity of extendable assets and the fixed one of the others."""
        return np.where(
            self.static(f"{attribute}_extendable", bool),
            self.static(f"{attribute}_opt"),
            self.static(attribute) if fixed is None else fixed,
        )

    def series(self, attribute: str, static: Array | None = None) -> Array:
        """Return an input by snapshot, from its static value where it does not vary."""
        return self._overlay(attribute, self.static(attribute) if static is None else static)

    def curve_range(self, capacity: Array) -> tuple[Array, Array]:
        """Return the MW at which each piecewise marginal cost starts and ends, or infinities."""
        first, last = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        curves = self._tables.piecewise.get("marginal_cost")
        for (name, attribute), points in () if curves is None else curves.items():
            if attribute != "marginal_cost" and points.notna().any():
                own = self.names == name
                first[own] = scale(np.array(points.min()), capacity[own])
                last[own] = scale(np.array(points.max()), capacity[own])
        return first, last

    def price_range(self) -> tuple[Array, Array]:
        """Return the lowest and highest marginal cost by snapshot, over any curve's segments."""
        low, high = self.series("marginal_cost"), self.series("marginal_cost")
        curves = self._tables.piecewise.get("marginal_cost")
        for name in () if curves is None or curves.empty else curves.columns.unique("name"):
            curve, own = curves[name].dropna(how="all"), self.names == name
            widths = np.diff(curve.drop(columns="marginal_cost").to_numpy(dtype=float)[:, 0])
            if len(prices := curve["marginal_cost"].to_numpy(dtype=float)[1:][widths > 0]):
                low[:, own], high[:, own] = prices.min(), prices.max()
        return low, high

    def output(
        self, attribute: str, default: Array | float = np.nan, needed: Array | bool = True
    ) -> Array:
        """Return an output table, with `default` for the assets that have no column.

        What is `needed` must be finite. The rest is `default`, whatever the table says.
        """
        values = np.where(needed, self._result(attribute, default), default)
        lacking = (needed & ~np.isfinite(values)).any(axis=0)
        if lacking.any():
            raise ValueError(
                f"The dispatch is incomplete: {self._tables.list_name}_t.{attribute} is missing "
                f"or not finite for {listing(self.names[lacking])}. Either the network was not "
                "solved, or it was read from a file, which leaves out a table that holds only "
                "its default (0, or 1 for a status). In that case fill the table in."
            )
        return values

    def reported(self, attribute: str, expected: Array, needed: Array | bool = True) -> Array:
        """Return an output table to compare with `expected`, which fills its missing columns."""
        return np.where(needed, self._result(attribute, expected), expected)

    def buses(self, port: str = "") -> Array:
        """Return each asset's position among the buses, or -1 for an unused extra port."""
        labels = self.static(f"bus{port}", object)
        positions = self._n.components["Bus"].static.index.get_indexer(labels)
        unknown = positions < 0
        if port not in ("", "0", "1"):
            unknown &= (labels != "") & ~pd.isna(labels)
        if unknown.any():
            raise ValueError(
                f"The bus{port} of {self.component} {listing(self.names[unknown])} does not exist."
            )
        return positions

    def inject(self, injection: Array, power: Array, port: str = "") -> None:
        """Add the assets' power in MW, with their sign, to the injection at their buses."""
        if self.component != "Link":
            power = power * self.static("sign")
        buses = self.buses(port)
        np.add.at(injection.T, buses[buses >= 0], power.T[buses >= 0])

    def _result(self, attribute: str, default: Array | float) -> Array:
        if self._given is None:
            return self._overlay(attribute, default)
        return np.zeros((len(self._n.snapshots), len(self))) + self._given.get(attribute, default)

    def _overlay(self, attribute: str, default: Array | float) -> Array:
        snapshots = self._n.snapshots
        values = np.empty((len(snapshots), len(self)))
        values[:] = default
        table = self._tables.dynamic.get(attribute)
        if table is not None and len(table.columns):
            if not table.index.equals(snapshots):
                table = table.reindex(snapshots)
            columns = table.columns.get_indexer(self.names)
            values[:, columns >= 0] = table.to_numpy(dtype=float)[:, columns[columns >= 0]]
        return values


def refuse_unchecked(n: Network) -> None:
    """Raise a ValueError that names each feature whose physics is not checked."""
    if n.has_scenarios:
        raise ValueError("validate does not check networks with scenarios.")
    if isinstance(n.snapshots, pd.MultiIndex):
        raise ValueError("validate does not check networks with investment periods.")
    if n.snapshots.empty:
        raise ValueError("The network has no snapshots, so there is no dispatch to check.")

    found = []

    def refuse(feature: str, assets: Assets, mask: Array) -> None:
        if mask.any():
            found.append(f"{feature} ({assets.component} {listing(assets.names[mask])})")

    processes = Assets(n, "Process")
    refuse("Process components", processes, np.ones(len(processes), dtype=bool))
    for units in filter(None, (Assets(n, "Generator"), Assets(n, "Link"))):
        refuse("maintenance", units, units.static("maintainable", bool))
        modular = units.static("committable", bool) & (units.static("p_nom_mod") > 0)
        refuse("modular commitment", units, modular)
        for attribute, curves in n.components[units.component].piecewise.items():
            if attribute.startswith("efficiency") and not curves.empty:
                names = curves.columns.get_level_values("name")
                refuse("piecewise efficiencies", units, np.isin(units.names, names))
        if units.component == "Link":
            for port in units.suffixes("delay"):
                refuse("link delays", units, units.static(f"delay{port}") > 0)
    if found:
        raise ValueError(f"validate does not check {'; '.join(found)}.")
