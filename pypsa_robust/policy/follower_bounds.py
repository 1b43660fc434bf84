"""What the followers and virtual stores can still do, per unit of share."""

from dataclasses import dataclass, fields

import numpy as np

from pypsa_robust.arrays import Floats, Ints, decayed_sum, lagged
from pypsa_robust.grid.model import Grid
from pypsa_robust.pair import Pair, Signal


@dataclass(frozen=True, eq=False)
class FollowerBounds:
    """Bounds over the remaining slots, as arrays (slot, store, pair)."""

    lower: Floats  # of the follower
    upper: Floats
    rise: Floats
    fall: Floats
    level_lower: Floats  # of the virtual level
    level_upper: Floats
    discharge: Floats
    charge: Floats


def follower_bounds_of(
    pairs: tuple[Pair, ...], zone: Ints, signal: Signal, first: Floats, level: Floats
) -> FollowerBounds:
    """Bound every safe future of some pairs.

    `signal` (slot, zone) covers the last slots of the day. `first` bounds each follower in
    the first of them and `level` each virtual level before it, as (2, store, pair).
    """
    start = len(pairs[0].signal) - len(signal) if pairs else 0

    def series(values: list[Floats], skip: int = 0) -> Floats:
        stacked = np.stack(values, axis=1) if pairs else np.zeros((len(signal) + skip, 0))
        return stacked[start + skip :, None]

    top, bottom = signal.upper[:, None, zone], signal.lower[:, None, zone]
    rise, fall = series([p.rise for p in pairs]), series([p.fall for p in pairs])
    hours = series([p.hours for p in pairs])
    gain = np.array([p.efficiency_store for p in pairs])
    cost = 1 / np.array([p.efficiency_dispatch for p in pairs])
    climbed, dropped = (np.cumsum(x, axis=0) - x[:1] for x in (rise, fall))
    lower = np.maximum(series([p.envelope[0] for p in pairs]), first[0] - dropped)
    upper = np.minimum(series([p.envelope[1] for p in pairs]), first[1] + climbed)
    discharge = np.minimum(series([p.discharge for p in pairs]), top - lower)
    charge = np.minimum(series([p.charge for p in pairs]), upper - bottom)

    def furthest(start: Floats, power: Floats, limit: Floats) -> Floats:
        moved = np.cumsum(hours * np.maximum(power * gain, power * cost), axis=0)
        return moved + np.minimum(start, np.minimum.accumulate(limit - moved, axis=0))

    return FollowerBounds(
        lower=lower,
        upper=upper,
        rise=np.minimum(rise, upper - lagged(lower, 0.0)),
        fall=np.minimum(fall, lagged(upper, 0.0) - lower),
        level_lower=-furthest(-level[0], discharge, -series([p.floor for p in pairs], 1)),
        level_upper=furthest(level[1], charge, series([p.ceiling for p in pairs], 1)),
        discharge=discharge,
        charge=charge,
    )


def level_scale(grid: Grid) -> Floats:
    """MWh of each store's level per MWh of virtual level, which is counted at the grid."""
    return grid.stores.level_per_dispatch.max(axis=0)


def with_standing_loss(lower: Floats, upper: Floats, retention: Floats) -> tuple[Floats, ...]:
    """Bound the physical effect of a virtual level, which itself does not decay.

    The effect lies between the first two results, less the third times the virtual level
    before the first slot.
    """
    kept = np.concatenate([np.ones_like(retention[:1]), retention[1:]])
    return (
        lower - decayed_sum((1 - kept) * lagged(upper, 0.0), kept),
        upper - decayed_sum((1 - kept) * lagged(lower, 0.0), kept),
        np.cumprod(kept, axis=0),
    )


def with_quiet_start(record: FollowerBounds | Signal, slots: int) -> FollowerBounds | Signal:
    """Put slots in which nothing is uncertain in front of some bounds or a signal."""
    parts = (getattr(record, field.name) for field in fields(record))
    return type(record)(*(np.concatenate([np.zeros((slots, *x.shape[1:])), x]) for x in parts))
