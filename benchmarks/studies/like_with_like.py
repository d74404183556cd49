"""Do the three intervals of one likelihood hold a known truth, and agree on real panels?"""

from functools import partial

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks import panels
from benchmarks.common import publish, repeat, with_error

TOPIC = "likelihood"
PANELS = 200
NODES = 8
PERIODS = 500
TRUTH = {"a": 0.4, "b": 0.3, "intercept": 0.0}
ERRORS = {
    "rho": 0.4,
    "sigma": 1.0,
    "volatility": 0.7,
    "volatility_own": 0.5,
    "volatility_memory": 0.8,
    "nu": 6.0,
}
PIECES = {"spatial": True, "volatility": True, "tails": "student"}
METHODS = ["EGLS", "asymptotic", "bootstrap", "posterior"]
REAL = ["lombardy", "uk_wind", "chickenpox", "gdp"]


def _scored(rng: np.random.Generator) -> np.ndarray:
    """Return coverage and mean width, over (method, figure, block), on one simulated panel."""
    network = bn.Network.banded(NODES, 1)
    process = bn.Process(network, **TRUTH, errors=bn.Errors(**PIECES, fixed=ERRORS))
    model = bn.NAR(process.simulate(PERIODS + 1, seed=rng), network, errors=bn.Errors(**PIECES))
    quiet = {"seed": rng, "progress": False, "n_jobs": 1}
    fit = model.fit("ml")
    results = model.fit(), fit, fit.bootstrap(199, **quiet), model.sample(chains=1, **quiet)
    figures = []
    for result in results:
        ends = result.interval()
        lower, upper = (ends.sel(ci_bound=each) for each in ("lower", "upper"))
        truths = (TRUTH | ERRORS).items()
        covered = [((lower[k] <= true) & (true <= upper[k])).mean() for k, true in truths]
        figures.append([covered, [(upper[k] - lower[k]).mean() for k, _ in truths]])
    return np.array(figures, dtype=float)


def known_truth() -> None:
    """Publish the coverage and the widths."""
    scores = repeat("like with like", _scored, PANELS, batch=5)
    rows = [
        {"Parameter": name}
        | {
            method: f"{with_error(scores[:, m, 0, k])}, {scores[:, m, 1, k].mean():.3f}"
            for m, method in enumerate(METHODS)
        }
        for k, name in enumerate(TRUTH | ERRORS)
    ]
    publish(TOPIC, "known", pd.DataFrame(rows))


def _agreement(name: str) -> dict[str, object]:
    plain = panels.load(name)
    model = bn.auto(plain.y, plain.network, seed=1)
    # The calls of `model.compare(seed=1)`, with fewer replicates.
    maximum = model.fit("ml")
    fit = maximum.summary()
    boot = maximum.bootstrap(199, seed=1).summary()
    posterior = model.sample(sampler="auto", debias=False, seed=1).summary()
    blocks = fit.index.str.partition("[").get_level_values(0)
    is_coefficient = blocks.isin(list(model.pooling))
    is_shared = blocks.isin([block for block, level in model.pooling.items() if level == "shared"])
    distances = (posterior.estimate - fit.estimate).abs() / posterior.std_error
    widths = partial(_median_ratio, fit[is_coefficient])
    return {
        "Panel": name,
        "Coefficients": int(is_coefficient.sum()),
        "Median distance": distances[is_coefficient].median(),
        "Largest, if shared": distances[is_shared].max(),
        "Bootstrap's width": widths(boot),
        "Posterior's width": widths(posterior),
    }


def _median_ratio(first: pd.DataFrame, other: pd.DataFrame) -> float:
    return float(((other.upper - other.lower) / (first.upper - first.lower)).median())


def real_panels() -> None:
    """Publish how far the posterior lies from the maximum, and the ratios of widths."""
    rows = [_agreement(name) for name in REAL if name in panels.names()]
    publish(TOPIC, "real", pd.DataFrame(rows), digits=2)


def main() -> None:
    """Run both."""
    known_truth()
    real_panels()
