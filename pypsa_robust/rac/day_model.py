"""The day that `n.optimize` solves, written straight into HiGHS.

PyPSA takes longer to build a small model than HiGHS takes to solve it. A test holds the optima of
the two together, and each plan passes the checker whichever model it came from.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.cost_curves import Curve, curves_of, has_curve
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.physics import ramp_step
from pypsa_robust.grid.schedule import budget_use, idle_schedule
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import needed_rows
from pypsa_robust.rac.constraints.switches import define_minimum_times
from pypsa_robust.rac.dispatch import define_dispatch
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def needs_pypsa(n: pypsa.Network, grid: Grid) -> bool:
    """Whether sizes are chosen under a rule that only PyPSA's own model has."""
    if not grid.capacities.extendable.any():
        return False
    tables = [Table(n, component, n.snapshots) for component in NOMINAL]
    kinds = n.c["GlobalConstraint"].static["type"]
    return bool(
        any((x.number(f"{NOMINAL[x.component]}_mod") > 0).any() for x in tables)
        or any(has_curve(x, "capital_cost").any() for x in tables)
        or not kinds.isin(["primary_energy", "operational_limit"]).all()
        or n.c["Bus"].static.columns.str.match("nom_m(in|ax)_").any()
    )


def define_day(
    program: HighsProgram,
    n: pypsa.Network,
    grid: Grid,
    slopes: Floats,
    every_flow: bool = False,
    free_start: Bools | bool = False,
) -> ForecastDispatch:
    """The dispatch with its decisions, limits and cost. Some stores may have a `free_start`."""
    units, stores, sizes, branches = grid.units, grid.stores, grid.capacities, grid.branches
    shape, own = (len(grid), len(units.names)), units.committable
    status = program.unnamed(shape, mask=own, binary=True) + ~own
    # The statuses make these whole anyway, but HiGHS finds far better commitments if it is told.
    starts, stops = (program.unnamed(shape, mask=own, binary=True) for _ in range(2))
    program.rows(starts - stops - status + before(status, units.status_before), 0.0, 0.0, own)
    define_minimum_times(program, units, status, (starts, stops))
    program.add_cost(starts * units.start_cost + stops * units.stop_cost)

    def chosen(mask: Any, least: Any, most: Any, otherwise: Floats) -> Any:
        variables = program.unnamed(otherwise.shape, least, most, mask)
        return variables + np.where(mask, 0.0, otherwise) if np.any(mask) else otherwise

    settled = replace(
        idle_schedule(grid),
        status=status,
        capacity=chosen(sizes.extendable, sizes.least, sizes.most, sizes.most),
        initial=chosen(stores.cyclic | free_start, -np.inf, np.inf, stores.initial),
        phase_shift=chosen(
            branches.shift_is_free, branches.shift_lower, branches.shift_upper, branches.phase_shift
        ),
    )
    dispatch = define_dispatch(program, grid, settled, 0.0, slopes, every_flow)
    last = dispatch.storage.level[-1]
    program.rows(last * stores.closing - settled.initial, 0.0, 0.0, stores.cyclic)
    _define_set_points(program, n, dispatch)
    _define_costs(program, n, dispatch)
    limits = _Limits(program, dispatch, every_flow)
    return replace(dispatch, switches=(starts, stops), release=limits.release)


class _Limits:
    """PyPSA's limits, kept by kind so that robust rows can take their place."""

    def __init__(self, program: HighsProgram, dispatch: ForecastDispatch, every_flow: bool) -> None:
        grid, schedule, limits = dispatch.grid, dispatch.schedule, dispatch.limits
        units, stores, sources, storage = grid.units, grid.stores, grid.sources, dispatch.storage
        self._program, self._kept = program, list[tuple[dict[str, Any], Any, Any, int]]()
        free, own, link = ~units.held_links, units.committable, units.is_link
        for kind, side, limit in (("headroom", 1, limits.upper), ("footroom", -1, limits.lower)):
            kinds = {kind: free, "status": free & own, "link capacity": link}
            self._hold(kinds, schedule.output, side, limit)
        step = ramp_step(grid, schedule.output)
        self._hold({"ramp": free}, None, 1, limits.ramp_up - step)
        self._hold({"ramp": free}, None, 1, limits.ramp_down + step)
        least = np.where(sources.curtailable, sources.least, sources.forecast)
        program.bound(schedule.supply, least, sources.forecast)

        # A Store by itself has one variable of either sign.
        battery = np.asarray(stores.charger != "")
        plain = ~stores.is_unit & ~battery
        power = {"storage power": stores.is_unit, "link capacity": battery}
        program.bound(storage.discharge, np.where(plain, -widest_limits(grid).charge, 0.0), np.inf)
        self._hold(power, storage.discharge, 1, limits.discharge)
        self._hold(power, storage.charge, 1, Expr.of(limits.charge) * ~plain)
        self._hold({"storage energy": True}, storage.level, 1, limits.level_upper)
        self._hold({"storage energy": True}, storage.level, -1, limits.level_lower)
        if every_flow:
            flows = dispatch.flows(MonitoredFlows.of(grid), np.s_[:, :])
            self._hold({"line": True}, flows, 1, limits.rating)
            self._hold({"line": True}, flows, -1, -limits.rating)
        used, budgets = Expr.of(budget_use(grid, schedule, storage.level[-1])), grid.budgets
        self._hold({"budget": budgets.lower < budgets.upper}, None, 1, budgets.upper - used)
        self._hold({"budget": budgets.lower < budgets.upper}, None, 1, used - budgets.lower)

    def _hold(self, kinds: dict[str, Any], variables: Expr | None, side: int, limit: Any) -> None:
        """Limit one side of some variables, or without any keep `limit` at or above zero."""
        limit, program = Expr.of(limit), self._program
        slack, is_bound = limit, np.zeros(limit.shape, bool)
        if variables is not None:
            slack, is_bound = (limit - variables) * side, ~limit.coeffs.any(axis=-1)
            program.bound_side(variables[is_bound], side, limit.const[is_bound])
        rows = program.rows(slack, 0.0, np.inf, needed_rows(slack, ~is_bound))
        self._kept.append((kinds, rows, variables, side))

    def release(self, *lifted: str) -> None:
        for kinds, rows, variables, side in self._kept:
            for assets in (kinds[kind] for kind in lifted if kind in kinds):
                marked = np.broadcast_to(assets, rows.shape)
                self._program.bound_rows(rows[marked], -np.inf, np.inf)
                if variables is not None:
                    self._program.bound_side(variables[marked], side, side * np.inf)


def _define_set_points(program: HighsProgram, n: pypsa.Network, dispatch: ForecastDispatch) -> None:
    grid, storage, stores = dispatch.grid, dispatch.storage, dispatch.grid.stores
    drawn = storage.discharge * stores.level_per_dispatch - storage.charge * stores.level_per_store
    given = [(dispatch.schedule.output, grid.units.set_point), (storage.level, stores.level_set)]
    for component, own, attr, value in (
        ("Store", ~stores.is_unit, "p_set", drawn),
        ("StorageUnit", stores.is_unit, "p_set", dispatch.schedule.power),
        ("StorageUnit", stores.is_unit, "p_dispatch_set", storage.discharge),
        ("StorageUnit", stores.is_unit, "p_store_set", storage.charge),
    ):
        if (own := own & stores.pinned).any():
            table = Table(n, component, grid.snapshots, stores.names[own])
            given.append((value[:, own], table.series(attr, optional=True)))
    for value, point in given:
        program.rows(value, point, point, ~np.isnan(point))


def _define_costs(program: HighsProgram, n: pypsa.Network, dispatch: ForecastDispatch) -> None:
    grid, schedule, storage = dispatch.grid, dispatch.schedule, dispatch.storage
    units, sources, stores, sizes = grid.units, grid.sources, grid.stores, grid.capacities
    widest, prices = widest_limits(grid), [units.price.copy(), stores.discharge_price.copy()]
    size, running = sizes.most[units.capacity], Expr.of(schedule.status)
    kinds = *units.by_component(), ("StorageUnit", stores.is_unit), ("Store", ~stores.is_unit)
    for component, own in kinds:
        is_unit = component in ("Generator", "Link")
        names = (units if is_unit else stores).names[own]
        for k, curve in curves_of(Table(n, component, grid.snapshots, names)).items():
            at = np.flatnonzero(own)[k]
            prices[not is_unit][:, at] = 0.0
            if is_unit:
                ends = size[at] * np.array([units.lower[:, at].min(), units.upper[:, at].max()])
                power, on = schedule.output[:, at], running[:, at]
            else:
                least = -widest.charge[:, at].max() if component == "Store" else 0.0
                ends = np.array([least, widest.discharge[:, at].max()])
                power, on = storage.discharge[:, at], Expr.of(np.ones(len(grid)))
            program.add_cost(_curve_cost(program, curve, ends, power, on) * grid.weights[:, 0])
    for amount, price, quadratic in (
        (schedule.output, prices[0], units.quadratic_price),
        (schedule.supply, sources.price, sources.quadratic_price),
        (storage.discharge, prices[1], stores.discharge_quadratic_price),
        (storage.charge, stores.charge_price, stores.charge_quadratic_price),
        (storage.level, stores.level_price, 0.0),
        (schedule.spill, stores.spill_price, 0.0),
        (running, units.stand_by_price, 0.0),
    ):
        program.add_cost(amount * (grid.weights * price))
        if np.any(quadratic):
            program.add_squares(amount, grid.weights * quadratic)
    for component in sizes.component[sizes.extendable].unique():
        own = sizes.extendable & (sizes.component == component)
        costs = n.c[component].periodized_cost.to_series()[sizes.names[own]]
        program.add_cost(schedule.capacity[own] * costs.to_numpy())


def _curve_cost(program: HighsProgram, curve: Curve, ends: Floats, power: Expr, on: Expr) -> Expr:
    """The hourly cost of a power between two `ends`, as the sum of its parts in each segment.

    Where the price falls somewhere, whole numbers make the segments fill in their order.
    """
    points = np.unique((curve.points * curve.size).clip(*ends))
    widths, slots = np.diff(points), len(power)
    prices = np.diff(curve.cost(points)) / widths
    parts = program.unnamed((slots, len(widths)), 0.0, widths)
    base = program.unnamed(slots)  # a variable, so that its cost counts
    program.rows(base - on, 0.0, 0.0)
    program.rows(power - base * points[0] - parts.sum(1), 0.0, 0.0)
    program.rows(on[:, None] * widths - parts, 0.0, np.inf, on.coeffs.any())
    if (np.diff(prices) < -1e-9).any():
        full = program.unnamed((slots, len(widths) - 1), binary=True)
        program.rows(parts[:, :-1] - full * widths[:-1], 0.0, np.inf)
        program.rows(full * widths[1:] - parts[:, 1:], 0.0, np.inf)
    return base * curve.cost(points[0]) + (parts * prices).sum(1)
