"""Enough running capacity for the worst shortfall. It changes no plan, but speeds the search."""

import numpy as np

from pypsa_robust.grid.limits import limits_of, widest_limits
from pypsa_robust.lp.expression import Expr, sum_by
from pypsa_robust.rac.constraints.shares import Formulation


def define_adequacy(model: Formulation, reserve: Expr | float = 0.0) -> None:
    """Add up an area's balance, headroom and splitting into one row on the statuses alone.

    ``adequacy``:  Σ upper limit + Σ discharge limit + Σ forecast − load ≥ Σ_zone e_hi + reserve

    The rows are (snapshot, area). They are knapsacks, from which a solver derives cuts that it
    does not find in the rows that imply them. Each size is taken at its most: with any variable
    but the statuses in it, the row would take a part of the prices.
    """
    program, dispatch, coefficients, _ = model
    grid, zones = dispatch.grid, coefficients.zones
    chosen = grid.capacities.extendable[grid.units.capacity]
    fixed = limits_of(grid, grid.capacities.most, dispatch.schedule.status)
    widest = widest_limits(grid)
    upper, lower = (
        Expr.of(getattr(fixed, side)) * ~chosen + np.where(chosen, getattr(widest, side), 0.0)
        for side in ("upper", "lower")
    )
    units, sources, areas = grid.units, grid.sources, grid.topology.membership
    count = areas.shape[1]
    ports = units.port_gain[:, None] * areas[units.port_bus].T
    gain = sum_by(ports, units.port_unit, len(units.names))  # (snapshot, area, unit)
    most = upper[:, None] * gain.clip(0)
    most += lower[:, None] * gain.clip(max=0)
    stored = sum_by(widest.discharge, grid.topology.area[grid.stores.bus], count)
    expected = (grid.at_buses(sources.forecast * sources.sign, sources.bus) + grid.known) @ areas
    slack = most.sum(2) + stored + expected - sum_by(zones.signal.upper, zones.area, count)
    program.require(
        "adequacy", (slack - reserve).compact(), {"snapshot": grid.snapshots, "area": range(count)}
    )
