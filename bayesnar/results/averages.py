"""Means of node-level coefficients over regions."""

from typing import Any

import numpy as np

from bayesnar.data.panel.pooling import read_groups
from bayesnar.exceptions import InputError
from bayesnar.results.estimates_state import DerivedState
from bayesnar.results.result_state import ResultState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray


def averaging(
    spec: Specification, regions: Any, present: BoolArray
) -> tuple[Catalogue, FloatArray]:
    """Return the means' labels, and the matrix that takes them over the `present` entries."""
    source = spec.catalogue
    nodes = len(spec.nodes)
    groups = read_groups(["all"] * nodes if regions is None else regions, spec.nodes, "regions")
    member = np.equal.outer(np.arange(len(groups.labels)), groups.codes)
    variables = {}
    parts = []
    for name, dims in source.variables.items():
        if dims[:1] == ("node",) and name in spec.blocks:
            variables[name] = ("region", *dims[1:])
            span = source.spans[name]
            count = (span.stop - span.start) // nodes
            part = np.zeros((len(member) * count, source.size))
            part[:, span] = np.kron(member, np.eye(count))
            parts.append(np.where(present, part, 0.0))
    if not parts:
        raise InputError("No coefficient varies by node, so there is nothing to average.")
    matrix = np.vstack(parts)
    matrix /= np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    return Catalogue(variables, {**source.coords, "region": groups.labels}), matrix


def average(result: ResultState, regions: Any = None) -> DerivedState:
    """Return the means over regions, with their uncertainty."""
    spec = result.spec
    catalogue, matrix = averaging(spec, regions, ~np.isnan(result.estimate + result.std_errors))
    estimate = np.where(matrix.any(axis=1), matrix @ np.nan_to_num(result.estimate), np.nan)
    if result.draws is None:
        draws = None
        variances = result.covariance_of(matrix).diagonal()
        std_errors = np.where(np.isnan(estimate), np.nan, np.sqrt(variances))
    else:
        draws = estimate + np.nan_to_num(result.error_draws()) @ matrix.T
        std_errors = draws.std(axis=0, ddof=1)
        draws = spec.limited(draws, catalogue).reshape(len(result.draws), -1, len(matrix))
    return DerivedState(
        title="Averages",
        origin=result.origin,
        spec=spec,
        catalogue=catalogue,
        estimate=estimate,
        std_errors=std_errors,
        draws=draws,
        warnings=result.warnings,
        t_df=result.t_df,
        variant=result.variant,
    )
