"""The curvature and scores of a likelihood that is more than a regression's.

Each `LikelihoodTerm` adds its own. One with a value also ties the coefficients to Σ, whose estimate
then costs them information. With these in place, every covariance, the block bootstrap and the
tests carry over from least squares.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.blocks import BlockEquations, Blocks, CorrectedEquations
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.likelihood_terms import LikelihoodTerms, embedded
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.exceptions import BayesNARWarning, SmallSampleWarning
from bayesnar.frequentist.estimators.gls_steps import estimate_errors, regression_on, weighting_of
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.structure import Structure
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, Matrix, Sparse

_PROBE = 0.25
"""Σ is estimated again this many standard errors to either side of the estimate."""
_MOST_SPARSE_ENTRIES = 12
"""Terms that depend on more coefficients than this make the curvature dense."""


class Profile(NamedTuple):
    """How Σ̂ follows the coefficients that the terms depend on, which are on each last axis.

    `loss` is the information that this costs them, `scores` what it adds to each period's score,
    and `slopes` the derivative of each reported parameter.
    """

    loss: FloatArray
    scores: FloatArray
    slopes: dict[str, FloatArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedSolution(Solution):
    """A solution whose `solver` factorises P + `curvature`. If `is_flat`, that was cut back."""

    regression: Solution
    terms: LikelihoodTerms
    curvature: Sparse
    profile: Profile
    is_flat: bool

    @property
    def uncorrected(self) -> Solution:
        return self.regression

    @cached_property
    def count(self) -> float:
        return self.regression.count

    def solver_under(self, penalty: Penalty) -> Solver:
        assert self.gram is not None
        return _factorise(self.design, self.gram, self.curvature, penalty)

    @cached_property
    def _added_scores(self) -> FloatArray:
        design = self.design
        counts = [design.layout.pool(k, design.gaps.mask) for k in range(len(design.fields))]
        result = self.terms.period_scores(self.coefficients, np.hstack(counts))
        result[:, self.terms.entries] += self.profile.scores
        return result

    @property
    def scores(self) -> FloatArray:
        return self.regression.scores + self._added_scores

    def by_block(self, blocks: Blocks) -> BlockEquations:
        return CorrectedEquations(
            design=self.design,
            weighting=self.weighting,
            residuals=self.residuals,
            penalty=self.penalty,
            blocks=blocks,
            added=self._added_scores,
            curvature=self.curvature,
            solver=self.solver,
        )

    def score_variance(self, meat: Matrix) -> Matrix:
        return meat + self.curvature

    def error_jacobians(self) -> dict[str, FloatArray]:
        result = {}
        for name, slopes in self.profile.slopes.items():
            result[name] = np.zeros((*slopes.shape[:-1], self.penalty.size))
            result[name][..., self.terms.entries] = slopes
        return result

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        shock = remedies.advice(remedies.common_shock(spec))
        result = [type(each)(each, shock) for each in self.terms.caveats(self.coefficients)]
        if self.is_flat:
            result.append(
                SmallSampleWarning(
                    "The likelihood is flat at these estimates, so the intervals are too narrow. "
                    "That happens when a debiased fit is near a unit root, and when the errors "
                    "can stand in for a same-period term.",
                    remedies.advice(*remedies.for_instability(spec)),
                )
            )
        return result


def _factorise(design: Design, gram: Gram, curvature: Sparse, penalty: Penalty) -> Solver:
    if design.terms.entries.size > _MOST_SPARSE_ENTRIES or not sparse.issparse(gram.matrix):
        gram = Gram(np.asarray(gram.dense() + curvature))
    else:
        gram = replace(gram, matrix=gram.matrix + curvature)
    return factorise(gram, penalty, design.layout.node_of)


def corrected(
    design: Design, solution: Solution, errors: Structure, corrections: LikelihoodTerms
) -> Solution:
    """Return a solution with the curvature of the design's terms, and of an estimator's own."""
    if design.terms.is_quadratic and not corrections:
        return solution
    here = solution.coefficients
    profile = _profile(design, solution, errors)
    gain = design.terms.curvature(here)
    loss = embedded(profile.loss, design.terms.entries, here.size) - corrections.curvature(here)
    gram = solution.gram or weighted_gram(solution.design, solution.weighting)
    for share in (1.0, 0.9, 0.7, 0.5, 0.0):
        curvature = gain - share * loss if share else sparse.csr_array(gain.shape)
        try:
            solver = _factorise(design, gram, curvature, solution.penalty)
            break
        except SingularError:
            continue
    kept: Any = {each.name: getattr(solution, each.name) for each in fields(solution)}
    return CorrectedSolution(
        **kept | {"solver": solver},
        regression=solution,
        terms=LikelihoodTerms((*design.terms, *corrections)),
        curvature=curvature,
        profile=profile,
        is_flat=share < 1,
    )


def _profile(design: Design, solution: Solution, errors: Structure) -> Profile:
    """Move the terms' coefficients a little, estimate Σ again, and see what that does.

    This asks nothing of a noise but its estimate and its density, so it holds for any.
    """
    gaps = design.gaps
    entries = design.terms.entries
    count = entries.size
    if not (errors.free and count):
        return Profile(np.zeros((count, count)), np.zeros((len(design.periods), count)), {})
    others, precision = regression_on(entries, solution.solver, design.layout.size)
    curvature = design.terms.derivatives(solution.coefficients)[1]
    values, vectors = np.linalg.eigh(precision + curvature)
    root = np.sqrt(np.abs(values))
    residuals = solution.raw_residuals
    names = [name for name in errors.reported if name in errors.free]

    def at(move: FloatArray) -> list[Any]:
        """Return the score, each period's log-density and the parameters, under the moved Σ̂."""
        moved = residuals - solution.weighting.purged(design.predict(others @ move))
        other = estimate_errors(errors, design, moved, solution.weighting)
        weighting = weighting_of(design, other, "egls")
        conditional_sd = other.conditional_sd(residuals, gaps)
        if conditional_sd is None:
            conditional_sd = np.ones(residuals.shape)
        weighted = weighting.apply(residuals / conditional_sd) / conditional_sd
        deviances = np.einsum("tn,tn->t", weighted, residuals) + weighting.log_determinants
        log_densities = -deviances / 2 - (np.log(conditional_sd) * gaps.mask).sum(axis=1)
        return [design.project(weighted) @ others, log_densities, *map(other.values.get, names)]

    def along(directions: FloatArray) -> list[FloatArray]:
        """Return the derivatives along columns whose unit is one standard error."""
        moves = _PROBE * (vectors / root @ directions).T
        pairs = [zip(at(move), at(-move), strict=True) for move in moves]
        rows = [[np.subtract(*pair) / (2 * _PROBE) for pair in each] for each in pairs]
        return [np.stack(each, axis=-1) for each in zip(*rows, strict=True)]

    basis = np.eye(count)
    if 2 * errors.count < count:  # Σ̂ has only so many directions in which to move.
        trial = np.linalg.qr(np.random.default_rng(0).standard_normal((count, errors.count)))[0]
        basis = np.linalg.qr((vectors / root).T @ along(trial)[0])[0]
    back = basis.T @ (vectors * root).T
    loss, scores, *slopes = (each @ back for each in along(basis))
    return Profile(
        loss=(loss + loss.T) / 2,
        scores=scores - scores.mean(axis=0),
        slopes=dict(zip(names, slopes, strict=True)),
    )
