"""Other solvers and settings, and the parts of a user's linopy model."""

import linopy
import numpy as np
import pytest
from builders import QUIET, one_bus, random_case
from replay import hostile_replays

import pypsa_robust as pr

BARRIER = {
    "solver": "ipm",
    "run_crossover": "off",
    "ipm_optimality_tolerance": 1e-4,
    "primal_feasibility_tolerance": 1e-5,
    "small_matrix_value": 1e-6,
}


def solve_and_dispatch(n, uncertainty, options, **solver):
    robust = pr.RobustConstraints(uncertainty, **options)
    solver["include_objective_constant"] = False
    n.optimize(extra_functionality=robust, **solver)
    plan, path = robust.plan(n), uncertainty.hostile_paths(3)[2]
    assert all(replayed.ok for _, replayed in hostile_replays(plan, 3))
    m, hook = plan.network(), pr.SafeDispatch(plan, path)
    m.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook, **solver)
    assert pr.validate(m, path, curtailment=options.get("curtailment", False)).ok
    return plan


@pytest.mark.slow
@pytest.mark.parametrize("name", ["glpk", "cbc"])
def test_a_solver_that_reports_few_digits(name):
    if name not in linopy.available_solvers:
        pytest.skip(f"{name} is not installed")
    n, uncertainty, options = random_case(2, ["losses"], slots=3)
    n.loads_t.p_set["town"] += 12345.6789
    best = pr.assess(n, uncertainty, **options).plan
    plan = solve_and_dispatch(n, uncertainty, options, solver_name=name)
    assert plan.cost == pytest.approx(best.cost, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]
)
@pytest.mark.filterwarnings("error:The marginal prices of this solve")
def test_both_hooks_work_without_crossover(seed):
    n, uncertainty, options = random_case(seed, ["losses"], slots=4)
    best = pr.assess(n, uncertainty, **options).plan
    plan = solve_and_dispatch(n, uncertainty, options, solver_options=BARRIER)
    assert plan.cost == pytest.approx(best.cost, rel=1e-2)


def test_assess_without_crossover():
    assert pr.assess(*one_bus(8, energy=85), solver_options=BARRIER).verdict == "safe"
    assert pr.assess(*one_bus(8, energy=60), solver_options=BARRIER).verdict == "unsafe"


@pytest.mark.slow
def test_a_sparse_model():
    n, uncertainty, options = random_case(1, ["losses", "load", "curtailment"], slots=3)
    with linopy.options as scoped:
        scoped(semantics="v1")
        solve_and_dispatch(n, uncertainty, options, model_kwargs={"sparse": True})


def test_only_the_limit_that_was_hit_is_blamed():
    n, uncertainty, _ = random_case(0)
    limit, robust = {"simplex_iteration_limit": 20}, pr.RobustConstraints(uncertainty)
    n.optimize(extra_functionality=robust, solver_options=limit, **QUIET)
    with pytest.raises(pr.NotCertifiedError, match="iteration limit") as error:
        robust.plan(n)
    reason = pr.assess(*one_bus(energy=85), solver_options=limit).reason
    assert "iteration limit" in reason
    assert "time limit" not in reason + str(error.value)


def with_gas():
    n, uncertainty = one_bus(2, ramp=1000, energy=0)
    n.add("Generator", "gas", bus="bus", p_nom=600.0, marginal_cost=60.0)
    return n, uncertainty


def test_scaled_variables_rows_and_objective_mean_what_they_say():
    def cap(n, snapshots):
        m = n.model
        m["Generator-p"].scaling = 0.01
        allowance = m.add_variables(0, 300, name="allowance", scaling=50)
        m.add_constraints(m["Generator-p"].sel(name="coal") <= allowance, name="cap", scaling=1e-3)
        m.objective.scaling = 1e-4

    plan = pr.assess(*with_gas(), extra_functionality=cap).plan
    assert np.allclose(plan.schedule["generator"][["coal", "gas"]], [300, 150])


@pytest.mark.parametrize("kind", ["Indicator", "SOS", "Semi-continuous"])
def test_what_highs_cannot_take_is_refused_by_name(kind):
    def add(n, snapshots):
        m, coal = n.model, n.model["Generator-p"].sel(name="coal")
        if kind == "Indicator":
            on = m.add_variables(coords=[snapshots], name="on", binary=True)
            m.add_indicator_constraints(on, 1, 1 * coal, "<=", 10, name="odd")
        elif kind == "SOS":
            picks = m.add_variables(0, 1, coords={"k": [0, 1]}, name="odd")
            m.add_sos_constraints(picks, 1, "k")
        else:
            m.add_variables(1, 2, name="odd", semi_continuous=True)

    with pytest.raises(pr.UnsupportedFeatureError, match=f"{kind}.*'odd'"):
        pr.assess(*with_gas(), extra_functionality=add)


def test_linopy_holds_nothing_that_we_have_not_looked_at():
    """A new container in a model must be carried over or refused before this list grows."""
    containers = {"_variables", "_constraints", "_objective", "_expressions", "_parameters"}
    bookkeeping = """solution dual status termination_condition xCounter cCounter dtypes blocks
        varnameCounter exprnameCounter connameCounter pwlCounter chunk force_dim_names auto_mask
        freeze_constraints sparse set_names_in_solver_io solver_dir relaxed_registry solver
        piecewise_formulations sos_reformulation_state _weakref__"""
    assert set(linopy.Model.__slots__) <= containers | {f"_{x}" for x in bookkeeping.split()}


@pytest.mark.slow
@pytest.mark.parametrize("features", [["losses"], ["commitment"]])
def test_assess_with_another_solver_finds_the_same_plan(features, monkeypatch):
    n, uncertainty, options = random_case(0, features, slots=4)
    ours, used, solve = pr.assess(n, uncertainty, **options).plan, [], linopy.Model.solve
    monkeypatch.setattr(
        linopy.Model,
        "solve",
        lambda m, name, **k: used.append((name, m.type, k)) or solve(m, name, **k),
    )
    given = {"time_limit": 60, "mip_rel_gap": 1e-6, "numerics/feastol": 1e-7}
    plan = pr.assess(n, uncertainty, solver_options=given, solver_name="scip", **options).plan
    assert plan.cost == pytest.approx(ours.cost, rel=1e-3)
    assert np.isfinite(plan.prices).all(axis=None)
    name, kind, passed = (
        used[-1] if "losses" in features else next(x for x in used if x[1] == "MILP")
    )
    assert (name, passed["numerics/feastol"], passed["limits/gap"]) == ("scip", 1e-7, 1e-6)
    assert kind == ("LP" if "losses" in features else "MILP")
    assert all(replayed.ok for _, replayed in hostile_replays(plan, 3))


def test_another_solver_takes_quadratic_costs_with_commitment():
    n, uncertainty = with_gas()
    n.generators.loc["coal", "marginal_cost_quadratic"] = 0.05
    n.generators.loc["gas", ["committable", "stand_by_cost"]] = True, 10.0
    with pytest.raises(ValueError, match="solver_name"):
        pr.assess(n, uncertainty)
    plan = pr.assess(n, uncertainty, solver_name="scip").plan
    assert np.allclose(plan.schedule["generator", "coal"], 300, atol=0.1)
    assert pr.assess(*one_bus(4, energy=10), solver_name="scip").verdict == "unsafe"
    with pytest.raises(ValueError, match=r"'abacus' is not installed.*'highs'"):
        pr.assess(n, uncertainty, solver_name="abacus")
