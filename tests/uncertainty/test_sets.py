import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pypsa_robust import Total, UncertaintySet

SNS = pd.date_range("2030-01-01", periods=4, freq="h")


def table(values, index=SNS, name="wind"):
    return pd.DataFrame({name: values}, index, dtype=float)


def test_contains_checks_bounds_and_steps():
    bounds = UncertaintySet(table(0), table(100), max_step={"wind": (30, 10)})
    assert bounds.contains(table([0, 30, 60, 50]))
    assert not bounds.contains(table([0, 31, 60, 50]))
    assert not bounds.contains(table([0, 30, 60, 49]))
    assert list(bounds.outside(table([90, 101, 100, 100]))) == [False, True, False, False]


@pytest.mark.parametrize(
    "limit",
    [
        pd.Series([np.nan, 5, 50, 5], SNS),
        {"wind": pd.Series([5, 50, 5], SNS[1:])},
        table([0, 5, 50, 5]),
        {"wind": {"up": [0, 5, 50, 5], "down": 0}},
    ],
)
def test_step_limits_may_be_series(limit):
    bounds = UncertaintySet(table(0), table(100), max_step=limit)
    assert bounds.contains(table([0, 5, 55, 60]))
    assert not bounds.contains(table([0, 50, 55, 60]))


def test_error_steps_follow_the_forecast():
    forecast = table([10, 50, 90, 50])
    bounds = UncertaintySet(table(0), table(100), max_error_step=5, forecast=forecast)
    assert bounds.contains(forecast + table([0, 5, 10, 5]))
    assert not bounds.contains(table(50))


def test_tightening_runs_forward_and_backward():
    tight = UncertaintySet(table([0, 0, 60, 0]), table([100, 100, 70, 100]), 20).tightened()
    assert list(tight.lower["wind"]) == [20, 40, 60, 40]
    assert list(tight.upper["wind"]) == [100, 90, 70, 90]


def test_narrowing_keeps_the_paths_that_agree():
    bounds = UncertaintySet(table(0), table(100), 20)
    narrowed = bounds.narrow(table([50, 30], SNS[:2]))
    assert list(narrowed.lower["wind"]) == [50, 30, 10, 0]
    assert list(narrowed.upper["wind"]) == [50, 30, 50, 70]
    assert bounds.narrow(table(50).iloc[0]).upper.iloc[1, 0] == 70
    with pytest.raises(ValueError, match="outside the set for 'wind' at 2030-01-01 00:00"):
        bounds.narrow(table([101], SNS[:1]))


def test_scaling_shrinks_bounds_and_steps_about_the_forecast():
    half = UncertaintySet(table(0), table(100), 40).scaled(0.5, table(20))
    assert (half.lower.iloc[0, 0], half.upper.iloc[0, 0]) == (10, 60)
    assert half.contains(table([10, 30, 50, 60]))
    assert not half.contains(table([10, 31, 50, 60]))


def test_the_set_keeps_its_own_copy():
    lower = table(0)
    bounds = UncertaintySet(lower, table(100))
    lower.iloc[0, 0] = 99
    assert bounds.contains(table(0))


@given(seed=st.integers(0, 10**6), with_total=st.booleans())
def test_generated_paths_keep_every_limit(seed, with_total):
    rng = np.random.default_rng(seed)
    centre = pd.DataFrame(rng.uniform(-5, 5, (4, 2)).cumsum(axis=0), SNS, ["a", "b"])
    lower, upper = centre - rng.uniform(0, 40, (4, 2)), centre + rng.uniform(0, 40, (4, 2))
    middle = centre.sum(axis=1)
    totals = {"both": Total(["a", "b"], middle - 20, middle + 20, 15)} if with_total else None
    bounds = UncertaintySet(lower, upper, (12, 8), totals=totals)
    for path in bounds.hostile_paths(5, seed) + bounds.random_paths(1, seed):
        steps = path.diff().iloc[1:].to_numpy()
        assert ((path >= lower - 1e-7) & (path <= upper + 1e-7)).all(axis=None)
        assert steps.max() <= 12 + 1e-7
        assert steps.min() >= -8 - 1e-7
        if with_total:
            assert (path.sum(axis=1) - middle).abs().max() <= 20 + 1e-7
            assert np.abs(steps.sum(axis=1)).max() <= 15 + 1e-7
        assert bounds.contains(path)


@pytest.mark.parametrize(
    ("lower", "upper", "options", "message"),
    [
        (table([0, np.nan, 0, 0]), table(1), {}, "NaN .* 'wind' at 2030-01-01 01:00"),
        (table([0, 0, 2, 0]), table(1), {}, "lower is above upper for 'wind' at 2030-01-01 02:00"),
        (table([0, 0, 90, 0]), table([5, 5, 99, 99]), {"max_step": 10}, "no path reaches 'wind'"),
        (table(0), table(1).iloc[:3], {}, "upper misses 1 snapshot,"),
        (table(0), table(1, name="sun"), {}, "no column 'sun'"),
        (table(0, SNS[[0, 1, 1, 2]]), table(1), {}, "duplicate timestamp 2030-01-01 01:00"),
        (table(0, SNS[::-1]), table(1), {}, "unsorted"),
        (table(0, SNS.tz_localize("UTC")), table(1), {}, "time zone"),
        (table(0), table(1), {"max_step": {"sun": 1}}, "unknown source 'sun'"),
        (table(0), table(1), {"max_step": -1}, "negative"),
        (table(0), table(1), {"max_step": np.nan}, "max_step is NaN"),
        (table(0).astype(object).replace(0, "low"), table(1), {}, "not a number"),
        (table(0), table(1), {"totals": {"all": Total(["sun"])}}, "unknown source 'sun'"),
        (
            table(0),
            table(1),
            {"totals": {"all": Total(["wind"], lower=2)}},
            "above upper for 'all'",
        ),
    ],
)
def test_bad_input_names_the_cause(lower, upper, options, message):
    with pytest.raises(ValueError, match=message):
        UncertaintySet(lower, upper, **options)
