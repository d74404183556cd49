"""Estimate the coefficients and Σ in turn: for a same-period term, and for a debiased fit.

Both add a term to the coefficients' score whose balance with the rest depends on Σ. So two steps
are not enough, as they are for EGLS: the two are updated in turn until they agree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.likelihood_terms import LikelihoodTerms
from bayesnar.core.regression.nickell_bias import NickellBias, NickellCorrection
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.debiasing_limits import (
    cut_short,
    largest_bias,
    radius_from_one,
)
from bayesnar.frequentist.estimators.gls_steps import (
    estimate_errors,
    first_stage,
    solve,
    weighting_of,
)
from bayesnar.frequentist.estimators.hessian_correction import corrected
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray

_MOST_CYCLES = 60
_CONVERGED = 1e-9
"""The weighted sum of squares by which the last step may move the residuals."""
_LONGEST_EXTRAPOLATION = 1000.0
_RUNAWAY = 0.25
"""A step that moves the residuals by this share of their variance is running away."""


@dataclass(frozen=True)
class Alternating(FitRoute):
    """For a likelihood that is not a regression's, or is `quadratic` but debiased."""

    quadratic: bool = False

    name = "coefficients and covariance in turn"
    is_joint = True

    @property
    def estimator(self) -> str:
        least_squares = ("iterated " if self.iterate else "") + self.method.upper()
        estimator = (
            least_squares if self.quadratic and self.method != "ml" else "maximum likelihood"
        )
        return f"{estimator}, debiased" if self.debias else estimator

    def estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure]:
        errors = structure_of(errors)
        regression = replace(design, terms=design.terms.quadratic_part)
        first = first_stage(regression, penalty)
        if penalty.learning:
            penalty = replace(self._learned(first, errors, penalty), learning=False)
        starts = _starts(design, first, errors, penalty)
        # Peaks are compared by their likelihood, so debiasing waits until one is chosen.
        has_rivals = len(starts) > 1
        equations = Equations(design, self.method, penalty, self.debias and not has_rivals)
        peaks = [equations.converge(each, first.weighting, errors) for each in starts]
        best = max(peaks, key=lambda each: each.log_likelihood)
        if self.debias and has_rivals:
            equations = replace(equations, debias=True)
            best = equations.converge(
                best.solution.coefficients, best.solution.weighting, best.errors
            )
        return equations.bounded(best)

    def _learned(self, first: Solution, errors: Structure, penalty: Penalty) -> Penalty:
        """Return the strengths of partial pooling, learned under weights of about Σ⁻¹."""
        if self.method == "ols":
            return first.penalty
        design = first.design
        errors = estimate_errors(errors, design, first.residuals, first.weighting)
        conditional_sd = errors.conditional_sd(first.residuals, design.gaps)
        weighting = errors.weighting(design.gaps)
        return solve(design, weighting, penalty, conditional_sd=conditional_sd).penalty

    def estimate_from(
        self, start: FloatArray, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure]:
        equations = Equations(design, self.method, penalty, self.debias)
        weighting = weighting_of(design, errors, self.method)
        last = equations.converge(start, weighting, structure_of(errors))
        return equations.bounded(last)

    def with_curvature(self, design: Design, solution: Solution, errors: ErrorModel) -> Solution:
        errors = structure_of(errors)
        equations = Equations(design, self.method, solution.penalty, self.debias)
        return corrected(design, solution, errors, equations.corrections(errors))

    def solution_at(
        self,
        coefficients: FloatArray,
        design: Design,
        errors: ErrorModel,
        penalty: Penalty,
        conditional_sd: FloatArray | None,
    ) -> Solution:
        equations = Equations(design, self.method, penalty, self.debias)
        solution = equations.solve(coefficients, structure_of(errors), conditional_sd)
        return self.with_curvature(design, solution.at(coefficients), errors)


def _starts(
    design: Design, first: Solution, errors: Structure, penalty: Penalty
) -> list[FloatArray]:
    """Return coefficients near each peak that the likelihood may have."""
    if design.terms.is_quadratic:
        return [first.coefficients]
    pilot = unweighted(design, np.square(first.residuals).sum() / design.gaps.nobs)
    starts = [solve(design, pilot, penalty).coefficients]
    if errors.free - set(errors.scales):
        # Correlated errors can stand in for a same-period term, which gives a second peak.
        ridge = penalty.ridge.copy()
        ridge[design.terms.entries] = 1e6 * design.gaps.nobs
        starts.append(solve(first.design, pilot, replace(penalty, ridge=ridge)).coefficients)
    return starts


class Step(NamedTuple):
    """One update. `errors` and the `log_likelihood` are those of its starting point."""

    solution: Solution
    errors: Structure
    log_likelihood: float
    change: float


@dataclass(frozen=True, eq=False)
class Equations:
    """The estimating equations of a design."""

    design: Design
    method: str
    penalty: Penalty
    debias: bool

    @cached_property
    def _bias(self) -> NickellBias:
        shrunken = self.design.layout.regressor_of[self.penalty.diagonal > 0]
        return NickellBias.of(self.design, np.unique(shrunken).tolist())

    def corrections(self, errors: Structure) -> LikelihoodTerms:
        """Return what the estimator adds to the model's own score, at some Σ."""
        if not self.debias:
            return LikelihoodTerms()
        nickell = NickellCorrection(
            self._bias,
            impact=errors.times_covariance if self.method == "ols" else np.asarray,
            kept=self._bias.kept if errors.free else 1.0,
        )
        return LikelihoodTerms((nickell,))

    def solve(
        self, start: FloatArray, errors: Structure, conditional_sd: FloatArray | None
    ) -> Solution:
        """Return the coefficients at some Σ, with the corrections as they are at the start."""
        return solve(
            self.design,
            weighting_of(self.design, errors, self.method),
            self.penalty,
            conditional_sd=conditional_sd,
            added_score=self.corrections(errors).score(start),
            start=start,
        )

    def step(self, start: FloatArray, weighting: Weighting, errors: Structure) -> Step:
        """Estimate Σ at some coefficients, and then the coefficients at that Σ.

        Any time effects are first taken out under the `weighting`.
        """
        design = self.design
        residuals = weighting.purged(design.residuals(start))
        errors = estimate_errors(errors, design, residuals, weighting)
        conditional_sd = None
        if self.method != "ols":
            conditional_sd = errors.conditional_sd(residuals, design.gaps)
        solution = self.solve(start, errors, conditional_sd)
        weighting = solution.weighting
        log_likelihood = design.terms.value(start) - start @ solution.penalty.times(start) / 2
        if conditional_sd is not None:
            residuals = residuals / conditional_sd
            log_likelihood -= np.vdot(np.log(conditional_sd), design.gaps.mask)
        squares = weighting.distances(residuals).sum()
        log_likelihood -= (squares + weighting.log_determinants.sum()) / 2
        moved = weighting.distances(solution.residuals - residuals).sum()
        return Step(solution, errors, float(log_likelihood), moved * design.gaps.nobs / squares)

    def converge(self, start: FloatArray, weighting: Weighting, errors: Structure) -> Step:
        """Repeat `step`, and extrapolate where it crawls, as in Varadhan and Roland's SQUAREM."""
        design = self.design
        squares = (np.square(each).sum(axis=0) for each in design.fields)
        metric = np.concatenate([design.layout.pool(k, each) for k, each in enumerate(squares)])
        here = best = self.step(start, weighting, errors)
        for _ in range(_MOST_CYCLES):
            if here.change < _CONVERGED:
                return here
            middle = here.solution.coefficients
            there = self.step(middle, here.solution.weighting, here.errors)
            if there.change < _CONVERGED:
                return there
            best = min(best, here, there, key=lambda each: each.change)
            if self.debias and there.change > design.gaps.nobs * _RUNAWAY:
                break
            first = middle - start
            second = there.solution.coefficients - 2 * middle + start
            length = np.sqrt(metric @ first**2 / max(metric @ second**2, 1e-300))
            length = min(length, _LONGEST_EXTRAPOLATION)
            start, here = self._extrapolate(start, first, second, length, there)
        # Debiasing may have no root. The point that comes nearest to one then stands in for it.
        last = best if self.debias else here
        return last._replace(errors=replace(last.errors, settled=False))

    def bounded(self, last: Step) -> tuple[Solution, Structure]:
        """Return a root of the equations; or, if debiasing has run away, a point short of it."""
        if not self.debias:
            return last.solution, last.errors
        design = self.design
        corrected = last.solution.coefficients
        # A root may lie a little beyond 1, as it does half the time for a random walk.
        allowance = largest_bias(design) if last.errors.settled else 0.0
        radius = radius_from_one(design, corrected) - allowance
        if radius <= 1:
            return last.solution, last.errors
        equations = replace(self, debias=False)
        plain = equations.converge(corrected, last.solution.weighting, last.errors)
        if last.errors.settled and radius <= radius_from_one(design, plain.solution.coefficients):
            return last.solution, last.errors
        cut = cut_short(design, plain.solution.coefficients, corrected)
        there = equations.step(cut, plain.solution.weighting, plain.errors)
        return there.solution.at(cut), replace(there.errors, settled=False)

    def _extrapolate(
        self, start: FloatArray, first: FloatArray, second: FloatArray, length: float, last: Step
    ) -> tuple[FloatArray, Step]:
        """Return the furthest point tried that improves on the last, from two differences.

        A length of 1 is no extrapolation.
        """
        while True:
            point = start + length * (2 * first + length * second)
            if length == 1 or np.isfinite(self.design.terms.value(point)):
                found = self.step(point, last.solution.weighting, last.errors)
                if self.debias:
                    is_better = found.change < last.change
                else:
                    is_better = found.log_likelihood > last.log_likelihood - 1e-6
                if is_better or length == 1:
                    return point, found
            length = length / 4 if length > 6 else 1.0
