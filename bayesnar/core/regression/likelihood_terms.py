"""What a likelihood has beyond a weighted regression's, as objects that the engines loop over.

There are three: `TimeEffects` here, `SpatialLag` for a same-period network term, and
`NickellCorrection` for a debiased fit. Each is a function of all the centred coefficients θ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning
from bayesnar.support.arrays import FloatArray, IntArray, Sparse

Derivatives = tuple[FloatArray, FloatArray]
"""A gradient, and minus the Hessian."""


class LikelihoodTerm:
    """A term that adds nothing. Each kind overrides what it adds."""

    # A function of a few coefficients, added to the log-likelihood.

    @property
    def entries(self) -> IntArray:
        """The coefficients on which the `value` depends."""
        return np.empty(0, dtype=int)

    def value(self, coefficients: FloatArray) -> float:
        """Return what is added to the log-likelihood: −∞ where the coefficients are impossible."""
        return 0.0

    def period_values(self, coefficients: FloatArray) -> FloatArray | float:
        """Return what is added to each period's log-density."""
        return 0.0

    def derivatives(self, coefficients: FloatArray) -> Derivatives:
        """Return those of the value, in the `entries` alone."""
        return np.empty(0), np.empty((0, 0))

    # What the estimating equations gain. By default these follow from the derivatives.

    def score(self, coefficients: FloatArray) -> FloatArray:
        """Return what is added to the score of each coefficient."""
        result = np.zeros(coefficients.size)
        result[self.entries] = self.derivatives(coefficients)[0]
        return result

    def curvature(self, coefficients: FloatArray) -> Sparse:
        """Return what is added to minus the Hessian."""
        return embedded(self.derivatives(coefficients)[1], self.entries, coefficients.size)

    def period_scores(self, coefficients: FloatArray, equations: FloatArray) -> FloatArray:
        """Split the score by period, given the (period, coefficient) counts of `equations`."""
        return shared_out(self.score(coefficients), equations)

    # Nuisance parameters that are concentrated out, which changes the regression's weights.

    def concentrated(self, weighting: Weighting) -> Weighting:
        """Return the weights of what those parameters leave."""
        return weighting

    def nuisance_count(self, periods: int) -> int:
        """Return how many there are."""
        return 0

    def take(self, rows: slice | IntArray) -> Self:
        """Return the term for some of the periods."""
        return self

    def caveats(self, coefficients: FloatArray) -> list[BayesNARWarning]:
        """Return the reasons to doubt an estimate."""
        return []


@dataclass(frozen=True)
class TimeEffects(LikelihoodTerm):
    """A level for each period. Beside intercepts they are `tied`: they sum to zero."""

    tied: bool

    def concentrated(self, weighting: Weighting) -> Weighting:
        return weighting.with_time_effects(self.tied)

    def nuisance_count(self, periods: int) -> int:
        return periods - 1 if self.tied else periods


@dataclass(frozen=True, eq=False)
class LikelihoodTerms(LikelihoodTerm):
    """The sum of any number of terms."""

    each: tuple[LikelihoodTerm, ...] = ()

    def __iter__(self) -> Iterator[LikelihoodTerm]:
        return iter(self.each)

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def entries(self) -> IntArray:
        return np.unique(np.concatenate([super().entries, *(term.entries for term in self)]))

    @property
    def is_quadratic(self) -> bool:
        """Whether, at given weights, the log-likelihood is still quadratic in θ."""
        return not self.entries.size

    @property
    def quadratic_part(self) -> "LikelihoodTerms":
        """The terms that leave it so."""
        return LikelihoodTerms(tuple(term for term in self if not term.entries.size))

    def value(self, coefficients: FloatArray) -> float:
        return float(sum(term.value(coefficients) for term in self))

    def period_values(self, coefficients: FloatArray) -> FloatArray | float:
        return sum((term.period_values(coefficients) for term in self), 0.0)

    def derivatives(self, coefficients: FloatArray) -> Derivatives:
        gradient = np.zeros(self.entries.size)
        curvature = np.zeros((self.entries.size, self.entries.size))
        for term in self:
            places = np.searchsorted(self.entries, term.entries)
            first, second = term.derivatives(coefficients)
            gradient[places] += first
            curvature[places[:, None], places] += second
        return gradient, curvature

    def score(self, coefficients: FloatArray) -> FloatArray:
        return sum((term.score(coefficients) for term in self), np.zeros(coefficients.size))

    def curvature(self, coefficients: FloatArray) -> Sparse:
        nothing = sparse.csr_array((coefficients.size, coefficients.size))
        return sum((term.curvature(coefficients) for term in self), nothing)

    def period_scores(self, coefficients: FloatArray, equations: FloatArray) -> FloatArray:
        each = (term.period_scores(coefficients, equations) for term in self)
        return sum(each, np.zeros(equations.shape))

    def concentrated(self, weighting: Weighting) -> Weighting:
        for term in self:
            weighting = term.concentrated(weighting)
        return weighting

    def nuisance_count(self, periods: int) -> int:
        return sum(term.nuisance_count(periods) for term in self)

    def take(self, rows: slice | IntArray) -> Self:
        return type(self)(tuple(term.take(rows) for term in self))

    def caveats(self, coefficients: FloatArray) -> list[BayesNARWarning]:
        return [warning for term in self for warning in term.caveats(coefficients)]

    def maximise(self, centre: FloatArray, precision: FloatArray, start: FloatArray) -> FloatArray:
        """Return the `entries` b that maximise the value less a quadratic about `centre`.

        Newton's method begins at `start`, which holds all the coefficients.
        """
        coefficients = start.copy()

        def objective(b: FloatArray) -> float:
            coefficients[self.entries] = b
            return float(self.value(coefficients) - (b - centre) @ precision @ (b - centre) / 2)

        b = start[self.entries]
        current = objective(b)
        for _ in range(100):
            gradient, curvature = self.derivatives(coefficients)
            gradient = gradient - precision @ (b - centre)
            try:
                step = np.linalg.solve(precision + curvature, gradient)
            except np.linalg.LinAlgError:
                raise SingularError(self.entries) from None
            if step @ gradient <= 0:  # On a directed network, the value need not be concave.
                step = np.linalg.solve(precision, gradient)
            gain = step @ gradient
            trial = objective(b + step)
            while not trial >= current - 1e-9 * abs(current):
                step /= 2
                trial = objective(b + step)
            b = b + step
            current = trial
            if gain < 1e-7 or step @ gradient < 1e-12:
                break
        return b


def embedded(block: FloatArray, entries: IntArray, size: int) -> Sparse:
    """Return a matrix over all the coefficients that has this block at some of them."""
    place = sparse.csr_array(
        (np.ones(entries.size), (entries, np.arange(entries.size))), (size, entries.size)
    )
    return sparse.csr_array(place @ sparse.csr_array(block) @ place.T)


def shared_out(total: FloatArray, equations: FloatArray) -> FloatArray:
    """Split each entry of a total among the periods, in proportion to their equations."""
    sums = equations.sum(axis=0)
    shares = np.where(sums > 0, equations / np.maximum(sums, 1), 1 / len(equations))
    return np.asarray(shares * total)
