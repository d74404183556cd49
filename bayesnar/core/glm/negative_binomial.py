"""The negative binomial distribution, with mean μ and variance μ(1 + ψμ). ψ = 0 is the Poisson.

A dropped equation has y = μ = 0, and so adds nothing to any sum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc, digamma, gammaln, pdtr, zeta

from bayesnar.support.arrays import FloatArray, IntArray

_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class Observed:
    """Counts over (time, node). Most are 0 and few differ, which spares most special functions."""

    y: FloatArray

    @cached_property
    def _cases(self) -> tuple[IntArray, FloatArray]:
        """Where, in the flat array, the counts are not zero; and those counts."""
        places = np.flatnonzero(self.y)
        return places, self.y.ravel()[places]

    @cached_property
    def _tally(self) -> tuple[FloatArray, IntArray]:
        return np.unique(self._cases[1], return_counts=True)

    def log_densities(self, mean: FloatArray, psi: float) -> FloatArray:
        """Return each count's."""
        y = self.y
        shared = y * np.log(np.maximum(mean, _TINY)) - gammaln(y + 1)
        if not psi:
            return np.asarray(shared - mean)
        return np.asarray(shared + _rising(y, psi) - (y + 1 / psi) * np.log1p(psi * mean))

    def log_likelihood(self, mean: FloatArray, psi: float, logs: FloatArray) -> float:
        """Return their sum, without the terms that hold neither μ nor ψ. `logs` is log(1 + ψμ)."""
        places, cases = self._cases
        values, times = self._tally
        total = cases @ np.log(np.maximum(mean.ravel()[places], _TINY))
        if not psi:
            return float(total - mean.sum())
        logs = logs.ravel()
        return float(total + times @ _rising(values, psi) - cases @ logs[places] - logs.sum() / psi)

    def slope(self, mean: FloatArray, psi: float) -> FloatArray:
        """Return each log-density's derivative in μ."""
        spent = (1 + psi * self.y) / (1 + psi * mean) if psi else 1.0
        return np.asarray(self.y / np.maximum(mean, _TINY) - spent)

    def curvature(self, mean: FloatArray, psi: float) -> FloatArray:
        """Return minus its second derivative in μ."""
        result = self.y / np.square(np.maximum(mean, _TINY))
        if psi:
            result -= psi * (1 + psi * self.y) / np.square(1 + psi * mean)
        return np.asarray(result)

    def by_log_psi(self, mean: FloatArray, psi: float, logs: FloatArray) -> tuple[float, float]:
        """Return the log-likelihood's derivative in log ψ, and minus its second derivative."""
        values, times = self._tally
        size = 1 / psi
        inverse = 1 / (1 / psi + mean)
        excess = (mean - self.y) * inverse
        first = times @ (digamma(values + size) - digamma(size)) - logs.sum() + excess.sum()
        second = times @ (zeta(2, values + size) - zeta(2, size))
        second += psi * np.vdot(mean, inverse) - np.vdot(excess, inverse)
        return float(-size * first), float(-size * first - size**2 * second)

    def scores_of_log_psi(self, mean: FloatArray, psi: float) -> FloatArray:
        """Return each period's share of that derivative."""
        size = 1 / psi
        each = digamma(self.y + size) - digamma(size) - np.log1p(psi * mean)
        return np.asarray(-size * (each + (mean - self.y) / (size + mean)).sum(axis=1))


def _rising(y: FloatArray, psi: float) -> Any:
    """Return Σ log(1 + jψ) over j < y."""
    return gammaln(y + 1 / psi) - gammaln(1 / psi) + y * np.log(psi)


def variance(mean: FloatArray, psi: Any) -> FloatArray:
    """Return μ(1 + ψμ), kept above zero."""
    return np.asarray(np.maximum(mean, _TINY) * (1 + psi * mean))


def cumulative(y: FloatArray, mean: FloatArray, psi: float) -> FloatArray:
    """Return the probability of at most y."""
    seen = np.maximum(y, 0)
    below = betainc(1 / psi, seen + 1, 1 / (1 + psi * mean)) if psi else pdtr(seen, mean)
    return np.where(y < 0, 0.0, below)


def quantile(level: Any, mean: FloatArray, psi: Any) -> FloatArray:
    """Return the least count whose `cumulative` reaches the level. NaN stays NaN."""
    from bayesnar.core.linalg.loops import walk_to_quantiles

    arrays = np.broadcast_arrays(np.clip(level, 1e-12, 1 - 1e-12), mean, psi)
    level, mean, psi = (np.array(each, dtype=float).ravel() for each in arrays)
    result = walk_to_quantiles(level, mean, psi)
    if (far := result < 0).any():
        from scipy.stats import nbinom, poisson

        plain = far & (psi == 0)
        rest = far & (psi > 0)
        result[plain] = poisson.ppf(level[plain], mean[plain])
        result[rest] = nbinom.ppf(level[rest], 1 / psi[rest], 1 / (1 + psi[rest] * mean[rest]))
    return np.asarray(result.reshape(arrays[0].shape))
