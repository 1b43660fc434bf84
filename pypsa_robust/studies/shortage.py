"""The least that must be added to some kinds of limit for a day to certify."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.pypsa_rows import limit_rows
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.studies.study import Study

RESOURCES = ("headroom", "footroom", "ramp", "storage energy", "storage power", "line")
COLUMNS = ["resource", "name", "amount", "unit", "first", "last"]


@dataclass(frozen=True, eq=False)
class _Addition:
    resource: str
    names: pd.Index
    unit: str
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
        (self.program, self.dispatch), self._has_branches = study.loaded(), study.has_branches
        self.grid: Grid = self.dispatch.grid
        self.widest, self.additions = widest_limits(self.grid), list[_Addition]()

    def sized(self, capacity: Any) -> Any:
        """Whether an asset has a fixed size that a per-unit limit can be raised on."""
        sizes = self.grid.capacities
        return (
            ~sizes.extendable[capacity]
            & (sizes.most[capacity] > 0)
            & np.isfinite(sizes.most[capacity])
        )

    def add(
        self,
        resource: str,
        names: pd.Index,
        unit: str,
        present: Floats,
        mask: Any,
        most: Any = np.inf,
    ) -> Expr:
        """Let a limit grow by an amount, and return how much of that each slot uses."""
        amount = self.program.variables("", {"name": names}, mask=mask)
        used = self.program.variables("", self.dispatch.axes(names), mask=mask)
        self.program.rows(amount - used, 0.0, np.inf, mask)
        self.program.require("", most - used, self.dispatch.axes(names), mask=mask)
        self.additions.append(
            _Addition(
                resource, names, unit, amount, used, np.where(np.isfinite(present), present, 0.0)
            )
        )
        return used

    def change(self, **changes: Any) -> None:
        limits = self.dispatch.limits
        self.dispatch = replace(
            self.dispatch,
            limits=replace(limits, **{k: getattr(limits, k) + v for k, v in changes.items()}),
        )

    def loosen(self, resource: str) -> None:
        kinds = [resource, f"status {resource}"] if resource != "line" or self._has_branches else []
        for row in limit_rows(self.grid, *kinds):
            self.program.release(*row)  # the robust rows take their place
        if resource == "line":
            branches, rating = self.grid.branches, self.widest.rating.min(axis=0)
            sized = self.sized(branches.capacity)
            self.change(rating=self.add(resource, branches.labels, "MW", rating, sized))
        elif resource == "storage power":
            self._loosen_power()
        elif resource == "storage energy":
            self._loosen_levels()
        else:
            self._loosen_units(resource)

    def _loosen_units(self, resource: str) -> None:
        """A unit that is off gains nothing."""
        units, widest, status = self.grid.units, self.widest, self.dispatch.schedule.status
        own, add = (
            self.sized(units.capacity) & ~units.pinned,
            partial(self.add, resource, units.labels),
        )
        size = np.where(own, self.grid.capacities.most[units.capacity], 0.0)
        unbounded = np.where(units.committable, 0.0, np.inf)
        if resource == "headroom":
            own &= widest.upper.min(axis=0) > 0
            most = status * (10 * size) + unbounded
            self.change(upper=add("MW", widest.upper.max(axis=0), own, most))
        elif resource == "footroom":
            least = units.lower.clip(0) * size
            self.change(lower=-add("MW", least.max(axis=0), least.any(axis=0), status * least))
        else:
            pace = np.minimum(widest.ramp_up, widest.ramp_down).min(axis=0)
            more = add("MW per snapshot", pace, own & np.isfinite(pace), status * size + unbounded)
            was_on = before(Expr.of(status), units.status_before)
            self.program.rows(was_on * size - more, 0.0, np.inf, own & units.committable)
            self.change(ramp_up=more, ramp_down=more)

    def _loosen_power(self) -> None:
        stores, present = self.grid.stores, self.widest.discharge.max(axis=0)
        own = self.sized(stores.discharge_capacity) & self.sized(stores.charge_capacity)
        own &= np.isfinite(present) & ~stores.pinned & (stores.is_unit | (stores.charger != ""))
        more = self.add("storage power", stores.labels, "MW", present, own)
        self.change(discharge=more, charge=more * (stores.charge > 0))

    def _loosen_levels(self) -> None:
        """More capacity raises the ceiling. A higher first level counts as a lower floor."""
        stores, present = self.grid.stores, self.widest.level_upper.max(axis=0)
        own = ~self.grid.capacities.extendable[stores.energy_capacity] & (
            self.sized(stores.energy_capacity) | ~stores.is_unit
        )
        above = self.add("storage energy", stores.labels, "MWh", present, own)
        below = self.add("initial level", stores.labels, "MWh", present, own & ~stores.cyclic)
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
    if not study.has_time:
        return None
    elastic = _Elastic(study)
    for resource in resources:
        elastic.loosen(resource)
    program, additions = elastic.program, elastic.additions
    if not any(addition.amount.coeffs.any() for addition in additions):
        return None
    formulation = study.problem.define(program, elastic.dispatch, candidates)
    cost = Expr.of(0.0)
    for addition in additions:
        # The larger asset is the likelier to grow, and the slots that use an addition are few.
        usual = max(addition.present.sum(), 1.0)
        weight = (
            (2 - addition.present / usual * 0.01)
            * 1e3
            / usual
            * (1.5 if addition.resource == "initial level" else 1)
        )
        cost += (addition.amount * weight).sum() + (
            addition.used * (weight * 1e-3 / len(elastic.grid))
        ).sum()
    program.minimise(cost)
    if RobustSolver.of(formulation, watch_all="line" in resources).solve() not in SOLVED:
        return None

    solution, snapshots, rows, relative = program.solution(), elastic.grid.snapshots, [], 0.0
    for addition in additions:
        amount, used = addition.amount.value(solution), addition.used.value(solution)
        short = np.flatnonzero(amount > 1e-6)
        for at in short:
            when = np.flatnonzero(used[:, at] > 1e-7)
            when = when if len(when) else np.arange(len(snapshots))
            name, period = addition.names[at], snapshots[when[[0, -1]]]
            rows.append((addition.resource, name, amount[at], addition.unit, *period))
        base = (
            addition.present[short].sum() if addition.resource == "line" else addition.present.sum()
        )
        relative += amount.sum() / max(base, 1e-9)
    return Shortage(pd.DataFrame(rows, columns=COLUMNS), relative, formulation) if rows else None
