"""The sparse LU factorisation, and what the signs of its pivots prove."""

from typing import Any

import numpy as np
from scipy import sparse

from bayesnar.support.arrays import Sparse

MINIMUM_DEGREE = "MMD_AT_PLUS_A"
"""An order of elimination that causes little fill where the pattern is about symmetric."""
AS_GIVEN = "NATURAL"
"""For a matrix that is in such an order already."""

_DIAGONAL_PIVOTS = {
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
    # A network's factors have few dense blocks, so small supernodes and panels suit them.
    "relax": 1,
    "panel_size": 4,
}


def sparse_lu(matrix: Sparse, ordering: str = MINIMUM_DEGREE, *, pivoting: bool = False) -> Any:
    """Return SuperLU's factors. A singular matrix raises `RuntimeError`.

    The pivots stay on the diagonal, as suits a positive definite matrix, or I − ρΦ in ρ's range.
    Any other matrix needs `pivoting`, which exchanges rows and chooses an ordering to suit that.
    """
    from scipy.sparse.linalg import splu

    options = {} if pivoting else {"permc_spec": ordering, **_DIAGONAL_PIVOTS}
    return splu(sparse.csc_array(matrix), **options)


def positive_lu(matrix: Sparse, ordering: str = MINIMUM_DEGREE) -> Any:
    """Return the factors if every pivot is on the diagonal and positive, and otherwise None.

    A symmetric matrix passes exactly when it is positive definite. For an A without negative
    entries, sI − A passes exactly when s exceeds A's spectral radius.
    """
    try:
        lu = sparse_lu(matrix, ordering)
    except RuntimeError:
        return None
    is_positive = np.array_equal(lu.perm_r, lu.perm_c) and np.all(lu.U.diagonal() > 0)
    return lu if is_positive else None
