import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.core.dynamics.companion import dense_companion, sparse_companion
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import allows, make_case

SHARED = dict.fromkeys(["a", "b", "intercept"], "shared")
LAGS = bn.Lags(own=[1, 4], network=[2], exog=[0, 2])
TERMS = [
    bn.Seasonal(3),
    bn.Seasonal(10.5, harmonics=2),
    bn.Trend(),
    bn.Common([1, 3]),
    bn.Fading(5),
    bn.Neighbours("x2"),
]
PAST = [bn.Common([1, 3]), bn.Fading(5)]


def fading(y, half_life):
    return pd.DataFrame(y).ewm(halflife=half_life, adjust=False, ignore_na=True).mean().to_numpy()


def columns(y, weights, exog, t, means):
    """The regressors of LAGS and TERMS in period t, by their names in a summary."""
    nodes = y.shape[1]
    everyone, faded = np.full((nodes, nodes), 1 / nodes), fading(y[:t], 5)[-1]
    found = {
        "a[1]": y[t - 1],
        "a[4]": y[t - 4],
        "b[2]": slow.neighbour_term(y[t - 2], weights, means),
        **{f"gamma[x{k + 1}, {lag}]": exog[t - lag, :, k] for k in (0, 1) for lag in (0, 2)},
        **{f"seasonal_3[{k}]": float(t % 3 == k) - (t % 3 == 0) for k in (1, 2)},
        **{
            f"seasonal_10_5[{wave.__name__} {k}]": wave(2 * np.pi * k * t / 10.5)
            for k in (1, 2)
            for wave in (np.sin, np.cos)
        },
        "trend": t,
        **{f"common[{k}]": slow.neighbour_term(y[t - k], everyone, means) for k in (1, 3)},
        "fading_5[own]": faded,
        "fading_5[network]": slow.neighbour_term(faded, weights, means),
        "neighbours_x2": weights @ exog[t, :, 1],
        "intercept": 1,
    }
    return pd.DataFrame(found)


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_every_term_equals_least_squares_on_its_written_out_regressors(gaps):
    case = make_case(gaps=gaps)
    y, means = case.y, np.nanmean(case.y, axis=0)
    table = pd.concat(
        columns(y, case.weights, case.exog, t, means).assign(y=y[t]) for t in range(4, len(y))
    ).dropna()
    response = table.pop("y")
    fit = case.model("iid", lags=LAGS, terms=TERMS, pooling=SHARED).fit("ols")
    assert fit.nobs == len(table)
    assert_allclose(
        fit.summary().estimate[list(table)], np.linalg.lstsq(table, response)[0], atol=1e-9
    )


def test_a_forecast_runs_every_term_on_by_itself():
    case = make_case(periods=86)
    options = {"lags": LAGS, "terms": TERMS, "pooling": SHARED}
    fit = bn.NAR(case.y[:80], case.weights, exog=case.exog[:80], **options).fit()
    y, estimates = case.y.copy(), fit.summary().estimate
    for t in range(80, 86):
        table = columns(y, case.weights, case.exog, t, np.zeros(6))
        y[t] = table @ estimates[list(table)]
    assert_allclose(fit.forecast(6, exog=case.exog[80:], seed=0).mean, y[80:], atol=1e-9)
    assert_allclose(fit.predict(y, exog=case.exog)[-6:], y[80:], atol=1e-9)


@pytest.fixture(scope="module")
def remembering():
    case = make_case(periods=150)
    return case, case.model("iid", exog=None, lags=bn.Lags([1, 4], [2]), terms=PAST).fit()


def test_responses_and_stability_follow_the_common_and_the_fading_means(remembering):
    case, fit = remembering
    p, steps = fit.params, 400
    y, mean = np.zeros((4 + steps, 6)), np.zeros(6)
    y[3, 2], kept = 1.0, 0.5 ** (1 / 5)
    for t in range(4, len(y)):
        mean = kept * mean + (1 - kept) * y[t - 1]
        y[t] = (p.a.values * y[[t - 1, t - 4]].T).sum(axis=1)
        y[t] += p.b.values[:, 0] * (case.weights @ y[t - 2])
        y[t] += p.common.values @ y[[t - 1, t - 3]].mean(axis=1)
        y[t] += p.fading_5.values @ [mean, case.weights @ mean]
    assert_allclose(fit.process.impulse_response(20, source=2)[..., 0], y[3:24], atol=1e-12)
    rate = (np.linalg.norm(y[-20:]) / np.linalg.norm(y[-220:-200])) ** (1 / 200)
    assert fit.stability().spectral_radius == pytest.approx(rate, abs=2e-3)


def test_the_sparse_companion_has_the_dense_ones_eigenvalues(remembering):
    dynamics = behind(remembering[1].process).dynamics
    dense, thin = (
        np.sort(np.abs(np.linalg.eigvals(matrix)))[-12:]
        for matrix in (dense_companion(dynamics), sparse_companion(dynamics).toarray())
    )
    assert_allclose(thin, dense, atol=1e-8)


def test_the_bootstraps_panels_follow_the_same_recursion_as_the_fit(remembering):
    fit = behind(remembering[1])
    resampler = fit.resampler("wild")
    panel = resampler.panels(np.random.default_rng(0), 1)[0]
    design = fit.spec.design.with_series(panel)
    errors = design.residuals(design.centre(fit.free))
    assert_allclose(np.abs(errors), np.abs(resampler.centred) * resampler.scale, atol=1e-9)


CALENDARS = {
    "days": (pd.date_range("2021-03-04", periods=400), 7, lambda t: t.day_of_week),
    "working days": (pd.bdate_range("2021-03-04", periods=400), 5, lambda t: t.day_of_week),
    "months": (pd.date_range("1990-05-31", periods=400, freq="ME"), 12, lambda t: t.month - 1),
    "quarters": (pd.period_range("1920Q3", periods=400, freq="Q"), 4, lambda t: t.quarter - 1),
    "hours": (
        pd.date_range("2021-03-20 05:00", periods=400, freq="h", tz="Europe/Rome"),
        24,
        lambda t: t.hour,
    ),
    "years": (pd.Index(np.arange(1603, 2003)), 4, lambda t: (t - 1603) % 4),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_seasons_phase_follows_the_dates_in_any_stretch_and_in_a_forecast(name):
    times, period, phase = CALENDARS[name]
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 1, period)
    effects -= effects.mean()
    y = pd.DataFrame(effects[phase(times), None] + rng.normal(0, 1e-3, (400, 3)), times)
    model = bn.NAR(y[:390], bn.Network.banded(3, 1), lags=0, terms=[bn.Seasonal(period, name="s")])
    fit = model.fit()
    assert_allclose(fit.params.s, effects[1:], atol=1e-3)
    assert_allclose(fit.forecast(10, seed=0).mean, y[390:], atol=1e-2)
    assert_allclose(fit.predict(y[333:]), y[333:], atol=1e-2)
    assert_allclose(model.split([0] * 101 + [1] * 289)[1].fit().params.s, effects[1:], atol=1e-3)


@given(st.integers(1, 40), st.integers(0, 5))
def test_predictions_do_not_depend_on_where_the_new_data_begin(start, seed):
    y, network, _ = make_case(seed=seed).labelled()
    fit = bn.NAR(y, network, terms=[bn.Trend(), bn.Seasonal(7.5, harmonics=1)]).fit()
    assert_allclose(fit.predict(y[start:]), fit.predict(y)[start:], atol=1e-10)


def test_a_saved_stretch_keeps_its_place_in_the_season(tmp_path):
    case = make_case()
    model = case.model(lags=LAGS, terms=TERMS).split([0] * 11 + [1] * 69)[1]
    model.fit().save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc").model
    assert loaded.lags == LAGS
    assert loaded.replace(intercept=True).fit().params.identical(model.fit().params)


def test_under_a_set_of_lags_a_gap_counts_as_its_own_prediction():
    case = make_case()
    fit = case.model(exog=None, lags=bn.Lags(own=[1, 2, 7])).fit()
    case.y[30, 2] = np.nan
    predictions = fit.predict(case.y)
    assert predictions.notnull().all()
    # Up to the next period, only the errors beside the gap tell of it.
    precision = np.linalg.inv(fit.process.covariance().values)
    errors = np.nan_to_num(case.y[30] - predictions.sel(time=30).values)
    case.y[30, 2] = predictions.sel(time=30, node=2) - precision[2] @ errors / precision[2, 2]
    assert_allclose(fit.predict(case.y).sel(time=31), predictions.sel(time=31))


def test_halves_of_a_model_with_a_long_lag_share_out_its_equations():
    model = make_case(periods=300).model(exog=None, lags=bn.Lags(own=[1, 52]))
    methods = {"own": lambda half: half.replace(errors="iid").fit()}
    found = bn.agreement(model, methods=methods, progress=False).details().loc["odd against even"]
    half, whole = found.first_half_width.mean(), methods["own"](model).std_errors
    assert 1.3 < half / (1.96 * whole.drop_vars("sigma").to_stacked_array("k", []).mean()) < 1.6


def test_a_list_of_two_lags_keeps_its_meaning_with_a_warning():
    with pytest.warns(bn.DataWarning, match=r"bn.Lags\(own=\[1, 7\]"):
        assert make_case().model(lags=[1, 7]).lags == (1, 7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda _: bn.Lags(own=[0, 1]), "A lag in own must be a whole number of at least 1"),
        (lambda _: bn.Lags(network="1,2"), "list of lags"),
        (lambda _: bn.Seasonal(365.25), "harmonics="),
        (lambda _: bn.Seasonal(7, harmonics=4), "at most 3"),
        (lambda _: bn.Fading(0), "above 0"),
        (lambda case: case.model(terms=[bn.Neighbours("snow")]), "'snow', which is no covariate"),
        (lambda case: case.model(lags=LAGS, exog_lag=2), "not both"),
        (lambda case: case.model(terms=[bn.Trend(), bn.Trend()]), "'trend' for two things"),
        (
            lambda case: bn.NAR(*case.labelled()[:2], terms=[bn.Trend()]).fit().predict(case.y),
            "follows the calendar",
        ),
    ],
)
@allows(bn.DataWarning)
def test_what_makes_no_sense_is_refused_by_name(build, message):
    with pytest.raises(bn.InputError, match=message):
        build(make_case())
