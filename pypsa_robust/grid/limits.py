"""The physical limits in MW and MWh, for given sizes and statuses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.expression import before, times

_EVERY = slice(None)


@dataclass(frozen=True, eq=False)
class Limits:
    """Series (snapshot, asset): numbers, or expressions while the solver has yet to choose."""

    lower: Any
    upper: Any
    ramp_up: Any
    ramp_down: Any
    level_lower: Any
    level_upper: Any
    discharge: Any
    charge: Any
    rating: Any


def limits_of(
    grid: Grid, capacity: Any, status: Any, before: Any = before, slots: Any = _EVERY
) -> Limits:
    """Apply PyPSA's definitions of the limits (3) to (5) and (8).

    In a scenario tree, the statuses and the limits are by node, as in `physics`.
    """
    units, stores = grid.units, grid.stores
    switched = np.where(units.committable, grid.capacities.most[units.capacity], 0.0)
    steady = times(capacity[units.capacity], ~units.committable)
    status_before = before(status, units.status_before)
    running, starting = status * switched + steady, (status - status_before) * switched
    free = np.zeros(units.upper.shape)
    free[0, np.isnan(units.output_before)] = np.inf
    energy = capacity[stores.energy_capacity]
    return Limits(
        lower=times(running, units.lower[slots]),
        upper=times(running, units.upper[slots]),
        ramp_up=times(status_before * switched + steady, (units.ramp_up + free)[slots])
        + starting * units.start_up,
        ramp_down=times(running, (units.ramp_down + free)[slots]) - starting * units.shut_down,
        level_lower=times(energy, stores.lower[slots]),
        level_upper=times(energy, stores.upper[slots]),
        discharge=times(capacity[stores.discharge_capacity], stores.discharge[slots]),
        charge=times(capacity[stores.charge_capacity], stores.charge[slots]),
        rating=times(capacity[grid.branches.capacity], grid.branches.rating[slots]),
    )


def widest_limits(grid: Grid) -> Limits:
    """Limits that hold whatever size and status the solver chooses."""
    units = grid.units
    running = np.ones(units.upper.shape)
    small, large = (
        limits_of(grid, x, running) for x in (grid.capacities.least, grid.capacities.most)
    )
    size = np.where(units.committable, grid.capacities.most[units.capacity], 0.0)
    lower, upper = np.minimum(small.lower, large.lower), np.maximum(small.upper, large.upper)

    def ramp(limit: Any, running: Any, switching: Any) -> Any:
        switched = np.maximum(times(size, running), size * switching)
        return np.where(units.committable & np.isfinite(limit), switched, limit)

    return Limits(
        lower=np.where(units.committable, np.minimum(lower, 0), lower),
        upper=np.where(units.committable, np.maximum(upper, 0), upper),
        ramp_up=ramp(large.ramp_up, units.ramp_up, units.start_up),
        ramp_down=ramp(large.ramp_down, units.ramp_down, units.shut_down),
        level_lower=np.minimum(small.level_lower, large.level_lower),
        level_upper=np.maximum(small.level_upper, large.level_upper),
        discharge=large.discharge,
        charge=large.charge,
        rating=large.rating,
    )
