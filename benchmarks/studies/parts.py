"""Do fits and posteriors recover each term and each piece of noise?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, repeat, with_error

NODES = 8
NETWORK = bn.Network.banded(NODES, 2)
TERMS = bn.Seasonal(4), bn.Trend(), bn.Common([1]), bn.Fading(5), bn.Neighbours("x")
MEAN = {
    "b": 0.15,
    "gamma": [0.5, -0.2],
    "seasonal_4": [0.5, -0.3, 0.2],
    "trend": 0.002,
    "common": 0.1,
    "fading_5": [0.15, -0.1],
    "neighbours_x": 0.3,
}
NOISE = {
    "rho": 0.4,
    "sigma": np.linspace(0.7, 1.4, NODES),
    "volatility": 0.6,
    "volatility_own": 0.5,
    "volatility_memory": 0.8,
    "nu": 8.0,
}
PIECES = bn.Errors(spatial=True, factors=1, node_variances=True, volatility=True, tails="student")
SHARED = {"a": "shared", "b": "shared"}


def every_term(periods: int, rng: np.random.Generator) -> tuple[bn.NAR, dict[str, Any]]:
    """Simulate in plain NumPy, with own lags 1 and 3 whose nodes scatter about a shared value."""
    weights = NETWORK.to_sparse().toarray()
    kept = 0.5 ** (1 / 5)
    a = rng.normal([0.25, 0.1], 0.06, (NODES, 2))
    y, x = rng.standard_normal((2, periods, NODES))
    seasons = [-0.4, *MEAN["seasonal_4"]]
    mean = y[0].copy()
    for t in range(1, periods):
        if t >= 3:
            y[t] += a[:, 0] * y[t - 1] + a[:, 1] * y[t - 3] + 0.15 * weights @ y[t - 1]
            y[t] += 0.5 * x[t - 1] - 0.2 * x[t - 2] + 0.3 * weights @ x[t - 1]
            y[t] += seasons[t % 4] + 0.002 * t + 0.1 * y[t - 1].mean()
            y[t] += 0.15 * mean - 0.1 * weights @ mean
        mean = kept * mean + (1 - kept) * y[t]
    lags = bn.Lags(own=[1, 3], exog=[1, 2])
    pooling = {"a": "partial", "b": "shared"}
    model = bn.NAR(y, NETWORK, exog={"x": x}, lags=lags, terms=TERMS, pooling=pooling, errors="iid")
    return model, {"a": a} | MEAN


def every_piece(periods: int, rng: np.random.Generator) -> tuple[bn.NAR, dict[str, Any]]:
    """Simulate the errors with all their pieces on."""
    errors = replace(PIECES, fixed=NOISE | {"loadings": np.linspace(1, -1, NODES)})
    y = bn.Process(NETWORK, a=0.4, b=0.3, errors=errors).simulate(periods, seed=rng)
    return bn.NAR(y, NETWORK, errors=PIECES, pooling=SHARED), {"a": 0.4, "b": 0.3} | NOISE


def covered(simulate: Any, periods: int, sampler: str | None, rng: np.random.Generator) -> Any:
    """Return the share of each block's true values that lie within their 95% intervals."""
    model, truth = simulate(periods, rng)
    if sampler is None:
        bounds = model.fit().interval()
    else:
        run = {"chains": 1, "tune": 150, "sampler": sampler, "seed": rng, "progress": False}
        draws = model.sample(1000 if sampler == "gibbs" else 400, **run).draws
        ends = draws.quantile([0.025, 0.975], ["chain", "draw"], method="weibull")
        bounds = ends.transpose(..., "quantile")
    ends = {name: bounds[name].values.reshape(-1, 2).T for name in truth}
    return [
        np.mean((ends[n][0] <= np.ravel(v)) & (np.ravel(v) <= ends[n][1])) for n, v in truth.items()
    ]


def main() -> None:
    """Tabulate coverage by block."""
    fits = ("Fit", None, 500, 1000), ("Fit", None, 2000, 1000)
    for name, simulate, posterior in (
        ("terms", every_term, ("Posterior", "gibbs", 2000, 500)),
        ("pieces", every_piece, ("Posterior", "nuts", 500, 160)),
    ):
        table = {"Parameter": list(simulate(500, np.random.default_rng(0))[1])}
        for kind, sampler, periods, count in (*fits, posterior):
            title = f"{kind}, T = {periods:,}"
            once = partial(covered, simulate, periods, sampler)
            hits = repeat(f"parts {name} {title}", once, count, 10)
            table[title] = [with_error(each) for each in hits.T]
        publish("parts", name, pd.DataFrame(table))
