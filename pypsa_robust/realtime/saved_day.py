"""Put a day in progress into an `Archive`, and take it out again."""

from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.files.archive import Archive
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


def pack_day(archive: Archive, engine: DispatchEngine) -> None:
    active, monitor = engine.active, engine.monitor
    archive.header["day"] = {
        "slot": engine.slot,
        "lookahead": int(engine.lookahead),
        "curtailment_cost": engine.curtailment_cost,
        "set_since": int(monitor.since),
        "certified": active is not None,
    }
    archive.put("day", engine, *SERIES)
    archive.put("day.schedule", engine.schedule)
    pack_set(archive, "day.set", monitor.uncertainty._over(engine.grid.snapshots[monitor.since :]))
    if active is not None:
        pack_policy(archive, "course", active.policy)
        archive.put("course.state", active.state)
        archive.put("course.after_outage", active.flows.after_outage, "keys")
        archive.put("course", active.grid.sources, "forecast")


def unpack_day(archive: Archive, plan: Plan) -> DispatchEngine:
    day = archive.header["day"]
    engine = DispatchEngine(plan, day["lookahead"], day.get("curtailment_cost", 0.0))
    since = day["set_since"]
    engine.slot = day["slot"]
    engine.schedule = unpack_schedule(archive, "day.schedule")
    engine.active = None
    for name, values in zip(SERIES, archive.get("day", *SERIES), strict=True):
        setattr(engine, name, values)
    engine.monitor = engine.monitor_of(
        unpack_set(archive, "day.set", plan.snapshots[since:]), since
    )
    if day["certified"]:
        (forecast,) = archive.get("course", "forecast")
        grid = engine.grid[len(engine.grid) - len(forecast) :].expecting(forecast)
        state = archive.record("course.state", State)
        policy = unpack_policy(archive, "course", grid, plan._options)
        keys = archive.arrays.get("course.after_outage.keys", np.zeros(0, np.intp))
        flows = flow_margins(grid, policy, watched_branches(grid, policy.zones.paths.sources), keys)
        engine.active = ActivePolicy(grid, policy, flows, replace(state, slot=int(state.slot)))
        _recheck(engine, engine.active)
    return engine


def _recheck(engine: DispatchEngine, active: ActivePolicy) -> None:
    """The followers go on from the point of the set that they last tracked."""
    grid, state, previous = active.grid, active.state, engine.previous
    if engine.slot + len(grid) - (state.slot + 1) != len(engine.grid):
        raise NotCertifiedError(
            "The saved day fails its recheck: its policy is at another snapshot."
        )
    if state.slot >= 0:
        previous = grid.sources.forecast[state.slot] - state.errors * grid.sources.sign
    if engine.slot < len(engine.grid):
        # Each step so far may have used up twice a plan's tolerance.
        keywords: dict[str, Any] = {"subject": "The saved day", "tolerance": 1e-4}
        engine.vouch(
            grid, engine.schedule, active.policy, state, engine.monitor, previous, **keywords
        )
