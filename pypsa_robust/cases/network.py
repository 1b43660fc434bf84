"""The paper's 30-bus system as a PyPSA network."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.cases.ieee30_data import BASE_KV, BASE_MVA, BRANCHES, FLEET, UNIT_TYPES

QUARTER_HOUR = pd.Timedelta(minutes=15)
RATING_SCALE = 50.0

# PyPSA warns of a branch without resistance. The linear power flow never uses the figure.
LEAST_RESISTANCE = 1e-6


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
        missing = series.index[~np.isfinite(series.to_numpy(dtype=float))]
        if len(missing):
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
    n.add(
        "Generator",
        "wind",
        bus="3",
        carrier="wind",
        p_nom=wind_capacity,
        p_max_pu=(wind_forecast.to_numpy(dtype=float) / wind_capacity).clip(0, 1),
    )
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
    uneven = times[1:][times[1:] - times[:-1] != slot]
    if len(uneven):
        raise ValueError(
            f"The times of load must be evenly spaced, but {uneven[0]} does not come "
            f"{slot.total_seconds() / 60:g} minutes after the one before."
        )
    return slot


def _add_grid(n: pypsa.Network) -> None:
    n.add("Bus", [str(bus) for bus in range(1, 31)], v_nom=BASE_KV, carrier="AC")
    start, end, resistance, reactance, rating = zip(*BRANCHES, strict=True)
    base_ohm = BASE_KV**2 / BASE_MVA
    n.add(
        "Line",
        [f"{a}-{b}" for a, b in zip(start, end, strict=True)],
        bus0=[str(bus) for bus in start],
        bus1=[str(bus) for bus in end],
        carrier="AC",
        r=np.maximum(resistance, LEAST_RESISTANCE) * base_ohm,
        x=np.array(reactance) * base_ohm,
        s_nom=np.array(rating) * RATING_SCALE,
    )


def _add_fleet(n: pypsa.Network, slot: pd.Timedelta) -> None:
    units = pd.DataFrame.from_dict(
        {
            f"{kind}{bus}-{number}": {"bus": str(bus), "kind": kind, **UNIT_TYPES[kind]._asdict()}
            for bus, counts in FLEET.items()
            for kind, count in counts.items()
            for number in range(1, count + 1)
        },
        orient="index",
    )
    ramp_limit = units["ramp"] / units["p_max"] * (slot / QUARTER_HOUR)
    n.add(
        "Generator",
        units.index,
        bus=units["bus"],
        carrier=units["kind"],
        p_nom=units["p_max"],
        p_min_pu=units["p_min"] / units["p_max"],
        marginal_cost=units["price"],
        ramp_limit_up=ramp_limit,
        ramp_limit_down=ramp_limit,
    )
