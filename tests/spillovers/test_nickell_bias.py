"""Time effects, and the correction for few periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import bayesnar as bn
from tests import slow
from tests.cases import allows, random_weights, z_limit
from tests.spillovers.cases import SHARED, peak, simulate


@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_time_effects_give_linearmodels_two_way_estimator(gaps):
    from linearmodels import PanelOLS

    panel = simulate(10, 30, b0=0, common=2.0)
    panel.y[np.random.default_rng(0).random(panel.y.shape) < gaps] = np.nan
    fit = panel.model(lags=(1, 0), time_effects=True).fit()
    columns = {"y": panel.y[1:], "a": panel.y[:-1], "x": panel.x[1:]}
    index = pd.MultiIndex.from_product([range(10), range(29)])
    long = pd.DataFrame({k: v.T.ravel() for k, v in columns.items()}, index).dropna()
    peer = PanelOLS(long.y, long[["a", "x"]], entity_effects=True, time_effects=True).fit()
    table = fit.summary().iloc[:2]
    np.testing.assert_allclose(table.estimate, peer.params, rtol=1e-7)
    np.testing.assert_allclose(table.std_error, peer.std_errors, rtol=1e-5)
    np.testing.assert_allclose(fit.residuals.T.to_series().dropna(), peer.resids, atol=1e-7)
    assert float(fit.time_effects.sum()) == pytest.approx(0, abs=1e-9)


def test_with_correlated_errors_they_are_gls_with_a_dummy_for_each_period():
    panel = simulate(5, 25, b0=0, common=2.0)
    panel.y[7, 2] = np.nan
    covariance = slow.sar_covariance(random_weights(5, np.random.default_rng(1)), 0.5, 1.0)
    fit = panel.model(lags=1, errors=bn.Known(covariance), time_effects=True).fit("gls")
    periods, names = slow.equations(
        panel.y, panel.weights, panel.x[..., None], pooling=SHARED, exog_lag=0
    )
    basis = linalg.null_space(np.ones((1, len(periods))))
    periods = [
        (used, np.hstack([z, np.tile(row, (len(used), 1))]), y)
        for (used, z, y), row in zip(periods, basis, strict=True)
    ]
    count, names = len(names), names + ["time"] * basis.shape[1]
    theta, spread = slow.least_squares(periods, names, covariance, True, known=True)
    np.testing.assert_allclose(fit.summary().estimate, theta[:count], atol=1e-9)
    np.testing.assert_allclose(fit.summary().std_error, np.sqrt(spread.diagonal()[:count]))
    np.testing.assert_allclose(fit.time_effects, basis @ theta[count:], atol=1e-9)


def test_with_a_same_period_term_they_give_the_likelihood_of_the_differences_between_nodes():
    panel = simulate(6, 60, a=0, b1=0, common=2.0)
    fit = panel.model(lags=bn.Lags(0, [0]), time_effects=True).fit()
    basis = linalg.null_space(np.ones((1, 6)))  # The transformation of Lee and Yu (2010).
    y, x, weights = panel.y @ basis, panel.x @ basis, basis.T @ panel.weights @ basis

    def function(v):
        system = np.eye(5) - v[0] * weights
        variance = (y @ system.T - v[1] * x).var(axis=0).mean()
        return 60 * np.linalg.slogdet(system)[1] - 150 * np.log(variance)

    np.testing.assert_allclose(fit.summary().estimate[:2], peak(function, [0, 0])[0], atol=1e-5)


def test_a_shock_to_all_nodes_changes_no_estimate_but_widens_the_forecast():
    panel = simulate(8, 60)
    calm = panel.model(time_effects=True).fit()
    panel.y += 5 * np.random.default_rng(0).standard_normal((60, 1))
    rough = panel.model(time_effects=True).fit()
    np.testing.assert_allclose(rough.summary().iloc[:4], calm.summary().iloc[:4], atol=1e-5)
    spreads = [
        f.forecast(1, exog={"x": np.zeros((1, 8))}, seed=1).draws.std() for f in (rough, calm)
    ]
    assert spreads[0] > 2 * spreads[1]


def test_debiasing_an_autoregression_solves_the_known_adjusted_score():
    y = simulate(40, 13, b0=0, b1=0).y
    network, periods = bn.Network.banded(40, 1), 12
    fit = bn.NAR(y, network, lags=(1, 0), errors="iid", pooling={"a": "shared"}).fit(debias=True)
    now, before = (each - each.mean(axis=0) for each in (y[1:], y[:-1]))

    def score(a):
        errors = now - a * before
        bias = (
            sum((periods - t) * a ** (t - 1) for t in range(1, periods)) / (periods - 1) / periods
        )
        return np.vdot(errors, before) / np.vdot(errors, errors) + bias

    assert fit.params.a.item() == pytest.approx(optimize.brentq(score, 0, 0.8), abs=1e-5)


@allows(bn.SmallSampleWarning)
@allows(bn.StabilityWarning)
@allows(bn.ConvergenceWarning)  # In so few periods the odd panel has no root. It counts too.
@pytest.mark.parametrize("time_effects", [False, True])
def test_debiased_estimates_centre_on_the_truth_and_others_do_not(time_effects):
    weights = bn.Network.banded(30, 2).to_sparse().toarray()
    models = [
        simulate(30, 11, seed=seed, weights=weights).model(time_effects=time_effects)
        for seed in range(40)
    ]
    for debias in (True, False):
        found = np.array([m.fit(debias=debias).summary().estimate[:4] for m in models])
        scores = (found.mean(axis=0) - [0.4, 0.3, 0.1, 1.0]) / found.std(axis=0) * np.sqrt(40)
        assert (np.abs(scores).max() < z_limit(8)) == debias


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.model(intercept=False).fit(debias=True), "lacks those intercepts"),
        (lambda p: p.model().fit(debias="yes"), "debias"),
        (lambda p: p.model(time_effects=True, terms=[bn.Trend()]), "trend.*same at all nodes"),
        (lambda p: p.model(time_effects=True, terms=[bn.Common()]), "common.*same at all nodes"),
        (lambda p: p.model(time_effects=True, errors=bn.Errors(volatility=True)), "Volatility"),
        (
            lambda p: bn.NAR(abs(p.y).round(), p.weights, family="poisson", time_effects=True),
            "Counts cannot have time_effects",
        ),
        (
            lambda p: bn.NAR(abs(p.y).round(), p.weights, family="poisson").fit(debias=True),
            "Counts cannot be debiased",
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(call, cause):
    with pytest.raises(bn.InputError, match=cause):
        call(simulate())
