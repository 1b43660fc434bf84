"""A window that is not the first starts from the state that the user's network really has."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, add_turbine, band, one_bus, ring

import pypsa_robust as pr


def window(n, uncertainty, snapshots):
    robust = pr.RobustConstraints(uncertainty)
    n.optimize(snapshots, extra_functionality=robust, **QUIET)
    return robust.plan(n)


@pytest.fixture
def case():
    n, uncertainty = one_bus(6, energy=200)
    n.add("Generator", "gas", bus="bus", p_nom=600.0, marginal_cost=70.0)
    return n, uncertainty


def test_without_earlier_results_a_window_starts_from_p_init(case):
    n, uncertainty = case
    n.generators.loc["coal", ["p_init", "marginal_cost"]] = 300.0, 99.0
    plan = window(n, uncertainty, n.snapshots[2:])
    assert plan.network().generators.p_init["coal"] == 300
    run = pr.simulate(plan, uncertainty.upper)
    assert run.dispatch["generator", "coal"].iloc[0] == pytest.approx(260)


def test_padding_is_no_state_to_start_from(case):
    n, uncertainty = case
    n.optimize(n.snapshots[:1], **QUIET)
    with pytest.raises(ValueError, match=r"only zeros at 2030-01-01 02:00.*'coal'"):
        window(n, uncertainty, n.snapshots[3:])


@pytest.mark.parametrize("solved_before", [False, True])
def test_a_rolling_horizon_stops_after_a_failed_window(case, solved_before):
    n, uncertainty = case
    if solved_before:
        n.optimize(**QUIET)
    n.loads_t.p_set["town"] = [500, 500, 5000, 500, 500, 500.0]
    with pytest.raises(pr.NotCertifiedError, match="window from 2030-01-01 02:00:00 has no plan"):
        n.optimize.optimize_with_rolling_horizon(
            horizon=2, extra_functionality=pr.RobustConstraints(uncertainty), **QUIET
        )


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_later_window_starts_where_the_stores_ended(case, cyclic):
    n, uncertainty = case
    n.stores["standing_loss"] = 0.1
    n.stores_t.e_set["hydro"] = [np.nan, 30.0, *[np.nan] * 4]
    n.optimize(n.snapshots[:2], **QUIET)
    n.stores["e_cyclic"] = cyclic
    with pytest.warns(UserWarning, match="'hydro' starts where the earlier results ended"):
        plan = window(n, uncertainty, n.snapshots[2:])
    assert plan.initial_levels["hydro"] == pytest.approx(27)
    assert np.allclose(plan.levels["hydro"], n.stores_t.e["hydro"].iloc[2:])
    assert n.stores.e_initial["hydro"] == 100


def test_a_measured_level_overrules_the_earlier_results(case):
    n, uncertainty = case
    n.optimize(n.snapshots[:2], **QUIET)
    n.stores["e_initial"] = 12.34
    assert window(n, uncertainty, n.snapshots[2:]).initial_levels["hydro"] == 12.34


def test_padding_does_not_count_as_time_spent_off(case):
    n, uncertainty = case
    n.add("Generator", "peaker", bus="bus", p_nom=50.0, committable=True, stand_by_cost=9e3)
    n.optimize(n.snapshots[3:4], **QUIET)
    assert (
        window(n, uncertainty, n.snapshots[4:])._network.generators.down_time_before.iloc[-1] == 1
    )


def test_the_forecast_of_a_solved_network_is_for_the_farm_as_built():
    n, _ = one_bus(2, ramp=1000)
    n.generators.loc["wind", ["p_nom_extendable", "capital_cost", "p_nom_max"]] = True, 1.0, 800.0
    n.optimize(**QUIET)
    forecast = pr.forecast_of(n, "wind")
    assert list(forecast["wind"]) == [200, 200]
    with pytest.raises(pr.UnsupportedFeatureError, match="fix_optimal_capacities"):
        pr.assess(n, pr.set_from_percent(forecast, 10))


def test_a_verdict_names_the_first_levels_that_it_rests_on():
    n, _ = one_bus(4, e_cyclic=True, e_initial=0.0)
    report = pr.assess(n, pr.UncertaintySet(*band(n, wind=(pd.Series(0.0, n.snapshots), 100))))
    level = report.plan.initial_levels["hydro"]
    assert f"chose for cyclic stores: 'hydro: {level:.0f} MWh, {level:.0f}% full'" in report.reason


def test_results_for_the_stores_alone_leave_p_init_in_force(case):
    n, uncertainty = case
    n.generators.loc["coal", "p_init"] = 300.0
    n.stores_t.e["hydro"] = [100.0, 100.0, *[0.0] * 4]
    assert window(n, uncertainty, n.snapshots[2:]).network().generators.p_init["coal"] == 300


@pytest.mark.filterwarnings("ignore")
def test_a_budget_on_a_store_counts_from_the_level_that_was_carried_over(case):
    n, uncertainty = case
    n.stores["carrier"] = "water"
    limit = {"type": "operational_limit", "carrier_attribute": "water", "sense": "<"}
    n.add("GlobalConstraint", "cap", **limit, constant=30.0)
    n.optimize(n.snapshots[:2], **QUIET)
    plan = window(n, uncertainty, n.snapshots[2:])
    assert (plan.initial_levels["hydro"], plan.levels["hydro"].iloc[-1]) == pytest.approx((70, 40))


@pytest.mark.slow
def test_a_status_that_the_user_fixed_stays_fixed(case):
    n, uncertainty = case
    n.add("Generator", "peaker", bus="bus", p_nom=50.0, committable=True, stand_by_cost=9e3)
    n.optimize.create_model(include_objective_constant=False)["Generator-status"].fix(1)
    pr.RobustConstraints(uncertainty)(n)
    for _ in range(2):
        n.optimize.solve_model(log_to_console=False)
        assert (n.generators_t.status["peaker"] == 1).all()


def test_a_rolling_horizon_raises_if_its_last_window_fails(case):
    n, uncertainty = case
    n.loads_t.p_set["town"] = [500, 500, 500, 500, 500, 5000.0]
    with pytest.raises(pr.NotCertifiedError, match="window from 2030-01-01 03:00:00 has no plan"):
        n.optimize.optimize_with_rolling_horizon(
            horizon=3, extra_functionality=pr.RobustConstraints(uncertainty), **QUIET
        )


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "overlap"), [(1, 0), (3, 1)])
def test_a_rolling_horizon_breaks_no_limit_at_its_seams(horizon, overlap):
    n, uncertainty = ring(slots=3 + overlap, rating=300.0)
    add_turbine(n, marginal_cost=pd.Series([-400.0, 150, 150, 150][: 3 + overlap], n.snapshots))
    n.optimize.optimize_with_rolling_horizon(
        None, horizon, overlap, extra_functionality=pr.RobustConstraints(uncertainty), **QUIET
    )
    n.storage_units["state_of_charge_initial"] = 60.0
    assert list(n.generators_t.status["turbine"][:3]) == [1, 1, 1]
    assert pr.validate(n).ok, str(pr.validate(n))
