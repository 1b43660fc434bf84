"""Sets from quantiles and from a percentage."""

import pandas as pd
import pytest

import pypsa_robust as pr

HOURS = pd.date_range("2030-01-01", periods=3, freq="h")
FORECAST = pd.DataFrame({"wind": [10.0, 50.0, 90.0], "load": [200.0, 200.0, 100.0]}, HOURS)
QUANTILES = {p: FORECAST + 100 * (p - 0.5) for p in (0.9, 0.1, 0.5, 0.25, 0.75)}


def test_the_outer_quantiles_are_the_default_and_nothing_is_clipped():
    uncertainty = pr.set_from_quantiles(QUANTILES)
    assert uncertainty.lower.wind.tolist() == [-30, 10, 50]
    assert uncertainty.upper.wind.tolist() == [50, 90, 130]


def test_a_chosen_pair_within_the_physical_range():
    uncertainty = pr.set_from_quantiles(
        QUANTILES, (1 - 0.9, 0.75), capacity={"wind": 100}, minimum=0
    )
    assert uncertainty.lower.wind.tolist() == [0, 10, 50]
    assert uncertainty.upper.to_numpy().tolist() == [[35, 225], [75, 225], [100, 125]]


def test_the_median_is_the_forecast():
    skewed = {0.1: FORECAST * 0, 0.5: FORECAST, 0.9: FORECAST * 5}
    assert pr.set_from_quantiles(skewed, max_error_step=0).contains(FORECAST + 1)


@pytest.mark.parametrize(
    "build",
    [
        lambda **limits: pr.set_from_quantiles(QUANTILES, **limits),
        lambda **limits: pr.set_from_percent(FORECAST, 50, **limits),
    ],
)
def test_limits_are_passed_on(build):
    path = FORECAST.assign(wind=[10.0, 60.0, 90.0])
    net = pr.Total({"load": 1, "wind": -1}, max_error_step=9)
    assert build().contains(path)
    for limits in ({"max_step": {"wind": 49}}, {"max_error_step": 9}, {"totals": {"net": net}}):
        assert not build(**limits).contains(path)


@pytest.mark.parametrize(
    ("quantiles", "between", "message"),
    [
        ({0.1: FORECAST, 0.9: FORECAST.assign(wind=60)}, None, "cross.*'wind' at 2030-01-01 02"),
        ({10: FORECAST, 90: FORECAST}, None, "0.1 for P10"),
        ({0.1: FORECAST}, None, "a lower and an upper"),
        ({0.1: FORECAST[["wind"]], 0.9: FORECAST}, None, "0.1 quantile has no column 'load'"),
        ({0.1: FORECAST, 0.9: FORECAST[:2]}, None, "0.9 quantile misses 1 snapshot,"),
        (QUANTILES, (0.2, 0.9), "two of the probabilities"),
        (QUANTILES, (0.9, 0.1), "the lower first"),
    ],
)
def test_bad_quantiles(quantiles, between, message):
    with pytest.raises(ValueError, match=message):
        pr.set_from_quantiles(quantiles, between)


def test_percent_of_the_forecast():
    before = FORECAST.copy()
    uncertainty = pr.set_from_percent(FORECAST, {"wind": 150, "load": 5}, capacity={"wind": 100})
    assert uncertainty.lower.to_numpy().tolist() == [[0, 190], [0, 190], [0, 95]]
    assert uncertainty.upper.to_numpy().tolist() == [[25, 210], [100, 210], [100, 105]]
    assert FORECAST.equals(before)


def test_percent_of_the_capacity():
    uncertainty = pr.set_from_percent(FORECAST.wind, 25, capacity=100, of="capacity")
    assert uncertainty.lower.wind.tolist() == [0, 25, 65]
    assert uncertainty.upper.wind.tolist() == [35, 75, 100]


def test_percent_of_a_negative_forecast():
    assert pr.set_from_percent(-FORECAST.load, 10).lower.load.tolist() == [-220, -220, -110]


@pytest.mark.parametrize(
    ("percent", "options", "message"),
    [
        (-5, {}, "negative"),
        ({"wind": 5}, {}, "missing.*'load'"),
        ({"sun": 5}, {}, "unknown source 'sun'"),
        (5, {"capacity": {"wind": 60}}, "above the capacity for 'wind' at 2030-01-01 02"),
        (5, {"capacity": {"wind": 100}, "of": "capacity"}, "needs a capacity for 'load'"),
        (5, {"of": "peak"}, "'forecast' or 'capacity'"),
    ],
)
def test_bad_percent(percent, options, message):
    with pytest.raises(ValueError, match=message):
        pr.set_from_percent(FORECAST, percent, **options)
