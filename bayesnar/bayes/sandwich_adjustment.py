"""Give a posterior's draws the spread that blocks of time show, whatever the likelihood.

Near its centre the posterior is normal, with precision P = H + Q from the data and the prior. Its
covariance is the sum of two parts, P⁻¹HP⁻¹ + P⁻¹QP⁻¹. The first is the sampling variance of the
centre if the likelihood is right, and the jackknife's takes its place, as in the sandwich posterior
of Müller (2013). The second is the prior's, and stays.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.priors.sparse_prior import Marginal
from bayesnar.core.regression.blocks import BlockEquations, Blocks, CorrectedEquations, t_scales
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram, weighted_gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.estimators import glm, ml
from bayesnar.frequentist.estimators.routes import fit_route
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.structure import structure_of
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray

_ERROR = 0.005
"""The most that a large network's approximation may change a spread by, relative to its size."""


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Σ's new draws, and what to add to the others.

    `change` takes some draws' deviations of the centred coefficients, and those draws' numbers. The
    learned means `follow` what it returns.
    """

    blocks: Blocks
    lost: BoolArray
    change: Callable[[FloatArray, IntArray], FloatArray]
    follow: FloatArray
    values: dict[str, FloatArray]


def adjust(
    centre: ResultState,
    maximum: FitState | None,
    prior: CoefficientPrior,
    prior_sds: FloatArray,
    draws: int,
    values: dict[str, FloatArray],
    count: time_blocks.BlockCount,
    rng: np.random.Generator,
) -> Adjustment:
    """Adjust so many `draws`, among them Σ's in `values`.

    Where the likelihood is no weighted regression's, its `maximum` has the periods' scores.
    """
    marginal = Marginal.of(prior, _informative(prior) + prior.group_precision(prior_sds))
    whole, solver, equations = (
        _at_centre(centre, marginal, count)
        if maximum is None
        else _at_maximum(maximum, marginal, count)
    )
    blocks = equations.blocks
    kind = _CorrectedWithPrior if isinstance(equations, CorrectedEquations) else _WithPrior
    influence, lost = kind(**vars(equations), prior=marginal).jackknife()

    # The jackknife spans only G − 1 directions. Keeping one part in G of the likelihood's own
    # spread leaves none in which the draws do not vary.
    retain = _retaining(marginal, whole, solver, 1 / len(blocks))
    white = rng.standard_normal((draws, len(blocks)))
    white *= t_scales(rng, len(white), len(blocks) - 1)[:, None]
    white -= white.mean(axis=0)

    def change(deviations: FloatArray, numbers: IntArray) -> FloatArray:
        return np.asarray(retain(deviations) + white[numbers] @ influence - deviations)

    adjusted = _error_parameters(centre, maximum, values, blocks, white)
    return Adjustment(blocks, lost, change, marginal.follow, values | adjusted)


def _at_centre(
    centre: ResultState, prior: Marginal, count: time_blocks.BlockCount
) -> tuple[Gram, Solver, BlockEquations]:
    """Return the posterior's precision and its factor, and the likelihood's equations by block."""
    design, weighting, residuals, scales = _working_regression(centre)
    whole = prior.added_to(weighted_gram(design, weighting))
    nothing = Penalty(np.zeros(design.layout.size))
    solver = factorise(whole, nothing, design.layout.node_of)
    here = design.centre(centre.free)
    solution = Solution(
        design, weighting, nothing, solver, here, residuals, conditional_sd=scales, gram=whole
    )
    solution = fit_route(centre.spec).with_curvature(centre.spec.design, solution, centre.errors)
    return whole, solver, solution.by_block(time_blocks.cut(solution, count))


def _at_maximum(
    maximum: FitState, prior: Marginal, count: time_blocks.BlockCount
) -> tuple[Gram, Solver, BlockEquations]:
    """The same from the whole likelihood, whose scores also act through later periods."""
    solution = maximum.solution
    equations = solution.by_block(time_blocks.cut(solution, count))
    assert isinstance(equations, CorrectedEquations)
    assert solution.gram is not None
    whole = Gram(prior.added_to(solution.gram).dense() + equations.curvature.toarray())
    nothing = Penalty(np.zeros(solution.penalty.size))
    solver = factorise(whole, nothing, solution.design.layout.node_of)
    return whole, solver, replace(equations, penalty=nothing, solver=solver)


def _informative(prior: CoefficientPrior) -> FloatArray:
    """Return the prior's precisions, where the weak ones count as flat.

    They must not hide that only one block identifies a coefficient.
    """
    weak = np.append(prior.informative == 0, np.zeros(prior.membership.shape[1], dtype=bool))
    weak[prior.intercepts] = not prior.raw_intercept
    return np.where(weak, 0.0, prior.precision)


def _retaining(
    prior: Marginal, whole: Gram, solver: Solver, kept: float
) -> Callable[[FloatArray], FloatArray]:
    """Return what leaves deviations the prior's part of their spread, and a share of the rest.

    It is a function of the matrix P⁻¹Q, whose eigenvalues are the prior's shares.
    """

    def scale(share: FloatArray) -> FloatArray:
        return np.sqrt(kept + (1 - kept) * np.clip(share, 0, 1))

    if prior.is_flat:
        return lambda deviations: deviations * np.sqrt(kept)
    if not sparse.issparse(whole.matrix):
        shares, basis = eigh(prior.precision.dense(), whole.matrix)
        shape = whole.matrix @ basis * scale(shares) @ basis.T
        return lambda deviations: deviations @ shape
    # The eigenvectors would be dense. A polynomial needs only one sparse solve for each degree.
    shares = np.linspace(0, 1, 200)
    fits = (
        np.polynomial.Chebyshev.fit(shares, scale(shares), degree, w=1 / scale(shares))
        for degree in itertools.count(1)
    )
    terms = next(f for f in fits if np.abs(f(shares) / scale(shares) - 1).max() < _ERROR).coef

    def retain(deviations: FloatArray) -> FloatArray:
        def mapped(columns: FloatArray) -> FloatArray:
            return 2 * solver.solve(prior.times(columns)) - columns

        value = terms[-1] * deviations.T
        last = 0.0
        for term in terms[-2:0:-1]:  # Clenshaw's recurrence.
            value, last = term * deviations.T + 2 * mapped(value) - last, value
        return np.asarray(terms[0] * deviations.T + mapped(value) - last).T

    return retain


@dataclass(frozen=True, eq=False)
class _WithPrior(BlockEquations):
    """Normal equations to which a prior is added, in the place of a penalty."""

    prior: Marginal

    @cached_property
    def whole(self) -> Gram:
        gram = weighted_gram(self.design, self.weighting)
        if self.weighting.common is not None:
            gram = Gram(gram.dense())
        return replace(self.prior.added_to(Gram(gram.matrix)), correction=gram.correction)

    def _correction(self, counts: FloatArray) -> FloatArray | None:
        if not sparse.issparse(self.whole.matrix):
            return None
        parts = super()._correction(counts), self.prior.precision.correction
        rows = [each for each in parts if each is not None]
        return np.vstack(rows) if rows else None


@dataclass(frozen=True, eq=False)
class _CorrectedWithPrior(_WithPrior, CorrectedEquations):
    """The same beside a same-period term."""


_Regression = tuple[Design, Weighting, FloatArray, FloatArray | None]
"""A design with its weights and residuals, and what those residuals were divided by."""


def _working_regression(centre: ResultState) -> _Regression:
    """Return the weighted regression that has the likelihood's scores and curvature."""
    design = centre.design
    if isinstance(centre.errors, FamilyErrors):
        point = centre.errors.point(design, centre.free)
        design, residuals, _ = glm.linearised(
            point, np.where(centre.spec.positive, centre.free, 1.0)
        )
        return design, unweighted(design), residuals, None
    found = ml.reweighted(design, structure_of(centre.law), design.centre(centre.free))
    return found.design, found.weighting, found.residuals, found.divisors


def _error_parameters(
    centre: ResultState,
    maximum: FitState | None,
    values: dict[str, FloatArray],
    blocks: Blocks,
    white: FloatArray,
) -> dict[str, Any]:
    """Do the same for each of Σ's reported parameters on its own.

    One that has only a lower bound is adjusted in the logarithm of its excess over that.
    """
    if maximum is None:
        errors = centre.errors.steady
        gaps = centre.spec.design.gaps
        residuals = centre.innovations if centre.errors.has_volatility else centre.residuals
        by_model = errors.standard_errors(residuals, gaps)
        influences = errors.influence(residuals, gaps)
    else:
        errors = maximum.errors
        by_model = maximum.solution.error_std_errors(errors)
        influences = maximum.solution.error_influence(errors)
    supports = {each.name: each.support for each in errors.sampled}
    result = {}
    for name, influence in influences.items():
        low, high = supports[name]
        logged = np.isfinite(low) and np.isinf(high)
        draws = np.log(values[name] - low) if logged else values[name]
        unit = errors.all_values[name] - low if logged else 1.0
        mean = draws.mean(axis=0)
        # The data's share of the precision is 1 unless the prior has narrowed the posterior.
        ratio = draws.var(axis=0) / np.square(by_model[name] / unit)
        share = np.minimum(ratio, 1.0)
        # What volatility or a same-period b adds stays as it is, unless `by_model` has it.
        coupled = maximum is None and (centre.errors.has_volatility or not centre.spec.is_plain)
        replaced = share / np.maximum(ratio, 1.0) if coupled else share
        moved = (draws - mean) * np.sqrt(1 - replaced + replaced / len(blocks))
        moved += np.tensordot(white, blocks.jackknife_rows(influence / unit), 1) * share
        if logged:
            excess = values[name].mean(axis=0) - low
            result[name] = low + np.exp(moved) * (excess / np.exp(moved).mean(axis=0))
        else:
            margin = 1e-6 * np.nan_to_num(high - low, posinf=1.0)
            result[name] = np.clip(mean + moved, low + margin, high - margin)
    return result
