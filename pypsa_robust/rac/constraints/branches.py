"""The branches' margins, Theorems 10 and 11."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.margins import store_centre
from pypsa_robust.rac.constraints.shares import Formulation

#: The most shift factors of a zone's sources at which a branch's margin is exact.
_KNOTS = 5


def define_flow_margins(model: Formulation, flows: MonitoredFlows) -> None:
    """Keep some flows within their limits on every path: Theorems 10 and 11.

    ``forward_flow``, ``forward_angle``:    flow + margin up ≤ limit
    ``backward_flow``, ``backward_angle``:  flow − margin down ≥ limit

    A zone adds max Σ_source (G − (1 − c)·H)·e over its box of errors e, where G is the flow per MW
    that its shares cause, and each pair adds what its lag moves. The rows are (snapshot, flow).
    The ``branch_…`` variables are (period, flow) and then knot or pair. Rechecked as ``forward
    flow`` and ``backward flow`` in `recheck.slacks_of`, from `margins.flow_margins`.
    """
    program, dispatch, coefficients, shares = model
    grid, zones, factors = dispatch.grid, coefficients.zones, flows.factors
    if len(flows) == 0:
        return
    of_units = grid.response_factors(factors)[0]  # (unit, flow)
    of_stores = factors[:, grid.stores.bus].T  # (store, flow)
    axes = dict(shares.axes) | {"name": flows.labels}
    up = down = Expr.of(np.zeros((len(grid), len(flows))))
    for zone in range(len(zones)):
        members = zones.of_source == zone
        of_sources = factors[:, grid.sources.bus[members]]
        if not factors[:, grid.topology.area == zones.area[zone]].any():
            continue
        response = shares.unit[:, :, zone] @ of_units + shares.store_alone[:, :, zone] @ of_stores
        if len(pairs := np.flatnonzero(coefficients.candidates.zone == zone)):
            paired, more_up, more_down = _pair_terms(model, flows, pairs)
            response, up, down = response + paired, up + more_up, down + more_down

        # The margin is convex in the response, so chords between knots bound it from above.
        knots = _knots(factors[:, grid.topology.area == zones.area[zone]], of_sources)
        weights = program.variables(f"branch_knot-{zone}", axes | {"knot": range(knots.shape[1])})
        passing = shares.scale - shares.curtailed[:, zone, None]
        program.require(f"branch_knot-{zone}-sum", weights.sum(2) - passing, axes, equal=True)
        program.require(
            f"branch_response-{zone}", (weights * knots).sum(2) - response, axes, equal=True
        )
        net = knots[:, :, None] - of_sources[:, None]  # (flow, knot, source)
        plus, minus = np.maximum(net, 0), np.minimum(net, 0)
        low, high = (
            x[:, members].T for x in (coefficients.passed.lower, coefficients.passed.upper)
        )
        # The margins at each knot, moved from (flow, knot, slot) to (slot, flow, knot).
        most, least = (
            np.moveaxis(x, 2, 0) for x in (plus @ high + minus @ low, plus @ low + minus @ high)
        )
        up += (weights[shares.period] * most).sum(2)
        down -= (weights[shares.period] * least).sum(2)

    flow, rows = dispatch.flows(flows), dispatch.axes(flows.labels)
    for kind, (least, most) in flows.limits(dispatch.limits.rating).items():
        program.require(f"forward_{kind}", most - flow - up, rows)
        program.require(f"backward_{kind}", flow - down - least, rows)


def _knots(of_buses: Floats, of_sources: Floats) -> Floats:
    count = of_sources.shape[1]
    picked = np.unique(np.linspace(0, count - 1, _KNOTS).round().astype(int))
    inner = np.sort(of_sources, axis=1)[:, picked]
    return np.column_stack([of_buses.min(axis=1), inner, of_buses.max(axis=1)])


def _pair_terms(model: Formulation, flows: MonitoredFlows, pairs: Ints) -> tuple[Any, Any, Any]:
    """One zone's pairs: their response to the signal, and their own margins up and down."""
    program, dispatch, coefficients, shares = model
    grid, zones, zone = dispatch.grid, coefficients.zones, coefficients.candidates.zone[pairs[0]]
    units, factors = grid.units, flows.factors
    centre = store_centre(grid, zones.area[zone], flows)
    axes = dict(shares.axes) | {"name": flows.labels, "pair": coefficients.pair_labels[pairs]}
    # How much more a pair's generators load the branch than its stores do.
    more, less = (program.variables(f"branch_{way}-{zone}", axes) for way in ("more", "less"))
    relative = grid.response_factors(factors - centre[:, None])[0].T  # (flow, unit)
    apart = (shares.unit[:, None, :, len(zones) + pairs] * relative[:, :, None]).sum(2).compact()
    program.require(f"branch_apart-{zone}", more - less - apart, axes, equal=True)

    # Stores near the sources absorb the signal in place, and only the follower travels.
    sources = factors[:, grid.sources.bus[zones.of_source == zone]].mean(axis=1)
    fleet = factors[:, units.port_bus[units.takes_part[units.port_unit]]].mean(axis=1)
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
