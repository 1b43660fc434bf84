"""How the error depends on the forecast: its bias, and its spread to each side.

Arrays are in MW by (horizon, snapshot, source). Those with a further first axis hold the four
sides of a set: below, above, falling and rising.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import MEMBERSHIP, Floats

#: A curve gets a knot for this many horizons, within the range below.
_HORIZONS_PER_KNOT = 15
_KNOTS = (2, 7)
#: The least spread, as a share of the source's overall spread on that side.
_LEAST_SPREAD = 0.002
#: The share of the horizons, worst first, that sets the scale of a side.
_TAIL = 0.25
#: The share of the horizons whose peaks are capped, so that a false reading shapes nothing.
_OUTLIERS = 0.02


class _Basis:
    """Linear interpolation between knots, flat beyond them, with one more value for zero.

    A forecast of exactly zero, such as the sun's at night, says far more than a small one.
    """

    def __init__(self, knots: Floats, level: Floats) -> None:
        place = np.interp(level.ravel(), knots, np.arange(len(knots)))
        place[level.ravel() == 0] = len(knots)
        self.knots, self.shape, self.size = knots, level.shape, len(knots) + 2
        self.left = place.astype(np.intp)
        self.weight = place - self.left

    def at(self, values: Floats) -> Floats:
        return (values[self.left] + self.weight * np.diff(values)[self.left]).reshape(self.shape)

    def _sums(self, values: Floats) -> Floats:
        right = np.bincount(self.left, values * self.weight, self.size)
        return np.bincount(self.left, values, self.size) - right + np.roll(right, 1)

    def _filled(self, values: Floats, seen: Floats) -> Floats:
        """Give a knot without data, or zero, the value of its neighbours."""
        places, known = np.append(self.knots, [0.0, 0.0]), seen > 1e-9
        order = np.argsort(places[known])
        return np.where(
            known, values, np.interp(places, places[known][order], values[known][order])
        )

    def mean(self, values: Floats) -> Floats:
        """The weighted mean around each knot."""
        seen = self._sums(np.ones(values.size))
        return self._filled(self._sums(values.ravel()) / np.maximum(seen, 1e-9), seen)

    def regression(self, values: Floats) -> Floats:
        """Least squares, drawn slightly to the local means so that it is always defined."""
        seen = self._sums(np.ones(values.size))
        both = np.bincount(self.left, self.weight * (1 - self.weight), self.size)
        gram = np.diag(seen - both - np.roll(both, 1) + 1)
        gram += np.diag(both[:-1], 1) + np.diag(both[:-1], -1)
        fitted = np.linalg.solve(gram, self._sums(values.ravel()) + self.mean(values))
        return self._filled(np.asarray(fitted, float), seen)


@dataclass(frozen=True, eq=False)
class Shape:
    """A set before calibration: a centre path, and the room on each side of it.

    Attributes
    ----------
    knots, bias, spread
        For each source, forecast levels and the curves' values at them.
    signs
        The members of the totals, by (source, total).
    scale
        A factor by (side, source or total) that makes all sides about equally likely to break.
    """

    knots: list[Floats]
    bias: list[Floats]
    spread: list[Floats]
    signs: Floats
    scale: Floats

    @classmethod
    def fit(
        cls, forecast: Floats, actual: Floats, least: Floats, most: Floats, signs: Floats
    ) -> Shape:
        count = int(np.clip(len(forecast) // _HORIZONS_PER_KNOT, *_KNOTS))
        knots = [_knots(own, count) for own in _sources(forecast)]
        errors = zip(knots, _sources(forecast), _sources(actual - forecast), strict=True)
        bias = [_Basis(at, own).regression(error) for at, own, error in errors]
        centre = _centre(knots, bias, forecast, least, most)
        needed = _departures(actual - centre, signs)
        usual = np.quantile(needed.max(axis=2), 1 - _OUTLIERS, axis=1, method="lower")
        needed = np.minimum(needed, usual[:, None, None])
        spread = [
            _spread(_Basis(at, level), needed[..., source])
            for source, (at, level) in enumerate(zip(knots, _levels(forecast), strict=True))
        ]
        worst = np.sort((needed / _room(knots, spread, forecast, signs)).max(axis=2), axis=1)
        tail = worst[:, -int(np.ceil(_TAIL * len(forecast))) :].mean(axis=1)
        return cls(knots, bias, spread, signs, np.maximum(tail, 0.1))

    def centre(self, forecast: Floats, least: Floats, most: Floats) -> Floats:
        """The forecast without its bias, within the physical range."""
        return _centre(self.knots, self.bias, forecast, least, most)

    def room(self, forecast: Floats) -> Floats:
        """The room on each side of the centre, for the sources and then the totals."""
        return _room(self.knots, self.spread, forecast, self.signs) * self.scale[:, None, None]

    def scores(self, forecast: Floats, actual: Floats, least: Floats, most: Floats) -> Floats:
        """For each horizon, the least multiple of the room that holds all of it."""
        needed = _departures(actual - self.centre(forecast, least, most), self.signs)
        return (needed / self.room(forecast)).max(axis=(0, 2, 3))


def _sources(values: Floats) -> Floats:
    return np.moveaxis(values, -1, 0)


def _knots(forecast: Floats, count: int) -> Floats:
    """Closer together at both ends, where the error changes fastest."""
    levels = forecast[forecast != 0]
    shares = (1 - np.cos(np.linspace(0.1, np.pi - 0.1, count))) / 2
    return np.unique(np.quantile(levels, shares)) if levels.size else np.zeros(1)


def _levels(forecast: Floats) -> Floats:
    """Each source's mean over three snapshots, so that the snapshot before dawn is not night."""
    padded = np.pad(forecast, ((0, 0), (1, 1), (0, 0)), mode="edge")
    return _sources((padded[:, :-2] + forecast + padded[:, 2:]) / 3)


def _centre(
    knots: list[Floats], bias: list[Floats], forecast: Floats, least: Floats, most: Floats
) -> Floats:
    curves = zip(knots, bias, _sources(forecast), strict=True)
    shift = np.stack([_Basis(at, own).at(values) for at, values, own in curves], axis=-1)
    return np.clip(forecast + shift, least, most)


def _departures(error: Floats, signs: Floats) -> Floats:
    """How far the sources and the totals go to each side."""
    error = np.concatenate([error, error @ signs], axis=-1)
    step = np.diff(error, axis=1, prepend=error[:, :1])
    return np.maximum(np.stack([-error, error, -step, step]), 0)


def _spread(basis: _Basis, needed: Floats) -> Floats:
    """The fourth-power mean by (side, knot): a whole horizon is decided by its tails."""
    powers = np.square(np.square(needed))
    least = np.maximum(_LEAST_SPREAD * powers.mean(axis=(1, 2)) ** 0.25, MEMBERSHIP)
    means = np.stack([basis.mean(side) for side in powers])
    return np.maximum(np.maximum(means, 0) ** 0.25, least[:, None])


def _room(knots: list[Floats], spread: list[Floats], forecast: Floats, signs: Floats) -> Floats:
    """A total's room is the root sum of squares of its members', up to its scale."""
    own = np.empty((4, *forecast.shape))
    for source, level in enumerate(_levels(forecast)):
        basis = _Basis(knots[source], level)
        own[..., source] = [basis.at(side) for side in spread[source]]
    if not signs.size:
        return own
    squares = np.square(own)
    totals = squares @ np.maximum(signs, 0) + squares[[1, 0, 3, 2]] @ np.maximum(-signs, 0)
    return np.concatenate([own, np.sqrt(totals)], axis=-1)
