"""The Gibbs sweep for a same-period term or time effects, which couple a period's equations."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas, lapack

from bayesnar.bayes.gibbs.base import State, Sweeper, scattered, widths_of
from bayesnar.bayes.gibbs.coefficients import draw_prior_sds
from bayesnar.bayes.problem import Problem, singular
from bayesnar.core.dynamics.missing import Conditional
from bayesnar.core.regression.weighting import Weighting
from bayesnar.noise.protocols import (
    HasGibbsStep,
    offering,
)
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray


class CoupledSweeper(Sweeper):
    """Draws the coefficients with the time effects and the gaps integrated out, and then Σ."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tune = 250
        self._widths = widths_of(problem, problem.std_errors)

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        problem = self.problem
        prior = self.problem.coefficients
        mode = self.problem.mode
        design = problem.spec.design
        expansion = mode.expansion
        values = scattered(mode.errors.values, mode.errors.free, problem.ranges, self._widths, rng)
        x = mode.x
        errors = offering(mode.errors, HasGibbsStep).at(**values)
        prior_sds = mode.prior_sds * np.exp(rng.uniform(-1, 1, mode.prior_sds.size))

        def remainder(x: FloatArray) -> float:
            return 0.0 if expansion is None else expansion.remainder(prior.coefficients(x))

        while True:
            weighting = design.terms.concentrated(errors.weighting(design.gaps))
            matrix, linear = problem.normal_equations(design, weighting, expansion)
            precision = matrix + np.diag(prior.group_precision(prior_sds))
            x = _draw(x, precision, linear, remainder, rng)
            gradient = linear - matrix @ x
            x, prior_sds = draw_prior_sds(prior, x, prior_sds, gradient, matrix.dot, rng, remainder)
            residuals = design.residuals(prior.coefficients(x))
            complete = _errors_behind(residuals, weighting, errors, rng)
            errors = errors.sweep(complete, problem.priors, self._widths, rng)
            yield x, prior_sds, errors.values


def _draw(
    x: FloatArray,
    precision: FloatArray,
    linear: FloatArray,
    remainder: Callable[[FloatArray], float],
    rng: np.random.Generator,
) -> FloatArray:
    """Move x under a normal density times exp(`remainder`).

    A fresh normal draw is nearly always accepted. Where it is not, a step of elliptical slice
    sampling (Murray, Adams and MacKay 2010) still moves.
    """
    factor, failed = lapack.dpotrf(precision, lower=True, clean=False)
    if failed:
        raise singular()
    mean = lapack.dpotrs(factor, linear, lower=True)[0]
    fresh, aside = (
        blas.dtrsv(factor, white, lower=True, trans=True)
        for white in rng.standard_normal((2, x.size))
    )
    here = remainder(x)
    there = remainder(mean + fresh)
    if there > here - rng.exponential():
        x = mean + fresh
        here = there
    level = here - rng.exponential()
    angle = rng.uniform(0, 2 * np.pi)
    ends = [angle - 2 * np.pi, angle]
    while remainder(trial := mean + (x - mean) * np.cos(angle) + aside * np.sin(angle)) < level:
        ends[int(angle > 0)] = angle
        angle = rng.uniform(ends[0], ends[1])
    return np.asarray(trial)


def _errors_behind(
    residuals: FloatArray, weighting: Weighting, errors: Structure, rng: np.random.Generator
) -> FloatArray:
    """Draw the time effects and the dropped equations' errors, and return the errors in full."""
    gaps = weighting.gaps
    if weighting.common is not None:
        aside = weighting.tie(rng.standard_normal(len(residuals))) * weighting.effect_errors
        residuals = weighting.purged(residuals) - aside[:, None] * gaps.mask
    return Conditional(gaps, errors.precision()).complete(residuals, rng) if gaps.any else residuals
