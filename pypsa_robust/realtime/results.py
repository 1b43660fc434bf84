"""What real time hands back: one slot's `Dispatch`, and a day's `Run`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.display import html_of
from pypsa_robust.errors import counted
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.costs import operating_cost
from pypsa_robust.grid.forecast import set_forecast
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outages import outage_keywords
from pypsa_robust.grid.schedule import Schedule, levels_of
from pypsa_robust.grid.write import put, write_results, write_start
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.reports import reserve_table, schedule_table
from pypsa_robust.plan.shadow_prices import per_megawatt_hour
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import Logbook
from pypsa_robust.validate import Validation, validate


def _curtailed(grid: Grid, observed: Floats, supply: Floats) -> Floats:
    spare = (observed - supply) * (grid.sources.sign > 0)
    return np.where(spare > 1e-7, spare, 0.0)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """What each unit does in one snapshot.

    Attributes
    ----------
    snapshot
        The snapshot that was decided.
    generators, stores
        MW by name. The generators include the uncertain ones; a store discharges when positive.
    levels
        The stores' MWh after the snapshot.
    curtailed
        MW by source.
    unserved, surplus
        MW of load that is shed, and of output that nothing can absorb. Zero inside the set.
    left_set
        Whether the observation broke a bound or a step limit.
    certified
        Whether every later path inside the set is certain to be served.
    note
        What was unusual, if anything.
    links
        The MW that each Link draws at its ``bus0``. A battery's Links count as its store.
    """

    snapshot: Any
    generators: pd.Series = field(repr=False)
    stores: pd.Series = field(repr=False)
    levels: pd.Series = field(repr=False)
    curtailed: pd.Series = field(repr=False)
    unserved: float
    surplus: float
    left_set: bool
    certified: bool
    note: str
    links: pd.Series = field(repr=False, default_factory=lambda: pd.Series(dtype=float))


def last_dispatch(engine: DispatchEngine, note: str) -> Dispatch:
    grid, schedule, slot = engine.grid, engine.schedule, engine.slot - 1
    sources, farms, snapshot = grid.sources, grid.sources.sign > 0, grid.snapshots[slot]
    units = pd.Series(schedule.output[slot], grid.units.names, name=snapshot)
    supply = pd.Series(schedule.supply[slot], sources.names, name=snapshot)
    curtailed = _curtailed(grid, engine.observed[slot], schedule.supply[slot])
    return Dispatch(
        snapshot=snapshot,
        generators=pd.concat([units[~grid.units.is_link], supply[farms]]),
        stores=pd.Series(schedule.power[slot], grid.stores.labels, name=snapshot),
        levels=pd.Series(levels_of(grid, schedule)[slot], grid.stores.labels, name=snapshot),
        curtailed=pd.Series(curtailed, sources.labels, name=snapshot),
        unserved=float(engine.imbalance[slot].clip(0).sum()),
        surplus=float((-engine.imbalance[slot]).clip(0).sum()),
        left_set=bool(engine.left_set[slot]),
        certified=bool(engine.certified[slot]),
        note=note,
        links=units[grid.units.is_link],
    )


class Planned(NamedTuple):
    """What was scheduled day ahead."""

    network: pypsa.Network
    grid: Grid
    schedule: Schedule
    levels: Floats


class Results:
    """What a `Run` and an `Operation` have in common."""

    def __init__(self, network: pypsa.Network, log: Logbook) -> None:
        done = slice(log.slot)
        self._network = network
        self._planned = Planned(network, log.grid, log.planned, log.planned_levels)
        self._grid: Grid = log.grid[done]
        self._schedule: Schedule = log.schedule[done]
        self._imbalance, self._prices = log.imbalance[done].copy(), log.prices[done].copy()
        self._reserved = (log.reserved_output[:, done].copy(), log.reserved_level[:, done].copy())
        grid, observed = self._grid, log.observed[done].copy()
        self.actual = pd.DataFrame(observed, grid.snapshots, grid.sources.labels)
        self.left_set = pd.Series(log.left_set[done].copy(), grid.snapshots, name="left_set")
        self.certified = pd.Series(log.certified[done].copy(), grid.snapshots, name="certified")
        spare = _curtailed(grid, observed, self._schedule.supply)
        self.curtailment = pd.DataFrame(spare, grid.snapshots, grid.sources.labels)
        self.curtailed = float((grid.hours * spare).sum())
        self.unserved = float((grid.hours * self._imbalance.clip(0)).sum())
        self.surplus = float((grid.hours * (-self._imbalance).clip(0)).sum())

    @cached_property
    def network(self) -> pypsa.Network:
        """A copy of the network with the observations as data and the dispatch as results.

        ``marginal_price`` is NaN in a snapshot that shed load, or that no solve decided.
        """
        network, grid = copy_network(self._network), self._grid
        if len(grid) < len(network.snapshots):
            network.set_snapshots(grid.snapshots)
        write_start(network, grid, self._schedule)
        set_forecast(network, self.actual)
        write_results(network, grid, self._schedule, self._imbalance)
        prices = per_megawatt_hour(grid, self._prices)
        # Real time sees a battery as one store, so its own bus takes the price at its terminals.
        prices[:, grid.stores.own_bus] = prices[:, grid.stores.bus]
        put(network, "Bus", "marginal_price", grid.topology.buses, prices)
        return network

    @cached_property
    def cost(self) -> float:
        """The operating cost, starts and stops included. Unserved energy is not priced."""
        return operating_cost(self.network)

    @property
    def dispatch(self) -> pd.DataFrame:
        """MW by snapshot, laid out as `Plan.schedule`."""
        return schedule_table(self._grid, self._schedule, self._imbalance)

    @property
    def levels(self) -> pd.DataFrame:
        """The stores' MWh after each snapshot."""
        return pd.DataFrame(
            levels_of(self._grid, self._schedule), self._grid.snapshots, self._grid.stores.labels
        )

    @property
    def started(self) -> pd.DataFrame:
        """Where each `quick_start` unit ran although it was planned to be off."""
        units, planned = self._grid.units, self._planned.schedule.status[: len(self._grid)]
        table = pd.DataFrame(self._schedule.status > planned, self._grid.snapshots, units.labels)
        return table.loc[:, units.starts_quickly]

    @property
    def reserve(self) -> pd.DataFrame:
        """The MW that were held against `unit_outages`, laid out as `Plan.reserve`."""
        return reserve_table(self._grid, self._schedule)

    def validate(self, tolerance: float = 1e-4) -> Validation:
        """Replay the run through the independent validator, with the outages that it covers.

        Budgets count once the last snapshot is over.
        """
        sources = self._grid.sources
        return validate(
            self.network,
            self.actual,
            curtailment=list(sources.names[sources.curtailable]),
            tolerance=tolerance,
            budgets=len(self._grid) == len(self._planned.grid),
            **outage_keywords(self._grid),
        )

    def _summary(self) -> str:
        return ""

    def _repr_html_(self) -> str:
        facts = {
            "snapshots": len(self._grid),
            "outside the set": int(self.left_set.sum()),
            "cost": self.cost,
            "unserved, MWh": self.unserved,
            "curtailed, MWh": self.curtailed,
        }
        return html_of(type(self).__name__, self._summary().rstrip(", "), pd.DataFrame([facts]))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({counted(len(self._grid), 'snapshot')}, {self._summary()}"
            f"{self.left_set.sum()} outside the set; cost {self.cost:,.0f}; "
            f"unserved {self.unserved:,.1f} MWh, curtailed {self.curtailed:,.1f} MWh)"
        )


class Run(Results):
    """The snapshots of a day that have been dispatched so far.

    Attributes
    ----------
    plan
        The plan that the day started from.
    actual
        The observations, in MW.
    left_set, certified
        One bool per snapshot, as in `Dispatch`.
    unserved, surplus, curtailed
        MWh in all.
    curtailment
        MW by snapshot and source.
    """

    def __init__(self, engine: DispatchEngine) -> None:
        self.plan: Plan = engine.plan
        super().__init__(self.plan._network, engine)
