"""The distributions to which a joint test refers its statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from bayesnar.arrays import FloatArray
from bayesnar.core.cholesky import SingularError, cholesky
from bayesnar.exceptions import InputError


class Reference(ABC):
    """A test's statistic, and its distribution if the hypothesis is true."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What a display calls it."""

    def combine(self, squares: FloatArray) -> Any:
        """Return the statistic from the squares of standardised deviations, along a first axis."""
        return squares.sum(axis=0)

    @abstractmethod
    def p_value(self, statistic: float) -> float:
        """Return the probability of a statistic at least as large."""

    @abstractmethod
    def critical_value(self, prob: float) -> float:
        """Return the value that the statistic stays below with probability `prob`."""


@dataclass(frozen=True)
class ChiSquare(Reference):
    """For a covariance that is as good as known."""

    restrictions: int
    name = "χ²"

    def p_value(self, statistic: float) -> float:
        return float(chdtrc(self.restrictions, statistic))

    def critical_value(self, prob: float) -> float:
        return float(chdtri(self.restrictions, 1 - prob))


@dataclass(frozen=True, eq=False)
class Drawn(Reference):
    """The statistics of a result's own draws."""

    statistics: FloatArray
    name = "the draws"

    @classmethod
    def of(cls, factor: FloatArray, deviations: FloatArray) -> "Drawn":
        """Measure draws of the estimate's error by the Cholesky factor of their covariance."""
        # Each draw helped to form the covariance, and the value did not: leave the draw out.
        count = len(deviations)
        leverage = np.minimum(squares_of(factor, deviations).sum(axis=0) / count, 1 - 1e-12)
        return cls((count - 1) * leverage / (1 - leverage))

    def p_value(self, statistic: float) -> float:
        return float((1 + np.sum(self.statistics >= statistic)) / (1 + self.statistics.size))

    def critical_value(self, prob: float) -> float:
        return float(np.quantile(self.statistics, prob, method="weibull"))


@dataclass(frozen=True)
class Hotelling(Reference):
    """For a covariance with `df` degrees of freedom: a multiple of F, or t² for one restriction."""

    restrictions: int
    df: int

    @property
    def name(self) -> str:
        return f"Hotelling's T² with {self.df} degrees of freedom"

    @property
    def _as_f(self) -> tuple[int, int, float]:
        left = self.df - self.restrictions + 1
        return self.restrictions, left, self.df * self.restrictions / left

    def p_value(self, statistic: float) -> float:
        first, second, multiple = self._as_f
        return float(fdtrc(first, second, statistic / multiple))

    def critical_value(self, prob: float) -> float:
        first, second, multiple = self._as_f
        return float(fdtri(first, second, prob) * multiple)


@dataclass(frozen=True)
class LargestT(Reference):
    """The largest of several t², which needs their variances but no covariance between them.

    Šidák's (1967) bound is exact if they are independent, and errs on the safe side otherwise.
    """

    restrictions: int
    df: int

    @property
    def name(self) -> str:
        return f"the largest of {self.restrictions} t² with {self.df} degrees of freedom"

    def combine(self, squares: FloatArray) -> Any:
        return squares.max(axis=0)

    def p_value(self, statistic: float) -> float:
        single = min(fdtrc(1, self.df, statistic), 1 - 1e-16)
        return float(-np.expm1(self.restrictions * np.log1p(-single)))

    def critical_value(self, prob: float) -> float:
        return float(fdtri(1, self.df, prob ** (1 / self.restrictions)))


def squares_of(factor: FloatArray, deviations: FloatArray) -> FloatArray:
    """Return the squares of deviations that a Cholesky factor has standardised."""
    return np.square(solve_triangular(factor, deviations.T, lower=True))


def refer(
    covariance: FloatArray, df: int | None, deviations: FloatArray | None
) -> tuple[FloatArray, Reference]:
    """Return the factor that standardises independent restrictions, and their reference."""
    count = len(covariance)
    if df is not None and 2 * count > df + 1:
        # A covariance from a few blocks has rank df at most, and is too rough well before that.
        return _factorise(np.diag(covariance.diagonal())), LargestT(count, df)
    factor = _factorise(covariance)
    if df is not None:
        return factor, Hotelling(count, df)
    if deviations is None:
        return factor, ChiSquare(count)
    return factor, Drawn.of(factor, deviations)


def _factorise(covariance: FloatArray) -> FloatArray:
    try:
        return cholesky(covariance)
    except SingularError:
        raise InputError(
            f"The covariance of these {len(covariance)} restrictions is singular: there are too "
            "few periods or draws for so many. Test fewer, draw more, or use cov='model'."
        ) from None
