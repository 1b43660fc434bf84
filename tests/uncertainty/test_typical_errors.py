"""Typical errors on synthetic networks."""

import numpy as np
import pandas as pd
import pytest
from builders import blank_network

import pypsa_robust as pr


def network(days=2, lengths=(3,), x=(4.0, 5.0, 12.0)):
    """Three wired buses with wind and a load, sun at the first, and an island behind a Link."""
    n, hours = blank_network(), np.resize(lengths, days * 24 * len(lengths) // sum(lengths))
    start = hours.cumsum() - hours
    n.set_snapshots(pd.Timestamp("2030-01-01") + pd.to_timedelta(start, "h"))
    n.snapshot_weightings.loc[:, :] = hours[:, None].astype(float)
    n.add("Bus", ["a", "b", "c", "island"], x=[*x, 0.0], y=[50.0 * any(x)] * 4)
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=0.1, s_nom=900)
    n.add("Link", "cable", bus0="a", bus1="island", p_nom=200, p_min_pu=-1)
    wind = 0.35 + 0.25 * np.sin(start / 17)
    for bus in n.buses.index:
        n.add("Generator", f"wind {bus}", bus=bus, carrier="onwind", p_nom=100, p_max_pu=wind)
        n.add("Generator", f"gas {bus}", bus=bus, carrier="gas", p_nom=200, marginal_cost=50)
        n.add("Load", f"town {bus}", bus=bus, p_set=150)
    sun = (-0.7 * np.cos(np.pi * start / 12)).round(6).clip(0)
    n.add("Generator", "sun", bus="a", carrier="solar", p_nom=100, p_max_pu=sun)
    return n


def drawn_errors(n, **options):
    errors = pr.typical_errors(n, **options)
    actual = pr.forecast_of(n, errors.sources)
    return errors.forecasts_for(actual) - actual


@pytest.fixture(scope="module")
def year():
    return network(365)


@pytest.fixture
def n():
    return network()


@pytest.mark.parametrize(
    ("lengths", "options"),
    [((3,), {}), ((2,), {"curtailment": False, "loads": True}), ((1, 6, 2, 4, 1), {})],
)
def test_what_happened_lies_in_the_sets_of_its_synthetic_forecasts(lengths, options):
    n = network(200, lengths)
    errors = pr.typical_errors(n, horizon="36h", **options)
    actual = pr.forecast_of(n, errors.sources)
    forecast, slots = errors.forecasts_for(actual, seed=1), errors.horizon
    assert slots == round(36 / np.mean(lengths))
    windows = [forecast[start : start + slots] for start in range(0, len(actual) - slots, slots)]
    assert 0.83 <= np.mean([errors.around(own).contains(actual) for own in windows]) <= 0.96
    for window in (forecast[:1], forecast[: 3 * slots]):
        assert errors.around(window).contains(window)


def test_the_rmse_is_that_of_the_carriers_total_and_a_site_errs_more(year):
    error = drawn_errors(year, rmse={"onwind": 0.06, "solar": 0.05, "load": 0.02}, loads=True) / 100
    wind, load = error.filter(like="wind"), error.filter(like="town") / 1.5
    found = [np.sqrt((own**2).mean()) for own in (wind.mean(axis=1), error.sun, load.mean(axis=1))]
    assert found == pytest.approx([0.06, 0.05, 0.02], rel=0.1)
    assert (wind.std() > 0.075).all()
    assert wind["wind a"].autocorr() == pytest.approx(0.92**3, abs=0.05)
    assert (error.sun[year.generators_t.p_max_pu.sun == 0] == 0).all()


def test_near_sites_err_together(year):
    together = drawn_errors(year).corr()["wind a"]
    assert together[["wind b", "wind c", "sun"]].tolist() == pytest.approx([0.7, 0.06, 0], abs=0.1)
    without_places = drawn_errors(network(365, x=(0, 0, 0))).corr()["wind a"]
    assert without_places["wind c"] == pytest.approx(0.6, abs=0.1)


def test_farms_far_apart_give_a_tighter_total_than_at_one_place():
    near, far = (
        pr.set_from_network(network(1, x=x), coverage=0.9, carriers="onwind")._energy.limit[1, -1]
        for x in ((4, 4, 4), (4, 12, 20))
    )
    assert far[-1] < 0.75 * near[-1]


def test_totals_are_by_area_and_only_they_and_lone_sources_have_energy_limits(n):
    errors = pr.typical_errors(n, loads=True)
    u = errors.around(pr.forecast_of(n, errors.sources))
    assert [list(u.sources[signs > 0]) for signs in u._signs.T] == [
        ["wind a", "wind b", "wind c", "sun"],
        ["town a", "town b", "town c"],
    ]
    names = u.sources.append(u._sums.names)
    above, below = (list(names[np.isfinite(limit[-1])]) for limit in u._energy.limit)
    assert above == ["town island", "loads of a"]
    assert below == ["wind island", "town island", "farms of a", "loads of a"]
    assert u._loads == set(n.loads.index)
    assert "3.6% for solar" in errors.description and errors.description in repr(errors)


@pytest.mark.parametrize("curtailment", [True, False])
def test_assess_takes_the_set_of_a_coverage(curtailment):
    n = network(1)
    n.generators.loc["wind b", "p_min_pu"] = 0.3
    u = pr.set_from_network(n, coverage=0.9, curtailment=curtailment)
    assert u.lower["wind b"].min() == 30 and u.upper.max().max() <= 100
    assert u.upper.sun.iloc[0] == 0
    assert pr.assess(n, u, curtailment=curtailment).verdict == "safe"


def test_extendable_farms_need_a_solution_and_take_its_sizes(n):
    n.generators["p_nom_extendable"] = True
    with pytest.raises(ValueError, match="extendable"):
        pr.typical_errors(n)
    n.generators["p_nom_opt"] = 40.0
    n.generators.loc["wind b", "p_nom_opt"] = 1e-7
    errors = pr.typical_errors(n)
    assert "wind b" not in errors.sources
    assert (errors.around(pr.forecast_of(n, errors.sources)).upper["wind a"] == 40).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rmse": {"wind": 0.1}}, "unknown carrier 'wind'. Choose among 'onwind'"),
        ({"rmse": {"load": 0.1}}, "needs loads=True"),
        ({"rmse": {"onwind": 8}}, "Divide a percentage by 100, and MW by the capacity, 400 MW"),
        ({"rmse": {"onwind": float("nan")}}, "must be per unit"),
        ({"rmse": 0.08}, "dict by carrier"),
        ({"carriers": ["gas"]}, "no typical error for 'gas'"),
        ({"coverage": 90}, "such as 0.9"),
        ({"loads": 5}, "True or False"),
        ({"horizon": "soon"}, "horizon must be"),
    ],
)
def test_bad_input_gets_the_cure(n, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pr.typical_errors(n, **options)


def test_a_set_has_a_percentage_or_a_coverage(n):
    for options in ({}, {"percent": 15, "coverage": 0.9}):
        with pytest.raises(TypeError, match="either percent"):
            pr.set_from_network(n, **options)
    with pytest.raises(ValueError, match="Leave out max_step"):
        pr.set_from_network(n, coverage=0.9, max_step=5)
    u = pr.set_from_network(n, 50, max_energy_below=30)
    forecast = pr.forecast_of(n, u.sources)
    for missing, inside in ((9, True), (11, False)):
        path = forecast.copy()
        path.iloc[0, 0] -= missing
        assert u.contains(path) == inside
