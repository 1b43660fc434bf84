"""Check the limits on sums over snapshots: energy budgets and global constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, listing

if TYPE_CHECKING:
    from pypsa import Network

# Whether a sense bounds the sum from below and from above, in each spelling that the solver takes.
_SENSES = {
    **dict.fromkeys(["<=", "<"], (False, True)),
    **dict.fromkeys([">=", ">"], (True, False)),
    **dict.fromkeys(["==", "="], (True, True)),
}
_STORAGE = {
    "StorageUnit": ("cyclic_state_of_charge", "state_of_charge_initial"),
    "Store": ("e_cyclic", "e_initial"),
}


def check_energy_budgets(
    found: Findings, generators: Assets, output: Array, weights: Array
) -> None:
    """Check each generator's energy against ``e_sum_min`` and ``e_sum_max``."""
    if not generators:
        return
    least, most = generators.static("e_sum_min"), generators.static("e_sum_max")
    lower, upper = np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)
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
        terms = [_storage_terms(n, storage, level, rates) for storage, level in levels]
        if generators:
            terms.append(_generator_terms(generators, output, weights, rates, primary, title))
        if not any(amounts.size for _, amounts in terms):
            continue
        if senses[i] not in _SENSES:
            raise ValueError(f"{title} has the sense {senses[i]!r}. Use '<=', '>=' or '=='.")
        value[i] = sum((coefficients * amounts).sum() for coefficients, amounts in terms)
        weight[i] = sum(np.abs(coefficients).sum() for coefficients, _ in terms)
        lower[i], upper[i] = np.where(
            _SENSES[senses[i]], limits.static("constant")[i], [-np.inf, np.inf]
        )
    found.total("global constraint", limits, value, lower, upper, weight)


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
    generators: Assets,
    output: Array,
    weights: Array,
    rates: dict[str, float],
    primary: bool,
    title: str,
) -> tuple[Array, Array]:
    """Return the coefficients and the output of the generators that count."""
    rate = np.array([rates.get(carrier, 0.0) for carrier in generators.static("carrier", object)])
    counts = rate != 0
    coefficients = weights[:, None] * rate[counts]
    if primary:
        efficiency = generators.series("efficiency")[:, counts]
        if (wrong := ~(np.abs(efficiency) > 0).all(axis=0)).any():
            raise ValueError(
                f"{title} divides by the efficiency of Generator "
                f"{listing(generators.names[counts][wrong])}, which is 0 or NaN. Give another."
            )
        coefficients = coefficients / efficiency
    return coefficients, output[:, counts]


def _storage_terms(
    n: Network, storage: Assets, final: Array, rates: dict[str, float]
) -> tuple[Array, Array]:
    """Return the coefficients and the fall in level of the storage that counts."""
    cyclic, initial = _STORAGE[storage.component]
    carriers = storage.static("carrier", object)
    if storage.component == "Store":
        of_bus = Assets(n, "Bus").static("carrier", object)[storage.buses()]
        carriers = np.where(carriers == "", of_bus, carriers)
    rate = np.array([rates.get(carrier, 0.0) for carrier in carriers])
    counts = (rate != 0) & ~storage.static(cyclic, bool)
    return rate[counts], (storage.static(initial) - final)[counts]
