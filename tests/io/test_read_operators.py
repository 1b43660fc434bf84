"""Zones of single columns, filler rows and marks for no value. The values are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest

PARIS, TOKYO = "Europe/Paris", "Asia/Tokyo"
NOON = pd.Timestamp("2023-07-18 12:00")
BOTH = "2023-07-18 12:00,2023-07-18 21:00"


@pytest.mark.parametrize(
    "title",
    [
        "# time in UTC, local_time in Asia/Tokyo, mw in MW\n",
        "Local time is in Asia/Tokyo and time is in UTC\n",
        '# {"units": {"time": "UTC", "local_time": "Asia/Tokyo"}}\n',
    ],
)
@pytest.mark.parametrize("time", [None, "time", "local_time"])
@pytest.mark.parametrize("timezone", [None, TOKYO])
def test_a_title_gives_each_column_its_zone(read_lines, title, time, timezone):
    series = read_lines("time,local_time", [BOTH], title, time=time, timezone=timezone)
    assert list(series.index) == [NOON]


@pytest.mark.parametrize(
    ("title", "header", "row", "options"),
    [
        ("", "utc_time,local_time", BOTH, {"timezone": TOKYO}),
        ("Time zone: Asia/Tokyo\n", "utc_time,local_time", BOTH, {}),
        ("", "utc_time,local_time,timezone", f"{BOTH},{TOKYO}", {}),
        ("", "utc_time,local_time,timezone", f"{BOTH},{TOKYO}", {"time": "local_time"}),
        ("", "time,local_time,timezone", f"{BOTH},{TOKYO}", {"time": "time"}),
        ("", "time,timezone", f"2023-07-18T12:00Z,{TOKYO}", {}),
        ("# time in UTC, local_time in Asia/Tokyo\n", "time", "2023-07-18 12:00", {}),
        ("Export time: 09:00 CEST\n", "time", "2023-07-18 12:00", {}),
        ("Time zone,Asia/Tokyo\n", "time", "2023-07-18 21:00", {}),
        ("utc_offset_seconds,timezone\n32400,Asia/Tokyo\n\n", "time", "2023-07-18T21:00", {}),
        ("site,timezone\nA,Asia/Tokyo\n\n", "time", "2023-07-18T21:00", {}),
        (
            "",
            "datetime_beginning_utc,datetime_beginning_ept",
            "7/18/2023 12:00:00 PM,7/18/2023 8:00:00 AM",
            {"timezone": "America/New_York"},
        ),
    ],
)
def test_a_zone_stays_with_its_column(read_lines, title, header, row, options):
    assert list(read_lines(header, [row], title, **options).index) == [NOON]


def test_a_column_of_seasons_tells_the_repeated_hour(read_lines):
    series = read_lines("Time Stamp,Time Zone", ["2023-11-05 01:00,EDT", "2023-11-05 01:00,EST"])
    assert list(series.index.hour) == [5, 6]


def night(day, values):
    return [f"{day},0{hour}:00,{value}" for hour, value in enumerate(values)]


@pytest.mark.parametrize("copy", [6, 8])
def test_copies_in_the_skipped_hour_are_dropped(read_lines, copy):
    rows = night("2023-03-26", [5, 6, copy, 8])
    series = read_lines("Date,Heures", rows, numbered=False, timezone=PARIS)
    assert list(series.index) == list(pd.date_range("2023-03-25 23:00", periods=3, freq="h"))
    assert series.tolist() == [5, 6, 8]


@pytest.mark.parametrize("values", [[5, 6, 7, 8], [0, 0, 0, 0]], ids=["own value", "flat"])
def test_other_values_in_the_skipped_hour_are_refused(read_lines, values):
    with pytest.raises(ValueError, match=r"line 4.*does not exist"):
        read_lines("Date,Heures", night("2023-03-26", values), numbered=False, timezone=PARIS)


def test_a_year_of_24_hour_days_leaves_a_gap_in_autumn(read_lines):
    rows = night("2023-03-26", [5, 6, 6, 8]) + night("2023-10-29", [1, 2, 3, 4])
    with pytest.warns(UserWarning, match="line 8.*left out"):
        series = read_lines("Date,Heures", rows, numbered=False, timezone=PARIS)["2023-10":]
    assert dict(zip(series.index.hour, series, strict=True)) == {22: 1, 23: 2, 2: 4}


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("Local time", ["2023-07-18 12:00"], {}),
        ("Time (CET)", ["2023-07-18 12:00"], {}),
        ("time", ["2023-07-18 12:00"], {"timezone": "Paris"}),
        ("time", ["2023-03-26 02:00"], {"timezone": PARIS}),
        ("time", [f"2023-10-29 0{hour}:00" for hour in (1, 2, 3)], {"timezone": PARIS}),
    ],
)
def test_no_refusal_advises_an_offset(read_lines, header, rows, options):
    with pytest.raises(ValueError, match=r"zone|twice") as refusal:
        read_lines(header, rows, **options)
    assert not re.search(r"[+-]\d\d:\d\d", str(refusal.value))


def column(*cells):
    return [f"2023-07-18 0{hour}:00,{cell}" for hour, cell in enumerate(cells)]


@pytest.mark.parametrize("mark", ["ND", "n.d.", "k.A.", "MISSING", ":", "#VALUE!", "-9999.0"])
def test_marks_for_no_value(read_lines, mark):
    series = read_lines("time", column(4, mark, -3), numbered=False)
    np.testing.assert_array_equal(series, [4, np.nan, -3])


def test_a_code_that_could_be_a_value_stays(read_lines):
    assert read_lines("time", column(-9000, -9999), numbered=False).tolist() == [-9000, -9999]
    with pytest.warns(UserWarning, match="line 3: -999.*missing"):
        assert read_lines("time", column(40, -999), numbered=False).tolist() == [40, -999]
