"""A solved regression, from which every covariance and bootstrap starts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesnar.core.regression.blocks import BlockEquations, Blocks
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.gram import Gram
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise, inverse_traces
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.random_variable import Values
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray, Matrix


@dataclass(frozen=True, eq=False)
class Solution:
    """One weighted least-squares solve. `coefficients` are centred, as the design is.

    For two-step EGLS, `first_step` is the weighted mean square by which its residuals differ from
    those that gave it its weights. Theirs is about 1.

    If the errors' variances change, the design and residuals were divided by `conditional_sd`.
    The `gram` is kept under partial pooling.
    """

    design: Design
    weighting: Weighting
    penalty: Penalty
    solver: Solver
    coefficients: FloatArray
    residuals: FloatArray
    first_step: float = 0.0
    conditional_sd: FloatArray | None = None
    gram: Gram | None = None

    @property
    def raw_residuals(self) -> FloatArray:
        """The residuals in y's own units."""
        return (
            self.residuals if self.conditional_sd is None else self.residuals * self.conditional_sd
        )

    @cached_property
    def count(self) -> float:
        """tr(P⁻¹H): the coefficients and any time effects, less what the penalty takes away."""
        whole = self.penalty.size + self.design.absorbed
        if self.penalty.is_zero:
            return float(whole)
        ridge, pooling = inverse_traces(self.solver, self.penalty)
        return float(whole - ridge - pooling.sum())

    @cached_property
    def variance(self) -> float:
        """The weighted residuals' variance, which is about 1 if the weights are Σ⁻¹."""
        squares = self.weighting.distances(self.residuals).sum()
        return float(squares / (self.design.gaps.nobs - self.count))

    @property
    def shrinkage(self) -> float:
        """nobs/(nobs − coefficients): the errors' variance over the residuals'."""
        design = self.design
        nobs = self.design.gaps.nobs
        # Time effects shrink the nodes' mean alone, and Σ̂ has allowed for that already.
        time_effects = len(design.periods) if design.regressors.time_effects else 0
        return (nobs - time_effects) / (nobs - self.count)

    def inflation(self, errors: ErrorModel) -> float:
        """Return the factor that undoes the shrinkage of an estimated Σ."""
        return self.shrinkage if errors.free else 1.0

    @property
    def uncorrected(self) -> "Solution":
        """The regression alone, without any further term of the likelihood."""
        return self

    def score_variance(self, meat: Matrix) -> Matrix:
        """Return the variance of the whole score, from that of the regression's."""
        return meat

    def at(self, coefficients: FloatArray) -> "Solution":
        """Return the same regression, with its residuals at other coefficients."""
        residuals = self.weighting.purged(self.design.residuals(coefficients))
        return replace(self, coefficients=coefficients, residuals=residuals)

    def error_std_errors(self, errors: ErrorModel) -> Values:
        """Return the standard errors of Σ's parameters, if the model is right."""
        return errors.standard_errors(self.raw_residuals, self.design.gaps)

    def error_influence(self, errors: ErrorModel) -> Values:
        """Return each period's influence on them."""
        return errors.influence(self.raw_residuals, self.design.gaps)

    def balancing_score(self, design: Design) -> FloatArray:
        """Return what, added to the penalised score of a `design`, makes this its root."""
        own = self.design.project(self.weighting.apply(self.residuals))
        return self.penalty.times(self.coefficients) - own - design.terms.score(self.coefficients)

    def error_jacobians(self) -> dict[str, FloatArray]:
        """Return the derivatives of Σ's estimated parameters in the coefficients, if not zero."""
        return {}

    @property
    def uninformed(self) -> BoolArray:
        """Mark the coefficients of which the data say nothing."""
        return np.zeros(self.penalty.size, dtype=bool)

    def adjusted_std_errors(self, std_errors: FloatArray) -> FloatArray:
        """Return the coefficients' standard errors, replacing any that a covariance cannot give."""
        return std_errors

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        """Return the reasons to doubt some coefficients."""
        return []

    def solver_under(self, penalty: Penalty) -> Solver:
        """Return the factor of the kept `gram` under its own penalty, or under one close to it."""
        assert self.gram is not None
        if penalty is self.penalty:
            return self.solver
        return factorise(self.gram, penalty, self.design.layout.node_of)

    def pooling_errors(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw columns of partial pooling's bias, for coefficients that vary as it has learned."""
        white = rng.standard_normal((self.penalty.size, count))
        return np.asarray(
            self.solver.solve(self.penalty.pooling_times(white, 0.5)) * np.sqrt(self.variance)
        )

    @property
    def scores(self) -> FloatArray:
        """Each period's Z[t]' Ω[t] e[t], of shape (time, free)."""
        weighted = self.weighting.apply(self.residuals)
        return np.asarray(self.design.project_rows(weighted, np.arange(len(weighted))))

    def by_block(self, blocks: Blocks) -> BlockEquations:
        """Return the same equations, taken apart by blocks of time."""
        return BlockEquations(self.design, self.weighting, self.residuals, self.penalty, blocks)


def unweighted(design: Design, variance: float = 1.0) -> Weighting:
    """Return the weights of OLS, or of a regression that is already scaled."""
    return Weighting.diagonal(design.gaps, np.full(design.layout.nodes, variance))
