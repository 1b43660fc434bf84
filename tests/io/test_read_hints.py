"""What a file hints about its times is used or asked for, and guesses are kept. Synthetic data."""

import re
import warnings

import pandas as pd
import pytest

CHICAGO, VIENNA = "America/Chicago", "Europe/Vienna"
DAY, HOUR = pd.Timestamp("2023-07-18"), pd.Timedelta(hours=1)


def counting(first, count, freq="h"):
    return {time: i for i, time in enumerate(pd.date_range(first, periods=count, freq=freq))}


def two_clocks(minutes, behind=6):
    """Three ends of intervals from 09:00 UTC, each by a local clock and then in UTC."""
    ends = pd.date_range("2023-07-18 09:00", periods=4, freq=f"{minutes}min")[1:]
    return [f"{end - behind * HOUR},{end}" for end in ends]


@pytest.mark.parametrize(
    "header",
    ["Interval,GMTIntervalEnd", "INTERVAL,GMTINTERVALEND", "time,end_utc", "Zeit,bis (UTC)"],
)
@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize("behind", [6, 0, -1])
@pytest.mark.parametrize("timezone", [None, CHICAGO])
def test_ends_in_utc_outrank_the_same_ends_under_a_plain_name(
    read_lines, header, minutes, behind, timezone
):
    series = read_lines(header, two_clocks(minutes, behind), timezone=timezone)
    assert series.to_dict() == counting("2023-07-18 09:00", 3, f"{minutes}min")


def test_the_local_one_of_two_clocks_needs_its_side_and_zone(read_lines):
    table = ("Interval,GMTIntervalEnd", two_clocks(5, behind=5))
    with pytest.raises(ValueError, match=r"'GMTIntervalEnd'.*stamp='end'"):
        read_lines(*table, time="Interval", timezone=CHICAGO)
    with pytest.raises(ValueError, match=r"'GMTIntervalEnd'.*timezone="):
        read_lines(*table, time="Interval", stamp="end")
    series = read_lines(*table, time="Interval", stamp="end", timezone=CHICAGO)
    assert series.to_dict() == counting("2023-07-18 09:00", 3, "5min")


def test_a_start_beside_its_own_end_in_utc_stays(read_lines):
    rows = ["2023-07-18 09:00,2023-07-18 10:00", "2023-07-18 10:00,2023-07-18 10:15"]
    assert read_lines("From,To (UTC)", rows).to_dict() == counting("2023-07-18 09:00", 2)


def test_a_zone_does_not_shift_a_utc_column_in_silence(read_lines):
    series = read_lines("time,time_utc", two_clocks(60), time="time_utc", timezone=CHICAGO)
    assert series.to_dict() == counting("2023-07-18 10:00", 3)
    with pytest.warns(UserWarning, match="says UTC, but is read as America/Chicago"):
        series = read_lines("time_utc", ["2023-07-18 10:00"], timezone=CHICAGO)
    assert series.index[0].hour == 15


@pytest.mark.parametrize("late", [0, 1], ids=["starts", "ends"])
@pytest.mark.parametrize("order", [1, -1])
def test_hours_counted_from_one_show_the_side_of_the_times(read_lines, late, order):
    local = [DAY + (hour + late) * HOUR for hour in range(24)]
    rows = [f"{time + 7 * HOUR},{i + 1},{time},{i}" for i, time in enumerate(local)][::order]
    with warnings.catch_warnings(action="error"):
        series = read_lines("UTC time,Hour,Local time", rows, numbered=False)
    assert series.to_dict() == counting("2023-07-18 07:00", 24)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("days", [1, 2])
def test_an_end_at_midnight_under_the_date_that_it_closes(read_lines, order, days):
    starts = pd.date_range(DAY, periods=24 * days, freq="h")
    rows = [f"{t:%Y-%m-%d},{t + HOUR:%H:%M},{i}" for i, t in enumerate(starts)][::order]
    assert read_lines("date,until", rows, numbered=False).to_dict() == counting(DAY, len(rows))
    with pytest.warns(UserWarning, match="00:00.*stamp='end'"):
        read_lines("date,time", rows, numbered=False)


def test_hours_show_the_ends_of_times_saved_as_spreadsheet_numbers(read_lines):
    rows = [f"{45125 + (hour + 7) / 24},{hour},{45125 + hour / 24}" for hour in range(1, 25)]
    assert read_lines("UTC time,Hour,Local time", rows).to_dict() == counting(DAY + 7 * HOUR, 24)


def test_hours_of_another_clock_give_a_warning(read_lines):
    rows = [f"{DAY + (hour + 7) * HOUR},{hour}" for hour in range(1, 25)]
    with pytest.warns(UserWarning, match="'Hour'.*stamp='end'"):
        assert read_lines("UTC time,Hour", rows).index[0].hour == 8


@pytest.mark.parametrize(("name", "first"), [("hour", "06:00"), ("HE", "05:00")])
def test_a_few_hours_show_ends_only_by_their_name(read_lines, name, first):
    rows = [f"{DAY + hour * HOUR},{hour}" for hour in (6, 7, 8)]
    assert read_lines(f"time,{name}", rows).to_dict() == counting(f"2023-07-18 {first}", 3)


@pytest.mark.parametrize(
    ("title", "header", "row"),
    [
        ("", "Time (Eastern)", "2023-01-18 06:00"),
        ("", "Time (PT)", "2023-01-18 06:00"),
        ("Wind by local time\n", "time", "2023-01-18 06:00"),
        ("Wind of West Texas (CST)\n", "time", "2023-01-18 06:00"),
        ("", "date,HE,time zone", "2023-01-18,6,Central"),
        ("", "date,HE,time zone", "2023-01-18,6,-06:00"),
    ],
)
def test_a_hint_of_local_time_asks_for_the_zone(read_lines, title, header, row):
    with pytest.raises(ValueError, match="timezone="):
        read_lines(header, [row], title)
    start = 11 if "HE" in header else 12
    assert read_lines(header, [row], title, timezone=CHICAGO).index[0].hour == start


@pytest.mark.parametrize(
    ("title", "header", "row", "hour"),
    [
        ("Wind (CET/CEST)\n", "time", "2023-07-18 06:00", 4),
        ("Zeitzone: MESZ\n", "time", "2023-07-18 06:00", 4),
        ("Wind, UTC+03:00\n", "time", "2023-07-18 06:00", 3),
        ("", "date,HE,timezone", "2023-07-18,7,Europe/Vienna", 4),
        ("Exported 2023-08-01 (CEST)\n", "time", "2023-07-18 06:00", 6),
        ("West farm, all times in UTC\n", "time", "2023-07-18 06:00", 6),
    ],
)
def test_a_zone_in_a_title_or_beside_numbered_hours(read_lines, title, header, row, hour):
    assert list(read_lines(header, [row], title).index) == [DAY + hour * HOUR]


@pytest.mark.parametrize("spelling", ["02:{}-{}", "02:{} {}", "2{1}:{0}:00"])
@pytest.mark.parametrize("between", [" ", ","])
def test_letters_tell_the_repeated_hour_in_any_order(read_lines, spelling, between):
    cells = [("00", "A", 0), ("00", "B", 2), ("30", "A", 1), ("30", "B", 3)]
    rows = [f"29.10.2023{between}{spelling.format(m, x)},{value}" for m, x, value in cells]
    series = read_lines(f"Datum{between}von", rows, numbered=False, timezone=VIENNA)
    assert series.to_dict() == counting("2023-10-29 00:00", 4, "30min")


def test_an_extra_hour_with_a_letter(read_lines):
    rows = [f"2023-10-29,{hour}" for hour in (1, 2, "2A", *range(3, 25))]
    series = read_lines("Data,Godzina", rows, timezone="Europe/Warsaw")
    assert series.to_dict() == counting("2023-10-28 22:00", 25)


def test_a_letter_by_day_is_not_taken_for_that_of_a_clock_change(read_lines):
    with pytest.raises(ValueError, match=r"line 2.*not a valid time of day"):
        read_lines("time", ["2023-07-18 12:00 A"])


@pytest.mark.parametrize(
    ("header", "row", "time", "freq"),
    [
        ("Päivä,Tunti", "{t:%d.%m.%Y},{n}", "Tunti", "h"),
        ("Päivä,Tunti", "{t:%d.%m.%Y},{t.hour}", ["Päivä", "Tunti"], "h"),
        ("Päivä,Jakso", "{t:%Y%m%d},{n}", "Päivä,Jakso", "15min"),
        ("issued,day,slot", "2023-07-01,{t:%Y-%m-%d},{n}", ["day", "slot"], "30min"),
        ("d,h,m", "{t:%Y-%m-%d},{t.hour},{t.minute}", ["d", "h", "m"], "10min"),
        ("Year,Month,Day,Hour", "{t.year},{t.month},{t.day},{n}", None, "h"),
        ("year,month,day,hour", "{t.year}.0,{t.month}.0,{t.day}.0,{n}.0", None, "h"),
        ("Day,Month,Year,Time", "{t.day},{t.month},{t.year},{t:%H:%M}", None, "15min"),
        ("Year,Month,Day,Period", "{t.year},{t.month},{t.day},{n}", None, "5min"),
        ("t,J,M,T", "{n},{t.year},{t.month},{t.day}", ["J", "M", "T", "t"], "h"),
    ],
)
def test_times_in_several_columns(read_lines, header, row, time, freq):
    times = pd.date_range(DAY, DAY + 24 * HOUR, freq=freq, inclusive="left")
    rows = [row.format(t=t, n=i + 1) for i, t in enumerate(times)]
    series = read_lines(header, rows, time=time, timezone=VIENNA)
    assert series.to_dict() == counting("2023-07-17 22:00", len(rows), freq)


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("Päivä,Tunti", ["2023-07-18,1", "2023-07-18,2"], {}, "numbers the hours.*time="),
        ("date,farm", ["2023-07-18,north"], {"time": "farm"}, "no times.*'farm: north'"),
        ("time,n", ["2023-07-18 06:00,1"], {"time": ["time", "n"]}, "no times.*'n: 1'"),
        ("date,n", ["2023-07-18,1"], {"time": ["date", "hour"]}, "no column 'hour'"),
        ("Year,Month,Day", ["2023,2,30"], {}, "line 2.*not a valid date"),
        ("time", ["2023-07-18"], {"header": 0}, "header must be.*from 1"),
        ("time", ["2023-07-18"], {"header": 2}, "no column 'mw'. Line 2"),
        ("time", ["2023-07-18"], {"header": 9}, "line 9 is empty"),
    ],
)
def test_wrong_places_are_named(read_lines, header, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read_lines(header, rows, **options)


def test_extremes_above_the_header_are_skipped(read_lines):
    title = "kind,time,mw\nMax,2023-07-18 01:00,1\nMin,2023-07-18 00:00,0\n\n"
    assert read_lines("time", [DAY, DAY + HOUR], title).to_dict() == counting(DAY, 2)


def test_the_header_line_picks_one_of_two_tables(read_lines):
    table = ("time", [DAY, DAY + HOUR], "peak,time,mw\nhighest,2023-07-18 01:00,7\n\n")
    with pytest.raises(ValueError, match=r"line 4 starts a second table.*header=.* 1 or 4"):
        read_lines(*table)
    assert read_lines(*table, header=4).to_dict() == counting(DAY, 2)
    assert read_lines(*table, header=1).to_dict() == {DAY + HOUR: 7}
    assert read_lines("time,unit", [f"{DAY},MW", f"{DAY + HOUR},MW"], header=1).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("header", "rows", "options", "expected"),
    [
        ("time", [DAY], {}, ["as UTC, since the file names no zone", "start their intervals"]),
        ("time", [DAY], {"timezone": VIENNA, "stamp": "start"}, []),
        ("time", ["2023-07-18T00:00Z/2023-07-18T01:00Z"], {}, []),
        ("End (CET/CEST)", [DAY, DAY + HOUR], {}, ["Europe/Brussels", "intervals of 60 minutes"]),
        ("time", ["01.02.2023 06:00Z"], {"stamp": "start"}, ["'01.02.2023'.*day first"]),
        ("time,area", [f"{DAY}Z,a", f"{DAY}Z,b"], {"stamp": "start"}, ["'a', 'b' are summed"]),
    ],
)
def test_what_was_assumed_is_kept(read_lines, header, rows, options, expected):
    assumed = read_lines(header, rows, **options).attrs["assumptions"]
    assert len(assumed) == len(expected)
    for text, pattern in zip(assumed, expected, strict=True):
        assert re.search(pattern, text)
