"""From options to a fit, with the warnings that it calls for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.core.regression.gram import GramBuilder
from bayesnar.data import arguments
from bayesnar.exceptions import (
    BayesNARWarning,
    ConvergenceWarning,
    InputError,
    Option,
    SmallSampleWarning,
    warn,
)
from bayesnar.families.limits import refuse_least_squares_option, require_normal
from bayesnar.frequentist import misspecification
from bayesnar.frequentist.covariance import time_blocks
from bayesnar.frequentist.covariance.clusters import is_short_and_wide
from bayesnar.frequentist.covariance.options import CovarianceChoice, CovarianceRequest
from bayesnar.frequentist.edges.estimates import EdgeCovariance, estimate_edges
from bayesnar.frequentist.edges.regressions import LASSO, RIDGE, EdgeRegressions, Shrinkage
from bayesnar.frequentist.estimators import penalties
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.frequentist.estimators.routes import checked_estimate, fit_route
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.gap_bias import gap_warnings
from bayesnar.results.stability import instability_warnings
from bayesnar.spec import remedies
from bayesnar.spec.combinations import EXACT_GAPS, refuse_with_edges
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

_FEWEST_MEMORIES = 2.5
"""The periods, in units of 1/(1 − a), below which debiased intervals stop covering."""
_MODEL_BASED = CovarianceRequest()


def fit_model(
    spec: Specification,
    method: str,
    ridge: Any,
    cov: CovarianceRequest,
    iterate: bool,
    debias: bool,
) -> FitState:
    """Estimate, and raise the warnings that the estimates call for."""
    fit = quiet_fit(spec, method=method, ridge=ridge, cov=cov, iterate=iterate, debias=debias)
    if raised := gap_warnings(fit):
        kept = {name: vars(fit)[name] for name in ("solution", "covariance")}
        fit = replace(fit, warnings=(*fit.warnings, *raised))
        vars(fit).update(kept)
    for warning in fit.warnings[len(spec.caveats()) :]:
        warn(warning)
    return fit


def quiet_fit(
    spec: Specification,
    method: str = "egls",
    ridge: Any = None,
    cov: CovarianceRequest = _MODEL_BASED,
    iterate: bool = False,
    debias: bool = False,
) -> FitState:
    """Check the options and estimate. The fit carries its warnings, but none is raised."""
    cov = cov.checked(spec)
    fit = point_fit(spec, method=method, ridge=ridge, iterate=iterate, debias=debias)
    return with_covariance(fit, cov)


def point_fit(
    spec: Specification,
    method: str = "egls",
    ridge: Any = None,
    iterate: bool = False,
    debias: bool = False,
) -> FitState:
    """Return the estimates, whose standard errors are NaN until `with_covariance` adds them."""
    arguments.choice(method, "method", ["ols", "gls", "egls", "ml"])
    if arguments.flag(iterate, "iterate") and method != "egls":
        raise InputError(
            "Only EGLS takes this option. Use ",
            Option("method", "egls"),
            ", or leave ",
            Option("iterate", python="iterate"),
            f" out of {method!r}.",
        )
    if method in ("ols", "gls"):
        refuse_least_squares_option(spec.family, Option("method", method))
    if iterate:
        refuse_least_squares_option(spec.family, Option("iterate", True))
    if isinstance(ridge, str) and ridge == "cv":
        refuse_least_squares_option(spec.family, Option("ridge", "cv"))
    if spec.regressors.same_period:
        _refuse_with_same_period(method, ridge)
    if method == "ols" and spec.hidden:
        raise InputError(
            EXACT_GAPS,
            " needs the likelihood, which ",
            Option("method", "ols"),
            " does not use. Leave one or the other out.",
        )
    if arguments.flag(debias, "debias"):
        require_node_intercepts(spec)
    if method == "gls" and spec.structure.free:
        raise InputError(
            "GLS needs fully known errors, but these leave "
            f"{' and '.join(sorted(spec.structure.free))} to be estimated. Give the values, use "
            "Known(covariance), or use method='egls'."
        )
    if spec.mean.edges:
        if debias or iterate:
            refuse_with_edges(spec.mean, Option("debias" if debias else "iterate", True))
        return _fit_edges(spec, method, ridge)
    with one_thread(len(spec.nodes)):
        if isinstance(ridge, str) and ridge == "cv":
            ridge = penalties.cross_validate(spec.dropping, "egls" if method == "ml" else method)
        ridge = penalties.read_ridge(ridge, spec, "cv")
        route = fit_route(spec, method, iterate, debias)
        solution, errors = checked_estimate(spec, route, penalties.penalty_of(spec, ridge))
        solution = replace(solution, penalty=replace(solution.penalty, learning=False))
        solution = route.with_curvature(spec.design, solution, errors)
        coefficients = solution.design.uncentre(solution.coefficients)
        raised = [
            *spec.caveats(),
            *solution.caveats(spec),
            *errors.caveats(len(solution.design.periods)),
            *misspecification.two_step_warnings(solution, errors),
            *instability_warnings(spec, coefficients),
        ]
    if debias:
        raised += persistence_warnings(spec, coefficients)
    if debias and not errors.settled:
        raised.append(unsettled_debiasing(spec))
    elif not errors.settled:
        raised.append(
            ConvergenceWarning(
                f"The estimate under {errors.name} errors was still moving when its iteration "
                "stopped.",
                remedies.advice(remedies.simpler_errors(spec), remedies.sharing(spec)),
            )
        )
    estimate = spec.report(coefficients, errors.values)
    fit = FitState(
        spec=spec,
        method=method,
        cov=CovarianceChoice("model"),
        iterate=iterate,
        warnings=tuple(raised),
        ridge=ridge,
        errors=errors,
        estimate=estimate,
        std_errors=np.full(estimate.shape, np.nan),
        strengths=solution.penalty.strengths,
        conditional_sd=solution.conditional_sd if errors.has_volatility else None,
        debias=debias,
    )
    # Whatever is fitted from here on, such as a replicate, keeps the strengths that were learned.
    fit.__dict__["solution"] = solution
    return fit


def _fit_edges(spec: Specification, method: str, ridge: Any) -> FitState:
    """Take the lasso, unless `ridge` says how to shrink the edges."""
    name = spec.edges.name
    regressions = EdgeRegressions(spec)
    is_tuned = isinstance(ridge, str) and ridge == "cv"
    weights = penalties.read_ridge(None if is_tuned else ridge, spec, "cv")
    with one_thread(len(spec.nodes)):
        if name in weights:
            shrinkage = Shrinkage(RIDGE, weights[name])
        else:
            shrinkage = regressions.tuned(RIDGE if is_tuned else LASSO)
        if is_tuned:
            weights[name] = shrinkage.weight
        found = estimate_edges(regressions, shrinkage, weights)
        errors = found.errors()
        raised = [*spec.caveats(), *errors.caveats(len(spec.periods))]
        raised += instability_warnings(*spec.with_nonzero_edges(found.shrunken.free))
    estimate = spec.report(found.debiased, errors.values)
    fit = FitState(
        spec=spec,
        method=method,
        cov=CovarianceChoice("model"),
        iterate=False,
        warnings=tuple(raised),
        ridge=weights,
        errors=errors,
        estimate=estimate,
        std_errors=np.full(estimate.shape, np.nan),
        strengths=found.at_shrunken.penalty.strengths,
        edges=found.shrunken,
    )
    fit.__dict__["edge_estimates"] = found
    return fit


def refit_at_weights(fit: FitState) -> Callable[[Specification], FitState]:
    """Return what fits a like model under these errors, at these weights where they are fixed."""

    def refit(spec: Specification) -> FitState:
        is_same = has_weights and np.array_equal(spec.used, fit.spec.used)
        if not is_same:
            spec = replace(spec, structure=fit.spec.structure)
            return point_fit(spec, fit.method, fit.ridge, fit.iterate, fit.debias)
        solution = solve(
            spec.design,
            fit.solution.weighting,
            penalties.penalty_of(spec, fit.ridge, fit.strengths),
            builder=builder,
            conditional_sd=fit.solution.conditional_sd,
        )
        estimate = spec.report(solution.design.uncentre(solution.coefficients), fit.errors.values)
        other = replace(fit, spec=spec, estimate=estimate)
        other.__dict__["solution"] = solution
        return other

    has_weights = fit.route.has_fixed_weights and fit.edges is None
    builder = GramBuilder(fit.solution.weighting.base) if has_weights else None
    return refit


def persistence_warnings(spec: Specification, coefficients: FloatArray) -> list[BayesNARWarning]:
    """Warn if a short, wide panel hardly outlasts its own memory, so that debiasing is fragile."""
    own = [k for k, each in spec.regressors.past.items() if each.weights is None]
    persistence = spec.layout.broadcast(coefficients)[own].sum(axis=0).mean()
    periods = len(spec.design.periods)
    if not is_short_and_wide(spec) or periods * (1 - persistence) > _FEWEST_MEMORIES:
        return []
    return [
        SmallSampleWarning(
            f"With own lags that sum to {persistence:.2f}, {periods} periods can hardly tell a "
            "node's persistence from its level. Some bias may remain after debiasing, and the "
            "intervals are unreliable.",
            remedies.advice(remedies.differencing(spec)),
        )
    ]


def unsettled_debiasing(spec: Specification) -> ConvergenceWarning:
    """Return the warning that a correction of the short panel's bias had to be cut short."""
    return ConvergenceWarning(
        "The debiased estimates did not settle, as happens with very few periods or near a unit "
        "root. The correction goes no further than a unit root, so some bias may remain, and the "
        "intervals are unreliable.",
        remedies.advice(*remedies.for_instability(spec)),
    )


def require_node_intercepts(spec: Specification) -> None:
    """Refuse to debias a model that has no such bias, or one of another form."""
    require_normal(spec.family, "debias")
    if not spec.has_short_panel_bias:
        raise InputError(
            Option("debias", True),
            " removes the bias that an intercept for each node causes in a and b. This model "
            "lacks those intercepts or those lags, and so has none. Leave it out.",
        )


def _refuse_with_same_period(method: str, ridge: Any) -> None:
    if method == "ols":
        raise InputError(
            "With a network lag of 0, least squares is biased however long the series. Leave ",
            Option("method", "ols"),
            " out, to fit by maximum likelihood.",
        )
    if isinstance(ridge, str) and ridge == "cv":
        raise InputError(
            "With a network lag of 0, ",
            Option("ridge", "cv"),
            " would reward a fit for using the period that it predicts. Give a number, or pool "
            "in part.",
        )


def with_covariance(
    fit: FitState, request: CovarianceRequest, coefficients_only: bool = False
) -> FitState:
    """Return a `point_fit` with standard errors, and the warnings that concern them."""
    spec = fit.spec
    request = request.checked(spec)
    if fit.edges is not None:
        return _with_edge_covariance(fit, request)
    solution = fit.solution
    with one_thread(len(spec.nodes)):
        choice = request.resolve(solution)
        covariance = choice.build(solution, fit.errors, fit.method)
        of_coefficients = solution.adjusted_std_errors(np.sqrt(covariance.variances()))
        of_errors = {} if coefficients_only else covariance.of_errors()
        for name, jacobian in solution.error_jacobians().items():
            rows = np.atleast_2d(jacobian)
            indirect = np.sqrt(covariance.of(rows).diagonal()).reshape(jacobian.shape[:-1])
            of_errors[name] = np.hypot(of_errors.get(name, 0.0), indirect)
        std_errors = spec.report(of_coefficients, of_errors)
        raised = penalties.bias_warnings(spec, solution, of_coefficients)
        raised += covariance.caveats(spec)
    if choice.clusters is not None:
        std_errors[spec.position[covariance.lost]] = np.nan
    if choice.blocks is not None:
        std_errors[time_blocks.without_figure(spec, covariance.lost)] = np.nan
        raised += time_blocks.block_warnings(spec, choice.blocks, covariance.lost)
    result = replace(fit, cov=choice, warnings=(*fit.warnings, *raised), std_errors=std_errors)
    result.__dict__.update(solution=solution, covariance=covariance)
    return result


def _with_edge_covariance(fit: FitState, request: CovarianceRequest) -> FitState:
    found = fit.edge_estimates
    with one_thread(len(fit.spec.nodes)):
        choice = request.resolve(found.others)
        covariance = EdgeCovariance(found, fit.errors, choice)
        std_errors = fit.spec.report(np.sqrt(covariance.variances()), covariance.of_errors())
    result = replace(fit, cov=choice, std_errors=std_errors)
    result.__dict__.update(edge_estimates=found, covariance=covariance)
    return result
