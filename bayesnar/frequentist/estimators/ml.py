"""Maximum likelihood over the coefficients and the errors' parameters at once.

Under volatility or t errors, least squares is not the likelihood's peak: a period counts less the
further out it lies, and each residual also sets the later variances. Nor is it with gaps that
are integrated out.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, eigh

from bayesnar.core.linalg.cholesky import invert_lower
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.empirical_bayes import learn
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.likelihood_terms import LikelihoodTerms
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import factorise
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.estimators import quasi_newton
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.debiasing_limits import largest_bias, radius_from_one
from bayesnar.frequentist.estimators.egls import LeastSquares
from bayesnar.frequentist.estimators.hessian_correction import CorrectedSolution, Profile
from bayesnar.frequentist.estimators.iterated import Equations
from bayesnar.frequentist.estimators.joint_likelihood import (
    Information,
    JointLikelihood,
    scaled_inverse,
)
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.exact_likelihood import completed, expected_scatter
from bayesnar.noise.lkj import FullMatrix
from bayesnar.noise.random_variable import Values
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray, Matrix
from bayesnar.support.resources import require_memory

_EM_ROUNDS = 2
_MOST_PASSES = 8
_SETTLED = 0.1
"""Passes end once one moves no coefficient by this many standard errors."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(Solution):
    """The weighted regression that has about a likelihood's scores and curvature at some point.

    Under t errors, the curvature is the share `flattening` of what the weights alone would give.
    """

    flattening: float

    @cached_property
    def variance(self) -> float:
        return self.design.gaps.nobs / (self.design.gaps.nobs - self.count)

    def score_variance(self, meat: Matrix) -> Matrix:
        return meat * self.flattening


class ScaledRegression(NamedTuple):
    """The parts of `Reweighted`. Its residuals are the model's over the `divisors`, if any."""

    design: Design
    weighting: Weighting
    residuals: FloatArray
    divisors: FloatArray | None
    flattening: float


def reweighted(design: Design, errors: Structure, coefficients: FloatArray) -> ScaledRegression:
    """Scale each equation for the volatility and the tails, at some centred coefficients."""
    weighting = design.terms.concentrated(errors.weighting(design.gaps))
    residuals = weighting.purged(design.residuals(coefficients))
    conditional_sd = errors.conditional_sd(residuals, design.gaps)
    if conditional_sd is not None:
        design = design.scaled(1 / conditional_sd)
        residuals = residuals / conditional_sd
    sizes = design.gaps.observed.sum(axis=1)
    found = errors.tails.weights(sizes, weighting.distances(residuals))
    if found is None:
        return ScaledRegression(design, weighting, residuals, conditional_sd, 1.0)
    weights, flattening = found
    design = design.scaled(np.sqrt(weights * flattening)[:, None])
    factors = np.sqrt(weights / flattening)[:, None] * np.ones(residuals.shape)
    divisors = (1.0 if conditional_sd is None else conditional_sd) / factors
    return ScaledRegression(design, weighting, residuals * factors, divisors, flattening)


def _regression(
    design: Design, errors: Structure, penalty: Penalty, coefficients: FloatArray
) -> Reweighted:
    design = completed(design, coefficients, errors)
    design, weighting, residuals, divisors, flattening = reweighted(design, errors, coefficients)
    gram = Gram(weighted_gram(design, weighting).dense())
    return Reweighted(
        design=design,
        weighting=weighting,
        penalty=penalty,
        solver=factorise(gram, penalty, design.layout.node_of),
        coefficients=coefficients,
        residuals=residuals,
        conditional_sd=divisors,
        gram=gram,
        flattening=flattening,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Maximum(CorrectedSolution):
    """The regression at the peak, with the curvature and the scores of the whole likelihood."""

    likelihood: JointLikelihood
    point: FloatArray
    information: Information

    @cached_property
    def variance(self) -> float:
        return self.regression.variance

    @cached_property
    def _precision(self) -> FloatArray:
        assert self.gram is not None
        return np.asarray(self.gram.dense() + self.curvature + self.penalty.dense())

    @cached_property
    def _added_scores(self) -> FloatArray:
        # The efficient score is what is left once Σ's parameters have adapted.
        efficient = self.information.influence[:, : self.penalty.size] @ self._precision
        mean = self.penalty.times(self.coefficients) / len(efficient)
        return np.asarray(efficient + mean - self.regression.scores)

    def score_variance(self, meat: Matrix) -> Matrix:
        # This stretches the regression's curvature into the likelihood's, and the meat with it.
        assert self.gram is not None
        regression = self.gram.dense() + self.penalty.dense()
        ratios, basis = eigh(self._precision, regression)
        stretch = regression @ basis * np.sqrt(ratios) @ basis.T
        return stretch @ self.regression.score_variance(meat) @ stretch.T

    def balancing_score(self, design: Design) -> FloatArray:
        return np.zeros(self.penalty.size) + self.likelihood.added_score

    def error_influence(self, errors: ErrorModel) -> Values:
        # At a limit, the periods' scores can all be alike however little they say.
        influence = self.information.influence
        std_errors = np.sqrt(self.information.inverse.diagonal())
        room = np.abs(self.likelihood.limits - self.point).min(axis=0)
        wider = np.maximum(std_errors / np.maximum(np.linalg.norm(influence, axis=0), 1e-300), 1.0)
        factors = np.where(room < quasi_newton.AT_LIMIT * std_errors, wider, 1.0)
        return self.likelihood.by_parameter(self.point, influence * factors)

    def error_std_errors(self, errors: ErrorModel) -> Values:
        std_errors = np.sqrt(self.information.inverse.diagonal())
        found = self.likelihood.by_parameter(self.point, std_errors)
        return {name: np.abs(each) for name, each in found.items()}


@dataclass(frozen=True)
class QuasiNewton(FitRoute):
    """For volatility, t errors and hidden cells. The route `start` gives the first estimate.

    `root` is that of the covariance of a fit to similar data. With it, a replicate needs few steps.
    """

    start: FitRoute = field(default_factory=LeastSquares)
    root: FloatArray | None = field(default=None, compare=False)

    name = "quasi-Newton on the whole likelihood"
    is_joint = True
    maximises_errors = True

    @property
    def estimator(self) -> str:
        return "maximum likelihood, debiased" if self.debias else "maximum likelihood"

    def estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure]:
        first, errors, regression = self._first_estimate(design, errors, penalty)
        likelihood = JointLikelihood.near(design, errors, first.penalty)
        point = likelihood.point(first.coefficients)
        root = _rough_root(likelihood, point)
        is_cut = self.debias and not errors.settled
        if not is_cut:
            climbed, peak = _climb(likelihood, point, root, self.debias)
            is_cut = self.debias and _ran_away(design, first.coefficients, peak[: climbed.count])
        if is_cut:  # The first estimate's correction is bounded, so it stays as it is.
            likelihood = replace(likelihood, added_score=first.balancing_score(regression))
            climbed, peak = _climb(likelihood, point, root, debias=False)
        peak, errors, information = _finish(climbed, peak, root)
        errors = replace(errors, settled=errors.settled and not is_cut)
        return self._maximum(climbed, peak, errors, information), errors

    def _first_estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure, Design]:
        """Return it with its design. Hidden cells are drawn and fitted by turns: stochastic EM."""
        first, fitted = self.start.estimate(design, errors, penalty)
        _require_room(design, structure_of(fitted))
        regression = design
        for _ in range(_EM_ROUNDS if design.hidden else 0):
            regression = completed(design, first.coefficients, fitted)
            first, fitted = self.start.estimate(regression, errors, penalty)
        return first, structure_of(fitted), regression

    def near(self, solution: Solution) -> Self:
        assert isinstance(solution, Maximum)
        return replace(self, root=np.linalg.cholesky(solution.information.inverse))

    def estimate_from(
        self, start: FloatArray, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, Structure]:
        errors = structure_of(errors)
        if self.debias and not errors.settled:
            return self.estimate(design, errors, penalty)
        likelihood = JointLikelihood.near(design, errors, penalty)
        point = likelihood.point(start)
        root = _rough_root(likelihood, point) if self.root is None else self.root
        likelihood, point = _climb(likelihood, point, root, self.debias, quasi_newton.ROUGH)
        errors = likelihood.errors.at(**likelihood.values(point))
        return _regression(design, errors, penalty, point[: likelihood.count]), errors

    def solution_at(
        self,
        coefficients: FloatArray,
        design: Design,
        errors: ErrorModel,
        penalty: Penalty,
        conditional_sd: FloatArray | None,
    ) -> Solution:
        errors = structure_of(errors)
        likelihood = JointLikelihood.near(design, errors, penalty)
        point = likelihood.point(coefficients)
        score = likelihood(point).gradient[: likelihood.count]
        likelihood = replace(likelihood, added_score=-score)  # Whatever debiasing added.
        scales = _conditional_scales(_rough_root(likelihood, point))
        information = likelihood.information(point, scales)
        return self._maximum(likelihood, point, errors, information)

    def _maximum(
        self,
        likelihood: JointLikelihood,
        point: FloatArray,
        errors: Structure,
        information: Information,
    ) -> Maximum:
        design = likelihood.design
        count = likelihood.count
        penalty = replace(likelihood.penalty, learning=False)
        regression = _regression(design, errors, penalty, point[:count])
        assert regression.gram is not None
        is_flat = False
        if self.debias:
            # The correction follows the coefficients, which costs them information.
            matrix = information.matrix.copy()
            corrections = _corrections(design, errors, penalty)
            matrix[:count, :count] += corrections.curvature(point[:count]).toarray()
            is_flat = not _is_positive_definite(matrix)
            information = information if is_flat else replace(information, matrix=matrix)
        whole = Gram(scaled_inverse(information.inverse[:count, :count]) - penalty.dense())
        kept: Any = {each.name: getattr(regression, each.name) for each in fields(Solution)}
        return Maximum(
            **kept | {"solver": factorise(whole, penalty, design.layout.node_of)},
            regression=regression,
            terms=design.terms,
            curvature=sparse.csr_array(whole.matrix - regression.gram.matrix),
            profile=Profile(np.empty(0), np.empty(0), {}),
            is_flat=is_flat,
            likelihood=likelihood,
            point=point,
            information=information,
        )


def polished(
    route: FitRoute, design: Design, solution: Solution, errors: Structure
) -> tuple[Solution, Structure]:
    """Return the exact peak, from where iterated least squares has stopped.

    That is mostly the peak already. But EM stops early, and a factor model's own estimate of σ
    allows for degrees of freedom.
    """
    penalty = replace(solution.penalty, learning=False)
    likelihood = JointLikelihood.near(design, errors, penalty)
    point = likelihood.point(solution.coefficients)
    score, error_score = np.split(likelihood(point).gradient, [likelihood.count])
    in_std_errors = error_score * likelihood.error_scales(point)
    if score @ solution.solver.solve(score) + in_std_errors @ in_std_errors < quasi_newton.EXACT**2:
        return solution, errors
    root = _rough_root(likelihood, point)
    point = quasi_newton.search(likelihood, point, root)
    point, errors, _ = _finish(likelihood, point, root)
    solution = route.solution_at(point[: likelihood.count], design, errors, penalty, None)
    return solution.uncorrected, errors


def _require_room(design: Design, errors: Structure) -> None:
    climbed = (each for each in errors.sampled if not isinstance(each, FullMatrix))
    size = design.layout.size + sum(np.size(errors.all_values[each.name]) for each in climbed)
    require_memory(
        10.0 * size**2 + 8.0 * errors.size**2,
        f"The likelihood's curvature in {size:,} parameters, over {errors.size:,} nodes,",
        "Least squares, the default of fit() unless gaps are exact, has a sparse path.",
    )


def _corrections(design: Design, errors: Structure, penalty: Penalty) -> LikelihoodTerms:
    return Equations(design, "ml", penalty, debias=True).corrections(errors)


def _climb(
    likelihood: JointLikelihood,
    point: FloatArray,
    root: FloatArray,
    debias: bool,
    tolerance: float = quasi_newton.NEAR,
) -> tuple[JointLikelihood, FloatArray]:
    """Search, and search again while the pooling, the debiasing or a full Σ follow the result."""
    design = likelihood.design
    count = likelihood.count
    std_errors = np.linalg.norm(root[:count], axis=1)
    holds_matrix = design.hidden is not None and likelihood.holds_matrix
    follows = debias or holds_matrix or likelihood.penalty.learning or bool(design.absorbed)
    for number in range(_MOST_PASSES if follows else 1):
        before = point[:count]
        errors = likelihood.errors.at(**likelihood.values(point))
        penalty = likelihood.penalty
        if number and penalty.learning:
            penalty = _learned(_regression(design, errors, penalty, before))
        if holds_matrix:
            errors = errors.with_scatter(expected_scatter(design, before, errors))
            likelihood = replace(likelihood, errors=errors)
        weighting = JointLikelihood.near(design, errors, penalty).weighting
        likelihood = replace(likelihood, penalty=penalty, weighting=weighting)
        if debias:
            score = _corrections(design, errors, penalty).score(before)
            likelihood = replace(likelihood, added_score=score)
        point = quasi_newton.search(likelihood, point, root, tolerance)
        if number and np.all(np.abs(point[:count] - before) < _SETTLED * std_errors):
            break
    return likelihood, point


def _finish(
    likelihood: JointLikelihood, point: FloatArray, root: FloatArray
) -> tuple[FloatArray, Structure, Information]:
    """From a point near the peak, return the peak, its errors, and the curvature."""
    scales = _conditional_scales(root)
    information = likelihood.information(point, scales)
    point, converged = quasi_newton.finish(likelihood, point, information, scales)
    errors = replace(likelihood.errors.at(**likelihood.values(point)), settled=converged)
    return point, errors, information


def _ran_away(design: Design, start: FloatArray, end: FloatArray) -> bool:
    return radius_from_one(design, end) > radius_from_one(design, start) + largest_bias(design)


def _rough_root(likelihood: JointLikelihood, point: FloatArray) -> FloatArray:
    """Return a triangular R for which RR' is roughly the covariance."""
    count = likelihood.count
    regression = _regression(
        likelihood.design, likelihood.errors, likelihood.penalty, point[:count]
    )
    covariance = regression.solver.solve(np.eye(count))
    of_coefficients = np.linalg.cholesky((covariance + covariance.T) / 2)
    return np.asarray(block_diag(of_coefficients, np.diag(likelihood.error_scales(point))))


def _conditional_scales(root: FloatArray) -> FloatArray:
    """Return each entry's standard deviation given the others, under the covariance RR'."""
    return np.asarray(1 / np.linalg.norm(invert_lower(root), axis=0))


def _is_positive_definite(matrix: FloatArray) -> bool:
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal))).min() > 0)


def _learned(regression: Reweighted) -> Penalty:
    """Return the strengths of partial pooling that a working regression calls for."""
    design = regression.design
    assert regression.gram is not None
    fitted = regression.gram.matrix @ regression.coefficients
    score = design.project(regression.weighting.apply(regression.residuals))
    # At the likelihood's peak, the weighted residuals' squares sum to the number of equations.
    nobs = design.gaps.nobs - design.absorbed
    squares = nobs + regression.coefficients @ (fitted + 2 * score)
    node_of = design.layout.node_of
    return learn(regression.gram, fitted + score, squares, nobs, regression.penalty, node_of)[0]
