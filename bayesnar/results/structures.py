"""Turn a user's choice of errors into the class that does its mathematics."""

from typing import Any

import numpy as np

from bayesnar.core.errors import (
    Errors,
    FactorErrors,
    IndependentErrors,
    SpatialErrors,
    UnstructuredErrors,
)
from bayesnar.core.errors.spatial_graph import SpatialGraph
from bayesnar.data.errors import SAR, ErrorChoice, Factor, Known
from bayesnar.data.network import Network
from bayesnar.exceptions import InputError, Option


def structure_of(choice: ErrorChoice, networks: dict[Any, Network]) -> Errors:
    """Return the structure for a choice that `read_errors` has aligned."""
    first = next(iter(networks.values()))
    size = len(first)
    if isinstance(choice, SAR):
        graph = SpatialGraph((choice.phi or first)._weights)
        if choice.rho is None and not graph.weights.nnz:
            raise InputError(
                "SAR errors need a network with edges. Use ",
                Option("errors", "iid"),
                " or 'factor'.",
            )
        if choice.rho is not None and graph.weights.nnz and abs(choice.rho) >= graph.bound:
            raise InputError(f"rho must lie strictly within ±{graph.bound:.4g}; got {choice.rho}.")
        return SpatialErrors(size=size, graph=graph, **_given(choice, "rho", "sigma"))
    if isinstance(choice, Factor):
        k = None if choice.k == "auto" else int(choice.k)
        values = _given(choice, "loadings", "sigma")
        if k == 0:
            values |= {"loadings": np.empty((size, 0)), "free": values["free"] - {"loadings"}}
        return FactorErrors(size=size, k=k, **values)
    if isinstance(choice, Known):
        return UnstructuredErrors(size=size, free=frozenset(), matrix=choice.covariance)
    if choice == "unstructured":
        return UnstructuredErrors(size=size, free=frozenset({"matrix"}))
    by_node = choice == "diagonal"
    return IndependentErrors(size=size, free=frozenset({"sigma"}), node_variances=by_node)


def _given(choice: SAR | Factor, *names: str) -> dict[str, Any]:
    values = {name: getattr(choice, name) for name in names}
    free = frozenset(name for name, value in values.items() if value is None)
    return values | {"free": free, "node_variances": choice.node_variances}
