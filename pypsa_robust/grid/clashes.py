"""Find assets whose own limits clash, or keep them from starting or stopping."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid, Units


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


def _blocked(units: Units) -> Iterator[tuple[str, str, Bools, Floats]]:
    """For each limit: the switch that it forbids when blank, where, and a value that allows it.

    PyPSA takes a blank limit for 1. Its ramp-up row then lets a unit stop only from an output
    of at least ``start_up − ramp_up``, which may be more than ``shut_down`` allows. Likewise
    for a start.
    """
    for attr, switch, own, ramp, other in (
        ("ramp_limit_start_up", "stop", units.start_up, units.ramp_up, units.shut_down),
        ("ramp_limit_shut_down", "start", units.shut_down, units.ramp_down, units.start_up),
    ):
        least = own - ramp.max(axis=0)
        blocked = units.committable & (least > np.minimum(other, units.upper.max(axis=0)) + 1e-9)
        yield attr, switch, blocked, np.minimum(other, units.upper.max(axis=0))


def switching_notes(units: Units) -> Iterator[str]:
    for attr, switch, blocked, _ in _blocked(units):
        if blocked.any():
            yield (
                f"PyPSA never lets {listing(units.labels[blocked])} {switch}, because {attr} is "
                "blank, which counts as 1, or is far above the other ramp limits."
            )
    for attr, switch, limit in (
        ("ramp_limit_start_up", "start", units.start_up),
        ("ramp_limit_shut_down", "stop", units.shut_down),
    ):
        if (blocked := units.committable & (limit < units.lower.min(axis=0) - 1e-9)).any():
            yield (
                f"PyPSA never lets {listing(units.labels[blocked])} {switch}, because {attr} is "
                "under p_min_pu."
            )


def switching_cures(units: Units) -> pd.DataFrame:
    """Rows of `resource`, `name` and `amount`: the limits that would let every unit switch."""
    least, rows = units.lower.min(axis=0), []
    for attr, _, blocked, allowed in _blocked(units):
        now = units.start_up if attr.endswith("up") else units.shut_down
        for at in np.flatnonzero(blocked | (units.committable & (now < least - 1e-9))):
            rows.append((attr, units.labels[at], max(allowed[at] * blocked[at], least[at])))
    return pd.DataFrame(rows, columns=["resource", "name", "amount"])
