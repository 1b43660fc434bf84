"""Tighter limits around starts and stops. They change no plan, but speed the search for one."""

from dataclasses import replace

import numpy as np

from pypsa_robust.grid.model import Units
from pypsa_robust.lp.expression import Expr, before, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.program import Program
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def with_switches(program: Program, dispatch: ForecastDispatch) -> ForecastDispatch:
    """Return limits that use the starts v and stops w of our own model.

    ``no_start``, ``no_stop``:  v = 0 or w = 0, where that limit is under the least output

    A unit that starts, or stops next, has only its start-up or shut-down limit as its range. One
    that stops falls by at least its least output, and one that starts rises by as much. PyPSA's
    ramp rows imply all this for whole statuses, but not for the fractions that bound a search.
    """
    grid, units, limits = dispatch.grid, dispatch.grid.units, dispatch.limits
    own = units.committable & units.takes_part & (units.lower >= 0).all(axis=0)
    if dispatch.switches is None or not own.any():
        return dispatch
    starts, stops = dispatch.switches
    size = np.where(own, grid.capacities.most[units.capacity], 0)
    rises, falls = (np.isfinite(ramp) & units.has_ramp for ramp in (units.ramp_up, units.ramp_down))
    least_before = before(units.lower, 0.0)
    for name, switches, blocked in (
        ("no_start", starts, rises & (units.start_up < units.lower - 1e-6)),
        ("no_stop", stops, falls & (units.shut_down < least_before - 1e-6)),
    ):
        program.require(name, -switches, dispatch.axes(units.labels), mask=blocked & (size > 0))
    at_start = (units.upper - units.start_up).clip(0) * rises * size
    at_stop = (units.upper[:-1] - units.shut_down).clip(0) * falls[1:] * size * (units.min_up > 1)
    # A reserve comes off the upper limit too, and the unit would not stop after using it.
    at_stop *= ~(units.holds_reserve & units.trips.any())
    upper = limits.upper - starts * at_start - join([stops[1:] * at_stop, np.zeros((1, len(size)))])
    more_up = np.where(rises, units.ramp_up + least_before - units.start_up, 0).clip(0) * size
    more_down = np.where(falls, units.ramp_down + units.lower - units.shut_down, 0).clip(0) * size
    up, down = limits.ramp_up - stops * more_up, limits.ramp_down - starts * more_down
    return replace(dispatch, limits=replace(limits, upper=upper, ramp_up=up, ramp_down=down))


def define_minimum_times(
    program: HighsProgram, units: Units, status: Expr, switches: tuple[Expr, Expr]
) -> None:
    """A unit that has started, or stopped, within its minimum time is still in the new status."""
    slots = np.arange(len(status))[:, None]
    for on, switched, least, was in (
        (status, switches[0], units.min_up, units.status_before),
        (1 - status, switches[1], units.min_down, 1 - units.status_before),
    ):
        own, due = units.committable, (was > 0) & (slots < least - units.time_before)
        lags = np.arange(int(np.clip(least[own].max(initial=1), 1, len(slots))))
        counts = (lags <= slots)[:, :, None] & (lags[:, None] < least.clip(1))
        recent = (switched[(slots - lags).clip(0)] * counts).sum(1)
        program.rows(on - recent, due.astype(float), np.inf, own)
