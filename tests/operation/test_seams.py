"""What one window cannot see of the next, or of the whole run."""

import logging
import warnings

import pandas as pd
import pytest
from builders import QUIET, add_turbine, band, empty_network

import pypsa_robust as pr
from pypsa_robust.files.archive import Archive
from pypsa_robust.operation.checkpoint import Checkpoint
from pypsa_robust.operation.operator import Operator
from pypsa_robust.operation.task import Task, Windows
from pypsa_robust.options import Options
from pypsa_robust.realtime import recovery

pytestmark = pytest.mark.filterwarnings("ignore:.*did not certify", "ignore:.*like load shedding")


def town(slots=4, **coal):
    n = empty_network(slots)
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=100.0)
    n.add("Generator", "coal", bus="c", **{"p_nom": 120.0, "marginal_cost": 50.0} | coal)
    return n, pr.UncertaintySet(*band(n, town=(90, 110))), pr.forecast_of(n, "town")


def add_battery(n, charger=None, **store):
    n.add("Bus", "cell")
    n.add("Store", "cell", bus="cell", e_nom=40.0, **store)
    n.add("Link", "in", bus0="c", bus1="cell", p_nom=10.0, **charger or {})
    n.add("Link", "out", bus0="cell", bus1="c", p_nom=10.0)


def broken(run):
    return set(run.validate().violations["check"])


def test_what_counts_as_load_shedding_is_decided_for_the_whole_run():
    n, uncertainty, actual = town(p_nom=90.0)
    n.add("Generator", "import", bus="c", p_nom=50.0, marginal_cost=[80, 80, 1200, 1200.0])
    assert pr.operate(n, uncertainty, actual, 2).unserved == 0
    n, uncertainty, actual = town(marginal_cost=[50, 50, 700, 700.0], p_max_pu=[1, 1, 0.5, 0.5])
    n.add("Generator", "backstop", bus="c", p_nom=99.0, marginal_cost=3000.0)
    run = pr.operate(n, uncertainty, actual, 2)
    assert (run.unserved, list(run.certified)) == (pytest.approx(80), [True, True, False, False])


def test_so_is_what_counts_as_a_battery():
    n, uncertainty, actual = town()
    add_battery(n, {"p_min_pu": [0, 0, 0, 0.2]})
    assert pr.operate(n, uncertainty, actual, 2).validate().ok


def test_the_set_in_force_is_that_of_the_last_plan_and_is_asked_for_only_at_the_stride():
    n, _, actual = town(9)
    widths = dict(zip(n.snapshots[::3], (10, 50, 10), strict=True))

    def issued(snapshots):
        forecast, width = actual.loc[snapshots], widths[snapshots[0]]
        return pr.UncertaintySet(forecast - width, forecast + width)

    run = pr.operate(n, issued, actual.assign(town=[100.0] * 3 + [135.0] + [100.0] * 5), 5, 2)
    assert list(run.windows["outcome"]) == ["certified", "last plan", "not certified", "certified"]
    assert list(run.uncertainty.upper["town"]) == [110] * 5 + [150] + [110] * 3
    assert (run.left_set.iloc[3], run.certified.iloc[3]) == (True, False)
    assert run.unserved == pytest.approx(15)


def test_a_window_charges_for_a_floor_that_it_cannot_see():
    n, uncertainty, actual = town(6)
    add_battery(n, e_min_pu=[0, 0, 0, 0.75, 0, 0])
    run = pr.operate(n, uncertainty, actual, 3)
    assert (run.certified.all(), broken(run)) == (True, set())


def test_a_level_out_of_reach_is_broken_and_flagged():
    n, uncertainty, actual = town()
    add_battery(n, e_initial=40.0, e_max_pu=[1, 1, 0.25, 1])
    run = pr.operate(n, uncertainty, actual, 2)
    assert "breaking the level limits of 'cell'" in run.windows["reason"].iloc[1]
    assert (list(run.certified), broken(run)) == ([True, True, False, False], {"storage level"})


def test_a_unit_that_must_stop_too_soon_does_so():
    n, uncertainty, actual = town()
    price = pd.Series([150, -99, 150, 150.0], n.snapshots)
    add_turbine(n, marginal_cost=price, p_max_pu=[1, 1, 0, 0.0])
    run = pr.operate(n, uncertainty, actual, 2)
    assert (run.unserved, broken(run)) == (0, {"ramp", "minimum up time"})


def test_a_given_commitment_that_a_seam_rules_out_is_dropped_and_no_load_is_shed():
    n, uncertainty, actual = town(p_nom=60.0)
    add_turbine(
        n,
        "first",
        marginal_cost=1.0,
        up_time_before=9,
        down_time_before=0,
        p_nom=200.0,
        ramp_limit_shut_down=0.4,
    )
    add_turbine(n, "second", p_nom=200.0, min_up_time=1)
    given = pd.DataFrame({"first": [1, 1, 0, 0], "second": [0, 0, 1, 1]}, n.snapshots)
    run = pr.operate(n, uncertainty, actual, 2, commitment=given)
    assert "without the given commitment" in run.windows["reason"].iloc[1]
    assert (run.unserved, broken(run), run.certified.sum()) == (0, set(), 2)


@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
def test_a_budget_that_is_overrun_is_given_up_and_no_later_snapshot_is_certified():
    n, uncertainty, actual = town(6)
    n.add("Generator", "oil", bus="c", p_nom=99.0, marginal_cost=90.0, e_sum_max=10.0)
    with pytest.warns(UserWarning, match="'energy of oil' is given up from 2030-01-01 02:00"):
        run = pr.operate(n, uncertainty, actual.assign(town=[170.0] + [100.0] * 5), 2)
    assert list(run.windows["outcome"]) == ["certified"] * 3
    assert not run.certified[2:].any()
    assert run.dispatch["generator", "oil"].sum() == pytest.approx(50)


@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
@pytest.mark.parametrize("has_field", [True, False])
def test_a_budget_that_was_given_up_stays_so_after_a_resume(tmp_path, has_field):
    n, uncertainty, actual = town(4)
    n.add("Generator", "oil", bus="c", p_nom=99.0, marginal_cost=90.0, e_sum_max=10.0)
    actual = actual.assign(town=[170.0] + [100.0] * 3)
    with pytest.warns(UserWarning, match="is given up"):
        pr.operate(n, uncertainty, actual, 2, checkpoint=tmp_path)
    if not has_field:  # as a release saved it
        for path in tmp_path.iterdir():
            archive = Archive.read(path)
            del archive.header["operation"]["gives_up"]
            archive.write(path)
    task = Task.of(
        n, Windows(n, uncertainty, 2), actual, Options(), solver_options={"time_limit": 300.0}
    )
    saved = Checkpoint(tmp_path, task.with_targets())
    assert [stretch.gives_up for stretch, _ in saved.read()] == [False, True]


def test_a_checkpoint_tells_two_sources_apart(tmp_path):
    n, _, _ = town(2)
    n.add("Load", "mill", bus="c", p_set=5.0)
    lower, upper = band(n, town=(5, 100), mill=(4, 15))
    pr.operate(n, pr.UncertaintySet(lower, upper), lower, 2, checkpoint=tmp_path)
    lower, upper = (x.set_axis(["mill", "town"], axis=1) for x in (lower, upper))
    with pytest.raises(ValueError, match="another run"):
        pr.operate(n, pr.UncertaintySet(lower, upper), lower, 2, checkpoint=tmp_path)


def test_a_window_that_no_dispatch_serves_says_where():
    n, uncertainty, actual = town(p_max_pu=[1, 1, 1, 0.875])
    reasons = pr.operate(n, uncertainty, actual, 2).windows["reason"]
    assert "short in the area of 'c' at 2030-01-01 03:00:00, by at least 5 MW" in reasons.iloc[1]
    assert "committed for 50% of the set" in reasons.iloc[1]


def test_a_solver_that_fails_after_its_first_answer_does_not_stop_the_run(monkeypatch):
    n, uncertainty, actual = town()
    minimum, solved = recovery.minimum, []

    def only_once(search, goal):
        solved.append(search)
        return minimum(search, goal) if solved.count(search) == 1 else None

    monkeypatch.setattr(recovery, "minimum", only_once)
    run = pr.operate(n, uncertainty, actual.assign(town=[150, 100, 100, 100.0]), 2)
    assert (run.unserved, broken(run)) == (pytest.approx(30), {"unserved"})


def test_after_a_jump_at_a_seam_the_users_own_set_still_judges():
    n, _, actual = town(p_nom=125.0)
    lower, upper = band(n, town=(90, 200))
    upper.iloc[:2] = 110.0
    uncertainty = pr.UncertaintySet(lower, upper, max_step=8.0)
    actual["town"] = [100, 100, 121, 128.0]
    run = pr.operate(n, uncertainty, actual, 2)
    assert list(run.left_set) == list(uncertainty.outside(actual)) == [False, False, True, False]
    assert list(run.certified) == [True, True, False, False]
    assert run.unserved == pytest.approx(3)


@pytest.mark.parametrize("seen", [12.0, 30.0])
def test_a_farm_keeps_its_floor_if_a_forecast_or_an_observation_meets_it(seen):
    n, _, _ = town()
    n.add("Generator", "pv", bus="c", p_nom=40.0, p_min_pu=0.3, p_max_pu=0.6, marginal_cost=70.0)
    lower, upper = band(n, pv=(12, 35))
    issued = pr.UncertaintySet(lower, upper, forecast=lower)
    run = pr.operate(n, lambda _: issued, lower * 0 + seen, 2, curtailment=True)
    assert list(run.network.generators_t.p["pv"]) == pytest.approx([12] * 4, abs=1e-5)
    assert run.certified.all()
    run.network.generators_t.p["pv"] -= 1
    assert "generator range" in broken(run)


@pytest.mark.parametrize(("outages", "certified"), [(["tie"], 0), (True, 4)])
def test_an_outage_that_splits_the_grid_is_told_once(outages, certified):
    n, uncertainty, actual = town()
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="c", bus1="far", x=0.1, s_nom=50.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = pr.operate(n, uncertainty, actual, 2, branch_outages=outages)
    assert [str(x.message) for x in caught if "tie" in str(x.message)] == run.notes
    assert "splits the grid: 'tie'" in run.notes[0]
    assert run.certified.sum() == certified


def test_a_final_level_that_the_last_snapshot_spends_costs_it_its_flag():
    n, uncertainty, actual = town()
    add_battery(n, e_initial=20.0)
    actual["town"] = [100, 100, 100, 129.0]
    options = {"final_level": {"cell": 20}, "units": ["coal"]}
    run = pr.operate(n, uncertainty, actual, 2, **options)
    assert (run.unserved, run.levels["cell"].iloc[-1]) == (0, pytest.approx(11))
    assert list(run.certified) == [True, True, True, False]


def test_no_snapshot_is_certified_in_which_the_validator_finds_a_broken_limit(monkeypatch):
    n, uncertainty, actual = town()
    note = Operator.note

    def careless(operator, stretch, pages):
        pages["schedule.output"][-1] += stretch.start
        note(operator, stretch, pages)

    monkeypatch.setattr(Operator, "note", careless)
    with pytest.warns(UserWarning, match=r"breaks a limit \(balance\) at 2030-01-01 03:00"):
        run = pr.operate(n, uncertainty, actual, 2)
    assert list(run.certified) == [True, True, True, False]
    assert "1 snapshot not certified" in str(run)


@pytest.mark.filterwarnings("ignore::pypsa_robust.ScheduleOnlyWarning")
def test_a_window_that_does_not_certify_keeps_to_its_share_of_a_budget():
    n, uncertainty, actual = town(p_nom=80.0)
    n.add("Generator", "wood", bus="c", p_nom=27.0, marginal_cost=5.0, e_sum_max=88.0)
    run = pr.operate(n, uncertainty.scaled(2), actual, 2)
    assert list(run.windows["outcome"]) == ["not certified"] * 2
    assert run.dispatch["generator", "wood"].iloc[:2].sum() == pytest.approx(44)
    assert (run.unserved, broken(run)) == (0, set())


def test_each_assumption_is_logged_once_and_shedding_in_the_solution_is_told(caplog):
    n, uncertainty, actual = town(p_max_pu=[1, 1, 1, 0.5])
    add_battery(n)
    n.add("Generator", "load shedding", bus="c", p_nom=100.0, marginal_cost=5000.0)
    n.optimize(**QUIET)
    told = pytest.warns(UserWarning, match="the solution sheds 30 MWh.*load_shedding=True")
    with caplog.at_level(logging.INFO, "pypsa_robust"), told:
        pr.operate(n, uncertainty, actual, 2)
    assert caplog.text.count("Stores start at the level") == 1
    assert "no end condition" not in caplog.text


def test_a_window_leaves_in_store_what_the_next_needs():
    """Only the battery can cover the evening, and the first window sees no need to fill it."""
    n, uncertainty, _ = town(6, p_nom=125.0, marginal_cost=[10, 90, 90, 50, 50, 50.0])
    n.generators_t.p_max_pu["coal"] = [1, 1, 1, 0.96, 0.8, 0.8]
    n.add("StorageUnit", "battery", bus="c", p_nom=20.0, max_hours=2, state_of_charge_initial=0.0)
    high = uncertainty.upper
    assert not pr.operate(n, uncertainty._over, high, 3, 1).certified.all()
    assert pr.operate(n, uncertainty, high, 3, 1).certified.all()
