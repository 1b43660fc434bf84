"""Draw outputs and levels of a plan or a run, within the band that is held for them."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot import style
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.style import Names, axes_or_new, band, finish, picked, plain
from pypsa_robust.realtime.results import Planned, Results

Quantity = Literal["output", "level"]


def planned_of(result: Plan | Results) -> Planned:
    style.require(result, Plan | Results, f"a run, an operation or {style.A_PLAN}")
    if isinstance(result, Results):
        return result._planned
    certificate = result._certificate
    return Planned(
        result._network, certificate.grid, certificate.schedule, result.levels.to_numpy()
    )


def level_limits(day: Planned) -> tuple[Floats, Floats]:
    limits = limits_of(day.grid, day.schedule.capacity, day.schedule.status)
    return limits.level_lower, limits.level_upper


def banded(result: Plan | Results, quantity: Quantity) -> Floats:
    """The value, and the low and the high end of its band, (3, slot, asset)."""
    if isinstance(result, Plan):
        schedule, margins = result._certificate.schedule, result._certificate.margins
        value = schedule.output if quantity == "output" else result.levels.to_numpy()
        down, up = (getattr(margins, f"{quantity}_{way}") for way in ("down", "up"))
        return np.array([value, value - down, value + up])
    if quantity == "output":
        return np.array([result._schedule.output, *(result._schedule.output + result._reserved[0])])
    value = result.levels.to_numpy()
    low, high = (limit[: len(value)] for limit in level_limits(result._planned))
    # Real time lends out the part of a band that cannot be reached.
    return np.array([value, *(value + result._reserved[1]).clip(low, high)])


def draw_total(ax: Axes, result: Plan | Results, quantity: Quantity, own: Bools) -> None:
    """The sum over some assets. The band has the colour of the line that it belongs to."""
    day = planned_of(result)
    snapshots = day.grid.snapshots
    value, low, high = banded(result, quantity)[:, :, own].sum(axis=2)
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
    day = planned_of(result)
    labels = day.grid.stores.labels
    own = labels.isin(picked(stores, labels, "stores")[0])
    lower, upper = level_limits(day)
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
    draw_total(ax, result, "level", own)
    label = "limits"
    for limit in (lower[:, own].sum(axis=1), upper[:, own].sum(axis=1)):
        if np.isfinite(limit).all():
            ax.plot(day.grid.snapshots, limit, color=style.GREY, linewidth=0.8, label=label)
            label = "_limits"
    return finish(ax, picked(labels[own], labels, "stores")[1], plain(unit), day.grid.snapshots)


def _draw_shares(
    ax: Axes, result: Plan | Results, shown: Bools, empty: Floats, size: Floats, units: np.ndarray
) -> None:
    day = planned_of(result)
    carriers = Carriers(day.network, day.grid)
    groups = fewer(carriers.stores, np.where(shown, size, 0.0))
    levels, planned = banded(result, "level"), day.levels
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
        label = plain(group + _amount(total, *set(units[own])))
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


def _amount(size: float, unit: str, *other_units: str) -> str:
    if unit == "MWh" and size >= 1e3:
        size, unit = (size / 1e6, "TWh") if size >= 1e6 else (size / 1e3, "GWh")
    return "" if other_units else f", {float(f'{size:.3g}'):,.12g} {unit}"
