"""Write decisions into a copy of a network."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.components import LEVELS, NOMINAL, RAMP_LIMITS, Table
from pypsa_robust.grid.cost_curves import PRICED, has_curve, hourly_costs
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.links import port_gain, ports_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of, levels_of


def put(n: pypsa.Network, component: str, attr: str, names: Any, values: Any) -> None:
    """Set some columns of a time-varying attribute."""
    if len(names) == 0:
        return
    tables = n.c[component].dynamic
    table = pd.DataFrame(np.array(values, float) + 0.0, n.snapshots, pd.Index(names, dtype=object))
    if attr in tables and len(others := tables[attr].columns.difference(names, sort=False)):
        table = pd.concat([tables[attr][others], table], axis=1)
    order = n.c[component].static.index
    tables[attr] = table[order[order.isin(table.columns)]].rename_axis(columns="name")


def _put_own(n: pypsa.Network, component: str, names: pd.Index, own: Any, **series: Any) -> None:
    """Set time-varying attributes from the `own` columns of series for all the `names`."""
    for attr, values in series.items():
        put(n, component, attr, names[own], values[:, own])


def assign(n: pypsa.Network, component: str, names: Any, **values: Any) -> None:
    """Set static attributes, and drop the series that would override them."""
    if len(names) == 0:
        return
    static, tables = n.c[component].static, n.c[component].dynamic
    for attr, value in values.items():
        static.loc[names, attr] = value
        if attr in tables:
            tables[attr] = tables[attr].drop(columns=names, errors="ignore")


def drop_results(n: pypsa.Network) -> None:
    for component in n.components.values():
        defaults = component.defaults
        for attr in defaults.index[defaults["varying"] & (defaults["status"] == "Output")]:
            if attr in component.dynamic and len(component.dynamic[attr].columns):
                component.dynamic[attr] = component.dynamic[attr].iloc[:, :0]
    n._objective = None


def write_start(n: pypsa.Network, grid: Grid, schedule: Schedule) -> None:
    """Give the stores their first level as a number, and let curtailable sources drop."""
    stores, sources = grid.stores, grid.sources
    for component, own in (("StorageUnit", stores.is_unit), ("Store", ~stores.is_unit)):
        _, initial, cyclic = LEVELS[component]
        assign(n, component, stores.names[own], **{initial: schedule.initial[own], cyclic: False})
    floored = sources.floor.any(axis=0)
    assign(n, "Generator", sources.names[(sources.sign > 0) & ~floored], p_min_pu=0.0)
    size = Table(n, "Generator", grid.snapshots, sources.names[floored]).number("p_nom")
    put(n, "Generator", "p_min_pu", sources.names[floored], sources.floor[:, floored] / size)


def write_results(n: pypsa.Network, grid: Grid, schedule: Schedule, imbalance: Floats) -> None:
    """Fill the usual result tables. `imbalance` is, by bus, unserved less unabsorbed power."""
    units, sources, sizes = grid.units, grid.sources, grid.capacities
    for component, attr in NOMINAL.items():
        static, own = n.c[component].static, sizes.component == component
        static[f"{attr}_opt"] = static[attr].to_numpy(float)
        static.loc[sizes.names[own], f"{attr}_opt"] = schedule.capacity[own]
    farms = sources.sign > 0
    output = np.hstack([schedule.output[:, ~units.is_link], schedule.supply[:, farms]])
    put(n, "Generator", "p", units.names[~units.is_link].append(sources.names[farms]), output)
    write_commitment(n, grid, schedule)
    _write_stores(n, grid, schedule)
    _write_loads(n, grid, imbalance)
    _write_curve_prices(n)

    injections = injections_of(grid, schedule) + imbalance
    flows, branches = flows_of(grid, injections, schedule.phase_shift), grid.branches
    put(n, "Bus", "p", grid.topology.buses, injections)
    for component, own in (("Line", branches.is_line), ("Transformer", ~branches.is_line)):
        _put_own(n, component, branches.names, own, p0=flows, p1=-flows)
    shift = schedule.phase_shift
    _put_own(n, "Transformer", branches.names, ~branches.is_line, phase_shift_opt=shift)


def write_commitment(n: pypsa.Network, grid: Grid, schedule: Schedule) -> None:
    units, status = grid.units, schedule.status
    change = np.diff(status, axis=0, prepend=units.status_before[None])
    results = {"status": status, "start_up": change.clip(0), "shut_down": (-change).clip(0)}
    for component, own in units.by_component(units.committable):
        _put_own(n, component, units.names, own, **results)


def _write_stores(n: pypsa.Network, grid: Grid, schedule: Schedule) -> None:
    stores, power, levels = grid.stores, schedule.power, levels_of(grid, schedule)
    unit, battery = stores.is_unit, np.asarray(stores.charger != "")
    discharge, charge = power.clip(0), (-power).clip(0)
    flows = {"p": power, "p_dispatch": discharge, "p_store": charge, "spill": schedule.spill}
    _put_own(n, "StorageUnit", stores.names, unit, **flows, state_of_charge=levels)
    _put_own(n, "Store", stores.names, ~unit, p=-stores.level_rate(power), e=levels)
    linked, drawn = grid.units.is_link, discharge * stores.level_per_dispatch
    names = grid.units.names[linked].append([stores.charger[battery], stores.discharger[battery]])
    flow = np.hstack([schedule.output[:, linked], charge[:, battery], drawn[:, battery]])
    links = Table(n, "Link", grid.snapshots, names)
    put(n, "Link", "p", names, flow)
    for port in ports_of(links):
        used = links.text(f"bus{port}") != ""
        taken = -flow[:, used] * port_gain(links.where(used), port)
        put(n, "Link", f"p{port}", names[used], taken)


def _write_curve_prices(n: pypsa.Network) -> None:
    """Give PyPSA's statistics each curve's mean price, and no plain price to add to it."""
    for component, result in PRICED.items():
        table = Table(n, component, n.snapshots)
        if not (curved := has_curve(table)).any():
            continue
        table, every = table.where(curved), n.c[component].static.index
        power, mean = table.series(result), np.zeros((len(n.snapshots), len(every)))
        mean[:, every.get_indexer(table.names)] = np.divide(
            hourly_costs(table), power, out=np.zeros_like(power), where=power != 0
        )
        put(n, component, "marginal_cost_piecewise_opt", every, mean)
        assign(n, component, table.names, marginal_cost=0.0)


def _write_loads(n: pypsa.Network, grid: Grid, imbalance: Floats) -> None:
    """Shed the loads of a bus in proportion."""
    loads = Table(n, "Load", grid.snapshots)
    demand, bus = loads.series("p_set"), loads.bus()
    drawn = (-demand * loads.number("sign")).clip(0)
    at_bus = grid.at_buses(drawn, bus)
    shed = np.divide(imbalance, at_bus, out=np.zeros_like(at_bus), where=at_bus > 0).clip(0, 1)
    put(n, "Load", "p", loads.names, demand * (1 - shed[:, bus] * (drawn > 0)))


def fix_day_ahead(n: pypsa.Network, grid: Grid, schedule: Schedule) -> None:
    """Turn the day-ahead decisions into data, and drop the limits on the whole day's sums."""
    units, sizes = grid.units, grid.capacities
    for component, attr in NOMINAL.items():
        own = sizes.extendable & (sizes.component == component)
        fixed = {attr: schedule.capacity[own], f"{attr}_extendable": False, f"{attr}_set": np.nan}
        assign(n, component, sizes.names[own], **fixed)
    limits = limits_of(grid, schedule.capacity, schedule.status)
    size = schedule.capacity[units.capacity]
    series = {"p_min_pu": units.lower * schedule.status, "p_max_pu": units.upper * schedule.status}
    for attr, limit in (("ramp_limit_up", limits.ramp_up), ("ramp_limit_down", limits.ramp_down)):
        known = np.isfinite(limit) & (size > 0)
        series[attr] = np.divide(limit, size, out=np.full(limit.shape, np.nan), where=known)
    blank = dict.fromkeys(RAMP_LIMITS, np.nan)
    one_way = units.takes_part & np.isin(np.arange(len(size)), units.opposed)
    for component, own in units.by_component(units.committable | units.sheds | one_way):
        names = units.names[own]
        assign(n, component, names, committable=False, p_init=units.output_before[own], **blank)
        _put_own(n, component, units.names, own, **series)
    assign(n, "Generator", n.c["Generator"].static.index, e_sum_min=-np.inf, e_sum_max=np.inf)
    _put_own(n, "Link", units.names, units.held_links, p_set=schedule.output)
    free = grid.branches.shift_is_free
    assign(n, "Transformer", grid.branches.names[free], phase_shift_min=0.0, phase_shift_max=0.0)
    _put_own(n, "Transformer", grid.branches.names, free, phase_shift=schedule.phase_shift)
    assign(n, "StorageUnit", n.c["StorageUnit"].static.index, state_of_charge_set=np.nan)
    assign(n, "Store", n.c["Store"].static.index, e_set=np.nan)
    if len(overall := n.c["GlobalConstraint"].static.index):
        n.remove("GlobalConstraint", overall)
    write_start(n, grid, schedule)


def restore_commitment(
    n: pypsa.Network, given: pypsa.Network, grid: Grid, schedule: Schedule
) -> None:
    """Undo `fix_day_ahead` for the committable units, so that PyPSA counts their starts."""
    attrs = ("committable", "p_init", "p_min_pu", "p_max_pu", *RAMP_LIMITS)
    for component, own in grid.units.by_component(grid.units.committable):
        names, source = grid.units.names[own], given.c[component]
        assign(n, component, names, **{attr: source.static.loc[names, attr] for attr in attrs})
        for attr in set(attrs) & set(source.dynamic):
            varying = source.dynamic[attr].columns.intersection(names)
            put(n, component, attr, varying, source.dynamic[attr][varying])
    write_commitment(n, grid, schedule)
