"""Line up the parameters of results that pool, lag or order their nodes differently."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.exceptions import InputError
from bayesnar.results.estimates_state import EstimatesState
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.terms.edges import PAIR

UNITS = ("node", "group")


def refuse_other_data(
    specs: Mapping[Any, Specification], verb: str, own_scale: bool = False
) -> None:
    """Refuse models that are not of the same series; on the same scale, unless `own_scale`."""
    (first_name, first), *others = specs.items()
    for name, spec in others:
        pair = f"{labels.show(first_name)} and {labels.show(name)}"
        order = labels.locate(first.nodes, spec.nodes, "the other")
        if np.any(order < 0) or len(order) != len(spec.nodes):
            odd = [*first.nodes[order < 0], *spec.nodes.delete(order[order >= 0])]
            raise InputError(
                f"{pair} have different nodes ({labels.listing(odd)}), so cannot be {verb}."
            )
        if first.panel.scale != spec.panel.scale and not own_scale:
            raise InputError(
                f"{pair} have different transforms, so cannot be {verb}. A backtest compares their "
                "forecasts on y's own scale."
            )
        ours = first.panel.covariates
        theirs = spec.panel.covariates
        same = first.data_identity(own_scale) == spec.data_identity(own_scale) and all(
            np.array_equal(ours.values[here], theirs.values[there][:, order], equal_nan=True)
            for here, there in enumerate(theirs.names.get_indexer(ours.names))
            if there >= 0
        )
        if not same:
            raise InputError(
                f"{pair} are of different data, so cannot be {verb}. They may differ in errors, "
                "priors, estimator, lags, pooling or network, but not in y or in a covariate's "
                "values."
            )


def _membership(spec: Specification, nodes: pd.Index) -> list[Any]:
    if spec.groups is None:
        return []
    return list(spec.groups.labels[spec.groups.codes[labels.locate(nodes, spec.nodes, "y")]])


def merge(results: Sequence[EstimatesState]) -> Catalogue:
    """Return a catalogue with every result's entries; by node where their pooling differs."""
    nodes = results[0].spec.nodes
    variables: dict[str, tuple[str, ...]] = {}
    coords: dict[str, pd.Index] = {"node": nodes}
    for name in dict.fromkeys(name for each in results for name in each.catalogue.variables):
        owners = [each for each in results if name in each.catalogue.variables]
        shapes = {each.catalogue.variables[name] for each in owners}
        rests = {tuple(dim for dim in dims if dim not in UNITS) for dims in shapes}
        if len(rests) > 1:
            raise InputError(
                f"{name} has the dimensions {' and '.join(map(str, sorted(shapes)))} in different "
                "results. Name the networks alike in every model, with a dict."
            )
        alike = len(shapes) == 1 and (
            "group" not in next(iter(shapes))
            or all(
                _membership(each.spec, nodes) == _membership(owners[0].spec, nodes)
                for each in owners
            )
        )
        variables[name] = shapes.pop() if alike else ("node", *rests.pop())
        for each in owners:
            for dim in variables[name]:
                index = each.catalogue.coords.get(dim)
                if index is not None:
                    known = coords.setdefault(dim, index)
                    coords[dim] = known.append(index[labels.locate(index, known, dim) < 0])
    return Catalogue(variables, coords)


def by_node(catalogue: Catalogue, names: Sequence[str]) -> Catalogue:
    """Return the catalogue of some variables, each broadcast over the nodes."""
    variables = {
        name: ("node", *(dim for dim in catalogue.variables[name] if dim not in UNITS))
        for name in names
    }
    variables |= {name: dims[1:] for name, dims in variables.items() if PAIR in dims}
    return Catalogue(variables, catalogue.coords)


def entries(source: Catalogue, spec: Specification | None, target: Catalogue) -> IntArray:
    """Return, for each entry of `target`, the entry of `source` that stands for it, or -1."""
    result = np.full(target.size, -1)
    for name, dims in target.variables.items():
        if name not in source.variables:
            continue
        table = np.arange(source.size)[source.spans[name]].reshape(source.shape(name))
        source_dims = source.variables[name]
        picks = []
        if dims[:1] == ("node",) and source_dims[:1] != ("node",):
            nodes = target.coords["node"]
            if source_dims[:1] == ("group",) and spec is not None:
                table = table[source.coords["group"].get_indexer(_membership(spec, nodes))]
                source_dims = source_dims[1:]
            else:
                table = np.broadcast_to(table, (len(nodes), *table.shape))
            picks.append(np.arange(len(nodes)))
        if source_dims != dims[len(picks) :]:
            raise InputError(f"{name} has the dimensions {source_dims} where {dims} are needed.")
        picks += [labels.locate(target.coords[dim], source.coords[dim], dim) for dim in source_dims]
        padded = np.pad(table, (0, 1), constant_values=-1) if table.ndim else table
        result[target.spans[name]] = np.ravel(padded[np.ix_(*picks)])
    return result


def coefficients(spec: Specification) -> Catalogue:
    """Return a model's catalogue without the errors' parameters, which come last in it."""
    whole = spec.catalogue
    variables = {name: dims for name, dims in whole.variables.items() if name in spec.blocks}
    return Catalogue(variables, whole.coords)


class NodeAlignment:
    """A model's coefficients broadcast over its nodes, where results of any pooling can meet.

    `owner` gives the model's own entry for each.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec = spec
        pooled = coefficients(spec)
        self._catalogue = by_node(pooled, list(pooled.variables))
        self.owner = entries(pooled, spec, self._catalogue)
        self._node = np.concatenate([self._nodes_of(name) for name in self._catalogue.variables])

    def _nodes_of(self, name: str) -> IntArray:
        first, *others = self._catalogue.shape(name)
        is_edge = PAIR in self._catalogue.variables[name]
        owners = self._spec.edge_list.targets if is_edge else np.arange(first)
        return np.repeat(owners, np.prod(others, dtype=int))

    def broadcast(self, result: EstimatesState, values: FloatArray) -> FloatArray:
        """Broadcast a last axis of a result's entries; NaN where it lacks the entry or node."""
        where = entries(result.catalogue, result.spec, self._catalogue)
        present = labels.locate(self._spec.nodes, result.spec.nodes, "y") >= 0
        return take(values, np.where(present[self._node], where, -1))

    def gather(self, values: FloatArray) -> FloatArray:
        """Average the finite values along a last axis onto the model's own entries."""
        size = self._spec.source.size
        rows = values.reshape(-1, self.owner.size)
        totals = np.array([np.bincount(self.owner, row, size) for row in np.nan_to_num(rows)])
        counts = np.array([np.bincount(self.owner, row, size) for row in np.isfinite(rows)])
        return (totals / np.where(counts > 0, counts, np.nan)).reshape(*values.shape[:-1], size)


def take(values: FloatArray, where: IntArray) -> FloatArray:
    """Pick entries along the last axis, with NaN for -1."""
    return np.where(where >= 0, values[..., where], np.nan)
