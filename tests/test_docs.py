"""The notebooks and the docs' examples run, and the docs build as a site.

A page's blocks run in order. One that opens with a ``python`` block stands alone. One that opens
with a ``py`` fragment starts from the quick start's names. All data here is synthetic.
"""

import contextlib
import inspect
import re
import runpy
import subprocess
import sys
import textwrap
import tomllib
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from builders import QUIET, one_bus

import pypsa_robust as pr
from pypsa_robust.cli import main
from pypsa_robust.options import Options
from pypsa_robust.studies.search import stages_for

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "examples" / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"^ *```(python|py)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
PAGES = {
    page.stem: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text("utf-8")))
}
#: The blocks that cannot run, each by its page and a piece of its code, with the reason.
CANNOT_RUN = {("cases", "rts_gmlc("): "it needs the RTS-GMLC download, which tests/cases reads"}
SLOW = {"backtest", "real-time", "audit", "README"}
#: The pages that start from a solved network's file.
SOLVED = {"pypsa-eur", "audit"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    plt.switch_backend("agg")
    yield
    plt.close("all")


def assert_fit_to_show(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text") or output.data.get("text/plain", "")
        assert not re.search(r"/(tmp|home|Users)/|site-packages|HiGHS|Warning", text)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs(path):
    assert_fit_to_show(nbformat.read(path, as_version=4))
    assert path.stat().st_size < 250_000


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel then draws into the notebook.
    executed = runpy.run_path(str(path.with_name("store_outputs.py")))["executed"]
    assert_fit_to_show(executed(path, tmp_path))


def quick_start():
    """The names that a reader has after the quick start."""
    names = {}
    exec(PAGES["quick-start"][0][1], names)
    n, uncertainty = names["n"], names["uncertainty"]
    actual = pd.DataFrame({"wind": [100.0, 100.0, 0.0, 0.0]}, n.snapshots)
    report, robust = pr.assess(n, uncertainty), pr.RobustConstraints(uncertainty)
    return names | {"actual": actual, "report": report, "plan": report.plan, "robust": robust}


def wind_history(days):
    past = pd.DataFrame(
        {"wind": 50.0}, pd.date_range(end="2030-01-01 23:00", periods=24 * days, freq="h")
    )
    return past, past + np.random.default_rng(0).uniform(-15, 15, past.shape)


def solved_network():
    """Three days with the carriers of PyPSA-Eur that the examples name."""
    n = one_bus(72)[0]
    n.set_snapshots(pd.date_range("2013-03-01", periods=72, freq="h"))
    n.generators["carrier"] = ["coal", "onwind"]
    n.loads["carrier"] = "electricity"
    n.add("Generator", "river", bus="bus", carrier="ror", p_nom=40.0, p_max_pu=0.5)
    n.add("Generator", "peaker", bus="bus", carrier="OCGT", p_nom=100.0, marginal_cost=200.0)
    n.add("Bus", "village", carrier="rural heat")
    n.add("Load", "heating", bus="village", carrier="rural heat", p_set=10.0)
    n.add("Generator", "boiler", bus="village", p_nom=20.0, marginal_cost=40.0)
    assert n.optimize(**QUIET)[0] == "ok"
    n.export_to_netcdf("solved.nc")


def readme_files():
    one_bus(24)[0].export_to_netcdf("grid.nc")
    for name, table in zip(("forecast", "measured"), wind_history(40), strict=True):
        table.to_csv(f"{name}.csv")


def elia_exports():
    times = pd.date_range("2018-01-05", "2018-01-08", freq="15min", name="Datetime")
    pd.DataFrame({"Total Load": 10_000.0}, times).to_csv("ods001.csv")
    wind = {"Measured & Upscaled": 900.0, "Monitored capacity": 2600.0}
    ahead = {"forecast": 1000.0, "P10": 800.0, "P90": 1200.0}
    wind |= {f"Day-ahead 6PM {name}": mw for name, mw in ahead.items()}
    pd.DataFrame(wind, times).to_csv("ods031.csv")


def setting(page, request):
    """The names and files that a page's examples take for granted."""
    names = quick_start() if PAGES[page][0][0] == "py" and page not in SOLVED else {}
    match page:
        case "README":
            readme_files()
            solved_network()
        case "pypsa-eur" | "audit":
            solved_network()
        case "cases":
            elia_exports()
            names |= {"pd": pd, "pr": pr}
        case "reading-files":
            wind_history(1)[1].set_axis(["MW"], axis=1).to_csv("meter.csv")
        case "large-grids":
            names["add_my_contracts"] = lambda n: n.model.add_constraints(
                n.model["Generator-p"].sel(name="coal") >= 100, name="contract"
            )
        case "links":
            n = names["n"]
            n.add("Bus", "gas", carrier="gas")
            n.add("Generator", "supply", bus="gas", p_nom=400.0, marginal_cost=25.0)
            n.add("Link", "gas plant", bus0="gas", bus1="bus", p_nom=200.0, efficiency=0.5)
        case "backtest":
            distributed = pytest.importorskip("dask.distributed")
            cluster = distributed.LocalCluster(
                n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None
            )
            request.addfinalizer(cluster.close)
            request.addfinalizer(lambda: close_client(distributed))
            names["forecast"], names["actual"] = wind_history(91)
            names |= {"n": one_bus(24)[0], "days": ["2030-01-01"], "address": cluster}
    return names


def close_client(distributed):
    with contextlib.suppress(ValueError):  # the page failed before it made one
        distributed.default_client().close()


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page in SLOW)) for page in PAGES]
)
def test_a_pages_examples_run(page, request):
    names, skipped = setting(page, request), [code for own, code in CANNOT_RUN if own == page]
    given, files, made = dict(names), set(Path().iterdir()), []
    for number, (_, code) in enumerate(PAGES[page], 1):
        if not any(piece in code for piece in skipped):
            exec(compile(textwrap.dedent(code), f"block {number} of {page}", "exec"), names)
            made += [value for name, value in names.items() if value is not given.get(name)]
    ours = [x for x in made if str(getattr(x, "__module__", "")).startswith("pypsa_robust")]
    read = [x for x in made if isinstance(x, pd.Series) and "assumptions" in x.attrs]
    assert ours or read or set(Path().iterdir()) > files
    for value in {id(x): x for x in ours}.values():
        if isinstance(value, pr.Report):
            assert value.verdict == "safe"
        if isinstance(value, pr.Run | pr.Operation):
            assert value.validate().ok
        if isinstance(value, pr.Backtest):
            assert len(value.table) == 4


def test_each_block_that_cannot_run_is_still_there():
    for page, piece in CANNOT_RUN:
        assert sum(piece in code for _, code in PAGES[page]) == 1


def test_the_readme_goes_from_three_files_to_a_verdict_in_ten_lines():
    readme_files()
    example, names = PAGES["README"][-1][1], {}
    exec(example, names)
    assert len(example.splitlines()) <= 10
    assert names["report"].verdict == "safe"
    assert Path("plan.png").exists()


def test_the_plots_pages_figures_are_drawn():
    runpy.run_path(str(ROOT / "examples" / "plot_figures.py"))
    assert sorted(path.name for path in Path().glob("*.png")) == ["dispatch.png", "margins.png"]


def test_the_search_page_names_each_stage():
    page = (ROOT / "docs" / "large-grids.md").read_text("utf-8")
    rows = page.split("| Stage |")[1].split("\n\n")[0].splitlines()[2:]
    listed = [name for row in rows for name in re.findall("`(.+?)`", row.split("|")[1])]
    assert listed == re.findall(
        r'(?:Stage|planning|pairing)\(\s*"(.+?)"', inspect.getsource(stages_for)
    )


def test_the_package_has_one_version(capsys):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    with contextlib.suppress(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.strip() == pr.__version__ == project["version"]


def test_the_site_builds_with_every_public_name(tmp_path):
    pytest.importorskip("mkdocs", reason="the docs extra is not installed")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", str(tmp_path / "site")]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    reference = (tmp_path / "site" / "reference" / "index.html").read_text("utf-8")
    assert [name for name in pr.__all__ if f'id="pypsa_robust.{name}' not in reference] == []


def test_the_options_page_lists_each_option_and_flag():
    page = (ROOT / "docs" / "options.md").read_text("utf-8")
    for option in fields(Options):
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `{option.name}` |")]
        assert (f"`--{option.name.replace('_', '-')}`" in row) == bool(option.metadata)
