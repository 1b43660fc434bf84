"""The dispatch of a scenario tree, in a relaxation of the physics.

Whatever this model cannot serve, no causal dispatch can. Sizes, statuses and a cyclic
store's first level are chosen once for all paths, but a quick unit may start at any node. Every
unit, Link and free phase shifter may respond, and a lossy store may burn energy within its power
limit. Any freedom that real time gains must be added here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.limits import limits_of, widest_limits
from pypsa_robust.grid.model import Grid, Units
from pypsa_robust.grid.monitored import OVERLOAD, MonitoredFlows, solve_without_overload
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.physics import intake, ramp_step, storage_balance
from pypsa_robust.lp.expression import Expr, before, times
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.constraints.switches import define_minimum_times
from pypsa_robust.scenario_tree.tree import Tree


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A grid and how closely to model it."""

    grid: Grid
    status: Floats  # NaN where open
    with_branches: bool = True
    whole: bool = False  # keep statuses whole, and forbid burning


@dataclass(frozen=True, eq=False)
class OpenStore:
    """A store whose capacity and first level are variables, with its limits per unit."""

    picked: Bools
    lower: Floats
    upper: Floats


class TreeModel:
    """Any of `scale`, `imbalance`, `overrun` and `energy` can be freed and optimised."""

    def __init__(
        self,
        program: HighsProgram,
        relaxation: Relaxation,
        tree: Tree,
        sized: OpenStore | None = None,
    ) -> None:
        self.program, self._relaxation, self._tree = program, relaxation, tree
        self._grid = grid = relaxation.grid
        units, sources, sizes, slot = grid.units, grid.sources, grid.capacities, tree.slot
        #: The part of each path's departure from the forecast that comes true.
        self.scale = program.variables("scale", {}, 1.0, 1.0)
        #: The most MW by which any area or branch may miss its balance or limit.
        self.imbalance = program.variables("imbalance", {}, 0.0, 0.0)
        #: The most by which any held budget may be missed.
        self.overrun = program.variables("overrun", {}, 0.0, 0.0)
        self.energy = program.variables("energy", {})
        self.initial = program.variables("initial", {}, -np.inf)

        capacity = program.unnamed(len(sizes.names), sizes.least, sizes.most, sizes.extendable)
        capacity = (capacity + np.where(sizes.extendable, 0.0, sizes.most)).compact()
        self._limits = limits = limits_of(grid, capacity, self._statuses(), self._earlier, slot)
        self._rating = times(capacity[grid.branches.capacity], grid.branches.rating)
        self._ranges: dict[str, tuple[Expr, Any]] = {}
        self.output = output = self._within("output", limits.lower, limits.upper)
        fixed = units.set_point[slot]
        program.rows(output, fixed, fixed, ~np.isnan(fixed))
        step = ramp_step(grid, output, self._earlier)
        self._hold(step, -limits.ramp_down, limits.ramp_up)

        available = self.scale * (tree.values - sources.forecast[slot]) + sources.forecast[slot]
        used = program.unnamed(available.shape, sources.floor[slot], mask=sources.curtailable)
        self._availability = program.rows(available - used, 0.0, np.inf, sources.curtailable)
        supply = used + available * ~sources.curtailable
        power, drained, spare = self._define_stores(sized)
        self._keep_budgets(drained)
        injection = grid.injections(output, supply, power, slot) + grid.known[slot]
        self._injection = injection.compact()
        self._balance = self._hold(self._injection @ grid.topology.membership, 0, 0, self.imbalance)
        self._shift = self._define_shifts()
        self._keep_reserve(available - supply, step, power, spare)
        self._flow_rows: list[tuple[Any, MonitoredFlows, Any]] = []
        self._added = np.zeros((2, 0), np.intp)  # the node and the key of each flow limit

    def minimise(self, variable: Expr) -> str:
        """Free `imbalance`, `overrun` or `energy`, and solve for its least value."""
        self.program.bound(variable, 0.0, np.inf)
        self.program.minimise(variable)
        return self.solve()

    def solve(self) -> str:
        """Solve, adding each flow limit once it is broken."""
        if not self._relaxation.with_branches:
            return self.program.solve()
        return solve_without_overload(self.program.solve, self._add_overloaded)

    def _add_overloaded(self) -> bool:
        grid, slot, solution = self._grid, self._tree.slot, self.program.solution()
        per_degree, rating = grid.topology.shift_factors, self._rating
        values = self._injection.value(solution) @ grid.topology.factors.T
        values += self._shift.value(solution) @ per_degree.T
        flows, solved = MonitoredFlows.of(grid), rating.value(solution)
        low, high = (x[slot] for x in flows.bounds(solved))
        risky, over = OutageMargins.none(len(slot), grid).at_risk(grid, values, solved[slot])
        flows += risky
        excess = np.hstack([np.maximum(values - high, low - values), over.max(0)])
        excess[flows.marks((len(slot),), self._added)] = -np.inf
        excess -= self.imbalance.value(solution)
        cells = flows.cells(flows.worst_on_each_branch(excess) & (excess > OVERLOAD))
        if cells.size == 0:
            return False
        node, flows = cells[0], MonitoredFlows(grid, cells[1])
        flow = (self._injection[node] * flows.factors).sum(1)
        flow += (self._shift[node] * flows.values(per_degree.T).T).sum(1)
        for ends in flows.limits(rating).values():
            low, high = (x[slot[node], np.arange(len(node))] for x in ends)
            self._flow_rows.append((node, flows, self._hold(flow, low, high, self.imbalance)))
        self._added = np.hstack([self._added, cells])
        return True

    def needed(self) -> Bools:
        """The nodes on which the last optimum depends."""
        weight = np.abs(self.program.duals(self._balance)).sum(axis=(0, 2))
        weight += np.abs(self.program.duals(self._availability)).sum(axis=1)
        weight += np.abs(self.program.duals(self._reserve_rows)).sum(axis=(1, 2))
        for node, _, rows in self._flow_rows:
            np.add.at(weight, node, np.abs(self.program.duals(rows)).sum(axis=0))
        return np.asarray(weight > 1e-9 * weight.max())

    def price(self) -> None:
        """Only an LP has duals, so fix the whole numbers of the last optimum and solve again."""
        if len(self.program.integers):
            chosen = Expr.from_labels(self.program.integers)
            self.program.bound(chosen, *[chosen.value(self.program.solution()).round()] * 2)
            self.program.solve(relaxed=True)

    def bottlenecks(self) -> pd.DataFrame:
        """The budgets, Links and stores on whose limits the last optimum rests.

        The `weight` is how fast the optimum would fall if that `kind` of limit of `name` grew in
        proportion to its use.
        """
        grid, program, solution = self._grid, self.program, self.program.solution()
        units, stores, weights = grid.units, grid.stores, {}
        for name, (made, rows) in self._ranges.items():
            values = made.value(solution)
            duals = program.reduced_costs(made) + program.duals(rows[0]) - program.duals(rows[1])
            use = np.abs(values).max(axis=0) + np.abs(stores.initial if name == "level" else 0)
            weights[name] = [(sign * duals).clip(0).sum(axis=0) * use for sign in (1, -1)]
        budgets = np.zeros(len(grid.budgets.names))
        for used, rows in self._budget_rows:
            budgets += np.abs(program.duals(rows)).sum(axis=0) * (1 + np.abs(used.value(solution)))
        own = np.asarray(stores.charger == "")
        parts = [
            ("budget", grid.budgets.names, budgets),
            ("link", units.names, sum(weights["output"]) * units.is_link),
            ("link", stores.charger, weights["power"][0] * ~own),
            ("link", stores.discharger, weights["power"][1] * ~own),
            ("power", stores.labels, sum(weights["power"]) * own),
            ("empty", stores.labels, weights["level"][0]),
            ("full", stores.labels, weights["level"][1]),
        ]
        table = pd.DataFrame(
            [(kind, *row) for kind, *both in parts for row in zip(*both, strict=True)],
            columns=["kind", "name", "weight"],
        )
        return table[table["weight"] > 1e-6].sort_values("weight", ascending=False, kind="stable")

    def missed_limits(self) -> pd.DataFrame:
        """The limits that the least imbalance rests on, by `weight`: its share of their duals."""
        grid, slot, program = self._grid, self._tree.slot, self.program
        areas = grid.topology.buses[np.unique(grid.topology.area, return_index=True)[1]]
        duals, rows = np.abs(program.duals(self._balance)), []
        for side, node, area in np.argwhere(duals > 1e-9):
            limit = ("shortage", "surplus")[side]
            rows.append((limit, areas[area], slot[node], duals[side, node, area], ""))
        duals, trips = np.abs(program.duals(self._reserve_rows)), grid.units.trips
        for node, unit, area in np.argwhere(duals > 1e-9):
            lost = grid.units.labels[trips][unit]
            rows.append(("reserve", areas[area], slot[node], duals[node, unit, area], lost))
        for nodes, flows, numbers in self._flow_rows:
            weight, labels = np.abs(program.duals(numbers)).sum(axis=0), grid.branches.labels
            for at in np.flatnonzero(weight > 1e-9):
                lost = labels[flows.branches[at, -1]] if flows.follows_outage[at] else ""
                place = labels[flows.branch[at]]
                rows.append(("overload", place, slot[nodes[at]], weight[at], lost))
        table = pd.DataFrame(rows, columns=["limit", "place", "snapshot", "weight", "outage"])
        table["snapshot"] = grid.snapshots[table["snapshot"].to_numpy(int)]
        keys = ["limit", "place", "snapshot"] + ["outage"] * bool(grid.outages or trips.any())
        table = table.groupby(keys, as_index=False)["weight"].sum()
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)

    def _statuses(self) -> Expr:
        """By (node, unit). A quick unit must run where that is given, and may run anywhere."""
        relaxation, tree = self._relaxation, self._tree
        units, given = relaxation.grid.units, relaxation.status
        quick, whole = units.starts_quickly, relaxation.whole
        undecided = units.committable & np.isnan(given) & ~quick
        planned, started = (
            self.program.unnamed(mask.shape, 0.0, 1.0, mask, binary=whole)
            for mask in (undecided, (quick & (given != 1))[tree.slot])
        )
        planned += np.where(units.committable, given == 1, 1.0)
        status = (planned[tree.slot] + started).compact()
        self._keep_minimum_times(replace(units, committable=units.committable & ~quick), planned)
        for leaf in np.setdiff1d(np.arange(len(tree)), tree.parent) if quick.any() else ():
            self._keep_minimum_times(replace(units, committable=quick), status[tree.path_to(leaf)])
        return status

    def _keep_minimum_times(self, units: Units, status: Expr) -> None:
        own, change = units.committable, status - before(status, units.status_before)
        starts, stops = (self.program.unnamed(status.shape, mask=own) for _ in range(2))
        self.program.rows(starts - change, 0.0, np.inf, own)
        self.program.rows(stops + change, 0.0, np.inf, own)
        define_minimum_times(self.program, units, status, (starts, stops))

    def _keep_budgets(self, drained: Expr) -> None:
        """Hold the budgets that bind every path, on those paths that reach the last slot."""
        grid, tree = self._grid, self._tree
        budgets, self._budget_rows = grid.budgets, []
        lower = np.where(budgets.held, budgets.lower, -np.inf)
        upper = np.where(budgets.held, budgets.upper, np.inf)
        for leaf in np.flatnonzero(tree.slot == len(grid) - 1) if budgets.held.any() else ():
            used = budgets.total(
                self.output[tree.path_to(int(leaf))][:, budgets.unit] * budgets.unit_weight,
                drained[leaf][budgets.store] * budgets.store_weight,
            )
            self._budget_rows.append((used, self._hold(used, lower, upper, self.overrun)))

    def _keep_reserve(self, unused: Expr, step: Expr, power: Expr, level: Expr) -> None:
        """Whatever can move within the snapshot must make up for a lost unit.

        Each area is tested alone, and a Link's draw on the others is left out.
        """
        grid, slot, limits = self._grid, self._tree.slot, self._limits
        self._reserve_rows = np.zeros((len(slot), 0, 0), np.intp)
        if not (trips := grid.units.trips).any():
            return
        hours = grid.hours[slot] * grid.stores.level_per_store[slot]
        up, down, stored = (self.program.unnamed(x.shape) for x in (step, step, power))
        for more, most in (
            (up, limits.upper - self.output),
            (up, limits.ramp_up - step),
            (down, self.output - limits.lower),
            (down, step + limits.ramp_down),
            (stored, limits.discharge - power),
            (stored * hours, level),
        ):
            self._hold(more, -np.inf, most)
        gain, areas = grid.delivery[slot % len(grid.delivery)], grid.topology.membership
        given = up[:, :, None] * gain.clip(0) - down[:, :, None] * gain.clip(max=0)
        total = self.program.unnamed((len(slot), areas.shape[1]))
        held = given.sum(1).compact() + stored @ areas[grid.stores.bus]
        self.program.rows(held + unused @ areas[grid.sources.bus] - total, 0.0, np.inf)
        left = total[:, None] - given[:, trips] - self.output[:, trips, None] * gain[:, trips]
        self._reserve_rows = self.program.rows(
            left + self.imbalance, 0, np.inf, gain[:, trips] != 0
        )

    def _define_shifts(self) -> Expr:
        """The phase shifts in degrees, (node, shifter)."""
        branches, at = self._grid.branches, self._grid.topology.shifters
        free, given = branches.shift_is_free[at], branches.phase_shift[self._tree.slot][:, at]
        ends = branches.shift_lower[at], branches.shift_upper[at]
        return self.program.unnamed(given.shape, *ends, free) + given * ~free

    def _define_stores(self, sized: OpenStore | None) -> tuple[Expr, Expr, Expr]:
        """Each store's net discharge, and its level's distance from the first and the floor."""
        grid, slot, limits, program = self._grid, self._tree.slot, self._limits, self.program
        stores, count, widest = grid.stores, len(grid.stores.names), widest_limits(grid)
        least, most = widest.level_lower.clip(max=0), widest.level_upper.clip(min=0)
        chosen = program.unnamed(count, least[-1], most[-1], stores.cyclic)
        initial = chosen + stores.initial * ~stores.cyclic
        lower, upper = limits.level_lower, limits.level_upper
        if sized is not None:
            picked = sized.picked
            lower = self.energy * sized.lower[slot] + lower * ~picked
            upper = self.energy * sized.upper[slot] + upper * ~picked
            initial = initial + self.initial * picked
            self._hold(initial[picked], lower[0][picked], upper[0][picked])
        level = self._within("level", lower, upper)
        last = (slot == len(grid) - 1)[:, None] & np.isfinite(stores.final_floor)
        program.rows(level, stores.final_floor, np.inf, last)

        lossy, hours = stores.lossy, grid.hours[slot]
        power = self._within("power", -limits.charge, limits.discharge)
        # A slot cannot move more energy than the store holds, whatever its power limit.
        held = most.max(axis=0) - least.min(axis=0) + np.abs(stores.initial)
        span = held / hours + np.abs(stores.inflow[slot])
        most_out = np.minimum(widest.discharge[slot], span)
        most_in = np.minimum(widest.charge[slot], span / stores.level_per_store[slot])
        charge = program.unnamed(level.shape, 0.0, most_in, lossy)
        program.rows(power + charge, 0.0, np.inf, lossy)
        bounded = lossy & np.isfinite(most_in + most_out)
        charging = program.unnamed(level.shape, 0.0, 1.0, bounded, self._relaxation.whole)
        may_charge = charging * np.where(bounded, most_in, 0)
        may_discharge = (1 - charging) * np.where(bounded, most_out, 0)
        program.rows(may_charge - charge, 0.0, np.inf, bounded)
        program.rows(may_discharge - power - charge, 0.0, np.inf, bounded)
        spill = program.unnamed(level.shape, 0.0, stores.inflow[slot], stores.inflow[slot] > 0)
        rate = intake(grid, charge, power + charge, slot) + stores.inflow[slot] - spill
        program.rows(storage_balance(grid, level, initial, rate, self._earlier, slot), 0.0, 0.0)
        return power, initial - level, level - lower

    def _within(self, name: str, lower: Any, upper: Any) -> Expr:
        """Variables between limits, which are bounds where constant and rows elsewhere."""
        low, high = Expr.of(lower), Expr.of(upper)
        open_low, open_high = low.coeffs.any(axis=-1), high.coeffs.any(axis=-1)
        ends = np.where(open_low, -np.inf, low.const), np.where(open_high, np.inf, high.const)
        made = self.program.unnamed(low.shape, *ends)
        sides = (made - low, open_low), (high - made, open_high)
        self._ranges[name] = made, [self.program.rows(x, 0.0, np.inf, mask) for x, mask in sides]
        return made

    def _hold(self, value: Expr, lower: Any, upper: Any, miss: Expr | float = 0.0) -> Ints:
        """Keep a value within `miss` of its limits, and return the rows of both sides."""
        sides = (value - lower + miss, upper - value + miss)
        return np.stack([self.program.rows(x, 0.0, np.inf, np.isfinite(x.const)) for x in sides])

    def _earlier(self, value: Expr, first: Any) -> Expr:
        root = (self._tree.parent < 0)[:, None]
        return (value[self._tree.parent] * ~root + Expr.of(first) * root).compact()
