import warnings

import linopy
import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, one_bus, random_case, ring
from replay import hostile_replays

import pypsa_robust as pr


def test_one_call_certifies_85_but_not_75():
    assert certify(*one_bus(energy=85)).cost > 0
    with pytest.raises(pr.NotCertifiedError, match="infeasible"):
        certify(*one_bus(energy=75))


def test_it_works_with_create_model_beside_the_users_constraints():
    n, uncertainty = one_bus(8, energy=200)
    n.add("Generator", "cheap", bus="bus", p_nom=100.0, marginal_cost=1.0)
    robust, before = pr.RobustConstraints(uncertainty), n.copy()
    model = n.optimize.create_model(include_objective_constant=False)
    own = {*model.constraints, *model.variables}
    robust(n, n.snapshots)
    added = {*model.constraints, *model.variables} - own
    assert added
    assert all(name.startswith("Robust-") for name in added)
    assert model.constraints["Robust-headroom"].indexes["name"].tolist() == ["coal", "cheap"]
    with pytest.raises(ValueError, match="already has robust constraints"):
        robust(n, n.snapshots)
    with pytest.raises(pr.NotCertifiedError, match="no plan"):
        robust.plan(n)
    model.add_constraints(model["Generator-p"].sel(name="cheap") <= 42, name="cap")
    n.optimize.solve_model(log_to_console=False)
    assert robust.plan(n).schedule["generator", "cheap"].max() == pytest.approx(42)
    assert set(n.generators_t) == set(before.generators_t)


@pytest.mark.slow
def test_it_needs_no_lenient_label_arithmetic():
    n, uncertainty, options = random_case(1, ["losses", "battery", "load", "curtailment"], slots=4)
    with linopy.options as scoped, warnings.catch_warnings():
        scoped(semantics="v1")
        warnings.simplefilter("error", linopy.LinopySemanticsWarning)
        plan = certify(n, uncertainty, **options)
        path = uncertainty.hostile_paths(3)[2]
        m = plan.network()
        m.optimize.optimize_with_rolling_horizon(
            horizon=1, extra_functionality=pr.SafeDispatch(plan, path), **QUIET
        )
    allowed = options["curtailment"]
    assert pr.validate(m, path, curtailment=allowed).ok


def test_pypsa_sizes_the_store():
    n, uncertainty = one_bus(e_nom_extendable=True, e_cyclic=True, capital_cost=1e3, e_initial=0.0)
    plan = certify(n, uncertainty)
    assert 79.9 < n.stores.e_nom_opt["hydro"] <= 80 + 1e-6
    assert plan.network().stores.e_nom["hydro"] == pytest.approx(n.stores.e_nom_opt["hydro"])


def test_a_later_run_of_snapshots_starts_from_the_earlier_results():
    n, uncertainty = one_bus(12, energy=300)
    n.stores_t.e_set["hydro"] = np.where(np.arange(12) == 3, 150.0, np.nan)
    n.optimize(n.snapshots[:4], **QUIET)
    robust = pr.RobustConstraints(uncertainty)
    n.optimize(n.snapshots[4:], extra_functionality=robust, **QUIET)
    plan = robust.plan(n)
    assert plan.snapshots.equals(n.snapshots[4:])
    for wind in (0.0, 100.0):
        run = pr.simulate(plan, pd.DataFrame({"wind": wind}, n.snapshots))
        assert run.validate().ok
        assert (
            abs(run.network.generators_t.p["coal"].iloc[0] - n.generators_t.p["coal"].iloc[3])
            <= 40 + 1e-6
        )


def test_quadratic_costs_and_plain_integer_snapshots():
    n, _ = one_bus(6, energy=120)
    n.set_snapshots(range(6))
    n.generators.loc["coal", "marginal_cost_quadratic"] = 0.01
    plan = certify(n, pr.UncertaintySet(*band(n, wind=(0, 100))))
    assert plan.cost == pytest.approx(n.objective, rel=1e-6)
    assert all(replayed.ok for _, replayed in hostile_replays(plan, 3))


def test_an_error_step_without_a_forecast_covers_the_networks_forecast_too():
    n, _ = one_bus(6, ramp=200, energy=0)
    n.generators_t.p_max_pu["wind"] = [0.0, 0.4, 0.0, 0.4, 0.0, 0.4]
    uncertainty = pr.UncertaintySet(*band(n, wind=(0, 100)), max_error_step=5)
    plan = certify(n, uncertainty)
    for path in (200 * n.generators_t.p_max_pu, pd.DataFrame({"wind": 50.0}, n.snapshots)):
        run = pr.simulate(plan, path)
        assert not run.left_set.any()
        assert run.validate().ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "best"}, "policy must be"),
        ({"share_block": 0}, "share_block"),
        ({"speeds": [-np.inf]}, "speeds"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        pr.RobustConstraints(one_bus(2)[1], **options)


def test_a_tie_break_keeps_the_sense_of_a_users_objective():
    n, uncertainty = ring()
    model = n.optimize.create_model(include_objective_constant=False)
    model.objective, model.objective.sense = -model.objective.expression, "max"
    pr.RobustConstraints(uncertainty)(n)
    assert model.objective.sense == "max"
    assert n.optimize.solve_model(log_to_console=False)[0] == "ok"
    assert -model.objective.value == pytest.approx(pr.assess(*ring()).plan.cost, rel=2e-3)
