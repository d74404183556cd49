"""A user's program, written against what the release 1de4357 added. Never change it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesnar as bn

QUIET = {"seed": 3, "progress": False}
SHARED = {"a": "shared", "b": "shared"}
ENDS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Step(bn.Term):
    start: int

    def parameter(self, data):
        return bn.Parameter(self.name, {"step_part": ["level", "first_node"]})

    def regressors(self, data):
        first = np.outer(data.nodes != data.nodes[0], data.nodes == data.nodes[0])
        return [bn.Given((data.positions >= self.start)[:, None]), bn.Past(2, first)]


@dataclass(frozen=True)
class Exchangeable(bn.Noise):
    def parameters(self, data):
        return [bn.Parameter("share", support=(0, 1)), bn.Parameter("sigma", scale=True)]

    def covariance_matrix(self, values, data, math):
        own = (1 - values["share"]) * np.eye(len(data.nodes))
        return math.square(values["sigma"]) * (own + values["share"])


def panel():
    """A network, a series and a covariate. They are made without the package."""
    rng, network = np.random.default_rng(1), bn.Network.banded(6, 1)
    weights = network.to_sparse().toarray()
    exog = rng.standard_normal((200, 6, 1))
    y = np.zeros((200, 6))
    for t in range(1, 200):
        spread = 1 + 0.6 * np.sin(t / 8)
        errors = spread * (rng.standard_t(6, 6) + 0.6 * rng.standard_normal())
        y[t] = 0.4 * y[t - 1] + 0.3 * weights @ y[t - 1] + 0.5 * exog[t - 1, :, 0] + errors
    return network, y, exog


def counts(network):
    rng, weights = np.random.default_rng(2), network.to_sparse().toarray()
    y = np.full((200, 6), 5.0)
    for t in range(1, 200):
        mean = 2 + 0.4 * y[t - 1] + 0.2 * weights @ y[t - 1]
        y[t] = rng.poisson(mean * rng.gamma(5, 1 / 5, 6))
    return y


def _robust_intervals(model):
    jackknife = model.fit(cov="jackknife")
    halves = bn.agreement(model.fit(), methods=["sandwich", "jackknife"], splits=2, **QUIET)
    return {
        "jackknife": jackknife.summary(),
        "hac": model.fit(cov="hac", bandwidth=3).summary(),
        "block": jackknife.bootstrap(49, scheme="block", blocks=10, **QUIET).summary(),
        "rolling": model.rolling(120, step=40).params.b.squeeze().to_pandas().to_frame(),
        "constancy": jackknife.constancy(99).summary().select_dtypes(float),
        "agreement": halves.summary().select_dtypes(float),
    }


def _richer_models(model, y):
    terms = [bn.Seasonal(7, 1), bn.Trend(), bn.Common(), bn.Fading(3)]
    layers = bn.Errors(spatial=True, volatility=True, tails="student")
    logs = model.replace(y=np.exp(y / 5), transform="log").fit()
    return {
        "terms": model.replace(terms=terms, lags=bn.Lags(own=[1, 3])).fit().summary(),
        "partial": model.replace(pooling={"a": "partial", "b": "shared"}).fit().summary(),
        # That release's intervals for these errors leave the parameters' ranges.
        "layers": model.replace(errors=layers).fit().summary()[["estimate", "std_error"]],
        "log": logs.summary(),
        "changes": model.replace(y=y.cumsum(0), transform="diff").fit().summary(),
        "own parts": model.replace(terms=[Step(100)], errors=Exchangeable()).fit().summary(),
    }


def _spillovers(model):
    same = model.replace(lags=bn.Lags(network=[0, 1]), errors="iid").fit()
    absorbed = model.replace(time_effects=True, errors="iid").fit()
    return {
        "same period": same.summary(),
        "same period, jackknife": same.model.fit(cov="jackknife").summary(),
        "same period, bootstrap": same.bootstrap(19, **QUIET).summary(),
        "effects": same.effects().summary()[["estimate"]],
        "time effects": absorbed.summary(),
        "debias": model.fit(debias=True).summary(),
        "all three": same.model.replace(time_effects=True).fit(debias=True).summary(),
        "decomposition": same.decomposition().isel(time=-1).to_dataframe().select_dtypes(float),
    }


def _counts(network):
    y = counts(network)
    sizes = pd.Series(np.arange(1.0, 7))
    model = bn.NAR(y, network, family="negative_binomial", pooling=SHARED, exposure=sizes)
    fit = model.fit()
    return {
        "negative binomial": fit.summary(),
        "poisson, log": model.replace(family="poisson", link="log").fit(cov="robust").summary(),
        "counts, jackknife": model.fit(cov="jackknife").summary(),
        "counts, bootstrap": fit.bootstrap(19, **QUIET).summary(),
        "counts, forecast": fit.forecast(1, draws=10, seed=1).mean.to_pandas().T,
        "components": fit.components().mean("time").to_pandas(),
    }


def numbers():
    """Each result's labels and numbers. Those named "posterior" depend on the sampler's draws."""
    network, y, exog = panel()
    model = bn.NAR(y, network, exog=exog, pooling=SHARED)
    same = model.replace(lags=bn.Lags(network=[0, 1]), errors="iid")
    tables = {
        **_robust_intervals(model),
        **_richer_models(model, y),
        **_spillovers(model),
        **_counts(network),
        "posterior": same.sample(1500, sampler="auto", debias=True, **QUIET).summary()[ENDS],
    }
    return {
        name: {
            "rows": [str(row) for row in table.index],
            "columns": [str(column) for column in table.columns],
            "values": [[float(f"{value:.9g}") for value in row] for row in table.to_numpy()],
        }
        for name, table in tables.items()
    }
