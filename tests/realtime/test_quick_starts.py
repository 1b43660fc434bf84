"""Named units start before load is shed, within their own limits."""

import numpy as np
import pandas as pd
import pytest
from builders import add_turbine, band, empty_network, searched
from hypothesis import given
from hypothesis import strategies as st

import pypsa_robust as pr
from pypsa_robust.grid.components import RAMP_LIMITS
from pypsa_robust.options import Options
from pypsa_robust.scenario_tree.search import PROOF, TreeSearch
from pypsa_robust.scenario_tree.tree import Branch, Tree
from pypsa_robust.studies.study import Study
from pypsa_robust.studies.witness import find_witness, hopeless_outages


def planned(quick=("turbine",), **turbine):
    """Coal can just serve the set, so any further load needs the turbines."""
    n = empty_network(8)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=100.0)
    n.add("Generator", "coal", bus="c", p_nom=110.0, marginal_cost=20.0)
    add_turbine(n, **turbine)
    add_turbine(n, "jet", marginal_cost=300.0, min_up_time=1, min_down_time=4)
    uncertainty = pr.UncertaintySet(*band(n, town=(90, 110)))
    return pr.assess(n, uncertainty, quick_start=list(quick)).plan


def path(plan, *loads):
    return plan.uncertainty.lower.assign(town=[*loads, *[100.0] * (8 - len(loads))])


@pytest.fixture(scope="module")
def plan():
    return planned(["turbine", "jet"])


def test_the_cheapest_unit_starts_only_when_load_would_be_shed(plan):
    dispatcher = pr.Dispatcher(plan)
    steps = [dispatcher.step(row) for _, row in path(plan, 110, 80, 150).iterrows()]
    run = dispatcher.run()
    assert list(run.started["turbine"]) == [False] * 2 + [True] * 3 + [False] * 3
    assert not run.started["jet"].any()
    assert "'turbine'" in steps[2].note
    assert (run.unserved, run.validate().ok, run.certified.all()) == (0, True, True)
    assert run.cost == pytest.approx(20 * (840 - 80) + 150 * 80 + 100)


def test_a_unit_that_is_not_named_stays_off():
    plan = planned(quick=())
    assert pr.simulate(plan, path(plan, 150)).unserved == pytest.approx(40)


def test_a_start_keeps_the_start_up_ramp_and_the_minimum_down_time():
    plan = planned(down_time_before=1)
    run = pr.simulate(plan, path(plan, 150, 190))
    assert list(run.dispatch["generator", "turbine"][:2]) == pytest.approx([0, 60])
    assert run.unserved == pytest.approx(40 + 20)


@searched
@given(st.lists(st.sampled_from([100.0, 100.0, 125.0, 165.0, 260.0]), min_size=8, max_size=8))
def test_no_start_breaks_a_limit_of_its_unit(plan, loads):
    run = pr.simulate(plan, path(plan, *loads))
    assert set(run.validate().violations["check"]) <= {"unserved", "balance"}
    assert run.unserved <= np.clip(np.array(loads) - 110, 0, None).sum() * 0.9


def test_a_saved_day_remembers_its_starts(plan, tmp_path):
    dispatcher, actual = pr.Dispatcher(plan), path(plan, 150)
    dispatcher.step(actual.iloc[0])
    dispatcher.save(tmp_path / "day.nc")
    resumed = pr.Dispatcher.load(tmp_path / "day.nc")
    for _, row in actual[1:].iterrows():
        resumed.step(row)
    assert resumed.run().started.equals(pr.simulate(plan, actual).started)


def gap_in_the_fleet(**turbine):
    """Coal ends at 50 MW and the turbine begins at 30, so no fixed status serves 10 to 80 MW."""
    n = empty_network(3)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=40.0)
    n.add("Generator", "coal", bus="c", p_nom=50.0, marginal_cost=20.0)
    free = dict.fromkeys(RAMP_LIMITS, np.nan) | {"min_up_time": 0, "min_down_time": 0}
    add_turbine(n, **free | {"p_min_pu": 0.3} | turbine)
    return n, pr.UncertaintySet(*band(n, town=(10, 80)))


@pytest.mark.parametrize("given", [None, 0.0])
def test_a_day_that_quick_starts_can_serve_is_not_unsafe(given):
    n, uncertainty = gap_in_the_fleet()
    commitment = None if given is None else pd.DataFrame({"turbine": given}, n.snapshots)
    assert pr.assess(n, uncertainty, commitment=commitment).verdict == "unsafe"
    report = pr.assess(n, uncertainty, commitment=commitment, quick_start=["turbine"])
    assert report.verdict == "undecided"
    assert "A plan does not count on quick_start" in report.reason


@pytest.mark.parametrize(
    ("turbine", "given"),
    [({"min_up_time": 2}, None), ({"min_down_time": 6}, None), ({"p_nom": 20.0}, None), ({}, 1.0)],
)
def test_a_quick_unit_keeps_its_own_limits_in_a_proof(turbine, given):
    n, uncertainty = gap_in_the_fleet(**turbine)
    commitment = None if given is None else pd.DataFrame({"turbine": given}, n.snapshots)
    report = pr.assess(n, uncertainty, commitment=commitment, quick_start=["turbine"])
    assert report.verdict == "unsafe"


def test_the_floor_of_a_store_counts_on_quick_starts():
    n, uncertainty = gap_in_the_fleet()
    n.add("Store", "tank", bus="c")
    off = pd.DataFrame({"turbine": 0.0}, n.snapshots)
    assert pr.minimum_storage(n, uncertainty, "tank", commitment=off).floor == pytest.approx(90)
    size = pr.minimum_storage(n, uncertainty, "tank", commitment=off, quick_start=["turbine"])
    assert (size.energy, size.floor) == pytest.approx((90, 0))


def strained_day(seed):
    """A small network with a random mix of real time's freedoms, and a set near what they serve."""
    rng = np.random.default_rng(seed)
    n, _ = gap_in_the_fleet(
        p_min_pu=rng.uniform(0.2, 0.4),
        min_up_time=rng.choice([0, 0, 2]),
        ramp_limit_start_up=rng.choice([np.nan, 0.5]),
    )
    options = {"quick_start": ["turbine"], "links": True, "curtailment": bool(rng.integers(2))}
    n.add("Generator", "wind", bus="c", p_nom=20.0, p_max_pu=0.25)
    lossy = {"efficiency_store": rng.choice([0.8, 1.0]), "standing_loss": rng.choice([0, 0.05])}
    n.add("StorageUnit", "pump", bus="c", p_nom=rng.uniform(1, 6), max_hours=2, **lossy)
    n.storage_units["cyclic_state_of_charge"] = bool(rng.integers(2))
    n.add("Bus", ["fuel", "d"])
    n.add("Store", "tank", bus="fuel", e_nom=30.0, e_initial=rng.uniform(0, 30))
    n.add("Link", "cell", bus0="fuel", bus1="c", p_nom=rng.uniform(0, 10), efficiency=0.5)
    n.add("Line", ["one", "two"], bus0="d", bus1="c", x=0.1, s_nom=rng.uniform(35, 60))
    n.generators.loc["coal", "bus"] = "d"
    for name, value in (("units", ["coal", "turbine", "tank"]), ("branch_outages", True)):
        options |= {name: value} if rng.random() < 0.4 else {}
    if rng.random() < 0.4:
        options["commitment"] = pd.DataFrame({"turbine": 0.0}, n.snapshots)
    town = rng.uniform(10, 20), rng.choice([rng.uniform(70, 100), rng.uniform(150, 180)])
    return n, pr.UncertaintySet(*band(n, town=town, wind=(0, 10))), options


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]
)
def test_what_the_dispatcher_serves_is_never_a_witness(seed):
    """Real time may serve paths without a plan for them, and then no proof may rest on those."""
    n, uncertainty, options = strained_day(seed)
    forecast = pr.forecast_of(n, uncertainty.sources)
    plan = pr.assess(n, pr.UncertaintySet(forecast, forecast), **options).plan
    study = Study(n, uncertainty, Options(**options))
    witness, search = find_witness(study), TreeSearch(study.problem, study.program)

    def is_served(path):
        run = pr.simulate(plan, path)
        return run.validate().ok and run.unserved == 0

    assert witness is None or not all(map(is_served, witness.paths))
    turns = search._maker(-study.problem.grid.sources.sign, 3).single_turns()
    served = [x for x in turns if is_served(search.set._table(x.path))]
    tree = Tree.of([Branch(forecast.to_numpy(), 3), *served] if is_served(forecast) else served)
    assert search.imbalance(tree, search.relaxation(True, whole=True)) < PROOF
    assert all(hopeless_outages(study.problem.grid, x.path).empty for x in served)
