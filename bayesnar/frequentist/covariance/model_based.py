"""What every covariance of a fit can do, and the two that take Σ as constant over time."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import require_dense
from bayesnar.core.regression.residual_covariance import expected_scatter
from bayesnar.core.regression.sandwich import Meat, sandwich_variances, sandwiched_gram
from bayesnar.exceptions import BayesNARWarning, Option, Phrase
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray
from bayesnar.support.resources import require_memory

_CELLS_AT_ONCE = 4_000_000
_DIFFERENCE_STEP = 1e-5
"""The relative step of a finite difference in the strengths of partial pooling."""
_MOST_DENSE_NODES = 1000
"""With more nodes, scores are drawn by simulating errors, without a root of their covariance."""


def prior_periods(nodes: int) -> float:
    """Return how strongly the covariance that predicts holes is shrunk towards its diagonal."""
    return max(1.0, nodes / 8)


def residual_scatter(residuals: FloatArray, gaps: Gaps) -> FloatArray:
    """Return the sandwich's S: E'E/T, completed by EM so that it stays positive semi-definite."""
    nodes = residuals.shape[1]
    require_memory(
        8.0 * nodes**2,
        f"The sandwich covariance of {nodes:,} nodes",
        Phrase("Use ", Option("cov", "jackknife"), "."),
    )
    return expected_scatter(residuals, gaps, prior_periods(nodes), 1e-3, 30)[0]


class CoefficientCovariance(ABC):
    """The covariance of the coefficients on the data's own scale.

    `df` is the degrees of freedom of the t distribution that goes with it, or None for the normal.
    `includes_pooling_bias` says that `PooledCovariance` has nothing to add.
    """

    df: int | None = None
    includes_pooling_bias = False

    def __init__(self, solution: Solution, errors: ErrorModel) -> None:
        self._solution = solution
        self._errors = errors
        self._uncentring = solution.design.uncentring[0]

    @cached_property
    def inflation(self) -> float:
        """The factor that undoes the residuals' shrinkage."""
        return self._solution.inflation(self._errors)

    @property
    def lost(self) -> BoolArray:
        """The coefficients whose variance cannot be estimated."""
        return np.zeros(self._solution.penalty.size, dtype=bool)

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        """Return the reasons to doubt it."""
        return []

    @abstractmethod
    def of(self, matrix: FloatArray) -> FloatArray:
        """Return the covariance of the combinations in the rows of `matrix`."""

    @abstractmethod
    def variances(self) -> FloatArray:
        """Return the diagonal."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return rows that stand for the estimate's error."""

    @abstractmethod
    def of_errors(self) -> dict[str, Any]:
        """Return the standard errors of Σ's parameters."""


class ConstantCovariance(CoefficientCovariance):
    """P⁻¹ H(Ω S Ω) P⁻¹, where S is the model's Σ̂, or for the `sandwich` the residuals'."""

    def __init__(self, solution: Solution, errors: ErrorModel, method: str, sandwich: bool) -> None:
        super().__init__(solution, errors)
        self._sandwich = sandwich
        # Where the weights are Σ̂⁻¹ up to a factor, V is that factor times H.
        self._factor = None
        if not sandwich:
            self._factor = structure_of(errors).common_variance if method == "ols" else 1.0
        # Partial pooling adds P⁻¹QP⁻¹, with which the whole is that factor times P⁻¹.
        self.includes_pooling_bias = self._factor is not None and not solution.penalty.ridge.any()

    @cached_property
    def _design(self) -> Design:
        """The design whose errors have a constant Σ, as the covariance takes them."""
        solution = self._solution
        if self._sandwich or solution.conditional_sd is not None:
            return solution.design
        conditional_sd = self._errors.conditional_sd(solution.residuals, solution.design.gaps)
        return solution.design if conditional_sd is None else solution.design.scaled(conditional_sd)

    @cached_property
    def _meat(self) -> FloatArray:
        solution = self._solution
        require_dense(solution.penalty.size, 6.0)
        if self._sandwich:
            scatter = residual_scatter(solution.residuals, solution.design.gaps)
        else:
            scatter = structure_of(self._errors).covariance()
        return solution.score_variance(sandwiched_gram(self._design, solution.weighting, scatter))

    @cached_property
    def _implicit_meat(self) -> Meat | None:
        """The sandwich's middle in the form for a sparse fit. With gaps, S is dense."""
        solution = self._solution
        size = self._solution.penalty.size
        if not self._sandwich or solution.design.gaps.any or solution.solver.parts()[0] is None:
            return None
        added = solution.score_variance(sparse.csr_array((size, size)))
        return Meat(solution.design, solution.weighting, solution.residuals, added)

    def _meat_for(self, columns: int) -> Meat | FloatArray:
        """Return the middle in the form in which it multiplies so many columns sooner."""
        implicit = self._implicit_meat
        return implicit if implicit and implicit.is_cheaper(columns) else self._meat

    def _sides(self, combinations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return L and R such that L'R is the covariance of the columns' combinations."""
        centred = self._uncentring.T @ combinations
        if self._factor is None:
            meat = self._meat_for(centred.shape[1])  # First, since it may be refused as too large.
            solved = self._solution.solver.solve(centred)
            return solved, meat @ solved * self.inflation
        solved = self._solution.solver.solve(centred)
        kept = (
            centred
            if self.includes_pooling_bias
            else centred - self._solution.penalty.times(solved)
        )
        return solved, kept * (self._factor * self.inflation)

    def of(self, matrix: FloatArray) -> FloatArray:
        left, right = self._sides(matrix.T)
        product = left.T @ right
        return np.asarray(product + product.T) / 2

    def variances(self) -> FloatArray:
        solution = self._solution
        size = self._solution.penalty.size
        if self._factor is not None and self.includes_pooling_bias:
            return solution.solver.variances(self._uncentring) * (self._factor * self.inflation)
        meat = self._implicit_meat
        if meat and meat.is_cheaper(solution.solver.parts()[1].shape[1]):
            return sandwich_variances(solution.solver, meat, self._uncentring) * self.inflation
        step = max(_CELLS_AT_ONCE // max(size, 1), 64)
        parts = []
        for start in range(0, size, step):
            left, right = self._sides(np.eye(size, min(step, size - start), -start))
            parts.append(np.einsum("ij,ij->j", left, right))
        return np.maximum(np.concatenate(parts), 0.0)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        solution = self._solution
        if self._factor is not None and self.includes_pooling_bias:
            centred = solution.solver.draw(rng, count).T * np.sqrt(self._factor)
        else:
            centred = solution.solver.solve(self._scores(rng, count))
        return np.asarray(self._uncentring @ centred).T * np.sqrt(self.inflation)

    def of_errors(self) -> dict[str, Any]:
        if not self._sandwich:
            return self._solution.error_std_errors(self._errors)
        influence = self._solution.error_influence(self._errors)
        return {name: np.linalg.norm(each, axis=0) for name, each in influence.items()}

    def _scores(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Return columns drawn from N(0, V)."""
        design = self._design
        weighting = self._solution.weighting
        is_large = design.layout.nodes > _MOST_DENSE_NODES and design.terms.is_quadratic
        is_working = self._errors.family != NORMAL  # Its errors are independent, of variance 1.
        if not self._sandwich and (is_large or is_working):
            shape = design.response.shape
            errors = (
                rng.standard_normal(shape) if is_working else self._errors.draw(rng, shape[0])
                for _ in range(count)
            )
            return np.array(
                [design.project(weighting.apply(e * design.gaps.mask)) for e in errors]
            ).T
        scale = np.sqrt(np.maximum(self._meat.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(self._meat / np.outer(scale, scale))
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return np.asarray(root @ rng.standard_normal((scale.size, count)))


class PooledCovariance(CoefficientCovariance):
    """A sampling covariance, plus s²P⁻¹QP⁻¹ for the bias of partial pooling.

    That is the bias's covariance over nodes whose coefficients vary as the fit has learned. So
    the intervals hold their level on average over the nodes, but less for an unusual node.
    """

    def __init__(
        self, solution: Solution, errors: ErrorModel, sampling: CoefficientCovariance
    ) -> None:
        super().__init__(solution, errors)
        self._sampling = sampling
        self.df = sampling.df

    @property
    def lost(self) -> BoolArray:
        return self._sampling.lost

    def of(self, matrix: FloatArray) -> FloatArray:
        solution = self._solution
        penalised = solution.penalty.pooling_times(
            solution.solver.solve(self._uncentring.T @ matrix.T), 0.5
        )
        return np.asarray(self._sampling.of(matrix) + solution.variance * penalised.T @ penalised)

    def variances(self) -> FloatArray:
        # P⁻¹QP⁻¹ is the rate at which P⁻¹ falls as Q grows, and that diagonal is cheap if sparse.
        solution = self._solution
        penalty = self._solution.penalty
        stronger = replace(penalty, strengths=penalty.strengths * (1 + _DIFFERENCE_STEP))
        before = solution.solver_under(penalty).variances(self._uncentring)
        after = solution.solver_under(stronger).variances(self._uncentring)
        added = solution.variance * np.maximum(before - after, 0.0) / _DIFFERENCE_STEP
        return np.asarray(self._sampling.variances() + added)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        bias = self._uncentring @ self._solution.pooling_errors(rng, count)
        return np.asarray(self._sampling.draw(rng, count) + bias.T)

    def of_errors(self) -> dict[str, Any]:
        return self._sampling.of_errors()
