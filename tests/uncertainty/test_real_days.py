"""Fits and typical errors on days that they have not seen, as the benchmarks measure them."""

import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "examples" / "benchmarks"))
import real_days


@pytest.mark.parametrize(
    ("name", "least"),
    [("Elia's wind, 2022", 0.58), ("Elia's sun, 2022", 0.7), ("RTS-GMLC's four farms", 0.42)],
)
def test_a_fit_holds_real_days_and_leaves_energy_firm(data_dir, name, least):
    _, inside, firm = real_days.fitted(data_dir, f"{name}; both")
    assert inside >= 0.87
    assert firm >= least


@pytest.mark.parametrize("name", real_days.TYPICAL)
def test_typical_errors_hold_real_days(data_dir, name):
    assert 0.8 <= real_days.typical(data_dir, name)[2] <= 0.98
