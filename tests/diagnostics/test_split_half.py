import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.diagnostics.intervals import halves
from benchmarks import panels, wrong_models
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}
BLOCKWISE = ["jackknife", "block_bootstrap", "adjusted_posterior"]


def real(name):
    if name not in panels.names():
        pytest.skip(f"BAYESNAR_PANELS names no folder with {name}")
    return panels.load(name)


def test_the_splits_are_balanced_and_orthogonal_and_start_with_odd_and_even():
    signs = 2 * halves.balanced_splits().astype(int) - 1
    assert_allclose(signs @ signs.T, 12 * np.eye(11))
    assert not signs.sum(axis=1).any()
    assert signs[0].tolist() == [1, -1] * 6


@pytest.mark.parametrize("cov", ["sandwich", "jackknife"])
def test_it_equals_two_fits_compared_by_hand(cov):
    model = make_case(periods=240, gaps=0.02).model()
    model = model.replace(y=model.y.where(model.y.time != 120, 0.0))
    found = bn.agreement(model, methods=[cov], prob=0.6, splits=1, **QUIET)
    for split, column, labels in (
        ("odd against even", "agreement", np.arange(240) // 20 % 2),
        ("first against second", "first_against_second", np.arange(240) // 120),
    ):
        first, second = (
            each.fit(cov=cov).summary(0.6).drop(["rho", "sigma"])
            for each in model.split(labels).values()
        )
        reach = [(each.upper - each.lower) / 2 for each in (first, second)]
        agrees = (first.estimate - second.estimate).abs() < np.hypot(*reach)
        expected = np.column_stack([first.estimate, second.estimate, *reach, agrees])
        assert_allclose(found.details().loc[split].loc[cov], expected, rtol=1e-5)
        shares = agrees.groupby(agrees.index.str.split("[").str[0]).mean()
        assert_allclose(found.summary()[column], shares)


def test_a_method_that_rebuilds_the_model_still_sees_only_its_half():
    seen = []

    def rebuilt(half):
        seen.append(half.y.notnull())
        return bn.NAR(half.y, half.network, errors="iid", pooling={"b": "shared"}).fit()

    table = bn.agreement(banded_model()[0], methods={"own": rebuilt}, splits=1, **QUIET).summary()
    assert (seen[0] ^ seen[1]).all()
    assert (seen[2] ^ seen[3]).all()
    assert table.agreement["b", "own"] in (0, 1)


@pytest.mark.slow
def test_valid_intervals_agree_at_their_level_with_the_noise_that_is_stated():
    runs = 60
    tables = pd.concat(
        bn.agreement(
            banded_model(8, 360, seed=seed)[0], methods=["asymptotic"], splits=3, **QUIET
        ).summary()
        for seed in range(runs)
    ).groupby("block")
    noise = tables.noise.mean()
    assert ((tables.agreement.mean() - 0.95).abs() / noise * np.sqrt(runs)).max() < z_limit(3)
    # A share is skewed: its kurtosis of about 5 gives its standard deviation this error.
    assert np.abs(tables.agreement.std() / noise - 1).max() < z_limit(3) * np.sqrt(4 / (4 * runs))


def test_a_block_with_few_coefficients_gets_more_splits():
    model = banded_model(40, 150, pooling={"b": "shared"})[0]
    table = bn.agreement(model, methods=["asymptotic"], **QUIET).summary()
    assert table.splits.tolist() == [2, 11, 2]


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_node_that_is_constant_or_empty_in_one_half_loses_only_its_own_figure(value):
    case = make_case(periods=240)
    case.y[np.arange(240) // 20 % 2 == 0, 1] = value
    with pytest.warns(bn.BlockWarning, match="^1: left out of some splits"):
        found = bn.agreement(case.model(), splits=1, **QUIET)
    assert found.failures.empty
    assert found.summary().agreement.notna().all()
    compared = found.details().loc["odd against even"].index.unique("parameter")
    absent = case.model().fit().cov().index.difference(compared)
    assert absent.tolist() == ["a[1, 1]", "b[1, 1]", "intercept[1]"]


def test_with_shared_slopes_a_region_that_is_zero_in_one_half_is_passed_over():
    model = banded_model(12, 240, pooling={"a": "shared", "b": "shared"})[0]
    quiet = (model.y.time < 120) & (model.y.node < 5)
    with pytest.warns(bn.BlockWarning, match="^0, 1, 2, 3, 4: left out"):
        found = bn.agreement(
            model.replace(y=model.y.where(~quiet, 0)), methods="jackknife", **QUIET
        )
    assert found.failures.empty


def test_a_result_lends_its_settings():
    model = banded_model()[0]
    fit = model.fit("ols", ridge=0.1, cov="jackknife", blocks=6)

    def by_hand(half):
        return half.fit("ols", ridge=0.1, cov="jackknife", blocks=6)

    methods = {"named": "jackknife", "by hand": by_hand}
    table = bn.agreement(fit, methods=methods, splits=1, **QUIET).details().unstack("method")
    assert_allclose(table.xs("named", axis=1, level=1), table.xs("by hand", axis=1, level=1))


@pytest.mark.slow
def test_a_seed_gives_the_same_for_any_number_of_workers():
    model, options = make_case(periods=120).model(), {"splits": 2, **QUIET}
    first, second = (bn.agreement(model, n_jobs=jobs, **options).details() for jobs in (1, 2))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_short_data_are_refused_or_warned_of_and_bad_arguments_named():
    with pytest.raises(bn.InputError, match="too short to compare halves: they have 30 periods"):
        bn.agreement(banded_model(periods=30)[0])
    with pytest.warns(bn.SmallSampleWarning, match="too short to tell much"):
        bn.agreement(banded_model(periods=60)[0], methods="jackknife", **QUIET)
    with pytest.raises(bn.InputError, match=r"No method could be applied.*more periods than nodes"):
        bn.agreement(banded_model(30, 60, errors="unstructured")[0], methods="sandwich", **QUIET)
    with pytest.raises(bn.InputError, match="takes a NAR"):
        bn.agreement(banded_model()[1])
    with pytest.raises(bn.InputError, match="splits must be at most 11"):
        bn.agreement(banded_model()[0], splits=12)


def test_a_calibration_of_data_too_short_to_halve_names_no_method():
    with pytest.warns(bn.SmallSampleWarning, match="too short"):
        calibration = bn.calibrate(
            banded_model(periods=30)[0].fit(), n=40, methods="jackknife", **QUIET
        )
    recommendation = calibration.recommendation()
    assert set(recommendation.methods.values()) == {None}
    assert recommendation.evidence == ("simulation",)
    assert "too short to tell" in recommendation
    assert "simulation alone favours 'jackknife'" in recommendation


@pytest.mark.parametrize(
    ("coverage", "agreement", "covers"),
    [(0.925, 0.86, False), (0.94, 0.86, True), (0.925, 0.9, True)],
)
def test_a_method_that_scrapes_through_both_checks_is_turned_down(
    monkeypatch, coverage, agreement, covers
):
    calibration = bn.calibrate(banded_model()[0].fit(), n=2, methods="sandwich", **QUIET)
    halves = calibration.agreement.summary().assign(agreement=agreement, noise=0.04, agrees=True)
    row = {"coverage": coverage, "mc_error": 0.01, "mean_width": 1.0, "covers": True}
    monkeypatch.setattr(bn.Agreement, "summary", lambda _: halves)
    monkeypatch.setattr(bn.Calibration, "_row", lambda *_: row)
    assert calibration.summary().covers.tolist() == [covers] * 3
    assert ("Together they turn down 'sandwich'" in calibration.recommendation()) != covers


def test_serial_correlation_switches_the_simulation_to_blocks():
    rng, options = np.random.default_rng(1), {"n": 2, "methods": "asymptotic", **QUIET}
    for fault, scheme in (("none", "residual"), ("serial", "block")):
        fit = wrong_models.simulate(fault, 400, rng).fit()
        assert bn.calibrate(fit, halves=False, **options).scheme == scheme
        assert (fit.diagnose().p_value["serial correlation"] <= 0.05) == (scheme == "block")
        assert ("serial correlation" in bn.compare(fit=fit).explain().causes) == (scheme == "block")


def simulated_in_blocks(fit):
    """A calibration, and a plain fit to each of its panels."""
    fits = []
    methods = {"kept": lambda model: fits.append(model.fit()) or fits[-1]}
    return bn.calibrate(fit, n=100, methods=methods, scheme="block", halves=False, **QUIET), fits


def test_blocks_of_residuals_keep_their_serial_correlation():
    def memory(each):
        return (each.residuals * each.residuals.shift(time=2)).mean() / each.residuals.var()

    fit = banded_model(20, 400, a=[[0.1, 0.5]], b=0.2)[0].fit()
    found = np.mean([memory(each) for each in simulated_in_blocks(fit)[1]])
    # Runs of eight keep six of every eight pairs that are two periods apart.
    assert_allclose(found, 6 / 8 * memory(fit), rtol=0.1)


@allows(bn.RidgeBiasWarning)
def test_with_blocks_of_residuals_the_truth_is_what_least_squares_aims_at():
    # A heavy ridge leaves much of the dynamics in the residuals, where the blocks keep it.
    fit = banded_model(20, 400)[0].fit(ridge=1.0)
    calibration, fits = simulated_in_blocks(fit)
    slopes = np.array([each.params.a.values.ravel() for each in fits])

    def distance(truth):
        # An autoregression's estimate is too low by about (1 + 3a)/T.
        gap = slopes.mean(axis=0) + (1 + 3 * truth) / 400 - truth
        return np.abs(gap / slopes.std(axis=0) / np.sqrt(1 / 100 + 1 / 200))

    assert distance(calibration._truth[:20]).max() < z_limit(20)
    assert distance(fit.params.a.values.ravel()).min() > z_limit(20)


@pytest.mark.parametrize("errors", ["iid", "unstructured"])
@FEW_DRAWS
@pytest.mark.slow
def test_a_calibration_draws_the_users_own_posterior(errors, monkeypatch):
    from bayesnar.diagnostics.intervals import methods

    model = banded_model(3, 60, errors=errors)[0]
    own = {"noise": "student", "priors": {"nu": bn.priors.Gamma(2, 0.5)}} if errors == "iid" else {}
    posterior, drawn, draw = (
        model.sample(20, chains=1, tune=50, **own, **QUIET),
        [],
        methods.draw_posterior,
    )
    monkeypatch.setattr(
        methods, "draw_posterior", lambda *a, **k: drawn.append(draw(*a, **k)) or drawn[-1]
    )
    names = ["posterior", "adjusted_posterior"]
    assert bn.calibrate(posterior, n=2, methods=names, halves=False, **QUIET).failures.empty
    assert len(drawn) == 2
    for each in drawn:
        assert list(each.others.variables) == list(posterior.hyperparameters)
        assert each.priors.get("nu") == posterior.priors.get("nu")


@pytest.mark.parametrize("name", ["lombardy", "uk_wind", "chickenpox", "gdp"])
@pytest.mark.slow
def test_on_real_panels_the_blockwise_intervals_agree_and_the_sandwich_does_not(name):
    found = bn.agreement(real(name), methods=["sandwich", *BLOCKWISE], splits=1, **QUIET)
    table = found.details().loc["odd against even"]
    table = (
        table[table.index.get_level_values("parameter").str.match(r"[ab]\[")]
        .groupby("method")
        .mean()
    )
    width = table.first_half_width + table.second_half_width
    assert table.agrees["sandwich"] < 0.92 <= table.agrees[BLOCKWISE].min()
    assert width[BLOCKWISE].max() <= 2.2 * width["sandwich"]


@pytest.mark.slow
def test_the_sandwich_is_turned_down_for_a_on_the_wind_speeds():
    calibration = bn.calibrate(
        real("uk_wind").fit(), n=40, methods=["sandwich", "jackknife"], **QUIET
    )
    table = calibration.summary().loc["a"]
    assert not table.loc["sandwich", ["passes_simulation", "passes_halves", "covers"]].any()
    assert table.passes_halves["jackknife"]
    assert calibration.recommendation().evidence == ("simulation", "halves")
