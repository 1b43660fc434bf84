"""A map of who holds the margins, and of the branches that bind."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.branches import branch_table
from pypsa_robust.plot.buses import shown_buses
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.held import port_margins, store_margins
from pypsa_robust.plot.map_arrows import draw_link_margins
from pypsa_robust.plot.map_legend import BINDING, FREE, WIDEST, branch_legend, draw_scale
from pypsa_robust.plot.positions import positions
from pypsa_robust.plot.style import GREY, LEGEND, Names, axes_or_new, plain
from pypsa_robust.quiet import quiet

#: How far a Link is drawn from its buses, in the map's units.
_ASIDE = 0.015


def margins(
    plan: Plan, *, snapshot: Any = None, bus_carrier: Names = None, ax: Axes | None = None
) -> Axes:
    """A map of the margins by bus and carrier, with the branches that bind on the worst path.

    The area of a bus's upper half circle is the MW that it holds to raise the supply, and that
    of the lower half the MW to lower it. An arrow beside a transport Link shows that it holds
    room for more flow that way. Buses without coordinates are laid out.

    Parameters
    ----------
    snapshot
        The snapshot to show. By default the margins are the day's means, and a branch is
        marked if it binds in any snapshot.
    bus_carrier
        The carriers of the buses to show, as in `dispatch`.
    """
    if not isinstance(plan, Plan):
        raise TypeError("Give a Plan, such as report.plan or run.plan.")
    slots = _slots(plan, snapshot)
    day = plan._network, plan._certificate.grid
    shown, carriers = shown_buses(*day, bus_carrier), Carriers(*day)
    buses = plan._certificate.grid.topology.buses[shown]
    held, branches = _held(plan, shown, slots, carriers), branch_table(plan, shown, slots)
    places = positions(plan._network, buses, branches)
    halves = held.abs().groupby([held.index.get_level_values(0), held.to_numpy() > 0]).sum()
    largest = halves.max() if len(held) else 1.0
    radius = float(np.clip(np.sqrt(0.035 * largest / max(halves.sum(), largest)), 0.03, 0.13))
    strongest = max(branches["rating"].replace(np.inf, 0).to_numpy().max(initial=0), 1e-9)

    ax = axes_or_new(ax, (9, 6.5))
    left, right, bottom = -radius - 0.03, max(places["x"].max(), 0.9) + radius + 0.12, -radius
    _draw_network(
        ax,
        places,
        branches.assign(width=(WIDEST * branches["rating"] / strongest).clip(0.5, WIDEST)),
        bus_size=held * radius**2 / largest / 2 if len(held) else 0.0,  # PyPSA doubles a half
        bus_color=pd.Series(carriers.colours) if len(held) else GREY,
    )
    if len(places) <= 12:
        reach = radius * np.sqrt(halves.groupby(level=0).max() / largest)
        for bus, (x, y) in places.iterrows():
            beside = x + max(reach.get(bus, 0), _ASIDE) + 0.012
            ax.text(beside, y, plain(bus), size="small", va="center", zorder=6)
    arrows = draw_link_margins(ax, places, branches)
    if len(held):
        bottom = draw_scale(ax, largest, radius)
    ax.set(xlim=(left, right), ylim=(bottom, places["y"].max() + radius + 0.02))
    groups = held.abs().groupby(level=1).sum().sort_values(ascending=False).index
    handles = [Patch(color=carriers.colours[group], label=plain(group)) for group in groups]
    if plan._certificate.grid.sources.curtailable.any():
        handles.append(
            Patch(visible=False, label="a surplus that is curtailed\nneeds no margin down")
        )
    if entries := [*handles, *arrows, *branch_legend(branches, strongest)]:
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


def _held(plan: Plan, shown: Bools, slots: Bools, carriers: Carriers) -> pd.Series:
    """The mean MW by bus and group: positive for the margin up, negative for the margin down."""
    grid = plan._certificate.grid
    spare = plan._certificate.margins.held_back * shown[grid.sources.bus]
    parts = [port_margins(plan, shown), store_margins(plan, shown), np.array([spare, 0 * spare])]
    both = np.concatenate(parts, axis=2)[:, slots].clip(0)
    up, down = np.average(both, axis=1, weights=grid.hours[slots, 0])
    bus = np.concatenate([grid.units.port_bus, grid.stores.bus, grid.sources.bus])
    groups = carriers.units[grid.units.port_unit].append([carriers.stores, carriers.sources])
    keys = [grid.topology.buses[bus].to_numpy(), fewer(groups, up + down).to_numpy()]
    held = pd.concat([pd.Series(mw).groupby(keys).sum() for mw in (up, -down)])
    return held[held.abs() > 1e-4]


def _draw_network(ax: Axes, places: pd.DataFrame, branches: pd.DataFrame, **circles: Any) -> None:
    """Draw a bare copy, so that fuel and CO2 buses stay off the map. Binding branches come last."""
    branches = branches.sort_values("binds", kind="stable").rename(index=str)
    with quiet(FutureWarning):
        n = pypsa.Network(ignore_standard_types=True)
        n.add("Bus", places.index, x=places["x"], y=places["y"])
        if len(branches):
            n.add("Line", branches.index, bus0=branches["bus0"], bus1=branches["bus1"])
        drawn = n.plot(
            ax=ax,
            geomap=False,
            boundaries=(-1, 2, -1, 2),
            bus_split_circle=True,
            bus_alpha=0.9,
            branch_components=["Line"] if len(branches) else [],
            line_width=branches["width"],
            line_color=branches["binds"].map({True: BINDING, False: FREE}),
            **circles,
        )
    if len(branches):
        styles = ["dashed" if is_link else "solid" for is_link in branches["is_link"]]
        lines = drawn["branches"]["Line"]
        lines.set_linestyle(styles)
        pairs = zip(lines.get_segments(), branches["is_link"], strict=True)
        lines.set_segments([_beside(ends) if is_link else ends for ends, is_link in pairs])
    ax.scatter(places["x"], places["y"], s=4, color=GREY, linewidths=0, zorder=4)


def _beside(ends: Floats) -> Floats:
    """Move a Link aside, so that a line between the same buses does not hide it."""
    x, y = ends[1] - ends[0]
    return np.asarray(ends + _ASIDE * np.array([-y, x]) / (np.hypot(x, y) or 1.0))
