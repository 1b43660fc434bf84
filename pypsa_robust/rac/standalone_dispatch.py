"""A main part built without PyPSA, for real time: sizes, statuses and Links are settled."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule, StoreVariables, flows_of, held_injections
from pypsa_robust.lp.expression import Expr, before, sum_by
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch, slopes_at


def by_bus(grid: Grid, values: Expr, bus: Ints) -> Expr:
    """Add up expressions (slot, unit) by bus."""
    return Expr.of(sum_by(values, bus, len(grid.topology.buses)))


class Injections:
    """Each bus's injection as a variable, so that a flow has one term a bus."""

    def __init__(
        self, program: HighsProgram, grid: Grid, schedule: Schedule, extra: Any = 0.0
    ) -> None:
        self._grid, topology = grid, grid.topology
        total = (
            by_bus(grid, schedule.output * grid.generators.sign, grid.generators.bus)
            + by_bus(grid, schedule.supply * grid.sources.sign, grid.sources.bus)
            + by_bus(grid, schedule.power, grid.stores.bus)
            + extra
        ).compact()
        self._held = held_injections(grid, schedule)
        self.held_flows = flows_of(grid, self._held, schedule.phase_shift)
        axes = {"snapshot": grid.snapshots, "name": topology.buses}
        used = total.coeffs.any(axis=-1)
        self.moving = program.variables("injection", axes, -np.inf, mask=used)
        program.require("injection", self.moving - total, axes, mask=used, equal=True)
        self.demand = -self._held @ topology.membership
        self.balance = program.rows(self.moving @ topology.membership, self.demand, self.demand)

    def flows(self, at: Ints) -> Expr:
        return self.moving @ self._grid.topology.factors[at].T + self.held_flows[:, at]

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
        output=variables(grid.generators.names, -np.inf),
        supply=variables(grid.sources.labels, -np.inf),
        power=storage.discharge - storage.charge,
        spill=variables(stores.labels, 0.0, stores.inflow.clip(0)),
    )
    return schedule, storage


def level_change(grid: Grid, level: Expr, intake: Expr, spill: Expr) -> Expr:
    """The left side of the level's equation, whose right side is the inflow and the first level."""
    return level - before(level, 0.0) * grid.stores.retention - (intake - spill) * grid.hours


def level_sources(grid: Grid, initial: Floats) -> Floats:
    given = grid.hours * grid.stores.inflow
    given[0] += initial
    return given


def standalone_dispatch(
    program: HighsProgram, grid: Grid, reference: Schedule, extra: Any = 0.0
) -> ForecastDispatch:
    """A main part around `reference`, with `extra` injections by bus. It holds no unit yet."""
    stores = grid.stores
    schedule, storage = free_schedule(program, grid, reference)
    intake = storage.charge * stores.gain - storage.discharge * stores.cost
    given = level_sources(grid, reference.initial)
    program.rows(level_change(grid, storage.level, intake, schedule.spill), given, given)
    injections = Injections(program, grid, schedule, extra)
    limits = limits_of(grid, reference.capacity, reference.status)
    slopes = slopes_at(grid, reference.power)
    return ForecastDispatch(
        grid, schedule, storage, injections.flows, injections.solved_flows, limits, slopes
    )
