"""Where buses go on the map, its scales, and the arrows for the margins of transport Links."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Wedge

from pypsa_robust.plot.style import GREY

FREE, BINDING, WIDEST = "#b8b8b8", "#d7191c", 4.0
_COLOUR, _MOST_LABELS = "#8a1caf", 12
#: In the map's units: half an arrow's length at most, and its distance from the Link's buses.
_REACH, _ASIDE = 0.06, 0.045


def _amount(flow: float, unit: str) -> str:
    return f"{flow:,.0f} {unit}" if flow >= 10 else f"{flow:.2g} {unit}"


def _round(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `value`."""
    power = 10 ** np.floor(np.log10(value))
    return float(max(step * power for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def draw_scale(ax: Axes, largest: float, radius: float, unit: str) -> float:
    """Draw the scale under the map, in the map's units so that it survives any resizing."""
    base = -2 * radius - 0.02
    for place, mw in enumerate((_round(largest), _round(_round(largest) / 4))):
        x = 0.1 + 0.3 * place
        ax.add_patch(Wedge((x, base), radius * np.sqrt(mw / largest), 0, 180, fill=False, ec=GREY))
        ax.text(x, base - 0.01, _amount(mw, unit), size="small", ha="center", va="top")
    return base - 0.05


def branch_legend(branches: pd.DataFrame, strongest: float, unit: str) -> list[Line2D]:
    def entry(label: str, width: float = 2, colour: str = FREE, style: Any = "solid") -> Line2D:
        return Line2D([], [], color=colour, linewidth=width, linestyle=style, label=label)

    if branches.empty:
        return []
    count = f"{branches['binds'].sum()} of {len(branches)} branch{'es' * (len(branches) > 1)}"
    entries = [entry(f"binds on the worst path\n({count})", colour=BINDING)]
    if branches["is_link"].any():
        entries.append(entry("Link", style="dashed"))
    if strongest > 1e-6:
        for mw in (_round(strongest), _round(_round(strongest) / 2)):
            entries.append(entry(f"rating of {_amount(mw, unit)}", WIDEST * mw / strongest))
    return entries


def draw_link_margins(
    ax: Axes, places: pd.DataFrame, branches: pd.DataFrame, unit: str
) -> list[Line2D]:
    """Draw an arrow for each way in which Links may carry more, and return the legend's entry."""
    ways = [
        branches.set_index(ends)[way].rename_axis(["start", "end"])
        for ends, way in ((["bus0", "bus1"], "forward"), (["bus1", "bus0"], "backward"))
    ]
    held = pd.concat(ways).groupby(level=["start", "end"]).sum()
    if (held := held[held > 1e-4]).empty:
        return []
    for buses, mw in zip(held.index, held, strict=True):
        start, end = places.loc[list(buses), ["x", "y"]].to_numpy(float)
        length = float(np.hypot(*(end - start))) or 1.0
        along = (end - start) / length
        right = np.array([along[1], -along[0]])
        middle, half = (start + end) / 2 + _ASIDE * right, min(_REACH, length / 3) * along
        look = {"arrowstyle": "-|>", "mutation_scale": 12, "lw": 0.6 + 1.6 * mw / held.max()}
        ax.add_patch(FancyArrowPatch(middle - half, middle + half, color=_COLOUR, zorder=5, **look))
        if len(held) <= _MOST_LABELS:
            x, y = middle + 0.015 * right
            ha, va = "left" if right[0] >= 0 else "right", "bottom" if right[1] >= 0 else "top"
            ax.text(x, y, _amount(mw, unit), color=_COLOUR, size="small", ha=ha, va=va, zorder=6)
    label = f"margin of a Link for more\nflow, up to {_amount(held.max(), unit)}"
    return [Line2D([], [], color=_COLOUR, marker=">", label=label)]


def positions(n: pypsa.Network, buses: pd.Index, branches: pd.DataFrame) -> pd.DataFrame:
    """The buses' `x` and `y` within a unit square. Those that have none are laid out."""
    places = n.c["Bus"].static.loc[buses, ["x", "y"]].astype(float)
    graph = nx.Graph(list(zip(branches["bus0"], branches["bus1"], strict=True)))
    graph.add_nodes_from(buses)
    at_origin = (places == 0).all(axis=1)
    others = places[~at_origin].dropna()
    if at_origin.sum() > 1 or (len(others) > 1 and others.abs().min().max() > _span(others)):
        places.loc[at_origin] = np.nan  # PyPSA's default, and no real place
    known = places.dropna()
    if n.crs.is_geographic and len(known) and known["y"].abs().max() < 85:
        places["x"] *= np.cos(np.deg2rad(known["y"].mean()))
    if _span(known) == 0:
        layout = nx.spring_layout(graph, seed=0)
        if nx.is_connected(graph) and 2 < len(graph) <= 300:
            layout = nx.kamada_kawai_layout(graph, pos=layout)
    else:
        layout = dict(zip(known.index, _in_square(places.dropna()).to_numpy(), strict=True))
        if len(known) < len(buses):
            layout = nx.spring_layout(graph, k=0.05, pos=layout, fixed=list(layout), seed=0)
    return _in_square(pd.DataFrame([layout[bus] for bus in buses], buses, ["x", "y"]))


def _span(places: pd.DataFrame) -> float:
    return float((places.max() - places.min()).max()) if len(places) else 0.0


def _in_square(places: pd.DataFrame) -> pd.DataFrame:
    return (places - places.min()) / (_span(places) or 1.0)
