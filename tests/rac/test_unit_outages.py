"""A reserve on top of the margins replaces a lost unit for one snapshot."""

from dataclasses import replace

import numpy as np
import pytest
from builders import FEATURES, add_turbine, band, certify, empty_network, random_case, searched
from hypothesis import given
from hypothesis import strategies as st
from replay import assert_safe

import pypsa_robust as pr


def town(**gas):
    """100 MW of net demand, give or take 20, with a cheap plant that may be lost."""
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=140.0)
    n.add("Generator", "wind", bus="bus", p_nom=100.0, p_max_pu=0.4)
    n.add("Generator", "atom", bus="bus", p_nom=200.0, marginal_cost=5.0)
    n.add("Generator", "gas", bus="bus", **{"p_nom": 200.0, "marginal_cost": 50.0} | gas)
    return n, pr.UncertaintySet(*band(n, wind=(20, 60)))


@searched
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from([x for x in FEATURES if x != "bystanders"]), max_size=3),
    st.sampled_from([[], ["plant", "hvdc"]]),
)
def test_on_hostile_paths_the_others_can_replace_a_lost_unit(seed, features, links):
    n, uncertainty, options = random_case(seed, [*features, *links], slots=4)
    lost = ["slow", "quick", *(["plant", "export"] if links else [])]
    plan = pr.assess(n, uncertainty, unit_outages=lost, **options).plan
    assert plan.reserve.sum(axis=1).min() > 0
    assert_safe(plan, seed)


def test_the_reserve_is_on_top_of_the_margins_and_is_reported_by_unit(tmp_path):
    plan = certify(*town(), unit_outages=["atom"])
    highest = plan.schedule["generator", "atom"] + plan.margins["output_up", "atom"]
    assert list(plan.reserve.columns) == [("generator", "gas")]
    assert np.allclose(plan.reserve["generator", "gas"], highest)
    plan.save(tmp_path / "plan.nc")
    assert pr.Plan.load(tmp_path / "plan.nc").reserve.equals(plan.reserve)
    parts = plan._certificate
    less = replace(parts.schedule, reserve=0.95 * parts.schedule.reserve)
    with pytest.raises(pr.NotCertifiedError, match="reserve for the loss of 'atom'"):
        pr.Plan._checked(plan._network, plan.uncertainty, plan._options, less, parts.policy)


def test_a_slow_unit_holds_only_what_it_can_ramp():
    n, uncertainty = town(ramp_limit_up=0.3, p_init=100.0)
    plan = pr.assess(n, uncertainty, unit_outages=["atom"]).plan
    plain = pr.simulate(pr.assess(n, uncertainty).plan, uncertainty.lower)
    short = pr.validate(plain.network, plain.actual, unit_outages=["atom"]).violations
    assert (set(short["check"]), list(short["excess"])) == ({"reserve"}, pytest.approx([60, 60]))
    run = pr.simulate(plan, uncertainty.lower)
    assert run.validate().ok
    assert list(run.dispatch["generator", "gas"][:2]) == pytest.approx([60, 60])


@pytest.mark.parametrize(("level", "verdict"), [(125.0, "safe"), (60.0, "unsafe")])
def test_a_store_holds_only_what_it_has_the_energy_for(level, verdict):
    n, uncertainty = town(p_nom=20.0)
    cell = {"p_nom": 200.0, "p_min_pu": 0.0, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "cell", bus="bus", state_of_charge_initial=level, **cell)
    report = pr.assess(n, uncertainty, unit_outages="atom")
    assert report.verdict == verdict
    if report.plan:
        assert pr.simulate(report.plan, uncertainty.lower).validate().ok
    else:
        assert "the area of 'bus' is short after the loss of 'atom'" in report.reason
        assert report.insecure_outages == ["atom"]


def test_a_unit_that_stops_next_holds_reserve_above_its_shut_down_limit():
    n = empty_network(2)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=[130.0, 12.0])
    n.add("Generator", "wind", bus="c", p_nom=20.0, p_max_pu=0.5)
    n.add("Generator", ["base", "spare"], bus="c", p_nom=[100.0, 5.0], marginal_cost=[10, 99])
    add_turbine(n, p_nom=200.0, p_min_pu=0.1, up_time_before=9, down_time_before=0)
    n.generators.loc["turbine", ["ramp_limit_start_up", "ramp_limit_shut_down"]] = 0.5, 0.2
    plan = pr.assess(n, pr.UncertaintySet(*band(n, wind=(9, 11))), unit_outages=["base"]).plan
    assert list(plan.status["turbine"]) == [1, 0]
    assert plan.reserve["generator", "turbine"].iloc[0] > 90
    assert_safe(plan, 0)
