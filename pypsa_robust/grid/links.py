"""Read the ports of Links."""

from collections import defaultdict

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.components import Table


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
        own = table.only(table.names[used])
        link.append(np.flatnonzero(used))
        bus.append(own.bus(f"bus{port}"))
        gain.append(port_gain(own, port))
    return np.concatenate(link), np.concatenate(bus), np.concatenate(gain, axis=1)


def opposed_links(table: Table) -> list[tuple[int, int]]:
    """The pairs of Links that join two buses both ways, and lose power on the way round."""
    efficiency = table.series("efficiency")
    between = defaultdict(list)
    for position, ends in enumerate(zip(table.text("bus0"), table.text("bus1"), strict=True)):
        between[ends].append(position)
    return [
        (there, back)
        for (start, end), forward in between.items()
        for there in forward
        for back in between.get((end, start), [])
        if there < back and (efficiency[:, there] * efficiency[:, back] < 1 - 1e-9).any()
    ]
