"""The paper's closed forms. They are continuous-time estimates and certify nothing."""

from typing import NamedTuple

import numpy as np

from pypsa_robust.uncertainty.signal import Signal


class Estimate(NamedTuple):
    """A store's energy in MW·snapshots and its power in MW; infinite where there is no answer."""

    energy: float
    power: float


def estimate_size(gap: float, step: float, speed: float, spread: float = 0.0) -> Estimate:
    """The continuous-time estimate of Lemma 4 and Theorem 7, (24) and (25).

    In discrete time it can be too small: gap 100, step 100 and speed 40 give 75 where 80 is
    needed. `Pair.sized` gives a size that is safe.

    Parameters
    ----------
    gap
        The width of the band in MW.
    step, speed
        The signal's step limit Δ and the generator's ramp limit R, in MW per snapshot.
    spread
        The slope β at which each bound moves outwards, in MW per snapshot.
    """
    if not all(value >= 0 for value in (gap, step, speed, spread)):
        raise ValueError("gap, step, speed and spread must each be zero or more.")
    if speed >= step or gap == 0:
        return Estimate(0.0, 0.0)
    if speed <= spread:
        return Estimate(np.inf, np.inf)
    lag = 1 - (speed - spread) / (step - spread)
    return Estimate(gap**2 / 2 * lag / (speed - spread), gap * lag)


def estimate_size_for(signal: Signal, speed: float, step: float | None = None) -> Estimate:
    """The continuous-time estimate for general bounds, (28) to (30).

    Jagged bounds make β approach the speed, so this is often far too large, or infinite.
    `step` defaults to the signal's largest step limit.
    """
    if step is None:
        step = float(max(signal.rise.max(), signal.fall.max()))
    estimates = []
    for slot, gap in enumerate(signal.gap):
        ahead = np.arange(1, len(signal) - slot)
        outwards = np.maximum(
            signal.upper[slot + 1 :] - signal.upper[slot],
            signal.lower[slot] - signal.lower[slot + 1 :],
        )
        estimates.append(estimate_size(gap, step, speed, (outwards / ahead).max(initial=0.0)))
    return Estimate(*map(float, np.max(estimates, axis=0)))
