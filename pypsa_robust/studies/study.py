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
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.switches import define_switches
from pypsa_robust.rac.forecast_dispatch import (
    ForecastDispatch,
    forecast_dispatch_of,
    free_curtailable,
    slopes_at,
)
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
        self._solver_options = dict(solver_options or {})
        self._time_limit = float(self._solver_options.pop("time_limit", np.inf))
        self._other = None
        if solver_name not in (None, "highs"):
            self._other = OtherSolver(str(solver_name), self._solver_options)
            self._solver_options = {
                k: v for k, v in self._solver_options.items() if k == "mip_rel_gap"
            }
        self.restart_clock()
        self.network, self._extra = network, extra_functionality
        problem = RobustProblem.read(network, uncertainty, options)
        units = problem.grid.units
        self._identical: Ints = np.arange(len(units.names))
        if extra_functionality is None:  # the user's constraints may tell any two apart
            table = Table(network, "Generator", network.snapshots, units.names[~units.is_link])
            self._identical[: len(table)] = first_identical(table, units.takes_part[: len(table)])
        self.has_branches = extra_functionality is not None or needs_branches(problem.grid)
        self.problem = replace(problem, identical=len(units.names) - len(set(self._identical)))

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
    def cost_bound(self) -> float:
        """What no plan can undercut, as far as is known without a further solve."""
        return self.hints.cost if "hints" in vars(self) else -np.inf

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
                self._solver_options,
                self._extra,
            )
        other.has_branches |= self.has_branches
        other._other = self._other
        other._time_limit, other._deadline = self._time_limit, self._deadline
        return other

    @cached_property
    def modelled(self) -> pypsa.Network:
        """A further copy, with PyPSA's model built and the user's constraints in it."""
        network = copy_network(self.network)
        generators = Table(network, "Generator", network.snapshots)
        if not generators.series("marginal_cost").any():  # PyPSA builds no model without a cost
            assign(network, "Generator", generators.names, marginal_cost=1e-6)
        with quiet():
            if not self.has_branches:
                merge_areas(network, self.problem.grid)
            network.optimize.create_model(consistency_check=False, include_objective_constant=False)
            simplify_curves(network)
            if self._extra is not None:
                self._extra(network, network.snapshots)
        free_curtailable(network, self.problem.grid)
        return network

    @cached_property
    def hints(self) -> ForecastHints:
        blind = ForecastHints(self.problem.grid.stores.level_per_store)
        with self.within(0.4, _HINT_TIME):
            solver = RobustSolver(*self._loaded(blind.slopes))
            if self._is_congested(solver):
                self.has_branches = True
                del self.modelled
                solver = RobustSolver(*self._loaded(blind.slopes))
            solved = solver.solve_linear() == "optimal"
        return ForecastHints.of(solver, self.problem.zones, self.has_branches) if solved else blind

    def _is_congested(self, solver: RobustSolver) -> bool:
        """Past some dozens of full branches, PyPSA's sparse flow equations beat shift factors."""
        if self.has_branches or not self.problem.grid.is_large or len(solver.program.integers):
            return False
        solved = solver.program.solve() == "optimal"
        return solved and (solver.loading() > 1).any(axis=(0, 1)).sum() > _CONGESTED

    def learn(self, solved: Formulation) -> bool:
        """Test the stores' ceilings from now on at the losses of a solution, if those are new."""
        old = self.hints
        self.hints = replace(old, slopes=slopes_at(self.problem.grid, solved.schedule().power))
        return not np.array_equal(old.slopes, self.hints.slopes)

    def loaded(self) -> tuple[HighsProgram, ForecastDispatch]:
        grid = self.problem.grid
        helps = grid.stores.lossy.any() or grid.is_large or "hints" in vars(self)
        return self._loaded(self.hints.slopes if helps else grid.stores.level_per_store)

    def _loaded(self, slopes: Floats) -> tuple[HighsProgram, ForecastDispatch]:
        grid, modelled, program = self.problem.grid, self.modelled, self.program(self._other)
        program.load(modelled.model)
        get = model_lookup(modelled, len(grid), program.columns)
        return program, forecast_dispatch_of(
            grid, get, slopes, None if self.has_branches else program
        )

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
        if self._extra is None and len(program.integers):
            get = model_lookup(self.modelled, len(dispatch.grid), program.columns)
            dispatch = define_switches(program, dispatch, get)
        formulation = (problem or self.problem).define(program, dispatch, candidates, scale)
        if (
            self._extra is None and not dispatch.holds_limits
        ):  # the user may have changed those rows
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
        if min(x.min() for x in (-bounds.lower, bounds.upper, bounds.rise, bounds.fall)) >= 0:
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

    def plain_cost(self, sizes: Floats | float = 0.0) -> float:
        """The cost of PyPSA's own solve, less that of building `sizes`; infinite if infeasible."""
        progress.stage("solving for the forecast alone")
        program, dispatch = self.loaded()
        capital = product(program.costs_of(Expr.of(dispatch.schedule.capacity)), sizes).sum()
        status = RobustSolver(program, dispatch).solve()
        return (
            float(program.objective - capital)
            if status in SOLVED
            else np.inf
            if status == "infeasible"
            else np.nan
        )
