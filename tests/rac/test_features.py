"""What each feature of real networks means, beyond keeping the limits."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, empty_network, one_bus
from replay import hostile_replays

import pypsa_robust as pr


def fleet(slots=8):
    """A base unit and a peaker that only the robust constraints need."""
    n = empty_network(slots, 0.25)
    n.add("Bus", "bus")
    n.add(
        "Load",
        "town",
        bus="bus",
        p_set=pd.Series(np.where(np.arange(slots) == 5, 240.0, 180.0), n.snapshots),
    )
    n.add("Generator", "base", bus="bus", p_nom=200.0, marginal_cost=20.0)
    peaker = {"committable": True, "p_min_pu": 0.2, "stand_by_cost": 50.0, "up_time_before": 0}
    n.add("Generator", "peaker", bus="bus", p_nom=60.0, marginal_cost=80.0, **peaker)
    n.add("Generator", "wind", bus="bus", p_nom=100.0, p_max_pu=0.5)
    return n, pr.UncertaintySet(*band(n, wind=(20, 80)))


def test_commitment_is_chosen_in_blocks_or_checked():
    n, uncertainty = fleet()
    plan = certify(n.copy(), uncertainty)
    assert list(plan.status["peaker"]) == [0, 0, 0, 0, 0, 1, 0, 0]
    hourly = pr.assess(n, uncertainty, commitment_block=4).plan
    assert list(hourly.status["peaker"]) == [0, 0, 0, 0, 1, 1, 1, 1]
    assert pr.assess(n, uncertainty, commitment=hourly.status).plan.cost == pytest.approx(
        hourly.cost
    )
    assert hourly.cost > plan.cost
    with pytest.raises(ValueError, match=r"commitment is 0\.5 for 'peaker'"):
        pr.assess(n, uncertainty, commitment=hourly.status * 0 + 0.5)


@pytest.mark.filterwarnings("ignore:Generators? .* priced like load shedding")
@pytest.mark.parametrize(("name", "price"), [("Load shedding", 50), ("ENS", 1000), ("backup", 1e4)])
def test_load_shedding_buys_no_certificate_unless_asked(name, price):
    n, uncertainty = fleet()
    n.remove("Generator", "peaker")
    n.add("Generator", name, bus="bus", p_nom=1e4, marginal_cost=price)
    report = pr.assess(n, uncertainty)
    assert report.verdict == "unsafe"
    assert f"load shedding: {name!r}" in report.reason
    assert pr.assess(n, uncertainty, load_shedding=True).verdict == "safe"


def test_curtailment_is_off_by_default_and_always_reported():
    n, uncertainty = one_bus(4, ramp=1000, energy=0)
    n.generators.loc["coal", "p_min_pu"] = 0.43
    n.generators.loc["wind", "p_min_pu"] = 0.25  # pinned, as for a deterministic run
    assert pr.assess(n, uncertainty).verdict == "unsafe"
    plan = certify(n, uncertainty, curtailment=["wind"])
    for lookahead in (None, 0):
        run = pr.simulate(
            plan, pd.DataFrame({"wind": [100.0, 60, 0, 90]}, n.snapshots), lookahead=lookahead
        )
        assert np.allclose(run.curtailment["wind"], [30, 0, 0, 20])  # no more than must be
        assert run.curtailed == pytest.approx(50)
        assert run.validate().ok


def test_a_limit_on_the_total_certifies_what_the_box_does_not():
    n, _ = one_bus(6, ramp=1000, energy=0)
    n.generators.loc["coal", "p_max_pu"] = 0.44
    n.add("Generator", "sun", bus="bus", p_nom=200.0, p_max_pu=0.25)
    bounds = band(n, wind=(0, 100), sun=(0, 100))
    assert pr.assess(n, pr.UncertaintySet(*bounds)).verdict == "unsafe"
    limited = pr.UncertaintySet(*bounds, totals={"both": pr.Total(["wind", "sun"], lower=60)})
    plan = pr.assess(n, limited).plan
    assert plan.zones.nunique() == 1
    assert all(replayed.ok for _, replayed in hostile_replays(plan, 6))


def test_many_sources_are_grouped_into_few_zones():
    n, _ = one_bus(3, ramp=1000)
    names = [f"roof{k}" for k in range(12)]
    n.add("Bus", names)
    n.add("Line", names, bus0=names, bus1="bus", x=0.1, s_nom=12.0)
    n.add("Generator", names, bus=names, p_nom=20.0, p_max_pu=0.4)
    uncertainty = pr.UncertaintySet(*band(n, **dict.fromkeys(names, (5, 12))))
    assert pr.assess(n, uncertainty).plan.zones.nunique() <= 4
    chosen = pr.assess(n, uncertainty, zones={"east": names[:6], "west": names[6:]}).plan
    assert list(chosen.zones.unique()) == ["east", "west"]


def test_a_lossy_store_keeps_its_room_over_many_cycles():
    n = empty_network(16)
    n.add("Bus", "bus")
    demand = pd.Series(np.tile([20.0, 20, 20, 180], 4), n.snapshots)
    n.add("Load", "town", bus="bus", p_set=demand)
    n.add("Generator", "gas", bus="bus", p_nom=100.0, marginal_cost=50.0)
    n.add(
        "StorageUnit", "cell", bus="bus", p_nom=100.0, efficiency_store=0.9, efficiency_dispatch=0.9
    )
    certain = pr.UncertaintySet(*band(n, town=(demand, demand)))
    assert pr.minimum_storage(n, certain, "cell").energy == pytest.approx(80 / 0.9)
    certify(n, certain)
    assert np.minimum(n.storage_units_t.p_store, n.storage_units_t.p_dispatch).max(axis=None) < 1e-7


def test_opposed_links_cannot_burn_a_surplus():
    n, uncertainty = one_bus(3, ramp=1000, energy=0)
    n.generators.loc["coal", "p_min_pu"] = 0.42
    n.add("Bus", "far")
    n.add(
        "Link",
        ["out", "back"],
        bus0=["bus", "far"],
        bus1=["far", "bus"],
        p_nom=100.0,
        efficiency=0.7,
    )
    assert pr.assess(n, uncertainty).plan is None


def test_a_cyclic_store_ends_where_it_began_if_the_forecast_comes_true():
    n, uncertainty = one_bus(12, energy=400, e_cyclic=True, e_initial=0.0)
    plan = pr.assess(n, uncertainty).plan
    run = pr.simulate(plan, pd.DataFrame({"wind": 50.0}, n.snapshots))
    assert run.levels["hydro"].iloc[-1] >= plan.initial_levels["hydro"] - 1e-6


def test_a_verdict_that_rests_on_new_capacity_says_so():
    report = pr.assess(*one_bus(8, energy=0, e_nom_extendable=True, capital_cost=100.0))
    assert report.plan.sizes["Store", "hydro"] > 50
    assert "sizes chosen for extendable assets: 'hydro" in report.reason


def test_the_users_changes_to_pypsas_rows_bind_in_assess():
    def reserve(n, sns):
        row = n.model.constraints["Generator-com-p-upper"]
        row.update(rhs=row.rhs - 45)

    n, uncertainty = fleet(4)
    n.generators.loc["peaker", "marginal_cost"] = 1.0
    plan = pr.assess(n, uncertainty, extra_functionality=reserve).plan
    assert plan.schedule["generator", "peaker"].max() == pytest.approx(15)


def test_real_time_does_not_spend_an_energy_budget_twice():
    n, uncertainty = one_bus(6, ramp=1000)
    n.add("Generator", "lake", bus="bus", p_nom=100.0, e_sum_max=150.0)
    with pytest.warns(pr.ScheduleOnlyWarning):
        plan = pr.assess(n, uncertainty).plan
    for lookahead in (None, 0):
        run = pr.simulate(plan, pd.DataFrame({"wind": 50.0}, n.snapshots), lookahead=lookahead)
        assert run.dispatch["generator", "lake"].sum() <= 150 + 1e-6


@pytest.mark.parametrize(("table", "attr"), [("stores", "e_set"), ("units", "state_of_charge_set")])
@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
def test_a_level_that_is_set_after_the_solve_voids_the_plan(table, attr):
    n, uncertainty = one_bus(3, ramp=1000)
    n.add("StorageUnit", "dam", bus="bus", p_nom=10.0, max_hours=9, state_of_charge_initial=20.0)
    robust = pr.RobustConstraints(uncertainty)
    n.optimize(extra_functionality=robust, **QUIET)
    name, tables = ("hydro", n.stores_t) if table == "stores" else ("dam", n.storage_units_t)
    last = robust.plan(n).levels[name].iloc[-1]
    tables[attr][name] = [np.nan, np.nan, last]
    assert robust.plan(n).cost > 0
    tables[attr][name] += 3
    with pytest.raises(pr.NotCertifiedError, match=f"set point for the level of '{name}'.* 3 MWh"):
        robust.plan(n)


@pytest.mark.parametrize("component", ["StorageUnit", "Store"])
def test_a_committable_store_is_refused_by_name(component):
    n, uncertainty = one_bus(3)
    n.add(component, "odd", bus="bus", committable=True)
    with pytest.raises(pr.UnsupportedFeatureError, match=f"committable .*{component} 'odd'"):
        pr.assess(n, uncertainty)


def test_a_unit_with_one_output_is_priced_by_its_curve_in_every_window():
    n, uncertainty = one_bus(2, gap=20.0, ramp=1000, energy=0)
    block = {"p_min_pu": 1.0, "committable": True, "marginal_cost": {0: 0, 0.8: 10, 1: 60}}
    n.add("Generator", "block", bus="bus", p_nom=100.0, **block)
    run = pr.operate(n, uncertainty, pr.forecast_of(n, "wind"), horizon=1)
    assert run.cost == pytest.approx(2 * (100 * 20 + 390 * 30))
