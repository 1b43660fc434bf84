"""Whatever only saves time leaves the verdict, the cost and the prices as they are."""

import numpy as np
import pytest
from builders import QUIET
from random_networks import random_network

import pypsa_robust as pr
from pypsa_robust.rac import flow_rows
from pypsa_robust.studies import study

EXACT = {"mip_rel_gap": 1e-9}
#: How to turn each off.
SHORTCUTS = {
    "adequacy": (study, "define_adequacy", lambda model: None),
    "switching": (study, "with_switches", lambda program, dispatch: dispatch),
    "implied rows": (study, "_release_implied", lambda *args: None),
    "twins": (study, "first_identical", lambda table, role: np.arange(len(table))),
    "screening": (flow_rows, "watched_branches", lambda grid, _: grid.branches.start >= 0),
    "own model": (study, "needs_pypsa", lambda n, grid: True),
}


def case(seed, *features):
    """The same pairs and zones on offer to every model."""
    n, uncertainty, options = random_network(seed, features or None, slots=5)
    return n, uncertainty, options | {"speeds": [4.0], "share_block": 1, "zones": 1}


def through_the_hook(n, uncertainty, options):
    n, robust = n.copy(), pr.RobustConstraints(uncertainty, **options)
    n.optimize(extra_functionality=robust, solver_options=EXACT, **QUIET)
    return robust.plan(n) if n.model.status == "ok" else None


def assert_alike(plan, other):
    assert (plan is None) == (other is None)
    if plan is not None:
        assert plan.cost == pytest.approx(other.cost, rel=1e-5)
        assert plan.prices[list("abcd")].to_numpy() == pytest.approx(
            other.prices[list("abcd")].to_numpy(), abs=0.01
        )
        assert list(plan.uncertainty_prices) == pytest.approx(
            list(other.uncertainty_prices), abs=0.01
        )


CASES = [
    (1, "commitment", "unit outage", "curves"),
    (0, "commitment", "sizes", "twins"),
    (2, "commitment", "plant", "branch outages"),
    (3, "twins", "heat pumps", "battery", "budget"),
    *((seed,) for seed in range(4, 14)),
]


@pytest.mark.parametrize(
    "drawn", [CASES[0], *(pytest.param(x, marks=pytest.mark.slow) for x in CASES[1:])], ids=str
)
def test_each_shortcut_on_and_off_and_the_hook_agree(drawn, monkeypatch):
    n, uncertainty, options = case(*drawn)
    report = pr.assess(n, uncertainty, solver_options=EXACT, **options)
    assert report.plan is not None or len(drawn) == 1
    assert_alike(report.plan, through_the_hook(n, uncertainty, options))
    for patch in SHORTCUTS.values():
        with monkeypatch.context() as patched:
            patched.setattr(*patch)
            other = pr.assess(n, uncertainty, solver_options=EXACT, **options)
        assert other.verdict == report.verdict
        assert_alike(report.plan, other.plan)
