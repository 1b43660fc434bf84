"""Elia's downloads, against the same measurements in a clean file."""

import pandas as pd
import pytest

from pypsa_robust.io import read_series

LOCAL = {"timezone": "Europe/Brussels"}
RESAVED = "ods031_wind_2018-01_resaved.csv"
OLDER = "WindForecast_20181001-20181031.xls"


@pytest.mark.parametrize(
    ("file", "column", "options", "year", "clean_column", "start", "count"),
    [
        ("ods001_load_2022.csv", "Total Load", {}, 2022, "load_mw", "2021-12-31 23:00", 35040),
        (RESAVED, "Measured & Upscaled", LOCAL, 2018, "wind_mw", "2017-12-31 23:00", 2976),
        (RESAVED, "Day-ahead 6PM P10", LOCAL, 2018, "wind_p10_mw", "2017-12-31 23:00", 2976),
        (OLDER, "Measured & upscaled [MW]", LOCAL, 2018, "wind_mw", "2018-09-30 22:00", 2980),
    ],
)
def test_export_matches(data_dir, file, column, options, year, clean_column, start, count):
    series = read_series(data_dir / "exports" / file, column, **options)
    clean = pd.read_csv(data_dir / "elia" / f"{year}.csv.gz", index_col=0)[clean_column]
    times = pd.date_range(start, periods=count, freq="15min")
    assert series.index.equals(times)
    # Each of five segments is rounded to 0.01 MW.
    assert abs(series.to_numpy() - clean[times.strftime("%Y-%m-%dT%H:%MZ")].to_numpy()).max() < 0.03


def test_solar_export_with_semicolons_and_offsets(data_dir):
    path = data_dir / "exports" / "ods032_solar_antwerp_2025.csv"
    series = read_series(path, "Measured & Upscaled")
    plain = pd.read_csv(path, sep=";")[::-1]
    assert list(series.index) == list(
        pd.to_datetime(plain["Datetime"], utc=True).dt.tz_convert(None)
    )
    assert series.tolist() == pytest.approx(plain["Measured & Upscaled"].tolist())


def test_older_export_asks_for_its_zone(data_dir):
    with pytest.raises(ValueError, match=r"line 2611.*timezone="):
        read_series(data_dir / "exports" / OLDER, "Measured & upscaled [MW]")
