"""The Gibbs sweep for large networks, whose cost is in proportion to the links between nodes."""

from collections.abc import Iterator

import numpy as np

from bayesnar.bayes.gibbs.base import State, Sweeper, completed, scattered, widths_of
from bayesnar.bayes.gibbs.coefficients import draw_prior_sds
from bayesnar.bayes.gibbs.hmc_step import Guide, Mover
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sparse import loops
from bayesnar.bayes.sparse.cholesky import elimination_order
from bayesnar.bayes.sparse.conditional import ConditionalPoint, GivenErrors, Regression
from bayesnar.core.dynamics.missing import Conditional
from bayesnar.core.regression.design import Design
from bayesnar.noise import protocols
from bayesnar.noise.protocols import (
    HasSparsePrecision,
    offering,
)
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray

_HEAVY_WORK = 150_000
"""From so many products in a sweep's inner loops, threads gain more than they lose by waiting."""


class GuidedSweeper(Sweeper):
    """What the sweeps share that draw the coefficients with a `Guide`."""

    def __init__(self, problem: Problem, design: Design, residuals: FloatArray) -> None:
        self.problem = problem
        mode = problem.mode
        self.errors = offering(mode.errors, HasSparsePrecision)
        self._prior_sds = mode.prior_sds
        pairs = protocols.linked_pairs(mode.errors)
        assert pairs is not None
        self.regression = Regression(
            problem.coefficients, design, pairs, mode.x, residuals, mode.expansion
        )
        self._order = elimination_order(self.regression)
        self._guide = Guide(self.given(self.errors, self._prior_sds), self._order)
        self.widths: dict[str, float] = {}

    def given(self, errors: Structure, prior_sds: FloatArray) -> GivenErrors:
        """Return x's density at these errors and spreads."""
        own = self.regression
        prior_groups = own.prior.group_precision(prior_sds)
        return GivenErrors(
            own,
            own.cross,
            offering(errors, HasSparsePrecision).on_pairs(),
            own.prior_vector,
            prior_groups,
        )

    def start(
        self, rng: np.random.Generator, tune: int
    ) -> tuple[FloatArray, FloatArray, Structure, Mover]:
        """Return a chain's first x, spreads and errors, and what moves its x."""
        errors = self.errors
        ranges = self.problem.ranges
        errors = errors.at(**scattered(errors.values, errors.free, ranges, self.widths, rng))
        prior_sds = self._prior_sds * np.exp(rng.uniform(-1, 1, self._prior_sds.size))
        x = self.regression.origin + self._guide.draw(self.given(errors, prior_sds), rng)
        x = x if np.isfinite(self.regression.remainder(x)) else self.regression.origin
        return x, prior_sds, errors, Mover(self._guide, self._order, tune)

    def draw_coefficients(
        self,
        given: GivenErrors,
        x: FloatArray,
        prior_sds: FloatArray,
        mover: Mover,
        rng: np.random.Generator,
    ) -> tuple[ConditionalPoint, FloatArray]:
        """Draw the prior sds, and then x."""
        if (prior := self.problem.coefficients).prior_groups:
            gradient = given(x).gradient + given.prior_groups * x
            rest = None if self.problem.spec.is_plain else self.regression.remainder
            x, prior_sds = draw_prior_sds(prior, x, prior_sds, gradient, given.times, rng, rest)
            given.prior_groups = prior.group_precision(prior_sds)
        return mover(given, given(x), rng), prior_sds


class SparseSweeper(GuidedSweeper):
    """For errors with a sparse precision. Only the errors of dropped equations touch the data."""

    def __init__(self, problem: Problem) -> None:
        design = problem.spec.design
        errors = structure_of(problem.errors)
        gaps = problem.spec.design.gaps
        residuals = problem.mode.residuals
        std_errors = problem.std_errors if problem.ranges else {}
        if gaps.any:
            given = Conditional(gaps, errors.precision())
            design = completed(design, given)
            residuals = given.complete(residuals)
        super().__init__(problem, design, residuals)
        self.widths = widths_of(problem, std_errors)
        self.tune = 250 if problem.coefficients.prior_groups else 100 if gaps.any else 50
        self.is_heavy = 2 * self.regression.cross.size > _HEAVY_WORK
        if gaps.any:
            numbers = self.regression.pairs.numbers
            links = numbers.indptr, numbers.indices, numbers.data - 1
            self._holes, self._links = (
                tuple(each.astype(np.uint32) for each in arrays)
                for arrays in ((gaps.by_period.periods, gaps.by_period.nodes), links)
            )
            self._fields = np.stack(design.fields, axis=2)
            self._residuals = residuals

    def chain(self, rng: np.random.Generator, tune: int) -> Iterator[State]:
        problem = self.problem
        regression = self.regression
        x, prior_sds, errors, mover = self.start(rng, tune)
        periods = len(problem.spec.design.periods)
        if has_gaps := problem.spec.design.gaps.any:
            residuals = self._residuals.copy()
            cross = regression.cross.copy()
        while True:
            given = self.given(errors, prior_sds)
            if has_gaps:
                given.cross = cross
                white = rng.standard_normal(self._holes[0].size)
                state = given.precision, regression.weights(x), self._fields, residuals, cross
                loops.fill_holes(self._holes, self._links, *state, white)
            (x, _, _, products), prior_sds = self.draw_coefficients(given, x, prior_sds, mover, rng)
            errors = offering(errors, HasSparsePrecision).sweep_pairs(
                products, periods, problem.priors, self.widths, rng
            )
            yield x, prior_sds, errors.values
