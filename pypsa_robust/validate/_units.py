"""Check generators, links and loads."""

from collections import defaultdict
from itertools import product

import numpy as np

from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, scale

# A status has no unit, so the caller's tolerance in MW must not loosen its checks.
STATUS_TOLERANCE = 1e-5


def check_generators(
    found: Findings, units: Assets, available: dict[str, Array], curtailable: set[str]
) -> Array:
    """Check generators, or what links have in common with them, and return their power in MW."""
    power = units.output("p0" if units.component == "Link" else "p")
    capacity = units.capacity("p_nom")
    on = _check_status(found, units)
    min_pu, max_pu = units.series("p_min_pu"), units.series("p_max_pu")
    lower, upper = scale(min_pu * on, capacity), scale(max_pu * on, capacity)
    set_point = units.series("p_set")

    for i, name in enumerate(units.names):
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

    first, last = units.curve_range(capacity)  # which confines a unit only while it runs
    lower = np.where(on > 0, np.maximum(lower, first), lower)
    upper = np.where(on > 0, np.minimum(upper, last), upper)
    found.between(f"{units.component.lower()} range", units, power, lower, upper)
    found.set_point(units, power, set_point)
    _check_ramps(found, units, power, on, capacity)
    return power


def _check_status(found: Findings, units: Assets) -> Array:
    """Check integrality and minimum up and down times, and return the status as 0 or 1."""
    committable = units.static("committable", bool)
    status = np.where(committable, units.output("status", needed=committable), 1.0)
    on = status > 0.5
    if not committable.any():
        return on.astype(float)
    found.flag("status", units, np.abs(status - on), STATUS_TOLERANCE)

    min_up, min_down = units.static("min_up_time"), units.static("min_down_time")
    was_on, age = _history(units)
    due = np.zeros(on.shape)
    for t, is_on in enumerate(on):
        switched = is_on != was_on
        due[t] = np.where(switched, np.where(was_on, min_up, min_down) - age, 0)
        was_on, age = is_on, np.where(switched, 1, age + 1)
    found.flag("minimum up time", units, np.where(on, 0, due), 0)
    found.flag("minimum down time", units, np.where(on, due, 0), 0)
    return on.astype(float)


def _check_ramps(found: Findings, units: Assets, power: Array, on: Array, capacity: Array) -> None:
    """Check the change in power from each snapshot to the next, and from ``p_init``."""
    up, down = units.series("ramp_limit_up"), units.series("ramp_limit_down")
    start, stop = units.static("ramp_limit_start_up"), units.static("ramp_limit_shut_down")
    free_up, free_down = np.isnan(up) & np.isnan(start), np.isnan(down) & np.isnan(stop)
    if free_up.all() and free_down.all():
        return
    # Where one limit of a pair is given, PyPSA takes the other as the whole capacity.
    up, down, start, stop = (np.where(np.isnan(x), 1.0, x) for x in (up, down, start, stop))

    on_before, _ = _history(units)
    was_on = np.vstack([on_before, on[:-1]])
    previous = np.vstack([np.where(on_before, units.static("p_init"), 0), power[:-1]])

    # PyPSA's rows for fixed capacities also bind in the opposite switch: a unit can stop only
    # from at least (start - up) of its capacity. Its rows for extendable capacities do not.
    switch = on - was_on
    extendable = units.static("p_nom_extendable", bool)
    starts = np.where(extendable, np.maximum(switch, 0), switch)
    stops = np.where(extendable, np.maximum(-switch, 0), -switch)
    rise = scale(scale(was_on, up) + scale(starts, start), capacity)
    fall = scale(scale(on, down) + scale(stops, stop), capacity)

    free = np.isnan(previous) | (on + was_on == 0)
    lower = np.where(free | free_down, -np.inf, -fall)
    upper = np.where(free | free_up, np.inf, rise)
    found.between("ramp", units, np.where(free, 0, power - previous), lower, upper)


def _history(units: Assets) -> tuple[Array, Array]:
    """Return whether each unit was on before the first snapshot, and for how many snapshots.

    A positive ``down_time_before`` overrules ``up_time_before``. If both are zero, the unit has
    always been off.
    """
    up, down = units.static("up_time_before"), units.static("down_time_before")
    was_on = ((down <= 0) & (up > 0)) | ~units.static("committable", bool)
    return was_on, np.where(down > 0, down, np.where(up > 0, up, np.inf))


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
    power = check_generators(found, links, {}, set())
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
