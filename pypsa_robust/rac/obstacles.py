"""Sentences on the data and the defaults that may stand between a user and a plan."""

from collections.abc import Iterator

import numpy as np
import pypsa

from pypsa_robust.arrays import MEMBERSHIP
from pypsa_robust.errors import first_cell, listing, subject
from pypsa_robust.grid.clashes import switching_notes
from pypsa_robust.grid.components import unbuilt_in
from pypsa_robust.grid.model import Grid
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.problem import RobustProblem


def obstacles(
    problem: RobustProblem, verdict: str = "undecided", n: pypsa.Network | None = None
) -> str:
    """What is worth saying beside a verdict, each sentence with a space in front.

    `n` tells which sizes of 0 a solution chose, so that they are not taken for slips.
    """
    grid, notes = problem.grid, list[str]()
    if verdict == "undecided":  # a proof of "unsafe" lets every unit and Link respond
        notes += _held_back(grid, problem.zones, problem.options.links is True)
    if verdict != "safe":
        notes += _missing(grid, {} if n is None else unbuilt_in(n))
    if (sheds := grid.units.sheds).any():
        notes.append(f"Held at zero as load shedding: {listing(grid.units.names[sheds], 2)}.")
        if verdict != "safe":
            notes.append("load_shedding=True lets load be shed.")
    return "".join(f" {note}" for note in notes)


def _held_back(grid: Grid, zones: Zones, links_may: bool) -> Iterator[str]:
    units, stores, area = grid.units, grid.stores, grid.topology.area
    uncertain = (zones.signal.gap > 0).any(axis=0)
    ports = units.port_bus[units.takes_part[units.port_unit]]
    served = area[np.append(ports, stores.bus[stores.takes_part])]
    if (alone := ~np.isin(zones.area, served) & ~zones.curtailable & uncertain).any():
        yield (
            f"No unit can respond to {listing(zones.names[alone])} in its own synchronous area: "
            "allow curtailment there."
        )
    near = np.unique(units.port_unit[np.isin(area[units.port_bus], zones.area[uncertain])])
    near = near[units.held_links[near] & (grid.capacities.most[units.capacity[near]] > 0)]
    if len(near) and links_may:
        yield (
            f"{subject('Link', units.names[near], 'is')} held to the schedule in spite of "
            "links=True. Name them in links= to learn why."
        )
    elif len(near):
        yield (
            f"Links keep to their schedule, so nothing behind {listing(units.names[near])} "
            "meets an error: links=True lets them respond."
        )
    if (outside := (zones.errors.lower > MEMBERSHIP) | (zones.errors.upper < -MEMBERSHIP)).any():
        yield (
            f"The forecast of {first_cell(outside, grid.snapshots, grid.sources.labels)} lies "
            "outside the set, and a plan must serve it too: move it within the bounds."
        )
    if units.starts_quickly.any():
        yield "A plan does not count on quick_start, so real time may serve more."
    if grid.budgets.held.any():
        yield f"hold_budgets keeps {listing(grid.budgets.names)} on every path."


def _missing(grid: Grid, unbuilt: dict[str, list[str]]) -> Iterator[str]:
    sizes, sources = grid.capacities, grid.sources
    if (sources.sign > 0).any() and not sources.curtailable.any():
        yield "Curtailment is off, so all available power must be taken."
    empty = sizes.most == 0
    for component, chosen in unbuilt.items():
        empty &= ~((sizes.component == component) & sizes.names.isin(chosen))
    for component in sizes.component[empty].unique()[:2]:
        names = sizes.names[empty & (sizes.component == component)]
        yield f"{subject(component, names, 'has', 3)} size 0 and cannot help: was a size left out?"
    yield from switching_notes(grid.units)
