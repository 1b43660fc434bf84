"""The share variables and the affine splitting of each signal, (38)."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Axes, Program
from pypsa_robust.policy.policy import Policy
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares by *period*, a run of slots over which they do not change."""

    period: Ints  # of each slot
    axes: Axes
    scale: Any  # the part of the set that is covered: 1, or a variable
    unit: Expr  # (period, unit, class)
    store: Expr  # (store, pair)
    store_alone: Expr  # (period, store, zone)
    curtailed: Expr  # (period, zone)
    start: Expr  # share times first virtual level, (store, pair)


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
    used, slots = store.sum(axis=0) > 0, shares.period[coefficients.lead :]
    classes = np.append(np.ones(len(coefficients.zones), bool), used)
    start = shares.start.value(solution) / np.where(store > 0, store, np.inf)
    return Policy(
        zones=coefficients.zones,
        pairs=tuple(compress(coefficients.candidates.pairs, used)),
        pair_zone=coefficients.candidates.zone[used],
        unit=unit[:, :, classes][slots],
        store=store[:, used],
        store_alone=store_alone[slots],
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
    ``start_level-upper``:  s·A(−1) ≤ E₀ ≤ s·B(−1), by (store, pair)

    `Shares` gives the variables' axes. Rechecked as ``shares of the zone`` in
    `recheck.policy_faults`, which also tests that each pair is flat.
    """
    grid, zones, count = dispatch.grid, coefficients.zones, len(coefficients.zones)
    units, stores, area = grid.units, grid.stores, grid.topology.area
    firsts = np.unique(period, return_index=True)[1]
    periods = {"period_start": grid.snapshots[firsts]}
    span = Expr.of(dispatch.limits.upper - dispatch.limits.lower)
    has_range = (span.const > 0) | span.coeffs.any(axis=-1)
    has_range &= (units.upper > units.lower) | ~units.committable
    has_range = np.logical_or.reduceat(has_range, firsts) & units.takes_part
    in_zone = (area[stores.bus, None] == zones.area) & stores.takes_part[:, None]
    by_pair = {"name": stores.labels, "pair": coefficients.pair_labels}

    gain = grid.area_gain[:, :, zones.area[coefficients.class_zone]]
    generator = program.variables(
        "generator_share",
        periods | {"name": units.labels, "class": coefficients.class_labels},
        mask=has_range[:, :, None] & (gain > 0),
    )
    store = program.variables("store_share", by_pair, mask=in_zone[:, coefficients.candidates.zone])
    store_alone = program.variables(
        "store_alone_share", periods | {"name": stores.labels, "zone": zones.names}, mask=in_zone
    )
    curtailed = program.variables(
        "curtailed_share", periods | {"zone": zones.names}, mask=zones.curtailable
    )
    low, high = coefficients.start
    above = program.variables(
        "start_level", by_pair, mask=in_zone[:, coefficients.candidates.zone] & (high > low)
    )
    program.require("start_level-upper", store * (high - low) - above, by_pair, mask=high > low)

    given, paired = (generator * gain).sum(1), store.sum(0)
    program.require(
        "pairing",
        given[:, count:] - paired,
        periods | {"pair": coefficients.pair_labels},
        equal=True,
    )
    of_zone = (coefficients.candidates.zone[:, None] == np.arange(count)).astype(float)
    whole = given[:, :count] + store_alone.sum(1) + curtailed + paired @ of_zone
    size = np.maximum(coefficients.signal.upper, -coefficients.signal.lower)
    # Where nothing is uncertain, only the pairs, whose shares never change, need a taker.
    quiet = np.maximum.reduceat(size, firsts) <= 0
    idle = program.variables(
        "idle_share", periods | {"zone": zones.names}, mask=quiet & ~zones.curtailable
    )
    program.require("splitting", whole + idle - scale, periods | {"zone": zones.names}, equal=True)
    return Shares(
        period, periods, scale, generator, store, store_alone, curtailed, store * low + above
    )
