"""A term and a noise from outside the package go through everything."""

import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import FEW_DRAWS, z_limit
from tests.parts.examples import (
    NODES,
    SOURCES,
    TRUTH,
    WEIGHTS,
    EqualCorrelation,
    Leader,
    Shift,
    mean,
    simulate,
)

QUIET = {"seed": 1, "progress": False}
OWN = ["leader[1]", "shift", "share", "sigma"]
pytestmark = FEW_DRAWS


@pytest.fixture(scope="module")
def model():
    return simulate(300, seed=0)


@pytest.fixture(scope="module")
def results(model):
    fit = model.fit()
    return {
        "fit": fit,
        "bootstrap": fit.bootstrap(150, **QUIET),
        "posterior": model.sample(400, chains=2, tune=200, **QUIET),
    }


def test_the_examples_are_short_and_use_public_names_only():
    assert len(SOURCES) == 5
    for code in SOURCES:
        assert len(code.splitlines()) < 60
        assert not re.search(r"\._|import bayesnar\.|from bayesnar", code)
        assert set(re.findall(r"bn\.(\w+)", code)) <= set(bn.__all__)


def test_the_terms_equal_the_same_regressors_given_as_covariates(model):
    y = model.y.values
    exog = {
        "leader": np.outer(y[:, 0], np.arange(NODES) > 0),
        "shift": np.outer(np.arange(300) + 1 >= 100, np.ones(NODES)),
    }
    for cov in ("model", "jackknife"):
        found = model.replace(errors="sar").fit(cov=cov).summary()
        assert_allclose(found, bn.NAR(y, WEIGHTS, exog=exog).fit(cov=cov).summary(), rtol=1e-6)


def test_the_noise_has_the_closed_form_of_its_maximum_likelihood_estimate(model):
    fit = model.fit("ols")
    residuals = fit.residuals.values
    variance = np.mean(residuals**2)
    share = (np.mean(residuals.sum(axis=1) ** 2) / (NODES * variance) - 1) / (NODES - 1)
    assert_allclose([fit.params.share, fit.params.sigma], [share, variance**0.5], rtol=1e-6)
    # Fisher's variance of an intraclass correlation.
    spread = (1 - share) * (1 + (NODES - 1) * share) * np.sqrt(2 / (NODES * (NODES - 1) * 299))
    assert_allclose(fit.std_errors.share, spread, rtol=1e-4)


def test_all_three_engines_find_the_truth_and_agree(results):
    truth = [TRUTH[name.split("[")[0]] for name in OWN]
    tables = {name: each.summary().loc[OWN] for name, each in results.items()}
    for table in tables.values():
        assert np.abs((table.estimate - truth) / table.std_error).max() < z_limit(4)
        # A standard deviation from 150 draws is off by 1/√300 of itself.
        ratios = table.std_error / tables["fit"].std_error
        assert np.abs(np.log(ratios)).max() < z_limit(8) / np.sqrt(300)
    comparison = bn.compare(**results, adjusted=results["posterior"].adjusted(), truth=TRUTH)
    assert {"leader", "shift", "share"} <= set(comparison.summary().index.levels[0])
    assert "coefficients" in comparison.explain()


def test_forecasts_and_responses_follow_the_terms(model):
    fit = model.replace(y=model.y[:102], terms=[Leader(0), Shift(100)]).fit()
    p, now = fit.params, model.y.values[101]
    slopes = p.a.values[:, 0], p.b.values[:, 0], p.leader.item(), p["shift"].item()
    for time, found in zip((102, 103, 104), fit.forecast(3, seed=1).mean, strict=True):
        now = mean(now, time, *slopes, p.intercept.values)
        assert_allclose(found, now)
    before = mean(model.y.values[98], 99, *slopes, p.intercept.values)
    assert_allclose(fit.predict(model.y[98:100])[0], before)
    transition = np.array([mean(unit, 0, *slopes) for unit in np.eye(NODES)]).T
    assert_allclose(fit.process.impulse_response(2)[2], transition @ transition, atol=1e-12)
    assert_allclose(fit.stability().spectral_radius, np.abs(np.linalg.eigvals(transition)).max())


@pytest.mark.slow
def test_a_calibration_runs_every_method_on_the_users_own_parts():
    fit = simulate(150, seed=1, gaps=0.02).fit()
    calibration = bn.calibrate(fit, n=2, halves=False, **QUIET)
    assert calibration.failures.empty
    widths = calibration.summary().mean_width["leader"]
    assert len(widths) == 7
    assert_allclose(widths, 2 * 1.96 * fit.std_errors.leader.item(), rtol=0.5)


@pytest.mark.slow
def test_calibrated_intervals_for_the_terms_keep_their_level(results):
    process, model = results["fit"].process, results["fit"].model
    table = bn.calibrate(process, model=model, n=100, methods="asymptotic", **QUIET).summary()
    for block in ("leader", "shift"):
        assert table.coverage[block].item() > 0.95 - z_limit(2) * np.sqrt(0.95 * 0.05 / 100)
    assert bn.calibrate(process, n=2, methods="asymptotic", **QUIET).failures.empty


def test_a_window_that_says_nothing_of_a_term_loses_that_figure_alone(model):
    with pytest.warns(bn.BlockWarning, match="shift"):
        paths = model.rolling(100, step=50, cov="model")
    assert paths.params["shift"].notnull().values.tolist() == [False, True, False, False, False]
    assert paths.params.leader.notnull().all()


def test_a_term_takes_pooling_a_ridge_a_hierarchy_and_gibbs(model):
    term = Leader(0, (1, 2), name="hub", pooling="node")
    other = model.replace(terms=[term], errors="sar")
    assert other.fit().params.hub.isnull().sum("leader_lag").values.tolist() == [2, 0, 0, 0, 0]
    with pytest.warns(bn.RidgeBiasWarning, match="hub"):
        assert np.nanmax(np.abs(other.fit(ridge={"hub": 1e6}).params.hub)) < 1e-4
    posterior = other.sample(20, priors={"hub": "hierarchical"}, sampler="gibbs", **QUIET)
    assert posterior.hyperparameters.hub_mean.dims == ("chain", "draw", "leader_lag")
    assert other.replace(pooling={"hub": "shared"}).replace(terms=[]).pooling.keys() == {
        *("a", "b", "gamma", "intercept")
    }


def test_a_backtest_gives_the_terms_the_periods_that_it_forecasts(model):
    scores = bn.backtest({"own": model}, test=5, horizons=[1, 2], rivals="homogeneous").scores
    early = model.replace(y=model.y[:295]).fit()
    assert_allclose(scores.prediction[0, 0], early.predict(model.y[294:]), rtol=1e-6)


@pytest.mark.parametrize("kind", ["fit", "bootstrap", "posterior"])
def test_a_saved_result_comes_back_with_its_own_parts(results, kind, tmp_path):
    results[kind].save(tmp_path / "result.nc")
    loaded = bn.load(tmp_path / "result.nc")
    assert repr(loaded.model.terms) == repr((Leader(0), Shift(100)))
    assert repr(loaded.model.errors) == repr(EqualCorrelation())
    pd.testing.assert_frame_equal(loaded.summary(), results[kind].summary())
    xr.testing.assert_allclose(
        *(each.forecast(2, seed=1).draws for each in (loaded, results[kind]))
    )


@pytest.mark.parametrize(("defined", "missing"), [(0, "Leader"), (3, "EqualCorrelation")])
def test_loading_names_a_class_that_is_not_defined(results, tmp_path, defined, missing):
    results["fit"].save(tmp_path / "fit.nc")
    script = "\n".join(["import bayesnar as bn", *SOURCES[:defined], "bn.load('fit.nc')"])
    (tmp_path / "Leader.py").write_text("raise SystemExit('imported')")
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert f"class '{missing}', which is not defined" in done.stderr


def test_fields_are_saved_whole_or_refused_by_name(model, tmp_path):
    settings = {"$array": (1, "x"), 3: [None, np.eye(2)], "network": bn.Network.banded(3, 1)}

    @dataclass(frozen=True)
    class Carrier(Shift):
        settings: object = None

    model.replace(terms=[Carrier(100, settings)]).fit().save(tmp_path / "fit.nc")
    assert repr(bn.load(tmp_path / "fit.nc").model.terms[0].settings) == repr(settings)
    with pytest.raises(bn.InputError, match=r"Carrier\.settings holds a function"):
        model.replace(terms=[Carrier(100, mean)]).fit().save(tmp_path / "other.nc")
    assert not (tmp_path / "other.nc").exists()


@dataclass(frozen=True)
class Listed(bn.Term):
    given: object
    declared: object = None

    def parameter(self, data):
        return self.declared or super().parameter(data)

    def regressors(self, data):
        return [self.given]


@dataclass(frozen=True)
class Fixed(bn.Noise):
    matrix: object

    def parameters(self, data):
        return [bn.Parameter("sigma", scale=True)]

    def covariance_matrix(self, values, data, math):
        return values["sigma"] ** 2 * self.matrix


class Undecorated(Shift):
    end: int = 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms": [Shift]}, "instances of bn.Term"),
        ({"terms": [Undecorated(1)]}, "Write @dataclass"),
        ({"terms": [Shift(1), Shift(2)]}, "'shift' for two things"),
        ({"terms": [Shift(1, name="share")]}, "'share' for two things"),
        ({"terms": [Shift(1, name="node")]}, "'node' for two things"),
        ({"terms": [Shift(1, name="my shift")]}, "like a variable's"),
        ({"terms": [Shift(1, pooling="nodes")]}, "Did you mean 'node'"),
        ({"terms": [Leader(0, (1,)), Leader(1, (2,), name="second")]}, "'leader_lag' for two"),
        ({"terms": [Listed(np.ones(3))]}, "must be bn.Past or bn.Given"),
        ({"terms": [Listed(bn.Given(np.ones(NODES)))]}, r"got shape \(5,\)"),
        ({"terms": [Listed(bn.Past(0))]}, "A lag of listed"),
        ({"terms": [Listed(bn.Past(2, -np.eye(NODES)))]}, "without negative"),
        ({"terms": [Listed(bn.Past(2), bn.Parameter("listed", {"k": [1, 2]}))]}, "its 1 regress"),
        ({"terms": [Listed(bn.Past(2), bn.Parameter("listed", scale=True))]}, "no support"),
        ({"errors": Fixed(np.eye(3))}, "symmetric 5 × 5"),
        ({"errors": Fixed(np.ones((5, 5)))}, "not positive definite"),
    ],
)
def test_a_faulty_part_is_refused_by_name(model, changes, message):
    with pytest.raises(bn.InputError, match=message):
        model.replace(**changes).fit()


def test_gibbs_refuses_a_users_noise_by_name(model):
    with pytest.raises(bn.InputError, match="does not cover EqualCorrelation errors"):
        model.sample(sampler="gibbs")


def test_a_forecast_refuses_a_term_that_has_no_future(model):
    @dataclass(frozen=True)
    class Recorded(bn.Term):
        def regressors(self, data):
            return [bn.Given(np.where(data.times < 300, data.times % 7, np.nan)[:, None], lag=1)]

    fit = model.replace(terms=[Recorded()]).fit()
    assert np.isfinite(fit.forecast(1, seed=1).mean).all()
    with pytest.raises(bn.InputError, match="recorded has no value"):
        fit.forecast(2)


def test_a_forecast_refuses_a_term_that_gains_a_regressor(model):
    @dataclass(frozen=True)
    class Eras(bn.Term):
        def parameter(self, data):
            return bn.Parameter(self.name, {"era": range(1 + (data.times.max() >= 300))})

        def regressors(self, data):
            eras = self.parameter(data).dims["era"]
            return [bn.Given((data.times // 200 == era)[:, None]) for era in eras]

    with pytest.raises(bn.InputError, match="eras must have as many regressors at all times"):
        model.replace(terms=[Eras()]).fit().forecast(1)
