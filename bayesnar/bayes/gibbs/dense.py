"""The Gibbs sweep for small networks: all coefficients at once, then Σ, then the spreads."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.bayes.execution import pieces
from bayesnar.bayes.gibbs.base import State, Sweeper, completed, scattered, widths_of
from bayesnar.bayes.gibbs.coefficients import block_step, draw_block, sweep_step
from bayesnar.bayes.gibbs.independence_mh import LEAST_ACCEPTANCE, IndependenceSampler
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sufficient_statistics import Series, rotate
from bayesnar.core.dynamics.missing import Conditional
from bayesnar.core.linalg.products import times
from bayesnar.core.regression.design import Design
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

SWEPT_COEFFICIENTS = 100
"""Above this many coefficients, a sweep in rotated variables replaces the Cholesky factor."""


class DenseSweeper(Sweeper):
    """Sweeps on dense matrices. With a `series`, a sweep never touches the data."""

    def __init__(self, problem: Problem, series: Series | None) -> None:
        self.problem = problem
        self.series = series
        prior = problem.coefficients
        simple = series is not None and not prior.families
        self.tune = 50 if simple else 250
        self._widths = widths_of(problem, problem.std_errors)
        # In these variables the block is so near independent that it needs no factorising.
        swept = series is not None and simple and prior.size > SWEPT_COEFFICIENTS
        self._rotated = rotate(problem, series) if series and swept else None
        self.batches = IndependenceSampler(problem, self._rotated) if self._rotated else None
        if self.batches and self.batches.acceptance() < LEAST_ACCEPTANCE:
            self.batches = None

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        if self.batches:
            return self.batches.chain(rng)
        return self._with_series(rng) if self.series is not None else self._with_data(rng)

    def finish(self, x: FloatArray) -> None:
        if self._rotated is not None:
            for piece in pieces(x):
                x[piece] = self.problem.mode.x + x[piece] @ self._rotated.basis.T

    def _start(self, rng: np.random.Generator) -> tuple[FloatArray, dict[str, Any]]:
        mode = self.problem.mode
        ranges = self.problem.ranges
        if self.series is not None:
            ranges = dict.fromkeys(ranges, self.series.support)
        values = scattered(mode.errors.values, mode.errors.free, ranges, self._widths, rng)
        return mode.spreads * np.exp(rng.uniform(-1, 1, mode.spreads.size)), values

    def _with_series(self, rng: np.random.Generator) -> Iterator[State]:
        problem = self.problem
        series = self.series
        assert series is not None
        spreads, values = self._start(rng)
        rho = values.get(series.rho, 0.0)
        sigma = values.get(series.sigma, 1.0)
        priors = {name: natural(prior) for name, prior in problem.priors.items()}
        if self._rotated is None:
            step = block_step(problem, series, spreads, rng)
        else:
            step = sweep_step(self._rotated, rng)
        while True:
            x, spreads, forms = step(series.weights(rho) / sigma**2)
            if series.rho:
                rho = self._draw_rho(
                    rho, forms / sigma**2 + series.gap_terms, priors[series.rho], rng
                )
            if series.sigma:
                squares = series.at(rho, forms.tolist())
                count = problem.spec.design.gaps.nobs
                sigma = scale_step(sigma, squares, count, priors[series.sigma], rng)
            yield x, spreads, {series.rho: rho, series.sigma: sigma}

    def _draw_rho(
        self, rho: float, terms: FloatArray, prior: Any, rng: np.random.Generator
    ) -> float:
        series = self.series
        errors = self.problem.errors
        listed = terms.tolist()
        assert series is not None
        periods = len(self.problem.spec.design.periods)

        def density(value: float) -> float:
            volume = periods * offering(errors, HasSpectrum).log_filter(value)
            return float(volume - series.at(value, listed) / 2 + log_density(prior, value))

        return slice_step(density, rho, self._widths[series.rho], series.support, rng)

    @cached_property
    def _completed(self) -> Design:
        design = self.problem.spec.design
        errors = structure_of(self.problem.mode.errors)
        if not design.gaps.any:
            return design
        return completed(design, Conditional(design.gaps, errors.precision()))

    def _with_data(self, rng: np.random.Generator) -> Iterator[State]:
        problem = self.problem
        design = self._completed
        prior = self.problem.coefficients
        spreads, values = self._start(rng)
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
            x, spreads = draw_block(prior, matrix, linear, spreads, rng)
            yield x, spreads, errors.values
