"""Gibbs updates of each error structure's parameters, given complete errors."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.bayes.distributions import log_density, natural, wishart_root
from bayesnar.bayes.problem import Problem
from bayesnar.core.errors import Errors, FactorErrors, IndependentErrors, SpatialErrors


def slice_step(
    density: Callable[[float], float],
    start: float,
    width: float,
    bounds: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """Move a scalar by slice sampling (Neal 2003), in a randomly placed bracket of fixed width."""
    level = density(start) - rng.standard_exponential()
    low = start - width * rng.random()
    low, high = max(low, bounds[0]), min(low + width, bounds[1])
    while high - low > 1e-14 * width:
        trial = low + (high - low) * rng.random()
        if density(trial) > level:
            return trial
        low, high = (trial, high) if trial < start else (low, trial)
    return start


def scale_step(sigma: Any, squares: Any, count: int, weights: Any, rng: np.random.Generator) -> Any:
    """Update standard deviations, given `count` innovations each with these sums of squares.

    The inverse-gamma draw that is exact under a prior of 1/σ is accepted by the true prior's
    ratio. A random-walk step follows, which keeps the chain moving under a tight prior.
    """
    size = np.shape(sigma) or None

    def prior(value: Any) -> Any:
        logarithm = np.log(value)
        return log_density(weights, value, logarithm) + logarithm

    def accept(trial: Any, current: Any, gain: Any) -> Any:
        taken = gain > -rng.standard_exponential(size)
        return np.where(taken, trial, current) if size else trial if taken else current

    trial = np.sqrt(squares / rng.chisquare(count, size))
    sigma = accept(trial, sigma, prior(trial) - prior(sigma))
    step = rng.standard_normal(size) / math.sqrt(count)
    trial = sigma * np.exp(step)
    return accept(
        trial,
        sigma,
        prior(trial) - prior(sigma) - count * step - squares * (trial**-2 - sigma**-2) / 2,
    )


def rho_width(problem: Problem) -> float:
    """Return a bracket of about thirty posterior standard deviations."""
    mode = problem.mode
    return float(30 * mode.errors.standard_errors(mode.residuals, problem.spec.design.gaps)["rho"])


def _sigma(
    errors: Any, squares: FloatArray, periods: int, problem: Problem, rng: np.random.Generator
) -> Any:
    """Update σ from each node's sum of squared innovations."""
    if "sigma" not in errors.free:
        return errors.sigma
    if not errors.node_variances:
        squares, periods = squares.sum(), periods * errors.size
    return scale_step(errors.sigma, squares, periods, natural(problem.priors["sigma"]), rng)


Update = Callable[[Any, FloatArray, np.random.Generator], Errors]


@singledispatch
def updater(errors: Errors, problem: Problem) -> Update | None:
    """Return the function that draws a structure's parameters, or None if there is none."""
    return None if errors.free else lambda current, _, __: current


@updater.register
def _(errors: IndependentErrors, problem: Problem) -> Update:
    def update(current: IndependentErrors, values: FloatArray, rng: np.random.Generator) -> Errors:
        squares = np.einsum("tn,tn->n", values, values)
        return current.with_values({"sigma": _sigma(current, squares, len(values), problem, rng)})

    return update


@updater.register
def _(errors: SpatialErrors, problem: Problem) -> Update:
    width = rho_width(problem) if "rho" in errors.free else 0.0

    def update(current: SpatialErrors, values: FloatArray, rng: np.random.Generator) -> Errors:
        lagged, rho, graph = values @ current.graph.matrix.T, current.rho, current.graph
        pairs = (values, values), (values, lagged), (lagged, lagged)
        moments = np.array([np.einsum("tn,tn->n", *pair) for pair in pairs])
        if "rho" in current.free:
            _, cross, square = moments @ (1 / current.variances)
            prior = natural(problem.priors["rho"])

            def density(rho: float) -> float:
                fit = len(values) * graph.spectral_log_determinant(rho) + rho * (
                    cross - rho * square / 2
                )
                return float(fit + log_density(prior, rho))

            rho = slice_step(density, rho, width, problem.rho_range, rng)
        squares = moments[0] - rho * (2 * moments[1] - rho * moments[2])
        return current.with_values(
            {"rho": rho, "sigma": _sigma(current, squares, len(values), problem, rng)}
        )

    return update


@updater.register
def _(errors: FactorErrors, problem: Problem) -> Update:
    def update(current: FactorErrors, values: FloatArray, rng: np.random.Generator) -> Errors:
        loadings, periods, k = current.loadings, len(values), current.loadings.shape[1]
        scaled = loadings / current.variances[:, None]
        root = np.linalg.inv(np.linalg.cholesky(np.eye(k) + loadings.T @ scaled))
        factors = (values @ scaled @ root.T + rng.standard_normal((periods, k))) @ root
        if "loadings" in problem.priors:
            loadings, factors = _draw_loadings(current, values, factors, problem, rng)
        left = values - factors @ loadings.T
        sigma = _sigma(current, np.einsum("tn,tn->n", left, left), periods, problem, rng)
        return current.with_values({"loadings": loadings, "sigma": sigma})

    return update


def _draw_loadings(
    errors: FactorErrors,
    values: FloatArray,
    factors: FloatArray,
    problem: Problem,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Draw the loadings' covariance Ψ, the loadings, and a change of the factors' basis."""
    prior, (periods, k) = problem.priors["loadings"]._arguments(), factors.shape
    scale, df = np.broadcast_to(prior["scale"], errors.size)[:, None], prior["df"] + k - 1
    standard = errors.loadings / scale
    lower = np.linalg.cholesky(np.eye(k) + standard.T @ standard)
    root = np.linalg.solve(lower.T, wishart_root(rng, df + errors.size, k))
    inverse_psi, gram = root @ root.T, factors.T @ factors

    # One basis makes every node's posterior precision diagonal.
    whitener = np.linalg.inv(root)
    strengths, rotation = np.linalg.eigh(whitener @ gram @ whitener.T)
    basis, variances = whitener.T @ rotation, errors.variances[:, None]
    precision = strengths / variances + scale**-2.0
    pull = values.T @ factors @ basis / variances
    loadings = (pull / precision + rng.standard_normal(pull.shape) / np.sqrt(precision)) @ basis.T

    # Loadings and factors can trade scale and shear freely, which the draws above explore only
    # slowly. This exact draw of the trade (Liu and Sabatti 2000) removes that.
    lower = np.linalg.cholesky(gram + inverse_psi)
    trade = np.linalg.solve(lower.T, wishart_root(rng, df + periods, k))
    return np.linalg.solve(trade, loadings.T).T, factors @ trade
