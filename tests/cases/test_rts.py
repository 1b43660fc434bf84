import datetime
import gzip
import logging
import shutil

import numpy as np
import pandas as pd
import pytest

import pypsa_robust as pr
from pypsa_robust.cases import rts_gmlc, rts_gmlc_wind
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.cost_curves import curves_of

DAY = "2030-02-01"
UNIT = (
    "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,"
    "Ramp Rate MW/Min,Start Heat Cold MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,"
    "Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,Output_pct_4,"
    "HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,HR_incr_4,VOM,Pump Load MW,"
    "Storage Roundtrip Efficiency"
)
NO_FUEL = ",0" * 19


def profile(per_day, columns):
    rows = [f"Year,Month,Day,Period,{','.join(columns)}"]
    for at in range(2 * per_day):
        values = ",".join(f"{value(at):g}" for value in columns.values())
        rows.append(f"2030,2,{at // per_day + 1},{at % per_day + 1},{values}")
    return rows


# A made-up system of three buses over two days.
FILES = {
    "SourceData/bus.csv": [
        "Bus ID,BaseKV,MW Load,Area,lat,lng",
        "11,100,30,1,10.5,-20.5",
        "12,100,10,1,10.6,-20.6",
        "21,200,50,2,10.7,-20.7",
    ],
    "SourceData/branch.csv": [
        "UID,From Bus,To Bus,R,X,Cont Rating,Tr Ratio",
        "L,11,12,0.01,0.1,90,0",
        "T,12,21,0,0.05,300,1.02",
    ],
    "SourceData/dc_branch.csv": ["UID,From Bus,To Bus,MW Load", "D,11,21,25"],
    "SourceData/gen.csv": [
        UNIT,
        "coal,11,STEAM,Coal,200,100,2.2,3,0.5,50,7,3,2,0.5,0.75,1,NA,NA,12000,8000,10000,NA,NA,1,0,0",
        f"farm,21,WIND,Wind,100{NO_FUEL},0,0",
        f"dam,12,HYDRO,Hydro,20{NO_FUEL},0,0",
        f"park,12,PV,Solar PV,20{NO_FUEL},0,0",
        f"roof,12,RTPV,Solar RTPV,20{NO_FUEL},0,0",
        f"tower,12,CSP,CSP,20{NO_FUEL},0,0",
        f"spinner,12,SYNC_COND,Sync_Cond,0{NO_FUEL},0,0",
        f"cell,21,STORAGE,Storage,10{NO_FUEL},8,81",
    ],
    "SourceData/storage.csv": [
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position",
        "cell,cell_tail,0.09,0.09,tail",
        "cell,cell_head,0.04,0.01,head",
    ],
    "timeseries_data_files/Load/DAY_AHEAD_regional_Load.csv": profile(
        24, {"1": lambda hour: 80 + hour, "2": lambda hour: 60.5}
    ),
    "timeseries_data_files/Hydro/DAY_AHEAD_hydro.csv": profile(24, {"dam": lambda hour: 5}),
    "timeseries_data_files/PV/DAY_AHEAD_pv.csv": profile(24, {"park": lambda hour: 10}),
    "timeseries_data_files/RTPV/DAY_AHEAD_rtpv.csv": profile(24, {"roof": lambda hour: 15}),
    "timeseries_data_files/WIND/DAY_AHEAD_wind.csv": profile(24, {"farm": lambda hour: 2 * hour}),
    "timeseries_data_files/WIND/REAL_TIME_wind.csv": profile(288, {"farm": lambda at: at / 10}),
}


def write_upstream(root):
    for name, rows in FILES.items():
        file = root / "RTS_Data" / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n".join(rows) + "\n")
    return root


@pytest.fixture
def folder(tmp_path):
    return write_upstream(tmp_path)


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    return rts_gmlc(write_upstream(tmp_path_factory.mktemp("rts")), DAY, slots=48)


def edit(folder, name, old, new):
    file = next(folder.rglob(name))
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_the_grid(hourly):
    n = hourly.network
    n.calculate_dependent_values()
    # PyPSA's base is 1 MVA, and the file's is 100.
    assert n.lines.x_pu_eff["L"] == pytest.approx(0.1 / 100)
    assert n.transformers.x_pu_eff["T"] == pytest.approx(0.05 * 1.02 / 100)
    assert n.links.loc["D", ["p_nom", "p_min_pu", "efficiency"]].tolist() == [25, -1, 1]
    assert n.loads_t.p_set.iloc[0].to_dict() == {"11": 60, "12": 20, "21": 60.5}


def test_the_units(hourly):
    n = hourly.network
    assert list(n.generators.index) == ["coal", "farm", "dam", "park", "roof"]
    assert n.generators_t.p_max_pu.iloc[1].tolist() == [0.02, 0.25, 0.5, 0.75]
    coal = n.generators.loc["coal"]
    for output, fuel in ((100, 1200), (200, 1200 + 400 + 500)):
        assert coal.stand_by_cost + coal.marginal_cost * output == pytest.approx(2 * fuel + output)
    assert (coal.start_up_cost, coal.shut_down_cost) == (107, 3)
    assert (coal.min_up_time, coal.min_down_time, coal.up_time_before) == (3, 3, 3)
    cell = n.storage_units.loc["cell"]
    assert (cell.max_hours, cell.state_of_charge_initial, cell.p_min_pu) == (4, 10, -0.8)
    assert cell.efficiency_store == cell.efficiency_dispatch == pytest.approx(0.9)


def test_the_set_is_clipped_to_the_farm(hourly):
    _, uncertainty, actual = hourly
    assert uncertainty.lower["farm"].iloc[[0, 20, 47]].tolist() == [0, 15, 69]
    assert uncertainty.upper["farm"].iloc[[0, 20, 47]].tolist() == [25, 65, 100]
    assert actual["farm"].iloc[:2].tolist() == pytest.approx([0.55, 1.75])


def test_shorter_slots(folder):
    n, uncertainty, actual = rts_gmlc(folder, datetime.date(2030, 2, 2), minutes=15, width=0.2)
    assert len(n.snapshots) == 96
    assert (n.snapshot_weightings == 0.25).all(axis=None)
    coal = n.generators.loc["coal"]
    assert (coal.min_up_time, coal.min_down_time, coal.ramp_limit_up) == (12, 9, 7.5 / 200)
    forecast = n.generators_t.p_max_pu[["farm"]] * 100
    assert forecast["farm"].iloc[:4].tolist() == pytest.approx([47.25, 47.75, 48.25, 48.75])
    assert forecast["farm"].iloc[-2:].tolist() == pytest.approx([94, 94])
    for jump, inside in ((4.99, True), (5.01, False)):
        assert uncertainty.contains(forecast - jump * (np.arange(96) > 9)[:, None]) == inside
    for whole, day in zip(rts_gmlc_wind(folder, 15), (forecast, actual), strict=True):
        np.testing.assert_allclose(whole.loc["2030-02-02"], day)


@pytest.mark.parametrize("layout", ["flat", "spreadsheet"])
def test_other_layouts_give_the_same_case(tmp_path, hourly, layout):
    for name, rows in FILES.items():
        file, text = tmp_path / name.split("/")[-1], "\r\n".join(rows)
        if layout == "flat":
            file.with_suffix(".csv.gz").write_bytes(gzip.compress(text.encode()))
        else:
            text = text.replace("Period,1,2", "Period,1.0,2E+00").replace("\n21,", "\n21.0,")
            text = text.replace(",", ";").replace(".", ",")
            file.write_text(f"My copy\r\n\r\n{text}\r\n;;\r\nSaved by me", "utf-16")
    n, _, actual = rts_gmlc(tmp_path, DAY, slots=48)
    for table in ("buses", "generators", "storage_units", "links"):
        pd.testing.assert_frame_equal(getattr(n, table), getattr(hourly.network, table))
    pd.testing.assert_frame_equal(n.loads_t.p_set, hourly.network.loads_t.p_set)
    pd.testing.assert_frame_equal(actual, hourly.actual)


def test_inner_folders_and_older_capitals(folder):
    series = folder / "RTS_Data" / "timeseries_data_files"
    shutil.move(series / "Hydro", series / "HYDRO")
    assert len(rts_gmlc_wind(folder / "RTS_Data")[0]) == 48
    assert "dam" in rts_gmlc(folder / "RTS_Data" / "SourceData", DAY).network.generators.index


def test_the_cache_follows_the_file_and_not_the_caller(folder):
    forecast, _ = rts_gmlc_wind(folder)
    forecast.iloc[:] = -1
    assert rts_gmlc_wind(folder)[0].iloc[1, 0] == 2
    edit(folder, "DAY_AHEAD_wind.csv", "2030,2,1,2,2\n", "2030,2,1,2,2.5\n")
    assert rts_gmlc_wind(folder)[0].iloc[1, 0] == 2.5


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("bus.csv", "BaseKV", "kV", "there is no column 'BaseKV'"),
        ("bus.csv", "12,100", "11,100", "line 3: Bus ID '11' comes a second time"),
        ("bus.csv", "12,100,10,1,10.6,-20.6", "12,100", "line 3 is cut short"),
        ("branch.csv", "L,11", "L,99", "'From Bus' of 'L' is '99', but must be a bus"),
        ("branch.csv", "0.1,90", "0,90", "'X' of 'L' is 0, but must be positive"),
        ("gen.csv", "Coal,200", "Coal,big", "line 2: 'big' in column 'PMax MW' is not a number"),
        ("gen.csv", "Coal,200", "Coal,", "line 2 has no value for 'PMax MW'"),
        ("gen.csv", "200,100", "200,300", "'PMin MW' of 'coal' is 300"),
        ("gen.csv", "12000,8000", "12000,NA", "'HR_incr_1' of 'coal' is missing"),
        ("gen.csv", "0.5,0.75,1", "0.5,0.25,1", "'Output_pct_1' of 'coal' is 0.25"),
        ("gen.csv", "STEAM", "FUSION", "'Unit Type' of 'coal' is 'FUSION'"),
        ("gen.csv", ",8,81", ",8,0.81", "a percentage"),
        ("storage.csv", "0.01,head", "0.01,tail", "no 'head' row for 'cell'"),
        ("DAY_AHEAD_pv.csv", "park", "lot", "no column 'park'"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,1,3,21", "'park' at 2030-02-01 02:00:00 is above"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,1,3,-1", "line 4: '-1' in column 'park' is negative"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,1,3,", "no value for 'park' at 2030-02-01 02:00"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,1,2,10", "line 4: .* comes a second time"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,30,3,10", "line 4: .* is not a date"),
        ("DAY_AHEAD_pv.csv", "2,1,3,10", "2,1,25,10", "period from 1 to 24"),
        ("REAL_TIME_wind.csv", "2030,2,1,2,0.1\n", "", "no value for 'farm' at 2030-02-01 00:05"),
    ],
)
def test_bad_files_are_named(folder, name, old, new, message):
    edit(folder, name, old, new)
    with pytest.raises(ValueError, match=f"^{name}.*{message}"):
        rts_gmlc(folder, DAY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"day": "2030-03-01"}, "no value .* runs from 2030-02-01 00:00 to 2030-02-02 23:00"),
        ({"slots": 49}, "no value .* at 2030-02-03 00:00"),
        ({"day": "01/02/2030"}, "day must be a date"),
        ({"day": "2030-02-01 06:00"}, "day must be a date"),
        ({"minutes": 7}, "minutes must be"),
        ({"slots": 0}, "slots must be"),
        ({"width": 25}, "width must be a fraction"),
        ({"width": np.nan}, "width must be a fraction"),
    ],
)
def test_bad_arguments(folder, arguments, message):
    with pytest.raises(ValueError, match=message):
        rts_gmlc(folder, **{"day": DAY} | arguments)


def test_missing_files_say_where_to_get_them(folder):
    with pytest.raises(FileNotFoundError, match=r"not a folder.*GridMod"):
        rts_gmlc(folder / "elsewhere", DAY)
    next(folder.rglob("DAY_AHEAD_pv.csv")).unlink()
    with pytest.raises(FileNotFoundError, match=r"no DAY_AHEAD_pv\.csv.*files/PV.*GridMod"):
        rts_gmlc(folder, DAY)


@pytest.fixture(scope="module")
def published(data_dir):
    if not (data_dir / "rts-gmlc").is_dir():
        pytest.skip("RTS-GMLC is absent from the data folder")
    return data_dir / "rts-gmlc"


@pytest.mark.parametrize("minutes", [60, 5])
def test_the_published_system(published, minutes, caplog):
    with caplog.at_level(logging.WARNING, "pypsa"):
        n, uncertainty, actual = rts_gmlc(published, "2020-04-03", minutes=minutes)
        n.consistency_check()
    assert not caplog.records
    units = n.generators.query("committable")
    sizes = [len(table) for table in (n.buses, n.lines, n.transformers, n.links, units)]
    assert sizes == [73, 104, 16, 1, 73]
    assert actual.shape == uncertainty.lower.shape == (24 * 60 // minutes, 4)
    # Each unit can start at its least output, and stop from there, in the first snapshot too.
    for switching, running in (("start_up", "up"), ("shut_down", "down")):
        limit = units[f"ramp_limit_{switching}"]
        assert (limit >= units.p_min_pu).all()
        assert (limit - units[f"ramp_limit_{running}"] <= units.p_min_pu).all()
    assert (units.up_time_before >= units.min_up_time).all()
    assert (units.stand_by_cost + units.marginal_cost * units.p_min_pu * units.p_nom > 0).all()


def test_the_published_year_of_wind(published):
    forecast, actual = rts_gmlc_wind(published)
    assert forecast.shape == actual.shape == (366 * 24, 4)
    raw = pd.read_csv(next(published.rglob("REAL_TIME_wind.csv*")), usecols=actual.columns)
    assert actual.mean().to_dict() == pytest.approx(raw.mean().to_dict())


def test_piecewise_costs_meet_the_line_at_both_ends_and_lie_under_it(data_dir):
    line, curved = (
        pr.cases.rts_gmlc(data_dir / "rts-gmlc", "2020-07-10", slots=1, piecewise=x).network
        for x in (False, True)
    )
    units = line.generators.query("committable")
    for at, curve in curves_of(Table(curved, "Generator", curved.snapshots, units.index)).items():
        unit = units.iloc[at]
        power = np.linspace(unit.p_min_pu, 1, 5) * unit.p_nom
        more = unit.stand_by_cost + unit.marginal_cost * power - curve.cost(power)
        more -= curved.generators.stand_by_cost[unit.name]
        assert curve.is_convex
        assert more[[0, -1]] == pytest.approx(0, abs=0.01)
        assert more.min() > -0.01
    assert at == len(units) - 1
