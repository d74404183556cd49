"""Two models with many parts, simulated and worked out from the manual's formulas alone.

Coefficients are dicts, or Series, by the row names of `summary`. Series are on the model's scale.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

import bayesnar as bn
from tests import slow
from tests.cases import random_weights

PERIODS = 160
NODES = [f"n{i}" for i in range(6)]
IDENTITY = np.eye(len(NODES))
TIMES = pd.date_range("2021-03-01", periods=PERIODS, name="time")  # From a Monday.
WEIGHTS = random_weights(len(NODES), np.random.default_rng(0))
SIGMA = np.linspace(0.7, 1.3, len(NODES))
DECAY = 0.5 ** (1 / 3)  # A half-life of 3 periods.
KINDS = ["fit", "bootstrap", "block_bootstrap", "posterior", "adjusted"]
POOLING = {"a": "partial", "b": "shared"}
QUIET = {"seed": 1, "progress": False}


def names(pattern):
    return [pattern.format(node) for node in NODES]


def by_node(pattern, values):
    """Name a value for each node."""
    return dict(zip(names(pattern), values, strict=True))


def of_nodes(pattern, params):
    """Collect a value for each node."""
    return np.array([params[name] for name in names(pattern)])


def for_each_node(pattern, regressor):
    """Turn a regressor into one for each node, which is 0 at the others."""
    return by_node(pattern, [np.where(row, regressor, 0.0) for row in IDENTITY])


def lagged(values, lag):
    return np.vstack([np.full((lag, len(NODES)), np.nan), values[: len(values) - lag]])


def neighbours(values, weights, levels):
    """The weighted mean of the observed neighbours' deviations from their levels, plus those."""
    present = ~np.isnan(values) @ weights.T
    total = np.nan_to_num(values - levels) @ weights.T
    return weights @ levels + total / np.where(present > 0, present, np.inf)


def table(values):
    return pd.DataFrame(values, TIMES[: len(values)], NODES)


@dataclass(frozen=True, eq=False)
class Panel:
    """What the two models share. All arrays are over (time, node)."""

    y: np.ndarray
    rain: np.ndarray
    wind: np.ndarray

    @classmethod
    @cache
    def simulated(cls):
        """Run the model's equation, and take out single values, one period and one covariate."""
        rng = np.random.default_rng(0)
        rain, wind = rng.normal(2, 1, (2, PERIODS, len(NODES)))
        panel = cls(np.zeros(rain.shape), rain, wind)
        errors = panel.draw_errors(rng)
        panel.y[: cls.presample] = errors[: cls.presample]
        for t in range(cls.presample, PERIODS):
            mean = panel.mean(cls.truth)[t]  # y[t] is still 0, so this has no feedback yet.
            panel.y[t] = panel.feedback(cls.truth) @ (mean + errors[t])
        panel.y[[30, 53, 77, 92, 104], [2, 0, 4, 5, 1]] = np.nan
        panel.y[80] = np.nan
        panel.rain[7, 1] = np.nan
        return panel

    def during(self, periods):
        return replace(self, y=self.y[periods], rain=self.rain[periods], wind=self.wind[periods])

    @property
    def levels(self):
        return np.nanmean(self.y, axis=0)

    @property
    def exog(self):
        return {"rain": table(self.rain), "wind": table(self.wind)}

    @property
    def used(self):
        """Mark the equations that have their response and all their regressors."""
        return ~np.isnan(self.y + sum(self.regressors().values()))

    def mean(self, params):
        return sum(params[name] * values for name, values in self.regressors().items())

    def feedback(self, params):
        """(I − B₀W)⁻¹."""
        return np.linalg.inv(IDENTITY - params.get("b[0]", 0.0) * WEIGHTS)

    def forecast(self, params, steps):
        """Continue y without errors. After the data, rain and wind stay at 2."""
        future = np.full((steps, len(NODES)), 2.0)
        longer = replace(
            self,
            y=np.vstack([self.y, np.zeros(future.shape)]),
            rain=np.vstack([self.rain, future]),
            wind=np.vstack([self.wind, future]),
        )
        for t in range(len(self.y), len(longer.y)):
            longer.y[t] = self.feedback(params) @ longer.mean(params)[t]
        return longer.y[len(self.y) :]

    def responses(self, params, steps):
        """The responses to a unit error, over (step, node, source)."""
        found = [self.feedback(params)]
        for step in range(1, steps + 1):
            past = sum(self.lag_matrix(params, lag) @ found[-lag] for lag in range(1, step + 1))
            found.append(self.feedback(params) @ past)
        return np.array(found)


class EveryTerm(Panel):
    """Every term, under a logarithm, with spatial t errors whose variances change."""

    presample = 5
    truth = (
        by_node("a[{}, 1]", np.linspace(0.0, 0.5, len(NODES)))
        | by_node("a[{}, 5]", np.linspace(-0.2, 0.1, len(NODES)))
        | {"b[1]": 0.3, "common[1]": -0.3, "fading_3[own]": 0.2, "fading_3[network]": -0.2}
        | {"gamma[rain, 1]": 0.05, "gamma[rain, 2]": 0.02, "neighbours_rain": 0.04}
        | {"gamma[wind, 1]": -0.03, "gamma[wind, 2]": 0.01, "trend": 0.002}
        | {f"seasonal_7[{day}]": 0.05 * (day - 3) for day in range(1, 7)}
        | by_node("intercept[{}]", np.linspace(0.2, -0.2, len(NODES)))
        | by_node("sigma[{}]", SIGMA / 10)
        | {"rho": 0.4}
    )
    to_model_scale = staticmethod(np.log)

    def model(self):
        return bn.NAR(
            table(np.exp(self.y)),
            pd.DataFrame(WEIGHTS, NODES, NODES),
            exog=self.exog,
            transform="log",
            lags=bn.Lags(own=[1, 5], exog=[1, 2]),
            terms=[bn.Seasonal(7), bn.Trend(), bn.Common(), bn.Fading(3), bn.Neighbours("rain")],
            pooling=POOLING,
            errors=bn.Errors(spatial=True, node_variances=True, volatility=True, tails="student"),
        )

    def regressors(self):
        time = np.indices(self.y.shape)[0]
        everyone = np.full(WEIGHTS.shape, 1 / len(NODES))
        fading = pd.DataFrame(self.y).ewm(halflife=3, adjust=False, ignore_na=True).mean().values
        return {
            **for_each_node("a[{}, 1]", lagged(self.y, 1)),
            **for_each_node("a[{}, 5]", lagged(self.y, 5)),
            "b[1]": lagged(neighbours(self.y, WEIGHTS, self.levels), 1),
            **{f"gamma[rain, {lag}]": lagged(self.rain, lag) for lag in (1, 2)},
            **{f"gamma[wind, {lag}]": lagged(self.wind, lag) for lag in (1, 2)},
            **{f"seasonal_7[{k}]": 1.0 * (time % 7 == k) - (time % 7 == 0) for k in range(1, 7)},
            "trend": time,
            "common[1]": lagged(neighbours(self.y, everyone, self.levels), 1),
            "fading_3[own]": lagged(fading, 1),
            "fading_3[network]": lagged(fading @ WEIGHTS.T, 1),
            "neighbours_rain": lagged(neighbours(self.rain, WEIGHTS, np.zeros(len(NODES))), 1),
            **for_each_node("intercept[{}]", np.ones(self.y.shape)),
        }

    def lag_matrix(self, params, lag):
        """What multiplies y[t − lag]. A fading mean gives weight to every lag."""
        fading = params["fading_3[own]"] * IDENTITY + params["fading_3[network]"] * WEIGHTS
        matrix = (1 - DECAY) * DECAY ** (lag - 1) * fading
        if lag in (1, 5):
            matrix += np.diag(of_nodes(f"a[{{}}, {lag}]", params))
        if lag == 1:
            matrix += params["b[1]"] * WEIGHTS + params["common[1]"] / len(NODES)
        return matrix

    def companion(self, params):
        """What carries y[t − 1], ..., y[t − 5] and the fading mean m[t − 1] one period on."""
        size = len(NODES)
        fading = params["fading_3[own]"] * IDENTITY + params["fading_3[network]"] * WEIGHTS
        lags = [self.lag_matrix(params, k + 1) - (1 - DECAY) * DECAY**k * fading for k in range(5)]
        matrix = np.eye(6 * size, k=-size)
        matrix[:size] = np.hstack([*lags, fading])
        matrix[-size:] = (1 - DECAY) * matrix[:size]
        matrix[-size:, -size:] += DECAY * IDENTITY
        return matrix

    def covariance(self, params):
        return slow.sar_covariance(WEIGHTS, params["rho"], of_nodes("sigma[{}]", params))

    def draw_errors(self, rng):
        df = 8
        covariance = self.covariance(self.truth)
        errors = rng.multivariate_normal(
            np.zeros(len(NODES)), covariance, PERIODS, method="cholesky"
        )
        errors *= np.sqrt((df - 2) / rng.chisquare(df, (PERIODS, 1)))
        excess = np.zeros(len(NODES))
        for row in errors:
            row *= np.sqrt(1 + 0.4 * excess + 0.3 * excess.mean())
            excess = 0.7 * excess + 0.3 * (row**2 / covariance.diagonal() - 1)
        return errors

    def variance_factors(self, params, residuals):
        return slow.variance_factors(
            residuals,
            usual=self.covariance(params).diagonal(),
            weight=params["volatility"],
            own=params["volatility_own"],
            memory=params["volatility_memory"],
        )


class SamePeriod(Panel):
    """Neighbours that act within the period, time effects, and a variance for each node."""

    presample = 1
    truth = (
        by_node("a[{}, 1]", np.linspace(0.0, 0.4, len(NODES)))
        | {"b[0]": 0.3, "b[1]": 0.2, "gamma[rain]": 0.5, "gamma[wind]": -0.3}
        | by_node("intercept[{}]", np.linspace(1, -1, len(NODES)))
        | by_node("sigma[{}]", SIGMA)
    )
    to_model_scale = staticmethod(np.asarray)

    def model(self):
        return bn.NAR(
            table(self.y),
            pd.DataFrame(WEIGHTS, NODES, NODES),
            exog=self.exog,
            lags=bn.Lags(network=[0, 1]),
            time_effects=True,
            pooling=POOLING,
            errors="diagonal",
        )

    def regressors(self):
        return {
            **for_each_node("a[{}, 1]", lagged(self.y, 1)),
            "b[0]": neighbours(self.y, WEIGHTS, self.levels),
            "b[1]": lagged(neighbours(self.y, WEIGHTS, self.levels), 1),
            "gamma[rain]": lagged(self.rain, 1),
            "gamma[wind]": lagged(self.wind, 1),
            **for_each_node("intercept[{}]", np.ones(self.y.shape)),
        }

    def lag_matrix(self, params, lag):
        if lag > 1:
            return np.zeros(WEIGHTS.shape)
        return np.diag(of_nodes("a[{}, 1]", params)) + params["b[1]"] * WEIGHTS

    def companion(self, params):
        return self.feedback(params) @ self.lag_matrix(params, 1)

    def covariance(self, params):
        return np.diag(of_nodes("sigma[{}]", params) ** 2)

    def draw_errors(self, rng):
        time_effects = rng.standard_normal((PERIODS, 1))
        return time_effects + SIGMA * rng.standard_normal((PERIODS, len(NODES)))


@cache
def plain_fit(panel, method="egls"):
    return panel.model().fit(method)


@cache
def results_of(panel):
    """Every kind of result. Tests share them, because sampling is slow."""
    model = panel.model()
    fit = model.fit(cov="jackknife", debias=model.time_effects)
    sampler = {"sampler": "auto"} if model.time_effects else {}
    posterior = model.sample(200, chains=1, tune=100, **sampler, **QUIET)
    return {
        "fit": fit,
        "bootstrap": fit.bootstrap(100, n_jobs=1, **QUIET),
        "block_bootstrap": fit.bootstrap(200, scheme="block", **QUIET),
        "posterior": posterior,
        "adjusted": posterior.adjusted(),
    }


def pooling_precision(fit, columns):
    """The matrix of Σ ((a − its mean over the nodes) / τ)², at the τ that a fit reports."""
    matrix = pd.DataFrame(0.0, columns, columns)
    for lag, sd in fit.hyperparameters.a_sd.to_series().items():
        block = names(f"a[{{}}, {lag}]")
        matrix.loc[block, block] = (IDENTITY - 1 / len(NODES)) / sd**2
    return matrix.to_numpy()


class Regression:
    """Penalised GLS with every equation in one matrix, at a fit's Σ, volatility and τ.

    The volatility follows the `pilot` residuals, over (time, node). Without them this is OLS.
    """

    def __init__(self, panel, fit, pilot=None):
        params = fit.summary().estimate
        regressors = panel.regressors()
        used = panel.used
        self.columns = list(regressors)
        self.period = np.nonzero(used)[0]
        self.z = np.column_stack([values[used] for values in regressors.values()])
        self.y = panel.y[used]
        self.omega = np.eye(used.sum())
        if pilot is not None:
            covariance = panel.covariance(params)
            self.omega = block_diag(*(np.linalg.inv(covariance[np.ix_(o, o)]) for o in used))
            scales = np.sqrt(panel.variance_factors(params, pilot)[used])
            self.z = self.z / scales[:, None]
            self.y = self.y / scales
        self.weighted = self.omega @ self.z
        gram = self.z.T @ self.weighted
        ridge = [fit.ridge.get(name.split("[")[0], 0.0) for name in self.columns]
        self.ridge = used.any(axis=1).sum() * np.diag(ridge)
        # The penalty is in units of the weighted residuals' variance, which depends on it in turn.
        precision = pooling_precision(fit, self.columns)
        self.variance = 1.0
        for _ in range(20):
            self.pooling = self.variance * precision
            self.bread = np.linalg.inv(gram + self.pooling + self.ridge)
            self.estimate = self.bread @ self.weighted.T @ self.y
            self.residuals = self.y - self.z @ self.estimate
            self.count = np.trace(self.bread @ gram)
            self.variance = self.residuals @ self.omega @ self.residuals / (used.sum() - self.count)

    def without(self, periods):
        """The estimate from the other periods, at the same weights and penalty."""
        kept = ~np.isin(self.period, periods)
        weighted = self.weighted[kept].T
        return np.linalg.solve(weighted @ self.z[kept] + self.pooling, weighted @ self.y[kept])

    def scores(self):
        """Z[t]' Ω e[t], over (time, coefficient)."""
        in_period = np.equal.outer(np.arange(PERIODS), self.period)
        return in_period @ (self.z * (self.omega @ self.residuals)[:, None])


def bartlett(bandwidth):
    """The weight of each pair of periods."""
    distance = np.abs(np.subtract.outer(np.arange(PERIODS), np.arange(PERIODS)))
    return np.maximum(1 - distance / (bandwidth + 1), 0)
