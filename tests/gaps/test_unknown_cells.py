"""Filled gaps, leave-one-out residuals, predictions and forecasts, against a dense Gaussian."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import bayesnar as bn
from bayesnar.core.gaps import band, joint
from bayesnar.results.simulation.unknown_cells import FittedPanel
from bayesnar.support.faces import behind
from tests.cases import allows, z_limit
from tests.gaps.dense import DenseModel, small_panel

pytestmark = [allows(bn.SmallSampleWarning), allows(bn.BoundaryWarning), allows(bn.DataWarning)]

SHARED = {"a": "shared", "b": "shared"}
MODELS = {
    "sar": {"lags": 2},
    "factor": {"lags": 2, "errors": bn.Factor(1), "pooling": SHARED},
    "same period": {"lags": bn.Lags([1, 2], [0, 1]), "errors": "diagonal", "pooling": SHARED},
}


def fitted(name="sar", seed=0, **settings):
    y, weights, rain = small_panel(seed, **settings)
    fit = bn.NAR(y, weights, exog=rain[:, :, None], **MODELS[name]).fit()
    return fit, DenseModel.of(fit, weights, rain)


def smoother_of(fit):
    state = behind(fit)
    return FittedPanel(state, state.spec.panel, state.spec.regressors).stretch().smoother


@pytest.fixture(params=["loops", "wide", "sparse"])
def storage(request, monkeypatch):
    """The forms that only many gaps, or many nodes, would otherwise call for."""
    if request.param == "wide":
        monkeypatch.setattr(band, "_WIDE", 0)
    if request.param == "sparse":
        monkeypatch.setattr(joint, "DENSE_NODES", 0)


@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize("name", MODELS)
def test_filled_gaps_are_the_dense_conditional_and_the_kalman_smoother(name):
    fit, dense = fitted(name)
    missing = np.isnan(dense.y)
    mean, covariance = dense.conditional(dense.y)
    found = fit.fill(seed=0).mean.values
    assert_allclose(found[missing], mean, atol=1e-8)
    assert_array_equal(found[~missing], dense.y[~missing])
    assert_allclose(found[2:], dense.kalman().smoothed_state[:4].T, atol=1e-8)

    root = np.eye(mean.size)
    smoother_of(fit).factor.backward(root)
    assert_allclose(root.T @ root, covariance, atol=1e-8)


@given(seed=st.integers(0, 10_000), gaps=st.floats(0.0, 0.3))
def test_any_pattern_of_gaps_is_filled_with_its_conditional_mean(seed, gaps):
    y, weights, rain = small_panel(seed, gaps=gaps)
    with bn.exceptions.silenced():
        fit = bn.NAR(y, weights, exog=rain[:, :, None], lags=2, pooling=SHARED).fit()
    mean = DenseModel.of(fit, weights, rain).conditional(y)[0]
    assert_allclose(fit.fill(draws=2).mean.values[np.isnan(y)], mean, atol=1e-8)


def test_the_draws_have_the_conditional_spread_and_some_of_the_coefficients():
    fit, dense = fitted(periods=150)
    mean, covariance = dense.conditional(dense.y)
    draws = fit.fill(draws=4000, seed=0).draws.values[0][:, np.isnan(dense.y)]
    errors = (draws.mean(axis=0) - mean) / draws.std(axis=0) * np.sqrt(4000)
    assert np.abs(errors).max() < z_limit(mean.size)
    ratios = draws.var(axis=0) / covariance.diagonal()
    assert 1 < ratios.mean() < 1 + 3 * len(fit.summary()) / fit.nobs


@pytest.mark.usefixtures("storage")
@pytest.mark.parametrize("name", MODELS)
def test_leave_one_out_residuals_come_from_hiding_each_value_in_turn(name):
    fit, dense = fitted(name)
    mean, covariance = dense.moments()
    seen = ~np.isnan(dense.y)
    precision = np.linalg.inv(covariance[np.ix_(seen.ravel(), seen.ravel())])
    expected = precision @ (dense.y[seen] - mean[seen.ravel()]) / np.sqrt(precision.diagonal())
    found = fit.loo_residuals().values
    assert_allclose(found[seen], expected, atol=1e-8)
    assert np.isnan(found[~seen]).all()

    for period, node in np.argwhere(seen)[20::40]:
        smoother = dense.kalman().model
        smoother.endog[node, period - 2] = np.nan
        smoother._representations.clear()
        smoother._statespaces.clear()
        hidden = smoother.smooth()
        distance = dense.y[period, node] - hidden.smoothed_state[node, period - 2]
        sd = np.sqrt(hidden.smoothed_state_cov[node, node, period - 2])
        assert found[period, node] == pytest.approx(distance / sd, abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_through_gaps_are_the_kalman_filters(name):
    fit, dense = fitted(name, periods=200)
    kalman = dense.kalman()
    model = fit.model
    middle, upper = fit.predict(model.y, exog=model.exog, quantiles=[0.5, norm.cdf(1)]).values
    assert_allclose(middle, kalman.predicted_state[:4, :-1].T, atol=1e-8)
    variances = np.einsum("iit->ti", kalman.predicted_state_cov[:4, :4, :-1])
    ratios = np.square(upper - middle) / variances
    assert ratios.min() > 1
    assert ratios.mean() < 1 + 3 * len(fit.summary()) / fit.nobs


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_are_the_dense_conditional_with_and_without_given_values(name):
    fit, dense = fitted(name)
    rain = np.random.default_rng(1).normal(size=(5, 4))
    lagged = np.vstack([fit.model.exog.x1.values[-1:], rain[:-1]])
    later = fit.params.intercept.values + fit.params.gamma.item() * lagged
    dense = replace(dense, drift=np.vstack([dense.drift, later]))
    given = np.full((5, 4), np.nan)
    for values in (None, given):
        if values is not None:
            given[[0, 2, 2], [1, 0, 3]] = [2.0, -1.0, 0.5]
        mean, covariance = dense.conditional(np.vstack([dense.y, given]))
        free = np.isnan(given)
        forecast = fit.forecast(
            5, exog=rain[:, :, None], given=values, draws=4000, seed=0, parameter_uncertainty=False
        )
        assert_allclose(forecast.mean.values[free], mean[-free.sum() :], atol=1e-7)
        ratios = (
            forecast.draws.values[0][:, free].var(axis=0) / covariance.diagonal()[-free.sum() :]
        )
        assert np.abs(ratios - 1).max() < z_limit(20) * np.sqrt(2 / 4000)


def chain(periods=3000, seed=0):
    """Each node follows the one above it."""
    rng = np.random.default_rng(seed)
    weights = np.eye(8, k=-1)
    transition = 0.3 * np.eye(8) + 0.65 * weights
    transition[0, 0] = 0.95
    y = np.zeros((periods, 8))
    for t in range(1, periods):
        y[t] = transition @ y[t - 1] + rng.normal(size=8) * np.r_[1, [0.3] * 7]
    return y, weights


@allows(bn.IsolateWarning)
def test_an_interval_widens_when_the_only_neighbour_was_missing():
    y, weights = chain()
    fit = bn.NAR(y, weights, errors="diagonal").fit()
    days = np.arange(10, 2990, 10)
    gappy = y.copy()
    gappy[days, 0] = np.nan
    lower, upper = fit.predict(gappy, quantiles=[0.05, 0.95]).sel(time=days + 1, node=1).values
    covered = (lower < y[days + 1, 1]) & (y[days + 1, 1] < upper)
    assert abs(covered.mean() - 0.9) < z_limit(1) * np.sqrt(0.09 / days.size)
    assert_allclose(upper - lower, 2 * norm.ppf(0.95) * np.hypot(0.3, 0.65), rtol=0.05)


def test_a_rise_across_a_gap_carries_into_a_forecast_of_changes():
    rng = np.random.default_rng(1)
    change = np.zeros((300, 4))
    for t in range(1, 300):
        change[t] = 0.9 * change[t - 1] + rng.normal(size=4)
    change[-3:, 0] = [0.0, 3.0, 5.0]
    y = 100 + change.cumsum(axis=0)
    y[-2, 0] = np.nan
    options = {"lags": (1, 0), "transform": "diff", "intercept": False, "errors": "iid"}
    fit = bn.NAR(y, bn.Network.banded(4, 1), pooling={"a": "shared"}, **options).fit()
    a = fit.params.a.item()
    # The two changes are e and ae + f, and sum to 8.
    first = 8 * (1 + a) / ((1 + a) ** 2 + 1)
    assert fit.fill(seed=0).mean.values[-2, 0] == pytest.approx(y[-3, 0] + first)
    assert fit.forecast(1).mean.values[0, 0] - y[-1, 0] == pytest.approx(a * (8 - first))


def test_time_effects_and_a_recent_gap_give_a_forecast_between_those_of_its_neighbours():
    network = bn.Network.banded(6, 1)
    y = bn.Process(network, a=0.4, b=0.3).simulate(120, seed=1).values
    y += np.random.default_rng(0).normal(size=(120, 1))
    y[-2, 1] = np.nan
    fit = bn.NAR(y, network, lags=(2, 1), errors="iid", time_effects=True).fit()
    filled = fit.fill(seed=0).mean
    assert_allclose(fit.forecast(3).mean, fit.forecast(3, y=filled).mean, atol=1e-7)


class TestOtherData:
    @pytest.fixture
    def daily(self):
        network = bn.Network.banded(4, 1)
        y = bn.Process(network, a=0.4, b=0.3).simulate(120, seed=1).to_pandas()
        y.index = pd.date_range("2024-01-01", periods=120)
        return y, bn.NAR(y[:100], network).fit()

    def test_a_forecast_starts_from_their_end(self, daily):
        y, fit = daily
        forecast = fit.forecast(2, y=y[:110][[3, 2, 1, 0]], seed=0)
        assert forecast.mean.indexes["time"].equals(y.index[110:112])
        assert_allclose(forecast.mean[0], fit.predict(y).sel(time=y.index[110]))
        assert_array_equal(fit.forecast(2, y=y[:100], seed=0).draws, fit.forecast(2, seed=0).draws)

    def test_other_nodes_another_frequency_and_an_empty_node_are_refused(self, daily):
        y, fit = daily
        with pytest.raises(bn.InputError, match="the new y"):
            fit.forecast(1, y=y.rename(columns={3: 9}))
        with pytest.raises(bn.InputError, match="step"):
            fit.forecast(1, y=y[::7])
        with pytest.raises(bn.InputError, match="no values at 2"):
            fit.forecast(1, y=y.where(np.broadcast_to(y.columns != 2, y.shape)))


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"transform": "log"}, {}),
        ({"family": "poisson"}, {"family": "poisson", "intercept": 8.0}),
        (
            {"family": "negative_binomial", "link": "log"},
            {"family": "negative_binomial", "link": "log", "dispersion": 0.1, "intercept": 1.0},
        ),
        (
            {"errors": bn.Errors(spatial=True, tails="student")},
            {"errors": bn.Errors(spatial=True, tails="student", fixed={"rho": 0.5, "nu": 5})},
        ),
        ({"terms": [bn.Fading(5)]}, {}),
    ],
    ids=["log", "poisson", "log link", "t errors", "fading"],
)
def test_filled_values_are_on_the_series_own_scale_and_calibrated(options, truth):
    network = bn.Network.banded(10, 1)
    y = bn.Process(network, a=0.4, b=0.3, **truth).simulate(500, seed=2).values.astype(float)
    y = np.exp(y / 3) if "transform" in options else y
    hidden = np.random.default_rng(0).random(y.shape) < 0.1
    filled = (
        bn.NAR(np.where(hidden, np.nan, y), network, pooling=SHARED, **options).fit().fill(seed=0)
    )
    draws = filled.draws.values[0][:, hidden]
    ties = np.random.default_rng(1).random(hidden.sum())
    ranks = (draws < y[hidden]).mean(axis=0) + ties * (draws == y[hidden]).mean(axis=0)
    covered = np.abs(ranks - 0.5) < 0.45
    assert abs(covered.mean() - 0.9) < z_limit(5) * np.sqrt(0.09 / hidden.sum())
    errors = (filled.mean.values - y)[hidden]
    assert errors.std() < (np.broadcast_to(y.mean(axis=0), y.shape) - y)[hidden].std()
    if "family" in options:
        assert_array_equal(draws, draws.round())


def test_a_backtest_scores_every_observed_cell():
    y, weights, _ = small_panel(periods=80)
    y[-8] = np.nan
    found = bn.backtest({"nar": bn.NAR(y, weights, lags=2)}, test=20, horizons=[1], seed=0)
    for predictions in found.scores.prediction.values[:, 0]:
        assert np.isfinite(predictions[~np.isnan(y[-20:])]).all()
