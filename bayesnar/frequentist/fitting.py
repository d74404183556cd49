"""From options to a fit, with the warnings that it calls for."""

from typing import Any

import numpy as np

from bayesnar.data import arguments
from bayesnar.exceptions import ConvergenceWarning, InputError, warn
from bayesnar.frequentist import estimation, ridge
from bayesnar.frequentist.covariance import COVARIANCES, Covariance
from bayesnar.frequentist.fit import Fit
from bayesnar.resources import one_thread
from bayesnar.results.specification import Specification
from bayesnar.results.stability import instability_warnings


def fit_model(spec: Specification, method: str, weights: Any, cov: str, iterate: bool) -> Fit:
    """Estimate, and raise the warnings that the estimates call for."""
    fit = quiet_fit(spec, method, weights, cov, iterate)
    for warning in fit.warnings[len(spec.caveats()) :]:
        warn(warning)
    return fit


def quiet_fit(
    spec: Specification,
    method: str = "egls",
    weights: Any = None,
    cov: str = "model",
    iterate: bool = False,
) -> Fit:
    """Check the options and estimate. The fit carries its warnings, but none is raised."""
    arguments.choice(method, "method", ["ols", "gls", "egls"])
    arguments.choice(cov, "cov", COVARIANCES)
    if arguments.flag(iterate, "iterate") and method != "egls":
        raise InputError(
            f"Only EGLS iterates. Use method='egls', or leave iterate out of {method!r}."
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
        design = solution.design
        covariance = Covariance(solution, errors, method, cov)
        coefficients = design.uncentre(solution.coefficients)
        spread = np.sqrt(covariance.variances())
        others = errors.standard_errors(solution.residuals, design.gaps, cov != "model")
        raised = [
            *errors.caveats(len(design.periods)),
            *instability_warnings(spec.dynamics(coefficients)),
            *ridge.bias_warnings(spec, solution, spread),
        ]
    if not errors.settled:
        raised.append(
            ConvergenceWarning(
                f"The estimate of the {errors.name} errors was still moving when its iteration "
                "stopped. Choose a structure with fewer parameters."
            )
        )
    estimate, std_errors = spec.report(coefficients, errors.values()), spec.report(spread, others)
    fit = Fit(
        spec,
        method,
        cov,
        iterate,
        (*spec.caveats(), *raised),
        weights,
        errors,
        estimate,
        std_errors,
    )
    fit.__dict__.update(_solution=solution, _covariance=covariance)
    return fit
