import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.vector_ar import var_model

import bayesnar as bn
from benchmarks.studies import coverage
from tests.cases import FEW_DRAWS, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}


def as_var(process, weights):
    lags = [
        np.diag(process.a.values[:, lag]) + process.b.values[:, [lag]] * weights
        for lag in range(process.a.shape[1])
    ]
    return var_model.VARProcess(
        np.array(lags),
        process.intercept.values[:, None],
        process.covariance().values,
        _params_info={"k_trend": 1, "k_exog_user": 0},
    )


def var_forecast(peer, past, steps):
    return var_model.forecast(past, peer.coefs, peer.coefs_exog.T, steps, np.ones((steps, 1)))


def test_forecasts_covariances_and_responses_equal_statsmodels():
    case = make_case()
    fit = case.model(exog=None, lags=2).fit()
    peer = as_var(fit.process, case.weights)
    forecast = fit.forecast(6, draws=20_000, seed=1, parameter_uncertainty=False)
    assert_allclose(forecast.mean, var_forecast(peer, case.y[-2:], 6), atol=1e-8)
    assert_allclose(forecast.covariance(), peer.mse(6), atol=1e-8)
    assert_allclose(fit.process.impulse_response(6), peer.ma_rep(6), atol=1e-8)
    assert_allclose(
        fit.process.impulse_response(6, kind="orthogonal"), peer.orth_ma_rep(6), atol=1e-8
    )
    assert_allclose(fit.impulse_response(6, draws=2).params.response, peer.ma_rep(6), atol=1e-8)
    total = forecast.sum([0, 3])
    expected = peer.mse(6)[:, [0, 3]][:, :, [0, 3]].sum(axis=(1, 2))
    assert_allclose(total.covariance().squeeze(), expected)
    assert np.abs(np.log(total.draws.var(["chain", "draw"]).squeeze() / expected)).max() < z_limit(
        6
    ) * np.sqrt(2 / 20_000)
    assert_allclose(forecast.sum(groups=[0, 1, 1, 0, 1, 1]).mean[:, 0], total.mean[:, 0])


def test_connectedness_follows_diebold_and_yilmaz():
    case = make_case()
    process = case.model(exog=None).fit().process
    responses, sigma = as_var(process, case.weights).ma_rep(4), process.covariance().values
    shares = np.array(
        [
            [
                sum((psi[i] @ sigma[:, j]) ** 2 for psi in responses)
                / sigma[j, j]
                / sum(psi[i] @ sigma @ psi[i] for psi in responses)
                for j in range(6)
            ]
            for i in range(6)
        ]
    )
    shares /= shares.sum(axis=1, keepdims=True)
    found, across = process.connectedness(5), shares - np.diag(shares.diagonal())
    assert_allclose(found.share, shares)
    assert_allclose(found.total, across.sum() / 6)
    assert_allclose(found.net, across.sum(axis=0) - across.sum(axis=1))
    assert_allclose(
        process.impulse_response(4, source=2, kind="generalized")[..., 0],
        responses @ sigma[2] / np.sqrt(sigma[2, 2]),
    )


@FEW_DRAWS
def test_bands_of_a_first_response_are_the_coefficients_own_and_can_be_compared():
    model = banded_model()[0]
    fit = model.fit()
    results = {
        "fit": fit,
        "boot": fit.bootstrap(300, **QUIET),
        "post": model.sample(200, sampler="gibbs", **QUIET),
    }
    responses = {
        name: each.impulse_response(2, source=3, draws=800, seed=1)
        for name, each in results.items()
    }
    for name, response in responses.items():
        ratio = (
            response.std_errors.response.sel(step=1, node=3).item()
            / results[name].std_errors.a.sel(node=3).item()
        )
        assert abs(np.log(ratio)) < z_limit(3) / np.sqrt(1600)
    assert bn.compare(**responses).intervals.response.shape == (3, 3, 10, 1, 2)
    measures = {name: each.connectedness(3, draws=60, seed=1) for name, each in results.items()}
    assert bn.compare(**measures).summary().loc["total"].width_ratio.between(0.5, 2).all()


def test_future_covariates_are_lagged_by_the_model_and_named_when_absent():
    y, network, exog = make_case(periods=83).labelled()
    fit = bn.NAR(y[:80], network, exog=exog).fit()
    p, level, expected = fit.params, y.values[79], []
    for t in range(79, 82):
        drift = p.intercept.values + p.gamma.values @ [each.values[t] for each in exog.values()]
        expected.append(
            level := drift + p.a.values[:, 0] * level + p.b.values[:, 0] * (network.values @ level)
        )
    array = np.stack([each.values[80:82] for each in exog.values()], axis=-1)
    for given in (exog, dict(reversed(exog.items())), array):
        assert_allclose(fit.forecast(3, exog=given, draws=2).mean, expected)
    assert_allclose(fit.forecast(1, draws=2).mean, expected[:1])
    assert_allclose(fit.predict(y.iloc[78:, ::-1], exog=exog).sel(time=y.index[80]), expected[0])
    with pytest.raises(bn.InputError, match="'rain', 'wind' at the periods 2021-05-20, 2021-05-21"):
        fit.forecast(3)
    with pytest.raises(bn.InputError, match="lacks the covariates"):
        fit.predict(y)


def test_predictions_along_the_training_data_are_the_fitted_values():
    model = make_case(gaps=0.05).model(lags=(1, 2))
    fit = model.fit()
    complete = model.y.notnull().all("node")
    has_lags = (complete.shift(time=1) == 1) & (complete.shift(time=2) == 1)
    assert has_lags.sum() > 20
    assert_allclose(
        fit.predict(model.y, exog=model.exog).where(fit.fitted.notnull() & has_lags),
        fit.fitted.where(has_lags),
    )


def test_a_gap_in_the_last_period_is_filled_from_the_other_nodes_errors():
    case = make_case()
    case.y[-1, [1, 4]] = np.nan
    fit = case.model(exog=None).fit()
    peer, seen = as_var(fit.process, case.weights), ~np.isnan(case.y[-1])
    predicted, sigma = var_forecast(peer, case.y[-2:-1], 1)[0], peer.sigma_u
    gain = sigma[:, seen] @ np.linalg.inv(sigma[np.ix_(seen, seen)])
    forecast = fit.forecast(1, draws=20_000, seed=1, parameter_uncertainty=False)
    assert_allclose(
        forecast.mean,
        var_forecast(peer, (predicted + gain @ (case.y[-1] - predicted)[seen])[None], 1),
    )
    variance = (sigma + peer.coefs[0] @ (sigma - gain @ sigma[seen]) @ peer.coefs[0].T).diagonal()
    assert np.abs(np.log(forecast.draws.var(["chain", "draw"]) / variance)).max() < z_limit(
        6
    ) * np.sqrt(2 / 20_000)


def test_parameter_uncertainty_adds_the_predictions_variance():
    case = make_case(periods=16)
    fit = case.model("iid", exog=None, lags=(1, 0)).fit("ols")
    rows = pd.DataFrame({"a[2, 1]": [case.y[-1, 2]], "intercept[2]": [1.0]})
    expected = fit.test(rows).covariance.values.item() + float(fit.params.sigma) ** 2 * 90 / 78
    assert abs(
        np.log(float(fit.forecast(1, draws=40_000, seed=1).draws[..., 2].var()) / expected)
    ) < z_limit(1) * np.sqrt(2 / 40_000)


@FEW_DRAWS
@pytest.mark.slow
def test_forecast_intervals_of_all_three_kinds_cover():
    rng = np.random.default_rng(0)
    runs = np.array([coverage.forecasts(rng) for _ in range(30)]).reshape(30, -1)
    assert stats.ttest_1samp(runs, 0.9).pvalue.min() > 0.001 / 6


def test_region_averages_have_the_variance_of_their_mean():
    fit = make_case().model().fit()
    average, names = fit.average(list("xyxyxy")), [f"b[{node}, 1]" for node in (1, 3, 5)]
    assert_allclose(average.params.b.sel(region="y"), fit.summary().estimate[names].mean())
    assert_allclose(
        average.std_errors.b.sel(region="y"), np.sqrt(fit.cov().loc[names, names].values.mean())
    )
    boot = fit.bootstrap(50, **QUIET)
    assert_allclose(boot.average(range(6)).interval().a, boot.interval().a)


@pytest.mark.parametrize("df", [None, 12])
def test_a_process_simulates_its_stationary_mean_and_covariance(df):
    case = make_case()
    process = case.model(exog=None).fit().process
    peer, y = as_var(process, case.weights), process.simulate(60_000, df=df, seed=1).values
    assert (
        stats.ttest_1samp(y.reshape(100, -1, 6).mean(axis=1), peer.mean()).pvalue.min() > 0.001 / 12
    )
    centred = (y - peer.mean()).reshape(100, -1, 6)
    assert (
        stats.ttest_1samp(
            np.einsum("bti,btj->bij", centred, centred) / 600, peer.acf(0)[0]
        ).pvalue.min()
        > 0.001 / 42
    )
    assert (stats.kurtosis(y).mean() > 0.2) == bool(df)


def test_several_networks_each_get_their_own_b():
    near = bn.Network.banded(12, 1)
    networks = {"near": near, "far": near.stage(2)}
    process = bn.Process(networks, a=0.2, b={"near": [[0.3, 0.1]], "far": -0.2})
    fit = bn.NAR(
        process.simulate(2000, seed=1), networks, lags=(1, 2), pooling={"b": "shared"}
    ).fit()
    assert fit.params.b.dims == ("network_lag", "network")
    assert np.abs((fit.params.b - [[0.3, -0.2], [0.1, 0.0]]) / fit.std_errors.b).max() < z_limit(4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: bn.Process(w, a=[0.1, 0.2], b=0), "4 nodes"),
        (lambda w: bn.Process(w, a=0, b=0, errors="sar"), "leave rho open"),
        (lambda w: bn.Process(w, a=0, b=0).simulate(5, df=2), "above 2"),
        (lambda w: bn.Process(w, a=0, b=0, gamma=[1]).simulate(5), "exog="),
        (
            lambda w: bn.Process(w, a=0, b=0, gamma=[1]).simulate(5, exog=np.ones((4, 4, 1))),
            "5 periods",
        ),
    ],
)
def test_a_bad_process_is_refused(call, message):
    with pytest.raises(bn.InputError, match=message):
        call(bn.Network.banded(4, 1))


def test_a_backtest_shows_the_nodes_that_one_variance_misjudges():
    network, sigma = bn.Network.banded(6, 1), np.array([1, 1, 1, 1, 1, 3.0])
    y = bn.Process(network, a=0.4, b=0.0, errors=bn.SAR(rho=0, sigma=sigma)).simulate(900, seed=0)
    models = {name: bn.NAR(y, network, errors=name) for name in ("iid", "diagonal")}
    found = bn.backtest(models, test=300)
    expected = 2 * stats.norm.cdf(1.645 * np.sqrt(np.mean(sigma**2)) / sigma) - 1
    for name, wanted in (("iid", expected), ("diagonal", 0.9)):
        # Estimating the variances from 600 periods adds about as much as 300 trials do.
        error = np.sqrt(2 * np.multiply(wanted, 1 - wanted) / 300)
        assert np.abs((found.by_node().coverage[name] - wanted) / error).max() < z_limit(12)
    ranks = found.scores["rank"].sel(model="diagonal").values.ravel()
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    curves, nodes = found.plot_calibration().axes
    assert_allclose(nodes.lines[1].get_ydata(), found.by_node().coverage["iid"])
    assert curves.get_xlabel() == "nominal coverage"


def test_a_gap_in_the_covariate_that_the_first_step_needs_is_not_filled_in_silence():
    y, x = np.random.default_rng(0).standard_normal((2, 60, 4))
    x[-2, 1] = np.nan
    bn.NAR(y, bn.Network.banded(4, 1), exog={"rain": x}).fit().forecast(1)
    x[-1, 2] = np.nan
    with pytest.warns(bn.DataWarning, match="needs 'rain' at 2 in 59,"):
        bn.NAR(y, bn.Network.banded(4, 1), exog={"rain": x}).fit().forecast(1)
