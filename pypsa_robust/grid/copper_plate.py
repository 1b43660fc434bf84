"""A network without its branches, so that PyPSA builds no flow variables and no cycle rows."""

import numpy as np
import pypsa

from pypsa_robust.grid.model import Grid


def needs_branches(grid: Grid) -> bool:
    """Whether the solver chooses something for which PyPSA's model must know the buses apart."""
    return bool(grid.capacities.extendable.any() or grid.branches.shift_is_free.any())


def merge_areas(n: pypsa.Network, grid: Grid) -> None:
    """Move every asset to the first bus of its area, and drop the branches and the other buses."""
    topology = grid.topology
    first = topology.buses[np.unique(topology.area, return_index=True)[1]]
    home = dict(zip(topology.buses, first[topology.area], strict=True))
    for component in ("Generator", "Load", "StorageUnit", "Store", "Link"):
        static = n.c[component].static
        for column in static.filter(regex=r"^bus\d*$"):
            static[column] = [home.get(bus, bus) for bus in static[column]]
    for component in ("Line", "Transformer", "ShuntImpedance"):
        n.remove(component, n.c[component].static.index)
    n.remove("Bus", topology.buses.difference(first))
