"""What a reserve takes and what it covers, from its numbers alone."""

from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import Limits
from pypsa_robust.grid.model import Grid


def without_reserve(grid: Grid, limits: Limits, reserve: Floats) -> Limits:
    """The limits that leave each unit and store able to give its reserve for one snapshot."""
    if not grid.units.trips.any():
        return limits
    of_units, of_stores = np.hsplit(reserve, [len(grid.units.names)])
    return replace(
        limits,
        upper=limits.upper - of_units,
        ramp_up=limits.ramp_up - of_units,
        discharge=limits.discharge - of_stores,
        level_lower=limits.level_lower + of_stores * grid.hours * grid.stores.level_per_dispatch,
    )


def covered_output(grid: Grid, reserve: Floats) -> tuple[Floats, Floats]:
    """The range of each unit's output within which its loss leaves no area short."""
    trips = grid.units.trips
    high = np.full((len(reserve), len(trips)), np.inf)
    low = -high
    if trips.any():
        gain = grid.delivery[:, trips]
        others = _by_area(grid, reserve)[:, None] - gain * reserve[:, np.flatnonzero(trips), None]
        output = others / np.where(gain != 0, gain, 1.0)
        low[:, trips] = np.where(gain < 0, output, -np.inf).max(axis=2)
        high[:, trips] = np.where(gain > 0, output, np.inf).min(axis=2)
    return low, high


def reserve_faults(grid: Grid, reserve: Floats) -> Floats:
    """A slack by area: a Link's reserve must be backed where it draws, and only some hold any."""
    if not grid.units.trips.any():
        return np.zeros((len(reserve), 0))
    holds = np.append(grid.units.holds_reserve, grid.stores.takes_part)
    wrong = np.where(holds, reserve, -np.abs(reserve)).min(axis=1, keepdims=True)
    return np.minimum(_by_area(grid, reserve), wrong)


def _by_area(grid: Grid, reserve: Floats) -> Floats:
    of_units, of_stores = np.hsplit(reserve, [len(grid.units.names)])
    stored = of_stores @ grid.topology.membership[grid.stores.bus]
    return np.asarray((of_units[:, :, None] * grid.delivery).sum(axis=1) + stored)
