import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesnar as bn
from bayesnar.core.stability import is_stable
from tests.cases import random_weights

PAIR = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("a", "b", "radius", "bound"),
    [([[1.5, -0.8]], [[0.1, 0.1]], 0.949, 2.5), ([0.8, 0.5], [0.1, 0.6], 0.937, 1.1)],
)
def test_stable_processes_that_the_older_condition_rules_out(a, b, radius, bound):
    stability = bn.Process(PAIR, a=a, b=b).stability()
    assert stability.spectral_radius == pytest.approx(radius, abs=5e-4)
    assert stability.row_sum_bound == pytest.approx(bound)
    assert stability.is_stable
    assert stability.probability is None


@given(seed=st.integers(0, 10_000), lags=st.integers(1, 3), size=st.floats(0.2, 1.2))
def test_the_quick_verdict_equals_the_eigenvalues_and_the_row_sums_suffice(seed, lags, size):
    rng = np.random.default_rng(seed)
    weights, (a, b) = random_weights(5, rng), rng.uniform(-size, size, (2, 5, lags)) / lags**0.5
    companion = np.eye(5 * lags, k=-5)
    companion[:5] = np.hstack([np.diag(a[:, lag]) + b[:, [lag]] * weights for lag in range(lags)])
    radius, process = np.abs(np.linalg.eigvals(companion)).max(), bn.Process(weights, a=a, b=b)
    assert process.stability().spectral_radius == pytest.approx(radius)
    assert is_stable(process._dynamics) == (radius < 1)
    assert process.stability().row_sum_bound >= 1 or radius < 1
