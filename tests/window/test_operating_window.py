"""A window starts where the solution was, and admits the solution's own dispatch."""

import datetime as dt
import json
import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
from builders import blank_network

import pypsa_robust as pr
from pypsa_robust.files.pypsa_file import read_network
from pypsa_robust.grid.compare import input_difference
from pypsa_robust.grid.components import copy_network

SOLVE = {"solver_options": {"time_limit": 20, "output_flag": False}}
TIMES = pd.date_range("2030-01-01", periods=12, freq="6h")
DAYS = ["2030-01-01", "2030-01-02", "2030-01-03"]


def town(times=TIMES, hours=6.0):
    n = blank_network()
    n.set_snapshots(times)
    n.snapshot_weightings.loc[:, :] = np.broadcast_to(hours, len(times))[:, None]
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=50.0)
    n.add("Generator", "gas", bus="town", carrier="gas", p_nom=100, marginal_cost=50)
    return n


def results(n, component, attr, **columns):
    n.c[component].dynamic[attr] = pd.DataFrame(columns, n.snapshots, dtype=float)


def said(day):
    return " ".join(day.meta["pypsa_robust"]["assumptions"])


@pytest.fixture(scope="module")
def unsolved():
    return town()


@pytest.fixture(scope="module")
def solved():
    """Three days, of which the second is calm, with most of what a planning model has."""
    n = town()
    n.add("Carrier", ["gas", "coal"], co2_emissions=[0.2, 0.3])
    n.add("Bus", ["coast", "farm", "H2"], carrier=["AC", "AC", "H2"], v_nom=380)
    n.c.buses.static.loc["town", "v_nom"] = 380
    grow = {"s_nom_extendable": True, "capital_cost": 1}
    n.add(
        "Line",
        "l",
        bus0="coast",
        bus1="town",
        type="Al/St 240/40 4-bundle 380.0",
        length=90,
        **grow,
    )
    n.add("Transformer", "t", bus0="farm", bus1="coast", x=0.1, s_nom=20, **grow)
    n.add("Transformer", "typed", bus0="farm", bus1="town", type="160 MVA 380/110 kV", **grow)
    wind = pd.Series([0.9, 0.7, 1, 0.8, 0.1, 0, 0, 0.1, 0.6, 1, 0.9, 0.8], TIMES)
    grow = {"p_nom_extendable": True, "capital_cost": 100}
    n.add("Generator", "wind", bus="farm", carrier="onwind", p_max_pu=wind, p_nom_max=90, **grow)
    n.c.generators.static.loc["gas", ["ramp_limit_up", "e_sum_max"]] = 0.5, 900
    coal = {"p_nom": 10, "p_min_pu": 0.5, "committable": True, "min_up_time": 20}
    n.add("Generator", "coal", bus="town", carrier="coal", marginal_cost=20, **coal)
    n.add("Link", "in", bus0="town", bus1="H2", efficiency=0.7, **grow)
    n.add("Link", "out", bus0="H2", bus1="town", efficiency=0.5, **grow)
    n.add(
        "Store",
        "H2",
        bus="H2",
        e_nom_extendable=True,
        e_cyclic=True,
        capital_cost=0.1,
        standing_loss=0.002,
    )
    hydro = {"max_hours": 20, "inflow": 1, "standing_loss": 0.001, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "H2", bus="town", carrier="gas", p_nom=5, **hydro)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=330)
    volume = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC"}
    n.add("GlobalConstraint", "lv", sense="<=", constant=1e6, **volume)
    assert n.optimize(**SOLVE) == ("ok", "optimal")
    return n


@pytest.mark.parametrize("date", DAYS)
def test_the_solutions_dispatch_is_valid_in_each_day(solved, date):
    day = pr.operating_window(solved, date)
    last = day.snapshots[-1]
    assert day.meta["pypsa_robust"]["final_levels"] == pytest.approx(
        {
            "StorageUnit:H2": solved.storage_units_t.state_of_charge.at[last, "H2"],
            "Store:H2": solved.stores_t.e.at[last, "H2"],
        },
        abs=1e-5,
    )
    for c in solved.components:
        for attr, table in c.dynamic.items():
            if not table.empty:
                day.c[c.name].dynamic[attr] = table.loc[day.snapshots]
    assert str(pr.validate(day)).startswith("The dispatch keeps every limit")


def test_a_window_is_new_unsolved_and_fixed(solved, caplog):
    before = copy_network(solved)
    with caplog.at_level(logging.INFO, "pypsa_robust"):
        day = pr.operating_window(solved, DAYS[1])
    assert not day.is_solved and day.generators_t.p.empty and day.stores_t.e.empty
    assert not any(len(day.c[c].extendables) for c in ("Generator", "Link", "Store", "Line"))
    assert day.generators.p_nom["wind"] == solved.generators.p_nom_opt["wind"]
    assert list(day.global_constraints.index) == ["co2"]
    (record,) = [r for r in caplog.records if r.name.startswith("pypsa_robust")]
    assumptions = json.loads(json.dumps(day.meta))["pypsa_robust"]["assumptions"]
    assert all(sentence in record.getMessage() for sentence in assumptions)
    assert "drained for free" in said(day) and "no room to spare" in said(day)
    named = [x.partition(": ")[2] for x in assumptions if "share of the time" in x]
    assert len(named) == len(set(named)) > 0
    day.calculate_dependent_values()
    for c in ("Line", "Transformer"):
        mine, theirs = day.c[c].static, solved.c[c].static
        assert mine.x_pu_eff.tolist() == pytest.approx(theirs.x_pu_eff.tolist())
        assert (mine.s_nom * mine.s_max_pu).tolist() == pytest.approx(theirs.s_nom_opt.tolist())
    assert day.optimize(**SOLVE) == ("ok", "optimal")
    day.generators_t.p_max_pu.iloc[:, :] = 0.0
    assert not input_difference(before, solved) and solved.is_solved and not solved.meta


def test_a_window_can_be_assessed_with_its_final_levels(solved):
    day = pr.operating_window(solved, DAYS[2], budgets=False)
    assert day.global_constraints.empty and np.isinf(day.generators.e_sum_max).all()
    final = {k: v / 2 for k, v in day.meta["pypsa_robust"]["final_levels"].items()}
    report = pr.assess(day, pr.set_from_network(day, 5), True, final_level=final, **SOLVE)
    assert report.verdict == "safe"


def test_the_first_day_starts_from_the_cycles_end(solved):
    end = solved.stores_t.e["H2"].iloc[-1]
    assert end > 1
    assert pr.operating_window(solved, DAYS[0]).stores.e_initial["H2"] == pytest.approx(
        end * 0.998**6
    )


def test_a_status_that_the_file_leaves_out_is_on(solved, tmp_path):
    n = copy_network(solved)
    n.generators_t["status"] = n.generators_t.status[["coal"]].round()
    n.export_to_netcdf(tmp_path / "n.nc")
    n = read_network(tmp_path / "n.nc")
    assert "coal" not in n.generators_t.status
    coal = pr.operating_window(n, DAYS[1]).generators.loc["coal"]
    assert (coal.up_time_before, coal.down_time_before) == (5, 0)
    assert coal.p_init == pytest.approx(solved.generators_t.p["coal"].iloc[3])


def test_noise_is_cleaned_and_missing_columns_are_zero():
    n = town()
    n.add("Generator", ["a", "b", "c"], bus="town", p_nom_extendable=True)
    n.c.generators.static["p_nom_opt"] = [100, -1e-7, 3e-6, 7]
    n.add("Store", ["low", "high", "absent"], bus="town", e_nom=10, e_initial=5)
    results(n, "Store", "e", low=-1e-5, high=10.0001)
    day = pr.operating_window(n, DAYS[1])
    assert day.generators.p_nom.tolist() == [100, 0, 0, 7]
    assert day.generators.p_init.tolist() == [0, 0, 0, 0]
    assert day.stores.e_initial.tolist() == [0, 10, 0]


def test_an_unfinished_solve_is_pointed_out(solved):
    n = town()
    results(n, "Generator", "p", gas=5000)
    assert "'gas' beyond their size" in said(pr.operating_window(n, DAYS[1]))
    assert "beyond their size" not in said(pr.operating_window(solved, DAYS[1]))


def test_padding_is_no_state():
    n = town()
    n.add("Store", "tank", bus="town", e_nom=80, e_cyclic=True)
    n.add(
        "Generator",
        "coal",
        bus="town",
        p_nom=9,
        committable=True,
        up_time_before=0,
        down_time_before=1,
    )
    results(n, "Generator", "p", gas=[0, 0] + [50] * 4 + [0] * 6)
    results(n, "Generator", "status", coal=0)
    assert pr.operating_window(n, DAYS[1]).generators.down_time_before["coal"] == 3
    day = pr.operating_window(n, DAYS[2])
    assert day.stores.e_initial["tank"] == 40 and day.generators.p_init.isna().all()
    assert day.meta["pypsa_robust"]["final_levels"] == {}


def test_an_unsolved_network_starts_half_full_with_its_share_of_each_limit():
    n = town()
    n.add("StorageUnit", "cyclic", bus="town", p_nom=10, max_hours=4, cyclic_state_of_charge=True)
    n.add("Store", "given", bus="town", e_nom=10, e_initial=3)
    n.c.generators.static[["e_sum_min", "e_sum_max"]] = 30.0, 9000.0
    n.add(
        "GlobalConstraint", "fuel", type="operational_limit", carrier_attribute="gas", constant=600
    )
    n.add("GlobalConstraint", "own", type="co2_atmosphere", constant=1)
    day = pr.operating_window(n, DAYS[1])
    assert day.storage_units.state_of_charge_initial["cyclic"] == 20
    assert day.stores.e_initial["given"] == 3
    assert day.generators.loc["gas", ["e_sum_min", "e_sum_max"]].tolist() == pytest.approx(
        [10, 3000]
    )
    assert day.global_constraints.constant.to_dict() == {"fuel": 200}
    assert "half full" in said(day) and "do not hold in the window: 'own'" in said(day)


@pytest.mark.parametrize(
    ("sense", "expected"), [("<=", [40, 80]), (">=", [20, 40]), ("==", [20, 80])]
)
def test_a_co2_store_carries_the_years_emissions(sense, expected):
    n = town()
    n.add("Carrier", "co2", co2_emissions=-1)
    n.add("Bus", "air", carrier="co2")
    n.add("Store", "air", bus="air", e_nom=np.inf, e_min_pu=-1)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense=sense, constant=120)
    results(n, "Store", "e", air=np.cumsum([5] * 8 + [20] * 4))
    days = [pr.operating_window(n, date) for date in DAYS[1:]]
    assert [d.global_constraints.constant["cap"] for d in days] == pytest.approx(expected, rel=1e-5)
    assert [d.stores.e_initial["air"] for d in days] == [20, 40]
    assert days[0].meta["pypsa_robust"]["final_levels"] == {}


def test_maintenance_modules_and_fractional_statuses_are_cured():
    n = town()
    n.c.generators.static[["maintainable", "maintenance_pu"]] = True, 0.4
    unit = {"committable": True, "p_min_pu": 0.5, "p_nom_mod": 10, "p_nom_extendable": True}
    n.add("Generator", "coal", bus="town", **unit)
    n.c.generators.static["p_nom_opt"] = [100, 10.0000001]
    results(n, "Generator", "p", gas=46, coal=4)
    results(n, "Generator", "status", coal=0.8)
    results(n, "Generator", "maintenance", gas=np.arange(12) == 5)
    day = pr.operating_window(n, DAYS[1])
    assert day.generators_t.p_max_pu["gas"].tolist() == [1, 0.6, 1, 1]
    assert day.generators.loc["coal", ["p_nom", "p_nom_mod", "p_init"]].tolist() == [10, 0, 5]
    assert not day.generators.maintainable.any() and "Fractional" in said(day)


@pytest.mark.parametrize(
    "wanted",
    [
        dt.date(2030, 1, 2),
        pd.Timestamp(DAYS[1]),
        slice(DAYS[1], DAYS[1]),
        slice(4, 8),
        TIMES[4:8],
        [str(time) for time in TIMES[4:8]],
    ],
)
def test_ways_to_name_a_day(unsolved, wanted):
    assert pr.operating_window(unsolved, wanted).snapshots.equals(TIMES[4:8])


def test_a_date_takes_the_segments_that_overlap_it():
    hours = np.array([20.0, 7, 3, 30, 12])
    times = TIMES[0] + pd.to_timedelta(hours.cumsum() - hours, unit="h")
    day = pr.operating_window(town(times, hours), DAYS[1])
    assert day.snapshots.equals(times[1:4])
    assert day.snapshot_weightings.stores.tolist() == [7, 3, 30]


@pytest.mark.parametrize("stores_too", [False, True])
@pytest.mark.parametrize("date", ["2030-01-01", "2030-07-01"])
def test_typical_days_are_weighted_by_their_length(date, stores_too):
    times = TIMES[:4].append(pd.date_range("2030-07-01", periods=4, freq="6h"))
    n = town(times, np.repeat([6.0 * 165, 6.0 * 200], 4))
    if not stores_too:
        n.snapshot_weightings["stores"] = 6.0
    n.c.generators.static["e_sum_max"] = 365e3
    day = pr.operating_window(n, date)
    assert day.snapshot_weightings.to_numpy().tolist() == [[6, 6, 6]] * 4
    assert day.generators.e_sum_max["gas"] == pytest.approx(1e3)
    with pytest.raises(ValueError, match="gap: 2030-07-01"):
        pr.operating_window(n, slice(None))
    with pytest.raises(ValueError, match="with gaps"):
        pr.operating_window(n, "2030-01-02")


def test_one_period_of_several():
    n = town()
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["years"] = 10
    n.add("Generator", "old", bus="town", p_nom=20, build_year=2000, lifetime=35)
    n.add("Store", "new", bus="town", e_nom=50, e_initial=30, build_year=2040, marginal_cost=1)
    for year in n.periods:
        fuel = {"type": "operational_limit", "carrier_attribute": "gas", "sense": "<="}
        n.add("GlobalConstraint", str(year), constant=60_000, investment_period=year, **fuel)
    n.c.stores.static["e_initial_per_period"] = True
    assert n.optimize(multi_investment_periods=True, **SOLVE) == ("ok", "optimal")
    day = pr.operating_window(n, DAYS[0], period=2040)
    assert day.snapshots.equals(TIMES[:4]) and not day.has_periods
    assert day.generators.active.tolist() == [True, False]
    assert day.stores.e_initial["new"] == pytest.approx(30)
    assert day.global_constraints.constant.to_dict() == pytest.approx({"2040": 2000})
    assert day.optimize(**SOLVE) == ("ok", "optimal")
    assert not pr.operating_window(n, n.snapshots[:4]).stores.active["new"]
    for period, message in ((None, "periods 2030, 2040. Choose"), (2035, "no period 2035")):
        with pytest.raises(ValueError, match=message):
            pr.operating_window(n, DAYS[0], period=period)


def test_one_scenario_of_several():
    n = town()
    n.c.generators.static[["p_nom_extendable", "capital_cost"]] = True, 1.0
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.c.loads.static.loc[("high", "homes"), "p_set"] = 80
    assert n.optimize(**SOLVE) == ("ok", "optimal")
    day = pr.operating_window(n, DAYS[1], scenario="low")
    assert day.generators.loc["gas", ["p_nom", "p_init"]].tolist() == pytest.approx([80, 50])
    assert day.optimize(**SOLVE) == ("ok", "optimal")
    assert day.objective == pytest.approx(50 * 50 * 24)
    for scenario, message in ((None, "scenarios 'low', 'high'"), ("mid", "no scenario 'mid'")):
        with pytest.raises(ValueError, match=message):
            pr.operating_window(n, DAYS[0], scenario=scenario)


def test_an_only_period_and_an_only_scenario_need_no_keyword():
    n = town()
    n.set_investment_periods([2030])
    n.set_scenarios({"only": 1.0})
    assert "period 2030 of the scenario 'only'" in said(pr.operating_window(n, DAYS[0]))


@pytest.mark.parametrize(
    ("wanted", "options", "message"),
    [
        ("2030-01-04", {}, "run from 2030-01-01 00:00:00 to 2030-01-03 18:00:00"),
        ("2030-01", {}, "not a plain date"),
        ("2030-01-01 06:00", {}, "not a plain date"),
        ("soon", {}, "not a plain date"),
        (TIMES[[0, 2]], {}, "gap: 2030-01-01 12:00:00"),
        (TIMES[::-1], {}, "in order"),
        (TIMES + pd.Timedelta("1h"), {}, "no snapshot '2030-01-01 01:00:00'"),
        ([], {}, "empty"),
        (3, {}, "a date, a slice or an index"),
        (DAYS[0], {"period": 2030}, "leave period= out"),
    ],
)
def test_bad_snapshots_are_named(unsolved, wanted, options, message):
    with pytest.raises(ValueError, match=message):
        pr.operating_window(unsolved, wanted, **options)


def test_open_sizes_are_refused():
    n = town()
    n.add("Store", "tank", bus="town", e_nom_extendable=True)
    with pytest.raises(ValueError, match=r"Store 'tank'\. Solve it .* or fix the sizes"):
        pr.operating_window(n, DAYS[0])


def idle_town(load):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=len(load), freq="h"))
    n.add("Bus", "c")
    n.add("Load", "town", bus="c", p_set=load)
    cycling = {"committable": True, "p_min_pu": 0.3, "min_down_time": 4}
    n.add("Generator", "coal", bus="c", p_nom=50.0, marginal_cost=5.0, **cycling)
    n.add("Generator", "oil", bus="c", p_nom=50.0, marginal_cost=80.0)
    return n


@pytest.mark.parametrize(("start", "down"), [(2, 1), (3, 2), (4, 3)])
def test_a_snapshot_in_which_nothing_ran_is_part_of_the_solution(start, down):
    n = idle_town([30, 0, 0, 25, 25.0])
    n.optimize(log_to_console=False)
    coal = pr.operating_window(n, slice(start, 5)).generators.loc["coal"]
    assert (coal["up_time_before"], coal["down_time_before"]) == (0, down)


def test_padding_without_load_is_no_result_if_a_store_was_not_empty():
    n = idle_town([30, 0, 25.0])
    n.add("Store", "tank", bus="c", e_nom=90.0, e_initial=80.0)
    n.optimize(n.snapshots[:1], log_to_console=False)
    assert pr.operating_window(n, slice(2, 3)).stores.loc["tank", "e_initial"] == 80
