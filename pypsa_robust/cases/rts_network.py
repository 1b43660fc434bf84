"""The buses, branches and units of RTS-GMLC as PyPSA components."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.cases.case import LEAST_RESISTANCE
from pypsa_robust.cases.rts_files import Folder, read_assets, require

THERMAL = ("CC", "CT", "NUCLEAR", "STEAM")
# By unit type: the carrier, and the file of day-ahead output.
RENEWABLE = {
    "HYDRO": ("hydro", "DAY_AHEAD_hydro.csv"),
    "ROR": ("hydro", "DAY_AHEAD_hydro.csv"),
    "PV": ("solar", "DAY_AHEAD_pv.csv"),
    "RTPV": ("rooftop solar", "DAY_AHEAD_rtpv.csv"),
    "WIND": ("wind", "DAY_AHEAD_wind.csv"),
}
LEFT_OUT = ("CSP", "SYNC_COND")

_BASE_MVA = 100.0
_POINTS = tuple(f"Output_pct_{point}" for point in range(5))
_RATES = ("HR_avg_0", *(f"HR_incr_{point}" for point in range(1, 5)))
_THERMAL_FIGURES = (
    *("PMin MW", "Min Down Time Hr", "Min Up Time Hr", "Ramp Rate MW/Min", "VOM"),
    *("Start Heat Cold MBTU", "Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"),
    "Fuel Price $/MMBTU",
)
_ROUND_TRIP = "Storage Roundtrip Efficiency"


def read_buses(folder: Folder) -> pd.DataFrame:
    """Read bus.csv."""
    buses = read_assets(folder, "bus.csv", ("Bus ID", "Area"), ("BaseKV", "MW Load", "lat", "lng"))
    require(buses, "BaseKV", buses["BaseKV"] > 0, "positive")
    return buses


def read_units(folder: Folder, buses: pd.DataFrame) -> pd.DataFrame:
    """Read gen.csv, without the types that the case leaves out."""
    labels = ("GEN UID", "Bus ID", "Unit Type", "Category")
    optional = (*_THERMAL_FIGURES, *_POINTS, *_RATES, "Pump Load MW", _ROUND_TRIP)
    units = read_assets(folder, "gen.csv", labels, ("PMax MW",), optional)
    units["Unit Type"] = units["Unit Type"].str.upper()
    known = (*THERMAL, *RENEWABLE, "STORAGE", *LEFT_OUT)
    require(units, "Unit Type", units["Unit Type"].isin(known), f"one of {', '.join(known)}")
    units = units[~units["Unit Type"].isin(LEFT_OUT)]
    require(units, "PMax MW", units["PMax MW"] > 0, "positive")
    _require_buses(units, buses, "Bus ID")
    return units


def add_grid(n: pypsa.Network, folder: Folder, buses: pd.DataFrame) -> None:
    """Add the buses, lines, transformers and the DC link."""
    ends, figures = ("From Bus", "To Bus"), ("X", "R", "Cont Rating", "Tr Ratio")
    branches = read_assets(folder, "branch.csv", ("UID", *ends), figures)
    links = read_assets(folder, "dc_branch.csv", ("UID", *ends), ("MW Load",))
    _require_buses(branches, buses, *ends)
    _require_buses(links, buses, *ends)
    for column in ("X", "Cont Rating"):
        require(branches, column, branches[column] > 0, "positive")

    def add(component: str, table: pd.DataFrame, **attrs: Any) -> None:
        n.add(component, table.index, bus0=table["From Bus"], bus1=table["To Bus"], **attrs)

    def ratings(table: pd.DataFrame, base: pd.Series) -> dict[str, pd.Series]:
        r, x = table["R"].clip(lower=LEAST_RESISTANCE) * base, table["X"] * base
        return {"r": r / _BASE_MVA, "x": x / _BASE_MVA, "s_nom": table["Cont Rating"]}

    n.add("Bus", buses.index, v_nom=buses["BaseKV"], x=buses["lng"], y=buses["lat"], carrier="AC")
    lines, taps = branches[branches["Tr Ratio"] == 0], branches[branches["Tr Ratio"] > 0]
    # The file is per unit of 100 MVA. PyPSA takes ohms for a line, and per unit of its own
    # rating for a transformer.
    add("Line", lines, carrier="AC", **ratings(lines, lines["From Bus"].map(buses["BaseKV"]) ** 2))
    add("Transformer", taps, tap_ratio=taps["Tr Ratio"], **ratings(taps, taps["Cont Rating"]))
    add("Link", links, carrier="DC", p_nom=links["MW Load"], p_min_pu=-1.0)


def add_loads(n: pypsa.Network, buses: pd.DataFrame, by_area: pd.DataFrame) -> None:
    """Spread each area's load in MW over its buses, in proportion to their peak loads."""
    loaded = buses[buses["MW Load"] > 0]
    share = loaded["MW Load"] / loaded.groupby("Area")["MW Load"].transform("sum")
    p_set = by_area[loaded["Area"]].set_axis(loaded.index, axis=1) * share
    n.add("Load", loaded.index, bus=loaded.index, p_set=p_set)


def add_thermal(n: pypsa.Network, units: pd.DataFrame, minutes: int, piecewise: bool) -> None:
    """Add the committable units, with their times and ramps in snapshots."""
    for column in (*_THERMAL_FIGURES, _POINTS[0], _RATES[0]):
        require(units, column, units[column].notna(), "given for a thermal unit")
    p_nom, ramp_rate = units["PMax MW"], units["Ramp Rate MW/Min"]
    require(units, "PMin MW", units["PMin MW"] <= p_nom, "no more than 'PMax MW'")
    require(units, "Ramp Rate MW/Min", ramp_rate > 0, "positive")
    p_min_pu = units["PMin MW"] / p_nom
    ramp = (ramp_rate * minutes / p_nom).clip(upper=1)
    # Below p_min_pu a unit could never start. Above p_min_pu + ramp, PyPSA's ramp rows would
    # forbid it to start at its least output, or to stop from there.
    switching_ramp = np.maximum(p_min_pu, ramp)
    up, down = (
        np.ceil((units[column] * 60 / minutes).round(6)).astype(int)
        for column in ("Min Up Time Hr", "Min Down Time Hr")
    )
    price = units["Fuel Price $/MMBTU"]
    slope, intercept = _fuel_line(units)
    marginal_cost = slope * price + units["VOM"]
    if piecewise:
        marginal_cost, intercept = _cost_curves(units)
    _add_units(
        n,
        units,
        carrier=units["Category"].str.lower(),
        committable=True,
        p_min_pu=p_min_pu,
        marginal_cost=marginal_cost,
        stand_by_cost=intercept * price,
        start_up_cost=units["Start Heat Cold MBTU"] * price + units["Non Fuel Start Cost $"],
        shut_down_cost=units["Non Fuel Shutdown Cost $"],
        min_up_time=up,
        min_down_time=down,
        up_time_before=up.clip(lower=1),
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        ramp_limit_start_up=switching_ramp,
        ramp_limit_shut_down=switching_ramp,
    )


def add_renewables(n: pypsa.Network, units: pd.DataFrame, available: pd.DataFrame) -> None:
    """Add hydro, sun and wind, which may run at anything up to ``available`` MW."""
    carriers = units["Unit Type"].map(lambda kind: RENEWABLE[kind][0])
    _add_units(n, units, carrier=carriers, p_max_pu=available[units.index] / units["PMax MW"])


def add_batteries(n: pypsa.Network, folder: Folder, units: pd.DataFrame) -> None:
    """Add the storage units, with their loss split evenly between charge and discharge."""
    if units.empty:
        return
    size, initial = "Max Volume GWh", "Initial Volume GWh"
    labels = ("Storage", "GEN UID", "position")
    volumes = read_assets(folder, "storage.csv", labels, (size, initial))
    heads = volumes[volumes["position"].str.lower() == "head"]
    require(heads, initial, heads[initial] <= heads[size], f"no more than {size!r}")
    require(heads, "GEN UID", ~heads["GEN UID"].duplicated(), "in one 'head' row only")
    if len(absent := units.index.difference(heads["GEN UID"])):
        raise ValueError(f"{volumes.attrs['file']} has no 'head' row for {absent[0]!r}.")
    percent = units[_ROUND_TRIP]
    require(units, _ROUND_TRIP, (percent > 1) & (percent <= 100), "a percentage, such as 85")
    require(units, "Pump Load MW", units["Pump Load MW"].notna(), "given for a battery")
    energy = heads.set_index("GEN UID").loc[units.index, [size, initial]] * 1000
    one_way = np.sqrt(percent / 100)
    _add_units(
        n,
        units,
        "StorageUnit",
        carrier="battery",
        p_min_pu=-units["Pump Load MW"] / units["PMax MW"],
        max_hours=energy[size] / units["PMax MW"],
        state_of_charge_initial=energy[initial],
        efficiency_store=one_way,
        efficiency_dispatch=one_way,
    )


def _add_units(n: pypsa.Network, units: pd.DataFrame, kind: str = "Generator", **more: Any) -> None:
    n.add(kind, units.index, bus=units["Bus ID"], p_nom=units["PMax MW"], **more)


def _require_buses(table: pd.DataFrame, buses: pd.DataFrame, *columns: str) -> None:
    for column in columns:
        require(table, column, table[column].isin(buses.index), f"a bus of {buses.attrs['file']}")


def _fuel_line(units: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the line through the ends of each heat-rate curve, in MMBtu/MWh and MMBtu/h."""
    points = units[list(_POINTS)].ffill(axis=1)
    in_order = (points <= 1) & (points == points.cummax(axis=1))
    for point, rate in zip(_POINTS, _RATES, strict=True):
        require(units, point, in_order[point], "between the point before and 1")
        require(units, rate, units[rate].notna() | units[point].isna(), f"given with {point!r}")
    output = points.to_numpy() * units[["PMax MW"]].to_numpy()
    rates = units[list(_RATES)].fillna(0).to_numpy() / 1000  # from Btu/kWh
    fuel = np.cumsum(np.diff(output, prepend=0) * rates, axis=1)
    span = output[:, -1] - output[:, 0]
    slope = np.divide(fuel[:, -1] - fuel[:, 0], span, out=rates[:, 0].copy(), where=span > 0)
    return pd.Series(slope, units.index), pd.Series(fuel[:, 0] - slope * output[:, 0], units.index)


def _cost_curves(units: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return each unit's prices by breakpoint, and the MMBtu/h that standing by adds.

    The first segment reaches down to zero, which keeps the curve convex.
    """
    curves, rates = {}, units[list(_RATES)] / 1000
    first = rates.iloc[:, 1].fillna(rates.iloc[:, 0])
    for name, unit in units.iterrows():
        ends = unit[list(_POINTS[1:])].dropna().astype(float).tolist()[:-1]
        slopes = rates.loc[name].iloc[1:].dropna().tolist() or [first[name]]
        prices = [slope * unit["Fuel Price $/MMBTU"] + unit["VOM"] for slope in slopes]
        curves[name] = pd.DataFrame({"p_pu": [0.0, *ends, 1.0], "marginal_cost": [0.0, *prices]})
    standing_by = (rates.iloc[:, 0] - first) * units[_POINTS[0]] * units["PMax MW"]
    return pd.concat(curves, axis=1), standing_by
