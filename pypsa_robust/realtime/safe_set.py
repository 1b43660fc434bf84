"""The safe set of one slot, as constraints: the paper's rule for real time."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import TOLERANCE
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.physics import ramp_step
from pypsa_robust.grid.schedule import Lookup, Schedule, look_up_flows
from pypsa_robust.grid.screening import watched_outages
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.margins import Margins
from pypsa_robust.policy.slacks import tightened_limits
from pypsa_robust.realtime.active_policy import ObservedStep
from pypsa_robust.uncertainty.signal import Signal

_ROUNDING = 1e-6  # MW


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


def define_outage_limits(
    program: Program, now: Grid, planned: Schedule, dispatch: Schedule, get: Lookup
) -> None:
    """Add what PyPSA's model of one slot lacks: the limits after an outage, and the reserve.

    ``outage_forward``, ``outage_backward``:  flow within its emergency rating, by (snapshot, flow)
    ``reserve_range``, ``reserve_ramp``:      output leaves room for the unit's reserve
    ``covered_upper``, ``covered_lower``:     output within what the others' reserve makes up

    The stores' reserve needs no row, since their response keeps to their margins.
    """
    room, seen = tightened_limits(now, planned, Margins.none(now)), now.sources.forecast
    if len(flows := watched_outages(now, Signal.between(seen, seen))):
        flow, rating = flows.values(look_up_flows(now, get)), flows.rating(room.rating)
        axes = {"snapshot": now.snapshots, "name": flows.labels}
        program.require("outage_forward", rating - flow, axes)
        program.require("outage_backward", flow + rating, axes)
    if now.units.trips.any():
        output, axes = dispatch.output, {"snapshot": now.snapshots, "name": now.units.labels}
        for name, slack in (
            ("reserve_range", room.output[1] - output),
            ("reserve_ramp", room.step[1] - ramp_step(now, output)),
            ("covered_upper", room.covered[1] - output),
            ("covered_lower", output - room.covered[0]),
        ):
            program.require(name, slack + _ROUNDING, axes, mask=now.units.takes_part)
