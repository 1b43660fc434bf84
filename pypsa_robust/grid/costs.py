"""The cost of running a network, from its result tables."""

import pypsa

from pypsa_robust.grid.components import Table
from pypsa_robust.grid.cost_curves import PRICED, hourly_costs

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
    tables = {c: Table(n, c, n.snapshots) for c in PRICED}
    cost = sum((weights * hourly_costs(table)).sum() for table in tables.values())
    for c, result, price, power in _HOURLY:
        cost += (weights * tables[c].result(result) ** power * tables[c].series(price)).sum()
    for c in ("Generator", "Link"):
        table = tables[c].where(tables[c].flag("committable"))
        cost += (weights * table.result("status") * table.series("stand_by_cost")).sum()
        for event in ("start_up", "shut_down"):
            cost += (table.result(event) * table.series(f"{event}_cost")).sum()
    return float(cost)
