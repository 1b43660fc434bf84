"""Links that respond to errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import (
    FEATURES,
    LINKS,
    QUIET,
    band,
    certify,
    empty_network,
    one_bus,
    random_case,
    searched,
)
from hypothesis import given
from hypothesis import strategies as st
from random_networks import random_network
from replay import assert_safe, hostile_replays

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.policy.classes import Classes
from pypsa_robust.rac.solve import _CommitmentSearch
from pypsa_robust.tuning import TUNING


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(LINKS)))
def test_each_kind_responds_safely(seed, kind):
    n, uncertainty, options = random_case(seed, [kind], slots=5)
    plan = pr.assess(n, uncertainty, **options).plan
    links = plan.margins["output_up"].drop(columns=n.generators.index, errors="ignore")
    assert links.max(axis=None) > 1
    assert_safe(plan, seed)


@searched
@given(
    seed=st.integers(100, 10**6),
    kinds=st.sets(st.sampled_from(LINKS), min_size=3),
    features=st.sets(st.sampled_from(FEATURES), min_size=3, max_size=5),
)
def test_kinds_mixed_with_other_features(seed, kinds, features):
    n, uncertainty, options = random_case(seed, kinds | features, slots=4)
    assert_safe(pr.assess(n, uncertainty, **options).plan, seed)


def plant(**link):
    """A town whose only plant is a Link from a fuel bus, with a second port into a CO2 Store."""
    n, uncertainty = one_bus(6, ramp=1000, energy=0)
    n.add("Bus", ["fuel", "air"])
    n.generators.loc["coal", ["bus", "p_nom", "marginal_cost"]] = "fuel", 5000.0, 12.0
    n.add("Store", "sky", bus="air", e_nom=1e6)
    ports = {"bus0": "fuel", "bus1": "bus", "bus2": "air", "efficiency": 0.4, "efficiency2": 0.3}
    n.add("Link", "plant", **ports, **{"p_nom": 2500.0} | link)
    return n, uncertainty


@pytest.mark.slow
@pytest.mark.parametrize("parts", [("lower", "upper"), ("rise", "fall")])
def test_a_links_margin_five_percent_too_small_is_caught(parts, monkeypatch):
    limit = 0.25 if "rise" in parts else np.nan
    sized = {"p_nom_extendable": True, "capital_cost": 9.0}
    n, uncertainty = plant(ramp_limit_up=limit, ramp_limit_down=limit, **sized)
    n.loads["p_set"] = 200.0
    assert all(x.ok for _, x in hostile_replays(certify(n.copy(), uncertainty, links=True), 4))
    whole = Classes.bounds

    def shrunk(*args):
        bounds = whole(*args)
        return replace(bounds, **{part: 0.95 * getattr(bounds, part) for part in parts})

    robust = pr.RobustConstraints(uncertainty, links=True, share_block=6)
    with monkeypatch.context() as patch:
        patch.setattr(Classes, "bounds", shrunk)
        n.optimize(extra_functionality=robust, **QUIET)
    with pytest.raises(pr.NotCertifiedError, match=r"recheck.* of 'plant'"):
        robust.plan(n)
    monkeypatch.setattr(checker, "check", lambda *args, **keywords: None)
    broken = pd.concat(x.violations for _, x in hostile_replays(robust.plan(n), 4))
    assert set(broken["name"]) == {"plant"}


def test_a_plant_costs_the_same_as_a_link_and_as_a_generator():
    as_generator, uncertainty = one_bus(6, energy=120)
    n, _ = plant(ramp_limit_up=0.04, ramp_limit_down=0.04)
    n.stores.loc["hydro", ["e_nom", "e_initial"]] = 120.0, 60.0
    assert pr.assess(n, uncertainty).plan is None
    plan = pr.assess(n, uncertainty, links=["plant"]).plan
    assert plan.cost == pytest.approx(pr.assess(as_generator, uncertainty).plan.cost, rel=1e-4)
    shares = plan.shares.drop(columns=["paired store", "behind a link"], level="role")
    assert np.allclose(shares.sum(axis=1), 1)
    assert "plant" in set(plan.pairs["generator"])


@pytest.mark.parametrize(("store", "coal"), ["bc", "ca", "ac", "cb"])
def test_a_radial_grid_costs_the_same_with_lines_as_with_links(store, coal):
    costs = []
    for component in ("Line", "Link"):
        n, uncertainty = one_bus(6, energy=110)
        n.add("Bus", ["a", "b", "c"])
        n.generators["bus"], n.stores["bus"], n.loads["bus"] = [coal, "a"], store, coal
        n.remove("Bus", "bus")
        nom = "s_nom" if component == "Line" else "p_nom"
        own = {"x": 0.1} if component == "Line" else {"p_min_pu": -1.0}
        own |= {f"{nom}_extendable": True, "capital_cost": 20.0}
        n.add(component, ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], **own)
        plan = pr.assess(n, uncertainty, links=True).plan
        costs.append(plan.cost + 20 * plan.sizes.sum())
    assert costs[1] == pytest.approx(costs[0], rel=1e-4)


def test_hvdc_inside_an_area_relieves_a_line():
    n, uncertainty = one_bus(3, ramp=1000, energy=0)
    n.add("Bus", "coast")
    n.generators.loc["wind", "bus"] = "coast"
    n.add("Line", "old", bus0="coast", bus1="bus", x=0.1, s_nom=20.0)
    n.add("Link", "new", bus0="coast", bus1="bus", p_nom=81.0, p_min_pu=-1.0)
    assert pr.assess(n, uncertainty).verdict == "undecided"
    assert_safe(pr.assess(n, uncertainty, links=True).plan, 0)


@pytest.mark.slow
def test_links_in_safe_dispatch_files_and_outside_the_set(tmp_path):
    n, uncertainty, options = random_case(2, ["chp", "opposed", "switched_link"], slots=3)
    plan, path = pr.assess(n, uncertainty, **options).plan, uncertainty.hostile_paths(3)[2]
    m = plan.network()
    hook = pr.SafeDispatch(plan, path)
    m.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook, **QUIET)
    assert pr.validate(m, path).ok, str(pr.validate(m, path))

    dispatcher = pr.Dispatcher(plan)
    step = dispatcher.step(path.iloc[0])
    assert step.links["chp"] == dispatcher.run().network.links_t.p0["chp"].iloc[0]
    dispatcher.save(tmp_path / "day.nc")
    resumed = pr.Dispatcher.load(tmp_path / "day.nc", n)
    for _, row in path.iloc[1:].iterrows():
        resumed.step(row)
    assert np.allclose(resumed.run().dispatch, pr.simulate(plan, path).dispatch, atol=1e-6)

    path.iloc[1] = uncertainty.lower.iloc[1] - 4
    run = pr.simulate(plan, path)
    assert run.left_set.iloc[1]
    assert set(run.validate().violations["check"]) <= {"unserved", "balance"}


def test_a_co2_store_under_a_held_budget_limits_the_plant():
    n, uncertainty = plant()
    n.add("Generator", "clean", bus="bus", p_nom=450.0, marginal_cost=90.0)
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.stores.loc["sky", "carrier"] = "co2"
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=900.0)
    plan = pr.assess(n, uncertainty, links=True, hold_budgets=True).plan
    for path in uncertainty.hostile_paths(3):
        assert 600 < pr.simulate(plan, path, lookahead=1).levels["sky"].iloc[-1] <= 900 + 1e-6


def test_the_diagnosis_finds_a_link_that_is_too_small():
    n, uncertainty = plant(p_nom=1200.0)
    diagnosis = pr.assess(n, uncertainty, links=True).diagnosis
    (row,) = diagnosis.table.query("resource == 'headroom'").itertuples()
    assert (row.name, row.amount) == ("plant", pytest.approx(51))
    assert pr.assess(diagnosis.cured(row.remedy), uncertainty, links=True).verdict == "safe"


def test_a_link_that_cannot_respond_is_refused_by_name_or_passed_over():
    n = empty_network(2)
    n.add("Bus", ["bus", "works", "far"])
    n.add("Load", ["town", "works"], bus=["bus", "works"], p_set=[100.0, 10.0])
    n.add("Generator", ["gas", "oil"], bus=["bus", "far"], p_nom=300.0, marginal_cost=[30, 40])
    n.add("Link", "feeder", bus0="bus", bus1="works", p_nom=20.0)
    n.add("Link", "contract", bus0="far", bus1="bus", p_nom=20.0, p_set=5.0)
    n.add("Link", "lossy", bus0="far", bus1="bus", p_nom=1.0, p_min_pu=-1.0, efficiency=0.9)
    uncertainty = pr.UncertaintySet(*band(n, town=(90, 110)))
    for name, message in (
        ("feeder", "nothing at Bus 'works'"),
        ("contract", "its p_set"),
        ("lossy", "burn energy"),
        ("cable", "unknown 'cable'"),
    ):
        with pytest.raises(ValueError, match=message):
            pr.assess(n, uncertainty, links=[name])
    assert pr.assess(n, uncertainty, links=True).verdict == "safe"


def heated(backwards):
    """Only a heat pump can follow the wind. A heater runs beside it."""
    n, uncertainty = one_bus(4, gap=40.0, ramp=1000, energy=0)
    n.generators.loc["coal", ["p_nom", "p_min_pu"]] = 520.0, 1.0
    n.add("Bus", "heat")
    n.add("Load", "baths", bus="heat", p_set=300.0)
    n.add("Generator", "boiler", bus="heat", p_nom=300.0, marginal_cost=40.0)
    n.add("Link", "heater", bus0="bus", bus1="heat", efficiency=0.9, p_nom=5.0)
    if backwards:
        reverse = {"p_min_pu": -1.0, "p_max_pu": 0.0, "efficiency": 0.25}
        n.add("Link", "pump", bus0="heat", bus1="bus", p_nom=280.0, **reverse)
    else:
        n.add("Link", "pump", bus0="bus", bus1="heat", efficiency=4.0, p_nom=70.0)
    return n, uncertainty


@pytest.mark.parametrize("links", [True, ["pump"]])
def test_a_link_written_backwards_responds_like_one_written_forwards(links):
    forwards, backwards = (pr.assess(*heated(x), links=links).plan for x in (False, True))
    assert backwards.cost == pytest.approx(forwards.cost)
    assert backwards.margins["output_up", "pump"].min() > 60
    assert_safe(backwards, 0)


def test_links_that_could_burn_in_reverse_are_named_and_links_true_is_not_advised_again():
    n, uncertainty = heated(backwards=True)
    n.add("Link", "engine", bus0="heat", bus1="bus", efficiency=0.2, p_nom=1.0)
    report = pr.assess(n, uncertainty, links=True)
    assert report.verdict == "undecided"
    assert "in spite of links=True" in report.reason
    assert "lets them respond" not in report.reason
    with pytest.raises(pr.UnsupportedFeatureError, match="'pump' cannot respond"):
        pr.assess(n, uncertainty, links=["pump"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4])
def test_opposed_links_cost_within_the_gap_of_the_best_directions(seed):
    n, uncertainty, options = random_network(seed, ["plant", "heat pumps", "battery", "cable"], 8)
    plans = [
        pr.assess(n, uncertainty, solver_options={"mip_rel_gap": gap}, **options).plan
        for gap in (0.002, 0.0)
    ]
    assert plans[0]._grid.units.opposed
    assert plans[0].cost <= 1.002 * plans[1].cost
    assert_safe(plans[0], seed)


@pytest.mark.parametrize("dive_fails", [False, True])
def test_a_large_bounded_search_keeps_the_first_directions_that_work(monkeypatch, dive_fails):
    n, uncertainty, options = random_network(3, ["plant", "heat pumps", "battery", "cable"], 6)
    searches, whole = [], HighsProgram.solve_whole
    monkeypatch.setattr(TUNING, "interior_rows", (0, 30_000))
    monkeypatch.setattr(
        HighsProgram, "solve_whole", lambda *given: searches.append(given[3]) or whole(*given)
    )
    if dive_fails:
        monkeypatch.setattr(_CommitmentSearch, "_follow_flows", lambda self: "infeasible")
    plan = pr.assess(n, uncertainty, solver_options={"mip_max_nodes": 9}, **options).plan
    assert {x["mip_max_improving_sols"] for x in searches} == ({1} if dive_fails else set())
    assert_safe(plan, 3)
