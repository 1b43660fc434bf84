"""The plans and checkpoints that the first release wrote are still read."""

import runpy
import shutil
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_robust as pr
from pypsa_robust.backtesting import run as runner
from pypsa_robust.options import Options

FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUTS = runpy.run_path(str(FIXTURES / "version_1.py"))


def test_a_meshed_plan_loads_and_dispatches():
    plan = pr.Plan.load(FIXTURES / "meshed-v1.nc", INPUTS["meshed_day"]()[0])
    assert plan.cost == pytest.approx(62_679.038)
    assert list(plan.status["gas"]) == [1, 1, 1, 0, 0, 0]
    assert set(plan.pairs["store"]) == {"pump", "tank"}
    assert set(plan.network().lines.type) == {INPUTS["LINE_TYPE"]}
    run = pr.simulate(plan, pd.DataFrame({"wind": [0.0, 100, 0, 0, 100, 100]}, plan.snapshots))
    assert run.validate().ok
    assert run.unserved == pytest.approx(0, abs=1e-6)
    assert run.network.stores_t.e["tank"].iloc[-1] >= 5 - 1e-6


def test_an_edited_line_type_is_mended_from_the_file_alone():
    network = pr.Plan.load(FIXTURES / "dropped-v1.nc").network()
    network.calculate_dependent_values()
    assert network.lines.x["bc"] == pytest.approx(0.9 * 20)


def test_lost_series_are_mended_from_the_network_and_then_kept(tmp_path):
    n = INPUTS["dropped_day"]()[0]
    pr.Plan.load(FIXTURES / "dropped-v1.nc", n).save(tmp_path / "plan.nc")
    plan = pr.Plan.load(tmp_path / "plan.nc")
    assert plan.network().generators_t.ramp_limit_up["hydro"].isna().all()
    run = pr.simulate(plan, pd.DataFrame({"wind": 50.0}, plan.snapshots))
    assert run.network.generators_t.p["hydro"].min() >= -1e-6

    n.generators_t.p_min_pu["hydro"] = -0.5  # the export would have kept this series
    with pytest.raises(ValueError, match=r"another network.*'hydro'"):
        pr.Plan.load(FIXTURES / "dropped-v1.nc", n)


@dataclass(eq=False)
class LaterOptions(Options):
    later_flag: bool = False
    later_prices: object = field(default_factory=dict)


@pytest.fixture
def days_run(monkeypatch):
    """Stand in for the work of a day, in a release that has gained two options."""
    days = []
    monkeypatch.setattr(runner, "Options", LaterOptions)
    monkeypatch.setattr(runner, "run_day", lambda task: days.append(task) or [{"method": "vgsp"}])
    return days


@pytest.mark.parametrize("name", ["backtest-v1-function", "backtest-v1-network"])
def test_a_released_checkpoint_is_read_without_running_the_day(name, days_run, tmp_path):
    if name.endswith("network") and not pypsa.__version__.startswith("1.4."):
        pytest.skip("the digest covers the columns of PyPSA 1.4's tables")
    shutil.copytree(FIXTURES / name, tmp_path / name)
    backtest = partial(pr.backtest, **INPUTS["backtests"]()[name], checkpoint=tmp_path / name)
    for defaults in ({}, {"later_flag": False, "later_prices": {}}):
        assert backtest(**defaults).table.at["vgsp", "cost"] == pytest.approx(141_500, abs=300)
    for change in ({"later_flag": True}, {"later_prices": pd.Series({"wind": 1.0})}):
        with pytest.raises(ValueError, match="other data or options"):
            backtest(**change)
    assert days_run == []


def with_curve(price):
    n = INPUTS["network_for"]("2030-02-10")
    n.add("Generator", "gas", bus="bus", p_nom=9.0, marginal_cost={0.0: 0.0, 1.0: price})
    return {"network": n}


@pytest.mark.parametrize(
    "arguments",
    [
        with_curve,
        lambda x: {"network": partial(INPUTS["network_for"], demand=x)},
        lambda x: {"speeds": np.array([1 + x * 1e-10])},
        lambda x: {"final_level": {("Store", "tank"): x, "other": 1.0}},
    ],
    ids=["piecewise", "bound argument", "array", "pair as key"],
)
def test_a_new_checkpoint_also_tells_these_apart(arguments, days_run, tmp_path):
    backtest = partial(pr.backtest, **INPUTS["backtests"]()["backtest-v1-function"])
    for _ in range(2):
        backtest(**arguments(1.0), checkpoint=tmp_path)
    assert len(days_run) == 1
    with pytest.raises(ValueError, match="other data or options"):
        backtest(**arguments(2.0), checkpoint=tmp_path)
