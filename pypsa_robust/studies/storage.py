"""The least storage that certifies a day."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pypsa

from pypsa_robust import progress
from pypsa_robust.errors import NotCertifiedError, subject
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import LEVELS, Table, copy_network
from pypsa_robust.grid.cost_curves import has_curve
from pypsa_robust.grid.names import resolve
from pypsa_robust.grid.write import assign
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.rac.candidates.pairs import CandidatePairs, refined_candidates
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.scenario_tree.model import OpenStore
from pypsa_robust.scenario_tree.search import TreeSearch
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.uncertainty import UncertaintySet

_SETTLED = 0.003  # the relative gain of a round of refinement under which it ends
_ROUNDS = 6
_UNLIMITED = 1e9  # MWh, for the store while its size is open


class StorageSize:
    """The answer of `minimum_storage`.

    Attributes
    ----------
    energy
        The least capacity that was certified, in MWh.
    initial
        The level to start from, in MWh.
    plan
        The rechecked plan for a store of that capacity and level.
    """

    def __init__(self, energy: float, initial: float, plan: Plan, sizing: Sizing) -> None:
        self.energy, self.initial, self.plan, self._sizing = energy, initial, plan, sizing

    @cached_property
    def floor(self) -> float:
        """MWh under which no causal policy exists, from a scenario tree. Found on first use."""
        with progress.showing("floor"):
            return self._sizing.search().floor(self._sizing.open_store)

    @cached_property
    def two_stage(self) -> float:
        """MWh that seem enough if each path is known in advance. Found on first use.

        It covers the paths that turn once between the bounds, without the branches.
        """
        with progress.showing("two_stage"):
            return self._sizing.search().two_stage(self._sizing.open_store)

    def __repr__(self) -> str:
        floor = f", floor={self.floor:.6g}" if "floor" in vars(self) else ""
        return f"StorageSize(energy={self.energy:.6g}, initial={self.initial:.6g}{floor})"


@progress.showing("minimum_storage")
def minimum_storage(
    n: pypsa.Network,
    uncertainty: UncertaintySet,
    store: str,
    policy: str = "vgsp",
    *,
    solver_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> StorageSize:
    """Find the least energy capacity of one store with which a policy serves every path.

    The store's power limits and losses stay as they are, its first level is free, and it
    need not end where it began. The network is not changed.

    Parameters
    ----------
    store
        The name of a StorageUnit or Store.
    policy
        ``"vgsp"`` or ``"affine"``.
    solver_options
        HiGHS options. A ``time_limit`` covers the whole call.
    **options
        Those of `RobustConstraints`, such as `curtailment`.

    Raises
    ------
    NotCertifiedError
        If no capacity is enough.
    """
    sizing = Sizing(n, uncertainty, store, Options(policy=policy, **options), solver_options)
    problem = sizing.study.problem
    candidates, best = problem.usual_candidates(), None
    for round_ in range(_ROUNDS):
        progress.stage(f"round {round_ + 1}" + (f", {best.energy:,.0f} MWh so far" if best else ""))
        found = sizing.solve(candidates)
        gained = found is not None and (best is None or found.energy < (1 - _SETTLED) * best.energy)
        if found is not None and (best is None or found.energy < best.energy):
            best = found
        learnt = best is not None and sizing.study.learn(best.formulation)
        settled = (round_ and not gained) or (best and best.energy < 1e-9)
        if settled or not (problem.refines or learnt):
            break
        if problem.refines:
            last = best.formulation.policy() if best else None
            candidates = refined_candidates(problem.grid, problem.zones, last, free_start=True)
    if best is None and sizing.study.clock.has_cut:
        raise NotCertifiedError("The time limit was reached before any size certified. Raise it.")
    if best is None:
        raise NotCertifiedError(
            f"No size of {store!r} certifies the day ({sizing.status}). Something other than its "
            "energy is short; pypsa_robust.assess says what."
        )
    return StorageSize(best.energy, best.initial, sizing.plan(best), sizing)


@dataclass(frozen=True, eq=False)
class _Sized:
    energy: float
    initial: float
    formulation: Formulation


class Sizing:
    """A study in which one store's capacity and first level are variables."""

    def __init__(
        self,
        n: pypsa.Network,
        uncertainty: UncertaintySet,
        store: str,
        options: Options,
        solver_options: Mapping[str, Any] | None,
    ) -> None:
        network = unsolved_copy(n)
        among = {c: Table(network, c, network.snapshots).names for c in ("StorageUnit", "Store")}
        self.component, self.name = resolve(store, among, "store")
        self._resize(network, _UNLIMITED, 0.0)
        self.study = Study(network, uncertainty, options, solver_options)
        grid = self.study.problem.grid
        if len(others := grid.capacities.names[grid.capacities.extendable]):
            raise ValueError(
                f"minimum_storage sizes one store, but {subject('the asset', others, 'is')} "
                "extendable too. Fix the other sizes, or let n.optimize size all with "
                "RobustConstraints."
            )
        is_unit = self.component == "StorageUnit"
        self.picked = (grid.stores.names == self.name) & (grid.stores.is_unit == is_unit)
        self.status = "not solved"

    def _resize(self, network: pypsa.Network, energy: float, initial: float) -> None:
        if self.component == "Store":
            store = Table(network, "Store", network.snapshots, [self.name])
            feature = "minimum_storage of a Store with a piecewise marginal_cost"
            refuse(store, has_curve(store), feature, "Its power would vary too. Use a StorageUnit.")
            size = {"e_nom": energy, "e_nom_extendable": False, "e_nom_set": np.nan}
        elif 0 < (power := network.c["StorageUnit"].static.at[self.name, "p_nom"]) < np.inf:
            size = {"max_hours": energy / power}
        else:
            raise ValueError(
                f"StorageUnit {self.name!r} has p_nom {power}. Give its MW, or use a Store."
            )
        _, first, cyclic = LEVELS[self.component]
        assign(network, self.component, [self.name], **size, **{first: initial, cyclic: False})

    @property
    def open_store(self) -> OpenStore:
        stores = self.study.problem.grid.stores
        upper = np.where(stores.is_unit, 1.0, stores.upper)
        return OpenStore(self.picked, stores.lower * self.picked, np.where(self.picked, upper, 0.0))

    def search(self) -> TreeSearch:
        self.study.restart_clock()
        return self.study.trees()

    def solve(self, candidates: CandidatePairs) -> _Sized | None:
        program, dispatch = self.study.loaded(free_start=self.picked)
        dispatch.release("storage energy")
        schedule = dispatch.schedule
        energy, store, others = program.variables("energy", {}), self.open_store, ~self.picked
        limits = replace(
            dispatch.limits,
            level_lower=energy * store.lower + np.where(others, dispatch.limits.level_lower, 0.0),
            level_upper=energy * store.upper + np.where(others, dispatch.limits.level_upper, 0.0),
        )
        dispatch = replace(dispatch, limits=limits)
        for level, slots, mask in (
            (dispatch.storage.level, slice(None), True),
            (schedule.initial[None], slice(1), self.picked),
        ):
            for slack in (level - limits.level_lower[slots], limits.level_upper[slots] - level):
                program.rows(slack, 0.0, np.inf, mask & np.isfinite(slack.const))
        formulation = self.study.formulate(program, dispatch, candidates)
        program.minimise(energy)
        self.status = RobustSolver.of(formulation).solve()
        if self.status not in SOLVED:
            return None
        solution = program.solution()
        return _Sized(
            float(energy.value(solution)) + 0.0,
            float(schedule.initial.value(solution) @ self.picked) + 0.0,
            formulation,
        )

    def plan(self, sized: _Sized) -> Plan:
        network, problem = copy_network(self.study.network), self.study.problem
        self._resize(network, sized.energy, sized.initial)
        schedule, policy = sized.formulation.schedule(), sized.formulation.policy()
        if self.component == "Store":
            schedule.capacity[problem.grid.stores.energy_capacity[self.picked]] = sized.energy
        return Plan._checked(network, problem.uncertainty, problem.options, schedule, policy)
