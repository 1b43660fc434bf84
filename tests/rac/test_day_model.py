"""Our own model of a day has the optimum of PyPSA's."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import FEATURES, LINKS, QUIET, add_turbine, random_case, ring
from hypothesis import given
from hypothesis import strategies as st
from random_networks import random_network

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.rac.dispatch import short_cycles
from pypsa_robust.studies.study import Study

EXACT = {"mip_rel_gap": 1e-9}


def rich(seed):
    (n, uncertainty), rng = ring(seed, 8, rating=150.0), np.random.default_rng(seed)

    def series(low, high):
        return pd.Series(rng.uniform(low, high, 8), n.snapshots)

    n.snapshot_weightings["objective"] = series(1, 2)
    add_turbine(n, marginal_cost=series(-150, 200), shut_down_cost=70.0, stand_by_cost=90.0)
    add_turbine(n, "old", up_time_before=1, down_time_before=0, p_init=70.0)
    n.generators.loc["coal", ["e_sum_max", "p_init"]] = 900.0, 150.0
    n.generators.loc["wind", "marginal_cost"] = 3.0
    n.add("Generator", "contract", bus="d", p_nom=30.0, p_set=series(5, 9), marginal_cost=99.0)
    n.storage_units[["marginal_cost", "marginal_cost_storage", "spill_cost"]] = 2.0, 0.1, 4.0
    n.storage_units_t.inflow["pump"] = series(0, 90)
    n.add("Bus", ["cell", "heat"])
    n.add("Store", "cell", bus="cell", e_nom=90.0, e_initial=40.0, marginal_cost=1.0)
    ends = {"bus0": ["c", "cell"], "bus1": ["cell", "c"], "marginal_cost": [0.3, 0.6]}
    n.add("Link", ["in", "out"], **ends, efficiency=0.9, p_nom=25.0)
    n.add("Load", "baths", bus="heat", p_set=series(20, 40))
    n.add("Store", "pit", bus="heat", e_nom=50.0, standing_loss=0.05, e_initial=9.0)
    n.add("Link", "pump", bus0="a", bus1="heat", efficiency=series(2, 3), p_nom=30.0)
    return n, uncertainty


def quadratic(seed):
    n, uncertainty, _ = random_network(seed, ["battery", "plant", "losses"])
    for table in (n.generators, n.links, n.stores, n.storage_units):
        table["marginal_cost_quadratic"] = 0.05
    return n, uncertainty


def set_points(seed):
    n, uncertainty, _ = random_network(seed, ["battery", "losses", "plant"], slots=3)
    some = pd.Series([np.nan, 1.0, np.nan], n.snapshots)
    n.stores_t.p_set["cell"], n.stores_t.e_set["fuel"] = 9 * some, 4950 * some
    n.storage_units_t.p_dispatch_set["pump"], n.storage_units_t.p_store_set["pump"] = 3 * some, some
    return n, uncertainty


def curved_stores(seed):
    n, uncertainty = ring(seed, 3)
    both_ways = {"e_nom": 60.0, "e_initial": 30.0, "marginal_cost": {-1: 0, 0: 40, 0.2: 25, 1: 50}}
    n.add("Store", "tank", bus="c", **both_ways)
    full = {"p_nom": 40.0, "max_hours": 3, "state_of_charge_initial": 120.0}
    n.add("StorageUnit", "dam", bus="c", marginal_cost={0: 0, 0.5: 5, 1: 30}, **full)
    n.add("Link", "pipe", bus0="a", bus1="c", p_nom=80.0, marginal_cost={0: 0, 0.5: 9, 1: 2})
    return n, uncertainty


def sized(seed):
    features = np.random.default_rng(seed).choice([*FEATURES, *LINKS], 9, replace=False)
    return random_case(seed, features, slots=4)[:2]


def drawn(seed):
    return random_network(seed)[:2]


CASES = [(rich, 0), (quadratic, 0), (set_points, 0), (curved_stores, 0), (sized, 0), (drawn, 0)]
MORE = [(rich, 1), *((case, seed) for case in (sized, drawn) for seed in range(1, 12))]


@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
@pytest.mark.parametrize(
    ("case", "seed"), [*CASES, *(pytest.param(*x, marks=pytest.mark.slow) for x in MORE)]
)
def test_the_optimum_is_pypsas_with_either_form_of_the_flows(case, seed):
    n, uncertainty = case(seed)
    costs = []
    for every_flow in (False, True):
        study = Study(n.copy(), uncertainty, Options(), EXACT)
        study.hints = replace(study.hints, every_flow=every_flow)
        costs.append(study.plain_cost())
        assert study._pypsa is None
    status, _ = n.optimize(solver_options=EXACT, **QUIET)
    assert costs == pytest.approx([n.objective if status == "ok" else np.inf] * 2, rel=1e-6)


def test_sizes_under_a_rule_that_only_pypsa_has_keep_to_it():
    n, uncertainty, _ = random_network(0, ["sizes"], slots=2)
    n.generators.loc["new", ["p_nom_mod", "p_nom_min"]] = 40.0, 1.0
    plan = pr.assess(n, uncertainty).plan
    assert plan.sizes["Generator", "new"] % 40 == pytest.approx(0)
    n.generators.loc["new", "p_nom_mod"] = 70.0
    with pytest.raises(pr.NotCertifiedError, match="outside its bounds or modules: 'new'"):
        plan._recheck(n, saved=False)


def test_a_stores_set_point_holds_in_a_window():
    n, uncertainty = ring(slots=2, rating=300.0)
    n.storage_units_t.p_set["pump"] = [7.0, -3.0]
    run = pr.operate(n, uncertainty, uncertainty.lower, 2)
    assert list(run.dispatch["store", "pump"]) == pytest.approx([7, -3])


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=16))
def test_the_short_cycles_are_a_basis_of_all(ends):
    start, end = [a for a, _ in ends], [b for _, b in ends]
    incidence = (np.eye(8)[end] - np.eye(8)[start]).T
    cycles = np.zeros((len(found := list(short_cycles(start, end))), len(ends)))
    for row, (branches, ways) in zip(cycles, found, strict=True):
        row[branches] = ways
    assert not (incidence @ cycles.T).any()
    count = len(ends) - np.linalg.matrix_rank(incidence) if ends else 0
    assert len(cycles) == count
    assert not count or np.linalg.matrix_rank(cycles) == count


def test_the_cycles_of_a_lattice_are_its_cells():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    cycles = short_cycles(*map(list, zip(*lattice.edges, strict=True)))
    assert [len(branches) for branches, _ in cycles] == [4] * 25
