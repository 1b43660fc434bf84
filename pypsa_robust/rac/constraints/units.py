"""The units' margins: the virtual generators of (35) must fit the real ones."""

import numpy as np

from pypsa_robust.arrays import lagged
from pypsa_robust.grid.model import Units
from pypsa_robust.grid.physics import ramp_step
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.rac.constraints.shares import Formulation


def output_margins(model: Formulation) -> tuple[Expr, Expr]:
    """How far each unit can rise above and fall under its schedule."""
    share, bounds = model.shares.unit[model.shares.period], model.coefficients.class_bounds
    return (share * bounds.upper).sum(2).compact(), (share * -bounds.lower).sum(2).compact()


def define_range_margins(model: Formulation) -> None:
    """Keep each unit's output within its range on every path: the range part of (35).

    ``headroom``:  p + Σ_class a·y_hi ≤ upper limit
    ``footroom``:  p + Σ_class a·y_lo ≥ lower limit

    The rows are (snapshot, unit), the shares a (snapshot, unit, class), and the followers'
    bounds y (snapshot, 1, class). Checked as ``headroom`` and ``footroom`` by
    `check_machines`.
    """
    program, dispatch = model.program, model.dispatch
    output, units, limits = dispatch.schedule.output, dispatch.grid.units, dispatch.limits
    axes, (up, down) = dispatch.axes(units.labels), output_margins(model)
    for name, slack, margin in (
        ("headroom", limits.upper - output - up, up),
        ("footroom", output - down - limits.lower, down),
    ):
        needed = ~units.held_links & (dispatch.needs_row(margin) | units.sheds)
        program.require(name, slack, axes, mask=needed)


def define_ramp_margins(model: Formulation) -> None:
    """Keep each unit's worst step within its ramp limits: the ramp part of (35).

    ``ramp_up``:  Δp + Σ_class [k·r⁺ + (a(t) − k)·y_hi(t) − (a(t−1) − k)·y_lo(t−1)] ≤ ramp limit
    ``kept_share-new``, ``-old``:  k ≤ a(t), k ≤ a(t−1)

    ``ramp_down`` is the mirror image. Only the share k that is kept from the last snapshot moves
    at the follower's speed r; the rest jumps. The rows are (snapshot, unit), and k is (period,
    unit, class). Checked as ``ramp up`` and ``ramp down`` by `check_machines`.
    """
    program, dispatch, coefficients, shares = model
    grid, period = dispatch.grid, shares.period
    responds = dispatch.needs_row(shares.unit).any(axis=(0, 2))
    at = np.flatnonzero(_ramp_can_bind(grid.units) & responds)
    names, bounds = grid.units.labels[at], coefficients.class_bounds
    lower, upper, rise, fall = bounds.lower, bounds.upper, bounds.rise, bounds.fall
    # What a kept share saves against one that is handed back and taken anew.
    saved_up, saved_down = upper - lagged(lower, 0.0) - rise, lagged(upper, 0.0) - lower - fall
    saved_up[: coefficients.lead + 1] = saved_down[: coefficients.lead + 1] = 0.0

    by_period = shares.unit[:, at]
    firsts = np.unique(period, return_index=True)[1]
    changes = np.isin(np.arange(len(grid)), firsts)[:, None, None]
    axes = dict(shares.axes) | {"name": names, "class": coefficients.class_labels}
    present = by_period.coeffs.any(axis=-1)
    saves = np.maximum(saved_up, saved_down)[firsts] > 1e-9
    worthwhile = saves & present & lagged(present, False)
    kept = program.variables("kept_share", axes, mask=worthwhile)
    program.require("kept_share-new", by_period - kept, axes, mask=worthwhile)
    program.require("kept_share-old", before(by_period, 0.0) - kept, axes, mask=worthwhile)

    share, step = by_period[period], ramp_step(grid, dispatch.schedule.output)[:, at]
    for name, limit, sign, new, old, saved in (
        ("ramp_up", dispatch.limits.ramp_up, 1, upper, -lower, saved_up),
        ("ramp_down", dispatch.limits.ramp_down, -1, -lower, upper, saved_down),
    ):
        back = lagged(old, 0.0)
        margin = share * (new + (back - saved) * ~changes)
        if len(firsts) > 1:
            margin += before(share, 0.0) * (back * changes) - kept[period] * (saved * changes)
        program.require(name, limit[:, at] - step * sign - margin.sum(2), dispatch.axes(names))


def _ramp_can_bind(units: Units) -> np.ndarray:
    """Leave out the generators whose range margins already imply their ramp margins."""
    switching = units.committable & (np.minimum(units.start_up, units.shut_down) < units.span)
    slow = (np.minimum(units.ramp_up, units.ramp_down) < units.span) | switching
    # PyPSA's form for a start or stop also ties the other direction's limit.
    coupled = units.committable & (
        (units.start_up > units.ramp_up) | (units.shut_down > units.ramp_down) | (units.lower < 0)
    )
    slow[0] |= np.nan_to_num(units.output_before) != 0
    return np.asarray(((slow | coupled) & units.has_ramp).any(axis=0) & ~units.held_links)
