"""Hand a schedule and a policy to the checker, as plain arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from pypsa_robust import checker
from pypsa_robust.arrays import TOLERANCE, Floats
from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.options import Options, options_in
from pypsa_robust.policy.policy import Policy, State
from pypsa_robust.policy.slacks import Slack, first_failure
from pypsa_robust.uncertainty import UncertaintySet


def recheck(
    n: pypsa.Network,
    paths: checker.StatedSet,
    options: Options,
    claim: checker.Certificate,
    subject: str = "The plan",
    **keywords: Any,
) -> None:
    """Raise unless `checker.check` accepts."""
    try:
        checker.check(n, paths, options_in(options), claim, **keywords)
    except checker.RefusedError as error:
        raise NotCertifiedError(f"{subject} fails its recheck: {str(error).rstrip('.')}.") from None


def stated(
    uncertainty: UncertaintySet, previous: Floats | None = None, spent: Floats | None = None
) -> checker.StatedSet:
    own, sums = (
        checker.Stated(x.lower, x.upper, x.steps, x.error_steps)
        for x in (uncertainty._own, uncertainty._sums)
    )
    forecast = uncertainty._forecast, uncertainty._has_forecast
    names = list(uncertainty.sources)
    paths = checker.StatedSet(names, own, sums, uncertainty._signs, *forecast, previous)
    if (energy := uncertainty._energy) is None:
        return paths
    limits = checker.Energy(energy.hours, energy.reference, energy.limit[::-1])
    return paths._replace(energy=limits, spent=0.0 if spent is None else spent[::-1, None])


def claim_of(grid: Grid, day: Schedule, policy: Policy, state: State) -> checker.Certificate:
    """The certificate for the slots of `grid` after a `state`. The schedule is the whole day's."""
    rest, zones = slice(state.slot + 1, None), policy.zones
    stores, sizes, first = grid.stores, grid.capacities, policy.reach(state)
    pairs = [
        checker.Pair(
            zone=int(policy.pair_zone[column]),
            efficiency=pair.efficiency_store,
            hours=pair.hours[rest],
            signal=np.array([pair.signal.lower, pair.signal.upper])[:, rest],
            steps=np.array([pair.signal.fall, pair.signal.rise])[:, rest],
            speed=np.array([pair.fall, pair.rise])[:, rest],
            envelope=np.array(pair.envelope)[:, rest],
            power=np.array([pair.charge, pair.discharge])[:, rest],
            band=np.array([pair.floor, pair.ceiling])[:, rest],
            share=policy.store[:, column],
            start=state.level[:, column],
            first=first[:, :, column],
        )
        for column, pair in enumerate(policy.pairs)
    ]
    links = enumerate(zip(stores.charger, stores.discharger, strict=True))
    return checker.Certificate(
        units=list(grid.units.names),
        stores=list(stores.names),
        batteries={at: ends for at, ends in links if ends[0]},
        sizes=dict(zip(zip(sizes.component, sizes.names, strict=True), day.capacity, strict=True)),
        status=day.status,
        output=day.output,
        supply=day.supply,
        power=day.power,
        spill=day.spill,
        initial=day.initial,
        phase_shift=day.phase_shift[:, ~grid.branches.is_line],
        reserve=day.reserve,
        zones=list(zones.names),
        zone_of=zones.of_source,
        clips=zones.clips,
        pooled=zones.pooled,
        centre=grid.sources.forecast[rest],
        unit_shares=policy.unit[rest],
        store_shares=policy.store_alone[rest],
        curtailed=policy.curtailed[rest],
        pairs=pairs,
    )


def rounded(grid: Grid, schedule: Schedule) -> Schedule:
    """Take the solver's rounding out of the statuses and sizes, and refuse anything more."""
    distance = np.minimum(np.abs(schedule.status), np.abs(schedule.status - 1))
    check = {"the 0 or 1 status": Slack(grid.units.labels, -distance, "")}
    if failure := first_failure(grid, check, 1e-4):
        raise NotCertifiedError(f"The schedule is no commitment: {failure}.")
    sized = np.clip(schedule.capacity, grid.capacities.least, grid.capacities.most)
    return replace(
        schedule,
        status=schedule.status.round() + 0.0,
        capacity=np.where(
            np.isclose(sized, schedule.capacity, 0, TOLERANCE), sized, schedule.capacity
        ),
    )
