"""The nearest path within the limits that tie sources or snapshots together, by an LP."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pypsa_robust.arrays import Floats
from pypsa_robust.uncertainty.energy import WAYS, Allowance
from pypsa_robust.uncertainty.signal import Signal


def nearest_path(
    target: Floats,
    sources: Signal,
    signs: Floats,
    totals: Signal,
    energy: Allowance | None,
    weight: Floats,
) -> Floats | None:
    """The path of some sources nearest to `target`, itself one of `sources`; None if there is none.

    Its sums with `signs` (source, total) are paths of `totals`, and `energy` limits the sources
    and then those sums. The distance in each slot counts by its `weight`.
    """
    slots, count = target.shape
    start, mix = np.clip(target, sources.lower, sources.upper), np.hstack([np.eye(count), signs])
    excess = [totals.excess(start @ signs), energy.excess(start @ mix) if energy else 0.0]
    if max(np.max(x, initial=0.0) for x in excess) <= 1e-9:
        return start

    step = sparse.eye(slots - 1, slots, 1) - sparse.eye(slots - 1, slots)
    summed = sparse.kron(sparse.eye(slots), signs.T)
    rows = [sparse.kron(step, sparse.eye(count)), summed, sparse.kron(step, signs.T)]
    low = [-sources.fall[1:], totals.lower, -totals.fall[1:]]
    high = [sources.rise[1:], totals.upper, totals.rise[1:]]
    room = [sources.upper - start, start - sources.lower]
    spending = sparse.csr_matrix((0, 0))
    if energy is not None:  # a variable for each running sum, whose steps are at least the use
        way, column = np.nonzero(np.isfinite(energy.limit).any(axis=1))
        sign, limit = WAYS[way, 0, 0], energy.limit[way, :, column].T
        steps = sparse.kron(sparse.eye(slots) - sparse.eye(slots, k=-1), sparse.eye(len(way)))
        use = sparse.kron(sparse.diags(energy.hours[:, 0]), (mix[:, column] * sign).T)
        rows += [use, sparse.csr_matrix(use.shape)]
        low += [np.full((2, *limit.shape), -np.inf)]
        high += [energy.hours * sign * energy.reference[:, column], np.zeros(limit.shape)]
        room, spending = [*room, limit], sparse.vstack([-steps, -steps])

    matrix = sparse.vstack(rows).tocsr()
    others = sparse.csr_matrix((matrix.shape[0] - spending.shape[0], spending.shape[1]))
    lowest, highest, most = (np.concatenate([x.ravel() for x in own]) for own in (low, high, room))
    distance, now = np.repeat(weight, count), matrix @ start.ravel()
    moves = milp(
        np.concatenate([distance, distance, np.zeros(spending.shape[1])]),
        constraints=LinearConstraint(
            sparse.hstack([matrix, -matrix, sparse.vstack([others, spending])]),
            lowest - now,
            highest - now,
        ),
        bounds=Bounds(0, most),
    ).x
    if moves is None:
        return None
    up, down = moves[: 2 * start.size].reshape(2, slots, count)
    return start + up - down
