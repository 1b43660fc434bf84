"""Plots over the snapshots of a day."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from pypsa_robust.errors import listing
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.style import BLUE, GREY, ORANGE, RED, axes_or_new, finish, plain
from pypsa_robust.realtime.results import Run
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.inputs import values_of

Names = str | Collection[str] | None


def picked(names: Names, among: pd.Index, what: str) -> tuple[list[str], str]:
    """The names asked for, all by default, and a title for their sum."""
    chosen = list(among) if names is None else [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in chosen if name not in among]:
        raise ValueError(
            f"There are no {what} named {listing(unknown)}; choose from {listing(among)}."
        )
    if not chosen:
        raise ValueError(f"There are no {what} to plot.")
    return chosen, plain(chosen[0]) if len(chosen) == 1 else f"{len(chosen)} {what} together"


def _band(ax: Axes, low: pd.Series, high: pd.Series, label: str) -> None:
    ax.fill_between(low.index, low, high, color=BLUE, alpha=0.2, linewidth=0, label=label)


def uncertainty(
    bounds: UncertaintySet,
    actual: pd.DataFrame | None = None,
    *,
    sources: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The set's bounds, summed over `sources`, with a path and where it leaves the set."""
    names, title = picked(sources, bounds.sources, "sources")
    ax = axes_or_new(ax)
    _band(ax, bounds.lower[names].sum(axis=1), bounds.upper[names].sum(axis=1), "set")
    if actual is not None:
        values = values_of(actual, bounds.snapshots, pd.Index(names), "actual")
        path = pd.Series(values.sum(axis=1), bounds.snapshots)
        ax.plot(path, color=ORANGE, label="actual")
        if (outside := bounds.outside(actual)).any():
            ax.plot(path[outside], "o", color=RED, markersize=3, label="outside the set")
    return finish(ax, title, "MW", bounds.snapshots)


def _draw_units(
    ax: Axes, result: Plan | Run, planned: pd.DataFrame, margin: str, names: list[str]
) -> None:
    """A plan's schedule within its margins, or a run within the band held in each snapshot."""
    plan = result.plan if isinstance(result, Run) else result
    main = planned[names].sum(axis=1)
    ax.plot(main, color=BLUE, linestyle="--", linewidth=1, label="day-ahead schedule")
    if isinstance(result, Run):
        real, held = (result.dispatch["generator"], 0) if margin == "output" else (result.levels, 1)
        total = real[names].sum(axis=1)
        (low, high) = result._reserved[held][..., real.columns.get_indexer(names)].sum(axis=2)
        _band(ax, total + low, total + high, "reserved")
        ax.plot(total, color=ORANGE, label="dispatch")
    else:
        down, up = (plan.margins[f"{margin}_{way}"][names].sum(axis=1) for way in ("down", "up"))
        _band(ax, main - down, main + up, "reserved")


def dispatch(result: Plan | Run, *, generators: Names = None, ax: Axes | None = None) -> Axes:
    """The generators' summed output, and the band that is reserved around it."""
    plan = result.plan if isinstance(result, Run) else result
    names, title = picked(generators, plan.schedule["generator"].columns, "generators")
    ax = axes_or_new(ax)
    _draw_units(ax, result, plan.schedule["generator"], "output", names)
    return finish(ax, title, "MW", plan.snapshots)


def storage(result: Plan | Run, *, stores: Names = None, ax: Axes | None = None) -> Axes:
    """The stores' summed level, within its reserved band and their limits."""
    plan = result.plan if isinstance(result, Run) else result
    grid, schedule = plan._certificate.grid, plan._certificate.schedule
    names, title = picked(stores, grid.stores.labels, "stores")
    ax = axes_or_new(ax)
    _draw_units(ax, result, plan.levels, "level", names)
    limits = limits_of(grid, schedule.capacity, schedule.status)
    own = grid.stores.labels.isin(names)
    for limit, label in ((limits.level_lower, "limits"), (limits.level_upper, None)):
        ax.plot(plan.snapshots, limit[:, own].sum(axis=1), color=GREY, linewidth=0.8, label=label)
    low = limits.level_lower[:, own].sum(axis=1).min()
    high = limits.level_upper[:, own].sum(axis=1).max()
    if low < high < np.inf:  # real time lends out the part of a band that cannot be reached
        corner = ax.get_yaxis_transform()
        ax.collections[-1].set_clip_path(Rectangle((0, low), 1, high - low, transform=corner))
    return finish(ax, title, "MWh", plan.snapshots)
