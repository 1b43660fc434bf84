"""The laws that link one snapshot to the next, for numbers and for expressions alike.

Every model in the package takes them from here. `before` is the value in the snapshot
before, which in a scenario tree is that of the parent node.
"""

from typing import Any

import numpy as np

from pypsa_robust.grid.model import Grid
from pypsa_robust.lp import expression

_EVERY = slice(None)


def ramp_step(grid: Grid, output: Any, before: Any = expression.before) -> Any:
    """The change in each unit's output into each slot, from ``p_init`` in the first."""
    return output - before(output, np.nan_to_num(grid.units.output_before))


def intake(grid: Grid, charge: Any, discharge: Any, slots: Any = _EVERY) -> Any:
    """The MW by which charging and discharging raise each store's level."""
    stores = grid.stores
    return charge * stores.level_per_store[slots] - discharge * stores.level_per_dispatch[slots]


def storage_balance(
    grid: Grid,
    level: Any,
    first: Any,
    rate: Any,
    before: Any = expression.before,
    slots: Any = _EVERY,
) -> Any:
    """What must be zero for a level that starts at `first` and is fed at `rate` MW: (6), (7)."""
    return level - before(level, first) * grid.stores.retention[slots] - rate * grid.hours[slots]
