"""Several rows for each time."""

import numpy as np
import pandas as pd
import pytest

from pypsa_robust.io import read_series

TIMES = pd.date_range("2021-01-14", periods=4, freq="h")
PARTS = {"North": [1, 2, 3, 4], "South": [30, 10, 40, 20], "Sea": [500, 700, 600, 800]}
TOTAL = [531, 712, 643, 824]


def long_table(parts=PARTS, times=TIMES):
    return (
        pd.DataFrame(parts, index=times)
        .stack()
        .rename_axis(["time", "area"])
        .reset_index(name="wind")
    )


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "data.csv", index=False)
        return read_series(tmp_path / "data.csv", "wind", **options).tolist()

    return read


def test_segments_are_summed_or_selected(read):
    assert read(long_table()) == TOTAL
    assert read(long_table(), where={"Area": "north"}) == PARTS["North"]
    assert read(long_table(), where={"area": ["North", "South"]}) == [31, 12, 43, 24]


def test_flags_and_spelling_make_no_new_segment(read):
    table = long_table().assign(status=["final"] * 10 + ["provisional"] * 2)
    table.loc[0, "area"] = "NORTH"
    assert read(table) == TOTAL


def test_unknown_label_lists_the_known(read):
    with pytest.raises(ValueError, match=r"'East'.*'North', 'South', 'Sea'"):
        read(long_table(), where={"area": ["North", "East"]})


def test_no_sum_falls_short(read):
    table = long_table().astype({"wind": float})
    with pytest.raises(ValueError, match=r"line 5.*no row for 'South'.*where="):
        read(table.drop(4))
    table.loc[4, "wind"] = np.nan
    np.testing.assert_array_equal(read(table), [531, np.nan, 643, 824])


@pytest.mark.parametrize(
    "extra",
    [{"Country": TOTAL}, {"Country": TOTAL, "Land": [31, 12, 43, 24]}, {"Total": [900] * 4}],
)
def test_totals_are_not_counted_twice(read, extra):
    table = long_table(PARTS | extra)
    with pytest.raises(ValueError, match=f"line 5: '{next(iter(extra))}'.*total.*where="):
        read(table)
    assert read(table, where={"area": list(PARTS)}) == TOTAL


def test_numbered_rows_are_summed_only_on_request(read):
    table = long_table({1: [5, 6, 7, 8], 2: [5, 6, 7, 8]})
    with pytest.raises(ValueError, match=r"lines 2 and 3.*where="):
        read(table)
    assert read(table, where={"area": [1, 2]}) == [10, 12, 14, 16]


def test_hours_of_a_day_are_not_segments(read):
    table = pd.DataFrame({"date": "2021-01-14", "hour": ["H1", "H2"], "wind": [1, 2]})
    with pytest.raises(ValueError, match="lines 2 and 3"):
        read(table)


@pytest.mark.parametrize("by_area", [False, True])
def test_segments_through_the_repeated_hour(read, by_area):
    local = pd.date_range("2022-10-30 01:00", periods=4, freq="h", tz="Europe/Brussels")
    table = long_table(times=local.tz_localize(None))
    table = table.sort_values("area", kind="stable") if by_area else table[::-1]
    with pytest.raises(ValueError, match="timezone="):
        read(table)
    assert read(table, timezone="Europe/Brussels") == TOTAL
