"""After the loss of any listed branch, no path overloads another."""

import numpy as np
import pandas as pd
import pytest
from builders import FEATURES, QUIET, band, certify, empty_network, random_case, ring, searched
from hypothesis import given
from hypothesis import strategies as st
from replay import assert_safe, hostile_replays

import pypsa_robust as pr
from pypsa_robust.grid import screening
from pypsa_robust.grid.read import read_grid
from pypsa_robust.options import Options

MESHED = pd.MultiIndex.from_tuples(
    [*(("Line", name) for name in ("ab", "bc", "cd", "da")), ("Transformer", "ac")]
)


def after_outages(run, rating=1.0):
    return pr.validate(run.network, run.actual, branch_outages=True, emergency_rating=rating)


def least_slack(plan, rating=1.0):
    replays = [after_outages(run, rating) for run, _ in hostile_replays(plan, 6)]
    assert all(replays), str(next(x for x in replays if not x))
    return min(x.slack["flow after outage"] for x in replays)


@pytest.fixture(scope="module")
def plan():
    return pr.assess(*ring(), branch_outages=True).plan


@searched
@given(st.integers(0, 10**6), st.sets(st.sampled_from(FEATURES), max_size=3), st.floats(0.8, 1.3))
def test_hostile_paths_overload_nothing_after_any_outage(seed, features, rating):
    n, uncertainty, options = random_case(seed, features | {"transformer"}, slots=4)
    report = pr.assess(n, uncertainty, branch_outages=True, emergency_rating=rating, **options)
    assert_safe(report.plan, seed)


def test_the_margins_are_needed_and_no_wider(plan):
    assert least_slack(plan) == pytest.approx(0, abs=1e-3)
    intact = pr.assess(*ring()).plan
    assert intact.cost < plan.cost
    assert not after_outages(pr.simulate(intact, intact.uncertainty.upper))


@pytest.mark.parametrize("search_first", [False, True])
def test_the_hook_gives_the_same_guarantee(plan, search_first):
    hooked = certify(*ring(), branch_outages=True, search_first=search_first)
    assert hooked.cost == pytest.approx(plan.cost, rel=2e-3)
    assert least_slack(hooked) < 1e-3


@pytest.mark.slow
def test_pypsas_security_constrained_solve_gets_its_outages_on_every_path(plan):
    n, uncertainty = ring()
    robust = pr.RobustConstraints(uncertainty)
    n.optimize.optimize_security_constrained(
        branch_outages=MESHED, extra_functionality=robust, log_to_console=False
    )
    secured = robust.plan(n)
    assert len(secured.branch_outages) == 5
    assert secured.cost == pytest.approx(plan.cost, rel=2e-3)
    assert least_slack(secured) < 1e-3


def test_without_width_the_cost_and_the_prices_are_pypsas():
    n, _ = ring()
    n.storage_units["p_nom"] = n.storage_units["state_of_charge_initial"] = 0.0
    forecast = pr.forecast_of(n, ["wind", "sun"])
    ours = pr.assess(n, pr.UncertaintySet(forecast, forecast), True, branch_outages=MESHED).plan
    n.optimize.optimize_security_constrained(branch_outages=MESHED, log_to_console=False)
    assert ours.cost == pytest.approx(n.objective, rel=1e-7)
    assert np.ptp(n.buses_t.marginal_price, axis=1).min() > 1
    for prices in (ours.prices, pr.simulate(ours, forecast).network.buses_t.marginal_price):
        assert np.allclose(prices[["a", "c"]], n.buses_t.marginal_price[["a", "c"]])


def test_the_verdict_and_the_plan_list_what_is_left_out():
    report = pr.assess(*ring(), branch_outages=True)
    assert "covers 5 branch outages" in report.reason
    assert "splits the grid: 'de'" in report.reason
    table = report.plan.branch_outages
    assert list(table.index[~table["covered"]]) == ["de"]
    assert table["slack"].min() == pytest.approx(0, abs=1e-5)
    assert " without " in report.explain()


def test_a_saved_day_resumes_under_its_outages(plan, tmp_path):
    path = plan.uncertainty.hostile_paths(4)[3]
    dispatcher = pr.Dispatcher(plan)
    for _, row in path[:2].iterrows():
        dispatcher.step(row)
    dispatcher.save(tmp_path / "day.nc")
    resumed = pr.Dispatcher.load(tmp_path / "day.nc")
    for _, row in path[2:].iterrows():
        resumed.step(row)
    assert np.allclose(resumed.run().dispatch, pr.simulate(plan, path).dispatch)
    assert after_outages(resumed.run())


def test_the_recheck_refuses_ratings_that_are_5_percent_lower(plan):
    options, parts = Options(branch_outages=True, emergency_rating=0.95), plan._certificate
    with pytest.raises(pr.NotCertifiedError, match=r"emergency rating of '.* without "):
        pr.Plan._checked(plan._network, plan.uncertainty, options, parts.schedule, parts.policy)


@pytest.mark.slow
def test_safe_dispatch_keeps_the_outage_limits_and_the_reserve():
    n, uncertainty = ring(slots=2)
    plan = pr.assess(n, uncertainty, branch_outages=True, unit_outages=["coal"]).plan
    network, hook = plan.network(), pr.SafeDispatch(plan, uncertainty.upper)
    network.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook, **QUIET)
    assert pr.validate(network, uncertainty.upper, branch_outages=True, unit_outages=["coal"])


def test_outside_the_set_security_is_given_up_before_load(plan):
    n, _ = ring()
    n.generators.loc["gas", "p_nom"] = 150.0
    uncertainty = pr.UncertaintySet(*band(n, town=(n.loads_t.p_set["town"],) * 2))
    path = uncertainty.lower
    path.iloc[0] += 150
    dispatcher = pr.Dispatcher(pr.assess(n, uncertainty, branch_outages=True).plan)
    step = dispatcher.step(path.iloc[0])
    assert (step.unserved, step.certified) == (0, False)
    assert "Outages are not covered" in step.note
    assert set(dispatcher.run().validate().violations["check"]) == {"flow after outage"}


def test_every_outage_that_no_dispatch_secures_is_named():
    n, uncertainty = ring()
    n.add("Line", "de2", bus0="d", bus1="e", x=0.1, s_nom=15.0)
    n.add("Bus", "f")
    n.add("Load", "mine", bus="f", p_set=50.0)
    n.add("Line", ["f1", "f2"], bus0="c", bus1="f", x=0.1, s_nom=[60.0, 40.0])
    report = pr.assess(n, uncertainty, branch_outages=True)
    assert (report.verdict, report.insecure_outages) == ("unsafe", ["f1", "de"])
    assert "'f2' is overloaded after the loss of 'f1'" in report.reason
    assert "No dispatch can secure the loss of 'f1', 'de'" in report.reason
    assert report.witness.replay() == pytest.approx(10, rel=0.51)
    rating = pd.Series({"f2": 1.25, ("Line", "de2"): 1.4})
    assert pr.assess(n, uncertainty, branch_outages=True, emergency_rating=rating).plan


def test_an_outage_that_only_a_ramp_keeps_from_being_secured_is_named():
    n, uncertainty = ring()
    n.generators.loc["gas", ["p_init", "ramp_limit_up"]] = 0.0, 0.01
    n.storage_units["p_nom"] = n.storage_units["state_of_charge_initial"] = 0.0
    n.lines["s_nom"], n.transformers[["s_nom", "x"]] = 160.0, (160.0, 32.0)
    report = pr.assess(n, uncertainty, True, branch_outages=True)
    assert report.verdict == "unsafe"
    assert f"after the loss of {report.insecure_outages[0]!r}" in report.reason


def test_the_factors_match_a_grid_without_the_branch_even_at_zero_impedance():
    n, uncertainty = ring()
    n.lines.loc["ab", "x"] = 0.0
    grid = read_grid(n, uncertainty, Options(branch_outages=True))
    for column, lost in enumerate(grid.outages.lost):
        cut = n.copy()
        cut.remove(
            "Line" if grid.branches.is_line[lost] else "Transformer", grid.branches.names[lost]
        )
        factors = grid.topology.factors
        after = factors + np.outer(grid.outages.factors[:, column], factors[lost])
        expected = read_grid(cut, uncertainty, Options()).topology.factors
        assert np.allclose(np.delete(after, lost, axis=0), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"branch_outages": ["ab", "xy"]}, "branch_outages names the unknown 'xy'"),
        ({"branch_outages": [("Line", "ac")]}, "unknown 'Line:ac'"),
        ({"emergency_rating": pd.Series({"xy": 1.1})}, "emergency_rating names the unknown 'xy'"),
        ({"emergency_rating": {"ab": np.nan}}, "emergency_rating of 'ab' must be a finite factor"),
        ({"emergency_rating": 0}, "factor above 0"),
        ({"unit_outages": ["wind"]}, "not for uncertain generators.*'wind'"),
        ({"quick_start": ["coal"]}, "'coal'.*must be committable"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        pr.assess(*ring(), **options)


def test_a_model_too_large_for_pypsa_is_sent_to_assess(monkeypatch):
    monkeypatch.setattr(screening, "_MOST_OUTAGE_ROWS", 10)
    with pytest.raises(ValueError, match=r"180 flows times snapshots.*pypsa_robust\.assess"):
        certify(*ring(), branch_outages=True)


def corridor(circuits, detour=True):
    """Cheap power reaches a town over one Line of some circuits, each of which carries 100 MW."""
    n = empty_network(2)
    n.add("Bus", ["mine", "town"])
    ends = {"bus0": "mine", "bus1": "town"}
    n.add("Line", "main", **ends, x=0.3 / circuits, s_nom=100.0 * circuits, num_parallel=circuits)
    n.add("Line", "detour", **ends, x=0.6, s_nom=900.0, active=detour)
    n.add("Load", "town", bus="town", p_set=800.0)
    n.add("Generator", ["coal", "oil"], bus=["mine", "town"], p_nom=900.0, marginal_cost=[10, 80])
    n.add("Generator", "wind", bus="town", p_nom=100.0, p_max_pu=0.5)
    return n, pr.UncertaintySet(*band(n, wind=(40, 60)))


@pytest.mark.parametrize(("circuits", "detour", "sent"), [(2, 1, 150), (3, 1, 250), (3, 0, 200)])
def test_the_circuits_that_are_left_keep_their_rating(circuits, detour, sent):
    n, uncertainty = corridor(circuits, bool(detour))
    report = pr.assess(n, uncertainty, branch_outages=["main"])
    assert list(report.plan.schedule["generator", "coal"]) == pytest.approx([sent] * 2)
    assert ("Only the loss of one circuit" in report.reason) != bool(detour)
    assert "main without one circuit of main" in report.plan.slack["emergency rating"]
    assert_safe(report.plan, 0)

    whole = pr.assess(n, uncertainty, branch_outages=["main"], circuit_outages=False).plan
    run = pr.simulate(whole, uncertainty.lower)
    assert run.validate().ok
    assert not pr.validate(run.network, run.actual, branch_outages=["main"]).ok


def test_a_line_of_no_circuits_is_solved_outside_a_loop_and_refused_within():
    n, uncertainty = corridor(1)
    unbuilt = {"type": "Al/St 240/40 4-bundle 380.0", "length": 9.0, "num_parallel": 0.0}
    n.add("Bus", "sea")
    n.add("Line", "planned", bus0="town", bus1="sea", **unbuilt)
    assert pr.assess(n, uncertainty).verdict == "safe"
    n.lines.loc["planned", "bus1"] = "mine"
    with pytest.raises(ValueError, match=r"'planned' is not finite.*num_parallel.*active=False"):
        pr.assess(n, uncertainty)


@pytest.mark.parametrize(("x", "rating"), [(-0.3, 1.0), (0.3, 0.6)])
def test_the_loss_of_a_circuit_overloads_no_other_branch_either(x, rating):
    """With a series capacitor, or a lower rating after a loss, the whole loss is not the worst."""
    n, uncertainty = corridor(2)
    n.add("Bus", "middle")
    n.lines.loc["main", ["bus1", "x", "s_nom"]] = "middle", x, 900.0
    n.add("Line", "onward", bus0="middle", bus1="town", x=0.9, s_nom=65.0)
    options = {"branch_outages": ["main"], "emergency_rating": rating}
    plan = pr.assess(n, uncertainty, **options).plan
    part = 0.6 / (0.6 + 0.9 + 2 * x)  # of the coal's power, over the one circuit that is left
    assert list(plan.schedule["generator", "coal"]) == pytest.approx([65 * rating / part] * 2)
    assert_safe(plan, 0)
    whole = pr.assess(n, uncertainty, **options, circuit_outages=False).plan
    run = pr.simulate(whole, uncertainty.lower)
    assert not pr.validate(run.network, run.actual, **options).ok
    whole._options.circuit_outages = True
    with pytest.raises(pr.NotCertifiedError, match="onward without one circuit of main"):
        whole._recheck(n, saved=False)
