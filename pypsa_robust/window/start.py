"""The state in which stores and units enter the window, and what the solution does with them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.carriers import carriers_of
from pypsa_robust.grid.components import LEVELS, OUTPUT, RAMP_LIMITS, Table
from pypsa_robust.grid.earlier_results import gains_in, retention_in, solved_in, times_before
from pypsa_robust.grid.names import labels_for
from pypsa_robust.grid.write import assign, put
from pypsa_robust.window.solution import Solution, without_noise

_OUTPUT = OUTPUT | {"Process": "p"}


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


def start_units(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Write ``p_init``, and the time for which each committable unit has been up or down."""
    tables = [Table(day, component, day.snapshots) for component in _OUTPUT]
    matters = any((t.flag("committable") | t.is_set(*RAMP_LIMITS)).any() for t in tables)
    started = tables if solution.leads_up else []
    rounded = [name for table in started if len(table) for name in _start(table, solution)]
    if matters and solution.leads_up:
        yield "Units start from the output and the status that the solution has just before."
    elif matters:
        yield (
            "No results precede the window, so units start from the network's own p_init, "
            "up_time_before and down_time_before."
        )
    if rounded:
        yield f"Fractional statuses are rounded, for {listing(rounded, 3)}."


def _start(table: Table, solution: Solution) -> list[str]:
    """Start one component's units, and name those whose status was fractional."""

    def before(attr: str) -> np.ndarray:
        return solution.series(table, attr, solution.row_before)[0]

    committable, size = table.flag("committable"), table.number("p_nom")
    status = np.where(committable, before("status"), 1.0)
    on, fractional = status > 0.5, np.abs(status - status.round()) > 1e-3
    lower, upper = product(before("p_min_pu"), size), product(before("p_max_pu"), size)
    output = without_noise(before(_OUTPUT[table.component]), lower, upper)
    output = np.where(fractional, output.clip(lower, upper), output)
    assign(table.n, table.component, table.names, p_init=np.where(on, output, np.nan))
    if committable.any():
        _write_times(table.where(committable), on[committable], solution)
    return list(table.names[fractional])


def _write_times(table: Table, on: Bools, solution: Solution) -> None:
    """Count the snapshots in the present status, back to where the results start and beyond."""
    start = solution.where.rows.start
    solved = solved_in(solution.n, range(solution.where.period_rows.start, start))
    earlier = range(start - int(np.cumprod(solved[::-1]).sum()), start)
    was_on = solution.series(table, "status", earlier) > 0.5
    times = times_before(table, was_on, on, table.number("min_down_time"))
    assign(table.n, table.component, table.names, **times)


def fix_maintenance(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Turn the maintenance that the solution scheduled into lower limits on output."""
    fixed: list[str] = []
    for component in _OUTPUT if solution.covers_window else ():
        table = Table(day, component, day.snapshots)
        table = table.where(table.flag("maintainable"))
        left = 1 - solution.series(table, "maintenance").round(6) * table.number("maintenance_pu")
        for attr in ("p_min_pu", "p_max_pu"):
            put(day, component, attr, table.names, table.series(attr) * left)
        assign(day, component, table.names, maintainable=False)
        fixed.extend(table.names)
    if fixed:
        yield f"Maintenance is as in the solution, and part of p_max_pu, for {listing(fixed, 3)}."


def doubt_results(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Notice outputs far beyond the sizes, as a solve that hit its time limit leaves behind."""
    beyond: list[str] = []
    for component, attr in _OUTPUT.items():
        table = Table(day, component, day.snapshots)
        limits = [np.abs(solution.series(table, end)) for end in ("p_min_pu", "p_max_pu")]
        most = product(np.maximum(*limits).clip(1), table.number("p_nom"))
        beyond.extend(table.names[(np.abs(solution.series(table, attr)) > 1.01 * most + 1).any(0)])
    if beyond:
        yield (
            f"The results run {listing(beyond, 3)} beyond their size. Unless you changed sizes "
            "after the solve, it did not finish, and its sizes and levels cannot be trusted."
        )
