"""The ways of solving a large grid, tried on small ones that are treated as large."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, empty_network, one_bus, random_case
from replay import assert_safe

import pypsa_robust as pr
from pypsa_robust.lp.expression import Expr
from pypsa_robust.options import Options
from pypsa_robust.rac import flow_rows, solve
from pypsa_robust.studies import search, study
from pypsa_robust.tuning import TUNING


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(TUNING, "large_grid", -1)


def at_fixed_sizes(seed, features):
    """A random case, with the sizes that its own plan chose and a little more."""
    n, uncertainty, options = random_case(seed, features, slots=4)
    for (component, name), size in pr.assess(n, uncertainty, **options).plan.sizes.items():
        attr = {"Store": "e_nom", "Line": "s_nom"}.get(component, "p_nom")
        n.c[component].static.loc[name, [attr, f"{attr}_extendable"]] = 1.02 * size + 0.1, False
    return n, uncertainty, options


@pytest.mark.slow
@pytest.mark.parametrize("features", [["losses", "curtailment"], ["commitment", "hvdc", "chp"]])
def test_flows_on_demand_give_the_plan_and_the_prices_of_the_whole_model(features):
    n, uncertainty, options = at_fixed_sizes(1, features)
    report, whole = pr.assess(n, uncertainty, **options), certify(n, uncertainty, **options)
    assert not report._study.hints.every_flow
    assert report.plan.cost == pytest.approx(whole.cost, rel=1e-4)
    assert np.allclose(
        report.plan.prices[["a", "c"]].mean(), whole.prices[["a", "c"]].mean(), rtol=0.02
    )
    assert_safe(report.plan, 0)


@pytest.mark.slow
@pytest.mark.parametrize("features", [["losses", "curtailment"], ["plant", "load", "p_init"]])
def test_the_small_model_in_n_optimize_is_safe_and_as_cheap(features, monkeypatch):
    n, uncertainty, options = at_fixed_sizes(2, features)
    whole = certify(n.copy(), uncertainty, **options)
    monkeypatch.setattr(TUNING, "large_grid", -1)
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

    with pytest.warns(UserWarning, match="before 'contract' came .* search_first=False"):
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
    monkeypatch.setattr(TUNING, "many_units", 10)
    monkeypatch.setattr(TUNING, "congested", -1 if congested else 1)
    n.add("Bus", "far")
    n.add("Line", "spur", bus0="bus", bus1="far", x=0.1, s_nom=1.0)
    report = pr.assess(n, uncertainty, True)
    assert report._study.hints.every_flow == congested
    assert 0 < report._study.hints.takers.units.sum() < 15
    assert report.plan.cost == pytest.approx(best)


def test_out_of_time_the_plan_for_the_lower_bounds_is_given_with_its_distance(large, monkeypatch):
    solve = search.cheapest_plan

    def slow(study, candidates, *args):
        if candidates.takers is None or candidates.takers.stores:
            study.clock._end -= 1e6  # up to the end of this stage
        return solve(study, candidates, *args)

    monkeypatch.setattr(search, "cheapest_plan", slow)
    report = pr.assess(*one_bus(4, ramp=1000, energy=0), True, {"time_limit": 1e5})
    assert list(report.trace["outcome"][-2:]) == ["time limit reached", "safe"]
    assert np.allclose(report.plan.schedule["source", "wind"], 0)
    assert "none costs under 54,000, 10.0% less. The time limit was reached" in report.reason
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


def two_units(**first):
    """A town, a farm between 10 and 110 MW, and two units of almost the same price."""
    n = empty_network(2)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=150.0)
    n.add("Generator", "wind", bus="bus", p_nom=200.0, p_max_pu=0.5)
    n.add("Generator", "first", bus="bus", p_nom=300.0, marginal_cost=10.0, **first)
    n.add("Generator", "second", bus="bus", p_nom=300.0, marginal_cost=11.0)
    return n, pr.UncertaintySet(*band(n, wind=(10, 110)))


def switch_off_first(n):
    n.model.add_constraints(n.model["Generator-status"].sel(name="first") == 0, name="repairs")


@pytest.mark.parametrize("curtailment", [False, True])
def test_the_search_keeps_to_the_constraints_added_before_it(curtailment):
    n, uncertainty = two_units(committable=True)
    robust = pr.RobustConstraints(uncertainty, curtailment, search_first=True)
    n.optimize(extra_functionality=lambda n, _: (switch_off_first(n), robust(n)), **QUIET)
    assert "Robust-found_share" in n.model.variables
    assert robust.plan(n).cost == pytest.approx(2 * 50 * 11)


def test_without_the_search_constraints_may_come_afterwards(large):
    n, uncertainty = two_units(committable=True)
    robust = pr.RobustConstraints(uncertainty, True, search_first=False)
    n.optimize(extra_functionality=lambda n, _: (robust(n), switch_off_first(n)), **QUIET)
    assert robust.plan(n).cost == pytest.approx(2 * 50 * 11)


def test_a_model_that_highs_cannot_search_is_built_whole(large):
    n, uncertainty = two_units(committable=True, marginal_cost_quadratic=0.01)
    n.optimize.create_model(include_objective_constant=False)
    pr.RobustConstraints(uncertainty)(n)
    assert "Robust-generator_share" in n.model.variables


def test_the_small_model_holds_load_shedding_at_zero(large):
    n, uncertainty = two_units(committable=True, up_time_before=0, start_up_cost=1e6)
    n.generators.loc["second", "p_nom"] = 139.0
    n.add("Generator", "load shedding", bus="bus", p_nom=500.0, marginal_cost=3000.0)
    assert certify(n, uncertainty, curtailment=True).status["first"].all()
    assert np.allclose(n.generators_t.p["load shedding"], 0)


def test_the_small_model_keeps_the_final_level_of_a_store_without_a_share(large):
    n, uncertainty = two_units()
    n.add("Store", "tank", bus="bus", e_nom=100.0, e_initial=100.0)
    plan = certify(n, uncertainty, units=["first"], final_level={"tank": 70.0})
    assert plan.levels["tank"].iloc[-1] == pytest.approx(70)


def behind_a_line(rating, **first):
    """The first unit is behind a transformer and a line."""
    n, uncertainty = two_units(**first)
    n.add("Bus", ["high", "low"])
    n.generators.loc["first", "bus"] = "low"
    n.add("Transformer", "step-up", bus0="low", bus1="high", x=0.1, s_nom=500.0)
    n.add("Line", "line", bus0="high", bus1="bus", x=0.1, s_nom=rating)
    return n, uncertainty


def test_a_line_without_a_limit_does_not_hide_another_ones_overload():
    n, uncertainty = behind_a_line(30.0, committable=True)
    n.add("Bus", "far")
    n.add("Line", "ample", bus0="bus", bus1="far", x=0.1, s_nom=np.inf)
    assert pr.assess(n, uncertainty, True).plan.cost == pytest.approx(2 * (30 * 10 + 20 * 11))


@pytest.mark.parametrize("degrees, verdict", [(0.1, "unsafe"), (30, "safe")])
def test_a_free_phase_shifter_is_part_of_the_proof(degrees, verdict):
    n, uncertainty = behind_a_line(60.0)
    n.remove("Generator", "second")
    n.add("Line", "beside", bus0="low", bus1="bus", x=0.1, s_nom=500.0)
    n.transformers[["x", "phase_shift_min", "phase_shift_max"]] = 1e-3, -degrees, degrees
    n.buses["v_nom"] = 10.0
    assert pr.assess(n, uncertainty, True).verdict == verdict


@pytest.mark.parametrize("energy, verdict", [(279, "unsafe"), (281, "safe")])
def test_a_held_budget_is_part_of_the_proof(energy, verdict):
    n, uncertainty = two_units(e_sum_max=energy - 100)
    n.generators.loc["second", "e_sum_max"] = 100
    assert pr.assess(n, uncertainty, True, hold_budgets=True).verdict == verdict


def test_an_island_with_only_a_load_is_unsafe():
    n, uncertainty = two_units()
    n.add("Bus", ["isle", "harbour"])
    n.add("Line", "cable", bus0="isle", bus1="harbour", x=0.1, s_nom=60.0)
    n.add("Load", "village", bus="harbour", p_set=10.0)
    assert pr.assess(n, uncertainty, True).witness.shortfall == pytest.approx(10)


def test_a_forecast_outside_the_set_is_named_when_it_is_the_obstacle():
    n, _ = two_units()
    n.generators.loc[["first", "second"], "p_nom"] = 20.0
    report = pr.assess(n, pr.UncertaintySet(*band(n, wind=(120, 130))), True)
    assert report.verdict == "undecided"
    assert "The forecast of 'wind' at" in report.reason


def test_an_objective_of_the_users_own_gives_no_bound_and_no_premium():
    def tax(n, _):
        taxed = n.model["Generator-p"].sel(name="first").sum()
        n.model.objective = n.model.objective.expression + 0.5 * taxed

    report = pr.assess(*two_units(), True, extra_functionality=tax)
    assert report._study.hints.cost > report.plan.cost > report._study.cost_bound
    assert np.isnan(report.premium)


def test_a_plan_keeps_its_options_when_the_users_dict_changes(tmp_path):
    n, uncertainty = two_units()
    n.add("Store", "tank", bus="bus", e_nom=100.0, e_initial=100.0)
    plan = pr.assess(n, uncertainty, final_level=(floors := {"tank": 10.0})).plan
    floors["tank"] = 99.0
    plan.save(tmp_path / "plan.nc")
    assert pr.Plan.load(tmp_path / "plan.nc").cost == plan.cost


@pytest.mark.parametrize(("first", "power", "short"), [(110, 20, 40), (90, 10, 20), (0, -20, 15)])
def test_the_checker_refuses_a_cycle_that_starts_out_of_range_or_ends_lower(first, power, short):
    n, uncertainty = two_units()
    n.add("Store", "tank", bus="bus", e_nom=100.0, e_cyclic=True, e_min_pu=0.15)
    plan = pr.assess(n, uncertainty, units=["first"]).plan
    found = plan._certificate
    output, power = found.schedule.output * 0 + [50.0 - power, 0.0], np.full((2, 1), 1.0 * power)
    schedule = replace(found.schedule, initial=np.array([1.0 * first]), power=power, output=output)
    with pytest.raises(pr.NotCertifiedError, match=rf"first level of 'tank'.* {short} MWh"):
        pr.Plan._checked(plan._network, uncertainty, plan._options, schedule, found.policy)


def test_the_schedule_keeps_a_rating_that_a_negative_margin_would_lift(monkeypatch):
    n, uncertainty = one_bus(4, energy=200)
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="bus", x=0.1, s_nom=100.0)
    n.add("Generator", "cheap", bus="far", p_nom=103.0, marginal_cost=1.0)
    relief = (Expr.of(np.full((4, 1), -5.0)),) * 2
    monkeypatch.setattr(flow_rows, "define_flow_margins", lambda *_: relief)
    monkeypatch.setattr(flow_rows, "branch_margins", lambda *_: np.full((2, 4, 1), -5.0))
    day = study.Study(n, uncertainty, Options(units=["coal", "hydro"]))
    model = day.formulate(*day.loaded(), day.problem.usual_candidates())
    assert solve.RobustSolver.of(model).solve() == "optimal"
    assert np.allclose(model.dispatch.solved_flows(model.program.solution()), 100)
