"""Check generators, links and loads."""

from collections import defaultdict
from itertools import product

import numpy as np

from pypsa_robust.validate._commitment import check_ramps, check_status
from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, scale


def check_generators(
    found: Findings, generators: Assets, available: dict[str, Array], curtailable: set[str]
) -> Array:
    """Check the generators and return their power in MW."""
    power = generators.output("p")
    capacity = generators.capacity("p_nom")
    on = check_status(found, generators)
    min_pu, max_pu = generators.series("p_min_pu"), generators.series("p_max_pu")
    lower, upper = scale(min_pu * on, capacity), scale(max_pu * on, capacity)
    set_point = generators.series("p_set")

    for i, name in enumerate(generators.names):
        if name not in available:
            continue
        path = available[name]
        set_point[:, i] = np.nan
        upper[:, i] = path * on[:, i]
        if name in curtailable:
            # Equal limits pin a generator to its forecast and say nothing of how low it can go.
            floor = np.where(min_pu[:, i] < max_pu[:, i] - 1e-9, np.maximum(lower[:, i], 0), 0)
            lower[:, i] = np.minimum(floor, upper[:, i])
        else:
            # Switching off is curtailment too, so the range is then empty unless the path is 0.
            lower[:, i] = np.maximum(path, upper[:, i])
            upper[:, i] = np.minimum(path, upper[:, i])

    lower, upper = _within_curves(generators, lower, upper, capacity, on)
    found.between("generator range", generators, power, lower, upper)
    found.set_point(generators, power, set_point)
    check_ramps(found, generators, power, on, capacity)
    return power


def _within_curves(
    units: Assets, lower: Array, upper: Array, capacity: Array, on: Array
) -> tuple[Array, Array]:
    """Narrow the limits of running units to the ends of their cost curves."""
    first, last = units.curve_range(capacity)
    first, last = np.where(on > 0, first, -np.inf), np.where(on > 0, last, np.inf)
    return np.maximum(lower, first), np.minimum(upper, last)


def check_loads(found: Findings, loads: Assets, actual: dict[str, Array]) -> Array:
    """Check the loads and return the power they take in MW."""
    demand = loads.series("p_set")
    for i, name in enumerate(loads.names):
        if name in actual:
            demand[:, i] = actual[name]
    served = loads.reported("p", demand)
    found.flag("unserved", loads, demand - served)
    found.flag("overserved", loads, served - demand)
    return served


def check_links(found: Findings, links: Assets) -> dict[str, Array]:
    """Check the links and return, by port, the power they deliver to its bus in MW."""
    power = links.output("p0")
    capacity = links.capacity("p_nom")
    on = check_status(found, links)
    lower = scale(links.series("p_min_pu") * on, capacity)
    upper = scale(links.series("p_max_pu") * on, capacity)
    lower, upper = _within_curves(links, lower, upper, capacity, on)
    found.between("link range", links, power, lower, upper)
    found.set_point(links, power, links.series("p_set"))
    check_ramps(found, links, power, on, capacity)
    found.flag("burning", links, circulating(links, power, power))

    delivered = {"0": -power}
    for port in links.suffixes("bus"):
        if port in ("", "0"):
            continue
        used = links.buses(port) >= 0
        efficiency = links.series("efficiency" if port == "1" else f"efficiency{port}")
        delivered[port] = np.where(used, power * efficiency, 0)
        reported = links.reported(f"p{port}", -delivered[port], used)
        found.equal("reported power", links, reported, -delivered[port])
    return delivered


def circulating(links: Assets, lowest: Array, highest: Array) -> Array:
    """Return the MW that links within a range can carry both ways between two buses, at a loss."""
    start, end = links.buses("0"), links.buses("1")
    efficiency = links.series("efficiency")
    # A link with negative efficiency draws from both buses, so it carries nothing between them.
    forward, backward = highest * (efficiency >= 0), -lowest * (efficiency >= 0)
    reverse = np.divide(1, efficiency, out=efficiency.copy(), where=efficiency > 0)
    ways = defaultdict(list)
    for i in np.flatnonzero(start != end):
        ways[start[i], end[i]].append((i, forward[:, i], efficiency[:, i]))
        ways[end[i], start[i]].append((i, backward[:, i], reverse[:, i]))
    burnt = np.zeros_like(lowest)
    for (here, there), own in ways.items():
        for (i, out, gain), (j, back, gain_back) in product(own, ways[there, here]):
            if i != j:
                both = np.minimum(out, back) * (gain * gain_back < 1 - 1e-9)
                burnt[:, i] = np.maximum(burnt[:, i], both)
    return burnt
