"""The Gibbs sweep for small networks: all coefficients at once, then Σ, then the prior sds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesnar.bayes.gibbs.base import State, Sweeper, completed, scattered, unrotate, widths_of
from bayesnar.bayes.gibbs.coefficients import block_step, draw_block, sweep_step
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Rotated, Series
from bayesnar.core.dynamics.missing import Conditional
from bayesnar.core.linalg.products import times
from bayesnar.core.regression.gram import Gram, GramBuilder
from bayesnar.core.slice_sampling import log_density, scale_step, slice_step
from bayesnar.noise.protocols import (
    HasGibbsStep,
    HasSpectrum,
    offering,
)
from bayesnar.noise.structure import structure_of
from bayesnar.parts.distributions import natural
from bayesnar.support.arrays import FloatArray


class GramSweeper(Sweeper):
    """Sweeps that never touch the data.

    The coefficients are drawn as one block; or, in `rotated` variables, which are so near
    independent that they need no factorising, one at a time.
    """

    def __init__(self, problem: Problem, series: Series, rotated: Rotated | None) -> None:
        self.problem = problem
        self.tune = 250 if problem.coefficients.prior_groups else 50
        self._series = series
        self._rotated = rotated
        self._widths = widths_of(problem, problem.std_errors)

    def finish(self, x: FloatArray) -> None:
        if self._rotated is not None:
            unrotate(x, self.problem, self._rotated)

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        problem = self.problem
        series = self._series
        ranges = dict.fromkeys(problem.ranges, series.support)
        prior_sds, values = _start(problem, ranges, self._widths, rng)
        rho = values.get(series.rho, 0.0)
        sigma = values.get(series.sigma, 1.0)
        priors = {name: natural(prior) for name, prior in problem.priors.items()}
        if self._rotated is None:
            step = block_step(problem, series, prior_sds, rng)
        else:
            step = sweep_step(self._rotated, rng)
        while True:
            x, prior_sds, forms = step(series.weights(rho) / sigma**2)
            if series.rho:
                rho = self._draw_rho(
                    rho, forms / sigma**2 + series.gap_terms, priors[series.rho], rng
                )
            if series.sigma:
                squares = series.at(rho, forms.tolist())
                count = problem.spec.design.gaps.nobs
                sigma = scale_step(sigma, squares, count, priors[series.sigma], rng)
            yield x, prior_sds, {series.rho: rho, series.sigma: sigma}

    def _draw_rho(
        self, rho: float, terms: FloatArray, prior: Any, rng: np.random.Generator
    ) -> float:
        series = self._series
        errors = self.problem.errors
        listed = terms.tolist()
        periods = len(self.problem.spec.design.periods)

        def density(value: float) -> float:
            volume = periods * offering(errors, HasSpectrum).log_filter(value)
            return float(volume - series.at(value, listed) / 2 + log_density(prior, value))

        return slice_step(density, rho, self._widths[series.rho], series.support, rng)


class DataSweeper(Sweeper):
    """Sweeps that form the normal equations from the data, after drawing the dropped errors."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tune = 250
        self._widths = widths_of(problem, problem.std_errors)
        design = problem.spec.design
        if design.gaps.any:
            precision = structure_of(problem.mode.errors).precision()
            design = completed(design, Conditional(design.gaps, precision))
        self._completed = design

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        problem = self.problem
        design = self._completed
        prior = problem.coefficients
        prior_sds, values = _start(problem, problem.ranges, self._widths, rng)
        gaps = problem.spec.design.gaps
        x = problem.mode.x
        errors = offering(problem.mode.errors, HasGibbsStep).at(**values)
        while True:
            mean = design.predict(prior.coefficients(x))
            filled = design.response - mean
            if gaps.any:
                filled = Conditional(gaps, errors.precision()).complete(filled, rng)
            errors = errors.sweep(filled, problem.priors, self._widths, rng)
            base = errors.precision()
            gram = Gram(GramBuilder(base)(design)).dense()
            matrix, linear = prior.updated(gram, design.project(times(mean + filled, base)))
            x, prior_sds = draw_block(prior, matrix, linear, prior_sds, rng)
            yield x, prior_sds, errors.values


def _start(
    problem: Problem,
    ranges: dict[str, tuple[float, float]],
    widths: dict[str, float],
    rng: np.random.Generator,
) -> tuple[FloatArray, dict[str, Any]]:
    mode = problem.mode
    values = scattered(mode.errors.values, mode.errors.free, ranges, widths, rng)
    return mode.prior_sds * np.exp(rng.uniform(-1, 1, mode.prior_sds.size)), values
