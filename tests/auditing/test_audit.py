"""`audit` on small synthetic solved networks."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, empty_network, solved_year

import pypsa_robust as pr
from pypsa_robust.files.digest import digest, network_tables
from pypsa_robust.operation.operator import Operator

SOURCES = ["wind", "solar"]


@pytest.fixture(scope="module")
def n():
    return solved_year()


@pytest.fixture(scope="module")
def year(n):
    before = digest(network_tables(n))
    year = pr.audit(n)
    assert digest(network_tables(n)) == before
    return year


def test_the_tables_set_both_runs_beside_the_solution(n, year):
    assert list(year.table.index) == ["foresight", "deterministic", "vgsp"]
    shed = n.generators_t.p["load shedding"]
    assert shed.sum() > 1
    foresight = year.table.loc["foresight"]
    assert foresight["unserved"] == pytest.approx(6 * shed.sum())
    assert foresight["hours"] == 6 * (shed > 1e-3).sum()
    assert foresight["cost"] == pytest.approx(n.statistics.opex().sum())
    assert foresight["stored"] == pytest.approx(0, abs=1e-3)  # they are cyclic
    by_day = year.days["unserved"].groupby("method").sum()
    assert by_day.to_dict() == pytest.approx(year.table["unserved"].to_dict())
    assert year.days.index.names == ["day", "method"]
    assert set(year.runs["vgsp"].windows.index) >= set(n.snapshots[::4])


def test_no_limit_breaks_but_for_the_load_that_is_reported(year):
    for method, run in year.runs.items():
        assert set(run.validate().violations["check"]) <= {"unserved"}
        planned = 6 * run.network.generators_t.p["load shedding"].sum()
        assert year.table.loc[method, "unserved"] == pytest.approx(run.unserved + planned)


def test_a_day_that_does_not_certify_has_its_scale_and_its_cause(year):
    days = year.days.xs("vgsp", level="method")
    assert 0 < days["certified"].sum() < len(days)
    assert ((days["cause"] == "") == days["certified"]).all()
    assert (days["largest_scale"][days["certified"]] == 1).all()
    assert days["largest_scale"].min() < 1


def test_the_text_says_what_was_assumed_and_what_the_solution_sheds(year):
    text = year.explain()
    for words in ("synthetic", "RMSE of", "solution itself sheds", "did not certify", "look-ahead"):
        assert words in text
    assert len(text.splitlines()) <= 12


def test_the_cost_is_set_against_the_solutions_total(n, year):
    more = year.table.loc["vgsp", "cost"] - year.table.loc["foresight", "cost"]
    assert f"{abs(more) / n.objective:.2%} of the solution's total cost" in year.explain()


def test_with_exact_forecasts_the_look_ahead_does_as_the_solution(n):
    year = pr.audit(n, forecast=pr.forecast_of(n, SOURCES))
    foresight, plain = (year.table.loc[x] for x in ("foresight", "deterministic"))
    assert plain["unserved"] == pytest.approx(foresight["unserved"], abs=1e-2)
    assert plain["cost"] == pytest.approx(foresight["cost"], rel=5e-3)
    assert "synthetic" not in year.explain()


@pytest.mark.slow
def test_no_decision_knows_the_weather_ahead(n, year):
    """The solution stays as it is, and only the weather of the last day changes."""
    forecast = pr.typical_errors(n, horizon=6).forecasts_for(pr.forecast_of(n, SOURCES))
    errors, calm = pr.typical_errors(n, horizon=6), solved_year()
    calm.generators_t.p_max_pu.iloc[10:] *= 0.5
    runs = [pr.audit(x, errors, forecast).runs for x in (n, calm)]
    for method in year.runs:
        one, other = (x[method].dispatch for x in runs)
        pd.testing.assert_frame_equal(one[:10], other[:10], atol=1e-6)
        assert not np.allclose(one[10:], other[10:])


@pytest.mark.slow
def test_a_killed_audit_resumes(n, year, tmp_path, monkeypatch):
    advance, calls = Operator.advance, []

    def dying(self):
        calls.append(self.log.slot)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return advance(self)

    monkeypatch.setattr(Operator, "advance", dying)
    with pytest.raises(KeyboardInterrupt):
        pr.audit(n, checkpoint=tmp_path)
    again = pr.audit(n, checkpoint=tmp_path)
    assert len(calls) == 1 + sum(len(run.windows) for run in year.runs.values())
    pd.testing.assert_frame_equal(again.days, year.days, atol=1e-4)
    with pytest.raises(ValueError, match="another run"):
        pr.audit(n, pr.typical_errors(n, 0.8), checkpoint=tmp_path)


@pytest.mark.slow
def test_seeds_repeat_it_on_an_executor(n, year):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        several = pr.audit(n, seed=[0, 1], executor=pool)
    pd.testing.assert_frame_equal(several.seeds.loc[0], year.table, atol=1e-4)
    assert not several.seeds.loc[1].equals(year.table)
    assert np.allclose(several.table, (several.seeds.loc[0] + several.seeds.loc[1]) / 2)
    assert "means of 2 seeds" in several.explain()


@pytest.mark.slow
def test_margins_do_not_burn_a_seasonal_store(monkeypatch):
    """A full battery would cover the errors, but only hydrogen could keep it full."""
    n = empty_network(24, 6.0)
    n.add("Bus", ["grid", "cavern"])
    n.add("Load", "town", bus="grid", p_set=100.0)
    n.add("Generator", "wind", bus="grid", carrier="wind", p_nom=200.0, p_max_pu=0.4)
    n.add("Store", "cavern", bus="cavern", e_nom=6000.0, e_initial=5760.0)
    n.add(
        "Link", "turbine", bus0="cavern", bus1="grid", p_nom=100.0, efficiency=0.5, marginal_cost=1
    )
    n.add("StorageUnit", "battery", bus="grid", p_nom=100.0, max_hours=20, standing_loss=0.02)
    n.optimize(**QUIET)
    year = pr.audit(n, forecast=pr.forecast_of(n, "wind"))
    assert year.table.loc["vgsp", "unserved"] < 10
    assert year.days.xs("vgsp", level="method")["largest_scale"].between(0.1, 0.99).any()
    monkeypatch.setattr("pypsa_robust.operation.targets._SEASONAL", 0.0)
    assert pr.audit(n, forecast=pr.forecast_of(n, "wind")).table.loc["vgsp", "unserved"] > 100


@pytest.mark.slow
def test_losses_and_linearised_commitment_are_left_out_by_name():
    n = empty_network(8, 6.0)
    n.add("Bus", ["a", "b"])
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, r=1e-4, s_nom=300.0)
    n.add("Load", "town", bus="b", p_set=150.0)
    n.add("Generator", "wind", bus="a", carrier="onwind", p_nom=100.0, p_max_pu=0.4)
    switched = {"committable": True, "p_min_pu": 0.5, "stand_by_cost": 10.0, "up_time_before": 0}
    n.add("Generator", "coal", bus="a", p_nom=1000.0, marginal_cost=30.0, **switched)
    n.optimize(transmission_losses=2, linearized_unit_commitment=True, **QUIET)
    year = pr.audit(n)
    assert (year.table["unserved"] == 0).all()
    assert "losses; the linearised commitment and the ramps of 'coal'" in year.explain()


def with_results(n):
    n.add("Bus", "bus")
    n.add("Generator", "wind", bus="bus", carrier="wind", p_nom=10.0)
    n.generators_t.p["wind"] = 1.0
    return n


def test_bad_input_is_refused_before_any_solve(n, monkeypatch):
    monkeypatch.setattr(Operator, "advance", None)
    forecast, unsolved, scattered = pr.forecast_of(n, SOURCES), empty_network(4), empty_network(4)
    scattered.set_snapshots(
        pd.DatetimeIndex([f"2030-0{m}-01 0{h}:00" for m in (1, 7) for h in range(3)])
    )
    for network, keywords, message in (
        (unsolved, {}, r"no results.*n\.optimize"),
        (with_results(empty_network(4, 24.0)), {}, "lasts 24 h.*12 h or less"),
        (with_results(scattered), {}, "gap: 2030-07-01.*snapshots="),
        (n, {"forecast": forecast[:-1]}, "misses 1 snapshot"),
        (n, {"forecast": forecast[["wind"]]}, "no column 'solar'"),
        (n, {"forecast": 1000 * forecast}, "for 'wind' at 2030.*Give MW"),
        (n, {"forecast": n.generators_t.p_max_pu}, "per-unit for 'wind'"),
        (n, {"forecast": forecast, "seed": [0, 1]}, "Leave out seed"),
        (n, {"seed": -1}, "seed must be"),
    ):
        with pytest.raises(ValueError, match=message):
            pr.audit(network, **keywords)
    with pytest.raises(TypeError, match="as forecast="):
        pr.audit(n, forecast)
