"""The log-likelihood and its gradient: from Gram matrices, or from the data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from bayesnar.bayes.nuts import loops
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Rotated, Series
from bayesnar.core.glm.newton import Point
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.protocols import HasGradient, offering, spectrum
from bayesnar.support.arrays import FloatArray

EFFECTS = "the time effects"  # No parameter can have this name.

Evaluation = tuple[float, FloatArray, dict[str, Any]]
"""The log-likelihood less a constant, its gradient in x, and its gradient in each other value."""
Likelihood = Callable[[FloatArray, dict[str, Any]], Evaluation]


class SeriesLikelihood:
    """One pass over a few matrices, whatever T and the gaps."""

    def __init__(self, problem: Problem, form: Series | Rotated) -> None:
        if isinstance(form, Rotated):
            self._series = form.series
            self._diagonal = form.diagonal
            self._mode = np.zeros(1)
        else:
            self._series = form
            self._diagonal = np.empty(0)
            self._mode = problem.mode.x
        self._periods = len(problem.spec.design.periods)
        self._nobs = problem.spec.design.gaps.nobs
        self._eigenvalues = spectrum(problem.errors).astype(complex)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        series = self._series
        sigma = values.get(series.sigma, 1.0)
        value, by_x, by_rho, squares = loops.series_likelihood(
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
        self._problem = problem
        design = problem.spec.design
        holes = design.gaps.by_period
        self._periods = len(design.periods)
        starts = np.searchsorted(holes.periods, np.arange(self._periods + 1))
        self._fields = np.array(design.fields)
        self._holes = (starts, holes.nodes.copy())
        self._levelling = problem.weighting if design.absorbed else None
        self._sizes, self._counts = np.unique(design.gaps.mask.sum(axis=1), return_counts=True)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        prior = self._problem.coefficients
        layout = self._problem.spec.layout
        errors = offering(self._problem.errors, HasGradient)
        nu = errors.tails.at(values).nu
        errors = errors.at(**values) if errors.free else errors
        precision = errors.precision()
        precision = precision.toarray() if sparse.issparse(precision) else precision
        design = self._problem.spec.design
        by_node = layout.broadcast(coefficients := prior.coefficients(x))
        residuals = loops.residuals(np.ascontiguousarray(by_node), self._fields, design.response)
        if self._levelling is not None:
            effects = values[EFFECTS][:, None] * design.gaps.mask
            residuals = self._levelling.purged(residuals) - effects
        standard, jacobian, back = errors.standardising(residuals, design.gaps, precision)
        value, by_standard, by_precision, by_nu = loops.likelihood(
            standard, precision, float(nu), *self._holes
        )
        by_residuals, through_volatility, others = back(by_standard)
        volume, gradients = errors.gradients(
            precision, by_precision + through_volatility, self._periods
        )
        if self._levelling is not None:
            gradients[EFFECTS] = -(by_residuals * design.gaps.mask).sum(axis=1)
            by_residuals = self._levelling.unpurged(by_residuals)
        by_node = -loops.project(self._fields, by_residuals)
        gradients = gradients | others
        if nu:
            half = self._sizes / 2
            counts = self._counts
            value += counts @ (gammaln(nu / 2 + half) - gammaln(nu / 2) - half * math.log(nu - 2))
            gradients["nu"] = by_nu + counts @ (
                (digamma(nu / 2 + half) - digamma(nu / 2)) / 2 - half / (nu - 2)
            )
        by_free = np.bincount(layout.index.ravel() + 1, by_node.ravel(), layout.size + 1)[1:]
        for term in design.terms:
            value += term.value(coefficients)
            if value == -np.inf:
                raise ArithmeticError
            by_free += term.score(coefficients)
        return value + volume + jacobian, prior.lift(by_free), gradients


class FamilyLikelihood:
    """Any family, from its own derivatives."""

    def __init__(self, problem: Problem) -> None:
        self._prior = problem.coefficients
        self._spec = problem.spec
        self._errors = offering(problem.errors, FamilyErrors).on(problem.spec.design)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        line = self._errors.line
        coefficients = self._prior.natural(self._prior.coefficients(x))
        ancillary = line.point(values)
        point = Point(self._spec.design, self._errors.pointwise, coefficients, ancillary)
        if not np.isfinite(point.value):
            raise ArithmeticError
        by_free = point.gradient * np.where(self._spec.positive, coefficients, 1.0)
        gradients = {}
        if line.free:
            by_ancillary = point.pointwise.ancillary_scores.sum(axis=0)
            gradients = line.split(by_ancillary / line.slopes(ancillary))
        return point.value, self._prior.lift(by_free), gradients
