"""How many real days a set holds, and how much of the forecast energy it leaves firm.

Every series is hourly. Fits see the even days of the year, and are tested on the odd ones.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from common import Setup
from records import Record

import pypsa_robust as pr

_DATA = ("Elia's wind, 2022", "Elia's sun, 2022", "RTS-GMLC's four farms")
_OPTIONS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "`curtailment`": {"curtailment": True},
    "both": {"curtailment": True, "energy_limits": True},
}
FITS = [f"{data}; {options}" for data in _DATA for options in _OPTIONS]
TYPICAL = ["Elia's wind, 2018", _DATA[2], *_DATA[:2], "Elia's load, 2022"]


def history(data: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame, Any]:
    """The forecast, the measurements clipped to their range, and the capacity or mean load."""
    if name.startswith("RTS"):
        forecast, actual = pr.cases.rts_gmlc_wind(data / "rts-gmlc")
        size = pd.read_csv(data / "rts-gmlc" / "gen.csv", index_col=0)["PMax MW"][forecast.columns]
        return forecast, actual.clip(0, size, axis=1), size
    kind, year = name.split()[1].strip(",").replace("sun", "solar"), name[-4:]
    file = data / "elia" / f"{year}{'_solar' * (kind == 'solar')}.csv.gz"
    table = pd.read_csv(file, index_col=0, parse_dates=True).tz_localize(None)
    table = table.loc[year : f"{year}-12-30"].resample("h").mean()
    forecast, actual = (
        table[[f"{kind}_{x}"]].set_axis([kind], axis=1) for x in ("forecast_mw", "mw")
    )
    if kind == "load":
        return forecast, actual, actual.mean()
    # The capacity grows over the year, so each hour is restated on the last one's.
    capacity = table[f"{kind}_capacity_mw"]
    forecast, actual = (x.mul(capacity.iloc[-1] / capacity, axis=0) for x in (forecast, actual))
    return forecast, actual.clip(0), pd.Series({kind: capacity.iloc[-1]})


def firm_energy(uncertainty: pr.UncertaintySet, forecast: pd.DataFrame) -> float:
    """The MWh up to the forecast that the worst path keeps of the sum of all sources.

    Step limits count only as far as they move the bounds, so this is never too high.
    """
    tight, expected = uncertainty.tightened(), forecast.sum(axis=1).to_numpy()
    lower = tight.lower.sum(axis=1).to_numpy()
    if len(tight._sums.names):
        lower = np.maximum(lower, tight._sums.lower[:, 0])
    limit = tight._energy.limit[1, :, -1] if tight._energy else np.full(len(lower), np.inf)
    lost = 0.0
    for gap, most in zip((expected - lower).clip(0), limit, strict=True):
        lost = min(lost + gap, most)
    return expected.sum() - lost


def held(
    model: pr.FittedUncertainty, forecast: pd.DataFrame, actual: pd.DataFrame
) -> tuple[int, float, float]:
    """The whole days, the share of them inside their sets, and the share of firm energy."""
    inside, firm, energy = [], 0.0, 0.0
    for _, day in forecast.groupby(forecast.index.normalize()):
        if day.notna().all(axis=None) and actual.loc[day.index].notna().all(axis=None):
            uncertainty = model.around(day)
            inside.append(uncertainty.contains(actual.loc[day.index]))
            firm, energy = firm + firm_energy(uncertainty, day), energy + day.to_numpy().sum()
    return len(inside), float(np.mean(inside)), firm / energy


def fitted(data: Path, case: str) -> tuple[int, float, float]:
    name, options = case.split("; ")
    forecast, actual, size = history(data, name)
    even = forecast.index.day_of_year % 2 == 0
    model = pr.fit_uncertainty(forecast[even], actual[even], capacity=size, **_OPTIONS[options])
    return held(model, forecast[~even], actual[~even])


def typical(data: Path, name: str, **options: Any) -> tuple[float, int, float, float]:
    """The RMSE, and `held` for typical errors that know only that and the network's forecast."""
    forecast, actual, size = history(data, name)
    rmse = float(((actual - forecast).sum(axis=1, skipna=False) ** 2).mean() ** 0.5 / size.sum())
    n, names = pypsa.Network(snapshots=forecast.index), forecast.columns
    carrier = "wind" if len(names) > 1 else names[0]
    n.add("Bus", names)
    if name.startswith("RTS"):
        buses = pd.read_csv(data / "rts-gmlc" / "bus.csv", index_col=0)
        n.buses[["x", "y"]] = buses.loc[names.str[:3].astype(int), ["lng", "lat"]].to_numpy()
        n.add("Line", names[1:], bus0=names[0], bus1=names[1:], x=1.0)
    if carrier == "load":
        n.add("Load", names, bus=names, p_set=forecast.ffill())
        options |= {"loads": True, "carriers": []}
    else:
        per_unit = (forecast / size).ffill()
        n.add("Generator", names, bus=names, carrier=carrier, p_nom=size, p_max_pu=per_unit)
    model = pr.typical_errors(n, rmse={carrier: rmse}, **options)
    tested = (forecast.index.day_of_year % 2 == 1) | (not name.endswith("2022"))
    return rmse, *held(model, forecast[tested], actual[tested])


def fits(setup: Setup, case: str) -> Record:
    days, inside, firm = fitted(setup.data, case)
    return {"Days tested": days, "Wholly inside": f"{inside:.1%}", "Firm": f"{firm:.0%}"}


def typical_errors(setup: Setup, case: str) -> Record:
    rmse, days, inside, firm = typical(setup.data, case)
    both = typical(setup.data, case, curtailment=False)[2]
    return {
        "RMSE": f"{rmse:.1%}",
        "Days tested": days,
        "Wholly inside": f"{inside:.1%}",
        "Firm": None if "load" in case else f"{firm:.0%}",
        "Inside, without curtailment": f"{both:.1%}",
    }
