"""The negative binomial distribution, with mean μ and variance μ(1 + ψμ). ψ = 0 is the Poisson.

A dropped equation has y = μ = 0, and so adds nothing to any sum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc, digamma, gammaln, ndtri, pdtr, zeta

from bayesnar.core.dynamics.links import Expansion, Link
from bayesnar.core.glm.pointwise import Pointwise
from bayesnar.support.arrays import FloatArray, IntArray

_TINY = 1e-150
"""The least mean that is divided by. Its square is still a number."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts over (time, node). Most are 0 and few differ, which spares most special functions."""

    y: FloatArray

    @cached_property
    def nonzero(self) -> tuple[IntArray, FloatArray]:
        """Where, in the flat array, the counts are not zero; and those counts."""
        places = np.flatnonzero(self.y)
        return places, self.y.ravel()[places]

    @cached_property
    def frequencies(self) -> tuple[FloatArray, IntArray]:
        """The distinct counts above zero, and how often each occurs."""
        return np.unique(self.nonzero[1], return_counts=True)

    @cached_property
    def least_psi(self) -> float:
        """The least dispersion that an estimate may have: it adds 0.01% to a usual variance."""
        return float(1e-4 / max(self.y.mean(), 1.0))


@dataclass(frozen=True, eq=False)
class CountPointwise(Pointwise):
    """The closed forms, under the identity or the log link. A free ψ is ancillary as log ψ."""

    counts: Counts
    link: Link
    psi: float

    @cached_property
    def _log_inflation(self) -> FloatArray:
        return np.asarray(np.log1p(self.psi * self.mean))

    @property
    def log_densities(self) -> FloatArray:
        return np.asarray(log_density(self.counts.y, self.mean, self.psi))

    @cached_property
    def value(self) -> float:
        places, cases = self.counts.nonzero
        means = np.maximum(self.mean.ravel()[places], _TINY)
        if not self.psi:  # As a deviance, which stays small however large the counts.
            return float(cases @ np.log(means / cases) + np.sum(self.counts.y - self.mean))
        total = cases @ np.log(means)
        distinct, frequency = self.counts.frequencies
        logs = self._log_inflation.ravel()
        total += frequency @ _log_rising(distinct, self.psi)
        return float(total - cases @ logs[places] - logs.sum() / self.psi)

    @property
    def variance(self) -> FloatArray:
        return variance(self.mean, self.psi)

    def score(self, at: Expansion) -> FloatArray:
        y = self.counts.y
        if self.link.name == "log":
            return np.asarray((y - self.mean) / (1 + self.psi * self.mean))
        damping = (1 + self.psi * y) / (1 + self.psi * self.mean) if self.psi else 1.0
        return np.asarray(y / np.maximum(self.mean, _TINY) - damping)

    def curvature(self, at: Expansion) -> FloatArray:
        y = self.counts.y
        damping = (1 + self.psi * y) / np.square(1 + self.psi * self.mean) if self.psi else 1.0
        if self.link.name == "log":
            return np.asarray(self.mean * damping)
        return np.asarray(y / np.square(np.maximum(self.mean, _TINY)) - self.psi * damping)

    @property
    def ancillary_scores(self) -> FloatArray:
        y = self.counts.y
        size = 1 / self.psi
        each = digamma(y + size) - digamma(size) - self._log_inflation
        each += (self.mean - y) / (size + self.mean)
        return np.asarray(-size * each.sum(axis=1, keepdims=True))

    @cached_property
    def ancillary_derivatives(self) -> tuple[FloatArray, FloatArray]:
        distinct, frequency = self.counts.frequencies
        size = 1 / self.psi
        inverse = 1 / (size + self.mean)
        excess = (self.mean - self.counts.y) * inverse
        # The first and second derivatives in the size, 1/ψ.
        first = frequency @ (digamma(distinct + size) - digamma(size))
        first += excess.sum() - self._log_inflation.sum()
        second = frequency @ (zeta(2, distinct + size) - zeta(2, size))
        second += self.psi * np.vdot(self.mean, inverse) - np.vdot(excess, inverse)
        return np.array([-size * first]), np.array([[-size * first - size**2 * second]])

    @property
    def ancillary_information(self) -> FloatArray:
        gradient, curvature = self.ancillary_derivatives
        # The gradient's part comes from the logarithm alone, and is not zero at the bound.
        observed = curvature + gradient
        if self.psi > 2 * self.counts.least_psi and observed.item() > 0:
            return observed
        expected_if_poisson = np.square(self.psi * self.mean).sum() / 2
        return np.array([[expected_if_poisson]])

    def cross_curvature(self, at: Expansion) -> FloatArray:
        by_mean = self.psi * (self.counts.y - self.mean) / np.square(1 + self.psi * self.mean)
        return np.asarray(by_mean * self.link.mean_slope(at))[None]


def log_density(y: FloatArray, mean: FloatArray, psi: float) -> Any:
    """Return the logarithm of each count's probability."""
    shared = y * np.log(np.maximum(mean, _TINY)) - gammaln(y + 1)
    if not psi:
        return shared - mean
    return shared + _log_rising(y, psi) - (y + 1 / psi) * np.log1p(psi * mean)


def _log_rising(y: FloatArray, psi: float) -> Any:
    """Return Σ log(1 + jψ) over j < y."""
    return gammaln(y + 1 / psi) - gammaln(1 / psi) + y * np.log(psi)


def variance(mean: FloatArray, psi: Any) -> FloatArray:
    """Return μ(1 + ψμ), kept above zero."""
    return np.asarray(np.maximum(mean, _TINY) * (1 + psi * mean))


def cumulative(y: FloatArray, mean: FloatArray, psi: float) -> FloatArray:
    """Return the probability of at most y."""
    seen = np.maximum(y, 0)
    mean = np.maximum(mean, 0.0)
    below = betainc(1 / psi, seen + 1, 1 / (1 + psi * mean)) if psi else pdtr(seen, mean)
    return np.where(y < 0, 0.0, below)


def quantile(level: Any, mean: FloatArray, psi: Any) -> FloatArray:
    """Return the least count whose `cumulative` reaches the level. NaN stays NaN."""
    from bayesnar.core.linalg.loops import walk_to_quantiles

    arrays = np.broadcast_arrays(np.clip(level, 1e-12, 1 - 1e-12), mean, psi)
    level, mean, psi = (np.array(each, dtype=float).ravel() for each in arrays)
    result = walk_to_quantiles(level, mean, psi)
    if (far := result < 0).any():
        from scipy.stats import nbinom

        plain = far & (psi == 0)
        rest = far & (psi > 0)
        result[plain] = _poisson_quantile(level[plain], mean[plain])
        result[rest] = nbinom.ppf(level[rest], 1 / psi[rest], 1 / (1 + psi[rest] * mean[rest]))
    return np.asarray(result.reshape(arrays[0].shape))


def _poisson_quantile(level: FloatArray, mean: FloatArray) -> FloatArray:
    """For large means: the Cornish-Fisher expansion, checked where it is close to a step."""
    score = ndtri(level)
    sd = np.sqrt(mean)
    smooth = mean + score * sd + (score**2 - 4) / 6 - (score**3 + 2 * score) / (72 * sd)
    counts = np.ceil(smooth)
    nearest = np.round(smooth)
    close = np.abs(smooth - nearest) < (1 + score**4) / mean  # Far more than the next term.
    counts[close] = nearest[close] + (pdtr(nearest[close], mean[close]) < level[close])
    return np.asarray(counts)
