"""An audit's calendar, its command and the Snakefile, on a small synthetic solved network."""

import copy
import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
import pytest
from builders import one_bus, solved_year
from matplotlib.figure import Figure

import pypsa_robust as pr
from pypsa_robust.cli import main
from pypsa_robust.cli.inputs import read_span
from pypsa_robust.operation.operator import Operator

SNAKEFILE = Path(__file__).parents[2] / "examples" / "Snakefile"
METHODS = ["foresight", "deterministic", "vgsp"]


@pytest.fixture(scope="module")
def n():
    return solved_year()


@pytest.fixture(scope="module")
def year(n):
    return pr.audit(n)


@pytest.fixture(scope="module")
def file(n, tmp_path_factory):
    n.export_to_netcdf(path := tmp_path_factory.mktemp("solved") / "solved.nc")
    return path.read_bytes()


@pytest.fixture(autouse=True)
def scratch(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("solved.nc").write_bytes(file)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def with_days(year, days):
    """An audit whose days all certify and serve their load."""
    other, index = copy.copy(year), pd.MultiIndex.from_product([days, METHODS])
    own = {"unserved": 0.0, "certified": True, "largest_scale": 1.0, "cause": ""}
    other.days = pd.DataFrame(own, index.set_names(["day", "method"]))
    return other


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marked(ax):
    """By method, the column and row of each day with a marker."""
    cells = (np.round(own.get_offsets()).tolist() for own in ax.collections)
    return dict(zip(METHODS, cells, strict=True))


def test_the_calendar_has_the_days_and_the_largest_stores(n, year):
    days, hydrogen, battery = pr.plot.calendar(year).figure.axes
    assert len(days.patches) == 4
    assert marked(days)["foresight"] == [[1, 0], [2, 0]]
    assert "the solution sheds: 2 days, 265 MWh" in legend(days)
    assert battery.get_title("left") == "Stored: battery"
    levels = [n.stores_t.e, *(year.runs[method].levels for method in METHODS[1:])]
    for line, own in zip(hydrogen.lines, levels, strict=True):
        assert np.allclose(line.get_ydata(), own["cavern"])


@pytest.mark.parametrize(
    ("days", "cell"),
    [
        (pd.date_range("2030-01-01", periods=365), [1, 3]),  # the tenth is a Thursday
        (pd.date_range("2030-01-01", periods=30, tz="Europe/Rome"), [1, 3]),
        (pd.RangeIndex(365), [1, 2]),
        (pd.RangeIndex(14), [9, 0]),
    ],
)
def test_a_day_has_its_place_and_only_added_shedding_is_a_methods(year, days, cell):
    year = with_days(year, days)
    year.days.loc[days[9], "unserved"] = [5.0, 5.0, 2005.0]
    year.days.loc[(days[9], "vgsp"), ["certified", "largest_scale"]] = False, 0.7
    ax = pr.plot.calendar(year, ax=Figure().subplots())
    assert marked(ax) == {"foresight": [cell], "deterministic": [], "vgsp": [cell]}
    assert list(ax.patches[-1].get_center()) == cell
    assert "half of the set or more covered: 1 day" in legend(ax)
    assert "the guarantee sheds more: 1 day, 2 GWh" in legend(ax)
    assert not plt.get_fignums()


def test_stores_are_picked_by_carrier_and_their_names_stay_text(year):
    name, year = r"$\bad$", copy.copy(year)
    levels = {x: own.rename(columns={"battery": name}) for x, own in year._trial.levels.items()}
    year._trial = SimpleNamespace(levels=levels)
    axes = Figure().subplots(2)
    assert pr.plot.calendar(year, stores=name, ax=axes) is axes[0]
    assert axes[1].get_title("left") == r"Stored: \$\bad\$"
    with pytest.raises(ValueError, match=r"named 'coal'.*'hydrogen'"):
        pr.plot.calendar(year, stores="coal")
    year._trial = SimpleNamespace(levels={x: own.iloc[:, :0] for x, own in levels.items()})
    assert len(pr.plot.calendar(year).figure.axes) == 1


def test_the_bare_command_does_as_audit_and_writes_three_files(year, file, capsys):
    assert main(["audit", "solved.nc"]) == 0
    assert capsys.readouterr().out.startswith(year.explain())
    written = [f"solved-audit.{ending}" for ending in ("csv", "nc", "png")]
    assert sorted(os.listdir()) == [*written, "solved.nc"]
    assert Path("solved.nc").read_bytes() == file
    days = pd.read_csv("solved-audit.csv", index_col=["day", "method"])
    for column in ("unserved", "largest_scale"):
        assert np.allclose(days[column], year.days[column], atol=1e-4, equal_nan=True)
    run = pypsa.Network("solved-audit.nc")
    assert np.allclose(run.stores_t.e["cavern"], year.runs["vgsp"].levels["cavern"], atol=1e-4)


def test_flags_reach_the_audit_and_causes_stay_text(n, year, monkeypatch, capsys):
    calls, year = [], with_days(year, pd.RangeIndex(2))
    year.days["cause"] = causes = ["=1+1", "+a", "-b", "@c", "\t=d", "a=b"]
    monkeypatch.setattr(
        "pypsa_robust.cli.audits.audit", lambda *args, **own: calls.append((args, own)) or year
    )
    (forecast := pr.forecast_of(n, "wind")).to_csv("f.csv", sep=";", decimal=",")
    flags = "--carrier wind --rmse wind=0.05 --forecast f.csv --last 2030-01-02 --horizon 4"
    flags += " --no-links --seed 3 --workers 2 --checkpoint kept --output run.nc --json"
    assert main(["audit", "solved.nc", *flags.split()]) == 0
    (((_, errors, given, seed, snapshots), own),) = calls
    assert "5.0% for wind" in errors.description
    assert np.allclose(given, forecast)
    assert (seed, snapshots, own["horizon"]) == ([3], slice(None, "2030-01-02"), 4)
    assert (own["curtailment"], own["links"], own["checkpoint"]) == (True, False, Path("kept"))
    assert isinstance(own["executor"], ProcessPoolExecutor)
    facts = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [row["method"] for row in facts["table"]] == METHODS
    assert (facts["days"], facts["figure"]) == ("run.csv", "run.png")
    assert list(pd.read_csv("run.csv")["cause"]) == [*(f"'{x}" for x in causes[:-1]), "a=b"]


def test_first_and_last_are_numbers_where_the_snapshots_are(n):
    args = SimpleNamespace(first="0", last="2030")
    assert read_span(args, pypsa.Network(snapshots=range(3))) == slice(0, 2030)
    assert read_span(args, n) == slice("0", "2030")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("unsolved.nc", "no results"),
        ("solved.nc --output solved.nc", "--output solved.nc would replace"),
        ("solved.nc --forecast short.csv --output short.nc", "--days short.csv would replace"),
        ("solved.nc --days absent/days.csv", "a folder that exists"),
        ("solved.nc --figure year.doc", "Use .png"),
        ("solved.nc --workers 0", "--workers must be"),
        ("solved.nc --forecast short.csv", "misses 1 snapshot"),
    ],
)
def test_bad_input_exits_with_2_before_any_solve(n, arguments, message, monkeypatch, capsys):
    monkeypatch.setattr(Operator, "advance", None)
    if "unsolved" in arguments:
        one_bus(4)[0].export_to_netcdf("unsolved.nc")
    pr.forecast_of(n, ["wind", "solar"])[:-1].to_csv("short.csv")
    before = sorted(os.listdir())
    assert main(["audit", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert sorted(os.listdir()) == before


@pytest.mark.slow
def test_snakemake_audits_networks_as_pypsa_eur_names_them(file, tmp_path):
    pytest.importorskip("snakemake", reason="the dev extra is not installed")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def snakemake(*flags):
        command = [sys.executable, "-m", "snakemake", "-s", SNAKEFILE, "--cores", "2", *flags]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, [done.stderr, *map(Path.read_text, Path().rglob("base*.log"))]
        return done.stdout + done.stderr

    def solve(name):
        Path(name).parent.mkdir(parents=True)
        Path(name).write_bytes(file)

    solve("results/my run/networks/base_s_5_elec_.nc")
    block = {"rmse": {"wind": 0.05}, "flags": ["--last", "2030-01-02"]}
    Path("config.yaml").write_text(json.dumps({"audit": block}))
    snakemake("--configfile", "config.yaml")
    stem = "results/my run/audits/base_s_5_elec_"
    text = Path(f"{stem}.txt").read_text()
    assert text.startswith("2 days without foresight") and "5.0% for wind" in text
    assert len(pypsa.Network(f"{stem}.nc").generators_t.p) == 8
    assert len(pd.read_csv(f"{stem}.csv")) == 6
    assert plt.imread(f"{stem}.png").size

    solve("results/networks/base_s_5__24h-T-H_2050.nc")
    planned = snakemake("--configfile", "config.yaml", "--dry-run")
    assert "results/audits/base_s_5__24h-T-H_2050.csv" in planned
    assert f"{stem}.csv" not in planned
