"""How the error depends on the forecast: its bias, and its spread to each side.

Arrays are in MW by (horizon, snapshot, source). Those with a further first axis hold the sides
of a set: below, above, falling and rising, and with energy limits the energy below and above.
`lengths` are those of the snapshots by (horizon, snapshot, 1), as multiples of the usual one.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pypsa_robust.arrays import ADDED, MEMBERSHIP, Bools, Floats

#: A curve gets a knot for this many horizons, within the range below.
_HORIZONS_PER_KNOT = 15
_KNOTS = (2, 7)
#: The least spread, as a share of the source's overall spread on that side.
_LEAST_SPREAD = 0.002
#: The share of the horizons, worst first, that sets the scale of a side.
_TAIL = 0.25
#: The share of the horizons whose peaks are capped, so that a false reading shapes nothing.
_OUTLIERS = 0.02
#: The share of the horizons that sets the scale of the wide limits, all of them together.
_WIDE_TAIL = 0.04
#: An energy limit is this much tighter than the others, as it decides how much energy is firm.
_ENERGY_SCALE = 0.75
#: What a side is for: nothing, bounding flows and paths, or sizing the plan's margins.
_OPEN, _WIDE, _TIGHT = 0, 1, 2


class Basis:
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
        A factor by (side, source or total) that makes all sides about equally likely to break,
        except for the wide ones. It is infinite where there is no limit.
    loadings
        By (source, group): how each source's error moves with its group's sum. Groups are
        independent. None counts each source as a group.
    """

    knots: list[Floats]
    bias: list[Floats]
    spread: list[Floats]
    signs: Floats
    scale: Floats
    loadings: Floats | None = field(default=None, metadata=ADDED)

    @classmethod
    def fit(
        cls, forecast: Floats, actual: Floats, least: Floats, most: Floats, signs: Floats, uses: Any
    ) -> Shape:
        """`uses` is from `uses_of`."""
        knots = knots_of(forecast)
        errors = zip(knots, sources_of(forecast), sources_of(actual - forecast), strict=True)
        bias = [Basis(at, own).regression(error) for at, own, error in errors]
        centre = _centre(knots, bias, forecast, least, most)
        needed = _departures(actual - centre, signs)
        usual = np.quantile(needed.max(axis=2), 1 - _OUTLIERS, axis=1, method="lower")
        needed = np.minimum(needed, usual[:, None, None])
        spread = [
            _spread(Basis(at, level), needed[..., source])
            for source, (at, level) in enumerate(zip(knots, _levels(forecast), strict=True))
        ]
        plain = cls(knots, bias, spread, signs, unscaled(uses))
        return plain.balanced(plain.peaks(forecast, actual, centre, needed=needed), uses)

    def balanced(self, peaks: Floats, uses: Floats) -> Shape:
        """With the scale that these `peaks` call for.

        However many wide limits there are, they take the same small part of the misses.
        """
        scale = np.maximum(_tail(peaks, _TAIL), 0.1)
        scale[4:] *= _ENERGY_SCALE
        if (uses == _WIDE).any():
            wide, tight = (
                (peaks / scale[:, None] * (uses == use)[:, None]).max(axis=(0, 2))[None]
                for use in (_WIDE, _TIGHT)
            )
            scale[uses == _WIDE] *= max(_tail(wide, _WIDE_TAIL) / _tail(tight, _TAIL).clip(0.1), 1)
        return replace(self, scale=scale * unscaled(uses))

    def centre(self, forecast: Floats, least: Floats, most: Floats) -> Floats:
        """The forecast without its bias, within the physical range."""
        return _centre(self.knots, self.bias, forecast, least, most)

    def room(self, forecast: Floats, lengths: Any = 1.0) -> Floats:
        """The room on each side of the centre, for the sources and then the totals."""
        room = np.ones((len(self.scale), *forecast.shape[:2], self.scale.shape[1]))
        own, count = room[:4, ..., : len(self.knots)], len(self.knots)
        for source, level in enumerate(_levels(forecast)):
            basis = Basis(self.knots[source], level)
            own[..., source] = [basis.at(side) for side in self.spread[source]]
        if self.signs.size:
            room[:4, ..., count:] = np.sqrt(self._variance_of_totals(own))
        if np.ndim(lengths):
            room[2:4] *= np.sqrt((lengths + np.roll(lengths, 1, axis=1)) / 2)
        if (limited := self._limits_energy).any():
            room[4:, ..., limited] = np.sqrt((lengths * room[:2, ..., limited] ** 2).cumsum(axis=2))
        room *= self.scale[:, None, None]
        return room

    def peaks(
        self,
        forecast: Floats,
        actual: Floats,
        centre: Floats,
        lengths: Any = 1.0,
        needed: Any = None,
    ) -> Floats:
        """The most of the room that is `needed`, by (side, horizon, source or total)."""
        needed = _departures(actual - centre, self.signs) if needed is None else needed
        room, limited = self.room(forecast, lengths), self._limits_energy
        peaks = np.zeros((len(room), len(forecast), room.shape[-1]))
        peaks[:4] = (needed / room[:4]).max(axis=2)
        if limited.any():
            used = self._energy(actual - forecast, lengths)
            peaks[4:, :, limited] = (used / room[4:, ..., limited]).max(axis=2)
        return peaks

    def _energy(self, error: Floats, lengths: Any) -> Floats:
        """The running sums of an error below and above, where there is a limit on either."""
        limited, count = self._limits_energy, len(self.knots)
        error = np.concatenate([error[..., limited[:count]], error @ self.signs], axis=-1)
        return (lengths * np.stack([-error, error]).clip(0)).cumsum(axis=2)

    def scores(self, forecast: Floats, actual: Floats, least: Floats, most: Floats) -> Floats:
        """For each horizon, the least multiple of the room that holds all of it."""
        return self.peaks(forecast, actual, self.centre(forecast, least, most)).max(axis=(0, 2))

    def limits(
        self, forecast: Floats, least: Floats, most: Floats, multiple: float, lengths: Any
    ) -> Floats:
        """One horizon's limits by (side, snapshot, source or total), as a set takes them."""
        centre = self.centre(forecast[None], least, most)[0]
        room = self.room(forecast[None], lengths)[:, 0]
        limits = np.multiply(room, multiple, out=room, where=np.isfinite(room))
        # The room is about the centre, and the set's error is against the forecast.
        drift = np.diff(centre - forecast, axis=0, prepend=(centre - forecast)[:1])
        middle, drift = (np.hstack([x, x @ self.signs]) for x in (centre, drift))
        limits[:4] = middle - limits[0], middle + limits[1], limits[2] - drift, limits[3] + drift
        if (limited := self._limits_energy).any():
            of_centre = self._energy((centre - forecast)[None], lengths)[:, 0]
            limits[4:, :, limited] = np.maximum(limits[4:, :, limited], of_centre)
        return limits

    @property
    def _limits_energy(self) -> Bools:
        return np.isfinite(self.scale[4:]).sum(axis=0) > 0

    def _variance_of_totals(self, own: Floats) -> Floats:
        """Up to its scale, a total's room is the root sum of squares of its groups'."""
        if self.loadings is not None:
            members = np.abs(self.signs).T @ self.loadings > 0
            return np.square(own @ self.loadings) @ members.T
        squares, signs = np.square(own), self.signs
        return squares @ np.maximum(signs, 0) + squares[[1, 0, 3, 2]] @ np.maximum(-signs, 0)


def uses_of(signs: Floats, curtailed: Bools, capped: Bools, energy_limits: bool) -> Floats:
    """What each side is for, by (side, source or total).

    A plan's margins come from the totals, and from the sources that are in none. A surplus of a
    `curtailed` source costs nothing, so it needs a bound only if it is not `capped` by its size.
    """
    count, member = len(signs), signs.any(axis=1)
    uses = np.full((6 if energy_limits else 4, count + signs.shape[1]), float(_TIGHT))
    own, totals = uses[:, :count], uses[:, count:]
    if energy_limits or curtailed.any():
        own[:2, member], own[2:, member] = _WIDE, _OPEN
    own[1::2, curtailed] = _OPEN
    own[1, curtailed & ~capped] = _WIDE
    for first, sign in ((1, 1), (0, -1)):
        totals[first::2, ((signs == 0) | ((signs == sign) & curtailed[:, None])).all(axis=0)] = (
            _OPEN
        )
    return uses


def unscaled(uses: Floats) -> Floats:
    return np.where(uses == _OPEN, np.inf, 1.0)


def _tail(peaks: Floats, share: float) -> Floats:
    """The mean of the largest along the second axis."""
    return np.sort(peaks, axis=1)[:, -int(np.ceil(share * peaks.shape[1])) :].mean(axis=1)


def sources_of(values: Floats) -> Floats:
    return np.moveaxis(values, -1, 0)


def knots_of(values: Floats) -> list[Floats]:
    """For each source. They are closer together at both ends, where the error changes fastest."""
    count = int(np.clip(len(values) // _HORIZONS_PER_KNOT, *_KNOTS))
    shares = (1 - np.cos(np.linspace(0.1, np.pi - 0.1, count))) / 2
    levels = (own[own != 0] for own in sources_of(values))
    return [np.unique(np.quantile(own, shares)) if own.size else np.zeros(1) for own in levels]


def curves_at(knots: list[Floats], curves: list[Floats], levels: Floats) -> Floats:
    """Each source's curve at its own levels."""
    parts = zip(knots, curves, sources_of(levels), strict=True)
    return np.stack([Basis(at, own).at(values) for at, values, own in parts], axis=-1)


def _levels(forecast: Floats) -> Floats:
    """Each source's mean over three snapshots, so that the snapshot before dawn is not night."""
    padded = np.pad(forecast, ((0, 0), (1, 1), (0, 0)), mode="edge")
    return sources_of((padded[:, :-2] + forecast + padded[:, 2:]) / 3)


def _centre(
    knots: list[Floats], bias: list[Floats], forecast: Floats, least: Floats, most: Floats
) -> Floats:
    return np.clip(forecast + curves_at(knots, bias, forecast), least, most)


def _departures(error: Floats, signs: Floats) -> Floats:
    """How far the sources and the totals go to each side."""
    error = np.concatenate([error, error @ signs], axis=-1)
    step = np.diff(error, axis=1, prepend=error[:, :1])
    return np.maximum(np.stack([-error, error, -step, step]), 0)


def _spread(basis: Basis, needed: Floats) -> Floats:
    """The fourth-power mean by (side, knot): a whole horizon is decided by its tails."""
    powers = np.square(np.square(needed))
    least = np.maximum(_LEAST_SPREAD * powers.mean(axis=(1, 2)) ** 0.25, MEMBERSHIP)
    means = np.stack([basis.mean(side) for side in powers])
    return np.maximum(np.maximum(means, 0) ** 0.25, least[:, None])
