"""What the margins leave of each limit: for the reports, and the quick test in a real-time step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_robust.arrays import TOLERANCE, Floats, lagged
from pypsa_robust.errors import moment
from pypsa_robust.grid.limits import Limits, limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import Schedule, budget_use, flows_of, injections_of, levels_of
from pypsa_robust.policy.margins import Margins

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
    limits = _without_reserve(grid, limits, schedule.reserve)
    least_covered, most_covered = _covered_output(grid, schedule.reserve)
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
        budget=(
            grid.budgets.lower + less - margins.spared[1],
            grid.budgets.upper - more + margins.spared[0],
        ),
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
    units, stores, levels = grid.units, grid.stores, levels_of(grid, schedule)
    steps = schedule.output - lagged(schedule.output, np.nan_to_num(units.output_before))
    flows = flows_of(grid, injections_of(grid, schedule), schedule.phase_shift)
    slacks = {}
    for below, above, names, values, (low, high), unit in (
        ("footroom", "headroom", units.labels, schedule.output, room.output, "MW"),
        ("ramp down", "ramp up", units.labels, steps, room.step, "MW"),
        ("least supply", "availability", grid.sources.labels, schedule.supply, room.supply, "MW"),
        ("charging power", "discharging power", stores.labels, schedule.power, room.power, "MW"),
        ("stored energy", "storage room", stores.labels, levels, room.level, "MWh"),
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
        used, (least, most) = budget_use(grid, schedule, levels[-1]), room.budget
        for check, left in (("least budget", used - least), ("budget", most - used)):
            values = np.full((len(grid), held.sum()), np.inf)
            values[-1] = left[held]
            slacks[check] = Slack(grid.budgets.names[held], values, "in its own unit")
    return slacks


def schedule_faults(grid: Grid, schedule: Schedule) -> dict[str, Slack]:
    """The conditions on the schedule itself, each as a slack that should be zero or more."""
    topology, stores = grid.topology, grid.stores
    slack_buses = topology.buses[np.unique(topology.area, return_index=True)[1]]
    imbalance = injections_of(grid, schedule) @ topology.membership
    return {
        "balance of the area": Slack(slack_buses, -np.abs(imbalance)),
        "spill": Slack(
            stores.labels, np.minimum(schedule.spill, stores.inflow.clip(0) - schedule.spill)
        ),
        "reserve of the area": Slack(slack_buses, _reserve_faults(grid, schedule.reserve)),
    }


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


def _without_reserve(grid: Grid, limits: Limits, reserve: Floats) -> Limits:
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


def _covered_output(grid: Grid, reserve: Floats) -> tuple[Floats, Floats]:
    """The range of each unit's output within which its loss leaves no area short."""
    trips = grid.units.trips
    high = np.full((len(reserve), len(trips)), np.inf)
    low = -high
    if trips.any():
        gain = grid.delivery[:, trips]
        own = gain * reserve[:, np.flatnonzero(trips), None]
        others = _reserve_by_area(grid, reserve)[:, None] - own
        output = others / np.where(gain != 0, gain, 1.0)
        low[:, trips] = np.where(gain < 0, output, -np.inf).max(axis=2)
        high[:, trips] = np.where(gain > 0, output, np.inf).min(axis=2)
    return low, high


def _reserve_faults(grid: Grid, reserve: Floats) -> Floats:
    """A slack by area: a Link's reserve must be backed where it draws, and only some hold any."""
    if not grid.units.trips.any():
        return np.zeros((len(reserve), 0))
    holds = np.append(grid.units.holds_reserve, grid.stores.takes_part)
    wrong = np.where(holds, reserve, -np.abs(reserve)).min(axis=1, keepdims=True)
    return np.minimum(_reserve_by_area(grid, reserve), wrong)


def _reserve_by_area(grid: Grid, reserve: Floats) -> Floats:
    of_units, of_stores = np.hsplit(reserve, [len(grid.units.names)])
    stored = of_stores @ grid.topology.membership[grid.stores.bus]
    return np.asarray((of_units[:, :, None] * grid.delivery).sum(axis=1) + stored)
