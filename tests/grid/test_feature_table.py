"""Hold the table in docs/pypsa-features.md against PyPSA and against the code."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from builders import one_bus

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.rac.problem import RobustProblem

PAGE = Path(__file__).parents[2] / "docs" / "pypsa-features.md"
ASSETS = {"Generator": "coal", "Link": "cable", "StorageUnit": "cell", "Store": "hydro"}
# A value that puts each refused or schedule-only attribute to use.
IN_USE = {
    "maintainable": True,
    "sign": -1.0,
    "delay": 1,
    "e_sum_min": 1.0,
    "e_sum_max": 1e6,
    "state_of_charge_set": 1.0,
    "e_set": 1.0,
}


def read_table():
    """Return (component, attribute, treatment) for each pair that the table lists."""
    table = PAGE.read_text("utf-8").split("| Component | Attributes |")[1].split("\n\n")[0]
    entries = []
    for line in table.splitlines()[2:]:
        components, attributes, treatment, _ = (cell.strip() for cell in line.split("|")[1:-1])
        entries += [
            (component, attribute.strip("`"), treatment)
            for component in components.split(", ")
            for attribute in attributes.split(", ")
        ]
    return entries


ENTRIES = read_table()


def treated_as(treatment):
    return [(component, attr) for component, attr, own in ENTRIES if own == treatment]


@pytest.fixture(scope="module")
def template():
    n, uncertainty = one_bus(2)
    n.add("Carrier", "AC")
    n.add("Bus", ["far", "low"])
    n.add("Line", "line", bus0="bus", bus1="far", x=0.1, r=0.01, s_nom=10.0)
    n.add("Line", "typed", bus0="bus", bus1="far", type="149-AL1/24-ST1A 110.0", length=1.0)
    n.add("Transformer", "step", bus0="far", bus1="low", x=0.1, r=0.01, s_nom=10.0)
    n.add("Transformer", "typed", bus0="far", bus1="low", type="160 MVA 380/110 kV")
    n.add("Link", "cable", bus0="bus", bus1="far", p_nom=10.0)
    n.add("StorageUnit", "cell", bus="low", p_nom=10.0)
    n.add("ShuntImpedance", "shunt", bus="low")
    n.calculate_dependent_values()
    return n, uncertainty


@pytest.fixture
def n(template):
    return template[0].copy()


@pytest.fixture
def read(template):
    return lambda n: RobustProblem.read(n, template[1], Options())


def test_the_table_lists_each_input_of_pypsa_once(n):
    refused_whole = {component for component, attr in treated_as("refused") if attr == "all"}
    inputs = set()
    for component in n.components.values():
        status = component.defaults["status"].str.strip()
        own = status.index[status != "Output"].drop("name", errors="ignore")
        own = ["all"] if component.name in refused_whole else own
        inputs |= {(component.name, attr) for attr in own}
    listed = Counter((component, attr) for component, attr, _ in ENTRIES)
    assert not inputs - set(listed), "PyPSA has these, and the table does not"
    assert not set(listed) - inputs, "the table has these, and PyPSA does not"
    assert not [pair for pair, count in listed.items() if count > 1], "these are listed twice"
    assert {own for *_, own in ENTRIES} == {"modelled", "schedule only", "refused", "no effect"}


@pytest.mark.parametrize(("component", "attr"), treated_as("refused"))
def test_refused_rows_raise(n, read, component, attr):
    if attr == "all":
        n.add(component, "odd", bus0="bus", bus1="far")
        named = f"{component} 'odd'"
    else:
        n.c[component].static.loc[ASSETS[component], attr] = IN_USE[attr]
        named = f"{attr}.*{component} '{ASSETS[component]}'"
    with pytest.raises(pr.UnsupportedFeatureError, match=named):
        read(n)


def test_schedule_only_rows_warn(n, read):
    expected = set()
    for component, attr in treated_as("schedule only"):
        if component == "GlobalConstraint":
            expected.add("The limit of GlobalConstraint 'primary_energy', 'operational_limit'")
        else:
            n.c[component].static.loc[ASSETS[component], attr] = IN_USE[attr]
            expected.add(f"{attr} of {component} '{ASSETS[component]}'")
    kinds = ["primary_energy", "operational_limit", "tech_capacity_expansion_limit"]
    n.add("GlobalConstraint", kinds, type=kinds, sense="<=", constant=1e6)
    with pytest.warns(pr.ScheduleOnlyWarning) as caught:
        read(n)
    own = [str(each.message) for each in caught if each.category is pr.ScheduleOnlyWarning]
    assert {re.sub(" binds .*", "", message) for message in own} == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The `v_ang_min` attribute")
@pytest.mark.filterwarnings("error::pypsa_robust.ScheduleOnlyWarning")
def test_rows_without_effect_leave_pypsas_model_as_it_was(n, read):
    def matrices():
        model = n.optimize.create_model(include_objective_constant=False, consistency_check=False)
        own = model.matrices
        return own.A.toarray(), own.b, own.c, own.lb, own.ub

    before = matrices()
    words = {"control": "PV", "model": "pi", "bus": "far"}
    for component, attr in treated_as("no effect"):
        static = n.c[component].static
        if static.empty:
            continue
        kind = static[attr].dtype.kind
        if kind == "b":
            static[attr] = ~static[attr]
        else:
            static[attr] = {"f": 0.5, "i": 3}.get(kind) or words.get(attr, "odd")
    read(n)
    for old, new in zip(before, matrices(), strict=True):
        np.testing.assert_array_equal(old, new)
