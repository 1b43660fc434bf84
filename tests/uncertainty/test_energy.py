"""Energy limits in the set's own methods."""

import numpy as np
import pandas as pd
import pytest
from builders import one_bus, random_case, with_energy_limits
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import pypsa_robust as pr
from pypsa_robust.checker import Energy
from pypsa_robust.checker._energy import worst_sum
from pypsa_robust.uncertainty.energy import Allowance
from pypsa_robust.uncertainty.signal import Signal

TIMES = pd.date_range("2030-01-01", periods=8, freq="30min")
FORECAST = pd.DataFrame({"wind": [50, 60, 40, 30, 60, 70, 70, 70.0], "sun": 50.0}, TIMES)


def limited(**limits):
    return pr.UncertaintySet(FORECAST - 20, FORECAST + 20, forecast=FORECAST, **limits)


def off_by(*megawatts):
    return FORECAST.assign(wind=FORECAST["wind"] + np.pad(megawatts, (0, 8 - len(megawatts))))


def test_a_surplus_does_not_make_up_for_a_shortfall():
    bounds = limited(max_energy_below=25)
    assert bounds.contains(off_by(-20, 20, -20, 20, -10))
    assert list(np.flatnonzero(bounds.outside(off_by(-20, 20, -20, 20, -11, 0, -1)))) == [4, 6]


def test_a_limit_may_grow_and_differ_by_source_and_side():
    bounds = limited(max_energy_above={"wind": pd.Series(np.arange(8) * 5.0 + 5, TIMES)})
    assert bounds.contains(off_by(10, 0, 20, -20, -20, -20).assign(sun=70.0))
    assert not bounds.contains(off_by(10, 11))


def test_a_total_counts_the_net_error_of_its_members():
    bounds = limited(totals={"farms": pr.Total(["wind", "sun"], max_energy_below=10)})
    assert bounds.contains(FORECAST + np.array([-20, 20]))
    assert not bounds.contains(FORECAST + np.array([-20, 17]))


def test_hours_come_from_the_timestamps_unless_they_are_given():
    path = off_by(-20, -20)
    assert limited(max_energy_below=20).contains(path)
    assert not limited(max_energy_below=20, hours=1.0).contains(path)


def test_hostile_paths_spend_the_limit_early_late_and_at_the_peak():
    paths = limited(max_energy_below=20).hostile_paths(6)
    short = [list(np.flatnonzero(x["wind"] < FORECAST["wind"] - 1e-6)) for x in paths[::2]]
    assert short == [[0, 1], [6, 7], [2, 3]]


def test_narrowing_counts_what_has_been_used():
    left = limited(max_energy_below=25).narrow(off_by(-20, -20)[:2])
    assert np.allclose((FORECAST - left.lower)[2:], [10, 20])
    assert left.contains(off_by(-20, -20, -5, -5))
    assert not left.contains(off_by(-20, -20, -6, -5))


def test_the_shorthands_take_energy_limits():
    quantiles = {0.1: FORECAST * 0.6, 0.5: FORECAST, 0.9: FORECAST * 1.4}
    for bounds in (
        pr.set_from_percent(FORECAST, 40, max_energy_below=15),
        pr.set_from_quantiles(quantiles, max_energy_below=15),
    ):
        assert bounds.contains(off_by(-15, -15))
        assert not bounds.contains(off_by(-15, -16))


@given(seed=st.integers(0, 10**6), factor=st.floats(0, 2))
@pytest.mark.slow
def test_every_method_keeps_the_same_paths(seed, factor):
    totals = {"farms": pr.Total(["wind", "sun"], max_error_step=25.0)} if seed % 2 else None
    bounds = with_energy_limits(limited(max_error_step=15, totals=totals), seed)
    centre = bounds._table(bounds._forecast)
    for path in bounds.hostile_paths(8, seed)[seed % 3 :: 3] + bounds.random_paths(1, seed):
        assert bounds.contains(path)
        assert bounds.tightened().contains(path)
        assert bounds.narrow(path[:3]).contains(path, 1e-5)
        assert bounds.scaled(factor).contains(centre + factor * (path - centre), 1e-5)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_energy_below": -1}, "max_energy_below is negative for 'wind' at 2030.*positive"),
        ({"max_energy_above": {"sun": np.nan}}, "NaN for 'sun'.*inf"),
        ({"max_energy_below": pd.Series(8.0 - np.arange(8), TIMES)}, "falls for.*00:30.*cummax"),
        ({"max_energy_below": {"moon": 5}}, "unknown source 'moon'"),
        ({"max_energy_below": (5, 5)}, "no up and down"),
        ({"max_energy_below": pd.Series(5.0, TIMES[1:])}, "misses 1 snapshot"),
        ({"max_energy_below": 5, "hours": 0}, "hours is 0 at 2030"),
        ({"totals": {"all": pr.Total(["sun"], max_energy_above=-2)}}, "negative for 'all'"),
        ({"max_step": 25, "max_energy_below": 0, "max_energy_above": 0}, "empty.*energy limits"),
        (
            {"totals": {"all": pr.Total(["sun"], upper=40, max_energy_below=12)}},
            "empty: max_energy_below is 12 MWh for 'all' at 2030-01-01 01:00.* force 15. Raise",
        ),
    ],
)
def test_bad_limits_are_refused_with_the_cure(limits, message):
    with pytest.raises(ValueError, match=message):
        limited(**limits)


def test_a_guess_that_the_network_contradicts_is_refused():
    n, box = one_bus(4, gap=100.0)
    bounds = box.lower, box.upper
    assert pr.assess(n, pr.UncertaintySet(*bounds, max_energy_below=10)).verdict == "safe"
    with pytest.raises(ValueError, match=r"middle of the band.*'wind' at 2030.*forecast="):
        pr.assess(n, pr.UncertaintySet(bounds[0], bounds[1] + 9, max_energy_below=10))
    n.set_snapshots(range(4))
    n.snapshot_weightings["stores"] = 0.25
    bounds = [x.set_axis(n.snapshots) for x in bounds]
    with pytest.raises(ValueError, match=r"take their hours from.*hours="):
        pr.assess(n, pr.UncertaintySet(*bounds, max_energy_below=10))
    assert pr.assess(n, pr.UncertaintySet(*bounds, max_energy_below=10, hours=0.25)).plan


def test_limits_that_never_bind_change_nothing():
    n, box, options = random_case(2, ["losses", "curtailment"])
    wide = with_energy_limits(box, 0)
    wide._energy.limit[:] = 1e6
    wide._forecast = box._forecast
    costs = [pr.assess(n, x, **options).plan.cost for x in (box, wide)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@given(seed=st.integers(0, 10**6))
def test_the_search_and_the_checker_both_find_the_worst_sum_that_an_lp_does(seed):
    rng, slots = np.random.default_rng(seed), 7
    hours, top, kept = rng.uniform([[0.2], [0], [0.7]], [[3], [9], [1]], (3, slots))[..., None]
    weight = rng.choice([0, 0.3, rng.random()], (slots, 1, 1))
    limit, ones = np.sort(rng.uniform(0, 40, (slots, 1)), axis=0), np.ones((slots, 1))
    best = []
    for last in range(slots):
        decay = np.array([kept[t + 1 : last + 1].prod() * (t <= last) for t in range(slots)])
        bounds = np.hstack([0 * top, top])
        found = linprog(-weight.ravel() * decay, np.tri(slots) * hours.T, limit, bounds=bounds)
        best.append(-found.fun)
    limits = np.array([limit, limit])
    checked = worst_sum(
        Energy(hours, 0 * top, limits), np.array([top, top]), weight, *[ones] * 2, kept
    )
    assert checked[1, :, 0] == pytest.approx(best, abs=1e-7)
    way = Allowance(hours, 0 * top, limits).excursions(Signal(-top, top, top, top))[0]
    whole = worst_sum(
        Energy(hours, 0 * top, limits + np.inf), np.array([top, top]), weight, *[ones] * 2, kept
    )
    assert whole[1] - way.spared(weight * top[:, None], kept) == pytest.approx(checked[1], abs=1e-7)
