import datetime
import logging

import numpy as np
import pandas as pd
import pytest

from pypsa_robust.cases import elia, ieee30, ieee30_network
from pypsa_robust.cases.elia import synthetic_profiles


@pytest.fixture(scope="module")
def case():
    return ieee30()


@pytest.fixture
def profiles():
    """Three days from 2030-01-01."""
    return synthetic_profiles(288, seed=5).round(2).rename_axis("timestamp_utc")


def forecast(n):
    return n.generators_t.p_max_pu["wind"] * n.generators.p_nom["wind"]


def test_system_is_that_of_the_paper(case):
    n = case.network
    fleet = n.generators.drop("wind")
    assert fleet.carrier.value_counts().to_dict() == {"A": 2, "B": 5, "C": 5, "D": 12}
    assert fleet.bus.value_counts().to_dict() == {
        "1": 4,
        "2": 3,
        "13": 4,
        "22": 6,
        "23": 3,
        "27": 4,
    }
    assert fleet.p_nom.sum() == 11070
    assert fleet.p_nom @ fleet.p_min_pu == pytest.approx(4680)
    assert fleet.p_nom @ fleet.ramp_limit_up == pytest.approx(193.725)
    assert fleet.ramp_limit_down.equals(fleet.ramp_limit_up)
    assert not fleet.committable.any()
    assert fleet.marginal_cost["D22-1"] == 60
    assert (len(n.buses), len(n.lines), n.lines.s_nom["1-2"]) == (30, 41, 6500)
    assert list(n.loads.bus) == ["2", "3"]
    assert n.stores.loc["hydro", ["bus", "e_nom", "e_initial"]].tolist() == ["3", 1250, 625]
    assert (n.snapshot_weightings == 0.25).all(axis=None)
    assert "synthetic" in n.name


def test_unpacks(case):
    n, uncertainty, actual = case
    assert n is case.network and uncertainty is case.uncertainty and actual is case.actual
    assert actual.index.equals(n.snapshots)


def test_pypsa_finds_nothing_to_warn_of(case, caplog):
    with caplog.at_level(logging.WARNING, logger="pypsa"):
        case.network.consistency_check()
    assert not caplog.records


@pytest.mark.parametrize(
    "options",
    [
        {"slots": 1},
        {"slots": 960, "seed": 1},
        {"slots": 48, "minutes": 60, "wind_scale": 2, "seed": 3},
    ],
)
def test_synthetic_forecast_and_actual_lie_in_the_set(options):
    n, uncertainty, actual = ieee30(**options)
    assert len(n.snapshots) == options["slots"]
    assert uncertainty.contains(actual)
    assert uncertainty.contains(forecast(n).to_frame("wind"))


def test_seed_fixes_the_profiles_whatever_the_horizon():
    assert synthetic_profiles(24, seed=0).equals(synthetic_profiles(960, seed=0).iloc[:24])
    assert not synthetic_profiles(24, seed=0).equals(synthetic_profiles(24, seed=1))


def test_five_minutes_interpolate_and_wind_scales(case):
    n, uncertainty, actual = ieee30(slots=288, minutes=5, wind_scale=0.5)
    np.testing.assert_allclose(actual[::3], case.actual / 2)
    np.testing.assert_allclose(uncertainty.upper[::3], case.uncertainty.upper / 2)
    np.testing.assert_allclose(forecast(n)[::3], forecast(case.network) / 2)
    np.testing.assert_allclose(n.loads_t.p_set[::3], case.network.loads_t.p_set)
    np.testing.assert_allclose(actual.iloc[1], (2 * actual.iloc[0] + actual.iloc[3]) / 3)
    for step, inside in ((350 / 6 - 0.1, True), (350 / 6 + 0.1, False)):
        path = uncertainty.lower.copy()
        path.iloc[0] = path.iloc[1] + step
        assert uncertainty.contains(path) == inside
    np.testing.assert_allclose(n.snapshot_weightings, 1 / 12)
    assert uncertainty.contains(actual)
    assert n.generators.ramp_limit_up["D1-1"] == pytest.approx(4.5 / 180)


@pytest.mark.parametrize(
    "option",
    [
        {"slots": 0},
        {"slots": 2.5},
        {"minutes": 7},
        {"storage": -1},
        {"wind_scale": 0},
        {"day": "2018-01-06"},
    ],
)
def test_bad_arguments_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ieee30(**option)


def test_bounds_are_clipped_and_measurements_are_not(profiles):
    profiles.loc["2030-01-02 00:00", ["wind_p10_mw", "wind_p90_mw", "wind_mw"]] = -5, 9000, -3
    n, uncertainty, actual = ieee30(profiles, datetime.date(2030, 1, 2), slots=2)
    assert (uncertainty.lower.iat[0, 0], uncertainty.upper.iat[0, 0]) == (0, 2600)
    assert actual.iat[0, 0] == -3
    assert n.loads_t.p_set.iloc[0].tolist() == pytest.approx([0.35 * profiles.load_mw.iloc[96]] * 2)


def test_interpolation_holds_the_last_value_of_the_data(profiles):
    actual = ieee30(profiles, "2030-01-03", slots=288, minutes=5).actual
    assert actual["wind"].iloc[-3:].tolist() == [profiles["wind_mw"].iloc[-1]] * 3


def test_file_as_a_spreadsheet_saves_it(profiles, tmp_path):
    saved = profiles[::-1].rename(columns=str.upper)
    path = tmp_path / "elia.csv"
    saved.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="utf-16")
    np.testing.assert_array_equal(elia.elia_profiles(path, "2030-01-01", 288), profiles)


def test_file_is_parsed_again_only_when_it_changes(profiles, tmp_path, monkeypatch):
    calls, read_columns = [], elia.read_columns
    monkeypatch.setattr(elia, "read_columns", lambda *a: calls.append(a) or read_columns(*a))
    path = tmp_path / "elia.csv"
    profiles.to_csv(path)
    elia.elia_profiles(path, "2030-01-01", 4)
    elia.elia_profiles(str(path), "2030-01-02", 4)
    assert len(calls) == 1
    profiles.assign(load_mw=1).to_csv(path)
    assert elia.elia_profiles(path, "2030-01-01", 4)["load_mw"].max() == 1


@pytest.mark.parametrize(
    ("day", "slots", "message"),
    [
        (None, 96, "Set day=.*Complete days: 2030-01-01"),
        ("2029-06-01", 96, "no data for 2029-06-01.*Complete days: 2030-01-01"),
        ("2030-01-01", 192, "lacks load_mw in 1 of the 192 .*2030-01-02 06:00"),
        ("2030-01-03", 96, "no wind P10 and P90 for 2030-01-03.*ieee30_network"),
        ("01/02/2030", 96, "day must be a date"),
        ("2030-01-01 06:00", 96, "00:00 UTC"),
    ],
)
def test_missing_data_names_what_there_is(profiles, day, slots, message):
    profiles.loc["2030-01-02 06:00", "load_mw"] = np.nan
    profiles.loc["2030-01-03", ["wind_p10_mw", "wind_p90_mw"]] = np.nan
    with pytest.raises(ValueError, match=message):
        ieee30(profiles, day, slots=slots)


def test_crossed_bounds(profiles):
    with pytest.raises(ValueError, match="wind_p10_mw above wind_p90_mw"):
        ieee30(profiles.assign(wind_p90_mw=0.0), "2030-01-01")


def test_file_without_bounds_points_to_the_network_builder(profiles, tmp_path):
    profiles.drop(columns=["wind_p10_mw", "wind_p90_mw"]).to_csv(tmp_path / "elia.csv")
    with pytest.raises(ValueError, match=r"no column 'wind_p10_mw'.*ieee30_network"):
        ieee30(tmp_path / "elia.csv", "2030-01-01")


def test_network_from_series(profiles):
    load, wind = profiles["load_mw"].iloc[:12:4], profiles["wind_forecast_mw"]
    n = ieee30_network(load, wind, 500.0, storage=100.0)
    np.testing.assert_allclose(n.loads_t.p_set.sum(axis=1), load)
    assert forecast(n).tolist() == [500] * 3
    assert (n.snapshot_weightings == 1).all(axis=None)
    for bad_load, bad_wind, message in [
        (load, wind.iloc[:2], "wind_forecast has no value at 2 of 3"),
        (wind.iloc[[0, 1, 3]], wind, "evenly spaced"),
        (load.tz_localize("UTC"), wind, "without a zone"),
        (load.iloc[:1], wind, "minutes="),
    ]:
        with pytest.raises(ValueError, match=message):
            ieee30_network(bad_load, bad_wind, 500.0)


def test_elia_days(data_dir):
    path = data_dir / "elia" / "2018.csv.gz"
    n, uncertainty, actual = ieee30(path, "2018-01-06")
    assert n.snapshots[0] == pd.Timestamp("2018-01-06")
    assert uncertainty.contains(actual)
    _, uncertainty, actual = ieee30(path, "2018-01-14")
    assert not uncertainty.contains(actual)
    with pytest.raises(ValueError, match=r"no wind P10 and P90.*2018-01-01 to 2018-01-30"):
        ieee30(path, "2018-06-01")


def test_synthetic_day_is_like_a_real_one_and_no_harder(data_dir):
    real = elia.elia_profiles(data_dir / "elia" / "2018.csv.gz", "2018-01-06", 96)

    def hardness(day):
        band = day["wind_p90_mw"] - day["wind_p10_mw"]
        ramp = (0.7 * day["load_mw"] - day["wind_forecast_mw"]).diff().abs()
        return np.array([band.mean(), band.max(), ramp.mean(), ramp.max()])

    made_up = synthetic_profiles(96, seed=0)
    assert made_up["load_mw"].mean() == pytest.approx(real["load_mw"].mean(), rel=0.02)
    ratio = hardness(made_up) / hardness(real)
    assert ((ratio > 0.6) & (ratio <= 1)).all()


def test_branches_match_their_source(case, data_dir):
    source = pd.read_csv(data_dir / "ieee30" / "branches.csv")
    lines = case.network.lines
    assert list(lines.index) == [f"{row.from_bus}-{row.to_bus}" for row in source.itertuples()]
    np.testing.assert_allclose(lines.x / 135**2 * 100, source["x_pu"])
    np.testing.assert_allclose(lines.s_nom, source["rate_mva"] * 50)
