"""Tell which generators stand for load shedding, by their names and prices."""

import numpy as np
import pandas as pd

from pypsa_robust.validate._tables import Array, Assets

_PLAIN_NAMES = "load.?shed[a-z]*|shed|shedding|voll|unserved|lost.?load"
_DOUBTFUL_NAMES = "slack|ens|dump|sink|emergency"
#: Prices per MWh from which a generator may be a penalty, and is one if nothing compares.
_HIGH_PRICE, _PENALTY_PRICE = 1_000, 10_000


def penalties(generators: Assets, among: Array) -> tuple[Array, Array]:
    """Mark those `among` the generators that shed load or dump power: by name, and by price."""
    carrier = pd.Series(generators.static("carrier", object), dtype=str).fillna("").str.lower()
    words = pd.Series(generators.names, dtype=str).str.lower() + " " + carrier

    def called(names: str) -> Array:
        return words.str.contains(f"(?:^|[^a-z])(?:{names})(?:[^a-z]|$)").to_numpy(bool)

    sign = np.abs(generators.static("sign"))
    absorbs = (generators.series("p_max_pu") <= 0).all(axis=0)
    absorbs &= (generators.series("p_min_pu") < 0).any(axis=0)
    lowest, highest = generators.price_range()
    price = np.where(absorbs, -highest, lowest).min(axis=0) / np.where(sign > 0, sign, np.inf)
    high = among & (price >= _HIGH_PRICE)
    named = among & (called(_PLAIN_NAMES) | (carrier == "load").to_numpy(bool))
    named |= high & called(_DOUBTFUL_NAMES)
    ordinary = np.sort(price[among & ~named & (price > 0)])
    if len(ordinary) == 0:
        return named, np.zeros_like(named)
    cheaper = np.searchsorted(ordinary, price)
    penalty = np.where(cheaper > 0, 5 * ordinary[np.maximum(cheaper - 1, 0) // 2], _PENALTY_PRICE)
    return named, ~named & high & (price >= penalty)
