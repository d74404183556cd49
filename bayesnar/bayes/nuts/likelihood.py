"""The log-likelihood and its gradient: from Gram matrices, or from the data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesnar.bayes.nuts import loops
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Rotated, Series
from bayesnar.core.glm.newton import Point
from bayesnar.noise.exact_likelihood import likelihood_of
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.protocols import offering, spectrum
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
    """The `EllipticalLikelihood`, with the design's further terms.

    Any time effects are measured from the levels that fit the coefficients best, which frees the
    two from one another.
    """

    def __init__(self, problem: Problem) -> None:
        self._prior = problem.coefficients
        self._design = problem.spec.design
        self._likelihood = likelihood_of(self._design, problem.errors)
        self._levelling = problem.weighting if self._design.absorbed else None

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        design = self._design
        coefficients = self._prior.coefficients(x)
        residuals = self._likelihood.residuals(coefficients)
        if self._levelling is not None:
            effects = values[EFFECTS][:, None] * design.gaps.mask
            residuals = self._levelling.purged(residuals) - effects
        found = self._likelihood(coefficients, residuals, values)
        by_period, by_residuals, gradients, direct = found
        if self._levelling is not None:
            gradients[EFFECTS] = -(by_residuals * design.gaps.mask).sum(axis=1)
            by_residuals = self._levelling.unpurged(by_residuals)
        value = by_period.sum()
        by_free = self._likelihood.by_coefficients(by_residuals) + direct
        for term in design.terms:
            value += term.value(coefficients)
            if value == -np.inf:
                raise ArithmeticError
            by_free += term.score(coefficients)
        return value, self._prior.lift(by_free), gradients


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
