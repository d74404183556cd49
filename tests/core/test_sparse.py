"""The sparse and low-rank paths give what the dense ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayesnar as bn
from bayesnar.core.dynamics import network_weights
from bayesnar.core.linalg import (
    local_inverse,
    log_determinant,
    nested_dissection,
    products,
    spectrum,
)
from bayesnar.core.regression import gram, residual_covariance, sandwich
from bayesnar.noise.covariance import factor
from bayesnar.support.faces import behind
from benchmarks.speed.measure import added_megabytes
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
    monkeypatch.setattr(network_weights, "_DENSE_NODES", 0)
    monkeypatch.setattr(products, "_CELLS_AT_ONCE", 0)
    monkeypatch.setattr(products, "_COMPILED_NODES", 0)
    monkeypatch.setattr(log_determinant, "SPARSE_NODES", 0)
    monkeypatch.setattr(factor, "DENSE_NODES", 0)
    monkeypatch.setattr(residual_covariance, "DENSE_NODES", 0)
    monkeypatch.setattr(spectrum, "DENSE_ROWS", 0)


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


def sandwich_by_formula(fit):
    """Return the standard errors of P⁻¹ V P⁻¹, with Z built period by period."""
    solution = behind(fit).solution
    design, errors = solution.design, solution.residuals
    precision = np.linalg.inv(behind(fit).errors.covariance())
    units = np.eye(design.layout.size)
    stacked = np.stack([design.predict(unit) for unit in units], axis=-1)
    weighted = precision @ stacked
    bread = design.uncentring[0] @ np.linalg.inv(np.tensordot(stacked, weighted, [(0, 1)] * 2))
    scores = (errors @ weighted).reshape(-1, len(units)) / np.sqrt(len(errors))
    return np.linalg.norm(scores @ bread.T, axis=0) * np.sqrt(solution.shrinkage)


@pytest.mark.parametrize(("graph", "rho"), [("band", 0.3), ("band", 0.95), ("plane", 0.5)])
def test_the_sparse_sandwich_is_its_formula_though_all_nodes_share_a_shock(monkeypatch, graph, rho):
    force_sparse(monkeypatch)
    monkeypatch.setattr(nested_dissection, "_LEAF_NODES", 8)
    monkeypatch.setattr(nested_dissection, "_NARROW", 4)
    monkeypatch.setattr(local_inverse, "_WIDTH", 20)
    sizes, block = [], sandwich.Meat.block
    monkeypatch.setattr(sandwich.Meat, "block", lambda *a: sizes.append(a[1].size) or block(*a))
    model = build(graph, bn.SAR(rho=rho), 0)
    shock = 2 * np.random.default_rng(2).standard_normal((40, 1))
    fit = model.replace(y=model.y + shock).fit(cov="sandwich")
    found = behind(fit).std_errors[behind(fit).spec.position]
    assert_allclose(found, sandwich_by_formula(fit), rtol=1e-5)
    assert len(sizes) == 660 / 20
    assert rho > 0.3 or max(sizes) < 660 / 2


@pytest.mark.parametrize(
    ("options", "fitting"),
    [
        ({"time_effects": True}, {}),
        ({"errors": bn.Factor(1)}, {}),
        ({"lags": bn.Lags(own=1, network=[0, 1]), "pooling": {"b": "shared"}}, {}),
        ({"pooling": {"a": "partial"}}, {}),
        ({"pooling": dict.fromkeys(["a", "b", "intercept"], "shared")}, {}),
        ({}, {"debias": True}),
        ({}, {"method": "ols", "ridge": 0.1}),
    ],
)
@allows(bn.BayesNARWarning)
def test_every_kind_of_model_has_the_same_sandwich_unformed(monkeypatch, options, fitting):
    force_sparse(monkeypatch)
    monkeypatch.setattr(
        "bayesnar.frequentist.covariance.options._defeats_sandwich", lambda spec: False
    )
    model = build("band", "sar", 0).replace(**options)

    def results(unformed):
        monkeypatch.setattr(sandwich.Meat, "is_cheaper", lambda *_: unformed)
        fit = behind(model.fit(cov="sandwich", **fitting))
        assert unformed != any("_meat" in vars(each) for each in own_and_inner(fit.covariance))
        rows = np.random.default_rng(0).standard_normal((3, fit.spec.layout.size))
        return fit.std_errors, fit.covariance.of(rows)

    for found, expected in zip(results(True), results(False), strict=True):
        assert_allclose(found, expected, rtol=1e-5)


def own_and_inner(covariance):
    return covariance, getattr(covariance, "_sampling", covariance)


def test_the_narrowest_cut_of_an_hourglass_is_its_waist():
    layer = np.repeat(np.arange(7), [5, 5, 5, 2, 5, 5, 5])
    graph = sparse.csr_array(np.abs(layer[:, None] - layer) <= 1, dtype=float)
    assert np.array_equal(
        nested_dissection._before_narrowest(graph, layer == 0, layer == 6), layer < 3
    )


def test_the_sparse_path_names_a_collinear_covariate(monkeypatch):
    force_sparse(monkeypatch)
    model = build("plane", "sar", 0)
    with pytest.raises(bn.InputError, match=r"gamma\[copy\]"):
        model.replace(exog=model.exog.assign(copy=2 * model.exog.x1)).fit()


@pytest.mark.parametrize("errors", ["sar", "factor"])
@pytest.mark.slow
def test_nothing_of_size_n_by_n_is_dense_on_a_large_network(errors):
    nodes = 9000

    def job():
        network = plane(nodes, k=4)
        truth = bn.SAR(rho=0.5) if errors == "sar" else bn.Factor(loadings=np.ones(nodes))
        y = bn.Process(network, a=0.3, b=0.3, errors=truth).simulate(30, seed=1)
        fit = bn.NAR(y, network, errors=errors).fit()
        assert np.isfinite(fit.stability().spectral_radius)
        assert np.isfinite(fit.forecast(2, draws=20).interval().sum())
        assert np.isfinite(fit.bootstrap(2, progress=False).std_errors.b).all()
        repr(fit)

    assert added_megabytes(job) < 8e-6 * nodes**2 / 2


def test_the_sandwich_of_a_large_network_is_never_formed():
    nodes = 3000
    network = bn.Network.banded(nodes, 2)
    y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5)).simulate(30, seed=1)

    def job():
        assert np.isfinite(bn.NAR(y, network).fit(cov="sandwich").std_errors.b).all()

    assert added_megabytes(job) < 8e-6 * (3 * nodes) ** 2 / 4


def test_the_radius_of_a_long_band_is_found_though_its_eigenvalues_crowd():
    size = 3000
    process = bn.Process(bn.Network.banded(size, 1, normalize=False), a=0.2, b=-0.3)
    assert process.stability().spectral_radius == pytest.approx(
        0.2 + 0.6 * np.cos(np.pi / (size + 1)), abs=1e-4
    )
