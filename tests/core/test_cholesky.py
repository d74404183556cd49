import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesnar.core.linalg.cholesky import SingularError, invert, unlocked_cholesky


@pytest.mark.parametrize("size", [1, 80, 81, 333])
def test_inverting_by_halves_gives_the_inverse(size):
    rows = np.random.default_rng(size).standard_normal((2 * size, size))
    inverse, log_determinant = invert(rows.T @ rows)
    assert_allclose(inverse, np.linalg.inv(rows.T @ rows), atol=1e-13)
    assert_allclose(log_determinant, np.linalg.slogdet(rows.T @ rows)[1])


@pytest.mark.parametrize("noise", [0.0, 1e-7])
def test_the_unlocked_factor_is_right_and_names_collinear_columns(noise):
    rows = np.random.default_rng(0).standard_normal((40, 5))
    factor = unlocked_cholesky(rows.T @ rows)
    assert_allclose(np.tril(factor) @ factor.T, rows.T @ rows, atol=1e-12)
    rows[:, 3] = rows[:, 1] + noise * rows[:, 3]
    with pytest.raises(SingularError) as caught:
        unlocked_cholesky(rows.T @ rows)
    assert caught.value.involved.tolist() == [1, 3]
