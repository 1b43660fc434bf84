"""The dispatch of a scenario tree, in a relaxation of the physics.

Whatever this model cannot serve, no causal dispatch can. Sizes, statuses and a cyclic
store's first level are chosen once for all paths. Every unit and Link may respond, minimum
times are dropped, and a lossy store may burn energy within its power limit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of, widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import flows_of
from pypsa_robust.lp.expression import Expr, times
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.standalone_dispatch import by_bus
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
    """Any of `scale`, `imbalance` and `energy` can be freed and optimised."""

    def __init__(
        self,
        program: HighsProgram,
        relaxation: Relaxation,
        tree: Tree,
        sized: OpenStore | None = None,
    ) -> None:
        self.program, self._relaxation, self._tree = program, relaxation, tree
        grid, slot = relaxation.grid, tree.slot
        units, sources, sizes, links = grid.generators, grid.sources, grid.capacities, grid.links
        #: The part of each path's departure from the forecast that comes true.
        self.scale = program.variables("scale", {}, 1.0, 1.0)
        #: The most MW by which any area or branch may miss its balance or limit.
        self.imbalance = program.variables("imbalance", {}, 0.0, 0.0)
        self.energy, self.initial = (
            program.variables("energy", {}),
            program.variables("initial", {}, -np.inf),
        )

        capacity = program.variables(
            "", {"name": sizes.names}, sizes.least, sizes.most, mask=sizes.extendable
        )
        undecided = units.committable & np.isnan(relaxation.status)
        by_slot = {"snapshot": grid.snapshots, "name": units.names}
        status = program.variables("", by_slot, 0.0, 1.0, mask=undecided, binary=relaxation.whole)
        self._limits = limits = limits_of(
            grid,
            (capacity + np.where(sizes.extendable, 0.0, sizes.most)).compact(),
            (
                status + np.where(undecided, 0.0, np.nan_to_num(relaxation.status, nan=1.0))
            ).compact(),
        )
        self.output = output = self._within(limits.lower[slot], limits.upper[slot])
        fixed = units.set_point[slot]
        program.rows(output, fixed, fixed, ~np.isnan(fixed))
        step = output - self._earlier(output, np.nan_to_num(units.output_before))
        self._hold(step, -limits.ramp_down[slot], limits.ramp_up[slot])

        available = self.scale * (tree.values - sources.forecast[slot]) + sources.forecast[slot]
        used = self._variables(len(sources.names), sources.floor[slot], np.inf, sources.curtailable)
        self._availability = program.rows(available - used, 0.0, np.inf, sources.curtailable)
        size = sizes.most[links.capacity]
        transfer = self._variables(
            len(links.names),
            times(size, links.lower.clip(max=0))[slot],
            times(size, links.upper.clip(0))[slot],
        )
        self._injection = (
            by_bus(grid, output * units.sign, units.bus)
            + by_bus(grid, (used + available * ~sources.curtailable) * sources.sign, sources.bus)
            + by_bus(grid, self._define_stores(sized), grid.stores.bus)
            + by_bus(grid, transfer[:, links.port_link] * links.port_gain[slot], links.port_bus)
            + grid.known[slot]
        ).compact()
        self._balance = self._near(self._injection @ grid.topology.membership, 0.0, 0.0)
        self._flow_rows: list[tuple[Any, Any]] = []
        self._added = np.zeros((len(tree), len(grid.branches.names)), bool)

    def solve(self) -> str:
        """Solve, adding each flow limit once it is broken."""
        grid, slot = self._relaxation.grid, self._tree.slot
        branches = grid.branches
        while (status := self.program.solve()) == "optimal":
            if not self._relaxation.with_branches or branches.shift_is_free.any():
                break
            solution = self.program.solution()
            shifted = flows_of(grid, np.zeros_like(grid.known), branches.phase_shift)[slot]
            flows = self._injection.value(solution) @ grid.topology.factors.T + shifted
            rating = Expr.of(self._limits.rating)
            allowed = rating.value(solution)[slot]
            low, high = (
                np.maximum(-allowed, branches.angle_lower[slot]),
                np.minimum(allowed, branches.angle_upper[slot]),
            )
            excess = np.maximum(flows - high, low - flows) - self.imbalance.value(solution)
            node, branch = np.nonzero((excess > 1e-6) & ~self._added)
            if len(node) == 0:
                break
            self._added[node, branch], at = True, (slot[node], branch)
            flow = (self._injection[node] * grid.topology.factors[branch]).sum(1) + shifted[
                node, branch
            ]
            for bounds in (
                (-rating[at], rating[at]),
                (branches.angle_lower[at], branches.angle_upper[at]),
            ):
                self._flow_rows.append((node, self._near(flow, *bounds)))
        return status

    def needed(self) -> Bools:
        """The nodes on which the last optimum depends."""
        weight = np.abs(self.program.duals(self._balance)).sum(axis=(0, 2))
        weight += np.abs(self.program.duals(self._availability)).sum(axis=1)
        for node, rows in self._flow_rows:
            np.add.at(weight, node, np.abs(self.program.duals(rows)).sum(axis=0))
        return np.asarray(weight > 1e-9 * weight.max())

    def _define_stores(self, sized: OpenStore | None) -> Expr:
        grid, slot, limits, program = (
            self._relaxation.grid,
            self._tree.slot,
            self._limits,
            self.program,
        )
        stores, count, widest = grid.stores, len(grid.stores.names), widest_limits(grid)
        chosen = program.variables(
            "",
            {"name": stores.names},
            np.minimum(widest.level_lower[-1], 0),
            widest.level_upper[-1],
            mask=stores.cyclic,
        )
        initial = chosen + stores.initial * ~stores.cyclic
        if sized is not None:
            limits = replace(
                limits,
                level_lower=self.energy * sized.lower + limits.level_lower * ~sized.picked,
                level_upper=self.energy * sized.upper + limits.level_upper * ~sized.picked,
            )
            initial = initial + self.initial * sized.picked
            self._hold(
                initial[sized.picked],
                limits.level_lower[0][sized.picked],
                limits.level_upper[0][sized.picked],
            )
        level = self._within(limits.level_lower[slot], limits.level_upper[slot])
        last = (slot == len(grid) - 1)[:, None] & np.isfinite(stores.final_floor)
        program.rows(level, stores.final_floor, np.inf, last)

        lossy, hours = stores.lossy, grid.hours[slot]
        power = self._within(-limits.charge[slot], limits.discharge[slot])
        # A slot cannot move more energy than the store holds, whatever its power limit.
        span = (
            widest.level_upper.max(axis=0)
            - np.minimum(widest.level_lower.min(axis=0), 0)
            + np.abs(stores.initial)
        ) / hours + np.abs(stores.inflow[slot])
        most_out, most_in = (
            np.minimum(widest.discharge[slot], span),
            np.minimum(widest.charge[slot], span / stores.gain[slot]),
        )
        charge = self._variables(count, 0.0, most_in, lossy)
        program.rows(power + charge, 0.0, np.inf, lossy)
        bounded = lossy & np.isfinite(most_in + most_out)
        axes = {"node": slot, "name": stores.names}
        charging = program.variables(
            "", axes, 0.0, 1.0, mask=bounded, binary=self._relaxation.whole
        )
        program.rows(charging * np.where(bounded, most_in, 0) - charge, 0.0, np.inf, bounded)
        program.rows(
            (1 - charging) * np.where(bounded, most_out, 0) - power - charge, 0.0, np.inf, bounded
        )
        spill = self._variables(count, 0.0, stores.inflow[slot], stores.inflow[slot] > 0)
        intake = (
            charge * stores.gain[slot]
            - (power + charge) * stores.cost[slot]
            + stores.inflow[slot]
            - spill
        )
        program.rows(
            level - self._earlier(level, initial) * stores.retention[slot] - intake * hours,
            0.0,
            0.0,
        )
        return power

    def _variables(self, count: int, lower: Any, upper: Any, mask: Any = True) -> Expr:
        return self.program.variables(
            "", {"node": self._tree.slot, "name": range(count)}, lower, upper, mask=mask
        )

    def _within(self, lower: Any, upper: Any) -> Expr:
        """Variables between limits, which are bounds where constant and rows elsewhere."""
        low, high = Expr.of(lower), Expr.of(upper)
        open_low, open_high = low.coeffs.any(axis=-1), high.coeffs.any(axis=-1)
        made = self._variables(
            low.shape[1],
            np.where(open_low, -np.inf, low.const),
            np.where(open_high, np.inf, high.const),
        )
        self.program.rows(made - low, 0.0, np.inf, open_low)
        self.program.rows(high - made, 0.0, np.inf, open_high)
        return made

    def _hold(self, value: Expr, lower: Any, upper: Any) -> None:
        for slack in (value - lower, upper - value):
            self.program.rows(slack, 0.0, np.inf, np.isfinite(slack.const))

    def _near(self, value: Expr, lower: Any, upper: Any) -> Any:
        sides = (value - lower + self.imbalance, upper - value + self.imbalance)
        return np.stack([self.program.rows(x, 0.0, np.inf, np.isfinite(x.const)) for x in sides])

    def _earlier(self, value: Expr, first: Any) -> Expr:
        root = (self._tree.parent < 0)[:, None]
        return (value[self._tree.parent] * ~root + Expr.of(first) * root).compact()
