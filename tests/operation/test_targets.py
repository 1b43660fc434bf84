"""What a window leaves in the stores, whatever form the costs take."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from builders import QUIET, band, empty_network
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_robust as pr
from pypsa_robust.auditing.run import METHODS
from pypsa_robust.grid.costs import operating_cost

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*did not certify", "ignore::pypsa_robust.ScheduleOnlyWarning"
)
FORMS = ["Generator", "Link", "Store", "carbon", "cap", "budget", "curve", "quadratic", "none"]
HAIR = 1e-4  # percent


def solved_system(seed, form, slots=12):
    """Wind, a fuel-fired plant that is too small for the peaks, a battery, a dam and hydrogen."""
    rng, n = np.random.default_rng(seed), empty_network(slots)
    n.add("Bus", ["c", "fuel", "H2", "sky"], carrier=["AC", "gas", "H2", "co2"])
    load = rng.uniform(40, 90, slots) + 75 * (np.arange(slots) == rng.integers(4, slots))
    n.add("Load", "town", bus="c", p_set=load)
    n.add("Generator", "wind", bus="c", p_nom=90.0, p_max_pu=rng.uniform(0.05, 1, slots) ** 2)
    price, costs = rng.uniform(20, 60, slots), {"Generator": {}, "Link": {}}
    if form in ("Generator", "Link", "cap", "budget"):
        costs["Link" if form == "Link" else "Generator"]["marginal_cost"] = price
    if form == "quadratic":
        costs["Generator"]["marginal_cost_quadratic"] = price[0] / 100
    if form == "curve":
        costs["Generator"]["marginal_cost"] = {0.0: 0.0, 0.2: price[0], 1.0: 4 * price[0]}
    if form == "Store":
        n.add("Store", "stock", bus="fuel", e_nom=1e4, e_initial=1e4, marginal_cost=price[0])
    else:
        limit = {"e_sum_max": rng.uniform(300, 600)} if form == "budget" else {}
        n.add("Generator", "well", bus="fuel", p_nom=250.0, **costs["Generator"], **limit)
    if form in ("cap", "budget"):
        n.add("Generator", "clean", bus="c", p_nom=60.0, marginal_cost=rng.uniform(130, 400, slots))
    ports = {"bus0": "fuel", "bus1": "c", "bus2": "sky", "efficiency": 0.45, "efficiency2": 0.2}
    n.add("Link", "plant", p_nom=220.0, **ports, **costs["Link"])
    cap = rng.uniform(60, 120) if form == "cap" else 1e5
    n.add("Store", "sky", bus="sky", e_nom=cap, marginal_cost=-9 * price[0] * (form == "carbon"))
    losses = {"efficiency_store": rng.uniform(0.8, 1), "standing_loss": rng.uniform(0, 0.01)}
    cyclic = {"cyclic_state_of_charge": True, "max_hours": rng.uniform(2, 4)}
    n.add("StorageUnit", "battery", bus="c", p_nom=40.0, **losses, **cyclic)
    n.add("StorageUnit", "dam", bus="c", p_nom=20.0, p_min_pu=0.0, inflow=5.0, **cyclic)
    n.add("Store", "H2", bus="H2", e_nom=200.0, e_cyclic=True)
    n.add("Load", "mill", bus="H2", p_set=3.0)
    n.add("Link", "electrolysis", bus0="c", bus1="H2", p_nom=25.0, efficiency=0.7)
    if form == "none":  # PyPSA solves nothing without a cost, so it gets one for the solve alone
        n.generators.loc["well", "marginal_cost"] = 1.0
    assert n.optimize(**QUIET)[1] == "optimal"
    if form == "none":
        n.generators["marginal_cost"] = 0.0
        n.buses_t.marginal_price *= 0.0
    n.model.solver_model = None
    return n


def replayed(n, horizon, overlap=0, snapshots=slice(None), **options):
    """A run on the exact forecast, and its cost over the solution's, as a part of that.

    What the run leaves in store, less than the solution, counts at the solution's last prices.
    """
    day = pr.operating_window(n, snapshots)
    farms = day.generators.index[day.generators.index.str.contains("wind|solar(?! thermal)")]
    forecast = pr.forecast_of(day, farms[day.generators.p_nom[farms] > 0])
    options |= {"snapshots": snapshots, "curtailment": True, "links": True}
    run = pr.operate(n, pr.set_from_percent(forecast, HAIR), forecast, horizon, overlap, **options)
    part = n.copy()
    part.set_snapshots(day.snapshots)
    part.snapshot_weightings = day.snapshot_weightings
    levels = pd.concat([part.storage_units_t.state_of_charge, part.stores_t.e], axis=1).iloc[-1]
    short = levels.reindex(run.levels.columns, fill_value=0.0) - run.levels.iloc[-1]
    buses = pd.concat([n.storage_units.bus, n.stores.bus])[short.index]
    worth = part.buses_t.marginal_price.iloc[-1].reindex(buses, fill_value=0.0).to_numpy()
    worth = worth - n.stores.marginal_cost.reindex(short.index, fill_value=0.0)
    cost = operating_cost(part)
    return run, (run.cost + (short * worth).sum() - cost) / max(abs(cost), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=2)
@given(st.integers(0, 10**6), st.sampled_from([(4, 0), (6, 2), (3, 0), (7, 3)]))
def test_the_exact_forecast_is_run_as_cheaply_as_it_was_solved(form, seed, window):
    run, extra = replayed(solved_system(seed, form), *window)
    assert run.unserved < 1e-3
    assert abs(extra) < 0.005
    assert list(run.windows["missed"].unique()) == [""]


def dam(slots=6, **gas):
    n = empty_network(slots)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=60.0)
    n.add("Generator", "gas", bus="c", **{"p_nom": 100.0, "marginal_cost": 30.0} | gas)
    n.add("StorageUnit", "dam", bus="c", p_nom=80.0, max_hours=9, state_of_charge_initial=400.0)
    return n, pr.UncertaintySet(*band(n, town=(57, 63))), pr.forecast_of(n, "town")


def test_a_target_outweighs_a_start_that_no_price_per_mwh_shows():
    cold = {"committable": True, "up_time_before": 0, "down_time_before": 5, "start_up_cost": 9e4}
    n, uncertainty, actual = dam(marginal_cost=0.0, **cold)
    run = pr.operate(n, uncertainty, actual, 3)
    assert run.levels["dam"][2::3].min() > 400 - 1e-4
    assert run.cost == pytest.approx(9e4)


@pytest.mark.parametrize("method", ["vgsp", "deterministic"])
@pytest.mark.parametrize("lookahead", [0, 1, None])
def test_real_time_keeps_a_target_however_far_it_looks(monkeypatch, lookahead, method):
    monkeypatch.setattr("pypsa_robust.operation.run.Guarantee", lambda: METHODS[method])
    n, uncertainty, actual = dam(12)
    n.add("Bus", "H2", carrier="H2")
    n.add("Store", "H2", bus="H2", e_nom=500.0, e_initial=100.0)
    n.add("Link", "make", bus0="c", bus1="H2", p_nom=10.0, efficiency=0.5)
    options = {"links": True, "lookahead": lookahead, "target_levels": {"H2": 124.0}}
    run = pr.operate(n, uncertainty, actual, 6, **options)
    assert run.levels.iloc[5::6].to_numpy() == pytest.approx(np.array([[400, 124]] * 2))


def test_a_missed_target_is_told_and_survives_a_resume(tmp_path):
    n, uncertainty, actual = dam()
    for _ in range(2):
        run = pr.operate(n, uncertainty, actual, 3, target_levels={"dam": 600}, checkpoint=tmp_path)
        assert list(run.windows["missed"]) == ["'dam' is 80 under its target", ""]
        assert "store targets missed in 1 window" in str(run)
        assert run.certified.all()


@pytest.mark.parametrize("carrier", ["co2", "fumes"])
def test_a_cap_that_is_a_stores_size_is_spread_over_an_unsolved_run(carrier):
    n, uncertainty, actual = dam(9, p_nom=55.0)
    n.remove("StorageUnit", "dam")
    n.add("Bus", ["coal", "sky"], carrier=["coal", carrier])
    n.add("Generator", "pit", bus="coal", p_nom=500.0, marginal_cost=1.0)
    n.add("Link", "plant", bus0="coal", bus1="c", bus2="sky", efficiency2=0.5, p_nom=70.0)
    n.add("Store", "sky", bus="sky", e_nom=90.0)
    run = pr.operate(n, uncertainty, actual, 3, links=True)
    assert list(run.levels["sky"][2:6:3]) == pytest.approx([30, 60])
    assert (run.unserved, run.certified.all()) == (0, True)


def test_a_store_that_a_reversed_link_fills_is_no_stock_of_fuel():
    n, uncertainty, actual = dam()
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "homes", bus="heat", p_set=10.0)
    n.add("Store", "tank", bus="heat", e_nom=80.0, e_initial=50.0)
    backwards = {"p_min_pu": -1.0, "p_max_pu": 0.0, "efficiency": 1 / 3}
    n.add("Link", "pump", bus0="heat", bus1="c", p_nom=30.0, **backwards)
    assert list(pr.operate(n, uncertainty, actual, 3).levels["tank"][2::3]) == pytest.approx(
        [50, 50]
    )


def test_nor_is_one_between_two_links():
    n, uncertainty, actual = dam()
    n.add("Bus", "H2", carrier="H2")
    n.add("Store", "H2", bus="H2", e_nom=80.0, e_initial=50.0)
    n.add("Link", ["in", "out"], bus0=["c", "H2"], bus1=["H2", "c"], p_nom=30.0, efficiency=0.6)
    run = pr.operate(n, uncertainty, actual, 3)
    assert list(run.levels["H2"][2::3]) == pytest.approx([50, 50])


def test_a_part_of_a_solution_leaves_the_stock_that_the_rest_needs():
    n, uncertainty, actual = dam(marginal_cost=[30, 31, 32, 90, 91, 92.0])
    n.storage_units[["p_min_pu", "state_of_charge_initial"]] = 0.0, 200.0
    n.optimize(**QUIET)
    run = pr.operate(n, uncertainty, actual, 3, snapshots=slice(0, 3))
    assert run.levels["dam"].iloc[-1] == pytest.approx(180)


def test_a_solution_keeps_room_for_a_negative_price():
    n, uncertainty, actual = dam(p_nom=200.0, marginal_cost=[-1, -2, -3, -50, -51, -52.0])
    n.storage_units["state_of_charge_initial"] = 480.0
    n.optimize(**QUIET)
    run = pr.operate(n, uncertainty.scaled(HAIR), actual, 3)
    assert run.cost == pytest.approx(n.objective, rel=1e-4)


def test_targets_are_needed_only_where_a_window_ends():
    n, uncertainty, actual = dam()
    levels = pd.Series([None, None, 380, None, None, 350.0], n.snapshots)
    for own in (levels, levels.dropna()):
        run = pr.operate(n, uncertainty, actual, 3, target_levels={"dam": own})
        assert list(run.levels["dam"][2::3]) == pytest.approx([380, 350])
    with pytest.raises(ValueError, match=r"'dam' at 2030-01-01 01:00:00\. Give a level in MWh"):
        pr.operate(n, uncertainty, actual, 2, target_levels={"dam": levels})


@pytest.mark.slow
def test_two_days_of_a_sector_coupled_network(data_dir):
    n = pypsa.Network(data_dir / "pypsa-eur" / "italy_sector.nc")
    run, extra = replayed(n, 12, snapshots=slice(0, 24))
    assert (run.unserved, run.certified.all()) == (0, True)
    assert abs(extra) < 0.005


def test_a_week_of_a_system_whose_only_running_cost_is_shedding(data_dir):
    n = pypsa.Network(data_dir / "pypsa" / "model-energy.nc")
    n.set_snapshots(n.snapshots[120:176])
    n.snapshot_weightings["objective"] *= 52
    n.optimize(**QUIET)
    n.model.solver_model = None
    run, extra = replayed(n, 12, 4, load_shedding=True)
    assert (run.unserved, list(run.windows["missed"].unique())) == (0, [""])
    assert run.levels["hydrogen storage"].iloc[-1] > n.stores_t.e.iloc[-1, 0] - 1
    assert abs(extra) < 0.005
