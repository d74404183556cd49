"""The log-likelihood as a function of one vector: the centred coefficients, then Σ's parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.weighting import Weighting
from bayesnar.noise.exact_likelihood import likelihood_of, log_likelihoods
from bayesnar.noise.garch_estimation import LIMITS, NU
from bayesnar.noise.likelihood import EllipticalLikelihood
from bayesnar.noise.lkj import FullMatrix
from bayesnar.noise.random_variable import RandomVariable, Values
from bayesnar.noise.structure import Structure
from bayesnar.support.arrays import FloatArray

REACH_AT_A_BOUND = 1.53
"""Beyond a bound, the likelihood falls as exp(−|slope|·θ), and to a twentieth at 3/|slope|.

A standard error of 1.53/|slope| puts the end of a 95% interval there.
"""

_STEP = 1e-3
"""Of a difference, in standard errors."""
_PROBE = 1e-4
"""Of a difference before any standard error is known, as a share of a large change."""
_SCALE_RANGE = 3.5
"""A scale's logarithm stays this near its start: a node's own variance can otherwise vanish."""
_OTHER_RANGE = 12.0
"""The same for any other parameter that has only a lower bound."""
_MARGIN = 1e-4
"""The share of a bounded parameter's range that is left out at each end."""
_LEAST_CURVATURE = 1e-6
"""Of any direction, as a share of a single parameter's: what the data do not identify gets this."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One free parameter of the errors, on a scale on which the likelihood is nearly quadratic.

    That is 1/ν for the degrees of freedom, the logarithm for anything with a lower bound alone, and
    otherwise the value itself. `start` is a value near the estimate, `unit` the size of a large
    change in each entry, and `span` its place in the vector.
    """

    parameter: RandomVariable
    start: FloatArray
    unit: FloatArray
    span: slice

    @property
    def _is_inverted(self) -> bool:
        return self.parameter.name == NU

    @property
    def _is_logged(self) -> bool:
        has_floor = np.isfinite(self.parameter.support[0]) and not self.parameter.is_bounded
        return bool(has_floor) and not self._is_inverted

    def of(self, value: FloatArray) -> FloatArray:
        """Return the coordinates of a value, in a row."""
        if self._is_inverted:
            return 1 / np.ravel(value)
        return np.ravel(np.log(value - self.parameter.floor) if self._is_logged else value)

    def value(self, point: FloatArray) -> FloatArray:
        """Return the parameter, from the whole vector."""
        row = point[self.span].copy()
        if self._is_inverted:
            row = 1 / row
        elif self._is_logged:
            row = self.parameter.floor + np.exp(row)
        return row.reshape(self.start.shape)[()]

    def slopes(self, point: FloatArray) -> FloatArray:
        """Return the derivative of each entry of the value in its coordinate."""
        row = point[self.span]
        if self._is_inverted:
            return -(row**-2.0)
        return np.exp(row) if self._is_logged else np.ones(row.size)

    @cached_property
    def limits(self) -> FloatArray:
        """The lowest and the highest coordinates, as two rows."""
        low, high = self.parameter.support
        if self._is_logged:
            reach = _SCALE_RANGE if self.parameter.scale else _OTHER_RANGE
            return np.add.outer([-reach, reach], self.of(self.start))
        margin = _MARGIN * (high - low) if self.parameter.is_bounded else 0.0
        ends = np.array(LIMITS.get(self.parameter.name, (low + margin, high - margin)))
        return np.outer(np.sort(self.of(ends)), np.ones(self.start.size))

    def rotations(self, point: FloatArray) -> list[FloatArray]:
        """Return the directions in which a matrix of loadings turns, which changes nothing."""
        if self.parameter.reported or self.start.ndim != 2:
            return []
        loadings = self.value(point)
        directions = []
        for j, k in combinations(range(loadings.shape[1]), 2):
            turn = np.zeros(loadings.shape)
            turn[:, j] = loadings[:, k]
            turn[:, k] = -loadings[:, j]
            directions.append(turn.ravel())
        return directions


class JointValue(NamedTuple):
    """The penalised log-likelihood, its gradient, and each period's log-density."""

    value: float
    gradient: FloatArray
    by_period: FloatArray


@dataclass(frozen=True, eq=False)
class Information:
    """Minus the penalised log-likelihood's Hessian, and a way to the (time, entry) scores."""

    matrix: FloatArray
    scores: Callable[[], FloatArray]

    @cached_property
    def inverse(self) -> FloatArray:
        """The estimates' covariance, if the model is right."""
        return scaled_inverse(self.matrix)

    @cached_property
    def influence(self) -> FloatArray:
        """Each period's effect on each estimate."""
        scores = self.scores()
        return np.asarray((scores - scores.mean(axis=0)) @ self.inverse)


def scaled_inverse(matrix: FloatArray) -> FloatArray:
    """Invert a symmetric matrix whose rows may have very different units."""
    scale = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    inverse = np.linalg.inv(matrix * scale) * scale
    return np.asarray(inverse + inverse.T) / 2


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """The penalised log-likelihood, with a constant `added_score` in the coefficients.

    Time effects are integrated out. Those that the `weighting` finds are held to a sum of zero, if
    they are tied. An unstructured Σ stays as it is given.
    """

    design: Design
    errors: Structure
    penalty: Penalty
    parts: tuple[Coordinates, ...]
    weighting: Weighting | None
    added_score: FloatArray | float = 0.0

    @classmethod
    def near(cls, design: Design, errors: Structure, penalty: Penalty) -> Self:
        """Return it for errors that are near their estimates."""
        parts = []
        end = design.layout.size
        for parameter in errors.sampled:
            if isinstance(parameter, FullMatrix):
                continue
            start = np.asarray(errors.all_values[parameter.name], dtype=float)
            unit = np.ones(start.size)
            if parameter.stretches_with:
                scale = np.reshape(errors.values[parameter.stretches_with], (-1, 1))
                unit = np.broadcast_to(scale, start.shape).ravel()
            parts.append(Coordinates(parameter, start, unit, slice(end, end + start.size)))
            end += start.size
        weighting = None
        if design.absorbed:
            weighting = design.terms.concentrated(errors.weighting(design.gaps))
        return cls(design, errors, penalty, tuple(parts), weighting)

    @property
    def count(self) -> int:
        """The number of coefficients."""
        return self.design.layout.size

    @property
    def holds_matrix(self) -> bool:
        """Whether Σ is a full matrix that was estimated, and stays as it is."""
        parameters = self.errors.parameters
        return any(isinstance(parameters[name], FullMatrix) for name in self.errors.free)

    @cached_property
    def limits(self) -> FloatArray:
        """The lowest and the highest of each entry, as two rows."""
        unbounded = np.outer([-np.inf, np.inf], np.ones(self.count))
        return np.hstack([unbounded, *(part.limits for part in self.parts)])

    def point(self, coefficients: FloatArray) -> FloatArray:
        """Return the vector of some coefficients, beside the errors as they were given."""
        return np.concatenate([coefficients, *(part.of(part.start) for part in self.parts)])

    def values(self, point: FloatArray) -> Values:
        """Return the errors' free parameters."""
        return {part.parameter.name: part.value(point) for part in self.parts}

    def by_parameter(self, point: FloatArray, changes: FloatArray) -> Values:
        """Turn changes along a last axis of coordinates into those of each reported parameter."""
        return {
            part.parameter.name: (changes[..., part.span] * part.slopes(point)).reshape(
                changes.shape[:-1] + part.start.shape
            )
            for part in self.parts
            if part.parameter.reported
        }

    @cached_property
    def _likelihood(self) -> EllipticalLikelihood:
        return likelihood_of(self.design, self.errors, restricted=self.weighting is not None)

    @cached_property
    def _tie(self) -> FloatArray | None:
        """The weights that give the sum of tied time effects, in its standard errors."""
        if self.weighting is None or not self.weighting.tied:
            return None
        errors = self.weighting.effect_errors
        return np.asarray(self.weighting.common * (errors / np.linalg.norm(errors))[:, None])

    def __call__(self, point: FloatArray) -> JointValue:
        """Evaluate it. The value is −∞ where the point is impossible."""
        coefficients = point[: self.count]
        terms = self.design.terms
        impossible = JointValue(-np.inf, np.zeros(point.size), np.zeros(len(self.design.periods)))
        if not np.isfinite(terms.value(coefficients)):
            return impossible
        residuals = self._likelihood.residuals(coefficients)
        try:
            with np.errstate(all="ignore"):
                found = self._likelihood(coefficients, residuals, self.values(point))
        except (SingularError, np.linalg.LinAlgError):
            return impossible
        by_period, by_residuals, by_values, direct = found
        by_period = by_period + terms.period_values(coefficients)
        shrinkage = self.penalty.times(coefficients)
        value = by_period.sum() + coefficients @ (self.added_score - shrinkage / 2)
        if self._tie is not None:
            total_effect = np.vdot(self._tie, residuals)
            value -= total_effect**2 / 2
            by_residuals = by_residuals - total_effect * self._tie
        gradient = np.empty(point.size)
        gradient[: self.count] = self._likelihood.by_coefficients(by_residuals) + direct
        gradient[: self.count] += terms.score(coefficients) + self.added_score - shrinkage
        for part in self.parts:
            gradient[part.span] = np.ravel(by_values[part.parameter.name]) * part.slopes(point)
        return JointValue(float(value), gradient, by_period) if np.isfinite(value) else impossible

    def error_scales(self, point: FloatArray) -> FloatArray:
        """Return about the standard error of each of Σ's coordinates, if all else were known.

        Each parameter gets one scale, from the curvature along one random direction within it.
        """
        gradient = self(point).gradient
        least_curvature = len(self.design.periods) / 10
        rng = np.random.default_rng(0)
        scales = [np.empty(0)]
        for part in self.parts:
            step = np.zeros(point.size)
            step[part.span] = _PROBE * part.unit * rng.choice([-1.0, 1.0], part.unit.size)
            step = self._inward(point, step)
            change = (gradient - self(point + step).gradient) @ step
            curvature = change / (_PROBE**2 * part.unit.size)
            scales.append(part.unit / np.sqrt(max(curvature, least_curvature)))
        return np.concatenate(scales)

    def _inward(self, point: FloatArray, steps: FloatArray) -> FloatArray:
        """Turn round the steps that would cross a limit."""
        moved = point + steps
        return np.where((moved < self.limits[0]) | (moved > self.limits[1]), -steps, steps)

    def information(self, point: FloatArray, scales: FloatArray) -> Information:
        """Return it by differences, given about each entry's standard error at fixed others.

        At the peak the gradient is zero except at a limit, where it sets the width of an interval.
        """
        here = self(point)
        matrix = np.empty((point.size, point.size))
        scores = np.empty((here.by_period.size, point.size))
        steps = self._inward(point, _STEP * scales)
        for entry, step in enumerate(steps):
            moved = point.copy()
            moved[entry] += step
            there = self(moved)
            matrix[entry] = (here.gradient - there.gradient) / step
            scores[:, entry] = (there.by_period - here.by_period) / step
        matrix = (matrix + matrix.T) / 2
        matrix += np.diag(np.square(here.gradient / REACH_AT_A_BOUND))
        matrix *= np.outer(scales, scales)
        for part in self.parts:
            for rotation in part.rotations(point):
                direction = rotation / scales[part.span]
                direction /= np.linalg.norm(direction) or 1.0
                matrix[part.span, part.span] += np.outer(direction, direction)
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * np.maximum(np.abs(values), _LEAST_CURVATURE) @ vectors.T
        find = partial(self._filtered_scores, point, steps) if self.design.hidden else scores.view
        return Information(matrix / np.outer(scales, scales), find)

    def _filtered_scores(self, point: FloatArray, steps: FloatArray) -> FloatArray:
        """Return the scores through hidden cells. They need a filter, and most fits need none."""

        def by_period(moved: FloatArray) -> FloatArray:
            coefficients = moved[: self.count]
            own = log_likelihoods(self.design, coefficients, self.errors.at(**self.values(moved)))
            return np.asarray(own + self.design.terms.period_values(coefficients))

        changes = np.array([by_period(each) for each in point + np.diag(steps)]) - by_period(point)
        return np.asarray(changes.T / steps)
