"""Errors for sources without a history, and limits that are calibrated on draws of them.

The figures of `_KINDS` and `_VOLATILITY` were fitted to the hourly means of the even days of 2022
in the open data of Elia Transmission Belgium (CC BY 4.0). Those on distance are assumed.
"""

import math
import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pypsa_robust.arrays import MEMBERSHIP, Floats
from pypsa_robust.uncertainty.draws import ErrorModel
from pypsa_robust.uncertainty.fit import FittedUncertainty
from pypsa_robust.uncertainty.fit_shape import Shape, curves_at, unscaled, uses_of
from pypsa_robust.uncertainty.history import horizon_length
from pypsa_robust.uncertainty.inputs import physical_range
from pypsa_robust.uncertainty.stated_bounds import signs_of


class _Kind(NamedTuple):
    rmse: float  # of Belgium's total, per unit
    memory: float  # from one hour to the next
    levels: tuple[float, ...]  # per unit
    spread: tuple[float, ...]  # at those levels, as a multiple of the RMSE


WIND, SUN, LOAD = "wind", "sun", "load"
_LEVELS = (0.0, 0.02, 0.1, 0.25, 0.5, 0.75)
_KINDS = {
    WIND: _Kind(0.083, 0.92, _LEVELS, (0.09, 0.34, 0.82, 1.39, 1.25, 0.72)),
    SUN: _Kind(0.036, 0.87, _LEVELS, (0.06, 0.42, 1.12, 1.8, 1.8, 1.39)),
    LOAD: _Kind(0.035, 0.92, (0.0, 0.7, 1.0, 1.3), (0.01, 0.89, 1.0, 1.08)),
}
_VOLATILITY = 0.3
#: The km over which the correlation of two sites falls to 1/e.
_REACH = 200.0
#: The mean correlation of sites in a country like Belgium, and of buses without coordinates.
_NEARBY = 0.6
#: The least room, as a share of the most. Meters show some sun after the forecast's has set.
_TWILIGHT = 0.002
#: The least and the most synthetic horizons, and the values to draw in between.
_HORIZONS, _VALUES = (120, 2000), 1_000_000


def kind_of(carrier: str) -> str:
    return SUN if re.search("solar|photovolt|pv|sun", carrier, re.IGNORECASE) else WIND


def calibrated(
    sources: pd.DataFrame,
    weather: pd.DataFrame,
    hours: pd.Series,
    coverage: float,
    horizon: Any,
    curtailment: bool,
) -> FittedUncertainty:
    """Size the limits on synthetic forecasts for horizons of `weather`.

    `sources` has a row for each: its ``carrier``, ``kind``, ``size``, ``bus``, ``area``, ``x``,
    ``y``, ``minimum``, ``capacity``, and its carrier's ``rmse`` or NaN.
    """
    names, usual = sources.index, float(hours.mean())
    errors, assumed = _errors(sources, weather.to_numpy(), hours.to_numpy())
    is_load = (sources["kind"] == LOAD).to_numpy()
    zones = np.where(is_load, "loads of ", "farms of ") + sources["area"].astype(str)
    totals = {k: list(v) for k, v in names.groupby(zones).items() if len(v) > 1}
    signs = signs_of(totals, names)
    uses = uses_of(signs, ~is_load & curtailment, ~is_load, True)
    groups = pd.get_dummies(zones + sources["kind"]).to_numpy(float)
    loadings = _loadings(errors.correlation, groups * sources[["size"]].to_numpy())
    spread = [
        np.tile(own.clip(max(_TWILIGHT * own.max(), MEMBERSHIP)), (4, 1)) for own in errors.spread
    ]
    shape = Shape(errors.knots, errors.bias, spread, signs, unscaled(uses), loadings)

    slots, rng = _slots(horizon, usual), np.random.default_rng(0)
    count = int(np.clip(_VALUES // (slots * len(names)), *_HORIZONS))
    count = max(count, min(math.ceil(10 / (1 - coverage)), 10 * count))
    starts = np.linspace(0, max(len(weather) - slots, 0), count).round().astype(int)
    rows = (starts[:, None] + np.arange(slots)) % len(weather)
    minimum, capacity = list(sources["minimum"]), list(sources["capacity"])
    least, most = physical_range(minimum, capacity, weather.index, names)
    actual = np.clip(weather.to_numpy(), least, most)[rows]
    lengths = hours.to_numpy()[rows, None] / usual
    forecast = errors.forecasts(actual, least[rows], most[rows], lengths, rng)
    peaks = shape.peaks(forecast, actual, forecast, lengths)
    shape = shape.balanced(peaks, uses)
    scores = (peaks / shape.scale[:, None]).max(axis=(0, 2))
    multiple = float(np.sort(scores)[min(math.ceil((count + 1) * coverage), count) - 1])
    regular = isinstance(hours.index, pd.DatetimeIndex) and np.allclose(hours, usual)
    return FittedUncertainty(
        sources=tuple(names),
        coverage=float(coverage),
        held_back_coverage=float((scores <= multiple).mean()),
        horizon=slots,
        days_used=count,
        days_left_out=0,
        _resolution=pd.Timedelta(hours=usual).round("s") if regular else None,
        _minimum=minimum,
        _capacity=capacity,
        _totals=tuple(totals),
        _shape=shape,
        _multiple=multiple,
        _errors=errors,
        _hours=hours,
        _loads=tuple(names[is_load]),
        _sun=tuple(names[sources["kind"] == SUN]),
        _assumed=assumed,
    )


def _errors(sources: pd.DataFrame, weather: Floats, hours: Floats) -> tuple[ErrorModel, str]:
    """The errors that give each carrier's total its RMSE, and a phrase that says so."""
    kinds, size = [_KINDS[kind] for kind in sources["kind"]], sources["size"].to_numpy()
    correlation = _correlation(sources)
    knots = [own * np.array(kind.levels) for own, kind in zip(size, kinds, strict=True)]
    # A curve ends with its value at exactly zero, where only the wind may still blow.
    curves = [
        own * np.array([*kind.spread, *[kind.spread[0] * (kind is _KINDS[WIND])] * 2])
        for own, kind in zip(size, kinds, strict=True)
    ]
    spread, factor, parts = curves_at(knots, curves, weather), np.ones(len(size)), []
    for carrier, at in sources.groupby("carrier", sort=False).indices.items():
        share, rmse = size[at] / size[at].sum(), sources["rmse"].iloc[at[0]]
        loadings = _loadings(correlation[np.ix_(at, at)], share[:, None])[:, 0]
        together = loadings @ share
        if np.isnan(rmse):
            rmse = kinds[at[0]].rmse * min(together / math.sqrt(_NEARBY), 1)
        # The RMSE is a year's. A month of Belgium's weather steadies that of a short network.
        square, month = hours @ (spread[:, at] @ loadings / size[at].sum()) ** 2, 720
        factor[at] = rmse / math.sqrt((square + month * together**2) / (hours.sum() + month))
        parts.append(f"{rmse:.1%} for {carrier}")
    errors = ErrorModel(
        knots,
        [np.zeros_like(own) for own in curves],
        [own * times for own, times in zip(curves, factor, strict=True)],
        np.array([kind.memory for kind in kinds]) ** hours.mean(),
        correlation,
        _VOLATILITY,
    )
    return errors, f"typical errors, shaped like Elia's, with an RMSE of {', '.join(parts)}"


def _correlation(sources: pd.DataFrame) -> Floats:
    """Between sources of one kind it falls with distance, with x and y read as degrees."""
    x, y, bus, kind = (sources[column].to_numpy() for column in ("x", "y", "bus", "kind"))
    located = ((x != 0) | (y != 0)) & (np.abs(x) <= 360) & (np.abs(y) <= 90)
    east, north = np.radians(np.where(located, [x, y], 0.0))
    place = 6371 * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    near = np.where(located[:, None], np.exp(-cdist(place, place) / _REACH), _NEARBY)
    group = 2 * pd.factorize(kind)[0] + located
    return np.where(bus[:, None] == bus, 1.0, near) * (group[:, None] == group)


def _loadings(correlation: Floats, weights: Floats) -> Floats:
    """The correlation of each member of a group with the weighted sum, by (source, group)."""
    covariance = correlation @ weights
    return (weights > 0) * covariance / np.sqrt((weights * covariance).sum(axis=0))


def _slots(horizon: Any, usual: float) -> int:
    """The snapshots in a horizon, rounded."""
    if isinstance(horizon, Integral):
        return horizon_length(horizon, None)
    return max(round(horizon_length(horizon, pd.Timedelta(seconds=1)) / 3600 / usual), 1)
