"""The proof behind the verdict ``unsafe``."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.display import figure
from pypsa_robust.errors import counted, during, moment, subject
from pypsa_robust.grid.carriers import commodity_of, units_of
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import flows_of
from pypsa_robust.grid.screening import injection_range, largest_flows
from pypsa_robust.scenario_tree.model import Relaxation
from pypsa_robust.scenario_tree.search import PROOF, TreeSearch
from pypsa_robust.scenario_tree.tree import Tree
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.uncertainty.signal import Signal

_FAILURES = {
    "shortage": "{what} runs short in the area of {place!r}",
    "surplus": "there is more {what} than the area of {place!r} can take",
    "overload": "the branch {place!r} is overloaded",
    "reserve": "the area of {place!r} is short",
    "own limits": "{place!r} cannot keep its own limits",
}
#: For each kind of bottleneck: the resource that would ease it, a noun, a verb and the rest.
_BOTTLENECKS = {
    "budget": ("budget", "the limit", "binds", ""),
    "link": ("link capacity", "Link", "is", " at a limit"),
    "power": ("storage power", "the store", "is", " at full power"),
    "empty": ("storage energy", "the store", "runs", " empty"),
    "full": ("storage energy", "the store", "is", " full"),
}
_NAMED = 3
_Refutation = tuple[Tree, Relaxation, float]  # with the MW missed


class Witness:
    """Paths inside the set that no causal dispatch serves.

    Paths that agree up to a snapshot must be dispatched alike up to it, and no dispatch
    does so within the limits, under any day-ahead commitment that was left open and with any
    quick starts.

    Attributes
    ----------
    paths
        Whole paths, in MW by snapshot and source.
    shortfall
        The MW by which any causal dispatch must miss the balance, or a branch's limit,
        in some snapshot of some path. It is a lower bound. A bus that has a `unit` of its own,
        such as tonnes, counts in that unit per hour.
    limits
        Where and when it fails: a `limit` (``shortage``, ``surplus``, ``overload``, or an asset's
        ``own limits``), its `place` and `snapshot`. A dispatch could move the failure between
        the rows, but not avoid it. The first has the most `weight` in the proof. Where
        outages are covered, `outage` names the lost branch of an ``overload``, or the lost unit
        for which the ``reserve`` is short.
    """

    def __init__(self, study: Study, search: TreeSearch, found: _Refutation) -> None:
        self._study, (self._tree, self._relaxation, self.shortfall) = study, found
        self.limits, self._bottlenecks = search.causes(self._tree, self._relaxation)
        axes = study.problem.grid.snapshots, study.problem.grid.sources.labels
        self.paths = [pd.DataFrame(b.path, *axes) for b in self._tree.branches]

    @property
    def table(self) -> pd.DataFrame:
        """The paths side by side, each as far as the proof needs it."""
        cut = [
            path.iloc[: b.length] for path, b in zip(self.paths, self._tree.branches, strict=True)
        ]
        return pd.concat(cut, axis=1, keys=range(len(cut)), names=["path", "source"], sort=False)

    def replay(self, n: pypsa.Network | None = None) -> float:
        """Dispatch the whole paths again as well as causality allows, and return the MW missed.

        Give a changed network to see whether the change defeats this witness.
        """
        self._study.restart_clock()
        study = self._study if n is None else self._study.variant(unsolved_copy(n))
        search, used = study.trees(), self._relaxation
        tree = Tree.of(replace(b, length=len(b.path)) for b in self._tree.branches)
        missed = search.imbalance(tree, search.relaxation(used.with_branches, used.whole))
        if np.isnan(missed):
            if not study.clock.has_cut:
                raise RuntimeError("HiGHS could not solve the replay. Check for extreme values.")
            raise TimeoutError("The replay reached its time limit.")
        return missed

    def __str__(self) -> str:
        snapshots, tree = self.paths[0].index, self._tree
        missed = self._failure() + self._cause()
        if len(self.paths) == 1:
            forecast = np.allclose(self.paths[0], self._study.problem.grid.sources.forecast)
            path = "The forecast itself" if forecast else "One path in the set"
            return f"{path} cannot be served at all: {missed}."
        children = np.bincount(tree.parent + 1)
        forks = np.unique(tree.slot[children[tree.parent + 1] > 1])
        when = during(snapshots[forks[0]], snapshots[forks[-1]])
        return (
            f"{len(self.paths)} paths in the set, which part ways {when}, cannot all be served "
            f"without foresight: {missed}."
        )

    def _failure(self) -> str:
        """The two weightiest places, each with its weightiest snapshot."""
        rows = self.limits[self.limits["place"] != ""]
        rows = rows.assign(total=rows.groupby(["limit", "place"])["weight"].transform("sum"))
        rows = rows.sort_values("total", ascending=False, kind="stable")
        rows = rows.drop_duplicates(["limit", "place"])
        n, parts, units = self._study.network, [], []
        for x in rows.head(2).itertuples():
            what, unit = "power", "MW"
            if x.limit in ("shortage", "surplus", "reserve"):
                what, unit = commodity_of(n, x.place), units_of(n, x.place)[1]
            lost = f" after the loss of {x.outage!r}" if getattr(x, "outage", "") else ""
            where = _FAILURES[x.limit].format(what=what, place=x.place)
            parts.append(f"{where}{lost} at {moment(x.snapshot)}")
            units.append(unit)
        parts += [f"in {counted(len(rows) - 2, 'other place')}"] * (len(rows) > 2)
        amount = (
            f"by at least {figure(self.shortfall)} {' or '.join(dict.fromkeys(units)) or 'MW'}"
            if np.isfinite(self.shortfall)
            else "whatever is shed"
        )
        return f"{', or '.join(parts) or 'a limit is missed'}, {amount}"

    @property
    def _suspects(self) -> list[str]:
        return [_BOTTLENECKS[kind][0] for kind in self._bottlenecks["kind"]]

    def _cause(self) -> str:
        """The weightiest bottlenecks, with any budget first."""
        rows = self._bottlenecks
        rows = rows[(rows["kind"] == "budget") | (rows["weight"] >= 0.05 * rows["weight"].max())]
        rows = rows.sort_values("kind", key=lambda kind: kind != "budget", kind="stable")
        parts = []
        for kind, names in rows.head(_NAMED).groupby("kind", sort=False)["name"]:
            _, noun, verb, rest = _BOTTLENECKS[str(kind)]
            parts.append(subject(noun, list(names), verb) + rest)
        return f". Behind that, {', and '.join(parts)}" if parts else ""

    def __repr__(self) -> str:
        return f"Witness({counted(len(self.paths), 'path')}, shortfall={self.shortfall:.4g})"


def find_witness(study: Study, quick: bool = False, on_the_grid: bool = False) -> Witness | None:
    """With `quick`, only paths along the bounds are tried, each with foresight.

    Those leave out the branches, unless the path of most demand is also tried `on_the_grid`.
    """
    search = study.trees(is_easy=quick)
    found = search.refute(quick)
    if on_the_grid and len(study.problem.grid.branches.names):
        found = found or next(map(search.refute_path, search.plain_paths()[1:2]), None)
    return _witness(study, search, found)


def find_hopeless_outages(study: Study) -> tuple[Witness | None, list[str]]:
    """The outages that each rule out a plan, and a witness for the worst of them."""
    search, names, witness = study.trees(), [], None
    for path in search.plain_paths():
        if len(slots := hopeless_outages(study.problem.grid, path.path)):
            names += list(slots.index)
            cut = replace(path, length=int(slots.iloc[0]) + 1)
            witness = witness or _witness(study, search, search.refute_path(cut))
    return witness, list(dict.fromkeys(names))


def hopeless_outages(grid: Grid, path: Floats) -> pd.Series:
    """The outages after which one branch is overloaded on a path, whatever the units do.

    Each has the slot of its worst overload, and the worst comes first. No solver is needed. Such a
    flow is overloaded by any one dispatch, which leaves few to test.
    """
    if not grid.outages or grid.branches.shift_is_free.any():
        return pd.Series(dtype=int)
    low, high = injection_range(grid, Signal.between(path, path))
    areas, rating = grid.topology.membership, widest_limits(grid).rating
    part = -(low @ areas) / np.maximum((high - low) @ areas, 1e-9)
    servable = ((part >= 0) & (part <= 1))[:, grid.topology.area[grid.branches.start]]
    injections = low + (high - low) * part.clip(0, 1)[:, grid.topology.area]
    shifts = grid.branches.phase_shift
    flows = OutageMargins.none(len(grid), grid).at_risk(
        grid, flows_of(grid, injections, shifts) * servable, rating
    )[0]
    shifted = flows.values(flows_of(grid, 0 * low, shifts))
    up, down = largest_flows(flows, low, high)
    excess = np.maximum(shifted - down, -shifted - up) - flows.rating(rating)
    excess[~servable[:, flows.branch]] = 0.0  # what fails there is the balance
    worst = pd.Series(excess.max(axis=0))
    order = worst[worst > 10 * PROOF].sort_values(ascending=False).index
    slots = pd.Series(excess.argmax(axis=0)[order], grid.branches.labels[flows.branches[order, -1]])
    return slots[~slots.index.duplicated()]


def _witness(study: Study, search: TreeSearch, found: _Refutation | None) -> Witness | None:
    if found is None:
        return None
    witness = Witness(study, search, found)
    return witness if all(search.set.contains(path) for path in witness.paths) else None
