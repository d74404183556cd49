"""Read the coefficients that a user gives to a `Process`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import frames, labels
from bayesnar.data.values import as_floats, by_node
from bayesnar.exceptions import InputError
from bayesnar.parts.base import Inputs
from bayesnar.support.arrays import FloatArray
from bayesnar.terms.base import Term
from bayesnar.terms.lags import Lags
from bayesnar.terms.mean import LAGS, Mean, read_terms


def lag_weights(values: Any, nodes: pd.Index, name: str) -> FloatArray:
    """Return (lag, node) from a scalar, (N,), (N, q), or (1, q) for weights that all share."""
    if values is None:
        return np.empty((0, len(nodes)))
    values = frames.indexed_by_node(values, nodes)
    if isinstance(values, xr.DataArray) and values.ndim == 1 and "lag" in str(values.dims[0]):
        values = values.values[None]
    if np.ndim(values) == 2 and len(values) == 1 and not isinstance(values, pd.DataFrame):
        values = np.repeat(as_floats(values, name, gaps=False), len(nodes), axis=0)
    array = by_node(values, nodes, name)
    if array.ndim > 2:
        raise InputError(f"{name} must be a number, (node,) or (node, lag); got {array.shape}.")
    return array.T if array.ndim == 2 else np.broadcast_to(array, (1, len(nodes)))


def network_weights(b: Any, nodes: pd.Index, networks: list[Any]) -> FloatArray:
    """Return (lag, network, node). With named networks, `b` may be a dict over them."""
    if isinstance(b, xr.DataArray) and "network" in b.dims:
        b = {name: b.sel(network=name) for name in b.indexes["network"]}
    if networks == [None] or not isinstance(b, Mapping):
        b = dict.fromkeys(networks, b)
    if set(b) != set(networks):
        raise InputError(f"b must have one entry for each network: {labels.listing(networks)}.")
    parts = [lag_weights(b[name], nodes, "b") for name in networks]
    result = np.zeros((max(map(len, parts)), len(parts), len(nodes)))
    for number, part in enumerate(parts):
        result[: len(part), number] = part
    return result


def covariate_weights(gamma: Any, nodes: pd.Index) -> tuple[FloatArray, pd.Index | None]:
    """Return (covariate, node) from a scalar, (p,), (N, p) or a dict, and any names it has."""
    if gamma is None:
        return np.empty((0, len(nodes))), None
    gamma = frames.indexed_by_node(gamma, nodes)
    if isinstance(gamma, xr.DataArray) and "covariate" in gamma.indexes:
        gamma = {name: gamma.sel(covariate=name) for name in gamma.indexes["covariate"]}
    if isinstance(gamma, Mapping | pd.Series | pd.DataFrame):
        rows = [
            np.broadcast_to(by_node(each, nodes, "gamma"), len(nodes)) for _, each in gamma.items()
        ]
        return np.reshape(rows, (-1, len(nodes))), labels.as_labels(gamma.keys(), "gamma")
    array = as_floats(gamma, "gamma", gaps=False)
    return lag_weights(array if array.ndim > 1 else array.reshape(1, -1), nodes, "gamma"), None


def at_lags(mean: Mean, lags: Any) -> Mean:
    """Return a mean whose orders count the columns of a and b, with those at the given `lags`."""
    if not isinstance(lags, Lags) or lags.exog is not None:
        raise InputError(f"lags must be a bn.Lags of own and network lags alone; got {lags!r}.")
    sets: Any = lags
    for name, columns, named in (
        ("a", mean.own_lags, sets.own),
        ("b", mean.network_lags, sets.network),
    ):
        if columns != len(named):
            raise InputError(
                f"{name} has values for {labels.counted(int(np.sum(columns)), 'lag')}, but lags "
                f"names {list(named)}. Give it a column for each, as in [[0.3, -0.1]], or None."
            )
    return replace(mean, own_lags=sets.own, network_lags=sets.network)


def term_weights(terms: Any, data: Inputs) -> tuple[tuple[Term, ...], list[FloatArray]]:
    """Return the terms, and the (regressor, node) coefficients of each."""
    pairs = list(terms.items()) if isinstance(terms, Mapping) else terms
    is_list = isinstance(pairs, list | tuple)
    if not is_list or not all(isinstance(each, tuple) and len(each) == 2 for each in pairs):
        raise InputError(
            "A process needs each term's coefficients. Give terms as a dict from term to values, "
            "such as {bn.Trend(): 0.1}."
        )
    checked = read_terms([term for term, _ in pairs])
    names = [term.name for term in checked] + [*LAGS, "gamma", "intercept"]
    weights = []
    for term, (_, given) in zip(checked, pairs, strict=True):
        if names.count(term.name) > 1:
            raise InputError(f"Two terms are called {term.name!r}. Give one another name=.")
        count = len(term.regressors(data))
        if count > 1 and np.shape(given) == (count,):
            given = np.asarray(given)[None]
        weights.append(lag_weights(given, data.nodes, term.name))
        if len(weights[-1]) != count:
            raise InputError(
                f"{term.name} has {labels.counted(count, 'coefficient')}. Give that many numbers, "
                f"or an array of shape (node, {count}); got shape {np.shape(given)}."
            )
    return checked, weights
