"""The parts of a model of the rest of the day in which the balance may be missed."""

from dataclasses import replace

import numpy as np

from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outages import without_outages
from pypsa_robust.grid.schedule import Schedule, held_injections
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.coefficients import coefficients_of
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.formulation import formulate
from pypsa_robust.rac.periods import periods_of
from pypsa_robust.rac.solve import RobustSolver

_LAST_RESORT = 100.0  # the weight of an imbalance that no load or farm can take up


def unbound(grid: Grid, outages: bool = True) -> Grid:
    """Without what is given up before load is shed: final levels, budgets and `outages`."""
    stores = replace(grid.stores, final_floor=np.full(len(grid.stores.names), -np.inf))
    budgets = replace(grid.budgets, held=np.zeros_like(grid.budgets.held))
    grid = replace(grid, stores=stores, budgets=budgets)
    return without_outages(grid) if outages else grid


def minimum(search: RobustSolver, goal: Expr) -> float | None:
    search.program.minimise(goal)
    return float(goal.value(search.program.solution())) if search.solve() in SOLVED else None


def keep(program: HighsProgram, goal: Expr, best: float) -> None:
    """Hold a goal at its optimum while the next one is pursued."""
    program.rows(goal, -np.inf, best + 1e-7 * (1 + abs(best)))


class Relief:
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


def formulate_rest(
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


def hold(
    program: HighsProgram,
    dispatch: ForecastDispatch,
    rest: Schedule,
    units: np.ndarray,
    stores: np.ndarray,
) -> None:
    program.rows(dispatch.schedule.output, rest.output, rest.output, units)
    program.rows(dispatch.schedule.power, rest.power, rest.power, stores)
