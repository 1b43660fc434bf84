"""The model that a window builds by itself has the optimum of PyPSA's."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, add_turbine, ring

import pypsa_robust as pr
from pypsa_robust.grid.read import read_grid
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.options import Options
from pypsa_robust.rac.own_model import is_plain, own_dispatch
from pypsa_robust.rac.solve import RobustSolver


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


@pytest.mark.parametrize("seed", [0, 1])
def test_the_optimum_is_pypsas(seed):
    n, uncertainty = rich(seed)
    grid, exact = read_grid(n, uncertainty, Options(curtailment=True)), {"mip_rel_gap": 1e-9}
    program = HighsProgram(exact)
    dispatch, _ = own_dispatch(program, grid, grid.stores.level_per_store)
    assert is_plain(grid)
    assert RobustSolver(program, dispatch).solve() == "optimal"
    cost = program.objective
    n.optimize(solver_options=exact, **QUIET)
    assert cost == pytest.approx(n.objective, rel=1e-7)


def test_a_day_with_other_features_keeps_pypsas_model():
    n, uncertainty = ring(slots=2, rating=300.0)
    n.storage_units_t.p_set["pump"] = [7.0, -3.0]
    run = pr.operate(n, uncertainty, uncertainty.lower, 2)
    assert list(run.dispatch["store", "pump"]) == pytest.approx([7, -3])
