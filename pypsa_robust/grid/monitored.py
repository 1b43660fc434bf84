"""The flows that must stay within a limit, and the loop that adds them as they are overloaded."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.lp.program import SOLVED

#: MW past a limit from which it gets a row.
OVERLOAD = 2e-7
#: Flows times buses whose shift factors are held at once.
_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class MonitoredFlows:
    """Flows on some branches, each in the intact grid or after the loss of another branch.

    With B branches, the key of branch l is l in the intact grid, and l + B·(k + 1) after the
    k-th outage. It then carries its own flow and a part of the lost one.
    """

    grid: Grid
    keys: Ints

    @classmethod
    def of(cls, grid: Grid, at: Any = slice(None)) -> MonitoredFlows:
        """Some branches of the intact grid; by default all."""
        return cls(grid, np.arange(len(grid.branches.names))[at])

    @classmethod
    def after(cls, grid: Grid, marked: Bools) -> MonitoredFlows:
        """The flows that (branch, outage) marks, but for those that the outage cannot concern."""
        outages, area = grid.outages, grid.topology.area[grid.branches.start]
        outage, branch = np.nonzero(marked.T)
        lost = outages.lost[outage]
        derated = (outages.emergency[branch] < 1) & (area[branch] == area[lost]) & (branch != lost)
        concerned = derated | (outages.factors[branch, outage] != 0)
        return cls(grid, (branch + len(area) * (outage + 1))[concerned])

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, at: Any) -> MonitoredFlows:
        return MonitoredFlows(self.grid, self.keys[at])

    def __add__(self, other: MonitoredFlows) -> MonitoredFlows:
        return MonitoredFlows(self.grid, np.append(self.keys, other.keys))

    def in_parts(self, size: int | None = None) -> Iterator[MonitoredFlows]:
        """One part or more, of `size` flows or else small enough for their `factors`."""
        size = max(_CELLS // len(self.grid.topology.buses) if size is None else size, 1)
        return (self[first : first + size] for first in range(0, max(len(self), 1), size))

    @cached_property
    def branch(self) -> Ints:
        return self.keys % max(len(self.grid.branches.names), 1)

    @cached_property
    def outage(self) -> Ints:
        """The position among the grid's outages; −1 in the intact grid."""
        return self.keys // max(len(self.grid.branches.names), 1) - 1

    @cached_property
    def follows_outage(self) -> Bools:
        return self.outage >= 0

    @cached_property
    def branches(self) -> Ints:
        """The branches whose flows add up to each, (flow, term): its own, and the lost one."""
        if not self.follows_outage.any():
            return self.branch[:, None]
        lost = np.where(self.follows_outage, self.grid.outages.lost[self.outage], self.branch)
        return np.column_stack([self.branch, lost])

    @cached_property
    def weights(self) -> Floats:
        weights = np.ones(self.branches.shape)
        if self.follows_outage.any():
            taken = self.grid.outages.factors[self.branch, self.outage]
            weights[:, 1] = taken * self.follows_outage
        return weights

    @cached_property
    def labels(self) -> pd.Index:
        names = self.grid.branches.labels.to_numpy(object)
        own, lost = names[self.branch], names[self.branches[:, -1]]
        partial = np.append(self.grid.outages.is_partial, False)[self.outage]
        lost[partial] = "one circuit of " + lost[partial]
        own[self.follows_outage] += " without " + lost[self.follows_outage]
        return pd.Index(own, dtype=object)

    @cached_property
    def factors(self) -> Floats:
        """The shift factors, (flow, bus)."""
        every = self.grid.topology.factors
        if np.array_equal(self.keys, np.arange(len(every))):
            return every
        return np.asarray(self.values(every.T).T)

    def values(self, branch_flows: Any) -> Any:
        """The flows (slot, flow) that go with those of all branches."""
        return (branch_flows[:, self.branches] * self.weights).sum(2)

    def rating(self, of_branches: Any) -> Any:
        """The MW that each flow may carry, given the MW rating of every branch."""
        own = of_branches[:, self.branch]
        if not self.follows_outage.any():
            return own
        return own * np.where(self.follows_outage, self.grid.outages.emergency[self.branch], 1.0)

    def limits(self, rating: Any) -> dict[str, tuple[Any, Any]]:
        """Both ranges that a flow must keep. Angles are not limited after an outage."""
        own, branches = self.rating(rating), self.grid.branches
        least = np.where(self.follows_outage, -np.inf, branches.angle_lower[:, self.branch])
        most = np.where(self.follows_outage, np.inf, branches.angle_upper[:, self.branch])
        return {"flow": (-own, own), "angle": (least, most)}

    def bounds(self, rating: Floats) -> tuple[Floats, Floats]:
        """The tighter of those ranges, once the ratings are numbers."""
        lows, highs = zip(*self.limits(rating).values(), strict=True)
        return np.maximum(*lows), np.minimum(*highs)

    def worst_on_each_branch(self, excess: Floats) -> Bools:
        """Mark the largest along the last axis among each branch's flows after an outage.

        Relieving the worst outage relieves most of the others. Intact flows are all marked.
        """
        worst = np.full((len(self.grid.branches.names), *excess.shape[:-1]), -np.inf)
        after = np.moveaxis(excess[..., self.follows_outage], -1, 0)
        np.maximum.at(worst, self.branch[self.follows_outage], after)
        return ~self.follows_outage | (excess >= np.moveaxis(worst[self.branch], 0, -1))

    def marks(self, shape: tuple[int, ...], cells: Ints) -> Bools:
        """Spread `cells`, whose last row holds keys, over an array with these flows last."""
        marked, at = np.zeros((*shape, len(self)), bool), pd.Index(self.keys).get_indexer(cells[-1])
        marked[(*cells[:-1, at >= 0], at[at >= 0])] = True
        return marked

    def cells(self, marked: Bools) -> Ints:
        """The reverse of `marks`."""
        *where, at = np.nonzero(marked)
        return np.array([*where, self.keys[at]])


def solve_without_overload(solve: Callable[[], str], add_overloaded: Callable[[], bool]) -> str:
    """Solve, add the limits that the solution overloads, and repeat until there are none."""
    while (status := solve()) in SOLVED and add_overloaded():
        pass
    return status
