"""Test the flows after every outage without listing them all.

After the loss of k, branch l carries f(l) + d·f(k). So the margins of the intact grid bound that
flow too, which clears nearly all of them. The few that are left may have a margin of their own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows


@dataclass(frozen=True, eq=False)
class OutageMargins:
    """Margins up and down, none below zero, so that the schedule keeps each limit too."""

    intact: Floats  # (2, slot, branch)
    keys: Ints  # of the flows that have their own
    own: Floats  # (2, slot, key)

    @classmethod
    def bounded_by(cls, intact: Floats) -> OutageMargins:
        return cls(intact.clip(0), np.zeros(0, np.intp), intact[:, :, :0])

    @classmethod
    def none(cls, slots: int, grid: Grid) -> OutageMargins:
        count = len(grid.branches.names) if grid.outages else 0
        return cls.bounded_by(np.zeros((2, slots, count)))

    def __getitem__(self, slots: slice) -> OutageMargins:
        return OutageMargins(self.intact[:, slots], self.keys, self.own[:, slots])

    def after_known_slot(self) -> OutageMargins:
        intact, own = (np.pad(x, [(0, 0), (1, 0), (0, 0)]) for x in (self.intact, self.own))
        return OutageMargins(intact, self.keys, own)

    def of(self, flows: MonitoredFlows) -> Floats:
        """The margins of some flows after an outage, (2, slot, flow)."""
        lost, taken = self.intact[:, :, flows.branches[:, -1]], flows.weights[:, -1]
        margins = self.intact[:, :, flows.branch] + np.where(taken > 0, lost, -lost[::-1]) * taken
        listed = (at := pd.Index(self.keys).get_indexer(flows.keys)) >= 0
        margins[:, :, listed] = np.minimum(margins[:, :, listed], self.own[:, :, at[listed]])
        return np.asarray(margins)

    def excess(self, flows: MonitoredFlows, branch_flows: Floats, rating: Floats) -> Floats:
        """The MW by which the worst path passes each limit, (forward and backward, slot, flow)."""
        values = flows.values(branch_flows)
        return np.stack([values, -values]) + self.of(flows) - flows.rating(rating)

    def at_risk(
        self, grid: Grid, branch_flows: Floats, rating: Floats, near: float = 0.0
    ) -> tuple[MonitoredFlows, Floats]:
        """The flows that come within a part of their limit or pass it, and their `excess`.

        Whatever is NaN counts as at risk.
        """
        outages = grid.outages
        if not outages:
            return MonitoredFlows.of(grid, slice(0)), np.zeros((2, len(branch_flows), 0))
        reach = np.maximum(branch_flows + self.intact[0], self.intact[1] - branch_flows)
        spare = (rating * (outages.emergency * (1 - near)) - reach).min(axis=0)
        moved = outages.sizes * reach[:, outages.lost].max(axis=0)
        flows = MonitoredFlows.after(grid, ~(moved <= spare[:, None]))
        risky = []
        for part in flows.in_parts(2_000_000 // len(grid)):
            within = self.excess(part, branch_flows, rating * (1 - near)) <= 0
            risky.append(part.keys[~within.all(axis=(0, 1))])
        flows = MonitoredFlows(grid, np.concatenate(risky))
        return flows, self.excess(flows, branch_flows, rating)
