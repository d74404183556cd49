"""OLS, GLS and EGLS, with or without a ridge. Iterated EGLS maximises a normal likelihood."""

from dataclasses import replace

import numpy as np

from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.gls_steps import (
    estimate_errors,
    first_stage,
    solve,
    weighting_of,
)
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray

_MOST_ITERATIONS = 200
_CONVERGED = 1e-9
"""The weighted sum of squares by which the last iteration may move the residuals."""
_AT_PEAK = 1e-14


class LeastSquares(FitRoute):
    """For a likelihood that is, given Σ, a weighted regression's."""

    has_fixed_weights = True

    @property
    def name(self) -> str:
        if self.method in ("ols", "gls"):
            return "least squares"
        return "iterated least squares" if self.iterate else "two-step least squares"

    @property
    def estimator(self) -> str:
        if self.method == "ml":
            return "maximum likelihood"
        return ("iterated " if self.iterate else "") + self.method.upper()

    def estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure]:
        """Return the coefficients and Σ̂. Under EGLS, Σ̂ is the one whose inverse weighs the fit."""
        errors = structure_of(errors)
        if self.method == "ols":
            solution = solve(design, unweighted(design), penalty)
            return solution, _from_residuals(errors, solution)
        if not (errors.free or errors.has_volatility):
            return solve(design, errors.weighting(design.gaps), penalty), errors
        solution = first_stage(design, penalty)
        change = np.inf
        for _ in range(_MOST_ITERATIONS):
            errors = _from_residuals(errors, solution)
            before = solution.raw_residuals
            weighting = errors.weighting(design.gaps)
            conditional_sd = errors.conditional_sd(before, design.gaps)
            solution = solve(design, weighting, solution.penalty, conditional_sd=conditional_sd)
            if conditional_sd is not None:
                before = before / conditional_sd
            last_change = change
            change = solution.weighting.distances(solution.residuals - before).sum()
            if not self.iterate:
                return replace(solution, first_step=change / design.gaps.nobs), errors
            # For the likelihood's peak, go on until rounding stops the progress.
            is_gaining = self.method == "ml" and _AT_PEAK < change < last_change
            if change < _CONVERGED and not is_gaining:
                return solution, errors
        return solution, replace(errors, settled=False)

    def solution_at(
        self,
        coefficients: FloatArray,
        design: Design,
        errors: ErrorModel,
        penalty: Penalty,
        conditional_sd: FloatArray | None,
    ) -> Solution:
        weighting = weighting_of(design, errors, self.method)
        return solve(design, weighting, penalty, conditional_sd=conditional_sd)


def _from_residuals(structure: Structure, solution: Solution) -> Structure:
    return estimate_errors(structure, solution.design, solution.raw_residuals, solution.weighting)
