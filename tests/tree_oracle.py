"""A scenario-tree LP for one generator and one store, written apart from the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def turning_paths(lower, upper, step):
    """Paths that sit on one bound and then race to the other. The bounds must be reachable."""
    slots = len(lower)
    for first, second in ((lower, upper), (upper, lower)):
        for turn in range(1, slots + 1):
            path = list(first[:turn])
            for t in range(turn, slots):
                path.append(np.clip(second[t], path[-1] - step, path[-1] + step))
            yield path


def least_store(paths, ramp):
    """The least capacity with which some causal policy serves these demand paths."""
    nodes = {}
    for path in paths:
        for t in range(1, len(path) + 1):
            nodes.setdefault(tuple(np.round(path[:t], 9)), len(nodes))
    count = len(nodes)
    capacity, initial = 2 * count, 2 * count + 1
    rows, sides = [], []

    def at_most(side, *terms):
        rows.append(terms)
        sides.append(side)

    at_most(0, (initial, 1), (capacity, -1))
    for history, k in nodes.items():
        parent = nodes.get(history[:-1])
        earlier = initial if parent is None else count + parent
        at_most(0, (count + k, 1), (capacity, -1))
        for sign in (1, -1):
            at_most(-sign * history[-1], (count + k, sign), (earlier, -sign), (k, -sign))
            if parent is not None:
                at_most(ramp, (k, sign), (parent, -sign))
    row, column, value = zip(
        *((r, c, v) for r, terms in enumerate(rows) for c, v in terms), strict=True
    )
    result = linprog(
        np.eye(1, 2 * count + 2, capacity)[0],
        A_ub=sparse.csr_matrix((value, (row, column))),
        b_ub=sides,
        bounds=[(None, None)] * count + [(0, None)] * (count + 2),
    )
    assert result.success
    return result.fun
