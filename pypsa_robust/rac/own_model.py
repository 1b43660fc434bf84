"""PyPSA's model of a plain day, written straight into HiGHS.

PyPSA takes longer to build a small model than HiGHS takes to solve it, which tells over hundreds
of windows. Each plan still passes the recheck and the validator, whichever model it came from.
"""

from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.physics import intake, ramp_step, storage_balance
from pypsa_robust.grid.schedule import budget_use, idle_schedule, injections_of
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.constraints.switches import define_minimum_times
from pypsa_robust.rac.flows import ShiftFactorFlows
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.rac.standalone_dispatch import free_schedule


def is_plain(grid: Grid) -> bool:
    """Whether the day has linear costs, fixed sizes, and no store with a cycle or set point."""
    units, stores = grid.units, grid.stores
    curved = (
        units.quadratic_price,
        grid.sources.quadratic_price,
        stores.discharge_quadratic_price,
        stores.charge_quadratic_price,
        ~np.isnan(units.cost_lines),
        ~np.isnan(stores.cost_lines),
    )
    chosen = grid.capacities.extendable, grid.branches.shift_is_free, stores.cyclic
    return not any(x.any() for x in (*curved, *chosen, stores.pinned, stores.budgeted))


def own_dispatch(
    program: HighsProgram, grid: Grid, slopes: Floats
) -> tuple[ForecastDispatch, Ints]:
    """The dispatch with its limits and its cost, and the rows that the robust ones imply."""
    units, sources, stores = grid.units, grid.sources, grid.stores
    axes, own = {"snapshot": grid.snapshots, "name": units.labels}, units.committable
    status = program.variables("status", axes, mask=own, binary=True) + ~own
    starts, stops = (program.variables(x, axes, 0.0, 1.0, mask=own) for x in ("start", "stop"))
    program.rows(starts - stops - status + before(status, units.status_before), 0.0, 0.0, own)
    define_minimum_times(program, units, status, (starts, stops))
    schedule, storage = free_schedule(program, grid, replace(idle_schedule(grid), status=status))
    limits, output = limits_of(grid, schedule.capacity, status), schedule.output

    lower, upper = (Expr.of(limit).const for limit in (limits.lower, limits.upper))
    for variables, least, most in (
        (output, np.where(own, -np.inf, lower), np.where(own, np.inf, upper)),
        (
            schedule.supply,
            np.where(sources.curtailable, sources.least, sources.forecast),
            sources.forecast,
        ),
        (storage.discharge, 0.0, limits.discharge),
        (storage.charge, 0.0, limits.charge),
        (storage.level, limits.level_lower, limits.level_upper),
    ):
        program.bound(variables, least, most)
    program.rows(output, units.set_point, units.set_point, ~np.isnan(units.set_point))
    step = ramp_step(grid, output)
    rows = [
        program.require("", slack, axes, mask=mask)[:, ~units.held_links]
        for slack, mask in (
            (limits.upper - output, own),
            (output - limits.lower, own),
            (limits.ramp_up - step, True),
            (step + limits.ramp_down, True),
        )
    ]
    rate = intake(grid, storage.charge, storage.discharge) + stores.inflow - schedule.spill
    program.rows(storage_balance(grid, storage.level, stores.initial, rate), 0.0, 0.0)
    if len(grid.budgets.names):
        used = Expr.of(budget_use(grid, schedule, storage.level[-1]))
        program.rows(used, grid.budgets.lower, grid.budgets.upper)
    topology = grid.topology
    balance = program.rows(Expr.of(injections_of(grid, schedule)) @ topology.membership, 0.0, 0.0)
    first_buses = topology.buses[np.unique(topology.area, return_index=True)[1]]
    program.name_rows("area_balance", first_buses, balance)

    for amount, price in (
        (output, units.price),
        (status, units.stand_by_price),
        (schedule.supply, sources.price),
        (storage.discharge, stores.discharge_price),
        (storage.charge, stores.charge_price),
        (storage.level, stores.level_price),
        (schedule.spill, stores.spill_price),
    ):
        program.add_cost(amount * (grid.weights * price))
    program.add_cost(starts * units.start_cost + stops * units.stop_cost)
    flows = ShiftFactorFlows(program, grid, schedule)
    dispatch = ForecastDispatch(
        grid, schedule, storage, flows.flows, flows.solved_flows, limits, slopes
    )
    return replace(dispatch, switches=(starts, stops)), np.ravel(rows)
