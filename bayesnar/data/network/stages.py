"""The neighbours that lie a given number of hops away."""

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import Sparse


def stage_weights(weights: Sparse, hops: int) -> Sparse:
    """Weigh the nodes exactly `hops` away by one over their shortest such path, of length Σ 1/w."""
    size = weights.shape[0]
    lengths = 1 / weights.data
    degree = np.diff(weights.indptr)
    origin = np.arange(size)
    end = np.arange(size)
    total = np.zeros(size)
    seen = origin * size + end
    for _ in range(hops):
        # Extend every path by each edge at its end, and keep the shortest to each new node.
        branches = degree[end]
        edge = np.arange(branches.sum()) + np.repeat(
            weights.indptr[end] - np.cumsum(branches) + branches, branches
        )
        pair = np.repeat(origin, branches) * size + weights.indices[edge]
        total = np.repeat(total, branches) + lengths[edge]
        fresh = np.flatnonzero(~np.isin(pair, seen))
        fresh = fresh[np.argsort(total[fresh], kind="stable")]
        pair, shortest = np.unique(pair[fresh], return_index=True)
        total = total[fresh[shortest]]
        seen = np.concatenate([seen, pair])
        origin, end = np.divmod(pair, size)
    return sparse.csr_array((1 / total, (origin, end)), shape=(size, size))
