"""Cov θ̂ = P⁻¹ V P⁻¹, in the cheapest form that each V allows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.arrays import FloatArray
from bayesnar.core.errors import Errors
from bayesnar.core.errors.unstructured import expected_scatter
from bayesnar.core.gaps import Gaps
from bayesnar.core.gram import require_dense, sandwiched_gram
from bayesnar.frequentist.estimation import Solution
from bayesnar.resources import require_memory

COVARIANCES = ("model", "sandwich", "robust")
_COLUMNS_AT_ONCE = 512


def prior_periods(nodes: int) -> float:
    """Return how strongly the covariance that predicts holes is pulled towards its diagonal."""
    return max(1.0, nodes / 8)


def residual_scatter(residuals: FloatArray, gaps: Gaps) -> FloatArray:
    """Return the sandwich's S: E'E/T, completed by EM so that it stays positive semi-definite."""
    nodes = residuals.shape[1]
    require_memory(
        8.0 * nodes**2, f"The sandwich covariance of {nodes:,} nodes", "Use cov='robust'."
    )
    return expected_scatter(residuals, gaps, prior_periods(nodes), 1e-3, 30)[0]


def effective_count(solution: Solution) -> float:
    """Return tr(P⁻¹H): the number of coefficients, less what the ridge takes away."""
    size = solution.penalty.size
    if not solution.penalty.any():
        return float(size)
    inverse = solution.solver.variances(sparse.eye_array(size, format="csr"))
    return float(size - solution.penalty @ inverse)


class Covariance:
    """The covariance of the coefficients on the data's own scale."""

    def __init__(self, solution: Solution, errors: Errors, method: str, kind: str) -> None:
        self._solution, self._errors, self._kind = solution, errors, kind
        self._uncentring = solution.design.uncentring[0]
        nobs = solution.design.gaps.nobs
        self.inflation = nobs / (nobs - effective_count(solution)) if errors.free else 1.0
        # Where the weights are Σ̂⁻¹ up to a factor, V is that factor times H.
        self._factor = None
        if kind == "model":
            self._factor = errors.common_variance if method == "ols" else 1.0

    @cached_property
    def _meat(self) -> FloatArray:
        solution = self._solution
        require_dense(solution.penalty.size, 6.0)
        if self._kind == "model":
            scatter = self._errors.covariance()
        else:
            scatter = residual_scatter(solution.residuals, solution.design.gaps)
        return sandwiched_gram(solution.design, solution.weighting, scatter)

    @cached_property
    def _influence(self) -> FloatArray:
        """Each period's pull on the coefficients, of shape (free, time)."""
        solution, design = self._solution, self._solution.design
        weighted = solution.weighting.apply(solution.residuals)
        scores = design.project_rows(weighted, np.arange(len(weighted)))
        return np.asarray(self._uncentring @ solution.solver.solve(scores.T))

    def _sides(self, combinations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return L and R such that L'R is the covariance of the columns' combinations."""
        if self._kind == "robust":
            pulls = self._influence.T @ combinations
            return pulls, pulls * self.inflation
        centred = self._uncentring.T @ combinations
        solved = self._solution.solver.solve(centred)
        if self._factor is None:
            return solved, self._meat @ solved * self.inflation
        kept = centred - self._solution.penalty[:, None] * solved
        return solved, kept * (self._factor * self.inflation)

    def of(self, matrix: FloatArray) -> FloatArray:
        """Return the covariance of the combinations in the rows of `matrix`."""
        left, right = self._sides(matrix.T)
        product = left.T @ right
        return np.asarray(product + product.T) / 2

    def variances(self) -> FloatArray:
        """Return the diagonal."""
        solution, size = self._solution, self._solution.penalty.size
        if self._kind == "robust":
            return np.asarray(np.square(self._influence).sum(axis=1) * self.inflation)
        if self._factor is not None and not solution.penalty.any():
            return solution.solver.variances(self._uncentring) * (self._factor * self.inflation)
        parts = [
            np.einsum(
                "ij,ij->j", *self._sides(np.eye(size, min(_COLUMNS_AT_ONCE, size - start), -start))
            )
            for start in range(0, size, _COLUMNS_AT_ONCE)
        ]
        return np.maximum(np.concatenate(parts), 0.0)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows drawn from the normal distribution with this covariance and mean 0."""
        solution = self._solution
        if self._kind == "robust":
            draws = rng.standard_normal((count, self._influence.shape[1])) @ self._influence.T
            return np.asarray(draws * np.sqrt(self.inflation))
        if self._factor is not None and not solution.penalty.any():
            centred = solution.solver.draw(rng, count).T * np.sqrt(self._factor)
        else:
            centred = solution.solver.solve(self._scores(rng, count))
        return np.asarray(self._uncentring @ centred).T * np.sqrt(self.inflation)

    def _scores(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return columns drawn from N(0, V)."""
        design, weighting = self._solution.design, self._solution.weighting
        if self._kind == "model" and design.layout.nodes > 1000:
            errors = (self._errors.draw(rng, len(design.periods)) for _ in range(count))
            return np.array(
                [design.project(weighting.apply(e * design.gaps.mask)) for e in errors]
            ).T
        scale = np.sqrt(np.maximum(self._meat.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(self._meat / np.outer(scale, scale))
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return np.asarray(root @ rng.standard_normal((scale.size, count)))
