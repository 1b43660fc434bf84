"""A saved plan reads back with the network and the options that it was made with."""

import datetime as dt
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pypsa
import pytest
import shapely
from builders import FEATURES, one_bus, random_case
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pypsa_robust as pr
from pypsa_robust.files import plan_parts
from pypsa_robust.files.archive import Archive
from pypsa_robust.files.network import pack_network, unpack_network
from pypsa_robust.files.pypsa_file import export_network, read_network
from pypsa_robust.grid.compare import first_difference, input_difference
from pypsa_robust.grid.components import copy_network
from pypsa_robust.options import Options
from pypsa_robust.plan import plan as plan_module

LINE_TYPE, TRANSFORMER_TYPE = "243-AL1/39-ST1A 110.0", "160 MVA 380/110 kV"
#: Static values that a series at the attribute's default overrides.
OVERRIDDEN = [
    ("Generator", "slow", "p_min_pu", -0.5),
    ("Generator", "quick", "p_max_pu", 0.6),
    ("Generator", "quick", "ramp_limit_up", 0.01),
    ("Generator", "slow", "marginal_cost", 70.0),
    ("StorageUnit", "pump", "efficiency_store", 0.5),
    ("Store", "tank", "e_min_pu", -1.0),
    ("Line", "bc", "s_max_pu", 2.0),
]


def override(n, component, name, attr, static):
    part = n.c[component]
    part.static.loc[name, attr] = static
    part.dynamic[attr][name] = float(part.defaults.at[attr, "default"])


def through_a_file(n):
    pack_network(archive := Archive(), n)
    return unpack_network(archive.reread())


@settings(max_examples=2)
@given(
    st.integers(0, 999),
    st.sets(st.sampled_from(FEATURES), max_size=5),
    st.sets(st.sampled_from(OVERRIDDEN), min_size=2),
    st.floats(0.05, 0.3),
)
def test_random_networks_load_with_the_same_grid_and_dispatch(
    tmp_path_factory, seed, features, overridden, reactance
):
    n, uncertainty, options = random_case(seed, features, slots=4)
    for cell in sorted(overridden):
        override(n, *cell)
    n.lines.loc["ab", ["type", "length"]] = LINE_TYPE, 1.0
    n.line_types.loc[LINE_TYPE, "x_per_length"] = reactance
    plan = pr.assess(n, uncertainty, **options).plan
    assume(plan is not None)
    plan.save(path := tmp_path_factory.mktemp("plans") / "plan.nc")
    loaded, actual = pr.Plan.load(path), uncertainty.hostile_paths(3)[2]
    assert first_difference(plan._certificate.grid, loaded._certificate.grid) is None
    one, other = (pr.simulate(own, actual).dispatch for own in (plan, loaded))
    assert np.allclose(one, other, rtol=0, atol=1e-6)


@pytest.fixture(scope="module")
def awkward():
    """A network with much that PyPSA's export drops, and much that it keeps."""
    n = random_case(1, ["areas", "transformer", "commitment"], slots=3)[0]
    for cell in OVERRIDDEN:
        override(n, *cell)
    override(n, "Link", "cable", "efficiency2", 0.3)
    n.lines.loc["ab", ["type", "length"]] = LINE_TYPE, 1.0
    n.line_types.loc[LINE_TYPE, "x_per_length"] = 0.123
    n.add("LineType", "own", f_nom=50.0, r_per_length=0.1, x_per_length=0.2)
    n.remove("LineType", n.line_types.index[0])
    n.transformers.loc["ac", "type"] = TRANSFORMER_TYPE
    n.transformer_types.loc[TRANSFORMER_TYPE, "vsc"] = 20.0
    n.add("Generator", ["1", "nan", "Süd/Ost: 風"], bus="a", p_nom=1.0)
    n.add("Generator", "curved", bus="a", p_nom=5.0, marginal_cost={0.0: 0.0, 0.5: 3.0, 1.0: 9.0})
    n.add("Shape", "site", geometry=shapely.Point(4.5, 50.25))
    n.generators["owner"] = "us"
    n.generators_t.status["peaker0"] = 1.0
    n.snapshot_weightings["objective"] = [2.0, 3.0, 4.0]
    n.name, n.meta = "awkward", {"run": {"year": 2030}}
    n.calculate_dependent_values()
    return n


def test_every_table_comes_back(awkward):
    n = copy_network(awkward)
    n.generators["t_built"] = pd.Timestamp("2001-02-03")
    n.loads["tags"] = [["a", 1], None, ("b",)]
    n.lines.loc["bc", "v_ang_max"] = np.nan
    back = through_a_file(n)
    for part in n.components.values():
        if len(part.static):
            pd.testing.assert_frame_equal(back.c[part.name].static, part.static)
        for kind in ("dynamic", "piecewise"):
            for attr, table in getattr(part, kind).items():
                assert table.empty or table.equals(getattr(back.c[part.name], kind)[attr])
    assert back.snapshot_weightings.equals(n.snapshot_weightings)
    assert (back.name, back.meta, back.crs) == (n.name, n.meta, n.crs)
    assert input_difference(n, back) is None


@pytest.mark.parametrize(
    "snapshots",
    [
        ["now"],
        ["01", "02"],
        [3, 4],
        [0.5, 1.5],
        [dt.date(2030, 1, 1), dt.date(2030, 1, 2)],
        pd.date_range("2030-01-01", periods=2, freq="h", unit="s"),
        pd.period_range("2030-01-01", periods=2, freq="h"),
        pd.to_timedelta([0, 1], unit="h"),
    ],
    ids=lambda snapshots: str(snapshots[0]),
)
def test_each_kind_of_snapshot_comes_back(snapshots):
    n = pypsa.Network(ignore_standard_types=True)
    n.set_snapshots(snapshots)
    pd.testing.assert_index_equal(through_a_file(n).snapshots, n.snapshots)


def test_the_comparison_sees_each_kind_of_input(awkward):
    def edited(component, name, attr, value, kind="static"):
        other = copy_network(awkward)
        tables = getattr(other.c[component], kind)
        if kind == "static":
            tables.loc[name, attr] = value
        else:
            tables[attr][name] = value
        return input_difference(awkward, other)

    assert edited("Generator", "slow", "p_nom_opt", 1.0) is None
    assert edited("Generator", "slow", "owner", "them") == "owner of Generator 'slow'"
    assert edited("LineType", "own", "i_nom", 2.0) == "i_nom of LineType 'own'"
    assert edited("Store", "tank", "e_set", np.nan, "dynamic") == "e_set series of Store 'tank'"
    assert "piecewise" in edited("Generator", ("curved", "p_pu"), "marginal_cost", 1, "piecewise")


def test_an_exported_network_reads_back_in_plain_pypsa(awkward, tmp_path):
    before = copy_network(awkward)
    export_network(awkward, tmp_path / "grid.nc")
    back = read_network(tmp_path / "grid.nc")
    back.calculate_dependent_values()
    for component, _, attr, _ in [*OVERRIDDEN, ("Link", 0, "efficiency2", 0)]:
        one, other = (n.get_switchable_as_dense(component, attr) for n in (awkward, back))
        assert np.array_equal(one, other, equal_nan=True)
    assert back.lines.x["ab"] == 0.123
    assert back.transformers.x["ac"] == awkward.transformers.x["ac"]
    assert list(back.generators_t.status["peaker0"]) == [1, 1, 1]
    assert input_difference(before, awkward) is None

    before.generators.loc["slow", "p_nom_max"] = np.nan
    content = (tmp_path / "grid.nc").read_bytes()
    with pytest.raises(ValueError, match="p_nom_max of Generator 'slow'"):
        export_network(before, tmp_path / "grid.nc")
    assert (tmp_path / "grid.nc").read_bytes() == content


def test_a_plan_that_would_not_read_back_leaves_the_old_file(tmp_path, monkeypatch):
    def lossy(archive):
        n = unpack_network(archive)
        n.generators.loc["coal", "lifetime"] = 40.0
        return n

    n, uncertainty = one_bus(3, energy=120)
    plan, path = pr.assess(n, uncertainty).plan, tmp_path / "plan.nc"
    path.write_bytes(b"old")
    monkeypatch.setattr(plan_module, "unpack_network", lossy)
    with pytest.raises(ValueError, match="another lifetime of Generator 'coal'"):
        plan.save(path)
    n.generators["model"] = object()
    with pytest.raises(ValueError, match=r"Generator table.*object in the column 'model'"):
        pr.assess(n, uncertainty).plan.save(path)
    assert path.read_bytes() == b"old"


@dataclass(eq=False)
class LaterOptions(Options):
    later_flag: bool = False
    later_names: object = None
    later_prices: object = None
    later_mapping: object = None


def test_later_options_are_saved_and_an_earlier_release_refuses_them(monkeypatch):
    prices = pd.Series({"wind": 5.0, "sun": np.inf})
    given = LaterOptions(
        policy="affine",
        share_block=3,
        later_flag=np.True_,
        later_names={("Line", "ab")},
        later_prices=prices,
        later_mapping={("Store", "tank"): np.float32(2), "table": pd.Index(["a"])},
    )
    plan_parts.pack_options(archive := Archive(), given)
    archive = archive.reread()
    with pytest.raises(ValueError, match=r"option 'later_flag'.*Upgrade"):
        plan_parts.unpack_options(archive)
    monkeypatch.setattr(plan_parts, "Options", LaterOptions)
    back = plan_parts.unpack_options(archive)
    assert all(getattr(back, own.name) == getattr(given, own.name) for own in fields(Options))
    assert back.later_flag is True
    assert back.later_names == [("Line", "ab")]
    assert back.later_prices.equals(prices)
    assert back.later_mapping[("Store", "tank")] == 2
    assert list(back.later_mapping["table"]) == ["a"]
