"""Put a day in progress into an `Archive`, and take it out again."""

from dataclasses import replace

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.files.archive import Archive
from pypsa_robust.files.plan_parts import pack_policy, pack_set, unpack_policy, unpack_set
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.plan.plan import Plan
from pypsa_robust.policy.policy import State
from pypsa_robust.policy.recheck import first_failure, policy_faults, slacks_of, tightened_limits
from pypsa_robust.realtime.active_policy import ActivePolicy
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.set_monitor import SetMonitor

_RECORD = (
    "observed",
    "imbalance",
    "left_set",
    "certified",
    "reserved_output",
    "reserved_level",
    "prices",
)


def pack_day(archive: Archive, engine: DispatchEngine) -> None:
    active, monitor = engine.active, engine.monitor
    archive.header["day"] = {
        "slot": engine.slot,
        "lookahead": int(engine.lookahead),
        "curtailment_cost": engine.curtailment_cost,
        "set_since": int(monitor.since),
        "certified": active is not None,
    }
    archive.put("day", engine, *_RECORD)
    archive.put("day.schedule", engine.schedule)
    pack_set(archive, "day.set", monitor.uncertainty._over(engine.grid.snapshots[monitor.since :]))
    if active is not None:
        pack_policy(archive, "course", active.policy)
        archive.put("course.state", active.state)
        archive.put("course", active, "flows")
        archive.put("course", active.grid.sources, "forecast")


def unpack_day(archive: Archive, plan: Plan) -> DispatchEngine:
    day = archive.header["day"]
    engine = DispatchEngine(plan, day["lookahead"], day.get("curtailment_cost", 0.0))
    since = day["set_since"]
    engine.slot = day["slot"]
    engine.schedule = archive.record("day.schedule", Schedule)
    engine.active = None
    for name, values in zip(_RECORD, archive.get("day", *_RECORD), strict=True):
        setattr(engine, name, values)
    engine.monitor = SetMonitor(
        unpack_set(archive, "day.set", plan.snapshots[since:]), engine.grid, since
    )
    if day["certified"]:
        flows, forecast = archive.get("course", "flows", "forecast")
        grid = engine.grid[len(engine.grid) - len(forecast) :].expecting(forecast)
        state = archive.record("course.state", State)
        policy = unpack_policy(archive, "course", grid, plan._options)
        engine.active = ActivePolicy(grid, policy, flows, replace(state, slot=int(state.slot)))
        _recheck(engine, engine.active)
    return engine


def _recheck(engine: DispatchEngine, active: ActivePolicy) -> None:
    failure = first_failure(active.grid, policy_faults(active.grid, active.policy))
    if engine.slot < len(engine.grid):
        grid, rest = engine.remainder(active.grid.sources.forecast[active.state.slot + 1 :])
        slacks = slacks_of(grid, rest, tightened_limits(grid, rest, active.margins))
        failure = failure or first_failure(grid, slacks, 1e-4)
    if failure:
        raise NotCertifiedError(f"The saved day fails its recheck: {failure}.")
