"""`Dispatcher`, with how a day in progress is saved and resumed, and `simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust import progress
from pypsa_robust.arrays import Floats
from pypsa_robust.errors import NotCertifiedError, listing
from pypsa_robust.files.archive import Archive, PathLike
from pypsa_robust.files.plan_parts import (
    pack_policy,
    pack_set,
    unpack_policy,
    unpack_schedule,
    unpack_set,
)
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.plan.plan import Plan
from pypsa_robust.policy.certificate import flow_margins
from pypsa_robust.policy.policy import State
from pypsa_robust.realtime.active_policy import ActivePolicy
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import SERIES
from pypsa_robust.realtime.results import Dispatch, Run, last_dispatch
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.inputs import label, values_of


def require_plan(plan: Any) -> Plan:
    if not isinstance(plan, Plan):
        raise TypeError(
            f"plan must be a Plan, not {type(plan).__name__}. Take it from robust.plan(n), or "
            "from report.plan when the verdict is 'safe'."
        )
    return plan


def checked_lookahead(lookahead: int | None) -> int | None:
    if lookahead is not None and not (isinstance(lookahead, int | np.integer) and lookahead >= 0):
        raise ValueError(f"lookahead must be a number of snapshots from 0, not {lookahead!r}.")
    return lookahead


class Dispatcher:
    """Decide each snapshot as its sources are seen, so that the day stays certified.

    Parameters
    ----------
    plan
        The certified plan.
    lookahead
        The least number of snapshots past the present one whose schedule is re-optimised.
        The default suits the size of the network. 0 is the paper's rule: the cheapest safe
        point for the present snapshot alone.
    curtailment_cost
        A price per MWh curtailed, on top of the network's own prices. It steers the dispatch,
        and is not part of `Run.cost`.
    """

    def __init__(
        self, plan: Plan, *, lookahead: int | None = None, curtailment_cost: float = 0.0
    ) -> None:
        lookahead = checked_lookahead(lookahead)
        self._engine = DispatchEngine(require_plan(plan), lookahead, curtailment_cost)

    @property
    def plan(self) -> Plan:
        """The plan that the day started from."""
        return self._engine.plan

    @property
    def snapshot(self) -> Any:
        """The snapshot that the next `step` decides, or None once the day is over."""
        snapshots = self.plan.snapshots
        return snapshots[self._engine.slot] if self._engine.slot < len(snapshots) else None

    @property
    def certified(self) -> bool:
        """Whether every later path inside the set is certain to be served."""
        return self._engine.active is not None or self.snapshot is None

    def step(self, observed: Mapping[str, float] | pd.Series) -> Dispatch:
        """Decide the next snapshot from each source's MW in it.

        An observation outside the set is served as well as physics allows, and flagged.
        If this raises, nothing has changed and the snapshot can be tried again.
        """
        self._require_open()
        return last_dispatch(self._engine, self._advance(self._values(observed)))

    def recertify(self, uncertainty: UncertaintySet | None = None) -> bool:
        """Choose new shares for the rest of the day, from the present state.

        `uncertainty` replaces the set from the next snapshot on. If the rest of the day
        does not certify, this returns False and the old plan and set stay in force.
        """
        self._require_open()
        if not isinstance(uncertainty, UncertaintySet | None):
            raise TypeError(f"Give an UncertaintySet, not {type(uncertainty).__name__}.")
        if uncertainty is not None:
            uncertainty = uncertainty._in_order(self.plan.uncertainty.sources)
        return self._engine.recertify(uncertainty)

    def run(self) -> Run:
        """The snapshots dispatched so far."""
        if self._engine.slot == 0:
            raise ValueError("Nothing has been dispatched yet. Call step first.")
        return Run(self._engine)

    def save(self, path: PathLike) -> None:
        """Write the plan and the day so far to a netCDF file. The write is atomic."""
        archive = self.plan._archive.copy()
        _pack_day(archive, self._engine)
        archive.write(path)

    @classmethod
    def load(cls, path: PathLike, n: pypsa.Network | None = None) -> Dispatcher:
        """Resume a saved day, or start one from a saved plan.

        If `n` is given, a file that was made for another network is refused.
        """
        archive = Archive.read(path)
        dispatcher = cls(Plan._unpacked(archive, n))
        if "day" in archive.header:
            dispatcher._engine = _unpack_day(archive, dispatcher.plan)
        return dispatcher

    def _advance(self, values: Floats) -> str:
        decision = self._engine.decide(values)
        self._engine.commit(values, decision)
        return decision.note

    def _require_open(self) -> None:
        if self.snapshot is None:
            raise ValueError(
                f"The plan ended with {self.plan.snapshots[-1]}. Certify the next day."
            )

    def _values(self, observed: Any) -> Floats:
        labels, snapshot = self.plan.uncertainty.sources, self.snapshot
        if isinstance(observed, pd.DataFrame) and len(observed) == 1:
            observed = observed.iloc[0]
        if isinstance(observed, int | float | np.number) and len(labels) == 1:
            observed = {labels[0]: observed}
        if not isinstance(observed, Mapping | pd.Series):
            raise TypeError(
                f"The observation for {snapshot} is missing: give a dict or Series of MW for "
                f"{listing(labels)}, not {type(observed).__name__}."
            )
        stamp = getattr(observed, "name", None)
        if all(isinstance(x, pd.Timestamp) for x in (stamp, snapshot)) and stamp != snapshot:
            raise ValueError(
                f"The observation is stamped {stamp}, but the next snapshot is {snapshot}."
            )
        given = {label(name): value for name, value in observed.items()}
        values = pd.to_numeric(
            pd.Series([given.get(name) for name in labels], dtype=object), errors="coerce"
        ).to_numpy(float)
        if (wrong := ~np.isfinite(values)).any():
            raise ValueError(
                f"The observation of {listing(labels[wrong])} at {snapshot} is missing or NaN. "
                "Nothing has changed: call step again with a value in MW."
            )
        return values


def simulate(
    plan: Plan, actual: pd.DataFrame, *, lookahead: int | None = None, curtailment_cost: float = 0.0
) -> Run:
    """Dispatch a whole day, showing the `Dispatcher` one row of `actual` at a time."""
    dispatcher = Dispatcher(plan, lookahead=lookahead, curtailment_cost=curtailment_cost)
    with progress.showing("simulate"):
        for values in values_of(actual, plan.snapshots, plan.uncertainty.sources, "actual"):
            progress.stage(str(dispatcher.snapshot))
            dispatcher._advance(values)
    return dispatcher.run()


def _pack_day(archive: Archive, engine: DispatchEngine) -> None:
    active, in_force = engine.active, engine.monitor.rest()[0]
    archive.header["day"] = {
        "slot": engine.slot,
        "lookahead": int(engine.lookahead),
        "curtailment_cost": engine.curtailment_cost,
        "set_since": len(engine.grid) - len(in_force.snapshots),
        "certified": active is not None,
    }
    archive.put("day", engine, *SERIES)
    archive.put("day.schedule", engine.schedule)
    pack_set(archive, "day.set", in_force)
    archive.put("day.set", engine.monitor, "spent")
    if active is not None:
        pack_policy(archive, "course", active.policy)
        archive.put("course.state", active.state)
        archive.put("course.after_outage", active.flows.after_outage, "keys")
        archive.put("course", active.grid.sources, "forecast")


def _unpack_day(archive: Archive, plan: Plan) -> DispatchEngine:
    day = archive.header["day"]
    engine = DispatchEngine(plan, day["lookahead"], day.get("curtailment_cost", 0.0))
    engine.slot = day["slot"]
    engine.schedule = unpack_schedule(archive, "day.schedule")
    engine.active = None
    for name, values in zip(SERIES, archive.get("day", *SERIES), strict=True):
        setattr(engine, name, values)
    in_force = unpack_set(archive, "day.set", plan.snapshots[day["set_since"] :])
    engine.monitor = engine.monitor_of(in_force)
    engine.monitor.spent = archive.arrays.get("day.set.spent", engine.monitor.spent)
    if day["certified"]:
        (forecast,) = archive.get("course", "forecast")
        grid = engine.grid[len(engine.grid) - len(forecast) :].expecting(forecast)
        policy = unpack_policy(archive, "course", grid, plan._options)
        archive.arrays.setdefault("course.state.spent", policy.initial_state().spent)
        state = archive.record("course.state", State)
        keys = archive.arrays.get("course.after_outage.keys", np.zeros(0, np.intp))
        flows = flow_margins(grid, policy, watched_branches(grid, policy.zones.paths.sources), keys)
        engine.active = ActivePolicy(grid, policy, flows, replace(state, slot=int(state.slot)))
        if engine.slot + len(grid) - (state.slot + 1) != len(engine.grid):
            raise NotCertifiedError("The saved day is refused: its policy is at another snapshot.")
        if engine.slot < len(engine.grid):  # each step may have used up twice a plan's tolerance
            how = {"subject": "The saved day", "tolerance": 1e-4}
            engine.vouch(engine.active, engine.schedule, engine.monitor, **how)
    return engine
