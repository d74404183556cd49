"""The horseshoe and the ridge's twin, against quadrature, a closed form and the graph."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesnar as bn
from bayesnar.bayes.priors import horseshoe
from benchmarks.studies.edges import known_truth
from tests.cases import allows

QUIET = {"seed": 1, "progress": False}


def two_nodes(effect):
    y = np.random.default_rng(4).normal(size=(60, 2)) * [1, 3]
    y[1:, 1] += effect * y[:-1, 0]
    return y


def one_edge(y, covariance):
    return bn.NAR(y, None, terms=[bn.Edges([(0, 1)])], errors=bn.Known(covariance))


def measured(y, covariance):
    """Return the edge's GLS estimate and variance."""
    design = np.zeros((len(y) - 1, 2, 5))
    design[:, [0, 1], [0, 1]] = 1.0
    design[:, [0, 1], [2, 3]] = y[:-1]
    design[:, 1, 4] = y[:-1, 0]
    weighted = np.linalg.inv(covariance) @ design
    inverse = np.linalg.inv(np.einsum("tnk,tnl->kl", weighted, design))
    return inverse[4] @ np.einsum("tnk,tn->k", weighted, y[1:]), inverse[4, 4]


def assert_mean(posterior, name, draws, expected):
    size = posterior.convergence().filter(like=name, axis=0)["ess_bulk"].iloc[0]
    assert abs(float(draws.mean()) - expected) < 4 * float(draws.std()) / np.sqrt(size)


FLAT = {"a": "flat", "intercept": "flat"}
COVARIANCE = np.array([[1.0, 1.5], [1.5, 9.0]])


@pytest.mark.parametrize("effect", [0.0, 1.2])
def test_the_horseshoe_equals_quadrature(effect):
    y = two_nodes(effect)
    posterior = one_edge(y, COVARIANCE).sample(1500, chains=2, priors=FLAT, **QUIET)
    estimate, variance = measured(y, COVARIANCE)
    quantiles = (np.arange(800) + 0.5) / 800
    tau = stats.halfnorm(scale=0.5).ppf(quantiles)[:, None]
    prior = (tau * stats.halfcauchy.ppf(quantiles) * y[1:, 1].std() / y[1:, 0].std()) ** 2
    weights = stats.norm.pdf(estimate, 0, np.sqrt(variance + prior))
    weights /= weights.sum()
    mean = np.sum(weights * estimate * prior / (prior + variance))
    assert_mean(posterior, "edge[", posterior.draws.edge, mean)
    scales = posterior.hyperparameters.edge_scale
    assert_mean(posterior, "edge_scale", scales, np.sum(weights * tau))


def test_a_ridge_gives_its_gaussian_twin():
    y = two_nodes(1.2)
    posterior = one_edge(y, COVARIANCE).sample(1000, chains=2, ridge=0.1, priors=FLAT, **QUIET)
    estimate, variance = measured(y, COVARIANCE)
    precision = 1 / variance + 59 * 0.1
    assert_mean(posterior, "edge[", posterior.draws.edge, estimate / variance / precision)
    assert posterior.std_errors.edge.item() == pytest.approx(precision**-0.5, rel=4 / np.sqrt(4000))


@pytest.mark.parametrize("value", [0.01, 0.7, 40.0])
def test_the_marginal_density_integrates_the_local_scale_out(value):
    def joint(angle):
        return stats.norm.pdf(value, 0, 0.5 * np.tan(angle)) * 2 / np.pi

    expected = integrate.quad(joint, 0, np.pi / 2, points=[np.arctan(value / 0.5)], limit=200)[0]
    found = horseshoe.log_density(np.array(value), np.array(0.5))
    assert found == pytest.approx(np.log(expected), abs=1e-5)


def rich_model():
    y = known_truth(4, 80, np.random.default_rng(1))[0] * [1, 2, 1, 0.5]
    y[10, 2] = np.nan
    edges = bn.Edges([(0, 1), (2, 1), (3, 0), (0, 2)], lags=2)
    pooling = {"a": "partial", "b": "shared"}
    return bn.NAR(y, bn.Network.banded(4, 1), terms=[edges], pooling=pooling)


@allows(bn.ConvergenceWarning)
@pytest.mark.slow
def test_gibbs_agrees_with_nuts_on_the_graph():
    model = rich_model()
    fast = model.sample(1500, chains=2, **QUIET)
    graph = model.sample(1000, chains=2, sampler="graph", target_accept=0.98, **QUIET)
    assert fast.route == "node-by-node Gibbs on the data"
    first, second = (each.summary() for each in (fast, graph))
    sizes = [each.convergence()["ess_bulk"][first.index] for each in (fast, graph)]
    errors = first["std_error"] * np.sqrt(1 / sizes[0] + 1 / sizes[1])
    assert (abs(first["estimate"] - second["estimate"]) < 4 * errors).all()


@allows(bn.ConvergenceWarning)
def test_the_posterior_is_compared_adjusted_and_saved(tmp_path):
    model = rich_model()
    posterior = model.sample(100, chains=1, tune=50, **QUIET).adjusted()
    explained = bn.compare(lasso=model.fit(), horseshoe=posterior).explain()
    assert "a horseshoe on edge" in explained
    assert "prior" in explained.causes
    posterior.save(tmp_path / "posterior.nc")
    again = bn.load(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(again.summary(), posterior.summary())
    assert again.to_arviz().posterior["edge"].dims == ("chain", "draw", "pair", "edge_lag")
