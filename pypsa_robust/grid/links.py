"""Read the ports of Links, and choose those that respond to errors."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import UnsupportedFeatureError, listing
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.names import chosen


def ports_of(links: Table) -> list[str]:
    """The suffixes of the bus columns: "0", "1" and any more."""
    return sorted(column[3:] for column in links.static.filter(regex=r"^bus\d+$"))


def port_gain(links: Table, port: str) -> np.ndarray:
    """What a port's bus receives per MW of the Link's flow."""
    if port == "0":
        return np.full((len(links.snapshots), len(links)), -1.0)
    attr = "efficiency" + port * (port != "1")
    known = attr in links.static or attr in links.n.c["Link"].dynamic
    return links.series(attr) if known else -port_gain(links, "0")


def read_ports(table: Table) -> tuple[Ints, Ints, Floats]:
    """The Link, the bus and the gain of every port."""
    link, bus, gain = [], [], []
    for port in ports_of(table):
        used = table.text(f"bus{port}") != ""
        own = table.where(used)
        link.append(np.flatnonzero(used))
        bus.append(own.bus(f"bus{port}"))
        gain.append(port_gain(own, port))
    return np.concatenate(link), np.concatenate(bus), np.concatenate(gain, axis=1)


def _circulating(table: Table) -> Iterator[tuple[int, int, bool]]:
    """The pairs of Links that can carry power round between two buses, and lose some on the way.

    The last item tells whether both only ever run forwards.
    """
    efficiency, start = table.series("efficiency"), table.text("bus0")
    ahead, back = table.series("p_max_pu").max(0) > 0, table.series("p_min_pu").min(0) < 0
    reverse = np.divide(1, efficiency, out=np.ones_like(efficiency), where=efficiency > 0)
    ways: dict[tuple[str, str], list[tuple[int, Floats]]] = defaultdict(list)
    for at, ends in enumerate(zip(start, table.text("bus1"), strict=True)):
        ways[ends] += [(at, efficiency[:, at])] * bool(ahead[at])
        ways[ends[::-1]] += [(at, reverse[:, at])] * bool(back[at])
    for ends, own in ways.items():
        for (there, one), (other, two) in product(own, ways.get(ends[::-1], ())):
            one_way, lost = not (back[there] or back[other]), 1 - one * two
            # Run backwards, a lossy Link would make power from nothing.
            if there < other and ((lost if one_way else np.abs(lost)) > 1e-9).any():
                yield there, other, one_way


def opposed_links(table: Table) -> list[tuple[int, int]]:
    """The pairs of Links that join two buses in opposite ways, and lose power on the way round."""
    start, ahead = table.text("bus0"), table.series("p_max_pu").max(0) > 0
    pairs = _circulating(table)
    return sorted({(a, b) for a, b, _ in pairs if start[a] != start[b] and ahead[a] and ahead[b]})


def responding_links(table: Table, every: Table, choice: bool | Collection[str]) -> Bools:
    """Mark the Links of `table` that the user lets respond. `every` has the batteries' too."""
    # A direction chosen day ahead keeps only one-way Links from running against each other.
    may_burn = np.zeros(len(table), bool)
    for there, back, one_way in _circulating(table):
        may_burn[[there, back]] |= not one_way
    obstacles = {
        "its p_set fixes its flow. Remove the set point": table.is_set("p_set"),
        "it could burn energy with a parallel Link, as one is lossy and one reversible. Write "
        "each as Links that only run forwards": may_burn,
    }
    if isinstance(choice, bool | np.bool_):
        return np.asarray(choice & ~np.any(list(obstacles.values()), axis=0))
    named = table.names.isin(every.names[chosen(choice, {"Link": every.names}, "links")["Link"]])
    for reason, wrong in obstacles.items():
        if (named & wrong).any():
            raise UnsupportedFeatureError(
                f"Link {listing(table.names[named & wrong])} cannot respond: {reason}, or leave "
                "it out of links."
            )
    return np.asarray(named)


def refuse_dead_ends(grid: Grid) -> None:
    """Raise for a responding Link with a port at which nothing else can move."""
    units, area = grid.units, grid.topology.area
    ports = units.takes_part[units.port_unit] & units.port_gain.any(axis=0)
    stores = grid.stores.bus[grid.stores.takes_part]
    movers = np.bincount(
        area[np.concatenate([units.port_bus[ports], stores, grid.sources.bus])], minlength=len(area)
    )
    if (stuck := ports & units.is_link[units.port_unit] & (movers[area[units.port_bus]] < 2)).any():
        names = units.names[units.port_unit[stuck]]
        buses = grid.topology.buses[units.port_bus[stuck]]
        raise UnsupportedFeatureError(
            f"Link {listing(names.unique())} cannot respond: nothing at Bus "
            f"{listing(buses.unique())} can take up a change in its flow. Let a generator, a store "
            "or another Link there respond, or leave it out of links."
        )


def with_directions(grid: Grid, highest: Floats) -> Grid:
    """The grid in which, of two opposed Links, only the one with the `highest` flow may run."""
    units, upper = grid.units, grid.units.upper.copy()
    for there, back in units.opposed:
        if units.takes_part[[there, back]].any():
            forward = highest[:, there] >= highest[:, back]
            upper[forward, back] = upper[~forward, there] = 0.0
    return replace(grid, units=replace(units, upper=upper))
