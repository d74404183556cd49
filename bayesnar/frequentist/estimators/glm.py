"""Maximum likelihood for counts.

Near the estimate, a count is its mean's tangent plus an error of known variance. That is a weighted
regression, so the covariances, the block bootstrap and the tests of least squares all carry over.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.core.glm import negative_binomial, newton
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.empirical_bayes import learn
from bayesnar.core.regression.gram import Gram
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.data import labels
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.counts import DISPERSION, CountErrors
from bayesnar.noise.structure import Structure
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

_LEAST_INTERCEPT = 1e-8
"""The identity link's c stays above this share of the mean count over the mean exposure."""

_POOLING_ROUNDS = 12
_NO_INFORMATION = 1e-6
_REACH_AT_A_BOUND = 1.53
"""Beyond a bound, the likelihood falls as exp(−|slope|·θ), and to a twentieth at 3/|slope|.

A standard error of 1.53/|slope| puts the end of a 95% interval there.
"""


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingRegression(Solution):
    """The regression of Pearson residuals on the mean's slopes, with the observed Hessian.

    It marks the coefficients `at_bound`, and those of which the data are `silent`.
    """

    at_bound: BoolArray
    silent: BoolArray

    def inflation(self, errors: Structure) -> float:
        return 1.0

    def nudged(self, penalty: Penalty) -> Solver:
        assert self.gram is not None
        return newton.damped(self.gram, penalty, np.zeros(penalty.size), self.design.layout)

    @cached_property
    def _by_model(self) -> FloatArray:
        return np.sqrt(self.solver.variances(self.design.uncentring[0]))

    def mended(self, std_errors: FloatArray) -> FloatArray:
        # At a bound, the periods' scores can all be alike however little they say.
        wider = np.where(self.at_bound, np.maximum(std_errors, self._by_model), std_errors)
        return np.where(self.silent, np.nan, wider)

    def caveats(self, spec: Specification) -> list[BayesNARWarning]:
        texts = (
            (
                self.at_bound,
                "at the bound of 0. The interval starts there and is approximate, and a test that "
                "takes the estimate as normal does not hold.",
            ),
            (self.silent, "no interval, because there are no cases to learn from."),
        )
        return [
            BoundaryWarning(
                f"{labels.listing(spec.catalogue.rows[spec.position[marked]])}: {text} Pool the "
                "block, or drop the term."
            )
            for marked, text in texts
            if marked.any()
        ]


def linearised(
    point: newton.Point, factors: FloatArray | None = None
) -> tuple[Design, FloatArray, FloatArray]:
    """Return the tangent regression, its residuals, and the counts' standard deviations.

    Each free coefficient's slope is multiplied by its entry of `factors`.
    """
    design = point.design
    own = point.expansion
    spreads = np.where(
        design.gaps.observed, np.sqrt(negative_binomial.variance(own.mean, point.psi)), 1.0
    )
    by_node = design.layout.spread(np.ones(design.layout.size) if factors is None else factors)
    fields = tuple(
        each * factor / spreads for each, factor in zip(own.slopes, by_node, strict=True)
    )
    regressors = replace(design.regressors, link=None)
    tangent = replace(design, regressors=regressors, fields=fields, ends_in_ones=False)
    residuals = (design.response - own.mean) / spreads
    return (
        replace(tangent, response=residuals + tangent.predict(point.coefficients)),
        residuals,
        spreads,
    )


def point_at(design: Design, errors: Any, coefficients: FloatArray) -> newton.Point:
    """Return the likelihood near some coefficients, under the errors' dispersion."""
    return newton.Point(
        design, negative_binomial.Observed(design.response), coefficients, errors.psi
    )


def usual_rate(design: Design) -> float:
    """Return the cases for each unit of exposure, counting at least one case."""
    exposed = (design.regressors.exposure[design.periods] * design.gaps.mask).sum()
    return float(max(design.response.sum(), 1.0) / exposed)


def _lowest(design: Design) -> FloatArray:
    of = design.layout.regressor_of
    positive = design.regressors.positive
    least = np.where(of == len(design.fields) - 1, _LEAST_INTERCEPT * usual_rate(design), 0.0)
    return np.where(np.isin(of, positive), least, -np.inf)


def _start(design: Design, errors: CountErrors, ridge: FloatArray) -> tuple[FloatArray, float]:
    """Return the estimates with all coefficients shared; or if they are, a guess."""
    layout = design.layout
    regressors = design.regressors
    psi = errors.psi
    values = np.zeros((len(regressors), layout.nodes))
    rate = usual_rate(design)
    if set(layout.levels) != {"shared"}:
        shared = dict.fromkeys(layout.blocks, "shared")
        simple = Layout.build(layout.blocks, shared, None, layout.index >= 0)
        own = Penalty(simple.gather(layout.spread(ridge)))
        point = climb(replace(design, layout=simple), errors, own)[0]
        # A start at the bound would leave a node's cases unexplained, and Newton's steps tiny.
        values = simple.spread(point.coefficients)
        psi = point.psi
        least = [1e-3] * (len(regressors) - 1) + [0.0]
        for k in regressors.positive:
            values[k] = np.maximum(values[k], least[k])
    elif regressors.positive:
        past = list(regressors.past)
        reach = regressors.reach(layout.nodes)[past].mean(axis=1, keepdims=True)
        values[past] = 0.6 / max(len(past), 1) / np.maximum(reach, 1e-3)
        values[-1] = 0.3 * rate
    else:
        values[-1] = np.log(rate)
    return layout.gather(values), 1.0 if psi is None else psi


def climb(
    design: Design,
    errors: CountErrors,
    penalty: Penalty,
    near: tuple[FloatArray, float] | None = None,
) -> tuple[newton.Point, bool, Penalty]:
    """Return the peak, whether the climb settled, and the penalty with what it has learned.

    Coefficients and a dispersion that are `near` the peak ask for a rough one, as a search needs.
    """
    assert errors.observed is not None
    point = newton.Point(design, errors.observed, *(near or _start(design, errors, penalty.ridge)))
    lowest = _lowest(design)
    settled = True
    point = replace(point, coefficients=np.maximum(point.coefficients, lowest))
    _refuse_collinear(point, penalty)
    for _ in range(_POOLING_ROUNDS if penalty.learning else 1):
        before = penalty.strengths
        if penalty.learning:
            penalty = _learned(point, penalty)
        point, settled = newton.climb(point, penalty, lowest, errors.least_psi, near is not None)
        if np.allclose(before, penalty.strengths, rtol=0.3 if near else 0.03):
            break
    return point, settled, penalty


def _refuse_collinear(point: newton.Point, penalty: Penalty) -> None:
    """Raise `SingularError` for regressors that repeat one another.

    A node's own lags may do so by chance, if it has hardly a case, and that is let pass.
    """
    layout = point.design.layout
    matrix = point.information
    lags = np.isin(layout.regressor_of, list(point.design.regressors.past))
    ridge = penalty.ridge + lags * (
        (layout.node_of >= 0) * matrix.diagonal() + (matrix.diagonal() == 0)
    )
    factorise(Gram(matrix), replace(penalty, ridge=ridge), layout.node_of)


def _learned(point: newton.Point, penalty: Penalty) -> Penalty:
    """Return the strengths of partial pooling that the tangent regression calls for."""
    design = point.design
    matrix = point.information
    mean = point.expansion.mean
    diagonal = matrix.diagonal()
    pearson = np.sum(
        np.square(design.response - mean) / negative_binomial.variance(mean, point.psi)
    )
    fitted = matrix @ point.coefficients
    squares = pearson + point.coefficients @ (fitted + 2 * point.gradient)
    floor = replace(penalty, ridge=penalty.ridge + np.where(diagonal > 0, 1e-10 * diagonal, 1e-6))
    equations = Gram(matrix), fitted + point.gradient, squares, design.gaps.nobs
    return replace(learn(*equations, floor, design.layout.node_of)[0], ridge=penalty.ridge)


def maximise(design: Design, structure: Any, penalty: Penalty) -> tuple[Solution, Structure]:
    """Return the coefficients and the dispersion, or raise `SingularError`."""
    errors = structure.on(design)
    point, settled, penalty = climb(design, errors, penalty)
    errors = replace(errors.at(**{DISPERSION: point.psi}), settled=settled)
    tangent = tangent_at(point, errors, penalty)
    if errors.free:
        row = _bond(point, errors)
        errors = replace(errors, widening=float(np.sqrt(1 + row @ tangent.solver.solve(row))))
    return tangent, errors


def tangent_at(point: newton.Point, errors: Any, penalty: Penalty) -> WorkingRegression:
    """Return the regression at the estimates."""
    design, residuals, spreads = linearised(point)
    expected = point.information
    typical = np.array([np.vdot(each, each) / each.size for each in point.design.fields])[
        design.layout.regressor_of
    ]
    silent = expected.diagonal() + penalty.diagonal <= _NO_INFORMATION * typical
    at_bound = newton.held(point, penalty, _lowest(point.design)) & ~silent
    added = at_bound * np.square(point.gradient / _REACH_AT_A_BOUND)
    try:
        solver = newton.damped(_profiled(point, errors), penalty, added, design.layout)
    except SingularError:
        solver = newton.damped(Gram(expected), penalty, added, design.layout)
    rest = penalty, solver, point.coefficients, residuals, 0.0, spreads, Gram(expected)
    return WorkingRegression(design, unweighted(design), *rest, at_bound=at_bound, silent=silent)


def _bond(point: newton.Point, errors: CountErrors) -> FloatArray:
    """Return the Hessian's entries between ψ and the coefficients, over the root of ψ's own."""
    residuals = point.design.response - (mean := point.expansion.mean)
    cross = point.project(residuals / np.square(1 + point.psi * mean))
    return np.asarray(cross / np.sqrt(errors.curvature(residuals)))


def _profiled(point: newton.Point, errors: CountErrors) -> Gram:
    """Return minus the Hessian in the coefficients, allowing for ψ's being estimated too."""
    matrix = point.curvature
    if not errors.free:
        return Gram(matrix)
    row = _bond(point, errors)[None]
    return Gram(matrix, row) if sparse.issparse(matrix) else Gram(matrix - row.T @ row)
