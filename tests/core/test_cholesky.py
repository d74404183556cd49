import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesnar.core.cholesky import invert


@pytest.mark.parametrize("size", [1, 80, 81, 333])
def test_inverting_by_halves_gives_the_inverse(size):
    rows = np.random.default_rng(size).standard_normal((2 * size, size))
    inverse, log_determinant = invert(rows.T @ rows)
    assert_allclose(inverse, np.linalg.inv(rows.T @ rows), atol=1e-13)
    assert_allclose(log_determinant, np.linalg.slogdet(rows.T @ rows)[1])
