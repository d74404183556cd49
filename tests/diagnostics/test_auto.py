from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.core.regression.folds import Folds
from bayesnar.data.timeline import Timeline
from bayesnar.diagnostics.scores import normal_crps, quantile_crps
from bayesnar.diagnostics.search import means, noises, seasons, verdict
from bayesnar.diagnostics.search.horizon import Horizon
from bayesnar.diagnostics.search.recipe import Recipe
from bayesnar.diagnostics.search.scoring import Pool, Scorer
from bayesnar.support.faces import behind
from bayesnar.support.splits import Split, expanding_window
from benchmarks import panels
from tests.cases import allows, make_case

NETWORK = bn.Network.banded(12, 2)
LEVELS = (np.arange(40) + 0.5) / 40
EVERY = bn.Errors(spatial=True, node_variances=True, volatility=True, tails="student")


def rich_series(periods=400, seed=0):
    """A season of 7, a second own lag, unequal a, a covariate next door, and rich errors."""
    rng, weights = np.random.default_rng(seed), NETWORK.to_sparse()
    fixed = {"rho": 0.5, "sigma": np.linspace(0.5, 2, 12), "nu": 6.0}
    fixed |= {"volatility": 0.8, "volatility_own": 0.5, "volatility_memory": 0.85}
    noise = bn.Process(NETWORK, a=0.0, b=0.0, errors=replace(EVERY, fixed=fixed))
    y, rain = noise.simulate(periods, seed=rng).values, rng.standard_normal((periods, 12))
    for t in range(2, periods):
        y[t] += np.linspace(-0.3, 0.5, 12) * y[t - 1] + 0.2 * weights @ y[t - 1] + 0.25 * y[t - 2]
        y[t] += weights @ rain[t - 1] + np.sin(2 * np.pi * t / 7)
    return pd.DataFrame(y).mask(rng.random(y.shape) < 0.02), {"rain": rain}


@pytest.fixture(scope="module")
def chosen():
    y, exog = rich_series()
    return bn.auto(y, NETWORK, exog=exog)


def test_it_finds_the_parts_that_made_the_data(chosen):
    assert {"seasonal_7", "neighbours_rain"} <= {term.name for term in chosen.terms}
    assert (chosen.lags.own[:2], chosen.lags.network[0], chosen.pooling["a"]) == (
        (1, 2),
        1,
        "partial",
    )
    errors = chosen.errors
    assert (errors.node_variances, errors.volatility, errors.tails) == (True, True, "student")
    assert errors.spatial is not None
    gains = chosen.choice.gains
    assert (gains.gain / gains.std_error)[
        ["season 7", "neighbours' rain", "pooling of a"]
    ].min() > 2


def test_its_call_builds_the_same_model_and_its_choice_is_saved(chosen, tmp_path):
    y, exog = rich_series()
    built = eval(chosen.choice.call, {"bn": bn, "y": y, "network": NETWORK, "exog": exog})
    assert built.fit().params.identical(chosen.fit().params)
    assert built.choice is chosen.replace(lags=1).choice is None
    chosen.fit().save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc").model.choice
    assert (repr(loaded), loaded._repr_html_()) == (
        repr(chosen.choice),
        chosen.choice._repr_html_(),
    )
    assert loaded.candidates.groupby("part").chosen.sum().eq(1).all()


def test_a_covariates_name_stays_text_in_the_call_and_in_the_display():
    (y, exog), name = rich_series(150), '<b>"rain"'
    choice = bn.auto(y, NETWORK, exog=(exog := {name: exog["rain"]})).choice
    built = eval(choice.call, {"bn": bn, "y": y, "network": NETWORK, "exog": exog})
    assert name in [getattr(term, "covariate", None) for term in built.terms]
    assert "<b>" not in choice._repr_html_()


@pytest.mark.slow
def test_on_a_plain_process_it_loses_under_a_percent_to_the_true_model():
    ratios = []
    for seed in range(6):
        y = bn.Process(NETWORK, a=0.4, b=0.3, errors=bn.SAR(rho=0.5)).simulate(1200, seed=seed)
        true = bn.NAR(y[:200], NETWORK, pooling={"a": "shared", "b": "shared"})
        found = (m.fit().predict(y, quantiles=LEVELS) for m in (bn.auto(y[:200], NETWORK), true))
        ratios.append(
            np.divide(
                *(quantile_crps(y[200:].values, LEVELS, q.values[:, -1000:]).mean() for q in found)
            )
        )
    assert np.mean(ratios) < 1.01


@pytest.mark.parametrize("level", ["shared", "node", "partial"])
def test_the_quick_fits_are_those_of_fit(level):
    y = bn.Process(NETWORK, a=np.linspace(0, 0.6, 12), b=0.3).simulate(150, seed=0)
    recipe = Recipe(own=(3,), common=(2,), terms=(bn.Fading(5),), pooling=(("a", level),))
    model = bn.NAR(y, NETWORK, errors="iid", **recipe.options(1))
    pool = Pool.build(
        behind(bn.NAR(y, NETWORK)), [recipe], np.arange(12), [Split(80, 110), Split(110, 150)], 1
    )
    scorer = Scorer(pool, np.ones(y.shape))
    fits = scorer.folds.coefficients(*scorer.columns(recipe), 3, steps=60)
    for coefficients, (first, last) in zip(fits, pool.splits, strict=False):
        found = scorer.folds.residuals(coefficients, slice(first, last))
        expected = (y - model.replace(y=y[:first]).fit("ols").predict(y[:last]))[first - last :]
        # A fit stops learning the penalty once it moves by less than half a percent.
        tolerance = 2e-3 if level == "partial" else 1e-5
        assert_allclose(found, expected, atol=tolerance)


def test_collinear_candidates_are_passed_over():
    everyone = 1 - np.eye(6)
    y = bn.Process(everyone, a=0.2, b=0.6).simulate(200, seed=0)
    assert "common mean" not in bn.auto(y, everyone).choice.candidates.index
    data = np.random.default_rng(0).random((3, 30, 3))[..., [0, 0, 1, 2]]
    with pytest.raises(SingularError):
        Folds(data, (0,), [Split(20, 30)]).coefficients([0, 1, 2], ["shared"] * 3, 0)


def test_no_score_and_no_proposed_season_uses_its_own_period_or_a_later_one(monkeypatch):
    def scores(y):
        """Return each candidate's losses for the mean in the first round, and for the errors."""
        losses, original = {}, Scorer.losses

        def kept(self, recipe):
            losses.setdefault(recipe, original(self, recipe))
            return original(self, recipe)

        with monkeypatch.context() as patch:
            patch.setattr(Scorer, "losses", kept)
            patch.setattr(verdict, "simplest_of_best", lambda found, *_: list(found)[-1])
            spec = behind(bn.NAR(y, NETWORK))
            means.choose_mean(
                spec, spec, np.arange(12), expanding_window(np.arange(200), [30, 30, 40]), 1
            )
        rich = bn.NAR(y, NETWORK, terms=[bn.Fading(3)], pooling={"a": "partial"})
        horizon = Horizon(1, [Split(100, 150), Split(150, 200)], behind(rich).used)
        return losses, np.array(noises.NoiseScorer(behind(rich), horizon)(EVERY))

    y = rich_series(200)[0]
    changed = y.copy()
    changed[140:] += 3 * np.sin(np.arange(60))[:, None] + 5
    (before, noise), (after, other) = scores(y), scores(changed)
    assert before.keys() == after.keys()
    assert len(before) > 50
    for one, two in [*zip(noise, other, strict=True), *((before[k], after[k]) for k in before)]:
        if one is not None:
            assert_allclose(one[:40], two[:40], rtol=1e-9)
            assert abs(one[40] - two[40]) > 0.01


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (pd.date_range("2020", periods=50, freq="h"), [24, 168, 8766]),
        (pd.date_range("2020", periods=50, freq="D", tz="Europe/Rome"), [7, 365.25]),
        (pd.date_range("2020", periods=50, freq="B"), [5, 261]),
        (pd.date_range("2020", periods=50, freq="W"), [52.18]),
        (pd.date_range("2020", periods=50, freq="ME"), [12]),
        (pd.period_range("2020", periods=50, freq="Q"), [4]),
        (pd.period_range("1950", periods=50, freq="Y"), []),
        (pd.RangeIndex(50), []),
    ],
)
def test_dates_propose_the_day_the_week_and_the_year(times, periods):
    assert list(Timeline.regular(times)[0].cycles().values()) == periods


@pytest.mark.parametrize("period", [4, 7, 11, 24, 52, 9.4])
def test_the_series_propose_their_own_season(period):
    wave = 0.6 * np.sign(np.sin(2 * np.pi * (np.arange(240) + 0.3) / period))[:, None]
    errors = wave + np.random.default_rng(0).standard_normal((240, 10))
    assert pytest.approx(period, rel=0.005) in seasons.propose(
        Timeline(pd.RangeIndex(240), 1), errors
    )


def test_a_season_that_is_only_a_lag_is_found():
    y = np.random.default_rng(0).standard_normal((300, 12))
    for t in range(10, 300):
        y[t] += 0.5 * y[t - 10]
    assert 10 in bn.auto(y, NETWORK).lags.own


def test_the_scores_are_the_crps():
    actual, levels = np.array([-2.0, 0.3, 4.0]), (np.arange(4000) + 0.5) / 4000
    grid = np.linspace(-10, 10, 200_001)[:, None]
    expected = np.square(stats.norm.cdf(grid) - (grid >= actual)).sum(axis=0) * 1e-4
    assert_allclose(normal_crps(actual), expected, atol=2e-4)
    assert_allclose(quantile_crps(actual, levels, stats.norm.ppf(levels)), expected, atol=2e-4)


@allows(bn.IsolateWarning)
@pytest.mark.parametrize(
    "trouble", ["late", "flat", "isolate", "no edges", "static", "step", "log", "lag 0"]
)
def test_awkward_panels_get_a_model_that_fits(trouble):
    case, options = make_case(gaps=0.03), {}
    y, weights = case.y, case.weights
    if trouble in ("late", "flat"):
        y[:60, 2] = np.nan if trouble == "late" else 0.0
    elif trouble in ("isolate", "no edges"):
        weights[2 if trouble == "isolate" else slice(None)] = 0.0
    else:
        options = {
            "static": {"exog": {"height": pd.Series(np.arange(6.0))}},
            "step": {"exog": {"law": np.outer(np.arange(80) > 60, np.ones(6))}},
            "log": {"transform": "log_diff"},
            "lag 0": {"exog": case.exog, "exog_lag": 0},
        }[trouble]
        y = np.exp(y / 5) if trouble == "log" else y
    model = bn.auto(y, weights, **options)
    built = eval(
        model.choice.call, {"bn": bn, "y": y, "network": weights, "exog": options.get("exog")}
    )
    assert built.fit().params.identical(model.fit().params)
    assert np.isfinite(model.fit().params.a).all()
    assert "unequal variances" in model.choice.candidates.index


@pytest.mark.slow
def test_a_seed_picks_the_nodes_that_score_a_large_panel(monkeypatch):
    monkeypatch.setattr("bayesnar.diagnostics.search.auto._MOST_NODES", 6)
    y = rich_series(100)[0]
    one, same, other = (bn.auto(y, NETWORK, seed=s).choice.candidates for s in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


@allows(bn.BayesNARWarning)
@pytest.mark.parametrize("name", ["lombardy", "chickenpox", "gdp"])
@pytest.mark.slow
def test_on_real_panels_it_beats_the_default_model_and_covers(name):
    if name not in panels.names():
        pytest.skip("BAYESNAR_PANELS names no such panel")
    model = panels.load(name)
    y, test = model.y, len(model.y) // 4
    models = {"NAR": model, "auto": bn.auto(y[:-test], model.network).replace(y=y)}
    found = {
        k: m.replace(y=y[:-test])
        .fit()
        .predict(y, quantiles=[0.05, 0.95, *LEVELS])
        .values[:, -test:]
        for k, m in models.items()
    }
    actual = y.values[-test:] + 0 * found["auto"][0] * found["NAR"][0]
    crps = {k: np.nanmean(quantile_crps(actual, LEVELS, q[2:])) for k, q in found.items()}
    assert crps["auto"] < 0.9 * crps["NAR"]
    inside = (found["auto"][0] <= actual) & (actual <= found["auto"][1])
    assert 0.87 <= inside[np.isfinite(actual)].mean() <= 0.94
