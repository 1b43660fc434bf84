"""The grid in our own model: each area's balance, and the flows as expressions."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of
from pypsa_robust.lp.expression import Expr, join, sum_by
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.in_linopy import PREFIX
from pypsa_robust.lp.program import Duals

_BY_AREA = PREFIX + "area_balance"


class ShiftFactorFlows:
    """A flow is a long sum, so it gets a variable of its own once a limit needs it."""

    def __init__(self, program: HighsProgram, grid: Grid, schedule: Schedule, extra: Any) -> None:
        units, sources, topology = grid.units, grid.sources, grid.topology
        self._program, self._grid, self._shift = program, grid, Expr.of(schedule.phase_shift)
        self._labels = np.full(grid.branches.rating.shape, -1)
        idle = (sources.forecast == 0) & (sources.floor == 0)
        parts = [
            (schedule.output[:, units.port_unit] * units.port_gain, units.port_bus),
            (schedule.supply * (sources.sign * ~idle), sources.bus),
            (schedule.power, grid.stores.bus),
            *[(extra, np.arange(len(topology.buses)))] * isinstance(extra, Expr),
        ]
        self._terms = Expr.of(join([terms for terms, _ in parts], 1))
        self._bus = np.concatenate([bus for _, bus in parts])
        first = np.unique(topology.area, return_index=True)[1]
        given = sum_by(self._terms, topology.area[self._bus], len(first))
        balance = program.rows(given.compact() + grid.known @ topology.membership, 0.0, 0.0)
        program.name_rows("area_balance", topology.buses[first], balance)
        self._known = grid.known @ topology.factors.T

    def flows(self, some: MonitoredFlows, cells: tuple[np.ndarray, np.ndarray]) -> Expr:
        (slots, at), topology = cells, self._grid.topology
        terms = slots[:, None], some.branches[at]
        wanted = np.zeros(self._labels.shape, bool)
        wanted[terms] = True
        slots, branches = new = np.nonzero(wanted & (self._labels < 0))
        flow = self._program.variables("flow", {"cell": slots}, -np.inf)
        caused = (self._terms[slots] * topology.factors[branches][:, self._bus]).sum(1)
        caused += (self._shift[:, topology.shifters][slots] * topology.shift_factors[branches]).sum(
            1
        )
        self._program.rows(flow - caused, self._known[new], self._known[new])
        self._labels[new] = flow.vars[:, 0]
        return (Expr.from_labels(self._labels[terms]) * some.weights[at]).sum(1)

    def solved(self, solution: Floats) -> Floats:
        grid = self._grid
        injections = grid.at_buses(self._terms.value(solution), self._bus) + grid.known
        return flows_of(grid, injections, self._shift.value(solution))


class FlowVariables:
    """Kirchhoff's laws on a variable for each flow, which is quicker where many are full."""

    def __init__(self, program: HighsProgram, grid: Grid, schedule: Schedule, extra: Any) -> None:
        branches, axes = grid.branches, {"snapshot": grid.snapshots, "name": grid.branches.labels}
        self._flows = flows = program.variables("flow", axes, -np.inf)
        net = grid.at_buses(flows, branches.end) - grid.at_buses(flows, branches.start)
        balance = program.rows((injections_of(grid, schedule) + extra + net).compact(), 0.0, 0.0)
        program.name_rows("bus_balance", grid.topology.buses, balance)

        # With a node in the middle of each branch, parallel branches form cycles too.
        graph, count = nx.Graph(), len(branches.names)
        for ends in (branches.start, branches.end):
            graph.add_edges_from(enumerate((count + ends).tolist()))
        angles = flows * branches.impedance + Expr.of(schedule.phase_shift) * np.deg2rad(1)
        for cycle in map(np.array, nx.cycle_basis(graph)):
            own, following = cycle[cycle < count], np.roll(cycle, -1)[cycle < count] - count
            way = np.where(branches.end[own] == following, 1.0, -1.0)
            scale = np.abs(branches.impedance[own]).max()
            program.rows((angles[:, own] * (way / scale)).sum(1), 0.0, 0.0)

    def flows(self, some: MonitoredFlows, cells: Any) -> Expr:
        return Expr.of(some.values(self._flows)[cells])

    def solved(self, solution: Floats) -> Floats:
        return self._flows.value(solution)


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


def bus_prices(grid: Grid, duals: Duals) -> Floats:
    """The cost of a further MW of load, (slot, bus)."""
    prices, topology = np.zeros(grid.known.shape), grid.topology
    for name, parts in duals.items():
        for buses, values in parts if name.endswith(("bus_balance", "nodal_balance")) else ():
            prices[:, topology.buses.get_indexer(buses)] += np.nan_to_num(values)
    for _, values in duals.get(_BY_AREA, ()):  # then the full flows tell the buses apart
        prices += values[:, topology.area]
        for sign, way in ((-1, "forward"), (1, "backward")):
            for flows, own in flow_duals(duals, way):
                prices += sign * own[:, (priced := own.any(axis=0))] @ flows[priced].factors
    return prices
