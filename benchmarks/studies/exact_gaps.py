"""Coverage of the network effect under both rules for gaps, where nodes have few neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, repeat

NODES = 15
PERIODS = 300
PANELS = 40
SAME_PERIOD_PANELS = 100
REPLICATES = 199
DRAWS = 500
COLUMNS = "Dropped", "Asymptotic", "Bootstrap", "Posterior"


def _weights(shape: str) -> Any:
    if shape == "band":
        return bn.Network.banded(NODES, 1)
    if shape == "chain":
        return np.eye(NODES, k=-1)
    children = np.arange(1, NODES)
    weights = np.zeros((NODES, NODES))
    weights[(children - 1) // 2, children] = 1.0  # Each node follows the two upstream of it.
    return weights


@dataclass(frozen=True)
class _Once:
    shape: str
    gaps: float
    same_period: bool

    def __call__(self, rng: np.random.Generator) -> Any:
        """Return each method's share of the intervals of b that cover, and its mean estimate."""
        network = _weights(self.shape)
        b = 0.4 if self.same_period else 0.6
        lags = bn.Lags([1], [0]) if self.same_period else bn.Lags()
        process = bn.Process(network, a=0.3, b=b, lags=lags, errors="iid")
        y = process.simulate(PERIODS, seed=rng).values
        y[rng.random(y.shape) < self.gaps] = np.nan
        pooling = {"a": "shared", "b": "shared"} if self.same_period else None
        model = bn.NAR(y, network, lags=lags, errors="iid", pooling=pooling)
        exact = model.replace(gaps="exact")
        fit = exact.fit()
        results = [
            model.fit(),
            fit,
            fit.bootstrap(REPLICATES, seed=rng, n_jobs=1, progress=False),
            exact.sample(DRAWS, chains=1, tune=100, seed=rng, n_jobs=1, progress=False),
        ]
        tables = [
            each.summary().filter(like="b[", axis=0).dropna(subset="lower") for each in results
        ]
        return [[((t.lower <= b) & (b <= t.upper)).mean(), t.estimate.mean()] for t in tables]


def _row(once: _Once) -> dict[str, str]:
    count = SAME_PERIOD_PANELS if once.same_period else PANELS
    found = repeat(f"exact gaps {once}", once, count, batch=10)
    row = {"Network": once.shape + ", same period" * once.same_period, "Gaps": f"{once.gaps:.0%}"}
    for name, covered in zip(COLUMNS, 100 * found[:, :, 0].T, strict=True):
        row[name] = f"{covered.mean():.1f} ± {covered.std(ddof=1) / np.sqrt(count):.1f}"
    return row | {
        "b, dropped": f"{found[:, 0, 1].mean():.3f}",
        "b, exact": f"{found[:, 1, 1].mean():.3f}",
    }


def main() -> None:
    """Write the table."""
    shares = 0.02, 0.1, 0.3
    cases = [_Once(shape, gaps, False) for shape in ("chain", "tree", "band") for gaps in shares]
    cases += [_Once("band", gaps, True) for gaps in shares]
    publish("gaps", "coverage", pd.DataFrame(map(_row, cases)))
