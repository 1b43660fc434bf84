"""One task runs on the same loop with the guarantee and without it."""

import pandas as pd
import pytest
from builders import one_bus

import pypsa_robust as pr
from pypsa_robust.operation.methods import Guarantee, Reserve
from pypsa_robust.operation.operator import Operator
from pypsa_robust.operation.task import Task, Windows
from pypsa_robust.options import Options


@pytest.mark.parametrize(
    ("method", "outcome"), [(Guarantee(), "certified"), (Reserve(0.0), "scheduled")]
)
def test_each_method_runs_window_after_window_and_keeps_the_store(method, outcome):
    n, uncertainty = one_bus(8, ramp=1000, energy=100)
    actual = pd.DataFrame({"wind": [50.0, 20, 80, 50] * 2}, n.snapshots)
    task = Task.of(n, Windows(n, uncertainty, 4, 1), actual, Options(), solver_options={})
    operator = Operator(task.with_targets(), method)
    operator.run()
    run = pr.Operation(operator)
    assert list(run.windows["snapshots"]) == [3, 3, 2]
    assert set(run.windows["outcome"]) == {outcome}
    assert list(run.certified) == [outcome == "certified"] * 8
    assert run.validate().ok
    assert run.levels.iloc[-1].sum() >= n.stores["e_initial"].sum() - 1e-3


def test_the_set_of_a_run_knows_its_loads():
    n, _ = one_bus(2, ramp=1000)
    forecast = pr.forecast_of(n, ["wind", "town"])
    run = pr.operate(n, pr.UncertaintySet(forecast - 5, forecast + 5), forecast)
    highest_net_demand, lowest = run.uncertainty.hostile_paths(2)
    assert list((highest_net_demand - forecast).iloc[-1]) == pytest.approx([-5, 5])
    assert list((lowest - forecast).iloc[-1]) == pytest.approx([5, -5])
