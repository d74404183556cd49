import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bayesnar as bn
from bayesnar.core.linalg.cholesky import SingularError
from bayesnar.frequentist.bootstrap.residual import Refitter
from bayesnar.frequentist.bootstrap.residual_no_gaps import NoGapsRegression
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import STRUCTURES, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize("errors", STRUCTURES)
@pytest.mark.parametrize(("method", "ridge"), [("ols", None), ("egls", 0.1)])
@pytest.mark.parametrize("reestimate", [False, True])
def test_a_replicate_is_the_same_estimator_on_a_simulated_panel(errors, method, ridge, reestimate):
    case = make_case(gaps=0.04)
    fit = case.model(errors).fit(method, ridge=ridge)
    refitter = Refitter.of(behind(fit), "residual", reestimate)
    (panel,) = refitter.resampler.panels(np.random.default_rng(0), 1)
    draw = refitter(np.random.default_rng(0), 1)["draws"][0]
    assert np.array_equal(np.isnan(panel), np.isnan(case.y))
    assert np.array_equal(panel[0], case.y[0], equal_nan=True)
    held = fit.model.errors if reestimate else bn.Known(fit.process.covariance())
    expected = fit.model.replace(y=panel, errors=held).fit(method, ridge=ridge)
    assert_allclose(draw[:20], expected.summary().estimate[:20], atol=1e-5)


@pytest.mark.parametrize("scheme", ["residual", "wild"])
def test_panels_follow_the_fitted_recursion_with_whole_cross_sections_of_residuals(scheme):
    case = make_case()
    fit = case.model(lags=2, intercept=False).fit()
    (panel,) = behind(fit).resampler(scheme).panels(np.random.default_rng(0), 1)
    periods, names = slow.equations(panel, case.weights, case.exog, lags=(2, 2), intercept=False)
    shocks = slow.residuals(periods, fit.summary().estimate[names].values, 6)
    pool = (fit.residuals - fit.residuals.mean("time")).values * np.sqrt(
        fit.nobs / (fit.nobs - len(names))
    )
    if scheme == "wild":
        signs = shocks / pool
        assert_allclose(signs, np.sign(signs[:, :1]) * np.ones(6))
        assert 20 < (signs[:, 0] > 0).sum() < 58
    else:
        assert np.abs(shocks[:, None] - pool).max(axis=2).min(axis=1).max() < 1e-9


def test_the_kinds_of_interval_follow_their_definitions():
    fit = make_case().model().fit()
    boot = fit.bootstrap(199, **QUIET)
    draws, estimate = boot.draws.a.values[0, :, 2, 0], float(fit.params.a[2, 0])
    bias = norm.ppf(np.mean(draws < estimate))
    expected = {
        None: 2 * estimate - np.quantile(draws, [0.95, 0.05]),
        "percentile": np.quantile(draws, [0.05, 0.95]),
        "bias_corrected": np.quantile(draws, norm.cdf(2 * bias + norm.ppf([0.05, 0.95]))),
    }
    for kind, ends in expected.items():
        assert_allclose(boot.interval(0.9, kind=kind).a[2, 0], ends)
    assert boot.params.identical(fit.params)
    assert_allclose(boot.std_errors.a[2, 0], draws.std(ddof=1))


@pytest.mark.parametrize("cov", ["model", "robust"])
def test_the_studentized_interval_inverts_each_replicates_t_statistic(cov):
    fit = make_case().model("iid").fit("ols", cov=cov)
    rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(0,)))
    refits = [
        fit.model.replace(y=panel).fit("ols", cov=cov)
        for panel in behind(fit).resampler("residual").panels(rng, 30)
    ]
    t = np.array([((each.params.b - fit.params.b) / each.std_errors.b).values for each in refits])
    expected = (
        fit.params.b.values - np.quantile(t, [0.975, 0.025], axis=0) * fit.std_errors.b.values
    )
    assert_allclose(
        fit.bootstrap(30, **QUIET).interval(kind="studentized").b,
        np.moveaxis(expected, 0, -1),
        atol=1e-9,
    )


@pytest.mark.parametrize("scheme", ["residual", "wild", "parametric"])
def test_the_spread_matches_the_asymptotic_one_in_a_long_correct_model(scheme):
    fit = banded_model(5, 3000)[0].fit()
    ratios = (
        fit.bootstrap(300, scheme=scheme, **QUIET).summary().std_error / fit.summary().std_error
    )
    assert np.abs(np.log(ratios)).max() < z_limit(51) * np.sqrt(1 / 600 + 1 / 6000)


def test_the_basic_interval_corrects_the_bias_that_the_percentile_one_doubles():
    boot = banded_model(20, 60, a=0.7, b=0.0, lags=(1, 0))[0].fit().bootstrap(200, **QUIET)
    centres = [
        float(boot.interval(0.5, kind=kind).a.mean()) - float(boot.params.a.mean())
        for kind in ("basic", "percentile")
    ]
    assert centres[0] > 0.02 > -0.02 > centres[1]


def test_progress_goes_to_standard_error(capsys):
    make_case().model().fit().bootstrap(5, seed=1)
    printed = capsys.readouterr()
    assert (printed.out, "5/5" in printed.err) == ("", True)


@pytest.mark.parametrize(("gaps", "owner"), [(0.04, Refitter), (0, NoGapsRegression)])
def test_singular_replicates_are_counted_or_refused(monkeypatch, gaps, owner):
    fit, refit, calls = make_case(gaps=gaps).model().fit(), owner.refit, itertools.count()

    def sometimes_singular(*arguments):
        if (call := next(calls)) % 10 == 0 or call >= 40:
            raise SingularError(np.array([0]))
        return refit(*arguments)

    monkeypatch.setattr(owner, "refit", sometimes_singular)
    with pytest.warns(bn.ReplicateWarning, match="4 of 40"):
        boot = fit.bootstrap(40, **QUIET)
    assert (boot.failed, boot.draws.sizes["draw"]) == (4, 36)
    with pytest.raises(bn.InputError, match=r"40 of 40.*could not be estimated"):
        fit.bootstrap(40, **QUIET)


def test_the_checkpoint_of_an_earlier_release_is_left_whole_and_not_used(tmp_path):
    (tmp_path / "job.json").write_text(note := '{"job": "0123", "seed": 1}')
    np.savez(tmp_path / "batch-0-of-5.npz", draws=np.zeros(5))
    fit, options = make_case().model().fit(), {"seed": 1, "progress": False}
    with pytest.warns(bn.ReplicateWarning, match="another release"):
        found = fit.bootstrap(5, checkpoint=tmp_path, **options)
    assert found.draws.identical(fit.bootstrap(5, **options).draws)
    assert (tmp_path / "job.json").read_text() == note
