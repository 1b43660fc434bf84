"""Read the shadow prices of a solved day-ahead model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.program import Duals, Program
from pypsa_robust.plan.shadow_prices import ShadowPrices


def shadow_prices(
    program: Program, grid: Grid, named: MonitoredFlows | None = None
) -> ShadowPrices | None:
    """None if the last solve left no duals. `named` are the flows that a linopy model limits."""
    duals = program.duals_by_name()
    if not duals:
        return None

    def gathered(row: str, names: pd.Index) -> Floats:
        total = np.zeros((len(grid), len(names)))
        for own, values in duals.get(PREFIX + row, ()):
            total[:, names.get_indexer(own)] += np.nan_to_num(values)
        return total

    units, sources, stores = grid.units.labels, grid.sources.labels, grid.stores.labels
    limits = {
        "headroom": gathered("headroom", units),
        "footroom": gathered("footroom", units),
        "ramp up": gathered("ramp_up", units),
        "ramp down": gathered("ramp_down", units),
        "availability": gathered("availability", sources),
        "least supply": gathered("least_supply", sources),
        "stored energy": gathered("stored_energy", stores),
        "storage room": gathered("storage_room", stores),
        "discharging power": gathered("discharge", stores),
        "charging power": gathered("charge", stores),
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
        for flows, values in _flow_duals(duals, way, named):
            intact += sum_by(values * ~flows.follows_outage, flows.branch, count)
            prices[2] += sum_by(values * flows.follows_outage, flows.branch, count)
    return dict(zip(limits + ["emergency rating"] * bool(grid.outages), prices, strict=False))


def _flow_duals(
    duals: Duals, way: str, named: MonitoredFlows | None = None
) -> Iterator[tuple[MonitoredFlows, Floats]]:
    """The duals (slot, flow) of one way's limits. linopy has only labels, of those `named`."""
    for kind in ("flow", "angle"):
        for own, values in duals.get(f"{PREFIX}{way}_{kind}", ()):
            if not isinstance(own, MonitoredFlows):
                assert named is not None
                own = named[named.labels.get_indexer(own)]
            yield own, np.nan_to_num(values)


def bus_prices(grid: Grid, duals: Duals) -> Floats:
    """The cost of a further MW of load, (slot, bus)."""
    prices, topology = np.zeros(grid.known.shape), grid.topology
    for name, parts in duals.items():
        for buses, values in parts if name.endswith(("bus_balance", "nodal_balance")) else ():
            prices[:, topology.buses.get_indexer(buses)] += np.nan_to_num(values)
    for _, values in duals.get(PREFIX + "area_balance", ()):
        # Then the full flows tell the buses apart.
        prices += values[:, topology.area]
        for sign, way in ((-1, "forward"), (1, "backward")):
            for flows, own in _flow_duals(duals, way):
                prices += sign * own[:, (priced := own.any(axis=0))] @ flows[priced].factors
    return prices
