"""Energy limits from the margins to real time, held against the independent validator."""

import numpy as np
import pandas as pd
import pytest
from builders import (
    FEATURES,
    LINKS,
    certify,
    empty_network,
    random_case,
    searched,
    with_energy_limits,
)
from hypothesis import given
from hypothesis import strategies as st
from random_networks import FEATURES as OTHER_FEATURES
from random_networks import random_network
from replay import assert_safe, hostile_replays

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.uncertainty.energy import Allowance


def windy(slots=8, hours=1.0, **limits):
    """Wind that just meets the load, and may be 50 MW off."""
    n = empty_network(slots, hours)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100.0)
    n.add("Generator", "wind", bus="bus", p_nom=200.0, p_max_pu=0.5)
    forecast = pr.forecast_of(n, "wind")
    return n, pr.UncertaintySet(forecast - 50, forecast + 50, forecast=forecast, **limits)


def with_store(energy, **keywords):
    n, bounds = windy(**keywords)
    n.add("Store", "store", bus="bus", e_nom=energy, e_initial=energy)
    return n, bounds


def with_fuel(energy):
    n, bounds = windy(max_energy_below=120)
    n.add("Bus", "gas")
    n.add("Store", "tank", bus="gas", e_nom=energy, e_initial=energy)
    n.add("Link", "plant", bus0="gas", bus1="bus", p_nom=500.0, efficiency=0.5)
    return n, bounds, {"curtailment": True, "links": True}


def with_cap(tonnes):
    n, bounds = windy(max_energy_below=120)
    n.add("Carrier", "gas", co2_emissions=1.0)
    n.add("Generator", "gas", bus="bus", carrier="gas", p_nom=100.0, efficiency=0.5)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=tonnes)
    return n, bounds, {"curtailment": True, "hold_budgets": True}


def with_contract(twice):
    n, bounds = windy(max_energy_below=120)
    n.add("Generator", "gas", bus="bus", p_nom=100.0, e_sum_max=twice / 2)
    return n, bounds, {"curtailment": True, "hold_budgets": True}


def with_battery(twice):
    return *with_store(twice / 2, max_energy_below=120), {"curtailment": True}


#: Each needs exactly 240, and the validator's name for running out.
SUMS = {
    "store": (with_battery, "storage level"),
    "fuel": (with_fuel, "storage level"),
    "emissions": (with_cap, "global constraint"),
    "energy": (with_contract, "energy budget"),
}


@pytest.mark.parametrize(("hours", "energy"), [(1.0, 120.0), (0.25, 30.0), (3.0, 100.0)])
def test_the_least_lossless_store_is_the_limit(hours, energy):
    n, bounds = with_store(1.0, hours=hours, max_energy_below=energy)
    size = pr.minimum_storage(n, bounds, "store", curtailment=True)
    assert size.energy == pytest.approx(energy) == size.floor
    assert_safe(size.plan, 0)


def test_without_curtailment_the_store_holds_both_limits():
    size = pr.minimum_storage(*with_store(1.0, max_energy_below=120, max_energy_above=70), "store")
    assert (size.energy, size.initial, size.floor) == pytest.approx((190, 120, 190))


@pytest.mark.parametrize("name", SUMS)
def test_a_sum_needs_the_limit_and_no_more(name):
    n, bounds, options = SUMS[name][0](240.0)
    assert_safe(pr.assess(n, bounds, **options).plan, 0)
    n, bounds, options = SUMS[name][0](238.0)
    report = pr.assess(n, bounds, **options)
    assert report.verdict == "unsafe"
    assert all(map(bounds.contains, report.witness.paths))


@pytest.mark.slow
@pytest.mark.parametrize("name", SUMS)
def test_the_hook_needs_no_more_either(name):
    n, bounds, options = SUMS[name][0](240.0)
    n.generators["marginal_cost"] = 1.0  # PyPSA needs an objective
    assert_safe(certify(n, bounds, **options), 0)


@pytest.mark.parametrize("name", SUMS)
def test_a_margin_five_percent_too_small_is_refused_and_fails_on_every_timing(name, monkeypatch):
    excursions, (case, broken) = Allowance.excursions, SUMS[name]

    def too_small(self, signal):
        return [
            way._replace(most=way.most.clip(max=0.95 * 120)) for way in excursions(self, signal)
        ]

    monkeypatch.setattr(Allowance, "excursions", too_small)
    n, bounds, options = case(0.95 * 240)
    report = pr.assess(n, bounds, **options)
    assert report.verdict == "unsafe"
    monkeypatch.setattr("pypsa_robust.studies.search.find_witness", lambda *args, **how: None)
    report = pr.assess(n, bounds, **options)
    assert report.plan is None
    assert "is short by" in report.reason

    monkeypatch.setattr(checker, "check", lambda *args, **keywords: None)
    replays = [x for _, x in hostile_replays(pr.assess(n, bounds, **options).plan, 6)]
    assert [broken in set(x.violations["check"]) for x in replays] == [True, False] * 3


def test_only_foresight_serves_a_lull_that_may_come_early_or_late():
    """The slow plant must fill the store just before the lull, and cannot know when that is."""
    n, bounds = windy(slots=6, max_energy_below=50, max_energy_above=0)
    n.loads["p_set"] = 300.0
    n.add("Generator", "slow", bus="bus", p_nom=1000.0, ramp_limit_up=0.02, ramp_limit_down=0.02)
    n.add("Store", "store", bus="bus", e_nom=25.0, e_initial=12.5)
    size = pr.minimum_storage(n, bounds, "store")
    assert size.two_stage < 25 < size.floor
    report = pr.assess(n, bounds)
    assert (report.verdict, len(report.witness.paths) > 1) == ("unsafe", True)
    assert all(map(bounds.contains, report.witness.paths))


def test_real_time_gains_room_from_what_has_been_used():
    """Dear gas must stand in for a store that is held back, until the shortfall is over."""
    n, bounds = with_store(200.0, max_energy_below=100)
    n.loads["p_set"] = 120.0
    n.add("Generator", "gas", bus="bus", p_nom=20.0, marginal_cost=100.0)
    plan = pr.assess(n, bounds, curtailment=True, units=["store"]).plan
    dispatcher, margins = pr.Dispatcher(plan), []
    for wind in (50.0, 100.0, 70.0, 80.0):
        dispatcher.step({"wind": wind})
        margins.append(dispatcher._engine.active.margins.level_down[-1, 0])
    assert margins == pytest.approx([50, 50, 20, 0])


def test_real_time_flags_only_what_overspends():
    n, bounds = with_store(150.0, max_energy_below=100)
    actual = pd.DataFrame({"wind": [50, 100, 60, 80, 100, 95, 150, 100.0]}, n.snapshots)
    run = pr.simulate(pr.assess(n, bounds, curtailment=True).plan, actual)
    assert list(np.flatnonzero(run.left_set)) == [3, 5]
    assert (run.left_set == bounds.outside(actual)).all()
    assert run.validate().ok
    assert run.unserved == 0


def test_real_time_flags_a_value_from_which_the_way_back_overspends():
    n, bounds = with_store(100.0, max_step=10, max_energy_below=100)
    plan = pr.assess(n, bounds, curtailment=True).plan
    for path, flags in (([70.0, 80.0, 90.0], [0, 0, 0]), ([90.0, 80.0, 70.0, 60.0], [0, 0, 0, 1])):
        dispatcher = pr.Dispatcher(plan)
        steps = [dispatcher.step({"wind": wind}) for wind in path]
        assert [x.left_set for x in steps] == flags
        assert steps[-1].certified != flags[-1]  # the store cannot pay for the way back


@pytest.mark.parametrize("part", [slice(2), slice(10, None)])
def test_a_witness_is_part_of_a_whole_path_of_a_longer_set(part):
    n, bounds = with_store(80.0, slots=12, max_step=10, max_energy_below=100)
    n.set_snapshots(n.snapshots[part])
    assert pr.assess(n, bounds, curtailment=True).verdict != "unsafe"  # the worst is 70 MWh
    assert 0 < pr.minimum_storage(n, bounds, "store", curtailment=True).floor <= 70


def test_a_saved_day_that_overstates_what_was_spent_is_refused(tmp_path):
    dispatcher = pr.Dispatcher(pr.assess(*with_store(100.0, max_energy_below=100), True).plan)
    dispatcher.step({"wind": 100.0})
    dispatcher._engine.active.state.spent[:] = 100.0
    dispatcher.save(tmp_path / "day.nc")
    with pytest.raises(pr.NotCertifiedError, match="energy limits"):
        pr.Dispatcher.load(tmp_path / "day.nc")


def test_a_new_set_counts_from_its_own_first_snapshot():
    n, bounds = with_store(150.0, max_energy_below=100)
    dispatcher = pr.Dispatcher(pr.assess(n, bounds, curtailment=True).plan)
    for _ in range(2):
        dispatcher.step({"wind": 50.0})
    assert not dispatcher.recertify(windy(max_energy_below=151)[1])
    assert not dispatcher.recertify(windy(max_energy_below=51)[1]._over(n.snapshots[2:]))
    assert dispatcher.recertify(windy(max_energy_below=150)[1])
    assert [dispatcher.step({"wind": x}).left_set for x in (60.0, 90.0, 99.0)] == [0, 0, 1]


def test_saved_plans_and_days_keep_the_limits_and_what_was_spent(tmp_path):
    n, bounds = with_store(100.0, max_energy_below=100)
    pr.assess(n, bounds, curtailment=True).plan.save(tmp_path / "plan.nc")
    plan = pr.Plan.load(tmp_path / "plan.nc")
    assert not plan.uncertainty.contains(bounds.lower)
    dispatcher = pr.Dispatcher(plan)
    for wind in (50.0, 70.0):
        dispatcher.step({"wind": wind})
    dispatcher.save(tmp_path / "day.nc")
    later = pr.Dispatcher.load(tmp_path / "day.nc")
    steps = [later.step({"wind": wind}) for wind in (80.0, 99.0)]
    assert [x.left_set for x in steps] == [False, True]
    assert steps[0].certified


def test_operate_carries_what_was_spent_into_the_next_window():
    n, bounds = with_store(100.0, slots=12, max_energy_below=100)
    for path in bounds.hostile_paths(6)[::2]:
        run = pr.operate(n, bounds, path, horizon=4, overlap=1, curtailment=True)
        assert run.certified.all()
        assert run.validate().ok
        assert not run.left_set.any()


def test_a_checkpoint_tells_energy_limits_apart(tmp_path):
    n, bounds = with_store(100.0, max_energy_below=100)
    actual, options = pr.forecast_of(n, "wind"), {"horizon": 8, "checkpoint": tmp_path}
    pr.operate(n, bounds, actual, curtailment=True, **options)
    with pytest.raises(ValueError, match="another run"):
        pr.operate(n, windy(max_energy_below=90)[1], actual, curtailment=True, **options)


@pytest.mark.parametrize(
    ("seed", "features"),
    list(enumerate([["losses"], ["totals", "curtailment"], ["load", "one_zone"], ["plant"]])),
)
def test_features_alone(seed, features):
    n, box, options = random_case(seed, features)
    assert_safe(pr.assess(n, with_energy_limits(box, seed), **options).plan, seed)


@searched
@given(seed=st.integers(100, 10**6), features=st.sets(st.sampled_from(FEATURES + LINKS[:4])))
def test_features_mixed(seed, features):
    """The solver sizes the stores, so their margins are as tight as the model believes is safe."""
    n, box, options = random_case(seed, features)
    report = pr.assess(n, with_energy_limits(box, seed), **options | {"speeds": []})
    assert_safe(report.plan, seed)


@searched
@given(seed=st.integers(0, 10**6), features=st.sets(st.sampled_from(OTHER_FEATURES), max_size=4))
def test_with_budgets_links_and_outages(seed, features):
    n, box, options = random_network(seed, {"budget", *features}, slots=4)
    bounds = with_energy_limits(box, seed)
    report = pr.assess(n, bounds, **options)
    assert "is short by" not in " ".join(report.trace["outcome"]), "the model and checker differ"
    if report.plan is not None:
        assert_safe(report.plan, seed)
    elif report.witness is not None:
        assert all(map(bounds.contains, report.witness.paths))


def test_a_verdict_says_when_it_is_only_that_of_a_plain_solve():
    for energy, limit, curtailment, is_plain in (
        (400.0, None, True, True),
        (399.0, None, True, True),
        (400.0, 100, True, False),
        (400.0, None, False, False),
    ):
        report = pr.assess(*with_store(energy, max_energy_below=limit), curtailment)
        assert ("plain solve at the lower bounds" in report._caveat()) == is_plain
    assert "plain solve" in pr.assess(*with_store(400.0), True).explain()


def test_a_plot_shows_a_total_and_the_steady_use_of_its_limit():
    forecast = pd.DataFrame({"north": 50.0, "south": 50.0}, empty_network(8).snapshots)
    totals = {"wind": pr.Total(["north", "south"], lower=60, max_energy_below=80)}
    ax = pr.plot.uncertainty(pr.set_from_percent(forecast, 100, totals=totals))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == 60
    assert [set(line.get_ydata()) for line in ax.lines] == [{100}, {90}]
