"""Choose the buses whose power may be added up, and read the margins as they see them."""

import re

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.carriers import _ELECTRICITY
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.plot.style import Names, picked, plain
from pypsa_robust.policy.margins import Margins

#: Where carriers say nothing, only the efficiency tells a plant from a cable.
_CABLE_EFFICIENCY = 0.8
_OTHER_CARRIER = r"(?i)(?<![a-z])(heat|hydrogen|h2|gas|co2|oil|biomass)(?![a-z])"


class Buses:
    """The buses of some carriers, or else the uncertain areas and what cables join to them."""

    def __init__(self, n: pypsa.Network, grid: Grid, bus_carrier: Names = None) -> None:
        self._grid, area = grid, grid.topology.area
        wired = np.bincount(area)[area] > 1
        carrier = _carriers(n, grid, wired)
        #: What each bus counts its stock in. That of a flow follows, in `flow_unit`.
        self.units = np.array(list(map(_unit, n.buses["unit"][carrier.index], carrier)), object)
        electric = carrier.str.contains(_ELECTRICITY, case=False).to_numpy(bool)
        electric = (electric | wired) & pd.Index(self.units).str.endswith("Wh")
        ends = _cables(grid, np.where(electric, "", carrier) + self.units)
        if bus_carrier is None:
            edges = np.ones(len(ends)), tuple(area[ends.to_numpy(int)].T)
            graph = sparse.coo_matrix(edges, shape=(area.max() + 1,) * 2)
            system, seeds = connected_components(graph, directed=False)[1][area], grid.sources.bus
            seeds = seeds[electric[seeds]] if electric[seeds].any() else seeds
            seeds = seeds[self.units[seeds] == self.units[seeds[0]]]
            self.shown: Bools = np.isin(system, system[seeds])
        else:
            self.carriers = picked(bus_carrier, pd.Index(carrier.unique()), "bus carriers")[0]
            self.shown = carrier.isin(self.carriers).to_numpy()
        #: The two buses of each Link that only moves power between shown buses, by unit.
        self.cables = ends[self.shown[ends.to_numpy(int)].all(axis=1)]
        self.is_cable = np.isin(np.arange(len(grid.units.names)), self.cables.index)

    def flow_unit(self, buses: np.ndarray) -> str:
        """The one unit of what flows at some buses."""
        if len(found := sorted(set(self.units[buses]))) > 1:
            raise ValueError(f"Buses in {listing(found)} do not add up. Plot each unit on its own.")
        return plain(found[0][:-1] if found[0].endswith("Wh") else f"{found[0]}/h")

    def margins(self, held: Margins) -> tuple[Floats, Floats]:
        """How far each port, and each store, may raise and lower the supply, (way, slot, asset)."""
        units, stores = self._grid.units, self._grid.stores
        gain = units.port_gain * (self.shown[units.port_bus] & ~self.is_cable[units.port_unit])
        both = np.array([held.output_up, held.output_down])[:, :, units.port_unit]
        of_stores = np.array([held.discharge, held.charge]) * self.shown[stores.bus]
        return np.abs(gain) * np.where(gain > 0, both, both[::-1]), of_stores


def _carriers(n: pypsa.Network, grid: Grid, wired: Bools) -> pd.Series:
    """A bus that is left at AC and has no line may show another carrier in its loads or name."""
    buses = grid.topology.buses
    given = pd.Series(Table(n, "Bus", grid.snapshots).text("carrier"), buses, object)
    said = n.loads["carrier"].astype(str).str.extract(_OTHER_CARRIER)[0].fillna("")
    by_loads = said.groupby(n.loads["bus"]).min().replace("", None).reindex(buses)
    guess = by_loads.fillna(buses.to_series().str.extract(_OTHER_CARRIER)[0])
    return given.where(wired | ~given.isin(["", "AC"]) | guess.isna(), guess)


def _unit(unit: object, carrier: str) -> str:
    if pd.isna(unit) or str(unit) in ("", "None"):
        return "t" if carrier.lower().startswith("co2") else "MWh"
    energy = re.match("[kMGT]W", str(unit))
    return f"{energy[0]}h" if energy else str(unit).removesuffix("/h")


def _cables(grid: Grid, kind: np.ndarray) -> pd.DataFrame:
    """The ends of the Links between buses of one kind, where no Link beside them converts."""
    units = grid.units
    used = np.flatnonzero(units.port_gain.any(axis=0))
    used = used[np.bincount(units.port_unit[used])[units.port_unit[used]] == 2]
    ports = used[np.argsort(units.port_unit[used], kind="stable")].reshape(-1, 2)
    link, ends = units.port_unit[ports[:, 0]], units.port_bus[ports]
    gain = units.port_gain[:, ports[:, 1]].max(axis=0)
    backwards = (units.upper.max(axis=0) <= 0)[link] & (units.lower.min(axis=0) < 0)[link]
    gain = np.divide(1, gain, out=gain, where=backwards & (gain != 0))
    moves = (kind[ends[:, 0]] == kind[ends[:, 1]]) & (gain >= _CABLE_EFFICIENCY) & (gain <= 1)
    corridor = ends.min(axis=1) * len(kind) + ends.max(axis=1)
    return pd.DataFrame(ends, link, ["bus0", "bus1"])[~np.isin(corridor, corridor[~moves])]
