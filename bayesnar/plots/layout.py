"""Places for the nodes of a network that has no coordinates."""

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import FloatArray, Sparse

_LANDMARKS = 200


def arrange(weights: Sparse) -> FloatArray:
    """Place nodes so that distances match hops, by landmark scaling (Brandes and Pich 2007)."""
    from scipy.sparse.csgraph import shortest_path

    size = weights.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    graph = sparse.csr_matrix(weights)
    landmarks = np.linspace(0, size - 1, min(size, _LANDMARKS)).round().astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=landmarks).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**1.5 - (hops**1.5).mean(axis=0)
    left, lengths, _ = np.linalg.svd(
        centred - centred.mean(axis=1, keepdims=True), full_matrices=False
    )
    points = left[:, :2] * np.sqrt(lengths[:2] / max(lengths[0], 1e-12))
    # Nodes with the same neighbours would coincide.
    points += np.random.default_rng(0).normal(0, 0.012 * np.ptp(points), points.shape)
    if size == landmarks.size:  # All hops are known, so weighted stress can spread the clusters.
        stress = 1 / np.where(hops > 0, hops, np.inf) ** 2
        for _ in range(200):
            offsets = points[:, None] - points
            wanted = offsets * (hops / np.maximum(np.linalg.norm(offsets, axis=2), 1e-9))[..., None]
            points = np.einsum("ij,ijk->ik", stress, points + wanted) / stress.sum(axis=1)[:, None]
    return np.asarray(points)
