"""Paths of effects, leads, and counterfactuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesnar as bn
from tests.cases import FEW_DRAWS, random_weights, z_limit

NODES = 6
WEIGHTS = random_weights(NODES, np.random.default_rng(0))
LAW = np.outer(np.arange(120) >= 70, np.arange(NODES) % 2).astype(float)
RAIN = np.random.default_rng(1).normal(size=(120, NODES))
EXOG = {"law": LAW, "rain": RAIN}
SHARED = {"a": "shared", "b": "shared"}


def series(exog=EXOG):
    process = bn.Process(WEIGHTS, a=0.4, b=0.3, gamma={"law": 1.0, "rain": -0.5}, intercept=3.0)
    return process.simulate(120, exog=exog, seed=2)


MODELS = {
    "by node": {},
    "same period": {"lags": bn.Lags([1, 2], [0, 1], [0, 2]), "errors": "iid", "pooling": SHARED},
    "terms": {"terms": [bn.Neighbours("law"), bn.Fading(3), bn.Common()], "pooling": SHARED},
}


@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_path_runs_from_the_short_run_to_the_long(name, by_node):
    fit = bn.NAR(series(), WEIGHTS, exog=EXOG, **MODELS[name]).fit()
    path = fit.process.effects(300, by_node=by_node)
    ends = fit.process.effects(by_node=by_node)
    for kind in ends:
        assert_allclose(path[kind].sel(step=[0, 300]), ends[kind], atol=1e-8)
    found = fit.effects(3, by_node=by_node, draws=5).params
    assert_allclose(found.to_array(), path.sel(step=slice(3)).to_array())


def test_a_path_is_the_sum_of_the_powers_of_the_transition():
    process = bn.Process(WEIGHTS, a=0.4, b=0.3, gamma={"law": 2.0})
    transition = 0.4 * np.eye(NODES) + 0.3 * WEIGHTS
    sums = 2 * np.cumsum([np.linalg.matrix_power(transition, k) for k in range(6)], axis=0)
    path = process.effects(5, by_node=True).sel(covariate="law")
    own = np.einsum("sii->is", sums)
    assert_allclose(path.direct, own)
    assert_allclose(path.total, sums.sum(axis=2).T)
    assert_allclose(path.outward, sums.sum(axis=1).T - own, atol=1e-12)


class TestLeads:
    def model(self, y):
        return bn.NAR(
            y, WEIGHTS, exog={"rain": RAIN}, lags=bn.Lags(exog=[-2, -1, 0, 1]), pooling=SHARED
        )

    def test_they_are_the_covariate_shifted_back(self):
        fit = self.model(series()).fit()
        shifted = {
            f"lag {k}": np.pad(RAIN, ((2, 2), (0, 0)), constant_values=np.nan)[2 - k :][:120]
            for k in (-2, -1, 0, 1)
        }
        by_hand = bn.NAR(series(), WEIGHTS, exog=shifted, exog_lag=0, pooling=SHARED).fit()
        assert fit.params.exog_lag.values.tolist() == [-2, -1, 0, 1]
        assert_allclose(fit.summary(), by_hand.summary())

    def test_they_find_a_response_that_came_early_and_start_the_path(self, tmp_path):
        early = self.model(series(EXOG | {"rain": np.roll(RAIN, -2, axis=0)})).fit()
        early.save(tmp_path / "fit.nc")
        gamma = bn.load(tmp_path / "fit.nc").summary().filter(like="gamma", axis=0)
        assert np.abs((gamma.estimate - [0, -0.5, 0, 0]) / gamma.std_error).max() < z_limit(4)
        path = early.effects(2, draws=5).params.direct.sel(covariate="rain")
        assert path.step.values.tolist() == [-2, -1, 0, 1, 2]
        assert path[0] == pytest.approx(gamma.estimate.iloc[0])

    @FEW_DRAWS
    def test_they_bootstrap_and_sample_but_do_not_forecast(self):
        three = self.model(series()).compare(seed=1)
        assert three.summary().loc["gamma", "width_ratio"].between(0.85, 1.15).all()
        with pytest.raises(bn.InputError, match="leads"):
            three.results["posterior"].forecast(1)


class TestCounterfactual:
    @pytest.mark.parametrize("transform", [None, "log", "diff"])
    def test_unchanged_covariates_return_the_data(self, transform):
        y = series()
        y[40, 1] = np.nan
        fit = bn.NAR(y, WEIGHTS, exog=EXOG, transform=transform, pooling=SHARED).fit()
        found = fit.counterfactual(EXOG, draws=200, seed=0)
        seen = y.notnull().values
        assert_array_equal(found.mean.values[seen], y.values[seen])
        assert_array_equal(found.interval().values[seen], np.repeat(y.values[seen, None], 2, 1))
        assert_array_equal(found.mean, fit.fill(draws=200, seed=0).mean)

    @pytest.mark.parametrize("name", MODELS)
    def test_it_has_the_same_residuals_as_the_data(self, name):
        model = bn.NAR(series(), WEIGHTS, exog=EXOG, **MODELS[name])
        fit = model.fit()
        other = fit.counterfactual({"law": 0 * LAW}, draws=2).mean
        surprises = (
            y - fit.predict(y, exog=EXOG | {"law": law})
            for y, law in ((model.y, LAW), (other, 0 * LAW))
        )
        assert_allclose(*surprises, atol=1e-10)

    def test_its_interval_is_that_of_the_effect_where_the_change_begins(self):
        fit = bn.NAR(series(), WEIGHTS, exog=EXOG, pooling=SHARED).fit()
        found = fit.counterfactual({"law": 0 * LAW}, draws=4000, seed=0)
        effect = series()[71, 1].item() - found.interval()[71, 1].values[::-1]
        row = fit.summary().loc["gamma[law]"]
        assert_allclose(effect, [row.lower, row.upper], atol=0.15 * row.std_error)

    def test_counts_and_unknown_covariates_are_refused(self):
        model = bn.NAR(series(), WEIGHTS, exog=EXOG, pooling=SHARED)
        with pytest.raises(bn.InputError, match="'tax'"):
            model.fit().counterfactual({"tax": LAW})
        with pytest.raises(bn.InputError, match="no shocks that could stay the same"):
            model.replace(y=abs(model.y).round(), family="poisson").fit().counterfactual(EXOG)


def test_the_figures_show_the_numbers():
    fit = bn.NAR(series(), WEIGHTS, exog=EXOG, pooling=SHARED).fit()
    path = fit.effects(4, draws=20)
    (ax,) = path.plot("total", covariate="law").axes
    assert_allclose(ax.lines[1].get_ydata(), path.params.total.sel(covariate="law"))
    assert len(bn.compare(one=path, two=path).plot().axes) == 6
    other = fit.counterfactual({"law": 0 * LAW}, draws=20)
    assert_allclose(other.plot(1, history=5).axes[0].lines[0].get_ydata(), other.mean[66:, 1])
