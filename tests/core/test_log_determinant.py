"""The interpolated log-determinant and the sparse factors, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bayesnar.core.linalg import log_determinant
from bayesnar.core.linalg.sparse_lu import positive_lu, sparse_lu

NODES = 90


def network(kind):
    """Return weights whose rows sum to 3, so that ρ's range ends at a third."""
    rng = np.random.default_rng(0)
    weights = np.roll(np.eye(NODES), 1, axis=1)
    if kind != "cycle":  # A cycle's eigenvalues lie all round the circle, the hardest case.
        weights += rng.random(weights.shape) * (rng.random(weights.shape) < 0.008)
    if kind == "undirected":
        weights = weights + weights.T
    return 3 * weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("kind", ["cycle", "directed", "undirected"])
def test_the_curve_is_slogdet_and_its_derivatives_are_traces(monkeypatch, kind, is_sparse):
    monkeypatch.setattr(log_determinant, "SPARSE_NODES", 0 if is_sparse else NODES)
    monkeypatch.setattr(log_determinant, "_SPARSE_DENSITY", 1.0)
    weights = network(kind)
    graph = log_determinant.SpatialGraph(sparse.csr_array(weights))
    assert graph.is_sparse == is_sparse
    curve = graph.curve
    for share in (-0.9999, -0.6, 0.0, 1e-9, 0.31, 0.97, 0.99999):
        rho = share / 3
        matrix = np.eye(NODES) - rho * weights
        multiplier = np.linalg.solve(matrix, weights)
        assert curve.value(rho) == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
        assert curve.derivative(rho) == pytest.approx(-multiplier.trace(), rel=1e-6, abs=1e-7)
        if abs(share) < 0.99:  # Nearer the bound, the chain rule magnifies rounding 1e7 times.
            second = -np.trace(multiplier @ multiplier)
            assert curve.second_derivative(rho) == pytest.approx(second, rel=1e-6, abs=1e-6)
    assert curve.value(graph.bound) == -np.inf


@pytest.mark.parametrize("shift", [0.0, 1.0, 2.99, 3.01, 10.0])
def test_the_pivots_are_positive_exactly_beyond_the_spectral_radius(shift):
    matrix = sparse.csr_array(shift * np.eye(NODES) - network("directed"))
    assert (positive_lu(matrix) is not None) == (shift > 3)


def test_a_singular_matrix_has_no_positive_factors():
    assert positive_lu(sparse.csr_array(np.ones((2, 2)))) is None


def test_pivoting_solves_a_system_whose_diagonal_is_tiny():
    matrix = np.array([[1e-20, 1.0], [1.0, 1e-20]])
    target = np.array([1.0, 2.0])
    found = sparse_lu(sparse.csr_array(matrix), pivoting=True).solve(target)
    assert_allclose(found, np.linalg.solve(matrix, target))
