"""Draw synthetic forecasts around what happened. Arrays are as in `fit_shape`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pypsa_robust.arrays import MEMBERSHIP, Floats
from pypsa_robust.uncertainty.fit_shape import Basis, curves_at, knots_of, sources_of

#: The most volatility that a fit takes from a history, whose tails a false reading can dominate.
_MOST_VOLATILITY = 0.45
#: A forecast keeps this share of the way from the minimum to what happened: zero means night.
_LEAST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A forecast is what happened, plus a bias, plus a spread times noise of variance one.

    The noise is autoregressive. Its size swells and fades for all sources together, which gives
    it the heavy tails of real errors.

    Attributes
    ----------
    knots, bias, spread
        For each source, levels of what happened and the curves' values at them.
    memory
        Each source's correlation from one usual snapshot to the next.
    correlation
        That between the sources.
    volatility
        The standard deviation of the logarithm of the noise's size.
    """

    knots: list[Floats]
    bias: list[Floats]
    spread: list[Floats]
    memory: Floats
    correlation: Floats
    volatility: float

    @classmethod
    def fit(cls, forecast: Floats, actual: Floats, least: Floats, most: Floats) -> ErrorModel:
        knots, error = knots_of(actual), forecast - actual
        bases = [Basis(at, own) for at, own in zip(knots, sources_of(actual), strict=True)]
        bias = [basis.regression(error[..., at]) for at, basis in enumerate(bases)]
        shift = curves_at(knots, bias, actual)
        rest = error - shift
        spread = [np.sqrt(b.mean(rest[..., at] ** 2).clip(0)) for at, b in enumerate(bases)]
        size = curves_at(knots, spread, actual).clip(MEMBERSHIP)
        # The noise supplies what the bias leaves of the errors' products, which count in MW.
        memory, together = (
            (products(error) - products(shift)) / products(size) for products in (_lagged, _crossed)
        )
        np.fill_diagonal(together, 1)
        values, vectors = np.linalg.eigh(together.clip(-1, 1))
        covariance = vectors * values.clip(1e-9) @ vectors.T
        correlation = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
        kurtosis = np.median((rest**4).sum(axis=(0, 1)) / (size**4).sum(axis=(0, 1)))
        volatility = min(np.sqrt(np.log(max(kurtosis / 3, 1)) / 4), _MOST_VOLATILITY)
        for at, curves in enumerate(zip(knots, bias, spread, strict=True)):
            bias[at], spread[at] = _before_clipping(
                *curves, least[..., at].min(), most[..., at].max()
            )
        return cls(knots, bias, spread, memory.clip(0, 0.999), correlation, float(volatility))

    def forecasts(
        self, actual: Floats, least: Floats, most: Floats, lengths: Floats, rng: np.random.Generator
    ) -> Floats:
        actual, count = np.clip(actual, least, most), actual.shape[-1]
        mixing = np.linalg.cholesky(self.correlation + 1e-9 * np.eye(count))
        noise = rng.standard_normal((actual.size // count, count)) @ mixing.T
        # The changing size costs some memory, which the exponent gives back.
        memory = self.memory ** (1 / (1 + self.volatility**2))
        noise = _remembering(noise.reshape(actual.shape), memory, lengths)
        swell = _remembering(rng.standard_normal(lengths.shape), memory.mean(), lengths)
        noise *= np.exp(self.volatility * (swell - self.volatility))
        bias, spread = (curves_at(self.knots, x, actual) for x in (self.bias, self.spread))
        floor = np.where(least == 0, _LEAST_SHARE * actual, least)
        return np.clip(actual + bias + spread * noise, floor, most)


def _before_clipping(
    knots: Floats, bias: Floats, spread: Floats, least: float, most: float
) -> tuple[Floats, Floats]:
    """Nearly the curves that give this bias and spread once forecasts are clipped to a range."""
    levels, noise = np.append(knots, [0.0, 0.0]), ndtri(np.arange(0.005, 1, 0.01))[:, None]
    shift, size = bias, spread
    for _ in range(4):
        error = np.clip(levels + shift + size * noise, least, most) - levels
        shift = shift + bias - error.mean(axis=0)
        size = np.minimum(size * spread / error.std(axis=0).clip(MEMBERSHIP), 2 * spread)
    return shift, size


def _lagged(values: Floats) -> Floats:
    """The sum of each source's products with its next snapshot."""
    values = values if values.shape[1] > 1 else values.swapaxes(0, 1)
    return (values[:, 1:] * values[:, :-1]).sum(axis=(0, 1))


def _crossed(values: Floats) -> Floats:
    """The sums of products by (source, source)."""
    return np.tensordot(values, values, ((0, 1), (0, 1)))


def _remembering(noise: Floats, memory: Floats, lengths: Floats) -> Floats:
    """Turn independent noise into a stationary autoregression, in place."""
    kept = memory ** ((lengths[:, 1:] + lengths[:, :-1]) / 2)
    noise[:, 1:] *= np.sqrt(1 - kept**2)
    for slot in range(1, noise.shape[1]):
        noise[:, slot] += kept[:, slot - 1] * noise[:, slot - 1]
    return noise
