"""The state that one window hands to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import Table
from pypsa_robust.grid.earlier_results import LEVELS, retention_in
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.schedule import levels_of, status_history
from pypsa_robust.grid.write import assign
from pypsa_robust.realtime.logbook import Logbook

#: By component, attribute and asset. It is plain JSON, and empty before the first window.
State = dict[str, dict[str, dict[str, float]]]
_ROUNDING = 1e-4  # MWh


def state_after(log: Logbook) -> State:
    """Outputs, statuses, the time spent in them and levels, after the last slot dispatched."""
    grid, done = log.grid[: log.slot], log.schedule[: log.slot]
    units, stores, state = grid.units, grid.stores, State()
    on, lasted = status_history(units, done.status)
    lasted = np.where(np.isinf(lasted), np.maximum(units.min_down, 1), lasted)
    for component, own in units.by_component():
        switched = own & units.committable
        state[component] = {
            "p_init": _named(units.names, done.output[-1] * on, own),
            "up_time_before": _named(units.names, (lasted * on).astype(int), switched),
            "down_time_before": _named(units.names, (lasted * (1 - on)).astype(int), switched),
        }
    level, limits = levels_of(grid, done)[-1], limits_of(grid, done.capacity, done.status)
    inside = level.clip(limits.level_lower[-1], limits.level_upper[-1])
    level = np.where(np.abs(level - inside) < _ROUNDING, inside, level)
    for component, own in (("StorageUnit", stores.is_unit), ("Store", ~stores.is_unit)):
        state[component] = {"level": _named(stores.names, level, own)}
    return state


def start_from(n: pypsa.Network, state: State) -> None:
    """Give a network the initial conditions of a state. Assets that it lacks are passed over."""
    for component, attrs in state.items():
        present = Table(n, component, n.snapshots).names
        if component == "Generator":  # an uncertain one starts wherever the weather has it
            assign(n, component, present, p_init=np.nan)
        for attr, given in attrs.items():
            values = pd.Series(given).loc[lambda x, known=present: x.index.isin(known)]
            if values.empty:
                continue
            changes = {attr: values.to_numpy()}
            if attr == "level":  # PyPSA spares an initial level the first standing loss
                kept = retention_in(Table(n, component, n.snapshots[:1], values.index))[0]
                _, initial, cyclic = LEVELS[component]
                changes = {initial: values.to_numpy() * kept, cyclic: False}
            assign(n, component, values.index, **changes)


def _named(names: pd.Index, values: np.ndarray, own: np.ndarray) -> dict[str, float]:
    return dict(zip(names[own], values[own].tolist(), strict=True))
