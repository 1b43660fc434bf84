"""Read the Links that are held to their schedule."""

from collections import defaultdict

import numpy as np

from pypsa_robust.grid.components import CapacityRegister, Table
from pypsa_robust.grid.model import Links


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


def read_links(table: Table, register: CapacityRegister) -> Links:
    link, bus, gain = [], [], []
    for port in ports_of(table):
        used = table.text(f"bus{port}") != ""
        own = table.only(table.names[used])
        link.append(np.flatnonzero(used))
        bus.append(own.bus(f"bus{port}"))
        gain.append(port_gain(own, port))
    efficiency = table.series("efficiency")
    between = defaultdict(list)
    for position, ends in enumerate(zip(table.text("bus0"), table.text("bus1"), strict=True)):
        between[ends].append(position)
    opposed = [
        (there, back)
        for (start, end), forward in between.items()
        for there in forward
        for back in between.get((end, start), [])
        if there < back and (efficiency[:, there] * efficiency[:, back] < 1 - 1e-9).any()
    ]
    return Links(
        names=table.names,
        capacity=register.add(table),
        committable=table.flag("committable"),
        lower=table.series("p_min_pu"),
        upper=table.series("p_max_pu"),
        port_link=np.concatenate(link),
        port_bus=np.concatenate(bus),
        port_gain=np.concatenate(gain, axis=1),
        opposed=tuple(opposed),
    )
