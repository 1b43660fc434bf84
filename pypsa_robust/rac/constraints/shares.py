"""The share variables and the affine splitting of each signal, (38)."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.program import Axes, Program
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.zones import Zones
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.candidates.reach import Reach, share_masks
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares by *period*, a run of slots over which they do not change."""

    period: Ints  # of each slot
    axes: Axes
    scale: Expr  # the part of each zone's signal that is covered
    unit: Expr  # (period, unit, class)
    store: Expr  # (store, pair)
    store_alone: Expr  # (period, store, class)
    curtailed: Expr  # (period, zone)
    start: Expr  # share times first virtual level, (store, pair)

    def effect(self, mix: Floats, of_units: Floats, of_stores: Floats) -> Expr:
        """What the units and lone stores together do for a MW of one base signal, (period, row).

        `mix` is its multiple in each class. `of_units` (slot, unit, row) and `of_stores` (store,
        row) are the effects of a MW of output.
        """
        lasts = np.searchsorted(self.period, np.arange(len(self.unit)), side="right") - 1
        of_units = of_units[lasts] if len(of_units) > 1 else of_units
        total = Expr.of(0.0)
        for shares, factors in ((self.unit, of_units), (self.store_alone, of_stores[None])):
            own = np.flatnonzero(mix[: shares.shape[2]])
            net = (shares[:, :, own] * mix[own]).sum(2)
            at = net.coeffs.any(axis=(0, 2)) & factors.any(axis=(0, 2))
            total += (net[:, at, None] * factors[:, at]).sum(1)
        return total.compact()


class Formulation(NamedTuple):
    """What each family of constraints works on."""

    program: Program
    dispatch: ForecastDispatch
    coefficients: ShareCoefficients
    shares: Shares

    def schedule(self) -> Schedule:
        return self.dispatch.schedule.value(self.program.solution())

    def policy(self) -> Policy:
        return read_policy(self.shares, self.coefficients, self.program.solution())


def read_policy(shares: Shares, coefficients: ShareCoefficients, solution: Floats) -> Policy:
    """The solved shares, without the pairs that nobody uses."""
    unit, store, store_alone, curtailed = (
        np.where((share := part.value(solution)) < _NEGLIGIBLE, 0.0, share)
        for part in (shares.unit, shares.store, shares.store_alone, shares.curtailed)
    )
    # Links can pass a follower on that no store backs. A token share keeps that follower running.
    follows = np.abs(coefficients.classes.mix[:, len(coefficients.zones) :])
    held = unit.sum(axis=(0, 1))
    held[coefficients.classes.for_stores] += store_alone.sum(axis=(0, 1))
    followed = held @ follows > 0
    for pair in np.flatnonzero(followed & ~store.any(axis=0) & coefficients.classes.linked):
        store[shares.store.coeffs[:, pair].any(axis=1).argmax(), pair] = _NEGLIGIBLE
    used, slots = store.sum(axis=0) > 0, shares.period[coefficients.lead :]
    classes = follows @ ~used == 0
    start = shares.start.value(solution) / np.where(store > 0, store, np.inf)
    return Policy(
        zones=coefficients.zones,
        pairs=tuple(compress(coefficients.candidates.pairs, used)),
        pair_zone=coefficients.candidates.zone[used],
        unit=unit[:, :, classes][slots],
        store=store[:, used],
        store_alone=store_alone[:, :, classes[coefficients.classes.for_stores]][slots],
        curtailed=curtailed[slots],
        first=coefficients.first[:, used],
        start=np.clip(start, *coefficients.start)[:, used],
    )


def define_shares(
    program: Program,
    dispatch: ForecastDispatch,
    coefficients: ShareCoefficients,
    period: Ints,
    scale: Any,
) -> Shares:
    """Add the shares, and make them take each zone's whole signal: (37) and (38).

    ``splitting``:          Σ a_alone + Σ σ + c + Σ s = 1, by (period, zone)
    ``pairing``:            Σ_unit a = Σ_store s, by (period, pair)
    ``link_balance-…``:     Σ efficiency·a + Σ σ = 0 in each other area, by (period, area)
    ``start_level-upper``:  s·A(−1) ≤ E₀ ≤ s·B(−1), by (store, pair)

    A Link counts in an area with the efficiency of its ports there. `Shares` gives the
    variables' axes. Checked as ``shares of the zone`` by `check_balance`, and `check_pair`
    tests that each pair is flat.
    """
    grid, zones, candidates = dispatch.grid, coefficients.zones, coefficients.candidates
    units, stores = grid.units, grid.stores
    firsts = np.unique(period, return_index=True)[1]
    periods = {"period_start": grid.snapshots[firsts]}
    span = Expr.of(dispatch.limits.upper - dispatch.limits.lower)
    has_range = (span.const > 0) | span.coeffs.any(axis=-1)
    has_range &= (units.upper > units.lower) | ~units.committable
    has_range = np.logical_or.reduceat(has_range, firsts) & units.takes_part
    of_units, of_stores = share_masks(grid, coefficients.classes, zones.area)
    curtails = zones.curtailable
    if candidates.takers is not None:
        of_units &= candidates.takers.units[:, coefficients.classes.zone]
        of_stores &= candidates.takers.stores
        curtails = curtails & candidates.takers.curtails
    paired = (grid.topology.area[stores.bus, None] == candidates.area) & stores.takes_part[:, None]
    by_pair = {"name": stores.labels, "pair": coefficients.pair_labels}

    unit = program.variables(
        "generator_share",
        periods | {"name": units.labels, "class": coefficients.class_labels},
        mask=has_range[:, :, None] & of_units,
    )
    store = program.variables("store_share", by_pair, mask=paired)
    by_class = periods | {"name": stores.labels, **coefficients.store_classes}
    alone = program.variables("store_alone_share", by_class, mask=of_stores)
    curtailed = program.variables("curtailed_share", periods | {"zone": zones.names}, mask=curtails)
    low, high = coefficients.start
    above = program.variables("start_level", by_pair, mask=paired & (high > low))
    program.require("start_level-upper", store * (high - low) - above, by_pair, mask=high > low)
    coverage = define_coverage(program, zones, scale)
    shares = Shares(period, periods, coverage, unit, store, alone, curtailed, store * low + above)
    _define_balances(Formulation(program, dispatch, coefficients, shares), firsts)
    return shares


def define_coverage(program: Program, zones: Zones, scale: Any) -> Expr:
    """Name the part of each zone's signal that is covered, the right side of (38).

    ``coverage``: it equals `scale`, by (zone,). The dual is the price of a wider band. The checker
    accepts only a whole signal (`check_balance`).
    """
    coverage = program.variables("coverage", {"zone": zones.names}, -np.inf)
    program.require("coverage", coverage - scale, {"zone": zones.names}, equal=True)
    return coverage


def _define_balances(model: Formulation, firsts: Ints) -> None:
    program, dispatch, coefficients, shares = model
    grid, zones, candidates = dispatch.grid, coefficients.zones, coefficients.candidates
    count, by_zone = len(zones), dict(shares.axes) | {"zone": zones.names}
    size = np.maximum(coefficients.signal.upper, -coefficients.signal.lower)
    # Where nothing is uncertain, only the pairs, whose shares never change, need a taker.
    quiet = (np.maximum.reduceat(size, firsts) <= 0) & ~shares.curtailed.coeffs.any(axis=-1)
    idle = program.variables("idle_share", by_zone, mask=quiet)

    # A pair's stores give e − y in their area.
    mix, paired = coefficients.classes.mix, shares.store.sum(0).compact()
    lag = np.hstack([np.eye(count)[candidates.zone], -np.eye(len(candidates.pairs))])
    of_stores, at_home = grid.topology.membership[grid.stores.bus], []
    reached = {area: Reach.of(grid, area).areas for area in set(zones.area)}
    for base, home in enumerate([*zones.area, *candidates.area]):
        away = reached[zones.area[coefficients.classes.base_zone[base]]]
        areas = [home, *np.setdiff1d(np.flatnonzero(away), home)]
        given = shares.effect(mix[:, base], grid.area_gain[:, :, areas], of_stores[:, areas])
        given += paired @ (lag[:, [base]] * (candidates.area[:, None] == areas))
        at_home.append(given[:, :1])
        axes = dict(shares.axes) | {"area": areas[1:]}
        program.require(f"link_balance-{base}", given[:, 1:], axes, equal=True)
    given = join(at_home, 1)
    by_pair = dict(shares.axes) | {"pair": coefficients.pair_labels}
    program.require("pairing", given[:, count:], by_pair, equal=True)
    whole = given[:, :count] + shares.curtailed + idle
    program.require("splitting", whole - shares.scale, by_zone, equal=True)
