"""The classes of the manual's extension page, exactly as a reader would paste them."""

import numpy as np

import bayesnar as bn
from tests.test_docs import ROOT, blocks

SOURCES = [code for _, code in blocks(ROOT / "docs" / "extending.md") if "\nclass " in f"\n{code}"]
_names = {"__name__": __name__, "bn": bn, "np": np}
for _code in SOURCES:
    exec(_code, _names)
Leader, Shift, Hinge = (_names[each] for each in ("Leader", "Shift", "Hinge"))
EqualCorrelation, Bernoulli = _names["EqualCorrelation"], _names["Bernoulli"]

NODES = 5
TRUTH = {"a": 0.3, "b": 0.2, "leader": 0.25, "shift": 1.0, "share": 0.4, "sigma": 2.0}
WEIGHTS = bn.Network.banded(NODES, 1).to_sparse().toarray()


def mean(previous, time, a, b, leader, shift, intercept=0.0):
    """The next period's mean, for Leader(0) and Shift(100)."""
    followers = leader * previous[0] * (np.arange(NODES) > 0)
    return a * previous + b * (WEIGHTS @ previous) + followers + shift * (time >= 100) + intercept


def simulate(periods, seed, gaps=0.0):
    """Return the model of a panel that was made without the package."""
    rng, y = np.random.default_rng(seed), np.zeros((periods, NODES))
    share, slopes = TRUTH["share"], list(TRUTH.values())[:4]
    for t in range(1, periods):
        errors = np.sqrt(share) * rng.normal() + np.sqrt(1 - share) * rng.normal(size=NODES)
        y[t] = mean(y[t - 1], t, *slopes) + TRUTH["sigma"] * errors
    y[rng.random(y.shape) < gaps] = np.nan
    return bn.NAR(y, WEIGHTS, terms=[Leader(0), Shift(100)], errors=EqualCorrelation())
