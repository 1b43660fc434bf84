"""Pick the few units and zones that are worth a share, from the prices of the plain solve."""

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.plan.shadow_prices import ShadowPrices
from pypsa_robust.policy.zones import Zones
from pypsa_robust.tuning import TUNING


@dataclass(frozen=True, eq=False)
class Takers:
    units: Bools  # (unit, zone)
    curtails: Bools  # by zone
    stores: bool = True

    @classmethod
    def nobody(cls, grid: Grid, zones: Zones) -> "Takers":
        """Every farm is scheduled at its lower bound, and curtails the rest."""
        return cls(np.zeros((len(grid.units.names), len(zones)), bool), zones.curtailable, False)


def likely_takers(
    grid: Grid, zones: Zones, plain: Schedule, prices: ShadowPrices, cost: float
) -> Takers:
    """Rank the generators by what a share would cost at these prices. Links are all kept."""
    units, sources = grid.units, grid.sources
    limits = limits_of(grid, plain.capacity, plain.status)
    port = np.unique(units.port_unit, return_index=True)[1]
    bus = units.port_bus[port]
    profit = prices.buses[:, bus] * units.port_gain[:, port] - grid.weights * units.price
    forward, backward = (prices.limits[f"{way} flow"] for way in ("forward", "backward"))
    full = (forward + backward).any(axis=0)
    factors, forward, backward = grid.topology.factors[full], forward[:, full], backward[:, full]
    span = np.minimum(limits.upper - limits.lower, 1e9)
    pace = np.minimum(span, np.minimum(limits.ramp_up, limits.ramp_down))
    ample, least, most = TUNING.takers
    picked = np.zeros((len(units.names), len(zones)), bool)
    for zone in range(len(zones)):
        signal, members = zones.signal[:, zone], zones.of_source == zone
        width = zones.errors.gap[:, members].mean(axis=0) + 1e-9
        centre = factors[:, sources.bus[members]] @ width / width.sum()
        moved = factors[:, bus] - centre[:, None]
        up, down = signal.upper.clip(0), (-signal.lower).clip(0)
        along, against = up @ forward + down @ backward, up @ backward + down @ forward
        price = up @ profit.clip(0) + down @ (-profit).clip(0)
        price += along @ moved.clip(0) + against @ (-moved).clip(0)
        able = _share_within(span, signal.gap, pace, np.maximum(signal.rise, signal.fall))
        able *= grid.area_gain[0, :, zones.area[zone]] > 0
        order = np.lexsort([-able, price.round(6)])
        order = order[able[order] >= min(0.02, able.max())]
        count = np.searchsorted(np.cumsum(able[order].clip(max=0.3)), ample) + 1
        picked[order[: np.clip(count, least, most)], zone] = True
    beyond = ~grid.area_gain[0][:, zones.area].any(axis=1) | units.is_link
    lost = (prices.buses[:, sources.bus] - grid.weights * sources.price).clip(0)
    lost = (lost * zones.passed_range(zones.errors)[1]).sum(axis=0) @ zones.membership
    curtails = (lost < TUNING.cheap_curtailment * abs(cost)) | ~picked.any(axis=0)
    return Takers(picked | beyond[:, None], curtails)


def _share_within(span: Floats, gap: Floats, pace: Floats, step: Floats) -> Floats:
    """The share of a signal that each unit's range and ramp allow on average."""
    parts = span.mean(axis=0) / max(gap.max(), 1e-9), pace[-1] / max(step.max(), 1e-9)
    return np.minimum(np.minimum(*parts), 1.0)
