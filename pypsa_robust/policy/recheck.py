"""Recheck a schedule and a policy from their numbers, with no solver and no model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, TOLERANCE, Floats, lagged
from pypsa_robust.errors import NotCertifiedError, moment
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import Schedule, budget_use, flows_of, injections_of, levels_of
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.policy.follower_bounds import level_scale
from pypsa_robust.policy.margins import Margins
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.reserve import covered_output, reserve_faults, without_reserve

#: A flow after an outage is listed if it comes within this part of its limit.
_SHOWN = 1e-3


class Slack(NamedTuple):
    """What is left of one kind of limit on the worst path, (slot, asset)."""

    names: pd.Index
    values: Floats
    unit: str = "MW"


@dataclass(frozen=True, eq=False)
class TightenedLimits:
    """The range that the limits leave to the schedule once the margins are taken off."""

    output: tuple[Floats, Floats]
    step: tuple[Floats, Floats]
    supply: tuple[Floats, Floats]
    power: tuple[Floats, Floats]
    level: tuple[Floats, Floats]
    flow: tuple[Floats, Floats]
    budget: tuple[Floats, Floats]
    covered: tuple[Floats, Floats]  # the outputs whose loss the reserve makes up
    rating: Floats
    after_outage: OutageMargins


def tightened_limits(grid: Grid, schedule: Schedule, margins: Margins) -> TightenedLimits:
    limits = limits_of(grid, schedule.capacity, schedule.status)
    limits = without_reserve(grid, limits, schedule.reserve)
    least_covered, most_covered = covered_output(grid, schedule.reserve)
    sources, (least_flow, most_flow) = grid.sources, MonitoredFlows.of(grid).bounds(limits.rating)
    floor = limits.level_lower.copy()
    floor[-1] = np.maximum(floor[-1], grid.stores.final_floor)
    least_supply = np.where(
        sources.curtailable, sources.least + margins.supply_down, sources.forecast
    )
    more, less = grid.budgets.spread(
        margins.output_up, margins.output_down, margins.level_down[-1], margins.level_up[-1]
    )
    return TightenedLimits(
        budget=(grid.budgets.lower + less, grid.budgets.upper - more),
        output=(limits.lower + margins.output_down, limits.upper - margins.output_up),
        step=(margins.ramp_down - limits.ramp_down, limits.ramp_up - margins.ramp_up),
        supply=(least_supply, sources.forecast - margins.held_back),
        power=(margins.charge - limits.charge, limits.discharge - margins.discharge),
        level=(floor + margins.level_down, limits.level_upper - margins.level_up),
        flow=(least_flow + margins.flow_down, most_flow - margins.flow_up),
        covered=(least_covered + margins.output_down, most_covered - margins.output_up),
        rating=limits.rating,
        after_outage=margins.after_outage,
    )


def slacks_of(grid: Grid, schedule: Schedule, room: TightenedLimits) -> dict[str, Slack]:
    """What is left of every limit that a path can bring nearer.

    None is negative if the virtual generators fit the real ones, (35), the virtual stores do,
    (36), and the flows keep their limits, Theorems 10 and 11.
    """
    units, stores = grid.units, grid.stores
    steps = schedule.output - lagged(schedule.output, np.nan_to_num(units.output_before))
    flows = flows_of(grid, injections_of(grid, schedule), schedule.phase_shift)
    slacks = {}
    for below, above, names, values, (low, high), unit in (
        ("footroom", "headroom", units.labels, schedule.output, room.output, "MW"),
        ("ramp down", "ramp up", units.labels, steps, room.step, "MW"),
        ("least supply", "availability", grid.sources.labels, schedule.supply, room.supply, "MW"),
        ("charging power", "discharging power", stores.labels, schedule.power, room.power, "MW"),
        (
            "stored energy",
            "storage room",
            stores.labels,
            levels_of(grid, schedule),
            room.level,
            "MWh",
        ),
        ("backward flow", "forward flow", grid.branches.labels, flows, room.flow, "MW"),
    ):
        slacks[below] = Slack(names, values - low, unit)
        slacks[above] = Slack(names, high - values, unit)
    if grid.outages:
        risky, excess = room.after_outage.at_risk(grid, flows, room.rating, _SHOWN)
        slacks["emergency rating"] = Slack(risky.labels, -excess.max(axis=0))
    if units.trips.any():
        left = np.minimum(schedule.output - room.covered[0], room.covered[1] - schedule.output)
        slacks["reserve for the loss"] = Slack(units.labels[units.trips], left[:, units.trips])
    if (held := grid.budgets.held).any():
        used = budget_use(grid, schedule, levels_of(grid, schedule)[-1])
        for check, left in (
            ("least budget", used - room.budget[0]),
            ("budget", room.budget[1] - used),
        ):
            values = np.full((len(grid), held.sum()), np.inf)
            values[-1] = left[held]
            slacks[check] = Slack(grid.budgets.names[held], values, "in its own unit")
    return slacks


def schedule_faults(grid: Grid, schedule: Schedule) -> dict[str, Slack]:
    """The conditions on the schedule itself, each as a slack that should be zero or more."""
    topology, stores, sizes = grid.topology, grid.stores, grid.capacities
    slack_buses = topology.buses[np.unique(topology.area, return_index=True)[1]]
    imbalance = injections_of(grid, schedule) @ topology.membership
    sized = np.clip(schedule.capacity, sizes.least, sizes.most)
    first = schedule.initial
    if stores.cyclic.any():  # never in real time, which is spared the work
        last = limits_of(grid, schedule.capacity, schedule.status)
        first = first.clip(last.level_lower[-1].clip(max=0), last.level_upper[-1].clip(0))
    return {
        "first level": Slack(
            stores.labels, -np.abs(first - schedule.initial)[None] * stores.cyclic, "MWh"
        ),
        "balance of the area": Slack(slack_buses, -np.abs(imbalance)),
        "spill": Slack(
            stores.labels, np.minimum(schedule.spill, stores.inflow.clip(0) - schedule.spill)
        ),
        "reserve of the area": Slack(slack_buses, reserve_faults(grid, schedule.reserve)),
        "size": Slack(sizes.names, np.where(sized == schedule.capacity, 0.0, -np.inf)[None]),
    }


def policy_faults(grid: Grid, policy: Policy) -> dict[str, Slack]:
    """The conditions on the shares and pairs, in the same form: (37), (38) and flatness.

    In every area, the responses to each base signal must add up to what is asked there. The
    slack is less than zero by the MW that could be left over.
    """
    zones, count, stores = policy.zones, len(policy.zones), grid.stores
    store_area, pair_area = grid.topology.area[stores.bus], policy.pair_area(grid)
    units, alone = policy.by_base()
    left = grid.area_gain.swapaxes(1, 2) @ units  # (slot, area, base signal)
    left += grid.topology.membership[stores.bus].T @ alone
    left[:, zones.area, np.arange(count)] -= 1 - policy.curtailed
    size = [*np.maximum(zones.signal.upper, -zones.signal.lower).T]
    for column, (pair, zone) in enumerate(zip(policy.pairs, policy.pair_zone, strict=True)):
        left[:, pair_area[column], zone] += policy.store[:, column].sum()
        left[:, pair_area[column], count + column] -= policy.store[:, column].sum()
        size.append(np.abs(pair.envelope).max(axis=0))
    missing = sum_by(np.abs(left).sum(axis=1) * np.transpose(size), policy.classes.base_zone, count)
    for column, zone in enumerate(policy.pair_zone):
        if not _pair_is_safe(grid, policy, column):
            missing[:, zone] = np.inf
    stray = (
        (policy.store * (store_area[:, None] != pair_area)).any()
        or policy.unit[:, ~grid.units.takes_part].any()
        or policy.store[~stores.takes_part].any()
        or policy.store_alone[:, ~stores.takes_part].any()
        or (policy.curtailed * ~zones.curtailable).any()
        or (grid.topology.area[grid.sources.bus] != zones.area[zones.of_source]).any()
        or (grid.sources.curtailable != zones.curtailable[zones.of_source]).any()
    )
    shares = (policy.unit, policy.store, policy.store_alone, policy.curtailed)
    if stray or any((share < 0).any() for share in shares):
        missing[:] = np.inf
    return {"shares of the zone": Slack(zones.names, -missing)}


def direction_faults(grid: Grid, highest: Floats) -> dict[str, Slack]:
    """One of two opposed lossy Links must stay off. `highest` is each unit's output at most."""
    there, back = np.reshape(grid.units.opposed, (-1, 2)).astype(np.intp).T
    both = np.minimum(highest[:, there], highest[:, back])
    return {"single direction": Slack(grid.units.labels[there], -both)}


def _pair_is_safe(grid: Grid, policy: Policy, column: int) -> bool:
    pair, used = policy.pairs[column], policy.store[:, column] > 0
    own, signal = pair.signal, policy.zones.signal[:, policy.pair_zone[column]]
    start, (first_low, first_high) = policy.start[used, column], policy.first[:, column]
    conditions = [
        signal.lower - own.lower,
        own.upper - signal.upper,
        (own.rise - signal.rise)[1:],
        (own.fall - signal.fall)[1:],
        -np.abs(pair.hours - grid.hours[:, 0]),
        (grid.stores.level_per_store / level_scale(grid))[:, used] - pair.efficiency_store,
        start - pair.floor[0],
        pair.ceiling[0] - start,
        first_high - first_low,
        first_high - pair._intervals(0, own.upper[0], start)[0],
        pair._intervals(0, own.lower[0], start)[1] - first_low,
    ]
    return all(np.all(x >= -MEMBERSHIP) for x in conditions) and pair.is_flat()


def first_failure(grid: Grid, slacks: dict[str, Slack], tolerance: float = TOLERANCE) -> str | None:
    """Describe the limit that is broken by most, if any. NaN counts as broken."""
    worst, message = -tolerance, None
    for check, (names, values, unit) in slacks.items():
        values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf, posinf=np.inf)
        if values.size and values.min() < worst:
            worst = values.min()
            slot, asset = np.unravel_index(values.argmin(), values.shape)
            amount = f"short by {-worst:.6g} {unit}" if np.isfinite(worst) else "missing or invalid"
            when = moment(grid.snapshots[slot])
            message = f"{check} of {names[int(asset)]!r} at {when} is {amount}"
    return message


def rounded(grid: Grid, schedule: Schedule) -> Schedule:
    """Take the solver's rounding out of the statuses and sizes, and refuse anything more."""
    distance = np.minimum(np.abs(schedule.status), np.abs(schedule.status - 1))
    check = {"the 0 or 1 status": Slack(grid.units.labels, -distance, "")}
    if failure := first_failure(grid, check, 1e-4):
        raise NotCertifiedError(f"The schedule is no commitment: {failure}.")
    sized = np.clip(schedule.capacity, grid.capacities.least, grid.capacities.most)
    return replace(
        schedule,
        status=schedule.status.round() + 0.0,
        capacity=np.where(
            np.isclose(sized, schedule.capacity, 0, TOLERANCE), sized, schedule.capacity
        ),
    )
