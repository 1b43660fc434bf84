import io
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import band, empty_network, one_bus
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import pypsa_robust as pr
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.plot.map import positions
from pypsa_robust.plot.style import plain

SUPPLY, INTAKE = (
    f"margins of what {x}" for x in ("plants\nand stores supply", "Links\nand stores draw")
)
ODD = r"_<script>$\wind$"


@pytest.fixture(scope="module")
def day():
    n, _ = one_bus(8, energy=120)
    n.add("Bus", "coast")
    n.remove("Generator", "wind")
    n.add("Generator", ODD, bus="coast", p_nom=200.0, p_max_pu=0.25)
    n.add("Line", ODD, bus0="coast", bus1="bus", x=0.1, s_nom=100.0)
    uncertainty = pr.UncertaintySet(*band(n, **{ODD: (0, 100)}))
    safe = pr.assess(n, uncertainty)
    n.stores[["e_nom", "e_initial"]] = 55.0, 30.0
    return safe, pr.simulate(safe.plan, uncertainty.hostile_paths(3)[2]), pr.assess(n, uncertainty)


@pytest.fixture(scope="module")
def coupled():
    """A gas plant as a Link, heat, CO2, and an island behind a lossy cable. No coordinates."""
    n = empty_network(4)
    n.add("Carrier", "CCGT", nice_name="Gas $", color="#a85522")
    n.add("Bus", ["coast", "city", "island"])
    n.add("Bus", ["gas", "co2", "heat"], carrier=["gas", "co2", "heat"])
    n.add("Line", "0", bus0="coast", bus1="city", x=0.1, s_nom=70.0)
    n.add("Load", ["city", "island", "heat"], bus=["city", "island", "heat"], p_set=[300, 18, 30])
    n.add("Generator", "farm", bus="coast", carrier="wind", p_nom=100.0, p_max_pu=0.5)
    n.add("Generator", "unit", bus="city", carrier="coal", p_nom=150.0, marginal_cost=10.0)
    n.add("Generator", "supply", bus="gas", carrier="gas", p_nom=1000.0, marginal_cost=25.0)
    burns = {"efficiency": 0.5, "bus2": "co2", "efficiency2": 0.2}
    n.add("Link", "plant", bus0="gas", bus1="city", carrier="CCGT", p_nom=900.0, **burns)
    n.add("Link", "pump", bus0="city", bus1="heat", carrier="heat pump", p_nom=50, efficiency=3)
    n.add("Link", "cable", bus0="city", bus1="island", carrier="DC", p_nom=50.0, efficiency=0.9)
    n.add("Store", ["air", "unbuilt"], bus=["co2", "city"], e_nom=[np.inf, 0.0])
    sizes = {"p_nom": 1.0, "max_hours": [10, 1e6], "state_of_charge_initial": [8, 5e5]}
    n.add("StorageUnit", ["cells", "lake"], bus="city", carrier=["battery", "hydro"], **sizes)
    uncertainty = pr.UncertaintySet(*band(n, farm=(30, 70)))
    return pr.assess(n, uncertainty, units=["unit"], curtailment=False).plan


def drawn(plot, *args, **options):
    ax = Figure().subplots()
    assert plot(*args, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO())  # an unescaped name would fail here, as mathematics
    return ax


def line(ax, label):
    return next(x for x in ax.lines if x.get_label() == label).get_ydata()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def area(ax, label):
    """The low and the high edge of a filled area, in each snapshot."""
    (path,) = next(x for x in ax.collections if x.get_label() == label).get_paths()
    edges = pd.Series(path.vertices[:, 1]).groupby(path.vertices[:, 0])
    return edges.min().to_numpy(), edges.max().to_numpy()


def height(ax, label):
    low, high = area(ax, label)
    return np.where(low < 0, low - high, high - low)


def test_the_stack_holds_only_electricity(coupled):
    ax = drawn(pr.plot.dispatch, coupled)
    parts = {"coal": 130, r"Gas \$": 148, "wind": 50, "battery": 1, "hydro": 1}
    parts |= {"heat pump": -10, "losses in Links": -2}
    assert set(legend(ax)) == {*parts, "load", SUPPLY}
    for label, mw in parts.items():
        assert height(ax, label) == pytest.approx(mw), label
    assert line(ax, "load") == pytest.approx(318)
    assert height(ax, SUPPLY) == pytest.approx(40)
    gas = next(x for x in ax.collections if x.get_label() == r"Gas \$")
    assert to_hex(gas.get_facecolor()[0]) == "#a85522"


def test_the_margins_of_links_are_drawn_where_the_links_are():
    n = empty_network(2)
    n.add("Bus", ["coast", "city", "hydrogen"], carrier=["AC", "AC", "H2"])
    n.add("Generator", "farm", bus="coast", p_nom=100.0, p_max_pu=0.5)
    n.add("Generator", "nuclear", bus="city", p_nom=30.0, p_min_pu=1.0, marginal_cost=5.0)
    n.add("Link", "cable", bus0="city", bus1="coast", p_nom=100.0, p_min_pu=-1.0)
    n.add("Link", "electrolyser", bus0="city", bus1="hydrogen", p_nom=200.0, efficiency=0.5)
    n.add("Store", "cavern", bus="hydrogen", e_nom=1000.0)
    plan = pr.assess(n, pr.UncertaintySet(*band(n, farm=(40, 75))), links=True).plan

    ax = drawn(pr.plot.dispatch, plan)
    assert SUPPLY not in legend(ax)
    assert np.ravel(area(ax, INTAKE)) == pytest.approx([-105, -105, -70, -70])

    ax = drawn(pr.plot.margins, plan)
    at = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    arrows = [x for x in ax.patches if isinstance(x, FancyArrowPatch)]
    labels = [text.get_text() for text in ax.texts if text.get_color() == "#8a1caf"]
    to_city = [np.diff(x._posA_posB, axis=0)[0] @ (at["city"] - at["coast"]) > 0 for x in arrows]
    assert dict(zip(labels, to_city, strict=True)) == {"25 MW": True, "10 MW": False}


def test_the_stack_of_another_carrier(coupled):
    ax = drawn(pr.plot.dispatch, coupled, bus_carrier="heat")
    assert legend(ax) == ["load", "heat pump"]
    assert height(ax, "heat pump") == pytest.approx(30)
    with pytest.raises(ValueError, match="no bus carriers named 'oil'"):
        pr.plot.dispatch(coupled, bus_carrier="oil")


def test_a_part_of_a_day_shows_its_unserved_load(coupled):
    dispatcher = pr.Dispatcher(coupled)
    unserved = [dispatcher.step({"farm": mw}).unserved for mw in (50.0, -60.0)]
    assert unserved[1] > 0
    assert height(drawn(pr.plot.dispatch, dispatcher.run()), "unserved") == pytest.approx(unserved)
    assert len(line(drawn(pr.plot.storage, dispatcher.run()), "battery, 10 MWh")) == 2


def test_a_band_holds_the_line_that_it_is_named_after(day):
    safe, run, _ = day
    for result, label, around in (
        (safe.plan, "day-ahead schedule", "margins around the schedule"),
        (run, "dispatch", "held around the dispatch"),
    ):
        ax = drawn(pr.plot.storage, result)
        (low, high), level = area(ax, around), line(ax, label)
        assert (np.diff([0 * low, low, level, high, 0 * low + 120], axis=0) > -1e-4).all()
        assert ax.get_ylabel() == "MWh"
    assert {"coal", plain(ODD)} <= set(legend(drawn(pr.plot.dispatch, run)))


def test_stores_are_shown_as_shares_of_their_capacity(coupled):
    ax = drawn(pr.plot.storage, coupled)
    assert legend(ax) == ["hydro, 1 TWh", "battery, 10 MWh"]  # as the lines end
    assert line(ax, "battery, 10 MWh") == pytest.approx([70, 60, 50, 40])
    assert drawn(pr.plot.storage, coupled, stores=["cells", "air"]).get_title("left") == "cells"
    air = drawn(pr.plot.storage, coupled, stores="air")
    assert line(air, "day-ahead schedule") == pytest.approx(coupled.levels["air"].to_numpy())


def test_the_map_is_to_scale(coupled, day):
    ax = drawn(pr.plot.margins, coupled, snapshot=coupled.snapshots[1])
    circles, branches = ax.collections[:2]
    assert [text.get_text() for text in ax.texts] == ["coast", "city", "island", "20 MW", "5 MW"]
    widths = [path.get_extents().width for path in circles.get_paths()]
    assert widths == pytest.approx([2 * ax.patches[0].r] * 2)
    assert [to_hex(colour) for colour in branches.get_colors()] == ["#b8b8b8", "#d7191c"]
    assert legend(ax)[:2] == ["coal", "binds on the worst path\n(1 of 2 branches)"]
    assert {"coal", "hydro"} <= set(legend(drawn(pr.plot.margins, day[0].plan)))
    assert not drawn(pr.plot.margins, coupled, bus_carrier="heat").patches
    with pytest.raises(ValueError, match="no snapshot"):
        pr.plot.margins(coupled, snapshot="1999-01-01")


def test_a_bus_without_coordinates_is_put_among_the_others():
    n = empty_network(1)
    n.add("Bus", ["a", "b", "c"], x=[4, 6, 0], y=[50, 52, 0])
    branches = pd.DataFrame({"bus0": ["a", "b"], "bus1": "c"})
    places = positions(n, n.buses.index, branches)
    assert places.loc["b", "y"] - places.loc["a", "y"] == pytest.approx(1)


def test_shares_of_links_may_be_negative(coupled, monkeypatch):
    given = {("generator alone", "unit"): 1.5, ("link", "plant"): -0.5}
    given["behind a link", "supply"] = -1.0
    zone = coupled.zones["farm"]
    table = pd.DataFrame({(zone, *key): x for key, x in given.items()}, coupled.snapshots)
    monkeypatch.setattr(pr.Plan, "shares", table)
    ax = drawn(pr.plot.shares, coupled)
    assert legend(ax) == ["coal", r"Gas \$ (Link)"]
    assert (ax.dataLim.ymin, ax.dataLim.ymax) == pytest.approx((-20, 60))


def test_branches_are_named_by_their_buses(coupled):
    (label,) = drawn(pr.plot.lines, coupled).get_yticklabels()
    assert label.get_text() == "coast \N{EN DASH} city"


def test_the_days_plots_show_the_run(day):
    safe, run, _ = day
    assert np.allclose(
        line(drawn(pr.plot.uncertainty, safe.plan.uncertainty, run.actual), "actual"),
        run.actual[ODD],
    )
    assert np.allclose(
        line(drawn(pr.plot.dispatch, run, generators=["coal"]), "dispatch"),
        run.dispatch["generator", "coal"],
    )
    assert np.allclose(line(drawn(pr.plot.storage, run), "dispatch"), run.levels["hydro"])
    assert np.allclose(
        line(drawn(pr.plot.storage, safe.plan), "day-ahead schedule"), safe.plan.levels["hydro"]
    )
    with pytest.raises(ValueError, match="no stores named 'lake'"):
        pr.plot.storage(run, stores="lake")


def test_the_plans_plots(day):
    plan = day[0].plan
    assert drawn(pr.plot.shares, plan).dataLim.ymax == pytest.approx(100)
    assert [bar.get_width() for bar in drawn(pr.plot.lines, plan).patches] == pytest.approx(
        [100, 50]
    )


def test_the_theory_plots(day):
    witness = day[2].witness
    assert len(drawn(pr.plot.witness, witness).lines) == len(witness.paths) + 1
    assert drawn(
        pr.plot.leaf, Pair.sized(Signal.between(np.zeros(9), 100), 40), 0, 30
    ).get_ylim() == (0, 80)
    sizes = pd.DataFrame({"pairs": [1.0, 2.0], "formula": [3.0, np.inf]}, [12, 24])
    assert list(line(drawn(pr.plot.storage_by_horizon, sizes), "pairs")) == [1, 2]


def test_names_stay_text_in_a_notebook(day):
    safe, run, unsafe = day
    pages = [x._repr_html_() for x in (safe, safe.plan, run, unsafe)]
    assert not any("<script>" in page for page in pages)
    assert "&lt;script&gt;" in pages[1]


@pytest.mark.parametrize("name", pr.plot.__all__)
def test_a_missing_result_is_named(name):
    wanted = {"witness": "report.witness", "uncertainty": "UncertaintySet", "leaf": "Pair"}
    wanted["storage_by_horizon"] = "table"
    with pytest.raises(TypeError, match=f"Cannot plot None.*{wanted.get(name, 'report.plan')}"):
        getattr(pr.plot, name)(None, *((0, 0.0) if name == "leaf" else ()))


def town_and_annex(annex="annex", load="", **bus):
    """A town that takes 60 MW, and a second bus that takes 18 MW through Links yet to be added."""
    n = empty_network(2)
    n.add("Bus", "town")
    n.add("Bus", annex, **bus)
    n.add("Load", ["one", "two"], bus=["town", annex], p_set=[60.0, 18.0], carrier=["", load])
    n.add("Generator", "farm", bus="town", carrier="wind", p_nom=40.0, p_max_pu=0.5)
    n.add("Generator", "coal", bus="town", p_nom=200.0, marginal_cost=20.0)
    return n


def plan_of(n):
    return pr.assess(n, pr.set_from_network(n, 10), curtailment=True).plan


@pytest.mark.parametrize(
    "sign",
    [{"carrier": "steam"}, {"unit": "tonnes"}, {"load": "space heat"}, {"annex": "H2 north"}],
    ids=lambda sign: next(iter(sign)),
)
def test_an_efficient_converter_is_told_from_a_cable_by_its_bus(sign):
    n = town_and_annex(**sign)
    n.add("Link", "boiler", bus0="town", bus1=n.buses.index[1], p_nom=50.0, efficiency=0.9)
    ax = drawn(pr.plot.dispatch, plan_of(n))
    assert line(ax, "load") == pytest.approx(60)
    assert height(ax, "boiler") == pytest.approx(-20)


@pytest.mark.parametrize(
    "pump",
    [
        {"bus0": "town", "bus1": "annex", "efficiency": 1.2},
        {"bus0": "annex", "bus1": "town", "efficiency": 1 / 1.2, "p_min_pu": -1, "p_max_pu": 0},
    ],
    ids=["forwards", "backwards"],
)
def test_a_heat_pump_shows_that_the_heater_beside_it_is_no_cable(pump):
    n = town_and_annex()
    n.add("Link", "pump", p_nom=50.0, **pump)
    n.add("Link", "heater", bus0="town", bus1="annex", p_nom=50.0, efficiency=0.9)
    plan = plan_of(n)
    ax = drawn(pr.plot.dispatch, plan)
    assert line(ax, "load") == pytest.approx(60)
    assert height(ax, "pump") == pytest.approx(-15)
    both = drawn(pr.plot.dispatch, plan, bus_carrier="AC")
    assert height(both, "pump") == pytest.approx(3)
    assert "losses in Links" not in legend(both)


def test_tonnes_are_neither_called_nor_added_to_megawatts(coupled):
    assert drawn(pr.plot.storage, coupled, stores="air").get_ylabel() == "t"
    assert "load" not in legend(drawn(pr.plot.dispatch, coupled, bus_carrier="co2"))
    n = town_and_annex(carrier="steel", unit="kt")
    n.add("Generator", "mill", bus="annex", p_nom=30.0, marginal_cost=1.0)
    n.add("Store", ["yard", "cells"], bus=["annex", "town"], e_nom=[2500.0, 2500.0])
    plan = plan_of(n)
    assert {"steel, 2,500 kt", "cells, 2.5 GWh"} <= set(legend(drawn(pr.plot.storage, plan)))
    for choice in ({"bus_carrier": "steel"}, {"generators": "mill"}):
        assert drawn(pr.plot.dispatch, plan, **choice).get_ylabel() == "kt/h"
    for choice in ({"bus_carrier": ["AC", "steel"]}, {"generators": ["mill", "coal"]}):
        with pytest.raises(ValueError, match="'MWh', 'kt' do not add up"):
            pr.plot.dispatch(plan, **choice)


def test_the_legend_reads_as_the_stack_does_and_repeats_no_colour():
    n = town_and_annex(carrier="heat")
    n.add("Carrier", ["wind", "boiler"], color="#336699")
    n.add("Link", "boiler", bus0="town", bus1="annex", carrier="boiler", p_nom=50.0)
    ax = drawn(pr.plot.dispatch, plan_of(n))
    assert legend(ax)[-3:] == ["wind", "coal", "boiler"]
    colours = {x.get_label(): to_hex(x.get_facecolor()[0]) for x in ax.collections[:3]}
    assert colours["wind"] == "#336699" != colours["boiler"]


def test_buses_at_one_place_are_one_node_and_no_labels_overlap():
    n = town_and_annex(carrier="low voltage")
    n.add("Bus", ["suburb", "far"])
    n.buses[["x", "y"]] = [[5.0, 50.0], [5.0, 50.0], [5.01, 50.0], [9.0, 54.0]]
    n.add("Line", ["a", "b"], bus0="town", bus1=["suburb", "far"], x=0.1, s_nom=100.0)
    n.add("Link", "feeder", bus0="town", bus1="annex", p_nom=18.0)
    ax = drawn(pr.plot.margins, plan_of(n))
    assert [text.get_text() for text in ax.texts][:3] == ["town", "suburb", "far"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert "binds on the worst path\n(1 of 3 branches)" in legend(ax)
    assert ax.collections[-1].get_offsets().tolist() == [[0, 0]]  # the full feeder


def test_loads_and_farms_are_shown_as_net_demand():
    n = town_and_annex(carrier="heat")
    bounds = pr.set_from_network(n, 50, loads=10)
    ax = drawn(pr.plot.uncertainty, bounds, pr.forecast_of(n, bounds.sources))
    assert np.ravel(area(ax, "set")) == pytest.approx([24, 24, 56, 56])
    assert line(ax, "actual") == pytest.approx(40)
    assert area(drawn(pr.plot.uncertainty, bounds, sources="farm"), "set")[1] == pytest.approx(30)
    n.add("Link", "boiler", bus0="town", bus1="annex", p_nom=50.0)
    n.generators.loc["coal", "p_nom"] = 60.0
    proof = pr.assess(n, pr.set_from_network(n, 50, loads=10), curtailment=True).witness
    assert line(drawn(pr.plot.witness, proof), "paths").max() == pytest.approx(56)


def test_a_branch_that_is_full_only_after_an_outage_binds():
    plan = pr.Plan.load(Path(__file__).parent / "fixtures" / "secure-v2.nc")
    assert "binds on the worst path\n(1 of 3 branches)" in legend(drawn(pr.plot.margins, plan))
