"""What a plan takes for granted, beyond the network's own data."""

import numpy as np

from pypsa_robust.errors import counted, listing
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.outages import not_covered
from pypsa_robust.plan.plan import Plan


def conditions(plan: Plan) -> str:
    """Sentences on what the solver chose and the plan rests on, each with a space in front."""
    grid, schedule, text = plan._grid, plan._schedule, ""
    if len(sizes := plan.sizes):
        chosen = listing(f"{name}: {size:,.6g}" for (_, name), size in sizes.items())
        text += f" That holds with the sizes chosen for extendable assets: {chosen}."
    if outages := grid.outages:
        text += f" It covers {counted(len(outages), 'branch outage')}, one at a time."
    text += "".join(f" {note}" for note in not_covered(grid))
    if (trips := grid.units.trips).any():
        text += f" A reserve makes up for the loss of {listing(grid.units.labels[trips])}."
    stores, levels = grid.stores, schedule.initial
    full = limits_of(grid, schedule.capacity, schedule.status).level_upper[-1]
    if len(own := [k for k in np.argsort(-levels) if stores.cyclic[k] and full[k] > 0]):
        chosen = listing(
            f"{stores.labels[k]}: {levels[k] + 0:,.0f} MWh, {levels[k] / full[k]:.0%} full"
            for k in own
        )
        text += (
            f" That holds only from the first levels that the solver chose for cyclic stores: "
            f"{chosen}. To certify from their real levels, give those and turn the cycle off."
        )
    return text
