"""Targets for random and hostile paths, as fractions of the way from lower to upper."""

from collections.abc import Iterator

import numpy as np

from pypsa_robust.arrays import Floats


def random_targets(shape: tuple[int, int], rng: np.random.Generator) -> Iterator[Floats]:
    """Random walks of varying pace, reflected at the bounds."""
    while True:
        pace = rng.uniform(0.05, 0.5)
        walk = rng.uniform(size=shape[1]) + np.cumsum(rng.normal(0, pace, shape), axis=0)
        yield np.abs(walk % 2 - 1)


def hostile_targets(shape: tuple[int, int], rng: np.random.Generator) -> Iterator[Floats]:
    """Each bound, the fastest zigzag, then races between the bounds that turn at random.

    Waiting at a bound drains or fills the stores, and the turn then tests the ramps. Every
    second race sends some sources the opposite way, which tests the lines.
    """
    slots, count = shape
    yield np.zeros(shape)
    yield np.ones(shape)
    yield np.broadcast_to(np.arange(slots)[:, None] % 2.0, shape)
    while True:
        for opposed in (False, True):
            turns = rng.integers(1, max(slots, 2), size=rng.choice([1, 1, 2, 3, 1 + slots // 3]))
            side = (np.arange(slots)[:, None] >= turns).sum(axis=1) + rng.integers(2)
            yield (side[:, None] + opposed * rng.integers(2, size=count)) % 2.0
