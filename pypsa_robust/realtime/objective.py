"""The objective of the real-time programs: the network's own costs, and nothing weighed in.

What has no price in the network is a goal of its own, pursued before or after the cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid, in_slots
from pypsa_robust.grid.schedule import Schedule, StoreVariables
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.constraints.endings import Endings

#: Where the chords of a quadratic cost meet, as parts of the unit's range from its schedule.
_CHORDS = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
#: Among dispatches of equal cost, a MWh through a store counts as this much of a MWh wasted.
#: So a surplus is stored rather than curtailed, but never cycled just to lose it.
_THROUGHPUT = 0.6
#: A MWh that stays in store all day makes up for this much. So of a surplus now and one that is
#: only forecast, the first is stored.
_IN_HAND = 0.2


@dataclass(frozen=True, eq=False)
class Objective:
    """Series (slot, flow). The flows are those of `_flows`, side by side."""

    linear: Floats
    quadratic: Floats
    planned: Floats
    span: Floats
    waste: Floats  # decides between dispatches of equal cost
    ending: Floats  # (slot, store): the level that a cyclic store should have in the last slot
    weights: Floats  # (slot, 1)
    lines: Floats  # of the cost curves: (slope or intercept, line, unit and then store)
    nets_charge: Bools  # by store: whether its curve prices the net power
    endings: Endings | None  # for the last slot

    @classmethod
    def of(
        cls, grid: Grid, schedule: Schedule, curtailment_cost: float, endings: Endings | None
    ) -> Objective:
        """`waste` has seeded noise in it, so that no choice depends on the solver's history.

        Without that, a resumed day could differ from an unbroken one.
        """
        units, sources, stores = grid.units, grid.sources, grid.stores
        limits = limits_of(grid, schedule.capacity, schedule.status)
        none, power = np.zeros_like(stores.inflow), schedule.power
        given, taken = power.clip(0), (-power).clip(0)
        supply_price = sources.price - curtailment_cost * (sources.sign > 0)
        # For each flow: its two prices, its plan and its range. `wasted` is what a MWh wastes.
        wasted = (0, -1, _THROUGHPUT, _THROUGHPUT, -_IN_HAND / grid.hours.sum(), 1)
        parts = (
            (units.price, units.quadratic_price, schedule.output, limits.upper - limits.lower),
            (supply_price, sources.quadratic_price, schedule.supply, sources.forecast),
            (stores.discharge_price, stores.discharge_quadratic_price, given, limits.discharge),
            (stores.charge_price, stores.charge_quadratic_price, taken, limits.charge),
            (stores.level_price, none, none, none),
            (stores.spill_price, none, none, none),
        )
        linear, quadratic, planned, span, waste = (
            np.hstack([x + np.zeros(part[0].shape) for x, part in zip(column, parts, strict=True)])
            for column in (*zip(*parts, strict=True), wasted)
        )
        most = 0.1 * _IN_HAND / max(grid.hours.sum(), len(grid))
        noise = np.random.default_rng(0).uniform(0, most, waste.shape)
        ending = np.full(stores.lower.shape, -np.inf)
        ending[-1, stores.cyclic] = (schedule.initial / stores.closing)[stores.cyclic]
        return cls(
            linear=grid.weights * linear,
            quadratic=grid.weights * quadratic,
            planned=planned,
            span=np.where(np.isfinite(span), span, np.abs(planned).max(axis=0)) + 1,
            waste=(waste + noise) * grid.hours / grid.hours.mean(),
            ending=ending,
            weights=grid.weights,
            lines=np.concatenate([units.cost_lines, stores.cost_lines], axis=-1),
            nets_charge=~stores.is_unit,
            endings=endings,
        )

    def __getitem__(self, slots: slice) -> Objective:
        has_last = slots.indices(len(self.weights))[1] == len(self.weights)
        return replace(in_slots(self, slots), endings=self.endings if has_last else None)

    def goals(
        self, program: HighsProgram, schedule: Schedule, storage: StoreVariables
    ) -> tuple[Expr, Expr, Expr]:
        """In order: close the cycles and meet the targets, cost least, waste least."""
        wanted, (slots, stores) = np.isfinite(self.ending), self.ending.shape
        short = program.variables("", {"slot": range(slots), "store": range(stores)}, mask=wanted)
        program.rows(storage.level + short, self.ending, np.inf, wanted)
        flows = _flows(schedule, storage)
        slope = self.linear + 2 * self.quadratic * self.planned
        cost = (flows * slope).sum() + self._curvature(program, flows)
        if not np.isnan(self.lines).all():
            cost = cost + self._curves(program, schedule, storage)
        missed = short.sum()
        if (endings := self.endings) is not None:
            miss, worth = endings.weighted_miss(program, storage.level[-1])
            missed, cost = missed + miss, cost - worth
        return missed, cost, (flows * self.waste).sum()

    def _curves(self, program: HighsProgram, schedule: Schedule, storage: StoreVariables) -> Expr:
        """What the convex hulls of piecewise costs add to the linear prices."""
        curved = ~np.isnan(self.lines[0]).all(axis=0)
        lines = self.lines[..., curved]
        slope, intercept = np.nan_to_num(lines)
        net = storage.discharge - storage.charge * self.nets_charge
        power = Expr.of(join([schedule.output, net], 1))[:, curved]
        axes = {"slot": range(len(self.weights)), "asset": range(curved.sum())}
        added = program.variables("", axes, -np.inf)
        program.rows(
            added[:, None] - power[:, None] * slope, intercept, np.inf, ~np.isnan(lines[0])
        )
        return (added * self.weights).sum()

    def _curvature(self, program: HighsProgram, flows: Expr) -> Expr:
        """What quadratic costs add to their slope at the plan, bounded from above by chords."""
        curved = self.quadratic > 0
        span, quadratic = self.span[curved, None], self.quadratic[curved, None]
        axes = {"flow": range(len(span)), "chord": range(len(_CHORDS) - 1)}
        length = span * np.append(np.diff(_CHORDS)[:-1], np.inf)
        up, down = (program.variables("", axes, 0.0, length) for _ in range(2))
        program.rows(flows[curved] - (up - down).sum(1), self.planned[curved], self.planned[curved])
        return ((up + down) * (quadratic * span * (_CHORDS[1:] + _CHORDS[:-1]))).sum()


def checked_curtailment_cost(cost: float) -> float:
    if not (isinstance(cost, Real) and np.isfinite(float(cost))):
        raise ValueError(f"curtailment_cost must be a price per MWh, not {cost!r}.")
    return float(cost)


def _flows(schedule: Schedule, storage: StoreVariables) -> Expr:
    parts = (schedule.output, schedule.supply, storage.discharge, storage.charge)
    return Expr.of(join([*parts, storage.level, schedule.spill], 1))
