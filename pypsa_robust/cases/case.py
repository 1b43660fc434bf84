"""The paper's study case: a network, an uncertainty set and the wind that came."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.cases.elia import elia_profiles
from pypsa_robust.cases.network import ieee30_network
from pypsa_robust.cases.synthetic import synthetic_profiles
from pypsa_robust.uncertainty import UncertaintySet

LOAD_SCALE = 0.7
WIND_STEP = 350.0  # MW per quarter hour


@dataclass(frozen=True, eq=False)
class Case:
    """A system to study. It unpacks as ``n, uncertainty, actual = case``.

    Attributes
    ----------
    network : pypsa.Network
        The unsolved network, which holds the forecast.
    uncertainty : UncertaintySet
        What may happen instead of the forecast.
    actual : pandas.DataFrame
        What did happen, in MW by snapshot, with one column for each uncertain source.
    """

    network: pypsa.Network
    uncertainty: UncertaintySet
    actual: pd.DataFrame

    def __iter__(self) -> Iterator[Any]:
        return iter((self.network, self.uncertainty, self.actual))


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
    if not isinstance(slots, Integral) or slots < 1:
        raise ValueError(f"slots must be a whole number of 1 or more, not {slots!r}.")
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
    n = ieee30_network(
        profiles["load_mw"] * LOAD_SCALE, forecast, capacity.max(), storage=storage, minutes=minutes
    )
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
