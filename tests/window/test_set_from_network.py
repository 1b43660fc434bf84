"""The sources are found by carrier, and their bounds are ones that `assess` takes."""

import pandas as pd
import pytest
from builders import blank_network

import pypsa_robust as pr

FARMS = ["onwind", "offwind-ac", "Wind Onshore", "solar-hsat", "solar rooftop", "PV"]


@pytest.fixture
def n(template):
    return template.copy()


@pytest.fixture(scope="module")
def template():
    n = blank_network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", ["grid", "street", "heat"], carrier=["AC", "low voltage", "rural heat"])
    n.add("Generator", FARMS, bus="grid", carrier=FARMS, p_nom=100, p_max_pu=0.5)
    n.add("Generator", "roof", bus="heat", carrier="rural solar thermal", p_nom=10)
    n.add("Generator", "gas", bus="grid", carrier="gas", p_nom=500, marginal_cost=50)
    n.add("Generator", "unbuilt", bus="grid", carrier="onwind")
    n.add("Generator", "retired", bus="grid", carrier="onwind", p_nom=9, active=False)
    n.add("Load", ["PV", "gas", "idle"], bus="grid", p_set=[200, -10, 0])
    n.add("Load", "homes", bus="street", carrier="electricity", p_set=20)
    n.add("Generator", "diesel", bus="street", carrier="oil", p_nom=50)
    n.add("Load", "radiators", bus="heat", p_set=5)
    return n


def test_wind_and_sun_are_the_default(n):
    n.generators_t.p_max_pu["onwind"] = [0.0, 0.95]
    u = pr.set_from_network(n, 20)
    assert list(u.sources) == [*FARMS[:-1], "Generator:PV"]
    assert u.lower["onwind"].tolist() == pytest.approx([0, 76])
    assert u.upper["onwind"].tolist() == [0, 100]


def test_carriers_pick_other_generators(n):
    assert list(pr.set_from_network(n, 5, carriers=["rural solar thermal"]).sources) == ["roof"]


def test_loads_are_those_of_electricity_or_of_a_carrier(n):
    u = pr.set_from_network(n, 5, carriers=[], loads=10)
    assert u.lower.iloc[0].to_dict() == {"Load:PV": 180, "Load:gas": -11, "homes": 18}
    u = pr.set_from_network(n, 5, carriers=[], loads={"rural heat": 20, "electricity": 5})
    assert u.upper.iloc[0].to_dict() == {"homes": 21, "radiators": 6}


def test_the_lower_bound_keeps_p_min_pu_unless_the_farm_is_pinned(n):
    n.c.generators.static.loc[["onwind", "PV"], "p_min_pu"] = [0.45, 0.5]
    u = pr.set_from_network(n, 20, loads=3)
    assert u.lower.iloc[0][["onwind", "Generator:PV"]].tolist() == [45, 40]
    assert pr.assess(n, u, True, {"time_limit": 20}).verdict == "safe"


@pytest.mark.parametrize("limit", ["max_step", "max_error_step"])
def test_step_limits_are_passed_on(n, limit):
    u = pr.set_from_network(n, 20, carriers="onwind", **{limit: 5})
    assert u.contains(pd.DataFrame({"onwind": [45.0, 50]}, n.snapshots))
    assert not u.contains(pd.DataFrame({"onwind": [45.0, 55]}, n.snapshots))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carriers": ["wind"]}, "unknown 'wind'.*'offwind-ac'.*'solar-hsat'"),
        ({"carriers": []}, "There is no generator"),
        ({"loads": {"heat": 3}}, "unknown carrier 'heat'.*'rural heat'"),
        ({"loads": True}, "loads must be a number"),
        ({"percent": -1}, "percent must be a number"),
    ],
)
def test_bad_choices_are_named(n, options, message):
    with pytest.raises(ValueError, match=message):
        pr.set_from_network(n, **{"percent": 15} | options)


def test_a_network_without_farms_lists_its_carriers(n):
    n.remove("Generator", FARMS)
    with pytest.raises(ValueError, match=r"no wind or solar generator.*'gas', 'oil'"):
        pr.set_from_network(n, 15, loads=3)


def test_an_extendable_farm_points_to_the_window(n):
    n.c.generators.static.loc["unbuilt", "p_nom_extendable"] = True
    with pytest.raises(ValueError, match=r"'unbuilt' is extendable.*operating_window"):
        pr.set_from_network(n, 15)
