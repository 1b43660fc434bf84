"""Plot a plan's shares."""

import pandas as pd
from matplotlib.axes import Axes

from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.carriers import Carriers, fewer
from pypsa_robust.plot.style import Names, axes_or_new, finish, picked, stack

#: The label and hatch of the roles that add up to 1. The other roles repeat one of these.
_ROLES = {
    "generator alone": ("{}", ""),
    "link": ("{} (Link)", ".."),
    "paired generator": ("{}, paired with a store", "//"),
    "store alone": ("{} (store alone)", "xx"),
    "curtailment": ("curtailment", "\\\\"),
}


def shares(plan: Plan, *, zones: Names = None, ax: Axes | None = None) -> Axes:
    """Who carries the uncertainty: the width of the zones' signals, split by role and carrier."""
    grid, own = plan._certificate.grid, plan._certificate.policy.zones
    names, title = picked(zones, own.names, "zones")
    width, table = pd.DataFrame(own.signal.gap, plan.snapshots, own.names), plan.shares
    zone, role, unit = (table.columns.get_level_values(level) for level in range(3))
    carriers, counted = Carriers(plan._network, grid), zone.isin(names) & role.isin(_ROLES)
    carried = (table.to_numpy() * width[zone].to_numpy())[:, counted]
    of_unit = dict(zip(grid.units.labels, carriers.units, strict=True))
    of_store = dict(zip(grid.stores.labels, carriers.stores, strict=True))
    groups = [
        "" if kind == "curtailment" else (of_store if kind == "store alone" else of_unit)[name]
        for kind, name in zip(role[counted], unit[counted], strict=True)
    ]
    keys = [role[counted], fewer(pd.Index(groups, dtype=object), abs(carried).sum(axis=0))]
    totals = pd.DataFrame(carried.T).groupby(keys).sum()
    parts, colours, hatches = [], {}, {}
    for kind, group in sorted(totals.index, key=lambda key: list(_ROLES).index(key[0])):
        label, mw = _ROLES[kind][0].format(group), totals.loc[(kind, group), :].to_numpy()
        parts.append((label, mw.clip(0), mw.clip(max=0)))
        colours[label], hatches[label] = carriers.colours.get(group, "#9db4c0"), _ROLES[kind][1]
    ax = axes_or_new(ax, (9, 3.8))
    stack(ax, plan.snapshots, parts, colours, hatches, step="mid")
    title = f"Who carries the uncertainty of {title}"
    return finish(ax, title, "MW of band", plan.snapshots, reverse=True)
