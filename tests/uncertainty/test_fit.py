"""Fitting, on synthetic histories and on Elia's wind."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import pypsa_robust as pr

SLOTS = 12
NET = {"net demand": {"load": 1, "wind": -1}}


def synthetic(days, seed=0, names=("wind",), bias=0.0):
    """Two-hourly forecasts of 20 to 80 MW, with a persistent error that grows with them."""
    rng, shape = np.random.default_rng(seed), (days * SLOTS, len(names))
    index = pd.date_range("2030-01-01", periods=shape[0], freq="2h")
    phase = rng.normal(0, 0.3, shape).cumsum(axis=0)
    forecast = pd.DataFrame(50 + 30 * np.sin(phase), index, list(names))
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=shape), axis=0)
    return forecast, forecast * (1 + bias + 0.05 * noise)


def share_inside(uncertainty, actual, slots=SLOTS):
    """Of one long set's horizons. The step into each counts too, which is slightly strict."""
    return 1 - uncertainty.outside(actual).to_numpy().reshape(-1, slots).any(axis=1).mean()


def width(uncertainty):
    return uncertainty.upper - uncertainty.lower


@pytest.mark.parametrize("parity", [0, 1])
def test_elia_wind_on_alternate_days(data_dir, parity):
    table = pd.read_csv(data_dir / "elia" / "2022.csv.gz", index_col=0, parse_dates=True)
    table = table.tz_localize(None).loc["2022-01-01":"2022-12-30"]
    fitted = np.arange(len(table)) // 96 % 2 == parity
    past, rest = table[fitted], table[~fitted]
    model = pr.fit_uncertainty(past.wind_forecast_mw, past.wind_mw, capacity=table.wind_capacity_mw)
    inside = [
        model.around(day.wind_forecast_mw.rename("wind")).contains(day.wind_mw.rename("wind"))
        for _, day in rest.groupby(rest.index.normalize())
    ]
    assert 0.85 <= np.mean(inside) <= 0.95


@pytest.mark.parametrize(("days", "coverage"), [(9, 0.9), (30, 0.9), (150, 0.9), (150, 0.6)])
def test_coverage_on_average(days, coverage):
    forecast, actual = synthetic(200, seed=99)
    models = [pr.fit_uncertainty(*synthetic(days, seed), coverage) for seed in range(12)]
    shares = [share_inside(model.around(forecast), actual) for model in models]
    assert coverage - 0.05 < np.mean(shares) < coverage + 0.08
    assert all(model.held_back_coverage >= coverage for model in models)


def test_sources_and_their_total_are_calibrated_jointly():
    forecast, actual = synthetic(750, names=("wind", "load", "sun"))
    past = 600 * SLOTS
    model = pr.fit_uncertainty(forecast[:past], actual[:past], totals=NET)
    assert 0.82 < share_inside(model.around(forecast[past:]), actual[past:]) < 0.96


@pytest.mark.parametrize(
    ("names", "options", "signs"),
    [
        (("wind", "load"), {}, []),
        (("wind", "load"), {"capacity": {"wind": 200}}, []),
        (("wind", "load"), {"totals": NET}, [[-1, 1]]),
        (("a", "b"), {"totals": True}, [[1, 1]]),
        (("a", "b"), {"capacity": 200, "totals": False}, []),
        (("a", "b", "load"), {"capacity": {"a": 200, "b": 200}}, [[1, 1, 0]]),
        (("Generator:a", "Generator:b", "Load:a"), {"capacity": 200}, [[1, 1, 0]]),
    ],
)
def test_which_totals_are_built(names, options, signs):
    forecast, actual = synthetic(40, names=names)
    uncertainty = pr.fit_uncertainty(forecast, actual, **options).around(forecast[:SLOTS])
    assert uncertainty._signs.T.tolist() == signs


def test_a_total_rules_out_all_sources_peaking_together():
    forecast, actual = synthetic(100, names="abcd")
    uncertainty = pr.fit_uncertainty(forecast, actual, totals=True).around(forecast[:1])
    assert not uncertainty.contains(uncertainty.upper)
    assert uncertainty.contains(forecast)


def test_bias_is_removed_and_the_band_follows_the_level():
    forecast, actual = synthetic(200, bias=-0.3)
    model = pr.fit_uncertainty(forecast, actual)
    low, high = (model.around(forecast[:SLOTS] * 0 + level) for level in (25, 75))
    assert ((high.lower + high.upper) / 2).to_numpy() == pytest.approx(0.7 * 75, abs=2)
    assert (width(high) > 2 * width(low)).all(axis=None)
    assert high.upper.max(axis=None) < 75


def test_steps_are_limited():
    forecast, actual = synthetic(100)
    uncertainty = pr.fit_uncertainty(forecast, actual).around(forecast[:SLOTS])
    jump = pd.concat([uncertainty.lower[:5], uncertainty.upper[5:]])
    assert uncertainty.outside(jump).iloc[5]


def test_one_false_reading_hardly_widens_the_band():
    forecast, actual = synthetic(200)
    clean = width(pr.fit_uncertainty(forecast, actual).around(forecast))
    actual.iloc[500] += 300
    assert (width(pr.fit_uncertainty(forecast, actual).around(forecast)) < 1.3 * clean).all(
        axis=None
    )


def test_sun_at_night():
    forecast, actual = synthetic(100)
    sun = np.maximum(np.sin((forecast.index.hour.to_numpy() - 7) / 10 * np.pi), 0)[:, None]
    with np.errstate(all="raise"):
        model = pr.fit_uncertainty(forecast * sun, actual * sun)
        uncertainty = model.around(forecast * sun)
    assert width(uncertainty).at_time("00:00").max(axis=None) < 0.1
    assert width(uncertainty).at_time("12:00").min(axis=None) > 2
    assert share_inside(uncertainty, actual * sun) > 0.85


@pytest.mark.parametrize("level", [0.0, 40.0])
def test_a_perfect_forecast_gets_no_band(level):
    flat = synthetic(10)[0] * 0 + level
    uncertainty = pr.fit_uncertainty(flat, flat).around(flat)
    assert width(uncertainty).max(axis=None) < 1e-6
    assert uncertainty.contains(flat)


def test_capacity_may_change():
    forecast, actual = synthetic(60)
    capacity = pd.Series([70.0, 80.0], forecast.index[[3, 300]])
    model = pr.fit_uncertainty(forecast, actual, capacity={"any name": capacity})
    upper = model.around(forecast).upper.wind
    assert (upper[:300].max(), upper[300:].max()) == (70, 80)
    assert model.around(forecast, capacity=60).upper.wind.max() == 60


@pytest.mark.parametrize(
    ("floor", "minimum", "lowest"), [(0.0, None, 0.0), (-0.5, None, -1.0), (-0.5, 0, 0.0)]
)
def test_the_least_value(floor, minimum, lowest):
    forecast, actual = synthetic(100)
    forecast, actual = (forecast - 30).clip(lower=0), (actual - 30).clip(lower=floor)
    uncertainty = pr.fit_uncertainty(forecast, actual, minimum=minimum).around(forecast)
    assert uncertainty.lower.min(axis=None) == lowest
    assert share_inside(uncertainty, actual.clip(lower=minimum)) > 0.85


def test_a_materially_negative_source_has_no_floor():
    forecast, actual = synthetic(30)
    model = pr.fit_uncertainty(forecast - 50, actual - 50)
    assert model.around(forecast - 500).upper.max(axis=None) < -400


def test_days_with_gaps_are_left_out():
    forecast, actual = synthetic(40)
    holed = actual.drop(actual.index[30])
    holed.iloc[5] = np.nan
    model = pr.fit_uncertainty(forecast[:-1], holed)
    assert (model.days_used, model.days_left_out, model.horizon) == (37, 3, SLOTS)
    whole = ~np.isin(np.arange(len(actual)) // SLOTS, [0, 2, 39])
    same = pr.fit_uncertainty(forecast[whole], actual[whole])
    assert model.around(forecast).upper.equals(same.around(forecast).upper)


def test_days_need_not_start_at_midnight():
    forecast, actual = (table.shift(freq="-2h") for table in synthetic(9))
    assert pr.fit_uncertainty(forecast, actual).days_used == 9


@pytest.mark.parametrize(("horizon", "slots"), [("8h", 4), (pd.Timedelta("2D"), 24), (1, 1)])
def test_other_horizons(horizon, slots):
    forecast, actual = synthetic(40)
    model = pr.fit_uncertainty(forecast, actual, horizon=horizon)
    assert (model.horizon, model.days_used) == (slots, 40 * SLOTS // slots)
    assert share_inside(model.around(forecast), actual, slots) > 0.8


def test_a_history_without_timestamps():
    forecast, actual = (table.reset_index(drop=True).drop(3) for table in synthetic(20))
    assert pr.fit_uncertainty(forecast, actual, horizon=SLOTS).days_used == 19
    with pytest.raises(ValueError, match="number of snapshots"):
        pr.fit_uncertainty(forecast, actual)


@pytest.mark.parametrize("names", [("Day-ahead", "Measured"), (None, None)])
def test_one_source_takes_its_name_from_the_new_forecast(names):
    forecast, actual = (table.wind for table in synthetic(20))
    model = pr.fit_uncertainty(forecast.rename(names[0]), actual.rename(names[1]))
    assert list(model.around(forecast.rename("farm")).sources) == ["farm"]


def test_deterministic_picklable_and_inputs_untouched():
    forecast, actual = synthetic(30, names=("wind", "load"))
    copies = forecast.copy(), actual.copy()
    first, second = (
        pr.fit_uncertainty(forecast, table, capacity={"wind": 75}, totals=NET)
        for table in (actual, actual[["load", "wind"]])
    )
    day = forecast[:SLOTS]
    restored = pickle.loads(pickle.dumps(second))
    assert first.around(day).upper.equals(restored.around(day[["load", "wind"]]).upper)
    assert forecast.equals(copies[0]) and actual.equals(copies[1])


@pytest.fixture(scope="module")
def biased():
    history = synthetic(60, names=("wind", "load"), bias=-0.4)
    return pr.fit_uncertainty(*history, 0.5, capacity={"wind": 60}, totals=NET)


@settings(max_examples=20)
@given(st.lists(st.tuples(*[st.floats(-100, 200) | st.floats(-1e6, 1e6)] * 2), min_size=1))
def test_no_forecast_gives_an_empty_set(biased, rows):
    index = pd.date_range("2031-01-01", periods=len(rows), freq="2h")
    uncertainty = biased.around(pd.DataFrame(rows, index, ["wind", "load"]))
    assert uncertainty.contains(uncertainty.random_paths(1)[0])
    assert uncertainty.lower.min(axis=None) >= 0 and uncertainty.upper.wind.max() <= 60


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f, a: {"coverage": 90}, "such as 0.9"),
        (lambda f, a: {"coverage": 0.99}, "at least 99 whole days, and it has 20"),
        (lambda f, a: {"past_actual": a[:100]}, "at least 9 whole days.*8, besides 1 with gaps"),
        (lambda f, a: {"past_actual": a[:5]}, "it has 0"),
        (lambda f, a: {"past_actual": a[::2]}, "every 120 min and past_actual every 240 min"),
        (lambda f, a: {"past_actual": a.shift(freq="100D")}, "share no snapshot"),
        (lambda f, a: {"past_actual": a[["wind"]]}, "has the column 'load'"),
        (lambda f, a: {"past_actual": a.assign(load=np.nan)}, "all NaN for 'load'"),
        (lambda f, a: {"past_actual": a.assign(load=np.inf)}, "'load' at 2030-01-01"),
        (lambda f, a: {"past_actual": a.tz_localize("UTC")}, "time zone"),
        (lambda f, a: {"horizon": "3h"}, "whole number"),
        (lambda f, a: {"horizon": "soon"}, "a duration"),
        (lambda f, a: {"horizon": 0}, "at least one"),
        (lambda f, a: {"capacity": {"sun": 5}}, "unknown source 'sun'"),
        (lambda f, a: {"capacity": 1}, "far above the capacity for 'wind' at 2030"),
        (lambda f, a: {"capacity": -1}, "below the minimum"),
        (lambda f, a: {"totals": {"all": ["wind", "sun"]}}, "unknown source 'sun'"),
    ],
)
def test_bad_history(change, message):
    forecast, actual = synthetic(20, names=("wind", "load"))
    arguments = {"past_forecast": forecast, "past_actual": actual} | change(forecast, actual)
    with pytest.raises(ValueError, match=message):
        pr.fit_uncertainty(**arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[::2], "steps by 240 min.*resolution is 120 min"),
        (lambda f: f[["wind"]], "no column 'load'"),
        (lambda f: f.assign(load=np.nan), "'load' at 2030-01-01"),
    ],
)
def test_bad_forecast(biased, change, message):
    with pytest.raises(ValueError, match=message):
        biased.around(change(synthetic(1, names=("wind", "load"))[0]))


FARMS = [f"farm {number}" for number in range(12)]
FRUGAL = {"energy_limits": True, "curtailment": True}


def days_inside(model, forecast, actual):
    days = forecast.groupby(forecast.index.normalize())
    return np.mean([model.around(day).contains(actual) for _, day in days])


@pytest.mark.parametrize("curtailment", [False, True])
def test_energy_limits_hold_new_days_and_forbid_a_day_at_the_bound(curtailment):
    names = ["wind", "load"]
    options = {"capacity": {"wind": 120}, "energy_limits": True, "curtailment": curtailment}
    model = pr.fit_uncertainty(*synthetic(300, names=names), **options)
    forecast, actual = synthetic(120, 1, names)
    assert 0.84 <= days_inside(model, forecast, actual) <= 0.96
    uncertainty = model.around(day := forecast[:SLOTS])
    assert uncertainty.contains(day)
    assert not uncertainty.contains(day.assign(wind=(day + 4 * uncertainty.lower).wind / 5))
    assert not uncertainty.contains(day.assign(load=(day + 4 * uncertainty.upper).load / 5))
    assert uncertainty.contains(day.assign(wind=day.wind + 30)) == curtailment
    assert (uncertainty.upper.wind == 120).all() == curtailment


def test_many_farms_give_a_tighter_total_than_one():
    shares = []
    for names in (FARMS[:1], FARMS):
        model = pr.fit_uncertainty(*synthetic(200, names=names), capacity=120, **FRUGAL)
        forecast, actual = synthetic(100, 1, names)
        assert 0.8 <= days_inside(model, forecast, actual) <= 0.98
        uncertainty = model.around(day := forecast[:SLOTS] * 0 + 50)
        assert np.isfinite(uncertainty._energy.limit[:, -1]).sum() == 1
        shares.append(uncertainty._energy.limit[1, -1, -1] / day.to_numpy().sum())
    assert shares[1] < 0.5 * shares[0]


def test_a_total_keeps_the_sides_that_cost_something():
    names, totals = ["east wind", "west wind"], {"net": {"east wind": -1, "west wind": -1}}
    forecast, actual = synthetic(60, names=names)
    model = pr.fit_uncertainty(forecast, actual, capacity=120, totals=totals, **FRUGAL)
    uncertainty = model.around(day := forecast[:SLOTS])
    assert uncertainty.contains(day + 30)
    assert not uncertainty.contains(0.9 * day)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 99), st.floats(-0.3, 0.3), st.booleans(), st.integers(1, 3 * SLOTS))
def test_a_set_with_energy_limits_has_paths_for_any_length(seed, bias, curtailment, slots):
    forecast, actual = synthetic(20, seed, ["wind", "sun", "load"], bias)
    options = {"totals": {"farms": ["wind", "sun"]}, "curtailment": curtailment}
    model = pr.fit_uncertainty(forecast, actual, energy_limits=True, **options)
    uncertainty = model.around(forecast[:slots])
    assert all(uncertainty.contains(path, 1e-5) for path in uncertainty.hostile_paths(2))


def test_a_perfect_history_gives_the_forecast_itself():
    forecast, _ = synthetic(20)
    model = pr.fit_uncertainty(forecast, forecast, capacity=100, **FRUGAL)
    assert np.allclose(model.around(forecast[:SLOTS]).lower, forecast[:SLOTS], atol=1e-4)
    assert np.allclose(model.forecasts_for(forecast), forecast)


def test_a_switch_must_be_true_or_false():
    with pytest.raises(TypeError, match="curtailment must be True or False"):
        pr.fit_uncertainty(*synthetic(20), curtailment=["wind"])


def test_synthetic_forecasts_err_as_the_history_did():
    forecast, actual = synthetic(400, names=["north", "south"], bias=-0.03)
    actual["south"] += 0.8 * (actual - forecast).north
    model = pr.fit_uncertainty(forecast, actual, capacity=120, energy_limits=True)
    drawn = model.forecasts_for(actual, seed=1)
    for figure, tolerance in (
        (lambda error: error.mean(), 0.5),
        (lambda error: np.sqrt((error**2).mean()), 0.3),
        (lambda error: error.apply(pd.Series.autocorr), 0.04),
        (lambda error: error.north.corr(error.south), 0.06),
    ):
        assert np.allclose(figure(drawn - actual), figure(forecast - actual), atol=tolerance)
    assert 0.8 <= days_inside(model, drawn[: 150 * SLOTS], actual) <= 0.97


def test_synthetic_forecasts_are_seeded_and_keep_the_form_and_the_range():
    forecast, actual = (table.sub(40).clip(0, 30) for table in synthetic(30, names=["a", "b"]))
    model = pr.fit_uncertainty(forecast, actual, capacity=30)
    drawn = model.forecasts_for(given := actual[["b", "a"]].assign(other=7.0), seed=1)
    assert drawn.index.equals(given.index) and drawn.columns.equals(given.columns)
    assert (drawn.other == 7).all() and drawn.stack().between(0, 30).all()
    assert drawn.equals(model.forecasts_for(given, 1))
    assert not drawn.equals(model.forecasts_for(given, 2))
    assert pr.fit_uncertainty(forecast.a, actual.a).forecasts_for(actual.a).name == "a"
    with pytest.raises(ValueError, match="actual steps by 240 min"):
        model.forecasts_for(actual[::2])
