"""A schedule and a policy that have passed the recheck."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.policy.margins import Margins, branch_margins, margins_of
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


@dataclass(eq=False)
class Certificate:
    """Proof that a policy serves every path. Making one raises unless the proof holds."""

    grid: Grid
    schedule: Schedule
    policy: Policy
    watched: Bools = field(init=False)
    flows: Floats = field(init=False)

    def __post_init__(self) -> None:
        grid, schedule, policy = self.grid, self.schedule, self.policy
        self.watched = watched_branches(grid, policy.zones.paths.sources)
        self.flows = branch_margins(grid, policy, self.watched)
        self._margins = margins_of(grid, policy, policy.initial_state(), self.flows)
        self._slacks = slacks_of(grid, schedule, tightened_limits(grid, schedule, self._margins))
        checks = self._slacks | schedule_faults(grid, schedule) | policy_faults(grid, policy)
        checks |= direction_faults(grid, schedule.output + self._margins.output_up)
        if failure := first_failure(grid, checks):
            raise NotCertifiedError(f"The plan fails its recheck: {failure}.")

    @cached_property
    def operating_grid(self) -> Grid:
        """The grid for real time, in which opposed Links keep the direction of the plan."""
        units, highest = self.grid.units, self.schedule.output + self._margins.output_up
        upper = units.upper.copy()
        for there, back in units.opposed:
            if units.takes_part[[there, back]].any():
                forward = highest[:, there] >= highest[:, back]
                upper[forward, back] = upper[~forward, there] = 0.0
        return replace(self.grid, units=replace(units, upper=upper))

    @cached_property
    def margins(self) -> Margins:
        """The margins to report. A branch that cannot be overloaded needs none, but has one."""
        unwatched = branch_margins(self.grid, self.policy, ~self.watched)
        spare = [self._slacks[f"{way} flow"].values for way in ("forward", "backward")]
        up, down = np.where(self.watched, self.flows, np.minimum(unwatched, spare))
        return replace(self._margins, flow_up=up, flow_down=down)

    @cached_property
    def slacks(self) -> dict[str, Slack]:
        return slacks_of(
            self.grid, self.schedule, tightened_limits(self.grid, self.schedule, self.margins)
        )
