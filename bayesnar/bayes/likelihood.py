"""The log-likelihood and its gradient: from a series of Gram matrices, or from the data."""

import math
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import digamma, gammaln

from bayesnar.arrays import FloatArray
from bayesnar.bayes import kernel
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.series import Rotated, Series
from bayesnar.core.errors import Errors, SpatialErrors

Evaluation = tuple[float, FloatArray, dict[str, Any]]
"""The log-likelihood less a constant, its gradient in x, and its gradient in each other value."""


class SeriesLikelihood:
    """One pass over a few matrices, whatever T and the gaps."""

    def __init__(self, problem: Problem, form: Series | Rotated) -> None:
        if isinstance(form, Rotated):
            self._series, self._diagonal, self._mode = form.series, form.diagonal, np.zeros(1)
        else:
            self._series, self._diagonal, self._mode = form, np.empty(0), problem.mode.x
        self._periods, self._nobs = len(problem.spec.design.periods), problem.spec.design.gaps.nobs
        graph = getattr(problem.errors, "graph", None) if "rho" in problem.priors else None
        self._eigenvalues = (
            np.empty(0, complex) if graph is None else graph.eigenvalues.astype(complex)
        )

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        series = self._series
        sigma = values["sigma"] if series.scaled else 1.0
        value, by_x, by_rho, squares = kernel.series_likelihood(
            x - self._mode,
            values.get("rho", 0.0),
            sigma,
            series.window,
            self._diagonal,
            series.packed,
            series.vectors,
            series.squares,
            series.gap_terms,
            self._eigenvalues,
            self._periods,
        )
        by_sigma = (squares - self._nobs) / sigma
        return value - self._nobs * math.log(sigma), by_x, {"rho": by_rho, "sigma": by_sigma}


class DataLikelihood:
    """Any Σ, with normal or t errors, and the dropped errors integrated out."""

    def __init__(self, problem: Problem) -> None:
        self._problem, design = problem, problem.spec.design
        holes, self._periods = design.gaps.by_period, len(design.periods)
        starts = np.searchsorted(holes.periods, np.arange(self._periods + 1))
        self._data = np.array(design.fields), design.response, starts, holes.nodes.copy()
        self._sizes, self._counts = np.unique(design.gaps.mask.sum(axis=1), return_counts=True)

    def __call__(self, x: FloatArray, values: dict[str, Any]) -> Evaluation:
        prior, layout = self._problem.coefficients, self._problem.spec.layout
        errors = (
            self._problem.errors.with_values(values)
            if self._problem.errors.free
            else self._problem.errors
        )
        precision = errors.precision()
        precision = precision.toarray() if sparse.issparse(precision) else precision
        nu = values.get("nu", 0.0)
        value, by_node, by_precision, by_nu = kernel.likelihood(
            layout.spread(prior.coefficients(x)), precision, nu, *self._data
        )
        volume, gradients = _pull_back(errors, precision, by_precision, self._periods)
        if nu:
            half, counts = self._sizes / 2, self._counts
            value += counts @ (gammaln(nu / 2 + half) - gammaln(nu / 2) - half * math.log(nu - 2))
            gradients["nu"] = by_nu + counts @ (
                (digamma(nu / 2 + half) - digamma(nu / 2)) / 2 - half / (nu - 2)
            )
        by_free = np.bincount(layout.index.ravel() + 1, by_node.ravel(), layout.size + 1)[1:]
        return value + volume, prior.lift(by_free), gradients


@singledispatch
def _pull_back(
    errors: Errors, precision: FloatArray, by_precision: FloatArray, periods: int
) -> tuple[float, dict[str, Any]]:
    """Return T·log|Ω|/2, and the whole gradient in Σ, and in Λ and σ of Σ = ΛΛ' + diag(σ²)."""
    if not errors.free:
        return 0.0, {}
    by_matrix = -precision @ by_precision @ precision - periods / 2 * precision
    values, gradients = errors.values(), {"matrix": by_matrix}
    if "sigma" in values:
        by_node = 2 * values["sigma"] * by_matrix.diagonal()
        gradients["sigma"] = by_node if np.ndim(values["sigma"]) else by_node.sum()
    if "loadings" in values:
        gradients["loadings"] = 2 * by_matrix @ values["loadings"]
    return -periods * errors.log_determinant() / 2, gradients


@_pull_back.register
def _(
    errors: SpatialErrors, precision: FloatArray, by_precision: FloatArray, periods: int
) -> tuple[float, dict[str, Any]]:
    graph, variances = errors.graph, errors.variances
    filtered = graph.filter(errors.rho)
    pulled = filtered @ by_precision / variances[:, None]
    log_filter, slope = kernel.log_filter(errors.rho, graph.eigenvalues.astype(complex))
    by_node = -(2 * (filtered * pulled).sum(axis=1) + periods) / errors.sigma
    gradients = {
        "rho": periods * slope - 2 * (graph.matrix * pulled).sum(),
        "sigma": by_node if errors.node_variances else by_node.sum(),
    }
    return periods * (log_filter - np.log(variances).sum() / 2), gradients
