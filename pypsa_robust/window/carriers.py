"""Tell from carriers what is wind, sun or electricity."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.components import Table

_WIND_OR_SUN = r"wind|solar|photovolt|(?:^|[^a-z])(?:[udr]|rt)?pv(?:[^a-z]|$)|^sun$"
_ELECTRICITY = r"^(?:|ac|dc|hvac|hvdc|el|elec|power)$|electricity|electric$|voltage"


def carriers_of(table: Table) -> pd.Series:
    """Each asset's carrier, or that of its bus if it has none."""
    own = pd.Series(table.text("carrier"), dtype=object)
    return own.where(own != "", _bus_carriers(table))


def on_electricity_bus(table: Table) -> Bools:
    """Mark the assets at a bus whose carrier is electricity, or that a line reaches."""
    branches = [table.n.c[component].static for component in ("Line", "Transformer")]
    wired = {bus for static in branches for end in ("bus0", "bus1") for bus in static[end]}
    return _matches(_bus_carriers(table), _ELECTRICITY) | table.static["bus"].isin(wired).to_numpy()


def is_wind_or_sun(generators: Table) -> Bools:
    """Mark the wind and solar farms, without the collectors that make heat."""
    carriers = pd.Series(generators.text("carrier"), dtype=object)
    heats = _matches(_bus_carriers(generators), "heat") | (
        _matches(carriers, "thermal|collector") & ~on_electricity_bus(generators)
    )
    return _matches(carriers, _WIND_OR_SUN) & ~heats


def _bus_carriers(table: Table) -> pd.Series:
    return pd.Series(
        Table(table.n, "Bus", table.snapshots).text("carrier")[table.bus()], dtype=object
    )


def _matches(carriers: pd.Series, pattern: str) -> Bools:
    return np.asarray(carriers.str.contains(pattern, case=False), bool)
