"""Shares that a search has found, with one variable for each zone. This keeps a model small."""

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.margins import flow_margins_by_zone
from pypsa_robust.policy.policy import Policy
from pypsa_robust.rac.constraints.shares import Shares, define_coverage
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def define_found_shares(
    program: Program, dispatch: ForecastDispatch, found: Policy
) -> tuple[Shares, Expr]:
    """Split each zone's signal between the shares that were found and curtailment: (38).

    ``splitting``:  θ + κ = 1, by (zone,)

    Every found share is multiplied by θ, and κ is curtailed on top. The found shares take the whole
    signal and balance in every area, so any such mix does. Checked as ``shares of the zone`` by
    `check_balance`. Returns the shares and θ.
    """
    zones, classes, axes = found.zones, found.classes, {"zone": found.zones.names}
    taken = program.variables("found_share", axes)
    rest = program.variables("curtailed_share", axes, mask=zones.curtailable)
    coverage = define_coverage(program, zones, 1.0)
    program.require("splitting", taken + rest - coverage, axes, equal=True)
    flat = np.hstack(
        [x.reshape(len(x), -1) for x in (found.unit, found.store_alone, found.curtailed)]
    )
    changes = np.diff(flat, axis=0, prepend=np.nan).any(axis=1)
    by_class, store = taken[classes.zone], taken[found.pair_zone] * found.store
    shares = Shares(
        period=np.cumsum(changes) - 1,
        axes={"period_start": dispatch.grid.snapshots[changes]},
        scale=coverage,
        unit=by_class * found.unit[changes],
        store=store,
        store_alone=by_class[classes.for_stores] * found.store_alone[changes],
        curtailed=taken * found.curtailed[changes] + rest,
        start=store * found.start,
    )
    return shares, taken


def found_flow_margins(
    dispatch: ForecastDispatch, found: Policy, taken: Expr, flows: MonitoredFlows, near: Bools
) -> tuple[Expr, Expr]:
    """The flows' margins, up and down, each in proportion to θ.

    A flow that is not `near` its limit, (up and down, slot, flow), gets a constant that holds for
    any θ. Its row is then only a bound.
    """
    margins: Floats = np.moveaxis(flow_margins_by_zone(dispatch.grid, found, flows), 0, -1)
    scaled = (taken * (margins * near[..., None])).sum(-1) + margins.clip(0).sum(axis=-1) * ~near
    return scaled[0], scaled[1]
