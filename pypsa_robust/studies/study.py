"""A private copy of a network, and the models of it that a search solves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pypsa

from pypsa_robust import progress
from pypsa_robust.arrays import Bools, Floats, Ints, product
from pypsa_robust.errors import ScheduleOnlyWarning
from pypsa_robust.grid.checks import check_model_kind
from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.identical_generators import first_identical
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.write import drop_results
from pypsa_robust.lp.clock import Clock
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.other_solvers import OtherSolver
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options, options_in
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.adequacy import define_adequacy
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.switches import with_switches
from pypsa_robust.rac.day_model import define_day, needs_pypsa
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch, slopes_at
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.pypsa_model import Hook, PypsaModel
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.scenario_tree.search import TreeSearch
from pypsa_robust.studies.hints import ForecastHints
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty import UncertaintySet


def unsolved_copy(n: pypsa.Network) -> pypsa.Network:
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    check_model_kind(n)
    network = copy_network(n)
    drop_results(network)
    return network


class Study:
    """Owns `network`. A ``time_limit`` among the solver options covers all its solves.

    `model` is one that the user has built and added to, and is only read. `endings` says what the
    stores should be left with, if time goes on after the day.
    """

    def __init__(
        self,
        network: pypsa.Network,
        uncertainty: UncertaintySet,
        options: Options,
        solver_options: Mapping[str, Any] | None = None,
        extra_functionality: Hook | None = None,
        solver_name: str | None = None,
        *,
        model: PypsaModel | None = None,
        endings: Callable[[Grid], Endings] | None = None,
    ) -> None:
        self._solving = solver_options, extra_functionality, solver_name
        self._solver_options = dict(solver_options or {})
        self._time_limit = float(self._solver_options.pop("time_limit", np.inf))
        self.clock, self._other = Clock(self._time_limit), None
        if solver_name not in (None, "highs"):
            self._other = OtherSolver(str(solver_name), self._solver_options)
            self._solver_options = {
                k: v for k, v in self._solver_options.items() if k == "mip_rel_gap"
            }
        self.network, problem = network, RobustProblem.read(network, uncertainty, options)
        grid, units = problem.grid, problem.grid.units
        if model is None and (extra_functionality or needs_pypsa(network, grid)):
            model = PypsaModel(network, grid, extra_functionality)
        self._pypsa, self.endings = model, endings(grid) if endings else None
        self._minimises_cost = model is None or model.minimises_cost
        self._identical: Ints = np.arange(len(units.names))
        if model is None:  # the user's constraints may tell any two apart
            table = Table(network, "Generator", network.snapshots, units.names[~units.is_link])
            role = (units.takes_part + 2 * units.trips)[: len(table)]
            self._identical[: len(table)] = first_identical(table, role)
        self.problem = replace(problem, identical=len(units.names) - len(set(self._identical)))

    def restart_clock(self, default: float = np.inf) -> None:
        """Allow the user's time limit afresh, or a documented `default` if there is none."""
        self.clock = Clock(self._time_limit if np.isfinite(self._time_limit) else default)

    @property
    def gap(self) -> float:
        """How far over the least possible cost a plan may be, for the search to stop at it."""
        return max(float(self._solver_options.get("mip_rel_gap", 0)), TUNING.least_gap)

    @property
    def cost_bound(self) -> float:
        """What no plan can undercut."""
        comparable = self._minimises_cost and not self.problem.grid.capacities.extendable.any()
        return self.hints.cost if comparable and self.hints.status == "optimal" else -np.inf

    def program(self, bounded: bool = False, **how: Any) -> HighsProgram:
        """A `bounded` search for whole numbers may end before it reaches its gap."""
        nodes = {"mip_max_nodes": TUNING.most_nodes} if bounded else {}
        return HighsProgram(nodes | self._solver_options, clock=self.clock, **how)

    def trees(self, is_easy: bool = False) -> TreeSearch:
        return TreeSearch(self.problem, partial(self.program, bounded=True, is_easy=is_easy))

    def variant(
        self,
        network: pypsa.Network | None = None,
        uncertainty: UncertaintySet | None = None,
        **options: Any,
    ) -> Study:
        """The same study, on the same clock, of another network, set or options."""
        with quiet(ScheduleOnlyWarning):
            other = Study(
                self.network if network is None else network,
                uncertainty or self.problem.uncertainty,
                replace(self.problem.options, **options),
                *self._solving,
            )
        other.clock = self.clock
        return other

    @cached_property
    def hints(self) -> ForecastHints:
        """The LP for the forecast. Past some dozens of full branches, every flow is modelled."""
        slopes, grid = self.problem.grid.stores.level_per_store, self.problem.grid
        every_flow = self._pypsa is not None
        solver = RobustSolver(*self._loaded(grid, slopes, every_flow))
        if self.problem.is_large and not (every_flow or len(solver.program.integers)):
            if solver.program.solve() == "optimal":
                every_flow = len(np.unique(solver.flows.nearly_full(1, 1)[2])) > TUNING.congested
            if every_flow:
                solver = RobustSolver(*self._loaded(grid, slopes, every_flow))
        return ForecastHints.of(solver, self.problem, every_flow)

    def learn(self, solved: Formulation) -> bool:
        """Test the stores' ceilings from now on at the losses of a solution, if those are new."""
        old = self.hints
        self.hints = replace(old, slopes=slopes_at(self.problem.grid, solved.schedule().power))
        return not np.array_equal(old.slopes, self.hints.slopes)

    def loaded(self, **how: Any) -> tuple[HighsProgram, ForecastDispatch]:
        """A new model of the day, still without the robust constraints."""
        hints, endings = self.hints, self.endings
        program, dispatch = self._loaded(self.problem.grid, hints.slopes, hints.every_flow, **how)
        if endings and hints.last_level is not None and self.problem.zones.signal.gap.any():
            endings.keep_firm(program, Expr.of(dispatch.storage.level)[-1], hints.last_level)
        return program, dispatch

    def _loaded(
        self,
        grid: Grid,
        slopes: Floats,
        every_flow: bool,
        free_start: Bools | bool = False,
        **how: Any,
    ) -> tuple[HighsProgram, ForecastDispatch]:
        is_easy = not (every_flow or grid.units.committable.any())
        program = self.program(other=self._other, is_easy=is_easy, **how)
        if self._pypsa is None:
            dispatch = define_day(program, self.network, grid, slopes, every_flow, free_start)
        else:
            dispatch = self._pypsa.load(program, slopes)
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
        """Add the robust constraints, and the shortcuts that change no optimum."""
        program.is_easy &= not candidates.pairs
        dispatch = with_switches(program, replace(dispatch, holds_limits=bool(candidates.takers)))
        formulation = (problem or self.problem).define(program, dispatch, candidates, scale)
        if len(program.integers) and not isinstance(scale, Expr):
            define_adequacy(formulation)
        if self._pypsa is None and not dispatch.holds_limits:
            _release_implied(formulation)
        lead = self._identical
        if (tied := lead != np.arange(len(lead))).any() and candidates.takers is None:
            output, shares = dispatch.schedule.output, formulation.shares.unit
            program.rows(output - output[:, lead], 0.0, 0.0, tied)
            program.rows(
                shares - shares[:, lead], 0.0, 0.0, tied[:, None] & shares.coeffs.any(axis=-1)
            )
        return formulation

    def plan(self, formulation: Formulation) -> Plan:
        problem = self.problem
        schedule, policy = formulation.schedule(), formulation.policy()
        prices = shadow_prices(formulation.program, problem.grid)
        progress.stage("checking")
        return Plan._checked(
            self.network,
            problem.uncertainty,
            problem.options,
            schedule,
            policy,
            prices,
            grid=problem.grid,
        )

    def cost_of(self, plan: Plan) -> float:
        """What the search minimises."""
        sizes = plan._schedule.capacity
        cost = plan.cost + product(self.hints.capital_costs, sizes).sum()
        return cost + (self.endings.cost(plan.levels.to_numpy()[-1]) if self.endings else 0.0)

    def plain_cost(self, sizes: Floats | float = 0.0) -> float:
        """The cost of the user's own `n.optimize`, less that of building `sizes`.

        No option bears on it. It is infinite if there is no solution, and NaN if the objective is
        not the cost.
        """
        progress.stage("solving for the forecast alone")
        plain = self.variant(**options_in(Options(load_shedding=True)))
        grid, sources = plain.problem.grid, plain.problem.grid.sources
        farms = Table(self.network, "Generator", grid.snapshots, sources.names[sources.sign > 0])
        least = sources.forecast.copy()
        least[:, sources.sign > 0] = product(farms.series("p_min_pu"), farms.number("p_nom"))
        grid = replace(grid, sources=replace(sources, curtailable=sources.sign > 0, floor=least))
        program, dispatch = plain._loaded(grid, self.hints.slopes, self.hints.every_flow)
        status = RobustSolver(program, dispatch).solve()
        if status in SOLVED and plain._minimises_cost:
            return float(program.objective - product(self.hints.capital_costs, sizes).sum())
        return np.inf if status == "infeasible" else np.nan


def _release_implied(model: Formulation) -> None:
    """Where no margin is negative, the plain limits only repeat the robust ones."""
    bounds = model.coefficients.class_bounds
    if min(x.min() for x in (-bounds.lower, bounds.upper, bounds.rise, bounds.fall)) >= 0:
        model.dispatch.release("ramp", "status")
