"""A blocked Gibbs sampler: all coefficients at once given Σ, then Σ, then the spreads."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from bayesnar.arrays import FloatArray
from bayesnar.bayes.distributions import log_density, natural
from bayesnar.bayes.gibbs_errors import rho_width, scale_step, slice_step, updater
from bayesnar.bayes.problem import Draws, Problem
from bayesnar.bayes.series import Rotated, Series, rotate
from bayesnar.core.design import Design
from bayesnar.core.errors import SpatialErrors
from bayesnar.core.gaps import Conditional, Gaps
from bayesnar.core.gram import GramBuilder
from bayesnar.core.weighting import times
from bayesnar.exceptions import InputError

SWEPT_COEFFICIENTS = 100
"""Above this many coefficients, a sweep in rotated variables replaces the Cholesky factor."""

_State = tuple[FloatArray, FloatArray, dict[str, Any]]
_Step = Callable[[FloatArray], tuple[FloatArray, FloatArray, FloatArray]]
"""From a series' weights to a draw of x and the spreads, and the series' quadratic forms there."""


def refuse_unsupported(problem: Problem) -> None:
    """Say so where the sampler does not apply."""
    if problem.student or updater(problem.mode.errors, problem) is None:
        what = "noise='student'" if problem.student else f"{problem.errors.name} errors"
        raise InputError(f"The Gibbs sampler does not cover {what}. Use sampler='nuts'.")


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

    def _draw_x(
        self, matrix: FloatArray, linear: FloatArray, spreads: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Draw x and the spreads. `matrix` is the precision less the families', and is spent."""
        prior = self.problem.coefficients
        full = matrix.copy() if prior.families else matrix
        full.flat[:: len(full) + 1] += prior.family_precision(spreads)
        factor, failed = lapack.dpotrf(full.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise InputError(
                "The coefficients' posterior became singular while sampling, as when rho reaches "
                "its bound under flat priors. Use priors='weak', a ridge or pooling."
            )
        white = blas.dtrsv(factor, linear, lower=True) + rng.standard_normal(len(full))
        x = blas.dtrsv(factor, white, lower=True, trans=True)

        spreads = spreads.copy()
        for number, family in enumerate(prior.families):
            own = x[family.members]
            if not own.size:
                spreads[number] = abs(rng.normal(0.0, family.scale))
                continue
            weights = 0.0, -0.5 / family.scale**2, 0.0, 0.0
            unit = own / scale_step(spreads[number], own @ own, own.size, weights, rng)
            # Draw τ again with the standardised effects held fixed (Yu and Meng 2011). One of
            # the two draws mixes well, whether the data say much about each node or little.
            x[family.members] = 0.0
            column = unit @ matrix[family.members]
            precision = column[family.members] @ unit + family.scale**-2
            signed = (
                unit @ linear[family.members] - column @ x
            ) / precision + rng.standard_normal() / np.sqrt(precision)
            x[family.members], spreads[number] = signed * unit, abs(signed)
        return x, spreads

    def _with_series(self, rng: np.random.Generator) -> Iterator[_State]:
        problem, series = self.problem, self.series
        assert series is not None
        spreads, values = self._start(rng)
        rho, sigma = values.get("rho", 0.0), values["sigma"] if series.scaled else 1.0
        priors = {name: natural(prior) for name, prior in problem.priors.items()}
        step = (
            self._block_step(series, spreads, rng)
            if self._rotated is None
            else self._sweep_step(self._rotated, rng)
        )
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

    def _block_step(self, series: Series, spreads: FloatArray, rng: np.random.Generator) -> _Step:
        mode, (prior_matrix, prior_vector) = (
            self.problem.mode.x,
            self.problem.coefficients.quadratic,
        )
        stacked, targets = (
            series.matrices.reshape(series.squares.size, -1),
            series.vectors + series.matrices @ mode,
        )

        def step(weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
            nonlocal spreads
            matrix = (weights @ stacked).reshape(prior_matrix.shape)
            matrix += prior_matrix
            x, spreads = self._draw_x(matrix, weights @ targets + prior_vector, spreads, rng)
            return (
                x,
                spreads,
                series.squares + (series.matrices @ (x - mode) - 2 * series.vectors) @ (x - mode),
            )

        return step

    @cached_property
    def _rotated(self) -> Rotated | None:
        """The variables in which the block is so near independent that it needs no factorising."""
        prior = self.problem.coefficients
        if self.series is None or prior.families or prior.size <= SWEPT_COEFFICIENTS:
            return None
        return rotate(self.problem, self.series)

    def _sweep_step(self, rotated: Rotated, rng: np.random.Generator) -> _Step:
        series, size = rotated.series, rotated.diagonal.size
        z, spreads = 2 * rng.standard_normal(size), np.empty(0)
        on_diagonal = np.cumsum(np.arange(1, size + 1)) - 1
        precision, products = np.zeros(on_diagonal[-1] + 1), np.empty((len(series.packed), size))

        def multiply() -> None:
            for product, matrix in zip(products, series.packed, strict=True):
                product[:] = blas.dspmv(size, 1.0, matrix, z)

        def step(weights: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
            # Drawing each entry in turn from its conditional is one triangular solve.
            diagonal = rotated.prior_diagonal + weights[0] * rotated.diagonal
            pull = rotated.prior_vector + weights @ series.vectors - diagonal * z
            pull -= weights[1:] @ products
            np.matmul(weights[1:], series.packed, out=precision)
            diagonal += precision[on_diagonal]
            precision[on_diagonal] = diagonal
            pull += np.sqrt(diagonal) * rng.standard_normal(size)
            z[:] += blas.dtpsv(size, precision, pull)
            multiply()
            forms = series.squares - 2 * (series.vectors @ z)
            forms[0] += rotated.diagonal * z @ z
            forms[1:] += products @ z
            return z.copy(), spreads, forms

        multiply()
        return step

    def _draw_rho(
        self, rho: float, terms: FloatArray, prior: Any, rng: np.random.Generator
    ) -> float:
        series, errors = self.series, self.problem.errors
        assert series is not None
        assert isinstance(errors, SpatialErrors)
        periods, log_determinant = (
            len(self.problem.spec.design.periods),
            errors.graph.spectral_log_determinant,
        )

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
            gram = GramBuilder(base)(design)
            matrix = (
                prior.lift(gram if isinstance(gram, np.ndarray) else gram.toarray())
                + prior.quadratic[0]
            )
            linear = prior.lift(design.project(times(mean + filled, base))) + prior.quadratic[1]
            x, spreads = self._draw_x(matrix, linear, spreads, rng)
            yield x, spreads, errors.values()
