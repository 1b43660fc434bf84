"""Make the whole search 5% wrong in one thing. Only the checker then stands before a false plan."""

from dataclasses import replace

import numpy as np
import pytest
from builders import QUIET, one_bus, random_case
from replay import hostile_replays

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.grid import branches, outages, read
from pypsa_robust.policy import policy
from pypsa_robust.rac import problem
from pypsa_robust.rac.candidates import coefficients


def scaled(record, factor, *parts):
    return replace(record, **{part: factor * getattr(record, part) for part in parts})


def after(patch, module, name, change):
    whole = getattr(module, name)
    patch.setattr(module, name, lambda *args, **keywords: change(whole(*args, **keywords)))


def shift_factors(patch):
    after(patch, branches, "_factors", lambda x: (0.95 * x[0], x[1]))


def outage_factors(patch):
    after(patch, outages, "_outage_factors", lambda x: (0.95 * x[0], x[1]))


def circuit_factors(patch):
    after(patch, outages, "_circuit_factors", lambda x: 0.95 * x)


def followers(*parts):
    def mutate(patch):
        for module in (policy, coefficients):
            after(patch, module, "follower_bounds_of", lambda x: scaled(x, 0.95, *parts))

    return mutate


def level_bands(patch):
    whole = problem.coefficients_of

    def narrowed(grid, own, candidates, *args):
        pairs = tuple(
            x._resized((0.95 * x.floor, 0.95 * x.ceiling), (x.discharge, x.charge))
            for x in candidates.pairs
        )
        return whole(grid, own, replace(candidates, pairs=pairs), *args)

    patch.setattr(problem, "coefficients_of", narrowed)


def limits(reader, *parts):
    def widened(found):
        if isinstance(found, tuple):
            return scaled(found[0], 1.05, *parts), found[1]
        return scaled(found, 1.05, *parts)

    return lambda patch: after(patch, read, reader, widened)


def tight(for_lines=False, **options):
    """One store and steady shares, so that hostile paths use up each margin to the full."""
    n, uncertainty, _ = random_case(3, ["battery"], slots=10)
    n.storage_units["active"] = False
    n.lines["capital_cost"] = 3.0 if for_lines else 0.01
    return n, uncertainty, {"share_block": 10, "speeds": [] if for_lines else None} | options


def lines():
    return tight(True)


def secure_lines():
    return tight(True, branch_outages=True)


def double_circuit():
    n, uncertainty = one_bus(4, ramp=1000.0)
    n.add("Bus", "far")
    n.generators.loc["coal", "bus"] = "far"
    sized = {"s_nom_extendable": True, "capital_cost": 0.001}
    n.add("Line", "twin", bus0="far", bus1="bus", x=0.1, num_parallel=2, **sized)
    return n, uncertainty, {"branch_outages": True, "speeds": []}


def least_store():
    n, uncertainty = one_bus(10, e_nom_extendable=True, e_cyclic=True, capital_cost=1.0)
    return n, uncertainty, {"share_block": 10}


#: The fault, a case in which it matters, the checker's words, and the validator's.
MUTATIONS = {
    "shift factors": (shift_factors, lines, "ward flow of", "line flow"),
    "outage factors": (outage_factors, secure_lines, "emergency rating of", "flow after outage"),
    "circuit factors": (
        circuit_factors,
        double_circuit,
        "without one circuit",
        "flow after outage",
    ),
    "follower range": (followers("lower", "upper"), tight, "room of", "generator range"),
    "follower speed": (followers("rise", "fall"), tight, "ramp (up|down) of", "ramp"),
    "follower lag": (followers("discharge", "charge"), tight, "charging power of", "link range"),
    "virtual levels": (
        followers("level_lower", "level_upper"),
        least_store,
        "(stored energy|storage room) of",
        "storage level",
    ),
    "level bands": (level_bands, least_store, "is not flat", "storage level"),
    "unit limits": (limits("read_units", "upper"), tight, "headroom of", "generator range"),
    "ramp limits": (limits("read_units", "ramp_up", "ramp_down"), tight, "ramp (up|down)", "ramp"),
    "level limits": (limits("read_stores", "upper"), least_store, "storage room", "storage level"),
    "power limits": (limits("read_stores", "discharge", "charge"), tight, "power of", "link range"),
    "ratings": (limits("read_branches", "rating"), lines, "ward flow of", "line flow"),
}


SLOW = ("follower speed", "follower lag", "power limits")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in MUTATIONS]
)
def test_the_checker_alone_refuses_a_search_that_is_five_percent_wrong(name, monkeypatch):
    mutate, case, refusal, broken = MUTATIONS[name]
    mutate(monkeypatch)
    n, uncertainty, options = case()
    robust = pr.RobustConstraints(uncertainty, **options)
    n.optimize(extra_functionality=robust, **QUIET)
    with pytest.raises(pr.NotCertifiedError, match=f"fails its recheck: .*{refusal}"):
        robust.plan(n)

    monkeypatch.setattr(checker, "check", lambda *args, **keywords: None)
    plan = robust.plan(n)
    if name != "shift factors":  # whose flows PyPSA's model has right, and the search has not
        assert np.nanmin(plan.slack.to_numpy()) > -2e-5, "the search must see nothing wrong"
    replays = (replayed.violations for _, replayed in hostile_replays(plan, 40))
    assert any((found["check"] == broken).any() for found in replays)
