"""What users bring gets the right value or the right message, through every entry point."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import make_case

QUIET = {"seed": 1, "progress": False}
# These tests compare a few draws with each other, and need no chain to have mixed.
pytestmark = pytest.mark.filterwarnings("ignore::bayesnar.ConvergenceWarning")


@pytest.fixture
def data():
    return make_case(gaps=0.02).labelled()


def everything(model):
    """The numbers of a fit, a bootstrap, a posterior, a comparison, a calibration and forecasts."""
    fit = model.fit()
    results = {
        "fit": fit,
        "boot": fit.bootstrap(8, **QUIET),
        "post": model.sample(8, chains=1, tune=5, sampler="gibbs", **QUIET),
    }
    methods = ["asymptotic", "bootstrap"]
    calibration = bn.calibrate(fit, n=2, methods=methods, halves=False, **QUIET).summary()
    forecasts = [
        each.forecast(1, draws=8, seed=1).interval().values.ravel() for each in results.values()
    ]
    intervals = [each.values.ravel() for each in bn.compare(**results).intervals.values()]
    return np.concatenate([*intervals, *forecasts, calibration.mean_width])


def same(first, second):
    # ρ is found to about 1e-8, and rounding that differs between the inputs moves it that much.
    assert_allclose(everything(first), everything(second), rtol=1e-5, atol=1e-6)


def test_inputs_in_another_node_order_give_the_same_result_in_ys_order(data):
    y, network, exog = data
    groups, order = pd.Series(list("uuvvww"), y.columns), list(y.columns[[3, 0, 5, 1, 4, 2]])
    options = {"pooling": {"b": "group"}}
    plain = bn.NAR(y, network, exog=exog, groups=groups, errors=bn.SAR(network.T), **options)
    moved = {name: each.loc[::-1, order] for name, each in exog.items()}
    shuffled = bn.NAR(
        y,
        network.loc[order, order[::-1]],
        exog=moved,
        groups=groups[order],
        errors=bn.SAR(network.T.loc[order, order]),
        **options,
    )
    same(plain, shuffled)
    assert list(shuffled.fit().params.node.values) == list(y.columns)


def test_given_error_parameters_are_matched_by_label(data):
    y, network, _ = data
    covariance = pd.DataFrame(make_case().covariance, y.columns, y.columns)
    loadings, sigma = covariance.iloc[:, :2], covariance.iloc[0].abs()
    for pair in (
        (bn.Known(covariance), bn.Known(covariance.iloc[::-1])),
        (
            bn.Factor(loadings=loadings, sigma=sigma),
            bn.Factor(loadings=loadings[::-1], sigma=sigma[::-1]),
        ),
    ):
        assert_allclose(*(bn.NAR(y, network, errors=each).fit("gls").summary() for each in pair))


def test_numbers_text_and_stray_spaces_match_and_leading_zeros_stay(data):
    y, network, _ = data
    ours, theirs = [517, "007", " Lodi", 3, "4", "a  b"], ["517", "007", "Lodi ", 3.0, 4, "a b"]
    model = bn.NAR(
        y.set_axis(ours, axis=1), pd.DataFrame(network.values, theirs, theirs).iloc[::-1]
    )
    same(model, bn.NAR(y, network))
    assert list(model.nodes) == ours
    theirs[1] = 7
    with pytest.raises(bn.InputError, match=r"'007'.*has 7"):
        bn.NAR(y.set_axis(ours, axis=1), pd.DataFrame(network.values, theirs, theirs))


def test_an_ambiguous_match_is_refused(data):
    y, network, _ = data
    names = ["x ", " x", "c", "d", "e", "f"]
    with pytest.raises(bn.InputError, match="could be any of"):
        bn.NAR(y.set_axis(["x", *names[1:]], axis=1), pd.DataFrame(network.values, names, names))


def test_a_node_that_the_network_lacks_is_refused_with_near_matches(data):
    y = data[0].iloc[:, :3].set_axis(["Milano", "Lodi", "Pavia"], axis=1)
    network = bn.Network.from_edges(pd.DataFrame({"source": ["Milan"], "target": ["Pavia"]}))
    with pytest.raises(
        bn.InputError,
        match=r"2 nodes.*'Milano', 'Lodi'.*has 'Milan'.*nodes= to Network\.from_edges",
    ):
        bn.NAR(y, network)


def test_a_larger_network_is_restricted_and_normalised_again(data):
    y, network, _ = data
    with pytest.warns(bn.NetworkWarning, match="'n5'"):
        model = bn.NAR(y.iloc[:, :5], network)
    same(model, bn.NAR(y.iloc[:, :5], network.iloc[:5, :5]))


def test_a_node_without_neighbours_has_no_b_and_everything_else_works(data):
    y, network, _ = data
    network.loc["n2"] = 0.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = bn.NAR(y, network)
        fit = model.fit()
        results = fit, fit.bootstrap(30, **QUIET), model.sample(30, sampler="gibbs", **QUIET)
    (warning,) = [each for each in caught if each.category is bn.IsolateWarning]
    assert "'n2'" in str(warning.message)
    for result in results:
        table = result.summary()
        assert list(
            table.index[table.estimate.isna() | table.lower.isna() | table.std_error.isna()]
        ) == ["b[n2, 1]"]
        assert result.process.b.sel(node="n2") == 0
        assert np.isfinite(result.forecast(3, draws=10).interval()).all()
        assert result.test("b = 0").df == 5
        assert np.isfinite(result.average().interval().b).all()
        assert int(result.bands().b.isnull().sum()) == 2
    assert bn.compare(fit=fit, boot=results[1], post=results[2], truth=fit.process).explain()
    assert np.isfinite(bn.calibrate(fit, n=3, halves=False, **QUIET).summary().coverage).all()


def test_gaps_drop_their_own_equation_and_the_next():
    y, network, _ = make_case().labelled()
    y.iloc[10, 0] = y.iloc[20] = y.iloc[-1, 3] = np.nan
    model = bn.NAR(y, network)
    assert model.fit().nobs == 79 * 6 - 2 - 12 - 1
    assert np.isfinite(everything(model)).all()


@pytest.mark.parametrize(
    "times",
    [
        *(
            pd.date_range("2001-01-01", periods=83, freq=freq)
            for freq in ("D", "B", "W", "MS", "ME", "BME", "QE", "YS", "h")
        ),
        pd.date_range("2021-03-01", periods=83, tz="Europe/Rome"),
        pd.date_range("2001-01-15", periods=83, freq=pd.DateOffset(months=1)),
        pd.period_range("2001-01", periods=83, freq="M"),
        pd.Index(1600 + 5 * np.arange(83)),
        pd.Index(np.arange(83) / 4),
    ],
    ids=lambda times: str(getattr(times, "freq", times.dtype)),
)
def test_dates_are_sorted_an_absent_one_is_a_gap_and_forecasts_carry_on(times, tmp_path):
    case = make_case()
    y = pd.DataFrame(case.y, times[:80]).drop(times[[30, 41]]).sample(frac=1, random_state=0)
    case.y[[30, 41]] = np.nan
    fit = bn.NAR(y, case.weights).fit()
    assert_allclose(fit.summary(), bn.NAR(case.y, case.weights).fit().summary())
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bn.load(tmp_path / "fit.nc")):
        assert list(each.forecast(3, draws=2).mean.indexes["time"]) == list(times[80:])


def test_an_unlabelled_covariate_runs_alongside_y_as_it_was_given(data):
    y, network, exog = data
    order = np.random.default_rng(0).permutation(80)
    array = np.stack([each.values for each in exog.values()], axis=-1)
    same(bn.NAR(y.iloc[order], network, exog=array[order]), bn.NAR(y, network, exog=exog))


def test_covariates_over_time_or_over_nodes_are_spread(data):
    y, network, exog = data
    y = y - y.mean()  # The nodes share one intercept below.
    price, height = exog["rain"].iloc[:, 0], exog["wind"].iloc[0]
    full = {"price": pd.DataFrame(dict.fromkeys(y, price)), "height": 0 * exog["wind"] + height}
    options = {"pooling": {"intercept": "shared"}}
    fit = bn.NAR(y, network, exog={"price": price[::-1], "height": height[::-1]}, **options).fit()
    assert_allclose(fit.summary(), bn.NAR(y, network, exog=full, **options).fit().summary())
    assert fit.forecast(3, exog={"price": np.ones(2)}, draws=2).mean.shape == (3, 6)


def changed(frame, row, column, value):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.iloc[row, column] = value
    return frame


REFUSALS = {
    "repeated date": (
        lambda y, w, x: bn.NAR(pd.concat([y, y.iloc[[4]]]), w),
        "twice in y: 2021-03-05",
    ),
    "repeated pair": (
        lambda y, w, x: bn.NAR.from_long(
            pd.DataFrame({"t": [1, 1], "n": "n0", "v": 0.0}), w, time="t", node="n", y="v"
        ),
        r"\(1, 'n0'\) appears twice",
    ),
    "uneven dates": (
        lambda y, w, x: bn.NAR(y.rename({y.index[5]: y.index[5] + pd.Timedelta("7h")}), w),
        "not equally spaced",
    ),
    "log of zero": (
        lambda y, w, x: bn.NAR(changed(y, 2, 1, -np.inf), w),
        "-inf at 2021-03-03, 'n1'.*logarithm of zero",
    ),
    "text": (lambda y, w, x: bn.NAR(changed(y, 2, 1, "<5"), w), "'<5' at 2021-03-03, 'n1'"),
    "text in exog": (
        lambda y, w, x: bn.NAR(y, w, exog={"rain": changed(x["rain"], 2, 1, "dry")}),
        "'rain' holds 'dry' at 2021-03-03, 'n1'",
    ),
    "constant node": (lambda y, w, x: bn.NAR(y.assign(n3=2.0), w), "constant at 'n3'"),
    "empty node": (lambda y, w, x: bn.NAR(y.assign(n3=np.nan), w), "no values at 'n3'"),
    "too few periods": (
        lambda y, w, x: bn.NAR(y.dropna()[:4], w),
        "too few periods.*ridge=.*pooling=",
    ),
    "fewer periods than lags": (lambda y, w, x: bn.NAR(y[:4], w, lags=9), "too few periods"),
    "collinear": (
        lambda y, w, x: bn.NAR(y, w, exog=x | {"sum": x["rain"] + x["wind"]}),
        r"gamma\[sum\].*gamma\[rain\].*collinear.*ridge",
    ),
    "static covariate": (
        lambda y, w, x: bn.NAR(y, w, exog={"height": x["wind"].iloc[0] * 1e3}),
        r"gamma\[height\].*constant over time.*pooling",
    ),
    "exact fit": (
        lambda y, w, x: bn.NAR(y, w, exog={"copy": y}, exog_lag=0),
        "reproduce y exactly",
    ),
    "transposed frame": (lambda y, w, x: bn.NAR(y.T, w), "transposed"),
    "transposed array": (lambda y, w, x: bn.NAR(y.values.T, w.values), "transposed"),
    "exog elsewhere": (
        lambda y, w, x: bn.NAR(y, w, exog={"rain": x["rain"].reset_index(drop=True)}),
        "No time of the covariate 'rain'",
    ),
    "no groups": (lambda y, w, x: bn.NAR(y, w, pooling={"a": "group"}), "groups="),
    "bad covariance": (
        lambda y, w, x: bn.NAR(y, w, errors=bn.Known(np.ones((6, 6)))),
        "not positive definite",
    ),
}


@pytest.mark.parametrize("entry", ["fit", "sample", "to_pymc"])
@pytest.mark.parametrize("name", REFUSALS)
def test_bad_data_are_refused_by_name(data, name, entry):
    build, message = REFUSALS[name]
    with pytest.raises(bn.InputError, match=message):
        getattr(build(*data), entry)()


@pytest.mark.parametrize("name", ["too few periods", "collinear", "static covariate"])
def test_a_ridge_is_the_remedy_that_the_refusals_promise(data, name):
    with pytest.warns(bn.RidgeBiasWarning):
        assert np.isfinite(REFUSALS[name][0](*data).fit(ridge=1.0).summary().estimate).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1e-6, 0), (1e6, 0), (1, 1e7)])
@pytest.mark.parametrize(("errors", "priors"), [("sar", "weak"), (bn.Factor(1), "hierarchical")])
def test_units_and_level_change_no_a_b_or_rho(data, scale, shift, errors, priors):
    y, network, exog = data

    def numbers(y, exog):
        model = bn.NAR(y, network, exog=exog, errors=errors)
        fit = model.fit()
        results = (
            fit,
            model.fit(cov="sandwich"),
            fit.bootstrap(8, **QUIET),
            model.sample(8, tune=8, priors=priors, sampler="gibbs", **QUIET),
        )
        return [
            each.summary().filter(regex=r"^(a\[|b\[|rho)", axis=0)[["estimate", "lower", "upper"]]
            for each in results
        ]

    assert_allclose(
        numbers(y * scale + shift, {name: each / scale + shift for name, each in exog.items()}),
        numbers(y, exog),
        atol=2e-5,
    )


@pytest.mark.parametrize(
    "dtype", ["float32", "int64", "Int64", "Float64", "float64[pyarrow]", "object"]
)
def test_every_numeric_type_gives_the_same_result_and_inputs_are_not_changed(dtype):
    y, network, _ = make_case(gaps=0 if dtype == "int64" else 0.02).labelled()
    y = (100 * y).round()
    given = y.astype(dtype)
    before = given.copy()
    same(bn.NAR(given, network), bn.NAR(y, network))
    pd.testing.assert_frame_equal(given, before)


def test_read_only_arrays_work_and_later_changes_to_an_input_do_not_reach_the_model():
    case = make_case(gaps=0.02)
    writable = case.y.copy()
    model = bn.NAR(writable, case.weights, exog=case.exog)
    writable[:] = model.y.values[:] = 0
    for array in (case.y, case.weights, case.exog):
        array.flags.writeable = False
    same(model, bn.NAR(case.y, case.weights, exog=case.exog))
    with pytest.raises(AttributeError):
        model.lags = 2


def test_an_unstable_fit_warns_and_an_overflow_is_refused():
    network = bn.Network.banded(5, 1)
    process = bn.Process(network, a=0.7, b=0.35)
    with pytest.warns(bn.StabilityWarning):
        model = bn.NAR(process.simulate(120, seed=1), network)
    with pytest.warns(bn.StabilityWarning, match=r"radius is 1\.0[45]"):
        fit = model.fit()
    with pytest.warns(bn.StabilityWarning):
        model.sample(20, sampler="gibbs", **QUIET)
    for overflow in (lambda: process.simulate(20_000), lambda: fit.forecast(20_000, draws=2)):
        with pytest.raises(bn.InputError, match="overflowed"):
            overflow()


def test_rho_at_its_bound_gives_a_result_and_a_warning():
    network = bn.Network.banded(8, 7)
    y = bn.Process(network, a=0.3, b=0, errors=bn.Factor(loadings=np.full(8, 300.0))).simulate(
        100, seed=1
    )
    model = bn.NAR(y, network, lags=(1, 0), pooling={"a": "shared"})
    for estimate in (model.fit, lambda: model.sample(20, sampler="gibbs", **QUIET)):
        with pytest.warns(bn.BoundaryWarning, match="bound"):
            assert np.isfinite(estimate().summary().values).all()


def test_wide_long_and_xarray_inputs_agree(data):
    y, network, exog = data
    dataset = xr.Dataset(
        {name: each.rename_axis(columns="node") for name, each in ({"y": y} | exog).items()}
    )
    long = dataset.to_dataframe().reset_index().sort_values(["node", "rain"])
    wide = bn.NAR(y, network, exog=exog)
    same(wide, bn.NAR(dataset.y.T, network, exog=dataset[["rain", "wind"]]))
    same(
        wide,
        bn.NAR.from_long(long, network, time="time", node="node", y="y", exog=["rain", "wind"]),
    )


def test_a_job_too_large_for_memory_is_refused_at_once():
    pytest.importorskip("resource")
    script = """
import resource, numpy as np, psutil, bayesnar as bn
rng = np.random.default_rng(0)
large = bn.NAR(rng.normal(size=(12, 20000)), bn.Network.banded(20000, 1), errors="iid")
fit = bn.NAR(rng.normal(size=(50, 30)), bn.Network.banded(30, 1)).fit()
large_fit, gapped = large.fit(), large.replace(y=large.y.where(large.y < 3))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
for job in (
    large.sample, lambda: gapped.fit(cov="sandwich"), large_fit.cov,
    lambda: large_fit.connectedness(5), lambda: fit.bootstrap(10**7), lambda: fit.forecast(10**5),
    lambda: bn.calibrate(fit, n=10**6), lambda: fit.model.sample(10**7),
    lambda: bn.Network.from_coordinates(*rng.uniform(size=(2, 20000))),
):
    try:
        job()
    except bn.InputError as error:
        print(error)
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert len(lines) == 9
    for line in lines:
        need, room = re.search(r"([\d,.]+) GB of memory, and ([\d.]+) GB", line).groups()
        assert float(need.replace(",", "")) > 1.1 >= float(room)
