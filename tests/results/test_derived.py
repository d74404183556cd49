"""Functions of parameters, tests of many coefficients, and intervals within their ranges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import bayesnar as bn
from bayesnar.results.hypotheses.multiple import holm
from tests.cases import FEW_DRAWS, allows, banded_model

QUIET = {"seed": 1, "progress": False}
SHARED = {"a": "shared", "b": "shared"}


@pytest.fixture(scope="module")
def results():
    model = banded_model(6, 200, a=0.5, b=np.array([0, 0, 0, 0.15, 0.3, 0.3]))[0]
    fit = model.fit()
    posterior = model.sample(sampler="gibbs", **QUIET)
    return {
        "fit": fit,
        "jackknife": model.fit(cov="jackknife"),
        "bootstrap": fit.bootstrap(999, **QUIET),
        "block": fit.bootstrap(999, scheme="block", **QUIET),
        "posterior": posterior,
        "adjusted": posterior.adjusted(),
    }


KINDS = ["fit", "jackknife", "bootstrap", "block", "posterior", "adjusted"]


def cubed(params):
    return (params.a.sel(lag=1, drop=True) ** 3).rename("cubed")


@pytest.mark.parametrize("kind", KINDS)
def test_a_monotone_functions_interval_is_the_function_of_the_interval(results, kind):
    result = results[kind]
    derived = result.derive(cubed)
    assert derived.params.cubed.equals(cubed(result.params))
    ends = np.cbrt(derived.interval().cubed.values)
    # A 2.5% quantile of a fit's 4,000 draws is off by 0.04 standard errors, or 0.06 under t.
    distances = (ends - result.interval().a.values[:, 0]) / result.std_errors.a.values
    assert np.abs(distances).max() < (0.2 if kind in ("fit", "jackknife") else 1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda params: params.b.mean().rename("b"),
        lambda params: params.rho.copy(data=np.mean(params.b.values.ravel())).rename("b"),
    ],
    ids=["mixes the draws", "fails on them"],
)
def test_a_function_that_cannot_take_all_draws_at_once_still_gets_them_right(function):
    boot = banded_model(4, 100)[0].fit().bootstrap(50, **QUIET)
    assert_allclose(boot.derive(function).summary(), boot.average().summary()[1:2])


def test_derived_numbers_are_compared_and_saved(results, tmp_path):
    derived = {kind: results[kind].derive(cubed) for kind in ("fit", "posterior")}
    assert_allclose(bn.compare(**derived).summary()["width_ratio"], 1, atol=0.1)
    derived["fit"].save(tmp_path / "derived.nc")
    assert bn.load(tmp_path / "derived.nc").interval().identical(derived["fit"].interval())


def test_draws_at_which_a_function_is_undefined_are_counted(results):
    posterior = results["posterior"]
    share = float((posterior.draws.b.isel(node=3) <= 0).mean())
    with pytest.warns(bn.BoundaryWarning, match=f"up to {100 * share:.3g}% of the draws"):
        posterior.derive(lambda params: np.log(params.b.isel(node=3)))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("a", "takes a function"),
        (lambda params: 1.0, "must return a DataArray of numbers; got float"),
        (lambda params: params.a.rename(None), "has no name"),
        (lambda params: params.a.rename("node"), "cannot use the name 'node'"),
    ],
)
def test_a_wrong_function_is_refused(results, function, message):
    with pytest.raises(bn.InputError, match=message):
        results["fit"].derive(function)


@pytest.mark.parametrize("kind", KINDS)
def test_each_p_value_is_its_own_tests_and_is_adjusted_as_statsmodels_does(results, kind):
    result = results[kind]
    table = result.test_each("b", adjust=None)
    assert_allclose(table.p_value, [result.test(row).p_value for row in table.index], rtol=1e-6)
    assert table.adjusted.equals(table.p_value)
    for ours, theirs in (("fdr", "fdr_bh"), ("holm", "holm")):
        expected = multipletests(table.p_value, method=theirs)[1]
        assert_allclose(result.test_each("b", adjust=ours).adjusted, expected)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=20))
def test_holms_values_lie_between_the_plain_ones_and_bonferronis(values):
    values = np.array(values)
    adjusted = holm(values)
    assert np.all((values <= adjusted) & (adjusted <= np.minimum(values * values.size, 1)))


@allows(bn.IsolateWarning)
def test_a_node_without_a_coefficient_is_not_counted():
    model = banded_model(5, 100)[0]
    weights = model.network.to_sparse().toarray()
    weights[0] = 0
    table = model.replace(network=weights, errors="iid").fit().test_each("b", "holm")
    assert table.adjusted.isna().tolist() == [True, False, False, False, False]
    assert table.adjusted.min() == pytest.approx(4 * table.p_value.min())


def test_too_few_draws_for_so_many_tests_are_named(results):
    with pytest.warns(bn.SmallSampleWarning, match="That takes 120 draws"):
        results["fit"].bootstrap(50, **QUIET).test_each("b")


@FEW_DRAWS
@allows(bn.BoundaryWarning)
@pytest.mark.parametrize("method", ["egls", "ml"])
def test_no_kind_of_interval_leaves_a_parameters_range(method):
    errors = bn.Errors(spatial=True, volatility=True, tails="student")
    model = banded_model(5, 80, errors=errors, pooling=SHARED)[0]
    fit = model.fit(method, cov="jackknife")
    table = fit.summary().loc["rho":]
    ranges = {"rho": (-1, 1), "sigma": (0, np.inf), "nu": (2, np.inf)}
    assert (table.estimate - 2 * table.std_error).min() < -0.1  # So there is something to limit.
    boots = [fit.bootstrap(20, scheme=each, **QUIET) for each in ("residual", "block")]
    kinds = ["basic", "symmetric", "percentile", "studentized", "bias_corrected"]
    intervals = [fit.interval(), fit.bands(), model.rolling(60, step=20, method=method).interval()]
    intervals += [boot.interval(kind=kind) for boot in boots for kind in kinds]
    intervals += [bn.compare(fit=fit, boot=boots[0], kinds={"boot": "hdi"}).intervals]
    for each in intervals:
        for name in table.index:
            low, high = ranges.get(name, (0, 1))
            assert low - 1e-9 <= each[name].min() <= each[name].max() <= high + 1e-9, name
    shown = (line.split() for line in repr(fit).splitlines() if line.startswith("volatility"))
    assert all(0 <= float(cell) <= 1 for row in shown for cell in row[3:5])


@allows(bn.BoundaryWarning)
def test_a_mean_of_positive_coefficients_has_a_positive_interval():
    network = bn.Network.banded(4, 1)
    y = bn.Process(network, a=0.3, b=0.0, intercept=3.0, family="poisson").simulate(60, seed=1)
    fit = bn.NAR(y, network, family="poisson").fit()
    mean = fit.average().summary().loc["b[all, 1]"]
    assert mean.estimate < 1.96 * mean.std_error
    assert mean.lower == 0
    assert fit.impulse_response(2, seed=1).interval().response.min() == 0


def test_a_display_says_when_another_term_holds_the_same_lag():
    model = banded_model(4, 100)[0]
    assert "only a part of what carries over" not in repr(model.fit())
    shown = " ".join(repr(model.replace(terms=[bn.Fading(3)]).fit()).split())
    assert "The lags of a and b enter through fading_3 too" in shown
    shown = " ".join(repr(model.replace(terms=[bn.Common()]).fit()).split())
    assert "The lags of b enter through common too" in shown
