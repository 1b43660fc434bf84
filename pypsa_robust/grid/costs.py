"""The cost of running a network, from its result tables."""

import numpy as np
import pypsa

from pypsa_robust.grid.components import Table
from pypsa_robust.grid.cost_curves import hourly_costs

#: Component, result, price, and the power that the result is raised to.
_HOURLY = (
    ("Generator", "p", "marginal_cost_quadratic", 2),
    ("Link", "p0", "marginal_cost_quadratic", 2),
    ("Store", "p", "marginal_cost_quadratic", 2),
    ("Store", "e", "marginal_cost_storage", 1),
    ("StorageUnit", "p_dispatch", "marginal_cost_quadratic", 2),
    ("StorageUnit", "state_of_charge", "marginal_cost_storage", 1),
    ("StorageUnit", "spill", "spill_cost", 1),
)


def operating_cost(n: pypsa.Network) -> float:
    """PyPSA's objective without the capital costs."""
    weights = n.snapshot_weightings[["objective"]].to_numpy(float)
    tables = {c: Table(n, c, n.snapshots) for c in ("Generator", "Link", "Store", "StorageUnit")}

    def priced(table: Table, result: str, price: str, power: int = 1) -> np.ndarray:
        return np.nan_to_num(table.series(result, optional=True)) ** power * table.series(price)

    cost = sum((weights * priced(tables[c], *term)).sum() for c, *term in _HOURLY)  # type: ignore[arg-type]
    cost += sum((weights * hourly_costs(table)).sum() for table in tables.values())
    for component in ("Generator", "Link"):
        table = tables[component]
        table = table.only(table.names[table.flag("committable")])
        cost += (weights * priced(table, "status", "stand_by_cost")).sum()
        cost += sum(
            priced(table, event, f"{event}_cost").sum() for event in ("start_up", "shut_down")
        )
    return float(cost)
