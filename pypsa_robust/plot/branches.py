"""The ends and the loading of branches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.buses import transports
from pypsa_robust.plot.style import BLUE, ORANGE, RED, axes_or_new, finish, plain

#: The MW of slack under which a limit binds.
_BINDS = 1e-3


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
    # Of the snapshots in which a branch is equally full, show the one with the widest margin.
    rank = worst.round(3) + 1e-6 * (worst - main)
    shown = np.argsort(rank.max(axis=0))[-count:]
    at, rows = (rank.argmax(axis=0)[shown], shown), np.arange(len(shown))
    ax = axes_or_new(ax, (8, max(3.2, 1 + 0.22 * len(shown))))
    ax.barh(rows, worst[at], color=ORANGE, label="margin")
    ax.barh(rows, np.clip(main[at], 0, worst[at].clip(0)), color=BLUE, label="schedule")
    ax.axvline(100, color=RED, linewidth=1)
    ends = _ends(plan)
    names = ends["bus0"] + " \N{EN DASH} " + ends["bus1"]
    parallel = pd.Series(map(frozenset, ends.to_numpy())).duplicated(keep=False)
    names = names.where(~parallel, names + " (" + grid.branches.labels.to_numpy() + ")")
    ax.set_yticks(rows, [plain(name) for name in names[shown]])
    ax.set_xlabel("% of the rating")
    return finish(ax, "The fullest branches on their worst path", "")


def _ends(plan: Plan) -> pd.DataFrame:
    """The buses of each line and transformer, by position."""
    branches = plan._certificate.grid.branches
    tables = [
        plan._network.c[component].static.loc[branches.names[own], ["bus0", "bus1"]]
        for component, own in (("Line", branches.is_line), ("Transformer", ~branches.is_line))
    ]
    return pd.DataFrame(np.vstack(tables), columns=["bus0", "bus1"], dtype=object)


def branch_table(plan: Plan, shown: Bools, slots: Bools) -> pd.DataFrame:
    """The branches and Links among the shown buses, and whether they bind in one of the slots.

    `forward` and `backward` are a Link's mean margins, in MW towards `bus1` and `bus0`.
    """
    certificate = plan._certificate
    grid, schedule, slacks = certificate.grid, certificate.schedule, certificate.slacks
    limits, cables = limits_of(grid, schedule.capacity, schedule.status), transports(grid, shown)
    wires = _ends(plan).assign(is_link=False, rating=limits.rating[slots].max(axis=0))
    slack = np.minimum(slacks["forward flow"][1], slacks["backward flow"][1])
    wires["binds"] = (slack[slots] < _BINDS).any(axis=0)

    units, buses = grid.units, grid.topology.buses
    ports = np.flatnonzero(cables[units.port_unit] & units.port_gain.any(axis=0))
    ports = ports[np.argsort(units.port_unit[ports], kind="stable")]
    links = pd.DataFrame(buses.to_numpy()[units.port_bus[ports]].reshape(-1, 2))
    links = links.set_axis(["bus0", "bus1"], axis=1).assign(is_link=True)
    links["rating"] = np.maximum(limits.upper, -limits.lower)[slots].max(axis=0)[cables]
    full = (slacks["headroom"][1] < _BINDS) & (limits.upper > 0)
    full |= (slacks["footroom"][1] < _BINDS) & (limits.lower < 0)
    links["binds"] = full[slots].any(axis=0)[cables]
    margins = certificate.margins
    for way, margin in (("forward", margins.output_up), ("backward", margins.output_down)):
        wires[way] = 0.0
        links[way] = np.average(margin[slots], axis=0, weights=grid.hours[slots, 0])[cables]

    table = pd.concat([wires, links], ignore_index=True)
    inside = table["bus0"].isin(buses[shown]) & table["bus1"].isin(buses[shown])
    return table[inside & (table["rating"] > 0)]
