"""The sparse and low-rank paths give what the dense ones do."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.core import gram, mixing, products, scatter, spatial_graph, stability
from bayesnar.noise import factor
from bayesnar.support.faces import behind
from tests.cases import allows, z_limit


def plane(nodes, **options):
    return bn.Network.from_coordinates(
        *np.random.default_rng(0).uniform(40, 45, (2, nodes)), **options
    )


def build(graph, errors, gaps, **options):
    network = {
        "band": bn.Network.banded(220, 2),
        "plane": plane(220, k=4),
        "islands": plane(220, cutoff_km=28),
    }[graph]
    rng = np.random.default_rng(1)
    exog = rng.normal(3, 1, (40, 220, 2))
    truth = (
        bn.Factor(loadings=rng.normal(1, 1, (220, 2)))
        if isinstance(errors, bn.Factor)
        else bn.SAR(rho=0.5)
    )
    y = bn.Process(network, a=0.3, b=0.3, gamma=[1, -1], intercept=2, errors=truth).simulate(
        40, exog=exog, seed=1
    )
    return bn.NAR(
        y.where(rng.random(y.shape) >= gaps), network, exog=exog, errors=errors, **options
    )


def force_sparse(monkeypatch):
    monkeypatch.setattr(gram, "DENSE_COEFFICIENTS", 0)
    monkeypatch.setattr(mixing, "_DENSE_NODES", 0)
    monkeypatch.setattr(products, "_CELLS_AT_ONCE", 0)
    monkeypatch.setattr(spatial_graph, "SPARSE_NODES", 0)
    monkeypatch.setattr(factor, "DENSE_NODES", 0)
    monkeypatch.setattr(scatter, "DENSE_NODES", 0)
    monkeypatch.setattr(stability, "DENSE_STATES", 0)


@pytest.mark.parametrize("gaps", [0, 0.03])
@pytest.mark.parametrize(
    ("graph", "errors", "options", "solver"),
    [
        ("band", "sar", {"lags": (2, 1)}, "SparseCholesky"),
        ("plane", "sar", {}, "SparseCholesky"),
        ("islands", bn.SAR(node_variances=True), {}, "SparseCholesky"),
        (
            "plane",
            "sar",
            {"pooling": {"b": "group", "intercept": "shared"}, "groups": np.arange(220) % 3},
            "SparseCholesky",
        ),
        ("plane", "diagonal", {}, "SparseCholesky"),
        ("plane", bn.Factor(), {}, "WoodburySolver"),
    ],
)
@allows(bn.IsolateWarning)
def test_sparse_and_dense_fits_agree(monkeypatch, graph, errors, options, solver, gaps):
    def results():
        model = build(graph, errors, gaps, **options)
        fits = [
            model.fit(),
            model.fit(ridge=0.05),
            model.fit(cov="robust"),
            model.fit(cov="sandwich"),
            model.fit("ols"),
        ]
        return (
            fits,
            [fit.summary().values for fit in fits],
            fits[0].stability().spectral_radius,
            fits[0].forecast(1, draws=2).mean,
        )

    dense, *expected = results()
    assert type(behind(dense[0]).solution.solver).__name__ == "DenseSolver"
    force_sparse(monkeypatch)
    fits, *found = results()
    assert type(behind(fits[0]).solution.solver).__name__ == solver
    # ρ is found to about 1e-8, the square root of the precision of its likelihood.
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=2e-5, atol=2e-6)
    draws = behind(fits[0]).covariance.draw(np.random.default_rng(0), 1000)
    ratios = draws.std(axis=0) / behind(fits[0]).std_errors[behind(fits[0]).spec.position]
    assert np.abs(np.log(ratios)).max() * np.sqrt(2000) < z_limit(12 * ratios.size)


def test_the_sparse_path_names_a_collinear_covariate(monkeypatch):
    force_sparse(monkeypatch)
    model = build("plane", "sar", 0)
    with pytest.raises(bn.InputError, match=r"gamma\[copy\]"):
        model.replace(exog=model.exog.assign(copy=2 * model.exog.x1)).fit()


@pytest.mark.parametrize("errors", ["sar", "factor"])
def test_nothing_of_size_n_by_n_is_dense_on_a_large_network(errors):
    nodes = 9000
    tracemalloc.start()
    network = plane(nodes, k=4)
    truth = bn.SAR(rho=0.5) if errors == "sar" else bn.Factor(loadings=np.ones(nodes))
    y = bn.Process(network, a=0.3, b=0.3, errors=truth).simulate(30, seed=1)
    fit = bn.NAR(y, network, errors=errors).fit()
    assert np.isfinite(
        [fit.stability().spectral_radius, fit.forecast(2, draws=20).interval().sum()]
    ).all()
    assert np.isfinite(fit.bootstrap(2, progress=False).std_errors.b).all()
    repr(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * nodes**2 / 2


def test_the_radius_of_a_long_band_is_found_though_its_eigenvalues_crowd():
    size = 3000
    process = bn.Process(bn.Network.banded(size, 1, normalize=False), a=0.2, b=-0.3)
    assert process.stability().spectral_radius == pytest.approx(
        0.2 + 0.6 * np.cos(np.pi / (size + 1)), abs=1e-4
    )
