"""A map of who holds the margins, and of the branches that bind."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch, Wedge

from pypsa_robust.arrays import Bools
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.branches import branch_table
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.style import GREY, LEGEND, Names, axes_or_new, distinct, plain, require

_FREE, _BINDING, _WIDEST = "#b8b8b8", "#d7191c", 4.0
_ARROW, _MOST_LABELS = "#8a1caf", 12
#: How far a Link is drawn from its buses, in the map's units.
_ASIDE = 0.015
#: In the map's units: half an arrow's length at most, and its distance from the Link's buses.
_REACH, _ARROW_ASIDE = 0.06, 0.045


def margins(
    plan: Plan, *, snapshot: Any = None, bus_carrier: Names = None, ax: Axes | None = None
) -> Axes:
    """A map of the margins by bus and carrier, with the branches that bind on the worst path.

    The area of a bus's upper half circle is the MW that it holds to raise the supply, and that
    of the lower half the MW to lower it. An arrow beside a transport Link shows that it holds
    room for more flow that way. Buses at one place are drawn as one.

    Parameters
    ----------
    snapshot
        The snapshot to show. By default the margins are the day's means, and a branch is
        marked if it binds in any snapshot.
    bus_carrier
        The carriers of the buses to show, as in `dispatch`.
    """
    require(plan, Plan)
    slots, n, grid = _slots(plan, snapshot), plan._network, plan._grid
    buses, carriers = Buses(n, grid, bus_carrier), Carriers(n, grid)
    unit, branches = buses.flow_unit(buses.shown), branch_table(plan, buses, slots)
    places = positions(n, grid.topology.buses[buses.shown], branches)
    node = places.assign(bus=places.index).groupby(["x", "y"])["bus"].transform("first")
    places, held = places.loc[node.unique()], _held(plan, buses, slots, carriers, node)
    branches = branches.assign(bus0=branches["bus0"].map(node), bus1=branches["bus1"].map(node))
    apart = branches[branches["bus0"] != branches["bus1"]]
    groups = held.abs().groupby(level=1).sum().sort_values(ascending=False).index
    colours = distinct(carriers.colours, groups)
    halves = held.abs().groupby([held.index.get_level_values(0), held.to_numpy() > 0]).sum()
    largest = halves.max() if len(held) else 1.0
    radius = float(np.clip(np.sqrt(0.035 * largest / max(halves.sum(), largest)), 0.03, 0.13))
    strongest = max(apart["rating"].replace(np.inf, 0).to_numpy().max(initial=0), 1e-9)

    ax = axes_or_new(ax, (9, 6.5))
    _draw_circles(ax, places, held * radius**2 / largest, colours)
    _draw_branches(ax, places, apart, strongest)
    within = branches.drop(apart.index).query("binds")["bus0"]
    ax.scatter(places["x"], places["y"], s=4, color=GREY, linewidths=0, zorder=4)
    ax.scatter(places["x"][within], places["y"][within], s=30, color=_BINDING, zorder=4)
    if len(places) <= 12:
        reach = radius * np.sqrt(halves.groupby(level=0).max() / largest)
        for bus, (x, y) in places.iterrows():
            beside = x + max(reach.get(bus, 0), _ASIDE) + 0.012
            ax.text(beside, y, plain(bus), size="small", va="center", zorder=6)
    arrows = _draw_link_margins(ax, places, apart, unit)
    bottom = _draw_scale(ax, largest, radius, unit) if len(held) else -radius
    right, top = max(places["x"].max(), 0.9) + radius + 0.12, places["y"].max() + radius + 0.02
    ax.set(xlim=(-radius - 0.03, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    _part_labels(ax)
    handles = [Patch(color=colours[group], label=plain(group)) for group in groups]
    if grid.sources.curtailable.any():
        handles += [Patch(visible=False, label="a surplus that is curtailed\nneeds no margin down")]
    if entries := [*handles, *arrows, *_branch_legend(branches, strongest, unit)]:
        ax.legend(handles=entries, **LEGEND)
    when = "Mean of the day" if snapshot is None else f"Snapshot {plain(plan.snapshots[slots][0])}"
    ax.set_title(f"Margins held up (upper half) and down (lower half)\n{when}", loc="left")
    return ax


def _slots(plan: Plan, snapshot: Any) -> Bools:
    if snapshot is None:
        return np.ones(len(plan.snapshots), bool)
    if not (slots := np.asarray(plan.snapshots == snapshot)).any():
        first, last = plan.snapshots[[0, -1]]
        raise ValueError(f"The plan has no snapshot {snapshot!r}. It runs from {first} to {last}.")
    return slots


def _held(plan: Plan, buses: Buses, slots: Bools, carriers: Carriers, node: pd.Series) -> pd.Series:
    """The mean MW by node and group: positive for the margin up, negative for the margin down."""
    grid, margins = plan._grid, plan._certificate.margins
    spare = margins.held_back * buses.shown[grid.sources.bus]
    parts = [*buses.margins(margins), np.array([spare, 0 * spare])]
    both = np.concatenate(parts, axis=2)[:, slots].clip(0)
    up, down = np.average(both, axis=1, weights=grid.hours[slots, 0])
    bus = np.concatenate([grid.units.port_bus, grid.stores.bus, grid.sources.bus])
    groups = carriers.units[grid.units.port_unit].append([carriers.stores, carriers.sources])
    keys = [grid.topology.buses[bus].map(node).to_numpy(), fewer(groups, up + down).to_numpy()]
    held = pd.concat([pd.Series(mw).groupby(keys).sum() for mw in (up, -down)])
    return held[held.abs() > 1e-4]


def _draw_circles(ax: Axes, places: pd.DataFrame, held: pd.Series, colours: dict[str, str]) -> None:
    """A half circle's radius is the root of what it holds."""
    wedges, halves = [], [held.index.get_level_values(0), held.to_numpy() > 0]
    for (bus, is_up), own in held.abs().groupby(halves):
        at = tuple(places.loc[bus])
        ends = 180 * (np.r_[0, own.cumsum()] / own.sum() + (not is_up))
        for (_, group), start, end in zip(own.index, ends, ends[1:], strict=False):
            wedges.append(Wedge(at, own.sum() ** 0.5, start, end, fc=colours[group]))
    ax.add_collection(PatchCollection(wedges, match_original=True, alpha=0.9, lw=0, zorder=3))


def _draw_branches(ax: Axes, places: pd.DataFrame, branches: pd.DataFrame, most: float) -> None:
    """Those that bind come last. A Link moves aside, so that no line beside it hides it."""
    branches = branches.sort_values("binds", kind="stable")
    start, end = (places.loc[branches[own]].to_numpy() for own in ("bus0", "bus1"))
    x, y = (end - start).T
    aside = (_ASIDE * branches["is_link"].to_numpy(float) * np.array([-y, x]) / np.hypot(x, y)).T
    lines = LineCollection(
        list(np.stack([start + aside, end + aside], axis=1)),
        linewidths=(_WIDEST * branches["rating"] / most).clip(0.5, _WIDEST),
        colors=[_BINDING if binds else _FREE for binds in branches["binds"]],
        linestyles=["dashed" if is_link else "solid" for is_link in branches["is_link"]] or "solid",
    )
    ax.add_collection(lines)


def _part_labels(ax: Axes) -> None:
    """Move each label down until it clears the earlier ones."""
    ax.apply_aspect()
    taken: list[Any] = []
    for text in ax.texts:
        y = text.get_position()[1]
        while y > -1 and text.get_window_extent().padded(2).count_overlaps(taken):
            text.set_y(y := y - 0.01)
        taken.append(text.get_window_extent())


def _amount(flow: float, unit: str) -> str:
    return f"{flow:,.0f} {unit}" if flow >= 10 else f"{flow:.2g} {unit}"


def _round(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `value`."""
    power = 10 ** np.floor(np.log10(value))
    return float(max(step * power for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def _draw_scale(ax: Axes, largest: float, radius: float, unit: str) -> float:
    """Draw the scale under the map, in the map's units so that it survives any resizing."""
    base = -2 * radius - 0.02
    for place, mw in enumerate((_round(largest), _round(_round(largest) / 4))):
        x = 0.1 + 0.3 * place
        ax.add_patch(Wedge((x, base), radius * np.sqrt(mw / largest), 0, 180, fill=False, ec=GREY))
        ax.text(x, base - 0.01, _amount(mw, unit), size="small", ha="center", va="top")
    return base - 0.05


def _branch_legend(branches: pd.DataFrame, strongest: float, unit: str) -> list[Line2D]:
    def entry(label: str, width: float = 2, colour: str = _FREE, style: Any = "solid") -> Line2D:
        return Line2D([], [], color=colour, linewidth=width, linestyle=style, label=label)

    if branches.empty:
        return []
    count = f"{branches['binds'].sum()} of {len(branches)} branch{'es' * (len(branches) > 1)}"
    entries = [entry(f"binds on the worst path\n({count})", colour=_BINDING)]
    if branches["is_link"].any():
        entries.append(entry("Link", style="dashed"))
    if strongest > 1e-6:
        for mw in (_round(strongest), _round(_round(strongest) / 2)):
            entries.append(entry(f"rating of {_amount(mw, unit)}", _WIDEST * mw / strongest))
    return entries


def _draw_link_margins(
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
        middle, half = (start + end) / 2 + _ARROW_ASIDE * right, min(_REACH, length / 3) * along
        look = {"arrowstyle": "-|>", "mutation_scale": 12, "lw": 0.6 + 1.6 * mw / held.max()}
        ax.add_patch(FancyArrowPatch(middle - half, middle + half, color=_ARROW, zorder=5, **look))
        if len(held) <= _MOST_LABELS:
            x, y = middle + 0.015 * right
            ha, va = "left" if right[0] >= 0 else "right", "bottom" if right[1] >= 0 else "top"
            ax.text(x, y, _amount(mw, unit), color=_ARROW, size="small", ha=ha, va=va, zorder=6)
    label = f"margin of a Link for more\nflow, up to {_amount(held.max(), unit)}"
    return [Line2D([], [], color=_ARROW, marker=">", label=label)]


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
