"""A blocked Gibbs sampler: all coefficients at once given Σ, then Σ, then the spreads."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.bayes.gibbs.coefficients import block_step, draw_block, sweep_step
from bayesnar.bayes.problem import Draws, Options, Problem
from bayesnar.bayes.series import Rotated, Series, rotate
from bayesnar.core.design import Design
from bayesnar.core.gaps import Conditional, Gaps
from bayesnar.core.gram import Gram, GramBuilder
from bayesnar.core.products import times
from bayesnar.core.spatial_graph import spectral_log_determinant
from bayesnar.core.steps import log_density, scale_step, slice_step
from bayesnar.parts.distributions import natural
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import progress_bar

SWEPT_COEFFICIENTS = 100
"""Above this many coefficients, a sweep in rotated variables replaces the Cholesky factor."""

_State = tuple[FloatArray, FloatArray, dict[str, Any]]


class Gibbs:
    """The sampler for one posterior. With a `series`, a sweep never touches the data."""

    @staticmethod
    def obstacle(problem: Problem) -> str | None:
        """Return what in a model the sampler does not cover, if there is anything."""
        errors = problem.errors
        if errors.tails.unknowns:
            return f"noise={errors.tails.name!r}"
        return None if errors.has_sweep else f"{errors.name} errors"

    def __init__(self, problem: Problem, series: Series | None) -> None:
        self.problem, self.series = problem, series

    def run(self, options: Options, progress: bool) -> Draws:
        """Run the chains side by side, so that an interruption leaves them of one length."""
        simple = self.series is not None and not self.problem.coefficients.families
        tune = options.tune or (50 if simple else 250)
        seeds = np.random.SeedSequence(options.seed).spawn(options.chains)
        start = self._with_series if self.series is not None else self._with_data
        chains = [start(np.random.default_rng(seed)) for seed in seeds]
        kept: list[list[_State]] = []
        interrupted = False
        try:
            with progress_bar(tune + options.draws, "Gibbs", progress, "sweep") as bar:
                for sweep in range(tune + options.draws):
                    states = [next(chain) for chain in chains]
                    if sweep >= tune:
                        kept.append(states)
                    bar.update()
        except KeyboardInterrupt:
            if len(kept) < 4:
                raise
            interrupted = True

        by_chain = list(zip(*kept, strict=True))
        x, spreads = (
            np.array([[state[part] for state in own] for own in by_chain]) for part in (0, 1)
        )
        values = {
            name: np.array([[state[2][name] for state in own] for own in by_chain])
            for name in self.problem.errors.free
        }
        if self._rotated is not None:
            x = self.problem.mode.x + x @ self._rotated.basis.T
        return Draws(x, spreads, values, {}, interrupted)

    def _start(self, rng: np.random.Generator) -> tuple[FloatArray, dict[str, Any]]:
        """Scatter the chains about the mode, so that R-hat can tell if they fail to meet."""
        problem = self.problem
        values, ranges = dict(problem.mode.errors.values), problem.ranges
        for name in sorted(problem.errors.free):
            if name in ranges:
                low, high = self.series.support if self.series is not None else ranges[name]
                reach = self._widths[name] / 10
                values[name] = rng.uniform(
                    max(low, values[name] - reach), min(high, values[name] + reach)
                )
            else:
                values[name] = values[name] * np.exp(rng.uniform(-0.3, 0.3))
        return problem.mode.spreads * np.exp(rng.uniform(-1, 1, problem.mode.spreads.size)), values

    @cached_property
    def _widths(self) -> dict[str, float]:
        """A bracket of about thirty posterior standard deviations, for each bounded parameter."""
        return {name: float(30 * self.problem.std_errors[name]) for name in self.problem.ranges}

    def _with_series(self, rng: np.random.Generator) -> Iterator[_State]:
        problem, series = self.problem, self.series
        assert series is not None
        spreads, values = self._start(rng)
        rho, sigma = values.get(series.rho, 0.0), values.get(series.sigma, 1.0)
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
                squares, count = series.at(rho, forms.tolist()), problem.spec.design.gaps.nobs
                sigma = scale_step(sigma, squares, count, priors[series.sigma], rng)
            yield x, spreads, {series.rho: rho, series.sigma: sigma}

    @cached_property
    def _rotated(self) -> Rotated | None:
        """The variables in which the block is so near independent that it needs no factorising."""
        prior = self.problem.coefficients
        if self.series is None or prior.families or prior.size <= SWEPT_COEFFICIENTS:
            return None
        return rotate(self.problem, self.series)

    def _draw_rho(
        self, rho: float, terms: FloatArray, prior: Any, rng: np.random.Generator
    ) -> float:
        series, spectrum, listed = self.series, self.problem.errors.spectrum, terms.tolist()
        assert series is not None
        periods = len(self.problem.spec.design.periods)

        def density(value: float) -> float:
            volume = periods * spectral_log_determinant(value, spectrum)
            return float(volume - series.at(value, listed) / 2 + log_density(prior, value))

        return slice_step(density, rho, self._widths[series.rho], series.support, rng)

    @cached_property
    def _completed(self) -> Design:
        """The design with every equation present, so that its cross-products never change.

        The regressors of a dropped equation can be anything, since its response is drawn. Their
        conditional means make that equation carry little information, so the chain mixes well.
        """
        design, errors = self.problem.spec.design, self.problem.mode.errors
        if not design.gaps.any:
            return design
        given = Conditional(design.gaps, errors.precision())
        fields = tuple(given.complete(field) for field in design.fields)
        return replace(design, gaps=Gaps(np.ones_like(design.gaps.observed)), fields=fields)

    def _with_data(self, rng: np.random.Generator) -> Iterator[_State]:
        problem, design, prior = self.problem, self._completed, self.problem.coefficients
        spreads, values = self._start(rng)
        gaps, x, errors = problem.spec.design.gaps, problem.mode.x, problem.mode.errors.at(**values)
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
