"""The error structures that a user can ask for, and their alignment to the nodes."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments, edges, labels
from bayesnar.data.network import as_network, on_nodes
from bayesnar.data.values import as_floats, by_node, frozen
from bayesnar.exceptions import InputError


@dataclass(frozen=True, eq=False)
class SAR:
    """Spatially autoregressive errors: e = ρΦe + u, where u has standard deviation `sigma`.

    Parameters
    ----------
    phi
        The network Φ; by default, the model's first.
    rho, sigma
        A value that is given is held fixed, and one left out is estimated. `sigma` may be
        given by node.
    node_variances
        Estimate one `sigma` for each node.

    Examples
    --------
    >>> errors = bn.SAR(bn.Network.banded(10, 2), rho=0.5, sigma=1.0)
    """

    phi: Any = None
    _: KW_ONLY
    rho: float | None = None
    sigma: Any = None
    node_variances: bool = False

    def __post_init__(self) -> None:
        arguments.flag(self.node_variances, "node_variances")
        _check_sigma(self.sigma)
        if self.rho is not None:
            object.__setattr__(self, "rho", arguments.number(self.rho, "rho"))
        if self.phi is not None:
            object.__setattr__(self, "phi", as_network(self.phi))


@dataclass(frozen=True, eq=False)
class Factor:
    """Errors driven by a few common factors: Σ = ΛΛ' + σ²I.

    Parameters
    ----------
    k
        The number of factors, or ``"auto"`` to choose it by an information criterion.
    loadings, sigma
        Λ, of shape (node, factor), and σ. A value that is given is held fixed.
    node_variances
        Estimate one `sigma` for each node.

    Examples
    --------
    >>> errors = bn.Factor(2, node_variances=True)
    """

    k: int | str = "auto"
    _: KW_ONLY
    loadings: Any = None
    sigma: Any = None
    node_variances: bool = False

    def __post_init__(self) -> None:
        arguments.flag(self.node_variances, "node_variances")
        _check_sigma(self.sigma)
        if not (isinstance(self.k, str) and self.k == "auto"):
            arguments.count(self.k, "k, unless it is 'auto',", 0)


@dataclass(frozen=True, eq=False)
class Known:
    """Errors with a known covariance: a square array, or a DataFrame labelled by node.

    Examples
    --------
    >>> errors = bn.Known(np.eye(10))
    """

    covariance: Any


ErrorChoice = str | SAR | Factor | Known


def read_errors(errors: Any, nodes: pd.Index) -> ErrorChoice:
    """Return the user's choice with every labelled part put in the order of `nodes`."""
    if not isinstance(errors, SAR | Factor | Known):
        options = ["iid", "diagonal", "sar", "factor", "unstructured"]
        name = arguments.choice(errors, "errors, unless it is SAR, Factor or Known,", options)
        errors = {"sar": SAR(), "factor": Factor()}.get(name, name)
    if isinstance(errors, SAR):
        phi = None if errors.phi is None else on_nodes(errors.phi, nodes, "phi")
        sigma = _sigma(errors, nodes)
        by_nodes = errors.node_variances or np.ndim(sigma) > 0
        return SAR(phi, rho=errors.rho, sigma=sigma, node_variances=by_nodes)
    if isinstance(errors, Factor):
        return _factor(errors, nodes)
    if isinstance(errors, Known):
        return Known(frozen(_covariance(errors.covariance, nodes)))
    return str(errors)


def _check_sigma(sigma: Any) -> None:
    if sigma is None:
        return
    values = as_floats(pd.Series(sigma) if isinstance(sigma, dict) else sigma, "sigma", gaps=False)
    if values.ndim > 1 or np.any(values <= 0):
        raise InputError("sigma must be one positive number, or one for each node.")


def _sigma(errors: SAR | Factor, nodes: pd.Index) -> Any:
    if errors.sigma is None:
        return None
    sigma = by_node(errors.sigma, nodes, "sigma")
    return np.full(len(nodes), sigma) if errors.node_variances or sigma.ndim else float(sigma)


def _factor(errors: Factor, nodes: pd.Index) -> Factor:
    k, loadings, sigma = errors.k, None, _sigma(errors, nodes)
    if errors.loadings is not None:
        loadings = by_node(errors.loadings, nodes, "loadings")
        if loadings.ndim not in (1, 2):
            raise InputError("loadings must have one row for each node and a column a factor.")
        loadings = frozen(loadings[:, None] if loadings.ndim == 1 else loadings)
        if k not in ("auto", loadings.shape[1]):
            raise InputError(f"k is {k}, but loadings has {loadings.shape[1]} columns.")
        k = loadings.shape[1]
    elif k != "auto" and int(k) >= len(nodes):
        raise InputError(f"k must be below the number of nodes, {len(nodes)}; got {k}.")
    by_nodes = errors.node_variances or np.ndim(sigma) > 0
    return Factor(k, loadings=loadings, sigma=sigma, node_variances=by_nodes)


def _covariance(given: Any, nodes: pd.Index) -> FloatArray:
    name = "The known covariance"
    if hasattr(given, "toarray"):
        given = given.toarray()
    matrix, own = edges.square(as_floats(given, name) if isinstance(given, list) else given, name)
    if own is not None:
        order = labels.align(nodes, own, "the known covariance")
        matrix = matrix[np.ix_(order, order)]
    elif len(matrix) != len(nodes):
        raise InputError(f"{name} has {len(matrix)} rows, but there are {len(nodes)} nodes.")
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * scale):
        raise InputError(f"{name} is not symmetric.")
    matrix = (matrix + matrix.T) / 2
    if np.any(matrix.diagonal() <= 0) or np.linalg.eigvalsh(matrix / scale)[0] < 1e-13:
        raise InputError(f"{name} is not positive definite: some sum of errors has no variance.")
    return np.asarray(matrix)


def with_labels(choice: ErrorChoice, nodes: pd.Index) -> ErrorChoice:
    """Label an aligned choice's values by node, so that it suits data in any other order."""
    if isinstance(choice, str):
        return choice
    if isinstance(choice, Known):
        return Known(pd.DataFrame(choice.covariance, nodes, nodes, copy=True))
    if np.ndim(choice.sigma):
        choice = replace(choice, sigma=pd.Series(choice.sigma, nodes, copy=True))
    if isinstance(choice, Factor) and choice.loadings is not None:
        choice = replace(choice, loadings=pd.DataFrame(choice.loadings, nodes, copy=True))
    return choice
