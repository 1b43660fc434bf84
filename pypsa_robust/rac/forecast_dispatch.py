"""The dispatch for the forecast, the paper's *main part*, as the robust constraints see it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import Limits, limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import (
    Lookup,
    Schedule,
    StoreVariables,
    look_up_flows,
    look_up_schedule,
    look_up_stores,
    model_lookup,
)
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.in_linopy import set_right_side
from pypsa_robust.lp.matrices import special_parts
from pypsa_robust.lp.program import Axes

#: A dispatch's `flows` and `solved_flows`.
FlowReaders = tuple[Callable[[MonitoredFlows, Any], Any], Callable[[Floats], Floats]]


@dataclass(frozen=True, eq=False)
class ForecastDispatch:
    """The dispatch for the forecast, as expressions, with the limits that it must keep."""

    grid: Grid
    schedule: Schedule
    storage: StoreVariables
    flows: Callable[[MonitoredFlows, Any], Any]  # at some (slots, flows)
    solved_flows: Callable[[Floats], Floats]  # of every branch, in a solution
    limits: Limits
    slopes: Floats  # level per MWh at which each store's ceiling is tested, see `slopes_at`
    #: Whether the model holds the schedule within its limits, so that only margins need rows.
    holds_limits: bool = False
    #: Lifts some kinds of the model's plain limits, where robust rows take their place.
    release: Callable[..., None] = lambda *kinds: None
    switches: tuple[Expr, Expr] | None = None  # the starts and stops, in our own model
    #: The most that opposed Links may carry, (way, slot, pair).
    opposed: Expr | None = None

    def needs_row(self, margin: Any) -> Any:
        return Expr.of(margin).coeffs.any(axis=-1) | (not self.holds_limits)

    def axes(self, names: pd.Index) -> Axes:
        return {"snapshot": self.grid.snapshots, "name": names}


def slopes_at(grid: Grid, power: Floats) -> Floats:
    """The level per MWh that is exact at `power`, and elsewhere overstates the level."""
    return np.where(power > 1e-9, grid.stores.level_per_dispatch, grid.stores.level_per_store)


def guessed_slopes(n: pypsa.Network, grid: Grid) -> Floats:
    """The slopes at the optimum of the network's own LP. Wrong ones only cost a little room."""
    program = HighsProgram()
    if grid.stores.lossy.any() and not special_parts(n.model):
        program.load(n.model)
        if program.solve(relaxed=True) == "optimal":
            schedule = look_up_schedule(grid, model_lookup(n, len(grid), program.columns))
            return slopes_at(grid, schedule.value(program.solution()).power)
    return grid.stores.level_per_store


def forecast_dispatch_of(grid: Grid, get: Lookup, slopes: Floats) -> ForecastDispatch:
    """Take PyPSA's own variables."""
    schedule, storage = look_up_schedule(grid, get), look_up_stores(grid, get)
    limits = limits_of(grid, schedule.capacity, schedule.status)
    flows = flow_readers(Expr.of(look_up_flows(grid, get)))
    return ForecastDispatch(grid, schedule, storage, *flows, limits, slopes)


def flow_readers(flows: Expr) -> FlowReaders:
    """Those of a model in which each branch has a variable."""
    return lambda some, cells: some.values(flows)[cells], flows.value


def free_curtailable(n: pypsa.Network, grid: Grid) -> None:
    """Let the model curtail a source that `p_min_pu` pins, since the user has allowed it."""
    sources = grid.sources
    if sources.curtailable.any():
        floor = pd.DataFrame(sources.floor, columns=sources.names).loc[:, sources.curtailable]
        set_right_side(n.model, "Generator-fix-p-lower", floor)
