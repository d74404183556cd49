"""The same-period network term in a fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import bayesnar as bn
from bayesnar.core.dynamics import reduced_form
from bayesnar.support.faces import behind
from benchmarks import panels
from tests import slow
from tests.cases import allows, random_weights, z_limit
from tests.spillovers.cases import QUIET, SAME_PERIOD, SHARED, log_likelihood, peak, simulate

GROUPS = np.array([0, 0, 1, 1])


@pytest.mark.parametrize(
    ("level", "units"), [("shared", [0] * 4), ("group", GROUPS), ("node", range(4))]
)
def test_the_fit_is_the_peak_of_the_reduced_forms_likelihood(level, units):
    panel, count = simulate(4, 150), len(set(units))
    fit = panel.model(pooling={"a": "shared", "b": level}, groups=GROUPS).fit()

    def function(v):
        b = v[1 : 1 + 2 * count].reshape(count, 2)[list(units)]
        return log_likelihood(panel, v[0], *b.T, v[-6], v[-5:-1], v[-1] ** 2 * np.eye(4))

    best, covariance = peak(function, np.r_[np.zeros(6 + 2 * count), 1.0])
    table = fit.summary()
    np.testing.assert_allclose(table.estimate, best, atol=2e-5)
    assert fit.loglik == pytest.approx(function(best))
    # Ours are up to √(nobs/(nobs − coefficients)) larger, for the residuals' shrinkage.
    ratios = (table.std_error / np.sqrt(covariance.diagonal())).iloc[:-1]
    assert ratios.between(0.999, np.sqrt(596 / (596 - best.size)) + 1e-3).all()


def test_with_sar_errors_on_another_network_it_is_the_joint_peak():
    panel, phi = simulate(5, 200), random_weights(5, np.random.default_rng(3))
    table = panel.model(errors=bn.SAR(phi)).fit().summary()

    def function(v):
        return log_likelihood(panel, *v[:4], v[4:9], slow.sar_covariance(phi, *v[9:]))

    best, covariance = peak(function, np.r_[np.zeros(10), 1.0])
    np.testing.assert_allclose(table.estimate, best, atol=5e-5)
    np.testing.assert_allclose(table.std_error[:9], np.sqrt(covariance.diagonal()[:9]), rtol=0.02)
    assert table.std_error["rho"] == pytest.approx(np.sqrt(covariance[9, 9]), rel=0.05)


def test_without_lags_in_time_it_is_spregs_fixed_effects_lag_model():
    spreg, libpysal = pytest.importorskip("spreg"), pytest.importorskip("libpysal")
    panel = simulate(30, 12, a=0, b1=0)
    fit = panel.model(lags=bn.Lags(own=0, network=[0])).fit()
    weights = libpysal.weights.full2W(panel.weights)
    peer = spreg.Panel_FE_Lag(panel.y.reshape(-1, 1), panel.x.reshape(-1, 1), weights)
    table = fit.summary().loc[["gamma[x]", "b[0]"]]
    np.testing.assert_allclose(table.estimate, peer.betas.ravel(), atol=1e-6)
    assert float(fit.params.sigma) ** 2 == pytest.approx(float(np.ravel(peer.sig2)[0]), rel=1e-5)


@pytest.mark.skipif("cigarettes" not in panels.names(), reason="BAYESNAR_PANELS lacks the panel")
@allows(bn.StabilityWarning)
def test_the_cigarette_estimates_and_effects_are_the_known_ones():
    fit = panels.cigarettes().fit()
    known = [0.869812, 0.302486, -0.276683, -0.114822, -0.020792]
    np.testing.assert_allclose(fit.summary().estimate[:5], known, atol=2e-6)
    effects = fit.effects(draws=20).params.sel(covariate="price").to_array()
    known = [[-0.1178, -0.8913], [-0.0468, -0.2087], [-0.1646, -1.1000]]
    np.testing.assert_allclose(effects, known, atol=1e-4)


@pytest.mark.parametrize("level", ["shared", "group"])
def test_the_sparse_determinant_and_its_derivatives_equal_the_dense_ones(level):
    nodes = 450
    network = bn.Network.from_coordinates(*np.random.default_rng(0).random((2, nodes)), k=4)
    y, groups = np.random.default_rng(1).normal(size=(4, nodes)), np.arange(nodes) % 2
    options = {"lags": SAME_PERIOD, "errors": "iid", "groups": groups}
    model = bn.NAR(y, network, pooling=SHARED | {"b": level}, **options)
    design, weights = behind(model).design, network.to_sparse().toarray()
    units = np.eye(2)[:, groups] if level == "group" else np.ones((1, nodes))
    b = np.array([0.8, -0.3])[: len(units)]
    system = np.eye(nodes) - (b @ units)[:, None] * weights
    echo = weights @ np.linalg.inv(system)
    coefficients = np.zeros(design.layout.size)
    coefficients[design.terms.entries] = b
    gradient, curvature = design.terms.derivatives(coefficients)
    assert design.terms.value(coefficients) == pytest.approx(
        3 * np.linalg.slogdet(system)[1], rel=1e-8
    )
    np.testing.assert_allclose(gradient, -3 * units @ echo.diagonal(), rtol=1e-5)
    np.testing.assert_allclose(curvature, 3 * units @ (echo * echo.T) @ units.T, rtol=1e-4)
    assert design.terms.value(np.full(design.layout.size, 1.01)) == -np.inf


@given(st.integers(0, 1000), st.floats(0.1, 2.0))
def test_an_echo_dies_out_exactly_when_the_spectral_radius_is_below_one(seed, size):
    rng = np.random.default_rng(seed)
    weights, b = random_weights(5, rng), 2 * size * rng.random((1, 5))
    radius = np.abs(np.linalg.eigvals(b.T * weights)).max()
    assert reduced_form.settles(b, [sparse.csr_array(weights)]) == (radius < 1)


def test_stability_responses_and_forecasts_are_the_reduced_forms():
    panel = simulate()
    fit = panel.model().fit()
    own = fit.params
    inverse = np.linalg.inv(np.eye(6) - own.b.values[0] * panel.weights)
    step = inverse @ (own.a.item() * np.eye(6) + own.b.values[1] * panel.weights)
    assert fit.stability().spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(step)).max())
    responses = fit.impulse_response(2, draws=2).params.response
    np.testing.assert_allclose(responses, [inverse, step @ inverse, step @ step @ inverse])
    later = {"x": np.ones((1, 6))}
    forecast = fit.forecast(1, exog=later, parameter_uncertainty=False)
    drift = inverse @ (own.intercept.values + own.gamma.item())
    np.testing.assert_allclose(forecast.mean[0], step @ panel.y[-1] + drift)
    np.testing.assert_allclose(
        forecast.covariance()[0], own.sigma.item() ** 2 * inverse @ inverse.T
    )
    predicted = fit.predict(np.vstack([panel.y[-1], np.full(6, 9.0)]), exog={"x": np.ones((2, 6))})
    np.testing.assert_allclose(predicted[0], forecast.mean[0])


def assert_recovered(fit):
    table = fit.summary().iloc[:4]
    assert (abs(table.estimate - [0.4, 0.3, 0.1, 1.0]) < z_limit(4) * table.std_error).all()


def test_a_simulated_process_is_recovered():
    network, x = bn.Network.banded(10, 2), np.random.default_rng(0).normal(size=(3000, 10))
    process = bn.Process(network, a=0.4, b=[[0.3, 0.1]] * 10, gamma=1.0, lags=SAME_PERIOD)
    y = process.simulate(3000, exog=x[..., None], seed=1)
    options = {"lags": SAME_PERIOD, "errors": "iid", "pooling": SHARED}
    assert_recovered(bn.NAR(y, network, exog=x[..., None], **options).fit())


def test_a_network_that_changes_has_its_own_determinant_in_each_period():
    rng = np.random.default_rng(0)
    weights = np.repeat([random_weights(5, rng, 0.2) for _ in range(3)], 40, axis=0)
    panel = simulate(5, 120, a=0, b1=0, weights=weights)
    times, targets, sources = np.nonzero(weights)
    edges = {"time": times, "source": sources, "target": targets, "weight": weights[weights > 0]}
    network = bn.Network.from_edges(
        pd.DataFrame(edges), time="time", weight="weight", directed=True, nodes=range(5)
    )
    options = {"lags": bn.Lags(0, [0]), "errors": "iid", "pooling": {"b": "shared"}}
    fit = bn.NAR(panel.y, network, **options).fit()

    def function(v):
        systems = np.eye(5) - v[0] * weights
        errors = (systems @ panel.y[..., None])[..., 0]
        return np.linalg.slogdet(systems)[1].sum() - 300 * np.log(errors.var(axis=0).mean())

    assert fit.params.b.item() == pytest.approx(peak(function, [0.0])[0][0], abs=1e-5)


def test_a_few_gaps_hardly_move_the_estimates():
    panel = simulate(12, 600, weights=bn.Network.banded(12, 2).to_sparse().toarray())
    panel.y[np.random.default_rng(0).random(panel.y.shape) < 0.02] = np.nan
    assert_recovered(panel.model().fit())


@pytest.mark.parametrize("scheme", ["residual", "parametric", "block"])
def test_each_bootstrap_is_about_as_wide_as_the_asymptotic_interval(scheme):
    fit, blocks = simulate(8, 400).model().fit(), {"blocks": 80} if scheme == "block" else {}
    boot = fit.bootstrap(100, scheme=scheme, n_jobs=1, **blocks, **QUIET)
    # A spread from n independent pieces has the relative error 1/√(2n).
    error = np.sqrt(1 / 200 + sum(1 / (2 * each) for each in blocks.values()))
    ratios = (boot.summary().std_error / fit.summary().std_error).iloc[:4]
    assert (abs(np.log(ratios)) < z_limit(12) * error).all()


def test_choosing_the_order_keeps_the_same_period_term():
    model = simulate(8, 300, b1=0).model()
    chosen = bn.select_order(model, 2)
    assert chosen.best == bn.Lags(own=[1], network=[0])
    assert chosen.plot().axes


def test_sar_errors_on_the_same_network_are_warned_of():
    with pytest.warns(bn.NetworkWarning, match="same network"):
        simulate().model(errors="sar")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.model().fit("ols"), "least squares is biased"),
        (lambda p: p.model().fit(ridge="cv"), "period that it predicts"),
        (lambda p: p.model().fit().bootstrap(scheme="wild"), "flips a period's errors"),
        (lambda p: bn.calibrate(p.model().fit(), scheme="wild"), "flips a period's errors"),
        (lambda p: bn.Lags(own=[0, 1]), "A lag in own"),
        (
            lambda p: bn.NAR(abs(p.y).round(), p.weights, lags=SAME_PERIOD, family="poisson"),
            "Counts cannot have a network lag of 0",
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(call, cause):
    with pytest.raises(bn.InputError, match=cause):
        call(simulate())


def test_gaps_that_would_bias_b_are_warned_of():
    panel = simulate(20, 200, weights=bn.Network.banded(20, 2).to_sparse().toarray())
    panel.y[::100, 0] = np.nan
    panel.model()
    panel.y[::5, ::2] = np.nan
    with pytest.warns(bn.DataWarning, match="10.0% of the values are missing.*7% of its"):
        panel.model()
    panel.model(lags=1)
