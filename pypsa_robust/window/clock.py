"""How long each snapshot lasts, which its weightings need not say."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats


def lengths_of(times: pd.Index, weights: Floats) -> Floats:
    """The hours that each snapshot lasts, given its ``stores`` weighting.

    A snapshot lasts until the next one, unless time jumps there, as between typical days. The
    weightings are then still the same multiple of the length as in the snapshot before, so a
    jump shows as a step that is out of proportion to its weighting.
    """
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return weights
    steps = _steps(times)
    multiple = weights[:-1] / steps
    same = np.isclose(multiple[1:], multiple[:-1], rtol=1e-3)
    regular = np.r_[same, False] | np.r_[False, same] | np.isclose(steps, steps.min())
    usual = pd.Series(np.r_[np.where(regular, multiple, np.nan), np.nan]).ffill().bfill().to_numpy()
    implied = np.divide(weights, usual, out=np.full(len(times), steps.min()), where=usual > 0)
    return np.r_[np.where(implied[:-1] < steps * (1 - 1e-3), implied[:-1], steps), implied[-1]]


def jumps_after(times: pd.Index, hours: Floats) -> Bools:
    """Mark each snapshot but the last if it ends before the next one starts."""
    if not isinstance(times, pd.DatetimeIndex):
        return np.zeros(len(times) - 1, bool)
    return hours[:-1] < _steps(times)


def ends_of(times: pd.DatetimeIndex, hours: Floats) -> pd.DatetimeIndex:
    """The time at which each snapshot ends."""
    return times + pd.to_timedelta(np.round(hours * 3600).astype(np.int64), unit="s")


def _steps(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times[1:] - times[:-1]).total_seconds()) / 3600
