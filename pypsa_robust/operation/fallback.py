"""A commitment for a window that has no plan, so that it can still be run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.links import with_directions
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.grid.schedule import Schedule, idle_schedule
from pypsa_robust.grid.write import assign, put
from pypsa_robust.operation.targets import dearest_price
from pypsa_robust.operation.task import Window
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.realtime.logbook import UncertifiedDay
from pypsa_robust.studies.search import search
from pypsa_robust.window.sums import drop_sums

#: A MWh that is shed or dumped costs this many times the highest price.
_RELIEF = 100.0


def fall_back(
    window: Window, part: float, share: Window | None, given_up: str
) -> tuple[UncertifiedDay, str, bool]:
    """The first of ever humbler schedules, a note on it, and whether it keeps the user's limits.

    The first try is for a `part` of the set, if that is above 0. `share` is the same window with
    tighter limits on its sums, which are kept if the forecast allows it. If not, `given_up` names
    those that are lost.
    """
    window = window.without_pairs()
    uncertainty, options = window.uncertainty, window.options
    tighter = None if share is None else share.network
    with quiet(UserWarning):  # reading the whole run has given the warnings
        for purpose, kept, attempt in _attempts(window, part, tighter):
            if (plan := search(attempt.study()).plan) is not None:
                grid = read_grid(kept, uncertainty, options)
                day = UncertifiedDay(*_for_the_real_units(grid, plan), uncertainty, options, kept)
                note = f"The units are committed for {purpose}."
                if kept is tighter:
                    return day, note, True
                return day, f"{note} {given_up}".rstrip(), kept is window.network and not given_up
        grid = read_grid(kept, uncertainty, options)
    note = f"No commitment was found, so each unit keeps its status. {given_up}"
    day = UncertifiedDay(grid, idle_schedule(grid), uncertainty, options, kept)
    return day, note.rstrip(), False


def _attempts(
    window: Window, part: float, share: pypsa.Network | None
) -> Iterator[tuple[str, pypsa.Network, Window]]:
    """Each is a note, the network whose limits real time keeps, and what to plan for."""
    n, note = window.network, "the forecast"
    certain = window.certain(
        units=None, load_shedding=True, final_level=None, branch_outages=False, unit_outages=None
    )
    for own, size in ((share, part or None), (share, 0.0), (n, part or None)):
        if own is not None and size is not None:
            smaller = window.uncertainty.scaled(size, certain.uncertainty.lower)
            text = f"{size:.0%} of the set" if size else note
            yield text, own, replace(window, network=own, uncertainty=smaller)
    grid = read_grid(n, window.uncertainty, window.options)
    yield note, n, replace(certain, network=_elastic(n, grid))

    n = copy_network(n)
    if broken := _within_reach(n, grid):
        note += f", breaking {broken}"
        yield note, n, replace(certain, network=_elastic(n, grid))
    if given := ["commitment"] * (window.options.commitment is not None) + _without_set_levels(n):
        note += f", without the given {' and '.join(given)}"
        free = replace(certain.options, commitment=None)
        yield note, n, replace(certain, network=_elastic(n, grid), options=free)


def _elastic(n: pypsa.Network, grid: Grid) -> pypsa.Network:
    """A copy in which any bus may be short or long of power, and no sum is limited."""
    n, units = copy_network(n), grid.units
    assign(n, "Generator", units.names[units.sheds], p_min_pu=0.0, p_max_pu=0.0)
    drop_sums(n)
    behind_links = grid.stores.own_bus[grid.stores.own_bus != grid.stores.bus]
    buses, prefix = grid.topology.buses.delete(behind_links), "relief"
    while any(name.startswith(prefix) for name in [*n.c["Generator"].static.index, *units.labels]):
        prefix += "+"
    price = _RELIEF * dearest_price(grid)
    for way, sign in (("short", 1.0), ("long", -1.0)):
        names = f"{prefix} {way} " + buses
        n.add("Generator", names, bus=list(buses), p_nom=1e7, sign=sign, marginal_cost=price)
    return n


def _for_the_real_units(grid: Grid, plan: Plan) -> tuple[Grid, Schedule]:
    """The plan's decisions, without those of any units that only it has."""
    found = plan._certificate
    at = found.grid.units.labels.get_indexer(grid.units.labels)
    kept = ("supply", "power", "spill", "initial", "phase_shift")
    schedule = replace(
        idle_schedule(grid),
        status=found.schedule.status[:, at],
        output=found.schedule.output[:, at],
        **{name: getattr(found.schedule, name) for name in kept},
    )
    return with_directions(grid, schedule.output + found.margins.output_up[:, at]), schedule


def _within_reach(n: pypsa.Network, grid: Grid) -> str:
    """Give up the limits that an asset cannot keep from its state, and name them, if any."""
    units, stores, broken = grid.units, grid.stores, []
    ramps, times = _clashing_units(grid)
    served = np.where(times, units.min_up, 0).astype(int) + 1
    for component, own in units.by_component():
        assign(n, component, units.names[own & ramps], p_init=np.nan)
        assign(n, component, units.names[own & times], up_time_before=served[own & times])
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


def _without_set_levels(n: pypsa.Network) -> list[str]:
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
