"""The flows that must stay within a limit, and the loop that adds them as they are overloaded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.program import SOLVED


@dataclass(frozen=True, eq=False)
class MonitoredFlows:
    """Each flow is a weighted sum of branch flows, and has the rating of its first branch.

    A branch of the intact grid is one term of weight 1. After the outage of another, it would
    have a second term, for the part of the lost flow that it takes over.
    """

    labels: pd.Index
    branches: Ints  # (flow, term)
    weights: Floats  # (flow, term)
    factors: Floats  # the shift factors, (flow, bus)
    angle_lower: Floats  # MW, (slot, flow)
    angle_upper: Floats

    @classmethod
    def of(cls, grid: Grid, at: Any = slice(None)) -> MonitoredFlows:
        """Some branches of the intact grid; by default all."""
        branches = grid.branches
        terms = np.arange(len(branches.names))[at, None]
        return cls(
            branches.labels[at],
            terms,
            np.ones(terms.shape),
            grid.topology.factors[at],
            branches.angle_lower[:, at],
            branches.angle_upper[:, at],
        )

    def __len__(self) -> int:
        return len(self.labels)

    def values(self, branch_flows: Any) -> Any:
        """The flows (slot, flow) that go with those of all branches."""
        return (branch_flows[:, self.branches] * self.weights).sum(2)

    def limits(self, rating: Any) -> dict[str, tuple[Any, Any]]:
        """Both ranges that a flow must keep, given the MW rating of every branch."""
        own = rating[:, self.branches[:, 0]]
        return {"flow": (-own, own), "angle": (self.angle_lower, self.angle_upper)}

    def bounds(self, rating: Floats) -> tuple[Floats, Floats]:
        """The tighter of those ranges, once the ratings are numbers."""
        lows, highs = zip(*self.limits(rating).values(), strict=True)
        return np.maximum(*lows), np.minimum(*highs)


def solve_without_overload(
    solve: Callable[[], str],
    overload: Callable[[], Floats],
    add: Callable[[Bools], None],
    added: Bools,
) -> str:
    """Solve, `add` the limits that the solution overloads, and repeat until there are none.

    `overload` gives the MW past each limit. `added` marks those in the model, and is kept up.
    """
    while (status := solve()) in SOLVED and (over := (overload() > 2e-7) & ~added).any():
        added |= over
        add(over)
    return status
