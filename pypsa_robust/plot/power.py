"""Plot who supplies the load, and who carries the uncertainty."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.carriers import LOSSES, SURPLUS, UNSERVED, Carriers, fewer
from pypsa_robust.plot.levels import draw_total, planned_of
from pypsa_robust.plot.style import Names, axes_or_new, finish, picked, plain, require, stack
from pypsa_robust.realtime.results import Results

_HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": (0, 0, 0, 0.55), "linewidth": 0.5}
#: The label and hatch of the roles that add up to 1. The other roles repeat one of these.
_ROLES = {
    "generator alone": ("{}", ""),
    "link": ("{} (Link)", ".."),
    "paired generator": ("{}, paired with a store", "//"),
    "store alone": ("{} (store alone)", "xx"),
    "curtailment": ("curtailment", "\\\\"),
}


def dispatch(
    result: Plan | Results,
    *,
    generators: Names = None,
    bus_carrier: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The supply by carrier, with charging and other intake below zero, and the load.

    Parameters
    ----------
    result
        A plan, a run or an operation. A plan's margins are hatched: those of what plants and
        stores supply around the top of their stack, and those of what Links and stores draw
        around its bottom.
    generators
        Show only the summed output of these generators, within the band that they hold.
    bus_carrier
        The carriers of the buses to add up. The default is the electricity grid that holds
        the uncertain sources, with whatever HVDC or transport Links join to it.
    """
    day = planned_of(result)
    buses = Buses(day.network, day.grid, bus_carrier)
    if generators is not None:
        if bus_carrier is not None:
            raise ValueError("Give generators or bus_carrier, not both.")
        units = day.grid.units
        names, title = picked(generators, units.labels[~units.is_link], "generators")
        own = units.labels.isin(names)
        unit = buses.flow_unit(units.port_bus[own[units.port_unit]])
        draw_total(ax := axes_or_new(ax), result, "output", own)
        return finish(ax, title, unit, day.grid.snapshots)
    unit, ax = buses.flow_unit(buses.shown), axes_or_new(ax, (9, 4.8))
    _draw_balance(ax, result, buses)
    if isinstance(result, Results):
        top = _controlled(day.grid, day.schedule, buses.shown).clip(0).sum(axis=1)
        label = "plants and stores,\nas scheduled day ahead"
        ax.plot(day.grid.snapshots, top, color="black", linestyle="--", linewidth=0.9, label=label)
    else:
        _draw_margins(ax, result, buses)
    title = "Real-time dispatch" if isinstance(result, Results) else "Day-ahead schedule"
    if bus_carrier is not None:
        title += ": " + plain(", ".join(buses.carriers))
    return finish(ax, title, unit, day.grid.snapshots, reverse=True)


def _controlled(grid: Grid, schedule: Schedule, shown: Bools) -> Floats:
    """What each unit, and then each store, delivers to the shown buses."""
    units = grid.units
    gain = sum_by(units.port_gain * shown[units.port_bus], units.port_unit, len(units.names))
    return np.hstack([schedule.output * gain, schedule.power * shown[grid.stores.bus]])


def _draw_margins(ax: Axes, plan: Plan, buses: Buses) -> None:
    """Hatch how far each edge of the stack of units and stores can move."""
    grid, schedule = plan._certificate.grid, plan._certificate.schedule
    units, power = grid.units, _controlled(grid, schedule, buses.shown)
    of_ports, of_stores = buses.margins(plan._certificate.margins)
    of_units = [sum_by(way, units.port_unit, len(units.names)) for way in of_ports]
    up, down = np.concatenate([np.array(of_units), of_stores], axis=2)
    ends = np.array([power - down, power + up])
    for side, hatch, label in (
        (ends.clip(min=0), "////", "margins of what plants\nand stores supply"),
        (ends.clip(max=0), "\\" * 4, "margins of what Links\nand stores draw"),
    ):
        low, high = side.sum(axis=2)
        if (high - low).max() > 1e-4:
            ax.fill_between(plan.snapshots, low, high, hatch=hatch, label=label, **_HATCHED)


def _draw_balance(ax: Axes, result: Plan | Results, buses: Buses) -> None:
    """Stack the steadiest plants first, then the stores, and the uncertain sources on top."""
    day = result if isinstance(result, Results) else None
    network, grid, schedule, _ = planned_of(result)
    if day is not None:
        grid, schedule = day._grid, day._schedule
    carriers, shown = Carriers(network, grid), buses.shown
    missed = (day._imbalance if day else np.zeros_like(grid.known))[:, shown]
    supply, farms = schedule.supply * shown[grid.sources.bus], grid.sources.sign > 0
    faults = np.array([missed.clip(0).sum(axis=1), missed.clip(max=0).sum(axis=1)]).T
    power = np.hstack([_controlled(grid, schedule, shown), supply[:, farms], faults])
    loses = buses.is_cable & (power[:, : len(buses.is_cable)] < 1e-6).all(axis=0)
    layers = (
        carriers.units.where(~loses, LOSSES),
        carriers.stores,
        carriers.sources[farms],
        [UNSERVED, SURPLUS],
    )
    groups = fewer(pd.Index(np.concatenate(layers), dtype=object), np.abs(power).sum(axis=0))
    layer = np.repeat(np.arange(len(layers)), [len(own) for own in layers])
    above, below = (
        pd.DataFrame(part.T).groupby([layer, groups.to_numpy()]).sum()
        for part in (power.clip(0), power.clip(max=0))
    )
    size = above - below
    swing = (size.std(axis=1, ddof=0) / size.mean(axis=1))[size.max(axis=1) > 1e-4]
    order = sorted(swing.index, key=lambda key: (key[0], swing[key]))
    parts = [(key[1], above.loc[key].to_numpy(), below.loc[key].to_numpy()) for key in order]
    stack(ax, grid.snapshots, parts, carriers.colours)
    load = supply[:, ~farms].sum(axis=1) - grid.known[:, shown].sum(axis=1)
    if load.any():
        ax.plot(grid.snapshots, load, color="black", linewidth=1.6, label="load")


def shares(plan: Plan, *, zones: Names = None, ax: Axes | None = None) -> Axes:
    """Who carries the uncertainty: the width of the zones' signals, split by role and carrier."""
    require(plan, Plan)
    grid, own = plan._certificate.grid, plan._certificate.policy.zones
    names, title = picked(zones, own.names, "zones")
    width, table = pd.DataFrame(own.signal.gap, plan.snapshots, own.names), plan.shares
    zone, role, unit = (table.columns.get_level_values(level) for level in range(3))
    carriers, counted = Carriers(plan._network, grid), zone.isin(names) & role.isin(_ROLES)
    carried = (table.to_numpy() * width[zone].to_numpy())[:, counted]
    of_unit = dict(zip(grid.units.labels, carriers.units, strict=True))
    of_store = dict(zip(grid.stores.labels, carriers.stores, strict=True))
    groups = [
        "" if kind == "curtailment" else (of_store if kind == "store alone" else of_unit)[name]
        for kind, name in zip(role[counted], unit[counted], strict=True)
    ]
    keys = [role[counted], fewer(pd.Index(groups, dtype=object), abs(carried).sum(axis=0))]
    totals = pd.DataFrame(carried.T).groupby(keys).sum()
    parts, colours, hatches = [], {}, {}
    for kind, group in sorted(totals.index, key=lambda key: list(_ROLES).index(key[0])):
        label, mw = _ROLES[kind][0].format(group), totals.loc[(kind, group), :].to_numpy()
        parts.append((label, mw.clip(0), mw.clip(max=0)))
        colours[label], hatches[label] = carriers.colours.get(group, "#9db4c0"), _ROLES[kind][1]
    ax = axes_or_new(ax, (9, 3.8))
    stack(ax, plan.snapshots, parts, colours, hatches, step="mid")
    title = f"Who carries the uncertainty of {title}"
    return finish(ax, title, "MW of band", plan.snapshots, reverse=True)
