"""Deterministic commitment, with or without a reserve, and its look-ahead dispatch."""

from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import DispatchError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outages import without_outages
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Program
from pypsa_robust.plan.plan import Plan
from pypsa_robust.policy.margins import Margins
from pypsa_robust.policy.recheck import tightened_limits
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.realtime.engine import Decision, DispatchEngine
from pypsa_robust.realtime.logbook import UncertifiedDay
from pypsa_robust.realtime.lookahead import LookAhead
from pypsa_robust.realtime.quick_start import with_quick_starts

#: A reserve must be deliverable within this many hours.
_DELIVERY = 1.0
#: The part of the present error that is expected to remain after an hour.
_PERSISTENCE = 0.9


def define_reserve(program: Program, dispatch: ForecastDispatch, needed: Floats) -> list[Expr]:
    """Spinning reserve on the generators, up and down, against `needed` (2, slot, area) MW.

    By (snapshot, unit), a reserve fits the unit's range and an hour's ramp. By (snapshot, area),
    they add up to the need. It is a baseline, so nothing rechecks it.

    Reserve that cannot be had is priced high, so that there is always a commitment.
    """
    grid, limits, output = dispatch.grid, dispatch.limits, dispatch.schedule.output
    units, axes = grid.units, dispatch.axes(grid.units.labels)
    size, slots = grid.capacities.most[units.capacity], np.maximum(_DELIVERY / grid.hours, 1.0)
    reserves = []
    for way, need, room, ramp in (
        ("up", needed[0], limits.upper - output, units.ramp_up),
        ("down", needed[1], output - limits.lower, units.ramp_down),
    ):
        most = np.where(np.isfinite(ramp), size * slots * np.nan_to_num(ramp, posinf=0.0), np.inf)
        held = program.variables(f"reserve_{way}", axes, 0.0, most, mask=units.takes_part)
        areas = {"snapshot": grid.snapshots, "area": range(need.shape[1])}
        missing = program.variables(f"reserve_{way}_missing", areas)
        program.require(f"reserve_{way}-room", room - held, axes)
        program.require(
            f"reserve_{way}",
            (held[:, :, None] * grid.area_gain).sum(1) + missing - need,
            areas,
            equal=True,
        )
        program.add_cost(
            missing * grid.weights * 10 * np.abs(units.price[:, ~units.sheds]).max(initial=1.0)
        )
        reserves.append(held)
    return reserves


class UncertifiedEngine(DispatchEngine):
    """The dispatcher's look-ahead model without a guarantee, shedding load as a last resort.

    It expects the present error to fade, and keeps the reserve and the stores' levels for
    later slots unless that would mean shedding load, now or then.
    """

    def __init__(
        self, day: Plan | UncertifiedDay, reserve: Floats, curtailment_cost: float = 0.0
    ) -> None:
        super().__init__(day, None, curtailment_cost)
        self.active, self._none = None, Margins.none(self.grid)
        self._reserve = replace(self._none, output_up=reserve[0], output_down=reserve[1])

    def decide(self, observed: Floats) -> Decision:
        slot, sources = self.slot, self.grid.sources
        forecast, hours = sources.forecast[slot:], self.grid.hours[slot:]
        fading = _PERSISTENCE ** (np.cumsum(hours, axis=0) - hours[0])
        expected = forecast + (observed - forecast[0]) * fading
        expected[1:] = np.where(sources.sign > 0, expected[1:].clip(0), expected[1:])
        grid, rest = self.remainder(expected)
        decision = self._dispatch(grid, rest, spend=False) or self._dispatch(grid, rest, spend=True)
        if decision is None:
            raise DispatchError(f"The solver found no dispatch for {grid.snapshots[0]}.")
        if np.max(decision.imbalance) > 0:
            more = with_quick_starts(grid, rest, self.options, self.objective[slot:])
            decision = (more and self._dispatch(grid, more, spend=True)) or decision
        return decision

    def _dispatch(self, grid: Grid, rest: Schedule, spend: bool) -> Decision | None:
        """To `spend` is to give up the reserves, the stores' later levels and the outages."""
        margins, expected = self._none if spend else self._reserve, grid.sources.forecast
        if spend:
            grid = without_outages(grid)
        room = tightened_limits(grid, rest, margins[self.slot + 1 :].after_known_slot())
        least = np.where(grid.sources.sign > 0, np.minimum(expected, 0), expected)
        window, passed = self._lookahead_at(self.slot)
        window.restrict(grid, rest, replace(room, supply=(least, expected)), passed, spend)
        found = window.solve(rest)
        if found is None or (not spend and window.imbalance().any()):
            return None
        return Decision(
            found, None, window.imbalance()[0], prices=np.nan if spend else window.prices()
        )

    def _new_window(self, slots: slice) -> LookAhead:
        grid: Grid = self.grid[slots]
        return LookAhead(grid, self.schedule[slots], self.objective[slots], elastic=True)
