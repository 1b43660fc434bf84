"""The levels at which the stores start the window, and at which the solution ends it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.earlier_results import LEVELS, gains_in, retention_in
from pypsa_robust.grid.names import labels_for
from pypsa_robust.grid.write import assign
from pypsa_robust.window.carriers import carriers_of
from pypsa_robust.window.solution import Solution, without_noise


def first_levels(table: Table, solution: Solution) -> Floats:
    """The MWh that each store has for the first snapshot, after that snapshot's standing loss.

    The window must still have the weightings and the results with which it was solved.
    """
    result, initial, _ = LEVELS[table.component]
    if solution.leads_up:
        level = solution.series(table, result, solution.row_before)[0]
        kept = retention_in(table)[0]
        return kept * without_noise(level, *_range(table, solution, solution.row_before))
    lower, upper = _range(table, solution, solution.where.rows[:1])
    if solution.covers_window:
        # Undoing the first snapshot finds the start whether it was given, came round a cycle or
        # from another period. It also works after a rolling horizon overwrote the given level.
        level = solution.series(table, result)[0] - gains_in(table)[0]
        return without_noise(level, lower, upper)
    halved = _starts_half_full(table, solution)
    middle = (np.where(halved, lower, 0.0) + np.where(halved, upper, 0.0)) / 2
    return np.where(halved, middle, table.number(initial))


def last_levels(table: Table, solution: Solution) -> Floats:
    """The MWh in each store after the solution's dispatch of the window."""
    level = solution.series(table, LEVELS[table.component][0])
    weights, hours = solution.weights("stores"), solution.where.hours[:, None]
    last = level[-1]
    if not np.allclose(weights, hours, rtol=1e-3):
        change = np.diff(level, axis=0, prepend=first_levels(table, solution)[None])
        last = last - (change * (1 - hours / np.where(weights > 0, weights, hours))).sum(axis=0)
    lower, upper = _range(table, solution, solution.where.rows[-1:])
    return without_noise(np.clip(last, lower, upper), lower, upper)


def final_levels(day: pypsa.Network, solution: Solution) -> dict[str, float]:
    """The last levels by label, without the stores of CO2, for which a floor makes no sense."""
    if not solution.covers_window:
        return {}
    units, stores = (Table(day, component, day.snapshots) for component in LEVELS)
    components = [table.component for table in (units, stores) for _ in table.names]
    labels = labels_for(components, units.names.append(stores.names))
    levels = np.concatenate([last_levels(table, solution) for table in (units, stores)])
    carriers = pd.concat([carriers_of(units), carriers_of(stores)])
    energy = ~carriers.str.contains("co2", case=False).to_numpy(bool)
    return dict(zip(labels[energy], levels[energy].tolist(), strict=True))


def start_stores(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Write the first levels, and turn the cycles off."""
    halved: list[str] = []
    count = 0
    for component, (_, initial, cyclic) in LEVELS.items():
        table = Table(day, component, day.snapshots)
        halved.extend(table.names[_starts_half_full(table, solution)])
        count += len(table)
        assign(day, component, table.names, **{initial: first_levels(table, solution)})
        for flag in (cyclic, f"{cyclic}_per_period", f"{initial}_per_period"):
            day.c[component].static[flag] = False
    if not count:
        return
    if solution.leads_up or solution.covers_window:
        yield "Stores start at the level that the solution has just before, and none is cyclic."
    elif halved:
        others = " The others start at their initial level." if len(halved) < count else ""
        yield (
            "There are no results to start from, so cyclic stores start half full and are no "
            f"longer cyclic: {listing(halved, 3)}.{others}"
        )
    else:
        yield "There are no results to start from, so stores start at their initial level."


def free_ends(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    cure = (
        'The solution\'s last levels are in meta["pypsa_robust"]["final_levels"], for final_level=.'
        if solution.covers_window
        else "Pass final_level= to prevent that."
    )
    if any(len(Table(day, component, day.snapshots)) for component in LEVELS):
        yield (
            f"Stores have no end condition, so even a seasonal one can be drained for free. {cure}"
        )


def _starts_half_full(table: Table, solution: Solution) -> Bools:
    flag = LEVELS[table.component][2]
    per_period = table.flag(f"{flag}_per_period") & (solution.where.period is not None)
    finite = np.isfinite(_range(table, solution, solution.where.rows[:1])).all(axis=0)
    return (table.flag(flag) | per_period) & finite


def _range(table: Table, solution: Solution, row: range) -> tuple[Floats, Floats]:
    """The least and the most MWh in one snapshot."""
    if table.component == "StorageUnit":
        return np.zeros(len(table)), product(table.number("max_hours"), table.number("p_nom"))
    lower, upper = (solution.series(table, attr, row)[0] for attr in ("e_min_pu", "e_max_pu"))
    return product(lower, table.number("e_nom")), product(upper, table.number("e_nom"))
