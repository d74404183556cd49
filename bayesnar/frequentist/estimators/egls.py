"""OLS, GLS and EGLS, each with or without a ridge."""

from dataclasses import replace

import numpy as np

from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.design import Design
from bayesnar.core.regression.penalty import Penalty
from bayesnar.data import labels
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist.estimators import glm, iterated
from bayesnar.frequentist.estimators.gls_steps import (
    ExactFitError,
    estimate_errors,
    first_stage,
    solve,
)
from bayesnar.frequentist.estimators.solution import Solution, unweighted
from bayesnar.noise.structure import Structure
from bayesnar.spec.specification import Specification

_MOST_ITERATIONS = 200


def estimate(
    design: Design,
    structure: Structure,
    method: str,
    penalty: Penalty,
    iterate: bool = False,
    debias: bool = False,
) -> tuple[Solution, Structure]:
    """Return the coefficients and Σ̂. Under EGLS, Σ̂ is the one whose inverse weighs the fit."""
    if not structure.additive:
        return glm.maximise(design, structure, penalty)
    if debias or design.feedback is not None:
        return iterated.estimate(design, structure, method, penalty, debias)
    if method != "ols" and not (structure.free or structure.changes):
        return solve(design, structure.weighting(design.gaps), penalty), structure
    if method == "ols":
        solution = solve(design, unweighted(design), penalty)
        return solution, _from_residuals(structure, solution)
    solution = first_stage(design, penalty)
    errors = _from_residuals(structure, solution)
    for _ in range(_MOST_ITERATIONS):
        before = solution.raw_residuals
        weighting = errors.weighting(design.gaps)
        spreads = errors.spreads(before, design.gaps)
        solution = solve(design, weighting, solution.penalty, spreads=spreads)
        moved = solution.residuals - (before if spreads is None else before / spreads)
        change = solution.weighting.distances(moved).sum()
        if not iterate:
            return replace(solution, first_step=change / design.gaps.nobs), errors
        if change < 1e-9:
            return solution, errors
        weighed = errors
        errors = _from_residuals(errors, solution)
    return solution, replace(weighed, settled=False)


def _from_residuals(structure: Structure, solution: Solution) -> Structure:
    return estimate_errors(structure, solution.design, solution.raw_residuals, solution.weighting)


def checked_estimate(
    spec: Specification, method: str, penalty: Penalty, iterate: bool = False, debias: bool = False
) -> tuple[Solution, Structure]:
    """Call `estimate`, and turn what the data cannot identify into a refusal by name."""
    design = spec.design
    layout = spec.layout
    unpenalised = layout.node_of[penalty.diagonal == 0]
    own = np.bincount(unpenalised[unpenalised >= 0], minlength=layout.nodes)
    equations = design.gaps.observed.sum(axis=0)
    if (short := equations <= own).any() or design.gaps.nobs <= unpenalised.size + design.absorbed:
        node = int((equations - own).argmin())
        raise InputError(
            "There are too few periods at "
            f"{labels.listing(spec.nodes[short if short.any() else [node]])}: "
            f"{labels.show(spec.nodes[node])} has {equations[node]} usable equations for "
            f"{own[node]} coefficients of its own, and the model {design.gaps.nobs} for "
            f"{unpenalised.size + design.absorbed}. Use a ridge, pooling or fewer lags."
        )
    try:
        return estimate(design, spec.structure, method, penalty, iterate, debias)
    except SingularError as error:
        raise _collinear(spec, error) from None
    except ExactFitError as error:
        raise InputError(
            f"The regressors reproduce y exactly at {labels.listing(spec.nodes[error.args[0]])}, "
            "so there is no error variance to estimate. Drop those nodes or the covariate that "
            "copies y, or use a ridge or pooling."
        ) from None


def _collinear(spec: Specification, error: SingularError) -> InputError:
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
    return InputError(
        f"{cause}. Drop a covariate or lag, use a ridge, or change the pooling: a covariate that "
        "is constant over time needs ",
        Option("pooling", {"intercept": "shared"}),
        ".",
    )
