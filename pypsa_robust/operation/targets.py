"""What keeps a window from emptying the stores: a target level, or a value of stored energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import first_cell
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.earlier_results import LEVELS
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.names import resolve
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.uncertainty.inputs import as_table, values_of
from pypsa_robust.window.carriers import carriers_of, on_electricity_bus
from pypsa_robust.window.selection import Selection
from pypsa_robust.window.solution import Solution

ByStore: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any]
#: A MWh under a target costs this many times the dearest way of storing it.
_PENALTY = 2.0


@dataclass(frozen=True, eq=False)
class StoreTargets:
    """Series (slot, store), for a window that ends with that slot."""

    level: Floats  # −∞ for none
    value: Floats

    @classmethod
    def of(
        cls, grid: Grid, usual: Floats, levels: ByStore | None, values: ByStore | float | None
    ) -> StoreTargets:
        """A store that has a value of its own does not get the `usual` target."""
        if isinstance(values, Real):
            values = dict.fromkeys(grid.stores.labels[np.isfinite(usual).any(axis=0)], values)
        value = _by_store(grid, {} if values is None else values, "storage_value")
        level = _by_store(grid, {} if levels is None else levels, "target_levels")
        limits = widest_limits(grid)
        if (wrong := level > limits.level_upper.max(axis=0) * (1 + 1e-6) + 1e-4).any():
            where = first_cell(wrong, grid.snapshots, grid.stores.labels)
            raise ValueError(f"target_levels is above the capacity of {where}. Give MWh within it.")
        level = np.where(np.isnan(level), np.where(np.isnan(value), usual, -np.inf), level)
        level = np.minimum(np.maximum(level, _needed_later(grid)), limits.level_upper)
        return cls(level, np.nan_to_num(value))

    def endings(self, window: Grid, last: int) -> Endings:
        stores, units = window.stores, window.units
        per_mwh = window.weights / window.hours * units.price / _least_efficiency(window)
        price = np.abs(per_mwh[:, ~units.sheds]).max(initial=1.0)
        penalty = _PENALTY * price / stores.level_per_store.min(axis=0).clip(max=1)
        return Endings(stores.initial, self.level[last], penalty, self.value[last])


def usual_targets(n: pypsa.Network, grid: Grid, solved: Floats | None = None) -> Floats:
    """The `solved` levels, or else the first ones, for a store that is refilled.

    Any other store keeps what the rest of the solution takes from it, or else is drawn down evenly.
    A store of CO2 has no target.
    """
    stores, floor = grid.stores, widest_limits(grid).level_lower
    tables = [Table(n, component, n.snapshots) for component in LEVELS]
    refills = np.append(
        (stores.charge + stores.inflow > 0)[:, stores.is_unit].any(axis=0),
        on_electricity_bus(tables[1]) | _is_fed(grid)[~stores.is_unit],
    )
    if solved is None:
        gone = np.cumsum(grid.hours, axis=0) / grid.hours.sum()
        ends = n.meta.get("pypsa_robust", {}).get("final_levels", {})
        last = np.where(refills | np.isinf(floor[-1]), stores.initial, floor[-1])
        last = np.array([ends.get(x, y) for x, y in zip(stores.labels, last, strict=True)])
        solved = stores.initial + (last - stores.initial) * gone
    spare = np.minimum.accumulate((solved - floor)[::-1], axis=0)[::-1]
    carbon = np.concatenate([carriers_of(x).str.contains("co2", case=False) for x in tables])
    return np.where(carbon.astype(bool), -np.inf, solved - np.where(refills, 0.0, spare))


def solved_levels(given: pypsa.Network, where: Selection, n: pypsa.Network) -> Floats | None:
    """The levels that the `given` network's solution has for the stores of its window `n`."""
    if not (solution := Solution(given, where)).covers_window:
        return None
    tables = ((Table(n, component, n.snapshots), own[0]) for component, own in LEVELS.items())
    return np.hstack([solution.series(table, result) for table, result in tables])


def _needed_later(grid: Grid) -> Floats:
    """The levels from which later floors can just be reached; −∞ where the present one will do."""
    stores, limits = grid.stores, widest_limits(grid)
    gain = grid.hours * (product(limits.charge, stores.level_per_store) + stores.inflow)
    needed = limits.level_lower.copy()
    needed[-1] = np.maximum(needed[-1], stores.final_floor)
    for slot in range(len(grid) - 1, 0, -1):
        before = (needed[slot] - gain[slot]) / stores.retention[slot]
        needed[slot - 1] = np.maximum(needed[slot - 1], before)
    return np.where(needed > limits.level_lower, needed, -np.inf)


def _is_fed(grid: Grid) -> Bools:
    """Whether some Link delivers into each store's area, as an electrolyser does."""
    units, area = grid.units, grid.topology.area
    feeds = units.is_link[units.port_unit] & (units.port_gain > 0).any(axis=0)
    return np.asarray(np.isin(area[grid.stores.bus], area[units.port_bus[feeds]]))


def _least_efficiency(grid: Grid) -> float:
    """That of the Links at their ``bus1``, by which power costs more than its fuel."""
    units = grid.units
    main = units.port_gain[:, len(units.names) : len(units.names) + units.is_link.sum()]
    return float(np.clip(main[main > 0].min(initial=1.0), 0.2, 1.0))


def _by_store(grid: Grid, given: ByStore, what: str) -> Floats:
    """Numbers or series by the name of a store, with NaN for the others."""
    if not isinstance(given, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(f"{what} must be a table or a dict by store, not {type(given).__name__}.")
    stores, values = grid.stores, np.full(grid.stores.upper.shape, np.nan)
    among = {"StorageUnit": stores.names[stores.is_unit], "Store": stores.names[~stores.is_unit]}
    for name, own in given.items():
        component, found = resolve(name, among, what)
        at = among[component].get_loc(found) + stores.is_unit.sum() * (component == "Store")
        table = as_table(pd.DataFrame({found: own}, getattr(own, "index", grid.snapshots)), what)
        values[:, [at]] = values_of(table, grid.snapshots, table.columns, what)
    return values
