"""The margins of power, as the buses see them."""

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plot.buses import transports


def port_margins(plan: Plan, shown: Bools) -> Floats:
    """The MW by which a port may raise and lower a shown bus's supply, (way, slot, port)."""
    grid, margins = plan._certificate.grid, plan._certificate.margins
    units = grid.units
    gain = units.port_gain * (shown[units.port_bus] & ~transports(grid, shown)[units.port_unit])
    both = np.array([margins.output_up, margins.output_down])[:, :, units.port_unit]
    return np.asarray(np.abs(gain) * np.where(gain > 0, both, both[::-1]))


def store_margins(plan: Plan, shown: Bools) -> Floats:
    """The same for the stores, (way, slot, store)."""
    grid, margins = plan._certificate.grid, plan._certificate.margins
    return np.asarray(np.array([margins.discharge, margins.charge]) * shown[grid.stores.bus])
