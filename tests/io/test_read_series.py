"""Layout, encoding and numbers: every way of saving one small table gives the same series."""

import datetime
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from pypsa_robust.io import read_series

TIMES = pd.date_range("2021-01-14", periods=3, freq="15min", name="snapshot", unit="us")
EXPECTED = pd.Series([1234.5, -2.25, 980.0], index=TIMES, name="wind")
CLEAN = "time,wind\n2021-01-14 00:00,1234.5\n2021-01-14 00:15,-2.25\n2021-01-14 00:30,980\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, column="wind", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, column, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def column_of(*cells, separator=";"):
    rows = [f"{time}{separator}{cell}" for time, cell in zip(TIMES, cells, strict=False)]
    return "\n".join([f"time{separator}wind", *rows])


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"Liège\n{CLEAN}".encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "decimal commas": GERMAN,
    "declared separator": f"sep=;\n{GERMAN}",
    "thousands with dots": GERMAN.replace("1234", "1.234"),
    "thousands with spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-2.25", "−2.25"),
    "upper case": CLEAN.upper(),
    "titles": f"Wind\nSeries,wind\nExported,2024-05-13 10:00 CET\n\n{CLEAN}",
    "comments": f'# a 5" screen, "wind\n{HEADER}# 1,2\n{BODY}',
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "row of units": f"{HEADER}UTC,MW\n{BODY}",
    "footer": f"{CLEAN}Total,2212.25\nSource: our own meter\n",
    "newest first": HEADER + "".join(reversed(ROWS)),
    "overlapping downloads": HEADER + ROWS[0] + ROWS[1] + HEADER + ROWS[1] + ROWS[2],
    "unnamed times": CLEAN.removeprefix("time"),
    "separator at line end": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_table_however_saved(read, content):
    pd.testing.assert_series_equal(read(content), EXPECTED, check_freq=False)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Éolien", "cp1252"), ("Éolien", "mac-roman"), ("Ветер", "cp1251"), ("風力", "cp932")],
)
def test_the_name_asked_for_settles_the_code_page(read, name, encoding):
    assert read(CLEAN.replace("wind", name).encode(encoding), name).tolist() == EXPECTED.tolist()


@pytest.mark.parametrize("mark", ["", "n/e", "N/A", "-", "NaN", "#N/A"])
def test_missing_values_stay_as_nan(read, mark):
    np.testing.assert_array_equal(read(column_of(mark, "2", mark)), [np.nan, 2, np.nan])


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [("1,234", ",", 1.234), ("1,234", ".", 1234), ("1.234", ",", 1234), ("1.234", ".", 1.234)],
)
def test_three_digits_after_a_mark_need_the_option(read, cell, decimal, value):
    with pytest.raises(ValueError, match=f"line 3: '{cell}'.*decimal="):
        read(column_of("987", cell))
    assert read(column_of("987", cell), decimal=decimal).tolist() == [987, value]


def test_the_rest_of_the_file_settles_the_mark(read):
    assert read("time;wind;load\n2021-01-14;1.234;7,5").tolist() == [1234]
    assert read(column_of("1.234", separator=",")).tolist() == [1.234]
    with pytest.raises(ValueError, match="decimal="):
        read(column_of('"1,234"', separator=","))


REFUSED = {
    "empty": ("", "is empty"),
    "binary": (b"\x89HDF\r\n\x1a\n\0\x01", "neither text nor a workbook"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "gzip"),
    "no rows": (HEADER, "no rows below the header"),
    "no such column": (CLEAN.replace("wind", "wind [MW]"), r"Did you mean 'wind \[MW\]'"),
    "one name twice": ("time,wind,wind\n2021-01-14,1,2", "2 columns named 'wind'"),
    "no values": (column_of("n/e", "n/e"), "has no values"),
    "text": (column_of("1", "12 MW"), "line 3: '12 MW'.*not a number"),
    "infinity": (column_of("1", "1e999"), "line 3: '1e999'.*not a number"),
    "both marks": (column_of("1.5", "2,5"), "line 3: '2,5'.*decimal="),
    "bare decimal comma": (column_of("1,5", separator=","), "line 2 has 3 cells"),
    "open quote": (CLEAN.replace("-2.25", '"-2.25'), "line 3 opens a quotation mark"),
    "no time": (CLEAN.replace("2021-01-14 00:15", ""), "line 3: the time is missing"),
    "bad time": (CLEAN.replace("2021-01-14 00:15", "noon"), "line 3: 'noon' is not a time"),
    "no times": ("slot,wind\n1,5\n2,6", "no times were found.*time="),
    "second table": (f"{CLEAN}wind,time\n5,2021-01-15", "line 5 starts a second table"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"dayfirst": "yes"},
        {"timezone": "Mars/Olympus"},
        {"where": "North"},
        {"where": {"time": []}},
        {"sheet": "one"},
    ],
)
def test_bad_options_are_named(read, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(CLEAN, **option)


def test_zip_archive_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", CLEAN)
    with pytest.raises(ValueError, match="unpack"):
        read_series(tmp_path / "data.zip", "wind")


def test_workbook_with_a_cover_sheet_and_titles(workbook):
    rows = [[None, time, value] for time, value in EXPECTED.items()]
    path = workbook(cover=[["About"]], data=[["Wind"], [], [None, "Time", "Wind"], *rows])
    pd.testing.assert_series_equal(read_series(path, "wind"), EXPECTED, check_freq=False)


def test_workbook_numbers_are_never_in_doubt(workbook):
    rows = [[TIMES[0].date(), time.time(), 1.234] for time in TIMES]
    series = read_series(workbook(data=[["date", "time", "wind"], *rows]), "wind", decimal=",")
    assert series.to_dict() == dict.fromkeys(TIMES, 1.234)


def test_sheet_is_needed_where_two_have_the_column(workbook):
    path = workbook(a=[["time", "wind"], [TIMES[0], 1]], b=[["time", "wind"], [TIMES[0], 2]])
    with pytest.raises(ValueError, match=r"'a', 'b'.*sheet="):
        read_series(path, "wind")
    assert read_series(path, "wind", sheet="B").tolist() == [2]


def test_dates_that_a_spreadsheet_swapped_are_refused(workbook):
    rows = [["time", "wind"], [datetime.datetime(2021, 12, 1), 1], ["13/01/2021 00:00", 2]]
    with pytest.raises(ValueError, match=r"line 3.*swapped"):
        read_series(workbook(data=rows), "wind")
