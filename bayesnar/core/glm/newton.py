"""The log-likelihood of counts: its curvature in the coefficients, and a climb within bounds.

Given the past, the nodes are taken as independent. So the curvature is one small matrix a node.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.links import Expansion
from bayesnar.core.glm import negative_binomial
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import DENSE_COEFFICIENTS, Gram
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.support.arrays import BoolArray, FloatArray, Matrix

_MOST_STEPS = 300
_TOLERANCE = 1e-8
_DAMPING = 1e-10
_ROUGH = 0.05
_STEEPEST_FALL = 20.0
"""An intercept that must stay positive shrinks by at most this factor in one step."""


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood of a design's `observed` counts, near some coefficients and dispersion ψ."""

    design: Design
    observed: negative_binomial.Observed
    coefficients: FloatArray
    psi: float

    @cached_property
    def expansion(self) -> Expansion:
        """The mean and its slopes."""
        return self.design.expand(self.coefficients)

    @cached_property
    def value(self) -> float:
        """The log-likelihood, less a constant."""
        return self.observed.log_likelihood(self.expansion.mean, self.psi, self._logs)

    @cached_property
    def _logs(self) -> FloatArray:
        return np.log1p(self.psi * self.expansion.mean) if self.psi else np.empty(0)

    @cached_property
    def by_log_psi(self) -> tuple[float, float]:
        """Its derivative in log ψ, and minus the second."""
        return self.observed.by_log_psi(self.expansion.mean, self.psi, self._logs)

    @cached_property
    def _slope(self) -> FloatArray:
        return self.observed.slope(self.expansion.mean, self.psi)

    @cached_property
    def gradient(self) -> FloatArray:
        """Its derivative in the coefficients."""
        return self.project(self._slope)

    def project(self, values: FloatArray) -> FloatArray:
        """Return the sum over equations of each coefficient's slope times the values."""
        pooled = (
            self.design.layout.pool(k, np.einsum("tn,tn->n", each, values))
            for k, each in enumerate(self.expansion.slopes)
        )
        return np.concatenate(list(pooled))

    def with_psi(self, psi: float) -> "Point":
        """Return the point at another dispersion."""
        other = replace(self, psi=psi)
        other.__dict__["expansion"] = self.expansion
        return other

    @cached_property
    def curvature(self) -> Matrix:
        """Minus the Hessian in the coefficients."""
        return self._information(True)

    @cached_property
    def information(self) -> Matrix:
        """Its expectation."""
        return self._information(False)

    def _information(self, observed: bool) -> Matrix:
        own = self.expansion
        fields = self.design.fields
        if observed:
            weights = self.observed.curvature(own.mean, self.psi)
        else:
            weights = 1 / negative_binomial.variance(own.mean, self.psi)
        by_node = np.empty((len(fields), len(fields), self.design.layout.nodes))
        for j, k in combinations_with_replacement(range(len(fields)), 2):
            if j == k:
                plain = bent = own.slopes[j] * weights
                if observed and j in own.exponent:
                    bent = plain - self._slope * fields[j]
            partner = bent if k in own.curved else plain
            by_node[j, k] = by_node[k, j] = np.einsum("tn,tn->n", partner, own.slopes[k])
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


def held(point: Point, penalty: Penalty, lowest: FloatArray) -> BoolArray:
    """Mark the coefficients that lie at their bound, and would go lower."""
    pull = point.gradient - penalty.times(point.coefficients)
    return np.asarray((point.coefficients <= lowest * (1 + 1e-6)) & (pull < 0))


def _direction(
    point: Point, pull: FloatArray, penalty: Penalty, room: FloatArray, far: bool
) -> FloatArray:
    """Return Newton's step. A coefficient that by itself would pass its bound goes just there."""
    for observed in (False,) if far else (True, False):
        matrix = point.curvature if observed else point.information
        diagonal = np.abs(matrix.diagonal()) + penalty.diagonal
        blocked = -pull > np.where(np.isfinite(room), room, 0.0) * diagonal
        blocked &= np.isfinite(room)
        try:
            added = blocked * 1e10 * (diagonal + 1)
            solver = damped(Gram(matrix), penalty, added, point.design.layout)
        except SingularError:
            if not observed:
                raise
        else:
            return np.where(blocked, -room, solver.solve(np.where(blocked, 0.0, pull)))
    raise AssertionError


def climb(
    point: Point, penalty: Penalty, lowest: FloatArray, least_psi: float | None, rough: bool = False
) -> tuple[Point, bool]:
    """Maximise the penalised likelihood, and say whether it settled.

    This is Bertsekas's (1982) projected Newton method. If there is a `least_psi`, a step in log ψ
    follows each one in the coefficients. A `rough` climb stops once a step gains little.
    """

    def height(at: Point) -> float:
        return at.value - float(at.coefficients @ penalty.times(at.coefficients)) / 2

    psi = point.psi
    for number in range(_MOST_STEPS):
        here = point.coefficients
        before = height(point)
        floor = np.where(lowest > 0, np.maximum(lowest, here / _STEEPEST_FALL), lowest)
        pull = point.gradient - penalty.times(here)
        step = _direction(point, pull, penalty, here - floor, far=number < 2)
        if number > 1 and pull @ step < _TOLERANCE and abs(point.psi - psi) <= 1e-5 * psi:
            return point, True
        psi = point.psi
        for length in 0.5 ** np.arange(40):
            with np.errstate(over="ignore", invalid="ignore"):
                trial = replace(point, coefficients=np.maximum(here + length * step, floor))
                if height(trial) >= before:
                    point = trial
                    break
        if least_psi is not None:
            point = better_psi(point, least_psi)
        if height(point) - before <= (_ROUGH if rough else 1e-15 * abs(before)) and number > 1:
            return point, True
    return point, False


def better_psi(point: Point, least: float) -> Point:
    """Take one safeguarded Newton step in log ψ."""
    slope, curvature = point.by_log_psi
    step = slope / max(curvature, abs(slope) / 2, 1e-12)
    for length in 0.5 ** np.arange(8):
        trial = point.with_psi(max(point.psi * float(np.exp(length * step)), least))
        if trial.value >= point.value:
            return trial
    return point
