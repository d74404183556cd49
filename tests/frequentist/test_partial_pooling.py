import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayesnar as bn
from bayesnar.core.regression import gram
from tests import slow
from tests.cases import FEW_DRAWS, make_case, z_limit

PARTIAL = {"a": "partial", "b": "partial"}


def stacked(case):
    periods, names = slow.equations(case.y, case.weights, case.exog)
    weights = [np.linalg.inv(case.covariance[np.ix_(o, o)]) for o, _, _ in periods]
    grams = [z.T @ w @ z for (_, z, _), w in zip(periods, weights, strict=True)]
    targets = [z.T @ w @ y for (_, z, y), w in zip(periods, weights, strict=True)]
    squares = sum(y @ w @ y for (_, _, y), w in zip(periods, weights, strict=True))
    return names, np.array(grams), np.array(targets), squares, sum(len(o) for o, _, _ in periods)


def pulls(names, strengths):
    total = 0
    for block, strength in zip("ab", strengths, strict=True):
        own = np.array([name.startswith(f"{block}[") for name in names], dtype=float)
        total = total + strength * (np.diag(own) - np.outer(own, own) / own.sum())
    return total


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_the_fit_is_the_random_coefficients_model_at_its_penalised_restricted_likelihood(gaps):
    case = make_case(nodes=12, periods=150, gaps=gaps)
    names, grams, targets, squares, nobs = stacked(case)
    whole, target = grams.sum(axis=0), targets.sum(axis=0)

    def variance(logs):
        left = squares - target @ np.linalg.solve(whole + pulls(names, np.exp(logs)), target)
        return left / (nobs - len(names) + 22)

    def loss(logs):
        volume = np.linalg.slogdet(whole + pulls(names, np.exp(logs)))[1]
        return volume - (11 - 1) * logs.sum() + (nobs - len(names) + 22) * np.log(variance(logs))

    best = minimize(loss, [4.0, 4.0], method="Nelder-Mead").x
    fit = case.model("known", pooling=PARTIAL).fit("gls")
    learned = np.ravel([fit.hyperparameters.a_sd, fit.hyperparameters.b_sd])
    assert_allclose(learned, np.sqrt(variance(best) / np.exp(best)), rtol=0.02)

    prior = pulls(names, fit._inner.strengths)
    inverse, table = np.linalg.inv(whole + prior), fit.summary().loc[names]
    assert_allclose(table.estimate, inverse @ target, atol=1e-9)
    assert_allclose(table.std_error, np.sqrt(inverse.diagonal()), rtol=1e-8)
    assert_allclose(fit.hyperparameters.a_mean, fit.params.a.mean("node"))

    parts = np.array_split(np.arange(len(grams)), 12)
    refits = [
        np.linalg.solve(whole + prior - grams[each].sum(0), target - targets[each].sum(0))
        for each in parts
    ]
    expected = 11 * np.cov(np.transpose(refits), bias=True)
    expected += fit._inner.solution.variance * inverse @ prior @ inverse
    jackknife = fit.model.fit("gls", cov="jackknife")
    assert_allclose(jackknife.cov().loc[names, names], expected, atol=1e-10)
    assert_allclose(jackknife.summary().std_error[names] ** 2, expected.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("errors", ["sar", "factor"])
def test_the_sparse_path_gives_the_same(errors, monkeypatch):
    network = bn.Network.banded(450, 2)
    a = np.random.default_rng(0).normal(0.3, 0.1, 450)
    y = bn.Process(network, a=a, b=0.3).simulate(40, seed=0)
    model = bn.NAR(y, network, errors=bn.Factor(1) if errors == "factor" else errors)
    pooling = {"a": "partial", "b": "shared", "intercept": "shared"}
    dense = model.replace(pooling=pooling).fit(cov="jackknife").summary()
    monkeypatch.setattr(gram, "DENSE_COEFFICIENTS", 100)
    assert_allclose(model.replace(pooling=pooling).fit(cov="jackknife").summary(), dense, atol=1e-6)


@pytest.mark.slow
def test_all_kinds_of_interval_cover_nodes_that_are_drawn_around_a_shared_value():
    network, rng, hits = bn.Network.banded(25, 2), np.random.default_rng(0), []
    for _ in range(40):
        a, b = rng.normal(0.3, [[0.1], [0.05]], (2, 25))
        y = bn.Process(network, a=a, b=b).simulate(150, seed=rng)
        model, quietly = bn.NAR(y, network, errors="iid", pooling=PARTIAL), {"progress": False}
        fit = model.fit()
        results = [fit, model.fit(cov="jackknife")]
        results += [
            fit.bootstrap(199, scheme=s, seed=rng, **quietly) for s in ("residual", "block")
        ]
        ends = np.array([[each.interval()[block][:, 0] for block in "ab"] for each in results])
        hits.append(((ends[..., 0] < [a, b]) & (ends[..., 1] > [a, b])).mean(axis=(1, 2)))
    error = np.std(hits, axis=0, ddof=1) / np.sqrt(len(hits))
    assert np.all(np.abs(np.mean(hits, axis=0) - 0.95) < z_limit(4) * error), np.mean(hits, axis=0)


@FEW_DRAWS
def test_in_a_posterior_it_is_the_hierarchical_prior_and_the_fit_is_its_twin():
    case, options = (
        make_case(nodes=20, periods=200),
        {"sampler": "gibbs", "seed": 0, "progress": False},
    )
    model = case.model("known", pooling=PARTIAL)
    fit, posterior = model.fit(), model.sample(500, **options)
    hierarchical = case.model("known").sample(500, priors="hierarchical", **options)
    assert posterior.draws.identical(hierarchical.draws)
    assert np.all(np.abs(posterior.params.a - fit.params.a) < 0.25 * posterior.std_errors.a)
    assert_allclose(fit.std_errors.a, posterior.std_errors.a, rtol=0.15)


def test_a_loaded_fit_keeps_what_it_learned(tmp_path):
    fit = make_case().model(pooling=PARTIAL).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc")
    assert_allclose(loaded.cov(), fit.cov())
    assert_allclose(loaded.hyperparameters.b_sd, fit.hyperparameters.b_sd)


def test_what_cannot_be_pooled_in_part_is_refused():
    with pytest.raises(bn.InputError, match="intercept cannot be pooled in part"):
        make_case().model(pooling={"intercept": "partial"})
    with pytest.raises(bn.InputError, match="its prior is hierarchical"):
        make_case().model(pooling=PARTIAL).sample(priors={"a": "flat"})
