"""The warm model that re-optimises the schedule over the next slots.

It is built once for a run of slots. From one slot to the next only bounds change: a slot
that has passed is set to zero and its rows are freed.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import TOLERANCE, Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import OVERLOAD, MonitoredFlows, solve_without_overload
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.physics import intake, ramp_step, storage_balance
from pypsa_robust.grid.schedule import (
    Schedule,
    budget_use,
    flows_of,
    held_injections,
    injections_of,
    levels_of,
)
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import Axes
from pypsa_robust.policy.slacks import TightenedLimits
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.rac.dispatch import free_schedule
from pypsa_robust.rac.forecast_dispatch import slopes_at
from pypsa_robust.realtime.objective import Objective

Range = tuple[Floats, Floats]


class LookAhead:
    def __init__(
        self, grid: Grid, reference: Schedule, objective: Objective, elastic: bool = False
    ) -> None:
        """With `elastic`, any bus may be short or long of power, as a last resort."""
        self.program = program = HighsProgram({"presolve": "off"})
        self._grid, stores = grid, grid.stores
        self.schedule, self._storage = schedule, storage = free_schedule(program, grid, reference)
        buses = {"snapshot": grid.snapshots, "name": grid.topology.buses}
        self._short, self._long = (
            program.variables(way, buses, mask=elastic) for way in ("short", "long")
        )
        self._define_injections(buses, reference)
        axes = {"snapshot": grid.snapshots, "name": stores.labels}
        self._unburnt = program.variables("unburnt_level", axes, -np.inf)
        self._slopes = stores.level_per_store.copy()
        # These rows have no constants. `restrict` puts those into their bounds.
        rate = intake(grid, storage.charge, storage.discharge) - schedule.spill
        unburnt_rate = -schedule.power * self._slopes - schedule.spill
        ramps = np.isfinite(np.minimum(grid.units.ramp_up, grid.units.ramp_down))
        self._step, self._power, self._level, self._unburnt_level = (
            program.rows(expr - expr.const, -np.inf, np.inf, mask)
            for expr, mask in (
                (ramp_step(grid, schedule.output), ramps),
                (schedule.power, True),
                (storage_balance(grid, storage.level, 0.0, rate), True),
                (storage_balance(grid, self._unburnt, 0.0, unburnt_rate), True),
            )
        )
        self._flow = np.full(grid.branches.rating.shape, -1)
        self._outages = _OutageRows(program, grid, self._moving, self._held_flows)
        self._passed = 0
        budgets, kept = grid.budgets, ~stores.keeps_schedule
        over, under = (program.variables(way, {"name": budgets.names}) for way in ("over", "under"))
        used = budget_use(grid, replace(schedule, initial=0.0), storage.level[-1] * kept)
        self._budget = program.rows(Expr.of(used) - over + under, -np.inf, np.inf)
        # Waiting is always better, as the need may yet pass.
        missed = (self._short + self._long) * np.linspace(2, 1, len(grid))[:, None]
        forced = schedule.supply * (elastic & (grid.sources.sign > 0) & ~grid.sources.curtailable)
        goals = objective.goals(program, schedule, storage)
        program.minimise(missed.sum(), -forced.sum(), (over + under).sum(), *goals, priced=goals[1])

    def _define_injections(self, buses: Axes, reference: Schedule) -> None:
        """Make each bus's injection a variable, so that a flow has one term a bus."""
        grid, program, schedule = self._grid, self.program, self.schedule
        output, areas = schedule.output * ~grid.units.held_links, grid.topology.membership
        total = grid.injections(output, schedule.supply, schedule.power) + self._short - self._long
        total = Expr.of(total).compact()
        used, held = total.coeffs.any(axis=-1), held_injections(grid, reference)
        self._moving = program.variables("injection", buses, -np.inf, mask=used)
        program.require("injection", self._moving - total, buses, mask=used, equal=True)
        self._held_flows, self._demand = flows_of(grid, held, schedule.phase_shift), -held @ areas
        self._balance = program.rows(self._moving @ areas, self._demand, self._demand)

    def restrict(
        self,
        grid: Grid,
        rest: Schedule,
        room: TightenedLimits,
        passed: int,
        spend: bool = False,
        endings: Endings | None = None,
    ) -> None:
        """Set the bounds for the slots from the present one, which is slot 0 of the arguments.

        The window's last slot must rejoin `rest`, with no less in store unless it may `spend`.
        It leaves no store further from its `endings` than `rest` does.
        """
        self._passed, count = passed, len(self._grid) - passed
        units, stores = grid.units, grid.stores
        previous = np.nan_to_num(units.output_before)
        levels, steps = levels_of(grid, rest), ramp_step(grid, rest.output)
        flows = flows_of(grid, injections_of(grid, rest), rest.phase_shift)
        least = np.maximum(room.output[0], room.covered[0])
        most = np.minimum(room.output[1], room.covered[1])
        output = _around((least, most), rest.output, ~units.takes_part)
        step, level = _around(room.step, steps), _around(room.level, levels)
        last = count - 1
        if count < len(grid):
            if endings is not None:
                level[0][-1] = np.maximum(level[0][-1], np.minimum(levels[-1], endings.target))
                level[1][-1] = np.minimum(level[1][-1], np.maximum(levels[-1], endings.ceiling))
            output[0][last] = np.maximum(output[0][last], rest.output[count] - step[1][count])
            output[1][last] = np.minimum(output[1][last], rest.output[count] - step[0][count])
            kept = np.cumprod(stores.retention[count:], axis=0)
            spare = ((level[1] - levels)[count:] / np.maximum(kept, 1e-12)).min(axis=0)
            level[1][last] = np.minimum(level[1][last], levels[last] + spare)
            if not spend:
                # A store that is only ever filled from here on, as with CO2, need not be kept full.
                unused = (rest.power[count:] <= 0).all(axis=0) & ~self._grid.stores.cyclic
                spare = ((levels - level[0])[count:] / np.maximum(kept, 1e-12)).min(axis=0)
                lent = np.where(unused & units.links_respond, spare, 0)
                level[0][last] = np.maximum(level[0][last], levels[last] - lent)

        spill = _around((0 * rest.spill, stores.inflow.clip(0)), rest.spill, stores.keeps_schedule)
        for variables, bounds in (
            (self.schedule.output, output),
            (self.schedule.supply, _around(room.supply, rest.supply)),
            (self.schedule.spill, spill),
            (self._storage.discharge, (0 * levels, np.inf + levels)),
            (self._storage.charge, (0 * levels, np.inf + levels)),
            (self._storage.level, (level[0], np.inf + levels)),
            (self._unburnt, (-np.inf + levels, level[1])),
        ):
            self.program.bound(variables, *(self._placed(x, 0.0) for x in bounds))
        step[0][0], step[1][0] = step[0][0] + previous, step[1][0] + previous
        given = -storage_balance(grid, 0 * levels, rest.initial, stores.inflow)
        demand = self._demand[passed:]
        self._flow_range = [
            x[:count] - self._held_flows[passed:] for x in _around(room.flow, flows)
        ]
        for rows, (low, high) in (
            (self._step, step),
            (self._power, _around(room.power, rest.power, stores.keeps_schedule)),
            (self._level, (given, given)),
            (self._unburnt_level, (given, given)),
            (self._balance, (demand, demand)),
            (self._flow, self._flow_range),
        ):
            self.program.bound_rows(rows, self._placed(low, -np.inf), self._placed(high, np.inf))
        margins = room.after_outage if grid.outages else None
        self._outages.restrict(passed, margins, room.rating, flows)
        self._set_slopes(slopes_at(grid, rest.power)[:count])
        if len(grid.budgets.names):
            self._restrict_budgets(grid, rest, room, levels[:count], levels[-1])

    def _restrict_budgets(
        self, grid: Grid, rest: Schedule, room: TightenedLimits, levels: Floats, last_level: Floats
    ) -> None:
        """Spend only what the worst path leaves of a budget, and make up for any overrun."""
        budgets, used, count = grid.budgets, budget_use(grid, rest, last_level), len(levels)
        window = replace(rest[:count], initial=0.0)
        own = budget_use(grid[:count], window, levels[-1] * ~grid.stores.keeps_schedule)
        less = np.maximum(used - room.budget[0], np.minimum(used - budgets.lower, 0))
        more = np.maximum(room.budget[1] - used, np.minimum(budgets.upper - used, 0))
        self.program.bound_rows(self._budget, own - less, np.maximum(own + more, own - less))

    def solve(self, rest: Schedule) -> Schedule | None:
        """The cheapest schedule within the bounds, followed by what `rest` has after the window."""
        passed, factors = self._passed, self._grid.topology.factors
        moving, (low, high) = self._moving[passed:], self._flow_range

        def add_overloaded() -> bool:
            flows = moving.value(self.program.solution()) @ factors.T
            over = (np.maximum(flows - high, low - flows) > OVERLOAD) & (self._flow[passed:] < 0)
            if over.any():
                slots, branches = np.nonzero(over)
                rows = (moving[slots] * factors[branches]).sum(1)
                self._flow[passed:][over] = self.program.rows(rows, low[over], high[over])
            return self._outages.add_overloaded(flows) or bool(over.any())

        if solve_without_overload(self.program.solve, add_overloaded) != "optimal":
            return None
        return rest.starting_with(self.schedule.value(self.program.solution())[passed:])

    def prices(self) -> Floats:
        """The cost of a further MW of load at each bus in the present slot."""
        topology, duals = self._grid.topology, self.program.duals
        of_areas = duals(self._balance[self._passed])[topology.area]
        of_flows = duals(self._flow[self._passed]) @ topology.factors
        return of_areas + of_flows + self._outages.prices()

    def imbalance(self) -> Floats:
        """The unserved less the unabsorbed power of the solution, by slot from now and bus."""
        missed = (self._short - self._long)[self._passed :].value(self.program.solution())
        return np.where(np.abs(missed) > 1e-7, missed, 0.0)

    def _placed(self, values: Floats, past: float) -> Floats:
        placed = np.full((len(self._grid), values.shape[1]), past)
        placed[self._passed :] = values[: len(placed) - self._passed]
        return placed

    def _set_slopes(self, slopes: Floats) -> None:
        changed = self._placed(slopes != self._slopes[self._passed :], 0.0) > 0
        self._slopes[self._passed :] = slopes
        rate = (self._slopes * self._grid.hours)[changed]
        rows = self._unburnt_level[changed]
        self.program.set_coefficients(rows, self._storage.discharge[changed], rate)
        self.program.set_coefficients(rows, self._storage.charge[changed], -rate)


class _OutageRows:
    """A flow after an outage gets a row in a slot once it is overloaded there, and keeps it."""

    def __init__(self, program: HighsProgram, grid: Grid, moving: Expr, held_flows: Floats) -> None:
        self._program, self._grid, self._moving, self._held = program, grid, moving, held_flows
        self._cells: Ints = np.zeros((2, 0), np.intp)  # the slot and the key of each row
        self._rows: Ints = np.zeros(0, np.intp)
        self._margins: OutageMargins | None = None

    def restrict(
        self, passed: int, margins: OutageMargins | None, rating: Floats, reference: Floats
    ) -> None:
        """The series start at the present slot. Without `margins` no outage is covered."""
        ahead = slice(len(self._grid) - passed)
        self._passed, self._rating, self._reference = passed, rating[ahead], reference[ahead]
        self._margins = None if margins is None else margins[ahead]
        self._program.bound_rows(self._rows, -np.inf, np.inf)
        if self._margins is not None and (live := self._cells[0] >= passed).any():
            self._bound(self._cells[:, live], self._rows[live])

    def add_overloaded(self, moving_flows: Floats) -> bool:
        """`moving_flows` are what the solution's own injections cause from the present slot on."""
        if self._margins is None:
            return False
        passed = self._passed
        values = moving_flows + self._held[passed:]
        flows, excess = self._margins.at_risk(self._grid, values, self._rating)
        held = flows.marks((len(self._grid),), self._cells)[passed:]
        excess = np.where(held, -np.inf, excess.max(axis=0))
        if not (over := flows.worst_on_each_branch(excess) & (excess > OVERLOAD)).any():
            return False
        cells = flows.cells(over) + np.array([[passed], [0]])
        factors = MonitoredFlows(self._grid, cells[1]).factors
        rows = self._program.rows((self._moving[cells[0]] * factors).sum(1), -np.inf, np.inf)
        self._bound(cells, rows)
        self._cells, self._rows = np.hstack([self._cells, cells]), np.append(self._rows, rows)
        return True

    def prices(self) -> Floats:
        """What these limits add to the cost of a further MW of load at each bus, now."""
        now = self._cells[0] == self._passed
        factors = MonitoredFlows(self._grid, self._cells[1, now]).factors
        return self._program.duals(self._rows[now]) @ factors

    def _bound(self, cells: Ints, rows: Ints) -> None:
        """Admit a reference that misses a limit by rounding."""
        assert self._margins is not None
        keys, at = np.unique(cells[1], return_inverse=True)
        flows, slots = MonitoredFlows(self._grid, keys), cells[0] - self._passed
        room = -self._margins.excess(flows, self._reference, self._rating)[:, slots, at]
        up, down = np.where(room > -TOLERANCE, room.clip(0), room)
        value = flows.values(self._reference - self._held[self._passed :])[slots, at]
        self._program.bound_rows(rows, value - down, value + up)


def _around(bounds: Range, reference: Floats, held: Any = False) -> Range:
    """Copy bounds, so that they admit a reference that misses them by rounding, or hold it."""
    low, high = bounds
    low = np.where(held | ((reference < low) & (reference > low - TOLERANCE)), reference, low)
    high = np.where(held | ((reference > high) & (reference < high + TOLERANCE)), reference, high)
    return low, high
