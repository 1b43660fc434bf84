"""Start units in the present slot, where load would otherwise be shed."""

from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid, Units
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Paths, zones_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.dispatch import define_dispatch
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.objective import Objective
from pypsa_robust.realtime.relief import (
    Relief,
    formulate_rest,
    hold,
    keep,
    minimum,
    unbound,
)

#: Load that is expected to be shed later costs this many times the highest price.
_LATER = 10.0


def with_quick_starts(
    grid: Grid, rest: Schedule, options: Options, objective: Objective
) -> Schedule | None:
    """`rest` with the cheapest starts that serve the most load now; None if no start helps.

    The first slot's forecast is the observation. A unit that was about to stop may run on.
    """
    grid, units = unbound(grid), grid.units
    more = np.zeros_like(rest.status)
    for unit in np.flatnonzero(units.starts_quickly & (rest.status[0] == 0)).tolist():
        size = rest.capacity[units.capacity[unit]]
        more[:, unit] = (
            _shortest_run(units, unit, size, rest.status[:, unit]) - rest.status[:, unit]
        )
    if not more.any():
        return None
    program = HighsProgram()
    started = program.variables("start", {"name": units.labels}, mask=more[0] > 0, binary=True)
    relief = Relief(program, grid, rest)
    open_rest = replace(rest, status=started * more + rest.status)
    dispatch = define_dispatch(program, grid, open_rest, relief.injection)
    hold(program, dispatch, rest, units.pinned, grid.stores.pinned)
    zones = zones_of(grid, Paths.certain(grid.sources.forecast), replace(options, zones=1))
    model = formulate_rest(program, dispatch, zones, CandidatePairs(), options, rest, 0, 1.0)
    search = RobustSolver.of(model)
    if (missed := minimum(search, relief.now)) is None:
        return None
    chosen = started.value(program.solution())
    keep(program, relief.now, missed)
    program.bound(started, 0.0, 1.0)

    fixed = (more * units.stand_by_price * grid.weights).sum(axis=0)
    fixed += (units.start_cost + units.stop_cost) * (units.status_before == 0)
    later = _LATER * np.abs(units.price[:, ~units.sheds]).max(initial=1.0) * grid.weights.mean()
    cost = objective.goals(program, dispatch.schedule, dispatch.storage)[1]
    if (
        minimum(search, cost + (started * fixed.clip(1e-3)).sum() + relief.later * later)
        is not None
    ):
        chosen = started.value(program.solution())
    return (
        replace(rest, status=rest.status + more * chosen.round()) if chosen.round().any() else None
    )


def _shortest_run(units: Units, unit: int, size: float, planned: Floats) -> Floats:
    """The statuses if a unit runs now, as high as it can, and stops as soon as it then may."""
    status, was_on = planned.copy(), units.status_before[unit] > 0
    if size <= 0 or (not was_on and units.time_before[unit] < units.min_down[unit]):
        return status
    output, rise = units.upper[0, unit], units.ramp_up[0, unit]
    if np.isfinite(rise):
        reach = units.output_before[unit] / size + rise if was_on else units.start_up[unit]
        output = np.fmin(output, reach)
    length = 1
    while length < len(status) and np.isfinite(fall := units.ramp_down[length, unit]):
        if output <= units.shut_down[unit] + 1e-9:
            break
        output, length = output - fall, length + 1
    status[: max(length, 0 if was_on else int(units.min_up[unit]))] = 1.0
    stop = int(status.argmin())
    if status[stop] == 0 and 0 < (pause := int(status[stop:].argmax())) < units.min_down[unit]:
        status[stop : stop + pause] = 1.0  # too short a pause before its planned start
    return status
