"""A map of who holds the margins, and of the branches that bind."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Patch, Wedge

from pypsa_robust.arrays import Bools
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot import map_marks as marks
from pypsa_robust.plot.branches import branch_table
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.style import GREY, LEGEND, Names, axes_or_new, distinct, plain, require

#: How far a Link is drawn from its buses, in the map's units.
_ASIDE = 0.015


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
    slots, n, grid = _slots(plan, snapshot), plan._network, plan._certificate.grid
    buses, carriers = Buses(n, grid, bus_carrier), Carriers(n, grid)
    unit, branches = buses.flow_unit(buses.shown), branch_table(plan, buses, slots)
    places = marks.positions(n, grid.topology.buses[buses.shown], branches)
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
    ax.scatter(places["x"][within], places["y"][within], s=30, color=marks.BINDING, zorder=4)
    if len(places) <= 12:
        reach = radius * np.sqrt(halves.groupby(level=0).max() / largest)
        for bus, (x, y) in places.iterrows():
            beside = x + max(reach.get(bus, 0), _ASIDE) + 0.012
            ax.text(beside, y, plain(bus), size="small", va="center", zorder=6)
    arrows = marks.draw_link_margins(ax, places, apart, unit)
    bottom = marks.draw_scale(ax, largest, radius, unit) if len(held) else -radius
    right, top = max(places["x"].max(), 0.9) + radius + 0.12, places["y"].max() + radius + 0.02
    ax.set(xlim=(-radius - 0.03, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    _part_labels(ax)
    handles = [Patch(color=colours[group], label=plain(group)) for group in groups]
    if grid.sources.curtailable.any():
        handles += [Patch(visible=False, label="a surplus that is curtailed\nneeds no margin down")]
    if entries := [*handles, *arrows, *marks.branch_legend(branches, strongest, unit)]:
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
    grid, margins = plan._certificate.grid, plan._certificate.margins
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
        linewidths=(marks.WIDEST * branches["rating"] / most).clip(0.5, marks.WIDEST),
        colors=[marks.BINDING if binds else marks.FREE for binds in branches["binds"]],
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
