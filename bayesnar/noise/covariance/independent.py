"""Independent errors, with one variance or one for each node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.weighting import Weighting
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.scaled import UnlinkedStructure, declare_sigma
from bayesnar.noise.random_variable import PriorsByName, Values
from bayesnar.parts.base import Inputs, Parameter
from bayesnar.support.arrays import FloatArray, Matrix


@dataclass(frozen=True)
class Independent(Noise):
    """What ``"iid"`` and, with `node_variances`, ``"diagonal"`` stand for."""

    node_variances: bool = False

    def parameters(self, data: Inputs) -> list[Parameter]:
        return [declare_sigma(None, self.node_variances, data)]

    def covariance_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        return np.eye(len(data.nodes)) * values["sigma"] ** 2

    def precision_matrix(self, values: Mapping[str, Any], data: Inputs, math: Any) -> Any:
        return np.eye(len(data.nodes)) / values["sigma"] ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class IndependentErrors(UnlinkedStructure):
    """Σ = diag(σ²)."""

    def choice(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        return "diagonal" if self.node_variances else "iid"

    @property
    def common_variance(self) -> float | None:
        return None if self.node_variances else float(self.sigma**2)

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        squares = np.einsum("tn,tn->n" if self.node_variances else "tn,tn->", residuals, residuals)
        return self.at(sigma=np.sqrt(squares / self._equations(gaps)))

    def precision(self) -> Matrix:
        places = np.arange(self.size + 1)  # `diags_array` is slow, and this is in a hot loop.
        return sparse.csr_array((1 / self.variances, places[:-1], places))

    def weighting(self, gaps: Gaps) -> Weighting:
        return Weighting.diagonal(gaps, self.variances)

    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return rows * self.variances

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.asarray(rng.standard_normal((count, self.size)) * self.sigma)

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        return {"sigma": self.sigma / np.sqrt(2 * self._equations(gaps))} if self.free else {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        if not self.free:
            return {}
        return {"sigma": self.sigma * self._log_sigma_influence(residuals**2, gaps)}

    @property
    def spectrum(self) -> Any:
        return np.empty(0) if self._has_one_scale else None

    def sweep(
        self, errors: FloatArray, priors: PriorsByName, widths: Values, rng: np.random.Generator
    ) -> Self:
        squares = np.einsum("tn,tn->n", errors, errors)
        return self.sweep_pairs(squares, len(errors), priors, widths, rng)
