"""Tell from carriers what is wind, sun or electricity, and in which unit it flows."""

import re

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.components import Table

_WIND_OR_SUN = r"wind|solar|photovolt|(?:^|[^a-z])(?:[udr]|rt)?pv(?:[^a-z]|$)|^sun$"
_ELECTRICITY = r"^(?:|ac|dc|hvac|hvdc|el|elec|power)$|electricity|electric$|voltage"


def carriers_of(table: Table) -> pd.Series:
    """Each asset's carrier, or that of its bus if it has none."""
    own = table.text("carrier")
    return pd.Series(np.where(own != "", own, _bus_carriers(table)), dtype=object)


def on_electricity_bus(table: Table) -> Bools:
    """Mark the assets at a bus whose carrier is electricity, or that a line reaches."""
    branches = [table.n.c[component].static for component in ("Line", "Transformer")]
    wired = {bus for static in branches for end in ("bus0", "bus1") for bus in static[end]}
    return _matches(_bus_carriers(table), _ELECTRICITY) | table.static["bus"].isin(wired).to_numpy()


def is_wind_or_sun(generators: Table) -> Bools:
    """Mark the wind and solar farms, without the collectors that make heat."""
    carriers, on_heat_bus = generators.text("carrier"), _matches(_bus_carriers(generators), "heat")
    collects = _matches(carriers, "thermal|collector") & ~on_electricity_bus(generators)
    return _matches(carriers, _WIND_OR_SUN) & ~on_heat_bus & ~collects


def commodity_of(n: pypsa.Network, bus: str) -> str:
    """The bus's carrier, or "power" for electricity and for PyPSA's default."""
    carrier = str(n.c["Bus"].static.at[bus, "carrier"])
    is_power = re.search(r"^(?:|ac|dc|el|none)$|electric|voltage|battery", carrier, re.IGNORECASE)
    return "power" if is_power else carrier


def units_of(n: pypsa.Network, bus: str) -> tuple[str, str]:
    """The units of an amount and of a rate, such as MWh and MW, or t and t/h."""
    carrier, unit = (str(n.c["Bus"].static.at[bus, attr]) for attr in ("carrier", "unit"))
    if unit.lower() in ("", "none", "nan"):
        unit = "t" if carrier.lower().startswith("co2") else "MWh"
    if energy := re.match(r"[kMGT]W", unit):
        return f"{energy[0]}h", energy[0]
    unit = re.sub(r"\s*/\s*h$", "", unit)
    return unit, f"{unit}/h"


def _bus_carriers(table: Table) -> np.ndarray:
    return Table(table.n, "Bus", table.snapshots).text("carrier")[table.bus()]


def _matches(carriers: np.ndarray, pattern: str) -> Bools:
    return np.asarray(pd.Series(carriers, dtype=object).str.contains(pattern, case=False), bool)
