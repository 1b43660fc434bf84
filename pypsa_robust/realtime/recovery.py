"""Certify again from the present state, and get through a slot that has left the set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import TOLERANCE, Floats
from pypsa_robust.errors import DispatchError
from pypsa_robust.grid.model import Grid, Sources, Units
from pypsa_robust.grid.outages import without_outages
from pypsa_robust.grid.schedule import Schedule, held_injections, injections_of, resumed
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.zones import Paths, zones_of
from pypsa_robust.rac.candidates.coefficients import coefficients_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs, usual_candidates
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.dispatch import define_dispatch
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.formulation import formulate
from pypsa_robust.rac.periods import periods_of
from pypsa_robust.rac.pricing import bus_prices
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.active_policy import Decision
from pypsa_robust.realtime.objective import Objective
from pypsa_robust.tuning import TUNING

#: Load that is expected to be shed later costs this many times the highest price.
_LATER = 10.0
#: What a MW weighs against one that a farm is forced off: of load shed; of a surplus that no farm
#: takes up; and of a shortage beyond a bus's own load, which nothing could make up.
_SHED, _SURPLUS, _SHORTAGE = 10.0, 100.0, 1_000.0
#: Short of the whole set, this part of the most that can be covered is kept. At the very edge
#: the solve for the cost is ill-conditioned, and the last bit of cover is the dearest.
_KEPT_SCALE = 0.99
_WHOLE_SET = 1.0  # the MW of later imbalance that covering the whole set is worth


@dataclass(frozen=True, eq=False)
class Remainder:
    """The slots from the present one on, with their latest schedule."""

    grid: Grid
    rest: Schedule
    paths: Paths | None  # those to cover, which end with the day; None if the forecast is certain
    options: Options
    objective: Objective


def recertify(left: Remainder) -> Certificate | None:
    """Find new shares and a new schedule for the slots that are left, to put to the checker."""
    program = HighsProgram()
    dispatch = _held_dispatch(program, left.grid, left.rest)
    scale = program.variables("scale", {}, 0.0, 1.0)
    formulation = _formulate_rest(program, dispatch, left, scale)
    search = RobustSolver.of(formulation)
    if (exposed := minimum(search, -scale)) is None or exposed > 1e-9 - 1:
        return None
    program.bound(scale, 1.0, 1.0)
    program.minimise(*left.objective.goals(program, dispatch.schedule, dispatch.storage))
    if search.solve() not in SOLVED:
        return None
    return Certificate(left.grid, formulation.schedule(), formulation.policy())


def recover(left: Remainder) -> Decision:
    """Serve the first slot, whose forecast is the observation, and steer back to safety.

    In order of priority: shed and spill nothing now; cover as much of the set `paths` in
    the later slots as can be; cost least. Units that take no part are called on only if the
    slot cannot be served without them, and then final levels, budgets and outages are given up.
    Quick units start only if load would still be shed. No margin is held while even the expected
    path cannot be served.
    """
    is_short = left.paths is not None and _lacks_balance(left.grid, left.rest)
    found = _with_running_units(replace(left, paths=None) if is_short else left)
    if is_short and not _lacks_balance(left.grid, found.rest):
        found = _with_running_units(left)
    if np.max(found.imbalance) > 0 and (more := with_quick_starts(left)):
        return _with_running_units(replace(left, rest=more))
    return found


def _lacks_balance(grid: Grid, rest: Schedule) -> bool:
    """Whether a schedule leaves some later slot short of power."""
    return bool((injections_of(grid, rest)[1:] @ grid.topology.membership < -_WHOLE_SET).any())


def _with_running_units(left: Remainder) -> Decision:
    grid, units, stores = left.grid, left.grid.units, left.grid.stores
    attempts = [(grid, False)]
    if any((x.keeps_schedule != x.pinned).any() for x in (units, stores)):
        attempts.append((grid, True))
    has_outages = bool(grid.outages or units.trips.any())
    if np.isfinite(stores.final_floor).any() or grid.budgets.held.any():
        attempts.append((_unbound(grid, outages=False), True))
    if has_outages:
        attempts.append((_unbound(grid), True))
    rest = replace(left.rest, reserve=np.zeros_like(left.rest.reserve))
    for number, (own, release) in enumerate(attempts, 1):
        attempt, is_last = replace(left, grid=own, rest=rest), number == len(attempts)
        found = _recover(attempt, release, is_last)
        if found is None and is_last:  # pairs can defeat the solver
            unpaired = replace(left.options, speeds=[])
            found = _recover(replace(attempt, options=unpaired), release, True)
        if found is not None and own is grid:
            return found
        if found is not None:
            is_secure = not (is_last and has_outages)
            return replace(found, offer=None, is_secure=is_secure, gives_up=True)
    raise DispatchError(f"The solver found no dispatch for {grid.snapshots[0]}.")


def _recover(left: Remainder, release: bool, last_chance: bool) -> Decision | None:
    program, grid, rest = HighsProgram(), left.grid, left.rest
    relief = _Relief(program, grid, rest)
    dispatch = _held_dispatch(program, grid, rest, relief.injection, release)
    slopes = np.concatenate([grid.stores.level_per_store[:1], dispatch.slopes[1:]])
    dispatch, scale = replace(dispatch, slopes=slopes), program.variables("scale", {}, 0.0, 1.0)
    formulation = _formulate_rest(program, dispatch, left, scale)
    search = RobustSolver.of(formulation)
    search.flows.add_nearly_full(rest)

    search.flows.slots = 1  # later, relief that this goal does not count can unload any branch
    missed = minimum(search, relief.now)
    search.flows.slots = len(grid)
    if missed is None or (missed > 1e-6 and not last_chance):
        return None
    if missed <= 1e-6:
        relief.forbid_now()
    else:
        _keep(program, relief.now, missed)
    program.most_steps = TUNING.most_steps[1]  # the present slot is served, whatever follows

    if (endings := left.objective.endings) and endings.is_firm.any():
        miss = endings.weighted_miss(program, last := dispatch.storage.level[-1])[0]
        program.minimise(relief.later, miss)
        if search.solve() in SOLVED:
            endings.keep_firm(program, last, last.value(program.solution()))
    exposure = relief.later * (1 / _WHOLE_SET) - scale
    answer, exposed = program.answer(), minimum(search, exposure)
    if exposed is None:  # the solver's rounding; the first answer serves as much
        program.adopt(answer)
    elif exposed <= 1e-6 - 1:
        program.bound(scale, 1.0, 1.0)
        relief.forbid_later()
    else:
        _keep(program, relief.later, float(relief.later.value(program.solution())))
        program.bound(scale, _KEPT_SCALE * scale.value(program.solution()).clip(0, 1), 1.0)

    answer = program.answer()
    prices: Floats | float = np.nan
    now = [relief.now] if missed > 1e-6 else []
    goals = left.objective.goals(program, dispatch.schedule, dispatch.storage)
    is_covered = bool(scale.value(program.solution()) > 1 - 1e-6)
    program.minimise(*now, *goals, priced=goals[1], hopeful=is_covered and not now)
    if exposed is not None and search.solve() in SOLVED:
        answer = program.answer()
        if not now:  # shed load has no price in the network
            prices = bus_prices(grid, program.duals_by_name())[0]
    program.adopt(answer)
    solution = program.solution()

    schedule = formulation.schedule()
    schedule.supply[0] -= relief.curtailed.value(solution)
    certificate = None
    is_balanced = relief.later.value(solution) <= TOLERANCE
    if left.paths is not None and is_balanced and scale.value(solution) > 1 - 1e-9:
        certificate = Certificate(*resumed(grid, schedule, 1), formulation.policy())
    imbalance = relief.imbalance.value(solution)
    imbalance = np.where(np.abs(imbalance) > 1e-9, imbalance, 0.0)
    return Decision(schedule, None, imbalance, prices=prices, offer=certificate)


def with_quick_starts(left: Remainder) -> Schedule | None:
    """The schedule with the cheapest starts that serve the most load now; None if no start helps.

    The first slot's forecast is the observation. A unit that was about to stop may run on.
    """
    grid, units, rest = _unbound(left.grid), left.grid.units, left.rest
    more = np.zeros_like(rest.status)
    for unit in np.flatnonzero(units.starts_quickly & (rest.status[0] == 0)).tolist():
        size = rest.capacity[units.capacity[unit]]
        planned = rest.status[:, unit]
        more[:, unit] = _shortest_run(units, unit, size, planned) - planned
    if not more.any():
        return None
    program = HighsProgram()
    started = program.variables("start", {"name": units.labels}, mask=more[0] > 0, binary=True)
    relief = _Relief(program, grid, rest)
    open_rest = replace(rest, status=started * more + rest.status)
    dispatch = _held_dispatch(program, grid, open_rest, relief.injection, release=True)
    search = RobustSolver.of(_formulate_rest(program, dispatch, replace(left, paths=None), 1.0))
    if (missed := minimum(search, relief.now)) is None:
        return None
    chosen = started.value(program.solution()).round()
    _keep(program, relief.now, missed)
    program.bound(started, 0.0, 1.0)

    fixed = (more * units.stand_by_price * grid.weights).sum(axis=0)
    fixed += (units.start_cost + units.stop_cost) * (units.status_before == 0)
    later = _LATER * np.abs(units.price[:, ~units.sheds]).max(initial=1.0) * grid.weights.mean()
    cost = left.objective.goals(program, dispatch.schedule, dispatch.storage)[1]
    cost += (started * fixed.clip(1e-3)).sum() + relief.later * later
    if minimum(search, cost) is not None:
        chosen = started.value(program.solution()).round()
    return replace(rest, status=rest.status + more * chosen) if chosen.any() else None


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


def _unbound(grid: Grid, outages: bool = True) -> Grid:
    """Without what is given up before load is shed: final levels, budgets and `outages`."""
    stores = replace(grid.stores, final_floor=np.full(len(grid.stores.names), -np.inf))
    budgets = replace(grid.budgets, held=np.zeros_like(grid.budgets.held))
    grid = replace(grid, stores=stores, budgets=budgets)
    return without_outages(grid) if outages else grid


def least_allowed(sources: Sources, slot: int, available: Floats) -> Floats:
    """What each source gives unless it is forced off. A curtailable one may drop to its floor."""
    return np.where(sources.curtailable, np.minimum(sources.floor[slot], available), available)


def minimum(search: RobustSolver, goal: Expr) -> float | None:
    search.program.minimise(goal)
    return float(goal.value(search.program.solution())) if search.solve() in SOLVED else None


def _keep(program: HighsProgram, goal: Expr, best: float) -> None:
    """Hold a goal at its optimum while the next one is pursued."""
    program.rows(goal, -np.inf, best + 1e-7 * (1 + abs(best)))


class _Relief:
    """The ways of closing the balance when the units cannot."""

    def __init__(self, program: HighsProgram, grid: Grid, rest: Schedule) -> None:
        self._program, sources = program, grid.sources
        buses = {"name": grid.topology.buses}
        available = sources.forecast[:1]
        loads = grid.at_buses(available.clip(0) * (sources.sign < 0), sources.bus)[0]
        demand = loads - held_injections(grid, rest)[0].clip(max=0)
        most = least_allowed(sources, 0, available[0])
        self.curtailed = program.variables(
            "forced", {"name": sources.labels}, 0.0, most.clip(0), mask=sources.sign > 0
        )
        self._shed = program.variables("shed", buses, 0.0, demand)
        self._short, self._long = (
            program.variables(way, {"snapshot": grid.snapshots} | buses)
            for way in ("short", "long")
        )
        self.imbalance = self._shed + self._short[0] - self._long[0]
        first = self.imbalance[None] - grid.at_buses(self.curtailed[None], sources.bus)
        self.injection = join([first, self._short[1:] - self._long[1:]])
        stranded = (self._short[0] * _SHORTAGE + self._long[0] * _SURPLUS).sum()
        self.now = self.curtailed.sum() + self._shed.sum() * _SHED + stranded
        self.later = (self._short[1:] + self._long[1:]).sum()

    def forbid_now(self) -> None:
        for variables in (self.curtailed, self._shed, self._short[0], self._long[0]):
            self._program.bound(variables, 0.0, 0.0)

    def forbid_later(self) -> None:
        for variables in (self._short[1:], self._long[1:]):
            self._program.bound(variables, 0.0, 0.0)


def _held_dispatch(
    program: HighsProgram, grid: Grid, rest: Schedule, extra: Any = 0.0, release: bool = False
) -> ForecastDispatch:
    """A dispatch in which what takes no part keeps to `rest`; with `release`, only if pinned."""
    dispatch = define_dispatch(program, grid, rest, extra)
    units, stores = (x.pinned if release else x.keeps_schedule for x in (grid.units, grid.stores))
    program.rows(dispatch.schedule.output, rest.output, rest.output, units)
    program.rows(dispatch.schedule.power, rest.power, rest.power, stores)
    return dispatch


def _formulate_rest(
    program: HighsProgram, dispatch: ForecastDispatch, left: Remainder, scale: Expr | float
) -> Formulation:
    grid, paths, options, status = dispatch.grid, left.paths, left.options, left.rest.status
    lead = 0 if paths is None else len(grid) - len(paths.sources)
    later = grid[lead:]
    if paths is None:
        zones = zones_of(grid, Paths.certain(grid.sources.forecast), replace(options, zones=1))
        candidates = CandidatePairs()
    else:
        zones = zones_of(later, paths, options)
        candidates = usual_candidates(later, zones, options)
    # Shares that are free in every slot, as the affine policy's are, take too long here.
    periods = periods_of(replace(options, policy="vgsp"), later, zones, candidates, status[lead:])
    coefficients = coefficients_of(grid, zones, candidates, lead)
    return formulate(program, dispatch, coefficients, np.pad(periods, (lead, 0)), scale)
