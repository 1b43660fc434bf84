"""A network without its branches, so that PyPSA builds no flow variables and no cycle rows."""

import numpy as np
import pypsa

from pypsa_robust.grid.model import Grid


def needs_branches(grid: Grid) -> bool:
    """Whether the solver chooses something for which PyPSA's model must know the buses apart."""
    chooses = grid.capacities.extendable.any() or grid.branches.shift_is_free.any()
    return bool(chooses or has_stranded_load(grid))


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


def has_stranded_load(grid: Grid) -> bool:
    """Whether some area has a load, and nothing at all that could serve it."""
    area = grid.topology.area
    served = area[np.concatenate([grid.units.port_bus, grid.sources.bus, grid.stores.bus])]
    return bool((grid.known[:, ~np.isin(area, served)] != 0).any())
