import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import FEW_DRAWS, allows, banded_model, make_case, z_limit

QUIET = {"seed": 1, "progress": False}

pytestmark = FEW_DRAWS


def three(model, replicates=499, draws=1000, ridge=None, **options):
    fit = model.fit(ridge=ridge)
    return {
        "fit": fit,
        "boot": fit.bootstrap(replicates, **QUIET),
        "post": model.sample(draws, sampler="gibbs", **QUIET, **options),
    }


def test_intervals_are_each_results_own_and_the_measures_follow_their_definitions():
    model, process = banded_model(5)
    results = three(model, 99, 100)
    comparison = bn.compare(prob=0.9, truth=process, **results)
    for name, result in results.items():
        xr.testing.assert_allclose(
            comparison.intervals.sel({"method": name}, drop=True), result.interval(0.9)
        )
    (l0, u0), (l1, u1) = (results[name].interval(0.9).b[2, 0].values for name in ("fit", "boot"))
    estimate = float(results["fit"].params.b[2, 0])
    spread = float(results["fit"].std_errors.b[2, 0])
    expected = {
        "width_ratio": (u1 - l1) / (u0 - l0),
        "overlap": (min(u0, u1) - max(l0, l1)) / (max(u0, u1) - min(l0, l1)),
        "shift": ((l1 + u1) / 2 - estimate) / spread,
        "skew": ((u1 - estimate) - (estimate - l1)) / (u1 - l1),
        "excludes_zero": l1 > 0,
        "coverage": l1 <= 0.3 <= u1,
    }
    assert_allclose(
        comparison.details().loc[("b[2, 1]", "boot"), list(expected)].astype(float),
        list(expected.values()),
    )
    assert_allclose(
        comparison.summary().mean_width["b", "post"],
        results["post"].interval(0.9).b.diff("ci_bound").mean(),
    )
    kinds = bn.compare(kinds={"post": "hdi", "boot": "studentized"}, **results).intervals
    xr.testing.assert_allclose(
        kinds.sel({"method": "post"}, drop=True), results["post"].interval(kind="hdi")
    )
    xr.testing.assert_allclose(
        kinds.sel({"method": "boot"}, drop=True), results["boot"].interval(kind="studentized")
    )


@allows(bn.StabilityWarning)
def test_other_pooling_lags_errors_and_node_order_are_lined_up():
    model = make_case().model()
    other = model.replace(
        y=model.y[:, ::-1],
        lags=(2, 1),
        errors="diagonal",
        pooling={"b": "group", "intercept": "shared"},
        groups=dict(enumerate("uuuvvv")),
    ).fit()
    intervals = bn.compare(first=model.fit(), other=other).intervals
    theirs, own = intervals.sel({"method": "other"}), other.interval()
    assert_allclose(theirs.a, own.a[::-1])
    assert_allclose(theirs.b, own.b.sel(group=list("uuuvvv")))
    assert_allclose(theirs.intercept, np.tile(own.intercept, (6, 1)))
    assert theirs.rho.isnull().all()
    assert intervals.a.sel({"method": "first", "lag": 2}).isnull().all()


def test_truth_may_be_a_process_or_a_dict():
    model, process = banded_model(lags=2, pooling={"b": "shared"})
    fit = model.fit()
    assert_allclose(bn.compare(fit=fit, truth=process)._truth[[0, 1, 20, 21]], [0.4, 0, 0.3, 0])
    table = bn.compare(fit=fit, truth={"a": 9.0, "rho": float(fit.params.rho)}).summary().coverage
    assert (table["a", "fit"], table["rho", "fit"], np.isnan(table["b", "fit"])) == (0, 1, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: {"y": m.y + 1}, "different data"),
        (lambda m: {"y": m.y[1:]}, "different data"),
        (lambda m: {"exog": 2 * m.exog}, "different data"),
        (lambda m: {"y": m.y[:, :5], "errors": "iid"}, "different nodes"),
    ],
)
@allows(bn.NetworkWarning)
def test_results_of_other_data_are_refused(change, message):
    model = make_case().model()
    with pytest.raises(bn.InputError, match=message):
        bn.compare(first=model.fit(), second=model.replace(**change(model)).fit())


def test_monte_carlo_noise_is_measured_and_never_called_disagreement():
    fit = banded_model(5, 100)[0].fit()
    boots = {f"seed {seed}": fit.bootstrap(100, seed=seed, progress=False) for seed in range(12)}
    comparison = bn.compare(**boots)
    table = comparison.details()
    assert comparison.disagreements().empty
    assert any((gap > 0.25).any() for gap, _, _ in comparison._state.gaps.values())
    ratio = (
        table.groupby("parameter").lower.std() / table.groupby("parameter").mc_error_lower.mean()
    ).mean()
    assert 0.6 < ratio < 1 + z_limit(1) / np.sqrt(2 * 11 * 17)


def test_a_correct_model_raises_no_alarm():
    explanation = bn.compare(**three(banded_model(periods=400)[0])).explain()
    assert explanation.causes == ()
    assert "agree" in explanation
    assert "not proof of coverage" in explanation


CAUSES = {
    "prior": lambda: three(banded_model()[0], priors={"b": bn.priors.Normal(0, 0.05)}),
    "ridge": lambda: three(banded_model()[0], ridge=0.5),
    "bias": lambda: three(banded_model(periods=35, a=0.6, b=0.0, lags=(1, 0))[0]),
    "unit root": lambda: three(banded_model(a=0.6, b=0.395)[0]),
    "error structure": lambda: three(
        banded_model(truth=bn.SAR(rho=0.5, sigma=np.linspace(0.4, 2.5, 10)))[0]
    ),
    "heavy tails": lambda: three(banded_model(periods=400, df=4)[0]),
    "convergence": lambda: {"post": banded_model()[0].sample(30, tune=2, **QUIET)},
    "draws": lambda: three(banded_model()[0], replicates=40),
}


@pytest.mark.parametrize("cause", CAUSES)
@allows(bn.RidgeBiasWarning)
def test_each_cause_is_named_in_its_own_case(cause):
    explanation = bn.compare(**CAUSES[cause]()).explain()
    assert cause in explanation.causes
    assert cause in explanation.lower()
    assert len(explanation.causes) <= 2


def test_a_real_disagreement_is_listed():
    model = banded_model(truth=bn.SAR(rho=0.5, sigma=np.r_[np.ones(9), 4]))[0]
    table = bn.compare(model=model.fit(), sandwich=model.fit(cov="sandwich")).disagreements()
    assert table.width_ratio["intercept[9]"] > 2
    assert (table.mc_error == 0).all()
