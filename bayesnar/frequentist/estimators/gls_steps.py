"""The two steps that every estimator repeats: solve at given weights, and estimate Σ."""

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.empirical_bayes import learn
from bayesnar.core.regression.gram import GramBuilder, weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.core.regression.spatial_lag import SpatialLag
from bayesnar.core.regression.weighting import Weighting
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray

_MOST_EM_STEPS = 100


class ExactFitError(Exception):
    """The nodes at `args[0]` have no residual variance."""


def weighting_of(design: Design, errors: Structure, method: str) -> Weighting:
    """Return the weights that a method takes from Σ: none for OLS."""
    return design.absorbing(
        unweighted(design) if method == "ols" else errors.weighting(design.gaps)
    )


def solve(
    design: Design,
    weighting: Weighting,
    penalty: Penalty,
    builder: GramBuilder | None = None,
    spreads: FloatArray | None = None,
    tilt: FloatArray | float = 0.0,
    near: FloatArray | None = None,
) -> Solution:
    """Return θ = (H(Ω) + Q)⁻¹ Σ Z' Ω y, each equation over its spread; or raise `SingularError`.

    A `tilt` is added to the score. So is that of any feedback, whose search starts from `near`.
    """
    if spreads is not None:
        design = design.scaled(1 / spreads)
        builder = None
    weighting = design.absorbing(weighting)
    gram = weighted_gram(design, weighting, builder)
    target = weighted_target(design, weighting)
    if penalty.learning:
        squares = weighting.distances(design.response).sum()
        nobs = design.gaps.nobs
        equations = gram, target, squares, nobs - design.absorbed
        penalty, solver = learn(*equations, penalty, design.layout.node_of)
    else:
        solver = factorise(gram, penalty, design.layout.node_of)
    coefficients = solver.solve(target + tilt)
    kept = gram if penalty.spans else None
    if design.feedback is not None:
        coefficients = _with_feedback(design.feedback, solver, coefficients, near)
    residuals = weighting.purged(design.residuals(coefficients))
    return Solution(design, weighting, penalty, solver, coefficients, residuals, 0.0, spreads, kept)


def response_to_feedback(
    feedback: SpatialLag, solver: Solver, size: int
) -> tuple[FloatArray, FloatArray]:
    """Return how all coefficients follow the same-period ones, and those ones' own precision."""
    units = np.zeros((size, feedback.entries.size))
    units[feedback.entries, np.arange(feedback.entries.size)] = 1.0
    columns = solver.solve(units)
    precision = np.linalg.inv(columns[feedback.entries])
    return columns @ precision, precision


def _with_feedback(
    feedback: SpatialLag, solver: Solver, least_squares: FloatArray, near: FloatArray | None
) -> FloatArray:
    """Return the likelihood's peak. Given the same-period coefficients, the rest are linear."""
    follow, precision = response_to_feedback(feedback, solver, least_squares.size)
    centre = least_squares[feedback.entries]
    start = 0 * centre if near is None else near[feedback.entries]
    return np.asarray(least_squares + follow @ (feedback.climb(centre, precision, start) - centre))


def first_stage(design: Design, penalty: Penalty) -> Solution:
    """Return OLS, weighted under a ridge by one over a pilot variance so that units drop out.

    The pilot is the residual variance of the fit that is weighted by y's own variance.
    """
    if penalty.is_zero or (penalty.learning and not penalty.ridge.any()):
        return solve(design, unweighted(design), penalty)
    mask = design.gaps.mask
    spread = (design.response - design.response.sum(axis=0) / mask.sum(axis=0)) * mask
    total = np.square(spread).sum() / design.gaps.nobs or np.square(design.response).mean()
    rough = solve(design, unweighted(design, total), penalty)
    pilot = max(np.square(rough.residuals).sum() / design.gaps.nobs, 1e-12 * total)
    return solve(design, unweighted(design, pilot), penalty)


def estimate_errors(
    structure: Structure, design: Design, residuals: FloatArray, near: Weighting
) -> Structure:
    """Return Σ̂ from residuals. Any time effects were taken out of them under the weights `near`."""
    if structure.free:
        left = np.einsum("tn,tn->n", residuals, residuals)
        exact = left <= 1e-20 * len(design.periods) * design.ranges**2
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
    spread = weighting.effect_errors * np.sqrt(variance)
    for _ in range(_MOST_EM_STEPS):
        lost = spread[:, None] * gaps.mask
        structure = structure.estimate(np.vstack([residuals + lost, residuals - lost]), twice)
        weighting = structure.weighting(gaps).with_time_effects(False)
        before = spread
        spread = weighting.effect_errors
        residuals = weighting.purged(residuals)
        if np.abs(spread / before - 1).max() < 1e-6:
            break
    return structure
