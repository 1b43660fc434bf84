"""Certify again from the present state, and get through a slot that has left the set."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import DispatchError, NotCertifiedError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, held_injections, resumed
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.zones import Paths, Zones, zones_of
from pypsa_robust.rac.candidates.coefficients import coefficients_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs, usual_candidates
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.flows import congestion_prices
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.formulation import formulate
from pypsa_robust.rac.periods import periods_of
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.rac.standalone_dispatch import standalone_dispatch
from pypsa_robust.realtime.objective import Objective

_TIME_LIMIT = 300.0  # seconds for one recovery
_LAST_RESORT = 100.0  # the weight of an imbalance that no load or farm can take up


@dataclass(frozen=True, eq=False)
class Recovery:
    """A dispatch for the first slot, a schedule after it, and a certificate if there is one."""

    schedule: Schedule
    imbalance: Floats  # by bus: unserved less unabsorbed power in the first slot
    certificate: Certificate | None
    prices: Floats | float  # the first slot's duals, by bus


def recertify(
    grid: Grid, rest: Schedule, paths: Paths, options: Options, objective: Objective
) -> Certificate | None:
    """Find new shares and a new schedule for the slots of `grid`, if any certify."""
    program = HighsProgram({"time_limit": _TIME_LIMIT})
    dispatch = standalone_dispatch(program, grid, rest)
    _hold(program, dispatch, rest, grid.units.keeps_schedule, grid.stores.keeps_schedule)
    zones, scale = zones_of(grid, paths, options), program.variables("scale", {}, 0.0, 1.0)
    formulation = _formulate(
        program, dispatch, zones, usual_candidates(grid, zones, options), options, rest, 0, scale
    )
    search = RobustSolver.of(formulation)
    if (exposed := _minimum(search, -scale)) is None or exposed > 1e-9 - 1:
        return None
    program.bound(scale, 1.0, 1.0)
    program.minimise(*objective.goals(program, dispatch.schedule, dispatch.storage))
    if search.solve() not in SOLVED:
        return None
    return _certificate(grid, formulation.schedule(), formulation)


def recover(
    grid: Grid, rest: Schedule, paths: Paths | None, options: Options, objective: Objective
) -> Recovery:
    """Serve the first slot, whose forecast is the observation, and steer back to safety.

    In order of priority: shed and spill nothing now; cover as much of the set `paths` in
    the later slots as can be; cost least. Units that take no part are called on only if the
    slot cannot be served without them, and then final levels and budgets are given up.
    """
    units, stores = grid.units, grid.stores
    attempts = [(grid, False)]
    if (units.keeps_schedule != units.pinned).any() or (
        stores.keeps_schedule != stores.pinned
    ).any():
        attempts.append((grid, True))
    if np.isfinite(stores.final_floor).any() or grid.budgets.held.any():
        unbound = replace(stores, final_floor=np.full(len(stores.names), -np.inf))
        budgets = replace(grid.budgets, held=np.zeros_like(grid.budgets.held))
        attempts.append((replace(grid, stores=unbound, budgets=budgets), True))
    for number, (own, release) in enumerate(attempts, 1):
        found = _recover(own, rest, paths, options, objective, release, number == len(attempts))
        if found is not None:
            return found if own is grid else replace(found, certificate=None)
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
    program = HighsProgram({"time_limit": _TIME_LIMIT})
    units, stores, sources = grid.units, grid.stores, grid.sources
    relief = _Relief(program, grid, rest)
    dispatch = standalone_dispatch(program, grid, rest, relief.injection)
    dispatch = replace(
        dispatch, slopes=np.concatenate([stores.level_per_store[:1], dispatch.slopes[1:]])
    )
    held = (
        (units.pinned, stores.pinned) if release else (units.keeps_schedule, stores.keeps_schedule)
    )
    _hold(program, dispatch, rest, *held)

    scale = program.variables("scale", {}, 0.0, 1.0)
    if paths is None:  # the last slot of the day: nothing is left to cover
        paths = Paths.certain(sources.forecast)
        lead, zones = 0, zones_of(grid, paths, replace(options, zones=1))
    else:
        lead, zones = 1, zones_of(grid[1:], paths, options)
    candidates = usual_candidates(grid[1:], zones, options) if lead else CandidatePairs()
    formulation = _formulate(program, dispatch, zones, candidates, options, rest, lead, scale)
    search = RobustSolver.of(formulation)

    missed = _minimum(search, relief.now)
    if missed is None or (missed > 1e-6 and not last_chance):
        return None
    if missed <= 1e-6:
        relief.forbid_now()
    else:
        _keep(program, relief.now, missed)

    exposure = relief.later - scale  # covering the whole set is worth 1 MW of later imbalance
    exposed = _minimum(search, exposure)
    if exposed is None:
        return None
    if exposed <= 1e-6 - 1:
        program.bound(scale, 1.0, 1.0)
        relief.forbid_later()
    else:
        _keep(program, exposure, exposed)

    answer = program.answer()
    prices: Floats | float = np.nan
    now = [relief.now] if missed > 1e-6 else []
    goals = objective.goals(program, dispatch.schedule, dispatch.storage)
    program.minimise(*now, *goals, priced=goals[1])
    if search.solve() in SOLVED:
        answer = program.answer()
        if not now and dispatch.area_prices:  # shed load has no price in the network
            of_areas = dispatch.area_prices()[:, grid.topology.area]
            prices = (of_areas + congestion_prices(grid, program.duals_by_name()))[0]
    program.adopt(answer)
    solution = program.solution()

    schedule = formulation.schedule()
    schedule.supply[0] -= relief.curtailed.value(solution)
    certificate = None
    if lead and scale.value(solution) > 1 - 1e-9:
        certificate = _certificate(*resumed(grid, schedule, 1), formulation)
    imbalance = relief.imbalance.value(solution)
    return Recovery(
        schedule, np.where(np.abs(imbalance) > 1e-9, imbalance, 0.0), certificate, prices
    )


def _minimum(search: RobustSolver, goal: Expr) -> float | None:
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
        demand = (
            -held_injections(grid, rest)[0].clip(max=0)
            + grid.at_buses(available.clip(0) * (sources.sign < 0), sources.bus)[0]
        )
        # A curtailable source drops to its floor by itself.
        most = np.where(
            sources.curtailable, np.minimum(sources.floor[0], available[0]), available[0]
        )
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
        self.now = (
            self.curtailed.sum()
            + self._shed.sum() * 10
            + (self._short[0] + self._long[0]).sum() * _LAST_RESORT
        )
        self.later = (self._short[1:] + self._long[1:]).sum()

    def forbid_now(self) -> None:
        for variables in (self.curtailed, self._shed, self._short[0], self._long[0]):
            self._program.bound(variables, 0.0, 0.0)

    def forbid_later(self) -> None:
        for variables in (self._short[1:], self._long[1:]):
            self._program.bound(variables, 0.0, 0.0)


def _formulate(
    program: HighsProgram,
    dispatch: ForecastDispatch,
    zones: Zones,
    candidates: CandidatePairs,
    options: Options,
    rest: Schedule,
    lead: int,
    scale: Expr | float,
) -> Formulation:
    grid = dispatch.grid
    # Shares that are free in every slot, as the affine policy's are, take too long here.
    periods = periods_of(
        replace(options, policy="vgsp"), grid[lead:], zones, candidates, rest.status[lead:]
    )
    periods = np.concatenate([np.zeros(lead, np.intp), periods])
    return formulate(
        program, dispatch, coefficients_of(grid, zones, candidates, lead), periods, scale
    )


def _hold(
    program: HighsProgram,
    dispatch: ForecastDispatch,
    rest: Schedule,
    units: np.ndarray,
    stores: np.ndarray,
) -> None:
    program.rows(dispatch.schedule.output, rest.output, rest.output, units)
    program.rows(dispatch.schedule.power, rest.power, rest.power, stores)


def _certificate(grid: Grid, schedule: Schedule, formulation: Formulation) -> Certificate | None:
    try:
        return Certificate(grid, schedule, formulation.policy())
    except NotCertifiedError:
        return None
