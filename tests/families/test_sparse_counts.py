"""Counts with empty nodes, empty phases and single cases, and at any level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import null_space

import bayesnar as bn
from bayesnar.core.glm import negative_binomial
from bayesnar.core.glm.aliasing import aliasing
from bayesnar.core.regression.layout import Layout
from bayesnar.exceptions import silenced
from bayesnar.support.faces import behind
from tests.cases import FEW_DRAWS, allows

NETWORK = bn.Network.banded(4, 1)
DAYS = pd.date_range("2021-01-04", periods=140)
SHARED = {"a": "shared", "b": "shared"}
KINDS = [(f, link) for f in ("poisson", "negative_binomial") for link in ("identity", "log")]
QUIET = {"seed": 1, "progress": False}


def counts(level=8.0, seed=1):
    moving = np.exp(0.2 * bn.Process(NETWORK, a=0.4, b=0.3).simulate(140, seed=seed).values)
    return pd.DataFrame(np.random.default_rng(seed).poisson(level * moving), DAYS, dtype=float)


@given(st.integers(0, 1000), st.sampled_from(["node", "shared"]))
def test_the_aliased_coefficients_are_those_of_the_dense_null_space(seed, level):
    rng = np.random.default_rng(seed)
    pooling = {"p": "node", "q": "shared", "r": "shared", "c": level}
    layout = Layout.build(tuple(pooling), pooling, None, np.ones((4, 3), dtype=bool))
    informing = rng.random((6, 3)) < rng.random(3)
    fields = [each * informing for each in (*rng.integers(2, size=(3, 6, 3)), np.ones((6, 3)))]
    units = layout.broadcast(np.eye(layout.size))
    design = np.einsum("ktn,jkn->tnj", np.array(fields), units).reshape(-1, layout.size)
    null = null_space(design)
    found = aliasing(fields, layout, np.ones(layout.size, dtype=bool))
    np.testing.assert_array_equal(found.involved, np.linalg.norm(null, axis=1) > 1e-8)
    assert found.pivots.sum() == null.shape[1]
    assert not null_space(design[:, ~found.pivots]).size


@allows(bn.IsolateWarning)
@pytest.mark.parametrize(("family", "link"), KINDS)
@pytest.mark.parametrize("pooling", [None, SHARED])
def test_an_isolated_node_without_cases_changes_nothing_at_the_others(family, link, pooling):
    options = {"family": family, "link": link, "pooling": pooling}
    wider = np.pad(NETWORK.to_sparse().toarray(), (0, 1))
    with pytest.warns(bn.BoundaryWarning) as said:
        fit = bn.NAR(counts().assign(x=0).set_axis(range(5), axis=1), wider, **options).fit()
    assert "4" in " ".join(str(each.message) for each in said)
    expected = _quietly(bn.NAR(counts(), NETWORK, **options).fit).summary()
    found = fit.summary().loc[expected.index]
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-3)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=0.01)
    assert fit.stability().is_stable
    assert fit.forecast(10, seed=1).interval(0.9).sel(node=4).max() == 0


def _quietly(call):
    with silenced():
        return call()


def test_an_empty_phase_is_named_and_the_lags_are_those_of_the_other_days():
    y = counts(20)
    y[DAYS.day_of_week == 6] = 0
    pooling = SHARED | {"intercept": "shared"}
    model = bn.NAR(
        y, NETWORK, terms=[bn.Seasonal("week")], family="poisson", link="log", pooling=pooling
    )
    with pytest.warns(bn.BoundaryWarning, match="none in phase 6 of seasonal_week"):
        fit = model.fit()
    past = np.log1p(y.to_numpy()[:-1])
    days = np.repeat(DAYS.day_of_week[1:], 4)
    lags = [past.ravel(), (past @ NETWORK.to_sparse().T).ravel()]
    design = np.column_stack([*lags, np.eye(7)[days][:, :6]])[days < 6]
    peer = sm.GLM(y.to_numpy()[1:].ravel()[days < 6], design, sm.families.Poisson()).fit()
    table = fit.summary()
    np.testing.assert_allclose(table.estimate[:2], peer.params[:2], atol=1e-6)
    np.testing.assert_allclose(table.std_error[:2], peer.bse[:2], rtol=0.01)
    assert table.std_error[2:].isna().all()
    ends = fit.forecast(7, seed=1).interval(0.9)
    assert ends[6].max() == 0
    assert 8 < ends[2].min() < ends[2].max() < 40


@allows(bn.BoundaryWarning)
def test_a_single_case_after_the_neighbours_peak_gives_no_infinite_effect():
    y = counts()
    y[3] = 0.0
    y.iloc[y[2][:-1].argmax() + 1, 3] = 1
    fit = bn.NAR(y, NETWORK, family="poisson", link="log").fit()
    assert fit.params.b.sel(node=3) == fit.params.a.sel(node=3) == 0
    assert np.exp(fit.params.intercept.sel(node=3)) == pytest.approx(1 / 139)


@allows(bn.BoundaryWarning)
def test_standard_errors_of_the_lags_do_not_depend_on_the_size_of_counts():
    noise = np.random.default_rng(0).gamma(5, 0.2, (140, 4)) * counts(1e4) / 1e4
    tables = [
        bn.NAR((level * noise).round(), NETWORK, family="negative_binomial", pooling=SHARED)
        .fit()
        .summary()
        for level in (2e3, 2e5, 1e9)
    ]
    for table in tables[1:]:
        np.testing.assert_allclose(table.std_error[:2], tables[0].std_error[:2], rtol=0.01)


@given(st.floats(2.7, 7), st.integers(0, 100))
def test_quantiles_of_large_poisson_means_are_exact(exponent, seed):
    levels = stats.norm.cdf(np.random.default_rng(seed).uniform(-4.5, 4.5, 200))
    mean = 10**exponent
    found = negative_binomial.quantile(levels, np.array(mean), 0.0)
    assert np.all(stats.poisson.cdf(found, mean) >= levels)
    assert np.all(stats.poisson.cdf(found - 1, mean) < levels)


@allows(bn.RidgeBiasWarning)
def test_a_ridge_draws_its_coefficients_with_their_standard_errors():
    fit = bn.NAR(counts(), NETWORK, family="poisson", link="log", pooling=SHARED).fit(ridge=0.5)
    state = behind(fit)
    members = state.ensemble(2000, np.random.default_rng(0), vary=True).coefficients
    np.testing.assert_allclose(members.std(axis=0), fit.summary().std_error, rtol=0.06)
    assert 5 < fit.forecast(3, seed=1).mean.mean() < 12


@FEW_DRAWS
@allows(bn.BoundaryWarning)
@pytest.mark.parametrize("link", ["identity", "log"])
def test_partly_pooled_intercepts_give_a_quiet_node_a_rate_between_none_and_the_others(link):
    network = bn.Network.banded(12, 1)
    y = np.random.default_rng(0).poisson(0.06, (60, 12))
    y[:, 0] = 0
    pooling = SHARED | {"intercept": "partial"}
    model = bn.NAR(y, network, family="poisson", link=link, lags=0, pooling=pooling)
    fit = model.fit()
    for result in (fit, fit.bootstrap(49, **QUIET), model.sample(100, chains=1, tune=100, **QUIET)):
        rates = result.forecast(1, seed=1).mean.values[0]
        assert 0.005 < rates[0] < rates[1:].mean()


def test_an_exposure_that_lacks_the_forecasts_dates_is_told_so():
    sizes = counts() + 1
    fit = _quietly(bn.NAR(counts(seed=2), NETWORK, family="poisson", exposure=sizes).fit)
    with pytest.raises(bn.InputError, match=r"exposure has no value at .* in 2021-05-24"):
        fit.forecast(2, exposure=sizes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesnar.BayesNARWarning")
@settings(max_examples=30)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([0.01, 0.3, 20, 2e5, 1e9]),
    st.sets(st.sampled_from(["node", "phase", "single"])),
    st.sampled_from([None, SHARED]),
)
def test_any_counts_give_three_intervals_and_a_forecast_in_their_range(kind, level, empty, pooling):
    y = counts(level)
    if "phase" in empty:
        y[DAYS.day_of_week == 6] = 0
    if "node" in empty:
        y[1] = 0.0
    if "single" in empty:
        y[3] = 1.0 * (np.arange(140) == 70)
    terms = [bn.Seasonal("week")] if "phase" in empty else []
    model = bn.NAR(y, NETWORK, family=kind[0], link=kind[1], terms=terms, pooling=pooling)
    fit = model.fit()
    posterior = model.sample(20, chains=1, tune=40, **QUIET)
    for result in (fit, fit.bootstrap(19, **QUIET), posterior):
        table = result.summary().dropna()
        assert (table.lower <= table.upper).all()
        ends = result.forecast(7, seed=1, draws=200).interval(0.8)
        assert 0 <= ends.min() <= ends.max() <= 10 * y.max(axis=None) + 2
        if level >= 20:
            assert y[0].median() / 10 < ends[2, 0, 1] < 10 * y[0].max()
