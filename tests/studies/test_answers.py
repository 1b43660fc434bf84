"""An answer says where and when, offers the simplest cure first, and keeps to its time."""

import io
import re
import sys
import time

import pandas as pd
import pytest
from builders import band, one_bus

import pypsa_robust as pr
from pypsa_robust import progress
from pypsa_robust.lp.clock import Clock
from pypsa_robust.options import Options
from pypsa_robust.studies import diagnosis
from pypsa_robust.studies.shortage import COLUMNS
from pypsa_robust.studies.study import Study


def with_line(rating, demand=500.0):
    n, _ = one_bus(3, ramp=1000, energy=0)
    n.loads_t.p_set["town"] = pd.Series([500.0, demand, 500.0], n.snapshots)
    n.add("Bus", "coast")
    n.generators.loc["wind", "bus"] = "coast"
    n.add("Line", "export", bus0="coast", bus1="bus", x=0.1, s_nom=rating)
    return n, pr.UncertaintySet(*band(n, wind=(0, [60, 60, 100])))


@pytest.mark.parametrize(
    ("case", "start", "row"),
    [
        ((200.0, 1020.0), "One path in the set", ["shortage", "bus", "01:00"]),
        ((200.0, 1070.0), "The forecast itself", ["shortage", "bus", "01:00"]),
        ((200.0, 55.0), "One path in the set", ["surplus", "bus", "01:00"]),
        ((80.0,), "One path in the set", ["overload", "export", "02:00"]),
    ],
)
def test_unsafe_names_the_limit_the_place_and_the_snapshot(case, start, row):
    report = pr.assess(*with_line(*case))
    limit, place, snapshot, _ = report.witness.limits.iloc[0]
    assert [limit, place, f"{snapshot:%H:%M}"] == row
    assert report.reason.startswith(start)
    assert f"{place!r}" in report.reason
    assert f"at {snapshot}" in report.reason


def test_a_unit_that_cannot_keep_its_own_limits_is_named():
    n, uncertainty = one_bus(3)
    n.generators.loc["coal", "p_init"] = 500.0
    n.generators_t.p_max_pu["coal"] = [1.0, 0.3, 1.0]
    assert (
        "'coal' cannot keep its own limits at 2030-01-01 01:00" in pr.assess(n, uncertainty).reason
    )


def test_an_option_that_cures_the_day_is_the_first_remedy():
    report = pr.assess(*with_line(80.0))
    assert report.explain().splitlines()[2].startswith("- curtailment=True")
    assert report.diagnosis.options == ({"curtailment": True},)

    n, uncertainty = one_bus(2, ramp=1000, energy=0)
    n.add("Bus", "fuel")
    n.generators.loc["coal", "bus"] = "fuel"
    n.add("Link", "plant", bus0="fuel", bus1="bus", p_nom=900.0, efficiency=0.6)
    assert {"links": True} in pr.assess(n, uncertainty).diagnosis.options


@pytest.mark.parametrize(
    "needed", [["links"], ["curtailment", "links"], ["curtailment", "load_shedding"]]
)
def test_the_fewest_options_that_cure_are_found(needed, monkeypatch):
    def certifies(study, **options):
        if "curtailment" in options and "curtailment" not in needed:
            raise ValueError("A refusal of one option must not hide the next.")
        return set(needed) <= set(options)

    n, uncertainty = one_bus(2)
    n.add("Bus", "island")
    n.add("Link", "cable", bus0="bus", bus1="island", p_nom=10.0)
    n.add("Generator", "load shedding", bus="bus", p_nom=10.0)
    monkeypatch.setattr(diagnosis, "certifies", certifies)
    study = Study(n, uncertainty, Options())
    study.restart_clock(60)
    sheds = "load_shedding" in needed
    assert not (sheds and diagnosis._curing_options(study))
    assert diagnosis._curing_options(study, sheds) == (dict.fromkeys(needed, True),)


def test_shedding_load_is_the_last_remedy():
    table = pd.DataFrame([(0, "headroom", "coal", 5.0, "MW", 6, 8)], columns=["remedy", *COLUMNS])
    found = diagnosis.Diagnosis(table, 0.0, None, True, None, ({"load_shedding": True},))
    assert str(found).splitlines()[1:3] == [
        "- headroom: 5 MW more for 'coal', short from snapshot 6 to snapshot 8",
        "- load_shedding=True: let load be shed",
    ]


def test_a_dear_margin_reads_as_money_and_points_to_held_links():
    n, uncertainty = one_bus(1, ramp=1000, energy=0)
    n.add("Bus", "fuel")
    n.generators.loc["coal", "bus"] = "fuel"
    n.add("Link", "plant", bus0="fuel", bus1="bus", p_nom=900.0, efficiency=0.6)
    report = pr.assess(n, uncertainty, curtailment=True)
    assert "in the network's currency:\n- availability of the farms" in report.explain()
    assert ": costs 2,500, most at 2030-01-01" in report.explain()
    assert "With links=True the day may cost less." in report.explain()
    assert "1 snapshot from" in repr(report.plan)
    assert "1 generator, 1 store, 1 source;" in repr(report.plan)


def test_numbered_snapshots_are_called_snapshots():
    n, _ = one_bus(8, energy=55, e_initial=30)
    n.set_snapshots(range(8))
    report = pr.assess(n, pr.UncertaintySet(*band(n, wind=(0, 100))))
    assert re.search(r"part ways (at|from) snapshot \d", report.reason)
    assert not re.search(r"\b(at|from|to) \d", report.reason)


def test_rounding_noise_is_not_shown_as_a_negative_slack():
    replay = pr.Validation(pd.DataFrame(), pd.Series({"ramp": -1.05e-11}))
    assert str(replay).endswith("Least slack: 0 (ramp).")
    assert repr(replay) == "Validation(ok=True, worst_slack=0)"


def test_a_diagnosis_out_of_time_builds_no_more_models_and_says_so(monkeypatch):
    report = pr.assess(*one_bus(4, energy=10))
    monkeypatch.setattr(report._study, "_time_limit", 1e-9)
    monkeypatch.setattr(Study, "loaded", lambda study: pytest.fail("a model was built"))
    assert str(report.diagnosis).startswith("The search ran out of time, before it found a remedy")
    assert "no part of the set" not in report.explain()
    assert not report.diagnosis.complete


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_call_shows_its_stage_in_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    monkeypatch.setattr(progress, "_TICK", 0.02)
    with progress.showing("assess"):
        progress.stage("choosing")
        progress.best_cost(1234.0)
        for _ in range(200 if terminal else 5):  # the ticker writes while this thread waits
            time.sleep(0.02)
            if "1,234" in stream.getvalue():
                break
    assert ("choosing, best cost so far 1,234" in stream.getvalue()) == terminal
    assert terminal or stream.getvalue() == ""


def test_remedies_without_pairs_stand_if_the_search_with_them_is_cut_short(monkeypatch):
    def remedy(study, resources):
        if study.problem.refines:
            monkeypatch.setattr(Clock, "left", 0.0)
        return None if study.problem.refines or resources != ["ramp"] else find(study, resources)

    report, find = pr.assess(*one_bus(4, energy=10)), diagnosis._remedy
    monkeypatch.setattr(diagnosis, "is_small", lambda *_: False)
    monkeypatch.setattr(diagnosis, "_curing_options", lambda *_: ())
    monkeypatch.setattr(diagnosis, "_remedy", remedy)
    assert list(report.diagnosis.table["name"]) == ["coal"]
    assert 0 < report.diagnosis.largest_scale < 1
    assert not report.diagnosis.complete
