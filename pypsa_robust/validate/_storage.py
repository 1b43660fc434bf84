"""Check storage units and stores."""

import numpy as np

from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, scale

LEVEL = {"StorageUnit": "state_of_charge", "Store": "e"}
CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


def check_storage_units(found: Findings, units: Assets, hours: Array) -> tuple[Array, Array]:
    """Check the storage units and return their net power in MW and their level in MWh."""
    power = units.output("p")
    capacity = units.capacity("p_nom")
    lower = scale(units.series("p_min_pu"), capacity)
    upper = scale(units.series("p_max_pu"), capacity)
    first, last = units.curve_range(capacity)  # of the discharge alone
    lower, upper = np.where(first > 0, np.maximum(lower, first), lower), np.minimum(upper, last)
    found.between("storage power", units, power, lower, upper)

    net_in, net_out = np.maximum(-power, 0), np.maximum(power, 0)
    charge, discharge = units.output("p_store", net_in), units.output("p_dispatch", net_out)
    found.equal("reported power", units, discharge - charge, power)
    # A one-way flow is the net power, which is checked above.
    gross = np.maximum(charge + lower, discharge - upper)
    both = np.minimum(charge, discharge)
    found.flag("storage power", units, np.where(both > 0, gross, -both))
    for attribute, value in (("p", power), ("p_store", charge), ("p_dispatch", discharge)):
        found.set_point(units, value, units.series(f"{attribute}_set"))

    into, out_of = units.series("efficiency_store"), units.series("efficiency_dispatch")
    found.flag("burning", units, np.where(into * out_of < 1, both, 0))

    inflow, spill = units.series("inflow"), units.output("spill", 0.0)
    found.flag("spill", units, np.maximum(-spill, spill - np.maximum(inflow, 0)))

    with np.errstate(divide="ignore"):
        drawn = scale(net_out, 1 / out_of)
    full = np.broadcast_to(scale(units.static("max_hours"), capacity), power.shape)
    added = (into * net_in - drawn + inflow - spill) * hours
    return power, _check_level(found, units, hours, added, np.zeros_like(power), full)


def check_stores(found: Findings, stores: Assets, hours: Array) -> tuple[Array, Array]:
    """Check the stores and return their power in MW and their level in MWh."""
    power = stores.output("p")
    capacity = stores.capacity("e_nom")
    first, last = stores.curve_range(capacity)
    if np.isfinite(last).any():
        found.between("storage power", stores, power, first, last)
    found.set_point(stores, power, stores.series("p_set"))
    lower, upper = (scale(stores.series(end), capacity) for end in ("e_min_pu", "e_max_pu"))
    return power, _check_level(found, stores, hours, -power * hours, lower, upper)


def _check_level(
    found: Findings, assets: Assets, hours: Array, added: Array, lower: Array, upper: Array
) -> Array:
    """Sum the MWh `added` to a level, and check it against its limits and its table."""
    attribute, cyclic = LEVEL[assets.component], assets.static(CYCLIC[assets.component], bool)
    kept = (1 - assets.series("standing_loss")) ** hours

    # PyPSA applies no standing loss to an initial level, but does to the level a cycle starts at.
    carried = assets.output(attribute, needed=cyclic)[0] - added[0]
    start = np.divide(carried, kept[0], out=lower[-1].copy(), where=cyclic & (kept[0] != 0))
    if cyclic.any():
        floor, ceiling = np.where(cyclic, lower[-1], -np.inf), np.where(cyclic, upper[-1], np.inf)
        found.between("storage level", assets, start[None], floor, ceiling)

    level = np.empty_like(added)
    level[0] = np.where(cyclic, kept[0] * start, assets.static(f"{attribute}_initial")) + added[0]
    for t in range(1, len(level)):
        level[t] = kept[t] * level[t - 1] + added[t]
    found.between("storage level", assets, level, lower, upper)
    found.equal("reported level", assets, assets.reported(attribute, level), level)
    return level
