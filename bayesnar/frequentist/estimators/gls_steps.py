"""The two steps that every estimator repeats: solve at given weights, and estimate Σ."""

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.empirical_bayes import learn
from bayesnar.core.regression.gram import GramBuilder, weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import Structure, structure_of
from bayesnar.support.arrays import FloatArray, IntArray

_MOST_EM_STEPS = 100
_EM_TOLERANCE = 1e-6
"""The relative change in the time effects' standard errors at which EM stops."""
_EXACT_FIT = 1e-20
"""A residual variance below this share of y's squared range is rounding error."""


class ExactFitError(Exception):
    """The nodes at `args[0]` have no residual variance."""


def weighting_of(design: Design, errors: ErrorModel, method: str) -> Weighting:
    """Return the weights that a method takes from Σ: none for OLS."""
    if method == "ols":
        return design.terms.concentrated(unweighted(design))
    return design.terms.concentrated(structure_of(errors).weighting(design.gaps))


def solve(
    design: Design,
    weighting: Weighting,
    penalty: Penalty,
    *,
    builder: GramBuilder | None = None,
    conditional_sd: FloatArray | None = None,
    added_score: FloatArray | float = 0.0,
    start: FloatArray | None = None,
) -> Solution:
    """Return θ = (H(Ω) + Q)⁻¹ Σ Z' Ω y, or raise `SingularError`.

    Each equation is divided by any `conditional_sd`. A constant `added_score` joins the score. So
    does that of the design's own terms, whose search begins at `start`.
    """
    if conditional_sd is not None:
        design = design.scaled(1 / conditional_sd)
        builder = None
    weighting = design.terms.concentrated(weighting)
    gram = weighted_gram(design, weighting, builder)
    target = weighted_target(design, weighting)
    if penalty.learning:
        squares = weighting.distances(design.response).sum()
        nobs = design.gaps.nobs - design.absorbed
        penalty, solver = learn(gram, target, squares, nobs, penalty, design.layout.node_of)
    else:
        solver = factorise(gram, penalty, design.layout.node_of)
    coefficients = solver.solve(target + added_score)
    if not design.terms.is_quadratic:
        # Given the coefficients that the terms depend on, the rest are linear.
        entries = design.terms.entries
        slopes, precision = regression_on(entries, solver, coefficients.size)
        start = np.zeros(coefficients.size) if start is None else start
        peak = design.terms.maximise(coefficients[entries], precision, start)
        coefficients = coefficients + slopes @ (peak - coefficients[entries])
    return Solution(
        design=design,
        weighting=weighting,
        penalty=penalty,
        solver=solver,
        coefficients=coefficients,
        residuals=weighting.purged(design.residuals(coefficients)),
        conditional_sd=conditional_sd,
        gram=gram if penalty.spans else None,
    )


def regression_on(entries: IntArray, solver: Solver, size: int) -> tuple[FloatArray, FloatArray]:
    """Return the slopes of all the coefficients on some of them, and the precision of those."""
    units = np.zeros((size, entries.size))
    units[entries, np.arange(entries.size)] = 1.0
    columns = solver.solve(units)
    precision = np.linalg.inv(columns[entries])
    return columns @ precision, precision


def first_stage(design: Design, penalty: Penalty) -> Solution:
    """Return OLS, weighted under a ridge by one over a pilot variance so that units drop out.

    The pilot is the residual variance of the fit that is weighted by y's own variance.
    """
    if penalty.is_zero or (penalty.learning and not penalty.ridge.any()):
        return solve(design, unweighted(design), penalty)
    mask = design.gaps.mask
    centred = (design.response - design.response.sum(axis=0) / mask.sum(axis=0)) * mask
    total = np.square(centred).sum() / design.gaps.nobs or np.square(design.response).mean()
    rough = solve(design, unweighted(design, total), penalty)
    pilot = max(np.square(rough.residuals).sum() / design.gaps.nobs, 1e-12 * total)
    return solve(design, unweighted(design, pilot), penalty)


def estimate_errors(
    structure: Structure, design: Design, residuals: FloatArray, near: Weighting
) -> Structure:
    """Return Σ̂ from residuals. Any time effects were taken out of them under the weights `near`."""
    if structure.free:
        squares = np.einsum("tn,tn->n", residuals, residuals)
        exact = squares <= _EXACT_FIT * len(design.periods) * design.ranges**2
        if exact.any():
            raise ExactFitError(np.flatnonzero(exact))
    if near.common is None or not structure.free:
        return structure.estimate(residuals, design.gaps)
    return _restricted(structure, design, residuals, near)


def _restricted(
    structure: Structure, design: Design, residuals: FloatArray, weighting: Weighting
) -> Structure:
    """Maximise the likelihood of what the time effects leave, by EM.

    Each effect has swallowed a part of the errors that all nodes share, and without it neighbours
    would seem less alike than they are. Adding its standard error to one copy of the residuals,
    and subtracting it from another, restores exactly their expected cross-products.
    """
    gaps = design.gaps
    periods = len(design.periods)
    twice = Gaps(np.tile(gaps.observed, (2, 1)))
    variance = weighting.distances(residuals).sum() / (gaps.nobs - periods)
    effect_sd = weighting.effect_errors * np.sqrt(variance)
    for _ in range(_MOST_EM_STEPS):
        absorbed = effect_sd[:, None] * gaps.mask
        structure = structure.estimate(
            np.vstack([residuals + absorbed, residuals - absorbed]), twice
        )
        weighting = structure.weighting(gaps).with_time_effects(False)
        before = effect_sd
        effect_sd = weighting.effect_errors
        residuals = weighting.purged(residuals)
        if np.abs(effect_sd / before - 1).max() < _EM_TOLERANCE:
            break
    return structure
