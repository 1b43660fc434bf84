"""Plot a set over the snapshots of a day."""

import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.plot.style import BLUE, ORANGE, RED, Names, axes_or_new, band, finish, picked
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.inputs import values_of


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
    low, high = (bound[names].sum(axis=1) for bound in (bounds.lower, bounds.upper))
    band(ax, bounds.snapshots, low, high, BLUE, "set")
    if actual is not None:
        values = values_of(actual, bounds.snapshots, pd.Index(names), "actual")
        path = pd.Series(values.sum(axis=1), bounds.snapshots)
        ax.plot(path, color=ORANGE, label="actual")
        if (outside := bounds.outside(actual)).any():
            ax.plot(path[outside], "o", color=RED, markersize=3, label="outside the set")
    return finish(ax, title, "MW", bounds.snapshots)
