"""Search the trees of a set for a proof of "unsafe", and for the floor under any storage size."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_robust.grid.clashes import first_clash
from pypsa_robust.grid.identical_generators import merged
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.scenario_tree.model import OpenStore, Relaxation, TreeModel
from pypsa_robust.scenario_tree.tree import Branch, PathMaker, Tree
from pypsa_robust.tuning import TUNING

#: MW that a tree must miss by before it proves anything.
PROOF = 1e-3


class TreeSearch:
    def __init__(self, problem: RobustProblem, program: Callable[[], HighsProgram]) -> None:
        self._problem, self._program, grid = problem, program, problem.grid
        self.set = problem.uncertainty._over(grid.snapshots)._around(
            grid.sources.forecast, np.minimum
        )
        self._limits = widest_limits(grid)
        self._watched = watched_branches(grid, problem.zones.paths.sources) | bool(grid.outages)
        span = self._limits.upper.max(axis=0) - self._limits.lower.min(axis=0)
        generators = ~grid.units.is_link
        self._ramps = [
            np.minimum(x, span)[:, generators].sum(axis=1)
            for x in (self._limits.ramp_up, self._limits.ramp_down)
        ]

    def relaxation(self, with_branches: bool, whole: bool = False) -> Relaxation:
        grid, topology = self._problem.grid, self._problem.grid.topology
        fewer = merged(grid, np.arange(len(topology.buses)) if with_branches else topology.area)
        status = self._problem.status[:, grid.units.labels.get_indexer(fewer.units.labels)]
        return Relaxation(fewer, status, with_branches, whole)

    def imbalance(self, tree: Tree, relaxation: Relaxation) -> float:
        """The MW by which any causal dispatch misses somewhere in the tree; NaN if unsolved."""
        model, status = self._least_imbalance(tree, relaxation)
        return {"optimal": model.program.lower_bound, "infeasible": np.inf}.get(status, np.nan)

    def _least_imbalance(self, tree: Tree, relaxation: Relaxation) -> tuple[TreeModel, str]:
        model = TreeModel(self._program(), relaxation, tree)
        model.program.bound(model.imbalance, 0.0, np.inf)
        model.program.minimise(model.imbalance)
        return model, model.solve()

    def causes(self, tree: Tree, relaxation: Relaxation) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Where and when a tree fails, and the bottlenecks behind that.

        If shedding cannot help, a budget is out of reach, or some asset's own limits clash.
        """
        model, status = self._least_imbalance(tree, relaxation)
        if status == "optimal":
            model.price()
            return model.missed_limits(), model.bottlenecks()
        table = pd.DataFrame(columns=["limit", "place", "snapshot", "weight"])
        if status == "infeasible":
            table.loc[0] = ("own limits", *first_clash(relaxation.grid), 1.0)
            model.program.bound(model.overrun, 0.0, np.inf)
            model.program.minimise(model.overrun)
            if model.solve() == "optimal":
                model.price()
                return table, model.bottlenecks()
        return table, pd.DataFrame(columns=["kind", "name", "weight"])

    def refute(self, quick: bool = False) -> tuple[Tree, Relaxation, float] | None:
        """A small tree that no causal dispatch serves, its relaxation and the MW it misses by.

        With `quick`, only the two paths along the bounds are tried.
        """
        if not self._has_paths():
            return None
        if self._problem.grid.outages and not quick and (plain := self._refute_on_the_grid()):
            return plain
        for whole in (False, True):
            for relaxation, maker in self._attempts(whole):
                found = self._refute_with(relaxation, maker, quick)
                if found is not None and (missed := self.imbalance(found, relaxation)) > PROOF:
                    if plain := self._refute_forecast(whole):
                        return plain
                    tree, missed = self._shrunk(found, relaxation, missed)
                    return tree, relaxation, missed
                if quick or not self._program().clock.allows_more():
                    return None
        return None

    def refute_path(
        self, path: Branch, whole: bool = False
    ) -> tuple[Tree, Relaxation, float] | None:
        """Try to serve one path, with foresight and with the branches."""
        tree, relaxation = Tree.of([path]), self.relaxation(True, whole)
        missed = self.imbalance(tree, relaxation)
        return (tree, relaxation, missed) if missed > PROOF else None

    def plain_paths(self) -> list[Branch]:
        """The paths of the set nearest to the forecast, to the most demand and to the least."""
        if not self._has_paths():
            return []
        sources = self._problem.grid.sources
        middle = Branch(self.set._nearest(sources.forecast), len(sources.forecast))
        return [middle, *PathMaker(self.set, -sources.sign, 0).trunks]

    def _refute_on_the_grid(self) -> tuple[Tree, Relaxation, float] | None:
        """Try the plain paths with the branches, which with outages are the likeliest cause."""
        return next(filter(None, map(self.refute_path, self.plain_paths())), None)

    def _refute_forecast(self, whole: bool) -> tuple[Tree, Relaxation, float] | None:
        """The plainest proof of all, where the forecast is a path of the set and fails."""
        forecast = self._problem.grid.sources.forecast
        if not self.set.contains(self.set._table(forecast)):
            return None
        return self.refute_path(Branch(forecast, len(forecast)), whole)

    def floor(self, sized: OpenStore) -> float:
        """The largest capacity that some tree is shown to need."""
        attempts = self._attempts(False, len(self.set.sources) > 1) if self._has_paths() else ()
        return max((self._floor_with(*attempt, sized) for attempt in attempts), default=0.0)

    def _floor_with(self, relaxation: Relaxation, maker: PathMaker, sized: OpenStore) -> float:
        """Grow a tree from the nodes that matter, for as long as that raises the need."""
        tree, best = self._first_tree(relaxation, maker), 0.0
        for _ in range(TUNING.tree_growth[0] + 1):
            model = self._least_energy(relaxation, tree, sized)
            if model is None:
                return best
            last, best = best, max(best, model.program.objective)
            if best <= last * 1.001 + 1e-9:
                tree = tree.pruned(model.needed())
                break
            tree = maker.grown(tree, model.needed(), TUNING.tree_growth[1])
        if relaxation.with_branches or not self._watched.any():
            return best
        # The needed part of the tree is small enough to try on the network too.
        model = self._least_energy(self.relaxation(True), tree, sized)
        return max(best, model.program.objective if model else 0.0)

    def two_stage(self, sized: OpenStore) -> float:
        """The capacity needed if each path were known in advance, over the paths that turn once."""
        relaxation, maker = next(self._attempts(False))
        slots = len(self._problem.grid)
        candidates = [
            replace(branch, length=slots) for branch in maker.single_turns(1 + slots // 200)
        ]
        chosen, energy = list(candidates[:2]), 0.0
        while model := self._least_energy(relaxation, Tree.of(chosen, foresight=True), sized):
            energy, initial = (
                float(x.value(model.program.solution())) for x in (model.energy, model.initial)
            )
            misses = np.array(
                [self._miss(relaxation, branch, sized, energy, initial) for branch in candidates]
            )
            if misses.max() <= PROOF:
                return energy
            chosen += [candidates[k] for k in np.argsort(-misses)[:3] if misses[k] > PROOF]
        return np.nan

    def _miss(
        self,
        relaxation: Relaxation,
        branch: Branch,
        sized: OpenStore,
        energy: float,
        initial: float,
    ) -> float:
        model = TreeModel(self._program(), relaxation, Tree.of([branch]), sized)
        for variable, low, high in (
            (model.energy, energy, energy),
            (model.initial, initial, initial),
            (model.imbalance, 0.0, np.inf),
        ):
            model.program.bound(variable, low, high)
        model.program.minimise(model.imbalance)
        return model.program.objective if model.solve() == "optimal" else np.inf

    def _least_energy(
        self, relaxation: Relaxation, tree: Tree, sized: OpenStore
    ) -> TreeModel | None:
        model = TreeModel(self._program(), relaxation, tree, sized)
        model.program.minimise(model.energy)
        return model if model.solve() == "optimal" else None

    def _has_paths(self) -> bool:
        try:
            self.set._check()
        except ValueError:  # the two readings of max_error_step have no path in common
            return False
        return True

    def _attempts(
        self, whole: bool, branches: bool = True
    ) -> Iterator[tuple[Relaxation, PathMaker]]:
        """All sources together without the branches, then the swings that load branches most."""
        grid = self._problem.grid
        undecided = np.isnan(self._problem.status[:, grid.units.committable]).any()
        if whole and not (undecided or grid.units.starts_quickly.any() or grid.stores.lossy.any()):
            return
        gap = self.set._signal.gap
        crossing = gap.sum(axis=1).max() / max(min(np.median(ramp) for ramp in self._ramps), 1e-9)
        pace = gap.sum(axis=1).max() / max(
            np.median(self.set._signal.rise[1:].sum(axis=1)) if len(grid) > 1 else 0, 1e-9
        )
        depth = int(min(2 * min(crossing + pace, len(grid)) + 3, 32))
        together = grid.sources.sign
        yield self.relaxation(False, whole), PathMaker(self.set, together, depth)
        if not (branches and self._watched.any()):
            return
        factors = grid.topology.factors[self._watched][:, grid.sources.bus] * together
        swing = (
            np.abs(factors)
            @ gap.max(axis=0)
            / np.maximum(self._limits.rating.min(axis=0)[self._watched], 1e-9)
        )
        centred = factors - np.median(factors * together, axis=1, keepdims=True) * together
        directions = {tuple(together * together[0]): None}
        for row in np.argsort(-swing):
            for pattern in (
                np.where(factors[row] < 0, -1.0, 1.0),
                np.where(centred[row] < 0, -1.0, 1.0),
                np.where(centred[row] > 0, 1.0, -1.0),
            ):
                directions.setdefault(tuple(pattern * pattern[0]))
        for direction in list(directions)[: TUNING.tree_directions]:
            yield self.relaxation(True, whole), PathMaker(self.set, np.array(direction), depth)

    def _first_tree(self, relaxation: Relaxation, maker: PathMaker) -> Tree:
        stride = 1
        while len(tree := Tree.of(maker.single_turns(stride))) * _width(
            relaxation
        ) > TUNING.tree_size[0] and stride < len(relaxation.grid):
            stride *= 2
        return tree

    def _refute_with(self, relaxation: Relaxation, maker: PathMaker, quick: bool) -> Tree | None:
        small = [Tree.of([trunk]) for trunk in maker.trunks]
        if not quick:
            small.append(self._worst_fork(maker))
        if relaxation.whole:
            small.append(self._first_tree(relaxation, maker))
        for tree in small:
            if _is_affordable(relaxation, tree) and self.imbalance(tree, relaxation) > PROOF:
                return tree
        if quick or relaxation.whole:
            return None
        tree, last = self._first_tree(relaxation, maker), np.inf
        for _ in range(TUNING.tree_growth[0]):
            # The largest scale that the tree allows shows which nodes matter, even above 1.
            model = TreeModel(self._program(), relaxation, tree)
            model.program.bound(model.scale, 0.0, 2.0)
            model.program.minimise(-model.scale)
            if (status := model.solve()) != "optimal":
                return tree if status == "infeasible" else None
            scale, needed = -model.program.objective, model.needed()
            for candidate in (tree.pruned(needed), tree) if scale < 1 else ():
                if self.imbalance(candidate, relaxation) > PROOF:
                    return candidate
            if scale > min(1.5, 0.999 * last):
                break
            tree, last = maker.grown(tree, needed, TUNING.tree_growth[1]), scale
        return None

    def _worst_fork(self, maker: PathMaker) -> Tree:
        """The two paths from the state whose leaf is furthest from holding a point.

        These are the necessary conditions of section III-A, for the fleet as one generator
        and the stores as one.
        """
        grid, limits, sources = self._problem.grid, self._limits, self._problem.grid.sources
        own = self.set._signal.times(-sources.sign).total().minus(grid.known.sum(axis=1))
        signal = Signal.between(own.lower, own.upper, own.rise, own.fall)
        energy, *power, up, down = (
            np.minimum(x, 1e9)
            for x in (
                (limits.level_upper - limits.level_lower).sum(axis=1).max(),
                limits.discharge.sum(axis=1),
                limits.charge.sum(axis=1),
                *self._ramps,
            )
        )
        pair = Pair(
            signal, (up.clip(0), down.clip(0)), energy, tuple(power), hours=grid.hours[:, 0]
        )
        worst, fork = -np.inf, (0, 0)
        for slot, (k, trunk) in (
            (s, t) for s in range(len(grid) - 1) for t in enumerate(maker.trunks)
        ):
            value = -trunk.path[slot] @ sources.sign - grid.known[slot].sum()
            _, low, high = pair.leaf(slot, value, points=9)
            if (low - high).min() > worst:
                worst, fork = (low - high).min(), (slot, k)
        trunk = maker.trunks[fork[1]]
        return Tree.of(
            [trunk, replace(maker.turn(trunk.path, fork[0] + 1, 1 - fork[1]), length=len(grid))]
        )

    def _shrunk(self, tree: Tree, relaxation: Relaxation, missed: float) -> tuple[Tree, float]:
        """Drop branches, in ever smaller batches, for as long as the rest still prove it."""
        branches, batch, tries = list(tree.branches), max(len(tree.branches) // 2, 1), 80
        enough = max(PROOF, 0.1 * min(missed, 1e3))
        while batch and tries:
            start = 0
            while start < len(branches) and tries:
                fewer, tries = branches[:start] + branches[start + batch :], tries - 1
                if fewer and (still := self.imbalance(Tree.of(fewer), relaxation)) > enough:
                    branches, missed = fewer, still
                else:
                    start += batch
            batch //= 2
        return Tree.of(branches), missed


def _width(relaxation: Relaxation) -> int:
    grid = relaxation.grid
    return len(grid.units.names) + len(grid.sources.names) + 2 * len(grid.stores.names)


def _is_affordable(relaxation: Relaxation, tree: Tree) -> bool:
    """One path is a plain commitment, however large. A tree must have few binary variables."""
    if not relaxation.whole or len(tree.branches) == 1:
        return True
    units, stores = relaxation.grid.units, relaxation.grid.stores
    undecided = np.isnan(relaxation.status[:, units.committable & ~units.starts_quickly]).sum()
    return bool(
        undecided + len(tree) * (stores.lossy.sum() + units.starts_quickly.sum())
        <= TUNING.tree_size[1]
    )
