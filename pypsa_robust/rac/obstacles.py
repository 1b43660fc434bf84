"""Sentences on the data and the defaults that may stand between a user and a plan."""

from collections.abc import Iterator

import numpy as np

from pypsa_robust.errors import listing
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.switching import switching_notes
from pypsa_robust.policy.zones import Zones


def obstacles(grid: Grid, zones: Zones, verdict: str = "undecided") -> str:
    """What is worth saying beside a verdict, each sentence with a space in front."""
    notes: list[str] = []
    if verdict == "undecided":  # a proof of "unsafe" lets every unit and Link respond
        notes += _held_back(grid, zones)
    if verdict != "safe":
        notes += _missing(grid)
    if (sheds := grid.generators.sheds).any():
        notes.append(f"Held at zero as load shedding: {listing(grid.generators.names[sheds])}.")
    return "".join(f" {note}" for note in notes)


def _held_back(grid: Grid, zones: Zones) -> Iterator[str]:
    units, stores, links, area = grid.generators, grid.stores, grid.links, grid.topology.area
    uncertain = (zones.signal.gap > 0).any(axis=0)
    served = area[np.concatenate([units.bus[units.takes_part], stores.bus[stores.takes_part]])]
    if (alone := ~np.isin(zones.area, served) & ~zones.curtailable & uncertain).any():
        yield (
            f"No unit can respond to {listing(zones.names[alone])} in its own synchronous area: "
            "allow curtailment there."
        )
    near = np.unique(links.port_link[np.isin(area[links.port_bus], zones.area[uncertain])])
    near = near[grid.capacities.most[links.capacity[near]] > 0]
    if len(near):
        yield (
            f"Links keep to their schedule, so nothing behind {listing(links.names[near])} "
            "meets an error."
        )
    if grid.budgets.held.any():
        yield f"hold_budgets keeps {listing(grid.budgets.names)} on every path."


def _missing(grid: Grid) -> Iterator[str]:
    sizes, sources = grid.capacities, grid.sources
    if (sources.sign > 0).any() and not sources.curtailable.any():
        yield "Curtailment is off, so all available power must be taken."
    for component in sizes.component[sizes.most == 0].unique():
        names = sizes.names[(sizes.most == 0) & (sizes.component == component)]
        yield (
            f"{component} {listing(names)} has size 0, which is PyPSA's default: give it a size, "
            "or make it extendable."
        )
    yield from switching_notes(grid.generators)
