"""A schedule and a policy that have passed the recheck."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Bools, Ints
from pypsa_robust.errors import NotCertifiedError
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
from pypsa_robust.policy.recheck import (
    Slack,
    direction_faults,
    first_failure,
    policy_faults,
    schedule_faults,
    slacks_of,
    tightened_limits,
)

#: A part of a limit. Nearer than this, the bound from the intact grid would cramp real time.
_NEAR = 0.02


@dataclass(eq=False)
class Certificate:
    """Proof that a policy serves every path. Making one raises unless the proof holds."""

    grid: Grid
    schedule: Schedule
    policy: Policy
    watched: Bools = field(init=False)
    flows: FlowMargins = field(init=False)

    def __post_init__(self) -> None:
        grid, schedule, policy = self.grid, self.schedule, self.policy
        self.watched = watched_branches(grid, policy.zones.paths.sources)
        self.flows = flow_margins(grid, policy, self.watched, schedule)
        self._margins = margins_of(grid, policy, policy.initial_state(), self.flows)
        self._slacks = slacks_of(grid, schedule, tightened_limits(grid, schedule, self._margins))
        checks = self._slacks | schedule_faults(grid, schedule) | policy_faults(grid, policy)
        checks |= direction_faults(grid, schedule.output + self._margins.output_up)
        if failure := first_failure(grid, checks):
            raise NotCertifiedError(f"The plan fails its recheck: {failure}.")

    @cached_property
    def operating_grid(self) -> Grid:
        """The grid for real time, in which opposed Links keep the direction of the plan."""
        return with_directions(self.grid, self.schedule.output + self._margins.output_up)

    @cached_property
    def margins(self) -> Margins:
        """The margins to report. A branch that cannot be overloaded needs none, but has one."""
        unwatched = branch_margins(self.grid, self.policy, ~self.watched)
        spare = [self._slacks[f"{way} flow"].values for way in ("forward", "backward")]
        up, down = np.where(self.watched, self.flows.intact, np.minimum(unwatched, spare))
        return replace(self._margins, flow_up=up, flow_down=down)

    @cached_property
    def slacks(self) -> dict[str, Slack]:
        return slacks_of(
            self.grid, self.schedule, tightened_limits(self.grid, self.schedule, self.margins)
        )


def flow_margins(grid: Grid, policy: Policy, watched: Bools, near: Schedule | Ints) -> FlowMargins:
    """After an outage, a flow has its own margin if a schedule takes it `near` its limit.

    Their keys may be given instead. One that no dispatch could overload needs no margin.
    """
    every = branch_margins(grid, policy, watched | bool(grid.outages))
    if not grid.outages:
        return FlowMargins(every, OutageMargins.none(len(grid), grid))
    if isinstance(near, Schedule):
        flows = flows_of(grid, injections_of(grid, near), near.phase_shift)
        rating = limits_of(grid, near.capacity, near.status).rating
        near = OutageMargins.bounded_by(every).at_risk(grid, flows, rating, _NEAR)[0].keys
    margins = outage_margins(grid, policy, every, near)
    needed = watched_flows(MonitoredFlows(grid, near), policy.zones.paths.sources)
    return FlowMargins(every * watched, replace(margins, own=margins.own * needed))
