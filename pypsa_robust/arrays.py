"""Array types, and the tolerances that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

#: MW by which an observation may miss the set and still count as inside.
MEMBERSHIP = 1e-6
#: MW or MWh by which a rechecked margin may be short, for the solver's rounding.
TOLERANCE = 2e-5
#: Metadata of a dataclass's field that a digest leaves out: while it is None, and always.
ADDED, DERIVED = {"digest": "if set"}, {"digest": "never"}


def product(left: Any, right: Any) -> Floats:
    """Multiply, with zero times infinity equal to zero."""
    left, right = np.asarray(left, float), np.asarray(right, float)
    live = (left != 0) & (right != 0)
    return np.multiply(left, right, out=np.zeros(live.shape), where=live)


def lagged(values: Any, first: Any) -> Any:
    """Shift one slot later along the first axis, with `first` in slot 0."""
    return np.concatenate([np.broadcast_to(first, values.shape[1:])[None], values[:-1]])


def decayed_sum(gains: Floats, retention: Floats, start: Any = 0.0) -> Floats:
    """Solve x(t) = retention(t)·x(t−1) + gains(t), from x(−1) = `start`."""
    if (retention == 1).all():
        return start + np.cumsum(gains, axis=0)
    result = np.empty_like(gains)
    for slot in range(len(gains)):
        start = result[slot] = retention[slot] * start + gains[slot]
    return result
