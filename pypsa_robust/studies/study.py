"""A private copy of a network, with PyPSA's model built once for many robust solves."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pypsa

from pypsa_robust import progress
from pypsa_robust.arrays import Floats, Ints, product
from pypsa_robust.errors import ScheduleOnlyWarning
from pypsa_robust.grid.checks import check_model_kind
from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.copper_plate import merge_areas, needs_branches
from pypsa_robust.grid.cost_curves import simplify_curves
from pypsa_robust.grid.identical_generators import first_identical
from pypsa_robust.grid.pypsa_rows import limit_rows
from pypsa_robust.grid.schedule import model_lookup
from pypsa_robust.grid.write import assign, drop_results
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.other_solvers import OtherSolver
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options, options_in
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.commitment import WIDE_GAP
from pypsa_robust.rac.constraints.adequacy import define_adequacy
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.switches import define_switches
from pypsa_robust.rac.forecast_dispatch import (
    ForecastDispatch,
    forecast_dispatch_of,
    free_curtailable,
    slopes_at,
)
from pypsa_robust.rac.own_model import is_plain, own_dispatch
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.studies.hints import ForecastHints
from pypsa_robust.uncertainty import UncertaintySet

_LEAST_GAP = 1e-3
_HINT_TIME = 120.0  # seconds
_CONGESTED = 60  # branches that the cheapest dispatch of all would overload
Hook = Callable[[pypsa.Network, Any], None]


def unsolved_copy(n: pypsa.Network) -> pypsa.Network:
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    check_model_kind(n)
    network = copy_network(n)
    drop_results(network)
    return network


class Study:
    """Owns `network`. A ``time_limit`` among the solver options covers all its solves."""

    def __init__(
        self,
        network: pypsa.Network,
        uncertainty: UncertaintySet,
        options: Options,
        solver_options: Mapping[str, Any] | None = None,
        extra_functionality: Hook | None = None,
        solver_name: str | None = None,
    ) -> None:
        self._solver = solver_options, solver_name
        self._solver_options = dict(solver_options or {})
        self._time_limit = float(self._solver_options.pop("time_limit", np.inf))
        self._other = None
        if solver_name not in (None, "highs"):
            self._other = OtherSolver(str(solver_name), self._solver_options)
            self._solver_options = {
                k: v for k, v in self._solver_options.items() if k == "mip_rel_gap"
            }
        self._models: dict[bool, pypsa.Network] = {}
        self._minimises_cost = True  # and no objective of the user's own
        #: What no plan can undercut, as far as is known without a further solve.
        self.cost_bound = -np.inf
        #: What the stores should be left with, if time goes on after the day.
        self.endings: Endings | None = None
        self._spares_pypsa, self._implied_rows = False, np.zeros(0, np.intp)
        self.restart_clock()
        self.network, self._extra = network, extra_functionality
        self._is_pypsas = extra_functionality is None  # or else the user may have changed any row
        problem = RobustProblem.read(network, uncertainty, options)
        units = problem.grid.units
        self._identical: Ints = np.arange(len(units.names))
        if extra_functionality is None:  # the user's constraints may tell any two apart
            table = Table(network, "Generator", network.snapshots, units.names[~units.is_link])
            role = (units.takes_part + 2 * units.trips)[: len(table)]
            self._identical[: len(table)] = first_identical(table, role)
        self.problem = replace(problem, identical=len(units.names) - len(set(self._identical)))

    def use_model_of(self, n: pypsa.Network) -> None:
        """Search in a model that the user has built and added to. It is only read."""
        self._models, self._identical = {True: n}, np.arange(len(self._identical))
        self._is_pypsas = self._minimises_cost = False
        self.has_branches = True

    def as_window(self, endings: Endings) -> Study:
        """Make this one of many windows: time goes on after it, and its model is built quickly."""
        self.endings = endings
        self._spares_pypsa = self._is_pypsas and is_plain(self.problem.grid)
        return self

    def _has_own_model(self, branches: bool) -> bool:
        return self._spares_pypsa and not branches

    def restart_clock(self, most: float = np.inf) -> None:
        """Allow the user's time limit afresh, or `most` seconds if there is none."""
        limit = self._time_limit if np.isfinite(self._time_limit) else most
        self._deadline = time.monotonic() + limit

    def hurry(self, most: float) -> None:
        """Allow `most` seconds from now, unless the user has set a time limit."""
        if np.isinf(self._time_limit):
            self.restart_clock(most)

    @contextmanager
    def within(self, part: float, most: float = np.inf) -> Iterator[None]:
        """Allow only a part of the time that is left."""
        deadline, now = self._deadline, time.monotonic()
        self._deadline = now + min(part * (deadline - now), most)
        try:
            yield
        finally:
            self._deadline = deadline

    @property
    def time_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def gap(self) -> float:
        """How far over the least possible cost a plan may be, for the search to stop at it."""
        return max(float(self._solver_options.get("mip_rel_gap", 0)), _LEAST_GAP)

    @property
    def is_rough(self) -> bool:
        """Whether the gap is so wide that fewer choices come close enough."""
        return self.gap >= WIDE_GAP

    def is_within_gap(self, cost: float) -> bool:
        """Whether a plan is that near to the plain solve, which is made if need be."""
        return np.isfinite(self.hints.cost) and cost - self.cost_bound <= self.gap * abs(cost)

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self._deadline

    def program(self, other: OtherSolver | None = None) -> HighsProgram:
        return HighsProgram(self._solver_options | {"time_limit": self.time_left}, other)

    def variant(
        self,
        network: pypsa.Network | None = None,
        uncertainty: UncertaintySet | None = None,
        **options: Any,
    ) -> Study:
        """The same study, on the same clock, of another network, set or options."""
        with quiet(ScheduleOnlyWarning):
            problem = self.problem
            other = Study(
                self.network if network is None else network,
                uncertainty or problem.uncertainty,
                replace(problem.options, **options),
                self._solver[0],
                self._extra,
                self._solver[1],
            )
        other._deadline = self._deadline
        return other

    @cached_property
    def has_branches(self) -> bool:
        """Whether the model keeps PyPSA's flow variables, rather than shift factors on demand.

        Past some dozens of full branches, PyPSA's sparse flow equations are the quicker.
        """
        grid = self.problem.grid
        if not self._is_pypsas or needs_branches(grid):
            return True
        if not grid.is_large or grid.units.committable.any():
            return False
        with self.within(0.4, _HINT_TIME):
            solver = RobustSolver(*self._loaded(grid.stores.level_per_store, branches=False))
            solved = solver.program.solve(relaxed=True) == "optimal"
        return solved and len(np.unique(solver.flows.nearly_full(1, 1)[2])) > _CONGESTED

    @property
    def modelled(self) -> pypsa.Network:
        """A further copy, with PyPSA's model built and the user's constraints in it."""
        return self._modelled(self.has_branches)

    def _modelled(self, branches: bool) -> pypsa.Network:
        if branches in self._models:
            return self._models[branches]
        network = copy_network(self.network)
        generators = Table(network, "Generator", network.snapshots)
        if not generators.series("marginal_cost").any():  # PyPSA builds no model without a cost
            assign(network, "Generator", generators.names, marginal_cost=1e-6)
        with quiet():
            if not branches:
                merge_areas(network, self.problem.grid)
            network.optimize.create_model(consistency_check=False, include_objective_constant=False)
            simplify_curves(network)
            if self._extra is not None:
                objective = network.model.objective.expression.data.copy(deep=True)
                self._extra(network, network.snapshots)
                self._minimises_cost = objective.equals(network.model.objective.expression.data)
        free_curtailable(network, self.problem.grid)
        self._models = {branches: network}
        return network

    @property
    def wants_hints(self) -> bool:
        """Whether a solve for the forecast alone pays for itself."""
        return bool(self.problem.grid.stores.lossy.any() or self.problem.grid.is_large)

    @cached_property
    def hints(self) -> ForecastHints:
        hints, branches = ForecastHints(self.problem.grid.stores.level_per_store), self.has_branches
        with self.within(0.4, _HINT_TIME):
            solver = RobustSolver(*self._loaded(hints.slopes, branches))
            if solver.solve_linear() == "optimal":
                hints = ForecastHints.of(solver, self.problem.zones, branches, self.is_rough)
        if self._minimises_cost and not self.problem.grid.capacities.extendable.any():
            self.cost_bound = hints.cost
        return hints

    def learn(self, solved: Formulation) -> bool:
        """Test the stores' ceilings from now on at the losses of a solution, if those are new."""
        old = self.hints
        self.hints = replace(old, slopes=slopes_at(self.problem.grid, solved.schedule().power))
        return not np.array_equal(old.slopes, self.hints.slopes)

    def loaded(self) -> tuple[HighsProgram, ForecastDispatch]:
        lossless = self.problem.grid.stores.level_per_store
        return self._loaded(self.hints.slopes if self.wants_hints else lossless, self.has_branches)

    def _loaded(self, slopes: Floats, branches: bool) -> tuple[HighsProgram, ForecastDispatch]:
        grid = self.problem.grid
        if self._has_own_model(branches):
            program = self.program(self._other)
            dispatch, self._implied_rows = own_dispatch(program, grid, slopes)
        else:
            modelled, program = self._modelled(branches), self.program(self._other)
            program.load(modelled.model)
            get = model_lookup(modelled, len(grid), program.columns)
            dispatch = forecast_dispatch_of(grid, get, slopes, None if branches else program)
        if self.endings is not None:
            program.add_cost(self.endings.define_cost(program, Expr.of(dispatch.storage.level)[-1]))
        return program, dispatch

    def formulate(
        self,
        program: HighsProgram,
        dispatch: ForecastDispatch,
        candidates: CandidatePairs,
        scale: Any = 1.0,
        problem: RobustProblem | None = None,
    ) -> Formulation:
        """Add the robust constraints, and tie together the generators that nothing tells apart.

        By symmetry that costs nothing, and the solver is spared the choice between them.
        """
        dispatch = replace(dispatch, holds_limits=candidates.takers is not None)
        if self._is_pypsas and len(program.integers):
            slots, is_own = len(dispatch.grid), dispatch.switches is not None
            get = None if is_own else model_lookup(self.modelled, slots, program.columns)
            dispatch = define_switches(program, dispatch, get)
        formulation = (problem or self.problem).define(program, dispatch, candidates, scale)
        if len(program.integers) and not isinstance(scale, Expr):
            define_adequacy(formulation)
        if self._is_pypsas and not dispatch.holds_limits:
            self._release_implied(program, formulation.coefficients)
        lead = self._identical
        if (tied := lead != np.arange(len(lead))).any() and candidates.takers is None:
            output, shares = dispatch.schedule.output, formulation.shares.unit
            program.rows(output - output[:, lead], 0.0, 0.0, tied)
            program.rows(
                shares - shares[:, lead], 0.0, 0.0, tied[:, None] & shares.coeffs.any(axis=-1)
            )
        return formulation

    def _release_implied(self, program: HighsProgram, coefficients: ShareCoefficients) -> None:
        """Where no margin is negative, PyPSA's limits only repeat the robust ones."""
        bounds = coefficients.class_bounds
        if min(x.min() for x in (-bounds.lower, bounds.upper, bounds.rise, bounds.fall)) < 0:
            return
        if self._has_own_model(self.has_branches):
            program.bound_rows(self._implied_rows, -np.inf, np.inf)
        else:
            for row in limit_rows(self.problem.grid, "ramp", "status headroom", "status footroom"):
                program.release(*row)

    def plan(self, formulation: Formulation) -> Plan:
        problem = self.problem
        schedule, policy = formulation.schedule(), formulation.policy()
        prices = shadow_prices(formulation.program, problem.grid, self.has_branches)
        progress.stage("rechecking")
        return Plan._checked(
            self.network, problem.uncertainty, problem.options, schedule, policy, prices
        )

    def cost_of(self, plan: Plan) -> float:
        """What the search minimises."""
        if self.endings is None:
            return plan.cost
        return plan.cost + self.endings.cost(plan.levels.to_numpy()[-1])

    def plain_cost(self, sizes: Floats | float = 0.0) -> float:
        """The cost of the user's own `n.optimize`, less that of building `sizes`.

        No option bears on it. It is infinite if there is no solution, and NaN if the objective is
        not the cost.
        """
        progress.stage("solving for the forecast alone")
        plain = self.variant(**options_in(Options(load_shedding=True)))
        program, dispatch = plain._loaded(
            plain.problem.grid.stores.level_per_store, plain.has_branches
        )
        capital = product(program.costs_of(Expr.of(dispatch.schedule.capacity)), sizes).sum()
        status = RobustSolver(program, dispatch).solve()
        if status in SOLVED and plain._minimises_cost:
            return float(program.objective - capital)
        return np.inf if status == "infeasible" else np.nan
