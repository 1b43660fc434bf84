"""How much more wind or sun would make a day certify."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.upgrades import annual_costs
from pypsa_robust.studies.scale import certifies, narrowed, scaled_set
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.signal import Signal

FARM_COLUMNS = ["carrier", "factor", "name", "amount", "cost"]
#: What is added, as a multiple of the present size. Without curtailment, more can be worse.
_GROWTHS = (0.1, 0.4, 1.5, 9.0)
_CARRIERS = 3


def grown_set(given: UncertaintySet, grows: Bools, factor: float) -> UncertaintySet:
    """A set that holds every path of the `given` one, with some sources times a factor.

    A total becomes a·total + Σ (its factor − a)·member for any a. With a = `factor` that is exact
    if all its members grow. Otherwise it takes the tighter limits of that and of a = 1.
    """
    factors, count = np.where(grows, factor, 1.0), given._signs.shape[1]
    parts = zip(astuple(given._signal), astuple(given._sum_signal), strict=True)
    every = Signal(*map(np.hstack, parts))
    mixes = [
        np.vstack([(factors - a)[:, None] * given._signs, a * np.eye(count)]).T for a in (1, factor)
    ]
    sums = np.zeros((4, len(every), count))
    energy = given._energy and given._energy.times(np.append(factors, np.ones(count)))
    for total, weights in enumerate(zip(*mixes, strict=True)):
        one, other = (every.times(own).total() for own in weights)
        sums[..., total] = astuple(one.meet(other))
        if energy and given._energy:
            limits = [given._energy.capped(every).times(own).limit.sum(axis=2) for own in weights]
            limit = energy.limit[..., len(factors) + total]
            np.copyto(limit, np.minimum(*limits), where=np.isfinite(limit))
            energy.reference[:, len(factors) + total] = given._energy.reference @ weights[0]
    own = given._own.restated(given._signal.times(factors))
    grown = given._with(own, given._sums.restated(Signal(*sums)))
    grown._forecast, grown._energy = given._forecast * factors, energy
    return grown


def _least_growth(study: Study, grows: Bools) -> float:
    """The least part of their size that some farms must gain, to 5% of itself; 0 if none helps."""
    sources, given = study.problem.grid.sources, scaled_set(study, 1.0)

    def fails(growth: float) -> bool:
        if study.clock.allows_more():
            network = copy_network(study.network)
            network.c["Generator"].static.loc[sources.names[grows], "p_nom"] *= 1 + growth
            with suppress(ValueError):
                return not certifies(study, network, grown_set(given, grows, 1 + growth))
        return True

    if sources.curtailable[grows].all() and not sources.floor[:, grows].any():  # more is no worse
        return 0.0 if fails(_GROWTHS[-1]) else narrowed(fails, 0.0, _GROWTHS[-1], 1.05)[1]
    for low, high in zip((0.0, *_GROWTHS), _GROWTHS, strict=False):
        if not fails(high):
            return narrowed(fails, low, high, 1.05)[1]
    return 0.0


def larger_farms(study: Study) -> pd.DataFrame:
    """Each carrier that is enough by itself, if there are few; or else all together."""
    grid, signs = study.problem.grid, study.problem.uncertainty._signs != 0
    sources, static = grid.sources, study.network.c["Generator"].static
    with_loads = signs[:, signs[sources.sign < 0].any(axis=0)].any(axis=1)
    farms = (sources.sign > 0) & sources.forecast.any(axis=0) & ~with_loads
    carriers = static["carrier"].reindex(sources.names).to_numpy()
    each = {str(own): farms & (carriers == own) for own in dict.fromkeys(carriers[farms])}

    def rows(groups: dict[str, Bools]) -> Iterator[tuple[str, float, str, float, float]]:
        for done, (carrier, grows) in enumerate(groups.items()):
            with study.clock.within(1 / (len(groups) - done)):
                growth = _least_growth(study, grows)
            table = Table(study.network, "Generator", grid.snapshots, sources.names[grows])
            added: Floats = growth * table.number("p_nom")
            for row in zip(table.names, added, added * annual_costs(table), strict=True):
                yield from [(carrier, 1 + growth, *row)] * (growth > 0)

    found = list(rows(each)) if len(each) <= _CARRIERS else []
    return pd.DataFrame(
        found or rows({"all": farms} if len(each) > 1 else {}), columns=FARM_COLUMNS
    )
