import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, one_bus

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.rac.problem import RobustProblem


@pytest.fixture(scope="module")
def template():
    return one_bus(4)


@pytest.fixture
def case(template):
    return template[0].copy(), template[1]


def read(n, uncertainty, **options):
    return RobustProblem.read(n, uncertainty, Options(**options))


def test_unknown_and_ambiguous_names(case):
    n, uncertainty = case
    with pytest.raises(ValueError, match="unknown 'gust'"):
        read(n, pr.UncertaintySet(*band(n, gust=(0, 9))))
    for options in (
        {"units": ["gas"]},
        {"curtailment": ["coal"]},
        {"final_level": {"lake": 1}},
        {"zones": {"z": ["sun"]}},
    ):
        with pytest.raises(ValueError, match="unknown"):
            read(n, uncertainty, **options)
    n.add("Load", "wind", bus="bus", p_set=5.0)
    with pytest.raises(ValueError, match=r"ambiguous\. Write 'Generator:wind' or 'Load:wind'"):
        read(n, uncertainty)
    both = pr.UncertaintySet(*band(n, **{"Generator:wind": (0, 100), "Load:wind": (4, 6)}))
    assert list(read(n, both).grid.sources.sign) == [1, -1]


def test_bounds_that_miss_or_skip_snapshots(case):
    n, uncertainty = case
    with pytest.raises(ValueError, match=r"miss 1 of the network's snapshots.* 2030-01-01 03:00"):
        read(n, pr.UncertaintySet(uncertainty.lower[:3], uncertainty.upper[:3]))
    finer = [table.resample("30min").ffill() for table in (uncertainty.lower, uncertainty.upper)]
    with pytest.raises(ValueError, match="same resolution"):
        read(n, pr.UncertaintySet(*finer))


def test_weightings_must_agree_with_the_timestamps(case):
    n, _ = case
    n.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="15min"))
    uncertainty = pr.UncertaintySet(*band(n, wind=(0, 100)))
    with pytest.raises(ValueError, match="weightings"):
        certify(n, uncertainty)
    n.snapshot_weightings = pd.Series(0.25, n.snapshots)  # the cure that the message gives
    assert read(n, uncertainty).grid.hours.max() == 0.25


def test_duplicate_and_unsorted_snapshots(case):
    n, uncertainty = case
    n.set_snapshots(n.snapshots[::-1])
    with pytest.raises(ValueError, match="unsorted"):
        read(n, uncertainty)


def test_per_unit_and_mw_mixed_up(case):
    n, uncertainty = case
    with pytest.raises(ValueError, match="'wind' look per-unit"):
        read(n, pr.UncertaintySet(*band(n, wind=(0.1, 0.5))))
    n.generators.loc["wind", "p_max_pu"] = 50.0
    with pytest.raises(ValueError, match="p_max_pu of Generator 'wind' looks like MW"):
        read(n, uncertainty)


def test_nan_in_the_network(case):
    n, uncertainty = case
    n.loads_t.p_set["town"] = [500, 500, np.nan, 500]
    with pytest.raises(ValueError, match="p_set is NaN for Load 'town' at 2030-01-01 02:00"):
        read(n, uncertainty)


@pytest.mark.parametrize(
    ("component", "attributes", "name"),
    [
        ("Generator", {"committable": True, "p_nom_extendable": True}, "p_nom_extendable"),
        ("Generator", {"committable": True, "p_nom_mod": 5.0}, "p_nom_mod"),
        ("Generator", {"maintainable": True}, "maintainable"),
        ("Generator", {"efficiency": {0.0: 0.3, 0.5: 0.4, 1.0: 0.5}}, "piecewise efficiency"),
        ("StorageUnit", {"sign": 1e-3}, "sign"),
        ("Link", {"delay": 1}, "delay"),
        ("Process", {}, "Process"),
    ],
)
def test_features_are_refused_by_name(case, component, attributes, name):
    n, uncertainty = case
    place = {"bus0": "bus", "bus1": "bus"} if component in ("Link", "Process") else {"bus": "bus"}
    n.add(component, "odd", p_nom=10.0, **place, **attributes)
    with pytest.raises(pr.UnsupportedFeatureError, match=f"{name}.*'odd'"):
        read(n, uncertainty)


@pytest.mark.parametrize(
    ("attr", "value"),
    [
        ("committable", True),
        ("p_nom_extendable", True),
        ("p_set", 3.0),
        ("ramp_limit_up", 0.1),
        ("sign", -1.0),
    ],
)
def test_an_uncertain_generator_has_no_controls(case, attr, value):
    n, uncertainty = case
    n.generators.loc["wind", attr] = value
    with pytest.raises(pr.UnsupportedFeatureError, match=f"{attr}.*'wind'"):
        read(n, uncertainty)


@pytest.mark.parametrize("option", ["linearized_unit_commitment", "transmission_losses"])
def test_model_options_are_refused_by_name(case, option):
    n, uncertainty = case
    n.generators.loc["coal", "committable"] = True
    n.add("Bus", "far")
    n.add("Line", "line", bus0="bus", bus1="far", x=0.1, r=1e-4, s_nom=10.0)
    with pytest.raises(pr.UnsupportedFeatureError, match=option):
        n.optimize(extra_functionality=pr.RobustConstraints(uncertainty), **{option: True}, **QUIET)


def test_scenarios_and_periods_are_refused(case):
    n, uncertainty = case
    other = n.copy()
    n.set_scenarios(["dry", "wet"])
    other.set_investment_periods([2030, 2040])
    for network, name in ((n, "Scenarios"), (other, "Investment periods")):
        with pytest.raises(pr.UnsupportedFeatureError, match=name):
            read(network, uncertainty)


def test_limits_on_the_whole_day_give_a_warning(case):
    n, uncertainty = case
    n.generators.loc["coal", "e_sum_max"] = 1e6
    with pytest.warns(pr.ScheduleOnlyWarning, match="e_sum_max of Generator 'coal'"):
        read(n, uncertainty)


def test_a_network_past_the_size_limit_is_refused(case):
    n, uncertainty = case
    n.set_snapshots(pd.date_range("2030-01-01", periods=8760, freq="h"))
    with pytest.raises(ValueError, match="too large: 8,760 snapshots"):
        read(n, uncertainty)
