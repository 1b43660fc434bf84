"""The ends and the loading of branches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.style import BLUE, ORANGE, RED, axes_or_new, finish, plain, require

#: The MW of slack under which a limit binds.
_BINDS = 1e-3


def lines(plan: Plan, *, count: int = 10, ax: Axes | None = None) -> Axes:
    """The fullest branches in their worst snapshot: the scheduled flow, and the margin on top."""
    require(plan, Plan)
    certificate = plan._certificate
    grid, schedule, margins = certificate.grid, certificate.schedule, certificate.margins
    if len(grid.branches.names) == 0:
        raise ValueError("The network has no lines or transformers. plot.margins shows its Links.")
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
    ends = grid.topology.buses.to_numpy(str)[[grid.branches.start, grid.branches.end]]
    names = pd.Series(map(" \N{EN DASH} ".join, ends.T))
    parallel = pd.Series(map(frozenset, ends.T)).duplicated(keep=False)
    names = names.where(~parallel, names + " (" + grid.branches.labels.to_numpy() + ")")
    ax.set_yticks(rows, [plain(name) for name in names[shown]])
    ax.set_xlabel("% of the rating")
    return finish(ax, "The fullest branches on their worst path", "")


def branch_table(plan: Plan, buses: Buses, slots: Bools) -> pd.DataFrame:
    """The branches and Links among the shown buses, and whether they bind in one of the slots.

    `forward` and `backward` are a Link's mean margins, in MW towards `bus1` and `bus0`.
    """
    certificate = plan._certificate
    grid, schedule, slacks = certificate.grid, certificate.schedule, certificate.slacks
    limits, cables = limits_of(grid, schedule.capacity, schedule.status), buses.is_cable
    wires = pd.DataFrame({"bus0": grid.branches.start, "bus1": grid.branches.end})
    wires = wires.assign(is_link=False, rating=limits.rating[slots].max(axis=0))
    slack = np.minimum(slacks["forward flow"][1], slacks["backward flow"][1])
    lost = plan.branch_outages
    lost = lost[(lost["slack"] < _BINDS) & lost["snapshot"].isin(plan.snapshots[slots])]
    wires["binds"] = (slack[slots] < _BINDS).any(axis=0) | grid.branches.labels.isin(lost["branch"])

    links = buses.cables.assign(is_link=True)
    links["rating"] = np.maximum(limits.upper, -limits.lower)[slots].max(axis=0)[cables]
    full = (slacks["headroom"][1] < _BINDS) & (limits.upper > 0)
    full |= (slacks["footroom"][1] < _BINDS) & (limits.lower < 0)
    links["binds"] = full[slots].any(axis=0)[cables]
    margins = certificate.margins
    for way, margin in (("forward", margins.output_up), ("backward", margins.output_down)):
        wires[way] = 0.0
        links[way] = np.average(margin[slots], axis=0, weights=grid.hours[slots, 0])[cables]

    table = pd.concat([wires, links], ignore_index=True)
    table = table[buses.shown[table["bus0"]] & buses.shown[table["bus1"]] & (table["rating"] > 0)]
    return table.assign(**{end: grid.topology.buses[table[end]] for end in ("bus0", "bus1")})
