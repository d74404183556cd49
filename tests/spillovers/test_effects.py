"""Direct and indirect effects."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesnar as bn
from tests.cases import allows, random_weights
from tests.spillovers.cases import QUIET, SAME_PERIOD, simulate


def kinds_of(matrix):
    direct = matrix.diagonal()
    return [direct, matrix.sum(1) - direct, matrix.sum(1), matrix.sum(0) - direct]


def test_effects_are_the_diagonal_and_sums_of_the_multiplier():
    panel = simulate(periods=300)
    fit = panel.model(pooling={}, terms=[bn.Neighbours("x")]).fit()
    own, weights = fit.params, panel.weights
    a, (b0, b1) = own.a.values, own.b.values.T[..., None]
    impulse = own.gamma.item() * np.eye(6) + own.neighbours_x.item() * weights
    systems = np.eye(6) - b0 * weights, np.eye(6) * (1 - a) - (b0 + b1) * weights
    expected = np.stack([kinds_of(np.linalg.solve(each, impulse)) for each in systems], axis=-1)
    by_node, means = (fit.effects(by_node=each, draws=5) for each in (True, False))
    np.testing.assert_allclose(by_node.params.sel(covariate="x").to_array(), expected)
    np.testing.assert_allclose(means.params.sel(covariate="x").to_array(), expected[:3].mean(1))
    assert by_node.plot_map("outward", covariate="x", horizon="long").axes


def test_the_long_run_is_where_forecasts_settle_after_a_lasting_rise():
    panel = simulate(periods=300)
    lags = bn.Lags(own=[1, 3], network=[0, 2], exog=[0, 2])
    terms, exog = [bn.Fading(2), bn.Common()], {"x": panel.x}
    fit = bn.NAR(panel.y, panel.weights, exog=exog, lags=lags, terms=terms, errors="iid").fit()
    rise = np.tile(np.eye(6)[2], (400, 1))
    high, low = (fit.forecast(400, exog={"x": each}, draws=2).mean for each in (rise, 0 * rise))
    change = (high - low).values[[0, -1]]
    effects = fit.effects(by_node=True, draws=2).params.sel(node=2, covariate="x")
    np.testing.assert_allclose(effects.direct, change[:, 2])
    np.testing.assert_allclose(effects.outward, change.sum(axis=1) - change[:, 2])


@given(st.integers(0, 1000), st.floats(-0.4, 0.4), st.floats(-0.25, 0.25), st.floats(-0.25, 0.25))
def test_with_shared_coefficients_the_total_is_a_simple_ratio(seed, a, b0, b1):
    weights = random_weights(5, np.random.default_rng(seed))
    process = bn.Process(weights, a=a, b=[[b0, b1]] * 5, gamma=2.0, lags=SAME_PERIOD)
    np.testing.assert_allclose(process.effects().total[0], [2 / (1 - b0), 2 / (1 - a - b0 - b1)])


def test_on_a_large_network_they_are_close_to_the_dense_ones():
    network = bn.Network.from_coordinates(*np.random.default_rng(0).random((2, 500)), k=5)
    process = bn.Process(network, a=0.3, b=[[0.4, 0.1]] * 500, gamma=1.0, lags=SAME_PERIOD)
    exact = kinds_of(np.linalg.inv(0.7 * np.eye(500) - 0.5 * network.to_sparse().toarray()))
    found = process.effects().sel(horizon="long").to_array()[:, 0]
    np.testing.assert_allclose(found, np.mean(exact, axis=1)[:3], rtol=1e-3)


def test_the_standard_error_is_the_delta_methods():
    fit = simulate(8, 600).model().fit()
    a, b0, b1, gamma = fit.summary().estimate[:4]
    slopes = np.array([gamma, gamma, gamma, 1 - a - b0 - b1]) / (1 - a - b0 - b1) ** 2
    found = fit.effects().std_errors.total.sel(covariate="x", horizon="long")
    # 2,000 draws leave a relative error of 1.6%.
    expected = np.sqrt(slopes @ fit.cov().values[:4, :4] @ slopes)
    assert float(found) == pytest.approx(expected, rel=0.06)


@allows(bn.BoundaryWarning)
def test_unstable_draws_are_counted_and_left_out_of_the_long_run_alone(tmp_path):
    fit = simulate(4, 25, a=0.55, b0=0.3, b1=0.15).model(pooling={}).fit()
    assert fit.stability().spectral_radius < 1
    with pytest.warns(bn.StabilityWarning, match="of 400 draws"):
        effects = fit.effects(draws=400)
    lacking = effects.draws.total.isnull().mean(["chain", "draw", "covariate"])
    assert 0 < effects.unstable_share == lacking.sel(horizon="long") > lacking.sel(horizon="short")
    assert np.isfinite(effects.summary()).all(axis=None)
    assert "Unstable draws" in repr(effects)
    effects.save(tmp_path / "effects.nc")
    loaded = bn.load(tmp_path / "effects.nc")
    assert loaded.unstable_share == effects.unstable_share
    assert loaded.summary().equals(effects.summary())


@allows(bn.StabilityWarning)
def test_an_unstable_estimate_has_no_long_run():
    effects = simulate(4, 40, a=0.65).model().fit().effects(draws=50)
    assert effects.params.sel(horizon="long").to_array().isnull().all()
    assert effects.interval().sel(horizon="short").to_array().notnull().all()


def test_compare_takes_all_three_kinds():
    model = simulate(8, 300).model()
    fit = model.fit()
    results = {
        "asymptotic": fit,
        "bootstrap": fit.bootstrap(200, n_jobs=1, **QUIET),
        "posterior": model.sample(500, chains=2, sampler="auto", **QUIET),
    }
    table = bn.compare(
        **{name: each.effects(draws=500) for name, each in results.items()}
    ).summary()
    assert set(table.index.get_level_values("block")) == {"direct", "indirect", "total"}
    # A 95% width from 200 replicates has a relative error of 7%.
    assert table.width_ratio.between(0.75, 1.25).all()


def test_a_model_without_effects_is_refused_by_name():
    panel = simulate()
    with pytest.raises(bn.InputError, match="no covariate"):
        panel.model(exog=None).fit().effects()
    counts = np.random.default_rng(0).poisson(5, panel.y.shape)
    fit = bn.NAR(counts, panel.weights, exog={"x": panel.x}, family="poisson", link="log").fit()
    with pytest.raises(bn.InputError, match="For counts"):
        fit.effects()


def test_effects_and_averages_say_which_covariance_they_rest_on():
    fit = simulate(periods=100).model().fit(cov="jackknife")
    for derived in (fit.effects(draws=20), fit.average()):
        assert "asymptotic, jackknife" in repr(derived)
        assert "asymptotic, jackknife" in bn.summary_table({"one": derived}).to_markdown()
