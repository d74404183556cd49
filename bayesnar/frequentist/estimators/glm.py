"""Maximum likelihood for a family other than the normal, as in a generalised linear model.

Near the estimate, y is its mean's tangent plus an error of known variance. That is the *working
regression*, so the covariances, the block bootstrap and the tests of least squares all carry over.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesnar.core.glm import newton
from bayesnar.core.linalg.cholesky import SingularError, cholesky, invert_lower
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.empirical_bayes import learn
from bayesnar.core.regression.gram import Gram
from bayesnar.core.regression.layout import Layout
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import Solver, factorise
from bayesnar.data import labels
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError
from bayesnar.frequentist.estimators import separation
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.joint_likelihood import REACH_AT_A_BOUND
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.family_errors import FamilyErrors
from bayesnar.noise.protocols import offering
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

_LEAST_INTERCEPT = 1e-8
"""The identity link's c stays above so many cases at the mean exposure, times any mean below 1."""

_POOLING_ITERATIONS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingRegression(Solution):
    """The regression of Pearson residuals on the mean's slopes, with the observed Hessian.

    It marks the coefficients `at_bound`, and those of which the data are `silent`.
    """

    at_bound: BoolArray
    silent: BoolArray

    @property
    def shrinkage(self) -> float:
        return 1.0  # The variances follow from the means, and not from the residuals.

    def solver_under(self, penalty: Penalty) -> Solver:
        assert self.gram is not None
        return newton.damped(self.gram, penalty, np.zeros(penalty.size), self.design.layout)

    @cached_property
    def _by_model(self) -> FloatArray:
        return np.sqrt(self.solver.variances(self.design.uncentring[0]))

    @property
    def uninformed(self) -> BoolArray:
        return self.silent

    def adjusted_std_errors(self, std_errors: FloatArray) -> FloatArray:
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
            (
                self.silent,
                "no interval, because there are no cases to learn from. A lag among them is held "
                f"at 0.{separation.name_empty(spec) if self.silent.any() else ''}",
            ),
        )
        result: list[BayesNARWarning] = []
        for marked, text in texts:
            if marked.any():
                rows = spec.catalogue.rows[spec.position[marked]]
                regressors = np.unique(spec.layout.regressor_of[marked])
                blocks = tuple(dict.fromkeys(spec.layout.blocks[k] for k in regressors))
                advice = remedies.advice(remedies.sharing(spec, blocks))
                result.append(BoundaryWarning(f"{labels.listing(rows)}: {text}", advice))
        return result


def linearised(
    point: newton.Point, factors: FloatArray | None = None
) -> tuple[Design, FloatArray, FloatArray]:
    """Return the working regression, its Pearson residuals, and y's standard deviations.

    Each free coefficient's slope is multiplied by its entry of `factors`.
    """
    design = point.design
    at = point.expansion
    conditional_sd = np.where(design.gaps.observed, np.sqrt(point.pointwise.variance), 1.0)
    by_node = design.layout.broadcast(np.ones(design.layout.size) if factors is None else factors)
    root_weights = point.mean_slope / conditional_sd
    fields = tuple(
        each * factor * root_weights for each, factor in zip(at.slopes, by_node, strict=True)
    )
    regressors = replace(design.regressors, link=None)
    working = replace(design, regressors=regressors, fields=fields, ends_in_ones=False)
    residuals = (design.response - at.mean) / conditional_sd
    response = residuals + working.predict(point.coefficients)
    return replace(working, response=response), residuals, conditional_sd


def usual_rate(design: Design) -> float:
    """Return y's mean for each unit of exposure. A sum of zero counts as one."""
    exposed = (design.regressors.exposure[design.periods] * design.gaps.mask).sum()
    return float((design.response.sum() or 1.0) / exposed)


def _lowest(design: Design) -> FloatArray:
    regressor = design.layout.regressor_of
    is_intercept = regressor == len(design.fields) - 1
    one_case = 1 / design.regressors.exposure[design.periods].mean()
    least = np.where(is_intercept, _LEAST_INTERCEPT * min(usual_rate(design), one_case), 0.0)
    return np.where(np.isin(regressor, design.regressors.positive), least, -np.inf)


def _start(
    design: Design, errors: FamilyErrors, ridge: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the estimates with all coefficients shared; or if they are, a guess."""
    layout = design.layout
    regressors = design.regressors
    if set(layout.levels) != {"shared"}:
        levels = dict.fromkeys(layout.blocks, "shared")
        shared = Layout.build(layout.blocks, levels, None, layout.index >= 0)
        penalty = Penalty(shared.gather(layout.broadcast(ridge)))
        point = find_peak(replace(design, layout=shared), errors, penalty)[0]
        values = shared.broadcast(point.coefficients)
        # A start at the bound would leave a node's cases unexplained, and Newton's steps tiny.
        for k in regressors.positive[:-1]:
            values[k] = np.maximum(values[k], 1e-3)
        return layout.gather(values), point.ancillary
    return _guess(design), errors.ancillary


def _guess(design: Design) -> FloatArray:
    """Return coefficients that give about the usual mean, without any given regressor."""
    layout = design.layout
    regressors = design.regressors
    assert regressors.link is not None
    values = np.zeros((len(regressors), layout.nodes))
    values[-1] = regressors.link.predictor_for(usual_rate(design))
    if regressors.positive:
        past = list(regressors.past)
        reach = regressors.reach(layout.nodes)[past].mean(axis=1, keepdims=True)
        values[past] = 0.6 / max(len(past), 1) / np.maximum(reach, 1e-3)
        values[-1] *= 0.3
    return layout.gather(values)


def find_peak(
    design: Design,
    errors: FamilyErrors,
    penalty: Penalty,
    near: tuple[FloatArray, FloatArray] | None = None,
) -> tuple[newton.Point, bool, Penalty]:
    """Return the peak, whether the search converged, and the penalty with what it has learned.

    Coefficients and ancillary parameters `near` the peak ask for a rough one, as `auto` needs.
    """
    coefficients, ancillary = near or _start(design, errors, penalty.ridge)
    lowest = _lowest(design)
    held = separation.held_lags(design, penalty)
    coefficients = np.where(held, 0.0, np.maximum(coefficients, lowest))
    point = newton.Point(design, errors.pointwise, coefficients, ancillary)
    if not np.isfinite(point.value):
        raise InputError(
            f"{errors.name}.log_density is not finite at some values of y, with every mean at "
            "their average. Mend it, or have the method accepts refuse those values."
        )
    # At the start, a phase without cases may already have lost all its weight.
    _refuse_collinear(replace(point, coefficients=_guess(design)), penalty)
    ridge = penalty.ridge
    if held.any():
        penalty = replace(penalty, ridge=ridge + separation.pinning(point, held))
    for _ in range(_POOLING_ITERATIONS if penalty.learning else 1):
        before = penalty.strengths
        if penalty.learning:
            penalty = _learned(point, penalty)
        point, converged = newton.maximise(
            point, penalty, lowest, errors.lowest_ancillary, rough=near is not None
        )
        if np.allclose(before, penalty.strengths, rtol=0.3 if near else 0.03):
            break
    if held.any():
        point = replace(point, coefficients=np.where(held, 0.0, point.coefficients))
    return point, converged, replace(penalty, ridge=ridge)


def _refuse_collinear(point: newton.Point, penalty: Penalty) -> None:
    """Raise `SingularError` for regressors that repeat one another.

    A node's own lags may do so by chance, if it has hardly a case, and that is let pass.
    """
    layout = point.design.layout
    diagonal = point.information.diagonal()
    is_lag = separation.lag_coefficients(point.design)
    excuse = np.where(diagonal == 0, 1.0, np.where(layout.node_of >= 0, diagonal, 0.0))
    ridge = penalty.ridge + np.where(is_lag, excuse, 0.0)
    factorise(Gram(point.information), replace(penalty, ridge=ridge), layout.node_of)


def _learned(point: newton.Point, penalty: Penalty) -> Penalty:
    """Return the strengths of partial pooling that the working regression calls for."""
    design = point.design
    matrix = point.information
    diagonal = matrix.diagonal()
    pearson = np.sum(np.square(design.response - point.expansion.mean) / point.pointwise.variance)
    fitted = matrix @ point.coefficients
    squares = pearson + point.coefficients @ (fitted + 2 * point.gradient)
    floor = replace(penalty, ridge=penalty.ridge + np.where(diagonal > 0, 1e-10 * diagonal, 1e-6))
    target = fitted + point.gradient
    learned = learn(Gram(matrix), target, squares, design.gaps.nobs, floor, design.layout.node_of)
    return replace(learned[0], ridge=penalty.ridge)


class Newton(FitRoute):
    """For any family but the normal."""

    name = "Newton's method"
    estimator = "maximum likelihood"

    def estimate(
        self, design: Design, errors: ErrorModel, penalty: Penalty
    ) -> tuple[Solution, ErrorModel]:
        errors = offering(errors, FamilyErrors).on(design)
        point, converged, penalty = find_peak(design, errors, penalty)
        solution = working_regression(point, penalty)
        errors = replace(errors.at_ancillary(point.ancillary), settled=converged)
        if errors.free:
            slopes = np.linalg.pinv(point.pointwise.ancillary_information) @ _cross_curvature(point)
            errors = replace(errors, coupling=slopes @ solution.solver.solve(slopes.T))
        return solution, errors

    def solution_at(
        self,
        coefficients: FloatArray,
        design: Design,
        errors: ErrorModel,
        penalty: Penalty,
        conditional_sd: FloatArray | None,
    ) -> Solution:
        point = offering(errors, FamilyErrors).point(design, coefficients)
        return working_regression(point, penalty)


def working_regression(point: newton.Point, penalty: Penalty) -> WorkingRegression:
    """Return the regression at the estimates."""
    design, residuals, conditional_sd = linearised(point)
    expected = point.information
    silent, pivots = separation.undetermined(point, penalty)
    at_bound = newton.active_bounds(point, penalty, _lowest(point.design)) & ~silent
    added = np.where(at_bound, np.square(point.gradient / REACH_AT_A_BOUND), 0.0)
    added += separation.pinning(point, pivots)
    try:
        solver = newton.damped(_profiled(point), penalty, added, design.layout)
    except SingularError:
        solver = newton.damped(Gram(expected), penalty, added, design.layout)
    return WorkingRegression(
        design=design,
        weighting=unweighted(design),
        penalty=penalty,
        solver=solver,
        coefficients=point.coefficients,
        residuals=residuals,
        conditional_sd=conditional_sd,
        gram=Gram(expected),
        at_bound=at_bound,
        silent=silent,
    )


def predictor_unit(design: Design) -> float:
    """Return the size of a large change in the predictor."""
    assert design.regressors.link is not None
    return design.regressors.link.units(design.response[design.gaps.observed])[0]


def _cross_curvature(point: newton.Point) -> FloatArray:
    """Return minus the Hessian's entries, of shape (ancillary parameter, coefficient)."""
    return np.array(
        [point.project(each) for each in point.pointwise.cross_curvature(point.expansion)]
    )


def _profiled(point: newton.Point) -> Gram:
    """Return minus the Hessian in the coefficients, allowing for the ancillary estimates too."""
    matrix = point.curvature
    if not point.ancillary.size:
        return Gram(matrix)
    rows = invert_lower(cholesky(point.pointwise.ancillary_information)) @ _cross_curvature(point)
    return Gram(matrix, rows) if sparse.issparse(matrix) else Gram(matrix - rows.T @ rows)
