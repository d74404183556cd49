"""Conditional forecasts, and the historical decomposition."""

import numpy as np
import pandas as pd
import pytest

import bayesnar as bn
from tests import slow
from tests.cases import make_case, z_limit
from tests.spillovers.cases import SAME_PERIOD, SHARED, simulate

STEPS, NODES = 3, 6


@pytest.fixture(scope="module")
def case():
    case = make_case(periods=200)
    return case, case.model(exog=None, lags=SAME_PERIOD, pooling=SHARED).fit()


def joint_law(case, fit):
    """The mean and covariance of all coming values, from all their equations at once."""
    own, (b0, b1) = fit.params, fit.params.b.values
    step = own.a.item() * np.eye(NODES) + b1 * case.weights
    system = np.kron(np.eye(STEPS), np.eye(NODES) - b0 * case.weights)
    inverse = np.linalg.inv(system - np.kron(np.eye(STEPS, k=-1), step))
    drift = np.tile(own.intercept, STEPS) + np.kron(np.eye(STEPS)[0], step @ case.y[-1])
    errors = np.kron(np.eye(STEPS), slow.sar_covariance(case.phi, own.rho.item(), own.sigma.item()))
    return inverse @ drift, inverse @ errors @ inverse.T


def test_a_conditional_forecast_is_the_gaussian_closed_form(case):
    given, draws = np.full((STEPS, NODES), np.nan), 20_000
    given[0, 1], given[2, 1], given[2, 4] = 3.0, -2.0, 1.0
    forecast = case[1].forecast(
        STEPS, given=given, parameter_uncertainty=False, draws=draws, seed=1
    )
    (mean, covariance), known = joint_law(*case), ~np.isnan(given.ravel())
    np.testing.assert_allclose(forecast.baseline.values.ravel(), mean)
    gain = covariance[:, known] @ np.linalg.inv(covariance[np.ix_(known, known)])
    mean = mean + gain @ (given.ravel() - mean)[known]
    covariance = covariance - gain @ covariance[known]
    np.testing.assert_allclose(forecast.mean.values.ravel(), mean, atol=1e-10)
    by_step = np.einsum("sisj->sij", covariance.reshape(STEPS, NODES, STEPS, NODES))
    np.testing.assert_allclose(forecast.covariance(), by_step, atol=1e-10)
    paths = forecast.draws.values.reshape(draws, -1)
    assert (paths[:, known] == given.ravel()[known]).all()
    ratios = paths.var(axis=0)[~known] / covariance.diagonal()[~known]
    assert np.abs(ratios - 1).max() < z_limit(15) * np.sqrt(2 / draws)


def test_given_values_are_matched_by_label_and_met_on_the_scale_of_y():
    y, network, _ = make_case().labelled()
    fit = bn.NAR(np.exp(y / 10), network, transform="log").fit()
    days = pd.date_range(y.index[-1], periods=4)[1:]
    forms = (
        pd.DataFrame({"n4": [2.0], "n0": [np.nan]}, days[1:2]),
        pd.DataFrame({"date": days[1:2], "n4": [2.0]}),
        {"n4": [np.nan, 2.0]},
        {"n4": {days[1]: 2.0}},
    )
    first, *others = (fit.forecast(3, given=each, seed=1, draws=50) for each in forms)
    assert (first.draws.sel(node="n4", time=days[1]) == 2.0).all()
    assert all(each.draws.equals(first.draws) for each in others)
    assert len(first.plot(["n4", "n0"]).axes) == 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"nowhere": [1.0]}, "nowhere"),
        ({0: [1.0] * 4}, "only 3 steps"),
        (pd.DataFrame({0: [1.0]}, [7]), "outside the forecast"),
        (np.full((3, 6), np.nan), "holds no value"),
        (np.ones((3, 2)), "2 columns without labels"),
        (pd.Series([1.0]), "must name its nodes"),
        ({0: [np.inf]}, "given"),
        ({0: ["high"]}, "given"),
    ],
)
def test_a_scenario_that_cannot_be_read_is_refused(case, given, cause):
    with pytest.raises(bn.InputError, match=cause):
        case[1].forecast(3, given=given)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"time_effects": True},
        {"lags": 2, "pooling": {}, "errors": "sar"},
        {"terms": [bn.Fading(3), bn.Trend(), bn.Common(), bn.Neighbours("x")]},
    ],
)
@pytest.mark.parametrize("gaps", [0.0, 0.03])
def test_a_decomposition_adds_up_to_the_data(options, gaps):
    panel = simulate(periods=120)
    panel.y[np.random.default_rng(0).random(panel.y.shape) < gaps] = np.nan
    parts = panel.model(**options).fit().decomposition()
    total = sum(each.values.reshape(*panel.y.shape, -1).sum(axis=2) for each in parts.values())
    np.testing.assert_allclose(total, panel.y, atol=1e-8, rtol=0)


def test_a_sources_part_is_its_residuals_passed_through_the_impulse_responses():
    fit = simulate(periods=30).model().fit()
    responses = fit.process.impulse_response(28).values
    expected = np.einsum("dij,dj->ij", responses, fit.residuals.values[::-1])
    np.testing.assert_allclose(fit.decomposition().shocks[-1], expected, atol=1e-10)
    grouped = fit.decomposition(["east"] * 2 + ["west"] * 4).shocks.sel(source="east")
    np.testing.assert_allclose(grouped[-1], expected[:, :2].sum(axis=1), atol=1e-10)
