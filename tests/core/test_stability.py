import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bayesnar as bn
from bayesnar.core.dynamics.stability import is_stable
from bayesnar.support.faces import behind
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
    assert is_stable(behind(process).dynamics) == (radius < 1)
    assert process.stability().row_sum_bound >= 1 or radius < 1


def river(nodes):
    """A tree in which every node drains into one of the thirty before it."""
    rng = np.random.default_rng(1)
    below = [rng.integers(max(0, node - 30), node) for node in range(1, nodes)]
    return sparse.coo_array((np.ones(nodes - 1), (below, range(1, nodes))), (nodes, nodes))


@pytest.mark.parametrize("nodes", [250, 700, 3000])
@pytest.mark.parametrize(("a", "radius"), [([[0.95]], 0.95), ([[1.4, -0.45]], 0.9)])
def test_a_one_way_network_is_as_stable_as_its_nodes_alone(nodes, a, radius):
    stability = bn.Process(river(nodes), a=a, b=0.2).stability()
    assert stability.spectral_radius == pytest.approx(radius)
    assert stability.is_stable
    if nodes < 1000:
        assert abs(stability.eigenvalues[0]) == pytest.approx(radius)


def test_a_loop_within_a_one_way_network_sets_the_radius():
    weights = sparse.eye_array(900, k=1).tolil()
    weights[401, 400] = 1.0
    process = bn.Process(bn.Network.from_matrix(weights, normalize=False), a=0.7, b=0.25)
    assert process.stability().spectral_radius == pytest.approx(0.95)


def test_a_chain_with_a_weak_backflow_has_the_radius_of_its_closed_form():
    weights = sparse.diags_array([0.9, 0.2], offsets=[1, -1], shape=(700, 700))
    process = bn.Process(bn.Network.from_matrix(weights, normalize=False), a=0.5, b=0.5)
    radius = 0.5 + np.sqrt(0.9 * 0.2) * np.cos(np.pi / 701)
    assert process.stability().spectral_radius == pytest.approx(radius)
