"""The edges, or the links between errors, that pass at a false discovery rate."""

import numpy as np
from scipy import sparse
from scipy.special import ndtr, stdtr

from bayesnar.core.regression.nodewise import NodeRegression, instruments_of
from bayesnar.data import arguments
from bayesnar.data.network.network import Network
from bayesnar.data.network.state import NetworkState
from bayesnar.exceptions import InputError
from bayesnar.results.estimates_state import pooled
from bayesnar.results.hypotheses.multiple import benjamini_hochberg
from bayesnar.results.result_state import ResultState
from bayesnar.support.arrays import BoolArray, FloatArray, Sparse
from bayesnar.support.resources import one_thread, require_memory

_MOST_COLUMNS = 0.5
"""Up to this share of the periods, the other nodes are partialled out by least squares."""


def learned_network(result: ResultState, of: str, fdr: float) -> Network:
    """Check the arguments, and return the network with its signed weights."""
    spec = result.spec
    fdr = arguments.probability(fdr, "fdr")
    find = {"edge": _edges, "errors": _partial_correlations}
    with one_thread(len(spec.nodes)):
        raw = find[arguments.choice(of, "of", find)](result, fdr)
    state = NetworkState(
        raw,
        spec.nodes,
        normalize=False,
        naming="labels",
        coordinates=spec.coordinates,
        learned_on=spec.periods,
    )
    return Network(state)


def _passing(p_values: FloatArray, fdr: float) -> BoolArray:
    known = np.isfinite(p_values)
    result = np.zeros(p_values.shape, dtype=bool)
    if known.any():
        result[known] = benjamini_hochberg(p_values[known]) <= fdr
    return result


def _passing_by_chance(draws: FloatArray, least: FloatArray, fdr: float) -> BoolArray:
    """Mark the most entries whose mean doubt is within bounds.

    No draw is exactly zero. So the doubt is the chance of the other sign, or of less than `least`.
    """
    doubts = 1 - np.maximum(np.mean(draws > least, axis=0), np.mean(draws < -least, axis=0))
    order = np.argsort(doubts, kind="stable")
    result = np.zeros(doubts.size, dtype=bool)
    result[order] = np.cumsum(doubts[order]) <= fdr * np.arange(1, doubts.size + 1)
    return result


def _edges(result: ResultState, fdr: float) -> Sparse:
    """An edge passes if any of its lags does, and its weight is the sum of all its lags."""
    spec = result.spec
    if spec.mean.edges is None:
        raise InputError(
            "The model learns no edges. Add bn.Edges() to its terms, or ask for "
            "network(of='errors')."
        )
    span = spec.catalogue.spans[spec.edges.name]
    shape = spec.catalogue.shape(spec.edges.name)
    estimates = result.estimate[span]
    sources, targets = spec.edge_list
    if result.origin == "posterior" and result.draws is not None:
        noise = np.sqrt(np.square(result.residuals).sum(axis=0)) / spec.used.sum(axis=0)
        spreads = np.nanstd(spec.panel.y, axis=0)
        rough_errors = noise[targets] / np.where(spreads > 0, spreads, np.nan)[sources]
        least = np.repeat(2 * rough_errors, shape[1])
        passes = _passing_by_chance(pooled(result.draws)[:, span], least, fdr)
    else:  # A bootstrap has too few replicates for p-values so small, so it gives their scale.
        z = -np.abs(estimates / result.std_errors[span])
        if result.t_df is not None and result.draws is not None:
            z *= np.sqrt(result.widening)
        passes = _passing(2 * (ndtr(z) if result.t_df is None else stdtr(result.t_df, z)), fdr)
    kept = passes.reshape(shape).any(axis=1)
    weights = np.nansum(estimates.reshape(shape), axis=1)[kept]
    return sparse.csr_array((weights, (targets[kept], sources[kept])), (len(spec.nodes),) * 2)


def _partial_correlations(result: ResultState, fdr: float) -> Sparse:
    """Regress each node's residuals on the others'. A pair's z is the mean of its two."""
    state = result.dynamic
    observed = state.spec.used[state.spec.design.periods]
    residuals = state.innovations * observed
    periods, nodes = residuals.shape
    require_memory(6.0 * nodes**2, f"Linking the errors of {nodes:,} nodes", "Use fewer nodes.")
    instruments = None if nodes <= _MOST_COLUMNS * periods else instruments_of(residuals)
    z = np.zeros((nodes, nodes))
    left = np.zeros(nodes)
    for node, rows in enumerate(observed.T):
        others = np.arange(nodes) != node
        own = residuals[rows]
        regression = NodeRegression(own[:, node], np.ones((len(own), 1)), own[:, others])
        if instruments is None:
            weights, errors, absorbing = regression.least_squares()
        else:
            lasso = regression.lasso(np.array([np.sqrt(2 * np.log(nodes) / len(own))]))[0]
            weights, errors, absorbing = regression.debiased(lasso, instruments[rows][:, others])
        std_errors = np.linalg.norm(weights, axis=0) * np.sqrt(np.square(errors).mean())
        z[node, others] = np.nan_to_num(regression.response @ weights / std_errors)
        left[node] = len(own) - 1 - absorbing.shape[1]
    z = (z + z.T) / 2
    df = np.maximum(np.add.outer(left, left) / 2, 1.0)
    upper = np.triu(np.ones(z.shape, dtype=bool), 1)
    passes = _passing(np.where(upper, 2 * stdtr(df, -np.abs(z)), np.nan), fdr)
    return sparse.csr_array(np.where(passes | passes.T, z / np.sqrt(z**2 + df), 0.0))
