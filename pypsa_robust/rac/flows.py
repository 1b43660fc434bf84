"""Flows from shift factors, for a model that has only one balance for each area."""

from collections.abc import Iterator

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


def flow_duals(
    duals: Duals, way: str, named: MonitoredFlows | None = None
) -> Iterator[tuple[MonitoredFlows, Floats]]:
    """The duals (slot, flow) of one way's limits. linopy has only labels, of those `named`."""
    for kind in ("flow", "angle"):
        for own, values in duals.get(f"{PREFIX}{way}_{kind}", ()):
            if not isinstance(own, MonitoredFlows):
                assert named is not None
                own = named[named.labels.get_indexer(own)]
            yield own, np.nan_to_num(values)


def congestion_prices(grid: Grid, duals: Duals) -> Floats:
    """What the full flows add to the cost of a further MW of load, (slot, bus)."""
    prices = np.zeros(grid.known.shape)
    for sign, way in ((-1, "forward"), (1, "backward")):
        for flows, values in flow_duals(duals, way):
            priced = values.any(axis=0)
            prices += sign * values[:, priced] @ flows[priced].factors
    return prices
