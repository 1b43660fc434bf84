import numpy as np
import pandas as pd
import pytest
from builders import one_bus
from dask.distributed import Client, LocalCluster

import pypsa_robust as pr
from pypsa_robust.backtesting import run as runner
from pypsa_robust.operation.methods import UncertifiedEngine

DAYS = pd.date_range("2030-02-10", periods=3)


@pytest.fixture(scope="module")
def history():
    """Synthetic wind in four-hour slots, and a fleet whose second unit must be committed."""
    rng, times = np.random.default_rng(0), pd.date_range("2030-01-01", periods=6 * 43, freq="4h")
    forecast = pd.DataFrame({"wind": 100 + 20 * np.sin(np.arange(len(times)) / 5)}, times)
    actual = forecast + rng.uniform(-40, 40, forecast.shape)
    actual.loc["2030-02-10"] = forecast.loc["2030-02-10"] - 30
    n, _ = one_bus(2, energy=0)
    n.set_snapshots(times[-18:])
    n.snapshot_weightings = pd.Series(4.0, n.snapshots)
    n.generators.loc["coal", ["p_nom", "ramp_limit_up", "ramp_limit_down"]] = 425.0, np.nan, np.nan
    n.add(
        "Generator",
        "gas",
        bus="bus",
        p_nom=80.0,
        committable=True,
        marginal_cost=90.0,
        stand_by_cost=50.0,
    )
    return n, forecast, actual


@pytest.fixture(scope="module")
def result(history):
    return pr.backtest(*history, DAYS[:1], history=40, progress=False)


def test_the_table_compares_the_methods(result):
    table = result.table
    assert list(table.index) == ["vgsp", "affine", "reserve", "deterministic"]
    assert list(table["days certified"]) == [1, 1, 0, 0]
    assert list(table["days inside"]) == [1] * 4
    assert list(table["unserved"] > 0) == [False, False, False, True]
    assert table["cost"].idxmin() == "deterministic"
    assert "<table" in result._repr_html_()


def test_it_fits_on_the_past_survives_a_failed_day_and_resumes(
    history, tmp_path, monkeypatch, capsys
):
    n, forecast, actual = history
    gappy, seen, run_day = actual.copy(), [], runner.run_day
    gappy.loc["2030-02-12 08:00"] = np.nan
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)  # a pipe gets no progress bar
    monkeypatch.setattr(runner, "run_day", lambda task: seen.append(task) or run_day(task))
    options = {"history": 40, "methods": ["vgsp"], "checkpoint": tmp_path}
    with pytest.warns(UserWarning, match="vgsp on 2030-02-12.*NaN"):
        first = pr.backtest(n, forecast, gappy, DAYS[::2], **options)
    assert list(first.table.loc["vgsp", ["days", "days failed"]]) == [1, 1]
    assert all(task.past_actual.index.max() < task.day for task in seen)
    assert "2/2" in capsys.readouterr().err

    second = pr.backtest(n, forecast, actual, DAYS[::2], **options)
    assert [task.day for task in seen[2:]] == [DAYS[2]]
    assert second.days["cost"].iloc[0] == first.days["cost"].iloc[0]
    with pytest.raises(ValueError, match="other data or options"):
        pr.backtest(n, forecast, actual, DAYS[:1], coverage=0.8, **options)
    (tmp_path / "2030-02-10.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        pr.backtest(n, forecast, actual, DAYS[:1], **options)


@pytest.mark.slow
def test_days_run_on_a_local_dask_cluster(history, result):
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        spread = pr.backtest(
            *history,
            DAYS[:2],
            history=40,
            methods=["vgsp"],
            executor=client.get_executor(),
            progress=False,
        )
    assert spread.days["error"].isna().all()
    assert spread.days["cost"].iloc[0] == pytest.approx(result.table.at["vgsp", "cost"])


def test_bad_input(history):
    with pytest.raises(ValueError, match="methods="):
        pr.backtest(*history, DAYS, methods=["best"])
    with pytest.raises(ValueError, match="no snapshot on 2031-01-01"):
        pr.backtest(*history, ["2031-01-01"])


def test_the_reserve_baseline_spends_its_reserve_before_it_sheds():
    n, _ = one_bus(8, ramp=10, energy=0)
    n.generators.loc["coal", ["p_nom", "ramp_limit_up", "ramp_limit_down"]] = 500.0, 0.02, 0.02
    forecast = pr.forecast_of(n, "wind")
    plan = pr.assess(n, pr.UncertaintySet(forecast, forecast)).plan
    engine = UncertifiedEngine(plan, None, reserve=[np.full((8, 1), 50.0), np.zeros((8, 1))])
    for observed in np.maximum(50.0 - 10 * np.arange(8), 0)[:, None]:
        engine.commit(observed, engine.decide(observed))
    assert not engine.imbalance.any()
    assert engine.schedule.output[-1, 0] == pytest.approx(500)


def test_a_fair_backtest_carries_the_state_starts_units_and_prices_shedding(history, tmp_path):
    n, forecast, actual = history
    n, actual = n.copy(), actual.copy()
    actual.loc["2030-02-11"] = forecast.loc["2030-02-11"]
    actual.loc["2030-02-11 00:00"] = 0.0
    n.generators.loc["gas", ["start_up_cost", "up_time_before", "min_up_time"]] = 500.0, 0, 8
    n.generators.loc["gas", "p_nom"] = 70.0
    options = {"history": 40, "methods": ["reserve", "deterministic"], "checkpoint": tmp_path}
    options |= {"carry_state": True, "quick_start": ["gas"], "reserve_levels": [0.01, 1]}
    first = pr.backtest(n, forecast, actual, DAYS[:1], **options)
    result = pr.backtest(n, forecast, actual, DAYS[:2], unserved_cost=1000.0, **options)
    days, table = result.days.xs("deterministic", level="method"), result.table
    assert list(table.index) == ["reserve 1%", "reserve", "deterministic"]
    assert list(days["starts"]) == [1, 0]  # its minimum time keeps it on past midnight
    assert list(days["unserved"]) == pytest.approx([0, 4 * 5])
    assert days["cost"].iloc[0] == first.table.at["deterministic", "cost"]
    assert np.allclose(table["total"], table["cost"] + 1000 * table["unserved"])
    assert result.best_reserve == table["total"][:2].idxmin()
    with pytest.raises(ValueError, match="other data or options"):
        pr.backtest(n, forecast, actual, DAYS[1:2], **options)
    with pytest.raises(ValueError, match="2030-02-10 has no next"):
        pr.backtest(n, forecast, actual, DAYS[::2], **options)


def test_with_carried_state_a_cyclic_store_is_not_drained(history):
    n, forecast, _ = history
    n = n.copy()
    n.stores[["e_nom", "e_cyclic"]] = 300.0, True
    options = {"history": 40, "methods": ["deterministic"], "carry_state": True}
    result = pr.backtest(n, forecast, forecast, DAYS[:2], **options)
    assert list(result.days["stored"]) == pytest.approx([0, 0], abs=1e-5)


def test_a_day_keeps_its_limits_on_sums_and_one_without_a_schedule_fails(history):
    n, forecast, actual = history
    n = n.copy()
    n.generators.loc[["coal", "gas"], "e_sum_max"] = 10.0
    with pytest.warns(UserWarning) as caught:
        result = pr.backtest(n, forecast, actual, DAYS[:1], history=40, methods=["vgsp"])
    assert "There is no schedule for the forecast" in str(caught[-1].message)
    assert result.table.at["vgsp", "days failed"] == 1
