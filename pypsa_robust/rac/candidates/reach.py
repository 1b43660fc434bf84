"""Decide which units are offered a zone's signal, so that the shares stay few."""

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.policy.classes import Classes

#: The search for Links that a signal can travel over stops before it passes this many.
_MOST_LINKS = 150


@dataclass(frozen=True, eq=False)
class Reach:
    """Where the errors of one area can go."""

    links: Bools  # by unit
    areas: Bools  # those Links' areas, and the area itself
    region: Bools  # the areas that exchange power with it both ways, as over HVDC
    supply: Floats  # by unit: the MW that the region gets for a MW, unless it only passes power on
    transfers: Bools  # by unit: the Links within the region

    @classmethod
    def of(cls, grid: Grid, area: int) -> "Reach":
        units, stores, area_of = grid.units, grid.stores, grid.topology.area
        ports = np.zeros(grid.area_gain.shape[1:])
        np.add.at(ports, (units.port_unit, area_of[units.port_bus]), 1)
        touches = (ports > 0) & units.takes_part[:, None]
        served = touches[~units.is_link].sum(axis=0) > 0
        served[area_of[stores.bus[stores.takes_part]]] = True

        home = np.arange(len(served)) == area
        links = units.is_link & touches[:, area]
        while True:
            areas = home | touches[links].any(axis=0)
            more = units.is_link & touches[:, areas].any(axis=1)
            if more.sum() > _MOST_LINKS:
                # An area with no taker of its own must pass the signal on, or its Links are stuck.
                more = links | (units.is_link & touches[:, areas & ~served].any(axis=1))
            if more.sum() == links.sum() or more.sum() > 2 * _MOST_LINKS:
                break
            links = more

        region = _two_way(grid, links & (ports.sum(axis=1) == 2), home)
        transfers = links & (ports @ region > 1)
        supply = grid.area_gain[0] @ region * ((links & ~transfers) | ~units.is_link)
        return cls(links, areas, region, supply, transfers)


def _two_way(grid: Grid, links: Bools, start: Bools) -> Bools:
    gain, units = grid.area_gain[0, links], grid.units
    ahead, back = (units.upper[:, links] > 0).any(axis=0), (units.lower[:, links] < 0).any(axis=0)
    takes, gives = (gain < 0).astype(float), (gain > 0).astype(float)
    sends = (takes[ahead].T @ gives[ahead] + gives[back].T @ takes[back]) > 0
    while ((wider := start | (sends & sends.T)[start].any(axis=0)) != start).any():
        start = wider
    return start


def share_masks(grid: Grid, classes: Classes, zone_area: Ints) -> tuple[Bools, Bools]:
    """Who may take each class: the units (unit, class) and the lone stores (store, class)."""
    units, stores, mix = grid.units, grid.stores, classes.mix
    is_lag, sign = (mix != 0).sum(axis=1) > 1, mix.sum(axis=1)
    is_signal = (sign > 0) & mix[:, : classes.zones].any(axis=1)
    store_area = grid.topology.area[stores.bus]
    of_units, of_stores = (np.zeros((len(x.names), len(mix)), bool) for x in (units, stores))
    for area in np.unique(zone_area):
        reach, own = Reach.of(grid, area), zone_area[classes.zone] == area
        # A fuel supply or a CO2 store may have to move either way.
        behind = reach.areas & ~reach.region
        is_behind = ~units.is_link & (grid.area_gain[0] @ behind > 0)
        either = (reach.supply == 0) & (reach.links | is_behind)
        may = (reach.supply[:, None] * sign > 0) | (either[:, None] & ~is_lag)
        of_units |= own & (may | reach.transfers[:, None])
        may = (reach.region[store_area, None] & is_signal) | (behind[store_area, None] & ~is_lag)
        of_stores |= own & may & stores.takes_part[:, None]
    return of_units, of_stores[:, classes.for_stores]
