"""PyPSA's own optima pass the validator, and each limit fails when it is broken slightly."""

import ast
import copy
import functools
import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import blank_network

from pypsa_robust.validate import validate

SMALL = 1e-3


@functools.cache
def template(steps, buses):
    n = blank_network()
    n.set_snapshots(range(steps))
    n.add("Bus", list(buses))
    return n


def network(steps, buses="a"):
    """Copying an empty network is ten times faster than building one."""
    return copy.deepcopy(template(steps, tuple(buses)))


def put(n, component, name, **series):
    for attribute, values in series.items():
        n.c[component].dynamic[attribute][name] = pd.Series(values, n.snapshots, dtype=float)


@functools.cache
def balanced_template(steps):
    n = network(steps, "ab")
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=np.inf, p_min_pu=-1)
    return n


def one(component, outputs, **attributes):
    """One asset "x" with the given outputs, balanced by an unlimited generator at each bus."""
    power = np.array(outputs["p0" if component == "Link" else "p"], dtype=float)
    n = copy.deepcopy(balanced_template(len(power)))
    if component == "Link":
        n.add("Link", "x", bus0="a", bus1="b", **attributes)
        rest = power, -power * attributes.get("efficiency", 1)
    else:
        n.add(component, "x", bus="a", **attributes)
        rest = -power * n.c[component].static.at["x", "sign"], 0
    put(n, component, "x", **outputs)
    put(n, "Generator", "a", p=rest[0])
    put(n, "Generator", "b", p=rest[1])
    return n


def broken(n, *args, **kwargs):
    """The largest excess of each check that fails."""
    violations = validate(n, *args, **kwargs).violations
    return violations.groupby("check")["excess"].max().round(7).to_dict()


def add_switching_units(n):
    """Prices swing, so that units with all kinds of history run into their switching limits."""
    rng = np.random.default_rng(2)
    count = 24
    n.add("Bus", "market")
    n.add("Generator", "market", bus="market", p_nom=1e4, p_min_pu=-1,
          marginal_cost=np.array([-9, 9, 9, -9, -9, 9, -9, 9]))  # fmt: skip
    ramps = ["up", "down", "start_up", "shut_down"]
    times = ["min_up_time", "min_down_time", "up_time_before", "down_time_before"]
    n.add("Generator", [f"unit {i}" for i in range(count)], bus="market", p_nom=10, p_min_pu=0.2,
          committable=True, p_nom_extendable=np.arange(count) % 3 == 0, p_nom_min=10,
          p_nom_max=10, p_init=rng.choice([np.nan, 5], count),
          **{f"ramp_limit_{key}": rng.choice([np.nan, 0.3, 0.6], count) for key in ramps},
          **{key: rng.choice([0, 0, 1, 2, 3], count) for key in times})  # fmt: skip


@pytest.fixture(scope="module")
def optimum():
    """A meshed network that uses nearly every feature, solved by PyPSA."""
    rng = np.random.default_rng(1)
    n = network(8, ["heat", "tank"])
    n.snapshot_weightings["stores"] = [2, 1, 0.5, 1, 3, 1, 1, 0.25]
    n.add("Bus", list("abce"), v_nom=110)
    n.add("Bus", "d", v_nom=20)
    n.add("Bus", list("uvw"), carrier="DC")
    n.add("Line", "ab", bus0="a", bus1="b", x=12, s_nom=70, s_max_pu=rng.uniform(0.8, 1, 8))
    n.add("Line", "cb", bus0="c", bus1="b", x=9, s_nom_extendable=True, capital_cost=1)
    n.add("Line", "ac", bus0="a", bus1="c", s_nom=200, v_ang_max=2, length=60, num_parallel=2,
          type="149-AL1/24-ST1A 110.0")  # fmt: skip
    n.add("Line", "out", bus0="a", bus1="b", x=1, s_nom=500, active=False)
    n.add("Line", "spur", bus0="c", bus1="e", s_nom=30)
    n.add("Line", ["uv", "vw", "wu"], bus0=list("uvw"), bus1=list("vwu"), r=[1, 2, 4], x=1,
          s_nom=40)  # fmt: skip
    n.add("Transformer", "typed", bus0="a", bus1="d", type="40 MVA 110/20 kV", tap_position=2)
    n.add("Transformer", "fixed", bus0="b", bus1="d", x=0.1, s_nom=60, tap_ratio=1.05,
          phase_shift=150 + rng.uniform(-1, 1, 8))  # fmt: skip
    n.add("Transformer", "shifter", bus0="b", bus1="c", x=0.1, s_nom=50, phase_shift_min=-2,
          phase_shift_max=3, v_ang_max=4)  # fmt: skip
    for bus in ["b", "c", "d", "e", "v", "w", "heat"]:
        n.add("Load", bus, bus=bus, p_set=rng.uniform(5, 25, 8) * [1, 2, 2, 0.2, 0.2, 2, 2, 1])
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=np.inf, marginal_cost=200)
    n.add("Load", "gone", bus="a", p_set=99, active=False)
    n.add("Generator", "gone", bus="a", p_nom=99, active=False)
    n.add("Generator", "wind", bus="a", p_nom=60, p_max_pu=rng.uniform(0, 1, 8), marginal_cost=1)
    n.add("Generator", "kW", bus="c", p_nom=3000, sign=1e-3, marginal_cost=0.001)
    n.add("Generator", "coal", bus="a", p_nom=80, marginal_cost=10, p_init=20, ramp_limit_up=0.2,
          ramp_limit_down=[0.3, np.nan] * 4)  # fmt: skip
    unit = {"committable": True, "p_min_pu": 0.4, "ramp_limit_up": 0.3, "ramp_limit_down": 0.4}
    n.add("Generator", "gas", bus="b", p_nom=60, marginal_cost=40, min_up_time=2, min_down_time=2,
          down_time_before=1, ramp_limit_start_up=0.6, ramp_limit_shut_down=0.7,
          **unit)  # fmt: skip
    n.add("Generator", "new", bus="c", p_nom_extendable=True, p_nom_max=40, capital_cost=5,
          marginal_cost=50, up_time_before=0, ramp_limit_start_up=0.9, **unit)  # fmt: skip
    lossy = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.02}
    n.add("StorageUnit", "battery", bus="b", p_nom=10, max_hours=2, state_of_charge_initial=9,
          **lossy)  # fmt: skip
    n.add("StorageUnit", "dam", bus="c", p_nom=5, max_hours=3, cyclic_state_of_charge=True,
          inflow=[0, 30, 0, 0, 9, 0, 0, 0], spill_cost=-0.01, **lossy)  # fmt: skip
    n.add("Store", "tank", bus="tank", e_nom=30, e_initial=10, e_min_pu=0.1, standing_loss=0.05)
    n.add("Store", "cycle", bus="heat", e_nom_extendable=True, capital_cost=3, e_cyclic=True,
          standing_loss=0.03)  # fmt: skip
    n.add("Link", ["in", "out"], bus0=["a", "tank"], bus1=["tank", "a"], efficiency=0.9, p_nom=9)
    n.add("Link", "chp", bus0="a", bus1="u", bus2="heat", efficiency=rng.uniform(0.5, 0.7, 8),
          efficiency2=0.3, p_nom=50, ramp_limit_up=0.3)  # fmt: skip
    add_switching_units(n)
    assert n.optimize(log_to_console=False) == ("ok", "optimal")
    n.model.solver_model = None
    return n


@pytest.fixture
def solved(optimum):
    return copy.deepcopy(optimum)


def test_optimum_passes_and_is_left_alone(optimum, solved):
    result = validate(solved)
    assert result.ok, str(result)
    result.raise_if_broken()
    assert set(result.slack.index) == {
        "generator range", "link range", "ramp", "storage power", "storage level", "line flow",
        "voltage angle",
    }  # fmt: skip
    assert result.worst_slack == pytest.approx(0, abs=1e-6)
    assert str(result).startswith("The dispatch keeps every limit.")
    for before in optimum.components:
        after = solved.components[before.name]
        if before.name != "SubNetwork":
            assert after.static.equals(before.static)
            assert all(after.dynamic[key].equals(table) for key, table in before.dynamic.items())


def test_derived_columns_are_not_trusted(solved):
    for component in ("Line", "Transformer"):
        solved.c[component].static[["x_pu", "x_pu_eff", "r_pu_eff"]] = 1.0
    solved.c.lines.static.loc["ac", "x"] = 0.0
    solved.c.transformers.static.loc["typed", ["x", "s_nom", "phase_shift"]] = 0.0
    assert broken(solved) == {}


@pytest.mark.parametrize(
    ("component", "attribute", "name", "check"),
    [
        ("Line", "p0", "uv", "reported flow"),
        ("Transformer", "p0", "typed", "reported flow"),
        ("Transformer", "phase_shift_opt", "fixed", "phase shift"),
        ("Link", "p1", "in", "reported power"),
        ("Link", "p2", "chp", "reported power"),
        ("StorageUnit", "state_of_charge", "battery", "reported level"),
        ("Store", "e", "cycle", "reported level"),
        ("Generator", "p", "peak heat", "balance"),
    ],
)
def test_altered_output_fails(optimum, monkeypatch, component, attribute, name, check):
    table = optimum.c[component].dynamic[attribute].copy()
    table.loc[3, name] += SMALL
    monkeypatch.setitem(optimum.c[component].dynamic, attribute, table)
    assert broken(optimum) == {check: SMALL}


ON = {"p_nom": 10, "committable": True}
UNIT_CASES = [
    ([5, 10.001], None, {"p_nom": 10}, "range", SMALL),
    ([5, 5.001], None, {"p_nom": 10, "p_max_pu": [1, 0.5]}, "range", SMALL),
    ([5, 1.999], None, {"p_nom": 10, "p_min_pu": 0.2}, "range", SMALL),
    ([1e9, -0.001], None, {"p_nom": np.inf}, "range", SMALL),
    ([4.001], None, {"p_nom": 9, "p_nom_extendable": True, "p_nom_opt": 4}, "range", SMALL),
    ([5, 0.001], [1, 0], ON, "range", SMALL),
    ([5, 3.001], None, {"p_nom": 10, "p_set": [np.nan, 3]}, "set point", SMALL),
    ([5, 5], [1, 0.999], ON, "status", SMALL),
    ([5, 5], [1, 2], ON, "status", 1),
    ([0] * 3, [1, 1, 0], {**ON, "min_up_time": 3, "up_time_before": 0}, "minimum up time", 1),
    ([0] * 2, [1, 0], {**ON, "min_up_time": 4, "up_time_before": 2}, "minimum up time", 1),
    ([0] * 3, [0, 0, 1], {**ON, "min_down_time": 3}, "minimum down time", 1),
    ([0], [1], {**ON, "min_down_time": 3, "down_time_before": 2}, "minimum down time", 1),
    ([7, 9.001], None, {"p_nom": 10, "ramp_limit_up": 0.2}, "ramp", SMALL),
    ([9, 3, 1.999], None, {"p_nom": 10, "ramp_limit_down": [0, np.nan, 0.1]}, "ramp", SMALL),
    ([3.001], None, {"p_nom": 10, "ramp_limit_up": 0.2, "p_init": 1}, "ramp", SMALL),
    ([4.001], [1], {**ON, "ramp_limit_start_up": 0.4, "up_time_before": 0}, "ramp", SMALL),
    ([4.001, 0], [1, 0], {**ON, "ramp_limit_shut_down": 0.4}, "ramp", SMALL),
    ([6.999, 0], [1, 0], {**ON, "ramp_limit_up": 0.3}, "ramp", SMALL),
]


@pytest.mark.parametrize("component", ["Generator", "Link"])
@pytest.mark.parametrize(("power", "status", "attributes", "check", "excess"), UNIT_CASES)
def test_unit_limits(component, power, status, attributes, check, excess):
    outputs = {"p0" if component == "Link" else "p": power} | ({"status": status} if status else {})
    n = one(component, outputs, **attributes)
    check = f"{component.lower()} range" if check == "range" else check
    assert broken(n) == {check: excess}


UNIT = {"p_nom": 10, "max_hours": 2, "state_of_charge_initial": 10}
CYCLE = {"e_nom": 10, "e_cyclic": True, "standing_loss": 0.5}


@pytest.mark.parametrize(
    ("component", "outputs", "attributes", "expected"),
    [
        ("StorageUnit", {"p": [-5.001]}, {**UNIT, "p_min_pu": -0.5}, {"storage power": SMALL}),
        ("StorageUnit", {"p": [5.001]}, {**UNIT, "p_max_pu": 0.5}, {"storage power": SMALL}),
        ("StorageUnit", {"p": [5.0005]}, {**UNIT, "efficiency_dispatch": 0.5},
         {"storage level": SMALL}),
        ("StorageUnit", {"p": [-10, -10, -0.002]}, {**UNIT, "efficiency_store": 0.5},
         {"storage level": SMALL}),
        ("StorageUnit", {"p": [0, 5.001]}, {**UNIT, "standing_loss": 0.5},
         {"storage level": SMALL}),
        ("StorageUnit", {"p": [0], "spill": [2.001]}, {**UNIT, "inflow": 2}, {"spill": SMALL}),
        ("StorageUnit", {"p": [0], "spill": [-SMALL]}, UNIT, {"spill": SMALL}),
        ("StorageUnit", {"p": [1], "p_dispatch": [1.001]}, UNIT, {"reported power": SMALL}),
        ("StorageUnit", {"p": [1]}, {**UNIT, "p_dispatch_set": 1.001}, {"set point": SMALL}),
        ("StorageUnit", {"p": [0], "p_dispatch": [3], "p_store": [3]}, UNIT, {}),
        ("StorageUnit", {"p": [0], "p_dispatch": [10.001], "p_store": [10.001]}, UNIT,
         {"storage power": SMALL}),
        ("StorageUnit", {"p": [0], "p_dispatch": [SMALL], "p_store": [SMALL]},
         {**UNIT, "efficiency_store": 0.9}, {"burning": SMALL}),
        ("Store", {"p": [-5.001]}, {"e_nom": 10, "e_max_pu": 0.5}, {"storage level": SMALL}),
        ("Store", {"p": [-1]}, {"e_nom": 10, "p_set": -1.001}, {"set point": SMALL}),
        ("Store", {"p": [1, 0], "e": [4, 2]}, CYCLE, {}),
        ("Store", {"p": [1.0005, 0], "e": [4, 2]}, CYCLE, {"storage level": SMALL}),
        ("Load", {"p": [4.999]}, {"p_set": 5}, {"unserved": SMALL}),
        ("Load", {"p": [5.001]}, {"p_set": 5}, {"overserved": SMALL}),
    ],
)  # fmt: skip
def test_storage_and_load_limits(component, outputs, attributes, expected):
    assert broken(one(component, outputs, **attributes)) == expected


@pytest.mark.parametrize(
    ("ends", "power", "efficiency", "expected"),
    [("ba", SMALL, 0.9, {"burning": SMALL}), ("ab", -SMALL, 1, {"burning": SMALL}),
     ("ab", SMALL, 0.9, {}), ("ba", SMALL, 1.25, {})],
)  # fmt: skip
def test_links_burning(ends, power, efficiency, expected):
    n = one("Link", {"p0": [5]}, p_nom=10, efficiency=0.8)
    n.add("Link", "y", bus0=ends[0], bus1=ends[1], p_nom=10, p_min_pu=-1, efficiency=efficiency)
    put(n, "Link", "y", p0=power)
    n.c.generators.dynamic["p"][ends[0]] += power
    n.c.generators.dynamic["p"][ends[1]] -= power * efficiency
    assert broken(n) == expected


def loop(component="Line", **attributes):
    """Nine MW cross two parallel branches, of which "x" has half the reactance and takes six."""
    n = network(1, "ab")
    n.add("Generator", "g", bus="a", p_nom=20)
    n.add("Load", "l", bus="b", p_set=9)
    put(n, "Generator", "g", p=9)
    n.add("Line", "other", bus0="a", bus1="b", x=0.02, s_nom=99)
    defaults = {"x": 0.01 if component == "Line" else 0.1, "s_nom": 10}
    n.add(component, "x", bus0="a", bus1="b", **defaults | attributes)
    return n


@pytest.mark.parametrize(
    ("component", "attributes", "check"),
    [
        ("Line", {"s_max_pu": 0.5999}, "line flow"),
        ("Line", {"s_nom_extendable": True, "s_nom_opt": 5.999}, "line flow"),
        ("Line", {"x": 0, "s_nom": 8.999}, "line flow"),
        ("Line", {"v_ang_max": np.degrees(0.05999)}, "voltage angle"),
        ("Transformer", {"phase_shift": np.degrees(-0.03), "s_max_pu": 0.6999}, "line flow"),
        ("Transformer", {"phase_shift": np.degrees(-0.03), "v_ang_max": np.degrees(0.03999)},
         "voltage angle"),
    ],
)  # fmt: skip
def test_branch_limits(component, attributes, check):
    assert broken(loop(component, **attributes)) == {check: SMALL}


def test_adjustable_phase_shift():
    n = loop("Transformer", phase_shift_min=-1, phase_shift_max=1)
    with pytest.raises(ValueError, match="phase_shift_opt is missing"):
        validate(n)
    put(n, "Transformer", "x", phase_shift_opt=1.001)
    assert broken(n) == {"phase shift": SMALL}


def test_areas_balance_separately():
    n = loop(active=False)
    assert broken(n) == {}
    n.c.lines.static["active"] = False
    assert validate(n).violations["name"].tolist() == ["a", "b"]


@pytest.mark.parametrize("reactances", [[0, 0], [np.inf, 1], [1, -1]])
def test_undetermined_flows_are_refused(reactances):
    n = loop()
    n.c.lines.static["x"] = np.array(reactances, dtype=float)
    with pytest.raises(ValueError, match="not determined"):
        validate(n)


def test_result():
    n = loop(s_nom=5)
    result = validate(n)
    assert not result
    assert result.violations.to_numpy().tolist() == [
        ["line flow", "Line", "x", 0, pytest.approx(1)]
    ]
    assert result.slack.to_dict() == pytest.approx({"generator range": 9, "line flow": -1})
    assert result.worst_slack == pytest.approx(-1)
    with pytest.raises(RuntimeError, match="line flow: 1, worst by 1 for Line 'x' at 0"):
        result.raise_if_broken()
    assert validate(n, tolerance=1.1)
    with pytest.raises(ValueError, match="tolerance"):
        validate(n, tolerance=np.nan)


def test_actual_generation():
    n = one("Generator", {"p": [6, 6]}, p_nom=10, p_min_pu=0.5, p_max_pu=0.5, p_set=5)
    exact, more, less = (pd.DataFrame({"x": [6, last]}) for last in (6, 6.001, 5.999))
    assert broken(n, exact) == {}
    assert broken(n, more) == broken(n, more, curtailment=["a"]) == {"generator range": SMALL}
    assert broken(n, more, curtailment=True) == broken(n, more, curtailment={"x"}) == {}
    assert broken(n, less, curtailment=True) == {"generator range": SMALL}
    with pytest.raises(ValueError, match="'y', which is no Generator"):
        validate(n, exact, curtailment=["y"])


@pytest.mark.parametrize(
    ("power", "available", "max_pu", "ok"),
    [(0, 8, 0.5, True), (-SMALL, 8, 0.5, False), (4.999, 8, 1, False), (3, 3, 1, True),
     (2.999, 3, 1, False), (-1, -1, 0.5, True), (0, -1, 0.5, False)],
)  # fmt: skip
def test_curtailment_floor(power, available, max_pu, ok):
    n = one("Generator", {"p": [power]}, p_nom=10, p_min_pu=0.5, p_max_pu=max_pu)
    assert validate(n, pd.DataFrame({"x": [available]}), curtailment=True).ok is ok


def test_switching_off_is_curtailment():
    n = one("Generator", {"p": [0], "status": [0]}, **ON)
    assert broken(n, pd.DataFrame({"x": [4]})) == {"generator range": 4}
    assert broken(n, pd.DataFrame({"x": [4]}), curtailment=True) == {}


def test_actual_labels():
    n = one("Load", {"p": [5, 6]}, p_set=1)
    n.add("Generator", "x", bus="a", p_nom=1)
    put(n, "Generator", "x", p=0)
    for label in ["Load:x", ("Load", "x")]:
        assert broken(n, pd.DataFrame({label: [9, 6, 5]}, index=[2, 1, 0])) == {}
        assert broken(n, pd.DataFrame({label: [5, 6.001]})) == {"unserved": SMALL}
    for columns, message in [
        ({"x": [5, 6]}, "ambiguous"),
        ({"y": [5, 6]}, "no Generator or Load"),
        ({"Load:x": [5]}, "no row"),
        ({"Load:x": [5, np.nan]}, "not finite"),
        ({"Load:x": [5, 6], ("Load", "x"): [5, 6]}, "more than one column"),
    ]:
        with pytest.raises(ValueError, match=message):
            validate(n, pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("component", "attribute", "name"),
    [("Generator", "p", "wind"), ("Generator", "status", "gas"), ("Link", "p0", "in"),
     ("StorageUnit", "p", "dam"), ("Store", "p", "tank"), ("Store", "e", "cycle")],
)  # fmt: skip
def test_incomplete_dispatch_is_an_error(optimum, monkeypatch, component, attribute, name):
    tables = optimum.c[component].dynamic
    table = tables[attribute]
    for damaged in (table.drop(columns=name), table.iloc[:-1], table.assign(**{name: np.nan})):
        monkeypatch.setitem(tables, attribute, damaged)
        with pytest.raises(ValueError, match=f"{attribute} is missing or not finite.*{name}"):
            validate(optimum)


@pytest.mark.parametrize(
    ("component", "attribute"),
    [("Load", "p"), ("Load", "p_set"), ("Line", "p0"), ("Line", "s_max_pu"), ("Link", "p1"),
     ("Generator", "p_max_pu"), ("StorageUnit", "inflow"), ("Link", "efficiency")],
)  # fmt: skip
def test_nan_never_passes(optimum, monkeypatch, component, attribute):
    tables = optimum.c[component].dynamic
    monkeypatch.setitem(tables, attribute, tables[attribute] * np.nan)
    assert not validate(optimum).ok


LINK = {"bus0": "a", "bus1": "b", "p_nom": 2}


@pytest.mark.parametrize(
    ("feature", "change"),
    [
        ("Process", lambda n: n.add("Process", "x", **LINK)),
        ("link delays", lambda n: n.add("Link", "x", delay=1, **LINK)),
        ("link delays", lambda n: n.add("Link", "x", bus2="a", delay2=1, **LINK)),
        ("piecewise", lambda n: n.add("Link", "x", efficiency={0: 0.5, 1: 0.6}, **LINK)),
        ("maintenance", lambda n: n.add("Generator", "x", bus="a", maintainable=True)),
        ("modular", lambda n: n.add("Link", "x", committable=True, p_nom_mod=1, **LINK)),
        ("scenarios", lambda n: n.set_scenarios(["low", "high"])),
        ("investment periods", lambda n: n.set_investment_periods([2030, 2040])),
    ],
)
def test_unchecked_features_are_refused(feature, change):
    n = network(2, "ab")
    change(n)
    with pytest.raises(ValueError, match=f"does not check.*{feature}"):
        validate(n)


def test_shares_no_code_with_the_package():
    for path in Path(inspect.getfile(validate)).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                source = ast.unparse(node)
                assert not source.startswith("from .")
                assert "pypsa_robust" not in source.replace("pypsa_robust.validate", "")
