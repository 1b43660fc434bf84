"""Check the limits on sums over snapshots: energy budgets and global constraints."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._storage import CYCLIC, LEVEL
from pypsa_robust.validate._tables import Array, Assets, Network, listing

# Whether a sense bounds the sum from below and from above, in each spelling that the solver takes.
_SENSES = {
    **dict.fromkeys(["<=", "<"], (False, True)),
    **dict.fromkeys([">=", ">"], (True, False)),
    **dict.fromkeys(["==", "="], (True, True)),
}


class GlobalLimit(NamedTuple):
    """The range of a weighted sum of the generators' output and of the falls in storage level."""

    position: int
    lower: float
    upper: float
    of_output: Array  # snapshots by generators
    of_fall: list[Array]  # for each kind of storage

    @property
    def weight(self) -> float:
        return float(sum(np.abs(x).sum() for x in (self.of_output, *self.of_fall)))


def check_energy_budgets(
    found: Findings, generators: Assets, output: Array, weights: Array
) -> None:
    """Check each generator's energy against ``e_sum_min`` and ``e_sum_max``."""
    if not generators:
        return
    lower = np.fmax(generators.static("e_sum_min"), -np.inf)
    upper = np.fmin(generators.static("e_sum_max"), np.inf)
    found.total("energy budget", generators, weights @ output, lower, upper, np.abs(weights).sum())


def check_global_constraints(
    found: Findings,
    n: Network,
    generators: Assets,
    output: Array,
    weights: Array,
    levels: list[tuple[Assets, Array]],
) -> None:
    """Check the limits on primary energy and net production. `levels` holds the final ones."""
    if not (limits := Assets(n, "GlobalConstraint")):
        return
    value, weight = np.zeros((2, len(limits)))
    lower, upper = np.full(len(limits), -np.inf), np.full(len(limits), np.inf)
    falls = [own.static(f"{LEVEL[own.component]}_initial") - final for own, final in levels]
    for limit in global_limits(n, generators, weights, [own for own, _ in levels]):
        i = limit.position
        terms = zip([limit.of_output, *limit.of_fall], [output, *falls], strict=True)
        value[i] = sum((factor * amount).sum(where=factor != 0) for factor, amount in terms)
        lower[i], upper[i], weight[i] = limit.lower, limit.upper, limit.weight
    found.total("global constraint", limits, value, lower, upper, weight)


def global_limits(
    n: Network, generators: Assets, weights: Array, storage: list[Assets]
) -> Iterator[GlobalLimit]:
    """Read each ``primary_energy`` and ``operational_limit`` that counts some asset."""
    if not (limits := Assets(n, "GlobalConstraint")):
        return
    kinds, attributes, senses = (
        limits.static(column, object) for column in ("type", "carrier_attribute", "sense")
    )
    for i in np.flatnonzero(np.isin(kinds, ["primary_energy", "operational_limit"])):
        title = f"GlobalConstraint {limits.names[i]!r}"
        if not np.isnan(limits.static("investment_period")[i]):
            raise ValueError(
                f"{title} has an investment_period, but the network has none. Set it to NaN."
            )
        primary = kinds[i] == "primary_energy"
        rates = _carrier_rates(n, attributes[i], title) if primary else {attributes[i]: 1.0}
        of_fall = [_storage_terms(n, own, rates) for own in storage]
        counts, of_output = _generator_terms(generators, weights, rates, primary, title)
        if not any(x.any() for x in (counts, *of_fall)):
            continue
        if senses[i] not in _SENSES:
            raise ValueError(f"{title} has the sense {senses[i]!r}. Use '<=', '>=' or '=='.")
        lower, upper = np.where(_SENSES[senses[i]], limits.static("constant")[i], [-np.inf, np.inf])
        yield GlobalLimit(int(i), lower, upper, of_output, of_fall)


def _carrier_rates(n: Network, attribute: str, title: str) -> dict[str, float]:
    """Return what a MWh of each carrier's primary energy counts for."""
    carriers = n.components["Carrier"].static
    if attribute not in carriers:
        raise ValueError(
            f"{title} counts {attribute!r}, which is no column of n.carriers. Add the column, or "
            "correct its carrier_attribute."
        )
    rates = carriers[attribute].astype(float).fillna(0.0)
    if np.isinf(rates).any():
        wrong = listing(rates.index[np.isinf(rates)])
        raise ValueError(
            f"{title} counts an infinite {attribute} of Carrier {wrong}. Give a number."
        )
    return dict(rates)


def _generator_terms(
    generators: Assets, weights: Array, rates: dict[str, float], primary: bool, title: str
) -> tuple[Array, Array]:
    """Return which generators count, and the coefficients of every generator's output."""
    rate = np.array([rates.get(carrier, 0.0) for carrier in generators.static("carrier", object)])
    counts = rate != 0
    coefficients = weights[:, None] * rate
    if primary:
        efficiency = generators.series("efficiency")[:, counts]
        if (wrong := ~(np.abs(efficiency) > 0).all(axis=0)).any():
            raise ValueError(
                f"{title} divides by the efficiency of Generator "
                f"{listing(generators.names[counts][wrong])}, which is 0 or NaN. Give another."
            )
        coefficients[:, counts] /= efficiency
    return counts, coefficients


def _storage_terms(n: Network, storage: Assets, rates: dict[str, float]) -> Array:
    """Return the coefficient of each fall in level, which is zero for cyclic storage."""
    carriers = storage.static("carrier", object)
    if storage.component == "Store":
        of_bus = Assets(n, "Bus").static("carrier", object)[storage.buses()]
        carriers = np.where(carriers == "", of_bus, carriers)
    rate = np.array([rates.get(carrier, 0.0) for carrier in carriers])
    return rate * ~storage.static(CYCLIC[storage.component], bool)
