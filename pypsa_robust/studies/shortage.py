"""The least that must be added to some kinds of limit for a day to certify."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.carriers import units_of
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import budget_use
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.studies.study import Study

RESOURCES = (
    "budget",
    "link capacity",
    "headroom",
    "footroom",
    "ramp",
    "storage energy",
    "storage power",
    "line",
)
#: No one can build it, so it is bought only if named, and only beside "storage energy".
LEVEL = "initial level"
COLUMNS = ["resource", "name", "amount", "unit", "first", "last"]
#: The most that an asset with an on and an off may gain, as a multiple of its size.
_GROWTH = 10.0
#: The resources whose assets do not stand in for each other, so that each counts by its own size.
_APART = ("line", "link capacity", "budget", "least budget")


@dataclass(frozen=True, eq=False)
class _Addition:
    resource: str
    names: pd.Index
    units: Sequence[str]
    amount: Expr
    used: Expr  # by slot
    present: Floats  # what each asset has now


@dataclass(frozen=True, eq=False)
class Shortage:
    table: pd.DataFrame
    relative: float  # what is added, over what there is
    formulation: Formulation


class _Elastic:
    """A model in which some limits can be bought."""

    def __init__(self, study: Study) -> None:
        self.program, self.dispatch = study.loaded(bounded=True)
        self.grid: Grid = self.dispatch.grid
        self.widest, self.additions = widest_limits(self.grid), list[_Addition]()
        self._network, units = study.network, self.grid.units
        # A Link's output counts at its first port.
        first_ports = np.unique(units.port_unit, return_index=True)[1]
        self._rates = self.units_at(units.port_bus[first_ports])

    def units_at(self, buses: Ints, rate: bool = True) -> list[str]:
        return [units_of(self._network, bus)[rate] for bus in self.grid.topology.buses[buses]]

    def sized(self, capacity: Any) -> Any:
        """Whether an asset has a fixed size that a per-unit limit can be raised on."""
        extendable, size = self.grid.capacities.extendable, self.grid.capacities.most
        return (~extendable & (size > 0) & np.isfinite(size))[capacity]

    def add(
        self,
        resource: str,
        names: pd.Index,
        units: Sequence[str],
        present: Floats,
        mask: Any,
        most: Any = np.inf,
    ) -> Expr:
        """Let a limit grow by an amount, and return how much of that each slot uses."""
        amount = self.program.variables("", {"name": names}, mask=mask)
        used = self.program.variables("", self.dispatch.axes(names), mask=mask)
        self.program.rows(amount - used, 0.0, np.inf, mask)
        self.program.require("", most - used, self.dispatch.axes(names), mask=mask)
        present = np.where(np.isfinite(present), present, 0.0)
        self.additions.append(_Addition(resource, names, units, amount, used, present))
        return used

    def change(self, **changes: Any) -> None:
        limits = self.dispatch.limits
        moved = {name: getattr(limits, name) + more for name, more in changes.items()}
        self.dispatch = replace(self.dispatch, limits=replace(limits, **moved))

    def loosen(self, resource: str, with_level: bool) -> None:
        self.dispatch.release(resource)  # the robust rows take their place
        if resource == "line":
            branches, rating = self.grid.branches, self.widest.rating.min(axis=0)
            sized = self.sized(branches.capacity)
            units = self.units_at(branches.start)
            self.change(rating=self.add(resource, branches.labels, units, rating, sized))
        elif resource == "budget":
            self._loosen_budgets()
        elif resource == "link capacity":
            self._loosen_links()
        elif resource == "storage power":
            self._loosen_power()
        elif resource == "storage energy":
            self._loosen_levels(with_level)
        else:
            self._loosen_units(resource)

    def _loosen_units(self, resource: str) -> None:
        """A unit that is off gains nothing."""
        units, widest, status = self.grid.units, self.widest, self.dispatch.schedule.status
        own, names, rates = self.sized(units.capacity) & ~units.pinned, units.labels, self._rates
        size = np.where(own, self.grid.capacities.most[units.capacity], 0.0)
        unbounded = np.where(units.committable, 0.0, np.inf)
        if resource == "headroom":
            own &= ~units.is_link & (widest.upper.min(axis=0) > 0)
            most = status * (_GROWTH * size) + unbounded
            self.change(upper=self.add(resource, names, rates, widest.upper.max(axis=0), own, most))
        elif resource == "footroom":
            least = units.lower.clip(0) * size
            highest = least.max(axis=0)
            self.change(
                lower=-self.add(resource, names, rates, highest, highest > 0, status * least)
            )
        else:
            pace = np.minimum(widest.ramp_up, widest.ramp_down).min(axis=0)
            steps, most = [f"{rate} per snapshot" for rate in rates], status * size + unbounded
            more = self.add(resource, names, steps, pace, own & np.isfinite(pace), most)
            was_on = before(Expr.of(status), units.status_before)
            self.program.rows(was_on * size - more, 0.0, np.inf, own & units.committable)
            self.change(ramp_up=more, ramp_down=more)

    def _loosen_links(self) -> None:
        """A Link gains at its `bus0`, in each direction in which it can run."""
        units, stores, widest = self.grid.units, self.grid.stores, self.widest
        schedule, sizes = self.dispatch.schedule, self.grid.capacities.most
        own = units.is_link & self.sized(units.capacity)
        size = np.where(own, sizes[units.capacity], 0.0)
        most = schedule.status * (_GROWTH * size) + np.where(units.committable, 0.0, np.inf)
        more = self.add("link capacity", units.names, self._rates, size, own, most)
        self.change(upper=more * (units.upper > 0), lower=-more * (units.lower < 0))
        limits = self.dispatch.limits
        for slack in (limits.upper - schedule.output, schedule.output - limits.lower):
            self.program.require("", slack, self.dispatch.axes(units.labels), mask=units.held_links)
        drawn = 1 / stores.level_per_dispatch
        for side, links, capacity, bus, gain in (
            ("charge", stores.charger, stores.charge_capacity, stores.bus, 1.0),
            ("discharge", stores.discharger, stores.discharge_capacity, stores.own_bus, drawn),
        ):
            own = self.sized(capacity) & (links != "") & ~stores.pinned
            more = self.add("link capacity", links, self.units_at(bus), sizes[capacity] * own, own)
            self.change(**{side: more * (gain * (getattr(widest, side) > 0))})

    def _loosen_budgets(self) -> None:
        """Move each limit on a sum outwards, unless it is an equation."""
        budgets, overall = self.grid.budgets, self._network.c["GlobalConstraint"].static
        free = budgets.lower < budgets.upper
        counts = overall["carrier_attribute"].where(overall["type"] == "primary_energy", "MWh")
        units = list(counts.replace("co2_emissions", "t").reindex(budgets.names, fill_value="MWh"))
        used = budget_use(self.grid, self.dispatch.schedule, self.dispatch.storage.level[-1])
        for resource, side, sign in (("budget", "upper", 1.0), ("least budget", "lower", -1.0)):
            limit = getattr(budgets, side)
            own = free & np.isfinite(limit)
            moved = self.add(resource, budgets.names, units, np.abs(limit), own)[0] * sign + limit
            self.program.rows((moved - used) * sign, 0.0, np.inf, own)
            self.additions[-1] = replace(self.additions[-1], used=self.additions[-1].used * 0)
            budgets = replace(budgets, **{side: moved})
        self.dispatch = replace(self.dispatch, grid=replace(self.grid, budgets=budgets))

    def _loosen_power(self) -> None:
        stores, present = self.grid.stores, self.widest.discharge.max(axis=0)
        own = self.sized(stores.discharge_capacity) & stores.is_unit & ~stores.pinned
        more = self.add("storage power", stores.labels, self.units_at(stores.bus), present, own)
        self.change(discharge=more, charge=more * (stores.charge > 0))

    def _loosen_levels(self, with_level: bool) -> None:
        """More capacity raises the ceiling. A higher first level counts as a lower floor."""
        stores, present = self.grid.stores, self.widest.level_upper.max(axis=0)
        own = ~self.grid.capacities.extendable[stores.energy_capacity] & (
            self.sized(stores.energy_capacity) | ~stores.is_unit
        )
        units = self.units_at(stores.own_bus, rate=False)
        above = self.add("storage energy", stores.labels, units, present, own)
        below = self.add(LEVEL, stores.labels, units, present, own & ~stores.cyclic & with_level)
        capacity, start = (addition.amount for addition in self.additions[-2:])
        kept = np.cumprod(stores.retention, axis=0)
        upper = np.where(stores.is_unit, 1.0, stores.upper)
        room = capacity * upper[0] - start + self.widest.level_upper[0] - stores.initial
        self.program.rows(room, 0.0, np.inf, own & ~stores.cyclic & np.isfinite(present))
        self.program.rows(capacity * upper - above, 0.0, np.inf, own)
        self.program.rows(start * kept - below, 0.0, np.inf, own)
        self.change(level_upper=above - start * kept, level_lower=capacity * stores.lower - below)


def find_shortage(
    study: Study, resources: Collection[str], candidates: CandidatePairs
) -> Shortage | None:
    """None if adding only these resources certifies nothing."""
    if not study.clock.allows_more():
        return None
    elastic = _Elastic(study)
    for resource in resources:
        if resource != LEVEL:
            elastic.loosen(resource, LEVEL in resources)
    program, additions = elastic.program, elastic.additions
    if not any(addition.amount.coeffs.any() for addition in additions):
        return None
    growth = 1 + _GROWTH * ("link capacity" in resources)
    scale = program.variables("scale", {}, 0.0, 1.0)
    formulation = study.problem.define(program, elastic.dispatch, candidates, scale, growth)
    solver = RobustSolver.of(formulation, watch_all="line" in resources)
    program.minimise(-scale * 1e3)  # HiGHS finds this much sooner than that the LP is infeasible
    if solver.solve_linear() not in SOLVED or scale.value(program.solution()) < 1 - 1e-9:
        return None
    program.bound(scale, 1.0, 1.0)
    program.forget_basis()
    cost = Expr.of(0.0)
    # On a large network, costs by relative size would drown in the solver's tolerance.
    worth = max(1e3, min(x.present.sum() for x in additions if x.amount.coeffs.any()))
    for addition in additions:
        # The larger asset is the likelier to grow, and the slots that use an addition are few.
        usual = max(addition.present.sum(), 1.0)
        weight = (2 - addition.present / usual * 0.01) * worth / usual
        weight *= 1.5 if addition.resource == LEVEL else 1
        cost += (addition.amount * weight).sum()
        cost += (addition.used * (weight * 1e-3 / len(elastic.grid))).sum()
    program.minimise(cost)
    if solver.solve() not in SOLVED:
        return None

    solution, snapshots, rows, relative = program.solution(), elastic.grid.snapshots, [], 0.0
    for addition in additions:
        amount, used = addition.amount.value(solution), addition.used.value(solution)
        short = np.flatnonzero(amount > 1e-6)
        for at in short.tolist():
            when = np.flatnonzero(used[:, at] > 1e-7)
            when = when if len(when) else np.arange(len(snapshots))
            name, period = addition.names[at], snapshots[when[[0, -1]]]
            rows.append((addition.resource, name, amount[at], addition.units[at], *period))
        base = addition.present[short if addition.resource in _APART else slice(None)].sum()
        relative += amount.sum() / max(base, 1e-9)
    # A Link that only runs forwards gains what a generator would.
    table, units = pd.DataFrame(rows, columns=COLUMNS), elastic.grid.units
    forwards = units.labels[units.is_link & (units.upper > 0).all(0) & (units.lower >= 0).all(0)]
    plain = (table["resource"] == "link capacity") & table["name"].isin(forwards)
    table.loc[plain, "resource"] = "headroom"
    return Shortage(table, relative, formulation) if rows else None
