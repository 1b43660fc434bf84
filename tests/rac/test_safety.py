"""Hostile paths through random networks, replayed by the independent validator."""

from dataclasses import replace

import pytest
from builders import FEATURES, certify, random_case, searched
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import assert_safe, hostile_replays

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.rac import problem


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
@pytest.mark.parametrize("hook", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_feature_alone(seed, feature, hook):
    n, uncertainty, options = random_case(seed, [feature])
    plan = certify(n, uncertainty, **options) if hook else pr.assess(n, uncertainty, **options).plan
    assert plan.slack[["forward flow", "backward flow"]].min(axis=None) < 1  # the lines bind
    assert_safe(plan, seed)
    for store, floor in options.get("final_level", {}).items():
        assert (
            min(run.levels[store].iloc[-1] for run, _ in hostile_replays(plan, 4)) >= floor - 1e-4
        )


@searched
@given(seed=st.integers(100, 10**6), features=st.sets(st.sampled_from(FEATURES), min_size=5))
def test_features_mixed(seed, features):
    n, uncertainty, options = random_case(seed, features)
    assert_safe(pr.assess(n, uncertainty, **options).plan, seed)


@pytest.mark.slow
@settings(max_examples=3)
@given(seed=st.integers(100, 10**6), features=st.sets(st.sampled_from(FEATURES), min_size=5))
def test_features_mixed_through_the_hook(seed, features):
    n, uncertainty, options = random_case(seed, features)
    assert_safe(certify(n, uncertainty, **options), seed)


def solved_tightly(for_lines):
    """One store and steady shares, so that hostile paths use up each margin to the full."""
    n, uncertainty, _ = random_case(3, ["battery"], slots=10)
    n.storage_units["active"] = False
    n.lines["capital_cost"] = 3.0 if for_lines else 0.01
    robust = pr.RobustConstraints(uncertainty, share_block=10, speeds=[] if for_lines else None)
    n.optimize(extra_functionality=robust, log_to_console=False)
    return n, robust


@pytest.mark.slow
@pytest.mark.parametrize("for_lines", [False, True])
def test_the_tightest_cases_keep_every_limit(for_lines):
    """This fails for a margin that is too small in the model and the recheck alike."""
    n, robust = solved_tightly(for_lines)
    for _, replayed in hostile_replays(robust.plan(n), 40):
        assert replayed.ok, str(replayed)


def shrunk(asked, margin):
    """The coefficients, with one family of margins 5% too small."""

    def less(record, *parts):
        return replace(record, **{part: 0.95 * getattr(record, part) for part in parts})

    if margin == "line flow":
        return replace(asked, passed=less(asked.passed, "lower", "upper"))
    if margin == "storage level":
        middle = asked.start.mean(axis=0)
        bounds = {
            x: middle + 0.95 * (getattr(asked.bounds, x) - middle)
            for x in ("level_lower", "level_upper")
        }
        return replace(asked, bounds=replace(asked.bounds, **bounds))
    if margin == "storage power":
        return replace(asked, bounds=less(asked.bounds, "discharge", "charge"))
    parts = ("rise", "fall") if margin == "ramp" else ("lower", "upper")
    return replace(asked, signal=less(asked.signal, *parts), bounds=less(asked.bounds, *parts))


@pytest.mark.slow
@pytest.mark.parametrize(
    "margin", ["generator range", "ramp", "storage level", "storage power", "line flow"]
)
def test_a_margin_five_percent_too_small_is_caught_twice(margin, monkeypatch):
    coefficients_of = problem.coefficients_of
    monkeypatch.setattr(
        problem, "coefficients_of", lambda *args: shrunk(coefficients_of(*args), margin)
    )
    n, robust = solved_tightly(margin == "line flow")
    with pytest.raises(pr.NotCertifiedError, match="fails its recheck"):
        robust.plan(n)
    monkeypatch.setattr(checker, "check", lambda *args, **keywords: None)
    assert any(not replayed.ok for _, replayed in hostile_replays(robust.plan(n), 40))
