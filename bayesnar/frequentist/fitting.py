"""From options to a fit, with the warnings that it calls for."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import ConvergenceWarning, InputError, Option, warn
from bayesnar.frequentist import blocking, estimation, misfit, ridge
from bayesnar.frequentist.covariance_choice import CovarianceChoice, CovarianceRequest
from bayesnar.frequentist.fit import Fit
from bayesnar.resources import one_thread
from bayesnar.results.specification import Specification
from bayesnar.results.stability import instability_warnings

_MODEL_BASED = CovarianceRequest()


def fit_model(
    spec: Specification, method: str, weights: Any, cov: CovarianceRequest, iterate: bool
) -> Fit:
    """Estimate, and raise the warnings that the estimates call for."""
    fit = quiet_fit(spec, method, weights, cov, iterate)
    for warning in fit.warnings[len(spec.caveats()) :]:
        warn(warning)
    return fit


def quiet_fit(
    spec: Specification,
    method: str = "egls",
    weights: Any = None,
    cov: CovarianceRequest = _MODEL_BASED,
    iterate: bool = False,
) -> Fit:
    """Check the options and estimate. The fit carries its warnings, but none is raised."""
    cov.check(len(spec.design.periods))
    return with_covariance(point_fit(spec, method, weights, iterate), cov)


def point_fit(
    spec: Specification, method: str = "egls", weights: Any = None, iterate: bool = False
) -> Fit:
    """Return the estimates, whose standard errors are NaN until `with_covariance` adds them."""
    arguments.choice(method, "method", ["ols", "gls", "egls"])
    if arguments.flag(iterate, "iterate") and method != "egls":
        raise InputError(
            "Only EGLS iterates. Use ",
            Option("method", "egls"),
            ", or leave ",
            Option("iterate", python="iterate"),
            f" out of {method!r}.",
        )
    if method == "gls" and spec.structure.free:
        raise InputError(
            "GLS needs fully known errors, but these leave "
            f"{' and '.join(sorted(spec.structure.free))} to be estimated. Give the values, use "
            "Known(covariance), or use method='egls'."
        )
    with one_thread(len(spec.nodes)):
        chosen = isinstance(weights, str) and weights == "cv"
        weights = (
            ridge.cross_validate(spec, method) if chosen else ridge.read_ridge(weights, spec, "cv")
        )
        solution, errors = estimation.checked_estimate(
            spec, method, ridge.penalty_of(spec, weights), iterate
        )
        coefficients = solution.design.uncentre(solution.coefficients)
        raised = [
            *spec.caveats(),
            *errors.caveats(len(solution.design.periods)),
            *misfit.two_step_warnings(solution, errors),
            *instability_warnings(spec.dynamics(coefficients)),
        ]
    if not errors.settled:
        raised.append(
            ConvergenceWarning(
                f"The estimate of the {errors.name} errors was still moving when its iteration "
                "stopped. Choose a structure with fewer parameters."
            )
        )
    estimate = spec.report(coefficients, errors.values())
    unset = CovarianceChoice("model")
    fit = Fit(
        spec, method, unset, iterate, tuple(raised), weights, errors, estimate, estimate * np.nan
    )
    fit.__dict__["_solution"] = solution
    return fit


def with_covariance(fit: Fit, request: CovarianceRequest) -> Fit:
    """Return a `point_fit` with standard errors, and the warnings that concern them."""
    spec, solution = fit._spec, fit._solution
    request.check(len(solution.design.periods))
    with one_thread(len(spec.nodes)):
        choice = request.settle(solution)
        covariance = choice.build(solution, fit._errors, fit.method)
        spread = np.sqrt(covariance.variances())
        std_errors = spec.report(spread, covariance.of_errors())
        raised = ridge.bias_warnings(spec, solution, spread)
    if choice.blocks is not None:
        std_errors[blocking.without_figure(spec, covariance.lost)] = np.nan
        raised += blocking.block_warnings(spec, choice.blocks, covariance.lost)
    result = replace(fit, _cov=choice, warnings=(*fit.warnings, *raised), _std_errors=std_errors)
    result.__dict__.update(_solution=solution, _covariance=covariance)
    return result
