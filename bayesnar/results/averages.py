"""Means of node-level coefficients over regions."""

from typing import Any

import numpy as np

from bayesnar.arrays import BoolArray, FloatArray
from bayesnar.data.pooling import read_groups
from bayesnar.exceptions import InputError
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.specification import Specification


def averaging(
    spec: Specification, regions: Any, present: BoolArray
) -> tuple[Catalogue, FloatArray]:
    """Return the means' labels, and the matrix that takes them over the `present` entries."""
    own, nodes = spec.catalogue, len(spec.nodes)
    groups = read_groups(["all"] * nodes if regions is None else regions, spec.nodes, "regions")
    member = np.equal.outer(np.arange(len(groups.labels)), groups.codes)
    variables, parts = {}, []
    for name, dims in own.variables.items():
        if dims[:1] == ("node",) and name in spec.terms.blocks:
            variables[name] = ("region", *dims[1:])
            span = own.spans[name]
            terms = (span.stop - span.start) // nodes
            part = np.zeros((len(member) * terms, own.size))
            part[:, span] = np.kron(member, np.eye(terms))
            parts.append(part * present)
    if not parts:
        raise InputError("No coefficient varies by node, so there is nothing to average.")
    matrix = np.vstack(parts)
    matrix /= np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    return Catalogue(variables, {**own.coords, "region": groups.labels}), matrix
