"""Read the shadow prices of a solved day-ahead model."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.program import Duals, Program
from pypsa_robust.plan.shadow_prices import ShadowPrices
from pypsa_robust.rac.flows import bus_prices, flow_duals


def shadow_prices(
    program: Program, grid: Grid, named: MonitoredFlows | None = None
) -> ShadowPrices | None:
    """None if the last solve left no duals. `named` are the flows that a linopy model limits."""
    duals = program.duals_by_name()
    if not duals:
        return None

    def gathered(rows: Iterable[str], names: pd.Index) -> Floats:
        total = np.zeros((len(grid), len(names)))
        for own, values in (part for row in rows for part in duals.get(row, ())):
            total[:, names.get_indexer(own)] += np.nan_to_num(values)
        return total

    units, stores = grid.units.labels, grid.stores.labels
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
        )
    } | _by_branch(grid, duals, named)
    for own, values in duals.get(PREFIX + "final_level", ()):
        limits["stored energy"][-1, stores.get_indexer(own)] += np.nan_to_num(values)
    ((_, zones),) = duals.get(PREFIX + "coverage", [(None, np.zeros(0))])
    return ShadowPrices(bus_prices(grid, duals), zones, limits)


def _by_branch(grid: Grid, duals: Duals, named: MonitoredFlows | None) -> dict[str, Floats]:
    """The prices of the flow limits, with those of all outages on a branch added up."""
    limits, count = ["forward flow", "backward flow"], len(grid.branches.names)
    prices = np.zeros((3, len(grid), count))
    for intact, way in zip(prices, ("forward", "backward"), strict=False):
        for flows, values in flow_duals(duals, way, named):
            intact += sum_by(values * ~flows.follows_outage, flows.branch, count)
            prices[2] += sum_by(values * flows.follows_outage, flows.branch, count)
    return dict(zip(limits + ["emergency rating"] * bool(grid.outages), prices, strict=False))
