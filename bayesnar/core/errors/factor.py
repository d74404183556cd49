"""Errors with a few common factors: e = Λf + u."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.arrays import FloatArray, Matrix
from bayesnar.core.errors.base import ScaledErrors
from bayesnar.core.gaps import Gaps
from bayesnar.core.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError, Option

DENSE_NODES = 300
"""Up to this many nodes, N × N matrices are formed."""

_MOST_FACTORS = 8
_MOST_STEPS = 1000
# A node's own variance is kept above this share of its total, or a factor could become that node.
_LEAST_OWN_SHARE = 0.005


def factor_cap(periods: int, nodes: int) -> int:
    """Return the largest k that is tried. Without a cap the criterion picks k ≈ N."""
    return min(_MOST_FACTORS, min(periods, nodes) // 2)


def criterion(remainders: FloatArray, periods: int, nodes: int) -> FloatArray:
    """Return log S(k) + k(N + T − k)/(NT) · log(NT) for k = 0, 1, ... (Bai and Ng's kind)."""
    k, cells = np.arange(remainders.size), periods * nodes
    floor = np.maximum(remainders, 1e-14 * remainders[0])
    return np.asarray(np.log(floor) + k * (nodes + periods - k) / cells * np.log(cells))


@dataclass(frozen=True, eq=False)
class _Scatter:
    """The matrix rows'rows + diag(extra), which is never formed for many nodes."""

    rows: FloatArray
    extra: FloatArray

    @cached_property
    def diagonal(self) -> FloatArray:
        return np.asarray(np.einsum("tn,tn->n", self.rows, self.rows) + self.extra)

    @cached_property
    def _dense(self) -> FloatArray:
        return self.rows.T @ self.rows + np.diag(self.extra)

    def leading(self, k: int, scale: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the k largest eigenvalues and their vectors, with nodes divided by `scale`."""
        from scipy.linalg import eigh

        count, size = self.rows.shape
        if k == 0:
            return np.empty(0), np.empty((size, 0))
        if size <= DENSE_NODES or (size <= count and not self.extra.any()):
            matrix = self._dense / np.outer(scale, scale)
            values, vectors = eigh(matrix, subset_by_index=(size - k, size - 1), check_finite=False)
        elif not self.extra.any():
            rows = self.rows / scale
            values, left = eigh(rows @ rows.T, subset_by_index=(count - k, count - 1))
            vectors = rows.T @ left / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        else:
            from scipy.sparse.linalg import LinearOperator, eigsh

            rows, extra = self.rows / scale, self.extra / scale**2
            operator = LinearOperator(
                (size, size), lambda x: rows @ x @ rows + extra * x, dtype=float
            )
            values, vectors = eigsh(operator, k, which="LA", v0=np.cos(np.arange(size)), tol=1e-9)
        vectors = vectors[:, ::-1]
        return np.maximum(values[::-1], 0.0), vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorErrors(ScaledErrors):
    """Σ = ΛΛ' + diag(σ²), by principal components; by maximum likelihood if σ varies by node.

    `k` is None until it is chosen. `remainders[k]` is then S(k), the mean square left by k factors.
    """

    k: int | None = None
    loadings: Any = None
    remainders: FloatArray | None = None

    reported = ("sigma",)
    parameters = ("sigma", "loadings")

    @property
    def name(self) -> str:
        return f"factor (k = {'auto' if self.k is None else self.k}){self._suffix}"

    @property
    def count(self) -> int:
        k = self.k or 0
        return super().count - (k * (k - 1) // 2 if "loadings" in self.free else 0)

    def with_values(self, values: dict[str, Any]) -> Self:
        result = super().with_values(values)
        return replace(result, k=None if result.loadings is None else result.loadings.shape[1])

    def _whiteners(self, mask: FloatArray) -> FloatArray:
        """Return L⁻¹ for each row of `mask`, where LL' = I + Λ'D⁻¹Λ over its observed nodes."""
        k, scaled = self.loadings.shape[1], self.loadings / np.sqrt(self.variances)[:, None]
        outer = (scaled[:, :, None] * scaled[:, None, :]).reshape(self.size, k * k)
        inner = np.eye(k) + (mask @ outer).reshape(len(mask), k, k)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(inner)))

    def scores(self, residuals: FloatArray, gaps: Gaps) -> tuple[FloatArray, FloatArray]:
        """Return the factors' conditional means, and R with R'R their covariance, by period."""
        roots = self._whiteners(gaps.mask if gaps.any else gaps.mask[:1])
        pull = (residuals / self.variances) @ self.loadings
        return (roots.transpose(0, 2, 1) @ (roots @ pull[:, :, None]))[:, :, 0], roots

    def precision(self) -> Matrix:
        rows = self._whiteners(np.ones((1, self.size)))[0] @ (self.loadings.T / self.variances)
        return np.diag(1 / self.variances) - rows.T @ rows

    def log_determinant(self) -> float:
        root = self._whiteners(np.ones((1, self.size)))[0]
        return float(np.log(self.variances).sum() - 2 * np.log(root.diagonal()).sum())

    def weighting(self, gaps: Gaps) -> Weighting:
        plain = Weighting.diagonal(gaps, self.variances)
        periods, k = len(gaps.observed), self.loadings.shape[1]
        if k == 0:
            return plain
        if self.size <= DENSE_NODES and gaps.observed.size - gaps.nobs < periods * k:
            return super().weighting(gaps)
        roots = self._whiteners(gaps.mask)
        rows = roots @ (self.loadings.T / self.variances) * gaps.mask[:, None, :]
        logs = plain.log_determinants - 2 * np.log(np.einsum("tkk->tk", roots)).sum(axis=1)
        when = np.repeat(np.arange(periods), k)
        return Weighting(gaps, plain.base, logs, rows.reshape(-1, self.size), when)

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return np.asarray(rows * self.variances + rows @ self.loadings @ self.loadings.T)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        common = rng.standard_normal((count, self.loadings.shape[1])) @ self.loadings.T
        return np.asarray(common + rng.standard_normal((count, self.size)) * self.sigma)

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not self.free:
            return self
        if self.k is None:
            remainders = self.remainders_by_k(residuals, gaps)
            k = int(criterion(remainders, *residuals.shape).argmin())
            return replace(self, k=k, remainders=remainders).estimate(residuals, gaps)
        if "loadings" in self.free and self._degrees(gaps) <= 0:
            raise InputError(
                f"{self.k} factors leave no variance to estimate from {len(residuals)} periods of "
                f"{self.size} nodes. Choose a smaller k."
            )
        return self._iterate(residuals, gaps, 1e-7)[0]

    def remainders_by_k(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return S(k) from 0 to the cap, of standardised residuals if σ varies by node."""
        if self.node_variances:
            residuals = residuals / np.sqrt(np.square(residuals).sum(0) / self._equations(gaps))
        cap = factor_cap(*residuals.shape)
        widest = FactorErrors(size=self.size, free=frozenset(self.parameters), k=cap)
        while cap and widest._degrees(gaps) <= 0:
            widest = replace(widest, k=(cap := cap - 1))
        fitted, scatter = widest._iterate(residuals, gaps, 1e-3)
        explained = np.concatenate([[0.0], np.cumsum(np.square(fitted.loadings).sum(axis=0))])
        return np.asarray((scatter.diagonal.sum() - explained) / self.size)

    def _degrees(self, gaps: Gaps) -> int:
        k = (self.k or 0) * ("loadings" in self.free)
        return gaps.nobs - k * (len(gaps.observed) + self.size - k)

    def _iterate(
        self, residuals: FloatArray, gaps: Gaps, tolerance: float
    ) -> tuple[Self, _Scatter]:
        """Run EM over the gaps, and over the factors where σ has no closed form."""
        periods = len(residuals)
        total = np.square(residuals).sum(axis=0) / gaps.observed.sum(axis=0)
        scatter = _Scatter(residuals / np.sqrt(periods), total * (1 - gaps.mask.mean(axis=0)))
        current = self
        if "sigma" in self.free:
            start = np.sqrt(total / 2) if self.node_variances else float(np.sqrt(total.mean()))
            current = replace(current, sigma=start)
        closed_form = "sigma" not in self.free or (
            "loadings" in self.free and not self.node_variances
        )
        before = np.zeros((2, self.size))
        for _ in range(_MOST_STEPS):
            current = current._maximise(scatter, periods)
            after = np.array([current.variances, np.square(current.loadings).sum(axis=1)])
            moved = np.abs(after - before).max(axis=0) / after.sum(axis=0)
            if (closed_form and not gaps.any) or moved.max() < tolerance:
                return replace(current, settled=True), scatter
            before = after
            if gaps.any:
                scatter = current._expected_scatter(residuals, gaps)
        return replace(current, settled=False), scatter

    def _expected_scatter(self, residuals: FloatArray, gaps: Gaps) -> _Scatter:
        means, roots = self.scores(residuals, gaps)
        absent = 1 - gaps.mask
        holed = absent.any(axis=1)
        doubt = roots[holed] @ self.loadings.T * absent[holed, None, :]
        rows = np.vstack(
            [residuals + means @ self.loadings.T * absent, doubt.reshape(-1, self.size)]
        )
        return _Scatter(rows / np.sqrt(len(residuals)), self.variances * absent.mean(axis=0))

    def _maximise(self, scatter: _Scatter, periods: int) -> Self:
        k, loadings = self.k or 0, self.loadings
        if "loadings" not in self.free:
            root = self._whiteners(np.ones((1, self.size)))[0]
            doubt = loadings @ root.T
            pull = doubt @ root / self.variances[:, None]
            own = np.square(scatter.rows - scatter.rows @ pull @ loadings.T).sum(axis=0)
            own += scatter.extra * (1 - 2 * (pull * loadings).sum(axis=1))
            own += (loadings @ (pull.T * scatter.extra @ pull) * loadings).sum(axis=1)
            own += np.square(doubt).sum(axis=1)
            own = own if self.node_variances else own.mean()
        elif self.node_variances:
            values, vectors = scatter.leading(k, self.sigma)
            loadings = self.sigma[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0.0))
            own = scatter.diagonal - np.square(loadings).sum(axis=1)
        else:
            values, vectors = scatter.leading(k, np.ones(self.size))
            loadings = vectors * np.sqrt(values)
            own = (scatter.diagonal.sum() - values.sum()) / ((self.size - k) * (1 - k / periods))
        if "sigma" not in self.free:
            return replace(self, loadings=loadings)
        floor = (
            scatter.diagonal * _LEAST_OWN_SHARE
            if self.node_variances
            else 1e-10 * scatter.diagonal.mean()
        )
        return replace(self, loadings=loadings, sigma=np.sqrt(np.maximum(own, floor)))

    def _sigma_slope(self, roots: FloatArray) -> Any:
        """Return what turns a relative error in the unexplained spread into an error in σ."""
        if not self.node_variances:
            return self.sigma
        # The share of a node's innovation that the factors cannot absorb carries its information.
        absorbed = (self.loadings @ (roots.transpose(0, 2, 1) @ roots).mean(axis=0)) * self.loadings
        return self.sigma / (1 - absorbed.sum(axis=1) / self.variances)

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> dict[str, Any]:
        if "sigma" not in self.free:
            return {}
        count = self._equations(gaps) if self.node_variances else self._degrees(gaps)
        return {"sigma": self._sigma_slope(self.scores(residuals, gaps)[1]) / np.sqrt(2 * count)}

    def influence(self, residuals: FloatArray, gaps: Gaps) -> dict[str, FloatArray]:
        if "sigma" not in self.free:
            return {}
        means, roots = self.scores(residuals, gaps)
        pulls = self._log_sigma_influence((residuals - means @ self.loadings.T) ** 2, gaps)
        return {"sigma": self._sigma_slope(roots) * pulls}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        if self.remainders is None or not self.k or self.k < factor_cap(periods, self.size):
            return []
        return [
            BoundaryWarning(
                f"The criterion chose k = {self.k} factors, the most that it tries, so the errors "
                "may have no short factor structure. Try ",
                Option("node_variances", True),
                ", or SAR errors.",
            )
        ]
