import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from bayesnar.core.regression.blocks import Blocks
from bayesnar.frequentist.bootstrap.block import BlockBootstrap
from bayesnar.support.faces import behind
from tests import slow
from tests.cases import STRUCTURES, allows, banded_model, make_case, z_limit
from tests.frequentist.test_jackknife import quiet_node

BLOCK = {"scheme": "block", "seed": 1, "progress": False}


@pytest.mark.parametrize("errors", STRUCTURES)
@pytest.mark.parametrize("gaps", [0, 0.06])
@allows(bn.RidgeBiasWarning)
def test_a_replicate_is_the_fit_to_the_drawn_blocks_with_their_own_regressors(errors, gaps):
    case, ridge = make_case(gaps=gaps), {"a": 0.05, "b": 0.2}
    fit = case.model(errors).fit(ridge=ridge)
    periods, names = slow.equations(case.y, case.weights, case.exog)
    blocks, counts = Blocks.equal(len(periods), 6), np.array([2, 0, 1, 3, 0, 0])
    move = behind(fit).solution.by_block(blocks).recounted(counts)[0]
    found = behind(fit).spec.report(
        behind(fit).spec.design.uncentre(behind(fit).solution.coefficients + move), {}
    )
    sigma, by_period = fit.process.covariance().values, np.repeat(counts, blocks.lengths)
    expected = slow.refit(periods, names, sigma, True, by_period, ridge)
    assert_allclose(found[fit.summary().index.get_indexer(names)], expected, rtol=1e-8, atol=1e-10)


def test_for_a_mean_the_replicates_are_the_t_distribution_of_the_blocks_means():
    y = np.random.default_rng(0).standard_normal((240, 3)).cumsum(axis=0)
    fit = bn.NAR(y, bn.Network.banded(3, 1), lags=0, errors="iid").fit("ols")
    boot = fit.bootstrap(8000, blocks=12, **BLOCK)
    means = y.reshape(12, 20, 3).mean(axis=1)
    reach = stats.t.ppf(0.975, 11) * means.std(axis=0, ddof=1) / np.sqrt(12)
    # The 95% point of |t| from 8,000 draws has a relative error of 1.2%.
    found = boot.interval().intercept.diff("ci_bound").values.ravel() / 2
    assert_allclose(found, reach, rtol=z_limit(3) * 0.012)
    assert_allclose(boot.interval().intercept.mean("ci_bound"), y.mean(axis=0))
    assert_allclose(
        boot.test("intercept[0]", y[:, 0].mean() + reach[0]).statistic,
        stats.t.ppf(0.975, 11) ** 2,
        rtol=z_limit(1) * np.sqrt(2.9 / 8000),
    )


@pytest.mark.slow
def test_it_covers_on_a_correct_model_with_the_errors_parameters():
    runs, hits = 100, []
    for seed in range(runs):
        model, process = banded_model(6, 300, seed=seed)
        boot = model.fit().bootstrap(199, **BLOCK | {"seed": seed})
        hits.append(bn.compare(boot=boot, truth=process).summary().coverage)
    error = np.maximum(np.std(hits, axis=0, ddof=1), np.sqrt(0.95 * 0.05 / 6)) / np.sqrt(runs)
    assert (np.abs(np.mean(hits, axis=0) - 0.95) / error).max() < z_limit(5)


def test_every_kind_of_interval_and_every_question_works():
    boot = make_case(gaps=0.03).model().fit().bootstrap(400, **BLOCK)
    assert boot.interval().identical(boot.interval(kind="symmetric"))
    usual = boot.summary().eval("upper - lower")
    for kind in ("basic", "percentile", "studentized", "bias_corrected"):
        ratio = boot.summary(kind=kind).eval("upper - lower") / usual
        assert 0.8 < ratio.median() < 1.25, kind
    average = boot.average()
    assert_allclose(average.interval().b.mean("ci_bound"), average.params.b)
    assert (boot.bands().b.diff("ci_bound") > boot.interval().b.diff("ci_bound")).all()
    assert "largest of 12" in repr(boot.test(["a = 0", "b = 0"]))
    assert np.isfinite(boot.forecast(1, draws=20, seed=1).interval()).all()
    assert f"{boot.blocks} blocks of" in repr(boot)


def test_weights_that_are_estimated_again_equal_a_fit_to_the_drawn_periods():
    y = make_case(periods=120).y
    model = bn.NAR(
        y, bn.Network.banded(6, 1), lags=0, errors="unstructured", pooling={"intercept": "shared"}
    )
    boot = model.fit().bootstrap(50, blocks=4, **BLOCK)
    assert boot.reestimate
    counts = np.array([2, 0, 1, 1])
    bootstrap = BlockBootstrap.of(behind(boot.fit), "block", reestimate=True, blocks=4)
    drawn = model.replace(y=np.repeat(y, np.repeat(counts, 30), axis=0)).fit()
    assert_allclose(bootstrap.refit(counts), drawn.summary().estimate)


@pytest.mark.parametrize("how", ["empty", "constant"])
@pytest.mark.parametrize("reestimate", [False, True])
def test_a_node_that_one_block_alone_identifies_loses_its_own_interval(how, reestimate):
    fit = quiet_node(how).model().fit()
    with pytest.warns(bn.BlockWarning, match="^2: no interval"):
        boot = fit.bootstrap(60, blocks=12, reestimate=reestimate, **BLOCK)
    table = boot.summary()
    assert table.index[table.upper.isna()].tolist() == ["a[2, 1]", "b[2, 1]", "intercept[2]"]
    assert boot.failed == 0
    assert np.isfinite(boot.forecast(1, draws=20, seed=1).interval()).all()
    assert 0 <= boot.stability().probability <= 1
    assert np.isfinite(boot.average().interval().b).all()
    assert bn.compare(fit=fit, boot=boot).explain()


@allows(bn.BlockWarning)
def test_a_node_that_some_replicates_miss_keeps_its_interval():
    case = make_case(periods=121)
    case.y[31:, 4] = np.nan
    assert case.model().fit().bootstrap(200, blocks=12, **BLOCK).summary().notna().all(axis=None)


def test_a_seed_gives_the_same_for_any_number_of_workers_and_after_a_restart(tmp_path):
    fit = make_case(gaps=0.03).model().fit()
    draws = fit.bootstrap(120, checkpoint=tmp_path, **BLOCK).draws
    assert draws.identical(fit.bootstrap(120, n_jobs=2, **BLOCK).draws)
    assert draws.identical(fit.bootstrap(120, checkpoint=tmp_path, **BLOCK).draws)
    with pytest.raises(bn.InputError, match="other data, options or seed"):
        fit.bootstrap(120, checkpoint=tmp_path, blocks=7, **BLOCK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": 12}, "blocks is for scheme='block'"),
        ({"scheme": "block", "blocks": 3}, "at least 4"),
        ({"scheme": "block", "blocks": 200}, "200 blocks need"),
    ],
)
def test_blocks_that_make_no_sense_are_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().fit().bootstrap(**options)
