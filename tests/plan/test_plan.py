import numpy as np
import pandas as pd
import pytest
from builders import QUIET, certify, one_bus, random_case

import pypsa_robust as pr


@pytest.fixture(scope="module")
def solved():
    n, uncertainty = one_bus(energy=85)
    robust = pr.RobustConstraints(uncertainty)
    n.optimize(extra_functionality=robust, **QUIET)
    return n, robust


def test_the_tables_agree_with_each_other():
    n, uncertainty, options = random_case(2, ["battery", "curtailment"])
    plan = certify(n, uncertainty, **options)
    pairs = plan.pairs
    assert list(pairs) == [
        "source",
        "generator",
        "store",
        "eta",
        "p_min",
        "p_max",
        "ramp",
        "energy",
        "power",
    ]
    assert np.allclose(pairs.groupby("source")["eta"].sum(), 1)
    shares = plan.shares.drop(columns="paired store", level="role")
    assert np.allclose(shares.T.groupby("zone").sum(), 1)
    assert np.allclose(plan.schedule["generator"], n.generators_t.p[["slow", "quick"]])
    assert np.allclose(plan.schedule["branch"], n.lines_t.p0)
    headroom = n.generators.p_nom_opt * n.generators.p_max_pu - n.generators_t.p
    assert np.allclose(
        plan.slack["headroom"] + plan.margins["output_up"], headroom[["slow", "quick"]]
    )
    assert plan.slack.min(axis=None) > -1e-5


def test_the_papers_pair_table_for_one_pair(solved):
    n, robust = solved
    pairs = robust.plan(n).pairs
    assert pairs["eta"].sum() == pytest.approx(1)
    assert pairs.query("store == 'hydro'")["energy"].sum() >= 79.9


@pytest.mark.parametrize(
    ("table", "cell", "change", "message"),
    [
        (lambda n: n.generators_t.p, (5, 0), 0.5, "'coal'|balance"),
        (lambda n: n.generators_t.p, (5, 0), np.nan, "missing or invalid"),
        (lambda n: n.stores, (0, "e_nom"), -10.0, "storage room of 'hydro'"),
        (lambda n: n.generators, (0, "ramp_limit_up"), -0.005, "ramp up of 'coal'"),
    ],
)
def test_the_recheck_trusts_only_the_numbers(solved, table, cell, change, message):
    n, robust = solved
    frame = table(n)
    at = (frame.index[cell[0]], cell[1] if isinstance(cell[1], str) else frame.columns[cell[1]])
    kept = frame.at[at]
    frame.at[at] = kept + change
    try:
        with pytest.raises(pr.NotCertifiedError, match=message):
            robust.plan(n)
    finally:
        frame.at[at] = kept


def test_a_solve_cut_short_gives_no_plan():
    n, uncertainty, _ = pr.cases.ieee30(slots=24)
    robust = pr.RobustConstraints(uncertainty)
    n.optimize(extra_functionality=robust, solver_options={"simplex_iteration_limit": 20}, **QUIET)
    with pytest.raises(pr.NotCertifiedError):
        robust.plan(n)


def test_a_plan_needs_a_solve_with_these_constraints(solved):
    n, robust = solved
    with pytest.raises(pr.NotCertifiedError, match="not optimised with these constraints"):
        pr.RobustConstraints(robust.uncertainty).plan(n)
    with pytest.raises(TypeError, match="comes from"):
        pr.Plan()


def test_the_plans_network_is_an_unsolved_copy(solved):
    n, robust = solved
    plan = robust.plan(n)
    m = plan.network()
    assert m.generators_t.p.empty
    assert not m.is_solved
    m.stores["e_nom"] = 1.0
    assert plan.network().stores.e_nom["hydro"] == 85


def test_the_plans_set_knows_which_sources_are_loads():
    n, _ = one_bus(4)
    n.add("Load", "wind park", bus="bus", p_set=50.0)
    lower, upper = (pd.DataFrame(x, n.snapshots, ["wind", "wind park"]) for x in (45.0, 55.0))
    known = pr.assess(n, pr.UncertaintySet(lower, upper)).plan.uncertainty
    highest, lowest = known.hostile_paths(2)
    assert (highest == [45.0, 55.0]).all(axis=None)
    assert (lowest == [55.0, 45.0]).all(axis=None)
