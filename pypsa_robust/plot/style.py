"""What the plots share."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing

Names = str | Collection[str] | None

BLUE, ORANGE, GREY, RED = "#0072b2", "#e69f00", "#555555", "#d55e00"
A_PLAN = "report.plan, which exists only when the verdict is 'safe'; report.explain() says why"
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


def require(value: object, kinds: Any, wanted: str = A_PLAN) -> None:
    if not isinstance(value, kinds):
        given = "None" if value is None else f"a {type(value).__name__}"
        raise TypeError(f"Cannot plot {given}. Give {wanted}.")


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


def larger_unit(size: float, unit: str) -> tuple[float, str]:
    """The unit in which an amount reads best, and how many of the given unit make one of it."""
    if unit == "MWh" and size >= 1e3:
        return (1e6, "TWh") if size >= 1e6 else (1e3, "GWh")
    return 1.0, unit


def amount(size: float, unit: str, *other_units: str) -> str:
    """The end of a label, such as ", 1.5 GWh". Different units do not add up."""
    factor, unit = larger_unit(size, unit)
    return "" if other_units else f", {float(f'{size / factor:.3g}'):,.12g} {unit}"


def band(
    ax: Axes, snapshots: pd.Index, low: Any, high: Any, colour: str, label: str | None
) -> None:
    ax.fill_between(snapshots, low, high, color=colour, alpha=0.22, linewidth=0, label=label)


def distinct(colours: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """The colours of some names, with one that is taken already made paler or darker."""
    found: dict[str, str] = {}
    for name in names:
        rgb, repeats = to_rgb(colours[name]), [colours[x] for x in found].count(colours[name])
        shift = 1 - 0.6 ** ((repeats + 1) // 2)
        r, g, b = (x + (repeats % 2 - x) * shift for x in rgb)
        found[name] = to_hex((r, g, b))
    return found


def stack(
    ax: Axes,
    snapshots: pd.Index,
    parts: list[tuple[str, Floats, Floats]],
    colours: Mapping[str, str],
    hatches: Mapping[str, str] | None = None,
    **style: Any,
) -> None:
    """Stack named parts, each with a series above zero and one below, and label each name once."""
    sides = np.array([own for _, *own in parts]).reshape(-1, 2, len(snapshots))
    edges, sizes = sides.cumsum(axis=0), np.abs(sides).max(axis=2)
    # From the bottom of the picture to its top, so that the legend can read the same way.
    order = [(at, 1) for at in reversed(range(len(parts)))] + [(at, 0) for at in range(len(parts))]
    drawn = [(parts[at][0], at, side) for at, side in order if sizes[at, side] > 1e-6]
    named = {name: key for name, *key in sorted(drawn, key=lambda x: sizes[x[1:]])}
    colours = colours if hatches else distinct(colours, reversed(named))
    for name, at, side in drawn:
        ax.fill_between(
            snapshots,
            edges[at, side] - sides[at, side],
            edges[at, side],
            facecolor=colours[name],
            edgecolor="white",
            hatch=(hatches or {}).get(name) or None,
            linewidth=0,
            label=plain(name) if named[name] == [at, side] else None,
            **style,
        )
    if edges[:, 1].any():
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
