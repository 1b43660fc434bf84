"""Dates, ranges, zones and clock changes."""

import pandas as pd
import pytest

from pypsa_robust.io import read_series

BRUSSELS = "Europe/Brussels"


@pytest.fixture
def read(tmp_path):
    def read(times, header="time", values=None, title="", **options):
        values = range(len(times)) if values is None else values
        rows = [f"{time};{value}" for time, value in zip(times, values, strict=True)]
        path = tmp_path / "data.csv"
        path.write_text("\n".join([f"{title}{header};wind", *rows]), encoding="utf-8")
        return read_series(path, "wind", **options)

    return read


def night(day, zone=BRUSSELS, freq="15min"):
    """Return six hours of UTC from midnight in the zone, and what its clocks show."""
    local = pd.date_range(day, periods=pd.Timedelta("6h") // pd.Timedelta(freq), freq=freq, tz=zone)
    return list(local.tz_convert(None)), list(local.strftime("%d.%m.%Y %H:%M"))


@pytest.mark.parametrize(
    "text",
    [
        "2021-01-14T13:15Z",
        "2021-01-14 13:15:00.000",
        "2021-01-14 13:14:59.999",
        "2021-01-14T14:15:00+01:00",
        "2021-01-14 08:15:00 -0500",
        "2021-01-14 08:15-05:00",
        "2021-01-14 18:45 UTC+05:30",
        "2021-01-14 14:15 CET",
        "2021-01-14 14:15 Europe/Brussels",
        "2021/1/14 13:15",
        "14/01/2021 13:15",
        "1/14/2021 1:15 PM",
        "14.01.21 13.15",
        "14-Jan-2021 13:15",
        "Thursday, January 14, 2021 1:15 pm",
        "20210114T1315",
        "202101141315",
        "44210.552083333",
        "1610630100",
        "1610630100000",
        "14.01.2021 13:15 - 14.01.2021 13:30",
        "14.01.2021 14:15 - 14.01.2021 14:30 (CET/CEST)",
        "14.01.2021 13:15 – 13:30",
        "2021-01-14T13:15Z/2021-01-14T13:30Z",
    ],
)
def test_spellings_of_one_time(read, text):
    assert list(read([text]).index) == [pd.Timestamp("2021-01-14 13:15")]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date;time", "14.01.2021;13:15"),
        ("date;to;from", "14.01.2021;13:30;13:15"),
        ("date;period", "14.01.2021;13:15-13:30"),
        ("date;time", "2021-01-14;2021-01-14 13:15"),
        ("endTime;startTime", "2021-01-14 13:30;2021-01-14 13:15"),
        ("local_time;utc_time", "2021-01-14 14:15;2021-01-14 13:15"),
        ("time;time_zone", "2021-01-14 14:15;CET"),
        ("Time (UTC+1)", "2021-01-14 14:15"),
        ("MTU (EET/EEST)", "14.01.2021 15:15 - 14.01.2021 15:30"),
        ("time [America/New_York]", "2021-01-14 08:15"),
    ],
)
def test_headers_and_columns_of_one_time(read, header, row):
    assert list(read([row], header).index) == [pd.Timestamp("2021-01-14 13:15")]


def test_a_title_can_name_the_zone(read):
    assert read(["2021-07-14 02:00"], title="Time zone: CET/CEST\n").index[0].hour == 0


def test_ranges_without_spaces_are_not_offsets(read):
    series = read(["2021-01-14 00:00-01:00", "2021-01-14 01:00-02:00"])
    assert list(series.index.hour) == [0, 1]


def test_midnight_and_noon(read):
    series = read(["2021-01-14 12:00 AM", "2021-01-14 12:00 PM", "2021-01-14 24:00"])
    assert list(series.index) == list(pd.date_range("2021-01-14", periods=3, freq="12h"))


def test_several_columns_of_times_need_the_option(read):
    rows = ["2021-01-13 18:00;2021-01-14 00:00"]
    with pytest.raises(ValueError, match=r"'issued', 'valid'.*time="):
        read(rows, "issued;valid")
    assert read(rows, "issued;valid", time="valid").index[0].day == 14


def test_order_of_day_and_month(read):
    with pytest.raises(ValueError, match=r"line 2: '01/02/2024'.*dayfirst="):
        read(["01/02/2024"])
    assert read(["01/02/2024"], dayfirst=True).index[0].month == 2
    assert read(["01/02/2024"], dayfirst=False).index[0].month == 1
    assert read(["01/02/2024", "13/02/2024"]).index[0].month == 2
    assert read(["01.02.2024"]).index[0].month == 2
    assert read(["01/02/2024 00:00 - 01/02/2024 00:15"], "MTU (UTC)").index[0].month == 2
    assert read(["2024-01-02"], dayfirst=True).index[0].month == 1


@pytest.mark.parametrize(
    ("times", "header", "message"),
    [
        (["13/01/2024", "01/13/2024"], "time", "line 3: '01/13/2024' is not a valid date"),
        (["2021-02-30"], "time", "line 2: '2021-02-30' is not a valid date"),
        (["2021-01-14 25:00"], "time", "line 2.*not a valid time of day"),
        (["18-01-06"], "time", "line 2.*which figure is the year"),
        (["2021-01-14 00:00Z", "2021-01-14 01:00"], "time", "line 3.*no offset.*timezone="),
        (["2021-01-14 00:00+25:00"], "time", "line 2.*unknown zone"),
        (["2021-01-14 00:00 IST"], "time", "line 2.*timezone="),
        (["2021-01-14 00:00"], "Local time", "local times.*timezone="),
        (["2021-07-14 00:00"], "Time (CET)", "line 2 falls in summer time.*timezone="),
        (["2021-01-14;00:00", "2021-01-14;"], "date;time", "line 3.*not a time"),
    ],
)
def test_doubtful_times_are_refused(read, times, header, message):
    with pytest.raises(ValueError, match=message):
        read(times, header)


@pytest.mark.parametrize("freq", ["15min", "1h"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("day", "zone"),
    [("2022-03-27", BRUSSELS), ("2022-10-30", BRUSSELS), ("2022-11-06", "America/Chicago")],
)
def test_clock_changes_need_a_zone_and_then_read_right(read, day, zone, order, freq):
    utc, local = night(day, zone, freq)
    values = range(len(utc))[::order]
    with pytest.raises(ValueError, match=r"line \d+.*clocks change.*timezone="):
        read(local[::order], values=values)
    series = read(local[::order], values=values, timezone=zone)
    assert series.to_dict() == {time: value for value, time in enumerate(utc)}


def test_a_repeated_hour_of_equal_values_is_not_taken_for_copies(read):
    utc, local = night("2022-10-30")
    with pytest.raises(ValueError, match="clocks change"):
        read(local, values=[0] * 24)
    assert list(read(local, values=[0] * 24, timezone=BRUSSELS).index) == utc


@pytest.mark.parametrize("part", [slice(10), slice(14, None)])
def test_file_that_starts_or_ends_in_the_repeated_hour(read, part):
    utc, local = night("2022-10-30")
    assert list(read(local[part], timezone=BRUSSELS).index) == utc[part]


@pytest.mark.parametrize("spoil", [sorted, lambda local: local[:8] + local[12:]])
def test_repeated_hour_that_the_order_cannot_settle(read, spoil):
    with pytest.raises(ValueError, match=r"line 10.*occurs twice"):
        read(spoil(night("2022-10-30")[1]), timezone=BRUSSELS)


def test_value_in_the_skipped_hour(read):
    times = ["2022-03-27 01:00", "2022-03-27 02:00", "2022-03-27 03:00"]
    with pytest.raises(ValueError, match=r"line 3.*does not exist"):
        read(times, timezone=BRUSSELS)
    assert list(read(times, timezone="+01:00").index.hour) == [0, 1, 2]


def test_a_gap_on_an_ordinary_night_is_only_a_gap(read):
    times = ["2022-03-20 00:00", "2022-03-20 01:00", "2022-03-20 03:00"]
    assert list(read(times).index.hour) == [0, 1, 3]


def test_offsets_outrank_the_option_which_outranks_the_header(read):
    assert read(["2021-01-14 05:00Z"], timezone=BRUSSELS).index[0].hour == 5
    assert read(["2021-07-14 05:00"], "MTU (CET/CEST)", timezone="+01:00").index[0].hour == 4


@pytest.mark.parametrize("header", ["MTU (CET/CEST)", "MTU (CET)"])
def test_entsoe_spring_has_an_empty_row_for_the_skipped_hour(read, header):
    times = [f"27.03.2022 0{hour}:00 - 27.03.2022 0{hour + 1}:00" for hour in range(5)]
    series = read(times, header, ["1", "2", "", "3", "n/e"])
    assert list(series.index) == list(pd.date_range("2022-03-26 23:00", periods=4, freq="h"))
    assert series.fillna(-1).tolist() == [1, 2, 3, -1]


@pytest.mark.parametrize(
    ("start", "times"),
    [
        (
            "2025-10-26 00:30",
            [
                "26/10/2025 02:30:00 (CEST) - 26/10/2025 02:45:00 (CEST)",
                "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)",
                "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)",
            ],
        ),
        (
            "2025-03-30 00:30",
            [
                "30/03/2025 01:30:00 - 30/03/2025 01:45:00",
                "30/03/2025 01:45:00 - 30/03/2025 03:00:00 (CEST)",
                "30/03/2025 03:00:00 (CEST) - 30/03/2025 03:15:00",
            ],
        ),
    ],
)
def test_entsoe_ranges_that_name_the_season(read, start, times):
    series = read(times, "MTU (CET/CEST)")
    assert list(series.index) == list(pd.date_range(start, periods=3, freq="15min"))
    assert series.tolist() == [0, 1, 2]
