"""A model with a same-period term, time effects and gaps gives the numbers that a hand would.

`tests/parts/test_everywhere.py` takes the same model through the calls that every model has.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy import optimize, stats

import bayesnar as bn
from bayesnar.cli import main
from tests.cases import allows, make_case, z_limit
from tests.parts import by_hand
from tests.parts.by_hand import IDENTITY, NODES, PERIODS, WEIGHTS, SamePeriod
from tests.spillovers.cases import SAME_PERIOD, peak

pytestmark = allows(bn.BayesNARWarning)

SHARED_SLOPES = ["b[0]", "b[1]", "gamma[rain]", "gamma[wind]"]
"""Partial pooling adds little to their variances, so their influence alone gives those."""
CURVATURE = 0.03
"""A fit allows for 16 coefficients in 780 equations, and the bare curvature does not."""
REFUSED = {
    "ols": lambda model: model.fit("ols"),
    "ridge": lambda model: model.fit(ridge="cv"),
    "prior": lambda model: model.prior_predictive(3),
    "groups": lambda model: model.replace(groups=2, pooling={"b": "group"}).fit(),
}


@pytest.fixture
def panel():
    return SamePeriod.simulated()


@pytest.fixture(params=by_hand.KINDS)
def result(request, panel):
    return by_hand.results_of(panel)[request.param]


def average_weights(panel):
    """The root mean square, over the periods, of the weights among the equations used."""
    squares = []
    for row, used in zip(panel.y, panel.used, strict=True):
        if used.any():
            weights = WEIGHTS * ~np.isnan(row)
            weights /= weights.sum(axis=1, keepdims=True)
            squares.append(weights**2 * np.outer(used, used))
    return np.sqrt(np.mean(squares, axis=0))


class Peak(NamedTuple):
    """The estimates, their covariance, and each period's influence and log-likelihood."""

    estimates: pd.Series
    covariance: pd.DataFrame
    influence: pd.DataFrame
    by_period: Callable


@cache
def maximum_likelihood(panel):
    """Maximise the likelihood of what the time effects leave, with partial pooling's penalty.

    The time effects absorb a shift in all intercepts, so the last of those is held at 0.
    """
    regressors = panel.regressors()
    columns = list(regressors)[:-1]
    periods = panel.used.any(axis=1)
    used = panel.used[periods]
    z = np.nan_to_num(np.stack([regressors[name][periods] for name in columns], axis=-1))
    y = np.nan_to_num(panel.y[periods])
    weights = average_weights(panel)
    penalty = by_hand.pooling_precision(by_hand.plain_fit(panel), columns)

    def by_period(values):
        theta, sigma = np.split(values, [len(columns)])
        b0 = theta[columns.index("b[0]")]
        precision = used / sigma**2
        errors = y - z @ theta
        errors -= np.average(errors, axis=1, weights=precision)[:, None]
        squares = (precision * errors**2).sum(axis=1) + theta @ penalty @ theta / len(y)
        volume = used @ np.log(sigma**2) + np.log(precision.sum(axis=1))
        jacobian = np.linalg.det(IDENTITY - b0 * weights) / (1 - b0 * weights.sum(axis=1).mean())
        return np.log(jacobian) - (squares + volume) / 2

    columns_and_sigma = [*columns, *by_hand.names("sigma[{}]")]
    start = np.array([panel.truth[name] for name in columns_and_sigma])
    best, covariance = peak(lambda values: by_period(values).sum(), start)
    scores = np.zeros((PERIODS, best.size))
    for k, step in enumerate(1e-5 * np.eye(best.size)):
        scores[periods, k] = (by_period(best + step) - by_period(best - step)) / 2e-5
    return Peak(
        pd.Series(best, columns_and_sigma),
        pd.DataFrame(covariance, columns_and_sigma, columns_and_sigma),
        pd.DataFrame(scores @ covariance, columns=columns_and_sigma),
        by_period,
    )


def slopes(panel):
    return [name for name in panel.regressors() if not name.startswith("intercept")]


def effect_variances(panel, params):
    """The variance of each period's weighted mean error; NaN without an equation."""
    precisions = panel.used[1:] @ (1 / panel.covariance(params).diagonal())
    return 1 / np.where(precisions > 0, precisions, np.nan)


def innovation_covariance(panel, result):
    """That of y[t] given the past: the errors and an unknown time effect, after their feedback."""
    params = result.summary().estimate
    feedback = panel.feedback(params)
    # Each estimated effect also holds a weighted mean of its period's errors.
    common = result.time_effects.var().item() - np.nanmean(effect_variances(panel, params))
    return feedback @ (panel.covariance(params) + common) @ feedback.T


@pytest.mark.parametrize("call", REFUSED)
def test_a_call_that_cannot_work_names_its_obstacle(panel, call):
    with pytest.raises(bn.InputError, match=r"network lag of 0|[Tt]ime effects"):
        REFUSED[call](panel.model())


@pytest.mark.parametrize("iterate", [False, True])
def test_the_fit_is_the_peak_of_the_likelihood(panel, iterate):
    best, covariance, *_ = maximum_likelihood(panel)
    table = panel.model().fit(iterate=iterate).summary()
    rows = [*slopes(panel), *by_hand.names("sigma[{}]")]
    # The fit scales its penalty by the weighted residuals' variance, which is 1 to within 2%.
    assert_array_less(abs(table.estimate - best)[rows], 0.02 * table.std_error[rows])
    rows = slopes(panel)
    assert_allclose(
        table.std_error[rows], np.sqrt(np.diag(covariance.loc[rows, rows])), rtol=CURVATURE
    )


@pytest.mark.parametrize(("cov", "bandwidth"), [("robust", 0), ("hac", 4)])
def test_robust_standard_errors_come_from_the_likelihoods_scores(panel, cov, bandwidth):
    influence = maximum_likelihood(panel).influence[SHARED_SLOPES].to_numpy()
    expected = np.sqrt(np.diag(influence.T @ by_hand.bartlett(bandwidth) @ influence))
    found = panel.model().fit(cov=cov).summary().std_error[SHARED_SLOPES]
    assert_allclose(found, expected, rtol=CURVATURE)


def test_the_jackknife_is_the_spread_of_the_peaks_without_each_block(panel):
    found = maximum_likelihood(panel)
    periods = np.arange(panel.used.any(axis=1).sum())
    refits = []
    for block in np.array_split(periods, 12):
        refit = optimize.minimize(
            lambda values, block=block: -np.delete(found.by_period(values), block).sum(),
            found.estimates,
        )
        refits.append(refit.x)
    expected = np.sqrt(11) * pd.DataFrame(refits, columns=found.estimates.index).std(ddof=0)
    # The fit holds its weights fixed, which errs by about one block's share of the data.
    table = panel.model().fit(cov="jackknife").summary()
    assert_allclose(table.std_error[SHARED_SLOPES], expected[SHARED_SLOPES], rtol=1 / 12)


def test_the_sandwich_agrees_with_the_curvature_since_the_errors_are_as_modelled(panel):
    rows = slopes(panel)
    expected = np.sqrt(np.diag(maximum_likelihood(panel).covariance.loc[rows, rows]))
    found = panel.model().fit(cov="sandwich").summary().std_error[rows]
    # They differ by the residuals' chance correlations, of about 1/√T each.
    assert_allclose(found, expected, rtol=1 / np.sqrt(PERIODS))


def test_debiasing_adds_nickells_bias_to_a(panel):
    plain = by_hand.plain_fit(panel).params.a.mean().item()
    debiased = panel.model().fit(debias=True).params.a.mean().item()
    # The formula is for a lag alone. The covariates explain a fifth of its variance, which helps.
    assert debiased - plain == pytest.approx((1 + plain) / PERIODS, rel=1 / 3)


def test_time_effects_are_the_periods_weighted_mean_errors(panel, result):
    params = result.summary().estimate
    errors = np.ma.masked_invalid(panel.y - panel.mean(params))[1:]
    precision = 1 / panel.covariance(params).diagonal()
    expected = np.ma.average(errors, axis=1, weights=precision).filled(np.nan)
    # They must sum to zero, and the least precise give way most.
    variances = effect_variances(panel, params)
    expected -= np.nansum(expected) * variances / np.nansum(variances)
    assert_allclose(result.time_effects, expected, atol=1e-9)
    assert_array_equal(result.time_effects.notnull(), panel.used.any(axis=1)[1:])


def test_effects_are_means_of_the_multiplier_matrices(panel, result):
    params = result.summary().estimate
    short = panel.feedback(params)
    long = np.linalg.inv(IDENTITY - params["b[0]"] * WEIGHTS - panel.lag_matrix(params, 1))
    effects = result.effects(draws=20).params.sel(covariate="rain")
    for horizon, multiplier in {"short": short, "long": long}.items():
        matrix = params["gamma[rain]"] * multiplier
        found = effects.sel(horizon=horizon)
        assert_allclose(found.direct, matrix.diagonal().mean())
        assert_allclose(found.indirect, matrix.sum(axis=1).mean() - matrix.diagonal().mean())


def test_a_conditional_forecast_is_the_regression_on_the_given_value(panel, result):
    mean = panel.forecast(result.summary().estimate, 1)[0]
    covariance = innovation_covariance(panel, result)
    given = {"n1": mean[1] + 1}
    found = result.forecast(1, given=given, parameter_uncertainty=False, draws=20, seed=1).mean[0]
    assert_allclose(found - mean, covariance[1] / covariance[1, 1])


def test_one_step_quantiles_come_from_the_reduced_form(panel, result):
    params = result.summary().estimate
    model = result.model
    median, upper = result.predict(model.y, exog=model.exog, quantiles=[0.5, 0.9]).values
    rest = panel.mean(dict(params) | {"b[0]": 0.0})[1:]
    assert_array_equal(np.isnan(upper), np.isnan(panel.rain)[:-1])
    whole = ~np.isnan(rest).any(axis=1)
    assert_allclose(median[whole], rest[whole] @ panel.feedback(params).T, atol=1e-9)
    reach = stats.norm.ppf(0.9) * np.sqrt(innovation_covariance(panel, result).diagonal())
    # The coefficients' uncertainty adds a few percent.
    assert_allclose((upper - median)[whole].mean(axis=0), reach, rtol=0.05)


def test_the_decomposition_adds_up_and_sums_the_responses_to_past_errors(panel, result):
    parts = result.decomposition()
    total = parts.start + parts.shocks.sum("source")
    total += parts.covariates.sum("covariate") + parts.terms.sum("term")
    assert_allclose(total, panel.y, atol=1e-9)
    last = 6  # Before the first gap.
    responses = panel.responses(result.summary().estimate, last - 1)
    errors = result.residuals.values[:last]
    assert_allclose(parts.shocks[last], np.einsum("dns,ds->ns", responses, errors[::-1]), atol=1e-9)


def test_the_fitted_process_simulates_the_structural_equation(panel):
    fit = by_hand.results_of(panel)["fit"]
    params = fit.summary().estimate
    rain = np.nan_to_num(panel.rain)
    exog = {"rain": by_hand.table(rain), "wind": by_hand.table(panel.wind)}
    y = fit.process.simulate(PERIODS, exog=exog, seed=1).values
    errors = (y - SamePeriod(y, rain, panel.wind).mean(params))[1:]
    scores = errors / by_hand.of_nodes("sigma[{}]", params)
    moments = scores.T @ scores / len(scores)
    std_errors = np.sqrt((1 + IDENTITY) / len(scores))
    assert_array_less(abs(moments - IDENTITY), z_limit(len(NODES) ** 2) * std_errors)


def test_the_command_gives_effects_and_conditional_forecasts(tmp_path, monkeypatch, capsys):
    y, network, exog = make_case().labelled()
    monkeypatch.chdir(tmp_path)
    for name, table in {"y": y, "w": network, "rain": exog["rain"]}.items():
        table.to_csv(f"{name}.csv")
    (tmp_path / "given.csv").write_text("time,n2\n2021-05-20,7.5\n")
    flags = "y.csv --matrix w.csv --exog rain.csv --network-lags 0,1 --errors iid --shared a b"
    flags = [*flags.split(), "--time-effects", "--debias", "--format", "csv"]
    options = {"lags": SAME_PERIOD, "errors": "iid", "pooling": {"a": "shared", "b": "shared"}}
    fit = bn.NAR(y, network, exog={"rain": exog["rain"]}, time_effects=True, **options).fit(
        debias=True
    )

    assert main(["fit", *flags, "--effects"]) == 0
    found = [line.split('",')[1].split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(np.array(found, float), fit.effects().summary(), rtol=1e-6)
    assert main(["forecast", *flags, "--given", "given.csv"]) == 0
    found = [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(found, fit.forecast(1, given={"n2": 7.5}).mean[0], rtol=1e-6)
