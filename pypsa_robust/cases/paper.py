"""The paper's 30-bus system: its network, an uncertainty set and the wind that came."""

import datetime
import math
from numbers import Integral
from os import PathLike

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.cases.case import LEAST_RESISTANCE, Case, check_slots
from pypsa_robust.cases.elia import elia_profiles, synthetic_profiles
from pypsa_robust.cases.ieee30_data import BASE_KV, BASE_MVA, BRANCHES, FLEET, UNIT_TYPES
from pypsa_robust.uncertainty import UncertaintySet

LOAD_SCALE = 0.7
WIND_STEP = 350.0  # MW per quarter hour
QUARTER_HOUR = pd.Timedelta(minutes=15)
RATING_SCALE = 50.0


def ieee30(
    data: str | PathLike[str] | pd.DataFrame | None = None,
    day: str | datetime.date | None = None,
    *,
    slots: int = 96,
    minutes: int = 15,
    storage: float = 1250.0,
    wind_scale: float = 1.0,
    seed: int = 0,
) -> Case:
    """Build the 30-bus system of the paper's Section V.

    It has 24 generators that are always on, 41 lines, a load at each of buses 2 and 3, and at
    bus 3 the Generator ``"wind"`` and the lossless Store ``"hydro"``. The load is Belgium's
    times 0.7. Wind lies between its day-ahead P10 and P90, clipped to 0 and the capacity, and
    moves by at most 350 MW in a quarter hour.

    Parameters
    ----------
    data : path or pandas.DataFrame, optional
        A CSV or Excel file of Elia's quarter-hourly figures in MW, with a column of times and
        the columns ``load_mw``, ``wind_mw``, ``wind_forecast_mw``, ``wind_p10_mw``,
        ``wind_p90_mw`` and ``wind_capacity_mw``; or a DataFrame of those columns by time in
        UTC. Without it, the profiles are synthetic.
    day : str or datetime.date, optional
        The day of ``data`` on which to start, at 00:00 UTC, such as ``"2018-01-06"``.
    slots : int, default 96
        Number of snapshots. They may span several days.
    minutes : int, default 15
        Length of a snapshot. Shorter ones (1, 3 or 5) are interpolated, and longer ones (multiples
        of 15) are averaged. Ramp limits and the wind's step limit scale with the length.
    storage : float, default 1250
        Size of the store in MWh. It starts half full.
    wind_scale : float, default 1
        Factor on every wind figure: capacity, forecast, bounds, step limit and actual.
    seed : int, default 0
        Seed of the synthetic profiles.

    Returns
    -------
    Case
        Synthetic wind always stays inside the uncertainty set. Measured wind is given as
        measured, and leaves the set on many days.

    Raises
    ------
    ValueError
        If an argument is out of range, or ``data`` lacks a value that the snapshots need.

    Examples
    --------
    >>> n, uncertainty, actual = ieee30(slots=24)
    >>> len(n.generators), len(n.lines), actual.shape
    (25, 41, (24, 1))
    """
    check_slots(slots)
    if not isinstance(minutes, Integral) or minutes < 1 or (15 % minutes and minutes % 15):
        raise ValueError(f"minutes must be 1, 3, 5 or a multiple of 15, not {minutes!r}.")
    if not 0 < wind_scale < math.inf:
        raise ValueError(f"wind_scale must be a positive number, not {wind_scale!r}.")
    if data is None and day is not None:
        raise ValueError("day= picks a day of a file, so set data= too. Or leave out both.")

    quarter_hours = math.ceil(slots * minutes / 15)
    if data is None:
        profiles = synthetic_profiles(quarter_hours + 1, seed)
    else:
        profiles = elia_profiles(data, day, quarter_hours)
    profiles = _resample(profiles, slots, minutes)

    wind = profiles.drop(columns="load_mw") * wind_scale
    capacity = wind["wind_capacity_mw"]
    forecast, lower, upper = (
        wind[column].clip(0, capacity).rename("wind")
        for column in ("wind_forecast_mw", "wind_p10_mw", "wind_p90_mw")
    )
    load = profiles["load_mw"] * LOAD_SCALE
    n = ieee30_network(load, forecast, capacity.max(), storage=storage, minutes=minutes)
    source = "synthetic profiles" if data is None else f"Elia {profiles.index[0]:%Y-%m-%d}"
    n.name = f"{n.name}, {source}"
    step = WIND_STEP * wind_scale * minutes / 15
    uncertainty = UncertaintySet(lower.to_frame(), upper.to_frame(), max_step={"wind": step})
    return Case(n, uncertainty, wind["wind_mw"].to_frame("wind"))


def _resample(profiles: pd.DataFrame, slots: int, minutes: int) -> pd.DataFrame:
    """Turn quarter hours into snapshots. Interpolation holds the last value where the data ends."""
    if minutes < 15:
        known, wanted = np.arange(len(profiles)) * 15, np.arange(slots) * minutes
        values = np.column_stack([np.interp(wanted, known, profiles[name]) for name in profiles])
    else:
        group = minutes // 15
        values = profiles.to_numpy()[: slots * group].reshape(slots, group, -1).mean(axis=1)
    sns = pd.date_range(profiles.index[0], periods=slots, freq=f"{minutes}min", name="snapshot")
    return pd.DataFrame(values, index=sns, columns=profiles.columns)


def ieee30_network(
    load: pd.Series,
    wind_forecast: pd.Series,
    wind_capacity: float,
    *,
    storage: float = 1250.0,
    minutes: float | None = None,
) -> pypsa.Network:
    """Build the paper's 30-bus network around a load and a wind forecast of your own.

    Parameters
    ----------
    load : pandas.Series
        Total load in MW, split evenly between buses 2 and 3 and not scaled. The fleet runs
        between 4,680 and 11,070 MW, which suits Belgium's load times 0.7. The index gives the
        snapshots: evenly spaced times without a zone.
    wind_forecast : pandas.Series
        Wind power at bus 3 in MW, covering the snapshots. Clipped to 0 and the capacity.
    wind_capacity : float
        Installed wind power in MW.
    storage : float, default 1250
        Size in MWh of the lossless store at bus 3, which starts half full.
    minutes : float, optional
        Length of a snapshot. Needed only for a single snapshot; otherwise the index gives it.

    Returns
    -------
    pypsa.Network
        Unsolved, with ramp limits and snapshot weightings that fit the length of a snapshot.

    Raises
    ------
    ValueError
        If the times are uneven or carry a zone, a value is missing, or a size is out of range.
    """
    slot = _slot_length(load.index, minutes)
    wind_forecast = wind_forecast.reindex(load.index)
    for name, series in {"load": load, "wind_forecast": wind_forecast}.items():
        if len(missing := series.index[~np.isfinite(series.to_numpy(dtype=float))]):
            raise ValueError(
                f"{name} has no value at {len(missing)} of {len(load)} snapshots, "
                f"first at {missing[0]}."
            )
    if not 0 < wind_capacity < np.inf:
        raise ValueError(f"wind_capacity must be a positive number of MW, not {wind_capacity}.")
    if not 0 <= storage < np.inf:
        raise ValueError(f"storage must be 0 MWh or more, and finite, not {storage}.")

    n = pypsa.Network(name="IEEE 30-bus")
    hours = slot / pd.Timedelta(hours=1)
    n.set_snapshots(load.index.rename("snapshot"), default_snapshot_weightings=hours)
    n.add("Carrier", ["AC", "wind", "hydro", *UNIT_TYPES])
    _add_grid(n)
    _add_fleet(n, slot)
    half = load.to_numpy(dtype=float) / 2
    halves = pd.DataFrame({"load2": half, "load3": half}, index=n.snapshots)
    n.add("Load", halves.columns, bus=["2", "3"], p_set=halves)
    share = (wind_forecast.to_numpy(dtype=float) / wind_capacity).clip(0, 1)
    n.add("Generator", "wind", bus="3", carrier="wind", p_nom=wind_capacity, p_max_pu=share)
    n.add("Store", "hydro", bus="3", carrier="hydro", e_nom=storage, e_initial=storage / 2)
    return n


def _slot_length(times: pd.Index, minutes: float | None) -> pd.Timedelta:
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or times.empty:
        raise ValueError("load must be indexed by times without a zone, as read_series gives them.")
    if minutes is not None:
        slot = pd.Timedelta(minutes=minutes)
    elif len(times) > 1:
        slot = times[1] - times[0]
    else:
        raise ValueError("One snapshot does not show how long it is. Set minutes=.")
    if slot <= pd.Timedelta(0):
        raise ValueError("The times of load must rise, and a snapshot must have a positive length.")
    if len(uneven := times[1:][times[1:] - times[:-1] != slot]):
        raise ValueError(
            f"The times of load must be evenly spaced, but {uneven[0]} does not come "
            f"{slot.total_seconds() / 60:g} minutes after the one before."
        )
    return slot


def _add_grid(n: pypsa.Network) -> None:
    n.add("Bus", [str(bus) for bus in range(1, 31)], v_nom=BASE_KV, carrier="AC")
    lines = pd.DataFrame(BRANCHES, columns=["bus0", "bus1", "r", "x", "s_nom"])
    lines[["bus0", "bus1"]] = lines[["bus0", "bus1"]].astype(str)
    lines[["r", "x"]] = lines[["r", "x"]].clip(lower=LEAST_RESISTANCE) * (BASE_KV**2 / BASE_MVA)
    lines["s_nom"] *= RATING_SCALE
    lines.index = lines["bus0"] + "-" + lines["bus1"]
    n.add("Line", lines.index, carrier="AC", **lines)


def _add_fleet(n: pypsa.Network, slot: pd.Timedelta) -> None:
    fleet = {
        f"{kind}{bus}-{number + 1}": (str(bus), kind, *UNIT_TYPES[kind])
        for bus, counts in FLEET.items()
        for kind, count in counts.items()
        for number in range(count)
    }
    columns = ["bus", "carrier", "p_min", "p_nom", "ramp", "marginal_cost"]
    units = pd.DataFrame(fleet.values(), list(fleet), columns)
    units["p_min_pu"] = units.pop("p_min") / units["p_nom"]
    ramp = units.pop("ramp") / units["p_nom"] * (slot / QUARTER_HOUR)
    n.add("Generator", units.index, ramp_limit_up=ramp, ramp_limit_down=ramp, **units)
