"""Days that leave the set, solvers that fail, and certifying again."""

import numpy as np
import pandas as pd
import pytest
from builders import band, empty_network, one_bus, random_case, searched
from hypothesis import example, given
from hypothesis import strategies as st

import pypsa_robust as pr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.flow_rows import FlowRows
from pypsa_robust.realtime import recovery


@pytest.fixture(scope="module")
def plan():
    return pr.assess(*one_bus(10, energy=120)).plan


def wind(plan, values):
    return pd.DataFrame({"wind": values}, plan.snapshots, dtype=float)


def test_a_small_excursion_is_flagged_and_served(plan):
    run = pr.simulate(plan, wind(plan, [50, 50, 108, 50, 50, -5, 50, 50, 50, 50]))
    assert list(np.flatnonzero(run.left_set)) == [2, 5]
    assert (run.unserved, run.curtailed) == (0, 0)
    assert run.validate().ok
    assert run.certified.iloc[-3:].all()


def test_all_flexibility_goes_before_curtailment(plan):
    run = pr.simulate(plan, wind(plan, [50, 50, 450] + [50] * 7))
    coal = run.dispatch["generator", "coal"]
    assert coal.diff().iloc[2] == pytest.approx(-40)
    assert run.levels["hydro"].iloc[2] == pytest.approx(120)
    assert run.curtailment["wind"].iloc[2] > 100
    assert run.validate().violations["snapshot"].nunique() == 1
    assert pr.validate(run.network, curtailment=True).ok
    assert run.certified.iloc[-2:].all()


def test_all_flexibility_goes_before_shedding():
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100.0)
    n.add("Generator", ["gas", "standby"], bus="bus", p_nom=[120.0, 30.0], marginal_cost=[50, 90])
    n.add("StorageUnit", "cell", bus="bus", p_nom=10.0, max_hours=9, state_of_charge_initial=90.0)
    plan = pr.assess(n, pr.UncertaintySet(*band(n, town=(90, 110))), units=["gas", "cell"]).plan
    run = pr.simulate(plan, pd.DataFrame({"town": [125.0, 200.0, 100.0]}, n.snapshots))
    assert list(run.dispatch["generator", "standby"].iloc[:2]) == pytest.approx([0, 30])
    assert run.unserved == pytest.approx(40)
    assert run.network.loads_t.p["town"].iloc[1] == pytest.approx(160)
    assert set(run.validate().violations["check"]) == {"unserved"}


def test_the_final_level_goes_before_the_load():
    n, uncertainty = one_bus(4, ramp=20, energy=800)
    plan = pr.assess(n, uncertainty, final_level={"hydro": 400}).plan
    assert pr.simulate(plan, wind(plan, [50, 50, 50, -150])).unserved == 0


def test_a_total_outside_its_bounds_is_not_called_certified():
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=500.0)
    n.add(
        "Generator",
        "gas",
        bus="bus",
        p_nom=1000.0,
        marginal_cost=50.0,
        ramp_limit_up=0.03,
        ramp_limit_down=0.03,
    )
    n.add("Generator", ["w1", "w2"], bus="bus", p_nom=200.0, p_max_pu=0.5)
    bounds = band(n, w1=(50, 150), w2=(50, 150), town=(450, 550))
    uncertainty = pr.UncertaintySet(
        *bounds, {"town": 5}, totals={"farms": pr.Total(["w1", "w2"], 190, 210)}
    )
    step = pr.Dispatcher(pr.assess(n, uncertainty, zones=1).plan).step(
        {"w1": 130, "w2": 130, "town": 550}
    )
    assert (step.left_set, step.certified) == (True, False)


@pytest.fixture(
    scope="module",
    params=[["losses", "load", "commitment"], ["totals", "curtailment", "battery", "areas"]],
)
def rich(request):
    n, uncertainty, options = random_case(11, request.param, slots=6)
    return pr.assess(n, uncertainty, **options).plan


@searched
@given(seed=st.integers(0, 10**6))
@example(seed=800)  # a full line strands power, which must show as a surplus
def test_outside_the_set_nothing_is_broken_or_pretended(rich, seed):
    rng = np.random.default_rng(seed)
    path = rich.uncertainty.hostile_paths(4 + seed % 5, seed)[-1]
    path += rng.normal(0, 40, path.shape) * (rng.random((len(path), 1)) < 0.35)
    dispatcher = pr.Dispatcher(rich)
    steps, certified = [], True
    for _, row in path.clip(lower=0).iterrows():
        steps.append(step := dispatcher.step(row))
        if certified and not step.left_set:
            assert (step.unserved, step.surplus, step.certified) == (0, 0, True)
        certified = step.certified
    run = dispatcher.run()
    assert (run.left_set >= rich.uncertainty.outside(run.actual)).all()
    # The validator sends a surplus through the grid, so its flows differ from those reported.
    allowed = {"unserved"} | ({"balance", "line flow", "reported flow"} if run.surplus else set())
    assert (
        set(pr.validate(run.network, run.actual, curtailment=True).violations["check"]) <= allowed
    )


def test_a_solver_failure_falls_back_inside_and_changes_nothing_outside(plan, monkeypatch):
    dispatcher = pr.Dispatcher(plan)
    dispatcher.step(50.0)
    with monkeypatch.context() as patch:
        patch.setattr(HighsProgram, "solve", lambda self, **how: "solve error")
        assert "solver failed" in dispatcher.step(0.0).note
        with pytest.raises(pr.DispatchError, match="2030-01-01 02:00"):
            dispatcher.step(300.0)
    assert dispatcher.snapshot == plan.snapshots[2]
    while dispatcher.snapshot is not None:
        dispatcher.step(100.0)
    assert dispatcher.run().validate().ok


def test_certifying_again_with_a_new_set(plan):
    dispatcher = pr.Dispatcher(plan)
    assert dispatcher.recertify()
    for value in (50.0, 60.0, 70.0):
        dispatcher.step(value)
    rest = wind(plan, 0).iloc[3:]
    assert not dispatcher.recertify(pr.UncertaintySet(rest, rest + 400))
    assert dispatcher.certified
    assert dispatcher.recertify(pr.UncertaintySet(rest + 70, rest + 140))
    for value in (140.0, 140.0, 70.0, 70.0, 140.0, 140.0):
        assert not dispatcher.step(value).left_set
    assert dispatcher.run().validate().ok
    assert dispatcher.step(65.0).left_set


@pytest.mark.slow
def test_the_elia_day_that_leaves_the_set(data_dir):
    n, uncertainty, actual = pr.cases.ieee30(data_dir / "elia" / "2018.csv.gz", "2018-01-14")
    run = pr.simulate(pr.assess(n, uncertainty).plan, actual)
    beyond = ((actual < uncertainty.lower) | (actual > uncertainty.upper))["wind"]
    assert beyond.any()
    assert (run.left_set == beyond).all()
    assert run.validate().ok


def test_no_shares_are_offered_or_sought_while_later_load_cannot_be_served(monkeypatch):
    """After the first hour nothing is uncertain, so any shares would cover the whole set."""
    n = empty_network(4)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=[100.0, 100.0, 100.0, 130.0])
    n.add("Generator", "gas", bus="bus", p_nom=100.0, marginal_cost=50.0)
    n.add("StorageUnit", "cell", bus="bus", p_nom=50.0, max_hours=1, state_of_charge_initial=40.0)
    forecast, first = pr.forecast_of(n, "town"), np.eye(4, 1)
    plan = pr.assess(n, pr.UncertaintySet(forecast, forecast + 5 * first)).plan
    solved, whole = [], recovery._with_running_units
    monkeypatch.setattr(
        recovery, "_with_running_units", lambda x: solved.append((x, whole(x))) or solved[-1][1]
    )
    run = pr.simulate(plan, forecast + 30 * first)
    assert run.unserved == pytest.approx(20)
    assert [left.paths is not None for left, _ in solved] == [True, False, False, False]
    assert not any(found.offer for _, found in solved)
    assert not run.certified.any()


def test_a_recovery_starts_with_the_lines_that_were_full(monkeypatch):
    """That saves it a round of solves, and changes nothing of the dispatch."""
    n = empty_network(4)
    n.add("Bus", ["hills", "town"])
    n.add("Line", "pass", bus0="hills", bus1="town", x=0.1, s_nom=100.0)
    n.add("Load", "homes", bus="town", p_set=150.0)
    n.add("Generator", "coal", bus="hills", p_nom=300.0, marginal_cost=20.0)
    n.add("Generator", "gas", bus="town", p_nom=100.0, marginal_cost=60.0)
    plan = pr.assess(n, pr.UncertaintySet(*band(n, homes=(140, 160)))).plan
    add_overloaded, rounds = FlowRows.add_overloaded, []

    def counted(self):
        rounds.append(add_overloaded(self))
        return rounds[-1]

    def recovered():
        rounds.clear()
        run = pr.simulate(plan, pd.DataFrame({"homes": [230.0, 150, 150, 150]}, n.snapshots))
        assert run.unserved == pytest.approx(30)
        return run.dispatch.to_numpy(), sum(rounds)

    monkeypatch.setattr(FlowRows, "add_overloaded", counted)
    dispatch, added = recovered()
    monkeypatch.setattr(FlowRows, "add_nearly_full", lambda *_: None)
    unseeded, added_late = recovered()
    assert added == 0 < added_late
    assert dispatch == pytest.approx(unseeded)


def test_a_recovery_keeps_later_flow_limits_that_its_first_goal_ignores():
    n = empty_network(3)
    n.add("Bus", ["hills", "town"])
    n.add("Line", "pass", bus0="hills", bus1="town", x=0.1, s_nom=100.0)
    n.add("Load", "homes", bus="town", p_set=50.0)
    n.add("Generator", "coal", bus="hills", p_nom=300.0, marginal_cost=20.0)
    n.add("Generator", "gas", bus="town", p_nom=100.0, marginal_cost=60.0)
    plan = pr.assess(n, pr.UncertaintySet(*band(n, homes=(40, 160)))).plan
    run = pr.simulate(plan, pd.DataFrame({"homes": [230.0, 160, 160]}, n.snapshots))
    assert list(run.dispatch["generator", "coal"]) == pytest.approx([100, 100, 100])
    assert run.unserved == pytest.approx(30)
    assert run.certified.all()
