"""The package's one model of a dispatch: its variables, the stores' balance and the grid.

Day ahead, `day_model` adds the decisions, limits and costs. In real time the sizes and statuses are
settled, and the robust constraints are the only limits.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.physics import intake, storage_balance
from pypsa_robust.grid.schedule import Schedule, StoreVariables
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.flows import FlowVariables, ShiftFactorFlows
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch, slopes_at


def free_schedule(
    program: HighsProgram, grid: Grid, settled: Schedule
) -> tuple[Schedule, StoreVariables]:
    """Variables for everything that real time may change, still without limits."""

    def variables(names: Any, lower: Any, upper: Any = np.inf) -> Any:
        return program.variables("", {"snapshot": grid.snapshots, "name": names}, lower, upper)

    stores = grid.stores
    storage = StoreVariables(*(variables(stores.labels, least) for least in (0.0, 0.0, -np.inf)))
    schedule = replace(
        settled,
        output=variables(grid.units.labels, -np.inf),
        supply=variables(grid.sources.labels, -np.inf),
        power=storage.discharge - storage.charge,
        spill=variables(stores.labels, 0.0, stores.inflow.clip(0)),
    )
    return schedule, storage


def define_dispatch(
    program: HighsProgram,
    grid: Grid,
    settled: Schedule,
    extra: Any = 0.0,
    slopes: Floats | None = None,
    every_flow: bool = False,
) -> ForecastDispatch:
    """A dispatch at the sizes, statuses, first levels and phase shifts of `settled`.

    `extra` is injected at each bus. With `every_flow`, each branch has a variable. Otherwise a flow
    is modelled only once a limit asks for it.
    """
    schedule, storage = free_schedule(program, grid, settled)
    rate = intake(grid, storage.charge, storage.discharge) + grid.stores.inflow - schedule.spill
    program.rows(storage_balance(grid, storage.level, settled.initial, rate), 0.0, 0.0)
    flows = (FlowVariables if every_flow else ShiftFactorFlows)(program, grid, schedule, extra)
    limits = limits_of(grid, settled.capacity, settled.status)
    slopes = slopes_at(grid, settled.power) if slopes is None else slopes
    return ForecastDispatch(grid, schedule, storage, flows.flows, flows.solved, limits, slopes)
