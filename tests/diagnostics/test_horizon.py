"""`auto` for several steps, with a choice of transform, and with little data."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bayesnar as bn
from bayesnar.core.dynamics.recursion import Dynamics
from bayesnar.diagnostics.search.family_scoring import FamilyScorer
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.noises import NoiseScorer
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Pool, Scorer
from bayesnar.support.faces import behind
from bayesnar.support.splits import Split
from tests.cases import allows

NETWORK = bn.Network.banded(10, 2)
RECIPE = Recipe(own=(2,), common=(1,), terms=(bn.Fading(3), bn.Seasonal(4)))


def series(periods=200, seed=1):
    return bn.Process(NETWORK, a=0.4, b=0.3, errors="iid").simulate(periods, seed=seed).values


def test_the_errors_that_are_scored_are_those_of_real_forecasts():
    y = series(120)
    options = RECIPE.options(1)
    spec = RECIPE.applied_to(behind(bn.NAR(y, NETWORK)))
    pool = Pool.build(spec, [RECIPE], np.arange(10), [Split(90, 100), Split(100, 120)], steps=4)
    errors = Scorer(pool, np.ones(y.shape)).errors(RECIPE)
    fit = bn.NAR(y[:90], NETWORK, errors="iid", **options).fit()
    for origin in (90, 99):  # The second reaches into the next test set, which it must not see.
        expected = y[origin : origin + 4] - fit.forecast(4, y=y[:origin], seed=1).mean
        np.testing.assert_allclose(errors[:, origin - 90], expected, atol=1e-5)


def test_the_means_that_are_scored_for_counts_are_those_of_real_forecasts():
    y = bn.Process(NETWORK, a=0.4, b=0.3, intercept=3, family="poisson").simulate(120, seed=1)
    model = bn.NAR(y, NETWORK, family="poisson", pooling={"a": "shared", "b": "shared"})
    fit = model.fit()
    spec = behind(model)
    dynamics = Dynamics(spec.regressors, spec.layout.broadcast(behind(fit).free))
    scorer = FamilyScorer(spec, Horizon(3, [Split(100, 120)], spec.used))
    means = scorer._means(dynamics, 100, np.arange(100, 110), steps=3)
    np.testing.assert_allclose(means[:, 5], fit.forecast(3, y=y[:105], seed=1).mean)


def test_a_total_is_scored_by_its_normal_density_under_the_fitted_covariance():
    y = series(120)
    y[110, 2] = np.nan
    errors = bn.Errors(spatial=True, factors=1)
    model = bn.NAR(y, NETWORK, errors=errors, pooling={"a": "shared", "b": "shared"})
    spec = behind(model)
    found = NoiseScorer(spec, Horizon(2, [Split(100, 120)], spec.used))(errors)[-1]
    fit = model.replace(y=y[:100]).fit()
    residuals = (y[1:] - fit.predict(y).values)[99:] * np.sqrt(1 - 12 / 990)
    covariance = np.asarray(fit.process.covariance())
    for period in (0, 10):
        seen = ~np.isnan(residuals[period])
        sd = np.sqrt(covariance[np.ix_(seen, seen)].sum())
        assert found[period] == pytest.approx(-norm.logpdf(residuals[period][seen].sum(), 0, sd))


def test_several_steps_ask_whether_a_total_needs_a_common_shock():
    def asked(horizon):
        choice = bn.auto(series(), NETWORK, horizon=horizon).choice
        return "a common shock" in choice.candidates.index

    assert asked(3)
    assert not asked(1)


def test_one_step_is_scored_for_every_24_periods():
    assert "1 to 5 steps ahead" in repr(bn.auto(series(), NETWORK, horizon=5).choice)
    assert "1 to 3 steps ahead" in repr(bn.auto(series(80), NETWORK, horizon=5).choice)


def test_seasons_that_cancel_over_the_nodes_are_found():
    days = pd.date_range("2021-01-04", periods=210)
    waves = np.sin(2 * np.pi * (np.arange(210)[:, None] / 7 + np.arange(10) / 10))
    model = bn.auto(pd.DataFrame(series(210) + 1.5 * waves, days), NETWORK, horizon=3)
    assert model.pooling["seasonal_7"] in ("node", "partial")


@pytest.mark.parametrize(("power", "expected"), [(1, {None}), (4, {0.25, "log"})])
def test_the_transform_is_the_one_that_evens_the_errors_out(power, expected):
    level = 14 + 10 * np.sin(np.arange(300)[:, None] / 15)
    model = bn.auto((level + series(300) / 2) ** power, NETWORK, transform="auto", horizon=3)
    assert model.transform in expected
    assert "transform" in model.choice.candidates.index


def test_the_call_rebuilds_a_model_of_rates():
    exposure = np.linspace(1, 100, 10)
    y, network = (10 + series()) ** 2 * exposure, NETWORK
    model = bn.auto(y, network, transform="auto", exposure=exposure, horizon=2)
    assert behind(eval(model.choice.call)).identity == behind(model).identity


def test_negative_series_keep_their_scale_and_counts_refuse_one():
    assert bn.auto(series(), NETWORK, transform="auto").transform is None
    with pytest.raises(bn.InputError, match="transform"):
        bn.auto(np.ones((50, 10)), NETWORK, transform="auto", family="poisson")
    with pytest.raises(bn.InputError, match="horizon"):
        bn.auto(series(), NETWORK, horizon=0)


def test_little_data_get_the_simplest_model():
    model = bn.auto(series(12), NETWORK, horizon=4)
    assert (model.lags, model.terms, model.pooling["a"]) == ((1, 1), (), "shared")
    assert "too few periods" in repr(model.choice)
    assert model.choice.gains.empty


def test_a_search_that_breaks_down_gives_a_model_that_can_be_fitted():
    y = series(150) + 10
    y[:, 3] *= 1e6
    model = bn.auto(y, NETWORK)
    assert "Empty" not in repr(model.choice)
    assert behind(model).layout.size == 12


@pytest.mark.slow
@allows(bn.BoundaryWarning)
def test_chance_seasons_are_rare_and_a_plain_process_loses_little():
    days = pd.date_range("2021-01-04", periods=260)
    seasons, ratios = 0, []
    for seed in range(60):
        y = pd.DataFrame(series(260, seed), days)
        model = bn.auto(y[:200], NETWORK, horizon=5)
        seasons += any(isinstance(term, bn.Seasonal) for term in model.terms)
        true = bn.NAR(y, NETWORK, errors="iid", pooling={"a": "shared", "b": "shared"})
        models = {"auto": model.replace(y=y), "true": true}
        mae = bn.backtest(models, test=60, horizons=[1, 5], draws=0).summary().mae
        ratios.append(mae["auto"].sum() / mae["true"].sum())
    assert seasons <= 3
    assert np.mean(ratios) < 1.01
