"""A dispatch model built without PyPSA, for real time: sizes and statuses are settled."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.physics import intake, storage_balance
from pypsa_robust.grid.schedule import Schedule, StoreVariables, flows_of, held_injections
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch, slopes_at


class Injections:
    """Each bus's injection as a variable, so that a flow has one term a bus."""

    def __init__(
        self, program: HighsProgram, grid: Grid, schedule: Schedule, reference: Schedule, extra: Any
    ) -> None:
        self._grid, topology = grid, grid.topology
        moving = schedule.output * ~grid.units.held_links
        total = Expr.of(grid.injections(moving, schedule.supply, schedule.power) + extra).compact()
        self._held = held_injections(grid, reference)
        self.held_flows = flows_of(grid, self._held, schedule.phase_shift)
        axes = {"snapshot": grid.snapshots, "name": topology.buses}
        used = total.coeffs.any(axis=-1)
        self.moving = program.variables("injection", axes, -np.inf, mask=used)
        program.require("injection", self.moving - total, axes, mask=used, equal=True)
        self.demand = -self._held @ topology.membership
        self.balance = program.rows(self.moving @ topology.membership, self.demand, self.demand)

    def flows(self, some: MonitoredFlows, cells: Any) -> Expr:
        caused = (self.moving[cells[0]] * some.factors[cells[1]]).sum(1)
        return Expr.of(caused + some.values(self.held_flows)[cells])

    def solved_flows(self, solution: Floats) -> Floats:
        return self.moving.value(solution) @ self._grid.topology.factors.T + self.held_flows


def free_schedule(
    program: HighsProgram, grid: Grid, reference: Schedule
) -> tuple[Schedule, StoreVariables]:
    """Variables for everything that real time may change, still without limits."""

    def variables(names: Any, lower: Any, upper: Any = np.inf) -> Expr:
        return program.variables("", {"snapshot": grid.snapshots, "name": names}, lower, upper)

    stores = grid.stores
    storage = StoreVariables(
        variables(stores.labels, 0.0),
        variables(stores.labels, 0.0),
        variables(stores.labels, -np.inf),
    )
    schedule = replace(
        reference,
        output=variables(grid.units.labels, -np.inf),
        supply=variables(grid.sources.labels, -np.inf),
        power=storage.discharge - storage.charge,
        spill=variables(stores.labels, 0.0, stores.inflow.clip(0)),
    )
    return schedule, storage


def standalone_dispatch(
    program: HighsProgram, grid: Grid, reference: Schedule, extra: Any = 0.0
) -> ForecastDispatch:
    """A dispatch around `reference`, with `extra` injections by bus. It holds no unit yet."""
    stores = grid.stores
    schedule, storage = free_schedule(program, grid, reference)
    rate = intake(grid, storage.charge, storage.discharge) + stores.inflow - schedule.spill
    program.rows(storage_balance(grid, storage.level, reference.initial, rate), 0.0, 0.0)
    injections = Injections(program, grid, schedule, reference, extra)
    limits = limits_of(grid, reference.capacity, reference.status)
    slopes = slopes_at(grid, reference.power)
    return ForecastDispatch(
        grid,
        schedule,
        storage,
        injections.flows,
        injections.solved_flows,
        limits,
        slopes,
        partial(program.duals, injections.balance),
    )
