import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from tests.cases import allows, banded_model, z_limit

BY_HAND = {
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
    "sqrt": (np.sqrt, np.square),
    "diff": (lambda y: y.diff(), np.cumsum),
    "log_diff": (lambda y: np.log(y).diff(), lambda x: np.exp(np.cumsum(x) / 10)),
}


def data(name):
    model = banded_model(nodes=5, periods=120)[0]
    inner = model.y.to_pandas() / 5 + (0 if "diff" in name else 3)
    return BY_HAND[name][1](inner), model.network


@pytest.mark.parametrize("name", BY_HAND)
@allows(bn.StabilityWarning)
def test_a_transform_fits_the_transformed_series_and_forecasts_the_given_ones(name, tmp_path):
    y, network = data(name)
    y.iloc[40, 2] = np.nan
    forward = BY_HAND[name][0]
    bn.NAR(y, network, transform=name).fit().save(tmp_path / "fit.nc")
    fit, by_hand = bn.load(tmp_path / "fit.nc"), bn.NAR(forward(y), network).fit()
    assert_allclose(fit.summary(), by_hand.summary())
    assert_allclose(fit.model.replace(lags=2).y, y)
    assert fit.model.replace(transform=None).fit("ols").nobs == 5 * 119 - 2

    path = pd.DataFrame(np.vstack([y, fit.forecast(3, seed=1).draws[0, 7]]))
    assert_allclose(forward(path)[-3:], by_hand.forecast(3, seed=1).draws[0, 7])
    upper = y.copy()
    upper.iloc[-1] = fit.predict(y, quantiles=[0.9])[0, -1]
    assert_allclose(forward(upper).iloc[-1], by_hand.predict(forward(y), quantiles=[0.9])[0, -1])


def test_the_mean_under_a_logarithm_is_the_lognormals():
    y, network = data("log")
    fit = bn.NAR(y, network, transform="log").fit()
    middle, above = np.log(fit.predict(y, quantiles=[0.5, stats.norm.cdf(1)]))
    assert_allclose(fit.predict(y), np.exp(middle + (above - middle) ** 2 / 2))
    earlier = bn.NAR(y[:-1], network, transform="log").fit()
    forecast = earlier.forecast(1, draws=20_000, seed=0)
    error = forecast.draws.std(["chain", "draw"]) / np.sqrt(20_000)
    assert np.all(np.abs(forecast.mean - earlier.predict(y)[-1:]) < z_limit(5) * error)


def test_changes_are_added_up_from_a_nodes_last_value():
    y, network = data("diff")
    y.iloc[-2:, 1] = np.nan
    fit = bn.NAR(y, network, transform="diff", lags=0, errors="iid").fit()
    expected = y.ffill().iloc[-1] + fit.params.intercept.values * [1, 3, 1, 1, 1]
    assert_allclose(fit.forecast(1, seed=0).mean[0], expected)


def test_a_backtest_scores_transforms_on_one_scale_and_a_comparison_refuses_them():
    y, network = data("log")
    models = {name: bn.NAR(y, network, transform=name) for name in (None, "log", "diff")}
    scores = bn.backtest(models, test=10, rivals=["ridge_var"]).scores
    assert_allclose(scores.prediction + scores.error, np.broadcast_to(y[-10:], scores.error.shape))
    changes = bn.NAR(y[:-10], network, transform="diff").fit()
    assert_allclose(scores.prediction[2, 0], changes.predict(y)[-10:])
    with pytest.raises(bn.InputError, match="different transforms"):
        bn.compare(plain=models[None].fit(), logs=models["log"].fit())


@pytest.mark.parametrize("name", ["log", "log_diff"])
def test_a_users_method_sees_each_simulated_panel_on_its_own_scale(name):
    y, network = data(name)
    methods = {
        "named": "asymptotic",
        "own": lambda model: bn.NAR(model.y, network, transform=name).fit(),
    }
    fit = bn.NAR(y, network, transform=name).fit()
    table = bn.calibrate(fit, n=4, methods=methods, seed=0, progress=False).summary()
    named, own = (table.xs(each, level="method")[["mean_width", "agreement"]] for each in methods)
    assert_allclose(named, own, rtol=1e-5)


def test_a_value_that_a_transform_cannot_take_is_refused_with_its_place():
    y, network = data("log")
    y.iloc[7, 3] = 0
    with pytest.raises(
        bn.InputError, match=r"'log' cannot take 1 value of y, such as 0 for 3 at 7"
    ):
        bn.NAR(y, network, transform="log")
