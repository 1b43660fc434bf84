"""Find an asset that cannot keep its own limits, whatever the rest of the network does."""

from typing import Any

import numpy as np

from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid


def first_clash(grid: Grid) -> tuple[str, Any]:
    """The first asset and snapshot with a limit that no ramp or power can reach, or a blank."""
    units, stores, limits = grid.units, grid.stores, widest_limits(grid)
    free = np.append(np.isnan(units.output_before), stores.cyclic)
    start = np.append(units.output_before, stores.initial)
    low, high = np.where(free, -np.inf, start), np.where(free, np.inf, start)
    lower = np.hstack([np.fmax(limits.lower, units.set_point), limits.level_lower])
    upper = np.hstack([np.fmin(limits.upper, units.set_point), limits.level_upper])
    lower[-1, len(units.names) :] = np.maximum(limits.level_lower[-1], stores.final_floor)
    gained = (limits.charge * stores.level_per_store + stores.inflow) * grid.hours
    lost = (limits.discharge * stores.level_per_dispatch - stores.inflow.clip(max=0)) * grid.hours
    rise, fall = np.hstack([limits.ramp_up, gained]), np.hstack([limits.ramp_down, lost])
    kept = np.hstack([np.ones(units.upper.shape), stores.retention])
    for slot, snapshot in enumerate(grid.snapshots):
        low = np.maximum(low * kept[slot] - fall[slot], lower[slot])
        high = np.minimum(high * kept[slot] + rise[slot], upper[slot])
        if (wrong := low > high + 1e-6).any():
            return units.labels.append(stores.labels)[wrong][0], snapshot
    return "", grid.snapshots[-1]
