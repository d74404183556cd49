"""Independent errors, with one variance or one for each node."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesnar.arrays import FloatArray, Matrix
from bayesnar.core.errors.base import ScaledErrors
from bayesnar.core.gaps import Gaps
from bayesnar.core.weighting import Weighting


@dataclass(frozen=True, eq=False, kw_only=True)
class IndependentErrors(ScaledErrors):
    """Σ = diag(σ²)."""

    reported = parameters = ("sigma",)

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
        return replace(self, sigma=np.sqrt(squares / self._equations(gaps)))

    def precision(self) -> Matrix:
        return sparse.diags_array(1 / self.variances, format="csr")

    def weighting(self, gaps: Gaps) -> Weighting:
        return Weighting.diagonal(gaps, self.variances)

    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return rows * self.variances

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        return np.asarray(rng.standard_normal((count, self.size)) * self.sigma)

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> dict[str, Any]:
        return {"sigma": self.sigma / np.sqrt(2 * self._equations(gaps))} if self.free else {}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        if not self.free:
            return {}
        return {"sigma": self.sigma * self._log_sigma_influence(residuals**2, gaps)}
