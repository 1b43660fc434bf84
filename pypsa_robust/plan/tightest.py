"""The limits that a plan's margins run into, the dearest first."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, product
from pypsa_robust.plan.shadow_prices import ShadowPrices
from pypsa_robust.policy.certificate import Certificate, flows_and_ratings
from pypsa_robust.policy.slacks import Slack

_SHOWN = 1e-9
_PER_LIMIT = 3
#: The margin that takes from each limit.
_MARGINS = {
    "headroom": "output_up",
    "footroom": "output_down",
    "ramp up": "ramp_up",
    "ramp down": "ramp_down",
    "availability": "held_back",
    "stored energy": "level_down",
    "storage room": "level_up",
    "discharging power": "discharge",
    "charging power": "charge",
    "forward flow": "flow_up",
    "backward flow": "flow_down",
}


def tightest_table(certificate: Certificate, prices: ShadowPrices | None) -> pd.DataFrame:
    """For each kind of limit, the three assets whose margins cost most, or else are tightest.

    `cost` is the margin times the limit's shadow price, over the day. `snapshot` is where that is
    highest, or else where `spare`, the slack over the margin and the slack together, is least.
    """
    grid, rows = certificate.grid, []
    for limit, (names, slack, unit), margin, price in _limits(certificate, prices):
        cost = margin * price
        cost = np.where(cost > 1e-6, cost, 0.0)
        shown, (slack, margin, cost) = _grouped(certificate, names, slack, margin, cost)
        slack = np.where(slack < 1e-6, 0.0, slack)
        known = np.isfinite(slack) & (margin > _SHOWN)
        spare = np.divide(slack, slack + margin, out=np.full(slack.shape, np.inf), where=known)
        for asset in np.lexsort([spare.min(axis=0), -cost.sum(axis=0)])[:_PER_LIMIT]:
            total = cost[:, asset].sum()
            slot = cost[:, asset].argmax() if total else spare[:, asset].argmin()
            if total or known[slot, asset]:
                where = limit, shown[asset], grid.snapshots[slot]
                rows.append((*where, slack[slot, asset], unit, spare[slot, asset], total))
    columns = ["limit", "name", "snapshot", "slack", "unit", "spare", "cost"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values(["cost", "spare"], ascending=[False, True], ignore_index=True)


def _limits(
    certificate: Certificate, prices: ShadowPrices | None
) -> Iterator[tuple[str, Slack, Floats, Floats | float]]:
    """Each kind of limit with its slack, its margin and its price."""
    for limit, field in _MARGINS.items():
        price = 0.0 if prices is None else prices.limits[limit]
        yield limit, certificate.slacks[limit], getattr(certificate.margins, field), price
    if (grid := certificate.grid).outages and prices is not None:
        # Only the flows that reach their limit after an outage.
        margins = certificate.flows.after_outage
        flows, excess = margins.at_risk(grid, *flows_and_ratings(grid, certificate.schedule), 1e-4)
        up, down = margins.of(flows)
        slack, margin = -excess.max(axis=0), np.where(excess[0] > excess[1], up, down)
        price = prices.limits[limit := "emergency rating"][:, flows.branch]
        yield limit, Slack(flows.labels, slack), margin, price * flows.worst_on_each_branch(-slack)


def _grouped(
    certificate: Certificate, names: pd.Index, slack: Floats, margin: Floats, cost: Floats
) -> tuple[list[str], list[Floats]]:
    """Add up what can stand in for each other: the generators of an uncertain area, or its farms.

    Any other asset is listed by itself.
    """
    grid, topology = certificate.grid, certificate.grid.topology
    areas = np.unique(certificate.policy.zones.area)
    if names is grid.units.labels:
        title, gain = "the fleet", grid.area_gain[0] * ~grid.units.is_link[:, None]
    elif names is grid.sources.labels:
        title, gain = "the farms", topology.membership[grid.sources.bus]
    else:
        return [repr(name) for name in names], [slack, margin, cost]
    several = len({*np.flatnonzero(gain.any(axis=0)), *areas}) > 1
    places = [f" in the area of {topology.buses[topology.area == x][0]!r}" for x in areas]
    gain = gain[:, areas]
    alone = ~gain.any(axis=1)
    return (
        [title + place * several for place in places] + [repr(name) for name in names[alone]],
        [
            np.hstack([product(values[:, :, None], weight).sum(axis=1), values[:, alone]])
            for values, weight in ((slack, gain), (margin, gain), (cost, gain != 0))
        ],
    )
