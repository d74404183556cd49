"""The large-network sweeps, mostly forced on small panels where they can be checked."""

from dataclasses import replace

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayesnar as bn
from bayesnar.bayes import routes
from bayesnar.bayes.checks import rhat_ess
from bayesnar.bayes.gibbs import hmc_step
from bayesnar.bayes.gibbs.sparse import SparseSweeper
from bayesnar.bayes.priors import sparse_prior
from bayesnar.bayes.problem import Problem
from bayesnar.bayes.sparse import cholesky
from bayesnar.core.linalg import log_determinant
from bayesnar.core.regression import gram
from bayesnar.noise import loadings
from bayesnar.priors import Normal
from bayesnar.support.faces import behind
from benchmarks.speed.measure import added_megabytes
from tests.bayes.test_models import plain_point, untransformed
from tests.cases import FEW_DRAWS, allows, make_case, z_limit

GIBBS = {"sampler": "gibbs", "seed": 1, "progress": False}
GROUPED = {"groups": list("uvuvuv"), "pooling": {"b": "group"}}
OWN = {"priors": {"intercept": Normal(1, 0.5), "a": "hierarchical"}}

pytestmark = FEW_DRAWS


@pytest.fixture
def force(monkeypatch):
    return lambda: monkeypatch.setattr(routes, "is_sparse", lambda *_: True)


def scores(first, second):
    """The differences in means and in mean absolute deviations, in Monte Carlo errors."""
    means, errors = [], []
    for inner in map(behind, (first, second)):
        draws = np.dstack([inner.draws, inner.other_draws])
        draws = np.dstack([draws, np.abs(draws - draws.mean(axis=(0, 1)))])
        means.append(draws.mean(axis=(0, 1)))
        errors.append(draws.var(axis=(0, 1)) / rhat_ess.convergence(draws)["ess_bulk"])
    return (means[0] - means[1]) / np.sqrt(sum(errors))


@pytest.mark.parametrize("errors", ["sar", "sar by node", "diagonal"])
def test_the_coefficients_density_differs_from_the_plain_graphs_by_a_constant(errors):
    model, rng = make_case().model(errors, **GROUPED), np.random.default_rng(0)
    problem = Problem.pose(behind(model), OWN["priors"], None, "normal", dense=False)
    sweeper, spreads = SparseSweeper(problem), np.array([0.2])
    given, differences = sweeper.given(problem.errors, spreads), []
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        plain = untransformed(model.to_pymc(**OWN))
    for x in rng.normal(0, 0.3, (3, problem.coefficients.size)):
        prior, likelihood = plain(plain_point(problem, (x, spreads, problem.errors.values)))
        differences.append(given(x).value - prior - likelihood.sum())
    assert np.ptp(differences) < 1e-8
    steps = np.eye(x.size)
    assert_allclose(
        given(x).gradient, [(given(x + h).value - given(x - h).value) / 2 for h in steps]
    )
    matrix = sweeper.regression.matrix(given.precision).toarray()
    assert_allclose([given.times(h) for h in steps], matrix, atol=1e-9)
    curvature = [given(x).gradient - given(x + h).gradient for h in steps]
    assert_allclose(matrix + np.diag(given.prior_groups), curvature, atol=1e-9)
    tilted = replace(problem.coefficients, tilt=rng.normal(size=problem.spec.layout.size))
    for ours, dense in zip(sparse_prior.quadratic(tilted), tilted.quadratic, strict=True):
        assert_allclose(ours.toarray() if sparse.issparse(ours) else ours, dense, atol=1e-12)


@pytest.mark.parametrize(
    ("errors", "gaps", "layout", "options"),
    [
        ("sar", 0.06, {}, {}),
        ("sar by node", 0.06, GROUPED, OWN),
        ("factor", 0, {"exog": None}, {}),
        ("factor by node", 0.06, GROUPED, OWN),
        (bn.Factor(0), 0.06, {}, {}),
    ],
)
@pytest.mark.slow
def test_the_sparse_sweeps_agree_with_the_dense_ones(force, errors, gaps, layout, options):
    model = make_case(gaps=gaps).model(errors, **layout)
    dense = model.sample(1000, chains=2, **options, **GIBBS)
    force()
    found = scores(dense, model.sample(1000, chains=2, **options, **GIBBS | {"seed": 2}))
    assert np.abs(found).max() < z_limit(5 * found.size)


def test_a_poor_guide_takes_more_steps_and_leaves_the_posterior_exact(force, monkeypatch):
    model, taken = make_case().model(), []
    dense, move = model.sample(1500, chains=2, **GIBBS), hmc_step.Guide.move
    force()
    monkeypatch.setattr(cholesky, "_DROPPED_VARIANCE", 8.0)
    monkeypatch.setattr(hmc_step.Guide, "move", lambda *a: taken.append(a[3]) or move(*a))
    found = scores(dense, model.sample(1500, chains=2, **GIBBS | {"seed": 2}))
    assert taken[-1] > 1
    assert np.abs(found).max() < z_limit(found.size)


@pytest.mark.parametrize("pooling", [{}, {"intercept": "shared"}])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_intercepts_mix_though_the_factors_could_stand_in_for_them(gaps, pooling):
    rng, network = np.random.default_rng(0), bn.Network.banded(150, 2)
    truth = bn.Factor(loadings=rng.uniform(0.9, 1.1, (150, 1)))
    y = bn.Process(network, a=0.3, b=0.3, errors=truth).simulate(60, seed=rng)
    y = y.where(rng.random(y.shape) >= gaps)
    draws = bn.NAR(y, network, errors=bn.Factor(1), pooling=pooling).sample(200, chains=2, **GIBBS)
    # Drawing the two by turns would give about 400/300 effective draws.
    level = draws.draws.intercept.values.reshape(2, 200, -1).mean(axis=2, keepdims=True)
    assert rhat_ess.convergence(level)["ess_bulk"][0] > 150


@allows(bn.BlockWarning)
@pytest.mark.parametrize("options", [{"priors": "hierarchical"}, {"ridge": 1.0}, OWN])
@pytest.mark.parametrize("errors", ["sar", "diagonal"])
def test_a_sparse_adjustment_has_the_dense_ones_spread(monkeypatch, errors, options):
    monkeypatch.setattr(log_determinant, "SPARSE_NODES", 0)
    network = bn.Network.banded(60, 1)
    y = bn.Process(network, a=np.linspace(0, 0.5, 60), b=0.2).simulate(50, seed=0)
    posterior = bn.NAR(y, network, errors=errors).sample(100, chains=1, **options, **GIBBS)
    dense, sensitivity = posterior.adjusted(blocks=10), posterior.prior_sensitivity()
    monkeypatch.setattr(gram, "DENSE_COEFFICIENTS", 0)
    found = posterior.adjusted(blocks=10)
    ratios = found.summary().std_error / dense.summary().std_error
    assert 0 < np.abs(ratios - 1).max() < 0.005
    assert_allclose(posterior.prior_sensitivity(), sensitivity, atol=1e-8)


def test_the_loadings_centre_is_found_without_their_mean_outer_product():
    rng = np.random.default_rng(0)
    turns = np.linalg.qr(rng.standard_normal((2, 50, 2, 2)))[0]
    draws = (rng.uniform(size=(400, 2)) + rng.normal(0, 0.1, (2, 50, 400, 2))) @ turns
    values, vectors = np.linalg.eigh(np.einsum("cdik,cdjk->ij", draws, draws, optimize=True) / 100)
    centre, turned = loadings.aligned(draws.copy())
    assert_allclose(centre @ centre.T, vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T, atol=1e-6)
    assert turned.std(axis=(0, 1)).mean() == pytest.approx(0.1, rel=0.03)


@allows(bn.BlockWarning)
@pytest.mark.parametrize("errors", ["sar", bn.Factor(1)])
@pytest.mark.slow
def test_nothing_on_the_way_is_as_large_as_nodes_times_nodes(errors):
    def analyse(nodes):
        rng = np.random.default_rng(0)
        y = rng.standard_normal((30, nodes)) + rng.standard_normal((30, 1))
        y[5, ::50] = np.nan
        model = bn.NAR(y, bn.Network.banded(nodes, 1), errors=errors)
        posterior = model.sample(4, chains=1, tune=4, priors={"a": "hierarchical"}, **GIBBS)
        with pytest.warns(bn.ConvergenceWarning):
            bn.compare(sampled=posterior, adjusted=posterior.adjusted(blocks=4)).summary()
        posterior.summary(), posterior.prior_sensitivity()

    analyse(450)  # Importing and compiling are slow while memory is traced.
    nodes = 4000
    assert 1e6 * added_megabytes(lambda: analyse(nodes)) < 8 * nodes**2
