import numpy as np
import pytest
from builders import band, one_bus, searched
from hypothesis import given
from hypothesis import strategies as st
from replay import hostile_replays
from tree_oracle import least_store, turning_paths

import pypsa_robust as pr


@pytest.mark.parametrize(("step", "ramp", "slots"), [(100, 40, 24), (50, 40, 24), (60, 15, 40)])
def test_constant_bounds_are_within_three_percent_of_the_tree(step, ramp, slots):
    n, uncertainty = one_bus(slots, step=step, ramp=ramp)
    floor = least_store(turning_paths(np.zeros(slots), np.full(slots, 100.0), step), ramp)
    found = pr.minimum_storage(n, uncertainty, "hydro")
    assert floor - 1e-5 <= found.energy <= 1.03 * floor
    if step == 100:
        assert found.energy == pytest.approx(80, abs=0.05)
    assert all(replayed.ok for _, replayed in hostile_replays(found.plan, 6))
    assert n.stores.e_nom["hydro"] == 100


@searched
@given(seed=st.integers(0, 10**6))
def test_moving_bounds_are_never_below_the_tree(seed):
    rng = np.random.default_rng(seed)
    n, _ = one_bus(10, ramp=25)
    lower, upper = 20 + rng.uniform(-15, 15, 10), 110 + rng.uniform(-15, 15, 10)
    uncertainty = pr.UncertaintySet(*band(n, wind=(lower, upper)), max_step=70)
    found = pr.minimum_storage(n, uncertainty, "hydro")
    assert found.energy >= least_store(turning_paths(-upper, -lower, 70), 25) - 1e-5
    assert all(replayed.ok for _, replayed in hostile_replays(found.plan, 6, seed))


def test_the_floor_allows_a_store_whose_levels_are_negative():
    found = pr.minimum_storage(*one_bus(8, e_min_pu=-1.0, e_max_pu=0.0), "hydro")
    assert found.initial < 0
    assert 70 < found.floor <= found.energy + 1e-6


def test_a_storage_unit_keeps_its_power_and_losses():
    n, uncertainty = one_bus(12)
    n.remove("Store", "hydro")
    n.add(
        "StorageUnit", "hydro", bus="bus", p_nom=70.0, efficiency_store=0.9, efficiency_dispatch=0.9
    )
    found = pr.minimum_storage(n, uncertainty, "hydro")
    assert 80 < found.energy < 100
    assert found.plan.network().storage_units.max_hours["hydro"] == pytest.approx(found.energy / 70)
    assert all(replayed.ok for _, replayed in hostile_replays(found.plan, 6))
    n.storage_units["p_nom"] = 10.0
    with pytest.raises(pr.NotCertifiedError, match="No size of 'hydro'"):
        pr.minimum_storage(n, uncertainty, "hydro")
    with pytest.raises(ValueError, match="unknown 'lake'"):
        pr.minimum_storage(n, uncertainty, "lake")


@pytest.mark.parametrize(
    ("day", "slots", "floor", "most", "affine"),
    [("2018-01-06", 12, 229.5, 240, 1102), ("2018-01-14", 24, 315.5, 330, 2237)],
)
@pytest.mark.slow
def test_elia_days(data_dir, day, slots, floor, most, affine):
    n, uncertainty, _ = pr.cases.ieee30(data_dir / "elia" / "2018.csv.gz", day, slots=slots)
    assert floor <= pr.minimum_storage(n, uncertainty, "hydro").energy <= most
    assert pr.minimum_storage(n, uncertainty, "hydro", policy="affine").energy == pytest.approx(
        affine, rel=1e-3
    )
