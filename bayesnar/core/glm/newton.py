"""The log-likelihood of a family: its curvature in the coefficients, and its bounded maximum.

Given the past, the nodes are taken as independent. So the curvature is one small matrix a node.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.links import Expansion, Log
from bayesnar.core.glm.pointwise import Pointwise
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import DENSE_COEFFICIENTS, Gram
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.support.arrays import BoolArray, FloatArray, Matrix

_MOST_STEPS = 300
_TOLERANCE = 1e-12
"""Newton's decrement, twice the gain that a step promises, below which a search stops."""
_LEAST_GAIN = 1e-9
"""So does one that gains less, as it does on the way to an infinite coefficient."""
_DAMPING = 1e-10
"""The share of the diagonal that is added to it, so that a flat direction can be factorised."""
_ROUGH = 0.05
"""The gain in log-likelihood below which a rough search stops."""
_SCORING_STEPS = 2
"""Far from the peak, the expected information is safer than the observed (Fisher scoring)."""
_LONGEST_LOG_STEP = 20.0
_STEEPEST_FALL = 20.0
"""An intercept that must stay positive shrinks by at most this factor in one step."""


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood of a design's response, near some coefficients and ancillary parameters.

    `likelihood` takes the means and the ancillary parameters.
    """

    design: Design
    likelihood: Callable[[FloatArray, FloatArray], Pointwise]
    coefficients: FloatArray
    ancillary: FloatArray

    @cached_property
    def expansion(self) -> Expansion:
        """The mean, the predictor and its slopes."""
        return self.design.expand(self.coefficients)

    @cached_property
    def pointwise(self) -> Pointwise:
        """Each observation's log-density and its derivatives."""
        return self.likelihood(self.expansion.mean, self.ancillary)

    @cached_property
    def value(self) -> float:
        """The log-likelihood, less a constant."""
        return self.pointwise.value

    @cached_property
    def mean_slope(self) -> FloatArray | float:
        """The derivative of each mean in its predictor."""
        assert self.design.regressors.link is not None
        return self.design.regressors.link.mean_slope(self.expansion)

    @cached_property
    def _score(self) -> FloatArray:
        return self.pointwise.score(self.expansion)

    @cached_property
    def gradient(self) -> FloatArray:
        """The log-likelihood's derivative in the coefficients."""
        return self.project(self._score)

    def project(self, values: FloatArray) -> FloatArray:
        """Return the sum over equations of the values times each coefficient's slope."""
        pooled = (
            self.design.layout.pool(k, np.einsum("tn,tn->n", each, values))
            for k, each in enumerate(self.expansion.slopes)
        )
        return np.concatenate(list(pooled))

    def with_ancillary(self, ancillary: FloatArray) -> "Point":
        """Return the point at other ancillary parameters."""
        other = replace(self, ancillary=ancillary)
        other.__dict__["expansion"] = self.expansion
        return other

    @cached_property
    def curvature(self) -> Matrix:
        """Minus the Hessian in the coefficients: the observed information."""
        return self._information(observed=True)

    @cached_property
    def information(self) -> Matrix:
        """Its expectation."""
        return self._information(observed=False)

    def _information(self, observed: bool) -> Matrix:
        at = self.expansion
        fields = self.design.fields
        if observed:
            weights = self.pointwise.curvature(at)
        else:
            weights = np.square(self.mean_slope) / self.pointwise.variance
        by_node = np.empty((len(fields), len(fields), self.design.layout.nodes))
        for j, slope in enumerate(at.slopes):
            weighted = with_second_order = slope * weights
            if observed and j in at.exponent:
                with_second_order = weighted - self._score * fields[j]
            for k in range(j, len(fields)):
                partner = with_second_order if k in at.curved else weighted
                by_node[j, k] = by_node[k, j] = np.einsum("tn,tn->n", partner, at.slopes[k])
        return _assembled(by_node, self.design.layout)


def _assembled(by_node: FloatArray, layout: Layout) -> Matrix:
    """Add (regressor, regressor, node) entries up into a matrix over the free coefficients."""
    rows, columns = np.broadcast_arrays(layout.index[:, None], layout.index[None])
    kept = (rows >= 0) & (columns >= 0)
    size = layout.size
    if size > DENSE_COEFFICIENTS:
        return sparse.csr_array((by_node[kept], (rows[kept], columns[kept])), (size, size))
    flat = np.bincount(rows[kept] * size + columns[kept], by_node[kept], size**2)
    return flat.reshape(size, size)


def damped(gram: Gram, penalty: Penalty, added: FloatArray, layout: Layout) -> Solver:
    """Factorise with `added` on the diagonal, and a little more for what the data do not touch."""
    diagonal = np.abs(gram.matrix.diagonal())
    ridge = penalty.ridge + added + np.where(diagonal > 0, _DAMPING * diagonal, _DAMPING)
    return factorise(gram, replace(penalty, ridge=ridge), layout.node_of)


def active_bounds(point: Point, penalty: Penalty, lowest: FloatArray) -> BoolArray:
    """Mark the coefficients that lie at their bound, and would go lower."""
    gradient = point.gradient - penalty.times(point.coefficients)
    return np.asarray((point.coefficients <= lowest * (1 + 1e-6)) & (gradient < 0))


def _direction(
    point: Point, gradient: FloatArray, penalty: Penalty, room: FloatArray, curvature: Matrix
) -> FloatArray:
    """Return Newton's step. A coefficient that by itself would pass its bound goes just there."""
    diagonal = np.abs(curvature.diagonal()) + penalty.diagonal
    bounded = np.isfinite(room)
    blocked = bounded & (-gradient > np.where(bounded, room, 0.0) * diagonal)
    pinned = np.where(blocked, 1e10 * (diagonal + 1), 0.0)
    solver = damped(Gram(curvature), penalty, pinned, point.design.layout)
    return np.where(blocked, -room, solver.solve(np.where(blocked, 0.0, gradient)))


def _within_reach(point: Point, step: FloatArray) -> FloatArray:
    """Shorten a step that would move the logarithm of a mean absurdly far."""
    link = point.design.regressors.link
    if not isinstance(link, Log) or np.abs(step).max() < _LONGEST_LOG_STEP:
        return step
    moves = sum(map(np.multiply, point.expansion.slopes, point.design.layout.broadcast(step)))
    return np.asarray(step / max(np.abs(moves).max() / _LONGEST_LOG_STEP, 1.0))


def maximise(
    point: Point,
    penalty: Penalty,
    lowest: FloatArray,
    lowest_ancillary: FloatArray,
    rough: bool = False,
) -> tuple[Point, bool]:
    """Maximise the penalised likelihood, and say whether it converged.

    This is Bertsekas's (1982) projected Newton method. A step in any ancillary parameters follows
    each one in the coefficients. A `rough` search stops once a step gains little.
    """

    def objective(at: Point) -> float:
        return at.value - float(at.coefficients @ penalty.times(at.coefficients)) / 2

    last_ancillary = point.ancillary
    for number in range(_MOST_STEPS):
        here = point.coefficients
        before = objective(point)
        is_near = number >= _SCORING_STEPS
        floor = np.where(lowest > 0, np.maximum(lowest, here / _STEEPEST_FALL), lowest)
        gradient = point.gradient - penalty.times(here)
        try:
            curvature = point.curvature if is_near else point.information
            step = _direction(point, gradient, penalty, here - floor, curvature)
        except SingularError:
            step = _direction(point, gradient, penalty, here - floor, point.information)
        is_still = np.allclose(point.ancillary, last_ancillary, rtol=0, atol=1e-5)
        if is_near and is_still and gradient @ step < _TOLERANCE:
            return point, True
        last_ancillary = point.ancillary
        step = _within_reach(point, step)
        for length in 0.5 ** np.arange(40):
            with np.errstate(over="ignore", invalid="ignore"):
                trial = replace(point, coefficients=np.maximum(here + length * step, floor))
                if objective(trial) >= before:
                    point = trial
                    break
        if point.ancillary.size:
            point = _ancillary_step(point, lowest_ancillary)
        least_gain = _ROUGH if rough else max(_LEAST_GAIN, 1e-15 * abs(before))
        if is_near and objective(point) - before <= least_gain:
            return point, True
    return point, False


def _ancillary_step(point: Point, lowest: FloatArray) -> Point:
    """Take one Newton step in the ancillary parameters, of at most 2 along any principal axis."""
    gradient, curvature = point.pointwise.ancillary_derivatives
    curvatures, axes = np.linalg.eigh(curvature)
    slopes = gradient @ axes
    step = axes @ (slopes / np.maximum(curvatures, np.abs(slopes) / 2).clip(1e-12))
    for length in 0.5 ** np.arange(8):
        trial = point.with_ancillary(np.maximum(point.ancillary + length * step, lowest))
        if trial.value >= point.value:
            return trial
    return point
