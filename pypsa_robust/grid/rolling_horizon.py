"""Work inside a window of PyPSA's rolling horizon, whose model is already built."""

import traceback
from collections.abc import Callable
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Lookup, Schedule, look_up_schedule
from pypsa_robust.lp.in_linopy import set_right_side


def inject_observation(n: pypsa.Network, now: Grid) -> None:
    """Set the model's sources to the forecast of `now`, and its first levels likewise.

    PyPSA applies no standing loss in a window's first snapshot, so the levels of `now`
    have it taken off already.
    """
    sources, stores, model = now.sources, now.stores, n.model
    farms = sources.sign > 0
    least = np.where(sources.curtailable, sources.least, sources.forecast)
    for side, values in (("lower", least), ("upper", sources.forecast)):
        limit = pd.DataFrame(values[:, farms], columns=sources.names[farms])
        set_right_side(model, f"Generator-fix-p-{side}", limit)
    assumed = Table(n, "Load", now.snapshots, sources.names[~farms]).series("p_set")
    extra = now.at_buses(sources.forecast[:, ~farms] - assumed, sources.bus[~farms])
    if extra.any():  # PyPSA splits the balances into several constraints, by their number of terms
        extras = pd.DataFrame(extra, columns=now.topology.buses).loc[:, extra[0] != 0]
        rows = [x for x in model.constraints if x.startswith("Bus") and x.endswith("nodal_balance")]
        set_right_side(model, rows, extras, add=True)
    given = -stores.initial - now.hours * stores.inflow
    for component, own in (("StorageUnit", stores.is_unit), ("Store", ~stores.is_unit)):
        balance = pd.DataFrame(given[:, own], columns=stores.names[own])
        set_right_side(model, f"{component}-energy_balance", balance)


def settled_window(now: Grid, planned: Schedule, get: Lookup) -> Schedule:
    """The window's variables. Sizes, statuses and phase shifts are data in it."""
    never = np.zeros_like
    settled = replace(
        now,
        capacities=replace(now.capacities, extendable=never(now.capacities.extendable)),
        units=replace(now.units, committable=never(now.units.committable)),
        branches=replace(now.branches, shift_is_free=never(now.branches.shift_is_free)),
    )
    found = look_up_schedule(settled, get)
    return replace(
        planned, output=found.output, supply=found.supply, power=found.power, spill=found.spill
    )


def hold_statuses(model: linopy.Model, now: Grid, planned: Schedule) -> None:
    """Turn the statuses of a window that still has them into data, so that it stays an LP."""
    for component, own in now.units.by_component(now.units.committable):
        if own.any():
            variable = model.variables[f"{component}-status"]
            given = pd.Series(planned.status[0, own], now.units.names[own])
            variable.fix(given.reindex(variable.indexes["name"]).fillna(0.0))
            for attr in ("status", "start_up", "shut_down"):
                model.variables[f"{component}-{attr}"].relax()


def after_results(n: pypsa.Network, finish: Callable[[pypsa.Network], object]) -> None:
    """Call `finish` once, when PyPSA has next written a solution into the network's tables."""

    def post_processing() -> None:
        del n.optimize.post_processing
        n.optimize.post_processing()
        finish(n)

    n.optimize.post_processing = post_processing


def is_rolling() -> bool:
    """Whether PyPSA's rolling horizon is among the callers. It tells a hook in no other way."""
    callers = (frame for frame, _ in traceback.walk_stack(None))
    return any(frame.f_code.co_name == "optimize_with_rolling_horizon" for frame in callers)
