"""Times that end their intervals, and numbered hours and periods. The values are synthetic."""

import pandas as pd
import pytest

CHICAGO, LONDON, MADRID = "America/Chicago", "Europe/London", "Europe/Madrid"
MORNING = ["2023-07-18 06:00", "2023-07-18 07:00", "2023-07-18 08:00"]
CHANGES = [
    ("2023-03-12", CHICAGO),
    ("2023-11-05", CHICAGO),
    ("2023-03-26", MADRID),
    ("2023-10-29", MADRID),
    ("2023-10-29", LONDON),
]


def counting(first, count, freq="h"):
    return {time: i for i, time in enumerate(pd.date_range(first, periods=count, freq=freq))}


def local_days(day, zone, freq):
    """Return the starts of the intervals of a day and of those on either side."""
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    return pd.date_range(first, last, freq=freq, tz=zone, inclusive="left")


@pytest.mark.parametrize(
    "header",
    [
        *("Hour Ending", "HourEnding", "HOUR_END", "HE", "Interval Ending", "period_end", "to"),
        *("INTERVALENDTIME_GMT", "GMTIntervalEnd", "UTC Time at End of Hour", "Datum bis"),
        *("Date de fin", "validTo", "endtime"),
    ],
)
def test_a_header_says_that_times_are_ends(read_lines, header):
    assert read_lines(header, MORNING).to_dict() == counting("2023-07-18 05:00", 3)
    assert read_lines(header, MORNING, stamp="start").to_dict() == counting(MORNING[0], 3)


@pytest.mark.parametrize(
    "header", ["time", "", "Hour Beginning", "Time (converted to UTC)", "weekend time", "From - To"]
)
def test_other_headers_are_starts_unless_told(read_lines, header):
    assert read_lines(header, MORNING).to_dict() == counting(MORNING[0], 3)
    assert read_lines(header, MORNING, stamp="end").to_dict() == counting("2023-07-18 05:00", 3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum von,Datum bis", "18.07.2023 06:00,18.07.2023 06:15"),
        ("Datum,Anfang,Ende", "18.07.2023,06:00,06:15"),
        ("MTU (UTC)", "18.07.2023 06:00 - 18.07.2023 06:15"),
        (
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR",
            "2023-07-18T06:00:00-00:00,2023-07-18T07:00:00-00:00,2023-07-17,24",
        ),
        (
            "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour",
            "07/18/2023,2,07/18/2023 2:00:00 AM,07/18/2023 7:00:00 AM",
        ),
    ],
)
@pytest.mark.parametrize("stamp", [None, "end"])
def test_an_interval_is_never_moved_twice(read_lines, header, row, stamp):
    assert read_lines(header, [row], stamp=stamp).to_dict() == counting(MORNING[0], 1)


def test_the_end_of_something_else_does_not_override_the_option(read_lines):
    series = read_lines(
        "time,contract_end", [f"{time},2030-01-01" for time in MORNING], stamp="end"
    )
    assert series.to_dict() == counting("2023-07-18 05:00", 3)


def test_titles_and_a_second_header_row(read_lines):
    ends = counting("2023-07-18 05:00", 3)
    assert read_lines("time", MORNING, "All times are hour ending\n").to_dict() == ends
    rows = ["hour ending,MW", *(f"{time},{i}" for i, time in enumerate(MORNING))]
    assert read_lines("time", rows, numbered=False).to_dict() == ends
    assert read_lines("time", MORNING, "Period ending 31 July 2023\n").index[0].hour == 6


def test_aemo_ends_its_intervals_in_market_time(read_lines):
    rows = ["SA1,2023/01/18 00:30:00", "SA1,2023/01/18 01:00:00"]
    with pytest.raises(ValueError, match="timezone='Australia/Brisbane'"):
        read_lines("REGIONID,SETTLEMENTDATE", rows)
    series = read_lines("REGIONID,SETTLEMENTDATE", rows, timezone="Australia/Brisbane")
    assert series.to_dict() == counting("2023-01-17 14:00", 2, "30min")


def test_ends_after_a_gap_and_ends_a_minute_short(read_lines):
    rows = [f"2023-07-18 {clock}" for clock in ("06:15", "06:30", "07:30", "07:45")]
    assert list(read_lines("end", rows).index.minute) == [0, 15, 15, 30]
    rows = ["2023-07-18 06:59", "2023-07-18 07:59"]
    assert read_lines("end", rows).to_dict() == counting(MORNING[0], 2)


def test_a_plain_day_to_24_00_is_read_as_starts_with_a_warning(read_lines):
    with pytest.warns(UserWarning, match="24:00.*stamp='end'"):
        series = read_lines("time", [f"2023-07-18 {hour:02}:00" for hour in range(1, 25)])
    assert series.to_dict() == counting("2023-07-18 01:00", 24)


@pytest.mark.parametrize(("day", "zone"), CHANGES)
@pytest.mark.parametrize("freq", ["60min", "15min"])
@pytest.mark.parametrize("clock", ["old", "new"])
@pytest.mark.parametrize("order", [1, -1])
def test_ends_through_a_clock_change(read_lines, day, zone, freq, clock, order):
    starts, step = local_days(day, zone, freq), pd.Timedelta(freq)
    ends = starts.tz_localize(None) + step if clock == "old" else starts + step
    rows = [f"{end:%Y-%m-%d %H:%M},{i}" for i, end in enumerate(ends)][::order]
    with pytest.raises(ValueError, match=r"clocks change.*timezone="):
        read_lines("Interval Ending", rows, numbered=False)
    series = read_lines("Interval Ending", rows, numbered=False, timezone=zone)
    assert series.to_dict() == counting(starts.tz_convert(None)[0], len(rows), freq)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Hour Ending", ["{} 01:00", "{} 02:00", "{} 02:00 DST", "{} 03:00"]),
        ("OperDay,HourEnding,DSTFlag", ["{},01:00,N", "{},02:00,N", "{},02:00,Y", "{},03:00,N"]),
        ("Date,Hr_End", ["{},01", "{},02", "{},02X", "{},03"]),
        ("OPR_DT,OPR_HR", ["{},1", "{},2", "{},25", "{},3"]),
        ("Date,HE", ["{} 00:00:00,1", "{} 00:00:00,2", "{} 00:00:00,2*", "{} 00:00:00,3"]),
    ],
)
def test_marks_for_the_repeated_hour(read_lines, header, rows):
    rows = [row.format("2023-11-05") for row in rows]
    stamp = "end" if "OPR" in header else None
    series = read_lines(header, rows, timezone=CHICAGO, stamp=stamp)
    assert series.to_dict() == counting("2023-11-05 05:00", 4)


def test_a_flag_tells_the_repeated_hour_in_any_order(read_lines):
    header = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag"
    rows = [
        f"2023-11-05,2,{part + 1},{flag},{part + 4 * (flag == 'Y')}"
        for part in range(4)
        for flag in "NY"
    ]
    series = read_lines(header, rows, numbered=False, timezone=CHICAGO, stamp="end")
    assert series.to_dict() == counting("2023-11-05 06:00", 8, "15min")


@pytest.mark.parametrize("values", [("0", "1", "", "2"), ("0", "", "1", "2")])
def test_spring_with_an_empty_row_for_either_name_of_the_hour(read_lines, values):
    rows = [f"2023-03-12,{hour},{value}" for hour, value in enumerate(values, 1)]
    series = read_lines("Date,Hour Ending", rows, numbered=False, timezone=CHICAGO)
    assert series.to_dict() == counting("2023-03-12 06:00", 3)


@pytest.mark.parametrize(("day", "zone"), [*CHANGES, ("2023-03-26", LONDON)])
@pytest.mark.parametrize(
    ("name", "freq"),
    [("Settlement Period", "30min"), ("Period", "15min"), ("Periodo", "h"), ("Hora", "h")],
)
def test_periods_count_from_local_midnight(read_lines, day, zone, name, freq):
    starts = local_days(day, zone, freq)
    dates = pd.Series(starts.strftime("%d-%b-%Y"))
    rows = dates + "," + (dates.groupby(dates).cumcount() + 1).astype(str)
    series = read_lines(f"Date,{name}", rows, timezone=zone)
    assert series.to_dict() == counting(starts.tz_convert(None)[0], len(rows), freq)


def test_settlement_periods_beside_other_columns(read_lines):
    rows = [f"2023-07-18T00:00:00Z,{period},{fuel}" for period in (3, 4) for fuel in ("a", "b")]
    series = read_lines("settlementDate,settlementPeriod,fuel", rows, timezone=LONDON)
    assert dict(zip(series.index.strftime("%H:%M"), series, strict=True)) == {
        "00:00": 1,
        "00:30": 5,
    }
    header = "DATE_GMT,TIME_GMT,SETTLEMENT_DATE,SETTLEMENT_PERIOD"
    rows = ["2023-07-17,23:30,2023-07-18,1", "2023-07-18,00:00,2023-07-18,2"]
    series = read_lines(header, rows, timezone=LONDON)
    assert series.to_dict() == counting("2023-07-17 23:00", 2, "30min")
    with pytest.warns(UserWarning, match="stamp='end'"):
        read_lines(header, rows, time="DATE_GMT")


@pytest.mark.parametrize("first", [0, 1])
def test_a_whole_day_shows_how_hours_are_numbered(read_lines, first):
    rows = [f"2023-07-18,{hour + first}" for hour in range(24)]
    assert read_lines("date,hour", rows).to_dict() == counting("2023-07-18", 24)
    assert read_lines("date,hour", rows, time="hour").to_dict() == counting("2023-07-18", 24)


def test_operating_days_saved_as_spreadsheet_numbers(read_lines):
    series = read_lines("OperDay,HourEnding", ["45125,07:00", "45125,08:00"])
    assert series.to_dict() == counting(MORNING[0], 2)


def test_hours_and_minutes(read_lines):
    rows = ["2023-07-18,0,30", "2023-07-18,1,0", "2023-07-18,1,30"]
    expected = counting("2023-07-18 00:30", 3, "30min")
    assert read_lines("date,hour,minute", rows).to_dict() == expected
    expected = counting("2023-07-18 00:00", 3, "30min")
    assert read_lines("date,hour,minute", rows, stamp="end").to_dict() == expected


def test_daily_files_stay_daily(read_lines):
    series = read_lines("date,hour", ["2023-07-18,17", "2023-07-19,18"])
    assert series.to_dict() == counting("2023-07-18", 2, "D")
    series = read_lines("time,peak", ["2023-07-18 00:00,17:30", "2023-07-19 00:00,18:00"])
    assert series.to_dict() == counting("2023-07-18", 2, "D")
    rows = ["2023-07-18,1", "2023-07-18,2"]
    assert read_lines("date,hour", rows, where={"hour": [1, 2]}).tolist() == [1]


def numbered(day, last):
    return [f"{day},{number}" for number in range(1, last + 1)]


UK = {"timezone": LONDON}
CHANGING = [f"2023-07-18 {c}" for c in ("05:00", "05:30", "06:00", "06:05", "06:10", "06:15")]


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("SETTLEMENTDATE", MORNING, {}, "line 1.*stamp='end'"),
        ("time", MORNING, {"title": "Wind, hour ending\n"}, "line 1.*stamp='end'"),
        ("week ending", ["2023-07-16", "2023-07-23"], {}, "dates.*stamp='end'"),
        ("date,hour", numbered("2023-07-18", 3), {}, "line 2.*stamp='end'"),
        ("time", MORNING, {"stamp": "middle"}, "stamp must be 'start' or 'end'"),
        ("published,end", [f"{time},{time[:-2]}30" for time in MORNING], {}, "line 1.*time="),
        ("end", MORNING[:1], {}, "line 2.*how long"),
        ("end", CHANGING, {}, "line 3.*30 minutes.*Split"),
        ("date,SP", numbered("2023-07-18", 48), {}, "local midnight.*timezone="),
        ("date,SP", numbered("2023-03-26", 48), UK, "line 48.*after the end of that day"),
        ("date,SP", [*numbered("2023-10-29", 48), "2023-10-30,1"], UK, "line 49.*25 hours"),
        ("date,SP", ["2023-07-18,0", "2023-07-18,1"], UK, "line 2.*from 1"),
        ("date,SP", ["2023-07-18,1", "2023-07-18,"], UK, "line 3.*whole number"),
        ("date,period", numbered("2023-07-18", 7), UK, "line 8.*whole day"),
        ("date,HE", numbered("2023-11-05", 25), {"timezone": CHICAGO}, "line 26.*repeated hour"),
        ("date,HE", numbered("2023-03-12", 24), {"timezone": CHICAGO}, "line 4.*does not exist"),
    ],
)
def test_doubtful_intervals_are_refused(read_lines, header, rows, options, message):
    with pytest.raises(ValueError, match=message):
        read_lines(header, rows, **options)
