"""The search: which stages run, what it records, and that no clock steers it."""

import logging
import re
import time
from pathlib import Path

import numpy as np
import pytest
from builders import QUIET, one_bus
from random_networks import random_network

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.studies.search import stages_for


@pytest.mark.parametrize(
    ("features", "names"),
    [
        ([], "bounds, forecast, pairs, tree, better pairs"),
        (["commitment", "branch outages"], "outages, forecast, pairs, tree, better pairs"),
        (["curtailment"], "bounds, forecast, pairs, lower bounds, tree, better pairs"),
    ],
)
def test_the_stages_follow_from_the_problem_alone(features, names):
    n, uncertainty, options = random_network(0, features)
    options["curtailment"] = "curtailment" in features
    problem = RobustProblem.read(n, uncertainty, Options(**options))
    assert ", ".join(stage.name for stage in stages_for(problem, with_tree=True)) == names


def test_the_trace_and_the_log_tell_what_was_tried_why_and_how_it_ended(caplog):
    with caplog.at_level(logging.INFO, "pypsa_robust"):
        report = pr.assess(*one_bus(8))
    trace = report.trace
    assert list(trace.columns) == ["stage", "why", "outcome", "cost", "seconds"]
    assert list(trace["stage"]) == ["bounds", "forecast", "pairs"]
    assert list(trace["outcome"]) == ["no proof", "optimal", "safe"]
    assert trace["cost"].iloc[1] <= trace["cost"].iloc[2] == report.plan.cost
    assert (trace["seconds"] > 0).all()
    for line, step in zip(caplog.messages, trace.itertuples(), strict=True):
        assert line.startswith(f"{step.stage} ({step.why}): {step.outcome}")
    unsafe = pr.assess(*one_bus(8, energy=10))
    assert tuple(unsafe.trace.iloc[-1][["stage", "outcome"]]) == ("tree", "unsafe")


def test_the_hook_and_operate_run_the_same_stages(caplog):
    n, uncertainty = one_bus(6)
    stages = list(pr.assess(n, uncertainty).trace["stage"])
    robust = pr.RobustConstraints(uncertainty, search_first=True)
    for run in (
        lambda: pr.operate(n, uncertainty, uncertainty.lower, 6, storage_value=0),
        lambda: n.optimize(extra_functionality=robust, **QUIET),
    ):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "pypsa_robust.search"):
            run()
        assert [x.args[0] for x in caplog.records if x.name == "pypsa_robust.search"] == stages


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("width", [1, 3])
def test_a_far_faster_clock_gives_the_same_plan(seed, width, monkeypatch):
    n, uncertainty, options = random_network(seed)
    usual = pr.assess(n, uncertainty.scaled(width), **options)
    for name in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, name, lambda real=getattr(time, name): 1000 * real())  # noqa: B008
    fast = pr.assess(n, uncertainty.scaled(width), **options)
    assert str(fast) == str(usual)
    assert fast.trace.drop(columns="seconds").equals(usual.trace.drop(columns="seconds"))
    assert usual.plan is None or np.array_equal(fast.plan.schedule, usual.plan.schedule)


def test_only_the_clock_and_the_trace_read_the_time():
    package = Path(pr.__file__).parent
    reading = re.compile(r"^(import time|from time import)", re.MULTILINE)
    found = {x.name for x in package.rglob("*.py") if reading.search(x.read_text("utf-8"))}
    assert found == {"clock.py", "search.py"}


def test_a_time_limit_that_cuts_the_search_is_named():
    report = pr.assess(*one_bus(8), solver_options={"time_limit": 1e-9})
    assert report.verdict == "undecided"
    assert "time limit reached" in report.reason
    assert set(report.trace["outcome"]) == {"time limit reached"}
