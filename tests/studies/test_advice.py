"""The advice names the real cause, and following it works."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, empty_network, one_bus

import pypsa_robust as pr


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
