"""Plots of a plan's shares and of its branches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.day import Names, picked
from pypsa_robust.plot.style import BLUE, GREEN, GREY, ORANGE, RED, axes_or_new, finish, plain

_ROLES = {
    "generator alone": ("generators alone", GREY),
    "paired generator": ("pairs", BLUE),
    "store alone": ("stores alone", GREEN),
    "curtailment": ("curtailment", ORANGE),
}


def shares(plan: Plan, *, zones: Names = None, ax: Axes | None = None) -> Axes:
    """Who carries the uncertainty: the width of the zones' signals, split by role."""
    own = plan._certificate.policy.zones
    names, title = picked(zones, own.names, "zones")
    width, table = pd.DataFrame(own.signal.gap, plan.snapshots, own.names), plan.shares
    table = table.loc[:, table.columns.get_level_values("zone").isin(names)]
    carried = (
        (table * width[table.columns.get_level_values("zone")].to_numpy()).T.groupby("role").sum()
    )
    ax, roles = axes_or_new(ax), [role for role in _ROLES if role in carried.index]
    if roles:
        labels, colours = zip(*(_ROLES[role] for role in roles), strict=True)
        ax.stackplot(
            plan.snapshots, carried.loc[roles], labels=labels, colors=colours, alpha=0.8, step="mid"
        )
    return finish(ax, f"Who carries the uncertainty of {title}", "MW of band", plan.snapshots)


def lines(plan: Plan, *, count: int = 10, ax: Axes | None = None) -> Axes:
    """The fullest branches in their worst snapshot: the scheduled flow, and the margin on top."""
    grid = plan._certificate.grid
    schedule = plan._certificate.schedule
    margins = plan._certificate.margins
    if len(grid.branches.names) == 0:
        raise ValueError("The network has no lines or transformers to plot.")
    rating = limits_of(grid, schedule.capacity, schedule.status).rating
    flows = plan.schedule["branch"].to_numpy()
    per_cent = 100 / np.maximum(np.vstack([rating, rating]), 1e-9)
    main = np.vstack([flows, -flows]) * per_cent
    worst = main + np.vstack([margins.flow_up, margins.flow_down]) * per_cent
    shown = np.argsort(worst.max(axis=0))[-count:]
    at, rows = (worst.argmax(axis=0)[shown], shown), np.arange(len(shown))
    ax = axes_or_new(ax)
    ax.barh(rows, worst[at], color=ORANGE, label="margin")
    ax.barh(rows, np.clip(main[at], 0, worst[at].clip(0)), color=BLUE, label="schedule")
    ax.axvline(100, color=RED, linewidth=1)
    ax.set_yticks(rows, [plain(name) for name in grid.branches.labels[shown]])
    ax.set_xlabel("% of the rating")
    return finish(ax, "The fullest branches", "")
