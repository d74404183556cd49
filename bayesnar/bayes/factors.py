"""What can be said of factor loadings, which the data identify only up to a rotation."""

import numpy as np

from bayesnar.arrays import FloatArray


def central_loadings(draws: FloatArray) -> FloatArray:
    """Return the loadings whose ΛΛ' is nearest to its mean over (draw, node, factor) draws."""
    count, nodes, k = draws.shape
    stacked = draws.transpose(1, 0, 2).reshape(nodes, count * k)
    values, vectors = np.linalg.eigh(stacked @ stacked.T / count)
    loadings = vectors[:, ::-1][:, :k] * np.sqrt(np.maximum(values[::-1][:k], 0.0))
    return np.asarray(loadings * np.where(loadings.sum(axis=0) < 0, -1, 1))


def align(draws: FloatArray, target: FloatArray) -> FloatArray:
    """Rotate each draw of shape (..., node, factor) to lie nearest to `target` (Procrustes)."""
    if not target.size:
        return draws
    left, _, right = np.linalg.svd(np.swapaxes(draws, -1, -2) @ target)
    return np.asarray(draws @ (left @ right))


def variance_share(loadings: FloatArray, sigma: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the factors' share of the error variance, in all and by node."""
    common = np.square(loadings).sum(axis=-1)
    total = common + np.square(sigma)
    return common.sum(axis=-1) / total.sum(axis=-1), common / total
