"""Plots of the leaf, of a witness, and of storage against the horizon."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.pair import Pair
from pypsa_robust.plot.day import uncertainty
from pypsa_robust.plot.style import BLUE, GREY, RED, Names, axes_or_new, finish, picked, plain
from pypsa_robust.studies.witness import Witness


def leaf(pair: Pair, slot: int, value: float, *, ax: Axes | None = None) -> Axes:
    """The safe outputs and levels of a pair that sees `value` in `slot`: the paper's Fig. 1b."""
    levels, low, high = pair.leaf(slot, value, points=301)
    ax = axes_or_new(ax)
    ax.fill_betweenx(
        levels,
        low,
        high,
        where=low <= high + 1e-9,
        color=GREY,
        alpha=0.2,
        linewidth=0,
        label="safe",
    )
    ax.plot(low, levels, color=BLUE, label="just survives the fastest rise")
    ax.plot(high, levels, color=RED, label="just survives the fastest fall")
    ax.axvline(value, color=GREY, linestyle=":", label="signal now")
    ax.set_xlabel("generator output, MW")
    ax.margins(y=0)
    return finish(ax, f"The leaf in snapshot {slot}", "level, MWh")


def witness(proof: Witness, *, sources: Names = None, ax: Axes | None = None) -> Axes:
    """The paths of an unsafe case within the set, with a dot where one leaves the others."""
    if not isinstance(proof, Witness):
        raise TypeError("Give report.witness, which exists when the verdict is 'unsafe'.")
    tree, grid, bounds = proof._tree, proof._study.problem.grid, proof._study.problem.uncertainty
    names, title = picked(sources, grid.sources.labels, "sources")
    ax = uncertainty(bounds._over(grid.snapshots), sources=names, ax=ax)
    for number, (path, branch) in enumerate(zip(proof.paths, tree.branches, strict=True)):
        total = path[names].sum(axis=1).iloc[: branch.length]
        ax.plot(total, color=RED, linewidth=1.2, alpha=0.8, label=None if number else "paths")
    forks = np.flatnonzero(np.bincount(tree.parent + 1, minlength=len(tree) + 1)[1:] > 1)
    if len(forks):
        totals = tree.values[forks][:, grid.sources.labels.isin(names)].sum(axis=1)
        ax.plot(
            grid.snapshots[tree.slot[forks]],
            totals,
            "o",
            color="black",
            markersize=4,
            label="last common snapshot",
        )
    return finish(ax, f"Paths of {title} that no causal dispatch serves", "MW", grid.snapshots)


def storage_by_horizon(sizes: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A line for each column of MWh, against an index of horizons: the paper's Fig. 5a."""
    ax = axes_or_new(ax)
    for (name, column), marker in zip(sizes.items(), cycle("os^vD"), strict=False):
        ax.plot(column.replace(np.inf, np.nan), marker=marker, markersize=4, label=plain(name))
    ax.set_ylim(bottom=0)
    ax.set_xlabel("horizon, snapshots")
    return finish(ax, "Least storage", "MWh")
