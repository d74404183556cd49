"""The whole log-likelihood of a linear mean and its errors, with its gradient.

The maximum-likelihood fit climbs it and NUTS samples it, so the two rest on one function. A test
holds it equal to PyMC's graph.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from bayesnar.core.regression.design import Design
from bayesnar.noise.protocols import HasGradient
from bayesnar.noise.random_variable import Values
from bayesnar.support.arrays import FloatArray


def _loops() -> Any:
    from bayesnar.noise import likelihood_loops  # This loads Numba.

    return likelihood_loops


class LogLikelihood(NamedTuple):
    """Each period's log-density less a constant, and the gradients of their sum.

    The one in the coefficients is beyond what they do through the residuals.
    """

    by_period: FloatArray
    by_residuals: FloatArray
    by_values: Values
    by_coefficients: FloatArray | float


class Kernel(NamedTuple):
    """The same at a given precision, without its determinant or any constant."""

    by_period: FloatArray
    by_errors: FloatArray
    by_precision: FloatArray
    by_nu: float
    by_coefficients: FloatArray | float = 0.0


class EllipticalLikelihood:
    """Any Σ and volatility, with normal or t errors, and the dropped errors integrated out.

    If it is `restricted`, each period's level is integrated out too. That leaves the same kind of
    density in one dimension fewer, with the precision Ω − Ω11'Ω/(1'Ω1).
    """

    def __init__(self, design: Design, errors: HasGradient, restricted: bool = False) -> None:
        self._design = design
        self._errors = errors
        self._restricted = restricted
        self._fields = np.array(design.fields)
        holes = design.gaps.by_period
        self._starts = np.searchsorted(holes.periods, np.arange(len(design.periods) + 1))
        self._holes = holes.nodes.copy()
        sizes = design.gaps.mask.sum(axis=1) - restricted
        self._sizes, self._size_of_period = np.unique(sizes, return_inverse=True)

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Return y − Zθ, from centred coefficients."""
        by_node = np.ascontiguousarray(self._design.layout.broadcast(coefficients))
        return np.asarray(_loops().residuals(by_node, self._fields, self._design.response))

    def by_coefficients(self, by_residuals: FloatArray) -> FloatArray:
        """Turn a gradient in the residuals into one in the coefficients."""
        return self._pooled(-_loops().project(self._fields, by_residuals))

    def _pooled(self, by_node: FloatArray) -> FloatArray:
        layout = self._design.layout
        return np.bincount(layout.index.ravel() + 1, by_node.ravel(), layout.size + 1)[1:]

    def __call__(
        self, coefficients: FloatArray, residuals: FloatArray, values: Values
    ) -> LogLikelihood:
        """Evaluate it at coefficients, their residuals, and the errors' free parameters."""
        periods = len(residuals)
        nu = self._errors.tails.at(values).nu
        errors = self._errors.at(**values) if self._errors.free else self._errors
        precision = errors.precision()
        precision = precision.toarray() if sparse.issparse(precision) else precision
        standard, jacobians, back = errors.standardising(residuals, self._design.gaps, precision)
        kernel = self._restricted_kernel if self._restricted else self._kernel
        found = kernel(coefficients, standard, precision, float(nu))
        by_residuals, through_volatility, by_volatility = back(found.by_errors)
        by_precision = found.by_precision + through_volatility
        volume, by_values = errors.gradients(precision, by_precision, periods)
        by_values = by_values | by_volatility
        densities = found.by_period + jacobians + volume / periods
        if nu:
            half = self._sizes / 2
            constants = gammaln(nu / 2 + half) - gammaln(nu / 2) - half * np.log(nu - 2)
            slopes = (digamma(nu / 2 + half) - digamma(nu / 2)) / 2 - half / (nu - 2)
            densities += constants[self._size_of_period]
            by_values["nu"] = found.by_nu + slopes[self._size_of_period].sum()
        return LogLikelihood(densities, by_residuals, by_values, found.by_coefficients)

    def _kernel(
        self, coefficients: FloatArray, errors: FloatArray, precision: FloatArray, nu: float
    ) -> Kernel:
        rank = len(precision) - self._restricted
        return Kernel(*_loops().likelihood(errors, precision, rank, nu, self._starts, self._holes))

    def _restricted_kernel(
        self, coefficients: FloatArray, errors: FloatArray, precision: FloatArray, nu: float
    ) -> Kernel:
        information = precision.sum()
        weights = precision.sum(axis=0) / information
        restricted = precision - information * np.outer(weights, weights)
        found = self._kernel(coefficients, errors, restricted, nu)
        centring = np.eye(len(weights)) - weights
        by_precision = centring @ found.by_precision @ centring.T - len(errors) / (2 * information)
        densities = found.by_period - np.log(information) / 2
        return found._replace(by_period=densities, by_precision=by_precision)
