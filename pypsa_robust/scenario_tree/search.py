"""Search the trees of a set for a proof of "unsafe", and for the floor under any storage size."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.clashes import first_clash
from pypsa_robust.grid.identical_generators import merged
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.scenario_tree.model import OpenStore, Relaxation, TreeModel
from pypsa_robust.scenario_tree.tree import Branch, PathMaker, Tree
from pypsa_robust.tuning import TUNING

#: MW that a tree must miss by before it proves anything.
PROOF = 1e-3
#: A tree that no causal dispatch serves, its relaxation and the MW that it misses by.
Refutation = tuple[Tree, Relaxation, float]


class TreeSearch:
    def __init__(self, problem: RobustProblem, program: Callable[[], HighsProgram]) -> None:
        self._problem, self._program, grid = problem, program, problem.grid
        over_the_day = problem.uncertainty._surely_over(grid.snapshots)
        self.set = over_the_day._around(grid.sources.forecast, np.minimum)
        self._limits = limits = widest_limits(grid)
        self._watched = watched_branches(grid, problem.zones.paths.sources) | bool(grid.outages)
        span, generators = limits.upper.max(axis=0) - limits.lower.min(axis=0), ~grid.units.is_link
        ramps = limits.ramp_up, limits.ramp_down
        self._ramps = [np.minimum(x, span)[:, generators].sum(axis=1) for x in ramps]

    def relaxation(self, with_branches: bool, whole: bool = False) -> Relaxation:
        grid, topology = self._problem.grid, self._problem.grid.topology
        fewer = merged(grid, np.arange(len(topology.buses)) if with_branches else topology.area)
        status = self._problem.status[:, grid.units.labels.get_indexer(fewer.units.labels)]
        return Relaxation(fewer, status, with_branches, whole)

    def imbalance(self, tree: Tree, relaxation: Relaxation) -> float:
        """The MW by which any causal dispatch misses somewhere in the tree; NaN if unsolved."""
        model = TreeModel(self._program(), relaxation, tree)
        status = model.minimise(model.imbalance)
        return {"optimal": model.program.lower_bound, "infeasible": np.inf}.get(status, np.nan)

    def causes(self, tree: Tree, relaxation: Relaxation) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Where and when a tree fails, and the bottlenecks behind that.

        If shedding cannot help, a budget is out of reach, or some asset's own limits clash.
        """
        model = TreeModel(self._program(), relaxation, tree)
        status = model.minimise(model.imbalance)
        if status == "optimal":
            model.price()
            return model.missed_limits(), model.bottlenecks()
        table = pd.DataFrame(columns=["limit", "place", "snapshot", "weight"])
        if status == "infeasible":
            table.loc[0] = ("own limits", *first_clash(relaxation.grid), 1.0)
            if model.minimise(model.overrun) == "optimal":
                model.price()
                return table, model.bottlenecks()
        return table, pd.DataFrame(columns=["kind", "name", "weight"])

    def refute(self, quick: bool = False) -> Refutation | None:
        """Look for a small tree that no causal dispatch serves.

        With `quick`, only the two paths along the bounds are tried.
        """
        if not self._has_paths():
            return None
        # With outages, the branches are the likeliest cause.
        for path in self.plain_paths() if self._problem.grid.outages and not quick else ():
            if plain := self.refute_path(path):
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

    def refute_path(self, path: Branch, whole: bool = False) -> Refutation | None:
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
        return [middle, *self._maker(-sources.sign, 0).trunks]

    def _maker(self, direction: Floats, depth: int) -> PathMaker:
        """A corner that is short does most harm at the peak of net demand, the other at its low."""
        grid = self._problem.grid
        demand = -grid.sources.forecast @ grid.sources.sign - grid.known.sum(axis=1)
        is_short = self.set._signal.gap.sum(axis=0) @ (direction * grid.sources.sign) < 0
        return PathMaker(self.set, direction, np.outer([1, -1], demand) * (2 * is_short - 1), depth)

    def _refute_forecast(self, whole: bool) -> Refutation | None:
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
        turns = [replace(branch, length=slots) for branch in maker.single_turns(1 + slots // 200)]
        chosen = turns[:2]
        while model := self._least_energy(relaxation, Tree.of(chosen, foresight=True), sized):
            misses = np.array([self._miss(relaxation, branch, sized, model) for branch in turns])
            if misses.max() <= PROOF:
                return float(model.energy.value(model.program.solution()))
            chosen += [turns[k] for k in np.argsort(-misses)[:3] if misses[k] > PROOF]
        return np.nan

    def _miss(self, relaxation: Relaxation, path: Branch, sized: OpenStore, at: TreeModel) -> float:
        """The least imbalance on a path, at the size and first level of a solved model."""
        model = TreeModel(self._program(), relaxation, Tree.of([path]), sized)
        for variable, solved in ((model.energy, at.energy), (model.initial, at.initial)):
            value = solved.value(at.program.solution())
            model.program.bound(variable, value, value)
        return model.program.objective if model.minimise(model.imbalance) == "optimal" else np.inf

    def _least_energy(
        self, relaxation: Relaxation, tree: Tree, sized: OpenStore
    ) -> TreeModel | None:
        model = TreeModel(self._program(), relaxation, tree, sized)
        return model if model.minimise(model.energy) == "optimal" else None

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
        widest = gap.sum(axis=1).max()
        rise = np.median(self.set._signal.rise[1:].sum(axis=1)) if len(grid) > 1 else 0
        crossing = widest / max(min(np.median(ramp) for ramp in self._ramps), 1e-9)
        pace = widest / max(rise, 1e-9)
        lasting = len(grid) if self.set._energy else crossing + pace
        depth = int(min(2 * min(lasting, len(grid)) + 3, 32))
        together = grid.sources.sign
        yield self.relaxation(False, whole), self._maker(together, depth)
        if not (branches and self._watched.any()):
            return
        factors = grid.topology.factors[self._watched][:, grid.sources.bus] * together
        rating = self._limits.rating.min(axis=0)[self._watched]
        swing = np.abs(factors) @ gap.max(axis=0) / np.maximum(rating, 1e-9)
        centred = factors - np.median(factors * together, axis=1, keepdims=True) * together
        directions = {tuple(together * together[0]): None}
        for row in np.argsort(-swing):
            for is_high in (factors[row] >= 0, centred[row] >= 0, centred[row] > 0):
                directions.setdefault(tuple(np.where(is_high == is_high[0], 1.0, -1.0)))
        for direction in list(directions)[: TUNING.tree_directions]:
            yield self.relaxation(True, whole), self._maker(np.array(direction), depth)

    def _first_tree(self, relaxation: Relaxation, maker: PathMaker) -> Tree:
        grid, stride = relaxation.grid, 1
        width = len(grid.units.names) + len(grid.sources.names) + 2 * len(grid.stores.names)
        while True:
            tree = Tree.of(maker.single_turns(stride))
            if len(tree) * width <= TUNING.tree_size[0] or stride >= len(grid):
                return tree
            stride *= 2

    def _refute_with(self, relaxation: Relaxation, maker: PathMaker, quick: bool) -> Tree | None:
        small = [Tree.of([x]) for x in maker.trunks + ([] if quick else maker.other_timings())]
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


def _is_affordable(relaxation: Relaxation, tree: Tree) -> bool:
    """One path is a plain commitment, however large. A tree must have few binary variables."""
    if not relaxation.whole or len(tree.branches) == 1:
        return True
    units, stores = relaxation.grid.units, relaxation.grid.stores
    undecided = np.isnan(relaxation.status[:, units.committable & ~units.starts_quickly]).sum()
    by_node = stores.lossy.sum() + units.starts_quickly.sum()
    return bool(undecided + len(tree) * by_node <= TUNING.tree_size[1])
