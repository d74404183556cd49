"""Tests, bands, the ridge's choice, residual checks, and cells of the paper's tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesnar as bn
from benchmarks.replicate import designs
from benchmarks.replicate.__main__ import PAPER
from benchmarks.studies import sizes
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}


def test_a_wald_test_equals_statsmodels():
    import statsmodels.api as sm

    from tests import slow

    case = make_case()
    periods, names = slow.equations(case.y, case.weights, case.exog)
    peer = sm.OLS(
        np.concatenate([y for _, _, y in periods]), np.vstack([z for _, z, _ in periods])
    ).fit()
    contrast = pd.DataFrame(np.random.default_rng(0).normal(size=(3, len(names))), columns=names)
    expected = peer.wald_test((contrast.values, [0.1, 0.2, 0.3]), use_f=False, scalar=True)
    found = case.model("iid").fit("ols").test(contrast.iloc[:, ::-1], [0.1, 0.2, 0.3])
    assert_allclose(
        [found.statistic, found.p_value], [expected.statistic, expected.pvalue], rtol=1e-8
    )


def test_shorthands_equal_their_matrices_and_redundant_rows_count_once():
    fit = make_case().model().fit()
    names = [f"b[{node}, 1]" for node in range(6)]
    assert fit.test("b = 0").statistic == pytest.approx(
        fit.test(pd.DataFrame(np.eye(6), columns=names)).statistic
    )
    centred = fit.test(pd.DataFrame(np.eye(6) - 1 / 6, columns=names))
    assert (centred.df, centred.statistic) == (5, pytest.approx(fit.test("b equal").statistic))
    forms = ("b", 1, 4), "b[1, 1] = b[4, 1]", {"b[4, 1]": 2, "b[1, 1]": -2}
    assert np.ptp([fit.test(form).statistic for form in forms]) < 1e-10
    assert fit.test("rho", 0.3).statistic == pytest.approx(
        float((fit.params.rho - 0.3) / fit.std_errors.rho) ** 2
    )
    lower, upper = fit.interval().b[0, 0].values
    assert [
        fit.test("b[0, 1]").contains(x) for x in (lower - 1e-6, lower + 1e-6, upper + 1e-6)
    ] == [False, True, False]


@pytest.mark.parametrize(
    ("contrast", "value", "message"),
    [
        ("b[9, 1]", 0, "Did you mean"),
        ("gamma equal", 0, "shared"),
        (["b[0, 1]", "b[0, 1]"], [0, 1], "contradict"),
        (["rho", "sigma"], 0, "one of them"),
    ],
)
def test_bad_contrasts_are_refused(contrast, value, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().fit().test(contrast, value)


def test_a_test_of_many_restrictions_on_few_periods_warns():
    with pytest.warns(bn.SmallSampleWarning, match="40 restrictions"):
        banded_model(40, 60)[0].fit().test("b = 0")


@FEW_DRAWS
@pytest.mark.slow
def test_the_three_kinds_of_test_keep_their_size_and_have_power():
    rng = np.random.default_rng(0)
    p_values = np.array([sizes.wald(10, 400, 0.0, rng) for _ in range(25)]).reshape(25, -1)
    assert min(stats.kstest(column, "uniform").pvalue for column in p_values.T) > 0.001 / 15
    assert sizes.wald(10, 400, 0.6, rng).max() < 0.05


@FEW_DRAWS
def test_bands_of_independent_estimates_have_sidaks_width():
    fit = banded_model(truth="iid", errors="iid")[0].fit("ols")
    radius = fit.bands().a.diff("ci_bound").squeeze() / 2 / fit.std_errors.a.squeeze()
    # The quantile of 20,000 maxima has a Monte Carlo error of 0.01.
    assert_allclose(radius, stats.norm.isf((1 - 0.95**0.1) / 2), atol=0.035)
    for result in (fit.bootstrap(400, **QUIET), fit.model.sample(100, sampler="gibbs", **QUIET)):
        bands = result.bands().a
        draws = (
            2 * fit.params.a - result.draws.a
            if isinstance(result, bn.Bootstrap)
            else result.draws.a
        )
        inside = (bands.sel(ci_bound="lower") <= draws) & (draws <= bands.sel(ci_bound="upper"))
        assert float(inside.all(["node", "lag"]).mean()) == pytest.approx(0.95, abs=1 / 400)


@allows(bn.RidgeBiasWarning)
def test_cross_validation_shrinks_the_block_that_is_noise_and_lowers_the_error():
    model, _ = banded_model(30, 80, a=0.6, b=0.0)
    fit = model.fit(ridge="cv")
    assert fit.ridge["b"] > 20 * fit.ridge["a"]
    assert float((fit.params.b**2).mean()) < float((model.fit().params.b ** 2).mean()) / 4
    assert_allclose(model.fit(ridge=fit.ridge).summary(), fit.summary())
    assert model.replace(y=model.y * 1e4).fit(ridge="cv").ridge == pytest.approx(
        fit.ridge, rel=1e-4
    )


@allows(bn.RidgeBiasWarning)
def test_the_ridge_path_passes_through_the_fit():
    fit = make_case().model().fit(ridge=0.2)
    path = fit.ridge_path()
    assert_allclose(path.b.sel(multiple=1, method="nearest"), fit.params.b)
    assert float(np.abs(path.a[-1]).max()) < 0.05


def test_only_a_ridge_that_biases_warns():
    model = banded_model()[0]
    assert model.fit(ridge=1e-3).warnings == ()
    with pytest.warns(bn.RidgeBiasWarning, match="λ√T"):
        model.fit(ridge=1.0)


@pytest.mark.parametrize("fault", sizes.FAULTS)
def test_each_check_finds_its_fault(fault):
    table = sizes.faulty_model(fault, 20, 400, np.random.default_rng(0)).fit().diagnose(39)
    assert table.p_value[fault] <= 0.05
    assert table.remedy[fault].startswith(("use ", "check "))


@pytest.mark.slow
def test_the_checks_p_values_are_uniform_under_a_correct_model():
    rng = np.random.default_rng(0)
    p_values = np.array([sizes.checks(None, 8, 100, rng) for _ in range(60)])
    assert np.abs(p_values.mean(axis=0) - 41 / 80).max() < z_limit(6) / np.sqrt(12 * 60)


@pytest.mark.parametrize("errors", ["iid", "factor", "unstructured", "sar by node"])
def test_the_checks_run_for_every_structure_with_gaps(errors):
    table = make_case(gaps=0.03).model(errors).fit().diagnose(19)
    assert list(table.index[table.p_value.isna()]) == ["OLS against EGLS"] * (errors == "iid")


@pytest.mark.parametrize(("table", "setting"), [("t1", "T=150"), ("t3", "rho=0.8"), ("t4", "k=3")])
def test_cells_of_the_papers_coverage_tables(table, setting):
    rng = np.random.default_rng(0)
    paper = pd.read_csv(PAPER / "coverage.csv").query("table == @table and setting == @setting")
    runs = np.array([designs.coverage(designs.design_of(table, setting), rng) for _ in range(12)])
    for cell in paper.itertuples():
        length, covered = runs[
            :, ["OLS", "GLS", "EGLS"].index(cell.estimator), ["a", "b", "gamma"].index(cell.block)
        ].T
        assert abs(length.mean() - cell.length) < max(
            0.03 * cell.length, 0.001
        ) + 3 * length.std() / np.sqrt(12)
        assert abs(covered.mean() - cell.coverage) < z_limit(27) * np.sqrt(
            0.95 * 0.05 / (12 * (10 if cell.block == "gamma" else 50))
        )
