"""Real time minimises the network's own costs, and reports them as PyPSA does."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, empty_network, one_bus

import pypsa_robust as pr


def dispatched(plan, actual, m=None, **options):
    m = plan.network() if m is None else m
    hook = pr.SafeDispatch(plan, actual, **options)
    m.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook, **QUIET)
    return m


def congested():
    """Each MW of wind on the ring displaces two of coal, and takes one more of oil."""
    n = empty_network(2)
    n.add("Bus", ["coast", "mine", "city"])
    ends = {"bus0": ["coast", "mine", "coast"], "bus1": ["city", "city", "mine"]}
    n.add("Line", ["weak", "b", "c"], **ends, x=0.1, s_nom=[100.0, 1e3, 1e3])
    n.add("Load", "town", bus="city", p_set=400.0)
    n.add("Generator", ["coal", "oil"], bus=["mine", "city"], p_nom=500.0, marginal_cost=[10, 90])
    n.add("Generator", "wind", bus="coast", p_nom=100.0, p_max_pu=0.5)
    return n, pr.UncertaintySet(*band(n, wind=(40, 60)))


@pytest.mark.parametrize(("price", "used"), [(0, 0), (69, 0), (71, 50)])
def test_wind_is_curtailed_where_that_is_cheaper_unless_curtailment_has_a_price(price, used):
    n, uncertainty = congested()
    plan, forecast = pr.assess(n, uncertainty, True).plan, pr.forecast_of(n, "wind")
    for lookahead in (None, 0):
        run = pr.simulate(plan, forecast, lookahead=lookahead, curtailment_cost=price)
        assert np.allclose(run.dispatch["source", "wind"], used)
    assert np.allclose(dispatched(plan, forecast, curtailment_cost=price).generators_t.p.wind, used)
    assert run.cost == pytest.approx(plan.cost + 2 * 70 * used)


def test_a_resumed_day_keeps_its_curtailment_cost(tmp_path):
    dispatcher = pr.Dispatcher(pr.assess(*congested(), True).plan, curtailment_cost=100)
    dispatcher.step(50.0)
    dispatcher.save(tmp_path / "day.nc")
    assert pr.Dispatcher.load(tmp_path / "day.nc").step(50.0).curtailed["wind"] == 0
    with pytest.raises(ValueError, match="curtailment_cost must be a price"):
        pr.Dispatcher(dispatcher.plan, curtailment_cost=np.nan)


@pytest.mark.parametrize("spill_cost", [0.0, 1e-4])
def test_a_dam_with_room_spills_nothing(spill_cost):
    n, uncertainty = one_bus(24, ramp=1000, energy=0)
    dam = {"p_min_pu": 0.0, "inflow": 700.0, "max_hours": 50.0, "spill_cost": spill_cost}
    n.add("StorageUnit", "dam", bus="bus", p_nom=600.0, state_of_charge_initial=1000.0, **dam)
    run = pr.simulate(pr.assess(n, uncertainty).plan, pr.forecast_of(n, "wind"))
    assert run.levels["dam"].iloc[-1] == pytest.approx(1000 + 24 * (700 - 450))


def test_the_smallest_price_difference_is_respected():
    n, uncertainty = one_bus(4, ramp=1000, energy=0)
    names = [f"twin{k}" for k in range(5)]
    n.add("Generator", names, bus="bus", p_nom=1000.0, marginal_cost=20 + 1e-5 * np.arange(5))
    run = pr.simulate(pr.assess(n, uncertainty).plan, pr.forecast_of(n, "wind"))
    assert np.allclose(run.dispatch["generator", "twin0"], 450)


def test_quadratic_costs_steer_the_dispatch():
    n, uncertainty = one_bus(4, ramp=1000, energy=400, marginal_cost_quadratic=0.3)
    n.generators.loc["coal", "marginal_cost_quadratic"] = 0.02
    n.add(
        "Generator", "gas", bus="bus", p_nom=800.0, marginal_cost=25, marginal_cost_quadratic=0.05
    )
    plan = pr.assess(n, uncertainty).plan
    assert pr.simulate(plan, pr.forecast_of(n, "wind")).cost == pytest.approx(plan.cost, rel=1e-4)


def test_our_binaries_leave_the_prices_of_an_lp():
    n, uncertainty = one_bus(3, ramp=1000, energy=0)
    n.add("Bus", "far")
    n.add("Load", "farm", bus="far", p_set=10.0)
    ends = {"bus0": ["bus", "far"], "bus1": ["far", "bus"]}
    n.add("Link", ["out", "back"], **ends, p_nom=100.0, efficiency=0.75)
    certify(n, uncertainty)
    assert list(n.model.binaries) == ["Robust-link_direction"]
    assert np.allclose(n.buses_t.marginal_price[["bus", "far"]], [30, 40])


@pytest.mark.slow
def test_safe_dispatch_gives_prices_or_says_that_it_has_none():
    n, uncertainty = one_bus(3, ramp=90, energy=0)
    lossy = {"efficiency_store": 0.9, "marginal_cost": 35.0, "state_of_charge_initial": 90.0}
    n.add("StorageUnit", "cell", bus="bus", p_nom=60.0, max_hours=3.0, **lossy)
    plan = pr.assess(n, uncertainty).plan
    with pytest.warns(UserWarning, match="02:00:00.*marginal prices are NaN"):
        m = dispatched(plan, pd.DataFrame({"wind": [50.0, 50.0, 101.0]}, n.snapshots))
    assert list(m.buses_t.marginal_price["bus"]) == pytest.approx([30, 30, np.nan], nan_ok=True)


@pytest.mark.slow
def test_pypsas_statistics_count_the_starts_after_safe_dispatch():
    n, uncertainty = one_bus(3, ramp=1000, energy=0)
    fixed = {"start_up_cost": 700.0, "stand_by_cost": 11.0, "up_time_before": 0}
    n.add("Generator", "gas", bus="bus", p_nom=900.0, marginal_cost=1.0, committable=True, **fixed)
    plan, m = pr.assess(n, uncertainty).plan, None
    for actual, energy in ((uncertainty.lower, 1500), (uncertainty.upper, 1200)):
        m = dispatched(plan, actual, m)  # the second day reuses the first one's network
        assert m.statistics.opex().sum() == pytest.approx(energy + 700 + 33)
        assert pr.validate(m, actual).ok
        assert np.allclose(m.buses_t.marginal_price, 1)


def test_a_surplus_is_stored_now_rather_than_one_that_is_only_forecast():
    n = empty_network(6)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=50.0)
    n.add("Generator", "wind", bus="bus", p_nom=100.0)
    n.add("StorageUnit", "battery", bus="bus", p_nom=40.0, max_hours=2, efficiency_store=0.9)
    plan = pr.assess(n, pr.set_from_percent(pr.forecast_of(n, "wind"), 10), curtailment=True).plan
    levels = pr.simulate(plan, pr.forecast_of(n, "wind")).levels["battery"]
    assert list(levels) == pytest.approx([36, 72, 80, 80, 80, 80], abs=1e-4)
