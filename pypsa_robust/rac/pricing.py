"""Read the shadow prices of a solved day-ahead model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.shadow_prices import ShadowPrices
from pypsa_robust.rac.flows import congestion_prices


def shadow_prices(program: Program, grid: Grid, has_branches: bool = True) -> ShadowPrices | None:
    """None if the last solve left no duals."""
    duals = program.duals_by_name()
    if not duals:
        return None

    def gathered(rows: Iterable[str], names: pd.Index) -> Floats:
        total = np.zeros((len(grid), len(names)))
        for own, values in (part for row in rows for part in duals.get(row, ())):
            total[:, names.get_indexer(own)] += np.nan_to_num(values)
        return total

    units, stores, branches = grid.units.labels, grid.stores.labels, grid.branches.labels
    limits = {
        limit: gathered([PREFIX + row for row in rows], names)
        for limit, rows, names in (
            ("headroom", ["headroom"], units),
            ("footroom", ["footroom"], units),
            ("ramp up", ["ramp_up"], units),
            ("ramp down", ["ramp_down"], units),
            ("availability", ["availability"], grid.sources.labels),
            ("least supply", ["least_supply"], grid.sources.labels),
            ("stored energy", ["stored_energy"], stores),
            ("storage room", ["storage_room"], stores),
            ("discharging power", ["discharge"], stores),
            ("charging power", ["charge"], stores),
            ("forward flow", ["forward_flow", "forward_angle"], branches),
            ("backward flow", ["backward_flow", "backward_angle"], branches),
        )
    }
    for own, values in duals.get(PREFIX + "final_level", ()):
        limits["stored energy"][-1, stores.get_indexer(own)] += np.nan_to_num(values)
    balances = [row for row in duals if row.startswith("Bus") and row.endswith("nodal_balance")]
    ((_, zones),) = duals.get(PREFIX + "coverage", [(None, np.zeros(0))])
    buses = gathered(balances, grid.topology.buses)
    if not has_branches:  # each area's balance is at its first bus
        of_areas = buses @ grid.topology.membership
        buses = of_areas[:, grid.topology.area] + congestion_prices(grid, duals)
    return ShadowPrices(buses, zones, limits)
