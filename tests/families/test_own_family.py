"""A family from outside the package goes through everything, and equals its peers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesnar as bn
from bayesnar.bayes.nuts.density import Density
from bayesnar.families.counts import NegativeBinomial
from bayesnar.families.normal import NormalFamily
from bayesnar.support.faces import behind
from tests.bayes.test_models import route_of, untransformed
from tests.cases import FEW_DRAWS, allows, z_limit
from tests.families.cases import NETWORK, SHARED, WEIGHTS, make_counts
from tests.parts.examples import Bernoulli

QUIET = {"seed": 1, "progress": False}
pytestmark = FEW_DRAWS


def regressors(y, x):
    """(time, node, regressor) for y[1:]. A missing neighbour's weight goes to the others."""
    seen = ~np.isnan(y[:-1]) @ WEIGHTS.T
    neighbours = np.nan_to_num(y[:-1]) @ WEIGHTS.T / np.where(seen > 0, seen, 1)
    return np.stack([y[:-1], neighbours, x[:-1], np.ones(x[1:].shape)], axis=-1)


def table(y, x, lagged=lambda y: y):
    """The usable equations: the response, the regressors and the period."""
    rows = regressors(lagged(y), x)
    used = ~np.isnan(rows).any(axis=-1) & ~np.isnan(y[1:])
    return y[1:][used], rows[used], np.nonzero(used)[0]


@pytest.fixture(scope="module")
def binary():
    rng = np.random.default_rng(0)
    y, x = np.zeros((400, 6)), rng.standard_normal((400, 6))
    for t in range(1, 400):
        predictor = regressors(y[t - 1 : t + 1], x[t - 1 : t + 1])[0] @ [1.5, 1.0, 0.5, -1.5]
        y[t] = rng.random(6) < special.expit(predictor)
    y[:-1][rng.random((399, 6)) < 0.02] = np.nan
    return y, x


@pytest.fixture(scope="module")
def model(binary):
    y, x = binary
    return bn.NAR(y, NETWORK, exog={"x": x}, family=Bernoulli(), errors="iid", pooling=SHARED)


@pytest.fixture(scope="module")
def results(model):
    fit = model.fit()
    return {"fit": fit, "boot": fit.bootstrap(199, **QUIET), "post": model.sample(500, **QUIET)}


def test_the_fit_is_statsmodels_logit(binary, model):
    y, rows, periods = table(*binary)
    logit = sm.Logit(y, rows).fit(disp=False, tol=1e-12)
    fit = model.fit()
    assert_allclose(fit.summary().estimate, logit.params, atol=1e-6)
    assert_allclose(fit.cov(), logit.cov_params(), rtol=1e-5)
    assert fit.loglik == pytest.approx(logit.llf, abs=1e-8)
    assert fit.aic == pytest.approx(logit.aic, abs=1e-7)
    options = {"groups": periods, "use_correction": False}
    clustered = sm.Logit(y, rows).fit(disp=False, cov_type="cluster", cov_kwds=options)
    assert_allclose(model.fit(cov="robust").summary().std_error, clustered.bse, rtol=1e-5)


def test_coefficients_by_node_are_each_nodes_own_logit(binary, model):
    y, x = binary
    found = model.replace(pooling={"gamma": "node"}).fit().params.sel(node=2)
    rows, response = regressors(y, x)[:, 2], y[1:, 2]
    logit = sm.Logit(response, rows, missing="drop").fit(disp=False, tol=1e-12)
    assert_allclose([each.item() for each in found.values()], logit.params, atol=1e-5)


@pytest.mark.parametrize(("kind", "draws"), [("boot", 199), ("post", 1000)])
def test_the_bootstrap_and_nuts_agree_with_the_fit(results, kind, draws):
    # With 2,300 equations for 4 coefficients, the likelihood is normal to about 1/√2300.
    fit, other = results["fit"].summary(), results[kind].summary()
    assert_allclose(other.std_error, fit.std_error, rtol=z_limit(4) / np.sqrt(2 * draws) + 0.02)
    centres = (other.lower + other.upper) / 2
    assert np.all(np.abs(centres - fit.estimate) < z_limit(4) * 2 / np.sqrt(draws) * fit.std_error)
    assert results["post"].sampler == "nuts"


def test_compare_sets_the_three_side_by_side(results):
    comparison = bn.compare(**results)
    assert not len(comparison.disagreements())
    widths = comparison.summary().mean_width.xs("a")
    for name, result in results.items():
        row = result.summary().loc["a[1]"]
        assert widths[name] == pytest.approx(row.upper - row.lower)
    assert "unit root" not in repr(comparison.explain())


def test_a_forecast_is_the_probability_by_hand(binary, results):
    y, x = binary
    fit = results["fit"]
    rows = regressors(np.vstack([y[-1:], y[-1:]]), np.vstack([x[-1:], x[-1:]]))[0]
    chance = special.expit(rows @ fit.summary().estimate.values)
    forecast = fit.forecast(1, draws=4000, parameter_uncertainty=False, seed=1)
    assert_allclose(forecast.mean[0], chance)
    assert set(np.unique(forecast.draws)) == {0, 1}
    shares = forecast.draws.mean("draw")[0]
    assert np.abs((shares - chance) / np.sqrt(chance * (1 - chance) / 4000)).max() < z_limit(6)
    by_hand = special.expit(regressors(y, x) @ fit.summary().estimate.values)
    assert_allclose(fit.fitted.values[~np.isnan(y[1:])], by_hand[~np.isnan(y[1:])])
    quantiles = fit.predict(y[-50:], exog={"x": x[-50:]}, quantiles=[0.5])[0]
    means = fit.predict(y[-50:], exog={"x": x[-50:]})
    assert_allclose(quantiles, (means > 0.5).where(means.notnull()))


@pytest.mark.parametrize("kind", ["fit", "boot", "post"])
def test_a_saved_result_loads_and_forecasts_alike(results, kind, tmp_path):
    results[kind].save(tmp_path / "result.nc")
    loaded = bn.load(tmp_path / "result.nc")
    assert loaded.model.family == Bernoulli()
    assert repr(loaded) == repr(results[kind])
    pd.testing.assert_frame_equal(loaded.summary(), results[kind].summary())
    xr.testing.assert_equal(*(each.forecast(1, seed=1).draws for each in (loaded, results[kind])))


def test_the_robust_intervals_match_the_models_where_that_is_right(model, results):
    fit = results["fit"].summary()
    for result in (
        model.fit(cov="jackknife", blocks=40),
        results["fit"].bootstrap(399, scheme="block", blocks=40, **QUIET),
        results["post"].adjusted(blocks=40),
    ):
        assert_allclose(result.summary().std_error, fit.std_error, rtol=z_limit(12) / np.sqrt(78))


def test_the_copula_of_a_simulation_is_found_again():
    errors = bn.SAR(rho=0.6)
    process = bn.Process(NETWORK, a=1, b=0.5, intercept=-1, family=Bernoulli(), errors=errors)
    y = process.simulate(1500, seed=1)
    fit = bn.NAR(y, NETWORK, family=Bernoulli(), pooling=SHARED).fit(cov="robust")
    table = fit.summary()
    assert np.abs((table.estimate - [1, 0.5, -1]) / table.std_error).max() < z_limit(3)
    assert behind(fit).law.copula.values["rho"] == pytest.approx(0.6, abs=0.05)


@dataclass(frozen=True)
class Gamma(bn.Family):
    """It has a parameter, and its density does not exist at a dropped equation's zero."""

    shape: float | None = None

    def parameters(self, data):
        return [bn.Parameter("shape", support=(0, np.inf), value=self.shape)]

    def accepts(self, y):
        return y > 0

    def lagged(self, y):
        return np.log(y)

    def inverse_link(self, predictor, math):
        return math.exp(predictor)

    def log_density(self, y, mean, values, math):
        k = values["shape"]
        return k * math.log(k * y / mean) - k * y / mean - math.log(y) - math.gammaln(k)

    def variance(self, mean, values):
        return mean**2 / values["shape"]

    def quantile(self, level, mean, values):
        return special.gammaincinv(values["shape"], level) * mean / values["shape"]


@pytest.fixture(scope="module")
def waiting():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((150, 6))
    process = bn.Process(NETWORK, a=0.4, b=0.3, gamma=0.2, intercept=1.0, family=Gamma(2.0))
    y = process.simulate(150, exog=x[..., None], seed=1).values
    y[rng.random(y.shape) < 0.03] = np.nan
    return bn.NAR(y, NETWORK, exog={"x": x}, family=Gamma(), pooling=SHARED)


def test_a_family_with_a_parameter_is_statsmodels_gamma_regression(waiting):
    y, x = waiting.y.values, waiting.exog.x.values
    response, rows, _ = table(y, x, np.log)
    family = sm.families.Gamma(sm.families.links.Log())
    peer = sm.GLM(response, rows, family).fit(tol=1e-12)
    found = waiting.fit().summary()
    assert_allclose(found.estimate[:4], peer.params, atol=1e-5)
    shape = stats.gamma.fit(response / peer.fittedvalues, floc=0)[0]
    assert found.estimate["shape"] == pytest.approx(shape, rel=1e-4)
    information = response.size * (special.polygamma(1, shape) - 1 / shape)
    assert found.std_error["shape"] == pytest.approx(information**-0.5, rel=1e-3)


def test_nuts_and_the_graph_have_the_density_of_scipys_gamma(waiting):
    route = route_of(waiting)
    density, gaps = Density(route), []
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        plain = untransformed(waiting.to_pymc())
    response, rows, _ = table(waiting.y.values, waiting.exog.x.values, np.log)
    for z in np.random.default_rng(0).standard_normal((3, density.size)):
        x, _, values = density.parameters(z)
        point = {"a": x[:1], "b": x[1:2], "gamma": x[2:3], "intercept": x[3]}
        prior, likelihood = plain(point | values)
        law = stats.gamma(values["shape"], scale=np.exp(rows @ x) / values["shape"])
        assert likelihood.sum() == pytest.approx(law.logpdf(response).sum())
        value, gradient = density(z)
        gaps.append(value - prior - likelihood.sum() - np.log(values["shape"]))
    assert np.ptp(gaps) < 1e-6
    steps = 1e-4 * np.eye(z.size)
    differences = [(density(z + h)[0] - density(z - h)[0]) / 2e-4 for h in steps]
    assert_allclose(gradient, differences, atol=1e-5)


def test_probabilities_by_bisection_are_scipys():
    y, mean = np.array([0.1, 1.0, 7.0]), np.array([1.0, 2.0, 3.0])
    for found in Gamma().probabilities(y, mean, {"shape": 2.0}):
        assert_allclose(found, stats.gamma.cdf(y, 2, scale=mean / 2), atol=1e-10)
    found = Bernoulli().probabilities(np.array([0.0, 1.0]), np.array([0.3, 0.3]), {})
    assert_allclose(found, [[0, 0.7], [0.7, 1]], atol=1e-10)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_least_squares_equals_the_normal_familys_own_formulas(unit):
    @dataclass(frozen=True)
    class ByFormula(NormalFamily):
        pass

    y = unit * bn.Process(NETWORK, a=0.4, b=0.3, intercept=1.0).simulate(200, seed=1)
    quick = bn.NAR(y, NETWORK, errors="iid", family="normal").fit()
    slow = quick.model.replace(family=ByFormula()).fit()
    assert slow.loglik == pytest.approx(quick.loglik, abs=1e-6)
    found, expected = slow.summary(), quick.summary()
    assert_allclose((found.estimate - expected.estimate) / expected.std_error, 0, atol=1e-3)
    # Least squares allows for the 18 coefficients in its variance, and the likelihood does not.
    ratios = found.std_error[:18] / expected.std_error[:18]
    assert_allclose(ratios, np.sqrt(1 - 18 / quick.nobs), rtol=1e-4)


def test_the_closed_forms_of_counts_equal_their_familys_own_formulas():
    counts = NegativeBinomial("log")

    @dataclass(frozen=True)
    class ByFormula(bn.Family):
        parameters, lagged, inverse_link = counts.parameters, counts.lagged, counts.inverse_link
        log_density, variance, quantile = counts.log_density, counts.variance, counts.quantile

    model = make_counts("negative_binomial", "log", gaps=0.02)[0].replace(exposure=None)
    for cov in ("model", "jackknife"):
        slow = model.replace(family=ByFormula()).fit(cov=cov)
        assert_allclose(slow.summary(), model.fit(cov=cov).summary(), rtol=1e-3, atol=2e-5)


@allows(bn.BoundaryWarning)
def test_a_node_that_never_changes_gets_no_interval(binary, model):
    y = binary[0].copy()
    y[:, 5] = 0
    fit = model.replace(y=y, pooling=SHARED | {"intercept": "node"}).fit()
    assert fit.std_errors.intercept.isnull().values.tolist() == [False] * 5 + [True]
    assert "intercept[5]" in str(fit.warnings[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.replace(y=2 * m.y), "y has 2 for .*Bernoulli does not accept"),
        (lambda m: m.replace(y=0 * m.y), "Every value of y is 0"),
        (lambda m: m.replace(family=Bernoulli), r"Write Bernoulli\(\)"),
        (lambda m: m.replace(link="log"), "link= is for counts. Bernoulli declares its own"),
        (lambda m: m.replace(exposure=2), "exposure= is for counts"),
        (lambda m: m.replace(time_effects=True), "Bernoulli responses cannot have time_effects"),
        (lambda m: m.replace(lags=bn.Lags(network=[0])), "cannot have a network lag of 0"),
        (lambda m: m.replace(errors=bn.Errors(volatility=True)), "neither volatility"),
        (lambda m: m.fit("ols"), "Bernoulli responses are fitted by maximum likelihood"),
        (lambda m: m.fit(debias=True), "cannot be debiased"),
        (lambda m: m.fit().stability(), "stability depends on its link"),
        (lambda m: m.fit().impulse_response(2), "family's own link"),
        (lambda m: m.fit().effects(), "under any other link"),
        (lambda m: m.sample(sampler="gibbs"), "does not cover Bernoulli"),
        (lambda m: bn.Process(NETWORK, a=0.1, b=0.1, family=Gamma()), "leave shape open"),
    ],
)
def test_what_a_family_cannot_do_is_refused_by_name(model, call, message):
    with pytest.raises(bn.InputError, match=message):
        call(model)
