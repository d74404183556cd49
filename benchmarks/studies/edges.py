"""Learned edges: intervals and discoveries where the truth is known, and gains on real panels."""

from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import bayesnar as bn
from bayesnar.bayes.priors import horseshoe
from bayesnar.priors import Gamma, Normal, Uniform
from benchmarks import panels
from benchmarks.common import publish, repeat
from benchmarks.studies import sbc
from benchmarks.studies.placebos import QUIET, share

TOPIC = "edges"
REAL = {"danube": 5, "los_loop": 12, "lombardy": 5, "uk_wind": 5}
"""Each panel's furthest step."""
_THIN = 5


def known_truth(nodes: int, periods: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return y and its edges. Each node has two of ±0.25, and all feel one common shock."""
    edges = np.zeros((nodes, nodes))
    for node, row in enumerate(edges):
        sources = rng.choice(np.delete(np.arange(nodes), node), 2, replace=False)
        row[sources] = rng.choice([0.25, -0.25], 2, p=[2 / 3, 1 / 3])
    y = rng.normal(size=(periods + 100, nodes))
    y += np.outer(rng.normal(size=len(y)), rng.uniform(0.3, 0.9, nodes))
    for t in range(1, len(y)):
        y[t] += 0.4 * y[t - 1] + edges @ y[t - 1]
    return y[100:], edges


def scores(result: Any, edges: Any) -> list[float]:
    """Return the coverage of absent and of true edges, the false discoveries, and those found."""
    lower, upper = result.interval().edge.values[:, 0].T
    truth = edges[~np.eye(len(edges), dtype=bool)]
    covered = (lower <= truth) & (truth <= upper)
    found = result.network(fdr=0.1).to_sparse().toarray() != 0
    false = (found & (edges == 0)).sum() / max(found.sum(), 1)
    return [covered[truth == 0].mean(), covered[truth != 0].mean(), false, found[edges != 0].mean()]


_METHODS = {
    "Debiased lasso": lambda model, rng: model.fit(),
    "Its jackknife": lambda model, rng: model.fit(cov="jackknife"),
    "Its bootstrap": lambda model, rng: model.fit().bootstrap(99, seed=rng, **QUIET),
    "Horseshoe": lambda model, rng: model.sample(500, chains=1, seed=rng, **QUIET),
}


@dataclass(frozen=True)
class _Once:
    nodes: int
    periods: int
    method: str

    def __call__(self, rng: np.random.Generator) -> Any:
        y, edges = known_truth(self.nodes, self.periods, rng)
        return scores(_METHODS[self.method](bn.NAR(y, None, terms=[bn.Edges()]), rng), edges)


def _known() -> pd.DataFrame:
    counts = dict(zip(_METHODS, (50, 50, 5, 10), strict=True))
    cases = [(_Once(40, 400, method), count) for method, count in counts.items()]
    cases += [(_Once(200, 150, "Debiased lasso"), 10)]
    columns = "Covers absent edges", "Covers true edges", "False discoveries", "True edges found"
    return pd.DataFrame(
        {"N, T": f"{once.nodes}, {once.periods}", "Method": once.method, "Panels": str(count)}
        | dict(zip(columns, map(share, repeat(f"edges {once}", once, count, 5).T), strict=True))
        for once, count in cases
    )


def _ranks(rng: np.random.Generator) -> Any:
    """Draw a small model from its prior in plain NumPy, and rank the truth among its draws."""
    weights = bn.Network.banded(4, 1).to_sparse().toarray()
    y = np.full((1, 1), np.inf)
    while not np.abs(y).max() < 1000:  # A choice that rests on y alone leaves the ranks uniform.
        scale = abs(rng.normal(0, 0.5 / np.sqrt(3)))
        edges = scale * rng.standard_cauchy((4, 4)) * rng.normal(size=(4, 4)) * (1 - np.eye(4))
        a, b, intercept = rng.normal(0.2, 0.2, 4), rng.normal(0.2, 0.2), rng.normal(size=4)
        rho, sigma = rng.uniform(-0.8, 0.8), rng.gamma(8, 1 / 8)
        y = np.linalg.solve(np.eye(4) - rho * weights, sigma * rng.normal(size=(4, 30))).T
        y[0] = rng.normal(size=4)
        for t in range(1, len(y)):
            y[t] += intercept + a * y[t - 1] + (b * weights + edges) @ y[t - 1]
    priors = {"a": Normal(0.2, 0.2), "b": Normal(0.2, 0.2), "intercept": Normal(0, 1)}
    priors |= {"rho": Uniform(-0.8, 0.8), "sigma": Gamma(8, 8)}
    model = bn.NAR(y, weights, terms=[bn.Edges()], pooling={"b": "shared"})
    # The prior's units come from y, which a simulation from the prior cannot know beforehand.
    with mock.patch.object(horseshoe, "units", return_value=np.ones(12)):
        posterior = model.sample(
            _THIN * (sbc.RANKS - 1), chains=1, tune=100, priors=priors, seed=rng, **QUIET
        )
    true = {"edge": edges[0, 1], "edge_scale": scale, "a": a[0], "b": b, "intercept": intercept[0]}
    true |= {"rho": rho, "sigma": sigma}
    draws = {**posterior.draws, **posterior.hyperparameters}
    kept = {name: draws[name].values[0, ::_THIN].reshape(sbc.RANKS - 1, -1) for name in true}
    return np.array([np.sum(kept[name][:, 0] < value) for name, value in true.items()])


def _calibration() -> pd.DataFrame:
    ranks = repeat("edges sbc", _ranks, 200, 10)
    row = {
        "Simulations": len(ranks),
        "Parameters": ranks.shape[1],
        "Outside their joint 99% band": sbc.outside(ranks).sum(),
    }
    return pd.DataFrame([row])


def real_panel(name: str) -> tuple[pd.DataFrame, bn.Network]:
    """Return a panel as it is modelled, and its given network."""
    if name == "lombardy":
        model = panels.load(name)
        return model.y.to_pandas(), model.network
    y, network, _ = panels.counts(name)
    return np.log(y) if name == "danube" else y, network


def squared_errors(fit: bn.Fit, y: pd.DataFrame, origin: int, steps: int) -> Any:
    """Return the mean squared errors one step and so many steps ahead, from `origin` on."""
    one = np.nanmean(np.square(fit.predict(y) - y.values[3:])[origin - 3 :])
    far = [
        fit.forecast(steps, y=y[start - 30 : start], draws=2, parameter_uncertainty=False).mean[-1]
        - y.values[start + steps - 1]
        for start in range(origin, len(y) - steps + 1, 2)
    ]
    return np.array([one, np.nanmean(np.square(far))])


def _pairs(network: bn.Network) -> set[tuple[int, int]]:
    return set(zip(*network.to_sparse().nonzero(), strict=True))


def _real(name: str) -> dict[str, str]:
    y, _ = real_panel(name)
    origin = int(0.8 * len(y))
    terms = [bn.Common(2, pooling="node")]
    plain = bn.NAR(y[:origin], None, lags=3, terms=terms)
    learned = plain.replace(terms=[*terms, bn.Edges(lags=2)])
    without, lasso = (
        squared_errors(each.fit(), y, origin, REAL[name]) for each in (plain, learned)
    )
    halves = y[: len(y) // 2], y[len(y) // 2 :]
    first, second = (_pairs(learned.replace(y=each).fit(cov="hac").network()) for each in halves)
    return {
        "Panel": name,
        "No network": " / ".join(f"{each:.3g}" for each in without),
        "Learned edges, in percent of that": " / ".join(
            f"{each:.0f}" for each in 100 * lasso / without
        ),
        "Edges in each half": f"{len(first)}, {len(second)}",
        "In both": str(len(first & second)),
    }


def _river() -> pd.DataFrame:
    y, network = real_panel("danube")
    fit = bn.NAR(y, None, lags=3, terms=[bn.Common(2, pooling="node"), bn.Edges(lags=2)]).fit()
    links = network.to_sparse().toarray()
    strengths = np.triu(np.abs(fit.network("errors").to_sparse().toarray()))
    strongest = strengths >= np.sort(strengths, axis=None)[-30]
    found = np.sum(strongest & (links + links.T > 0))
    return pd.DataFrame([{"The river's links": 30, "Among the errors' 30 strongest": found}])


def main() -> None:
    """Write the tables."""
    names = [name for name in REAL if name == "lombardy" or name in panels.folders()]
    publish(TOPIC, "real", pd.DataFrame(map(_real, names)))
    if "danube" in names:
        publish(TOPIC, "river", _river())
    publish(TOPIC, "horseshoe", _calibration())
    publish(TOPIC, "known", _known())
