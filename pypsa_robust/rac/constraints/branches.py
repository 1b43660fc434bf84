"""The branches' margins, Theorems 10 and 11."""

from typing import Any

import numpy as np

from pypsa_robust.arrays import MEMBERSHIP, Floats, Ints
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.program import Program
from pypsa_robust.policy.margins import store_centre
from pypsa_robust.rac.candidates.reach import Reach
from pypsa_robust.rac.constraints.shares import Formulation

#: The most shift factors of a zone's sources at which a branch's margin is exact.
_KNOTS = 5
#: A Link moves power between any two buses, so its response may pass the range of the shift
#: factors. This many ranges are allowed on either side.
_LINKED_RANGE = 4


def define_flow_limits(model: Formulation, flows: MonitoredFlows, margins: tuple[Any, Any]) -> None:
    """Keep some flows within their limits on every path: Theorems 10 and 11.

    ``forward_flow``, ``forward_angle``:    flow + margin up ≤ limit
    ``backward_flow``, ``backward_angle``:  flow − margin down ≥ limit

    The rows and both `margins` are (snapshot, flow). After an outage the limit is the emergency
    rating, and ``…-schedule`` holds the flow itself where a margin can be negative. Checked as
    ``forward flow``, ``backward flow`` and ``emergency rating`` by `check_branches`.
    """
    program, dispatch, after_outage = model.program, model.dispatch, flows.follows_outage
    flow, rows = dispatch.flows(flows, np.s_[:, :]), dispatch.axes(flows.labels)
    for kind, limits in flows.limits(dispatch.limits.rating).items():
        for way, margin in zip(("forward", "backward"), margins, strict=True):
            room = flow_room(way, flow, *limits)
            program.require(f"{way}_{kind}", room - margin, rows)
            if after_outage.any() and may_relieve(model):
                program.require(f"{way}_{kind}-schedule", room, rows, mask=after_outage)


def may_relieve(model: Formulation) -> bool:
    """Whether a margin can be negative, so that the schedule needs a limit of its own.

    A follower that never rests, or an error that is never zero, can relieve a branch on every path.
    """
    errors = model.coefficients.zones.errors
    never_zero = (errors.lower > MEMBERSHIP) | (errors.upper < -MEMBERSHIP)
    return bool(model.coefficients.candidates.pairs or never_zero.any())


def flow_room(way: str, flow: Any, least: Any, most: Any) -> Expr:
    return Expr.of(most - flow if way == "forward" else flow - least)


def define_flow_margins(model: Formulation, flows: MonitoredFlows) -> tuple[Expr, Expr]:
    """Bound how far a path can take some flows above and under their schedule: Theorems 10, 11.

    A zone adds max Σ_source (G − (1 − c)·H)·e over its box of errors e, where G is the flow per MW
    that its shares cause, and each pair adds what its lag moves. The margins are (snapshot, flow).
    The ``branch_…`` variables are (period, flow) and then knot or pair. Checked by
    `Flows.by_shares`.
    """
    program, dispatch, coefficients, shares = model
    grid, factors = dispatch.grid, flows.factors
    zones, passed = coefficients.zones, coefficients.passed
    of_units, of_stores = grid.response_factors(factors), factors[:, grid.stores.bus].T
    axes = dict(shares.axes) | {"name": flows.labels}
    up = down = Expr.of(np.zeros((len(grid), len(flows))))
    for zone in range(len(zones)):
        members = zones.of_source == zone
        of_sources = factors[:, grid.sources.bus[members]]
        of_buses = factors[:, Reach.of(grid, zones.area[zone]).areas[grid.topology.area]]
        if not of_buses.any():
            continue
        response = shares.effect(coefficients.classes.mix[:, zone], of_units, of_stores)
        if len(pairs := np.flatnonzero(coefficients.candidates.zone == zone)):
            paired, more_up, more_down = _pair_terms(model, flows, pairs)
            response, up, down = response + paired, up + more_up, down + more_down

        # The margin is convex in the response, so chords between knots bound it from above.
        knots = _knots(of_buses, of_sources, _LINKED_RANGE * coefficients.classes.linked)
        weights = program.variables(f"branch_knot-{zone}", axes | {"knot": range(knots.shape[1])})
        passing = shares.scale[zone] - shares.curtailed[:, zone, None]
        program.require(f"branch_knot-{zone}-sum", weights.sum(2) - passing, axes, equal=True)
        program.require(
            f"branch_response-{zone}", (weights * knots).sum(2) - response, axes, equal=True
        )
        net = knots[:, :, None] - of_sources[:, None]  # (flow, knot, source)
        plus, minus = np.maximum(net, 0), np.minimum(net, 0)
        low, high = passed.lower[:, members].T, passed.upper[:, members].T
        # The margins at each knot, moved from (flow, knot, slot) to (slot, flow, knot).
        most = np.moveaxis(plus @ high + minus @ low, 2, 0)
        least = np.moveaxis(plus @ low + minus @ high, 2, 0)
        up += (weights[shares.period] * most).sum(2)
        down -= (weights[shares.period] * least).sum(2)
    return up, down


def _knots(of_buses: Floats, of_sources: Floats, wider: float) -> Floats:
    count = of_sources.shape[1]
    picked = np.unique(np.linspace(0, count - 1, _KNOTS).round().astype(int))
    inner = np.sort(of_sources, axis=1)[:, picked]
    more = wider * np.ptp(of_buses, axis=1)
    return np.column_stack([of_buses.min(axis=1) - more, inner, of_buses.max(axis=1) + more])


def _pair_terms(model: Formulation, flows: MonitoredFlows, pairs: Ints) -> tuple[Any, Any, Any]:
    """One zone's pairs: their response to the signal, and their own margins up and down."""
    program, dispatch, coefficients, shares = model
    grid, zones, zone = dispatch.grid, coefficients.zones, coefficients.candidates.zone[pairs[0]]
    units, factors = grid.units, flows.factors
    areas = coefficients.candidates.area[pairs]
    centres = {area: store_centre(grid, area, flows) for area in set(areas)}
    centre = np.column_stack([centres[area] for area in areas])  # (flow, pair)
    axes = dict(shares.axes) | {"name": flows.labels, "pair": coefficients.pair_labels[pairs]}
    # How much more a pair's generators load the branch than its stores do.
    more, less = (program.variables(f"branch_{way}-{zone}", axes) for way in ("more", "less"))
    relative = {}
    for area, own in centres.items():
        shifted = factors - own[:, None] * (grid.topology.area == area)
        relative[area] = grid.response_factors(shifted), shifted[:, grid.stores.bus].T
    followed = zip(coefficients.classes.mix[:, len(zones) + pairs].T, areas, strict=True)
    apart = [shares.effect(mix, *relative[area])[:, :, None] for mix, area in followed]
    program.require(f"branch_apart-{zone}", more - less - join(apart, 2), axes, equal=True)

    # Stores near the sources absorb the signal in place, and only the follower travels.
    sources = factors[:, grid.sources.bus[zones.of_source == zone]].mean(axis=1)
    ports = units.takes_part[units.port_unit] & (grid.topology.area[units.port_bus] == areas[0])
    fleet = factors[:, units.port_bus[ports]].sum(axis=1) / max(ports.sum(), 1)
    near = (np.abs(centre[:, 0] - sources) <= np.abs(fleet - sources))[:, None]
    bounds, store = coefficients.bounds, shares.store[:, pairs]
    give, take = bounds.discharge[:, :, pairs], bounds.charge[:, :, pairs]
    high = np.where(near, bounds.upper[:, :, pairs], take)
    low = np.where(near, bounds.lower[:, :, pairs], -give)
    response = store.sum(0) @ centre.T + ((more - less) * ~near).sum(2)

    spread = factors.T[grid.stores.bus, :, None] - centre  # (store, flow, pair)
    sides = {"name": axes["name"], "pair": axes["pair"]}
    above, below = (
        _summed(program, f"branch_{way}-{zone}", sides, (store[:, None] * part).sum(0))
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
