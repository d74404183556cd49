"""Draw the coefficients, ρ and σ as one block, for hundreds of sweeps at once.

In a rotated series, the coefficients' precision is nearly diagonal at every likely ρ and σ. Without
its other entries they can be integrated out, so ρ and σ can be drawn first, and the coefficients
given those. No such proposal depends on the chain's state, so a batch of them takes a few matrix
products. A Metropolis test then puts back what was left out, which makes the draws exact.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import blas

from bayesnar.bayes.gibbs.base import State, Sweeper, unrotate
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Rotated
from bayesnar.core.slice_sampling import log_density
from bayesnar.noise.protocols import (
    HasSpectrum,
    offering,
)
from bayesnar.parts.distributions import natural
from bayesnar.support.arrays import FloatArray

_BATCH = 150
_DF = 50
_GRID = np.linspace(-5, 5, 11)


class IndependenceSampler(Sweeper):
    """Proposes `points`, which hold whichever of ρ and log σ are free, from a Student's t."""

    def __init__(self, problem: Problem, rotated: Rotated) -> None:
        self.problem = problem
        self.tune = 50
        self._rotated = rotated
        series = rotated.series
        self._diagonals = np.vstack([rotated.diagonal, np.einsum("kii->ki", series.matrices)])
        values = problem.mode.errors.values
        errors = problem.std_errors
        centre = {}
        if name := series.rho:
            centre[name] = values[name], errors[name]
        if name := series.sigma:
            centre[name] = np.log(values[name]), errors[name] / values[name]
        self._names = list(centre)
        self._mean, std_errors = np.reshape(list(centre.values()), (-1, 2)).T
        self._root = np.diag(std_errors)
        grid = np.array(list(product(_GRID, repeat=len(centre))))
        for _ in range(2):  # Match the mean and covariance, over a grid that follows them.
            logs = self._collapsed(self._mean + grid @ self._root)[0]
            shares = np.exp(logs - logs.max())
            shares /= shares.sum()
            middle = shares @ grid
            scatter = (grid - middle).T * shares @ (grid - middle) + 1e-3 * np.eye(len(centre))
            self._mean = self._mean + middle @ self._root
            self._root = np.linalg.cholesky(scatter).T @ self._root

    def pilot_acceptance(self) -> float:
        """Return the share of proposals that a chain would take, from one trial batch."""
        logs = self._propose(np.random.default_rng(0))[2]
        if not np.isfinite(logs.max()):
            return 0.0
        weights = np.exp(logs - logs.max())
        return float(np.minimum.outer(weights, weights).mean() / weights.mean())

    def finish(self, x: FloatArray) -> None:
        unrotate(x, self.problem, self._rotated)

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        """Yield states whose coefficients are the rotated variables."""
        level = -np.inf
        prior_sds = np.empty(0)
        while True:
            points, z, logs = self._propose(rng)
            if self._rotated.series.sigma:
                points[:, -1] = np.exp(points[:, -1])
            margins = rng.standard_exponential(_BATCH).tolist()
            for point, own, log, margin in zip(points.tolist(), z, logs, margins, strict=True):
                if log + margin > level:
                    level = log
                    state = (own, prior_sds, dict(zip(self._names, point, strict=True)))
                if level > -np.inf:
                    yield state

    def _propose(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return points, coefficients, and the log of the posterior over the proposal's density."""
        white = rng.standard_normal((_BATCH, self._mean.size))
        white *= np.sqrt(_DF / rng.chisquare(_DF, _BATCH))[:, None]
        points = self._mean + white @ self._root
        logs, weights, precision, mean = self._collapsed(points)
        logs += (_DF + self._mean.size) / 2 * np.log1p(np.square(white).sum(axis=1) / _DF)
        z = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)
        squares = np.einsum("bi,bi->b", z, z)
        for k, matrix in enumerate(self._rotated.series.matrices, 1):
            # Half the off-diagonal form: that of one triangle, whose diagonal BLAS takes as ones.
            pushed = blas.dtrmm(1.0, matrix.T, z.T, diag=True)
            logs -= weights[:, k] * (np.einsum("ib,bi->b", pushed, z) - squares)
        return points, z, logs

    def _collapsed(self, points: FloatArray) -> tuple[FloatArray, ...]:
        """Return the points' log-density if the precision were diagonal, and what goes with it.

        That is the series' weights over σ², and the coefficients' precision and mean.
        """
        problem = self.problem
        rotated = self._rotated
        series = self._rotated.series
        design = problem.spec.design
        logs = np.zeros(len(points))
        rho = np.zeros(len(points))
        low, high = series.window
        if series.rho:
            inside = (series.support[0] < points[:, 0]) & (points[:, 0] < series.support[1])
            rho = np.where(inside, points[:, 0], (low + high) / 2)
            logs += len(design.periods) * np.array(
                [*map(offering(problem.errors, HasSpectrum).log_filter, rho.tolist())]
            )
            logs += np.where(inside, log_density(natural(problem.priors[series.rho]), rho), -np.inf)
        weights = chebyshev.chebvander(
            (2 * rho - low - high) / (high - low), series.squares.size - 1
        )
        logs -= weights @ series.gap_terms / 2
        if series.sigma:
            sigma = np.exp(points[:, -1])
            logs += log_density(natural(problem.priors[series.sigma]), sigma, points[:, -1])
            logs -= (design.gaps.nobs - 1) * points[:, -1]
            weights = weights / sigma[:, None] ** 2
        precision = rotated.prior_diagonal + weights @ self._diagonals
        target = rotated.prior_vector + weights @ series.vectors
        mean = target / precision
        logs += (np.einsum("bi,bi->b", target, mean) - np.log(precision).sum(axis=1)) / 2
        return logs - weights @ series.squares / 2, weights, precision, mean
