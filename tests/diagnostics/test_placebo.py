"""Placebos, and the check that a coefficient stands in for a common movement."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.cli import main
from bayesnar.diagnostics.intervals.shuffles import shuffled
from bayesnar.frequentist.common_movement import stand_ins
from bayesnar.support.faces import behind
from benchmarks import panels
from benchmarks.studies.placebos import SHARED, fake, warns, with_common_movement
from tests.cases import STRUCTURES, allows, make_case, z_limit

QUIET = {"seed": 1, "progress": False}
OWN = {"methods": ["asymptotic"], **QUIET}
needs_cigarettes = pytest.mark.skipif(
    "cigarettes" not in panels.folders(), reason="BAYESNAR_PANELS is not set"
)


def common(b=0.0, seed=0, **options):
    y, network = with_common_movement(b, np.random.default_rng(seed))
    return bn.NAR(y, network, **{"errors": "iid", "pooling": SHARED} | options)


def z_of(fit):
    return abs(fit.params.b.item() / fit.std_errors.b.item())


def test_a_placebo_is_the_fit_on_a_permuted_network_beside_the_real_errors_network():
    case = make_case(gaps=0.03)
    order = np.array([3, 0, 5, 1, 2, 4])
    ours = bn.NAR(case.y, case.weights, errors="sar")
    found = bn.frequentist.run_fit.point_fit(shuffled(behind(ours), "network", order))
    by_hand = bn.NAR(case.y, case.weights[order][:, order], errors=bn.SAR(case.weights)).fit()
    assert_allclose(found.estimate, by_hand.summary().estimate)


def test_the_p_value_ranks_the_robust_z_and_false_alarms_count_the_intervals():
    model = common(b=0.03, errors=bn.Errors(fixed={"sigma": 1.0}), terms=[bn.Common()])
    found = bn.placebo(model, n=10, **OWN)
    rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(0,)))
    weights = model.network.to_sparse()
    z, robust = [], []
    for _ in range(10):
        order = rng.permutation(30)
        rng.integers(2**63)
        other = model.replace(network=weights[order][:, order])
        z.append(z_of(other.fit()))
        robust.append(z_of(other.fit(cov="robust")))
    assert_allclose(found._placebos[:, 0], np.square(robust))
    assert found.p_value == (1 + np.sum(np.array(robust) >= z_of(model.fit(cov="robust")))) / 11
    assert found.summary().loc[("b", "asymptotic"), "false_alarms"] == np.mean(np.array(z) > 1.96)


@allows(bn.ConvergenceWarning)
@pytest.mark.parametrize("errors", ["iid", "sar"])
def test_where_the_network_is_irrelevant_its_p_values_are_uniform_and_the_plain_test_fails(errors):
    models = [common(seed=seed, errors=errors) for seed in range(60)]
    p_values = [bn.placebo(each, n=9, **OWN | {"seed": k}).p_value for k, each in enumerate(models)]
    assert abs(np.mean(p_values) - 0.55) < z_limit(1) * np.sqrt(99 / 1200 / 60)
    assert np.mean([z_of(each.fit()) > 1.96 for each in models]) > 0.9


def test_the_display_answers_and_names_a_remedy_that_works():
    found = bn.placebo(common(), n=39, **QUIET)
    text = " ".join(repr(found).split())
    assert text.startswith("Placebos The real network does no better than 39 shuffled ones")
    assert "bn.Common()" in text
    assert "time_effects=True" in text
    assert found.summary()["false_alarms"].min() > 0.8
    cured = bn.placebo(common(time_effects=True), n=99, **QUIET)
    assert cured.summary()["false_alarms"].max() < 0.05 + z_limit(2) * np.sqrt(0.0475 / 99)


def test_a_real_network_wins_and_forecasts_better():
    found = bn.placebo(common(b=0.4), n=39, **OWN)
    assert found.p_value == 1 / 40
    assert found.forecast_gain > 0.01


@allows(bn.SmallSampleWarning)
@pytest.mark.parametrize(
    "options",
    [
        *({"errors": each} for each in STRUCTURES),
        {"errors": bn.Errors(spatial=True, volatility=True, tails="student")},
        {"lags": bn.Lags(network=[0, 1]), "errors": "iid"},
        {"gaps": "exact"},
    ],
    ids=str,
)
def test_a_real_covariate_beats_its_placebos_under_every_noise(options):
    model = make_case(gaps=0.02, nodes=8, periods=150).model(pooling=SHARED, **options)
    found = bn.placebo(model, "x1", n=4, **OWN)
    assert found.p_value == 0.2
    assert found.summary().index.tolist() == [("gamma", "asymptotic")]


def test_a_real_network_of_counts_beats_its_placebos():
    network = bn.Network.banded(20, 1)
    y = bn.Process(network, a=0.3, b=0.4, family="poisson", intercept=2).simulate(200, seed=0)
    assert (
        bn.placebo(bn.NAR(y, network, family="poisson", pooling=SHARED), n=19, **OWN).p_value
        == 0.05
    )


def test_two_workers_and_a_saved_file_give_the_same(tmp_path):
    found = bn.placebo(common(), n=20, n_jobs=1, **QUIET)
    found.save(tmp_path / "placebo.nc")
    for other in (bn.placebo(common(), n=20, n_jobs=2, **QUIET), bn.load(tmp_path / "placebo.nc")):
        assert repr(other) == repr(found)


@pytest.mark.parametrize(
    ("changes", "what", "words"),
    [
        ({"network": bn.Network.banded(30, 29)}, "network", "leaves this network as it is"),
        ({"lags": (1, 0)}, "network", "does not use the network"),
        ({"exog": {"oil": pd.Series(np.arange(100.0))}}, "oil", "the same at every node"),
        ({"exog": {"oil": pd.Series(np.arange(100.0))}}, "gas", "one of 'oil'"),
    ],
)
def test_what_shuffling_cannot_change_is_refused_by_name(changes, what, words):
    with pytest.raises(bn.InputError, match=words):
        bn.placebo(common().replace(**changes), what)


def test_the_report_and_the_command_show_it(tmp_path, capsys):
    model = common()
    found = bn.placebo(model, n=19, **QUIET)
    bn.compare(fit=model.fit()).to_html(tmp_path / "report.html", placebo=found)
    assert f"(p = {found.p_value:.2g})" in (tmp_path / "report.html").read_text(encoding="utf-8")
    bn.io.write_table(model.y.to_pandas(), tmp_path / "y.csv")
    bn.io.write_table(model.network.to_frame(), tmp_path / "w.csv")
    words = f"placebo {tmp_path}/y.csv --matrix {tmp_path}/w.csv --errors iid --shared a b"
    assert main([*words.split(), "--placebos", "19", "--seed", "1"]) == 0
    assert f"(p = {found.p_value:.2g})" in capsys.readouterr().out


class TestCommonMovement:
    def test_the_check_is_the_fit_with_the_regressors_own_mean_added(self):
        model = common(errors=bn.Known(np.eye(30)))
        (found,) = stand_ins(behind(model.fit()))
        mean = pd.Series((model.y.values @ model.network.to_sparse().T).mean(axis=1))
        wider = model.replace(exog={"mean": mean}).fit().summary()
        assert found.estimate + found.move == pytest.approx(wider.estimate["b[1]"])
        z = wider.estimate["gamma[mean]"] / wider.std_error["gamma[mean]"]
        assert found.z * np.sqrt(behind(model.fit()).solution.variance) == pytest.approx(z)

    def test_every_kind_of_result_says_it_until_the_remedy_is_taken(self):
        model = common()
        fit = model.fit(cov="jackknife")
        post = model.sample(300, sampler="auto", **QUIET)
        results = fit, fit.bootstrap(20, scheme="block", **QUIET), post, post.adjusted()
        assert all(map(warns, results))
        assert not warns(model.replace(terms=[bn.Common()]).fit())
        assert not warns(model.replace(time_effects=True).fit())

    def test_right_models_seldom_get_it(self):
        network = bn.Network.banded(20, 2)
        process = bn.Process(network, a=0.4, b=0.3, errors=bn.SAR(rho=0.5))
        fits = (bn.NAR(process.simulate(100, seed=seed), network).fit() for seed in range(150))
        assert np.mean([warns(each) for each in fits]) <= 0.05

    @needs_cigarettes
    @allows(bn.StabilityWarning)
    @pytest.mark.parametrize("kind", ["law", "network"])
    def test_every_invention_about_cigarettes_gets_it(self, kind):
        rng = np.random.default_rng(0)
        assert all(warns(fake(kind, False, rng).fit(cov="jackknife")) for _ in range(15))


class TestCalibration:
    METHODS = ("asymptotic", "jackknife")

    def test_where_every_method_is_fooled_the_model_is_blamed(self):
        found = bn.calibrate(common().fit(), n=30, methods=self.METHODS, **QUIET)
        assert not found.summary().loc["b", "passes_placebo"].any()
        assert found.recommendation().method is None
        assert found.recommendation().startswith("The model is the trouble")

    def test_a_real_network_that_its_placebos_resemble_is_not(self):
        network = bn.Network.banded(8, 2)
        y = bn.Process(network, a=0.3, b=0.5, errors=bn.SAR(rho=0.5)).simulate(400, seed=0)
        fit = bn.NAR(y, network, pooling=SHARED).fit()
        assert bn.placebo(fit, n=30, **OWN).summary()["false_alarms"].item() > 0.5
        assert (
            bn.calibrate(fit, n=30, methods=self.METHODS, **QUIET).summary()["passes_placebo"].all()
        )


@allows(bn.IsolateWarning)
def test_select_network_is_not_misled_by_the_errors_network():
    rng = np.random.default_rng(0)
    river = np.zeros((15, 15))
    river[(np.arange(1, 15) - 1) // 2, np.arange(1, 15)] = 0.5
    y = np.zeros((1500, 15))
    for t in range(1, 1500):
        y[t] = 0.5 * y[t - 1] + 0.3 * river @ y[t - 1] + rng.normal() + 0.5 * rng.normal(size=15)
    candidates = {"true": river, "reversed": river.T}
    with bn.exceptions.silenced():
        for start in candidates.values():
            assert bn.select_network(bn.NAR(y, start), candidates, test=200).best == "true"
