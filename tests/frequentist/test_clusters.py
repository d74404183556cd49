"""Clustered standard errors, and short, wide panels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from tests.cases import FEW_DRAWS, allows, z_limit

SHARED = {"a": "shared", "b": "shared"}
QUIET = {"seed": 1, "progress": False}
NODES = 40
GROUPS = pd.Series(np.arange(NODES) % 20)


def panel(gaps=0.0, **options):
    rng = np.random.default_rng(0)
    network = bn.Network.banded(NODES, 2)
    x = rng.normal(size=(30, NODES)).cumsum(axis=0)
    process = bn.Process(network, a=0.4, b=0.2, gamma={"x": 0.5}, errors=bn.SAR(rho=0.4))
    y = process.simulate(30, exog={"x": x}, seed=rng).values
    x[rng.random(x.shape) < gaps] = np.nan
    return bn.NAR(y, network, exog={"x": x}, **{"errors": "iid", "pooling": SHARED} | options)


@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize("clusters", ["node", "groups", "two-way"])
def test_they_are_linearmodels_times_the_stated_factor(clusters, gaps, time_effects):
    from linearmodels import PanelOLS

    model = panel(gaps, time_effects=time_effects)
    y = model.y.to_pandas()
    columns = {
        "y": y,
        "a": y.shift(),
        "b": (y @ model.network.to_frame().T).shift(),
        "x": model.exog.x.to_pandas().shift(),
    }
    long = pd.DataFrame({name: each.T.stack() for name, each in columns.items()}).dropna()
    settings = {"cluster_entity": True, "cluster_time": clusters == "two-way"}
    if clusters == "groups":
        settings = {"clusters": pd.Series(long.index.get_level_values(0) % 20, long.index)}
    peer = PanelOLS(long.y, long[["a", "b", "x"]], entity_effects=True, time_effects=time_effects)
    theirs = peer.fit(
        cov_type="clustered", debiased=False, auto_df=False, count_effects=False, **settings
    )

    fit = model.fit(cov="cluster", clusters=GROUPS if clusters == "groups" else clusters)
    count = {"node": NODES, "groups": 20, "two-way": 29}[clusters]
    factor = count / (count - 1) * (fit.nobs - 1) / (fit.nobs - 3 - 28 * time_effects)
    names = ["a[1]", "b[1]", "gamma[x]"]
    assert_allclose(fit.summary().estimate[names], theirs.params, rtol=1e-7)
    assert_allclose(fit.summary().std_error[names], theirs.std_errors * np.sqrt(factor), rtol=1e-6)
    assert fit.std_errors.intercept.isnull().all()


def test_those_of_counts_are_statsmodels():
    import statsmodels.api as sm

    network = bn.Network.banded(NODES, 2)
    y = bn.Process(network, a=0.3, b=0.3, family="poisson", link="log", intercept=0.5).simulate(
        30, seed=0
    )
    pooling = SHARED | {"intercept": "shared"}
    fit = bn.NAR(y, network, family="poisson", link="log", errors="iid", pooling=pooling).fit(
        cov="cluster"
    )
    lagged = np.log1p(y.values[:-1])
    x = np.column_stack(
        [lagged.ravel(), (lagged @ network.to_sparse().T).ravel(), np.ones(lagged.size)]
    )
    peer = sm.GLM(y.values[1:].ravel(), x, sm.families.Poisson())
    theirs = peer.fit(cov_type="cluster", cov_kwds={"groups": np.tile(np.arange(NODES), 29)})
    assert_allclose(fit.summary().std_error[:3], theirs.bse, rtol=1e-4)


@allows(bn.BayesNARWarning)
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"gaps": "exact"}, "ml"),
        ({"errors": bn.Errors(tails="student")}, "ml"),
        ({"lags": bn.Lags(network=[0, 1])}, "ml"),
        ({"errors": "diagonal"}, "egls"),
    ],
    ids=["exact gaps", "t errors", "same period", "node variances"],
)
def test_under_a_right_model_they_are_near_the_models_own(options, method):
    network = bn.Network.banded(120, 1)
    y = bn.Process(network, a=0.4, b=0.3).simulate(60, seed=0)
    if "gaps" in options:
        y = y.where(np.random.default_rng(0).random(y.shape) > 0.25)
    model = bn.NAR(y, network, **{"errors": "iid", "pooling": SHARED} | options)
    own, clustered = (
        model.fit(method, **each).std_errors for each in ({}, {"cov": "cluster", "clusters": 30})
    )
    for block in SHARED:
        assert np.abs(np.log(clustered[block] / own[block])).max() < z_limit(10) / np.sqrt(2 * 29)


def test_the_interval_has_one_degree_of_freedom_fewer_than_clusters_and_survives_saving(tmp_path):
    from scipy.stats import t

    fit = panel().fit(cov="cluster", clusters=GROUPS)
    fit.save(tmp_path / "fit.nc")
    loaded = bn.load(tmp_path / "fit.nc")
    row = loaded.summary().loc["b[1]"]
    assert row.upper - row.estimate == pytest.approx(t.ppf(0.975, 19) * row.std_error)
    assert repr(loaded) == repr(fit)
    forecasts = (each.forecast(1, seed=0).interval() for each in (fit, panel().fit()))
    assert np.diff(next(forecasts)).mean() == pytest.approx(
        np.diff(next(forecasts)).mean(), rel=0.05
    )


def test_few_clusters_and_a_single_treated_node_are_warned_of():
    with pytest.warns(bn.BlockWarning, match="4 groups are too few"):
        panel().fit(cov="cluster", clusters=GROUPS % 4)
    law = np.outer(np.arange(30) > 15, np.arange(NODES) == 3).astype(float)
    with pytest.warns(bn.BlockWarning, match=r"clusters tell of gamma\[law\]"):
        panel().replace(exog={"law": law}).fit(cov="cluster")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cov": "cluster", "clusters": "state"}, "clusters, if a word"),
        ({"cov": "cluster", "clusters": [0] * NODES}, "one cluster"),
        ({"cov": "cluster", "clusters": [0, 1]}, "2 entries"),
        ({"clusters": "node"}, "clusters is for cov='cluster'"),
    ],
)
def test_wrong_clusters_are_refused(options, words):
    with pytest.raises(bn.InputError, match=words):
        panel().fit(**options)


def test_a_model_without_a_shared_coefficient_is_refused():
    with pytest.raises(bn.InputError, match="this model has none"):
        panel().replace(exog=None, pooling=None).fit(cov="cluster")


def short(seed=0, a=0.5, sd=0.5, errors="iid"):
    rng = np.random.default_rng(seed)
    network = bn.Network.banded(500, 2)
    noise = bn.SAR(rho=0.0, sigma=np.exp(rng.normal(0, sd, 500)))
    y = bn.Process(network, a=a, b=0.1, errors=noise).simulate(8, seed=rng)
    return bn.NAR(y, network, errors=errors, pooling=SHARED)


class TestShortAndWide:
    def test_patches_are_neighbours(self):
        codes = short().fit(cov="jackknife").clusters.to_numpy()
        assert np.bincount(codes).tolist() == [5] * 100
        assert np.count_nonzero(np.diff(codes)) <= 2 * 99

    @pytest.mark.slow
    @pytest.mark.parametrize("errors", ["iid", "diagonal"])
    def test_the_debiased_jackknife_covers_under_unequal_variances(self, errors):
        fits = (short(seed, errors=errors).fit(cov="jackknife", debias=True) for seed in range(150))
        z = np.array([(each.params.a.item() - 0.5) / each.std_errors.a.item() for each in fits])
        assert abs(z.mean()) < z_limit(4) / np.sqrt(150)
        assert abs(z.std() - 1) < z_limit(4) / np.sqrt(300)

    @FEW_DRAWS
    def test_the_three_robust_intervals_agree(self):
        three = short().compare(robust=True, debias=True, seed=1)
        rows = [each.summary().loc["a[1]"] for each in three.results.values()]
        for row in rows:
            assert abs(row.estimate - rows[0].estimate) < 0.25 * rows[0].std_error
            assert row.upper - row.lower == pytest.approx(rows[0].upper - rows[0].lower, rel=0.1)

    def test_the_sandwich_and_the_residual_bootstrap_are_near_the_model_that_is_right(self):
        fit = short(sd=0.0).fit(debias=True)
        for other in (fit.model.fit(debias=True, cov="sandwich"), fit.bootstrap(60, **QUIET)):
            ratio = other.std_errors.a.item() / fit.std_errors.a.item()
            assert abs(np.log(ratio)) < z_limit(2) / np.sqrt(2 * 59)

    def test_the_advice_follows_the_shape(self):
        assert "cov='cluster' with clusters=100" in " ".join(repr(short().fit()).split())

    @FEW_DRAWS
    def test_long_memory_is_warned_of(self):
        model = short(a=0.8, sd=0.0)
        with pytest.warns(bn.SmallSampleWarning, match="Some bias may remain"):
            model.fit(debias=True)
        with pytest.warns(bn.SmallSampleWarning, match="Some bias may remain"):
            model.sample(50, chains=1, sampler="gibbs", debias=True, **QUIET)


def test_the_sandwich_gives_way_where_nodes_outnumber_periods_and_share_a_lag():
    model = panel()
    assert model.fit(cov="sandwich").cov_type == "robust"
    assert model.replace(pooling=None).fit(cov="sandwich").cov_type == "sandwich"
