from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import bayesnar as bn
from bayesnar.noise.covariance.sar_factor import SpatialFactor
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import FEW_DRAWS, allows, make_case, z_limit

CHANGES = {"volatility": 0.6, "volatility_own": 0.5, "volatility_memory": 0.8}
NETWORK = bn.Network.banded(8, 2)
EVERY = bn.Errors(spatial=True, factors=1, node_variances=True, volatility=True, tails="student")
TRUTH = CHANGES | {"nu": 8.0, "rho": 0.4, "sigma": np.linspace(0.7, 1.4, 8)}
PROCESS = bn.Process(
    NETWORK, a=0.4, b=0.3, errors=replace(EVERY, fixed=TRUTH | {"loadings": np.linspace(1, -1, 8)})
)


def series(periods=300, gaps=0.0, seed=0):
    y = PROCESS.simulate(periods, seed=seed).to_pandas()
    return y.mask(np.random.default_rng(0).random(y.shape) < gaps)


def factors(fit, residuals):
    usual, params = fit.process.covariance().to_numpy().diagonal(), fit.params
    return slow.variance_factors(residuals, usual, *(float(params[name]) for name in CHANGES))


@pytest.mark.parametrize(
    ("pieces", "same"),
    [
        ({}, "iid"),
        ({"node_variances": True}, "diagonal"),
        ({"spatial": True}, "sar"),
        ({"spatial": NETWORK.stage(2), "fixed": {"rho": 0.2}}, bn.SAR(NETWORK.stage(2), rho=0.2)),
        ({"factors": 2, "node_variances": True}, bn.Factor(2, node_variances=True)),
    ],
)
def test_the_older_errors_are_special_cases(pieces, same):
    one, other = (bn.NAR(series(), NETWORK, errors=each) for each in (bn.Errors(**pieces), same))
    assert one.fit().params.identical(other.fit().params)


@FEW_DRAWS
@pytest.mark.slow
def test_student_tails_are_the_posteriors_student_noise():
    model, options = bn.NAR(series(100), NETWORK), {"chains": 2, "seed": 0, "progress": False}
    older = model.sample(400, noise="student", **options)
    newer = model.replace(errors=bn.Errors(spatial=True, tails="student")).sample(400, **options)
    draws = [each.hyperparameters.nu for each in (older, newer)]
    errors = [
        np.log(d).var() / p.convergence().ess_bulk["nu"]
        for d, p in zip(draws, (older, newer), strict=True)
    ]
    assert abs(np.log(draws[0]).mean() - np.log(draws[1]).mean()) < z_limit(1) * np.sqrt(
        sum(errors)
    )


@dataclass(frozen=True, eq=False)
class SlowSpatialFactor(SpatialFactor):
    def parameters(self, data):
        return [*super().parameters(data)[:2], bn.Parameter("shared", {"node": data.nodes})]

    def covariance_matrix(self, values, data, math):
        # The offset breaks the symmetry about 0, where the search starts.
        loadings = values["shared"][:, None] + np.linspace(1, -1, len(data.nodes))[:, None]
        return super().covariance_matrix({**values, "loadings": loadings}, data, math)


@pytest.mark.parametrize(("gaps", "by_node"), [(0, False), (0.05, False), (0, True)])
def test_spatial_errors_with_a_factor_equal_numerical_maximum_likelihood(gaps, by_node):
    model = bn.NAR(series(gaps=gaps), NETWORK)
    fast = model.replace(errors=bn.Errors(spatial=True, factors=1, node_variances=by_node))
    fast, plain = fast.fit("ols"), SlowSpatialFactor(None, 1, node_variances=by_node)
    plain = model.replace(errors=plain).fit("ols")
    assert_allclose(fast.process.covariance(), plain.process.covariance(), atol=2e-3)
    assert fast.loglik == pytest.approx(plain.loglik, abs=1e-3)
    # One uses the expected information, and the other the observed.
    for name in ("rho", "sigma"):
        assert_allclose(fast.std_errors[name], plain.std_errors[name], rtol=0.15)


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.slow
def test_a_fit_maximises_the_nodes_own_likelihoods_and_weighs_by_the_variances(gaps):
    y = series(gaps=gaps)
    model = bn.NAR(y, NETWORK, errors=replace(EVERY, spatial=None, factors=0))
    first = model.fit("ols").residuals.values
    usual = np.nanmean(first**2, axis=0)

    def loss(point):
        scale = np.sqrt(
            slow.variance_factors(first, usual, *point[:3]) * usual * (1 - 2 / point[3])
        )
        return -np.nansum(stats.t.logpdf(first, point[3], scale=scale))

    bounds = [(0.01, 0.99)] * 3 + [(2.5, 50)]
    best = minimize(loss, [0.6, 0.5, 0.8, 8], bounds=bounds, options={"ftol": 1e-12}).x
    fit = model.fit()
    assert_allclose([fit.params[name] for name in [*CHANGES, "nu"]], best, rtol=2e-3)

    variances = factors(fit, first) * fit.params.sigma.values**2
    periods, names = slow.equations(y.to_numpy(), NETWORK.to_frame().to_numpy())
    scaled = [
        (o, z / np.sqrt(v[o, None]), response / np.sqrt(v[o]))
        for (o, z, response), v in zip(periods, variances, strict=True)
    ]
    theta, covariance = slow.least_squares(scaled, names, np.eye(8), False)
    assert_allclose(fit.summary().estimate[names], theta, atol=1e-9)
    assert_allclose(fit.cov().loc[names, names], covariance, atol=1e-10)
    jackknife = slow.jackknife(scaled, names, np.eye(8), False, 12)
    assert_allclose(model.fit(cov="jackknife").cov().loc[names, names], jackknife, atol=1e-9)


def test_the_covariance_of_ols_allows_for_the_changing_variances():
    fit = bn.NAR(y := series(), NETWORK, errors=EVERY).fit("ols")
    periods, names = slow.equations(y.to_numpy(), NETWORK.to_frame().to_numpy())
    spreads, covariance = factors(fit, fit.residuals.values) ** 0.5, fit.process.covariance().values
    bread = np.linalg.inv(sum(z.T @ z for _, z, _ in periods))
    meat = sum(
        z.T @ (covariance * np.outer(s, s)) @ z
        for (_, z, _), s in zip(periods, spreads, strict=True)
    )
    expected = bread @ meat @ bread * fit.nobs / (fit.nobs - len(names))
    assert_allclose(fit.cov().loc[names, names], expected, atol=1e-10)


@pytest.mark.slow
def test_a_simulation_has_the_variances_that_the_recursion_gives():
    y = series(20_000).to_numpy()
    errors = y[1:] - 0.4 * y[:-1] - 0.3 * y[:-1] @ NETWORK.to_sparse().T
    covariance = PROCESS.covariance().to_numpy()
    standard = errors / slow.variance_factors(errors, covariance.diagonal(), 0.6, 0.5, 0.8) ** 0.5
    distances = np.einsum("tn,nm,tm->t", standard, np.linalg.inv(covariance), standard)[100:]
    assert stats.kstest(distances / 8 * 8 / 6, stats.f(8, 8).cdf).pvalue > 0.001


@pytest.fixture(scope="module")
def fit():
    return bn.NAR(series(gaps=0.02)[:-1], NETWORK, errors=EVERY).fit()


def test_quantiles_follow_the_volatility_and_the_tails_and_paths_agree_with_them(fit):
    y, nu, levels = series(gaps=0.02), float(fit.params.nu), [0.01, 0.2, 0.5, 0.95]
    means, found = fit.predict(y), fit.predict(y, quantiles=levels)
    assert found.dims == ("quantile", "time", "node")
    residuals = np.pad(fit.residuals.values, ((0, 1), (0, 0)))  # The last one moves no variance.
    variances = factors(fit, residuals) * fit.process.covariance().values.diagonal()
    expected = stats.t.ppf(levels, nu)[:, None, None] * np.sqrt(variances * (1 - 2 / nu))
    # The uncertainty of three coefficients from 300 periods adds a little.
    ratios = ((found - means) / expected)[[0, 1, 3]]
    after_gap = y.isna().any(axis=1).values[:-1]
    assert 1 < ratios.min() < ratios[:, ~after_gap].mean() < 1.02
    assert ratios[:, after_gap].mean() > ratios[:, ~after_gap].mean()

    below = (fit.forecast(1, draws=20_000, seed=0).draws[0, :, 0] < found[:, -1]).mean("draw")
    error = np.sqrt(np.multiply(levels, np.subtract(1, levels)) / 20_000)
    assert np.nanmax(np.abs(below - levels) / error) < z_limit(32)


def test_no_prediction_uses_its_own_period_or_a_later_one():
    y, terms = series(gaps=0.03), [bn.Seasonal(7), bn.Common([1, 2]), bn.Fading(5)]
    options = {"lags": bn.Lags(own=[1, 7]), "terms": terms, "pooling": {"a": "partial"}}
    fit = bn.NAR(y[:200], NETWORK, errors=EVERY, **options).fit()
    changed = y.copy()
    changed[250:] = np.where(np.random.default_rng(0).random((50, 8)) < 0.3, np.nan, 40.0)
    before, after = (fit.predict(each, quantiles=[0.1, 0.9]) for each in (y, changed))
    assert_allclose(before.sel(time=slice(250)), after.sel(time=slice(250)), atol=1e-12)
    assert np.abs(before - after).sel(time=251).max() > 1


@pytest.mark.parametrize("scheme", ["residual", "wild", "parametric", "block"])
@pytest.mark.slow
def test_every_bootstrap_has_about_the_fits_spread(fit, scheme):
    spread = fit.bootstrap(40, scheme=scheme, seed=0, progress=False).std_errors
    ratios = np.log(spread / fit.std_errors).mean()
    assert abs(ratios.a + ratios.b) / 2 < 0.2
    assert max(abs(ratios[name]) for name in ("sigma", "rho", "volatility")) < np.log(2)


def test_a_loaded_fit_has_the_same_errors_and_does_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc")
    assert_allclose(loaded.cov(), fit.cov())
    assert_allclose(loaded.forecast(3, seed=1).draws, fit.forecast(3, seed=1).draws)
    assert loaded.model.replace(lags=1).fit().params.identical(fit.params)


def test_fixed_values_follow_their_nodes():
    sigma = pd.Series(np.linspace(1, 2, 8))
    errors = bn.Errors(volatility="node", fixed={"sigma": sigma[::-1], "volatility_memory": 0.8})
    model = bn.NAR(series(), NETWORK, errors=errors)
    turned = model.replace(y=model.y[:, ::-1]).fit()
    assert_allclose(turned.params.sigma, sigma[::-1])
    assert turned.params.volatility_memory == 0.8
    assert turned.params.volatility == pytest.approx(float(model.fit().params.volatility), rel=1e-4)


def test_the_checks_pass_a_model_that_has_the_volatility_and_the_tails():
    faults = ["unequal variances over time", "heavy tails"]
    model = bn.NAR(series(600), NETWORK, errors=EVERY)
    steady = model.replace(errors=replace(EVERY, volatility=False, tails="normal"))
    assert (steady.fit().diagnose(39).p_value[faults] <= 0.05).all()
    assert (model.fit().diagnose(39).p_value[faults] > 0.05).all()


@FEW_DRAWS
@pytest.mark.slow
def test_the_posterior_finds_every_parameter_and_its_likelihood_is_the_slow_one(tmp_path):
    model = bn.NAR(series(500, gaps=0.02), NETWORK, errors=EVERY)
    model.sample(300, chains=2, seed=0, progress=False).save(tmp_path / "posterior.nc")
    posterior = bn.load(tmp_path / "posterior.nc")
    for result in (posterior, posterior.adjusted()):
        for name, true in (TRUTH | {"a": 0.4, "b": 0.3}).items():
            scores = (result.params[name].squeeze() - true) / result.std_errors[name].squeeze()
            assert np.abs(scores).max() < z_limit(29), name
    coefficients, errors = behind(posterior).member(0)
    periods, _ = slow.equations(model.y.values, NETWORK.to_frame().to_numpy())
    residuals, covariance = slow.residuals(periods, coefficients, 8), errors.covariance()
    changes = (errors.values[name] for name in CHANGES)
    spreads = slow.variance_factors(residuals, covariance.diagonal(), *changes) ** 0.5
    expected = slow.log_densities(residuals / spreads, covariance, errors.values["nu"])
    expected -= np.nansum(np.log(spreads) + 0 * residuals, axis=1)
    assert_allclose(posterior.log_likelihood()[0, 0], expected)
    assert posterior.posterior_predictive(20, seed=0).summary().p_value.min() > 0.05


@allows(bn.BoundaryWarning)
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bn.Errors(tails="cauchy"), "tails must be one of"),
        (lambda: bn.Errors(volatility="garch"), "'common', 'node'"),
        (lambda: bn.Errors(fixed={"rho": 0.5}), "A key of fixed"),
        (lambda: bn.Errors(tails="student", fixed={"nu": 2}), "nu must lie between 2"),
        (lambda: bn.Process(NETWORK, a=0.1, b=0.1, errors=EVERY), "leave loadings and nu and"),
        (lambda: PROCESS.simulate(10, df=5), "tails of their own"),
        (
            lambda: (
                make_case()
                .model()
                .replace(errors=bn.Errors(volatility=True))
                .sample(sampler="gibbs")
            ),
            "does not cover iid, volatility errors",
        ),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(build, message):
    with pytest.raises(bn.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "errors", [bn.Errors(volatility=True), bn.Errors(spatial=True, factors=1), "sar"]
)
def test_a_search_that_is_cut_short_gives_a_warning(errors, monkeypatch):
    for name in ("minimize", "minimize_scalar"):
        search = getattr(scipy.optimize, name)

        def brief(*arguments, search=search, **settings):
            return search(*arguments, **settings | {"options": {"maxiter": 1}})

        monkeypatch.setattr(scipy.optimize, name, brief)
    network = bn.Network.banded(8, 1)
    y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.6)).simulate(200, seed=1)
    y = y * np.linspace(1, 4, 200)[:, None]
    with pytest.warns(bn.BayesNARWarning) as said:
        bn.NAR(y, network, errors=errors).fit()
    assert bn.ConvergenceWarning in [each.category for each in said]
