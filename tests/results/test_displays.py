"""A printed result shows the intervals that its methods give, and advice only with a reason."""

import numpy as np
import pytest

import bayesnar as bn
from benchmarks import wrong_models
from tests.cases import allows

QUIET = {"seed": 1, "progress": False}
COLUMNS = ["estimate", "std_error", "lower", "upper"]
ENGINES = {
    "fit": lambda model: model.fit(),
    "sandwich": lambda model: model.fit(cov="sandwich"),
    "jackknife": lambda model: model.fit(cov="jackknife"),
    "bootstrap": lambda model: model.fit().bootstrap(99, **QUIET),
    "parametric": lambda model: model.fit().bootstrap(99, scheme="parametric", **QUIET),
    "block": lambda model: model.fit().bootstrap(99, scheme="block", **QUIET),
    "posterior": lambda model: model.sample(600, sampler="gibbs", **QUIET),
    "adjusted": lambda model: model.sample(600, sampler="gibbs", **QUIET).adjusted(),
}


def panel(nodes=6, periods=300):
    network = bn.Network.banded(nodes, 1)
    process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
    return process.simulate(periods, seed=0), network


def words(result):
    return " ".join(repr(result).split())


def assert_shows(cells, figures):
    for column in COLUMNS:
        decimals = len(cells[column].partition(".")[2])
        assert abs(float(cells[column]) - figures[column]) <= 0.501 * 10.0**-decimals, column
    assert len(cells["std_error"].lstrip("0.")) >= 2


@pytest.mark.parametrize("engine", ENGINES)
def test_the_rows_are_those_of_summary_and_of_average(engine):
    result = ENGINES[engine](bn.NAR(*panel(), lags=(2, 1), pooling={"b": "shared"}))
    table, own, means = result._card().table, result.summary(), result.average().summary()
    for name in ("b[1]", "rho", "sigma"):
        assert_shows(table.loc[name], own.loc[name])
    for lag in (1, 2):
        row = table.loc[f"a[mean of 6 nodes, {lag}]"]
        assert_shows(row, means.loc[f"a[all, {lag}]"])
        single = result.params.a.sel(lag=lag).values
        ends = [float(each) for each in row["range"].split(" to ")]
        assert ends == pytest.approx([single.min(), single.max()], abs=0.005)
    assert f"<td>{table.loc['rho', 'lower']}</td>" in result._repr_html_()
    assert not result._card().notes


@allows(bn.IsolateWarning)
def test_a_mean_leaves_out_the_node_without_neighbours():
    y, network = panel()
    weights = network.to_sparse().toarray()
    weights[0] = 0
    fit = bn.NAR(y, weights).fit()
    row = fit._card().table.loc["b[mean of 5 nodes, 1]"]
    assert_shows(row, fit.average().summary().loc["b[all, 1]"])


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1e5, 1e14])
def test_no_choice_of_units_rounds_a_figure_away(unit):
    y, network = panel()
    fit = bn.NAR(y * unit, network).fit()
    shown = fit._card().table.loc["sigma", COLUMNS].astype(float).to_numpy()
    assert shown == pytest.approx(fit.summary().loc["sigma"].to_numpy(), rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("engine", "remedy", "trusts_errors"),
    [
        ("fit", "cov='jackknife'", True),
        ("sandwich", "cov='jackknife'", False),
        ("bootstrap", "scheme='block'", False),
        ("parametric", "scheme='block'", True),
        ("posterior", "adjusted()", True),
        ("jackknife", None, False),
        ("block", None, False),
        ("adjusted", None, False),
    ],
)
def test_each_result_doubts_only_what_it_trusts_and_names_its_own_remedy(
    engine, remedy, trusts_errors
):
    text = words(ENGINES[engine](wrong_models.simulate("serial", 400, np.random.default_rng(1))))
    assert ("serial correlation" in text) == ("Next:" in text) == (remedy is not None)
    assert remedy is None or remedy in text.split("Next:")[1]
    y, network = panel()
    unequal = bn.NAR(y * np.array([1, 1, 1, 1, 1, 5]), network, errors="iid")
    assert ("differ materially" in words(ENGINES[engine](unequal))) == trusts_errors


@pytest.mark.parametrize(
    ("pooling", "lead"), [("node", "too low by roughly "), ("shared", "bias a[1] by about -")]
)
@pytest.mark.slow
def test_a_wide_short_panel_is_told_of_the_bias_that_its_mean_hides(pooling, lead):
    fit = bn.NAR(*panel(400, 60), pooling={"a": pooling}).fit()
    row = fit._card().table.iloc[0]
    assert float(row["upper"]) < 0.4
    stated = float(words(fit).split(lead)[1].split()[0].rstrip(","))
    assert 0.5 < stated / (0.4 - float(row["estimate"])) < 2
    boot = fit.bootstrap(49, **QUIET)
    centre = boot._card().table.iloc[0][["lower", "upper"]].astype(float).mean()
    assert abs(centre - 0.4) < 3 * float(row["std_error"])
    assert "too low" not in words(boot)


def test_a_debiased_fit_is_not_told_of_the_bias_that_it_removed():
    model = bn.NAR(*panel(100, 40), pooling={"a": "shared", "b": "shared"})
    assert "debias=True" in words(model.fit(cov="jackknife"))
    assert not model.fit(debias=True)._card().notes


def test_a_comparison_gives_one_methods_intervals_as_the_result_does():
    model = bn.NAR(*panel())
    jackknife = model.fit(cov="jackknife")
    comparison = bn.compare(model=model.fit(), jackknife=jackknife, prob=0.9)
    assert comparison.interval("jackknife").identical(jackknife.interval(0.9))
    with pytest.raises(bn.InputError, match="Did you mean 'jackknife'"):
        comparison.interval("jacknife")


@pytest.mark.parametrize(("nodes", "periods"), [(100, 60), (100, 150)])
def test_a_true_model_of_a_wide_panel_is_not_doubted_but_a_wrong_one_is(nodes, periods):
    y, network = panel(nodes, periods)
    shared = {"a": "shared", "b": "shared"}
    assert "differ materially" not in words(bn.NAR(y, network, pooling=shared).fit())
    common = 2 * np.random.default_rng(0).normal(size=(periods, 1))
    wrong = bn.NAR(y + common, network, pooling=shared, errors="iid")
    assert "differ materially" in words(wrong.fit())


def test_a_display_leads_with_its_conclusion_and_a_notebook_folds_the_details():
    network = bn.Network.banded(8, 1)
    y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    model = bn.NAR(y, network, pooling={"b": "shared"})
    fit = model.fit()
    ends = fit.summary().loc["b[1]", ["estimate", "lower", "upper"]]
    sentence = "is {:.3f}, with a 95% interval from {:.3f} to {:.3f}.".format(*ends)
    assert repr(fit).splitlines()[1] == f"The network effect b[1] {sentence}"
    shown, _, folded = fit._repr_html_().partition("<details>")
    assert sentence in shown
    assert "<table" in shown
    assert "Estimator" in folded
    assert "Estimator" not in shown
    assert "<details>" not in model._repr_html_()
    comparison = bn.compare(model=fit, sandwich=model.fit(cov="sandwich"))
    assert repr(comparison).splitlines()[1].startswith(comparison.explain()[:60])
    assert len(repr(comparison).splitlines()) < 20
    assert "is rejected" in repr(fit.test("b = 0")).splitlines()[1]
    assert "not rejected" in repr(fit.test({"b[1]": 1}, value=ends.estimate)).splitlines()[1]
