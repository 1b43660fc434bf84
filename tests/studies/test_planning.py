"""The largest scale, what remedies cost, and larger farms, on days with known answers."""

import numpy as np
import pandas as pd
import pytest
from builders import band, empty_network

import pypsa_robust as pr
from pypsa_robust.grid.upgrades import upgrade_costs
from pypsa_robust.studies import diagnosis
from pypsa_robust.studies.farms import grown_set
from pypsa_robust.studies.scale import narrowed


def town(gas, low=30.0, high=50.0):
    """A town of 80 MW, with gas, and wind that is forecast at 50 MW."""
    n = empty_network(2)
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=80.0)
    n.add("Generator", "wind", bus="grid", carrier="wind", p_nom=100, p_max_pu=0.5, capital_cost=9)
    n.add("Generator", "gas", bus="grid", p_nom=2 * gas, p_max_pu=0.5, marginal_cost=40.0)
    return n, pr.UncertaintySet(*band(n, wind=(low, high)))


@pytest.mark.parametrize(("gas", "right"), [(20, 0), (31, 0.05), (40, 0.5), (50, 1), (76, 2.3)])
def test_the_largest_scale_is_within_a_percent_and_certifies(gas, right):
    n, uncertainty = town(gas)
    report = pr.assess(n, uncertainty, curtailment=True)
    assert 0.99 * right <= report.largest_scale <= right + 1e-6
    assert "diagnosis" not in vars(report)
    scaled = uncertainty.scaled(report.largest_scale, pr.forecast_of(n, "wind"))
    assert (pr.assess(n, scaled, curtailment=True).verdict == "safe") == (right > 0)


def test_the_scale_goes_on_past_a_farm_that_has_nothing_left():
    n, uncertainty = town(80)
    assert pr.assess(n, uncertainty, curtailment=True).largest_scale == np.inf
    n, _ = town(120)  # all the wind is gone at 2.5, and the town takes the last 40 MW at 4
    uncertainty = pr.UncertaintySet(*band(n, wind=(30, 50), town=(80, 90)))
    assert 3.96 <= pr.assess(n, uncertainty, curtailment=True).largest_scale <= 4


def test_an_energy_limit_is_scaled_too():
    n, _ = town(30)
    n.add("Store", "cell", bus="grid", e_nom=15.0, e_initial=15.0)
    limits = {"forecast": pr.forecast_of(n, "wind"), "max_energy_below": 10.0}
    uncertainty = pr.UncertaintySet(*band(n, wind=(40, 50)), **limits)
    assert 1.485 <= pr.assess(n, uncertainty, curtailment=True).largest_scale <= 1.5


def test_the_report_and_its_diagnosis_find_the_scale_once(monkeypatch):
    first, second = (pr.assess(*town(40)) for _ in range(2))
    scale = first.diagnosis.largest_scale
    monkeypatch.setattr(first, "_study", None)
    monkeypatch.setattr(diagnosis, "largest_scale", None)
    assert first.largest_scale == second.largest_scale == second.diagnosis.largest_scale == scale


def test_a_scale_that_ran_out_of_time_says_so(monkeypatch):
    report = pr.assess(*town(76))
    monkeypatch.setattr(report._study, "_time_limit", 1e-9)
    with pytest.warns(UserWarning, match="longer time_limit") as caught:
        assert report.largest_scale == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("guess", [0, 0.002, 0.36, 0.37, 7.9])
def test_a_poor_guess_costs_only_steps(guess):
    low, high = narrowed(lambda x: x <= 0.37, 0.0, 8.0, 1.01, guess)
    assert low <= 0.37 < high <= 1.01 * low


def test_a_remedy_and_larger_farms_are_priced_and_certify():
    n, uncertainty = town(40)
    n.generators.loc["gas", "capital_cost"] = 1000.0
    found = pr.assess(n, uncertainty, curtailment=True).diagnosis
    assert list(found.table)[-1] == "cost"
    assert list(found.table["cost"]) == pytest.approx([10.2 / 0.5 * 1000])
    assert "01:00:00, for 20,400 a year\n- larger farms: 3" in str(found)
    (farm,) = found.larger_farms.itertuples()
    assert (farm.carrier, farm.name) == ("wind", "wind")
    assert 100 / 3 <= farm.amount <= 1.05 * 100 / 3  # so that its worst is 40 MW, not 30
    assert (farm.factor, farm.cost) == pytest.approx((1 + farm.amount / 100, 9 * farm.amount))


def test_farms_that_must_be_taken_grow_only_as_far_as_there_is_room():
    (factor,) = pr.assess(*town(40)).diagnosis.larger_farms["factor"]
    assert 4 / 3 <= factor <= 1.35
    assert pr.assess(*town(60, high=90.0)).diagnosis.larger_farms.empty


def test_farms_in_a_total_with_loads_are_not_enlarged():
    n, _ = town(40)
    totals = {"net": pr.Total({"town": 1, "wind": -1})}
    uncertainty = pr.UncertaintySet(*band(n, wind=(30, 50), town=(80, 81)), totals=totals)
    assert pr.assess(n, uncertainty).diagnosis.larger_farms.empty


@pytest.mark.parametrize("grows", [[True, True, True], [True, False, False], [True, True, False]])
def test_a_grown_set_holds_the_grown_paths(grows):
    n, grows = empty_network(4), np.array(grows)
    lower, upper = band(n, a=(0, 40), b=(10, 50), c=(0, 20))
    total = pr.Total(list(lower), 40, 90, max_step=25, max_energy_below=50)
    limits = {"totals": {"all": total}, "max_energy_above": {"a": 30}}
    given = pr.UncertaintySet(lower, upper, 15, forecast=(lower + upper) / 2, **limits)
    grown, factors = grown_set(given, grows, 1.5), np.where(grows, 1.5, 1)
    paths = given.hostile_paths(8) + given.random_paths(4)
    assert all(grown.contains(path * factors) for path in paths)
    assert not grown.contains(lower * factors)
    if grows.all():
        assert all(given.contains(path / 1.5) for path in grown.hostile_paths(8))


def test_each_resource_is_priced_by_the_size_that_gives_it():
    n, uncertainty = town(60)
    n.add("Bus", ["far", "fuel"])
    n.add("Line", "tie", bus0="grid", bus1="far", x=0.1, s_nom=9, s_max_pu=0.5, capital_cost=3)
    ports = {"bus0": "fuel", "bus1": "grid", "efficiency": 0.4}
    n.add("Link", "plant", p_nom=9, p_max_pu=[0.8, 0.2], capital_cost=4, **ports)
    n.add("Link", "cable", bus0="grid", bus1="far", p_nom=9, p_min_pu=-0.5, capital_cost=6)
    n.add("StorageUnit", "cell", bus="grid", p_nom=9, max_hours=4, capital_cost=8)
    lent = {"overnight_cost": 100.0, "discount_rate": 0.0, "lifetime": 20, "fom_cost": 2.0}
    n.add("Store", "tank", bus="grid", e_nom=9, **lent)
    right = {
        ("line", "tie"): 6,
        ("headroom", "plant"): 5,
        ("link capacity", "cable"): 12,
        ("storage power", "cell"): 8,
        ("storage energy", "cell"): 2,
        ("storage energy", "tank"): 7,
        ("initial level", "tank"): np.nan,
        ("headroom", "gas"): np.nan,
    }
    table = pd.DataFrame(list(right), columns=["resource", "name"])
    table = table.assign(amount=1.0, first=n.snapshots[0], last=n.snapshots[0])
    grid = pr.assess(n, uncertainty)._study.problem.grid
    assert upgrade_costs(n, grid, table) == pytest.approx(list(right.values()), nan_ok=True)


@pytest.mark.parametrize("can_charge", [True, False])
def test_a_higher_initial_level_is_the_last_resort(can_charge):
    n, _ = town(40)
    n.add("Store", "cell", bus="grid", e_nom=2.0)
    uncertainty = pr.UncertaintySet(*band(n, wind=([50 if can_charge else 40, 35], 50)))
    table = pr.assess(n, uncertainty, curtailment=True).diagnosis.table
    remedies = list(table.groupby("remedy")["resource"].agg(set))
    if can_charge:
        assert sorted(remedies, key=min) == [{"headroom"}, {"storage energy"}]
    else:
        assert remedies == [{"headroom"}, {"storage energy", "initial level"}]


def test_a_window_remembers_the_horizon_that_its_costs_paid_for():
    n, uncertainty = town(40)
    n.snapshot_weightings["objective"] = 8760 / 8  # a quarter of a year in all
    chosen = ["p_nom_extendable", "p_nom_opt", "capital_cost"]
    n.generators.loc["gas", chosen] = True, 80.0, 250.0
    day = pr.operating_window(pr.operating_window(n, n.snapshots), n.snapshots)
    assert list(pr.assess(day, uncertainty).diagnosis.table["cost"]) == pytest.approx([20_400])
