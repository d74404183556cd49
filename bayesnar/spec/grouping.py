"""Learn groups of nodes that share coefficients, as in the grouped NAR."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesnar.data.panel.pooling import Groups
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray

_STARTS = 30
_MOST_STEPS = 100
_LEAST_RESIDUAL_SHARE = 1e-3
"""Of a node's sum of squares, so that a node that is fitted exactly cannot outweigh all others."""


def learn_groups(spec: Specification, count: int) -> Groups:
    """Assign each node to the group whose coefficients fit it best, from many seeded starts.

    This is k-means on regressions: groups and their least-squares coefficients are updated in
    turn. Each node is weighted by one over its own residual variance, and its coefficients that
    are not pooled by group are left free. Groups are numbered by their first coefficient.
    """
    moments = _node_moments(spec)
    rng = np.random.default_rng(0)
    runs = [_k_means(moments, count, rng) for _ in range(_STARTS)]
    _, codes, centres = min(runs, key=lambda run: run[0])
    rank = np.argsort(np.argsort(centres[:, 0]))
    return Groups(pd.Index(np.arange(1, count + 1), name="group"), rank[codes], learned=True)


def _node_moments(spec: Specification) -> FloatArray:
    """Return each node's cross-products of the grouped terms and y, net of its other terms."""
    grouped = np.array([spec.pooling[block] == "group" for block in spec.layout.blocks])
    pooling = dict.fromkeys(spec.pooling, "shared")
    last = spec.regressors.constant_block
    if last and spec.pooling[last] != "group":
        pooling[last] = "node"  # So that each node is centred on its own means.
    design = replace(spec, pooling=pooling).design
    columns = np.stack([*design.fields, design.response], axis=-1).transpose(1, 0, 2)
    sizes = np.sqrt(np.square(columns).mean(axis=(0, 1)))
    columns = columns / np.where(sizes > 0, sizes, 1.0)
    moments = columns.transpose(0, 2, 1) @ columns

    def partialled(kept: IntArray) -> FloatArray:
        other = np.setdiff1d(np.arange(moments.shape[1]), kept)
        cross = moments[:, other][:, :, kept]
        inner = moments[:, other][:, :, other]
        explained = cross.transpose(0, 2, 1) @ np.linalg.solve(inner + _jitter(inner), cross)
        return np.asarray(moments[:, kept][:, :, kept] - explained)

    response = np.array([grouped.size])
    variances = np.maximum(partialled(response), _LEAST_RESIDUAL_SHARE * moments[:, -1:, -1:])
    variances /= design.gaps.observed.sum(axis=0)[:, None, None]
    return np.asarray(partialled(np.append(np.flatnonzero(grouped), response)) / variances)


def _jitter(matrices: FloatArray) -> FloatArray:
    """Return a tiny ridge: an isolated node, or a group of them, has no network regressor."""
    return np.asarray(np.eye(matrices.shape[-1]) * 1e-10 * (1 + np.abs(matrices).max(initial=0.0)))


def _k_means(
    moments: FloatArray, count: int, rng: np.random.Generator
) -> tuple[float, IntArray, FloatArray]:
    """Run Lloyd's algorithm from a k-means++ start. Return the loss, the codes and the centres."""

    def coefficients(summed: FloatArray) -> FloatArray:
        gram = summed[:, :-1, :-1]
        return np.asarray(np.linalg.solve(gram + _jitter(gram), summed[:, :-1, -1:])[:, :, 0])

    def losses(centres: FloatArray) -> FloatArray:
        full = np.column_stack([centres, -np.ones(len(centres))])
        return np.asarray(np.einsum("gk,nkl,gl->ng", full, moments, full) - least_loss[:, None])

    by_node = coefficients(moments)
    least_loss = moments[:, -1, -1] - np.einsum("nk,nk->n", by_node, moments[:, :-1, -1])
    centres = by_node[rng.integers(len(by_node), size=1)]
    while len(centres) < count:
        excess_loss = np.maximum(losses(centres).min(axis=1), 1e-12)
        centres = np.vstack(
            [centres, by_node[rng.choice(len(by_node), p=excess_loss / excess_loss.sum())]]
        )

    codes = np.full(len(by_node), -1)
    for _ in range(_MOST_STEPS):
        loss = losses(centres)
        previous = codes
        codes = loss.argmin(axis=1)
        for empty in np.setdiff1d(np.arange(count), codes):
            spare = np.bincount(codes, minlength=count)[codes] > 1
            codes[np.argmax(np.where(spare, loss.min(axis=1), -np.inf))] = empty
        centres = coefficients(
            np.array([moments[codes == group].sum(axis=0) for group in range(count)])
        )
        if np.array_equal(previous, codes):
            break
    return float(losses(centres)[np.arange(len(by_node)), codes].sum()), codes, centres
