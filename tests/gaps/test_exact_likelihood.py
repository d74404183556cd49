"""``gaps="exact"`` in a fit, a bootstrap and a posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesnar as bn
from bayesnar.support.faces import behind
from tests.cases import FEW_DRAWS, STRUCTURES, allows, make_case, z_limit
from tests.gaps.dense import DenseModel, small_panel
from tests.gaps.test_unknown_cells import MODELS, SHARED, chain

pytestmark = [allows(bn.SmallSampleWarning), allows(bn.BoundaryWarning), allows(bn.NetworkWarning)]


def exact(name="sar", periods=40, **options):
    y, weights, rain = small_panel(periods=periods)
    model = bn.NAR(y, weights, exog=rain[:, :, None], gaps="exact", **MODELS[name] | options)
    return model, weights, rain


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_the_dense_gaussians_and_the_kalman_filters(name):
    model, weights, rain = exact(name)
    fit = model.fit()
    dense = DenseModel.of(fit, weights, rain)
    assert fit.loglik == pytest.approx(dense.log_likelihood(), abs=1e-8)
    assert fit.loglik == pytest.approx(dense.kalman().llf_obs.sum(), abs=1e-8)
    assert fit.nobs == np.isfinite(dense.y[2:]).sum()


def test_residuals_are_the_kalman_filters_innovations():
    model, weights, rain = exact()
    fit = model.fit()
    dense = DenseModel.of(fit, weights, rain)
    expected = dense.y[2:] - dense.kalman().predicted_state[:4, :-1].T
    assert_allclose(fit.residuals, expected, atol=1e-8)


def test_the_fit_is_its_peak_with_its_curvature_and_its_scores():
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    model, weights, rain = exact(pooling=SHARED, periods=60)
    fit = model.fit()
    state = behind(fit)

    def by_period(point):
        values = state.catalogue.dataset(point)
        return DenseModel.of(fit, weights, rain, values).kalman().llf_obs

    scores = approx_fprime(state.estimate, by_period, centered=True)
    covariance = np.linalg.inv(-approx_hess(state.estimate, lambda x: by_period(x).sum()))
    std_errors = np.sqrt(covariance.diagonal())
    assert np.abs(covariance @ scores.sum(axis=0) / std_errors).max() < 1e-5
    count = state.spec.layout.size
    inflation = np.sqrt(state.inflation)
    assert_allclose(state.std_errors[:count], std_errors[:count] * inflation, rtol=5e-3)
    assert_allclose(state.std_errors[count:], std_errors[count:], rtol=5e-3)
    robust = np.linalg.norm(scores @ covariance, axis=0)[:count] * inflation
    assert_allclose(model.fit(cov="robust").summary().std_error[:count], robust, rtol=0.02)


def test_without_gaps_it_is_the_usual_fit():
    case = make_case()
    assert_array_equal(case.model(gaps="exact").fit().summary(), case.model().fit().summary())


@allows(bn.IsolateWarning)
def test_it_removes_the_bias_on_a_chain():
    y, weights = chain()
    y[np.random.default_rng(1).random(y.shape) < 0.1] = np.nan
    model = bn.NAR(y, weights, errors="diagonal", gaps="exact")
    b = model.fit().summary().filter(like="b[", axis=0).dropna()
    assert np.abs((b.estimate - 0.65) / b.std_error).max() < z_limit(7)


VARIANTS = {
    **{name: {"errors": name} for name in STRUCTURES if name != "unstructured"},
    "time effects": {"time_effects": True, "errors": "diagonal"},
    "same period": {"lags": bn.Lags([1], [0, 1]), "errors": "diagonal", "pooling": SHARED},
    "terms": {"terms": [bn.Fading(4), bn.Common([1])], "pooling": SHARED},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_gradient_is_that_of_the_value_and_the_periods_scores_cancel_at_the_peak(name):
    solution = behind(make_case(gaps=0.08).model(gaps="exact", **VARIANTS[name]).fit()).solution
    likelihood = solution.likelihood
    rng = np.random.default_rng(0)
    scales = np.minimum(np.diag(solution.information.matrix) ** -0.5, 0.05)
    point = solution.point + scales * rng.normal(size=scales.size)
    found = likelihood(point)
    for step in 1e-4 * scales * rng.normal(size=(3, scales.size)):
        change = (likelihood(point + step).value - likelihood(point - step).value) / 2
        assert found.gradient @ step == pytest.approx(change, rel=1e-5)
    if name not in ("time effects", "same period"):  # Those add to what a period's density has.
        scores = solution.information.scores()
        assert np.abs(scores.sum(axis=0) * scales)[: likelihood.count].max() < 1e-2


def test_an_unstructured_covariance_is_at_the_peak_too():
    model, weights, rain = exact(errors="unstructured", periods=120, pooling=SHARED)
    dense = DenseModel.of(model.fit(), weights, rain)
    peak = dense.kalman().llf_obs.sum()
    estimate = dense.covariance
    for row, column in zip(*np.triu_indices(4), strict=True):
        step = np.zeros((4, 4))
        step[row, column] = step[column, row] = 0.02
        for sign in (1, -1):
            dense.covariance = estimate + sign * step
            assert dense.kalman().llf_obs.sum() < peak


@pytest.mark.parametrize("name", ["sar", "same period"])
def test_summing_the_graph_over_its_gaps_gives_the_likelihood(name):
    pytest.importorskip("pymc")
    case = make_case(gaps=0.08, periods=30, nodes=4)
    case.y[7, 1] = case.y[8, 1] = case.y[0, 0] = np.nan
    options = VARIANTS[name] | {"errors": "known", "pooling": SHARED}
    model = case.model(gaps="exact", **options)
    graph = model.to_pymc(priors="flat")
    logp = graph.compile_logp()
    latent = ["gap_deviations", "gap_slack"]
    slope = graph.compile_dlogp([graph[each] for each in latent])
    likelihood = behind(model.fit()).solution.likelihood
    differences = []
    for coefficients in np.random.default_rng(0).normal(0, 0.15, (3, likelihood.count)):
        point = graph.initial_point()
        blocks = [each for each in point if each not in latent]
        ends = np.cumsum([point[each].size for each in blocks])
        for block, values in zip(blocks, np.split(coefficients, ends), strict=False):
            point[block] = values.reshape(point[block].shape)
        cut = [point[latent[0]].size]
        size = cut[0] + point[latent[1]].size

        def at(values, point=point, cut=cut):
            return point | dict(zip(latent, np.split(values, cut), strict=True))

        linear = slope(at(np.zeros(size)))
        precision = np.array([linear - slope(at(unit)) for unit in np.eye(size)])
        peak = logp(at(np.linalg.solve(precision, linear)))
        integral = peak - np.linalg.slogdet(precision)[1] / 2
        differences.append(integral - likelihood(coefficients).value)
    assert np.ptp(differences) < 1e-7


@pytest.mark.slow
@FEW_DRAWS
@pytest.mark.parametrize("robust", [False, True])
@allows(bn.IsolateWarning)
def test_the_three_intervals_agree_where_dropping_is_far_off(robust):
    y, weights = chain(600)
    y[np.random.default_rng(1).random(y.shape) < 0.15] = np.nan
    model = bn.NAR(y, weights, errors="diagonal", pooling={"b": "shared"}, gaps="exact")
    three = model.compare(robust=robust, seed=1)
    rows = [each.summary().loc["b[1]"] for each in three.results.values()]
    for row in rows:
        assert abs((row.lower + row.upper) / 2 - rows[0].estimate) < 0.5 * rows[0].std_error
        assert row.upper - row.lower == pytest.approx(rows[0].upper - rows[0].lower, rel=0.25)
    assert abs(rows[0].estimate - 0.65) < z_limit(1) * rows[0].std_error


def test_it_survives_saving_and_replacing(tmp_path):
    fit = exact()[0].fit(cov="jackknife", blocks=6)
    fit.save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc")
    assert loaded.model.replace(lags=1).gaps == "exact"
    assert_allclose(loaded.fill(seed=0).interval(), fit.fill(seed=0).interval(), atol=0.02)
    assert loaded.loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.replace(errors=bn.Errors(volatility=True)), "with volatility"),
        (lambda m: m.replace(errors=bn.Errors(tails="student")), "with t errors"),
        (lambda m: m.replace(y=abs(m.y).round(), family="poisson"), "with the family"),
        (lambda m: m.replace(gaps="fill"), "gaps must be"),
        (lambda m: m.fit("ols"), "needs the likelihood"),
        (lambda m: m.sample(noise="student"), "with t errors"),
        (lambda m: m.sample(sampler="gibbs"), "does not cover gaps='exact'"),
        (lambda m: m.fit().bootstrap(scheme="block", reestimate=True), "exact gaps"),
    ],
)
def test_what_it_cannot_go_with_is_refused_by_name(call, words):
    with pytest.raises(bn.InputError, match=words):
        call(exact()[0])
