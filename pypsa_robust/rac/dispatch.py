"""The package's one model of a dispatch: its variables, the stores' balance and the grid.

Day ahead, `day_model` adds the decisions, limits and costs. In real time the sizes and statuses are
settled, and the robust constraints are the only limits.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.physics import intake, storage_balance
from pypsa_robust.grid.schedule import Schedule, StoreVariables, flows_of, injections_of
from pypsa_robust.lp.expression import Expr, join, sum_by
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.rac.forecast_dispatch import (
    FlowReaders,
    ForecastDispatch,
    flow_readers,
    slopes_at,
)


def free_schedule(
    program: HighsProgram, grid: Grid, settled: Schedule
) -> tuple[Schedule, StoreVariables]:
    """Variables for everything that real time may change, still without limits."""
    assets = grid.units, grid.sources, grid.stores
    units, sources, stores = ((len(grid), len(x.names)) for x in assets)
    storage = StoreVariables(*(program.unnamed(stores, least) for least in (0.0, 0.0, -np.inf)))
    schedule = replace(
        settled,
        output=program.unnamed(units, -np.inf),
        supply=program.unnamed(sources, -np.inf),
        power=storage.discharge - storage.charge,
        spill=program.unnamed(stores, 0.0, grid.stores.inflow.clip(0)),
    )
    return schedule, storage


def define_dispatch(
    program: HighsProgram,
    grid: Grid,
    settled: Schedule,
    extra: Any = 0.0,
    slopes: Floats | None = None,
    every_flow: bool = False,
) -> ForecastDispatch:
    """A dispatch at the sizes, statuses, first levels and phase shifts of `settled`.

    `extra` is injected at each bus. With `every_flow`, each branch has a variable. Otherwise a flow
    is modelled only once a limit asks for it.
    """
    schedule, storage = free_schedule(program, grid, settled)
    rate = intake(grid, storage.charge, storage.discharge) + grid.stores.inflow - schedule.spill
    program.rows(storage_balance(grid, storage.level, settled.initial, rate), 0.0, 0.0)
    define_flows = _kirchhoff_flows if every_flow else _shift_factor_flows
    flows = define_flows(program, grid, schedule, extra)
    limits = limits_of(grid, settled.capacity, settled.status)
    slopes = slopes_at(grid, settled.power) if slopes is None else slopes
    return ForecastDispatch(grid, schedule, storage, *flows, limits, slopes)


def _shift_factor_flows(
    program: HighsProgram, grid: Grid, schedule: Schedule, extra: Any
) -> FlowReaders:
    """Balance each area. A flow is a long sum, so it gets a variable once a limit needs it."""
    units, sources, topology = grid.units, grid.sources, grid.topology
    shift, labels = Expr.of(schedule.phase_shift), np.full(grid.branches.rating.shape, -1)
    idle = (sources.forecast == 0) & (sources.floor == 0)
    parts = [
        (schedule.output[:, units.port_unit] * units.port_gain, units.port_bus),
        (schedule.supply * (sources.sign * ~idle), sources.bus),
        (schedule.power, grid.stores.bus),
        *[(extra, np.arange(len(topology.buses)))] * isinstance(extra, Expr),
    ]
    injected = Expr.of(join([terms for terms, _ in parts], 1))
    bus = np.concatenate([buses for _, buses in parts])
    first = np.unique(topology.area, return_index=True)[1]
    given = sum_by(injected, topology.area[bus], len(first))
    balance = program.rows(given.compact() + grid.known @ topology.membership, 0.0, 0.0)
    program.name_rows("area_balance", topology.buses[first], balance)
    known = grid.known @ topology.factors.T

    def flows(some: MonitoredFlows, cells: tuple[np.ndarray, np.ndarray]) -> Expr:
        (slots, at), wanted = cells, np.zeros(labels.shape, bool)
        terms = slots[:, None], some.branches[at]
        wanted[terms] = True
        slots, branches = new = np.nonzero(wanted & (labels < 0))
        flow = program.unnamed(len(slots), -np.inf)
        caused = (injected[slots] * topology.factors[branches][:, bus]).sum(1)
        caused += (shift[:, topology.shifters][slots] * topology.shift_factors[branches]).sum(1)
        program.rows(flow - caused, known[new], known[new])
        labels[new] = flow.vars[:, 0]
        return (Expr.from_labels(labels[terms]) * some.weights[at]).sum(1)

    def solved(solution: Floats) -> Floats:
        injections = grid.at_buses(injected.value(solution), bus) + grid.known
        return flows_of(grid, injections, shift.value(solution))

    return flows, solved


def _kirchhoff_flows(
    program: HighsProgram, grid: Grid, schedule: Schedule, extra: Any
) -> FlowReaders:
    """Kirchhoff's laws on a variable for each flow, which is quicker where many are full."""
    branches = grid.branches
    flows = program.unnamed((len(grid), len(branches.names)), -np.inf)
    net = grid.at_buses(flows, branches.end) - grid.at_buses(flows, branches.start)
    balance = program.rows((injections_of(grid, schedule) + extra + net).compact(), 0.0, 0.0)
    program.name_rows("bus_balance", grid.topology.buses, balance)

    angles = flows * branches.impedance + Expr.of(schedule.phase_shift) * np.deg2rad(1)
    for own, way in short_cycles(branches.start.tolist(), branches.end.tolist()):
        scale = np.abs(branches.impedance[own]).max()
        program.rows((angles[:, own] * (np.array(way) / scale)).sum(1), 0.0, 0.0)
    return flow_readers(flows)


def short_cycles(start: list[int], end: list[int]) -> Iterator[tuple[list[int], list[int]]]:
    """A basis of the cycles, each as its branches and the way, 1 or −1, in which it passes them.

    The grid grows outward from a bus, and a branch that closes a cycle takes the shortest way back.
    Longer cycles make a large LP much slower.
    """
    whole, grown, reached = nx.Graph(zip(start, end, strict=True)), nx.Graph(), dict[int, int]()
    for bus in whole:
        if bus not in reached:
            reached |= {own: k for k, own in enumerate(nx.bfs_tree(whole, bus), len(reached))}
    grown.add_nodes_from(whole)
    ranks = [sorted((reached[a], reached[b]))[::-1] for a, b in zip(start, end, strict=True)]
    for branch in sorted(range(len(start)), key=ranks.__getitem__):
        with suppress(nx.NetworkXNoPath):
            path = nx.shortest_path(grown, end[branch], start[branch])
            back = [grown.edges[step]["branch"] for step in pairwise(path)]
            ways = [1 if start[own] == bus else -1 for own, bus in zip(back, path, strict=False)]
            yield [branch, *back], [1, *ways]
        grown.add_edge(start[branch], end[branch], branch=branch)
