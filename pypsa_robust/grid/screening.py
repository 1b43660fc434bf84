"""Find the branches that some dispatch could overload. The others need no margin."""

import numpy as np

from pypsa_robust.arrays import Bools, Floats, lagged, product
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import flows_of
from pypsa_robust.lp.expression import times
from pypsa_robust.uncertainty.signal import Signal

_HUGE = 1e9  # MW, in place of no limit
_SPARE = 1e-3  # MW that a screened branch keeps free, for rounding
_CELLS = 20_000_000
_MOST_OUTAGE_ROWS = 2_000_000


def watched_branches(grid: Grid, available: Signal) -> Bools:
    """Mark the branches that an injection within every unit's range can take past a limit."""
    return watched_flows(MonitoredFlows.of(grid), available)


def watched_flows(flows: MonitoredFlows, available: Signal) -> Bools:
    """The same for any flows, also after an outage."""
    grid = flows.grid
    if len(flows) == 0 or grid.branches.shift_is_free.any():
        return np.ones(len(flows), bool)
    low, high = injection_range(grid, available)
    rating = times(grid.capacities.least[grid.branches.capacity], grid.branches.rating)
    # A branch that no injection reaches still carries what the phase shifts drive through it.
    shifted = flows.values(flows_of(grid, np.zeros_like(low), grid.branches.phase_shift))
    least, most = flows.bounds(rating)
    room = most - shifted, shifted - least
    blocks = np.array_split(
        np.arange(len(grid)), min(len(grid), 1 + _CELLS // grid.topology.factors.size)
    )
    starts = [block[0] for block in blocks]
    worst = largest_flows(
        flows, np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    )
    safe = worst <= np.minimum.reduceat(np.array(room), starts, axis=1) - _SPARE
    return np.asarray(~safe.all(axis=(0, 1)))


def watched_outages(grid: Grid, available: Signal) -> MonitoredFlows:
    """All the flows after an outage that need a row, in a model that cannot add them later."""
    if (size := grid.outages.factors.size * len(grid)) > _MOST_OUTAGE_ROWS:
        raise ValueError(
            f"branch_outages makes {size:,} flows times snapshots, and a PyPSA model can take "
            f"{_MOST_OUTAGE_ROWS:,}. Name fewer, or use pypsa_robust.assess and "
            "pypsa_robust.simulate, which add only those that are overloaded."
        )
    flows = MonitoredFlows.after(grid, np.ones(grid.outages.factors.shape, bool))
    return flows[watched_flows(flows, available)]


def largest_flows(flows: MonitoredFlows, low: Floats, high: Floats) -> Floats:
    """Bound the flows of balanced injections within a range, (both ways, slot, flow)."""
    area, used = flows.grid.topology.area, ((low != 0) | (high != 0)).any(axis=0)
    parts = []
    for part in flows.in_parts():
        parts.append(worst := np.zeros((2, len(low), len(part))))
        of_flows = area[flows.grid.branches.start[part.branch]]
        for own in np.unique(of_flows):
            if (buses := (area == own) & used).any():
                factors = part.factors[np.ix_(of_flows == own, buses)]
                for way, sign in zip(worst, (1, -1), strict=True):
                    way[:, of_flows == own] = _largest_flow(
                        sign * factors, low[:, buses], high[:, buses]
                    )
    return np.concatenate(parts, axis=2)


def _largest_flow(factors: Floats, low: Floats, high: Floats) -> Floats:
    """Bound the flow of a balanced injection, pricing the balance at the marginal bus."""
    order = np.argsort(-factors, axis=1)
    ranked = np.take_along_axis(factors, order, axis=1)
    worst = np.empty((len(low), len(factors)))
    for slot, (least, most) in enumerate(zip(low, high, strict=True)):
        filled = (np.cumsum((most - least)[order], axis=1) < -least.sum()).sum(axis=1)
        marginal = ranked[np.arange(len(factors)), np.minimum(filled, len(least) - 1)]
        relative = factors - marginal[:, None]
        worst[slot] = np.maximum(relative * least, relative * most).sum(axis=1)
    return worst


def injection_range(grid: Grid, available: Signal) -> tuple[Floats, Floats]:
    limits = widest_limits(grid)
    units, sources, stores = grid.units, grid.sources, grid.stores
    top, bottom = limits.level_upper, limits.level_lower
    first_top = np.where(stores.cyclic, np.maximum(top[-1], 0), stores.initial)
    first_bottom = np.where(stores.cyclic, np.minimum(bottom[-1], 0), stores.initial)
    # A store without a power limit still cannot move more than its energy in one slot.
    out = (np.maximum(lagged(top, first_top), 0) - bottom) / grid.hours + np.abs(stores.inflow)
    into = (top - np.minimum(lagged(bottom, first_bottom), 0)) / grid.hours + np.abs(stores.inflow)
    charge = np.minimum(limits.charge, np.maximum(into, 0) / stores.level_per_store)
    discharge = np.minimum(limits.discharge, np.maximum(out, 0))
    curtailed, unit = np.where(sources.curtailable, 0, available.lower), units.port_unit
    low = high = grid.known
    for bus, gain, least, most in (
        (units.port_bus, units.port_gain, limits.lower[:, unit], limits.upper[:, unit]),
        (sources.bus, sources.sign, curtailed, available.upper),
        (stores.bus, 1.0, -charge, discharge),
    ):
        # The cap comes last, or a small sign or efficiency would turn it into a real limit.
        one, other = (np.clip(product(gain, x), -_HUGE, _HUGE) for x in (least, most))
        low = low + grid.at_buses(np.minimum(one, other), bus)
        high = high + grid.at_buses(np.maximum(one, other), bus)
    return low, high
