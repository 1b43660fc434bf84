"""`RobustConstraints`, the `extra_functionality` for PyPSA."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.checks import check_built_model
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.earlier_results import WindowStart
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.outages import named_pairs, outages_in_model
from pypsa_robust.grid.read import read_grid
from pypsa_robust.grid.rolling_horizon import after_results, is_rolling
from pypsa_robust.grid.schedule import look_up_schedule, model_lookup, table_lookup
from pypsa_robust.grid.screening import watched_branches, watched_outages
from pypsa_robust.lp.after_solve import after_solve
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_linopy import LinopyProgram
from pypsa_robust.options import Options, options_in
from pypsa_robust.plan.plan import Plan
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.branches import define_flow_limits, define_flow_margins
from pypsa_robust.rac.constraints.schedule import define_first_levels
from pypsa_robust.rac.constraints.shares import Shares, read_policy
from pypsa_robust.rac.forecast_dispatch import (
    forecast_dispatch_of,
    free_curtailable,
    guessed_slopes,
)
from pypsa_robust.rac.obstacles import obstacles
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.studies.small_model import allow_for_later_rows, define_small_model, found_first
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty import UncertaintySet


class _Built(NamedTuple):
    """What it takes to read a model's solution. It must not refer to the model."""

    start: WindowStart
    problem: RobustProblem
    coefficients: ShareCoefficients
    shares: Shares
    reserve: Expr
    flows: MonitoredFlows


class _Window(NamedTuple):
    """A model, and the table of results that a successful solve of it would replace."""

    model: linopy.Model
    first: Any
    results: ref[pd.DataFrame]


@dataclass(eq=False)
class _FirstArgument:
    uncertainty: UncertaintySet


@dataclass(eq=False, repr=False)
class RobustConstraints(Options, _FirstArgument):
    """Make `n.optimize` choose a schedule from which every path of a set can be served.

    Pass it as ``extra_functionality``, or call it as ``robust(n, snapshots)`` from your own
    hook or after ``n.optimize.create_model()``. Then take the result with `plan`.

    Parameters
    ----------
    uncertainty
        The paths to be served.
    curtailment
        Whether uncertain generators may produce less than is available: all, none, or
        those named.
    policy
        ``"vgsp"`` for virtual generator-storage pairs, or ``"affine"`` for the affine policy
        of Lorca and Sun, with shares that are free in every snapshot.
    zones
        A dict of source lists, or the most zones to form. By default each source or total
        is a zone while there are at most four; with committable units there is one zone.
    units
        The generators and stores that respond to errors; by default all. The others keep
        to their schedule.
    load_shedding
        Let generators that stand for load shedding run. By default they are held at zero,
        unless `units` names them.
    final_level
        MWh by store, under which no path may leave it at the end.
    commitment
        Statuses of 0 or 1 by snapshot, to be checked rather than chosen.
    commitment_block
        The number of snapshots for which the solver's statuses stay the same.
    share_block
        The number of snapshots for which shares stay the same, starts and stops apart.
        The default depends on the size of the model.
    speeds
        The followers' speeds in MW per snapshot, in place of those picked from the fleet.
    hold_budgets
        Keep ``e_sum_min``, ``e_sum_max`` and the global limits on energy and emissions on
        every path. By default they bind the schedule, and real time keeps them where it can.
    links
        Whether Links respond to errors: all that can, none, or those named. The others keep
        to their schedule.
    branch_outages
        The lines and transformers whose loss, one at a time, may overload no other on any path:
        all, none, or names as PyPSA takes them. Those whose loss splits an area are left out. In
        ``optimize_security_constrained``, its own outages are covered too.
    emergency_rating
        The factor on a branch's rating after an outage: a number, or a Series by branch.
    circuit_outages
        Whether such a branch with a ``num_parallel`` of 2 or more may also lose a single circuit.
        PyPSA itself only ever loses the whole branch.
    unit_outages
        The generators and Links whose loss a reserve makes up, on top of the margins.
    quick_start
        The committable units that real time may start, before it sheds load.
    search_first
        Whether to search with HiGHS first, to a gap of 1%, and add only the shares that
        it finds. The model stays small, but constraints that you add afterwards cannot change
        the shares. By default it searches on a grid of over 300 branches, or
        with over 300 flows to limit after outages.
    """

    curtailment: bool | Collection[str] = False
    search_first: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._built: WeakKeyDictionary[object, _Built] = WeakKeyDictionary()
        self._last: _Window | None = None

    def __call__(self, n: pypsa.Network, snapshots: pd.Index | None = None) -> None:
        """Add the variables and constraints, all named ``Robust-…``, to ``n.model``."""
        model = vars(n).get("_model")
        if model is None:
            raise ValueError(
                "The network has no model yet. Use n.optimize(extra_functionality=robust), or "
                "call n.optimize.create_model() first."
            )
        if any(name.startswith("Robust-") for name in model.constraints):
            raise ValueError("The model already has robust constraints. Create a new model.")
        check_built_model(n)
        modelled = n.snapshots[n.snapshots.get_indexer(model.parameters["snapshots"].values)]
        self._refuse_after_failure(n, modelled)
        start, window = WindowStart.read(n, modelled), n
        if len(modelled) < len(n.snapshots):
            start.apply(window := copy_network(n))
        problem = self._problem(window, outages_in_model(n))
        free_curtailable(n, problem.grid)
        grid, program = problem.grid, LinopyProgram(model)
        lookup = model_lookup(n, len(modelled))
        dispatch = forecast_dispatch_of(grid, lookup, grid.stores.level_per_store)
        define_first_levels(n, program, dispatch, start)
        available = problem.zones.paths.sources
        after_outage = watched_outages(grid, available)
        flows = MonitoredFlows.of(grid, watched_branches(grid, available)) + after_outage
        large = problem.is_large or len(after_outage) > TUNING.many_flows
        searches = large if self.search_first is None else self.search_first
        if searches and (searched := found_first(n, window, problem)):
            dispatch = replace(dispatch, slopes=searched[1])
            formulation = define_small_model(program, dispatch, problem, searched[0], flows)
            allow_for_later_rows(model)
        else:
            dispatch = replace(dispatch, slopes=guessed_slopes(n, grid))
            formulation = problem.define(program, dispatch, problem.usual_candidates())
            if len(flows):
                define_flow_limits(formulation, flows, define_flow_margins(formulation, flows))
        after_solve(model, partial(self._vouch_for_window, ref(n)) if is_rolling() else None)
        reserve = Expr.of(formulation.dispatch.schedule.reserve)
        self._built[model] = _Built(
            start, problem, formulation.coefficients, formulation.shares, reserve, flows
        )
        self._last = _Window(model, modelled[0], ref(n.c["Generator"].dynamic["p"]))

    def _problem(self, n: pypsa.Network, secured: list[tuple[str, str]]) -> RobustProblem:
        """The day, with the outages that PyPSA has `secured` for the schedule among ours."""
        options = Options(**options_in(self))
        if secured:
            grid = read_grid(n, self.uncertainty, options)
            own = named_pairs(grid.branches, np.append(grid.outages.lost, grid.outages.islanding))
            options = replace(options, branch_outages=list(dict.fromkeys(own + secured)))
        return RobustProblem.read(n, self.uncertainty, options)

    def _vouch_for_window(self, network: ref[pypsa.Network], status: str, condition: str) -> None:
        """In PyPSA's rolling horizon nobody asks for a window's plan, so recheck it here."""
        n, window = network(), self._last
        assert n is not None and window is not None
        if status != "ok":
            self._last = None
            raise NotCertifiedError(
                f"The window from {window.first} has no plan: the solve was {condition}. The "
                "results before it stand. pypsa_robust.assess on that window says what is short, "
                "and pypsa_robust.operate goes on past such windows."
            )
        after_results(n, self.plan)

    def _refuse_after_failure(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        """A loop over windows may ignore one that failed, and go on as if it had been run."""
        last, self._last = self._last, None
        if last is None or last.results() is not n.c["Generator"].dynamic["p"]:
            return
        if (
            last.model.status not in ("ok", "initialized")
            and last.first in n.snapshots[: n.snapshots.get_loc(snapshots[0])]
        ):
            raise NotCertifiedError(
                f"The window from {last.first} has no plan: the solve was "
                f"{last.model.termination_condition}. So the state before {snapshots[0]} is "
                "unknown. pypsa_robust.assess on that window says what is short."
            )

    def plan(self, n: pypsa.Network) -> Plan:
        """Read the solved network, and recheck every margin from its numbers.

        Raises
        ------
        NotCertifiedError
            If there is no solution, or any margin fails. The solver's status is not trusted.
        """
        model = vars(n).get("_model")
        if model is None or model not in self._built:
            raise NotCertifiedError(
                "The network was not optimised with these constraints. Call "
                "n.optimize(extra_functionality=robust) first."
            )
        start, problem, coefficients, shares, reserve, flows = self._built[model]
        if model.status != "ok":
            raise NotCertifiedError(
                f"There is no plan: the solve was {model.termination_condition or 'not run'}. "
                "That does not prove the day unsafe; pypsa_robust.assess says what is short."
                + obstacles(problem, n=n)
            )
        start.apply(network := copy_network(n))
        grid = read_grid(network, problem.uncertainty, problem.options)
        schedule = look_up_schedule(grid, table_lookup(n, grid.snapshots))
        solved = LinopyProgram(model)
        try:
            policy = read_policy(shares, coefficients, solved.solution())
            schedule = replace(schedule, reserve=reserve.value(solved.solution()))
            prices = shadow_prices(solved, problem.grid, named=flows)
            return Plan._checked(
                network, problem.uncertainty, problem.options, schedule, policy, prices, grid=grid
            )
        except NotCertifiedError as error:
            raise NotCertifiedError(f"{error} {_likely_cause(model)}") from None


def _likely_cause(model: linopy.Model) -> str:
    condition = str(model.termination_condition).replace("_", " ")
    if condition == "optimal":
        return "Was the network changed after the solve, or are the solver's tolerances loose?"
    if condition.endswith("limit"):
        return f"The solver stopped at its {condition}. Raise that, and solve again."
    return f"The solver ended with the condition {condition!r}. Tighten its tolerances."
