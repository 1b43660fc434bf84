"""From the stated set to a range for each source's error and for each zone's signal."""

from typing import NamedTuple

import numpy as np

from pypsa_robust.checker._energy import Energy
from pypsa_robust.checker._inputs import Stated, StatedSet
from pypsa_robust.checker._report import demand
from pypsa_robust.checker._system import System
from pypsa_robust.validate._tables import Array

#: MW by which bounds may cross and still leave a path.
_ROUNDING = 2e-6


class Band(NamedTuple):
    """Every path lies between `lower` and `upper`, and steps by −`fall` to `rise` into a row."""

    lower: Array
    upper: Array
    fall: Array
    rise: Array

    def times(self, sign: Array | int) -> "Band":
        mirrored = (-self.upper, -self.lower, self.rise, self.fall)
        return Band(*np.where(np.asarray(sign) > 0, self, mirrored))

    def summed(self, members: Array) -> "Band":
        return Band(*(np.array(self) @ members))

    def shortfall(self, where: Array) -> "Band":
        """The band of max(x, 0), in some columns."""
        return Band(*np.where(where, np.maximum(self, 0), self)).tightened()

    def tightened(self) -> "Band":
        """Drop what lies on no whole path. The first row's steps are not used, and become 0."""
        lower, upper, fall, rise = np.array(self)
        for t in range(1, len(lower)):
            lower[t] = np.maximum(lower[t], lower[t - 1] - fall[t])
            upper[t] = np.minimum(upper[t], upper[t - 1] + rise[t])
        for t in range(len(lower) - 1, 0, -1):
            lower[t - 1] = np.maximum(lower[t - 1], lower[t] - rise[t])
            upper[t - 1] = np.minimum(upper[t - 1], upper[t] + fall[t])
        fall[1:] = np.minimum(fall[1:], upper[:-1] - lower[1:])
        rise[1:] = np.minimum(rise[1:], upper[1:] - lower[:-1])
        fall[0] = rise[0] = 0.0
        return Band(lower, upper, fall, rise)

    @property
    def has_path(self) -> Array:
        """By column, once tightened."""
        width = np.minimum(self.upper - self.lower, self.rise + self.fall)
        return np.asarray((np.isfinite(width) & (width >= -_ROUNDING)).all(axis=0))


def before(values: Array) -> Array:
    """Each row's predecessor, with zero for the first."""
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def worst(factor: Array, low: Array, high: Array) -> Array:
    """The largest fall and rise of factor·x, for x between `low` and `high`."""
    one, other = factor * low, factor * high
    return np.array([-np.minimum(one, other), np.maximum(one, other)])


def signals_of(system: System, paths: StatedSet) -> tuple[Band, Band, Energy | None]:
    """Bound the part of each source's error that is passed on, and each zone's sum of those.

    An error is net demand less that of the certificate's `centre`. Only the first result's range
    is of use, and not its steps. The last holds the zones' energy limits, if the set has any.
    """
    claim, signs = system.claim, paths.signs
    rows = len(claim.centre) + (paths.previous is not None)
    demand(len(paths.sources.lower) == rows <= len(system.forecast), "the set has other snapshots")
    other = system.forecast[-rows:] if paths.network_forecast is None else paths.network_forecast
    forecasts = np.array([paths.forecast, paths.forecast if paths.has_forecast else other])
    last, (sources, totals) = paths.previous, _within_energy(paths)
    errors = _departures(sources, forecasts, last, claim.centre).times(-system.sign)
    demand(errors.has_path, "the set leaves no path", paths.names)
    members = (claim.zone_of[:, None] == np.arange(len(claim.zones))) * 1.0
    clips, pooled = claim.clips[claim.zone_of], claim.pooled[claim.zone_of]
    passed = errors.shortfall(clips & ~pooled)

    signal, loose = np.zeros((4, len(claim.centre), len(claim.zones))), np.ones(len(signs), bool)
    counts, sense = np.zeros((signs.shape[1], len(claim.zones)), bool), -system.sign @ signs
    if pooled.any() and signs.size:
        demand(
            np.isin(signs, (-1, 0, 1)) & (np.abs(signs).sum(1, keepdims=True) <= 1),
            "totals overlap",
        )
        last = None if last is None else last @ signs
        inside = np.abs(signs)
        stated = _departures(totals, forecasts @ signs, last, claim.centre @ signs).times(sense)
        summed = errors.summed(inside)
        both = Band(np.maximum(stated.lower, summed.lower), *np.minimum(stated[1:], summed[1:]))
        both, size = both.tightened(), inside.sum(axis=0)
        # A total counts if it is a net demand, or the negative of one, within a single zone.
        counts = (inside.T @ members == size[:, None]) & claim.pooled
        counts &= (both.has_path & (np.abs(sense) == size))[:, None]
        signal += both.summed(counts * 1.0)
        loose = inside @ counts.sum(axis=1) == 0
    signal += passed.summed(members * loose[:, None])
    energy = None
    if paths.energy is not None:
        hours, reference, limit = (x[..., -len(claim.centre) :, :] for x in paths.energy)
        reference = reference - np.hstack([claim.centre, claim.centre @ signs])
        every = Energy(hours, reference, (limit - paths.spent).clip(0))
        every = every.mirrored(np.append(-system.sign, sense) < 0)
        own = Energy(hours, every.reference[:, : len(signs)], every.limit[..., : len(signs)])
        own = own.shortfall(clips & ~pooled).within(passed.lower, passed.upper)
        # A total that counts may have a tighter limit than its members have together.
        together = own.summed(np.abs(signs)).limit
        tighter = (together - every.limit[..., len(signs) :]).clip(0) @ counts
        energy = own.summed(members).shortfall(claim.clips)
        energy = energy._replace(limit=(energy.limit - tighter).clip(0))
    # In a pool, a farm's surplus is passed on as far as it makes up for the others' shortfall.
    passed = passed._replace(upper=np.where(clips, passed.upper.clip(0), passed.upper))
    return passed, Band(*signal).shortfall(claim.clips), energy


def _within_energy(paths: StatedSet) -> tuple[Stated, Stated]:
    """The sources and the totals, without the values that overspend in a single snapshot."""
    if paths.energy is None:
        return paths.sources, paths.totals
    (hours, reference, limit), count = paths.energy, len(paths.signs)
    demand((hours > 0).all() and (limit >= 0).all(), "an energy limit is invalid")
    sums = np.isclose(reference[:, :count] @ paths.signs, reference[:, count:], 1e-12, 1e-9)
    demand(sums.all(), "a total's energy does not count from its members' forecast")
    ends = np.array([reference - limit[0] / hours, reference + limit[1] / hours])
    sources, totals = (
        own._replace(lower=np.maximum(own.lower, lower), upper=np.minimum(own.upper, upper))
        for own, (lower, upper) in zip(
            (paths.sources, paths.totals), np.split(ends, [count], axis=2), strict=True
        )
    )
    return sources, totals


def _departures(stated: Stated, forecasts: Array, previous: Array | None, centre: Array) -> Band:
    """The band of some quantities less their `centre`, with an error read from either forecast."""
    drift = np.diff(forecasts, axis=1, prepend=forecasts[:, :1])
    rise = np.minimum(stated.max_step[0], stated.max_error_step[0] + drift.max(axis=0))
    fall = np.minimum(stated.max_step[1], stated.max_error_step[1] - drift.min(axis=0))
    band = Band(*np.array([stated.lower, stated.upper, fall, rise])[:, -len(centre) :]).tightened()
    if previous is not None:  # where no step gets back into the set, its nearest bound stands in
        reach = np.clip([previous - fall[1], previous + rise[1]], band.lower[0], band.upper[0])
        band.lower[0], band.upper[0] = reach
        band = band.tightened()
    moved = np.diff(centre, axis=0, prepend=centre[:1])
    return Band(band.lower - centre, band.upper - centre, band.fall + moved, band.rise - moved)
