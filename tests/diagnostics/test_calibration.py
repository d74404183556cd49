import itertools
import os
import warnings
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.bayes import problem
from bayesnar.diagnostics.intervals.methods import Analysis, Settings
from bayesnar.diagnostics.scores import interval_scores
from bayesnar.support.faces import behind
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}


@pytest.mark.slow
def test_every_default_method_covers_on_a_correct_model():
    process = bn.Process(bn.Network.banded(6, 2), a=0.3, b=0.3, gamma=[0.5], errors=bn.SAR(rho=0.5))
    calibration = bn.calibrate(process, n=80, periods=300, **QUIET)
    table = calibration.summary()
    assert list(table.loc["b"].index) == [
        *("asymptotic", "sandwich", "bootstrap", "posterior"),
        *("jackknife", "block_bootstrap", "adjusted_posterior"),
    ]
    least = np.sqrt(
        0.95 * 0.05 / 80 / np.where(table.index.get_level_values("block") == "gamma", 1, 6)
    )
    assert (np.abs(table.coverage - 0.95) / np.maximum(table.mc_error, least)).max() < z_limit(
        len(table)
    )
    assert "fitted dynamics are taken as true" in calibration.recommendation()
    assert calibration.recommendation().evidence == ("simulation",)
    assert table.agreement.isna().all()


@pytest.mark.slow
def test_on_lombardy_the_halves_turn_down_the_sandwich_that_its_own_assumptions_clear():
    from benchmarks.common import lombardy

    methods = ["asymptotic", "sandwich", "jackknife"]
    calibration = bn.calibrate(lombardy().fit(), n=100, methods=methods, scheme="residual", **QUIET)
    table = calibration.summary()
    assert table.coverage["gamma", "asymptotic"] < 0.95 - 3 * table.mc_error["gamma", "asymptotic"]
    assert table.worst_coverage["b", "asymptotic"] < 0.6
    assert calibration.worst(1).coverage.iloc[0] == table.worst_coverage.min()
    assert table.passes_simulation["a", "sandwich"]
    assert not table.covers["a", "sandwich"]
    assert calibration.recommendation().methods["a"] == "jackknife"


def test_it_says_so_when_no_method_covers():
    model = banded_model(
        truth=bn.Factor(loadings=np.full(10, 2.0)), errors="iid", pooling={"intercept": "shared"}
    )[0]
    recommendation = bn.calibrate(
        model.fit(), n=40, methods=["asymptotic"], **QUIET
    ).recommendation()
    assert recommendation.methods["intercept"] is None
    assert "For intercept, no method passes" in recommendation


@pytest.mark.slow
def test_the_pooled_bootstrap_matches_the_full_one():
    fit = banded_model(4, 150)[0].fit()
    table = (
        bn.calibrate(fit, n=24, methods=["bootstrap", "full_bootstrap"], prob=0.8, **QUIET)
        .summary()
        .mean_width.unstack()
    )
    # An 80% interval's width from 120 draws has a relative error of 9%, and a block has four.
    assert np.abs(np.log(table.bootstrap / table.full_bootstrap)).max() < z_limit(
        3
    ) * 0.09 / np.sqrt(2)


def test_a_users_method_gets_each_panel_with_the_real_gaps_and_covariates():
    model, seen = make_case(gaps=0.05).model(), []
    fit = model.fit()

    def pooled(each):
        seen.append(each.replace(pooling={"b": "shared", "gamma": "node"}).fit())
        return seen[-1]

    # Under the block scheme, which the residuals could choose, the truth is not the estimate.
    options = {"scheme": "residual", "halves": False, **QUIET}
    table = bn.calibrate(fit, n=6, methods={"pooled": pooled}, **options).summary()
    assert all(
        each.model.y.isnull().equals(model.y.isnull()) and each.model.exog.equals(model.exog)
        for each in seen
    )
    for block in ("b", "gamma"):
        ends = [each.interval()[block] for each in seen]
        hits = [
            (
                (e.sel(ci_bound="lower") <= fit.params[block])
                & (fit.params[block] <= e.sel(ci_bound="upper"))
            ).mean()
            for e in ends
        ]
        assert_allclose(table.coverage[block, "pooled"], np.mean(hits))
        assert_allclose(table.mc_error[block, "pooled"], np.std(hits, ddof=1) / np.sqrt(6))
        assert_allclose(
            table.mean_width[block, "pooled"], np.mean([e.diff("ci_bound") for e in ends])
        )


def test_the_interval_score_adds_a_penalty_for_a_miss():
    found = interval_scores(
        np.array([[[0.0, 0.0], [1.0, 1.0]]]), np.array([0.5, 1.5]), np.array([0.9])
    )
    assert_allclose(found[:, 0], [[1, 0], [1, 1], [1, 1 + 20 * 0.5]])


@allows(bn.ReplicateWarning)
@allows(bn.SmallSampleWarning)
def test_failed_replicates_are_counted_and_reported():
    calls = itertools.count()

    def flaky(model):
        return model.fit() if next(calls) % 4 else 1 / 0

    with pytest.warns(
        bn.ReplicateWarning, match="2 of 8 replicates of 'flaky' failed.*ZeroDivisionError"
    ):
        calibration = bn.calibrate(
            make_case().model().fit(), n=8, methods={"flaky": flaky, "plain": "asymptotic"}, **QUIET
        )
    assert calibration.summary().failed["a"].tolist() == [2, 0]
    assert calibration.failures.replicate.tolist() == [0, 4]
    assert "failed" in calibration.recommendation()


@FEW_DRAWS
@allows(bn.SmallSampleWarning)
def test_posteriors_bootstraps_and_processes_with_a_model_can_be_the_truth():
    model = make_case(gaps=0.03).model()
    fit = model.fit("ols", ridge=0.01)
    sources = (
        fit.bootstrap(5, scheme="wild", **QUIET),
        model.sample(8, priors="hierarchical", sampler="gibbs", **QUIET),
    )
    for calibration in (
        *(bn.calibrate(each, n=2, halves=False, **QUIET) for each in sources),
        bn.calibrate(fit.process, model=model, n=2, **QUIET),
    ):
        assert calibration.failures.empty
        assert np.isfinite(calibration.summary().coverage).all()


def both(**options):
    fit = make_case(gaps=0.03).model().fit()
    calibration = bn.calibrate(
        fit, n=12, methods=["sandwich", "bootstrap", "posterior"], **QUIET, **options
    )
    return pd.concat([calibration.details(), fit.bootstrap(120, **QUIET, **options).summary()])


@allows(bn.SmallSampleWarning)
@pytest.mark.slow
def test_a_seed_gives_the_same_on_one_core_on_two_and_on_a_dask_cluster_that_loses_a_worker(
    tmp_path,
):
    from distributed import Client, LocalCluster

    expected, marker = both(n_jobs=1), tmp_path / "killed"
    pd.testing.assert_frame_equal(both(n_jobs=2), expected, check_exact=True)

    def deadly(model):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return model.fit()

    fit = make_case().model().fit()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(both(), expected, check_exact=True)
        survived = bn.calibrate(fit, n=16, methods={"own": deadly}, **QUIET)
    assert marker.exists()
    pd.testing.assert_frame_equal(
        survived.details(),
        bn.calibrate(fit, n=16, methods={"own": deadly}, **QUIET).details(),
        check_exact=True,
    )


@allows(bn.SmallSampleWarning)
def test_an_interrupted_run_resumes_from_its_checkpoint_with_the_same_result(tmp_path):
    fit, calls = make_case().model().fit(), itertools.count(1)

    def method(model):
        if next(calls) == 10:
            raise KeyboardInterrupt
        return model.fit()

    options = {"n": 16, "methods": {"own": method}, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        bn.calibrate(fit, checkpoint=tmp_path, **options)
    resumed = bn.calibrate(fit, checkpoint=tmp_path, **options)
    # Eight panels were left. The halves come after them: twelve splits, of two halves each.
    # The placebos are as many as the panels.
    assert next(calls) == 10 + 8 + 24 + 16 + 1
    bn.calibrate(fit, checkpoint=tmp_path, **options)
    assert next(calls) == 10 + 8 + 24 + 16 + 2
    pd.testing.assert_frame_equal(
        resumed.details(),
        bn.calibrate(fit, seed=resumed.seed, **options).details(),
        check_exact=True,
    )
    with pytest.raises(bn.InputError, match="other data, options or seed"):
        bn.calibrate(fit, checkpoint=tmp_path, prob=0.85, **options)


def test_a_bootstrap_resumes_and_replaces_a_damaged_batch(tmp_path):
    fit = make_case().model().fit()
    fit.bootstrap(100, checkpoint=tmp_path, **QUIET)
    next(tmp_path.glob("batch-1-*")).write_bytes(b"PK")
    draws = fit.bootstrap(150, checkpoint=tmp_path, **QUIET).draws
    assert draws.identical(fit.bootstrap(150, **QUIET).draws)
    assert len(np.unique(draws.rho)) == 150


@allows(bn.SmallSampleWarning)
def test_a_calibration_on_threads_leaves_the_warning_filters_alone():
    fit = banded_model(4, 60)[0].fit()

    def noisy(model):
        assert warnings.filters == before
        return model.fit(ridge=5.0)

    with warnings.catch_warnings(), joblib.parallel_config(backend="threading", n_jobs=2):
        warnings.simplefilter("error", bn.RidgeBiasWarning)
        before = list(warnings.filters)
        assert bn.calibrate(fit, n=16, methods={"noisy": noisy}, **QUIET).failures.empty
        with pytest.raises(bn.RidgeBiasWarning):
            noisy(fit.model)


def test_runs_of_residuals_keep_the_nodes_as_close_as_partial_pooling_found_them():
    fit = banded_model(20, 100, pooling={"a": "partial", "b": "partial"})[0].fit()
    found = bn.calibrate(fit, n=2, methods="asymptotic", scheme="block", halves=False, **QUIET)
    by_node = fit.model.replace(pooling={}).fit().params.b.std()
    assert found._truth[20:40].std() < (fit.params.b.std() + by_node) / 2


def test_slow_posteriors_are_left_out_of_the_default_with_a_note():
    errors = bn.Errors(tails="student")
    fit = banded_model(32, 200, errors=errors, pooling={"a": "shared", "b": "shared"})[0].fit()
    found = bn.calibrate(fit, n=2, halves=False, **QUIET)
    assert "posterior" not in found.summary().index.get_level_values("method")
    assert "'adjusted_posterior' were not tried" in found.recommendation()


@pytest.mark.parametrize(
    ("layout", "options", "reused"),
    [
        ({}, {}, True),
        ({"time_effects": True}, {}, True),
        ({"pooling": {"a": "partial"}}, {}, False),
        ({}, {"method": "ols"}, False),
        ({}, {"iterate": True}, False),
        ({}, {"ridge": 0.1}, False),
        ({}, {"debias": True}, False),
    ],
)
def test_a_posterior_is_the_same_whether_or_not_it_follows_a_fit(layout, options, reused):
    spec = behind(make_case(gaps=0.04).model(**layout))
    alone, after = (Analysis(spec, Settings(**options), 1) for _ in range(2))
    expected = alone("posterior").draws
    after("asymptotic")
    with mock.patch.object(problem, "checked_estimate", wraps=problem.checked_estimate) as fitting:
        np.testing.assert_array_equal(after("posterior").draws, expected)
    assert fitting.called != reused


@allows(bn.BayesNARWarning)
def test_the_recommendation_leads_with_one_method_that_nothing_in_it_rules_out():
    model = banded_model(6, 300, pooling={"a": "shared"})[0]
    noisy = model.replace(y=model.y * [4, 1, 1, 1, 1, 1], errors="iid")
    methods = ["asymptotic", "sandwich", "jackknife"]
    found = bn.calibrate(noisy.fit(), n=100, methods=methods, halves=False, seed=1, progress=False)
    recommendation = found.recommendation()
    table = found.summary()
    passing = table.covers.groupby("method").all().loc[lambda each: each].index
    widths = np.log(table.mean_width).groupby("method").sum()
    assert recommendation.method == widths[passing].idxmin() != "asymptotic"
    assert recommendation.startswith(f"Report {recommendation.method!r}.")
    assert "the model of the errors, which rules out 'asymptotic'" in recommendation
    for method in methods:
        coverage = table.coverage.xs(method, level="method")
        assert f"{method!r}, coverage {coverage.min():.0%} ({coverage.idxmin()})" in recommendation
