"""Piecewise marginal costs, held against plain PyPSA."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, band, certify, empty_network

import pypsa_robust as pr
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.identical_generators import first_identical
from pypsa_robust.grid.units import looks_like_shedding
from pypsa_robust.options import Options
from pypsa_robust.rac.problem import RobustProblem

RISING = {0.0: 0.0, 0.5: 10.0, 1.0: 50.0}
BUMPY = {-0.2: 0.0, 0.0: 9.0, 0.2: 0.0, 0.5: 60.0, 1.0: 5.0}


def town(curve=RISING, gap=20.0, **coal):
    n = empty_network(2, 0.5)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=[100.0, 190.0])
    n.add("Generator", "coal", bus="bus", p_nom=100.0, marginal_cost=curve, **coal)
    n.add("Generator", "gas", bus="bus", p_nom=100.0, marginal_cost=30.0)
    n.add("Generator", "wind", bus="bus", p_nom=100.0, p_max_pu=0.3)
    return n, pr.UncertaintySet(*band(n, wind=(30 - gap, 30 + gap)))


def add_the_other_components(n):
    n.add("Bus", "far")
    n.add("Generator", "dam", bus="far", p_nom=50.0, marginal_cost=1.0)
    n.add("Link", "cable", bus0="far", bus1="bus", p_nom=20.0, marginal_cost=RISING)
    cell = {"p_nom": 10.0, "max_hours": 9.0, "state_of_charge_initial": 50.0}
    n.add("StorageUnit", "cell", bus="bus", marginal_cost=RISING, **cell)
    both_ways = {-0.5: 0.0, 0.0: 2.0, 0.1: 12.0, 1.0: 70.0}
    n.add("Store", "tank", bus="bus", e_nom=40.0, e_initial=20.0, marginal_cost=both_ways)


def optimum(n, wind=None):
    n = n.copy()
    if wind is not None:
        n.generators_t.p_max_pu["wind"] = wind / 100
    assert n.optimize(reformulate_sos=True, **QUIET)[0] == "ok"
    return n.objective


@pytest.mark.slow
def test_convex_curves_on_every_component(tmp_path):
    n, uncertainty = town(gap=5.0)
    add_the_other_components(n)
    n.generators.loc["coal", "marginal_cost"] = 999.0  # which PyPSA ignores
    given = n.copy()
    plan = certify(n, uncertainty)
    assert plan.cost == pytest.approx(n.objective)
    plan.save(tmp_path / "plan.npz")
    loaded = pr.Plan.load(tmp_path / "plan.npz")
    assert loaded.cost == pytest.approx(plan.cost)
    path = uncertainty.hostile_paths(1)[0]
    run = pr.simulate(loaded, path)
    assert run.validate().ok
    assert run.cost == pytest.approx(optimum(given, path["wind"]))
    assert run.network.statistics.opex().sum() == pytest.approx(run.cost)


@pytest.mark.slow
@pytest.mark.parametrize("curve", [RISING, BUMPY])
def test_committable_units(curve):
    n, uncertainty = town(curve, committable=True, p_min_pu=0.4, stand_by_cost=2000.0)
    report = pr.assess(n, uncertainty)
    plan, path = report.plan, uncertainty.hostile_paths(1)[0]
    assert plan.status["coal"].tolist() == [0, 1]
    assert plan.cost == pytest.approx(optimum(n))
    run = pr.simulate(plan, path)
    assert run.validate().ok
    assert run.network.statistics.opex().sum() == pytest.approx(run.cost)
    if curve is RISING:
        rolled, hook = plan.network(), pr.SafeDispatch(plan, path)
        rolled.optimize.optimize_with_rolling_horizon(horizon=1, extra_functionality=hook, **QUIET)
        assert hook.run().validate().ok
        assert hook.run().cost == pytest.approx(run.cost)


def test_the_last_breakpoint_binds_on_every_path():
    n, uncertainty = town({0.0: 0.0, 1.0: 10.0}, p_max_pu=2.0)
    n.c["Generator"].piecewise["marginal_cost"].loc[1, ("coal", "p_pu")] = 0.8
    plan = pr.assess(n, uncertainty).plan
    for path in uncertainty.hostile_paths(2):
        run = pr.simulate(plan, path)
        assert run.validate().ok
        assert run.network.generators_t.p["coal"].max() == pytest.approx(80)
    n.generators.loc["gas", "p_nom"] = 99.0
    assert pr.assess(n, uncertainty).verdict == "unsafe"


def test_a_store_whose_curve_starts_at_zero_cannot_charge():
    n, uncertainty = town(p_min_pu=0.6)
    n.add("Store", "tank", bus="bus", e_nom=500.0, e_initial=250.0, marginal_cost=RISING)
    assert pr.assess(n, uncertainty, curtailment=False).verdict == "unsafe"
    with pytest.raises(pr.UnsupportedFeatureError, match=r"minimum_storage.*'tank'"):
        pr.minimum_storage(n, uncertainty, "tank")


@pytest.mark.parametrize(
    ("component", "limits", "kind"),
    [
        ("Generator", {"p_nom": 10.0, "p_max_pu": 2.0}, "generator range"),
        ("Link", {"p_nom": 10.0, "p_max_pu": 2.0}, "link range"),
        ("StorageUnit", {"p_nom": 10.0, "p_max_pu": 2.0, "inflow": 20.0}, "storage power"),
        ("Store", {"e_nom": 10.0, "e_initial": 10.0}, "storage power"),
    ],
)
def test_the_validator_knows_the_ends_of_a_curve(component, limits, kind):
    n = empty_network(1, 0.5)
    n.add("Bus", ["bus", "far"])
    n.add("Load", "town", bus="bus", p_set=15.0)
    n.add("Generator", "dam", bus="far", p_nom=50.0)
    place = {"bus0": "far", "bus1": "bus"} if component == "Link" else {"bus": "bus"}
    n.add(component, "odd", marginal_cost=RISING, **place, **limits)
    n.generators_t.p["dam"] = pd.Series(15.0 * (component == "Link"), n.snapshots)
    n.c[component].dynamic["p0" if component == "Link" else "p"]["odd"] = 15.0
    assert kind in str(pr.validate(n))
    curves = n.c[component].piecewise["marginal_cost"]
    curves.loc[2, curves.columns.get_level_values(1) != "marginal_cost"] = 1.5
    assert pr.validate(n).ok


def test_only_equal_convex_curves_are_tied():
    n = empty_network(1)
    n.add("Bus", "bus")
    for name, curve in enumerate([RISING, RISING | {1.0: 51.0}, RISING, BUMPY, BUMPY, 0.0]):
        n.add("Generator", str(name), bus="bus", p_nom=1.0, marginal_cost=curve)
    table = Table(n, "Generator", n.snapshots)
    assert first_identical(table, np.ones(6, bool)).tolist() == [0, 1, 0, 3, 4, 5]


def test_shedding_is_judged_by_the_cheapest_segment():
    n, _ = town(RISING | {1.0: 20_000.0})
    n.generators.loc["coal", "marginal_cost"] = 50_000.0
    n.add("Generator", "last", bus="bus", p_nom=9.0, marginal_cost={0: 0, 0.5: 9e3, 1: 2e4})
    table = Table(n, "Generator", n.snapshots)
    assert table.names[looks_like_shedding(table)[1]].tolist() == ["last"]


def test_refusals():
    def refused(pattern, n, uncertainty):
        with pytest.raises(pr.UnsupportedFeatureError, match=pattern):
            RobustProblem.read(n, uncertainty, Options())

    n, uncertainty = town()
    refused("uncertain generator.*'coal'", n, pr.UncertaintySet(*band(n, coal=(0, 100))))
    n.c["Generator"].piecewise["marginal_cost"].loc[0, ("coal", "p_pu")] = 0.1
    refused("'coal'.*from 0 or below", n, uncertainty)
    n.generators.loc["coal", "p_nom"] = 0.0
    refused("zero or infinite p_nom.*'coal'", n, uncertainty)
    n.generators.loc["coal", "p_nom_extendable"] = True
    refused("p_nom_extendable.*'coal'", n, uncertainty)
    n, _ = town()
    n.add("Bus", "inside")
    n.add("Store", "cell", bus="inside", e_nom=5.0)
    n.add("Link", "in", bus0="bus", bus1="inside", p_nom=5.0)
    n.add("Link", "out", bus0="inside", bus1="bus", p_nom=5.0, marginal_cost=RISING)
    refused("between two Links.*'out'.*StorageUnit", n, uncertainty)
