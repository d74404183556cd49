"""Maximum likelihood for counts equals SciPy's optimiser, and published figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayesnar as bn
from bayesnar.core.glm import negative_binomial, newton
from bayesnar.frequentist.run_fit import point_fit
from benchmarks import panels
from tests.cases import allows
from tests.families.cases import NETWORK, SHARED, SIZES, distribution, make_counts, slow_mean


def outside(name, **options):
    if name not in panels.names():
        pytest.skip("BAYESNAR_PANELS names no such panel")
    return panels.counts(name, **options)


@allows(bn.StabilityWarning)
def test_influenza_gives_the_figures_of_pnar():
    model = bn.NAR(*outside("influenza")[:2], family="poisson", pooling=SHARED)
    robust = model.fit(cov="robust").summary()
    assert_allclose(robust.estimate, [0.63082409, 0.28952683, 0.02460691], rtol=1e-6)
    assert_allclose(robust.std_error, [0.03446252, 0.02039311, 0.00272267], rtol=1e-5)
    assert_allclose(model.fit().summary().std_error, [0.00663, 0.00526, 0.00076], atol=5e-6)
    logged = model.replace(link="log").fit().summary()
    assert_allclose(logged.estimate, [1.245071, 0.638980, -2.068292], atol=1e-6)


def test_measles_gives_the_figures_of_hhh4():
    y, network, shares = outside("measles", normalize=False)
    options = {"exposure": shares, "terms": [bn.Trend(), bn.Seasonal(52, 1)], "pooling": SHARED}
    fit = bn.NAR(y, network, family="negative_binomial", **options).fit()
    table = fit.summary().loc[["b[1]", "a[1]", "dispersion"]]
    assert_allclose(table.estimate, [0.01581, 0.64540, 2.01384], atol=1e-5)
    assert_allclose(table.std_error, [0.00420, 0.07927, 0.28544], atol=1e-5)
    assert fit.loglik == pytest.approx(-971.72, abs=0.005)


@pytest.mark.parametrize("ridge", [0, 0.5])
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@allows(bn.RidgeBiasWarning)
def test_estimates_and_covariances_equal_those_of_a_slow_likelihood(family, link, ridge):
    model, y, x = make_counts(family, link, gaps=0.03)
    model = model.replace(pooling=SHARED | {"a": "group"}, groups=[0, 0, 0, 1, 1, 1])

    def by_period(p):
        mean = slow_mean(y, x, np.repeat(p[:2], 3), *p[2:5], link)
        return np.nansum(distribution(mean, *p[5:]).logpmf(y[1:]), axis=1)

    def loss(p):
        return ridge * 149 * np.sum(p[:4] ** 2) / 2 - by_period(p).sum()

    start = [0.3, 0.3, 0.2, 0.1, 0.5] + [0.5] * (family != "poisson")
    best = minimize(
        loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
    ).x
    fit = model.fit(ridge=ridge)
    assert_allclose(fit.summary().estimate, best, atol=2e-5)
    assert fit.loglik == pytest.approx(by_period(best).sum(), abs=1e-3)
    if not ridge:
        steps = 1e-4 * np.eye(len(best))
        hessian = [
            [
                loss(best + h + k) - loss(best + h - k) - loss(best - h + k) + loss(best - h - k)
                for h in steps
            ]
            for k in steps
        ]
        inverse = np.linalg.inv(np.array(hessian) / 4e-8)
        assert_allclose(fit.summary().std_error, np.sqrt(inverse.diagonal()), rtol=1e-3)
        scores = np.array([by_period(best + h) - by_period(best - h) for h in steps]) / 2e-4
        robust = np.linalg.norm(inverse @ scores, axis=1)
        # The coefficients' leaves out the dispersion's own score, which vanishes in the limit.
        rtol = 1e-3 if family == "poisson" else 0.03
        assert_allclose(model.fit(cov="robust").summary().std_error, robust, rtol=rtol)


def test_the_jackknife_is_close_to_whole_refits():
    model = make_counts("negative_binomial", periods=481)[0].replace(pooling=SHARED)
    blocks = (np.arange(481) - 1) // 40
    inner = model._inner
    refits = np.array([point_fit(inner.within(blocks != k)).free for k in range(12)])
    expected = refits.std(axis=0) * np.sqrt(11)
    assert_allclose(model.fit(cov="jackknife").summary().std_error[:4], expected, rtol=0.05)


@allows(bn.BoundaryWarning)
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.slow
def test_the_sparse_path_gives_what_the_dense_one_does(link, monkeypatch):
    model = make_counts("negative_binomial", link)[0].replace(pooling={"a": "partial"})
    dense = model.fit().summary()
    monkeypatch.setattr(newton, "DENSE_COEFFICIENTS", 0)
    assert_allclose(model.fit().summary(), dense, rtol=1e-4, atol=1e-6)


def test_a_coefficient_at_its_bound_is_named_and_no_interval_goes_below_it():
    y = np.random.default_rng(0).poisson(np.resize([1.0, 6.0], 200)[:, None], (200, 6))
    with pytest.warns(bn.BoundaryWarning, match=r"'a\[1\]'.*at the bound of 0"):
        fit = bn.NAR(y, NETWORK, family="poisson", pooling=SHARED).fit(cov="jackknife")
    assert_allclose(fit.summary().estimate, [0, 0, y[1:].mean()], atol=1e-7)
    boots = [fit.bootstrap(30, scheme=s, seed=0, progress=False) for s in ("parametric", "block")]
    for result in (fit, *boots):
        assert result.interval().a.min() == result.bands().a.min() == 0
    assert fit.interval().a.max() > 0


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_node_that_is_always_zero_is_ordinary_data(link):
    model, y, _ = make_counts("poisson", link)
    y[:, 2] = 0
    assert np.isfinite(model.replace(y=y, pooling=SHARED).fit().summary()).all(axis=None)
    with pytest.warns(bn.BoundaryWarning) as caught:
        fit = model.replace(y=y).fit()
    assert any("no cases to learn from" in str(each.message) for each in caught)
    assert np.isnan(fit.std_errors.a[2]).all()
    assert fit.fitted[:, 2].max() < 1e-6
    assert fit.forecast(1, draws=50, seed=0, parameter_uncertainty=False).draws[..., 2].max() == 0


def test_partial_pooling_learns_the_spread_and_beats_both_ends():
    rng, network = np.random.default_rng(0), bn.Network.banded(60, 2)
    a = rng.normal(0.35, 0.08, 60)
    y = bn.Process(network, a=a, b=0.2, intercept=2, family="poisson").simulate(150, seed=rng)
    fits = {
        level: bn.NAR(y, network, family="poisson", pooling=SHARED | {"a": level}).fit()
        for level in ("shared", "node", "partial")
    }
    errors = {level: np.std(fit.params.a.values.ravel() - a) for level, fit in fits.items()}
    assert errors["partial"] < min(errors["shared"], errors["node"])
    # A standard deviation from 60 noisy values has an error of about a ninth.
    assert float(fits["partial"].hyperparameters.a_sd[0]) == pytest.approx(a.std(), rel=0.33)


def test_poisson_counts_put_the_dispersion_at_its_bound():
    y = np.random.default_rng(0).binomial(10, 0.3, (100, 6))
    with pytest.warns(bn.BoundaryWarning, match="family='poisson'"):
        bn.NAR(y, NETWORK, lags=0, family="negative_binomial").fit()


@given(st.floats(1e-3, 3e3), st.sampled_from([0, 1e-3, 0.4, 9.0]), st.floats(0.001, 0.999))
def test_quantiles_and_probabilities_are_scipys(mean, psi, level):
    law, means = distribution(mean, psi), np.array([mean])
    found = negative_binomial.quantile(level, means, psi)
    assert found == law.ppf(level)
    assert_allclose(negative_binomial.cumulative(found, means, psi), law.cdf(found), rtol=1e-7)
    assert_allclose(negative_binomial.log_density(found, means, psi), law.logpmf(found), atol=1e-7)


def test_exposure_is_matched_by_label_and_scales_the_intercept():
    model = make_counts("poisson")[0].replace(pooling=SHARED)
    turned = model.replace(exposure=pd.Series(10 * SIZES)[::-1]).fit().params
    assert_allclose(10 * turned.intercept, model.fit().params.intercept, rtol=1e-6)
    varying = model.replace(exposure=np.vstack([np.ones(6), np.tile(SIZES, (149, 1))]))
    assert_allclose(varying.fit().summary(), model.fit().summary())
    with pytest.raises(bn.InputError, match="exposure changes over time"):
        varying.fit().forecast(1)
    ahead = [varying.fit().forecast(1, exposure=k * SIZES, seed=0).mean for k in (1, 2, 3)]
    assert_allclose(ahead[0], model.fit().forecast(1, seed=0).mean)
    assert_allclose(ahead[2] - ahead[1], ahead[1] - ahead[0])


def changed(value):
    y = pd.DataFrame(np.arange(120.0).reshape(20, 6) % 7, pd.date_range("2020", periods=20))
    y.iloc[3, 4] = value
    return y


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": changed(-1)}, "-1 for 4 at 2020-01-04"),
        ({"y": changed(2.5)}, "2.5 for 4 at 2020-01-04"),
        ({"y": 0 * changed(0)}, "Every count is zero"),
        ({"exposure": [1, 1, 0, 1, 1, 1]}, "positive, but it is 0 for 2\\."),
        ({"exposure": changed(np.nan) + 1}, "nan for 4 at 2020-01-04"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"link": "logit"}, "link must be"),
        ({"family": None, "link": "log"}, "link= is for counts"),
        ({"family": None, "exposure": 2}, "exposure= is for counts"),
        ({"transform": "log1p"}, "Counts take no transform"),
        ({"intercept": False}, "need an intercept"),
        ({"groups": 2}, "cannot be learned"),
        ({"errors": bn.Errors(volatility=True)}, "neither volatility"),
    ],
)
def test_what_is_no_model_of_counts_is_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        bn.NAR(**{"y": changed(1), "network": NETWORK, "family": "poisson"} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit("ols"), "method='ols' is for least squares"),
        (lambda m: m.fit(ridge="cv"), "ridge='cv' is for least squares"),
        (lambda m: m.fit().ridge_path(), "no ridge path"),
        (lambda m: m.fit().connectedness(2, draws=2), "Poisson family has none"),
        (lambda m: m.fit().forecast(1).covariance(), "no closed form"),
        (lambda m: m.replace(link="log").fit().impulse_response(2), "Under the log link"),
        (lambda m: m.replace(link="log").fit().components(), "identity link"),
        (lambda m: m.replace(exog={"one": np.ones((150, 6))}).fit(), "collinear"),
        (lambda m: m.sample(sampler="gibbs"), "does not cover Poisson"),
        (lambda m: m.sample(noise="student"), "no t errors"),
        (lambda m: m.sample(ridge=0.1), "no ridge matches"),
        (lambda m: m.sample(priors={"a": bn.priors.Normal()}), "LogNormal"),
        (lambda m: bn.select_factors(m), "Counts have no additive errors"),
        (lambda _: bn.Process(NETWORK, a=-0.1, b=0, intercept=1, family="poisson"), "at least 0"),
        (
            lambda _: bn.Process(NETWORK, a=0, b=0, intercept=1, family="negative_binomial"),
            "dispersion",
        ),
    ],
)
def test_what_counts_cannot_do_is_refused_by_name(call, message):
    with pytest.raises(bn.InputError, match=message):
        call(make_counts("poisson")[0].replace(pooling=SHARED))
