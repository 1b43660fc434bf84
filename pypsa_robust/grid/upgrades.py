"""Add to one kind of limit in a network, leaving the others as they are, and price that."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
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


def cost_years(n: pypsa.Network, period: int | None = None) -> float:
    """The years that a ``capital_cost`` pays for.

    Where sizes are chosen, it is weighed against the whole horizon's running costs, and a window
    remembers that horizon. Elsewhere nothing tells, so it is read as annual.
    """
    if any(len(n.c[component].extendables) for component in NOMINAL):
        return float(n.nyears[period] if isinstance(n.nyears, pd.Series) else n.nyears) or 1.0
    return float(n.meta.get("pypsa_robust", {}).get("cost_years", 1.0))


def annual_costs(assets: Table) -> Floats:
    """What a unit of each asset's size costs a year, with its upkeep; NaN if nothing."""
    years, annuity = cost_years(assets.n), assets.n.c[assets.component].annuity[assets.names]
    capital = assets.number("overnight_cost", optional=True) * annuity.to_numpy()
    capital = np.where(np.isnan(capital), assets.number("capital_cost", True) / years, capital)
    upkeep = np.nan_to_num(assets.number("fom_cost", optional=True)) / years
    return np.where(capital > 0, capital + upkeep, np.nan)


def upgrade_costs(n: pypsa.Network, grid: Grid, table: pd.DataFrame) -> list[float]:
    """The annual cost of the size that gives each row's `amount` from `first` to `last`."""
    costs = []
    for row in table.itertuples():
        if (sized := _sized_by(grid, row.resource, row.name)) is None:
            costs.append(np.nan)
            continue
        component, name, attrs = sized
        first, last = grid.snapshots.get_indexer([row.first, row.last])
        asset = Table(n, component, grid.snapshots[first : last + 1], [name])
        rates = np.array([asset.series(attr) * sign for attr, sign in attrs.items()])
        least = min(rates[rates > 0], default=np.nan if attrs else 1.0)
        costs.append(float(row.amount / least * annual_costs(asset)[0]))
    return costs


def _sized_by(grid: Grid, resource: str, label: str) -> tuple[str, str, dict[str, int]] | None:
    """The asset whose size gives a resource, and the signed attributes that say how much."""
    both_ways = {"p_max_pu": 1, "p_min_pu": -1}
    if resource == "link capacity":
        return "Link", label, both_ways
    if resource == "headroom":
        at = grid.units.labels.get_loc(label)
        component = "Link" if grid.units.is_link[at] else "Generator"
        return component, grid.units.names[at], {"p_max_pu": 1}
    if resource == "line":
        at = grid.branches.labels.get_loc(label)
        component = "Line" if grid.branches.is_line[at] else "Transformer"
        return component, grid.branches.names[at], {"s_max_pu": 1}
    if resource in ("storage energy", "storage power"):
        name = grid.stores.names[at := grid.stores.labels.get_loc(label)]
        if not grid.stores.is_unit[at]:
            return "Store", name, {}
        return "StorageUnit", name, both_ways if resource == "storage power" else {"max_hours": 1}
    return None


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
