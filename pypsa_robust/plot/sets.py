"""Plot a set, the paths of a witness within it, and the theory of one pair."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Floats
from pypsa_robust.pair import Pair
from pypsa_robust.plot import style
from pypsa_robust.plot.style import Names, axes_or_new, band, finish, picked, plain
from pypsa_robust.studies.witness import Witness
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.inputs import values_of


def uncertainty(
    bounds: UncertaintySet,
    actual: pd.DataFrame | None = None,
    *,
    sources: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The set's bounds, summed over `sources`, with a path and where it leaves the set.

    Loads and Generators together are shown as net demand. The limits of their totals narrow the
    band. With energy limits, two lines show how far the sum can stay off its forecast throughout.
    """
    style.require(bounds, UncertaintySet, "an UncertaintySet, such as plan.uncertainty")
    signs, title = _signs_of(bounds, sources)
    ax = axes_or_new(ax)
    weights = _weights(bounds, signs)
    own, sums = bounds._own, bounds._sums
    ends = np.array([np.hstack([own.lower, sums.lower]), np.hstack([own.upper, sums.upper])])
    low, high = np.sort(ends * weights, axis=0).sum(axis=2)
    band(ax, bounds.snapshots, low, high, style.BLUE, "set")
    if bounds._energy:
        summed = bounds._energy.part(columns=weights != 0).times(weights[weights != 0])
        centre = summed.reference.sum(axis=1)
        ax.plot(bounds.snapshots, centre, color=style.BLUE, linewidth=1, label="forecast")
        label = "steady use of\nthe energy limit"
        for end, limit in zip((high, low), summed.limit.sum(axis=2), strict=True):
            whole = np.cumsum(summed.hours[:, 0] * np.abs(end - centre))
            if (part := (limit[whole > 0] / whole[whole > 0]).min(initial=1.0)) < 1:
                steady = centre + part * (end - centre)
                ax.plot(bounds.snapshots, steady, "--", color=style.BLUE, linewidth=1, label=label)
                label = ""
    if actual is not None:
        values = values_of(actual, bounds.snapshots, signs.index, "actual")
        path = pd.Series(values @ signs.to_numpy(), bounds.snapshots)
        ax.plot(path, color=style.ORANGE, label="actual")
        if (outside := bounds.outside(actual)).any():
            ax.plot(path[outside], "o", color=style.RED, markersize=3, label="outside the set")
    return finish(ax, title, "MW", bounds.snapshots)


def _weights(bounds: UncertaintySet, signs: pd.Series) -> Floats:
    """The sum of `signs` as weights on the sources and totals, with a total where one is in it."""
    weights, members = signs.reindex(bounds.sources, fill_value=0.0).to_numpy(), bounds._signs
    shared = weights @ members / np.abs(members).sum(axis=0)
    of_totals = np.where(np.abs(shared) == 1, shared, 0.0)
    return np.append(weights - members @ of_totals, of_totals)


def _signs_of(bounds: UncertaintySet, sources: Names) -> tuple[pd.Series, str]:
    """The sign with which each chosen source counts, and a title for their sum."""
    names, title = picked(sources, bounds.sources, "sources")
    loads = pd.Series(bounds._load_guesses()[0], bounds.sources)[names]
    if loads.nunique() == 1:
        return pd.Series(1.0, names), title
    return 2.0 * loads - 1, f"{len(names)} sources as net demand"


def leaf(pair: Pair, slot: int, value: float, *, ax: Axes | None = None) -> Axes:
    """The safe outputs and levels of a pair that sees `value` in `slot`: the paper's Fig. 1b."""
    style.require(pair, Pair, "a pypsa_robust.pair.Pair")
    levels, low, high = pair.leaf(slot, value, points=301)
    ax, safe = axes_or_new(ax), low <= high + 1e-9
    ax.fill_betweenx(levels, low, high, safe, color=style.GREY, alpha=0.2, lw=0, label="safe")
    ax.plot(low, levels, color=style.BLUE, label="just survives the fastest rise")
    ax.plot(high, levels, color=style.RED, label="just survives the fastest fall")
    ax.axvline(value, color=style.GREY, linestyle=":", label="signal now")
    ax.set_xlabel("generator output, MW")
    ax.margins(y=0)
    return finish(ax, f"The leaf in snapshot {slot}", "level, MWh")


def witness(proof: Witness, *, sources: Names = None, ax: Axes | None = None) -> Axes:
    """The paths of an unsafe case within the set, with a dot where one leaves the others."""
    style.require(proof, Witness, "report.witness, which exists only when the verdict is 'unsafe'")
    tree, grid, bounds = proof._tree, proof._study.problem.grid, proof._study.problem.uncertainty
    bounds = bounds._over(grid.snapshots)._with_loads(grid.sources.labels[grid.sources.sign < 0])
    signs, title = _signs_of(bounds, sources)
    ax = uncertainty(bounds, sources=sources, ax=ax)
    for number, (path, branch) in enumerate(zip(proof.paths, tree.branches, strict=True)):
        total = (path[signs.index] @ signs).iloc[: branch.length]
        ax.plot(total, color=style.RED, linewidth=1.2, alpha=0.8, label=None if number else "paths")
    forks = np.flatnonzero(np.bincount(tree.parent + 1, minlength=len(tree) + 1)[1:] > 1)
    if len(forks):
        totals = tree.values[forks] @ signs.reindex(grid.sources.labels, fill_value=0).to_numpy()
        when = grid.snapshots[tree.slot[forks]]
        ax.plot(when, totals, "o", color="black", markersize=4, label="last common snapshot")
    return finish(ax, f"Paths that no causal dispatch serves: {title}", "MW", grid.snapshots)


def storage_by_horizon(sizes: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A line for each column of MWh, against an index of horizons: the paper's Fig. 5a."""
    style.require(sizes, pd.DataFrame, "a table of MWh by horizon")
    ax = axes_or_new(ax)
    for (name, column), marker in zip(sizes.items(), cycle("os^vD"), strict=False):
        ax.plot(column.replace(np.inf, np.nan), marker=marker, markersize=4, label=plain(name))
    ax.set_ylim(bottom=0)
    ax.set_xlabel("horizon, snapshots")
    return finish(ax, "Least storage", "MWh")
