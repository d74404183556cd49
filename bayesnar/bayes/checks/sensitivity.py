"""How far a posterior's prior moves it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesnar.bayes.priors.coefficients import CoefficientPrior
from bayesnar.bayes.priors.sparse_prior import Marginal
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.quadratic_expansion import QuadraticExpansion
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.gram import weighted_gram, weighted_target
from bayesnar.core.regression.penalty import Penalty
from bayesnar.core.regression.solvers import factorise
from bayesnar.frequentist.estimators.gls_steps import solve
from bayesnar.frequentist.fit_state import FitState
from bayesnar.noise.structure import structure_of
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import one_thread

_GRID = np.linspace(-8, 8, 401)
"""The points, in standard deviations, at which a density of one parameter is summed."""


def against_flat(
    prior: CoefficientPrior, prior_sds: FloatArray, posterior: ResultState
) -> pd.DataFrame:
    """Compare the coefficients with their flat-prior posterior given Σ, which is GLS."""
    spec = prior.spec
    nothing = Penalty(np.zeros(spec.layout.size))
    moves, sds, flat_sds = compared(prior, prior_sds, posterior, nothing)
    reported = spec.source.size
    columns = {
        "shift": spec.report(moves / flat_sds, {})[:reported],
        "sd_ratio": spec.report(sds / flat_sds, {})[:reported],
    }
    return pd.DataFrame(columns, spec.catalogue.rows[:reported])


def against_debiased(posterior: ResultState, fit: FitState) -> pd.DataFrame:
    """Compare a model with edges, which may be too many for a flat prior, with its debiased fit."""
    reported = posterior.spec.source.size
    columns = {
        "shift": (posterior.estimate - fit.estimate) / fit.std_errors,
        "sd_ratio": posterior.std_errors / fit.std_errors,
    }
    return pd.DataFrame(columns, posterior.catalogue.rows)[:reported]


def compared(
    prior: CoefficientPrior, prior_sds: FloatArray, posterior: ResultState, penalty: Penalty
) -> FloatArray:
    """Return the mean's move from a `penalty` to the prior, and the sds under the two, as rows.

    Uncertainty about Σ, and t errors, widen and move a posterior too. So the comparison is
    between two Gaussian posteriors at the same Σ, which differ in the prior alone.
    """
    spec = prior.spec
    design = posterior.design
    errors = structure_of(posterior.errors)
    node_of = spec.layout.node_of
    conditional_sd = errors.conditional_sd(posterior.residuals, design.gaps)
    if conditional_sd is not None:
        design = design.scaled(1 / conditional_sd)
    with one_thread(len(spec.nodes)):
        weighting = design.terms.concentrated(errors.weighting(design.gaps))
        try:
            before = solve(design, weighting, penalty)
        except SingularError:
            return np.full((3, spec.layout.size), np.nan)
        gram = weighted_gram(design, weighting)
        target = weighted_target(design, weighting)
        solver_before = before.solver
        expansion = QuadraticExpansion.of(design.terms, before.coefficients)
        if expansion is not None:
            matrix, vector = expansion.quadratic
            gram = replace(gram, matrix=gram.matrix + matrix)
            target = target + vector
            solver_before = factorise(gram, penalty, node_of)
        marginal = Marginal.of(prior, prior.precision + prior.group_precision(prior_sds))
        solver = factorise(marginal.added_to(gram), Penalty(np.zeros(spec.layout.size)), node_of)
        uncentring = design.uncentring[0]
        moves = uncentring @ (solver.solve(target + marginal.linear) - before.coefficients)
        variances = [each.variances(uncentring) for each in (solver, solver_before)]
    return np.vstack([moves, np.sqrt(variances)])


def of_errors(
    problem: Problem, posterior: ResultState, maximum: FitState | None, names: list[str]
) -> pd.DataFrame:
    """Compare each of some parameters of the errors under its prior, and under a flat one.

    Each is taken alone, with the normal likelihood that the `maximum` gives it within its range.
    The ``move`` is the ``shift`` in the parameter's own units.
    """
    catalogue = posterior.catalogue
    parts = [pd.DataFrame(columns=["shift", "sd_ratio", "move"], dtype=float)]
    for name in names:
        span = catalogue.spans[name]
        parts.append(parts[0].reindex(catalogue.rows[span]))
        if maximum is None:
            continue
        parameter = problem.errors.parameters[name]
        # One grid spans the likelihood. The other spans the posterior, which may be far narrower.
        grids = (
            r.estimate[span] + np.outer(_GRID, r.std_errors[span]) for r in (maximum, posterior)
        )
        points = np.sort(np.clip(np.vstack(list(grids)), *parameter.support), axis=0)
        centres = (points[1:] + points[:-1]) / 2
        z = (centres - maximum.estimate[span]) / maximum.std_errors[span]
        with np.errstate(divide="ignore"):
            flat = np.log(np.diff(points, axis=0)) - z**2 / 2
            log_prior = parameter.log_prior(problem.priors, centres.reshape(-1, *parameter.shape))
        flat_mean, flat_sd = _moments(centres, flat)
        mean, sd = _moments(centres, flat + np.nan_to_num(log_prior.reshape(centres.shape)))
        move = mean - flat_mean
        parts[-1][:] = np.column_stack([move / flat_sd, sd / flat_sd, move])
    return pd.concat(parts).rename_axis("parameter")


def _moments(points: FloatArray, log_weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    weights = softmax(log_weights, axis=0)
    mean = (weights * points).sum(axis=0)
    return mean, np.sqrt((weights * np.square(points - mean)).sum(axis=0))
