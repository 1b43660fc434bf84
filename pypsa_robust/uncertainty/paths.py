"""Targets for random and hostile paths, as fractions of the way from lower to upper."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.uncertainty.signal import Signal

#: What a source's name says of it, where no network does. The first match counts.
_NAMED = {"^Load:": 1, "^Generator:": -1, "load|demand": 1, "wind|solar|sun|pv": -1}


def random_targets(shape: tuple[int, int], rng: np.random.Generator) -> Iterator[Floats]:
    """Random walks of varying pace, reflected at the bounds."""
    while True:
        pace = rng.uniform(0.05, 0.5)
        walk = rng.uniform(size=shape[1]) + np.cumsum(rng.normal(0, pace, shape), axis=0)
        yield np.abs(walk % 2 - 1)


def likely_loads(names: pd.Index, totals: Floats, lower: Floats) -> list[Bools]:
    """Guess which sources are Loads, from their names and their signs (source, total).

    Those that remain in doubt are Generators in the first guess, and Loads in a second.
    If all are in doubt, the second has the largest alone as a Load.
    """
    said = [names.str.contains(word, case=False) for word in _NAMED]
    demand = np.select(said, list(_NAMED.values()), 0.0)
    for signs in totals.T:
        is_net = signs.min() < 0 < signs.max()
        demand = np.where(demand == 0, signs * (np.sign(demand @ signs) or is_net), demand)
    first = demand > 0
    second = demand >= 0 if demand.any() else np.arange(len(names)) == lower.sum(axis=0).argmax()
    return [first, second] if np.ptp(1 * (first != second)) else [first]


def hostile_targets(
    signal: Signal, guesses: list[Bools], rng: np.random.Generator
) -> Iterator[Floats]:
    """Paths of net demand between its extremes, for each guess of which sources are Loads.

    Staying at an extreme drains or fills the stores, and a turn then tests the ramps. After the
    fixed paths come races that turn at random. Every second one sends some sources the opposite
    way, which tests the lines.
    """
    slots, count = signal.lower.shape
    time = np.arange(slots)[:, None]
    net = [signal.times(np.where(loads, 1.0, -1.0)).total() for loads in guesses]
    for loads, own in zip(guesses, net, strict=True):
        for is_high in (time >= 0, time < 0, time >= _sharpest_turn(own)):
            yield 1.0 * (is_high == loads)
    for loads, own in zip(guesses, net, strict=True):
        for is_high in (time < _sharpest_turn(own.times(-1.0)), time % 2 == 0):
            yield 1.0 * (is_high == loads)
    while True:
        for loads in guesses:
            for opposed in (False, True):
                size = rng.choice([1, 1, 2, 3, 1 + slots // 3])
                side = (time >= rng.integers(1, max(slots, 2), size)).sum(axis=1) + rng.integers(2)
                yield (side[:, None] + loads + opposed * rng.integers(2, size=count)) % 2.0


def timings(demand: Floats) -> list[Floats]:
    """When to spend an energy limit, as an urgency by slot: early, late, or at the peak."""
    time = np.arange(len(demand), dtype=float)
    return [-time, time, demand]


def with_timing(
    targets: Iterator[Floats], forecast: Floats, guesses: list[Bools], rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Both extremes at each of the `timings`, and then the other targets at random ones."""
    for loads in guesses:
        demand = forecast @ np.where(loads, 1.0, -1.0)
        for high, low in zip(timings(demand), timings(-demand), strict=True):
            yield from ((loads.astype(float), high), ((~loads).astype(float), low))
    for target in targets:
        yield target, -np.abs(np.arange(len(forecast)) - rng.uniform(0, len(forecast)))


def _sharpest_turn(net: Signal) -> int:
    """The slot, after a quarter of them, with the largest rise from one bound to the other.

    Of equal ones it is the nearest to the middle.
    """
    slots = np.arange(max(len(net) // 4, 1), len(net))
    rise = (net.upper[slots] - net.lower[slots - 1]).round(6)
    return int(slots[np.lexsort((abs(slots - len(net) / 2), -rise))[0]]) if len(slots) else 0
