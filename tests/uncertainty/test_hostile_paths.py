import numpy as np
import pandas as pd
import pytest
from builders import empty_network

import pypsa_robust as pr

#: The net demand of the first five paths, with a load of 290 to 310 MW and a farm of 20 to 60.
HIGH, LOW = 290, 230
FIRST = [[HIGH] * 8, [LOW] * 8, [LOW] * 4 + [HIGH] * 4, [HIGH] * 4 + [LOW] * 4, [HIGH, LOW] * 4]


def by_hand(farm, load, **options):
    forecast = pd.DataFrame({farm: 40.0, load: 300.0}, empty_network(8).snapshots)
    width = np.array([20, 10])
    return pr.UncertaintySet(forecast - width, forecast + width, **options)


def net_demand(bounds, count):
    farm, load = bounds.sources
    return np.array([path[load] - path[farm] for path in bounds.hostile_paths(count)])


def test_a_set_from_a_network_knows_its_loads_whatever_their_names():
    n = empty_network(8)
    n.add("Bus", "bus")
    n.add("Generator", "loader", bus="bus", carrier="solar", p_nom=100.0, p_max_pu=0.4)
    n.add("Load", "Windsor", bus="bus", p_set=300.0)
    bounds = pr.set_from_network(n, 50, loads=10 / 3)
    for same in (bounds, bounds.tightened(), bounds.scaled(1.0)):
        assert np.allclose(net_demand(same, 5), FIRST)


@pytest.mark.parametrize(
    ("farm", "load", "signs"),
    [
        ("Generator:load", "Load:wind", None),
        ("north wind", "Demand", None),
        ("a", "b", {"a": -1, "b": 1}),
        ("wind", "b", {"wind": 1, "b": -1}),
    ],
)
def test_names_or_a_total_tell_the_signs(farm, load, signs):
    bounds = by_hand(farm, load, totals=signs and {"net": pr.Total(signs)})
    assert np.allclose(net_demand(bounds, 5), FIRST)


@pytest.mark.parametrize("names", [("wind", "town"), ("coast", "town")])
def test_a_source_in_doubt_is_tried_with_both_signs(names):
    found = net_demand(by_hand(*names), 10)
    assert np.allclose(found[:2], [[270], [250]])  # both at the lower bound, and at the upper
    assert np.allclose(found[[3, 4, 5, 8, 9]], FIRST)


def test_a_path_turns_where_the_forecast_moves_the_same_way():
    sun = pd.DataFrame({"solar": [10.0, 10, 10, 80, 80, 80, 20, 20]}, empty_network(8).snapshots)
    up, down = pr.UncertaintySet(sun - 5, sun + 5).hostile_paths(4)[2:]
    assert list((up - sun)["solar"]) == [5] * 6 + [-5] * 2
    assert list((down - sun)["solar"]) == [-5] * 3 + [5] * 5


def test_one_snapshot_has_paths_too():
    wind = pd.DataFrame({"wind": 10.0}, empty_network(1).snapshots)
    paths = pr.UncertaintySet(wind - 5, wind + 5).hostile_paths(9)
    assert {path.iloc[0, 0] for path in paths} == {5, 15}
