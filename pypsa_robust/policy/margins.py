"""The margins of a policy, from its numbers alone: how far each quantity can leave the schedule."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints, decayed_sum, lagged
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.policy.follower_bounds import level_scale, with_standing_loss
from pypsa_robust.policy.policy import Policy, State
from pypsa_robust.uncertainty.energy import Excursion

_NOTHING = np.zeros((2, 1))


@dataclass(frozen=True, eq=False)
class Margins:
    """Series (slot, asset) in MW or MWh."""

    output_up: Floats
    output_down: Floats
    ramp_up: Floats
    ramp_down: Floats
    held_back: Floats  # what a source keeps in hand against its own error
    supply_down: Floats
    level_up: Floats
    level_down: Floats
    discharge: Floats
    charge: Floats
    flow_up: Floats
    flow_down: Floats
    after_outage: OutageMargins
    spared: Floats  # what energy limits take off the budgets' rise and fall, (2, budget)

    @classmethod
    def none(cls, grid: Grid) -> Margins:
        series = {name: np.zeros((len(grid), len(own))) for name, own in cls.assets(grid).items()}
        return cls(**series, after_outage=OutageMargins.none(len(grid), grid), spared=_NOTHING)

    @classmethod
    def assets(cls, grid: Grid) -> dict[str, pd.Index]:
        """The labels of each series."""
        labels = [grid.units.labels] * 4 + [grid.sources.labels] * 2
        labels += [grid.stores.labels] * 4 + [grid.branches.labels] * 2
        return {x.name: own for x, own in zip(fields(cls), labels, strict=False)}

    @property
    def series(self) -> dict[str, Floats]:
        return {x.name: getattr(self, x.name) for x in fields(self)[:-2]}

    def __getitem__(self, slots: slice) -> Margins:
        parts = {name: values[slots] for name, values in self.series.items()}
        return Margins(**parts, after_outage=self.after_outage[slots], spared=_NOTHING)

    def after_known_slot(self) -> Margins:
        """Put a slot with no margin in front."""
        parts = {k: np.concatenate([np.zeros((1, x.shape[1])), x]) for k, x in self.series.items()}
        return replace(self, **parts, after_outage=self.after_outage.after_known_slot())


@dataclass(frozen=True, eq=False)
class FlowMargins:
    """The flows' margins, which stay those of the policy's first slot as the day goes on."""

    intact: Floats  # (2, slot, branch); zero where no dispatch could overload the branch
    after_outage: OutageMargins


def margins_of(grid: Grid, policy: Policy, state: State, flows: FlowMargins) -> Margins:
    """The margins in the slots after `state`, with those of the flows passed in.

    They count from the real output and level in the state's slot, and never grow as the
    state moves on. The outputs and ramps are those of (35), and the levels and powers those
    of (36).
    """
    rest = slice(state.slot + 1, None)
    if state.slot + 1 == len(grid):
        return margins_of(grid, policy, policy.initial_state(), flows)[:0]
    zones, stores = policy.zones, grid.stores
    errors, signal, followers = policy.ahead(state)
    bounds = policy.classes.bounds(signal, followers, policy.weights)
    energy = zones.energy and zones.energy.part(rest).less(state.spent)
    ways = policy.classes.excursions(energy, bounds) if energy else []
    bounds = bounds[:, None]
    lower, upper, rise, fall = bounds.lower, bounds.upper, bounds.rise, bounds.fall
    share = policy.unit[rest]
    earlier = lagged(share, 0.0)
    kept = np.minimum(share, earlier)
    gained, lost = share - kept, earlier - kept

    def paired(values: Floats) -> Floats:
        return (values * policy.store).sum(axis=-1)

    out, into = (
        (policy.store_alone[rest] * x[..., policy.classes.for_stores]).sum(axis=2)
        for x in (upper, -lower)
    )
    retention, scale = stores.retention[rest], level_scale(grid)
    least, most, start = with_standing_loss(
        paired(followers.level_lower), paired(followers.level_upper), retention
    )
    start = start * paired(state.level)

    drained, filled = (
        decayed_sum(grid.hours[rest] * level_change(grid, rest, x[..., None])[..., 0], retention)
        for x in (out, into)
    )
    if ways:
        drained, filled = np.minimum(
            [drained, filled], [_drift(grid, policy, rest, x) for x in ways]
        )
    shortfall = zones.passed_range(errors)[1] * grid.sources.curtailable
    curtailed = policy.curtailed[rest][:, zones.of_source]
    return Margins(
        output_up=(share * upper).sum(axis=2),
        output_down=-(share * lower).sum(axis=2),
        ramp_up=(kept * rise + gained * upper - lost * lagged(lower, 0.0)).sum(axis=2),
        ramp_down=(kept * fall - gained * lower + lost * lagged(upper, 0.0)).sum(axis=2),
        held_back=curtailed * shortfall,
        supply_down=(1 - curtailed) * shortfall,
        level_up=scale * (most - start) + filled,
        level_down=scale * (start - least) + drained,
        discharge=paired(followers.discharge) + out,
        charge=paired(followers.charge) + into,
        flow_up=flows.intact[0, rest],
        flow_down=flows.intact[1, rest],
        after_outage=flows.after_outage[rest],
        spared=_spared(grid, share, rest, *ways) if ways else _NOTHING,
    )


def level_change(grid: Grid, slots: slice, power: Floats) -> Floats:
    """The most that the levels move in an hour, for `power` (slot, store, any) beside any other."""
    stores = grid.stores
    slopes = (x[slots, :, None] for x in (stores.level_per_store, stores.level_per_dispatch))
    return np.maximum(*(power * slope for slope in slopes))


def _drift(grid: Grid, policy: Policy, rest: slice, way: Excursion) -> Floats:
    """How far the stores' lone shares can move their levels one way, within the energy limits."""
    way, retention = way.of(policy.classes.for_stores), grid.stores.retention[rest]
    weight = policy.store_alone[rest] * grid.hours[rest, :, None]
    base, top = (weight * level_change(grid, rest, x[:, None]) for x in (way.base, way.top))
    return decayed_sum(top.sum(axis=2), retention) - way.spared(top - base, retention)


def _spared(grid: Grid, share: Floats, rest: slice, up: Excursion, down: Excursion) -> Floats:
    """What the energy limits take off the most and the least that the units add to each budget."""
    by_class = (grid.budgets.weighed(own, rest) for own in np.moveaxis(share, 2, 0))
    plus, minus = np.stack(list(by_class), axis=3)

    def of(way: Excursion, weight: Floats) -> Floats:
        return way.spared(weight * (way.top - way.base)[:, None], np.ones(weight.shape[:2]))[-1]

    return np.array([of(up, plus) + of(down, minus), of(down, plus) + of(up, minus)])


def store_centre(grid: Grid, area: int, flows: MonitoredFlows) -> Floats:
    """The median shift factor of the stores that take part in an area."""
    stores = grid.stores
    buses = stores.bus[stores.takes_part & (grid.topology.area[stores.bus] == area)]
    return np.median(flows.factors[:, buses], axis=1)


def flow_margins_by_zone(grid: Grid, policy: Policy, flows: MonitoredFlows) -> Floats:
    """The day-ahead margins of some flows, as (zone, up and down, slot, flow): Theorems 10 and 11.

    A pair's generators and stores load a branch differently. That difference is bounded
    once by the stores' power and once by the followers' range, and the lesser is kept.
    """
    zones, factors = policy.zones, flows.factors
    margins = np.zeros((len(zones), 2, len(grid), len(flows)))
    if len(flows) == 0:
        return margins
    errors, _, followers = policy.ahead(policy.initial_state())
    low, high = zones.passed_range(errors)
    of_stores = factors[:, grid.stores.bus]
    (units, alone), pair_area = policy.by_base(), policy.pair_area(grid)
    caused = grid.response_factors(factors).swapaxes(1, 2) @ units + of_stores @ alone
    for zone in range(len(zones)):
        members = zones.of_source == zone
        of_sources = factors[:, grid.sources.bus[members]]
        bases = [caused[:, :, zone]] * 2  # (slot, flow): what a MW of the signal moves
        extras = np.zeros((2, 2, len(grid), len(flows)))
        for pair in np.flatnonzero(policy.pair_zone == zone):
            centre, share = store_centre(grid, pair_area[pair], flows), policy.store[:, pair]
            own = caused[:, :, len(zones) + pair]
            apart = own - centre * share.sum()
            give, take = followers.discharge[:, :, pair], followers.charge[:, :, pair]
            spread = (of_stores - centre[:, None]) * share
            extras += _worst_sum(spread, -take, give)
            mean = policy.weights[:, pair, None]
            extras[0] += _worst(-apart, -take @ mean, give @ mean)
            extras[1] += _worst(
                apart, followers.lower[:, :, pair] @ mean, followers.upper[:, :, pair] @ mean
            )
            bases = [bases[0] + own, bases[1] + centre * share.sum()]
        forms = 2 if (policy.pair_zone == zone).any() else 1
        passing = 1 - policy.curtailed[:, zone]
        for base, extra in zip(bases[:forms], extras, strict=False):
            changes = np.diff(np.column_stack([base, passing]), axis=0).any(axis=1)
            for slots in np.split(np.arange(len(grid)), np.flatnonzero(changes) + 1):
                net = base[slots[0], :, None] - passing[slots[0]] * of_sources
                extra[:, slots] += _worst_sum(net, low[slots][:, members], high[slots][:, members])
        margins[zone] = extras[:forms].min(axis=0)
    return margins


def branch_margins(grid: Grid, policy: Policy, marked: Bools) -> Floats:
    """The margins of every branch over all zones, with zero for those that are not marked."""
    margins = np.zeros((2, len(grid), len(marked)))
    margins[:, :, marked] = flow_margins_by_zone(grid, policy, MonitoredFlows.of(grid, marked)).sum(
        axis=0
    )
    return margins


def outage_margins(grid: Grid, policy: Policy, intact: Floats, keys: Ints) -> OutageMargins:
    """Give some flows after an outage their own margins, beside those of every branch."""
    parts = MonitoredFlows(grid, keys).in_parts()
    own = [flow_margins_by_zone(grid, policy, part).sum(axis=0) for part in parts]
    return OutageMargins(intact.clip(0), keys, np.concatenate(own, axis=2).clip(0))


def _worst(factor: Floats, low: Floats, high: Floats) -> Floats:
    """The largest rise and fall of factor·x for x in [low, high]."""
    return np.stack(
        [np.maximum(factor * low, factor * high), -np.minimum(factor * low, factor * high)]
    )


def _worst_sum(factors: Floats, low: Floats, high: Floats) -> Floats:
    """The same for the sum over a box, with `factors` (branch, quantity)."""
    plus, minus = np.maximum(factors, 0).T, np.minimum(factors, 0).T
    return np.stack([high @ plus + low @ minus, -(low @ plus + high @ minus)])
