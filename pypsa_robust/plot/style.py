"""What the plots share."""

from collections.abc import Collection, Mapping
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing

Names = str | Collection[str] | None

BLUE, ORANGE, GREY, RED, GREEN = "#0072b2", "#e69f00", "#555555", "#d55e00", "#009e73"
LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
}


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (8, 3.2)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # choosing a backend is slow, and needless with given axes

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    return ax


def plain(text: object) -> str:
    """Keep a user's name from being read as mathematics or hidden from the legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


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


def band(
    ax: Axes, snapshots: pd.Index, low: Any, high: Any, colour: str, label: str | None
) -> None:
    ax.fill_between(snapshots, low, high, color=colour, alpha=0.22, linewidth=0, label=label)


def stack(
    ax: Axes,
    snapshots: pd.Index,
    parts: list[tuple[str, Floats, Floats]],
    colours: Mapping[str, str],
    hatches: Mapping[str, str] | None = None,
    **style: Any,
) -> None:
    """Stack named parts, each with a series above zero and one below, and label each name once."""
    edges, named = np.zeros((2, len(snapshots))), set()
    for name, *sides in parts:
        for edge, values in zip(edges, sides, strict=True):
            if np.abs(values).max() > 1e-6:
                label = None if name in named else plain(name)
                ax.fill_between(
                    snapshots,
                    edge,
                    edge + values,
                    facecolor=colours[name],
                    edgecolor="white",
                    hatch=(hatches or {}).get(name) or None,
                    linewidth=0,
                    label=label,
                    **style,
                )
                named.add(name)
                edge += values
    if edges[1].any():
        ax.axhline(0, color="black", linewidth=0.5)
    else:
        for area in ax.collections:
            area.sticky_edges.y[:] = [0]


def finish(
    ax: Axes, title: str, unit: str, snapshots: pd.Index | None = None, reverse: bool = False
) -> Axes:
    """`reverse` lists the legend from the top of a stack down."""
    ax.set_title(title, loc="left")
    ax.set_ylabel(unit)
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(snapshots, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    if max(np.abs(ax.get_ylim())) >= 1e4 and np.ptp(ax.get_ylim()) >= 10:
        ax.yaxis.set_major_formatter("{x:,.0f}")
    if snapshots is not None:
        ax.margins(x=0)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(reverse=reverse, **LEGEND)
    return ax
