"""The state in which generators and Links enter the window, and their maintenance in it."""

from collections.abc import Iterator

import numpy as np
import pypsa

from pypsa_robust.arrays import Bools, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import RAMP_LIMITS, Table
from pypsa_robust.grid.earlier_results import solved_in
from pypsa_robust.grid.write import assign, put
from pypsa_robust.window.solution import Solution, without_noise

_OUTPUT = {"Generator": "p", "Link": "p0", "Process": "p"}


def start_units(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Write ``p_init``, and the time for which each committable unit has been up or down."""
    tables = [Table(day, component, day.snapshots) for component in _OUTPUT]
    matters = any((t.flag("committable") | t.is_set(*RAMP_LIMITS)).any() for t in tables)
    if not solution.leads_up:
        if matters:
            yield (
                "No results precede the window, so units start from the network's own p_init, "
                "up_time_before and down_time_before."
            )
        return
    rounded = [name for table in tables if len(table) for name in _start(table, solution)]
    if matters:
        yield "Units start from the output and the status that the solution has just before."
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
        _write_times(table.only(table.names[committable]), on[committable], solution)
    return list(table.names[fractional])


def _write_times(table: Table, on: Bools, solution: Solution) -> None:
    """Count the snapshots in the present status, back to where the results start and beyond."""
    start = solution.where.rows.start
    solved = solved_in(solution.n, range(solution.where.period_rows.start, start))
    earlier = range(start - int(np.cumprod(solved[::-1]).sum()), start)
    past = solution.series(table, "status", earlier) > 0.5
    lasted = np.cumprod(past[::-1] == on, axis=0).sum(axis=0)
    up, down = table.number("up_time_before"), table.number("down_time_before")
    # PyPSA takes a unit with neither time to have been off for as long as it needs.
    off_for = np.where((up > 0) | (down > 0), down, table.number("min_down_time"))
    lasted = (lasted + np.where(on, up * (down <= 0), off_for) * (lasted == len(past))).astype(int)
    times = {"up_time_before": lasted * on, "down_time_before": lasted * ~on}
    assign(table.n, table.component, table.names, **times)


def fix_maintenance(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Turn the maintenance that the solution scheduled into lower limits on output."""
    fixed: list[str] = []
    for component in _OUTPUT if solution.covers_window else ():
        table = Table(day, component, day.snapshots)
        table = table.only(table.names[table.flag("maintainable")])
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
