"""Models with many parts go through every call, and give the numbers that a hand would.

A test that takes `panel` runs on both models of `by_hand`. `assert_allclose` also requires that two
arrays have NaN in the same places.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy import stats

import bayesnar as bn
from tests import slow
from tests.cases import allows, z_limit
from tests.parts import by_hand
from tests.parts.by_hand import (
    KINDS,
    NODES,
    PERIODS,
    QUIET,
    TIMES,
    EveryTerm,
    Regression,
    SamePeriod,
    plain_fit,
)

pytestmark = allows(bn.BayesNARWarning)

GAPS_BY_EM = 0.02
"""The share of residuals that are gaps. A fit fills them by EM, and these tests leave them out."""
MEDIAN_ERROR = np.sqrt(np.pi / 2)
"""The standard error of a median of normal draws, over that of their mean."""


@pytest.fixture(params=[EveryTerm, SamePeriod])
def panel(request):
    return request.param.simulated()


@pytest.fixture
def every_term():
    return EveryTerm.simulated()


@pytest.fixture
def fit(panel):
    return by_hand.results_of(panel)["fit"]


@pytest.fixture(params=KINDS)
def result(request, panel):
    return by_hand.results_of(panel)[request.param]


def estimates(result):
    return result.summary().estimate


def residuals(panel, result):
    """y less its mean by hand and any time effects, in all periods."""
    found = panel.y - panel.mean(estimates(result))
    if result.time_effects is not None:
        found[panel.presample :] -= result.time_effects.values[:, None]
    return found


def two_steps(panel, cov="model"):
    """EGLS, and the same by hand. Its volatility follows the residuals of OLS."""
    fit = panel.model().fit(cov=cov)
    return fit, Regression(panel, fit, pilot=residuals(panel, plain_fit(panel, "ols")))


# Estimates and their uncertainty.


def test_the_fit_finds_the_truth(panel):
    table = plain_fit(panel).summary().loc[list(panel.truth)]
    errors = (table.estimate - pd.Series(panel.truth)) / table.std_error
    assert_array_less(errors.abs(), z_limit(len(table)))


def test_ols_is_least_squares_on_the_regressors(every_term):
    fit = plain_fit(every_term, "ols")
    dense = Regression(every_term, fit)
    assert_allclose(estimates(fit)[dense.columns], dense.estimate, rtol=1e-6)


def test_egls_weighs_by_the_covariance_and_the_volatility(every_term):
    fit, dense = two_steps(every_term)
    assert_allclose(estimates(fit)[dense.columns], dense.estimate, rtol=1e-6)


def test_an_iterated_fit_with_a_ridge_solves_its_own_normal_equations(every_term):
    fit = every_term.model().fit(iterate=True, ridge="cv")
    dense = Regression(every_term, fit, pilot=residuals(every_term, fit))
    assert max(fit.ridge.values()) > 0
    # Iteration stops when a step is below 10⁻⁴ standard errors.
    table = fit.summary().loc[dense.columns]
    assert_array_less(abs(table.estimate - dense.estimate), 1e-3 * table.std_error)


def test_model_based_covariance_is_the_inverse_of_the_penalised_gram(every_term):
    fit, dense = two_steps(every_term)
    expected = dense.bread * fit.nobs / (fit.nobs - dense.count)
    assert_allclose(fit.cov().loc[dense.columns, dense.columns], expected, rtol=1e-5)
    assert_allclose(fit.summary().std_error[dense.columns] ** 2, expected.diagonal(), rtol=1e-6)


def assert_std_errors(fit, dense, sampling, rtol=1e-4):
    """The variance is that of `sampling`, plus that of partial pooling's bias."""
    bias = dense.variance * dense.bread @ dense.pooling @ dense.bread
    expected = np.sqrt(np.diag(sampling + bias))
    assert_allclose(fit.summary().std_error[dense.columns], expected, rtol=rtol)


@pytest.mark.parametrize(("cov", "bandwidth"), [("robust", 0), ("hac", 4)])
def test_robust_standard_errors_come_from_the_scores(every_term, cov, bandwidth):
    fit, dense = two_steps(every_term, cov)
    influence = dense.scores() @ dense.bread
    sampling = influence.T @ by_hand.bartlett(bandwidth) @ influence
    assert_std_errors(fit, dense, sampling * fit.nobs / (fit.nobs - dense.count))


def test_sandwich_standard_errors_come_from_the_residual_covariance(every_term):
    fit, dense = two_steps(every_term, "sandwich")
    scaled = np.full(every_term.y.shape, np.nan)
    scaled[every_term.used] = dense.residuals
    scatter = np.nanmean(scaled[:, :, None] * scaled[:, None, :], axis=0)
    node = np.nonzero(every_term.used)[1]
    middle = scatter[np.ix_(node, node)] * np.equal.outer(dense.period, dense.period)
    sampling = dense.bread @ dense.weighted.T @ middle @ dense.weighted @ dense.bread
    assert_std_errors(fit, dense, sampling * fit.nobs / (fit.nobs - dense.count), rtol=GAPS_BY_EM)


def test_jackknife_standard_errors_come_from_refits(every_term):
    fit, dense = two_steps(every_term, "jackknife")
    blocks = np.array_split(np.unique(dense.period), 12)
    refits = np.array([dense.without(block) for block in blocks])
    assert_std_errors(fit, dense, 11 * np.cov(refits.T, bias=True))


def test_the_log_likelihood_is_that_of_t_errors_with_changing_variances(every_term):
    fit, dense = two_steps(every_term)
    params = estimates(fit)
    errors = residuals(every_term, fit)
    scales = np.sqrt(every_term.variance_factors(params, errors))
    densities = slow.log_densities(errors / scales, every_term.covariance(params), params["nu"])
    expected = densities.sum() - np.log(scales[every_term.used]).sum()
    count = dense.count + len(params) - len(dense.columns)
    assert fit.loglik == pytest.approx(expected)
    assert fit.bic == pytest.approx(count * np.log(len(densities)) - 2 * expected)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_draws_have_the_centre_and_the_spread_of_the_fit(panel, kind):
    result = by_hand.results_of(panel)[kind]
    columns = list(panel.regressors())
    expected = plain_fit(panel).summary().loc[columns]
    table = result.summary()
    pooled = result.draws.stack(sample=["chain", "draw"]).transpose(..., "sample")
    draws = np.vstack(
        [pooled[name].values.reshape(-1, pooled.sample.size) for name in result.params]
    )
    draws = pd.DataFrame(draws.T, columns=table.index)[columns]
    # The model is right, so all aim at the same coefficients. Priors, t weights and a replicate's
    # bias each move them by a part of a standard error, and Monte Carlo error by about a tenth.
    shifts = (draws.mean() - expected.estimate) / expected.std_error
    assert np.sqrt(np.mean(shifts**2)) < 2 / 3
    # A spread from 100 draws errs by 7%, and one from 12 blocks by 21%, which the mean over the
    # coefficients reduces. Student's t widens the latter by 10%, and t weights narrow a posterior.
    ratios = draws.std() / expected.std_error
    assert abs(np.log(ratios).mean()) < np.log(1.25)
    assert_allclose(table.std_error[columns], draws.std(), rtol=0.01)


# What every result answers.


def test_residuals_are_y_less_the_mean_and_nan_where_an_equation_is_dropped(panel, result):
    first = panel.presample
    assert_allclose(result.residuals, residuals(panel, result)[first:], atol=1e-9)
    assert_array_equal(result.residuals.notnull(), panel.used[first:])
    assert_allclose(
        result.fitted + result.residuals, np.where(panel.used, panel.y, np.nan)[first:], atol=1e-9
    )
    assert result.nobs == panel.used.sum()


def test_a_summary_has_no_gap_and_survives_saving(panel, result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = bn.load(tmp_path / "result.nc")
    assert result.summary().notna().all(axis=None)
    assert loaded.summary().equals(result.summary())
    assert_allclose(loaded.residuals, residuals(panel, result)[panel.presample :], atol=1e-9)
    assert_allclose(loaded.effects(draws=5).summary(), result.effects(draws=5).summary(), rtol=1e-6)


def forecast_a_week(result, **options):
    """Past the longest lag and round the season, with the covariates of `Panel.forecast`."""
    future = np.full((7, len(NODES)), 2.0)
    exog = {"rain": future, "wind": future}
    return result.forecast(7, exog=exog, parameter_uncertainty=False, seed=1, **options)


def test_a_point_forecast_continues_the_recursion(panel):
    # Under a transform the point forecast is taken from random paths. Without one it is exact.
    fit = panel.model().replace(y=by_hand.table(panel.y), transform=None).fit()
    assert_allclose(forecast_a_week(fit, draws=2).mean, panel.forecast(estimates(fit), 7))


def test_forecast_paths_are_centred_on_the_recursion(panel, result):
    forecast = forecast_a_week(result, draws=2000)
    paths = forecast.draws.values.reshape(2000, 7, len(NODES))
    expected = panel.forecast(estimates(result), 7)
    errors = panel.to_model_scale(paths) - expected
    limit = z_limit(expected.size * len(KINDS)) * stats.sem(errors)
    assert_array_less(abs(errors.mean(axis=0)), limit)
    assert_array_less(abs(panel.to_model_scale(forecast.mean) - expected), MEDIAN_ERROR * limit)
    quartiles = np.quantile(paths.sum(axis=2), [0.25, 0.75], axis=0)
    assert_allclose(forecast.sum().interval(0.5).squeeze("node").T, quartiles)


def test_forecast_paths_have_the_next_periods_variance(every_term):
    fit = by_hand.results_of(every_term)["fit"]
    params = estimates(fit)
    draws = 4000
    paths = fit.forecast(1, parameter_uncertainty=False, draws=draws, seed=1).draws
    errors = np.log(paths.values.reshape(draws, -1)) - every_term.forecast(params, 1)
    past = np.vstack([residuals(every_term, fit), np.full(len(NODES), np.nan)])
    variances = every_term.covariance(params).diagonal()
    variances = variances * every_term.variance_factors(params, past)[-1]
    variances *= fit.nobs / (fit.nobs - two_steps(every_term)[1].count)
    squares = errors**2 / variances
    assert_array_less(abs(squares.mean(axis=0) - 1), z_limit(len(NODES)) * stats.sem(squares))


@pytest.mark.parametrize("kind", KINDS)
def test_one_step_quantiles_follow_the_mean_the_volatility_and_the_tails(every_term, kind):
    result = by_hand.results_of(every_term)[kind]
    params = estimates(result)
    model = result.model
    median, upper = np.log(result.predict(model.y, exog=model.exog, quantiles=[0.5, 0.9]).values)
    mean = every_term.mean(params)[5:]
    # Where a lag is missing, the fit's rule and the filter differ, and tests/gaps takes over.
    lags = sum(by_hand.lagged(every_term.y, k) for k in range(1, 6))[5:]
    known = ~np.isnan(mean + lags.sum(axis=1, keepdims=True))
    assert known.mean() > 0.1
    assert_allclose(median[known], mean[known], atol=1e-9)
    needed = [by_hand.lagged(every_term.rain, k) for k in (1, 2)]
    assert_array_equal(np.isnan(upper), np.isnan(sum(needed))[5:])

    nu = params["nu"]
    factors = every_term.variance_factors(params, residuals(every_term, result))[5:]
    scales = np.sqrt(factors * every_term.covariance(params).diagonal() * (nu - 2) / nu)
    ratios = ((upper - median) / (stats.t.ppf(0.9, nu) * scales))[known]
    # The coefficients' uncertainty and the residuals' shrinkage each add about p/n to the variance.
    share = len(every_term.regressors()) / result.nobs
    assert ratios.min() > 1
    assert ratios.mean() < 1 + 2 * share


def test_impulse_responses_follow_the_recursion(panel, result):
    response = result.impulse_response(7, draws=2, seed=1).params.response
    assert_allclose(response, panel.responses(estimates(result), 7), atol=1e-12)


def test_connectedness_is_the_generalised_variance_decomposition(panel, result):
    params = estimates(result)
    covariance = panel.covariance(params)
    squares = ((panel.responses(params, 2) @ covariance) ** 2).sum(axis=0) / covariance.diagonal()
    shares = squares / squares.sum(axis=1, keepdims=True)
    found = result.connectedness(3, draws=2, seed=1).params
    assert_allclose(found.share, shares)
    assert_allclose(found.total, 1 - shares.diagonal().mean())


def test_the_spectral_radius_is_that_of_the_companion_matrix(panel, result):
    eigenvalues = np.linalg.eigvals(panel.companion(estimates(result)))
    assert result.stability().spectral_radius == pytest.approx(np.abs(eigenvalues).max())


def test_averages_are_means_over_the_nodes(result):
    for block in ("a", "intercept"):
        found = result.average().params[block].squeeze("region")
        assert_allclose(found, result.params[block].mean("node"), atol=1e-12)


def test_averages_tests_and_bands_follow_from_the_jackknifes_covariance(fit):
    df = fit.blocks - 1
    rows = by_hand.names("a[{}, 1]")
    covariance = fit.cov().loc[rows, rows].to_numpy()
    a = estimates(fit)[rows].to_numpy()
    sides = np.array([-1, 1])

    reach = stats.t.ppf(0.975, df) * np.sqrt(covariance.mean())
    assert_allclose(fit.average().interval().a.sel(lag=1).squeeze(), a.mean() + reach * sides)

    hotelling = a[:2] @ np.linalg.solve(covariance[:2, :2], a[:2])
    p_value = stats.f.sf(hotelling * (df - 1) / (2 * df), 2, df - 1)
    assert fit.test(rows[:2]).p_value == pytest.approx(p_value)

    sidak = stats.t.ppf((1 + 0.95 ** (1 / fit.params.a.size)) / 2, df)
    expected = a[:, None] + np.outer(sidak * np.sqrt(covariance.diagonal()), sides)
    assert_allclose(fit.bands().a.sel(lag=1), expected, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_test_and_a_band_rest_on_the_draws(panel, kind):
    result = by_hand.results_of(panel)[kind]
    estimate = estimates(result)["b[1]"]
    variance = np.mean((result.draws.b.sel(network_lag=1).values - estimate) ** 2)
    if result.blocks:
        # These draws carry Student's t, whose variance a t statistic leaves out.
        variance *= (result.blocks - 3) / (result.blocks - 1)
    assert result.test("b[1]", value=0.1).statistic == pytest.approx(
        (estimate - 0.1) ** 2 / variance
    )
    # A band is wider than one normal interval, and narrower than Bonferroni's from 12 blocks.
    radius = result.bands().intercept.diff("ci_bound") / 2 / result.std_errors.intercept
    assert_allclose(radius, radius[0].item())
    assert stats.norm.isf(0.025) < radius[0] < stats.t.isf(0.025 / len(NODES), 11)


def test_a_comparison_tabulates_its_inputs(panel):
    results = by_hand.results_of(panel)
    details = bn.compare(**results).details()
    first = results["fit"].summary()
    for kind, result in results.items():
        table = result.summary()
        found = details.xs(kind, level="method").loc[table.index]
        ends = ["estimate", "lower", "upper"]
        assert_allclose(found[ends], table[ends])
        assert_allclose(
            found.width_ratio, (table.upper - table.lower) / (first.upper - first.lower)
        )


@pytest.mark.slow
def test_a_comparison_shows_every_block_in_its_report(every_term, tmp_path):
    comparison = bn.compare(**by_hand.results_of(every_term))
    comparison.to_html(tmp_path / "report.html")
    plt.close("all")
    blocks = pd.unique(comparison.summary().index.get_level_values("block"))
    assert {"neighbours_rain", "volatility", "nu"} < set(blocks)
    assert all(block in (tmp_path / "report.html").read_text(encoding="utf-8") for block in blocks)


# Calls that fit the model again, to other data or with other parts.


def test_learned_groups_fit_as_the_same_groups_would_if_given(every_term):
    learned = every_term.model().replace(groups=2, pooling={"b": "group"})
    given = every_term.model().replace(groups=learned.groups, pooling={"b": "group"})
    assert len(set(np.asarray(learned.groups))) == 2
    assert_allclose(learned.fit().summary(), given.fit().summary())


def test_a_split_fits_as_a_model_of_its_periods_alone(panel):
    split = panel.model().split(["early"] * 80 + ["late"] * 80)
    alone = panel.during(slice(80)).model()
    assert_allclose(split["early"].fit().summary(), alone.fit().summary())
    assert_allclose(split["late"].y, panel.model().y[80:])


def test_each_rolling_window_fits_as_a_model_of_its_periods_alone(panel):
    # A step of whole weeks keeps the season's phases. The trend's origin moves only the intercepts.
    rolling = panel.model().rolling(PERIODS - 63, step=63)
    for number, periods in enumerate([slice(PERIODS - 63), slice(63, None)]):
        alone = panel.during(periods).model().fit(cov="jackknife")
        for block in ("a", "b", "gamma"):
            assert_allclose(rolling.params[block][number], alone.params[block], atol=1e-5)
            assert_allclose(rolling.std_errors[block][number], alone.std_errors[block], rtol=1e-4)


def test_the_checks_pass_the_true_model_and_catch_a_break(panel):
    assert plain_fit(panel).constancy().p_value > 0.001
    # From the middle on, rain has a further effect, of twice y's standard deviation.
    change = np.nanstd(panel.y) * 2 * by_hand.lagged(panel.rain - 2, 1)
    change[: PERIODS // 2] = 0
    broken = type(panel)(panel.y + change, panel.rain, panel.wind).model().fit()
    assert broken.constancy().summary().p_value["gamma"] < 0.01


def test_diagnose_finds_the_serial_correlation_of_a_model_without_its_lags(panel):
    right = plain_fit(panel).diagnose(19)
    wrong = panel.model().replace(lags=(0, 1), terms=[], pooling={"b": "shared"}).fit().diagnose(19)
    check = "serial correlation"
    assert right.notna().all(axis=None)
    assert right.statistic[check] < stats.chi2.isf(0.001, 4) / 4  # A mean of 4 squared scores.
    assert wrong.p_value[check] == 1 / 20


def test_selection_finds_the_true_lags_and_network(panel):
    model = panel.model()
    orders = bn.select_order(model, 1).summary()
    assert orders.bic.idxmin()[0] == 1
    assert_allclose(orders.aic, 2 * orders.parameters - 2 * orders.loglik)
    shuffled = by_hand.WEIGHTS[::-1, ::-1]
    candidates = {"shuffled": pd.DataFrame(shuffled, NODES, NODES), "true": model.network}
    assert bn.select_network(model, candidates, test=4).best == "true"


def test_the_criterion_for_factors_is_the_papers(panel):
    table = bn.select_factors(panel.model()).summary()
    periods = panel.used.any(axis=1).sum()
    cells = len(NODES) * periods
    k = table.index.to_numpy()
    penalty = k * (len(NODES) + periods - k) / cells * np.log(cells)
    assert_allclose(table.criterion, np.log(table.remainder) + penalty)


def test_factors_leave_the_smaller_eigenvalues_of_the_residuals_covariance(every_term):
    errors = residuals(every_term, plain_fit(every_term, "ols"))
    scatter = np.nanmean(errors[:, :, None] * errors[:, None, :], axis=0)
    remainders = np.cumsum(np.linalg.eigvalsh(scatter))[::-1] / len(NODES)
    found = bn.select_factors(every_term.model()).summary().remainder
    assert_allclose(found, remainders[: len(found)], rtol=GAPS_BY_EM)


def test_a_backtest_scores_the_forecasts_of_the_earlier_fit(panel):
    start = PERIODS - 4
    draws = 1000
    backtest = bn.backtest({"m": panel.model()}, test=4, horizons=[1, 2], rivals=True, draws=draws)
    earlier = panel.during(slice(start)).model().fit()
    assert_allclose(estimates(backtest.fits["m"]), estimates(earlier))
    expected = np.vstack(
        [panel.during(slice(t)).forecast(estimates(earlier), 1) for t in range(start, PERIODS)]
    )
    predictions = backtest.scores.prediction.sel(model="m", horizon=1, time=TIMES[start:]).values
    # Under a transform, a prediction is the median of the paths.
    errors = (panel.to_model_scale(predictions) - expected) / earlier.residuals.std("time").values
    assert_array_less(abs(errors), z_limit(errors.size) * MEDIAN_ERROR / np.sqrt(draws))
    table = backtest.summary()
    outcomes = panel.model().y.values[start:]
    assert table.pmse["m", 1] == pytest.approx(np.mean((outcomes - predictions) ** 2))
    # The CRPS of calibrated normal forecasts is 0.56 of their root mean squared error.
    assert (table.crps / np.sqrt(table.pmse)).between(0.56 / 1.5, 0.56 * 1.5).all()


def test_two_halves_each_find_the_truth_and_agree_by_the_rule(panel):
    details = bn.agreement(panel.model(), methods=["jackknife"], splits=1, **QUIET).details()
    details = details.xs("odd against even").xs("jackknife")
    truth = pd.Series(panel.truth)[details.index]
    limit = stats.t.isf(0.0005 / (2 * len(truth)), 11) / stats.t.isf(0.025, 11)
    for half in ("first", "second"):
        assert_array_less(abs(details[half] - truth), limit * details[f"{half}_half_width"])
    reach = np.hypot(details.first_half_width, details.second_half_width)
    assert_array_equal(details.agrees, abs(details["first"] - details["second"]) < reach)


def test_calibration_simulates_panels_as_informative_as_the_data(panel):
    fit = plain_fit(panel)
    methods = ["sandwich", "bootstrap"]
    details = bn.calibrate(fit, n=2, methods=methods, halves=False, **QUIET).details()
    table = fit.summary().loc[list(panel.regressors())]
    sandwich = details.xs("sandwich", level="method").loc[table.index]
    # A standard error from 150 periods errs by about a tenth.
    assert abs(np.log(sandwich.mean_width / (table.upper - table.lower)).mean()) < np.log(1.25)
    # Two panels say little about coverage. The score is the width, plus a penalty for each miss.
    assert_array_equal(
        np.isclose(details.interval_score, details.mean_width), details.coverage == 1
    )
    assert details.notna().all(axis=None)


# Simulation.


def test_the_fitted_process_simulates_the_equation_with_the_fitted_errors(every_term):
    fit = by_hand.results_of(every_term)["fit"]
    params = estimates(fit)
    rain = np.nan_to_num(every_term.rain)
    exog = {"rain": by_hand.table(rain), "wind": by_hand.table(every_term.wind)}
    y = fit.process.simulate(PERIODS, exog=exog, seed=1).values
    errors = y - EveryTerm(y, rain, every_term.wind).mean(params)
    covariance = every_term.covariance(params)
    assert_allclose(fit.process.covariance(), covariance)
    scaled = (errors / np.sqrt(every_term.variance_factors(params, errors)))[20:]
    distances = np.sum(scaled * np.linalg.solve(covariance, scaled.T).T, axis=1)
    assert abs(distances.mean() - len(NODES)) < z_limit(1) * stats.sem(distances)


def test_prior_panels_start_from_the_data(every_term):
    panels = every_term.model().prior_predictive(3, periods=20, seed=1).panels
    assert_allclose(panels[:, :5], [every_term.y[:5]] * 3)
    assert panels.notnull().all()
