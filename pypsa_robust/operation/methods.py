"""The ways to plan and dispatch a window: with the guarantee, or as is usual without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import DispatchError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outages import without_outages
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.lp.expression import Expr, sum_by
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.operation.task import Window
from pypsa_robust.plan.tightest import tightest_table
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.margins import Margins
from pypsa_robust.policy.slacks import tightened_limits
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.pairs import CandidatePairs
from pypsa_robust.rac.constraints.adequacy import define_adequacy
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.pricing import shadow_prices
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.realtime.active_policy import Decision
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.recovery import with_quick_starts
from pypsa_robust.studies.certify import covered
from pypsa_robust.studies.search import OUT_OF_TIME, search

#: An engine if there is a plan, and a remark on it or the reason for none, which may take a solve.
Planned = tuple[DispatchEngine | None, Callable[[], str]]
#: A reserve must be deliverable within this many hours.
_DELIVERY = 1.0


def define_reserve(model: Formulation, needed: Floats) -> list[Expr]:
    """Spinning reserve on the generators, up and down, against `needed` (2, slot, area) MW.

    By (snapshot, unit), a reserve fits the unit's range and an hour's ramp. By (snapshot, area),
    they add up to the need. It is a baseline, so nothing rechecks it.

    Reserve that cannot be had is priced high, so that there is always a commitment.
    """
    program, dispatch = model.program, model.dispatch
    grid, limits, output = dispatch.grid, dispatch.limits, dispatch.schedule.output
    units, axes = grid.units, dispatch.axes(grid.units.labels)
    size, slots = grid.capacities.most[units.capacity], np.maximum(_DELIVERY / grid.hours, 1.0)
    reserves, dearest = [], np.abs(units.price[:, ~units.sheds]).max(initial=1.0)
    for way, need, room, ramp in (
        ("up", needed[0], limits.upper - output, units.ramp_up),
        ("down", needed[1], output - limits.lower, units.ramp_down),
    ):
        most = np.where(np.isfinite(ramp), size * slots * np.nan_to_num(ramp, posinf=0.0), np.inf)
        held = program.variables(f"reserve_{way}", axes, 0.0, most, mask=units.takes_part)
        areas = {"snapshot": grid.snapshots, "area": range(need.shape[1])}
        missing = program.variables(f"reserve_{way}_missing", areas)
        program.require(f"reserve_{way}-room", room - held, axes)
        supplied = (held[:, :, None] * grid.area_gain).sum(1) + missing
        program.require(f"reserve_{way}", supplied - need, areas, equal=True)
        program.add_cost(missing * grid.weights * 10 * dearest)
        reserves.append(held)
        if way == "up":  # which speeds the search for a commitment
            define_adequacy(model, need - missing)
    return reserves


class UncertifiedEngine(DispatchEngine):
    """The dispatcher's look-ahead model without a guarantee, shedding load as a last resort.

    It expects the present error to fade, and keeps the reserve and the stores' levels for
    later slots unless that would mean shedding load, now or then.
    """

    elastic = True

    def __init__(self, *arguments: Any, reserve: Sequence[Floats] = ()) -> None:
        """`reserve` is the MW to keep up and down, if any."""
        super().__init__(*arguments)
        self.active, self._none = None, Margins.none(self.grid)
        up, down = reserve or (self._none.output_up, self._none.output_down)
        self._reserve = replace(self._none, output_up=up, output_down=down)

    def decide(self, observed: Floats) -> Decision:
        grid, rest = self.remainder(expected := self.expected(observed))
        decision = self._dispatch(grid, rest, spend=False) or self._dispatch(grid, rest, spend=True)
        if decision is None:
            raise DispatchError(f"The solver found no dispatch for {grid.snapshots[0]}.")
        if np.max(decision.imbalance) > 0:
            more = with_quick_starts(self._left(expected))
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
        room, endings = replace(room, supply=(least, expected)), self.objective.endings
        window.restrict(grid, rest, room, passed, spend, None if spend else endings)
        found = window.solve(rest)
        if found is None or (not spend and window.imbalance().any()):
            return None
        prices = np.nan if spend else window.prices()
        return Decision(found, None, window.imbalance()[0], prices=prices)


class Guarantee:
    """A certified plan, and the dispatcher that keeps to it."""

    outcome, dispatcher, looks_beyond = "certified", DispatchEngine, True

    def plan(self, window: Window) -> Planned:
        found = search(study := window.study())
        if found.plan is None:
            return None, partial(found.reason, study)
        reason = OUT_OF_TIME * study.clock.has_cut
        return window.engine(self.dispatcher, found.plan), lambda: reason

    def humbler(self, window: Window) -> tuple[float, str]:
        """The part of the set to commit for if there is no plan, and what keeps it so small."""
        study = window.without_pairs().study()
        scale, found = covered(study, study.problem, study.problem.usual_candidates(), 1.0)
        if found is None:
            return 0.0, "the forecast itself cannot be served"
        prices = shadow_prices(found.program, grid := study.problem.grid)
        table = tightest_table(Certificate(grid, found.schedule(), found.policy()), prices)
        cause = next(iter((table["limit"] + " of " + table["name"])[table["cost"] > 0]), "")
        stores = grid.stores  # a planner knows a battery's power as its Links
        for limit, links in (("charging", stores.charger), ("discharging", stores.discharger)):
            for store, link in zip(stores.labels, links, strict=True):
                if link and cause == f"{limit} power of {store!r}":
                    cause = f"capacity of {link!r}"
        return float(np.floor(100 * scale + 1e-6) / 100), cause or "no single limit"


@dataclass(frozen=True)
class Reserve:
    """A commitment for the forecast, and a plain look-ahead. It guarantees nothing."""

    #: The part of the set's worst error that is held as spinning reserve; 0 for none.
    level: float
    outcome, dispatcher, looks_beyond = "scheduled", UncertifiedEngine, False

    def humbler(self, window: Window) -> tuple[float, str]:
        return 0.0, ""

    def plan(self, window: Window) -> Planned:
        study = window.certain().study()
        program, dispatch = study.loaded()
        formulation, reserves = study.formulate(program, dispatch, CandidatePairs()), []
        if self.level:
            with quiet(UserWarning):  # reading the whole run has given the warnings
                zones = study.variant(uncertainty=window.uncertainty).problem.zones
            errors = np.stack([zones.signal.upper, -zones.signal.lower])
            needed = sum_by(errors, zones.area, dispatch.grid.topology.area.max() + 1).clip(0)
            reserves = define_reserve(formulation, self.level * needed)
        if (status := RobustSolver.of(formulation).solve()) not in SOLVED:
            return None, lambda: f"There is no schedule for the forecast: the solve was {status}."
        plan = study.plan(formulation)
        held = [x.value(program.solution()).clip(0) for x in reserves]
        return window.engine(partial(self.dispatcher, reserve=held), plan), lambda: ""
