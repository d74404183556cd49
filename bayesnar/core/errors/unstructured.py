"""A full covariance matrix: known, or estimated without structure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.arrays import FloatArray, Matrix
from bayesnar.core.cholesky import SingularError, cholesky, invert
from bayesnar.core.errors.base import Errors
from bayesnar.core.gaps import Conditional, Gaps
from bayesnar.exceptions import BayesNARWarning, InputError, Option, Phrase, SmallSampleWarning

_REMEDY = Phrase(
    "Use ",
    Option("errors", "sar"),
    " or ",
    Option("errors", "factor"),
    ", which need far fewer periods.",
)


def expected_scatter(
    residuals: FloatArray, gaps: Gaps, prior_periods: float, tolerance: float, most: int
) -> tuple[FloatArray, bool]:
    """Return E'E/T, completed by EM where there are gaps, and whether EM settled.

    Holes are predicted from a covariance that `prior_periods` periods' worth of weight pull
    towards its diagonal. With none, the result is the maximum-likelihood estimate.
    """
    periods = len(residuals)
    scatter = residuals.T @ residuals / periods
    if not gaps.any:
        return scatter, True
    seen = gaps.mask.mean(axis=0)
    np.fill_diagonal(scatter, scatter.diagonal() / seen)
    scale = np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
    for _ in range(most):
        previous = scatter
        working = towards_diagonal(scatter, periods, prior_periods)
        scatter = Conditional(gaps, invert(working)[0]).scatter(residuals)
        if np.abs((scatter - previous) / scale).max() < tolerance:
            return scatter, True
    return scatter, False


def towards_diagonal(scatter: FloatArray, periods: int, prior_periods: float) -> FloatArray:
    """Shrink the off-diagonal entries as `prior_periods` uncorrelated periods would."""
    shrunk = scatter * (periods / (periods + prior_periods))
    np.fill_diagonal(shrunk, scatter.diagonal())
    return shrunk


@dataclass(frozen=True, eq=False, kw_only=True)
class UnstructuredErrors(Errors):
    """Σ = `matrix`."""

    matrix: Any = None

    parameters = ("matrix",)
    noisy_weights = True

    @property
    def name(self) -> str:
        return "unstructured" if self.free else "known"

    @property
    def count(self) -> int:
        return self.size * (self.size + 1) // 2 if self.free else 0

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if len(residuals) <= self.size:
            raise InputError(
                f"Unstructured errors need more periods than nodes; there are {len(residuals)} "
                f"periods and {self.size} nodes. ",
                _REMEDY,
            )
        try:
            matrix, settled = expected_scatter(residuals, gaps, 0.0, 1e-8, 500)
            result = replace(self, matrix=matrix, settled=settled)
            result.precision()
        except SingularError:
            raise InputError(
                "The residuals' covariance is singular: some nodes are combinations of others, or "
                "too few periods are observed together. ",
                _REMEDY,
            ) from None
        return result

    @cached_property
    def _inverse(self) -> tuple[FloatArray, float]:
        return invert(self.matrix)

    def precision(self) -> Matrix:
        return self._inverse[0]

    def log_determinant(self) -> float:
        return self._inverse[1]

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return np.asarray(rows @ self.matrix)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.standard_normal((count, self.size)) @ cholesky(self.matrix).T

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if not self.free or periods >= 10 * self.size:
            return []
        return [
            SmallSampleWarning(
                f"With {periods} periods for {self.size} nodes, intervals under unstructured "
                f"errors are too narrow; they need about {10 * self.size} periods. ",
                _REMEDY,
            )
        ]
