"""Add to one kind of limit in a network, leaving the others as they are."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import NOMINAL, RAMP_LIMITS, Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.write import assign, put


def _raise(n: pypsa.Network, component: str, name: str, attr: str, megawatts: object) -> None:
    """Move a per-unit attribute, where it has a value, by some MW."""
    table = Table(n, component, n.snapshots, [name])
    change = np.reshape(np.asarray(megawatts, float), (-1, 1)) / table.number(NOMINAL[component])
    values = table.series(attr, optional=True) + change
    if name in n.c[component].dynamic[attr] or np.ptp(change) > 0:
        put(n, component, attr, [name], values)
    else:
        assign(n, component, [name], **{attr: values[0, 0]})


def upgrade(n: pypsa.Network, grid: Grid, table: pd.DataFrame) -> None:
    """Apply rows of `resource`, `name` and `amount`."""
    for resource, name, amount in table[["resource", "name", "amount"]].itertuples(index=False):
        if resource in ("headroom", "footroom", "ramp", *RAMP_LIMITS):
            _upgrade_unit(n, grid, grid.units.labels.get_loc(name), resource, amount)
        elif resource == "link capacity":
            for attr, sign in (("p_max_pu", 1), ("p_min_pu", -1)):
                runs = sign * Table(n, "Link", n.snapshots, [name]).series(attr) > 0
                _raise(n, "Link", name, attr, sign * amount * runs)
        elif resource in ("budget", "least budget"):
            _move_budget(n, name, amount if resource == "budget" else -amount)
        elif resource == "line":
            at = grid.branches.labels.get_loc(name)
            component = "Line" if grid.branches.is_line[at] else "Transformer"
            _raise(n, component, grid.branches.names[at], "s_max_pu", amount)
        else:
            _upgrade_store(n, grid, grid.stores.labels.get_loc(name), resource, amount)


def _move_budget(n: pypsa.Network, name: str, change: float) -> None:
    if name in (overall := n.c["GlobalConstraint"].static).index:
        overall.loc[name, "constant"] += change
    else:
        attr = "e_sum_max" if change > 0 else "e_sum_min"
        n.c["Generator"].static.loc[name.removeprefix("energy of "), attr] += change


def _upgrade_unit(n: pypsa.Network, grid: Grid, at: int, resource: str, amount: float) -> None:
    units = grid.units
    component, name = "Link" if units.is_link[at] else "Generator", units.names[at]
    if resource in RAMP_LIMITS:
        assign(n, component, [name], **{resource: amount})
    elif resource == "headroom":
        _raise(n, component, name, "p_max_pu", amount)
    elif resource == "footroom":
        least = units.lower[:, at] * grid.capacities.most[units.capacity[at]]
        _raise(n, component, name, "p_min_pu", -np.minimum(amount, least.clip(0)))
    else:
        for attr in ("ramp_limit_up", "ramp_limit_down"):
            _raise(n, component, name, attr, amount)


def _upgrade_store(n: pypsa.Network, grid: Grid, at: int, resource: str, amount: float) -> None:
    stores = grid.stores
    name, unit = stores.names[at], stores.is_unit[at]
    static = n.c["StorageUnit" if unit else "Store"].static
    if resource == "initial level":
        static.loc[name, "state_of_charge_initial" if unit else "e_initial"] += amount
    elif resource == "storage energy":
        static.loc[name, "max_hours" if unit else "e_nom"] += amount / (
            static.at[name, "p_nom"] if unit else 1
        )
    else:
        _raise(n, "StorageUnit", name, "p_max_pu", amount)
        _raise(n, "StorageUnit", name, "p_min_pu", -amount * (stores.charge[:, at] > 0))
