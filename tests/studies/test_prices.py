"""Prices day ahead and in real time, and what safety costs."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from builders import QUIET, band, certify, empty_network, one_bus

import pypsa_robust as pr


def ring(percent, committable=False):
    """Three buses with a full line, half-hourly, so that prices differ by bus and snapshot."""
    n = empty_network(4, 0.5)
    n.add("Bus", ["coast", "mine", "city"])
    ends = {"bus0": ["coast", "mine", "coast"], "bus1": ["city", "city", "mine"]}
    n.add("Line", ["a", "weak", "c"], **ends, x=0.1, s_nom=[900.0, 150.0, 900.0])
    n.add("Load", "town", bus="city", p_set=pd.Series([200.0, 420, 450, 230], n.snapshots))
    n.add("Generator", ["coal", "oil"], bus=["mine", "city"], p_nom=500.0, marginal_cost=[10, 70])
    n.generators.loc["oil", ["committable", "stand_by_cost"]] = committable, 1.0
    n.add("Generator", "wind", bus="coast", p_nom=200.0, p_max_pu=0.4, carrier="wind")
    return n, pr.set_from_network(n, percent)


@pytest.mark.parametrize("committable", [False, True])
def test_a_set_of_almost_no_width_has_the_prices_of_plain_pypsa(committable):
    plain = ring(0)[0]
    plain.optimize(**QUIET)
    expected = plain.buses_t.marginal_price
    assert expected.iloc[1].tolist() == pytest.approx([40, 10, 70])
    n, uncertainty = ring(1e-4, committable)
    for plan in (pr.assess(n, uncertainty).plan, certify(n, uncertainty)):
        assert np.allclose(plan.prices, expected)
    assert np.allclose(n.buses_t.marginal_price, expected)
    for lookahead in (None, 0):
        run = pr.simulate(plan, pr.forecast_of(n, "wind"), lookahead=lookahead)
        assert np.allclose(run.network.buses_t.marginal_price, expected)
    revenue = [m.statistics.revenue(components="Generator").sum() for m in (run.network, plain)]
    assert revenue[0] == pytest.approx(revenue[1], rel=1e-4)


@pytest.mark.parametrize("curtailment", [False, True])
def test_an_uncertainty_price_is_the_cost_of_a_wider_band(curtailment):
    n, _ = one_bus(6, ramp=1000, energy=0)
    n.generators["p_max_pu"] = 0.42, 0.5
    uncertainty = pr.UncertaintySet(*band(n, wind=(50, 150)))
    n.add("Generator", "gas", bus="bus", p_nom=100.0, marginal_cost=80.0)
    n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    report = pr.assess(n, uncertainty, curtailment, units=["coal"])
    wider = pr.assess(
        n, pr.UncertaintySet(*band(n, wind=(49.5, 150.5))), curtailment, units=["coal"]
    ).plan
    price = report.plan.uncertainty_prices["wind"]
    assert price == pytest.approx(wider.cost - report.plan.cost) == pytest.approx(6 * 0.5 * 50)
    assert report.premium == pytest.approx(6 * 30 * 50)
    assert report.tightest["cost"].sum() == pytest.approx(100 * price)
    assert ": costs 15,000, most at 2030-01-01" in report.explain()


def test_the_dearest_margin_is_named_first_and_free_ones_are_not_listed():
    report = pr.assess(*ring(20), units=["coal"])
    assert report.explain().splitlines()[2].startswith("- forward flow of 'weak': ")
    free = pr.assess(*one_bus(3, ramp=1000, energy=0)).explain()
    assert "No margin adds to the cost" in free
    assert " 0 MW" not in free


def test_the_premium_counts_what_is_built_for_safety():
    n, uncertainty = one_bus(2, ramp=1000, energy=0)
    n.generators.loc["coal", ["p_nom_extendable", "capital_cost", "p_nom"]] = True, 7.0, 0.0
    assert pr.assess(n, uncertainty).premium == pytest.approx(50 * 7)


def test_prices_survive_saving_and_are_nan_where_there_are_none(tmp_path):
    n, uncertainty = ring(20)
    dispatcher = pr.Dispatcher(plan := pr.assess(n, uncertainty).plan)
    dispatcher.step(80.0)
    dispatcher.save(tmp_path / "day.nc")
    loaded = pr.Dispatcher.load(tmp_path / "day.nc")
    assert loaded.plan.prices.equals(plan.prices)
    assert loaded.plan.uncertainty_prices.equals(plan.uncertainty_prices)
    assert list(loaded.run().network.buses_t.marginal_price.iloc[0]) == pytest.approx([10] * 3)
    with pytest.warns(UserWarning, match="no prices"):
        assert pr.minimum_storage(*one_bus(3), "hydro").plan.prices.isna().all(axis=None)


def test_outside_the_set_a_price_is_given_unless_load_is_shed():
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100.0)
    n.add("Generator", ["gas", "oil"], bus="bus", p_nom=[120.0, 30.0], marginal_cost=[50, 90])
    plan = pr.assess(n, pr.UncertaintySet(*band(n, town=(90, 110)))).plan
    run = pr.simulate(plan, pd.DataFrame({"town": [130.0, 200.0, 100.0]}, n.snapshots))
    prices = list(run.network.buses_t.marginal_price["bus"])
    assert prices == pytest.approx([90, np.nan, 50], nan_ok=True)


def test_the_premium_is_a_number_beside_a_store_of_infinite_size():
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=50)
    n.add("Generator", "wind", bus="bus", p_nom=40, p_max_pu=0.5)
    n.add("Generator", "gas", bus="bus", p_nom=100, marginal_cost=10)
    n.add("Store", "tank", bus="bus", e_nom=float("inf"))
    forecast = pd.DataFrame({"wind": 20.0}, n.snapshots)
    report = pr.assess(n, pr.UncertaintySet(forecast - 5, forecast + 5))
    assert report.premium == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {"branch_outages": True, "emergency_rating": 2.0},
        {"unit_outages": ["coal"]},
        {"curtailment": True},
        {},
    ],
)
@pytest.mark.parametrize("priced", ["Generator", "Store"])
def test_the_premium_is_over_the_users_own_solve_whatever_the_options(options, priced):
    n, uncertainty = ring(10)
    n.generators.loc["wind", ["p_min_pu", "marginal_cost"]] = 0.4, 90.0  # must be taken
    n.add("Generator", "load shedding", bus="city", p_nom=20.0, marginal_cost=60.0)
    if priced == "Store":
        n.generators["marginal_cost"] = 0.0
        n.generators.loc["oil", "p_nom"] = 20.0
        n.add("Store", "tank", bus="city", e_nom=9e3, e_initial=9e3, marginal_cost=70.0)
    report = pr.assess(n, uncertainty, **options)
    n.optimize(**QUIET)
    assert report.premium == pytest.approx(report.plan.cost - n.objective, abs=0.01)


def test_a_price_includes_the_size_that_more_load_needs_also_with_commitment():
    n, uncertainty = ring(10, committable=True)
    n.generators.loc["oil", "p_nom"] = 50.0
    n.generators.loc["coal", "p_nom"] = 100.0
    sized = {"p_nom_extendable": True, "capital_cost": 40.0, "marginal_cost": 75.0}
    n.add("Generator", "new", bus="city", **sized)
    plan = pr.assess(n, uncertainty).plan
    assert plan.prices["city"].iloc[2] == pytest.approx(75 + 40 / 0.5)
    wider = pr.assess(n, uncertainty.scaled(1.01, pr.forecast_of(n, "wind"))).plan
    dearer = wider.cost - plan.cost + 40 * (wider.sizes - plan.sizes).sum()
    assert plan.uncertainty_prices["wind"] == pytest.approx(dearer, rel=1e-4)
