import numpy as np
import pandas as pd
import pytest
from builders import band, empty_network, one_bus, searched
from hypothesis import given
from hypothesis import strategies as st
from replay import hostile_replays
from tree_oracle import least_store

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.studies.search import search
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.studies.witness import find_witness


@pytest.mark.parametrize("energy", [40, 75])
def test_a_small_store_is_unsafe_with_a_witness_that_stands_alone(energy):
    n, uncertainty = one_bus(energy=energy)
    report = pr.assess(n, uncertainty)
    witness = report.witness
    assert (report.verdict, report.plan) == ("unsafe", None)
    assert len(witness.paths) <= 10
    assert all(uncertainty.contains(path) for path in witness.paths)
    assert least_store([500 - path["wind"].to_numpy() for path in witness.paths], 40) > energy
    assert witness.replay() >= witness.shortfall - 1e-6 > 0
    assert witness.replay(one_bus(energy=85)[0]) == pytest.approx(0, abs=1e-6)
    assert list(witness.table.columns.unique("path")) == list(range(len(witness.paths)))


def test_a_store_of_85_is_safe_and_the_network_is_untouched():
    n, uncertainty = one_bus(energy=85)
    before = n.copy()
    report = pr.assess(n, uncertainty, curtailment=False, solver_options={})
    assert (report.verdict, report.witness, report.diagnosis) == ("safe", None, None)
    assert n.equals(before)
    assert report.tightest["slack"].iloc[0] == 0
    assert "ramp up of the fleet" in report.explain()


def test_no_time_gives_undecided_and_bad_options_an_error():
    report = pr.assess(*one_bus(energy=85), solver_options={"time_limit": 1e-9})
    assert (report.verdict, report.plan) == ("undecided", None)
    assert "time limit" in report.reason
    with pytest.raises(ValueError, match="time_limt"):
        pr.assess(*one_bus(2), solver_options={"time_limt": 1})


def test_a_safe_day_that_the_policy_cannot_reach_is_undecided():
    assert pr.assess(*one_bus(energy=85), policy="affine").verdict == "undecided"


def test_a_witness_holds_for_every_open_commitment():
    n, uncertainty = one_bus(4, energy=0)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down"]] = np.nan
    n.generators.loc["coal", ["committable", "p_min_pu"]] = True, 0.45  # too high for a windy hour
    assert pr.assess(n, uncertainty).verdict == "unsafe"
    n.add("Generator", "gas", bus="bus", p_nom=600.0, committable=True, marginal_cost=90.0)
    assert pr.assess(n, uncertainty).verdict == "safe"
    given_off = pd.DataFrame({"gas": 0}, n.snapshots)
    assert pr.assess(n, uncertainty, commitment=given_off).verdict == "unsafe"


def test_burning_does_not_hide_that_a_day_is_unsafe():
    n, uncertainty = one_bus(6, ramp=1000)
    n.remove("Store", "hydro")
    n.generators.loc["coal", "p_min_pu"] = 0.42  # 20 MW too much in a windy hour
    losses = {"efficiency_store": 0.7, "efficiency_dispatch": 0.7}
    n.add("StorageUnit", "pump", bus="bus", p_nom=200.0, max_hours=0.3, **losses)
    assert pr.assess(n, uncertainty).verdict == "unsafe"
    assert pr.assess(n, uncertainty, curtailment=True).verdict == "safe"


def two_buses(ramp=60.0, energy=100.0, rating=200.0):
    n, uncertainty = one_bus(8, ramp=ramp, energy=energy)
    n.add("Bus", "coast")
    n.generators.loc["wind", "bus"] = "coast"
    n.add("Line", "export", bus0="coast", bus1="bus", x=0.1, s_nom=rating)
    return n, uncertainty


@pytest.mark.parametrize(
    ("broken", "resource", "name", "amount"),
    [
        ({"ramp": 20.0}, "ramp", "coal", 15),
        ({"energy": 10.0}, "storage energy", "hydro", 31),
        ({"rating": 80.0}, "line", "export", 20.5),
    ],
)
def test_the_diagnosis_names_the_cause_and_its_cure_certifies(broken, resource, name, amount):
    n, uncertainty = two_buses(**broken)
    report = pr.assess(n, uncertainty)
    assert report.verdict == "unsafe"
    diagnosis = report.diagnosis
    (row,) = diagnosis.table.query("resource == @resource").itertuples()
    assert (row.name, 0 < row.amount <= amount) == (name, True)
    assert repr(name) in report.explain()
    by_hand = {key: value + row.amount for key, value in broken.items()}
    assert pr.assess(*two_buses(**by_hand)).verdict == "safe"
    assert pr.assess(diagnosis.cured(), uncertainty).verdict == "safe"
    assert 0.5 < diagnosis.largest_scale < 1
    assert pr.assess(n, diagnosis.scaled).verdict == "safe"


def test_headroom_and_power_are_diagnosed_too():
    n = empty_network(3)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100.0)
    n.add("Generator", "gas", bus="bus", p_nom=110.0, marginal_cost=50.0)
    n.add("StorageUnit", "cell", bus="bus", p_nom=5.0, max_hours=20, state_of_charge_initial=90.0)
    table = pr.assess(n, pr.UncertaintySet(*band(n, town=(90, [110, 125, 110])))).diagnosis.table
    assert set(table["resource"]) == {"headroom", "storage power"}
    assert np.allclose(table["amount"], 10.2)
    assert (table["first"] == n.snapshots[1]).all()


@searched
@given(seed=st.integers(0, 10**6))
def test_no_case_is_both_certified_and_refuted(seed):
    rng = np.random.default_rng(seed)
    n, _ = two_buses(ramp=rng.uniform(20, 50), rating=rng.uniform(95, 130))
    n.remove("Store", "hydro")
    loss = dict.fromkeys(("efficiency_store", "efficiency_dispatch"), rng.choice([0.85, 1.0]))
    n.add("StorageUnit", "hydro", bus=rng.choice(["bus", "coast"]), p_nom=90.0, **loss)
    uncertainty = pr.UncertaintySet(
        *band(n, wind=(rng.uniform(0, 20, 8), rng.uniform(70, 95, 8))), max_step=70
    )
    size = pr.minimum_storage(n, uncertainty, "hydro")
    assert size.two_stage - 1e-6 <= size.floor <= size.energy + 1e-6
    assert all(replayed.ok for _, replayed in hostile_replays(size.plan, 4, seed))
    assert find_witness(Study(size.plan.network(), uncertainty, Options())) is None
    if size.floor > 1:
        n.storage_units["max_hours"] = 0.95 * size.floor / 90
        n.storage_units["state_of_charge_initial"] = 0.5 * size.floor
        assert search(Study(unsolved_copy(n), uncertainty, Options())).plan is None
