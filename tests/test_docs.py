"""The notebooks and the docs' examples run, and the docs build as a site."""

import re
import runpy
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import pypsa_robust as pr
from pypsa_robust.options import Options

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "examples" / "notebooks").glob("*.ipynb"))
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in sorted((ROOT / "docs").glob("*.md")) if EXAMPLE.search(page.read_text("utf-8"))
]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_run(page):
    names = {}
    exec(compile("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), page.name, "exec"), names)
    assert any(
        getattr(value, "__module__", "").startswith("pypsa_robust") for value in names.values()
    )


def test_the_readme_goes_from_three_files_to_a_verdict_in_ten_lines():
    import numpy as np
    import pandas as pd
    from builders import one_bus

    one_bus(24)[0].export_to_netcdf("grid.nc")
    past = pd.DataFrame({"wind": 50.0}, pd.date_range("2029-11-01", periods=24 * 40, freq="h"))
    past.to_csv("forecast.csv")
    (past + np.random.default_rng(0).uniform(-15, 15, past.shape)).to_csv("measured.csv")
    example, names = EXAMPLE.search((ROOT / "README.md").read_text("utf-8"))[1], {}
    exec(example, names)
    assert len(example.splitlines()) <= 10
    assert names["report"].verdict == "safe"
    assert Path("plan.png").exists()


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
