"""A blocked Gibbs sampler: all coefficients at once given Σ, then Σ, then the spreads."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.bayes.distributions import log_density, natural
from bayesnar.bayes.gibbs_coefficients import block_step, draw_block, sweep_step
from bayesnar.bayes.gibbs_errors import rho_width, scale_step, slice_step, updater
from bayesnar.bayes.problem import Draws, Problem
from bayesnar.bayes.series import Rotated, Series, rotate
from bayesnar.core.design import Design
from bayesnar.core.errors import SpatialErrors
from bayesnar.core.gaps import Conditional, Gaps
from bayesnar.core.gram import Gram, GramBuilder
from bayesnar.core.products import times
from bayesnar.exceptions import InputError, Option

SWEPT_COEFFICIENTS = 100
"""Above this many coefficients, a sweep in rotated variables replaces the Cholesky factor."""

_State = tuple[FloatArray, FloatArray, dict[str, Any]]


def supports(problem: Problem) -> bool:
    """Say whether the sampler applies."""
    return not problem.student and updater(problem.mode.errors, problem) is not None


def refuse_unsupported(problem: Problem) -> None:
    """Say so where the sampler does not apply."""
    if not supports(problem):
        what = "noise='student'" if problem.student else f"{problem.errors.name} errors"
        raise InputError(
            f"The Gibbs sampler does not cover {what}. Use ", Option("sampler", "nuts"), "."
        )


class Gibbs:
    """The sampler for one posterior. With a `series`, a sweep never touches the data."""

    def __init__(self, problem: Problem, series: Series | None) -> None:
        self.problem, self.series = problem, series

    def run(
        self,
        seeds: list[np.random.SeedSequence],
        tune: int,
        draws: int,
        advance: Callable[[], object],
    ) -> Draws:
        """Run the chains side by side, so that an interruption leaves them of one length."""
        start = self._with_series if self.series is not None else self._with_data
        chains = [start(np.random.default_rng(seed)) for seed in seeds]
        kept: list[list[_State]] = []
        interrupted = False
        try:
            for sweep in range(tune + draws):
                states = [next(chain) for chain in chains]
                if sweep >= tune:
                    kept.append(states)
                advance()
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
        values = problem.mode.errors.values()
        for name in sorted(problem.errors.free):
            if name == "rho":
                low, high = self.series.support if self.series is not None else problem.rho_range
                reach = self._rho_width / 10
                values[name] = rng.uniform(
                    max(low, values[name] - reach), min(high, values[name] + reach)
                )
            else:
                values[name] = values[name] * np.exp(rng.uniform(-0.3, 0.3))
        return problem.mode.spreads * np.exp(rng.uniform(-1, 1, problem.mode.spreads.size)), values

    @cached_property
    def _rho_width(self) -> float:
        return rho_width(self.problem)

    def _with_series(self, rng: np.random.Generator) -> Iterator[_State]:
        problem, series = self.problem, self.series
        assert series is not None
        spreads, values = self._start(rng)
        rho, sigma = values.get("rho", 0.0), values["sigma"] if series.scaled else 1.0
        priors = {name: natural(prior) for name, prior in problem.priors.items()}
        if self._rotated is None:
            step = block_step(problem, series, spreads, rng)
        else:
            step = sweep_step(self._rotated, rng)
        while True:
            x, spreads, forms = step(series.weights(rho) / sigma**2)
            if "rho" in priors:
                rho = self._draw_rho(rho, forms / sigma**2 + series.gap_terms, priors["rho"], rng)
            if series.scaled:
                sigma = scale_step(
                    sigma,
                    series.at(rho, forms.tolist()),
                    problem.spec.design.gaps.nobs,
                    priors["sigma"],
                    rng,
                )
            yield x, spreads, {"rho": rho, "sigma": sigma}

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
        series, errors = self.series, self.problem.errors
        assert series is not None
        assert isinstance(errors, SpatialErrors)
        periods = len(self.problem.spec.design.periods)
        log_determinant = errors.graph.spectral_log_determinant

        listed = terms.tolist()

        def density(value: float) -> float:
            return float(
                periods * log_determinant(value)
                - series.at(value, listed) / 2
                + log_density(prior, value)
            )

        return slice_step(density, rho, self._rho_width, series.support, rng)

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
        gaps, update = problem.spec.design.gaps, updater(problem.mode.errors, problem)
        assert update is not None
        spreads, values = self._start(rng)
        errors = problem.mode.errors.with_values(values)
        x = problem.mode.x
        while True:
            mean = design.predict(prior.coefficients(x))
            filled = design.response - mean
            if gaps.any:
                filled = Conditional(gaps, errors.precision()).complete(filled, rng)
            errors = update(errors, filled, rng)
            base = errors.precision()
            gram = Gram(GramBuilder(base)(design)).dense()
            matrix, linear = prior.updated(gram, design.project(times(mean + filled, base)))
            x, spreads = draw_block(prior, matrix, linear, spreads, rng)
            yield x, spreads, errors.values()
