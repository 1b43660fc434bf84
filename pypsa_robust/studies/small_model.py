"""For a large grid, search first, and put only the shares worth having into the user's model."""

import logging
import re
from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pypsa

from pypsa_robust import progress
from pypsa_robust.errors import ScheduleOnlyWarning, listing, warn
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.after_solve import before_solve
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.matrices import special_parts
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.margins import outage_margins
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.coefficients import coefficients_of
from pypsa_robust.rac.candidates.pairs import used_candidates
from pypsa_robust.rac.constraints.branches import define_flow_limits
from pypsa_robust.rac.constraints.directions import define_link_directions
from pypsa_robust.rac.constraints.found_shares import define_found_shares, found_flow_margins
from pypsa_robust.rac.constraints.reserve import define_reserve
from pypsa_robust.rac.constraints.schedule import define_commitment
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.formulation import define_margins
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.pypsa_model import PypsaModel
from pypsa_robust.studies.search import search
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.tuning import TUNING

#: A flow with less slack than this part of its rating keeps a margin that follows the shares.
_NEAR = 0.05
#: The names of PyPSA's constraints that our own model has too, or that the robust ones imply.
_USUAL = re.compile(
    r"(Generator|Link|StorageUnit|Store|Line|Transformer)-"
    r"((fix|ext|com|status|p-ramp_limit|v_ang|marginal_cost_piecewise)\W?.*|\w+_set|e_sum_m..|"
    r"energy_balance|(start_up|shut_down)-p-fixed-upper)|Kirchhoff-Voltage-Law|Bus-.*nodal_balance"
)


def found_first(
    n: pypsa.Network, window: pypsa.Network, problem: RobustProblem
) -> tuple[Certificate, np.ndarray] | None:
    """A plan for the `window` of `n`, and the slopes at which its ceilings were tested.

    It searches in `n.model`, and so keeps to the user's constraints. A commitment is found much
    sooner in our own model, which is used if there are no such constraints.
    """
    whole = n.model.binaries.nvars + n.model.integers.nvars > 0
    if whole and n.model.is_quadratic:
        return None  # beyond HiGHS
    budgets = "GlobalConstraint-" + problem.grid.budgets.names
    added = [x for x in n.model.constraints if not (_USUAL.fullmatch(x) or x in budgets)]
    theirs = (added or not whole) and not special_parts(n.model)
    model = PypsaModel(n, problem.grid, is_built=True) if theirs else None
    options = {"mip_rel_gap": 0.01, "mip_max_nodes": TUNING.most_nodes}
    with quiet(ScheduleOnlyWarning), progress.showing("RobustConstraints"):
        question = unsolved_copy(window), problem.uncertainty, problem.options
        study = Study(*question, options, model=model)
        plan = search(study, level=logging.INFO).plan
    return None if plan is None else (plan._certificate, study.hints.slopes)


def allow_for_later_rows(model: linopy.Model) -> None:
    """Keep to the shares that were found, unless constraints are added that the search missed.

    With the shares fixed every margin is a constant, and the model solves as fast as PyPSA's own.
    """
    seen = set(model.constraints)

    def prepare(model: linopy.Model) -> None:
        unseen = [name for name in model.constraints if name not in seen]
        if (name := f"{PREFIX}curtailed_share") in model.variables:
            model.variables[name].update(upper=1.0 if unseen else 0.0)
        if unseen:
            warn(
                f"The shares were chosen before {listing(unseen)} came into the model, which may "
                "make it dearer or infeasible. Call RobustConstraints after adding your own "
                "constraints, or give it search_first=False."
            )

    before_solve(model, prepare)


def define_small_model(
    program: Program,
    dispatch: ForecastDispatch,
    problem: RobustProblem,
    found: Certificate,
    flows: MonitoredFlows,
) -> Formulation:
    """Every robust constraint, for the shares of `found`. Limits without a margin are PyPSA's."""
    grid, policy, dispatch = problem.grid, found.policy, replace(dispatch, holds_limits=True)
    pairs = used_candidates(policy, grid)
    define_commitment(program, dispatch, problem.status, problem.options.commitment_block)
    dispatch = define_reserve(program, dispatch)
    shares, taken = define_found_shares(program, dispatch, policy)
    model = Formulation(program, dispatch, coefficients_of(grid, policy.zones, pairs), shares)
    define_margins(model)
    define_link_directions(model)
    if len(flows):
        define_flow_limits(model, flows, _flow_margins(dispatch, found, taken, flows))
    return model


def _flow_margins(
    dispatch: ForecastDispatch, found: Certificate, taken: Expr, flows: MonitoredFlows
) -> tuple[Any, Any]:
    """The branches come first among `flows`. After an outage, every margin is a constant."""
    grid, intact = dispatch.grid, flows[~flows.follows_outage]
    rating = grid.branches.rating * found.schedule.capacity[grid.branches.capacity]
    slack = np.stack([found.slacks[f"{way} flow"].values for way in ("forward", "backward")])
    near = (slack < _NEAR * rating)[:, :, intact.branch]
    up, down = found_flow_margins(dispatch, found.policy, taken, intact, near)
    if len(after := flows[flows.follows_outage]):
        every = found.flows.after_outage.intact
        more = outage_margins(grid, found.policy, every, after.keys).of(after)
        up, down = join([up, more[0]], 1), join([down, more[1]], 1)
    return up, down
