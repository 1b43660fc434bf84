"""Find the generators that stand for load shedding."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools
from pypsa_robust.errors import subject, warn
from pypsa_robust.grid.components import Table, settled_roles
from pypsa_robust.validate._shedding import penalties
from pypsa_robust.validate._tables import Assets


def looks_like_shedding(table: Table) -> tuple[Bools, Bools]:
    """Find the penalties for shedding load or dumping power: those named so, and the others."""
    generators = Assets(table.n, "Generator")
    among = pd.Index(generators.names).isin(table.names)
    named, dear = penalties(generators, among)
    return named[among], dear[among]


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
