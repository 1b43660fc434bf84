"""Flows from shift factors, for a model that has only one balance for each area."""

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.program import Duals


class ShiftFactorFlows:
    """A flow is a long sum, so it gets a variable of its own once a limit needs it."""

    def __init__(self, program: HighsProgram, grid: Grid, schedule: Schedule) -> None:
        units, sources = grid.units, grid.sources
        self._program, self._grid, self._schedule = program, grid, schedule
        self._labels = np.full(grid.branches.rating.shape, -1)
        ports = schedule.output[:, units.port_unit] * units.port_gain
        idle = (sources.forecast == 0) & (sources.floor == 0)
        self._terms = Expr.of(
            join([ports, schedule.supply * (sources.sign * ~idle), schedule.power], 1)
        )
        self._bus = np.concatenate([units.port_bus, sources.bus, grid.stores.bus])
        self._known = flows_of(grid, grid.known, grid.branches.phase_shift)

    def flows(self, some: MonitoredFlows, cells: tuple[np.ndarray, np.ndarray]) -> Expr:
        slots, at = cells
        terms = slots[:, None], some.branches[at]
        wanted = np.zeros(self._labels.shape, bool)
        wanted[terms] = True
        slots, branches = new = np.nonzero(wanted & (self._labels < 0))
        flow = self._program.variables("flow", {"cell": slots}, -np.inf)
        caused = (self._terms[slots] * self._grid.topology.factors[branches][:, self._bus]).sum(1)
        self._program.rows(flow - caused, self._known[new], self._known[new])
        self._labels[new] = flow.vars[:, 0]
        return (Expr.from_labels(self._labels[terms]) * some.weights[at]).sum(1)

    def solved_flows(self, solution: Floats) -> Floats:
        solved = self._schedule.value(solution)
        return flows_of(self._grid, injections_of(self._grid, solved), solved.phase_shift)


def congestion_prices(grid: Grid, duals: Duals) -> Floats:
    """What the full flows add to the cost of a further MW of load, (slot, bus)."""
    prices = np.zeros(grid.known.shape)
    for sign, way in ((-1, "forward"), (1, "backward")):
        for kind in ("flow", "angle"):
            for names, values in duals.get(f"{PREFIX}{way}_{kind}", ()):
                prices += (
                    sign * values @ grid.topology.factors[grid.branches.labels.get_indexer(names)]
                )
    return prices
