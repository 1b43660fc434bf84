"""Named units start before load is shed, within their own limits."""

import numpy as np
import pytest
from builders import add_turbine, band, empty_network
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_robust as pr


def planned(quick=("turbine",), **turbine):
    """Coal can just serve the set, so any further load needs the turbines."""
    n = empty_network(8)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=100.0)
    n.add("Generator", "coal", bus="c", p_nom=110.0, marginal_cost=20.0)
    add_turbine(n, **turbine)
    add_turbine(n, "jet", marginal_cost=300.0, min_up_time=1, min_down_time=4)
    uncertainty = pr.UncertaintySet(*band(n, town=(90, 110)))
    return pr.assess(n, uncertainty, quick_start=list(quick)).plan


def path(plan, *loads):
    return plan.uncertainty.lower.assign(town=[*loads, *[100.0] * (8 - len(loads))])


@pytest.fixture(scope="module")
def plan():
    return planned(["turbine", "jet"])


def test_the_cheapest_unit_starts_only_when_load_would_be_shed(plan):
    dispatcher = pr.Dispatcher(plan)
    steps = [dispatcher.step(row) for _, row in path(plan, 110, 80, 150).iterrows()]
    run = dispatcher.run()
    assert list(run.started["turbine"]) == [False] * 2 + [True] * 3 + [False] * 3
    assert not run.started["jet"].any()
    assert "'turbine'" in steps[2].note
    assert (run.unserved, run.validate().ok, run.certified.all()) == (0, True, True)
    assert run.cost == pytest.approx(20 * (840 - 80) + 150 * 80 + 100)


def test_a_unit_that_is_not_named_stays_off():
    plan = planned(quick=())
    assert pr.simulate(plan, path(plan, 150)).unserved == pytest.approx(40)


def test_a_start_keeps_the_start_up_ramp_and_the_minimum_down_time():
    plan = planned(down_time_before=1)
    run = pr.simulate(plan, path(plan, 150, 190))
    assert list(run.dispatch["generator", "turbine"][:2]) == pytest.approx([0, 60])
    assert run.unserved == pytest.approx(40 + 20)


@settings(max_examples=6)
@given(st.lists(st.sampled_from([100.0, 100.0, 125.0, 165.0, 260.0]), min_size=8, max_size=8))
def test_no_start_breaks_a_limit_of_its_unit(plan, loads):
    run = pr.simulate(plan, path(plan, *loads))
    assert set(run.validate().violations["check"]) <= {"unserved", "balance"}
    assert run.unserved <= np.clip(np.array(loads) - 110, 0, None).sum() * 0.9


def test_a_saved_day_remembers_its_starts(plan, tmp_path):
    dispatcher, actual = pr.Dispatcher(plan), path(plan, 150)
    dispatcher.step(actual.iloc[0])
    dispatcher.save(tmp_path / "day.nc")
    resumed = pr.Dispatcher.load(tmp_path / "day.nc")
    for _, row in actual[1:].iterrows():
        resumed.step(row)
    assert resumed.run().started.equals(pr.simulate(plan, actual).started)
