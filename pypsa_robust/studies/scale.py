"""The largest multiple of a set that certifies."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_robust.studies.certify import widest_coverage
from pypsa_robust.studies.search import search
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet

#: The multiples that a safe day tries in turn. If the last certifies, so does any.
_MULTIPLES = (2.0, 8.0, 1000.0)
_NEGLIGIBLE = 1e-3


class Scale(NamedTuple):
    factor: float
    complete: bool  # False if time ran out, so that a larger one may certify


def certifies(study: Study, *changed: Any, **options: Any) -> bool:
    """Whether the search finds a plan for a variant of the study, in the time that is left."""
    return study.clock.allows_more() and search(study.variant(*changed, **options)).plan is not None


def narrowed(
    is_low: Callable[[float], bool], low: float, high: float, ratio: float, guess: float = 0.0
) -> tuple[float, float]:
    """Bisect until `high` is within a `ratio` of `low`, after growing steps from any `guess`."""
    step = 0.999 * ratio if guess else inf
    while high > max(ratio * low, _NEGLIGIBLE):
        if not low < guess < high:
            guess = sqrt(low * high) or high / 4
        if is_low(tried := float(f"{guess:.4g}")):
            low, guess = tried, tried * step
        else:
            high, guess = tried, tried / step
        step *= step * step
    return low, high


def scaled_set(study: Study, factor: float) -> UncertaintySet:
    """The set at a scale, without what would take a farm under its least output."""
    grid, sources = study.problem.grid, study.problem.grid.sources
    forecast = pd.DataFrame(sources.forecast, grid.snapshots, sources.labels)
    scaled = study.problem.uncertainty._over(grid.snapshots).scaled(factor, forecast)
    own, least = (
        scaled._own,
        np.where(sources.curtailable | (sources.floor > 0), sources.floor, -inf),
    )
    if factor > 1 and (own.lower < least).any():
        own = replace(own, lower=own.lower.clip(least), upper=own.upper.clip(least))
        scaled = scaled._with(own, scaled._sums)
        scaled._check()
    return scaled


def largest_scale(study: Study, is_safe: bool = False) -> Scale:
    """Guess from the widest coverage of a set that fails, and confirm by whole searches."""

    def holds(factor: float) -> bool:
        with suppress(ValueError):  # `assess` would refuse the set too
            return certifies(study, None, scaled_set(study, factor))
        return False

    low, high = 0.0, 1.0
    for multiple in (*_MULTIPLES, inf) if is_safe else ():
        low, high = high, multiple
        if high == inf:
            return Scale(inf, True)
        if not holds(high):
            break
    guess = high
    with study.clock.within(0.5), suppress(ValueError):
        for _ in range(2):  # the smaller set suits other speeds, and is clipped less
            if guess > 0 and study.clock.allows_more():
                smaller = study.variant(uncertainty=scaled_set(study, guess))
                guess *= widest_coverage(smaller, high / guess).scale or float(guess < high)
    if guess > 0 or is_safe or study.clock.has_cut:  # or else not even the forecast is served
        low = narrowed(holds, low, high, 1.01, 0.995 * guess)[0]
    return Scale(low, not study.clock.has_cut)
