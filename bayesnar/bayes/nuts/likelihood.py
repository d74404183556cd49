"""The log-likelihood and its gradient: from Gram matrices, or from the data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from bayesnar.bayes.nuts import kernel
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.series import Rotated, Series
from bayesnar.support.arrays import FloatArray

EFFECTS = "the time effects"  # No parameter can have this name.

Evaluation = tuple[float, FloatArray, dict[str, Any]]
"""The log-likelihood less a constant, its gradient in x, and its gradient in each other value."""
Likelihood = Callable[[FloatArray, dict[str, Any]], Evaluation]


class SeriesLikelihood:
    """One pass over a few matrices, whatever T and the gaps."""

    def __init__(self, problem: Problem, form: Series | Rotated) -> None:
        if isinstance(form, Rotated):
            self._series, self._diagonal, self._mode = form.series, form.diagonal, np.zeros(1)
        else:
            self._series, self._diagonal, self._mode = form, np.empty(0), problem.mode.x
        self._periods, self._nobs = len(problem.spec.design.periods), problem.spec.design.gaps.nobs
        self._eigenvalues = problem.errors.spectrum.astype(complex)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        series = self._series
        sigma = values.get(series.sigma, 1.0)
        value, by_x, by_rho, squares = kernel.series_likelihood(
            x - self._mode,
            values.get(series.rho, 0.0),
            sigma,
            series.window,
            self._diagonal,
            series.packed,
            series.vectors,
            series.squares,
            series.gap_terms,
            self._eigenvalues,
            self._periods,
        )
        by_sigma = (squares - self._nobs) / sigma
        gradients = {series.rho: by_rho, series.sigma: by_sigma}
        return value - self._nobs * math.log(sigma), by_x, gradients


class DataLikelihood:
    """Any Σ and volatility, with normal or t errors, and the dropped errors integrated out.

    Any time effects are measured from the levels that fit the coefficients best, which frees the
    two from one another.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, design = problem, problem.spec.design
        holes, self._periods = design.gaps.by_period, len(design.periods)
        starts = np.searchsorted(holes.periods, np.arange(self._periods + 1))
        self._fields, self._holes = np.array(design.fields), (starts, holes.nodes.copy())
        self._levelling = problem.weighting if design.absorbed else None
        self._sizes, self._counts = np.unique(design.gaps.mask.sum(axis=1), return_counts=True)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        prior, layout = self._problem.coefficients, self._problem.spec.layout
        errors = self._problem.errors
        nu = errors.tails.at(values).nu
        errors = errors.at(**values) if errors.free else errors
        precision = errors.precision()
        precision = precision.toarray() if sparse.issparse(precision) else precision
        design = self._problem.spec.design
        by_node = layout.spread(coefficients := prior.coefficients(x))
        residuals = kernel.residuals(np.ascontiguousarray(by_node), self._fields, design.response)
        if self._levelling is not None:
            effects = values[EFFECTS][:, None] * design.gaps.mask
            residuals = self._levelling.purged(residuals) - effects
        standard, jacobian, back = errors.standardising(residuals, design.gaps, precision)
        value, by_standard, by_precision, by_nu = kernel.likelihood(
            standard, precision, float(nu), *self._holes
        )
        by_residuals, through_spreads, others = back(by_standard)
        volume, gradients = errors.gradients(
            precision, by_precision + through_spreads, self._periods
        )
        if self._levelling is not None:
            gradients[EFFECTS] = -(by_residuals * design.gaps.mask).sum(axis=1)
            by_residuals = self._levelling.unpurged(by_residuals)
        by_node, gradients = -kernel.project(self._fields, by_residuals), gradients | others
        if nu:
            half, counts = self._sizes / 2, self._counts
            value += counts @ (gammaln(nu / 2 + half) - gammaln(nu / 2) - half * math.log(nu - 2))
            gradients["nu"] = by_nu + counts @ (
                (digamma(nu / 2 + half) - digamma(nu / 2)) / 2 - half / (nu - 2)
            )
        by_free = np.bincount(layout.index.ravel() + 1, by_node.ravel(), layout.size + 1)[1:]
        if (feedback := design.feedback) is not None:
            if (further := feedback.value(b := coefficients[feedback.entries])) == -np.inf:
                raise ArithmeticError
            jacobian += further
            by_free[feedback.entries] += feedback.expand(b)[0]
        return value + volume + jacobian, prior.lift(by_free), gradients
