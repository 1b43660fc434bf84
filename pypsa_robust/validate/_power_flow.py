"""Solve the lossless DC power flow. `ends` holds each branch's two buses, one column a branch."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_robust.validate._tables import Array, listing


def areas(ends: Array, size: int) -> tuple[int, Array]:
    """Return how many groups of buses the branches form, and the group of each bus."""
    graph = coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(size, size))
    return connected_components(graph, directed=False)


def usable_impedance(impedance: Array, ends: Array, size: int, names: Array) -> Array:
    """Refuse impedances that leave a loop's flow open. Outside loops any value will do."""
    zero, undefined = impedance == 0, ~np.isfinite(impedance)
    if zero.any() and size - areas(ends[:, zero], size)[0] < zero.sum():
        raise ValueError(
            "The flows are not determined, because branches without impedance form a loop. "
            f"Set x (r between buses that are not AC) for {listing(names[zero])}."
        )
    if undefined.any():
        splits = areas(ends[:, ~undefined], size)[0] - areas(ends, size)[0]
        if splits < undefined.sum():
            raise ValueError(
                "The flows are not determined, because a branch in a loop has no finite "
                f"impedance. Check x, r, s_nom and num_parallel of {listing(names[undefined])}."
            )
    return np.where(undefined, 0.0, impedance)


def power_flow(ends: Array, impedance: Array, shift: Array, injection: Array, free: Array) -> Array:
    """Return the flow in MW by snapshot and branch. Buses that are not `free` have angle zero."""
    return flow_solver(ends, impedance, free)(shift, injection)


def flow_solver(ends: Array, impedance: Array, free: Array) -> Callable[[Array, Array], Array]:
    """Factorise once, and return `power_flow` as a function of the shifts and the injections.

    Flows and angles are solved for together, so that no impedance has to be inverted:
    ``angle0 - angle1 - impedance * flow = shift`` on each branch, and outflow equals injection
    at each free bus.
    """
    count = len(impedance)
    # Scaling the angles brings the impedances near the incidence entries of 1.
    typical = np.median(np.abs(impedance[impedance != 0])) if impedance.any() else 1.0
    diagonal = np.arange(count)
    side, branch = np.nonzero(free[ends])
    bus = (count + np.cumsum(free) - 1)[ends[side, branch]]
    incidence = 1.0 - 2 * side
    size = count + int(free.sum())
    matrix = coo_array(
        (
            np.concatenate([-impedance / typical, incidence, incidence]),
            (np.concatenate([diagonal, branch, bus]), np.concatenate([diagonal, bus, branch])),
        ),
        shape=(size, size),
    )
    try:
        # A grid's factors are too sparse to gain from supernodes.
        factors = splu(matrix.tocsc(), relax=1, panel_size=1)
    except RuntimeError as error:
        raise ValueError(
            "The flows are not determined, because the impedances around a loop cancel."
        ) from error

    def solve(shift: Array, injection: Array) -> Array:
        return factors.solve(np.hstack([shift / typical, injection[:, free]]).T)[:count].T

    return solve
