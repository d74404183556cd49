"""Products of a field and a sparse matrix equal the dense ones, by either route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from bayesnar.core.linalg import products


@given(
    seed=st.integers(0, 10_000),
    periods=st.integers(0, 35),
    nodes=st.integers(1, 12),
    form=st.sampled_from([sparse.csr_array, sparse.csc_array]),
    order=st.sampled_from("CF"),
    compiled=st.booleans(),
    cells=st.sampled_from([0, 200, 10**6]),
)
def test_sparse_products_equal_dense_ones(seed, periods, nodes, form, order, compiled, cells):
    rng = np.random.default_rng(seed)
    values = np.array(rng.standard_normal((periods, nodes)), order=order)
    wide = rng.standard_normal((nodes, nodes + 2)) * (rng.random((nodes, nodes + 2)) < 0.4)
    square = wide[:, :nodes]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(products, "_COMPILED_NODES", 0 if compiled else nodes)
        patch.setattr(products, "_CELLS_AT_ONCE", cells)
        product = products.times(values, form(wide))
        forms = products.quadratic_forms(values, form(square))
    assert_allclose(product, values @ wide, atol=1e-12)
    assert_allclose(forms, [row @ square @ row for row in values], atol=1e-12)
