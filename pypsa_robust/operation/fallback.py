"""A commitment for a window that does not certify, so that it can still be run."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.links import with_directions
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.grid.schedule import Schedule, idle_schedule
from pypsa_robust.grid.write import assign
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.realtime.logbook import UncertifiedDay
from pypsa_robust.uncertainty import UncertaintySet

Planner = Callable[[pypsa.Network, UncertaintySet, Options], Plan | None]
#: A MWh that is shed or dumped costs this many times the highest price.
_RELIEF = 100.0


def uncertified_day(
    n: pypsa.Network, uncertainty: UncertaintySet, options: Options, planner: Planner, part: float
) -> tuple[UncertifiedDay, str]:
    """The first of ever humbler schedules that can be found, and what it is for.

    The first try is for a `part` of the set, if that is above 0.
    """
    with quiet(UserWarning):  # the attempt to certify has given the warnings
        grid = read_grid(n, uncertainty, options)
        for purpose, network, covered, asked in _attempts(n, grid, uncertainty, options, part):
            if (plan := planner(network, covered, asked)) is not None:
                grid, schedule = _for_the_real_units(grid, plan)
                return UncertifiedDay(grid, schedule, uncertainty, options), purpose
    return UncertifiedDay(grid, idle_schedule(grid), uncertainty, options), "nothing"


def _attempts(
    n: pypsa.Network, grid: Grid, uncertainty: UncertaintySet, options: Options, part: float
) -> Iterator[tuple[str, pypsa.Network, UncertaintySet, Options]]:
    forecast = pd.DataFrame(grid.sources.forecast, grid.snapshots, grid.sources.labels)
    if part:
        yield f"{part:.0%} of the set", n, uncertainty.scaled(part, forecast), options
    certain, elastic = UncertaintySet(forecast, forecast), _elastic(n, grid)
    plain = replace(
        options,
        policy="vgsp",
        speeds=[],
        zones=1,
        units=None,
        load_shedding=True,
        final_level=None,
        branch_outages=False,
        unit_outages=None,
    )
    yield "the forecast", elastic, certain, plain
    if _out_of_reach(grid).any():
        elastic = copy_network(elastic)
        for component, own in grid.units.by_component(_out_of_reach(grid)):
            assign(elastic, component, grid.units.names[own], p_init=np.nan)
        yield "the forecast, with a first ramp broken", elastic, certain, plain


def _elastic(n: pypsa.Network, grid: Grid) -> pypsa.Network:
    """A copy in which any bus may be short or long of power, and no sum is limited."""
    n, units = copy_network(n), grid.units
    generators = Table(n, "Generator", n.snapshots).names
    assign(n, "Generator", units.names[units.sheds], p_min_pu=0.0, p_max_pu=0.0)
    assign(n, "Generator", generators, e_sum_min=-np.inf, e_sum_max=np.inf)
    n.c["GlobalConstraint"].static = n.c["GlobalConstraint"].static.iloc[:0].copy()
    behind_links = grid.stores.own_bus[grid.stores.own_bus != grid.stores.bus]
    buses, prefix = grid.topology.buses.delete(behind_links), "relief"
    while n.c["Generator"].static.index.str.startswith(prefix).any():
        prefix += "+"
    price = _RELIEF * np.abs(units.price[:, ~units.sheds]).max(initial=1.0)
    for way, sign in (("short", 1.0), ("long", -1.0)):
        names = f"{prefix} {way} " + buses
        n.add("Generator", names, bus=list(buses), p_nom=1e7, sign=sign, marginal_cost=price)
    return n


def _out_of_reach(grid: Grid) -> np.ndarray:
    """The units that cannot ramp from where they stand to some later limit."""
    units = grid.units
    before = units.output_before / grid.capacities.most[units.capacity].clip(1e-9)
    high = before - np.cumsum(units.ramp_down, axis=0) > units.upper + 1e-9
    low = before + np.cumsum(units.ramp_up, axis=0) < units.lower - 1e-9
    return np.asarray((high | low).any(axis=0) & (units.status_before > 0))


def _for_the_real_units(grid: Grid, plan: Plan) -> tuple[Grid, Schedule]:
    """The plan's decisions, without those of any units that only it has."""
    found, schedule = plan._certificate.grid.units, plan._certificate.schedule
    at = found.labels.get_indexer(grid.units.labels)
    units = replace(grid.units, output_before=found.output_before[at])
    schedule = replace(
        idle_schedule(grid),
        status=schedule.status[:, at],
        output=schedule.output[:, at],
        **{x: getattr(schedule, x) for x in ("supply", "power", "spill", "initial", "phase_shift")},
    )
    highest = schedule.output + plan._certificate.margins.output_up[:, at]
    return with_directions(replace(grid, units=units), highest), schedule
