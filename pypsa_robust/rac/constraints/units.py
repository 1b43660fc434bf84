"""The generators' margins: the virtual generators of (35) must fit the real ones."""

import numpy as np

from pypsa_robust.arrays import lagged
from pypsa_robust.lp.expression import Expr, before
from pypsa_robust.lp.program import Program
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.shares import Shares
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def output_margins(coefficients: ShareCoefficients, shares: Shares) -> tuple[Expr, Expr]:
    """How far each generator can rise above and fall under its schedule."""
    share = shares.generator[shares.period]
    return (share * coefficients.follower("upper")).sum(2), (
        share * -coefficients.follower("lower")
    ).sum(2)


def define_range_margins(
    program: Program, dispatch: ForecastDispatch, coefficients: ShareCoefficients, shares: Shares
) -> None:
    output, axes = dispatch.schedule.output, dispatch.axes(dispatch.grid.generators.names)
    up, down = output_margins(coefficients, shares)
    program.require("headroom", dispatch.limits.upper - output - up, axes)
    program.require("footroom", output - down - dispatch.limits.lower, axes)


def define_ramp_margins(
    program: Program, dispatch: ForecastDispatch, coefficients: ShareCoefficients, shares: Shares
) -> None:
    """Bound the worst step. Only the share kept from the last slot is held to the speed."""
    grid, period = dispatch.grid, shares.period
    at = np.flatnonzero(_ramp_can_bind(dispatch))
    names, units = grid.generators.names[at], grid.generators
    lower, upper, rise, fall = (
        coefficients.follower(part) for part in ("lower", "upper", "rise", "fall")
    )
    # What a kept share saves against one that is handed back and taken anew.
    saved_up, saved_down = upper - lagged(lower, 0.0) - rise, lagged(upper, 0.0) - lower - fall
    saved_up[: coefficients.lead + 1] = saved_down[: coefficients.lead + 1] = 0.0

    by_period = shares.generator[:, at]
    firsts = np.unique(period, return_index=True)[1]
    changes = np.isin(np.arange(len(grid)), firsts)[:, None, None]
    axes = dict(shares.axes) | {"name": names, "class": coefficients.class_labels}
    present = by_period.coeffs.any(axis=-1)
    worthwhile = (
        (np.maximum(saved_up, saved_down)[firsts] > 1e-9) & present & lagged(present, False)
    )
    kept = program.variables("kept_share", axes, mask=worthwhile)
    program.require("kept_share-new", by_period - kept, axes, mask=worthwhile)
    program.require("kept_share-old", before(by_period, 0.0) - kept, axes, mask=worthwhile)

    share, output = by_period[period], dispatch.schedule.output[:, at]
    step = output - before(output, np.nan_to_num(units.output_before[at]))
    for name, limit, sign, new, old, saved in (
        ("ramp_up", dispatch.limits.ramp_up, 1, upper, -lower, saved_up),
        ("ramp_down", dispatch.limits.ramp_down, -1, -lower, upper, saved_down),
    ):
        back = lagged(old, 0.0)
        margin = share * (new + (back - saved) * ~changes)
        if len(firsts) > 1:
            margin += before(share, 0.0) * (back * changes) - kept[period] * (saved * changes)
        program.require(name, limit[:, at] - step * sign - margin.sum(2), dispatch.axes(names))


def _ramp_can_bind(dispatch: ForecastDispatch) -> np.ndarray:
    """Leave out the generators whose range margins already imply their ramp margins."""
    units = dispatch.grid.generators
    switching = units.committable & (np.minimum(units.start_up, units.shut_down) < units.span)
    slow = (np.minimum(units.ramp_up, units.ramp_down) < units.span) | switching
    # PyPSA's form for a start or stop also ties the other direction's limit.
    coupled = units.committable & (
        (units.start_up > units.ramp_up) | (units.shut_down > units.ramp_down) | (units.lower < 0)
    )
    slow[0] |= np.nan_to_num(units.output_before) != 0
    return np.asarray(((slow | coupled) & units.has_ramp).any(axis=0))
