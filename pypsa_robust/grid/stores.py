"""Read StorageUnits, Stores, and batteries built as a Store between two Links."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import LEVELS, RAMP_LIMITS, CapacityRegister, Table, settled_roles
from pypsa_robust.grid.cost_curves import cost_lines, has_curve, price_range, within_curves
from pypsa_robust.grid.links import ports_of
from pypsa_robust.grid.model import Stores
from pypsa_robust.grid.names import labels_for, resolve
from pypsa_robust.options import Options


def find_batteries(stores: Table, links: Table) -> dict[str, tuple[str, str]]:
    """Map each Store that only a plain charger and discharger reach to those two Links."""
    if not (len(stores) and len(links)):
        return {}
    n, snapshots = stores.n, stores.snapshots
    attached = [Table(n, c, snapshots).text("bus") for c in ("Generator", "Load", "StorageUnit")]
    attached += [
        Table(n, c, snapshots).text(f"bus{i}") for c in ("Line", "Transformer") for i in "01"
    ]
    ends = {port: links.text(f"bus{port}") for port in ports_of(links)}
    count = pd.Series(
        np.concatenate([*attached, *ends.values(), stores.text("bus")])
    ).value_counts()
    efficiency = links.series("efficiency")
    plain = (
        ~links.flag("committable")
        & ~links.is_set("p_set", *RAMP_LIMITS)
        & (links.series("p_min_pu") == 0).all(axis=0)
        & ((efficiency > 0) & (efficiency <= 1)).all(axis=0)
        & (np.sum([end != "" for end in ends.values()], axis=0) == 2)
    )
    batteries = {}
    for name, bus in zip(stores.names, stores.text("bus"), strict=True):
        into, out = (np.flatnonzero(plain & (ends[port] == bus)) for port in "10")
        alone = count[bus] == 3 and len(into) == len(out) == 1
        if alone and ends["0"][into[0]] == ends["1"][out[0]] != bus:
            batteries[name] = (links.names[into[0]], links.names[out[0]])
    settled = settled_roles(n).get("batteries", batteries)
    return {name: pair for name, pair in batteries.items() if name in settled}


def read_stores(
    units: Table,
    stores: Table,
    links: Table,
    register: CapacityRegister,
    picked: Mapping[str, Bools] | None,
    options: Options,
) -> Stores:
    parts = [_read_units(units, register), _read_stores(stores, links, register)]
    both = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    names = units.names.append(stores.names)
    is_unit = np.arange(len(names)) < len(units)
    retention = (1 - both.pop("standing_loss")) ** units.weights("stores")
    closing, retention[0] = retention[0].copy(), 1.0  # PyPSA spares a given initial level the loss
    among = {"StorageUnit": units.names, "Store": stores.names}
    final_floor = np.full(len(names), -np.inf)
    for name, level in dict({} if options.final_level is None else options.final_level).items():
        component, own = resolve(name, among, "final_level")
        if not np.isfinite(level):
            raise ValueError(f"final_level of {own!r} must be a number in MWh, not {level}.")
        final_floor[among[component].get_loc(own) + len(units) * (component == "Store")] = level
    wanted = True if picked is None else np.concatenate([picked["StorageUnit"], picked["Store"]])
    return Stores(
        labels=labels_for(np.where(is_unit, "StorageUnit", "Store"), names),
        names=names,
        is_unit=is_unit,
        charger=pd.Index(both.pop("charger"), dtype=object),
        discharger=pd.Index(both.pop("discharger"), dtype=object),
        takes_part=~both["pinned"] & wanted,
        closing=closing,
        retention=retention,
        final_floor=final_floor,
        **both,
    )


def _levels(table: Table) -> dict[str, Any]:
    """The attributes that StorageUnits and Stores have in common."""
    level, initial, cyclic = LEVELS[table.component]
    loss = table.series("standing_loss")
    table.refuse((loss < 0) | (loss >= 1), "standing_loss is outside [0, 1)", "Give it per hour.")
    return {
        "own_bus": table.bus(),
        "budgeted": table.is_set(f"{level}_set"),
        "level_set": table.series(f"{level}_set", optional=True),
        "cyclic": table.flag(cyclic),
        "initial": table.number(initial),
        "standing_loss": loss,
        "level_price": table.series("marginal_cost_storage"),
    }


def _read_units(table: Table, register: CapacityRegister) -> dict[str, Any]:
    capacity = register.add(table)
    discharge, charge = table.series("p_max_pu"), -table.series("p_min_pu")
    table.refuse((discharge < 0) | (charge < 0), "p_min_pu to p_max_pu excludes 0", "Use p_set.")
    gain, yields = table.series("efficiency_store"), table.series("efficiency_dispatch")
    for attr, values, used in (("store", gain, charge > 0), ("dispatch", yields, True)):
        wrong = used & ((values <= 0) | (values > 1))
        table.refuse(wrong, f"efficiency_{attr} is outside (0, 1]", "Give it as a fraction.")
    zeros, none = np.zeros_like(gain), np.full(len(table), "", object)
    discharge = within_curves(table, zeros, discharge)[1]
    return _levels(table) | {
        "charger": none,
        "discharger": none,
        "bus": table.bus(),
        "energy_capacity": capacity,
        "discharge_capacity": capacity,
        "charge_capacity": capacity,
        "pinned": table.is_set("p_set", "p_dispatch_set", "p_store_set"),
        "lower": zeros,
        "upper": zeros + table.number("max_hours"),
        "discharge": discharge,
        "charge": charge,
        # A reservoir only ever discharges.
        "level_per_store": np.where(charge > 0, gain, 1 / yields),
        "level_per_dispatch": 1 / yields,
        "inflow": table.series("inflow"),
        "discharge_price": price_range(table)[1],
        "cost_lines": cost_lines(table, zeros, discharge),
        "charge_price": zeros,
        "discharge_quadratic_price": table.series("marginal_cost_quadratic"),
        "charge_quadratic_price": zeros,
        "spill_price": table.series("spill_cost"),
    }


def _read_stores(table: Table, links: Table, register: CapacityRegister) -> dict[str, Any]:
    batteries = find_batteries(table, links)
    linked = table.names.isin(list(batteries))
    into, out = (links.only([pair[end] for pair in batteries.values()]) for end in (0, 1))
    for part in (table.only(list(batteries)), into, out):
        feature = "A piecewise marginal_cost on a Store between two Links, or on those Links,"
        cure = "Make the battery a StorageUnit with that curve, or give a plain marginal_cost."
        refuse(part, has_curve(part), feature, cure)
    price, quadratic = price_range(table)[1], table.series("marginal_cost_quadratic")
    # Only a curve limits a Store's own power, and its breakpoints are per unit of e_nom.
    unlimited = np.full(price.shape, np.inf)
    least, most = within_curves(table, -unlimited, unlimited)
    size = np.where(has_curve(table), table.number("e_nom"), 1.0)

    def spread(of_batteries: Any, of_others: Any) -> Any:
        shape = (*of_batteries.shape[:-1], len(table))
        values = np.array(np.broadcast_to(of_others, shape), of_batteries.dtype)
        values[..., linked] = of_batteries
        return values

    gain, yields = spread(into.series("efficiency"), 1), spread(out.series("efficiency"), 1)
    lower, upper = table.series("e_min_pu"), table.series("e_max_pu")
    table.refuse(lower > upper + 1e-9, "e_min_pu is above e_max_pu", "Lower it.")
    return _levels(table) | {
        "charger": spread(np.array(into.names, object), ""),
        "discharger": spread(np.array(out.names, object), ""),
        "bus": spread(into.bus("bus0"), table.bus()),
        "energy_capacity": register.add(table),
        "discharge_capacity": spread(register.add(out), 0),
        "charge_capacity": spread(register.add(into), 0),
        "pinned": table.is_set("p_set"),
        "lower": lower,
        "upper": upper,
        "discharge": spread(out.series("p_max_pu"), most * size) * yields,
        "charge": spread(into.series("p_max_pu"), np.abs(least) * size),
        "level_per_store": gain,
        "level_per_dispatch": 1 / yields,
        "inflow": np.zeros_like(price),
        "discharge_price": (price + spread(out.series("marginal_cost"), 0)) / yields,
        "charge_price": spread(into.series("marginal_cost"), 0) - price * gain,
        "discharge_quadratic_price": (quadratic + spread(out.series("marginal_cost_quadratic"), 0))
        / yields**2,
        "charge_quadratic_price": spread(into.series("marginal_cost_quadratic"), 0)
        + quadratic * gain**2,
        "spill_price": np.zeros_like(price),
        "cost_lines": cost_lines(table, least, most),
    }
