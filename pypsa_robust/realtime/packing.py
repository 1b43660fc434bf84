"""Put a day in progress into an `Archive`, and take it out again."""

from dataclasses import replace

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.plan.archive import Archive
from pypsa_robust.plan.packing import pack_policy, pack_set, unpack_policy, unpack_set
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.policy import State
from pypsa_robust.plan.recheck import first_failure, policy_faults, room_of, slacks_of
from pypsa_robust.realtime.course import Course
from pypsa_robust.realtime.pilot import Pilot
from pypsa_robust.realtime.watch import Watch

_RECORD = ("observed", "imbalance", "left_set", "certified", "reserved_output", "reserved_level")


def pack_pilot(archive: Archive, pilot: Pilot) -> None:
    course, watch = pilot.course, pilot.watch
    archive.header["day"] = {
        "slot": pilot.slot,
        "lookahead": int(pilot.lookahead),
        "curtailment_cost": pilot.curtailment_cost,
        "set_since": int(watch.since),
        "certified": course is not None,
    }
    archive.put("day", pilot, *_RECORD)
    archive.put("day.schedule", pilot.schedule)
    pack_set(archive, "day.set", watch.uncertainty._over(pilot.grid.snapshots[watch.since :]))
    if course is not None:
        pack_policy(archive, "course", course.policy)
        archive.put("course.state", course.state)
        archive.put("course", course, "flows")
        archive.put("course", course.grid.sources, "forecast")


def unpack_pilot(archive: Archive, plan: Plan) -> Pilot:
    day = archive.header["day"]
    pilot, since = Pilot(plan, day["lookahead"], day.get("curtailment_cost", 0.0)), day["set_since"]
    pilot.slot, pilot.schedule, pilot.course = (
        day["slot"],
        archive.record("day.schedule", Schedule),
        None,
    )
    for name, values in zip(_RECORD, archive.get("day", *_RECORD), strict=True):
        setattr(pilot, name, values)
    pilot.watch = Watch(unpack_set(archive, "day.set", plan.snapshots[since:]), pilot.grid, since)
    if day["certified"]:
        flows, forecast = archive.get("course", "flows", "forecast")
        grid = pilot.grid[len(pilot.grid) - len(forecast) :].expecting(forecast)
        state = archive.record("course.state", State)
        policy = unpack_policy(archive, "course", grid, plan._settings)
        pilot.course = Course(grid, policy, flows, replace(state, slot=int(state.slot)))
        _recheck(pilot, pilot.course)
    return pilot


def _recheck(pilot: Pilot, course: Course) -> None:
    failure = first_failure(course.grid, policy_faults(course.grid, course.policy))
    if pilot.slot < len(pilot.grid):
        grid, rest = pilot.remainder(course.grid.sources.forecast[course.state.slot + 1 :])
        slacks = slacks_of(grid, rest, room_of(grid, rest, course.margins))
        failure = failure or first_failure(grid, slacks, 1e-4)
    if failure:
        raise NotCertifiedError(f"The saved day fails its recheck: {failure}.")
