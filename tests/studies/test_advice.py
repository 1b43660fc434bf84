"""The advice names the real cause, and following it works."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, empty_network, one_bus

import pypsa_robust as pr
from pypsa_robust.studies import diagnosis


@pytest.mark.parametrize("hours", [[0, 0.5, 1, 1.5], [0, 2, 3, 7]])
def test_the_advice_on_weightings_works_at_once_and_spares_the_objective(hours):
    n, _ = one_bus(4, ramp=1000)
    n.set_snapshots(n.snapshots[0] + pd.to_timedelta(hours, "h"))
    n.snapshot_weightings["objective"] = 365.0
    uncertainty = pr.UncertaintySet(*band(n, wind=(0, 100)))
    with pytest.raises(ValueError, match="weightings") as error:
        pr.assess(n, uncertainty)
    exec(str(error.value).rpartition(": ")[2], {"n": n, "pd": pd})
    assert pr.assess(n, uncertainty).verdict == "safe"
    assert list(n.snapshot_weightings["stores"])[:3] == list(np.diff(hours))
    assert (n.snapshot_weightings["objective"] == 365).all()


@pytest.mark.parametrize(
    ("demand", "unit", "attr"),
    [
        ([170, 170, 60], {"ramp_limit_shut_down": 0.5, "p_init": 120.0}, "ramp_limit_start_up"),
        ([60, 260, 260], {"ramp_limit_start_up": 0.5, "up_time_before": 0}, "ramp_limit_shut_down"),
        (
            [60, 260, 260],
            {"ramp_limit_start_up": 0.2, "ramp_limit_shut_down": 0.5, "up_time_before": 0},
            "ramp_limit_start_up",
        ),
    ],
)
def test_a_unit_that_pypsa_will_not_switch_is_named_with_the_attribute(demand, unit, attr):
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=pd.Series(demand, n.snapshots, dtype=float))
    n.add("Generator", "gas", bus="bus", p_nom=190.0, marginal_cost=70.0)
    ramps = {"ramp_limit_up": 0.3, "ramp_limit_down": 0.3}
    n.add(
        "Generator",
        "steam",
        bus="bus",
        p_nom=200.0,
        p_min_pu=0.45,
        committable=True,
        **ramps,
        **unit,
    )
    uncertainty = pr.UncertaintySet(*band(n, town=(np.array(demand) - 5, np.array(demand) + 5)))
    report = pr.assess(n, uncertainty)
    assert f"because {attr} is" in report.reason
    assert list(report.diagnosis.table["resource"]) == [attr]
    assert pr.assess(report.diagnosis.cured(), uncertainty).verdict == "safe"


def test_an_asset_left_at_size_zero_is_pointed_out():
    n, uncertainty = one_bus(4, energy=0)
    n.add("Store", "pond", bus="bus")
    assert "Stores 'hydro', 'pond' have size 0" in pr.assess(n, uncertainty).reason


def test_a_size_of_zero_that_a_solution_chose_is_no_slip():
    n, uncertainty = one_bus(4, energy=0, e_nom_extendable=True)
    n.generators.loc["coal", ["p_nom_extendable", "p_nom_opt"]] = True, 1000.0
    n.add("Store", "pond", bus="bus")
    n.add("Store", "lake", bus="bus", e_nom_extendable=True, e_nom_opt=1.0)
    day = pr.operating_window(pr.operating_window(n, "2030-01-01"), "2030-01-01")
    assert day.meta["pypsa_robust"]["unbuilt"] == {"Store": ["hydro"]}
    assert " Store 'pond' has size 0" in pr.assess(day, uncertainty).reason


def test_a_day_that_needs_load_shedding_names_the_option():
    n, uncertainty = one_bus(2, ramp=1000, energy=0)
    n.generators.loc["coal", "p_nom"] = 400.0
    n.add("Generator", "load shedding", bus="bus", p_nom=1000.0, marginal_cost=2000.0)
    report = pr.assess(n, uncertainty)
    assert "'load shedding'. load_shedding=True lets load be shed." in report.reason


def test_a_warning_points_at_the_users_call():
    n, uncertainty = one_bus(2, ramp=1000)
    n.generators.loc["coal", "e_sum_max"] = 1e6
    with pytest.warns(pr.ScheduleOnlyWarning) as caught:
        n.optimize(extra_functionality=pr.RobustConstraints(uncertainty), **QUIET)
    assert [x.filename for x in caught if x.category is pr.ScheduleOnlyWarning] == [__file__]


def behind_a_link(oil):
    n, uncertainty = one_bus(2, ramp=1000, energy=0)
    n.add("Bus", "fuel")
    n.generators.loc["coal", "bus"] = "fuel"
    n.add("Link", "plant", bus0="fuel", bus1="bus", p_nom=700.0, efficiency=0.6)
    n.add("Generator", "oil", bus="bus", p_nom=oil, marginal_cost=200.0)
    return n, uncertainty


def test_links_are_named_when_they_may_be_the_cause():
    report = pr.assess(*behind_a_link(90.0))
    assert report.verdict == "undecided"
    assert "Links keep to their schedule, so nothing behind 'plant'" in report.reason


def test_the_fleet_is_the_generators_that_can_answer_the_error():
    tightest = pr.assess(*behind_a_link(107.0)).tightest.set_index("limit")
    assert tightest.loc["headroom", "slack"] == pytest.approx(7)
    assert tightest.loc["headroom", "name"] == "the fleet in the area of 'bus'"


def windy_town(low=30.0):
    """A town of 80 MW whose wind, forecast at 50 MW, may be as `low` in each of three hours."""
    n = empty_network(3)
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=80.0)
    n.add("Generator", "wind", bus="grid", p_nom=100.0, p_max_pu=0.5)
    return n, pr.UncertaintySet(*band(n, wind=(low, 50)))


@pytest.fixture
def first_remedy(monkeypatch):
    """The report, and the one row of its first remedy, which the diagnosis has seen to certify."""
    monkeypatch.setattr(diagnosis, "_curing_options", lambda *_: ())
    monkeypatch.setattr(diagnosis, "largest_scale", lambda _: (0.0, True))
    monkeypatch.setattr(diagnosis, "larger_farms", lambda _: pd.DataFrame(columns=["carrier"]))

    def find(n, uncertainty, **options):
        report = pr.assess(n, uncertainty, speeds=[], **options)
        table = report.diagnosis.table
        (row,) = table[table["remedy"] == 0].itertuples()
        return report, (row.resource, row.name, row.unit), row.amount / 1.02

    return find


@pytest.mark.parametrize(
    ("form", "name", "unit", "amount"),
    [
        ("primary_energy", "cap", "t", 15),
        ("operational_limit", "cap", "MWh", 30),
        ("e_sum_max", "energy of gas", "MWh", 30),
    ],
)
def test_a_budget_that_is_short_is_named_in_its_own_unit(form, name, unit, amount, first_remedy):
    n, uncertainty = windy_town()
    n.add("Carrier", "gas", co2_emissions=0.5)
    n.add("Generator", "gas", bus="grid", carrier="gas", p_nom=200.0, marginal_cost=40.0)
    if form == "e_sum_max":
        n.generators.loc["gas", "e_sum_max"] = 120.0
    else:
        attr, most = ("co2_emissions", 60.0) if unit == "t" else ("gas", 120.0)
        n.add(
            "GlobalConstraint", "cap", type=form, carrier_attribute=attr, sense="<=", constant=most
        )
    report, row, least = first_remedy(n, uncertainty, hold_budgets=True)
    assert f"the limit {name!r} binds" in report.reason
    assert (row, least) == (("budget", name, unit), pytest.approx(amount))
    assert f"budget: {1.02 * amount:g} {unit} more for {name!r}" in report.explain()


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
def test_a_least_energy_that_is_out_of_reach_is_named(held, first_remedy):
    n, uncertainty = windy_town()
    n.add("Generator", "gas", bus="grid", p_nom=60.0, marginal_cost=40.0, e_sum_min=200.0)
    report, row, least = first_remedy(n, uncertainty, hold_budgets=held)
    assert ("the limit 'energy of gas' binds" in report.reason) == held
    assert (row, least) == (("least budget", "energy of gas", "MWh"), pytest.approx(110))
    assert "MWh less for 'energy of gas'" in report.explain()


def test_a_cap_given_as_a_store_is_named_in_tonnes(first_remedy):
    n, uncertainty = windy_town()
    n.add("Bus", ["fuel", "air"], carrier=["gas", "co2"], unit=["MWh_LHV", "t_co2"])
    n.add("Generator", "well", bus="fuel", p_nom=900.0, marginal_cost=20.0)
    n.add("Store", "allowance", bus="air", e_nom=48.0)
    ports = {"bus0": "fuel", "bus1": "grid", "bus2": "air", "efficiency": 0.5, "efficiency2": 0.2}
    n.add("Link", "plant", p_nom=400.0, **ports)
    report, row, least = first_remedy(n, uncertainty, links=True)
    assert "more co2 than the area of 'air' can take" in report.reason
    assert "t_co2/h" in report.reason
    assert "'allowance' is full" in report.reason
    assert (row, least) == (("storage energy", "allowance", "t_co2"), pytest.approx(12))


@pytest.mark.parametrize("form", ["battery", "opposed", "backwards", "reversible"])
def test_the_link_that_is_short_is_named_and_no_other_changes(form, first_remedy):
    n, uncertainty = windy_town()
    n.add("Bus", "gas", carrier="H2")
    n.add("Store", "cavern", bus="gas", e_nom=9e3, e_initial=4e3)
    n.add("Generator", "diesel", bus="grid", p_nom=1.0, p_set=0.0, marginal_cost=90.0)
    forwards = {"bus0": "gas", "bus1": "grid", "efficiency": 0.5, "p_nom": 80.0}
    backwards = {"bus0": "grid", "bus1": "gas", "p_min_pu": -1.0, "p_nom": 40.0}
    if form in ("battery", "opposed"):
        n.add("Link", "electrolyser", bus0="grid", bus1="gas", efficiency=0.7, p_nom=5.0)
        n.add("Link", "turbine", **forwards)
    else:
        n.add("Link", "turbine", **backwards, p_max_pu=float(form == "reversible"))
    if form == "opposed":
        n.add("Load", "steel", bus="gas", p_set=3.0)
    report, row, least = first_remedy(n, uncertainty, links=True)
    assert "Link 'turbine' is at a limit" in report.reason
    assert "electrolyser" not in report.explain()
    assert row == ("headroom" if form == "opposed" else "link capacity", "turbine", "MW")
    assert least == pytest.approx(20 if form in ("battery", "opposed") else 10)
    cured = report.diagnosis.cured().links
    limits = ["p_nom", "p_min_pu", "p_max_pu"]
    assert cured.drop("turbine")[limits].equals(n.links.drop("turbine")[limits])
    assert (cured.at["turbine", "p_max_pu"] == 0) == (form == "backwards")


def test_a_link_that_keeps_its_schedule_can_be_short_too(first_remedy):
    n, uncertainty = windy_town()
    n.add("Generator", "gas", bus="grid", p_nom=200.0, marginal_cost=40.0)
    n.add("Bus", "district", carrier="heat")
    n.add("Load", "radiators", bus="district", p_set=36.0)
    backwards = {"bus0": "district", "bus1": "grid", "p_min_pu": -1.0, "p_max_pu": 0.0}
    n.add("Link", "heat pump", efficiency=1 / 3, p_nom=30.0, **backwards)
    report, row, least = first_remedy(n, uncertainty)
    assert "heat runs short in the area of 'district'" in report.reason
    assert (row, least) == (("link capacity", "heat pump", "MW"), pytest.approx(6))
