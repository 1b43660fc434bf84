"""A commitment for a window that does not certify, so that it can still be run."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.links import with_directions
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.grid.schedule import Schedule, idle_schedule
from pypsa_robust.grid.write import assign
from pypsa_robust.operation.loosening import within_reach, without_set_levels
from pypsa_robust.operation.targets import dearest_price
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.quiet import quiet
from pypsa_robust.realtime.logbook import UncertifiedDay
from pypsa_robust.uncertainty import UncertaintySet

Planner = Callable[[pypsa.Network, UncertaintySet, Options], Plan | None]
#: A MWh that is shed or dumped costs this many times the highest price.
_RELIEF = 100.0


class Fallback(NamedTuple):
    day: UncertifiedDay
    note: str
    keeps_limits: bool  # or else some of the user's own are given up
    keeps_share: bool = False


class _Attempt(NamedTuple):
    note: str
    network: pypsa.Network  # whose limits real time keeps
    question: tuple[pypsa.Network, UncertaintySet, Options]


def fall_back(
    n: pypsa.Network,
    uncertainty: UncertaintySet,
    options: Options,
    planner: Planner,
    part: float,
    share: pypsa.Network | None = None,
) -> Fallback:
    """The first of ever humbler schedules that can be found.

    The first try is for a `part` of the set, if that is above 0. `share` is the same network with
    tighter limits on its sums, which are kept if the forecast allows it.
    """
    with quiet(UserWarning):  # the attempt to certify has given the warnings
        for attempt in _attempts(n, uncertainty, options, part, share):
            if (plan := planner(*attempt.question)) is not None:
                break
        grid = read_grid(attempt.network, uncertainty, options)
    if plan is None:
        day = UncertifiedDay(grid, idle_schedule(grid), uncertainty, options)
        return Fallback(day, "No commitment was found, so each unit keeps its status.", False)
    day = UncertifiedDay(*_for_the_real_units(grid, plan), uncertainty, options)
    note, kept = f"The units are committed for {attempt.note}.", attempt.network
    return Fallback(day, note, kept is n or kept is share, kept is share)


def _attempts(
    n: pypsa.Network,
    uncertainty: UncertaintySet,
    options: Options,
    part: float,
    share: pypsa.Network | None,
) -> Iterator[_Attempt]:
    grid, note = read_grid(n, uncertainty, options), "the forecast"
    forecast = pd.DataFrame(grid.sources.forecast, grid.snapshots, grid.sources.labels)
    for own, size in ((share, part), (share, 0.0), (n, part or None)):
        if own is not None and size is not None:
            text = f"{size:.0%} of the set" if size else note
            yield _Attempt(text, own, (own, uncertainty.scaled(size, forecast), options))
    certain = UncertaintySet(forecast, forecast)
    options = replace(options, policy="vgsp", speeds=[], zones=1, units=None, load_shedding=True)
    options = replace(options, final_level=None, branch_outages=False, unit_outages=None)
    yield _Attempt(note, n, (_elastic(n, grid), certain, options))

    n = copy_network(n)
    if broken := within_reach(n, grid):
        note += f", breaking {broken}"
        yield _Attempt(note, n, (_elastic(n, grid), certain, options))
    given = ["commitment"] * (options.commitment is not None) + without_set_levels(n)
    if given:
        note += f", without the given {' and '.join(given)}"
        yield _Attempt(note, n, (_elastic(n, grid), certain, replace(options, commitment=None)))


def _elastic(n: pypsa.Network, grid: Grid) -> pypsa.Network:
    """A copy in which any bus may be short or long of power, and no sum is limited."""
    n, units = copy_network(n), grid.units
    generators = Table(n, "Generator", n.snapshots).names
    assign(n, "Generator", units.names[units.sheds], p_min_pu=0.0, p_max_pu=0.0)
    assign(n, "Generator", generators, e_sum_min=-np.inf, e_sum_max=np.inf)
    n.c["GlobalConstraint"].static = n.c["GlobalConstraint"].static.iloc[:0].copy()
    behind_links = grid.stores.own_bus[grid.stores.own_bus != grid.stores.bus]
    buses, prefix = grid.topology.buses.delete(behind_links), "relief"
    while any(name.startswith(prefix) for name in [*n.c["Generator"].static.index, *units.labels]):
        prefix += "+"
    price = _RELIEF * dearest_price(grid)
    for way, sign in (("short", 1.0), ("long", -1.0)):
        names = f"{prefix} {way} " + buses
        n.add("Generator", names, bus=list(buses), p_nom=1e7, sign=sign, marginal_cost=price)
    return n


def _for_the_real_units(grid: Grid, plan: Plan) -> tuple[Grid, Schedule]:
    """The plan's decisions, without those of any units that only it has."""
    found = plan._certificate
    at = found.grid.units.labels.get_indexer(grid.units.labels)
    kept = ("supply", "power", "spill", "initial", "phase_shift")
    schedule = replace(
        idle_schedule(grid),
        status=found.schedule.status[:, at],
        output=found.schedule.output[:, at],
        **{name: getattr(found.schedule, name) for name in kept},
    )
    return with_directions(grid, schedule.output + found.margins.output_up[:, at]), schedule
