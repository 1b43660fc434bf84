"""Limits on the day's energy and emissions."""

import numpy as np
import pytest
from builders import band, certify, empty_network
from replay import hostile_replays

import pypsa_robust as pr

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")


def town(limit, clean=200.0):
    """Cheap coal may give 200 MWh, stated in one of three ways. Dear gas gives the rest."""
    n = empty_network(4)
    n.add("Bus", "bus")
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.4, 0.0])
    n.add("Load", "town", bus="bus", p_set=160.0)
    n.add("Generator", "wind", bus="bus", p_nom=100.0, p_max_pu=0.4)
    coal = {"carrier": "coal", "efficiency": 0.5, "marginal_cost": 10.0}
    n.add("Generator", "coal", bus="bus", p_nom=150.0, **coal)
    n.add("Generator", "gas", bus="bus", p_nom=clean, carrier="gas", marginal_cost=60.0)
    if limit == "e_sum_max":
        n.generators.loc["coal", "e_sum_max"] = 200.0
    else:
        attr, most = ("co2_emissions", 160.0) if limit == "primary_energy" else ("coal", 200.0)
        n.add(
            "GlobalConstraint", "cap", type=limit, carrier_attribute=attr, sense="<=", constant=most
        )
    return n, pr.UncertaintySet(*band(n, wind=(20, 60)))


LIMITS = ["e_sum_max", "primary_energy", "operational_limit"]


@pytest.mark.parametrize("limit", LIMITS)
def test_errors_go_to_the_unit_without_a_limit_where_that_is_free(limit):
    n, uncertainty = town(limit)
    for plan in (pr.assess(n, uncertainty).plan, certify(n, uncertainty)):
        assert plan.cost == pytest.approx(200 * 10 + 280 * 60)
        assert plan.margins["output_up", "coal"].max() < 1e-6


@pytest.mark.parametrize("limit", LIMITS)
def test_an_overrun_is_reported_and_hold_budgets_prevents_it(limit):
    n, uncertainty = town(limit)
    loose = pr.assess(n, uncertainty, units=["coal"]).plan
    replayed = pr.simulate(loose, uncertainty.lower).validate()
    assert list(replayed.violations["excess"]) == pytest.approx([64 if "prim" in limit else 80])
    held = pr.assess(n, uncertainty, units=["coal"], hold_budgets=True).plan
    assert held.schedule["generator", "coal"].sum() == pytest.approx(120)
    assert all(replayed.ok for _, replayed in hostile_replays(held, 5))
    for lookahead in (None, 0):
        run = pr.simulate(held, uncertainty.lower, lookahead=lookahead)
        assert run.dispatch["generator", "coal"].sum() == pytest.approx(200)


def test_real_time_spends_what_a_budget_has_left_and_no_more():
    n, uncertainty = town("primary_energy", clean=80.0)
    plan = pr.assess(n, uncertainty, hold_budgets=True)
    assert plan.verdict != "safe"  # a still day needs 240 MWh of coal
    n.global_constraints["constant"] = 240.0
    plan = pr.assess(n, uncertainty, hold_budgets=True).plan
    for path in uncertainty.hostile_paths(4):
        run = pr.simulate(plan, path)
        assert run.validate().ok
        assert run.dispatch["generator", "coal"].sum() > 280


def test_a_stores_depletion_counts_against_a_held_budget():
    n, uncertainty = town("operational_limit")
    n.add("StorageUnit", "pile", bus="bus", carrier="coal", p_nom=50.0, max_hours=8.0)
    n.storage_units["state_of_charge_initial"] = 200.0
    plan = pr.assess(n, uncertainty, units=["pile"], hold_budgets=True).plan
    assert all(replayed.ok for _, replayed in hostile_replays(plan, 5))
    run = pr.simulate(plan, uncertainty.lower)
    used = run.dispatch["generator", "coal"].sum() + 200 - run.levels["pile"].iloc[-1]
    assert used == pytest.approx(200)


def test_the_recheck_refuses_a_budget_that_the_model_left_out(monkeypatch):
    monkeypatch.setattr("pypsa_robust.rac.formulation.define_budget_margins", lambda *args: None)
    with pytest.raises(pr.NotCertifiedError, match="budget of 'cap'"):
        certify(*town("primary_energy"), units=["coal"], hold_budgets=True)


def test_a_budget_on_the_wind_itself_cannot_be_held():
    n, uncertainty = town("e_sum_max")
    n.generators.loc["wind", "e_sum_min"] = 10.0
    assert np.isfinite(pr.assess(n, uncertainty).plan.cost)
    with pytest.raises(pr.UnsupportedFeatureError, match=r"hold_budgets.*'wind'"):
        pr.assess(n, uncertainty, hold_budgets=True)
