"""The plans, days and checkpoints that the second release wrote open whole, and go on."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_robust as pr
from pypsa_robust.backtesting import run as runner

FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUTS = runpy.run_path(str(FIXTURES / "version_2.py"))


def assert_serves_hostile_paths(plan):
    for path in plan.uncertainty.hostile_paths(3):
        run = pr.simulate(plan, path)
        assert run.validate().ok, str(run.validate())
        assert run.certified.all()


@pytest.mark.parametrize("with_network", [False, True])
def test_a_plan_with_commitment_pairs_and_a_curve(with_network):
    n = INPUTS["paired_day"]()[0] if with_network else None
    plan = pr.Plan.load(FIXTURES / "paired-v2.nc", n)
    assert plan.cost == pytest.approx(58_256.168)
    assert list(plan.status["gas"]) == [1, 1, 1, 0, 0, 0]
    assert list(plan.pairs["store"]) == ["", "pump", "pump", "tank", "pump"]
    assert plan.prices["bus"].iloc[0] == pytest.approx(24.290703)
    assert_serves_hostile_paths(plan)


@pytest.mark.parametrize("with_network", [False, True])
def test_a_plan_with_links_outages_and_a_budget(with_network):
    n, uncertainty, _ = INPUTS["secure_day"]()
    plan = pr.Plan.load(FIXTURES / "secure-v2.nc", n if with_network else None)
    assert plan.cost == pytest.approx(21_960)
    assert list(plan.reserve.sum(axis=1)) == pytest.approx([81, 123, 103, 113])
    assert plan.branch_outages.loc[["double", "bc", "ca"], "covered"].all()
    assert plan.network().lines.at["double", "num_parallel"] == 2
    assert "link" in plan.shares.columns.get_level_values("role")
    assert np.allclose(plan.uncertainty.upper, uncertainty.upper)
    corner = uncertainty.lower.assign(town=uncertainty.upper["town"])
    assert not plan.uncertainty.contains(corner)  # it breaks the total alone
    assert_serves_hostile_paths(plan)


def test_an_old_plan_can_be_saved_again(tmp_path):
    plan = pr.Plan.load(FIXTURES / "secure-v2.nc")
    plan.save(tmp_path / "plan.nc")
    again = pr.Plan.load(tmp_path / "plan.nc")
    for table in ("schedule", "slack", "branch_outages"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(plan, table))


def test_a_half_run_day_resumes():
    dispatcher = pr.Dispatcher.load(FIXTURES / "day-v2.nc", INPUTS["paired_day"]()[0])
    assert dispatcher.snapshot == pd.Timestamp("2030-01-01 03:00")
    assert dispatcher.run().cost == pytest.approx(31_158.950)
    assert all(dispatcher.step(mw).certified for mw in INPUTS["WIND"][3:])
    run = dispatcher.run()
    assert list(run.actual["wind"]) == INPUTS["WIND"]
    assert list(run.levels["pump"].iloc[:3]) == pytest.approx([120, 125.53874, 116.409042])
    assert run.levels["tank"].iloc[-1] >= 5 - 1e-6
    assert run.validate().ok


def test_operate_goes_on_after_the_finished_windows(tmp_path):
    if not pypsa.__version__.startswith("1.4."):
        pytest.skip("the digest covers the columns of PyPSA 1.4's tables")
    folder = shutil.copytree(FIXTURES / "operate-v1", tmp_path / "windows")
    finished = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    run = pr.operate(**INPUTS["operation"](), checkpoint=folder)
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert len(list(folder.iterdir())) == 4
    assert list(run.levels["cells"].iloc[:6]) == pytest.approx([65, 65, 45, 45, 35, 45])
    assert list(run.dispatch["generator", "gas"].iloc[:6]) == pytest.approx([30, 30, 0, 0, 0, 0])
    assert list(run.windows["snapshots"]) == [3, 3, 3, 1]
    assert run.certified.all()
    assert run.validate().ok, str(run.validate())


def test_a_backtest_goes_on_after_the_finished_days(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "backtest-v1-carried", tmp_path / "days")
    days, run_day = [], runner.run_day
    monkeypatch.setattr(runner, "run_day", lambda task: days.append(task) or run_day(task))
    table = pr.backtest(**INPUTS["backtest"](), checkpoint=folder).table
    assert [task.actual.index[0] for task in days] == [pd.Timestamp("2030-02-12")]
    assert list(table["cost"]) == pytest.approx([426_060] * 2, rel=1e-3)
    assert table.at["vgsp", "days certified"] == 3
