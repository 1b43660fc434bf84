"""Window after window, from the true state."""

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, add_turbine, band, empty_network, ring, searched
from hypothesis import given, settings
from hypothesis import strategies as st

import pypsa_robust as pr
from pypsa_robust.operation import methods
from pypsa_robust.operation.operator import Operator


def system(seed=0, slots=10):
    """A ring with a lossy store, and a turbine that is cheap for a few snapshots at a time."""
    n, uncertainty = ring(seed, slots, rating=300.0)
    cheap = np.random.default_rng(seed).random(slots) < 0.4
    add_turbine(n, marginal_cost=pd.Series(np.where(cheap, -40.0, 150.0), n.snapshots))
    return n, uncertainty


def town(slots=6, **coal):
    n = empty_network(slots)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=100.0)
    n.add("Generator", "wind", bus="c", p_nom=100.0, p_max_pu=0.3)
    n.add("Generator", "coal", bus="c", **{"p_nom": 120.0, "marginal_cost": 20.0} | coal)
    n.add("Store", "tank", bus="c", e_nom=100.0, e_initial=50.0)
    return n, pr.UncertaintySet(*band(n, wind=(20, 40))), pr.forecast_of(n, "wind")


def assert_same(one, other, slots=slice(None)):
    for name in ("dispatch", "levels", "certified", "left_set"):
        assert getattr(one, name).iloc[slots].equals(getattr(other, name).iloc[slots])


@searched
@given(st.integers(0, 10**6), st.sampled_from([(4, 0), (5, 2), (6, 2)]), st.integers(1, 8))
def test_no_limit_breaks_at_a_seam_and_no_dispatch_sees_the_future(seed, window, fork):
    n, uncertainty = system(seed)
    path, other = uncertainty.hostile_paths(5, seed)[3:]
    run = pr.operate(n, uncertainty, path, *window)
    assert pr.validate(run.network, path).ok, str(run.validate())
    assert run.certified.all()
    assert not run.left_set.any()
    forked = pr.operate(n, uncertainty, pd.concat([path[:fork], other[fork:] - 5]), *window)
    assert_same(run, forked, slice(fork))
    assert forked.left_set.equals(uncertainty.outside(forked.actual).rename("left_set"))


def killed(monkeypatch, after, *args, **options):
    advance = Operator.advance

    def dying(operator):
        if len(operator.stretches) == after:
            raise KeyboardInterrupt
        return advance(operator)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Operator, "advance", dying)
        pr.operate(*args, **options)


@settings(max_examples=2)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_a_killed_run_resumes_exactly(monkeypatch, tmp_path_factory, seed, after):
    n, uncertainty = system(seed, 9)
    folder, args = tmp_path_factory.mktemp("run"), (n, uncertainty, uncertainty.upper - 10, 5, 2)
    killed(monkeypatch, after, *args, checkpoint=folder)
    assert len(list(folder.iterdir())) == after
    resumed, whole = pr.operate(*args, checkpoint=folder), pr.operate(*args)
    assert_same(resumed, whole)
    assert resumed.cost == whole.cost
    assert resumed.network.buses_t.marginal_price.equals(whole.network.buses_t.marginal_price)


@pytest.mark.filterwarnings("ignore:.*did not certify")
def test_a_failed_window_stays_on_the_last_plan_then_serves_what_it_can(monkeypatch, tmp_path):
    n, uncertainty, actual = town(10)
    n.loads_t.p_set["town"] = [100.0] * 4 + [400.0] + [100.0] * 5
    with pytest.warns(UserWarning, match="2 of 5 windows did not certify, first that from.* 02:00"):
        run = pr.operate(n, uncertainty, actual, 4, 2)
    outcomes = ["certified", "last plan", "not certified", "certified", "certified"]
    assert list(run.windows["outcome"]) == outcomes
    assert list(run.certified) == [True] * 4 + [False] + [True] * 5
    assert run.unserved == pytest.approx(400 - 120 - 30 - run.levels["tank"].iloc[3])
    assert set(run.validate().violations["check"]) == {"unserved"}
    killed(monkeypatch, 1, n, uncertainty, actual, 4, 2, checkpoint=tmp_path)
    assert_same(pr.operate(n, uncertainty, actual, 4, 2, checkpoint=tmp_path), run)


@pytest.mark.filterwarnings("ignore:.*did not certify")
def test_it_goes_on_where_a_unit_cannot_keep_its_own_ramp():
    n, uncertainty, actual = town(4, ramp_limit_down=0.05)
    n.add("Generator", "gas", bus="c", p_nom=200.0, marginal_cost=50.0)
    n.generators_t.p_max_pu["coal"] = [1, 1, 0, 0.0]
    run = pr.operate(n, uncertainty, actual, 2)
    assert "breaking the first ramp of 'coal'" in run.windows["reason"].iloc[1]
    assert (run.unserved, list(run.validate().violations["check"])) == (0, ["ramp"])


def test_a_function_brings_fresh_forecasts_and_a_short_stride_recommits():
    n, _, _ = town(4, p_nom=75.0)
    n.remove("Store", "tank")
    add_turbine(n, min_up_time=1)
    actual, asked = pd.DataFrame({"wind": [30, 30, 5, 5.0]}, n.snapshots), []

    def fresh(snapshots):
        asked.append(list(n.snapshots.get_indexer(snapshots)))
        forecast = pd.DataFrame({"wind": actual["wind"][snapshots[0]]}, snapshots)
        return pr.UncertaintySet(forecast - 2, forecast + 2, forecast=forecast)

    run = pr.operate(n, fresh, actual, 3, 2)
    assert asked == [[0, 1, 2], [1, 2, 3], [2, 3], [3]]
    assert list(run.network.generators_t.status["turbine"]) == [0, 0, 1, 1]
    assert (run.certified.all(), run.left_set.any(), run.validate().ok) == (True, False, True)
    assert run.network.statistics.opex().sum() == pytest.approx(run.cost)


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ({}, [50, 50]),
        ({"target_levels": {"tank": 80}}, [80, 80]),
        ({"storage_value": 25}, [100, 100]),
        ({"storage_value": {"tank": 0}, "final_level": {"tank": 10}}, [0, 10]),
    ],
)
def test_what_the_stores_are_left_with(options, levels):
    n, uncertainty, actual = town()
    run = pr.operate(n, uncertainty, actual, 3, units=["coal"], **options)
    assert list(run.levels["tank"][2::3]) == pytest.approx(levels)
    assert run.cost == pytest.approx(20 * (6 * 70 + levels[-1] - 50))


def test_a_solved_network_gives_the_sizes_and_the_targets():
    n, uncertainty, actual = town(marginal_cost=[10, 11, 12, 90, 91, 92.0], p_nom=200.0)
    n.stores[["e_nom_extendable", "e_cyclic", "capital_cost", "e_nom_max"]] = True, True, 1.0, 90.0
    n.optimize(**QUIET)
    before = n.stores.copy()
    run = pr.operate(n, uncertainty, actual, 2, snapshots=slice(0, 4), units=["coal"])
    assert list(run.levels["tank"][1::2]) == pytest.approx(
        list(n.stores_t.e["tank"][[*n.snapshots[1:4:2]]])
    )
    assert n.stores.equals(before)


def test_a_budget_holds_over_the_whole_run():
    n, uncertainty, _ = town(e_sum_max=300.0)
    n.add("Generator", "gas", bus="c", p_nom=200.0, marginal_cost=50.0)
    run = pr.operate(n, uncertainty, uncertainty.lower, 3, 1, hold_budgets=True)
    assert run.validate().ok
    assert run.dispatch["generator", "coal"].sum() == pytest.approx(300)


def test_outages_are_covered_across_the_seams():
    n, uncertainty = ring()
    n.generators.loc["gas", ["p_nom", "ramp_limit_up"]] = 500.0, 1.0
    outages = {"branch_outages": True, "unit_outages": ["coal"]}
    run = pr.operate(n, uncertainty, path := uncertainty.hostile_paths(3)[2], 4, 1, **outages)
    assert run.certified.all()
    assert pr.validate(run.network, path, **outages).ok
    assert run.reserve.sum(axis=1).min() > 0


def test_bad_input_is_refused_before_any_solve(monkeypatch, tmp_path):
    n, uncertainty, actual = town()
    pr.operate(n, uncertainty, actual, 3, checkpoint=tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(Operator, "advance", lambda _: pytest.fail("a window was solved"))
    early = pr.UncertaintySet(uncertainty.lower[:5], uncertainty.upper[:5])
    given = {"uncertainty": uncertainty, "actual": actual, "horizon": 3, "checkpoint": tmp_path}
    for change, message in (
        ({"overlap": 3}, r"overlap \(3\) must be shorter than horizon \(3\)"),
        ({"horizon": 2.5}, "horizon must be a number of snapshots"),
        ({"uncertainty": early}, "bounds miss 1 .* 05:00"),
        ({"uncertainty": lambda _: early}, "window from 2030-01-01 03:00:00.* 05:00"),
        ({"actual": actual[:5]}, "actual misses 1 snapshot.* 05:00"),
        ({"branch_outages": ["nowhere"]}, "unknown 'nowhere'"),
        ({"target_levels": {"tank": 101}}, "above the capacity of 'tank'"),
        ({"storage_value": {"vat": 1}}, "storage_value names the unknown 'vat'"),
        ({"actual": actual + 1}, "from another run"),
        ({"horizon": 2}, "from another run"),
        ({"curtailment": True}, "from another run"),
        ({"uncertainty": uncertainty.scaled(0.5)}, "from another run"),
    ):
        with pytest.raises(ValueError, match=message):
            pr.operate(n, **given | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
    assert pr.operate(n, **given).certified.all()
    with pytest.raises(ValueError, match="checkpoint of operate"):
        pr.Plan.load(min(files))
    max(files).write_bytes(files[max(files)][:-40])
    with pytest.raises(ValueError, match=r"window-0000003\.nc is damaged"):
        pr.operate(n, **given)


def test_a_window_with_a_plan_stays_certified_if_its_search_ran_out_of_time(monkeypatch):
    search = methods.search

    def cut_short(study):
        study.clock.has_cut = True
        return search(study)

    monkeypatch.setattr(methods, "search", cut_short)
    with pytest.warns(UserWarning, match="time limit was reached"):
        run = pr.operate(*town(2), 2)
    assert list(run.windows["reason"]) == ["The time limit was reached."]
    assert run.certified.all()


def test_a_later_window_regains_the_guarantee_whether_or_not_the_set_has_its_own_forecast():
    n = empty_network(12)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=100.0)
    n.add("Generator", "coal", bus="c", p_nom=200.0, ramp_limit_up=0.08, ramp_limit_down=0.08)
    actual = pd.DataFrame({"town": [100, 110, 120, 130, 140, 140, 125, *[120] * 5]}, n.snapshots)
    for forecast in (pr.forecast_of(n, "town"), None):
        uncertainty = pr.UncertaintySet(*band(n, town=(60, 140)), None, 10, forecast=forecast)
        run = pr.operate(n, uncertainty, actual, 6)
        assert run.left_set.sum() == 1
        assert run.certified.all()
