"""Pick the route to a fit's estimates, and take it."""

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.data import labels
from bayesnar.exceptions import InputError
from bayesnar.families.choices import NORMAL
from bayesnar.frequentist.estimators.base import FitRoute
from bayesnar.frequentist.estimators.egls import LeastSquares
from bayesnar.frequentist.estimators.glm import Newton
from bayesnar.frequentist.estimators.gls_steps import ExactFitError
from bayesnar.frequentist.estimators.iterated import Alternating
from bayesnar.frequentist.estimators.ml import QuasiNewton, polished
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.noise.error_model import ErrorModel
from bayesnar.noise.structure import structure_of
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification

MOST_POLISHED_NODES = 400
MOST_POLISHED_PARAMETERS = 2500
"""Beyond either, the likelihood's dense form would cost far more than the fit that it checks."""


def fit_route(
    spec: Specification, method: str = "egls", iterate: bool = False, debias: bool = False
) -> FitRoute:
    """Return the one route that suits a model and these options."""
    if spec.family != NORMAL:
        return Newton()
    if spec.hidden or (method == "ml" and not is_weighted_regression(spec.structure)):
        return QuasiNewton(method, debias=debias, start=_by_regression(spec, "egls", False, debias))
    return _by_regression(spec, method, iterate, debias)


def _by_regression(spec: Specification, method: str, iterate: bool, debias: bool) -> FitRoute:
    iterate = iterate or method == "ml"
    is_quadratic = spec.design.terms.is_quadratic
    if debias or not is_quadratic:
        return Alternating(method, iterate, debias, is_quadratic)
    return LeastSquares(method, iterate)


def is_weighted_regression(errors: ErrorModel) -> bool:
    """Say whether, at a given Σ, generalised least squares maximises the likelihood."""
    return not (errors.has_volatility or errors.tails.parameters)


def _needs_polish(route: FitRoute, design: Design, errors: ErrorModel) -> bool:
    """Say whether least squares may have stopped just short of the peak that was asked for."""
    is_small = (
        errors.size <= MOST_POLISHED_NODES
        and design.layout.size + errors.count <= MOST_POLISHED_PARAMETERS
    )
    is_iterated = route.method == "ml" and not (route.maximises_errors or route.debias)
    return is_iterated and is_small and not errors.noisy_weights


def checked_estimate(
    spec: Specification, route: FitRoute, penalty: Penalty
) -> tuple[Solution, ErrorModel]:
    """Estimate, and turn what the data cannot identify into a refusal by name."""
    design = spec.design
    layout = spec.layout
    ridge = remedies.ridge(spec, has_one=bool(penalty.ridge.any()))
    unpenalised = layout.node_of[penalty.diagonal == 0]
    per_node = np.bincount(unpenalised[unpenalised >= 0], minlength=layout.nodes)
    equations = spec.used.sum(axis=0)
    if (
        short := equations <= per_node
    ).any() or equations.sum() <= unpenalised.size + design.absorbed:
        node = int((equations - per_node).argmin())
        raise InputError(
            "There are too few periods at "
            f"{labels.listing(spec.nodes[short if short.any() else [node]])}: "
            f"{labels.show(spec.nodes[node])} has {equations[node]} usable equations for "
            f"{per_node[node]} coefficients of its own, and the model {equations.sum()} for "
            f"{unpenalised.size + design.absorbed}.",
            remedies.advice(ridge, remedies.sharing(spec), remedies.fewer_lags(spec)),
        )
    try:
        solution, errors = route.estimate(design, spec.structure, penalty)
        if _needs_polish(route, design, errors):
            return polished(route, design, solution, structure_of(errors))
        return solution, errors
    except SingularError as error:
        raise _collinear(spec, error, ridge) from None
    except ExactFitError as error:
        raise InputError(
            f"The regressors reproduce y exactly at {labels.listing(spec.nodes[error.args[0]])}, "
            "so there is no error variance to estimate. Drop those nodes or the covariate that "
            "copies y.",
            remedies.advice(ridge, remedies.sharing(spec)),
        ) from None


def _collinear(spec: Specification, error: SingularError, ridge: remedies.Remedy) -> InputError:
    involved = error.involved[::-1]
    names = spec.catalogue.rows[spec.position[np.minimum(involved, spec.layout.size - 1)]]
    if len(names) == 1:
        cause = f"The regressor of {names[0]} is zero, constant over time, or a mix of others"
        if spec.regressors.constant:
            cause += ", and the intercepts already allow for a constant"
        if spec.mean.time_effects:
            cause += ", as the time effects do for whatever all nodes share"
    else:
        cause = f"The regressors of {labels.listing(names)} are collinear"
    # A covariate that is constant over time repeats the nodes' own intercepts.
    constant = spec.regressors.constant_block
    level = remedies.sharing(spec, (constant,)) if spec.regressors.constant else None
    return InputError(f"{cause}. Drop a covariate or lag.", remedies.advice(level, ridge))
