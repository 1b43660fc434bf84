"""What is decided day ahead, and the flows and levels that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats, decayed_sum
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid, Units, in_slots
from pypsa_robust.lp.expression import Expr, join

#: The parts of a schedule that real time may change.
REAL_TIME_PARTS = ("output", "supply", "power", "spill")
#: The parts that a recovery may change.
RECOVERY_PARTS = (*REAL_TIME_PARTS, "status", "reserve")


@dataclass(frozen=True, eq=False)
class Schedule:
    """The paper's main part. Numbers, or expressions while the solver has yet to choose."""

    capacity: Any
    status: Any
    output: Any  # of the units
    supply: Any  # of the sources: a farm's output, a load's demand
    power: Any  # the stores' net discharge
    spill: Any
    initial: Any  # the level that enters the first slot
    phase_shift: Any
    reserve: Any  # of the units and then the stores, against the loss of a unit

    def value(self, solution: Floats) -> Schedule:
        return Schedule(**{name: Expr.of(x).value(solution) for name, x in vars(self).items()})

    def __getitem__(self, slots: Any) -> Schedule:
        return in_slots(self, slots)

    def starting_with(
        self, other: Schedule, slot: int = 0, names: tuple[str, ...] = REAL_TIME_PARTS
    ) -> Schedule:
        """Take the units' decisions from `other` for as long as it lasts, from `slot` on."""
        parts = {}
        for name in names:
            parts[name] = getattr(self, name).copy()
            parts[name][slot : slot + len(other.output)] = getattr(other, name)
        return replace(self, **parts)


def levels_of(grid: Grid, schedule: Schedule) -> Floats:
    """The stores' levels after each slot, from their net power, so without any burning."""
    stores = grid.stores
    gains = grid.hours * (stores.level_rate(schedule.power) + stores.inflow - schedule.spill)
    return decayed_sum(gains, stores.retention, schedule.initial)


def budget_use(grid: Grid, schedule: Schedule, last_level: Any) -> Any:
    """The sum that each budget limits."""
    budgets = grid.budgets
    flows = join([schedule.output, schedule.supply], 1)[:, budgets.unit]
    depletion = (schedule.initial - last_level)[budgets.store]
    return budgets.total(flows * budgets.unit_weight, depletion * budgets.store_weight)


def idle_schedule(grid: Grid) -> Schedule:
    """Every unit keeps its status and its output, as far as it may, and the stores rest."""
    units, stores, capacity = grid.units, grid.stores, grid.capacities.most
    status = np.tile(units.status_before, (len(grid), 1))
    limits = limits_of(grid, capacity, status)
    output = np.where(
        np.isnan(units.set_point), np.nan_to_num(units.output_before), units.set_point
    )
    return Schedule(
        capacity=capacity,
        status=status,
        output=output.clip(limits.lower, limits.upper),
        supply=grid.sources.forecast.copy(),
        power=np.zeros_like(stores.inflow),
        spill=stores.inflow.clip(0),
        initial=stores.initial,
        phase_shift=grid.branches.phase_shift.copy(),
        reserve=np.zeros((len(grid), len(units.names) + len(stores.names))),
    )


def status_history(units: Units, status: Floats) -> tuple[Floats, Floats]:
    """The last of the day's first statuses, and the number of snapshots spent in it."""
    lasted = np.cumprod(status[::-1] == status[-1], axis=0).sum(axis=0)
    unbroken = (lasted == len(status)) & (units.status_before == status[-1])
    return status[-1], lasted + np.where(unbroken, units.time_before, 0)


def resumed(grid: Grid, schedule: Schedule, slot: int) -> tuple[Grid, Schedule]:
    """The grid and the schedule from `slot` on, once the slots before it have been run."""
    rest, initial = grid[slot:], schedule.initial
    units, retention, budgets = rest.units, rest.stores.retention.copy(), rest.budgets
    if slot:
        initial, retention[0] = levels_of(grid, schedule)[slot - 1] * retention[0], 1.0
        last = schedule[slot - 1 : slot]
        on, lasted = status_history(units, schedule.status[:slot])
        units = replace(units, status_before=on, time_before=lasted, output_before=last.output[0])
    if slot and len(budgets.names):
        used = budget_use(grid[:slot], schedule[:slot], initial)
        budgets = replace(budgets, lower=budgets.lower - used, upper=budgets.upper - used)
    never = np.zeros_like(rest.stores.cyclic)
    stores = replace(rest.stores, initial=initial, retention=retention, cyclic=never)
    return (
        replace(rest, units=units, stores=stores, budgets=budgets),
        replace(schedule[slot:], initial=initial),
    )


def injections_of(grid: Grid, schedule: Schedule) -> Any:
    return grid.injections(schedule.output, schedule.supply, schedule.power) + grid.known


def held_injections(grid: Grid, schedule: Schedule) -> Floats:
    """What the certain loads and the held Links put into each bus."""
    held = schedule.output * grid.units.held_links
    return np.asarray(grid.injections(held, 0 * schedule.supply, 0 * schedule.power) + grid.known)


def flows_of(grid: Grid, injections: Floats, phase_shift: Floats) -> Floats:
    topology = grid.topology
    shifted = phase_shift[:, topology.shifters] @ topology.shift_factors.T
    return injections @ topology.factors.T + shifted


#: Gives one of PyPSA's variables, by component and attribute, for the named assets.
Lookup = Callable[[str, str, pd.Index], Any]


def _placed(values: Any, where: Any, elsewhere: Any = 0.0) -> Any:
    """Spread the last axis of `values` over the true places of `where`."""
    if not where.any():
        return np.zeros((*values.shape[:-1], len(where))) + elsewhere
    source = (*(slice(None),) * (len(values.shape) - 1), np.maximum(np.cumsum(where) - 1, 0))
    return values[source] * where + np.where(where, 0.0, elsewhere)


@dataclass(frozen=True, eq=False)
class StoreVariables:
    """PyPSA's own view of the stores, in which one may charge and discharge at once."""

    discharge: Any
    charge: Any
    level: Any


def look_up_stores(grid: Grid, get: Lookup) -> StoreVariables:
    stores = grid.stores
    unit, battery = stores.is_unit, np.asarray(stores.charger != "")
    plain = ~unit & ~battery

    def part(component: str, attr: str, names: pd.Index, where: Any) -> Any:
        return _placed(get(component, attr, names[where]), where)

    return StoreVariables(
        discharge=part("StorageUnit", "p_dispatch", stores.names, unit)
        + part("Store", "p", stores.names, plain)
        + part("Link", "p", stores.discharger, battery) * (1 / stores.level_per_dispatch),
        charge=part("StorageUnit", "p_store", stores.names, unit)
        + part("Link", "p", stores.charger, battery),
        level=part("StorageUnit", "state_of_charge", stores.names, unit)
        + part("Store", "e", stores.names, ~unit),
    )


def look_up_units(grid: Grid, get: Lookup, attr: str, among: Any, elsewhere: float = 0.0) -> Any:
    """A variable of some generators and Links, (slot, unit)."""
    parts = [get(c, attr, grid.units.names[own]) for c, own in grid.units.by_component(among)]
    return _placed(join(parts, 1), among, elsewhere)


def look_up_schedule(grid: Grid, get: Lookup) -> Schedule:
    """Gather the schedule from PyPSA's variables, or from its result tables."""
    units, sources, stores = grid.units, grid.sources, grid.stores
    sizes = grid.capacities
    capacity = np.where(sizes.extendable, 0.0, sizes.most)
    for component, attr in NOMINAL.items():
        if (own := sizes.extendable & (sizes.component == component)).any():
            capacity = capacity + _placed(get(component, attr, sizes.names[own]), own)
    storage = look_up_stores(grid, get)
    farms, spills = sources.sign > 0, (stores.inflow > 0).any(axis=0)
    free = grid.branches.shift_is_free
    shifts = get("Transformer", "phase_shift", grid.branches.names[free])
    return Schedule(
        capacity=capacity,
        status=look_up_units(grid, get, "status", units.committable, 1.0),
        output=look_up_units(grid, get, "p", np.ones(len(units.names), bool)),
        supply=_placed(get("Generator", "p", sources.names[farms]), farms, sources.forecast),
        power=storage.discharge - storage.charge,
        spill=_placed(get("StorageUnit", "spill", stores.names[spills]), spills)
        * (stores.inflow > 0),
        initial=storage.level[-1] * (stores.closing * stores.cyclic)
        + stores.initial * ~stores.cyclic,
        phase_shift=_placed(shifts, free, grid.branches.phase_shift),
        reserve=np.zeros((len(grid), len(units.names) + len(stores.names))),
    )


def look_up_flows(grid: Grid, get: Lookup) -> Any:
    names, is_line = grid.branches.names, grid.branches.is_line
    return join([get("Line", "s", names[is_line]), get("Transformer", "s", names[~is_line])], 1)


def model_lookup(
    n: pypsa.Network, slots: int, columns: Callable[[Any], Any] | None = None
) -> Lookup:
    """Look in the network's linopy model. `columns` renumbers its variables."""

    def get(component: str, attr: str, names: pd.Index) -> Any:
        if len(names) == 0:
            return np.zeros((slots, 0))
        labels = n.model.variables[f"{component}-{attr}"].labels.transpose(..., "name")
        picked = labels.values[..., [labels.indexes["name"].get_loc(name) for name in names]]
        return Expr.from_labels(picked if columns is None else columns(picked))

    return get


def table_lookup(n: pypsa.Network, snapshots: pd.Index) -> Lookup:
    """Look in the network's result tables."""
    renamed = {("Link", "p"): "p0", ("Transformer", "phase_shift"): "phase_shift_opt"}

    def get(component: str, attr: str, names: pd.Index) -> Any:
        table = Table(n, component, snapshots, names)
        if attr == NOMINAL[component]:
            return table.number(f"{attr}_opt", optional=True)
        values = table.series(renamed.get((component, attr), attr), optional=True)
        return np.nan_to_num(values) if attr == "spill" else values

    return get
