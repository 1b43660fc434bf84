"""Check the status and ramps of generators and links."""

import numpy as np

from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, scale

# A status has no unit, so the caller's tolerance in MW must not loosen its checks.
STATUS_TOLERANCE = 1e-5


def check_status(found: Findings, units: Assets) -> Array:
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


def check_ramps(found: Findings, units: Assets, power: Array, on: Array, capacity: Array) -> None:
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
    found.between(
        "ramp",
        units,
        np.where(free, 0, power - previous),
        np.where(free | free_down, -np.inf, -fall),
        np.where(free | free_up, np.inf, rise),
    )


def _history(units: Assets) -> tuple[Array, Array]:
    """Return whether each unit was on before the first snapshot, and for how many snapshots.

    A positive ``down_time_before`` overrules ``up_time_before``. If both are zero, the unit has
    always been off.
    """
    up, down = units.static("up_time_before"), units.static("down_time_before")
    was_on = ((down <= 0) & (up > 0)) | ~units.static("committable", bool)
    return was_on, np.where(down > 0, down, np.where(up > 0, up, np.inf))
