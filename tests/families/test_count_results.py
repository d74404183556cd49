"""Simulations, forecasts, bootstraps and posteriors of counts."""

import io

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.bayes.nuts.density import Density
from bayesnar.cli import main
from bayesnar.support.faces import behind
from tests.bayes.test_models import route_of, untransformed
from tests.cases import FEW_DRAWS, allows, z_limit
from tests.families.cases import NETWORK, SHARED, SIZES, TRUTH, distribution, make_counts, slow_mean

QUIET = {"seed": 0, "progress": False}
RARE = bn.Process(
    NETWORK,
    a=0.3,
    b=0.2,
    intercept=0.3,
    family="negative_binomial",
    dispersion=0.5,
    errors=bn.SAR(rho=0.6),
)


@pytest.fixture(scope="module")
def model():
    return make_counts("negative_binomial", gaps=0.02)[0].replace(pooling=SHARED)


@pytest.fixture(scope="module")
def results(model):
    fit = model.fit()
    boots = {
        s: fit.bootstrap(80, scheme=s, **QUIET) for s in ("residual", "wild", "parametric", "block")
    }
    posterior = model.sample(600, chains=2, **QUIET)
    return {"fit": fit, **boots, "posterior": posterior, "adjusted": posterior.adjusted()}


@pytest.mark.parametrize("link", ["identity", "log"])
def test_a_process_draws_from_its_family_with_the_copulas_correlation(link):
    x, errors = np.random.default_rng(0).standard_normal((4000, 6)), bn.SAR(rho=0.6)
    options = {"family": "negative_binomial", "link": link, "dispersion": 0.02, "errors": errors}
    truth = TRUTH | {"gamma": [0.3], "intercept": 50.0 if link == "identity" else 1.6}
    y = (
        bn.Process(NETWORK, **truth, exposure=SIZES, **options)
        .simulate(4000, exog=x[..., None], seed=0)
        .values
    )
    law = distribution(slow_mean(y, x, *truth.values(), link), 0.02)
    levels = np.random.default_rng(1).uniform(law.cdf(y[1:] - 1), law.cdf(y[1:]))
    assert stats.kstest(levels[:, 0], "uniform").pvalue > 0.001
    covariance = bn.Process(NETWORK, a=0, b=0, errors=errors).covariance().values
    expected = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    assert np.abs(np.corrcoef(stats.norm.ppf(levels).T) - expected).max() < z_limit(15) / 4000**0.5


def test_the_copula_is_found_although_most_counts_are_zero():
    y = RARE.simulate(1500, seed=0)
    fit = bn.NAR(y, NETWORK, family="negative_binomial", pooling=SHARED).fit()
    assert (y == 0).mean() > 0.6
    # Its spread over panels is 0.015. Scores that are drawn one by one give 0.33.
    assert behind(fit).law.copula.values["rho"] == pytest.approx(0.6, abs=0.05)


@FEW_DRAWS
def test_every_kind_of_interval_finds_the_truth_with_about_the_same_spread(results):
    usual = results["fit"].summary().std_error
    for name, result in results.items():
        table = result.summary()
        assert np.abs((table.estimate - [*TRUTH.values(), 0.4]) / usual).max() < z_limit(5), name
        assert np.abs(np.log(table.std_error / usual)).max() < np.log(1.5), name


@FEW_DRAWS
def test_forecasts_are_whole_and_follow_the_family(model, results):
    y, x, params = model.y.values, model.exog.x.values, results["fit"].params
    values = (params[name].item() for name in TRUTH)
    mean = slow_mean(y[[-1, -1]], x[[-1, -1]], *values, "identity")[0]
    law = distribution(mean, params.dispersion.item())
    exact = results["fit"].forecast(1, draws=20_000, seed=0, parameter_uncertainty=False)
    assert_allclose(exact.mean[0], mean)
    error = np.sqrt(law.sf(2) * law.cdf(2) / 20_000)
    assert np.abs((exact.exceedance(2)[0] - law.sf(2)) / error).max() < z_limit(6)
    later = {"exog": {"x": np.vstack([x, x[-1]])}, "quantiles": [0.5, 0.9]}
    found = results["fit"].predict(np.vstack([y, y[-1]]), **later)[:, -1]
    assert_allclose(found, law.ppf([[0.5], [0.9]]))
    for result in results.values():
        forecast = result.forecast(3, exog={"x": np.zeros((3, 6))}, draws=400, seed=0)
        assert not (forecast.draws % 1).any()
        assert not (forecast.sum().interval() % 1).any()
        scores = (forecast.draws[0].mean("draw") - forecast.mean) / forecast.draws[0].std("draw")
        assert np.abs(scores).max() * 20 < z_limit(126)


@FEW_DRAWS
def test_the_components_add_up_and_are_drawn(model, results):
    fit = results["fit"]
    parts = fit.components()
    assert_allclose(parts.sum("component", skipna=False), fit.fitted)
    own = fit.params.a.item() * model.y.values[:-1] + 0 * fit.fitted.values
    assert_allclose(parts.sel(component="own"), own)
    assert [ax.get_title() for ax in fit.plot_components([5, 0]).axes] == ["5", "0"]


@FEW_DRAWS
@pytest.mark.parametrize("kind", ["fit", "residual", "adjusted"])
def test_a_loaded_result_does_the_same(results, kind, tmp_path):
    results[kind].save(tmp_path / "counts.nc")
    pair = results[kind], bn.load(tmp_path / "counts.nc")
    assert (pair[1].model.family, pair[1].model.link) == ("negative_binomial", "identity")
    assert_allclose(*(each.forecast(1, draws=20, seed=0).draws for each in pair))
    assert_allclose(*(each.test("a = 0").p_value for each in pair))
    assert_allclose(*(each.model.replace(lags=1).fit().summary() for each in pair))


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_the_graph_equals_scipy_and_the_fast_density_differs_by_a_constant(family, link):
    model, y, x = make_counts(family, link, periods=40, gaps=0.03)
    model, rng, gaps = model.replace(pooling=SHARED | {"a": "node"}), np.random.default_rng(0), []
    route = route_of(model)
    problem = route.problem
    density, logged = Density(route), "log_" * (link == "identity")
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        plain = untransformed(model.to_pymc())
    for z in rng.standard_normal((3, density.size)):
        own, _, values = density.parameters(z)
        point = {"a": own[:6, None], "b": own[6:7], "intercept": own[8]}
        prior, likelihood = plain(
            {logged + k: v for k, v in point.items()} | {"gamma": own[7:8]} | values
        )
        free = problem.coefficients.natural(own)
        law = distribution(slow_mean(y, x, free[:6], *free[6:], link), *values.values())
        assert_allclose(likelihood, np.nan_to_num(law.logpmf(y[1:])), atol=1e-9)
        value, gradient = density(z)
        gaps.append(value - prior - likelihood.sum() - np.log(values.get("dispersion", 1)))
    assert np.ptp(gaps) < 1e-6
    steps = 1e-5 * np.eye(z.size)
    assert_allclose(
        gradient, [(density(z + h)[0] - density(z - h)[0]) / 2e-5 for h in steps], atol=1e-5
    )


def test_the_checks_name_what_is_wrong_with_a_poisson_model():
    wrong = bn.NAR(RARE.simulate(400, seed=1), NETWORK, family="poisson", pooling=SHARED)
    found = wrong.fit().diagnose(39).remedy != ""
    assert found[["overdispersion", "excess zeros", "correlation between nodes"]].all()
    right = make_counts("negative_binomial")[0].replace(pooling=SHARED).fit().diagnose(199)
    assert right.p_value.min() > 0.01


@allows(bn.BayesNARWarning)
@pytest.mark.slow
def test_every_other_call_gives_numbers(model, results, tmp_path):
    rich = model.replace(
        network={"near": NETWORK, "far": NETWORK.stage(2)},
        lags=bn.Lags(own=[1, 3]),
        terms=[bn.Seasonal(4), bn.Common(), bn.Fading(3), bn.Neighbours("x")],
        pooling={"a": "partial", "b": "shared"},
    )
    posterior, fit = rich.sample(30, chains=1, tune=50, **QUIET), rich.fit(cov="hac")
    comparison = bn.compare(fit=fit, posterior=posterior, adjusted=posterior.adjusted())
    comparison.to_html(tmp_path / "report.html")
    few = {"methods": ["sandwich", "bootstrap", "block_bootstrap"], **QUIET}
    for each in (
        comparison.summary().mean_width,
        fit.stability().spectral_radius,
        fit.impulse_response(2, draws=5, seed=0).summary().estimate,
        fit.constancy().p_value,
        fit.process.simulate(150, exog=model.exog, seed=0),
        posterior.log_likelihood(),
        posterior.posterior_predictive(5, seed=0).summary().p_value,
        model.prior_predictive(20, periods=6, seed=0).stable_share,
        model.rolling(100, step=50).params.a,
        model.split(["x"] * 75 + ["z"] * 75)["z"].fit().params.a,
        model.replace(family=None).fit().params.sigma,
        bn.select_order(model, 2).summary().bic,
        bn.backtest({"m": model}, test=4, horizons=[1, 2], rivals=True, draws=20).summary().crps,
        bn.agreement(model, splits=1, **few).summary().agreement,
        bn.calibrate(results["fit"], n=4, scheme="block", halves=False, **few).summary().coverage,
        bn.calibrate(RARE, n=2, periods=100, **few).summary().coverage,
    ):
        assert np.isfinite(np.asarray(each, dtype=float)).all()


@allows(bn.BoundaryWarning)
@pytest.mark.slow
def test_auto_finds_a_season_in_counts_and_points_counts_out():
    wave = np.sin(2 * np.pi * np.arange(200) / 10)[:, None, None] + np.zeros((6, 1))
    process = bn.Process(NETWORK, a=0.3, b=0.2, gamma=[1.0], intercept=1, family="poisson")
    y = process.simulate(200, exog=wave, seed=0)
    chosen = bn.auto(y, NETWORK, family="poisson", exposure=2.0)
    assert "seasonal_10" in [term.name for term in chosen.terms]
    built = eval(chosen.choice.call, {"bn": bn, "y": y, "network": NETWORK, "exposure": 2.0})
    assert built.fit().params.identical(chosen.fit().params)
    with pytest.warns(bn.DataWarning, match="looks like small counts"):
        bn.auto(y, NETWORK)


@allows(bn.BoundaryWarning)
@pytest.mark.parametrize("exposure", ["sizes.csv", "people"])
def test_the_command_forecasts_counts_from_a_long_table(exposure, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    us = bn.datasets.load("us_hepatitis")
    us = us[["cases"]].assign(people=us.population[-1].drop_vars("time") / 1e6, borders=us.borders)
    us[["cases", "people"]].to_dataframe().to_csv("long.csv")
    us.people.to_pandas().to_csv("sizes.csv")
    us.borders.to_pandas().to_csv("borders.csv")
    line = f"forecast long.csv --value cases --matrix borders.csv --exposure {exposure} --above 50"
    line += " --family negative_binomial --shared a b intercept --seed 1 --format csv"
    assert main(line.split()) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    options = {"family": "negative_binomial", "exposure": us.people, "pooling": SHARED}
    forecast = bn.NAR(us.cases, us.borders, **options).fit().forecast(1, draws=2000, seed=1)
    assert_allclose(table.forecast, forecast.mean[0], rtol=1e-6)
    assert_allclose(table.exceedance, forecast.exceedance(50)[0], atol=2e-3)


def test_a_network_that_changes_gives_the_slow_means():
    y, ring = make_counts("poisson")[1], pd.DataFrame({"source": range(6)})
    turns = [ring.assign(target=np.roll(range(6), k), time=t) for k, t in ((1, 0), (-1, 70))]
    network = bn.Network.from_edges(pd.concat(turns), directed=True, nodes=range(6), time="time")
    fit = bn.NAR(y, network, family="poisson", pooling=SHARED).fit()
    a, b, c = fit.summary().estimate
    neighbours = np.vstack([np.roll(y[:70], -1, axis=1), np.roll(y[70:], 1, axis=1)])
    assert_allclose(np.vstack([fit.fitted, fit.forecast(1).mean]), c + a * y + b * neighbours)
