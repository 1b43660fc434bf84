"""Commitment instances of UnitCommitment.jl as PyPSA networks, with wind, sun and stores added.

The instances are by Xavier and Qiu (modified BSD). Their costs and loads are synthetic.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from networks import Case

import pypsa_robust as pr

POLISH, PEGASE = "case2736sp_2017-08-01", "case1354pegase_2017-08-01"
#: A factor on the Polish ratings at which about ten lines bind.
TIGHT = 0.29
_FARM, _ERROR = 50.0, 10.0  # MW


def instance(data: Path, name: str, rating: float = 1.0) -> Case:
    """The first 24 hours, with every unit running before. `rating` scales the lines' limits."""
    raw, n = _read(data, name), pypsa.Network()
    n.set_snapshots(pd.date_range("2020-04-03", periods=24, freq="h"))
    buses = list(raw["Buses"])
    load = {bus: np.broadcast_to(x["Load (MW)"], 36)[:24] for bus, x in raw["Buses"].items()}
    load = pd.DataFrame(load, n.snapshots).loc[:, lambda table: table.any()]
    n.add("Bus", buses)
    n.add("Load", load.columns, bus=load.columns, p_set=load)
    lines = pd.DataFrame(raw["Transmission lines"]).T
    limit = lines["Normal flow limit (MW)"].astype(float).fillna(1e5)
    ends = {"bus0": lines["Source bus"], "bus1": lines["Target bus"]}
    reactance = 1 / lines["Susceptance (S)"].astype(float)
    n.add("Line", lines.index, **ends, x=reactance, s_nom=limit * rating)
    _add_units(n, pd.DataFrame(raw["Generators"]).T)
    strength = pd.concat([limit.groupby(end).sum() for end in ends.values()]).groupby(level=0).sum()
    return n, _add_renewables(n, data, strength.sort_values(ascending=False).index[:200:2])


def contingencies(data: Path, name: str) -> tuple[list[str], pd.Series]:
    """The instance's outages, and each line's emergency limit over its normal one."""
    raw = _read(data, name)
    lines = pd.DataFrame(raw["Transmission lines"]).T
    rating = lines["Emergency flow limit (MW)"] / lines["Normal flow limit (MW)"]
    outages = [line for each in raw["Contingencies"].values() for line in each["Affected lines"]]
    return outages, rating.astype(float).dropna()


def _read(data: Path, name: str) -> dict:
    with gzip.open(data / "ucjl" / f"{name}.json.gz") as file:
        return json.load(file)


def _add_units(n: pypsa.Network, units: pd.DataFrame) -> None:
    """Each cost curve becomes its chord, with a stand-by cost."""
    units = units[units["Production cost curve (MW)"].str[-1] > 0]
    least, most, cheapest, dearest = (
        units[f"Production cost curve ({unit})"].str[end].astype(float)
        for unit in ("MW", "$")
        for end in (0, -1)
    )
    slope = ((dearest - cheapest) / (most - least)).where(most > least, dearest / most)
    ramps = {"up": "Ramp up", "down": "Ramp down", "start_up": "Startup", "shut_down": "Shutdown"}
    n.add(
        "Generator",
        units.index,
        bus=units["Bus"],
        p_nom=most,
        p_min_pu=least / most,
        committable=True,
        marginal_cost=slope,
        stand_by_cost=cheapest - slope * least,
        start_up_cost=units["Startup costs ($)"].str[0].astype(float),
        min_up_time=units["Minimum uptime (h)"].astype(int),
        min_down_time=units["Minimum downtime (h)"].astype(int),
        up_time_before=24,
        **{
            f"ramp_limit_{attr}": (units[f"{key} limit (MW)"].astype(float) / most).clip(upper=1)
            for attr, key in ramps.items()
        },
    )


def _add_renewables(n: pypsa.Network, data: Path, buses: pd.Index) -> pr.UncertaintySet:
    """60 wind farms and 30 solar farms on RTS-GMLC's profiles, and 10 stores."""
    rts = pr.cases.rts_gmlc(data / "rts-gmlc", "2020-04-03").network
    profiles = rts.generators_t.p_max_pu
    for carrier, word, own in (("wind", "WIND", buses[:60]), ("solar", "_PV_", buses[60:90])):
        shapes = profiles.filter(like=word).to_numpy()
        shapes = shapes[:, np.arange(len(own)) % shapes.shape[1]]
        n.add(
            "Generator", f"{carrier} " + own, bus=own, carrier=carrier, p_nom=_FARM, p_max_pu=shapes
        )
    losses = {"efficiency_store": 0.92, "efficiency_dispatch": 0.92}
    size = {"p_nom": 100.0, "max_hours": 4.0, "state_of_charge_initial": 200.0}
    n.add("StorageUnit", "store " + buses[90:], bus=buses[90:], **size, **losses)
    forecast = pr.forecast_of(n, n.generators_t.p_max_pu.columns)
    return pr.UncertaintySet(
        (forecast - _ERROR).clip(lower=0), (forecast + _ERROR).clip(upper=_FARM)
    )
