from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.support.faces import behind
from benchmarks import wrong_models
from tests import slow
from tests.cases import FEW_DRAWS, banded_model, make_case, z_limit
from tests.frequentist.test_jackknife import quiet_node

GIBBS = {"sampler": "gibbs", "seed": 1, "progress": False}
# The variance of 8,000 draws of t with 11 degrees of freedom has this relative error.
ERROR = np.sqrt((2 + 6 / 7) / 8000)

pytestmark = FEW_DRAWS


def flat(posterior, names):
    rows = posterior.summary().index.get_indexer(names)
    return behind(posterior).draws.reshape(-1, behind(posterior).draws.shape[-1])[:, rows]


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("ridge", [None, {"a": 3.0, "b": 1.0}])
def test_any_combination_has_the_jackknifes_variance_and_the_priors(ridge, gaps):
    case = make_case(gaps=gaps)
    posterior = case.model("known").sample(2000, priors="flat", ridge=ridge, **GIBBS)
    periods, names = slow.equations(case.y, case.weights, case.exog)
    prior = np.diag([len(periods) * (ridge or {}).get(name.split("[")[0], 0) for name in names])
    gram = sum(z.T @ np.linalg.solve(case.covariance[np.ix_(o, o)], z) for o, z, _ in periods)
    bread = np.linalg.inv(gram + prior)
    jackknife = slow.jackknife(periods, names, case.covariance, True, 12, ridge)
    expected = jackknife * 11 / 9 + bread @ (prior + gram / 12) @ bread

    slopes = np.array([not name.startswith("intercept") for name in names])
    mixes = np.vstack([np.eye(len(names)), np.random.default_rng(0).normal(size=(9, len(names)))])
    mixes = np.vstack([mixes, slopes, [name[0] == "b" for name in names]])
    found = (flat(posterior.adjusted(blocks=12), names) @ mixes.T).var(axis=0)
    assert_allclose(found, np.diag(mixes @ expected @ mixes.T), rtol=z_limit(len(mixes)) * ERROR)


def test_it_keeps_the_centre_and_the_samplers_own_diagnostics():
    posterior = banded_model()[0].sample(30, tune=2, **GIBBS)
    adjusted = posterior.adjusted()
    assert isinstance(adjusted, bn.Posterior)
    assert adjusted.params.identical(posterior.params)
    assert_allclose(adjusted.draws.b.mean(["chain", "draw"]), posterior.params.b)
    assert_allclose(adjusted.draws.sigma.mean(), posterior.params.sigma)
    assert (adjusted.warnings, posterior.blocks) == (posterior.warnings, None)
    pd.testing.assert_frame_equal(adjusted.convergence(), posterior.convergence())
    assert adjusted.log_likelihood().identical(posterior.log_likelihood())
    assert adjusted.adjusted().draws.identical(adjusted.draws)
    assert "adjusted by the jackknife" in repr(adjusted)
    assert np.linalg.matrix_rank(np.cov(adjusted.draws.b.values.reshape(120, -1).T)) == 10
    assert np.linalg.cond(np.corrcoef(behind(adjusted).draws.reshape(120, -1).T)) < 1e6


def test_a_prior_that_outweighs_the_data_keeps_its_spread():
    priors = {"b": bn.priors.Normal(0.3, 0.002), "rho": bn.priors.Normal(0.5, 0.001)}
    posterior = wrong_models.simulate("volatility", 200, np.random.default_rng(1)).sample(
        1000, priors=priors, **GIBBS
    )
    ratio = posterior.adjusted().std_errors / posterior.std_errors
    assert_allclose(ratio.b, 1, atol=0.02)
    assert_allclose(ratio.rho, 1, atol=0.02)
    assert ratio.a.mean() > 1.2
    assert ratio.sigma > 3


def test_a_hierarchys_mean_widens_with_the_average_of_its_members():
    model = wrong_models.simulate("drift", 400, np.random.default_rng(1))
    posterior = model.sample(500, priors="hierarchical", **GIBBS)
    adjusted = posterior.adjusted(blocks=12)

    def beyond_average(each):
        return each.hyperparameters.a_mean - each.draws.a.mean("node")

    # A hierarchy shrinks the nodes towards their mean, but leaves that mean to the data.
    spread, jackknife, plain = (
        each.average().std_errors.a.item() ** 2
        for each in (adjusted, model.fit(cov="jackknife"), posterior)
    )
    assert_allclose(spread, jackknife * 11 / 9 + plain / 12, rtol=z_limit(1) * 2 * ERROR)
    assert_allclose(beyond_average(adjusted), beyond_average(posterior), atol=1e-3)
    assert adjusted.hyperparameters.a_sd.identical(posterior.hyperparameters.a_sd)


@pytest.mark.slow
def test_under_t_errors_a_right_likelihood_keeps_its_narrower_spread():
    model = banded_model(4, 3000, df=3, errors="iid", truth="iid")[0]
    posterior = model.sample(500, chains=2, tune=200, noise="student", seed=1, progress=False)
    ratios = [
        (each[["a", "b", "intercept"]] / posterior.std_errors).to_dataarray().pipe(np.square).mean()
        for each in (posterior.adjusted(blocks=100).std_errors, model.fit().std_errors)
    ]
    # Twelve variances, each from 100 blocks and 1,000 draws; t and the kept part add 3%.
    assert abs(ratios[0] - 1.03) < z_limit(1) * np.sqrt((2 / 99 + 4 / 1000) / 12)
    assert ratios[1] > 1.3


@pytest.mark.parametrize("errors", ["diagonal", "sar by node", "factor"])
@pytest.mark.slow
def test_every_question_works_on_it(errors):
    adjusted = make_case(gaps=0.03).model(errors).sample(100, ridge="auto", **GIBBS).adjusted()
    assert np.isfinite(adjusted.forecast(1, draws=20, seed=1).interval()).all()
    assert np.isfinite(adjusted.connectedness(2, draws=5, seed=1).summary()).all(axis=None)
    assert (adjusted.interval(kind="hdi").sigma > 0).all()
    assert "largest of 12" in repr(adjusted.test(["a = 0", "b = 0"]))
    assert adjusted.idata.posterior["b"].shape == (4, 100, 6, 1)


@pytest.mark.parametrize("how", ["empty", "constant"])
def test_a_node_that_one_block_alone_identifies_loses_its_own_interval(how):
    posterior = quiet_node(how).model().sample(100, **GIBBS)
    with pytest.warns(bn.BlockWarning, match="^2: no interval"):
        adjusted = posterior.adjusted(blocks=12)
    table = adjusted.summary()
    assert table.index[table.upper.isna()].tolist() == ["a[2, 1]", "b[2, 1]", "intercept[2]"]
    assert table.estimate.notna().all()
    assert np.isfinite(adjusted.forecast(1, draws=20, seed=1).interval()).all()
    assert bn.compare(plain=posterior, adjusted=adjusted).explain()


def test_the_adjustment_would_hide_a_stray_chain_from_arviz_and_unadjusted_shows_it():
    network = bn.Network.banded(6, 1)
    y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    model = bn.NAR(y, network, pooling={"a": "shared", "b": "shared"})
    state = behind(model.sample(sampler="gibbs", seed=1, progress=False))
    draws = state.draws.copy()
    draws[0, :, 0] += 0.6 * state.std_errors[0]
    adjusted = bn.Posterior(replace(state, draws=draws), model).adjusted()

    def r_hat(posterior):
        return az.rhat(posterior.to_arviz(["posterior"]))["a"].max()

    assert r_hat(adjusted) < 1.01 < r_hat(adjusted.unadjusted())
