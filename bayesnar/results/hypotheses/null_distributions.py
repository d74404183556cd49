"""The distributions to which a joint test refers its statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bayesnar.core.linalg.cholesky import SingularError, cholesky
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Reference:
    """A statistic's null distribution: the `largest` of so many from `distribution`.

    Šidák's (1967) bound for the largest is exact if they are independent, and errs on the safe side
    otherwise. `combine` makes the statistic from squared standardised deviations.
    """

    name: str
    distribution: Any
    largest: int = 1
    combine: Callable[..., Any] = np.sum

    def p_value(self, statistic: float) -> float:
        """Return the probability of a statistic at least as large."""
        single = float(self.distribution.sf(statistic))
        if self.largest == 1 or single == 1:
            return single
        return float(-np.expm1(self.largest * np.log1p(-single)))

    def critical_value(self, prob: float) -> float:
        """Return the value that the statistic stays below with probability `prob`."""
        return float(self.distribution.ppf(prob ** (1 / self.largest)))


@dataclass(frozen=True, eq=False)
class _Empirical:
    """The statistics of a result's own draws, with the two methods of SciPy's distributions."""

    statistics: FloatArray

    def sf(self, statistic: float) -> float:
        return float((1 + np.sum(self.statistics >= statistic)) / (1 + self.statistics.size))

    def ppf(self, prob: float) -> float:
        return float(np.quantile(self.statistics, prob, method="weibull"))


def largest_t(count: int, df: int) -> Reference:
    """Return the largest of several t², which needs their variances but not their covariances."""
    from scipy.stats import f

    name = f"the largest of {count} t² with {df} degrees of freedom"
    return Reference(name, f(1, df), largest=count, combine=np.max)


def squares_of(factor: FloatArray, deviations: FloatArray) -> FloatArray:
    """Return the squares of deviations that a Cholesky factor has standardised."""
    return np.square(solve_triangular(factor, deviations.T, lower=True))


def factor_and_reference(
    covariance: FloatArray, df: int | None, deviations: FloatArray | None
) -> tuple[FloatArray, Reference]:
    """Return the factor that standardises independent restrictions, and their reference."""
    from scipy.stats import chi2, f

    count = len(covariance)
    if df is not None and 2 * count > df + 1:
        # A covariance from a few blocks has rank df at most, and is too rough well before that.
        return _factorise(np.diag(covariance.diagonal())), largest_t(count, df)
    factor = _factorise(covariance)
    if df is not None:
        distribution = f(count, df - count + 1, scale=df * count / (df - count + 1))
        return factor, Reference(f"Hotelling's T² with {df} degrees of freedom", distribution)
    if deviations is None:
        return factor, Reference("χ²", chi2(count))
    # Each draw helped to form the covariance, and the value did not: leave the draw out.
    leverage = np.minimum(squares_of(factor, deviations).sum(axis=0) / len(deviations), 1 - 1e-12)
    return factor, Reference(
        "the draws", _Empirical((len(deviations) - 1) * leverage / (1 - leverage))
    )


def _factorise(covariance: FloatArray) -> FloatArray:
    try:
        return cholesky(covariance)
    except SingularError:
        raise InputError(
            f"The covariance of these {len(covariance)} restrictions is singular: there are too "
            "few periods or draws for so many. Test fewer, draw more, or use cov='model'."
        ) from None
