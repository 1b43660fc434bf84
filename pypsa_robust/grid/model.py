"""A network as plain arrays. Series are (snapshot, unit); power is in MW, energy in MWh."""

from __future__ import annotations

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.lp.expression import join, sum_by

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Capacities:
    """Every nominal size that some limit is a multiple of. Entry 0 is the constant 1."""

    component: pd.Index
    names: pd.Index
    extendable: Bools
    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class Units:
    """Whatever converts power at a rate that we choose: the certain generators, then the Links.

    A unit has one *output*, which for a Link is its flow, and each of its *ports* injects a
    multiple of that at a bus. Limits are per unit of capacity.
    """

    labels: pd.Index
    names: pd.Index
    is_link: Bools
    port_unit: Ints
    port_bus: Ints
    port_gain: Floats  # a generator's sign, or a Link's −1 and its efficiencies
    opposed: tuple[tuple[int, int], ...]  # Links that would burn energy by running at once
    capacity: Ints
    committable: Bools
    takes_part: Bools
    budgeted: Bools  # under a limit on the whole day, which real time cannot see
    pinned: Bools  # held to its schedule even in an emergency
    sheds: Bools  # stands for load shedding, so it is held at zero
    trips: Bools  # a reserve covers its loss
    starts_quickly: Bools  # real time may start it
    lower: Floats
    upper: Floats
    ramp_up: Floats  # infinite for no limit
    ramp_down: Floats
    start_up: Floats
    shut_down: Floats
    min_up: Floats  # snapshots
    min_down: Floats
    status_before: Floats
    time_before: Floats  # spent in that status
    output_before: Floats  # MW; NaN where the first ramp is free
    set_point: Floats  # MW; NaN for none
    price: Floats  # of a curve, the highest
    quadratic_price: Floats
    stand_by_price: Floats
    start_cost: Floats
    stop_cost: Floats
    cost_lines: Floats  # what a curve adds to that price; see `cost_curves.cost_lines`

    def by_component(self, among: Any = True) -> list[tuple[str, Bools]]:
        return [("Generator", among & ~self.is_link), ("Link", among & self.is_link)]

    @property
    def links_respond(self) -> bool:
        return bool((self.is_link & self.takes_part).any())

    @property
    def held_links(self) -> Bools:
        """The Links that do not respond, so that their flows are data once the day is planned."""
        return self.is_link & ~self.takes_part

    @property
    def keeps_schedule(self) -> Bools:
        """Whether real time leaves the schedule as it was planned."""
        return ~self.takes_part | self.budgeted

    @property
    def holds_reserve(self) -> Bools:
        """Opposed Links keep their direction, so they hold none."""
        return self.takes_part & ~np.isin(np.arange(len(self.names)), self.opposed)

    @property
    def has_ramp(self) -> Bools:
        """Whether the step into each slot is limited at all."""
        limited = np.isfinite(np.minimum(self.ramp_up, self.ramp_down))
        limited[0] &= ~np.isnan(self.output_before)
        return limited

    @property
    def span(self) -> Floats:
        """The largest step, per unit, that the range allows."""
        return np.maximum(self.upper.max(axis=0), 0) - np.minimum(self.lower.min(axis=0), 0)


@dataclass(frozen=True, eq=False)
class Sources:
    """The uncertain generators and loads, in the order of the set's columns."""

    labels: pd.Index
    names: pd.Index
    bus: Ints
    sign: Floats  # 1 for a generator, −1 for a load
    curtailable: Bools
    forecast: Floats
    floor: Floats  # the least output under curtailment
    price: Floats
    quadratic_price: Floats

    @property
    def least(self) -> Floats:
        """The floor, or what there is if that is less."""
        return np.minimum(self.floor, self.forecast)


@dataclass(frozen=True, eq=False)
class Stores:
    """StorageUnits, then Stores. A Store between two Links is seen from the grid's side."""

    labels: pd.Index
    names: pd.Index
    is_unit: Bools
    charger: pd.Index  # the Links of a battery, or ""
    discharger: pd.Index
    bus: Ints
    own_bus: Ints  # behind those Links
    energy_capacity: Ints
    discharge_capacity: Ints
    charge_capacity: Ints
    takes_part: Bools
    budgeted: Bools
    pinned: Bools
    cyclic: Bools
    closing: Floats  # what a cyclic store keeps of its last level into the first slot
    initial: Floats  # the level that enters the first slot
    final_floor: Floats
    level_set: Floats  # MWh that the schedule must meet; NaN for none
    lower: Floats
    upper: Floats
    discharge: Floats
    charge: Floats
    level_per_store: Floats  # efficiency_store
    level_per_dispatch: Floats  # 1 / efficiency_dispatch
    retention: Floats
    inflow: Floats
    discharge_price: Floats
    charge_price: Floats
    discharge_quadratic_price: Floats
    charge_quadratic_price: Floats
    level_price: Floats
    spill_price: Floats
    cost_lines: Floats  # on a StorageUnit's discharge, or a Store's net power

    def level_rate(self, power: Floats, slots: Any = slice(None)) -> Floats:
        """How fast the level rises, in MW, at a net discharge of `power`."""
        return -power * np.where(
            power > 0, self.level_per_dispatch[slots], self.level_per_store[slots]
        )

    @property
    def keeps_schedule(self) -> Bools:
        return ~self.takes_part | self.budgeted

    @property
    def lossy(self) -> Bools:
        return np.asarray((self.level_per_store < self.level_per_dispatch).any(axis=0))


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines, then transformers."""

    labels: pd.Index
    names: pd.Index
    is_line: Bools
    start: Ints  # buses
    end: Ints
    impedance: Floats
    circuits: Floats
    capacity: Ints
    rating: Floats  # per unit
    angle_lower: Floats  # MW, from `v_ang_max`
    angle_upper: Floats
    shift_is_free: Bools
    phase_shift: Floats  # degrees
    shift_lower: Floats  # of a free one
    shift_upper: Floats


@dataclass(frozen=True, eq=False)
class Outages:
    """The branches whose loss, one at a time, must overload no other.

    A branch of several circuits is listed again for the loss of one. Its own factor is then how
    much more each of the others carries.
    """

    lost: Ints
    is_partial: Bools
    islanding: Ints  # asked for, but their whole loss splits an area and so is left out
    factors: Floats  # the part of a lost flow that a branch takes over, (branch, lost)
    emergency: Floats  # the factor on each branch's rating after a loss

    def __len__(self) -> int:
        return len(self.lost)

    @cached_property
    def sizes(self) -> Floats:
        return np.abs(self.factors)


@dataclass(frozen=True, eq=False)
class Budgets:
    """Limits on sums over the day, with one entry per term of each sum.

    A *unit* term weighs the output of a unit, or after those the supply of a source.
    A *store* term weighs how much lower a store ends than it began.
    """

    names: pd.Index
    lower: Floats
    upper: Floats
    held: Bools  # on every path, and not only by the schedule
    unit: Ints
    unit_budget: Ints
    unit_weight: Floats
    store: Ints
    store_budget: Ints
    store_weight: Floats

    def total(self, by_unit_term: Any, by_store_term: Any) -> Any:
        """Add up terms, (slot, unit term) and (store term,), by budget."""
        of_units = sum_by(by_unit_term.sum(0), self.unit_budget, len(self.names))
        return of_units + sum_by(by_store_term, self.store_budget, len(self.names))

    def weighed(self, by_unit: Any, slots: slice = slice(None)) -> list[Any]:
        """Add up (slot, unit) by budget: the terms of positive weight, and those of negative."""
        own, count = self.unit < by_unit.shape[1], len(self.names)
        terms, weight = by_unit[:, self.unit[own]], self.unit_weight[slots][:, own]
        return [sum_by(terms * x.clip(0), self.unit_budget[own], count) for x in (weight, -weight)]

    def spread(self, up: Any, down: Any, drained: Any, filled: Any) -> tuple[Any, Any]:
        """How far each sum can rise and fall, from the generators' and the last levels' margins."""
        others = np.zeros((len(up), self.unit.max(initial=0) + 1))
        up, down = (join([x, others], 1)[:, self.unit] for x in (up, down))
        drained, filled = drained[self.store], filled[self.store]
        plus, minus = self.unit_weight.clip(0), (-self.unit_weight).clip(0)
        gives, takes = self.store_weight.clip(0), (-self.store_weight).clip(0)
        return (
            self.total(up * plus + down * minus, drained * gives + filled * takes),
            self.total(down * plus + up * minus, filled * gives + drained * takes),
        )


@dataclass(frozen=True, eq=False)
class Topology:
    """How injections become flows."""

    buses: pd.Index
    area: Ints  # the synchronous area of each bus
    factors: Floats  # the shift factors H, (branch, bus)
    shifters: Ints  # the branches that can have a phase shift
    shift_factors: Floats  # MW per degree, (branch, shifter)

    @property
    def membership(self) -> Floats:
        """One where a bus (row) lies in an area (column)."""
        return (self.area[:, None] == np.arange(self.area.max(initial=0) + 1)).astype(float)


@dataclass(frozen=True, eq=False)
class Grid:
    snapshots: pd.Index
    hours: Floats  # (snapshot, 1)
    weights: Floats  # of the objective, (snapshot, 1)
    capacities: Capacities
    units: Units
    sources: Sources
    stores: Stores
    branches: Branches
    budgets: Budgets
    topology: Topology
    outages: Outages
    known: Floats  # the injection of the certain loads at each bus

    def __len__(self) -> int:
        return len(self.snapshots)

    def __getitem__(self, slots: Any) -> Grid:
        """The grid in some slots. The caller sees to the conditions before the first."""
        parts = ("units", "sources", "stores", "branches", "budgets")
        return replace(
            in_slots(self, slots),
            snapshots=self.snapshots[slots],
            **{part: in_slots(getattr(self, part), slots) for part in parts},
        )

    def rough_cost(self) -> float:
        """The size of the day's cost: all demand at the highest price."""
        demand = np.abs(self.known).sum(axis=1) + np.abs(self.sources.forecast).sum(axis=1)
        prices = [self.units.price[:, ~self.units.sheds], self.stores.discharge_price]
        price = np.abs(np.hstack([*prices, self.stores.charge_price])).max(initial=1.0)
        return float(max(demand @ self.weights[:, 0], 1.0) * price)

    def expecting(self, forecast: Floats) -> Grid:
        return replace(self, sources=replace(self.sources, forecast=forecast))

    def at_buses(self, values: Any, bus: Ints) -> Any:
        """Add up series (snapshot, asset) by bus."""
        return sum_by(values, bus, len(self.topology.buses))

    def injections(self, output: Any, supply: Any, power: Any, slots: Any = slice(None)) -> Any:
        """What the units, the sources and the stores put into each bus."""
        units, sources = self.units, self.sources
        return (
            self.at_buses(output[:, units.port_unit] * units.port_gain[slots], units.port_bus)
            + self.at_buses(supply * sources.sign, sources.bus)
            + self.at_buses(power, self.stores.bus)
        )

    def response_factors(self, by_bus: Floats, held_too: bool = False) -> Floats:
        """Turn factors (row, bus) into the effect of each responding unit, (slot, unit, row).

        There is one slot for all while no efficiency varies.
        """
        units = self.units
        gain = units.port_gain * (units.takes_part | held_too)[units.port_unit]
        gain = gain if np.ptp(gain, axis=0).any() else gain[:1]
        effect = sum_by(
            gain[:, None] * by_bus[:, units.port_bus], units.port_unit, len(units.names)
        )
        return np.asarray(effect.swapaxes(1, 2))

    @cached_property
    def area_gain(self) -> Floats:
        """MW that each area gets for a MW of each responding unit, as `response_factors`."""
        return self.response_factors(self.topology.membership.T)

    @cached_property
    def delivery(self) -> Floats:
        """The same for every unit, whether it responds or not."""
        return self.response_factors(self.topology.membership.T, held_too=True)


def in_slots(record: T, slots: Any) -> T:
    """Cut every series of a dataclass, which are its two-dimensional arrays, to some slots."""
    assert is_dataclass(record) and not isinstance(record, type)
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    series = {k: v[slots] for k, v in values.items() if len(getattr(v, "shape", ())) == 2}
    return replace(record, **series)  # type: ignore[return-value]
