"""What one window hands to the next: the state, and what is left of the limits on sums."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import LEVELS, Table
from pypsa_robust.grid.earlier_results import retention_in
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import budget_use, levels_of, status_history
from pypsa_robust.grid.write import assign
from pypsa_robust.lp.expression import sum_by
from pypsa_robust.operation.targets import solved_levels
from pypsa_robust.realtime.logbook import Logbook
from pypsa_robust.window.solution import NOISE, Solution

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


class Share(NamedTuple):
    """A window's own limits on the sums."""

    lower: Floats
    upper: Floats
    given_up: str = ""

    def impose(self, n: pypsa.Network, grid: Grid) -> None:
        overall = n.c["GlobalConstraint"].static
        for name, least, most in zip(grid.budgets.names, self.lower, self.upper, strict=True):
            if name not in overall.index:
                generator = name.removeprefix("energy of ")
                assign(n, "Generator", [generator], e_sum_min=least, e_sum_max=most)
            elif np.isinf(least) and np.isinf(most):
                overall = n.c["GlobalConstraint"].static = overall.drop(name)
            else:
                sense = "==" if least == most else "<=" if np.isfinite(most) else ">="
                overall.loc[name, ["sense", "constant"]] = sense, least if sense == ">=" else most


def solved_use(n: pypsa.Network, grid: Grid, solution: Solution) -> Floats:
    """What the solution adds to each sum in each slot."""
    budgets, count = grid.budgets, len(grid.budgets.names)
    names = grid.units.names.append(grid.sources.names)[budgets.unit]
    output = solution.series(Table(n, "Generator", n.snapshots, names.unique()), "p")
    output = output[:, names.unique().get_indexer(names)]
    fall = -np.diff(solved_levels(n, solution), axis=0, prepend=grid.stores.initial[None])
    of_stores = sum_by(fall[:, budgets.store] * budgets.store_weight, budgets.store_budget, count)
    return np.asarray(sum_by(output * budgets.unit_weight, budgets.unit_budget, count) + of_stores)


def shares(log: Logbook, slots: slice, solved: Floats | None) -> Iterator[Share]:
    """Ever looser limits for a window: its share, all that is left, and none that may be broken.

    Its share is the `solved` use, and by its hours a part of what that leaves over. It first tries
    to make up at once for any overrun. A limit may be broken if it is not held on every path, or
    is broken already.
    """
    grid, budgets, used = log.grid, log.grid.budgets, 0.0
    if slots.start and len(budgets.names):
        past, done = grid[: slots.start], log.schedule[: slots.start]
        last = levels_of(past, done)[-1] * grid.stores.retention[slots.start]
        used = budget_use(past, done, last)
    lower, upper = budgets.lower - used, budgets.upper - used
    if slots.stop == len(grid) or not len(budgets.names):
        yield Share(lower, upper)
    else:
        part = grid.hours[slots].sum() / grid.hours[slots.start :].sum()
        own, rest = (
            (0, 0) if solved is None else (solved[slots].sum(0), solved[slots.start :].sum(0))
        )
        due, spare = lower - rest, upper - rest
        if solved is not None and ((due > 0) | (spare < 0)).any():
            least, most = due * np.where(due > 0, 1, part), spare * np.where(spare < 0, 1, part)
            yield Share(own + np.minimum(least, spare), own + np.maximum(most, due))
        yield Share(own + due * part, own + spare * part)
        yield Share(lower := np.full(len(lower), -np.inf), upper)
    if (loose := ~budgets.held | ((upper < -NOISE) & (budgets.upper >= 0))).any():
        note = f"The limit {listing(budgets.names[loose])} is given up."
        yield Share(np.where(loose, -np.inf, lower), np.where(loose, np.inf, upper), note)
