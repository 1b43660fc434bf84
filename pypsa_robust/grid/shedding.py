"""Find the generators that stand for load shedding."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools
from pypsa_robust.errors import subject, warn
from pypsa_robust.grid.components import Table, settled_roles
from pypsa_robust.grid.cost_curves import price_range

_PLAIN_NAMES = "load.?shed[a-z]*|shed|shedding|voll|unserved|lost.?load"
_DOUBTFUL_NAMES = "slack|ens|dump|sink|emergency"
#: Prices per MWh from which a generator may be a penalty, and is one if nothing compares.
_HIGH_PRICE, _PENALTY_PRICE = 1_000, 10_000


def looks_like_shedding(table: Table) -> tuple[Bools, Bools]:
    """Find the penalties for shedding load or dumping power: those named so, and the others."""
    carrier = pd.Series(table.text("carrier"), dtype=str).str.lower()
    words = pd.Series(table.names, dtype=str).str.lower() + " " + carrier

    def called(names: str) -> Any:
        return words.str.contains(f"(?:^|[^a-z])(?:{names})(?:[^a-z]|$)").to_numpy(bool)

    sign = np.abs(table.number("sign"))
    absorbs = (table.series("p_max_pu") <= 0).all(axis=0) & (table.series("p_min_pu") < 0).any(
        axis=0
    )
    lowest, highest = price_range(table)
    price = np.where(absorbs, -highest, lowest).min(axis=0)
    price = price / np.where(sign > 0, sign, np.inf)
    high = price >= _HIGH_PRICE
    named = (
        called(_PLAIN_NAMES) | (carrier == "load").to_numpy(bool) | (high & called(_DOUBTFUL_NAMES))
    )
    ordinary = np.sort(price[~named & (price > 0)])
    if len(ordinary) == 0:
        return named, np.zeros_like(named)
    cheaper = np.searchsorted(ordinary, price)
    return named, ~named & high & (
        price
        >= np.where(cheaper > 0, 5 * ordinary[np.maximum(cheaper - 1, 0) // 2], _PENALTY_PRICE)
    )


def held_at_zero(table: Table, asked: Bools) -> Bools:
    """Mark the load-shedding generators that the user has not `asked` to run."""
    if "shedding" in (roles := settled_roles(table.n)):
        return np.asarray(table.names.isin(roles["shedding"]) & ~asked)
    named, dear = looks_like_shedding(table)
    if (guessed := dear & ~asked).any():
        warn(
            f"{subject('Generator', table.names[guessed], 'is')} priced like load shedding, and "
            "so held at zero. For a real unit, pass load_shedding=True or name it in units.",
        )
    return (named | dear) & ~asked
