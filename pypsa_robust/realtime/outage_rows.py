"""The limits on the flows after an outage, in the look-ahead model."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import TOLERANCE, Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import OVERLOAD, MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import Schedule, flows_of, held_injections
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram


class Injections:
    """Each bus's injection as a variable, so that a flow has one term a bus."""

    def __init__(
        self, program: HighsProgram, grid: Grid, schedule: Schedule, reference: Schedule, extra: Any
    ) -> None:
        self._grid, topology = grid, grid.topology
        moving = schedule.output * ~grid.units.held_links
        total = Expr.of(grid.injections(moving, schedule.supply, schedule.power) + extra).compact()
        self._held = held_injections(grid, reference)
        self.held_flows = flows_of(grid, self._held, schedule.phase_shift)
        axes = {"snapshot": grid.snapshots, "name": topology.buses}
        used = total.coeffs.any(axis=-1)
        self.moving = program.variables("injection", axes, -np.inf, mask=used)
        program.require("injection", self.moving - total, axes, mask=used, equal=True)
        self.demand = -self._held @ topology.membership
        self.balance = program.rows(self.moving @ topology.membership, self.demand, self.demand)

    def flows(self, some: MonitoredFlows, cells: Any) -> Expr:
        caused = (self.moving[cells[0]] * some.factors[cells[1]]).sum(1)
        return Expr.of(caused + some.values(self.held_flows)[cells])


class OutageRows:
    """A flow gets a row in a slot once it is overloaded there, and keeps it as the day goes on."""

    def __init__(self, program: HighsProgram, grid: Grid, injections: Injections) -> None:
        self._program, self._grid, self._injections = program, grid, injections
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
        passed, injections = self._passed, self._injections
        values = moving_flows + injections.held_flows[passed:]
        flows, excess = self._margins.at_risk(self._grid, values, self._rating)
        held = flows.marks((len(self._grid),), self._cells)[passed:]
        excess = np.where(held, -np.inf, excess.max(axis=0))
        if not (over := flows.worst_on_each_branch(excess) & (excess > OVERLOAD)).any():
            return False
        cells = flows.cells(over) + np.array([[passed], [0]])
        factors = MonitoredFlows(self._grid, cells[1]).factors
        rows = self._program.rows((injections.moving[cells[0]] * factors).sum(1), -np.inf, np.inf)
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
        held = self._injections.held_flows[self._passed :]
        value = flows.values(self._reference - held)[slots, at]
        self._program.bound_rows(rows, value - down, value + up)
