"""Choose the buses whose power may be added up."""

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_robust.arrays import Bools
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.plot.style import Names, picked
from pypsa_robust.window.carriers import _ELECTRICITY

#: A bus without a carrier counts as AC, so only the efficiency tells a plant from a cable.
_CABLE_EFFICIENCY = 0.8


def shown_buses(n: pypsa.Network, grid: Grid, bus_carrier: Names) -> Bools:
    """The buses of some carriers, or else the uncertain areas and what cables join to them."""
    carrier = pd.Index(Table(n, "Bus", grid.snapshots).text("carrier"), dtype=object)
    if bus_carrier is not None:
        return np.asarray(carrier.isin(picked(bus_carrier, carrier.unique(), "bus carriers")[0]))
    units, area = grid.units, grid.topology.area
    electric = np.asarray(carrier.str.contains(_ELECTRICITY, case=False), bool)
    electric = electric | (np.bincount(area)[area] > 1)
    cables = []
    for link in np.flatnonzero(units.is_link):
        ports = np.flatnonzero((units.port_unit == link) & units.port_gain.any(axis=0))
        if len(ports) == 2:
            ends, gain = units.port_bus[ports], units.port_gain[:, ports[1]].max()
            alike = electric[ends].all() or carrier[ends[0]] == carrier[ends[1]]
            if alike and _CABLE_EFFICIENCY <= gain <= 1:
                cables.append(area[ends])
    start, end = np.array(cables, int).reshape(-1, 2).T
    graph = sparse.coo_matrix((np.ones(len(start)), (start, end)), shape=(area.max() + 1,) * 2)
    system = connected_components(graph, directed=False)[1][area]
    seeds = grid.sources.bus
    return np.isin(system, system[seeds[electric[seeds]] if electric[seeds].any() else seeds])


def transports(grid: Grid, shown: Bools) -> Bools:
    """Mark the units that only move power between shown buses."""
    units = grid.units
    used = units.port_gain.any(axis=0)
    ports, inside = (
        np.bincount(units.port_unit[own], minlength=len(units.names))
        for own in (used, used & shown[units.port_bus])
    )
    return np.asarray((ports == 2) & (inside == 2))
