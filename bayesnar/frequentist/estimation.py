"""OLS, GLS and EGLS, each with or without a ridge."""

from dataclasses import replace

import numpy as np

from bayesnar.core.cholesky import SingularError
from bayesnar.core.design import Design
from bayesnar.core.gram import GramBuilder, weighted_gram, weighted_target
from bayesnar.core.penalty import Penalty
from bayesnar.core.shrinkage import learn
from bayesnar.core.solvers import factorise
from bayesnar.core.weighting import Weighting
from bayesnar.data import labels
from bayesnar.exceptions import InputError, Option
from bayesnar.frequentist import likelihood
from bayesnar.frequentist.solution import Solution, unweighted
from bayesnar.noise.structure import Structure
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray

_MOST_ITERATIONS = 200


def weighting_of(design: Design, errors: Structure, method: str) -> Weighting:
    """Return the weights that a method takes from Σ: none for OLS."""
    return unweighted(design) if method == "ols" else errors.weighting(design.gaps)


def solve(
    design: Design,
    weighting: Weighting,
    penalty: Penalty,
    builder: GramBuilder | None = None,
    spreads: FloatArray | None = None,
) -> Solution:
    """Return θ = (H(Ω) + Q)⁻¹ Σ Z' Ω y, each equation over its spread; or raise `SingularError`."""
    if spreads is not None:
        design, builder = design.scaled(1 / spreads), None
    gram, target = weighted_gram(design, weighting, builder), weighted_target(design, weighting)
    if penalty.learning:
        squares, nobs = weighting.distances(design.response).sum(), design.gaps.nobs
        penalty, solver = learn(gram, target, squares, nobs, penalty, design.layout.node_of)
    else:
        solver = factorise(gram, penalty, design.layout.node_of)
    coefficients, kept = solver.solve(target), gram if penalty.spans else None
    residuals = design.residuals(coefficients)
    return Solution(design, weighting, penalty, solver, coefficients, residuals, 0.0, spreads, kept)


def _first_stage(design: Design, penalty: Penalty) -> Solution:
    """Return OLS, weighted under a ridge by one over a pilot variance so that units drop out.

    The pilot is the residual variance of the fit that is weighted by y's own variance.
    """
    if penalty.is_zero or (penalty.learning and not penalty.ridge.any()):
        return solve(design, unweighted(design), penalty)
    mask = design.gaps.mask
    spread = (design.response - design.response.sum(axis=0) / mask.sum(axis=0)) * mask
    total = np.square(spread).sum() / design.gaps.nobs or np.square(design.response).mean()
    rough = solve(design, unweighted(design, total), penalty)
    pilot = max(np.square(rough.residuals).sum() / design.gaps.nobs, 1e-12 * total)
    return solve(design, unweighted(design, pilot), penalty)


def estimate(
    design: Design, structure: Structure, method: str, penalty: Penalty, iterate: bool = False
) -> tuple[Solution, Structure]:
    """Return the coefficients and Σ̂. Under EGLS, Σ̂ is the one whose inverse weighs the fit."""
    if not structure.additive:
        return likelihood.maximise(design, structure, penalty)
    if method != "ols" and not (structure.free or structure.changes):
        return solve(design, structure.weighting(design.gaps), penalty), structure
    if method == "ols":
        solution = solve(design, unweighted(design), penalty)
        return solution, _estimate_errors(structure, solution)
    solution = _first_stage(design, penalty)
    errors = _estimate_errors(structure, solution)
    for _ in range(_MOST_ITERATIONS):
        before, weighting = solution.raw_residuals, errors.weighting(design.gaps)
        spreads = errors.spreads(before, design.gaps)
        solution = solve(design, weighting, solution.penalty, spreads=spreads)
        moved = solution.residuals - (before if spreads is None else before / spreads)
        change = weighting.distances(moved).sum()
        if not iterate:
            return replace(solution, first_step=change / design.gaps.nobs), errors
        if change < 1e-9:
            return solution, errors
        weighed, errors = errors, _estimate_errors(errors, solution)
    return solution, replace(weighed, settled=False)


class ExactFitError(Exception):
    """The nodes at `args[0]` have no residual variance."""


def _estimate_errors(structure: Structure, solution: Solution) -> Structure:
    design = solution.design
    if structure.free:
        left = np.einsum("tn,tn->n", solution.residuals, solution.residuals)
        exact = left <= 1e-20 * len(design.periods) * np.ptp(design.response, axis=0) ** 2
        if exact.any():
            raise ExactFitError(np.flatnonzero(exact))
    return structure.estimate(solution.raw_residuals, design.gaps)


def checked_estimate(
    spec: Specification, method: str, penalty: Penalty, iterate: bool = False
) -> tuple[Solution, Structure]:
    """Call `estimate`, and turn what the data cannot identify into a refusal by name."""
    design, layout = spec.design, spec.layout
    unpenalised = layout.node_of[penalty.diagonal == 0]
    own = np.bincount(unpenalised[unpenalised >= 0], minlength=layout.nodes)
    equations = design.gaps.observed.sum(axis=0)
    if (short := equations <= own).any() or design.gaps.nobs <= unpenalised.size:
        node = int((equations - own).argmin())
        raise InputError(
            "There are too few periods at "
            f"{labels.listing(spec.nodes[short if short.any() else [node]])}: "
            f"{labels.show(spec.nodes[node])} has {equations[node]} usable equations for "
            f"{own[node]} coefficients of its own, and the model {design.gaps.nobs} for "
            f"{unpenalised.size}. Use a ridge, pooling or fewer lags."
        )
    try:
        return estimate(design, spec.structure, method, penalty, iterate)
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
    else:
        cause = f"The regressors of {labels.listing(names)} are collinear"
    return InputError(
        f"{cause}. Drop a covariate or lag, use a ridge, or change the pooling: a covariate that "
        "is constant over time needs ",
        Option("pooling", {"intercept": "shared"}),
        ".",
    )
