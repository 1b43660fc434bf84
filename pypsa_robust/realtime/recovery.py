"""Certify again from the present state, and get through a slot that has left the set."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import DispatchError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, resumed
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.zones import Paths, zones_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs, usual_candidates
from pypsa_robust.rac.dispatch import define_dispatch
from pypsa_robust.rac.flows import bus_prices
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.objective import Objective
from pypsa_robust.realtime.quick_start import with_quick_starts
from pypsa_robust.realtime.relief import (
    Relief,
    formulate_rest,
    hold,
    keep,
    minimum,
    unbound,
)


@dataclass(frozen=True, eq=False)
class Recovery:
    """A dispatch for the first slot, a schedule after it, and any unchecked certificate."""

    schedule: Schedule
    imbalance: Floats  # by bus: unserved less unabsorbed power in the first slot
    certificate: Certificate | None
    prices: Floats | float  # the first slot's duals, by bus
    is_secure: bool = True  # whether the first slot survives the outages to be covered
    gives_up: bool = False  # a final level, a held budget or an outage


def recertify(
    grid: Grid, rest: Schedule, paths: Paths, options: Options, objective: Objective
) -> Certificate | None:
    """Find new shares and a new schedule for the slots of `grid`, to put to the checker."""
    program = HighsProgram()
    dispatch = define_dispatch(program, grid, rest)
    hold(program, dispatch, rest, grid.units.keeps_schedule, grid.stores.keeps_schedule)
    zones, scale = zones_of(grid, paths, options), program.variables("scale", {}, 0.0, 1.0)
    formulation = formulate_rest(
        program, dispatch, zones, usual_candidates(grid, zones, options), options, rest, 0, scale
    )
    search = RobustSolver.of(formulation)
    if (exposed := minimum(search, -scale)) is None or exposed > 1e-9 - 1:
        return None
    program.bound(scale, 1.0, 1.0)
    program.minimise(*objective.goals(program, dispatch.schedule, dispatch.storage))
    if search.solve() not in SOLVED:
        return None
    return Certificate(grid, formulation.schedule(), formulation.policy())


def recover(
    grid: Grid, rest: Schedule, paths: Paths | None, options: Options, objective: Objective
) -> Recovery:
    """Serve the first slot, whose forecast is the observation, and steer back to safety.

    In order of priority: shed and spill nothing now; cover as much of the set `paths` in
    the later slots as can be; cost least. Units that take no part are called on only if the
    slot cannot be served without them, and then final levels, budgets and outages are given up.
    Quick units start only if load would still be shed.
    """
    found = _with_running_units(grid, rest, paths, options, objective)
    if (found.imbalance > 0).any() and (more := with_quick_starts(grid, rest, options, objective)):
        return _with_running_units(grid, more, paths, options, objective)
    return found


def _with_running_units(
    grid: Grid, rest: Schedule, paths: Paths | None, options: Options, objective: Objective
) -> Recovery:
    units, stores = grid.units, grid.stores
    attempts = [(grid, False)]
    if (units.keeps_schedule != units.pinned).any() or (
        stores.keeps_schedule != stores.pinned
    ).any():
        attempts.append((grid, True))
    has_outages = bool(grid.outages or units.trips.any())
    if np.isfinite(stores.final_floor).any() or grid.budgets.held.any():
        attempts.append((unbound(grid, outages=False), True))
    if has_outages:
        attempts.append((unbound(grid), True))
    rest = replace(rest, reserve=np.zeros_like(rest.reserve))
    for number, (own, release) in enumerate(attempts, 1):
        is_last = number == len(attempts)
        found = _recover(own, rest, paths, options, objective, release, is_last)
        if found is None and is_last:  # pairs can defeat the solver
            found = _recover(
                own, rest, paths, replace(options, speeds=[]), objective, release, True
            )
        if found is not None and own is grid:
            return found
        if found is not None:
            is_secure = not (is_last and has_outages)
            return replace(found, certificate=None, is_secure=is_secure, gives_up=True)
    raise DispatchError(f"The solver found no dispatch for {grid.snapshots[0]}.")


def _recover(
    grid: Grid,
    rest: Schedule,
    paths: Paths | None,
    options: Options,
    objective: Objective,
    release: bool,
    last_chance: bool,
) -> Recovery | None:
    program = HighsProgram()
    units, stores, sources = grid.units, grid.stores, grid.sources
    relief = Relief(program, grid, rest)
    dispatch = define_dispatch(program, grid, rest, relief.injection)
    dispatch = replace(
        dispatch, slopes=np.concatenate([stores.level_per_store[:1], dispatch.slopes[1:]])
    )
    held = (
        (units.pinned, stores.pinned) if release else (units.keeps_schedule, stores.keeps_schedule)
    )
    hold(program, dispatch, rest, *held)

    scale = program.variables("scale", {}, 0.0, 1.0)
    if paths is None:  # the last slot of the day: nothing is left to cover
        paths = Paths.certain(sources.forecast)
        lead, zones = 0, zones_of(grid, paths, replace(options, zones=1))
    else:
        lead, zones = 1, zones_of(grid[1:], paths, options)
    candidates = usual_candidates(grid[1:], zones, options) if lead else CandidatePairs()
    formulation = formulate_rest(program, dispatch, zones, candidates, options, rest, lead, scale)
    search = RobustSolver.of(formulation)

    missed = minimum(search, relief.now)
    if missed is None or (missed > 1e-6 and not last_chance):
        return None
    if missed <= 1e-6:
        relief.forbid_now()
    else:
        keep(program, relief.now, missed)

    exposure = relief.later - scale  # covering the whole set is worth 1 MW of later imbalance
    answer, exposed = program.answer(), minimum(search, exposure)
    if exposed is None:  # the solver's rounding; the first answer serves as much
        program.adopt(answer)
    elif exposed <= 1e-6 - 1:
        program.bound(scale, 1.0, 1.0)
        relief.forbid_later()
    else:
        keep(program, exposure, exposed)

    answer = program.answer()
    prices: Floats | float = np.nan
    now = [relief.now] if missed > 1e-6 else []
    goals = objective.goals(program, dispatch.schedule, dispatch.storage)
    program.minimise(*now, *goals, priced=goals[1])
    if exposed is not None and search.solve() in SOLVED:
        answer = program.answer()
        if not now:  # shed load has no price in the network
            prices = bus_prices(grid, program.duals_by_name())[0]
    program.adopt(answer)
    solution = program.solution()

    schedule = formulation.schedule()
    schedule.supply[0] -= relief.curtailed.value(solution)
    certificate = None
    if lead and scale.value(solution) > 1 - 1e-9:
        certificate = Certificate(*resumed(grid, schedule, 1), formulation.policy())
    imbalance = relief.imbalance.value(solution)
    return Recovery(
        schedule, np.where(np.abs(imbalance) > 1e-9, imbalance, 0.0), certificate, prices
    )
