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
from pypsa_robust.lp.program import Axes

#: Past this many, a relaxation takes too long for a guess.
_MANY_INTEGERS = 10_000


@dataclass(frozen=True, eq=False)
class ForecastDispatch:
    """The dispatch for the forecast, as expressions, with the limits that it must keep."""

    grid: Grid
    schedule: Schedule
    storage: StoreVariables
    flows: Callable[[MonitoredFlows], Any]
    solved_flows: Callable[[Floats], Floats]  # of every branch, in a solution
    limits: Limits
    slopes: Floats  # level per MWh at which each store's ceiling is tested, see `slopes_at`
    prices: Callable[[], Floats] | None = None  # by bus, where PyPSA's balances do not give them

    def axes(self, names: pd.Index) -> Axes:
        return {"snapshot": self.grid.snapshots, "name": names}


def slopes_at(grid: Grid, power: Floats) -> Floats:
    """The level per MWh that is exact at `power`, and elsewhere overstates the level."""
    return np.where(power > 1e-9, grid.stores.level_per_dispatch, grid.stores.level_per_store)


@dataclass(frozen=True, eq=False)
class ForecastHints:
    """What the plain LP for the forecast suggests. Nothing that is sound depends on it."""

    slopes: Floats  # wrong ones take a little off a lossy store's room in every cycle
    loading: Floats | float = 0.0  # each branch's largest flow over its rating

    @classmethod
    def of(cls, n: pypsa.Network, grid: Grid, time_limit: float) -> ForecastHints:
        blind = cls(grid.stores.level_per_store)
        if not (grid.stores.lossy.any() or grid.is_large):
            return blind
        program = HighsProgram({"time_limit": time_limit})
        try:
            program.load(n.model)
        except ValueError:  # a model that only linopy can hand to a solver
            return blind
        if len(program.integers) > _MANY_INTEGERS or program.solve(relaxed=True) != "optimal":
            return blind
        dispatch = forecast_dispatch_of(
            grid, model_lookup(n, len(grid), program.columns), blind.slopes
        )
        solution = program.solution()
        rating = np.maximum(Expr.of(dispatch.limits.rating).value(solution), 1e-9)
        loading = (np.abs(dispatch.solved_flows(solution)) / rating).max(axis=0)
        return cls(slopes_at(grid, dispatch.schedule.value(solution).power), loading)


def forecast_dispatch_of(grid: Grid, get: Lookup, slopes: Floats) -> ForecastDispatch:
    """Take PyPSA's own variables for it."""
    schedule, flows = look_up_schedule(grid, get), Expr.of(look_up_flows(grid, get))
    limits = limits_of(grid, schedule.capacity, schedule.status)
    storage = look_up_stores(grid, get)
    return ForecastDispatch(
        grid, schedule, storage, lambda some: some.values(flows), flows.value, limits, slopes
    )


def free_curtailable(n: pypsa.Network, grid: Grid) -> None:
    """Let the model curtail a source that `p_min_pu` pins, since the user has allowed it."""
    sources = grid.sources
    if sources.curtailable.any():
        floor = pd.DataFrame(sources.floor, columns=sources.names).loc[:, sources.curtailable]
        set_right_side(n.model, "Generator-fix-p-lower", floor)
