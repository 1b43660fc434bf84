"""RTS-GMLC, a 73-bus system with unit commitment and a year of wind forecasts and outcomes."""

import datetime
from numbers import Integral, Real

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.cases import rts_network
from pypsa_robust.cases.case import Case, check_slots
from pypsa_robust.cases.rts_files import Folder, read_profiles
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.io.cells import fold
from pypsa_robust.uncertainty import UncertaintySet

_HOUR = pd.Timedelta(hours=1)
_REAL_TIME_MINUTES = 5


def rts_gmlc(
    folder: Folder,
    day: str | datetime.date,
    *,
    minutes: int = 60,
    slots: int | None = None,
    width: float = 0.25,
    piecewise: bool = False,
) -> Case:
    """Build RTS-GMLC from its published files, with the wind farms uncertain.

    The network holds the day-ahead series. Its thermal units are committable, and all run
    before the first snapshot but may stop at once. The concentrating solar plant and the
    synchronous condensers are left out.

    Parameters
    ----------
    folder : path
        A copy of https://github.com/GridMod/RTS-GMLC, its ``RTS_Data`` folder, or one folder
        that holds the files side by side. They may be gzipped.
    day : str or datetime.date
        The day on which to start, at 00:00 of the data's own clock, such as ``"2020-04-03"``.
    minutes : {60, 30, 20, 15, 10, 5}, default 60
        Length of a snapshot. Day-ahead series are interpolated and real-time wind is averaged.
    slots : int, optional
        Number of snapshots, by default one day's. They may span several days.
    width : float, default 0.25
        How far a farm may be from its forecast, and how far that error may move in an hour,
        as a fraction of its capacity.
    piecewise : bool, default False
        Whether a thermal unit has its whole heat-rate curve, or the line through its ends.

    Returns
    -------
    Case
        ``actual`` is the real-time wind in MW. It leaves the set on many days.

    Raises
    ------
    FileNotFoundError
        If a file is absent.
    ValueError
        If an argument is out of range, or a file has a bad value or lacks one that is needed.
    """
    _check_minutes(minutes)
    check_slots(slots := 24 * 60 // minutes if slots is None else slots)
    if not isinstance(width, Real) or not 0 <= width <= 1:
        raise ValueError(f"width must be a fraction of capacity from 0 to 1, not {width!r}.")
    sns = pd.date_range(_midnight(day), periods=slots, freq=f"{minutes}min", name="snapshot")

    buses = rts_network.read_buses(folder)
    units = rts_network.read_units(folder, buses)
    kind = units["Unit Type"]
    renewables = units[kind.isin(list(rts_network.RENEWABLE))]
    capacity = units.loc[kind == "WIND", "PMax MW"]
    if capacity.empty:
        raise ValueError(f"{units.attrs['file']} has no unit of type WIND, so none is uncertain.")
    files = renewables["Unit Type"].map(lambda each: rts_network.RENEWABLE[each][1])
    series = (_unit_series(folder, file, own) for file, own in renewables["PMax MW"].groupby(files))
    available = pd.concat([_interpolate(hourly, sns, minutes) for hourly in series], axis=1)
    load = _interpolate(_area_loads(folder, buses), sns, minutes)
    actual = _average(_unit_series(folder, "REAL_TIME_wind.csv", capacity), sns, minutes)

    n = pypsa.Network(name=f"RTS-GMLC {sns[0]:%Y-%m-%d}")
    n.set_snapshots(sns, default_snapshot_weightings=minutes / 60)
    rts_network.add_grid(n, folder, buses)
    rts_network.add_loads(n, buses, load)
    rts_network.add_thermal(n, units[kind.isin(rts_network.THERMAL)], minutes, piecewise)
    rts_network.add_renewables(n, renewables, available)
    rts_network.add_batteries(n, folder, units[kind == "STORAGE"])
    n.add("Carrier", sorted({"AC", "DC", *n.generators["carrier"], *n.storage_units["carrier"]}))

    forecast, reach = available[capacity.index], width * capacity
    bounds = (forecast - reach).clip(lower=0), (forecast + reach).clip(upper=capacity, axis=1)
    steps = (reach * minutes / 60).to_dict()
    return Case(n, UncertaintySet(*bounds, max_error_step=steps, forecast=forecast), actual)


def rts_gmlc_wind(folder: Folder, minutes: int = 60) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the whole year of RTS-GMLC's wind, to fit an uncertainty set to.

    Parameters
    ----------
    folder : path
        As for `rts_gmlc`. Only the two files of wind are needed.
    minutes : {60, 30, 20, 15, 10, 5}, default 60
        Length of a snapshot.

    Returns
    -------
    forecast, actual : pandas.DataFrame
        Day-ahead and real-time output in MW by snapshot and farm, as in `rts_gmlc`.

    Raises
    ------
    FileNotFoundError
        If a file is absent.
    ValueError
        If a file has a bad value, or lacks one within the span of the day-ahead file.
    """
    _check_minutes(minutes)
    hourly = read_profiles(folder, "DAY_AHEAD_wind.csv")
    measured = _select(read_profiles(folder, "REAL_TIME_wind.csv"), hourly.columns)
    first, last = hourly.index[0], hourly.index[-1] + _HOUR
    sns = pd.date_range(first, last, freq=f"{minutes}min", inclusive="left", name="snapshot")
    return _interpolate(hourly, sns, minutes), _average(measured, sns, minutes)


def _check_minutes(minutes: int) -> None:
    if not isinstance(minutes, Integral) or minutes not in (5, 10, 15, 20, 30, 60):
        raise ValueError(f"minutes must be 5, 10, 15, 20, 30 or 60, not {minutes!r}.")


def _midnight(day: str | datetime.date) -> pd.Timestamp:
    try:
        start = pd.Timestamp(datetime.datetime.fromisoformat(str(day)))
    except ValueError:
        start = None
    if start is None or start != start.normalize() or start.tz is not None:
        raise ValueError(f"day must be a date like '2020-04-03', not {day!r}.")
    return start


def _select(profiles: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    spelled = {fold(column): column for column in profiles.columns}
    if absent := [name for name in names if fold(name) not in spelled]:
        raise ValueError(
            f"{profiles.attrs['file']} has no column {listing(absent)}. "
            f"It has {listing(profiles.columns)}."
        )
    return profiles[[spelled[fold(name)] for name in names]].set_axis(names, axis=1)


def _unit_series(folder: Folder, file: str, capacity: pd.Series) -> pd.DataFrame:
    profiles = _select(read_profiles(folder, file), capacity.index)
    if (above := profiles.to_numpy() > capacity.to_numpy() * (1 + 1e-9)).any():
        raise ValueError(
            f"{profiles.attrs['file']}: {first_cell(above, profiles.index, profiles.columns)} "
            "is above the unit's 'PMax MW' in gen.csv."
        )
    return profiles


def _area_loads(folder: Folder, buses: pd.DataFrame) -> pd.DataFrame:
    profiles = read_profiles(folder, "DAY_AHEAD_regional_Load.csv")
    areas = pd.Index(buses.loc[buses["MW Load"] > 0, "Area"].unique())
    selected = _select(profiles, areas)
    if unplaced := [name for name in profiles if fold(name) not in map(fold, areas)]:
        raise ValueError(
            f"{profiles.attrs['file']} has load for the area {listing(unplaced)}, where "
            f"{buses.attrs['file']} has no bus with a positive 'MW Load'."
        )
    return selected


def _values_at(profiles: pd.DataFrame, times: pd.DatetimeIndex) -> np.ndarray:
    values = profiles.reindex(times).to_numpy()
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"{profiles.attrs['file']} has no value for "
            f"{first_cell(missing, times, profiles.columns)}. It runs from "
            f"{profiles.index[0]:%Y-%m-%d %H:%M} to {profiles.index[-1]:%Y-%m-%d %H:%M}."
        )
    return values


def _interpolate(hourly: pd.DataFrame, sns: pd.DatetimeIndex, minutes: int) -> pd.DataFrame:
    """Join the middles of the hours by straight lines, and stay level where the data ends."""
    hours = sns.floor("h")
    own = _values_at(hourly, hours)
    from_middle = ((sns.minute.to_numpy() + minutes / 2) / 60 - 0.5)[:, None]
    before, after = (hourly.reindex(hours + step).to_numpy() for step in (-_HOUR, _HOUR))
    change = np.nan_to_num(np.where(from_middle < 0, before, after) - own)
    return pd.DataFrame(own + abs(from_middle) * change, sns, hourly.columns)


def _average(measured: pd.DataFrame, sns: pd.DatetimeIndex, minutes: int) -> pd.DataFrame:
    group = minutes // _REAL_TIME_MINUTES
    times = pd.date_range(sns[0], periods=len(sns) * group, freq=f"{_REAL_TIME_MINUTES}min")
    values = _values_at(measured, times).reshape(len(sns), group, -1)
    # Rounding must not lift the mean of a farm at full output above its capacity.
    return pd.DataFrame(np.minimum(values.mean(axis=1), values.max(axis=1)), sns, measured.columns)
