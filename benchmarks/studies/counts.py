"""Counts: coverage under dependence between nodes, and forecasts beside hhh4's usual model."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import publish, repeat, with_error

SHARED = dict.fromkeys(["a", "b", "intercept"], "shared")
NETWORK = bn.Network.banded(20, 2)
TRUTH = {"a": 0.4, "b": 0.25, "intercept": 0.5}
PANELS = 500
METHODS = {
    "asymptotic": lambda model, _: model.fit(),
    "sandwich": lambda model, _: model.fit(cov="sandwich"),
    "jackknife": lambda model, _: model.fit(cov="jackknife"),
    "block_bootstrap": lambda model, rng: model.fit().bootstrap(
        199, scheme="block", seed=rng, progress=False
    ),
}


def simulate(family: str, rng: np.random.Generator, periods: int = 300) -> bn.NAR:
    """Tie the counts by a shock that all nodes share, in plain NumPy; the model knows none."""
    y = np.ones((periods + 30, 20))
    weights = NETWORK.to_sparse()
    levels = stats.norm.cdf(
        0.5**0.5 * (rng.standard_normal(y.shape) + rng.standard_normal((len(y), 1)))
    )
    for t in range(1, len(y)):
        mean = 0.5 + 0.4 * y[t - 1] + 0.25 * weights @ y[t - 1]
        plain = family == "poisson"
        y[t] = (
            stats.poisson.ppf(levels[t], mean)
            if plain
            else stats.nbinom.ppf(levels[t], 2, 1 / (1 + mean / 2))
        )
    return bn.NAR(y[30:], NETWORK, family=family, pooling=SHARED)


def covered(family: str, rng: np.random.Generator) -> Any:
    """Say, by method and coefficient, whether the 95% interval holds the truth."""
    model = simulate(family, rng)
    truth = list(TRUTH.values())
    tables = (method(model, rng).summary()[:3] for method in METHODS.values())
    return np.array([(each.lower <= truth) & (truth <= each.upper) for each in tables], dtype=float)


def coverage() -> pd.DataFrame:
    """Tabulate each method's coverage, and that of what `calibrate` recommends on one panel."""
    rows = []
    for family in ("poisson", "negative_binomial"):
        hits = repeat(f"counts {family}", partial(covered, family), PANELS)
        fit = simulate(family, np.random.default_rng(0)).fit()
        run = {"seed": 1, "n_jobs": -1}
        chosen = bn.calibrate(fit, n=200, methods=list(METHODS), **run).recommendation().methods
        for place, method in enumerate(METHODS):
            named = ", ".join(block for block in TRUTH if chosen[block] == method)
            rows.append((family, method, *map(with_error, hits[:, place].T), named))
    return pd.DataFrame(rows, columns=["Family", "Method", *TRUTH, "Recommended for"])


def scores(build: Any, y: pd.DataFrame, network: bn.Network, exposure: Any) -> dict[str, float]:
    """Score one-step forecasts of the last quarter, with four refits."""
    edges = np.linspace(len(y) - len(y) // 4, len(y), 5).astype(int)
    found = []
    model = build(y[: edges[0]], network, family="negative_binomial", exposure=exposure)
    for first, last in pairwise(edges):
        fit = model.replace(y=y[:first]).fit()
        mean = fit.predict(y[:last]).values[first - last :]
        psi = fit.params.dispersion.item()
        law = stats.nbinom(1 / psi, 1 / (1 + psi * mean))
        actual = y[first:last].to_numpy()
        ranked = sum(
            np.square(law.cdf(k) - (actual <= k))
            for k in range(int(max(actual.max(), 3 * mean.max())) * 2)
        )
        below = law.cdf(actual - 1)
        upto = law.cdf(actual)
        # The share of each count's own step in the distribution that lies in the middle 90%.
        inside = (upto.clip(0.05, 0.95) - below.clip(0.05, 0.95)) / np.maximum(upto - below, 1e-300)
        found.append([ranked, -law.logpmf(actual), (upto >= 0.05) & (below < 0.95), inside])
    titles = "RPS", "Log score", "Coverage", "Randomised coverage"
    result = dict(zip(titles, np.hstack(found).mean(axis=(1, 2)), strict=True))
    run = {"methods": ["asymptotic", "jackknife"], "seed": 1, "n_jobs": -1}
    halves = bn.agreement(model.replace(y=y), **run).summary().agreement.groupby("method").mean()
    print(model.choice, flush=True)
    return result | {
        "Agreement, model": halves["asymptotic"],
        "Agreement, jackknife": halves["jackknife"],
    }


def main() -> None:
    """Write both tables."""
    rows = {}
    usual = partial(bn.NAR, terms=[bn.Seasonal(52, harmonics=1)], pooling=SHARED)
    for name in (each for each in ("influenza", "chickenpox") if each in panels.names()):
        y, network, exposure = panels.counts(name)
        # Without populations, each node's mean before the forecasts stands for its size.
        exposure = y[: len(y) // 2].mean() if exposure is None else exposure
        for title, build in (("hhh4's model", usual), ("auto", partial(bn.auto, seed=1))):
            rows[name, title] = scores(build, y, network, exposure)
    if len(rows) == 4:
        table = pd.DataFrame(rows).T.rename_axis(["Panel", "Model"]).reset_index()
        publish("counts", "forecasts", table)
    publish("counts", "coverage", coverage())
