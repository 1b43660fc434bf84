"""The branches' margins, Theorems 10 and 11."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.margins import store_centre
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.shares import Shares
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch

#: The most shift factors of a zone's sources at which a branch's margin is exact.
_KNOTS = 5


def define_branch_margins(
    program: Program,
    dispatch: ForecastDispatch,
    coefficients: ShareCoefficients,
    shares: Shares,
    at: Ints,
) -> None:
    """Keep some branches within their limits on every path."""
    grid, zones = dispatch.grid, coefficients.zones
    factors = grid.topology.factors[at]
    of_units = (factors[:, grid.generators.bus] * grid.generators.sign).T
    of_stores = factors[:, grid.stores.bus].T
    axes = dict(shares.axes) | {"name": grid.branches.labels[at]}
    up = down = Expr.of(np.zeros((len(grid), len(at))))
    for zone in range(len(zones)):
        members = zones.of_source == zone
        of_sources = factors[:, grid.sources.bus[members]]
        if not factors[:, grid.topology.area == zones.area[zone]].any():
            continue
        response = (
            shares.generator[:, :, zone] @ of_units + shares.store_alone[:, :, zone] @ of_stores
        )
        if len(pairs := np.flatnonzero(coefficients.candidates.zone == zone)):
            paired, more_up, more_down = _pair_terms(
                program, dispatch, coefficients, shares, at, pairs
            )
            response, up, down = response + paired, up + more_up, down + more_down

        # The margin is convex in the response, so chords between knots bound it from above.
        knots = _knots(factors[:, grid.topology.area == zones.area[zone]], of_sources)
        weights = program.variables(f"branch_knot-{zone}", axes | {"knot": range(knots.shape[1])})
        passing = shares.scale - shares.curtailed[:, zone, None]
        program.require(f"branch_knot-{zone}-sum", weights.sum(2) - passing, axes, equal=True)
        program.require(
            f"branch_response-{zone}", (weights * knots).sum(2) - response, axes, equal=True
        )
        net = knots[:, :, None] - of_sources[:, None]
        plus, minus = np.maximum(net, 0), np.minimum(net, 0)
        low, high = coefficients.passed.lower[:, members].T, coefficients.passed.upper[:, members].T
        up += (weights[shares.period] * np.moveaxis(plus @ high + minus @ low, 2, 0)).sum(2)
        down -= (weights[shares.period] * np.moveaxis(plus @ low + minus @ high, 2, 0)).sum(2)

    flow, rating, branches = dispatch.flows(at), dispatch.limits.rating[:, at], grid.branches
    rows = dispatch.axes(branches.labels[at])
    program.require("forward_flow", rating - flow - up, rows)
    program.require("backward_flow", rating + flow - down, rows)
    program.require("forward_angle", branches.angle_upper[:, at] - flow - up, rows)
    program.require("backward_angle", flow - down - branches.angle_lower[:, at], rows)


def _knots(of_buses: Floats, of_sources: Floats) -> Floats:
    count = of_sources.shape[1]
    picked = np.unique(np.linspace(0, count - 1, _KNOTS).round().astype(int))
    inner = np.sort(of_sources, axis=1)[:, picked]
    return np.column_stack([of_buses.min(axis=1), inner, of_buses.max(axis=1)])


def _pair_terms(
    program: Program,
    dispatch: ForecastDispatch,
    coefficients: ShareCoefficients,
    shares: Shares,
    at: Ints,
    pairs: Ints,
) -> tuple[Any, Any, Any]:
    """One zone's pairs: their response to the signal, and their own margins up and down."""
    grid, zones, zone = dispatch.grid, coefficients.zones, coefficients.candidates.zone[pairs[0]]
    units, factors = grid.generators, grid.topology.factors[at]
    centre = store_centre(grid, zones.area[zone], at)
    axes = dict(shares.axes) | {
        "name": grid.branches.labels[at],
        "pair": coefficients.pair_labels[pairs],
    }
    # How much more a pair's generators load the branch than its stores do.
    more, less = (program.variables(f"branch_{way}-{zone}", axes) for way in ("more", "less"))
    relative = (factors[:, units.bus] - centre[:, None]) * units.sign
    apart = (
        (shares.generator[:, None, :, len(zones) + pairs] * relative[:, :, None]).sum(2).compact()
    )
    program.require(f"branch_apart-{zone}", more - less - apart, axes, equal=True)

    # Stores near the sources absorb the signal in place, and only the follower travels.
    sources = factors[:, grid.sources.bus[zones.of_source == zone]].mean(axis=1)
    fleet = factors[:, units.bus[units.takes_part]].mean(axis=1)
    near = (np.abs(centre - sources) <= np.abs(fleet - sources))[:, None]
    bounds, store = coefficients.bounds, shares.store[:, pairs]
    give, take = bounds.discharge[:, :, pairs], bounds.charge[:, :, pairs]
    high = np.where(near, bounds.upper[:, :, pairs], take)
    low = np.where(near, bounds.lower[:, :, pairs], -give)
    response = store.sum() * centre + ((more - less) * ~near).sum(2)

    spread = (factors[:, grid.stores.bus] - centre[:, None]).T
    sides = {"name": axes["name"], "pair": axes["pair"]}
    above, below = (
        _summed(program, f"branch_{way}-{zone}", sides, (store[:, None] * part[:, :, None]).sum(0))
        for way, part in (("above", spread.clip(0)), ("below", (-spread).clip(0)))
    )
    more, less = more[shares.period], less[shares.period]
    up = more * high - less * low + above * give + below * take
    down = less * high - more * low + above * take + below * give
    return response, up.sum(2), down.sum(2)


def _summed(program: Program, name: str, axes: Any, total: Expr) -> Expr:
    """Name a long sum, so that it stands in the model once and not in every slot."""
    total = total.compact()
    if total.vars.shape[-1] <= 1:
        return total
    named = program.variables(name, axes)
    program.require(f"{name}-sum", named - total, axes, equal=True)
    return named
