"""The ways of solving a large grid, tried on small ones that are treated as large."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, empty_network, one_bus, random_case
from replay import assert_safe

import pypsa_robust as pr
from pypsa_robust.grid.model import Grid
from pypsa_robust.studies import certify as stages
from pypsa_robust.studies import hints, study


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(Grid, "is_large", True)


def at_fixed_sizes(seed, features):
    """A random case, with the sizes that its own plan chose and a little more."""
    n, uncertainty, options = random_case(seed, features, slots=4)
    for (component, name), size in pr.assess(n, uncertainty, **options).plan.sizes.items():
        attr = {"Store": "e_nom", "Line": "s_nom"}.get(component, "p_nom")
        n.c[component].static.loc[name, [attr, f"{attr}_extendable"]] = 1.02 * size + 0.1, False
    return n, uncertainty, options


@pytest.mark.parametrize("features", [["losses", "curtailment"], ["commitment", "hvdc", "chp"]])
def test_flows_on_demand_give_the_plan_and_the_prices_of_the_whole_model(features):
    n, uncertainty, options = at_fixed_sizes(1, features)
    report, whole = pr.assess(n, uncertainty, **options), certify(n, uncertainty, **options)
    assert "Line-s" not in report._study.modelled.model.variables
    assert report.plan.cost == pytest.approx(whole.cost, rel=1e-4)
    assert np.allclose(
        report.plan.prices[["a", "c"]].mean(), whole.prices[["a", "c"]].mean(), rtol=0.02
    )
    assert_safe(report.plan, 0)


@pytest.mark.parametrize("features", [["losses", "curtailment"], ["plant", "load", "p_init"]])
def test_the_small_model_in_n_optimize_is_safe_and_as_cheap(features, monkeypatch):
    n, uncertainty, options = at_fixed_sizes(2, features)
    whole = certify(n.copy(), uncertainty, **options)
    monkeypatch.setattr(Grid, "is_large", True)
    plan = certify(n, uncertainty, **options)
    assert "Robust-generator_share" not in n.model.variables
    assert n.model.variables["Robust-found_share"].shape == (plan.zones.nunique(),)
    assert plan.cost == pytest.approx(whole.cost, rel=0.01)
    assert_safe(plan, 0)


def test_the_small_model_falls_back_on_curtailment_for_the_users_constraints(large):
    n, uncertainty = one_bus(3, ramp=1000, energy=0)
    n.add("Generator", "gas", bus="bus", p_nom=600.0, marginal_cost=5.0)
    robust = pr.RobustConstraints(uncertainty, curtailment=True, units=["gas"])
    n.generators.loc["gas", "p_nom"] = 500.0

    def both(n, snapshots):
        robust(n, snapshots)
        n.model.add_constraints(n.model["Generator-p"].sel(name="gas") >= 480, name="contract")

    n.optimize(extra_functionality=both, **QUIET)
    assert np.allclose(robust.plan(n).schedule["source", "wind"], 20)


def many_units():
    n, uncertainty = one_bus(4, ramp=1000, energy=0)
    names, ramps = [f"unit{k}" for k in range(40)], {"ramp_limit_up": 0.9, "ramp_limit_down": 0.9}
    n.add("Generator", names, bus="bus", p_nom=40.0, marginal_cost=np.arange(40) + 1.0, **ramps)
    return n, uncertainty


@pytest.mark.parametrize("congested", [False, True])
def test_only_the_likeliest_units_are_offered_a_share(congested, large, monkeypatch):
    n, uncertainty = many_units()
    best = certify(n.copy(), uncertainty, curtailment=True).cost
    monkeypatch.setattr(hints, "_MANY_UNITS", 10)
    monkeypatch.setattr(study, "_CONGESTED", -1 if congested else 1)
    n.add("Bus", "far")
    n.add("Line", "spur", bus0="bus", bus1="far", x=0.1, s_nom=1.0)
    report = pr.assess(n, uncertainty, True)
    assert report._study.has_branches == congested
    assert 0 < report._study.hints.takers.units.sum() < 15
    assert report.plan.cost == pytest.approx(best)


def test_out_of_time_the_plan_for_the_lower_bounds_is_given_with_its_distance(large, monkeypatch):
    solve = stages.cheapest_plan

    def slow(study, candidates, *args):
        quick = candidates.takers is not None and not candidates.takers.stores
        return solve(study, candidates) if quick else stages.Attempt(None, "time limit reached")

    monkeypatch.setattr(stages, "cheapest_plan", slow)
    report = pr.assess(*one_bus(4, ramp=1000, energy=0), True)
    assert np.allclose(report.plan.schedule["source", "wind"], 0)
    assert "none costs under 54,000, 10.0% less" in report.reason
    assert_safe(report.plan, 0)


def test_with_curtailment_a_day_that_minimum_times_rule_out_is_unsafe_and_not_undecided():
    n = empty_network(4)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=pd.Series([100.0, 20, 100, 20], n.snapshots))
    n.add("Generator", "oil", bus="bus", p_nom=25.0, marginal_cost=90.0)
    n.add("Generator", "wind", bus="bus", p_nom=100.0, p_max_pu=0.8)
    steam = {"committable": True, "p_min_pu": 0.5, "min_down_time": 2, "marginal_cost": 20.0}
    n.add("Generator", "steam", bus="bus", p_nom=100.0, **steam)
    uncertainty = pr.UncertaintySet(*band(n, wind=(10, 90)))
    report = pr.assess(n, uncertainty, True)
    assert (report.verdict, len(report.witness.paths)) == ("unsafe", 1)
    assert report.witness.replay() > 1
    n.generators.loc["steam", "min_down_time"] = 1
    assert pr.assess(n, uncertainty, True).verdict == "safe"
