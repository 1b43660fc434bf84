"""Read the limits on sums over the day: `e_sum_min`, `e_sum_max` and global constraints."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.model import Budgets


class _Limit(NamedTuple):
    name: str
    lower: float
    upper: float
    generators: Ints
    weight: Floats  # (snapshot, those generators)
    depletion: Floats  # the weight of each store


def read_budgets(
    generators: Table, column: Ints, uncertain: Bools, units: Table, stores: Table, hold: bool
) -> Budgets:
    """`column` places each generator among the units followed by the sources."""
    count = len(units) + len(stores)
    limits = [*_energy_limits(generators, count), *_global_limits(generators, units, stores)]
    counted = np.concatenate([np.zeros(0, np.intp), *(x.generators for x in limits)])
    refuse(
        generators,
        hold & uncertain & np.isin(np.arange(len(generators)), counted),
        "hold_budgets with a limit on an uncertain generator's energy or emissions",
        "Drop that limit, or leave hold_budgets off.",
    )
    depletion = np.reshape([x.depletion for x in limits], (len(limits), count))
    store_budget, store = np.nonzero(depletion)
    no_weights = np.zeros((len(generators.snapshots), 0))
    return Budgets(
        names=pd.Index([x.name for x in limits], dtype=object),
        lower=np.array([x.lower for x in limits], float),
        upper=np.array([x.upper for x in limits], float),
        held=np.full(len(limits), hold),
        unit=column[counted],
        unit_budget=np.repeat(np.arange(len(limits)), [len(x.generators) for x in limits]),
        unit_weight=np.hstack([no_weights, *(x.weight for x in limits)]),
        store=store,
        store_budget=store_budget,
        store_weight=depletion[store_budget, store],
    )


def _energy_limits(generators: Table, stores: int) -> Iterator[_Limit]:
    least = np.fmax(generators.number("e_sum_min", optional=True), -np.inf)
    most = np.fmin(generators.number("e_sum_max", optional=True), np.inf)
    hours = generators.weights("generators")
    for at in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
        name = f"energy of {generators.names[at]}"
        yield _Limit(name, least[at], most[at], np.array([at]), hours, np.zeros(stores))


def _global_limits(generators: Table, units: Table, stores: Table) -> Iterator[_Limit]:
    n = generators.n
    stored = np.concatenate([units.text("carrier"), stores.text("carrier")])
    cyclic = np.concatenate([units.flag("cyclic_state_of_charge"), stores.flag("e_cyclic")])
    for name, limit in n.c["GlobalConstraint"].static.iterrows():
        attr, weight = limit["carrier_attribute"], generators.weights("generators")
        if limit["type"] == "operational_limit":
            factor = pd.Series({attr: 1.0})
        elif limit["type"] == "primary_energy":
            factor = n.c["Carrier"].static[attr].fillna(0.0)
            efficiency = generators.series("efficiency")
            weight = weight / np.where(efficiency != 0, efficiency, np.inf)
        else:
            continue
        output, depletion = (
            factor.reindex(own, fill_value=0.0).to_numpy(float)
            for own in (generators.text("carrier"), stored)
        )
        lower = -np.inf if limit["sense"].startswith("<") else limit["constant"]
        upper = np.inf if limit["sense"].startswith(">") else limit["constant"]
        own, depletion = np.flatnonzero(output), depletion * ~cyclic
        if len(own) or depletion.any():  # PyPSA leaves out a limit on nothing
            yield _Limit(str(name), lower, upper, own, (weight * output)[:, own], depletion)
