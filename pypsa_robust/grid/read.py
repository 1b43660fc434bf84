"""Read a whole network into a `Grid`."""

from dataclasses import replace

import numpy as np
import pypsa

from pypsa_robust.grid.branches import read_branches
from pypsa_robust.grid.budgets import read_budgets
from pypsa_robust.grid.checks import check_features, check_model_kind, check_time
from pypsa_robust.grid.components import CapacityRegister, Table
from pypsa_robust.grid.links import refuse_dead_ends, responding_links
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.names import chosen
from pypsa_robust.grid.outages import read_outages
from pypsa_robust.grid.sources import check_fit, read_sources
from pypsa_robust.grid.stores import read_stores
from pypsa_robust.grid.units import read_units
from pypsa_robust.options import Options
from pypsa_robust.uncertainty import UncertaintySet

#: Branches times buses, past which the dense shift factors outgrow a common machine.
MOST_SHIFT_FACTORS = 80_000_000
MOST_SNAPSHOTS = 3_000
#: Snapshots times generators, stores and branches.
MOST_CELLS = 500_000
_TAKE_A_DAY = "Take a day or a few with pypsa_robust.operating_window(n, day)."


def check_size(n: pypsa.Network, slots: int) -> None:
    """Refuse, before any work, a network that would run out of memory."""
    branches = len(n.c["Line"].static) + len(n.c["Transformer"].static)
    units = sum(len(n.c[c].static) for c in ("Generator", "StorageUnit", "Store"))
    cells = slots * (units + branches)
    for size, most, what, cure in (
        (slots, MOST_SNAPSHOTS, "snapshots", _TAKE_A_DAY),
        (cells, MOST_CELLS, "snapshots times assets", f"{_TAKE_A_DAY} Or cluster it."),
        (branches * len(n.c["Bus"].static), MOST_SHIFT_FACTORS, "shift factors", "Cluster it."),
    ):
        if size > most:
            raise ValueError(
                f"The network is too large: {size:,} {what}, past the limit of {most:,}. {cure}"
            )


def read_grid(
    n: pypsa.Network, uncertainty: UncertaintySet, options: Options, horizon: int | None = None
) -> Grid:
    """Check and read a network. Like PyPSA's own model, this refreshes its per-unit values.

    `horizon` is the most snapshots that will be solved at once; by default all.
    """
    if not isinstance(uncertainty, UncertaintySet):
        raise TypeError(f"uncertainty must be an UncertaintySet, not {type(uncertainty).__name__}.")
    check_model_kind(n)
    sns = n.snapshots
    check_size(n, horizon or len(sns))
    check_time(n)
    check_features(n, sns)
    n.calculate_dependent_values()
    components = ("Generator", "Load", "StorageUnit", "Store", "Link", "Line", "Transformer")
    generators, loads, units, stores, links, lines, transformers = (
        Table(n, c, sns) for c in components
    )
    sources = read_sources(generators, loads, uncertainty, options)
    farms = sources.names.where(sources.sign > 0, None)
    uncertain, every = generators.names.isin(farms), generators
    generators = generators.where(~uncertain)
    loads = loads.only(loads.names.drop(sources.names[sources.sign < 0]))
    picked = None
    if options.units is not None:
        among = {table.component: table.names for table in (generators, units, stores)}
        picked = chosen(options.units, among, "units")

    register = CapacityRegister()
    capacity = register.add(generators)  # saved schedules rely on the order of the sizes
    storage = read_stores(units, stores, links, register, picked, options)
    free = links.where(~links.names.isin([*storage.charger, *storage.discharger]))
    responding = responding_links(free, links, options.links)
    capacity = np.append(capacity, register.add(free))
    fleet = read_units(
        generators, free, capacity, picked["Generator"] if picked else None, responding, options
    )
    column = np.cumsum(~uncertain) - 1
    column[uncertain] = len(capacity) + farms.get_indexer_for(every.names[uncertain])
    budgets = read_budgets(every, column, uncertain, units, stores, bool(options.hold_budgets))
    fleet = replace(fleet, budgeted=np.isin(np.arange(len(capacity)), budgets.unit))
    wasteful = storage.lossy | (storage.retention < 1).any(axis=0)
    counted = np.isin(np.arange(len(wasteful)), budgets.store)
    storage = replace(storage, budgeted=storage.budgeted | (counted & wasteful))
    branches, topology = read_branches(lines, transformers, register)
    known = np.zeros((len(topology.buses), len(sns)))
    np.add.at(known, loads.bus(), (loads.series("p_set") * loads.number("sign")).T)
    grid = Grid(
        snapshots=sns,
        hours=every.weights("stores"),
        weights=every.weights("objective"),
        capacities=register.finished(),
        units=fleet,
        sources=sources,
        stores=storage,
        branches=branches,
        budgets=budgets,
        topology=topology,
        outages=read_outages(branches, topology, options),
        known=known.T,
    )
    check_fit(grid, uncertainty)
    if not isinstance(options.links, bool | np.bool_):
        refuse_dead_ends(grid)
    return grid
