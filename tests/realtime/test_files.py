import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import FEATURES, one_bus, random_case

import pypsa_robust as pr
from pypsa_robust.files.archive import Archive

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "day-v1.nc"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    n, uncertainty = one_bus(6, energy=120)
    plan, path = pr.assess(n, uncertainty).plan, tmp_path_factory.mktemp("plans") / "plan.nc"
    plan.save(path)
    return n, plan, path


def test_a_plan_comes_back_whole(saved):
    n, plan, path = saved
    loaded = pr.Plan.load(path, n)
    for table in ("schedule", "shares", "margins", "pairs", "levels"):
        assert getattr(loaded, table).equals(getattr(plan, table))
    assert loaded.uncertainty.upper.equals(plan.uncertainty.upper)
    assert pr.Dispatcher.load(path).snapshot == plan.snapshots[0]


def test_a_resumed_day_equals_an_unbroken_one(tmp_path):
    n, uncertainty, options = random_case(4, set(FEATURES) - {"affine"}, slots=6)
    plan, path = pr.assess(n, uncertainty, **options).plan, uncertainty.hostile_paths(5)[4]
    path.iloc[2] += 30  # outside the set, so that the file holds new shares
    dispatcher, unbroken = pr.Dispatcher(plan, lookahead=2), pr.simulate(plan, path, lookahead=2)
    for slot, (_, row) in enumerate(path.iterrows()):
        dispatcher.step(row)
        if slot in (0, 2, 3):
            dispatcher.save(tmp_path / "day.nc")
            dispatcher = pr.Dispatcher.load(tmp_path / "day.nc", n)
    run = dispatcher.run()
    assert np.allclose(run.dispatch, unbroken.dispatch, rtol=0, atol=1e-6)
    assert list(run.left_set) == list(unbroken.left_set)
    assert run.cost == pytest.approx(unbroken.cost)


def test_a_version_1_file_still_resumes():
    dispatcher = pr.Dispatcher.load(VERSION_1)
    assert list(dispatcher.run().actual["wind"]) == [100, 100, 0]
    assert dispatcher.plan.uncertainty.upper.max(axis=None) == 100
    assert dispatcher.plan.network().stores.e_nom["hydro"] == 120
    for value in (0.0, 100.0, 0.0):
        assert dispatcher.step(value).certified
    assert dispatcher.run().validate().ok


def test_damage_anywhere_is_refused_or_harmless(saved, tmp_path):
    path = saved[2]
    content, damaged = path.read_bytes(), tmp_path / "damaged.nc"
    flips = [
        bytes([*content[:at], content[at] ^ 0x55]) + content[at + 1 :]
        for at in range(3, len(content), len(content) // 40)
    ]
    whole, harmless = Archive.read(path), 0
    for broken in (b"", b"plan", content[: len(content) // 2], content[:-8], *flips):
        damaged.write_bytes(broken)
        try:
            pr.Plan.load(damaged)
        except ValueError as error:
            assert re.search("damaged|not a plan", str(error))
        else:  # the flip hit netCDF's padding or the name of a dimension
            read, harmless = Archive.read(damaged), harmless + 1
            assert json.dumps(read.header) == json.dumps(whole.header)
            np.testing.assert_equal(read.arrays, whole.arrays)
    assert harmless <= 3


def test_newer_and_foreign_files_are_refused(saved, tmp_path):
    n, _, path = saved
    xr.load_dataset(path).assign_attrs(format_version=4).to_netcdf(
        tmp_path / "newer.nc", engine="scipy"
    )
    with pytest.raises(ValueError, match="newer format version 4"):
        pr.Plan.load(tmp_path / "newer.nc")
    xr.load_dataset(path).assign_attrs(format_version=1).to_netcdf(
        tmp_path / "older.nc", engine="scipy"
    )
    with pytest.raises(ValueError, match="damaged: its version"):
        pr.Plan.load(tmp_path / "older.nc")
    n.export_to_netcdf(tmp_path / "network.nc")
    with pytest.raises(ValueError, match="not saved by pypsa_robust"):
        pr.Plan.load(tmp_path / "network.nc")


def test_a_plan_for_another_network_is_refused(saved):
    other, _ = one_bus(6, ramp=30, energy=120)
    with pytest.raises(ValueError, match=r"another network.*ramp up of 'coal'"):
        pr.Plan.load(saved[2], other)
    other, _ = one_bus(6, energy=120)
    other.generators.loc["coal", "e_sum_max"] = 1.0
    with pytest.raises(ValueError, match="another network"):
        pr.Plan.load(saved[2], other)


def test_a_failed_write_leaves_the_old_file(saved, tmp_path, monkeypatch):
    target = tmp_path / "plan.nc"
    target.write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        saved[1].save(target)
    assert target.read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["plan.nc"]
