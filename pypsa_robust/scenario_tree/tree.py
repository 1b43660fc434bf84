"""Trees of paths through a set. Paths that agree up to a slot must be dispatched alike."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.paths import timings


@dataclass(frozen=True, eq=False)
class Branch:
    """A whole path of the set, of which the first `length` slots are in the tree."""

    path: Floats
    length: int


@dataclass(frozen=True, eq=False)
class Tree:
    branches: tuple[Branch, ...]
    slot: Ints  # of each node
    parent: Ints  # −1 in slot 0
    values: Floats  # (node, source)
    owner: Ints  # a branch through each node

    @classmethod
    def of(cls, branches: Iterable[Branch], foresight: bool = False) -> Tree:
        """Merge the branches' common pasts, unless each is known in advance."""
        branches, numbers, nodes = tuple(branches), {}, []  # type: ignore[var-annotated]
        for owner, branch in enumerate(branches):
            parent, rounded = -1, branch.path.round(9) + 0.0
            for slot in range(branch.length):
                key = (owner if foresight else 0, parent, rounded[slot].tobytes())
                if key not in numbers:
                    numbers[key] = len(nodes)
                    nodes.append((slot, parent, branch.path[slot], owner))
                parent = numbers[key]
        slots, parents, values, owners = map(np.array, zip(*nodes, strict=True))
        return cls(branches, slots, parents, values, owners)

    def __len__(self) -> int:
        return len(self.slot)

    def path_to(self, node: int) -> Ints:
        """The nodes from the first slot to this one."""
        nodes = [node]
        while self.parent[nodes[-1]] >= 0:
            nodes.append(self.parent[nodes[-1]])
        return np.array(nodes[::-1])

    def pruned(self, needed: Bools) -> Tree:
        """Keep the branches as far as their last needed node."""
        kept = needed.copy()
        for node in range(len(self) - 1, 0, -1):
            if kept[node] and self.parent[node] >= 0:
                kept[self.parent[node]] = True
        leaves = np.setdiff1d(np.flatnonzero(kept), self.parent[kept])
        if len(leaves) == 0:
            return self
        return Tree.of(
            replace(self.branches[self.owner[k]], length=self.slot[k] + 1) for k in leaves
        )


class PathMaker:
    """Makes paths that race between two opposite corners of a set.

    `direction` is 1 for each source that is high in the first corner, and −1 for the rest. With
    energy limits, the `trunks` spend them where `urgency` (corner, slot) is highest, and a third
    corner spends nothing.
    """

    def __init__(
        self, uncertainty: UncertaintySet, direction: Floats, urgency: Floats, depth: int
    ) -> None:
        self._set, self._depth, signal = uncertainty, depth, uncertainty._signal
        sides = direction > 0, direction < 0
        self._corners = [np.where(is_high, signal.upper, signal.lower) for is_high in sides]
        self._urgency, self._length = urgency, len(signal)
        if uncertainty._energy:
            self._corners.append(uncertainty._energy.reference[:, : len(direction)])
        self.trunks = [self._trunk(corner, own) for corner, own in enumerate(urgency)]

    def _trunk(self, corner: int, urgency: Floats | None) -> Branch:
        return Branch(self._set._nearest(self._corners[corner], urgency=urgency), self._length)

    def other_timings(self) -> list[Branch]:
        """The paths to both corners that spend the energy limits early, and late."""
        urgencies = timings(self._urgency[0])[:2] if self._set._energy else []
        return [self._trunk(corner, own) for own in urgencies for corner in (0, 1)]

    def turn(self, path: Floats, slot: int, corner: int) -> Branch:
        """Follow `path` before `slot`, and race to a corner from there."""
        turned = self._set._nearest(self._corners[corner], path[:slot])
        return Branch(turned, min(slot + self._depth, len(path)))

    def single_turns(self, stride: int = 1) -> list[Branch]:
        starts = [(trunk, [1 - k]) for k, trunk in enumerate(self.trunks)]
        if self._set._energy:  # the weather may wait, and spend from any slot on
            starts.append((self._trunk(2, None), [0, 1]))
        turns = [
            self.turn(trunk.path, slot, corner)
            for trunk, corners in starts
            for corner in corners
            for slot in range(1, self._length, stride)
        ]
        return [trunk for trunk, _ in starts] + self.other_timings() + turns

    def grown(self, tree: Tree, needed: Bools, most: int) -> Tree:
        """Keep what is needed, run it further, and turn again from up to `most` needed nodes."""
        kept = tree.pruned(needed).branches
        longer = [replace(b, length=min(b.length + self._depth, len(b.path))) for b in kept]
        nodes = np.flatnonzero(needed & (tree.slot + 1 < self._length))
        nodes = nodes[np.unique(np.linspace(0, len(nodes) - 1, min(most, len(nodes))).astype(int))]
        turns = [
            self.turn(tree.branches[tree.owner[k]].path, tree.slot[k] + 1, corner)
            for k in nodes
            for corner in range(len(self._corners))
        ]
        return Tree.of([*longer, *turns])
