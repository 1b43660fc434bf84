import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from builders import one_bus

import pypsa_robust as pr
from pypsa_robust.cli import main

BAND = ["--source", "wind", "--percent", "100"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    n, _ = one_bus(8, energy=100)
    n.export_to_netcdf(folder / "grid.nc")
    n.stores[["e_nom", "e_initial"]] = 10.0, 5.0
    n.export_to_csv_folder(folder / "small")
    for name, values in (("calm", [100.0] * 4 + [0.0] * 4), ("storm", [50.0] * 7 + [400.0])):
        pd.DataFrame({"wind": values}, n.snapshots).to_csv(
            folder / f"{name}.csv", sep=";", decimal=","
        )
    past = pd.DataFrame({"wind": 50.0}, pd.date_range("2029-11-01", periods=24 * 40, freq="h"))
    past.to_csv(folder / "forecast.csv")
    (past + np.random.default_rng(0).uniform(-15, 15, past.shape)).to_csv(folder / "measured.csv")
    n, _ = one_bus(26, ramp=1000)
    n.generators.loc["wind", "carrier"] = "onwind"
    n.add("Generator", "river", bus="bus", carrier="ror", p_nom=40.0, p_max_pu=0.5)
    n.export_to_netcdf(folder / "days.nc")
    return folder


@pytest.fixture
def run(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def command(*args):
        code = main(list(args))
        captured = capsys.readouterr()
        return code, json.loads(captured.out) if "--json" in args else captured.out + captured.err

    return command


def test_each_verdict_has_its_exit_code(run):
    code, facts = run("assess", "small", *BAND, "--json")
    assert (code, facts["verdict"], len(facts["witness"]) > 0) == (3, "unsafe", True)
    assert run("assess", "grid.nc", *BAND, "--time-limit", "1e-9")[0] == 4
    history = ["--past-forecast", "forecast.csv", "--past-actual", "measured.csv"]
    code, text = run("assess", "grid.nc", "--source", "wind", *history)
    assert (code, "Verdict      safe" in text) == (0, True)


def test_energy_limits_and_typical_errors(run, folder):
    band = ["--source", "wind", "--percent", "100", "--max-energy-below", "4"]
    assert run("assess", "small", *band, "--max-energy-above", "4", "--save", "few.nc")[0] == 0
    bounds = pr.Plan.load(folder / "few.nc").uncertainty
    assert list(bounds.outside(bounds.lower + 49)) == [False] * 4 + [True] * 4

    history = ["--source", "wind", "--past-forecast", "forecast.csv", "--past-actual"]
    flags = ["--curtailment", "--save", "fit.nc"]
    for way in ([*history, "measured.csv", "--energy-limits"], ["--coverage", "0.8"]):
        assert run("assess", "days.nc", *way, *flags)[0] == 0
        bounds = pr.Plan.load(folder / "fit.nc").uncertainty
        assert (bounds.contains(bounds.lower), bounds.upper.max(axis=None)) == (False, 200)

    pd.DataFrame({"wind": 45.0}, bounds.snapshots).to_csv(folder / "steady.csv")
    window = ["--actual", "steady.csv", "--horizon", "13", "--curtailment"]
    code, text = run("operate", "days.nc", "--rmse", "onwind=0.05", *window)
    assert (code, "2 of 2 windows" in text, "RMSE of 5.0% for onwind" in text) == (0, True, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rmse", "onwind=8"], "Divide a percentage by 100"),
        (["--rmse", "tide=0.1"], "unknown carrier 'tide'"),
        (["--coverage", "0.9", "--max-energy-below", "5"], "Leave out --max-energy-below"),
        (["--coverage", "0.9", "--loads", "3"], "--rmse load="),
        (["--percent", "5", "--energy-limits"], "Give --max-energy-below"),
        (["--percent", "5", "--max-energy-above", "-1"], "is negative for 'wind'"),
    ],
)
def test_bad_errors_and_limits_exit_with_2(run, flags, message):
    code, text = run("assess", "days.nc", *flags)
    assert (code, message in text) == (2, True)


def test_a_saved_plan_is_dispatched(run, folder):
    assert run("assess", "grid.nc", *BAND, "--save", "plan.nc")[0] == 0
    common = ["simulate", "grid.nc", "--plan", "plan.nc", "--json", "--actual"]
    code, facts = run(*common, "calm.csv", "--output", "out.nc", "--figure", "day.png")
    assert (code, facts["unserved"], facts["left_set"]) == (0, 0, [])
    assert list(pypsa.Network(folder / "out.nc").generators_t.p["wind"]) == [100] * 4 + [0] * 4
    assert (folder / "day.png").stat().st_size > 10_000
    code, facts = run(*common, "storm.csv")
    assert (code, facts["left_set"], facts["curtailed"] > 0) == (5, ["2030-01-01 07:00:00"], True)


@pytest.mark.parametrize(
    ("flags", "sources"),
    [
        ([], ["wind"]),
        (["--carrier", "ror", "--source", "town"], ["river", "town"]),
    ],
)
def test_a_day_and_carriers_are_chosen(run, flags, sources):
    day = ["--day", "2030-01-02", "--percent", "10", "--save", "day.nc", "--json"]
    code, facts = run("assess", "days.nc", *day, *flags)
    assert (code, facts["assumptions"][0][:21]) == (0, "The window covers 2 h")
    plan = pr.Plan.load("day.nc")
    assert list(plan.snapshots) == list(pd.date_range("2030-01-02", periods=2, freq="h"))
    assert sorted(plan.uncertainty.sources) == sources


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["assess", "none.nc", *BAND], "no network at none.nc"),
        (["assess", "calm.csv", *BAND], "PyPSA cannot read"),
        (["assess", "grid.nc"], "--source"),
        (["assess", "grid.nc", "--source", "gust", "--percent", "5"], "unknown 'gust'"),
        (["assess", "grid.nc", *BAND, "--save", "grid.nc"], "would replace"),
        (["assess", "days.nc", *BAND, "--day", "2031-01-01"], "2030-01-01"),
        (["assess", "days.nc", "--carrier", "tidal", "--percent", "5"], "unknown 'tidal'"),
        (["demo", "--day", "2018-01-06"], "data"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(run, args, message):
    code, text = run(*args)
    assert (code, message in text, "Traceback" in text) == (2, True, False)


def test_the_demo_is_short_and_quiet(tmp_path, capfd):
    assert main(["demo", "--figure", str(tmp_path / "demo.png")]) == 0
    out, err = capfd.readouterr()
    assert (len(out.splitlines()), err) == (9, "")
    assert "synthetic" in out
    assert "0 limits broken" in out


def test_operate_runs_window_after_window_and_resumes(run, folder):
    command = ["operate", "grid.nc", "--source", "wind", "--percent", "20", "--curtailment"]
    command += ["--actual", "calm.csv", "--horizon", "5", "--overlap", "1", "--checkpoint", "weeks"]
    code, facts = run(*command, "--json", "--output", "weeks.nc", "--figure", "weeks.png")
    assert [row["snapshots"] for row in facts["windows"]] == [4, 4]
    assert (code, len(facts["left_set"])) == (0 if facts["limits_broken"] == 0 else 5, 8)
    assert pypsa.Network(folder / "weeks.nc").statistics.opex().sum() == pytest.approx(
        facts["cost"]
    )
    assert "Certified    2 of 2 windows" in run(*command)[1]
    for extra, message in (
        (["--overlap", "5"], "must be shorter than horizon"),
        (["--branch-outages", "L1"], "unknown 'L1'"),
        (["--last", "2030-01-01 05:00"], "from another run"),
    ):
        code, text = run(*command, *extra)
        assert (code, message in text) == (2, True)


def test_the_verdict_comes_first_and_each_assumption_once(run, folder, caplog):
    for name, value in (("low", 40.0), ("high", 60.0)):
        times = pd.date_range("2030-01-02", periods=2, freq="h")
        pd.DataFrame({"wind": value}, times).to_csv(folder / f"{name}.csv")
    command = ["assess", "days.nc", "--day", "2030-01-02", "--lower", "low.csv"]
    with caplog.at_level("INFO"):
        code, text = run(*command, "--upper", "high.csv")
    assert (code, text[:18]) == (0, "Verdict      safe:")
    for said in ("The window covers", "The uncertain sources", "taken as UTC", "low.csv, high.csv"):
        assert text.count(said) == 1
    assert "meta[" not in text
    assert "The window covers" not in caplog.text
    assert "taken as UTC" in run(*command, "--upper", "high.csv", "--json")[1]["assumptions"][-1]


def test_an_error_follows_what_was_assumed_of_the_files(run):
    code, text = run("simulate", "grid.nc", *BAND, "--actual", "measured.csv")
    assumed, error = text.splitlines()
    assert (code, error[:6]) == (2, "error:")
    assert assumed.startswith("assumed: measured.csv: The times are taken as UTC")


def test_advice_names_flags(run, folder):
    n, _ = one_bus(2)
    n.add("Generator", "biogas", bus="bus", p_nom=10.0, e_sum_max=5.0)
    n.export_to_netcdf(folder / "budget.nc")
    text = run("assess", "budget.nc", "--source", "wind", "--percent", "5")[1]
    assert (text.count("--hold-budgets"), "hold_budgets" in text) == (1, False)


def test_targets_for_some_stores_and_only_electricity_in_the_total(run, folder):
    n, _ = one_bus(8, energy=100)
    battery = n.stores.index[0]
    n.add("Bus", "air", carrier="co2", unit="t")
    n.add("Store", "sky", bus="air", e_nom=np.inf, e_initial=7000.0)
    n.export_to_netcdf(folder / "two.nc")
    pd.DataFrame({battery: 60.0}, n.snapshots).to_csv(folder / "levels.csv")
    command = ["operate", "two.nc", *BAND, "--actual", "calm.csv", "--target-levels"]
    code, text = run(*command, "levels.csv")
    assert (code, "levels.csv: It sets no target for 'sky'." in text) == (0, True)
    assert "Storage      100 MWh" in text
    code, text = run(*command, "calm.csv")
    assert (code, "calm.csv has no column for any store" in text) == (2, True)


def test_operate_says_when_a_target_is_missed(run, folder):
    n, _ = one_bus(8, energy=100)
    n.stores["e_initial"] = 0.0
    n.generators.loc["wind", "p_max_pu"] = 0.0
    n.generators.loc[n.generators.index != "wind", ["p_nom", "p_min_pu"]] = (
        n.loads["p_set"].sum(),
        0,
    )
    n.export_to_netcdf(folder / "tight.nc")
    table = pd.DataFrame({"wind": 0.0, n.stores.index[0]: 80.0}, n.snapshots)
    table.to_csv(folder / "still.csv")
    files = ["--actual", "still.csv", "--target-levels", "still.csv"]
    assert "Targets      missed in 1 window" in run("operate", "tight.nc", *BAND, *files)[1]


def test_operate_exits_with_4_if_a_snapshot_is_not_certified(run, folder):
    n, _ = one_bus(2, ramp=1000)
    n.add("Bus", "village")
    n.add("Line", "spur", bus0="bus", bus1="village", x=0.1, s_nom=50.0)
    n.add("Load", "mill", bus="village", p_set=5.0)
    n.export_to_netcdf(folder / "spur.nc")
    command = ["operate", "spur.nc", *BAND, "--actual", "calm.csv", "--json"]
    code, facts = run(*command, "--branch-outages", "spur")
    assert [row["outcome"] for row in facts["windows"]] == ["certified"]
    assert (code, facts["limits_broken"], len(facts["not_certified"])) == (4, 0, 2)
    assert run(*command)[0] == 0
