"""Plot how full the stores are."""

import numpy as np
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.bands import banded, draw_total, level_limits, planned_of
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.style import GREY, Names, axes_or_new, band, finish, picked, plain
from pypsa_robust.realtime.results import Results


def storage(result: Plan | Results, *, stores: Names = None, ax: Axes | None = None) -> Axes:
    """The level of one store in MWh, or of several by carrier as a share of their capacity.

    Stores of no size or of infinite size are left out, unless there are no others.
    """
    day = planned_of(result)
    labels = day.grid.stores.labels
    own = labels.isin(picked(stores, labels, "stores")[0])
    lower, upper = level_limits(day)
    empty = lower.min(axis=0).clip(max=0)
    size = upper.max(axis=0) - empty
    sized = own & (size > 1e-6) & np.isfinite(size)
    ax = axes_or_new(ax)
    if sized.sum() > 1:
        _draw_shares(ax, result, sized, empty, size)
        return finish(ax, "Storage levels", "% of capacity", day.grid.snapshots)
    own = sized if sized.any() else own
    draw_total(ax, result, "level", own)
    label = "limits"
    for limit in (lower[:, own].sum(axis=1), upper[:, own].sum(axis=1)):
        if np.isfinite(limit).all():
            ax.plot(day.grid.snapshots, limit, color=GREY, linewidth=0.8, label=label)
            label = "_limits"
    return finish(ax, picked(labels[own], labels, "stores")[1], "MWh", day.grid.snapshots)


def _draw_shares(
    ax: Axes, result: Plan | Results, shown: Bools, empty: Floats, size: Floats
) -> None:
    day = planned_of(result)
    carriers = Carriers(day.network, day.grid)
    groups = fewer(carriers.stores, np.where(shown, size, 0.0))
    levels, planned = banded(result, "level"), day.levels
    snapshots, is_run = day.grid.snapshots[: levels.shape[1]], isinstance(result, Results)
    for group in groups[shown].unique():
        own, colour = shown & (groups == group), carriers.colours[group]
        total = size[own].sum()
        (value, low, high), schedule = (
            100 * (x[..., own] - empty[own]).sum(axis=-1) / total for x in (levels, planned)
        )
        label = f"{plain(group)}, {_energy(total)}"
        ax.plot(snapshots, value, color=colour, linewidth=1.8, label=label)
        band(ax, snapshots, low, high, colour, None)
        if is_run:
            ax.plot(day.grid.snapshots, schedule, color=colour, linestyle="--", linewidth=1)
    label = "held around the dispatch" if is_run else "margins around the schedule"
    if (levels[2] - levels[1])[:, shown].max() > 1e-6:
        band(ax, snapshots[:0], [], [], GREY, label)
    if is_run:
        ax.plot(snapshots[:0], [], "--", color=GREY, linewidth=1, label="day-ahead schedule")
    ax.set_ylim(-2, 102)


def _energy(mwh: float) -> str:
    scale, unit = (1e6, "TWh") if mwh >= 1e6 else (1e3, "GWh") if mwh >= 1e3 else (1, "MWh")
    return f"{float(f'{mwh / scale:.3g}'):g} {unit}"
