"""The structure of any noise, from its declaration alone: dense, and with numerical derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.dense import DenseStructure
from bayesnar.noise.random_variable import Values
from bayesnar.parts.base import Inputs
from bayesnar.parts.unconstrained import Unconstrained, differences
from bayesnar.support.arrays import FloatArray

_FURTHEST = 12.0
"""A search keeps each logarithm or logit at most this far from its start."""
_MOST_DIFFERENCED = 20
"""With more free numbers than this, PyMC's automatic gradient is cheaper than differences."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredErrors(DenseStructure):
    """Σ = `noise.covariance_matrix`, estimated by maximum likelihood."""

    line: Unconstrained

    @classmethod
    def build(cls, noise: Noise, data: Inputs) -> Self:
        declared = list(noise.parameters(data))
        return cls.declaring(noise, data, declared, line=Unconstrained(declared))

    @property
    def name(self) -> str:
        return type(self.noise).__name__

    @cached_property
    def matrix(self) -> FloatArray:
        """Σ."""
        matrix = np.asarray(self.noise.covariance_matrix(self.values, self.data, np), dtype=float)
        if (
            matrix.shape != (self.size,) * 2
            or np.abs(matrix - matrix.T).max() > 1e-8 * matrix.max()
        ):
            raise InputError(
                f"{self.name}.covariance_matrix must return a symmetric {self.size} × {self.size} "
                f"matrix; got one of shape {matrix.shape}."
            )
        return matrix

    @property
    def _point(self) -> FloatArray:
        return self.line.point(self.values)

    def _at(self, point: FloatArray) -> Self:
        return self.at(**self.line.split(self.line.row(point)))

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        from scipy.optimize import minimize

        if not self.free:
            return self
        sds = np.sqrt(np.square(residuals).sum(axis=0) / gaps.observed.sum(axis=0))
        scales = {p.name: np.full(p.shape, p.pooled(sds)) for p in self.sampled if p.scale}
        start: Self = self._at(np.zeros(self.line.floored.size)).at(**scales)
        try:
            level = start.log_likelihoods(residuals, gaps).sum()
        except SingularError:
            raise InputError(
                f"{self.name}.covariance_matrix is not positive definite at {start.values}. Narrow "
                "the supports of its parameters to where it is."
            ) from None

        def loss(point: FloatArray) -> float:
            try:
                return (level - self._at(point).log_likelihoods(residuals, gaps).sum()) / gaps.nobs
            except SingularError:
                return 1e3

        reach = np.where(self.line.floored, _FURTHEST, np.inf)
        limits = np.column_stack([start._point - reach, start._point + reach])
        options = {"ftol": 1e-14, "gtol": 1e-9}
        best = minimize(loss, start._point, jac="3-point", bounds=limits, options=options)
        return replace(self._at(best.x), settled=bool(np.abs(best.jac).max() < 1e-3))

    def _errors_and_influence(
        self, residuals: FloatArray, gaps: Gaps
    ) -> tuple[FloatArray, FloatArray]:
        """Return the free numbers' standard errors, and each period's influence on them."""

        def scores(point: FloatArray) -> FloatArray:
            return differences(lambda p: self._at(p).log_likelihoods(residuals, gaps), point)

        point = self._point
        inverse = np.linalg.pinv(-differences(lambda p: scores(p).sum(axis=0), point))
        slopes = self.line.slopes(point)
        period_scores = scores(point)
        influence = (period_scores - period_scores.mean(axis=0)) @ inverse
        return np.sqrt(np.abs(inverse.diagonal())) * slopes, influence * slopes

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return self.line.split(self._errors_and_influence(residuals, gaps)[0]) if self.free else {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return self.line.split(self._errors_and_influence(residuals, gaps)[1]) if self.free else {}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        far = self.line.split(self.line.bounded & (np.abs(self._point) > 6)) if self.free else {}
        return [
            BoundaryWarning(f"{name} is at an end of its support, where its interval means little.")
            for name, each in far.items()
            if each.any()
        ]

    @property
    def has_gradient(self) -> bool:
        return self.count <= _MOST_DIFFERENCED

    def through_covariance(self, by_matrix: FloatArray) -> Values:
        def product(point: FloatArray) -> Any:
            values = self.values | self.line.split(self.line.row(point))
            return np.vdot(self.noise.covariance_matrix(values, self.data, np), by_matrix)

        point = self._point
        by_point = differences(product, point)
        return self.line.split(by_point / self.line.slopes(point))
