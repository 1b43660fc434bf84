"""A schedule and a policy, with the margins that the reports and real time need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.links import with_directions
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of
from pypsa_robust.grid.screening import watched_branches, watched_flows
from pypsa_robust.policy.margins import (
    FlowMargins,
    Margins,
    branch_margins,
    margins_of,
    outage_margins,
)
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.slacks import Slack, slacks_of, tightened_limits

#: A part of a limit. Nearer than this, the bound from the intact grid would cramp real time.
_NEAR = 0.02


@dataclass(eq=False)
class Certificate:
    """It proves nothing until it has passed `recheck`. Its margins are worked out on first use."""

    grid: Grid
    schedule: Schedule
    policy: Policy

    @cached_property
    def watched(self) -> Bools:
        return watched_branches(self.grid, self.policy.zones.paths.sources)

    @cached_property
    def flows(self) -> FlowMargins:
        return flow_margins(self.grid, self.policy, self.watched, self.schedule)

    @cached_property
    def _margins(self) -> Margins:
        return margins_of(self.grid, self.policy, self.policy.initial_state(), self.flows)

    @cached_property
    def operating_grid(self) -> Grid:
        """The grid for real time, in which opposed Links keep the direction of the plan."""
        return with_directions(self.grid, self.schedule.output + self._margins.output_up)

    @cached_property
    def margins(self) -> Margins:
        """The margins to report. A branch that cannot be overloaded needs none, but has one."""
        unwatched = branch_margins(self.grid, self.policy, ~self.watched)
        room = tightened_limits(self.grid, self.schedule, self._margins)
        slacks = slacks_of(self.grid, self.schedule, room)
        spare = [slacks[f"{way} flow"].values for way in ("forward", "backward")]
        up, down = np.where(self.watched, self.flows.intact, np.minimum(unwatched, spare))
        return replace(self._margins, flow_up=up, flow_down=down)

    @cached_property
    def slacks(self) -> dict[str, Slack]:
        return slacks_of(
            self.grid, self.schedule, tightened_limits(self.grid, self.schedule, self.margins)
        )


def flows_and_ratings(grid: Grid, schedule: Schedule) -> tuple[Floats, Floats]:
    rating = limits_of(grid, schedule.capacity, schedule.status).rating
    return flows_of(grid, injections_of(grid, schedule), schedule.phase_shift), rating


def flow_margins(grid: Grid, policy: Policy, watched: Bools, near: Schedule | Ints) -> FlowMargins:
    """After an outage, a flow has its own margin if a schedule takes it `near` its limit.

    Their keys may be given instead. One that no dispatch could overload needs no margin.
    """
    every = branch_margins(grid, policy, watched | bool(grid.outages))
    if not grid.outages:
        return FlowMargins(every, OutageMargins.none(len(grid), grid))
    if isinstance(near, Schedule):
        flows, rating = flows_and_ratings(grid, near)
        near = OutageMargins.bounded_by(every).at_risk(grid, flows, rating, _NEAR)[0].keys
    margins = outage_margins(grid, policy, every, near)
    needed = watched_flows(MonitoredFlows(grid, near), policy.zones.paths.sources)
    return FlowMargins(every * watched, replace(margins, own=margins.own * needed))
