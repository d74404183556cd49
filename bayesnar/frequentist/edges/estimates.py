"""The shrunken and debiased estimates of a model with `Edges`, and the latter's covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.blocks import t_scales
from bayesnar.exceptions import InputError
from bayesnar.frequentist.covariance.model_based import CoefficientCovariance
from bayesnar.frequentist.covariance.options import CovarianceChoice
from bayesnar.frequentist.covariance.robust import RobustCovariance
from bayesnar.frequentist.edges.regressions import EdgeRegressions, OtherTerms, Shrinkage
from bayesnar.frequentist.estimators.gls_steps import estimate_errors
from bayesnar.frequentist.estimators.penalties import penalty_of
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory


@dataclass(frozen=True, eq=False)
class Shrunken:
    """What a fit keeps of its penalty: the `kind`, the `weight`, and the free coefficients."""

    kind: str
    weight: float
    free: FloatArray

    @property
    def shrinkage(self) -> Shrinkage:
        """The first two."""
        return Shrinkage(self.kind, self.weight)


@dataclass(frozen=True, eq=False)
class EdgeEstimates:
    """Free coefficients of both kinds, with the debiased edges' `std_errors` if errors are steady.

    `at_shrunken` and `others` are the two regressions of the other terms.
    """

    regressions: EdgeRegressions
    shrunken: Shrunken
    debiased: FloatArray
    std_errors: FloatArray
    at_shrunken: Solution
    others: Solution

    def errors(self) -> ErrorModel:
        """Return Σ̂, from the residuals at the shrunken values."""
        found = self.at_shrunken
        structure = structure_of(self.regressions.spec.structure)
        return estimate_errors(structure, found.design, found.residuals, found.weighting)


def _positions(spec: Specification) -> tuple[IntArray, IntArray]:
    """Return the free coefficient of each entry of the edges' block, and those of all others."""
    name = spec.edges.name
    others = np.setdiff1d(np.arange(spec.layout.size), spec.layout.members(name))
    return spec.source[spec.catalogue.spans[name]], others


def estimate_edges(
    regressions: EdgeRegressions, shrinkage: Shrinkage, ridge: dict[str, float]
) -> EdgeEstimates:
    """Estimate at a given penalty on the edges, and a `ridge` on any other block."""
    spec = regressions.spec
    design = regressions.rest.design
    edges, rest = _positions(spec)
    shrunken, debiased, std_errors = np.zeros((3, spec.layout.size))
    other_terms = OtherTerms(design)
    for found in regressions.results(shrinkage):
        own = edges[found.entries]
        weights, residuals, _ = found.debiased
        shrunken[own] = found.shrunken
        debiased[own] = found.regression.response @ weights
        std_errors[own] = np.linalg.norm(weights, axis=0) * np.sqrt(np.square(residuals).mean())
        other_terms.add(found)
    penalty = penalty_of(regressions.rest, ridge)
    try:
        at_shrunken = other_terms.shrunken(penalty)
        others = other_terms.debiased(penalty)
    except SingularError:
        raise InputError(
            "Beside the edges, the other terms are collinear or have too few periods. Drop a "
            "covariate or a lag, or name fewer candidates."
        ) from None
    shrunken[rest] = design.uncentre(at_shrunken.coefficients)
    debiased[rest] = design.uncentre(others.coefficients)
    kept = Shrunken(*shrinkage, shrunken)
    return EdgeEstimates(regressions, kept, debiased, std_errors, at_shrunken, others)


class EdgeCovariance(CoefficientCovariance):
    """The variances are of the `choice`, and the correlations those of the periods' influence."""

    includes_pooling_bias = True

    def __init__(self, found: EdgeEstimates, errors: ErrorModel, choice: CovarianceChoice) -> None:
        super().__init__(found.at_shrunken, errors)
        self._found = found
        self._spec = found.regressions.spec
        self._trusts_time = choice.kind in ("model", "sandwich")
        self.df = choice.df
        choice = CovarianceChoice("robust") if self._trusts_time else choice
        robust = choice.sampling(found.others, errors.fixed(), "egls")
        assert isinstance(robust, RobustCovariance)
        self._of_others = robust

    def _node_influences(self) -> Any:
        """Yield each node's coefficients, with rows whose cross-product is their covariance."""
        regressions = self._found.regressions
        observed = regressions.rest.design.gaps.observed
        edges = _positions(self._spec)[0]
        for found in regressions.results(self._found.shrunken.shrinkage):
            by_period = np.zeros((len(observed), found.entries.size))
            weights, residuals, _ = found.debiased
            by_period[observed[:, found.node]] = weights * residuals[:, None]
            yield edges[found.entries], self._of_others.gather(by_period)

    @cached_property
    def _std_errors(self) -> FloatArray:
        result = self._found.std_errors.copy()
        rest = _positions(self._spec)[1]
        result[rest] = np.sqrt(self._of_others.variances())
        if self._trusts_time:
            # A node's own coefficients need no allowance for what the nodes' errors share.
            others = self._found.others
            own = others.design.layout.node_of >= 0
            result[rest[own]] = np.sqrt(others.solver.variances(self._uncentring))[own]
        else:
            for own, rows in self._node_influences():
                result[own] = np.linalg.norm(rows, axis=0)
        return result

    @cached_property
    def influence(self) -> FloatArray:
        """Rows over the free coefficients, whose cross-product is the covariance."""
        others = self._of_others.influence
        size = self._spec.layout.size
        require_memory(
            3.0 * len(others) * size,
            f"The covariance between {size:,} coefficients",
            "Test the edges one by one, with test_each, or name fewer candidates.",
        )
        rows = np.empty((len(others), size))
        rows[:, _positions(self._spec)[1]] = others
        for own, each in self._node_influences():
            rows[:, own] = each
        lengths = np.linalg.norm(rows, axis=0)
        return np.nan_to_num(rows * (self._std_errors / np.where(lengths > 0, lengths, 1.0)))

    def of(self, matrix: FloatArray) -> FloatArray:
        combined = self.influence @ matrix.T
        return np.asarray(combined.T @ combined)

    def variances(self) -> FloatArray:
        return np.square(self._std_errors)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        draws = rng.standard_normal((count, len(self.influence))) @ self.influence
        return draws if self.df is None else draws * t_scales(rng, count, self.df)[:, None]

    def of_errors(self) -> dict[str, Any]:
        return self._solution.error_std_errors(self._errors)
