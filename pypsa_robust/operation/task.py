"""A long run's inputs, and the network, the set and the options of each of its windows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.checks import warn_of_schedule_limits
from pypsa_robust.grid.forecast import forecast_of, set_forecast
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.operation.state import Share, State, solved_use, start_from
from pypsa_robust.operation.targets import StoreTargets, solved_levels, solved_values, usual_targets
from pypsa_robust.options import Options
from pypsa_robust.plan.plan import Plan
from pypsa_robust.policy.zones import Paths, Zones, zones_of
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.candidates.pairs import Fleet
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.rac.constraints.schedule import given_status
from pypsa_robust.rac.pypsa_model import Hook
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import UncertifiedDay
from pypsa_robust.realtime.set_monitor import SetMonitor
from pypsa_robust.studies.study import Study
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty import FittedUncertainty, UncertaintySet
from pypsa_robust.uncertainty.bands import joined_bounds
from pypsa_robust.uncertainty.inputs import values_of
from pypsa_robust.window.selection import Selection
from pypsa_robust.window.solution import Solution, cut

Sets = UncertaintySet | Callable[[pd.Index], UncertaintySet]
#: Snapshots times sources, up to which a function's sets are kept rather than asked for again.
_KEPT_CELLS = 1_000_000


def around_part(fit: FittedUncertainty, forecast: pd.DataFrame, part: pd.Index) -> UncertaintySet:
    """With the first two arguments bound, the `Sets` of a fit. Unlike a lambda, it pickles."""
    return fit.around(forecast.loc[part])


class Windows:
    """Windows as PyPSA's rolling horizon counts them, with the user's set or function.

    Making one asks for every window's set, and checks it.
    """

    def __init__(self, n: pypsa.Network, given: Sets, horizon: int, overlap: int = 0) -> None:
        for name, value, least in (("horizon", horizon, 1), ("overlap", overlap, 0)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise ValueError(
                    f"{name} must be a number of snapshots from {least}, not {value!r}."
                )
        if overlap >= horizon:
            raise ValueError(
                f"overlap ({overlap}) must be shorter than horizon ({horizon}), or no window gets "
                "past its start. Both count snapshots."
            )
        if not (isinstance(given, UncertaintySet) or callable(given)):
            raise TypeError(
                "uncertainty must be an UncertaintySet, or a function from a window's snapshots "
                f"to one, not {type(given).__name__}."
            )
        self.snapshots, self.horizon, self.overlap = n.snapshots, horizon, overlap
        self.starts = range(0, len(n.snapshots), horizon - overlap)
        self._given, self._kept = given, dict[int, UncertaintySet]()
        self.spans_run = isinstance(given, UncertaintySet)
        self._sources: pd.Index | None = None
        #: The bounds that are in force in each snapshot, if every window certifies.
        self.whole = self.in_force((x, x + self.starts.step, x) for x in self.starts)
        self._forecast = forecast_of(n, self.whole.sources).to_numpy()

    def at(self, start: int) -> slice:
        """Between two regular starts, this is what is left of the last regular window."""
        return slice(start, min(self.regular_start(start) + self.horizon, len(self.snapshots)))

    def regular_start(self, slot: int) -> int:
        return slot - slot % self.starts.step

    def sets(self) -> Iterable[UncertaintySet]:
        """All that was given."""
        return map(self._of, self.starts) if callable(self._given) else [self.whole]

    def in_force(self, stretches: Iterable[tuple[int, int, int]]) -> UncertaintySet:
        """One set, from each stretch's start and stop, and the start of its plan's window."""
        if isinstance(self._given, UncertaintySet):
            return self._given._over(self.snapshots)
        parts = [self._of(at)._over(self.snapshots[start:stop]) for start, stop, at in stretches]
        return joined_bounds(parts)

    def enter(self, n: pypsa.Network, past: Floats) -> UncertaintySet:
        """The set of the window `n`, which gets the forecast that goes with it.

        Where the set has the snapshot before, its limits count from the `past`
        observations, and the forecast moves into what is left.
        """
        given, snapshots = self._of(len(past)), n.snapshots
        own, forecast = given._over(snapshots), forecast_of(n, given.sources).to_numpy()
        expected = own._forecast if callable(self._given) and own._has_forecast else forecast
        if (monitor := self.monitor(past, len(past) + len(snapshots))) is not None:
            paths = monitor.paths()
            narrowed = own._with(own._own.restated(paths.sources), own._sums.restated(paths.totals))
            narrowed._energy = paths.energy
            with suppress(ValueError):  # after a step out of the set, a limit may be out of reach
                narrowed._check()
                own = narrowed
        if callable(self._given) or len(past):
            hours = n.snapshot_weightings[["stores"]].to_numpy()
            own._check_guesses(forecast=forecast, hours=hours)
            own = own._around(expected)
            own._guessed = ()
            own._forecast = expected = own._nearest(expected)
        if not np.array_equal(expected, forecast):
            set_forecast(n, own._table(expected))
        return own

    def monitor(self, past: Floats, stop: int) -> SetMonitor | None:
        """The judge of the next window by the user's own set, if that has the snapshot before."""
        given, slots = self._of(len(past)), slice(stop)
        if len(past) == 0 or self.snapshots[len(past) - 1] not in given.snapshots:
            return None
        return SetMonitor(given, self.snapshots[slots], self._forecast[slots], past)

    def _of(self, start: int) -> UncertaintySet:
        if isinstance(self._given, UncertaintySet):
            return self._given
        if (start := self.regular_start(start)) in self._kept:
            return self._kept[start]
        snapshots = self.snapshots[self.at(start)]
        found = self._given(snapshots)
        try:
            if not isinstance(found, UncertaintySet):
                raise ValueError(f"It must be an UncertaintySet, not {type(found).__name__}.")
            found._over(snapshots)
            self._sources = found.sources if self._sources is None else self._sources
            if len(odd := found.sources.symmetric_difference(self._sources)):
                raise ValueError(f"It differs from the first in {listing(odd)}. Keep the sources.")
        except ValueError as error:
            raise ValueError(
                f"The set for the window from {snapshots[0]} is unfit. {error}"
            ) from None
        found = found._in_order(self._sources)
        if (len(self._kept) + 1) * found._forecast.size <= _KEPT_CELLS:
            self._kept[start] = found
        return found


@dataclass(frozen=True, eq=False)
class Task:
    """A run's checked inputs. Any method may be run on them, and none changes them."""

    network: pypsa.Network
    grid: Grid
    windows: Windows
    actual: Floats
    options: Options
    solver_options: Mapping[str, Any]
    curtailment_cost: float = 0.0
    lookahead: int | None = None
    solver_name: str | None = None
    extra_functionality: Hook | None = None
    targets: StoreTargets | None = None  # without any, a window may empty the stores
    solved_use: Floats | None = None  # of the budgets, by slot

    @classmethod
    def of(
        cls, n: pypsa.Network, windows: Windows, actual: Any, options: Options, **settings: Any
    ) -> Task:
        """Read the whole run, and give its warnings once for all windows."""
        observed = values_of(actual, n.snapshots, windows.whole.sources, "actual")
        grid = read_grid(n, windows.whole, options, min(windows.horizon, len(n.snapshots)))
        given_status(grid, options.commitment)
        warn_of_schedule_limits(n, grid.snapshots, options.hold_budgets)
        return cls(n, grid, windows, observed, options, **settings)

    def with_targets(
        self,
        solution: Solution | None = None,
        levels: Any = None,
        values: Any = None,
        spares_seasonal: bool = False,
    ) -> Task:
        """Aim at the user's `levels` and `values`, the `solution`, or else the first levels."""
        ends = [self.windows.at(x).stop - 1 for x in self.windows.starts]
        usual = usual_targets(self.network, self.grid, solution)
        use = None if solution is None else solved_use(self.network, self.grid, solution)
        targets = StoreTargets.of(self.grid, usual, levels, values, ends)
        if solution is not None and spares_seasonal:
            targets = targets.at_solved_values(*solved_values(self.network, self.grid, solution))
            levels = solved_levels(self.network, solution)
            targets = targets.sparing_seasonal(levels, self.windows.horizon)
        return replace(self, targets=targets, solved_use=use)

    def with_next_window(self, slots: slice) -> slice | None:
        """A window and the next together, if the next may need what this one leaves in store."""
        windows = self.windows
        if not (windows.overlap and windows.spans_run) or slots.stop == len(self.grid):
            return None
        stop = windows.at(windows.regular_start(slots.start) + windows.starts.step).stop
        return slice(slots.start, stop) if self._leans_on_stores[slots.stop : stop].any() else None

    @cached_property
    def _zones(self) -> Zones:
        return zones_of(self.grid, Paths.of(self.windows.whole, self.grid), self.options)

    @cached_property
    def _pairs_take_long(self) -> bool:
        """Behind responding Links, each unit has a share of every pair in four ways."""
        units = self.grid.units
        if self.options.speeds is not None or not units.links_respond:
            return False
        size = self.windows.horizon * units.takes_part.sum() * len(self._zones)
        return bool(size > TUNING.linked_model)

    @cached_property
    def _leans_on_stores(self) -> Bools:
        fleets = (Fleet(self.grid, self._zones, zone) for zone in range(len(self._zones)))
        return np.asarray(np.any([fleet.needs_stores for fleet in fleets], axis=0))

    def window(self, slots: slice, state: State, share: Share) -> Window:
        """The window from the `state` before it, with that `share` of the limits on sums."""
        grid, rows, snapshots = self.grid, range(len(self.grid)), self.grid.snapshots[slots]
        n = cut(self.network, Selection(rows[slots], rows, snapshots, grid.hours[slots, 0]))
        # Each asset keeps the role that it has in the whole run.
        shedding, batteries = grid.units.names[grid.units.sheds], grid.stores.charger != ""
        roles = {"shedding": list(shedding), "batteries": list(grid.stores.names[batteries])}
        n.meta["pypsa_robust"] = n.meta.get("pypsa_robust", {}) | {"roles": roles}
        start_from(n, state)
        share.impose(n, grid)
        uncertainty = self.windows.enter(n, self.actual[: slots.start])
        final_level = self.options.final_level if slots.stop == len(grid) else None
        window = Window(self, slots, n, uncertainty, replace(self.options, final_level=final_level))
        return window.without_pairs() if self._pairs_take_long else window


@dataclass(frozen=True, eq=False)
class Window:
    """What one try plans for."""

    task: Task
    slots: slice
    network: pypsa.Network
    uncertainty: UncertaintySet
    options: Options
    firmness: float = 1.0  # a factor on the price of missing a target

    def _endings(self, firmness: float = 1.0) -> Callable[[Grid], Endings] | None:
        targets, last = self.task.targets, self.slots.stop - 1
        return partial(targets.endings, last=last, firmness=firmness) if targets else None

    def study(self) -> Study:
        task, endings = self.task, self._endings(self.firmness)
        solving = task.solver_options, task.extra_functionality, task.solver_name
        with quiet(UserWarning):  # reading the whole run has given the warnings
            return Study(self.network, self.uncertainty, self.options, *solving, endings=endings)

    def without_pairs(self) -> Window:
        """The same, with no pairs if all sources may be curtailed: they save money, but no load."""
        is_needless = self.task.grid.sources.curtailable.all()
        return replace(self, options=replace(self.options, speeds=[])) if is_needless else self

    def certain(self, **options: Any) -> Window:
        """The same, if the forecast were sure to come true."""
        forecast = forecast_of(self.network, self.uncertainty.sources)
        plain = replace(self.options, policy="vgsp", speeds=[], zones=1, **options)
        return replace(self, uncertainty=UncertaintySet(forecast, forecast), options=plain)

    def engine(
        self, kind: Callable[..., DispatchEngine], day: Plan | UncertifiedDay
    ) -> DispatchEngine:
        """An engine that knows the stores' targets, and the observation before its first slot."""
        task = self.task
        monitor = task.windows.monitor(task.actual[: self.slots.start], self.slots.stop)
        return kind(day, task.lookahead, task.curtailment_cost, monitor, self._endings())
