"""Give up the limits that an asset cannot keep from the state in which a window finds it."""

import numpy as np
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.write import assign, put


def within_reach(n: pypsa.Network, grid: Grid) -> str:
    """Change the network, and name the limits that it breaks; empty if none."""
    units, stores, broken = grid.units, grid.stores, []
    ramps, times = _clashing_units(grid)
    for component, own in units.by_component():
        assign(n, component, units.names[own & ramps], p_init=np.nan)
        assign(
            n,
            component,
            units.names[own & times],
            up_time_before=units.min_up[own & times].astype(int) + 1,
        )
    for what, wrong in (("first ramp", ramps), ("minimum up time", times)):
        broken += [f"the {what} of {listing(units.labels[wrong])}"] * bool(wrong.any())

    lower, upper, limits = *_reachable_limits(grid), widest_limits(grid)
    moved = ((lower < limits.level_lower) | (upper > limits.level_upper)).any(axis=0)
    if (moved := moved & ~stores.is_unit).any():
        size = grid.capacities.most[stores.energy_capacity[moved]]
        for attr, levels in (("e_min_pu", lower), ("e_max_pu", upper)):
            put(n, "Store", attr, stores.names[moved], levels[:, moved] / size)
        broken.append(f"the level limits of {listing(stores.labels[moved])}")
    return " and ".join(broken)


def without_set_levels(n: pypsa.Network) -> list[str]:
    """Remove the stores' set points for their levels, and name the attributes that had any."""
    given = []
    for component, attr in (("StorageUnit", "state_of_charge_set"), ("Store", "e_set")):
        if (table := Table(n, component, n.snapshots)).is_set(attr).any():
            assign(n, component, table.names, **{attr: np.nan})
            given.append(attr)
    return given


def _clashing_units(grid: Grid) -> tuple[Bools, Bools]:
    """Those that cannot ramp to a later limit, and those that must stop before they may."""
    units, slots = grid.units, np.arange(len(grid))[:, None]
    before = units.output_before / grid.capacities.most[units.capacity].clip(1e-9)
    dropped = np.cumsum(units.ramp_down, axis=0)
    must_stop = units.committable & (units.upper < units.lower)
    # To be off in a slot, it must have come down to its shut-down limit in the one before.
    before_stop = before - np.vstack([np.zeros(len(before)), dropped[:-1]])
    too_high = np.where(
        must_stop,
        np.isfinite(units.ramp_down) & (before_stop > units.shut_down + 1e-9),
        before - dropped > units.upper + 1e-9,
    )
    too_low = before + np.cumsum(units.ramp_up, axis=0) < units.lower - 1e-9
    too_soon = must_stop & (slots < units.min_up - units.time_before)
    running = units.status_before > 0
    return (too_high | too_low).any(axis=0) & running, too_soon.any(axis=0) & running


def _reachable_limits(grid: Grid) -> tuple[Floats, Floats]:
    """The level limits, moved as far as charging or discharging at full power falls short."""
    stores, limits = grid.stores, widest_limits(grid)
    lower, upper = limits.level_lower.copy(), limits.level_upper.copy()
    filled = grid.hours * product(limits.charge, stores.level_per_store)
    drained = grid.hours * product(limits.discharge, stores.level_per_dispatch)
    low = high = stores.initial
    for slot, kept in enumerate(stores.retention):
        low, high = low * kept - drained[slot], high * kept + filled[slot]
        lower[slot], upper[slot] = np.minimum(lower[slot], high), np.maximum(upper[slot], low)
        low, high = np.maximum(low, lower[slot]), np.minimum(high, upper[slot])
    return lower, upper
