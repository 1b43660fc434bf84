"""The safe set of one slot, as constraints: the paper's rule for real time."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import TOLERANCE
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.recheck import tightened_limits
from pypsa_robust.realtime.active_policy import ObservedStep


def define_safe_set(
    program: Program, dispatch: Schedule, grid: Grid, rest: Schedule, observation: ObservedStep
) -> Expr:
    """Tie one slot's `dispatch` to the followers, and return those.

    Each follower may be anywhere in its safe interval. The generators may also trade
    output among themselves, as far as each can be back on schedule in the next slot. The
    slot's own physical limits are the caller's to add.

    ``store_response``, ``spill``:  power = schedule + response, by (snapshot, store)
    ``held_output``:                output = schedule + response, for units that keep to it
    ``rejoin_up``, ``rejoin_down``: departure from that ≤ the ramp that the next step has spare

    The followers are (store, pair), within the interval of (26). `DispatchEngine.checked`
    rechecks the result.
    """
    units, stores, now = grid.units, grid.stores, {"snapshot": grid.snapshots[:1]}
    policy, (low, high) = observation.active.policy, observation.safe
    by_pair = {"name": stores.labels, "pair": pd.RangeIndex(len(policy.pairs))}
    followers = program.variables("follower", by_pair, 0.0, high - low, mask=policy.store > 0) + low
    output, power, _ = observation.response(followers)

    by_store, by_unit = now | {"name": stores.labels}, now | {"name": units.labels}
    program.require("store_response", dispatch.power - rest.power[0] - power, by_store, equal=True)
    program.require("spill", dispatch.spill - rest.spill[0], by_store, equal=True)
    departure = dispatch.output - rest.output[0] - output
    program.require("held_output", departure, by_unit, mask=units.keeps_schedule, equal=True)
    if len(grid) > 1:
        least, most = (x[1] for x in tightened_limits(grid, rest, observation.active.margins).step)
        step = rest.output[1] - rest.output[0]
        for name, sign, spare in (("rejoin_up", 1, most - step), ("rejoin_down", -1, step - least)):
            spare = np.where(spare > -TOLERANCE, spare.clip(0), spare)
            program.require(name, departure * sign + spare, by_unit, mask=units.takes_part)
    return followers
