"""The coefficients that some equations do not determine, as under separation in a count model.

Along a direction that changes no mean of a positive count, the likelihood is flat, or rises for
ever as the means of the zeros fall (Santos Silva and Tenreyro 2010). Such directions are the null
space of the regressors in the equations that inform. Each node's own coefficients are eliminated
first, so the cost is linear in the nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from bayesnar.core.regression.layout import Layout
from bayesnar.support.arrays import BoolArray, FloatArray

_NULL = 1e-13
"""An eigenvalue below this, among regressors of unit length, is rounding."""
_PART = 1e-5
"""A coefficient takes part in a null direction of unit length if its entry is larger."""


class Aliasing(NamedTuple):
    """The free coefficients `involved` in a null direction. Holding the `pivots` leaves none."""

    involved: BoolArray
    pivots: BoolArray


def aliasing(fields: Sequence[FloatArray], layout: Layout, among: BoolArray) -> Aliasing:
    """Examine those `among` the coefficients. The `fields` are 0 where they say nothing."""
    stacked = np.stack(fields).transpose(2, 0, 1)
    index = np.where(np.append(among, False)[layout.index], layout.index, -1).T
    grams = stacked @ stacked.transpose(0, 2, 1)
    squares = np.bincount(index.ravel() + 1, np.einsum("nkk->nk", grams).ravel(), layout.size + 1)
    factors = np.where(index >= 0, np.where(squares > 0, squares, 1.0)[index + 1] ** -0.5, 0.0)
    grams *= factors[:, :, None] * factors[:, None]
    is_own = np.array(layout.levels) == "node"
    own = index[:, is_own]
    found = Aliasing(*np.zeros((2, layout.size + 1), dtype=bool))

    blocks = grams[:, is_own][:, :, is_own] + (own < 0)[:, None] * np.eye(own.shape[1])
    values, vectors = np.linalg.eigh(blocks)
    is_null = values < _NULL
    for node in np.flatnonzero(is_null.any(axis=1)):
        _mark(found, own[node], vectors[node][:, is_null[node]])

    # The Schur complement of the pooled coefficients.
    inverses = vectors / np.where(is_null, np.inf, values)[:, None] @ vectors.transpose(0, 2, 1)
    cross = grams[:, is_own][:, :, ~is_own]
    eliminated = inverses @ cross
    left = grams[:, ~is_own][:, :, ~is_own] - cross.transpose(0, 2, 1) @ eliminated
    pooled, places = np.unique(index[:, ~is_own], return_inverse=True)
    places = places.reshape(len(index), -1)
    if np.any(pooled >= 0):
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
        schur = sparse.coo_array((left.ravel(), (rows.ravel(), columns.ravel()))).toarray()
        values, vectors = np.linalg.eigh(schur + np.diag(pooled < 0))
        null = vectors[:, values < _NULL]
        _mark(found, pooled, null)
        found.involved[own[np.any(np.abs(eliminated @ null[places]) > _PART, axis=2)]] = True
    return Aliasing(found.involved[:-1], found.pivots[:-1])


def _mark(found: Aliasing, entries: np.ndarray, null: FloatArray) -> None:
    """Mark the coefficients of some null directions, the columns of `null`."""
    if null.size:
        found.involved[entries[np.linalg.norm(null, axis=1) > _PART]] = True
        found.pivots[entries[qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]]] = True
