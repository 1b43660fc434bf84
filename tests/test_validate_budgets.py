"""Sums over snapshots and flows after an outage, against PyPSA's own model and power flow."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest
from builders import QUIET, blank_network

from pypsa_robust.validate import validate

COLUMNS = ["check", "component", "name", "snapshot", "excess"]
WEIGHTS = [2.0, 0.5, 3.0, 1.5]
#: Each binds. A bus and a set of carriers for each keep them from interacting.
LIMITS = {
    "a": ("primary_energy", "<=", 250.0),
    "b": ("primary_energy", ">=", 300.0),
    "c": ("primary_energy", "==", 200.0),
    "d": ("operational_limit", "<=", 200.0),
    "e": ("operational_limit", ">=", 250.0),
    "f": ("operational_limit", "==", 150.0),
}


def solved(n, status):
    assert status == ("ok", "optimal")
    del n.model
    return n


@functools.cache
def budgeted():
    n = blank_network()
    n.set_snapshots(range(4))
    n.snapshot_weightings["generators"] = WEIGHTS
    n.snapshot_weightings["stores"] = [1.0, 2.0, 1.0, 0.5]
    buses = list(LIMITS)

    def add(component, stem, **attributes):
        n.add(component, [f"{stem} {bus}" for bus in buses], bus=buses, **attributes)

    kinds, senses, constants = map(list, zip(*LIMITS.values(), strict=True))
    price = [90.0 if sense == ">=" else 10.0 for sense in senses]
    n.add("Carrier", [*buses, "clean"])
    for bus in "abc":
        n.carriers[bus] = 0.4 * (n.carriers.index == bus)
    n.add("Carrier", "unrated")
    n.carriers.loc["unrated", ["a", "b", "c"]] = np.nan
    n.add("Bus", buses, carrier=buses)
    add("Load", "town", p_set=100.0)
    add("Generator", "clean", carrier="unrated", p_nom=200.0, marginal_cost=50.0)
    add("Generator", "fuel", carrier=buses, p_nom=90.0, marginal_cost=price)
    for bus in buses:
        n.generators_t.efficiency[f"fuel {bus}"] = [0.3, 0.5, 0.4, 0.45]
    add("Generator", "kW", carrier=buses, p_nom=20.0, p_min_pu=1.0, sign=1e-3, efficiency=0.8)
    add("Generator", "retired", carrier=buses, p_nom=90.0, p_min_pu=1.0, active=False)
    lossy = {"standing_loss": 0.05, "p_nom": 5.0, "max_hours": 10.0, "efficiency_dispatch": 0.9}
    dam = {"carrier": buses, "state_of_charge_initial": 30.0, "p_min_pu": 0.0, **lossy}
    add("StorageUnit", "dam", inflow=1.0, **dam)
    add("StorageUnit", "cycle", cyclic_state_of_charge=True, **dam)
    add("StorageUnit", "drained", active=False, **dam)
    add("StorageUnit", "nameless", **dam | {"carrier": ""})
    tank = {"e_nom": 40.0, "e_initial": 20.0, "standing_loss": 0.1}
    add("Store", "nameless tank", **tank)
    add("Store", "clean tank", carrier="clean", **tank)
    add("Store", "cyclic tank", carrier=buses, e_cyclic=True, **tank)
    n.add(
        "GlobalConstraint",
        buses,
        type=kinds,
        sense=senses,
        constant=constants,
        carrier_attribute=buses,
    )
    n.add("GlobalConstraint", "void", type="operational_limit", sense=">=", constant=5.0)
    n.add("Generator", "cheap", bus="a", p_nom=50.0, e_sum_max=40.0)
    n.add("Generator", "dear", bus="a", p_nom=50.0, marginal_cost=500.0, e_sum_min=30.0)
    return solved(n, n.optimize(**QUIET))


def rows(result):
    return result.violations.round(6).to_numpy().tolist()


def test_binding_sums_are_kept_with_no_slack():
    n = budgeted()
    assert (n.global_constraints.mu[list(LIMITS)].abs() > 1e-3).all()
    result = validate(n)
    assert result.ok, str(result)
    assert result.slack[["energy budget", "global constraint"]].abs().max() < 1e-6


@pytest.mark.parametrize(("change", "senses"), [(-0.5, ["<=", "=="]), (0.5, [">=", "=="])])
def test_tightened_global_constraints_are_reported(change, senses):
    n = copy.deepcopy(budgeted())
    n.global_constraints["constant"] += change
    n.stores.loc[n.stores.index.str.startswith("nameless"), "carrier"] = ""  # as before a solve
    names = [name for name, (_, sense, _) in LIMITS.items() if sense in senses]
    assert rows(validate(n)) == [
        ["global constraint", "GlobalConstraint", x, 3, 0.5] for x in names
    ]
    assert validate(n, budgets=False).ok


def test_tightened_energy_budgets_are_reported():
    n = copy.deepcopy(budgeted())
    n.generators.loc["cheap", "e_sum_max"] -= 2
    n.generators.loc["dear", "e_sum_min"] += 3
    n.generators.loc["retired a", "e_sum_min"] = 100.0
    n.generators.loc["fuel a", ["e_sum_min", "e_sum_max"]] = np.nan
    assert rows(validate(n)) == [
        ["energy budget", "Generator", "cheap", 3, 2.0],
        ["energy budget", "Generator", "dear", 3, 3.0],
    ]
    assert "energy budget" not in validate(n, budgets=False).slack


@pytest.mark.parametrize(("share", "count"), [(0.99, 0), (1.01, 2)])
def test_the_tolerance_of_a_sum_grows_with_its_weights(share, count):
    n = copy.deepcopy(budgeted())
    n.generators.loc["cheap", "e_sum_max"] -= share * 0.01 * sum(WEIGHTS)
    n.global_constraints.loc["d", "constant"] -= share * 0.01 * (2 * sum(WEIGHTS) + 2)
    assert len(validate(n, tolerance=0.01).violations) == count


@pytest.mark.parametrize(
    ("component", "name", "attribute", "value", "message"),
    [
        ("GlobalConstraint", "d", "investment_period", 2030.0, "'d' has an investment_period"),
        ("GlobalConstraint", "a", "carrier_attribute", "soot", "'soot', which is no column"),
        ("GlobalConstraint", "a", "sense", "!=", "'a' has the sense '!='"),
        ("Generator", "kW a", "efficiency", 0.0, "efficiency of Generator 'kW a'"),
        ("Carrier", "a", "a", np.inf, "infinite a of Carrier 'a'"),
    ],
)
def test_a_sum_that_is_not_defined_is_refused(component, name, attribute, value, message):
    n = copy.deepcopy(budgeted())
    n.c[component].static.loc[name, attribute] = value
    with pytest.raises(ValueError, match=message):
        validate(n)


MESH = [("Line", x) for x in ("ab", "bc", "cd", "da", "twin", "fg", "gf")]
MESH += [("Transformer", x) for x in ("ac", "twin")]


@functools.cache
def secured(shift=0.0):
    """A mesh with a spur, and a second area of two parallel lines."""
    n = blank_network()
    n.set_snapshots(range(3))
    n.add("Bus", list("abcdefg"))
    names, ends = ["ab", "bc", "cd", "da", "twin", "spur", "fg", "gf"], "ab bc cd da ab de fg gf"
    start, end = map(list, zip(*ends.split(), strict=True))
    n.add("Line", names, bus0=start, bus1=end, x=np.linspace(1e-3, 3e-3, 8), s_nom=60.0)
    n.lines_t.s_max_pu["ab"] = [1.0, 0.7, 0.9]
    n.lines.loc[["bc", "fg"], ["s_nom_extendable", "capital_cost"]] = True, 5.0
    both = {"bus0": ["a", "b"], "bus1": ["c", "d"], "phase_shift": [shift, 0.0]}
    n.add("Transformer", ["ac", "twin"], x=0.15, s_nom=70.0, **both)
    demand = pd.DataFrame({"c": [150.0, 190.0, 120.0], "e": 20.0, "g": [90.0, 50.0, 70.0]})
    n.add("Load", demand.columns, bus=demand.columns, p_set=demand)
    places = list("afcg")
    n.add("Generator", places, bus=places, p_nom=300.0, marginal_cost=[10.0, 10.0, 50.0, 50.0])
    outages = pd.MultiIndex.from_tuples(MESH)
    status = n.optimize.optimize_security_constrained(None, outages, log_to_console=False)
    # That solve fails on an inactive line, so this one comes after it.
    n.add("Line", "cut", bus0="e", bus1="a", x=1e-3, s_nom=60.0, active=False)
    return solved(n, status)


def test_a_security_constrained_optimum_just_survives_every_outage():
    n = secured()
    result = validate(n, branch_outages=True)
    assert result.ok, str(result)
    assert result.slack["flow after outage"] == pytest.approx(0, abs=1e-6)
    assert list(result.violations) == [*COLUMNS, "outage"]
    assert list(validate(n).violations) == list(validate(n, branch_outages=False).violations)
    assert list(validate(n).violations) == COLUMNS
    result = validate(n, branch_outages=["fg"], emergency_rating=0.9)
    assert rows(result) == [["flow after outage", "Line", "gf", t, 6.0, "fg"] for t in (0, 2)]
    assert "worst by 6 for Line 'gf' at 0 without 'fg'" in str(result)


def test_flows_after_an_outage_are_those_of_a_power_flow_without_the_branch():
    n = secured(shift=2.0)
    out = copy.deepcopy(n)
    out.generators_t.p_set = n.generators_t.p
    flows = {}
    lost = {"ab": ("Line", "ab"), "ac": ("Transformer", "ac")}
    for label, (component, name) in lost.items():
        out.c[component].static.loc[name, "active"] = False
        out.lpf()
        flow = pd.concat({c: out.c[c].dynamic.p0 for c in ("Line", "Transformer")}, axis=1).abs()
        elsewhere = [("Line", x) for x in ("cut", "fg", "gf")]
        flows[label] = flow.drop(columns=[(component, name), *elsewhere], errors="ignore").unstack()
        out.c[component].static.loc[name, "active"] = True
    flows = pd.DataFrame(flows)

    found = validate(n, branch_outages=list(lost), emergency_rating=1e-12).violations
    found = found.set_index(["component", "name", "snapshot"])
    assert sorted(found.index) == sorted(flows.index)
    assert set(found.outage) == set(lost)
    for key, row in found.iterrows():
        assert row.excess == pytest.approx(flows.loc[key].max())
        assert row.excess == pytest.approx(flows.loc[key, row.outage])


@pytest.mark.parametrize(
    ("outages", "causes"),
    [
        (["twin", "spur"], {"Line:twin"}),
        ("Line:twin", {"Line:twin"}),
        (pd.Index(["ac"]), {"ac"}),
        (("Transformer", "twin"), {"Transformer:twin"}),
        (("fg", "gf"), {"fg", "gf"}),
        (pd.MultiIndex.from_tuples([("Transformer", "twin")]), {"Transformer:twin"}),
        (["spur"], set()),
        ([], set()),
    ],
)
def test_ways_to_name_an_outage(outages, causes):
    result = validate(secured(), branch_outages=outages, emergency_rating=0.01)
    assert set(result.violations.outage) == causes


@pytest.mark.parametrize(
    ("factors", "overloaded"),
    [
        ({"twin": 0.01, "cut": 0.01, "ab": np.inf}, ("Line", "twin")),
        ({("Transformer", "twin"): 0.01}, ("Transformer", "twin")),
    ],
)
def test_emergency_ratings_by_branch(factors, overloaded):
    found = validate(secured(), branch_outages=True, emergency_rating=pd.Series(factors)).violations
    assert set(zip(found.component, found.name, strict=True)) == {overloaded}


def test_angles_are_not_limited_after_an_outage():
    n = copy.deepcopy(secured())
    angle = np.degrees(n.lines_t.p0["fg"].max() * n.lines.x["fg"])
    n.lines.loc["fg", "v_ang_max"] = 1.01 * angle
    assert validate(n, branch_outages=True).ok
    n.lines.loc["fg", "v_ang_max"] = 0.99 * angle
    result = validate(n, branch_outages=True)
    assert set(result.violations.check) == {"voltage angle"}
    assert result.violations.outage.isna().all()
    assert "without" not in str(result)


@pytest.mark.parametrize(
    ("outages", "rating", "message"),
    [
        (["nowhere"], 1.0, "branch_outages names 'nowhere', which is no Line"),
        ([("Line", "ac")], 1.0, "which is no Line"),
        (["cut"], 1.0, "inactive Line 'cut'"),
        (True, 0.0, "emergency_rating must be a factor above 0"),
        (True, pd.Series({"ab": np.nan}), "emergency_rating of Line 'ab' must be"),
        (True, pd.Series({"nowhere": 1.2}), "emergency_rating names 'nowhere'"),
        (True, pd.Series({"ab": 1.2, "Line:ab": 1.3}), "Line 'ab' twice"),
    ],
)
def test_bad_outages_are_refused(outages, rating, message):
    with pytest.raises(ValueError, match=message):
        validate(secured(), branch_outages=outages, emergency_rating=rating)
