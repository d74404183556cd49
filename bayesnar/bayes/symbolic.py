"""Each error structure's precision matrix and its log-determinant, in PyTensor."""

from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesnar.core.errors import (
    Errors,
    FactorErrors,
    IndependentErrors,
    SpatialErrors,
    UnstructuredErrors,
)


@singledispatch
def precision(errors: Errors, values: dict[str, Any]) -> tuple[Any, Any]:
    """Return Ω and log|Ω|. `values` holds every parameter, free or fixed."""
    raise NotImplementedError(f"{type(errors).__name__} has no symbolic precision.")


def _by_node(errors: Errors, sigma: Any) -> Any:
    return sigma if sigma.ndim else sigma * pt.ones(errors.size)


def _log_filter(errors: Any, rho: Any) -> Any:
    """Return log|I − ρΦ| from Φ's eigenvalues, which may be complex."""
    eigenvalues = errors.graph.eigenvalues
    real, imaginary = eigenvalues.real, eigenvalues.imag
    return pt.log((1 - rho * real) ** 2 + (rho * imaginary) ** 2).sum() / 2


@precision.register
def _(errors: IndependentErrors, values: dict[str, Any]) -> tuple[Any, Any]:
    sigma = _by_node(errors, values["sigma"])
    return np.eye(errors.size) / sigma**2, -2 * pt.log(sigma).sum()


@precision.register
def _(errors: SpatialErrors, values: dict[str, Any]) -> tuple[Any, Any]:
    rho, sigma = values["rho"], _by_node(errors, values["sigma"])
    root = (np.eye(errors.size) - rho * errors.graph.weights.toarray()) / sigma[:, None]
    return root.T @ root, 2 * (_log_filter(errors, rho) - pt.log(sigma).sum())


@precision.register
def _(errors: FactorErrors, values: dict[str, Any]) -> tuple[Any, Any]:
    sigma = _by_node(errors, values["sigma"])
    own, log_own = np.eye(errors.size) / sigma**2, -2 * pt.log(sigma).sum()
    if not errors.k:
        return own, log_own
    scaled = values["loadings"] / sigma[:, None]
    lower = pt.linalg.cholesky(np.eye(errors.k) + scaled.T @ scaled)
    rows = pt.linalg.solve_triangular(lower, scaled.T / sigma, lower=True)
    return own - rows.T @ rows, log_own - 2 * pt.log(pt.diagonal(lower)).sum()


@precision.register
def _(errors: UnstructuredErrors, values: dict[str, Any]) -> tuple[Any, Any]:
    if not errors.free:
        return pt.as_tensor(errors.precision()), pt.as_tensor(np.float64(-errors.log_determinant()))
    root = pt.linalg.solve_triangular(values["root"], np.eye(errors.size), lower=True)
    return root.T @ root, -2 * pt.log(pt.diagonal(values["root"])).sum()


def matrix_t_density(standard: Any, df: Any, shape: tuple[int, int]) -> Any:
    """Return the log-density of loadings over their scale under `MatrixT`, less a constant."""
    nodes, k = shape
    lower = pt.linalg.cholesky(np.eye(k) + standard.T @ standard)
    return -(df + k - 1 + nodes) * pt.log(pt.diagonal(lower)).sum()
