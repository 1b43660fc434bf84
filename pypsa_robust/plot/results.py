"""Plot a plan or a run over time: the supply, who carries the uncertainty, and the levels."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.operation.run import Operation
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot import style
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.carriers import LOSSES, SURPLUS, UNSERVED, Carriers, fewer
from pypsa_robust.plot.sets import uncertainty
from pypsa_robust.plot.style import Names, axes_or_new, band, finish, picked, plain
from pypsa_robust.realtime.results import Planned, Results, Run

_HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": (0, 0, 0, 0.55), "linewidth": 0.5}
#: The label and hatch of the roles that add up to 1. The other roles repeat one of these.
_ROLES = {
    "generator alone": ("{}", ""),
    "link": ("{} (Link)", ".."),
    "paired generator": ("{}, paired with a store", "//"),
    "store alone": ("{} (store alone)", "xx"),
    "curtailment": ("curtailment", "\\\\"),
}

Quantity = Literal["output", "level"]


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
    day = _planned_of(result)
    buses = Buses(day.network, day.grid, bus_carrier)
    if generators is not None:
        if bus_carrier is not None:
            raise ValueError("Give generators or bus_carrier, not both.")
        units = day.grid.units
        names, title = picked(generators, units.labels[~units.is_link], "generators")
        own = units.labels.isin(names)
        unit = buses.flow_unit(units.port_bus[own[units.port_unit]])
        _draw_total(ax := axes_or_new(ax), result, "output", own)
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
    grid, schedule = plan._grid, plan._schedule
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
    network, grid, schedule, _ = _planned_of(result)
    carriers, shown = Carriers(network, grid), buses.shown
    missed = np.zeros_like(grid.known)[:, shown]
    if isinstance(result, Results):
        grid, schedule, missed = result._grid, result._schedule, result._imbalance[:, shown]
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
    style.stack(ax, grid.snapshots, parts, carriers.colours)
    load = supply[:, ~farms].sum(axis=1) - grid.known[:, shown].sum(axis=1)
    if load.any():
        ax.plot(grid.snapshots, load, color="black", linewidth=1.6, label="load")


def shares(plan: Plan, *, zones: Names = None, ax: Axes | None = None) -> Axes:
    """Who carries the uncertainty: the width of the zones' signals, split by role and carrier."""
    style.require(plan, Plan)
    grid, own = plan._grid, plan._certificate.policy.zones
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
    style.stack(ax, plan.snapshots, parts, colours, hatches, step="mid")
    title = f"Who carries the uncertainty of {title}"
    return finish(ax, title, "MW of band", plan.snapshots, reverse=True)


def _planned_of(result: Plan | Results) -> Planned:
    style.require(result, Plan | Results, f"a run, an operation or {style.A_PLAN}")
    if isinstance(result, Results):
        return result._planned
    grid, schedule = result._certificate.grid, result._certificate.schedule
    return Planned(result._network, grid, schedule, result.levels.to_numpy())


def _level_limits(day: Planned) -> tuple[Floats, Floats]:
    limits = limits_of(day.grid, day.schedule.capacity, day.schedule.status)
    return limits.level_lower, limits.level_upper


def _banded(result: Plan | Results, quantity: Quantity) -> Floats:
    """The value, and the low and the high end of its band, (3, slot, asset)."""
    if isinstance(result, Plan):
        schedule, margins = result._certificate.schedule, result._certificate.margins
        value = schedule.output if quantity == "output" else result.levels.to_numpy()
        down, up = (getattr(margins, f"{quantity}_{way}") for way in ("down", "up"))
        return np.array([value, value - down, value + up])
    if quantity == "output":
        return np.array([result._schedule.output, *(result._schedule.output + result._reserved[0])])
    value = result.levels.to_numpy()
    low, high = (limit[: len(value)] for limit in _level_limits(result._planned))
    # Real time lends out the part of a band that cannot be reached.
    return np.array([value, *(value + result._reserved[1]).clip(low, high)])


def _draw_total(ax: Axes, result: Plan | Results, quantity: Quantity, own: Bools) -> None:
    """The sum over some assets. The band has the colour of the line that it belongs to."""
    day = _planned_of(result)
    snapshots = day.grid.snapshots
    value, low, high = _banded(result, quantity)[:, :, own].sum(axis=2)
    if isinstance(result, Plan):
        ax.plot(snapshots, value, color=style.BLUE, label="day-ahead schedule")
        band(ax, snapshots, low, high, style.BLUE, "margins around the schedule")
        return
    ax.plot(snapshots[: len(value)], value, color=style.ORANGE, label="dispatch")
    band(ax, snapshots[: len(value)], low, high, style.ORANGE, "held around the dispatch")
    planned = (day.schedule.output if quantity == "output" else day.levels)[:, own].sum(axis=1)
    ax.plot(snapshots, planned, "--", color=style.GREY, linewidth=1, label="day-ahead schedule")


def storage(result: Plan | Results, *, stores: Names = None, ax: Axes | None = None) -> Axes:
    """One store's level in its bus's unit, or those of several as shares of their capacity.

    Stores of no size or of infinite size are left out, unless there are no others.
    """
    day = _planned_of(result)
    labels = day.grid.stores.labels
    own = labels.isin(picked(stores, labels, "stores")[0])
    lower, upper = _level_limits(day)
    empty = lower.min(axis=0).clip(max=0)
    size = upper.max(axis=0) - empty
    sized = own & (size > 1e-6) & np.isfinite(size)
    units = Buses(day.network, day.grid).units[day.grid.stores.own_bus]
    ax = axes_or_new(ax, (9, 3.8) if sized.sum() > 1 else (8, 3.2))
    if sized.sum() > 1:
        _draw_shares(ax, result, sized, empty, size, units)
        return finish(ax, "Storage levels", "% of capacity", day.grid.snapshots)
    own = next(x for x in (sized, own & (size > 1e-6), own) if x.any())
    own = own & (units == (unit := units[own][0]))
    _draw_total(ax, result, "level", own)
    label = "limits"
    for limit in (lower[:, own].sum(axis=1), upper[:, own].sum(axis=1)):
        if np.isfinite(limit).all():
            ax.plot(day.grid.snapshots, limit, color=style.GREY, linewidth=0.8, label=label)
            label = "_limits"
    return finish(ax, picked(labels[own], labels, "stores")[1], plain(unit), day.grid.snapshots)


def _draw_shares(
    ax: Axes, result: Plan | Results, shown: Bools, empty: Floats, size: Floats, units: np.ndarray
) -> None:
    day = _planned_of(result)
    carriers = Carriers(day.network, day.grid)
    groups = fewer(carriers.stores, np.where(shown, size, 0.0))
    levels, planned = _banded(result, "level"), day.levels
    snapshots, is_run = day.grid.snapshots[: levels.shape[1]], isinstance(result, Results)
    sums = pd.DataFrame({"level": levels[0, -1] - empty, "size": size}, groups)[shown]
    sums = sums.groupby(level=0).sum()
    order = (sums["level"] / sums["size"]).sort_values(ascending=False).index  # as the lines end
    with_schedule = is_run and len(order) <= 4  # more would be a tangle
    for group, colour in style.distinct(carriers.colours, order).items():
        own = shown & (groups == group)
        total = size[own].sum()
        (value, low, high), schedule = (
            100 * (x[..., own] - empty[own]).sum(axis=-1) / total for x in (levels, planned)
        )
        label = plain(group + style.amount(total, *set(units[own])))
        ax.plot(snapshots, value, color=colour, linewidth=1.8, label=label)
        band(ax, snapshots, low, high, colour, None)
        if with_schedule:
            ax.plot(day.grid.snapshots, schedule, color=colour, linestyle="--", linewidth=1)
    label = "held around the dispatch" if is_run else "margins around the schedule"
    if (levels[2] - levels[1])[:, shown].max() > 1e-6:
        band(ax, snapshots[:0], [], [], style.GREY, label)
    if with_schedule:
        ax.plot(snapshots[:0], [], "--", color=style.GREY, linewidth=1, label="day-ahead schedule")
    ax.set_ylim(-2, 102)


def _overview(run: Run | Operation) -> Figure:
    """The path within its set, the dispatch and, if there are stores, their levels."""
    heights = [2.0, 4.6, 2.8][: 3 if len(run.levels.columns) else 2]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    axes = np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    bounds = run.plan.uncertainty if isinstance(run, Run) else run.uncertainty
    sources = run._grid.sources
    uncertainty(bounds._with_loads(sources.labels[sources.sign < 0]), run.actual, ax=axes[0])
    dispatch(run, ax=axes[1])
    if len(axes) > 2:
        storage(run, ax=axes[2])
    if isinstance(run, Operation) and not run.certified.all():
        shade = {"color": style.RED, "alpha": 0.15, "linewidth": 0, "step": "mid"}
        where = {"where": ~run.certified, "transform": axes[0].get_xaxis_transform()}
        axes[0].fill_between(run.certified.index, 0, 1, **where, **shade)
        axes[0].set_title("shaded: not certified", loc="right", fontsize="small", color=style.RED)
    return figure
