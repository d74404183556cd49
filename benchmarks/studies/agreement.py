"""Gibbs against NUTS, on every kind of model that both support."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm

import bayesnar as bn
from benchmarks.common import publish, quiet

NODES = 6
ERRORS = {
    "iid": "iid",
    "diagonal": "diagonal",
    "SAR": "sar",
    "SAR, node variances": bn.SAR(node_variances=True),
    "factor": bn.Factor(2),
    "factor, node variances": bn.Factor(1, node_variances=True),
    "known": bn.Known(np.eye(NODES) + 0.8),
}
PRIORS: dict[str, dict[str, Any]] = {
    "weak": {},
    "hierarchical": {"priors": "hierarchical"},
    "ridge": {"ridge": 0.3},
    "learned ridge": {"ridge": "auto"},
}


def scores(first: bn.Posterior, second: bn.Posterior) -> Any:
    """Return the differences in means and in 90% interval ends, in Monte Carlo errors.

    An end is compared by the share of each sampler's draws below the pooled quantile, whose
    error follows from that indicator's effective sample size.
    """
    import arviz as az

    draws = [each.idata.posterior for each in (first, second)]
    flat = [
        np.concatenate(
            [each[name].values.reshape(*each[name].shape[:2], -1) for name in draws[0].data_vars],
            axis=2,
        )
        for each in draws
    ]
    # A learned ridge weight has no mean, so its normal scores are compared instead.
    ranks = (
        pd.DataFrame(np.concatenate([each.reshape(-1, each.shape[2]) for each in flat]))
        .rank()
        .to_numpy()
    )
    shares = np.split(ranks / (len(ranks) + 1), [flat[0][..., 0].size])
    heavy = np.concatenate(
        [np.full(draws[0][name][0, 0].size, "ridge" in name) for name in draws[0].data_vars]
    )
    result = []
    for statistic in (
        lambda x, u: np.where(heavy, norm.ppf(u), x),
        lambda x, u: u < 0.05,
        lambda x, u: u > 0.95,
    ):
        values = [
            statistic(x, u.reshape(x.shape)).astype(float)
            for x, u in zip(flat, shares, strict=True)
        ]
        sizes = [
            np.array([az.ess(column, method="mean") for column in np.moveaxis(each, 2, 0)])
            for each in values
        ]
        spread = np.concatenate([each.reshape(-1, each.shape[2]) for each in values]).std(axis=0)
        result.append(
            (values[0].mean(axis=(0, 1)) - values[1].mean(axis=(0, 1)))
            / spread
            / np.sqrt(1 / sizes[0] + 1 / sizes[1])
        )
    return np.concatenate(result)


def run(errors: str, priors: str, gaps: float, draws: int = 700) -> Any:
    """Sample one small panel both ways."""
    quiet()
    rng = np.random.default_rng(1)
    network = bn.Network.banded(NODES, 2)
    exog = rng.standard_normal((60, NODES, 1))
    truth = bn.Factor(loadings=rng.uniform(0.5, 1.2, NODES))
    y = bn.Process(
        network, a=rng.uniform(0.1, 0.5, NODES), b=0.3, gamma=0.5, intercept=1, errors=truth
    ).simulate(60, exog=exog, seed=rng)
    model = bn.NAR(y.where(rng.random(y.shape) >= gaps), network, exog=exog, errors=ERRORS[errors])
    sample = partial(model.sample, chains=2, progress=False, seed=1, **PRIORS[priors])
    return scores(sample(2 * draws, sampler="gibbs"), sample(draws, tune=200))


def main() -> None:
    """Tabulate the scores by error structure, over all priors, with and without gaps."""
    cases = list(product(ERRORS, PRIORS, [0.0, 0.07]))
    found = dict(zip(cases, Parallel(-1)(delayed(run)(*case) for case in cases), strict=True))
    rows = []
    for errors, gaps in product(ERRORS, [0.0, 0.07]):
        values = np.concatenate([found[errors, priors, gaps] for priors in PRIORS])
        rows.append(
            (errors, f"{gaps:.0%}", values.size, np.sqrt(np.mean(values**2)), np.abs(values).max())
        )
    table = pd.DataFrame(rows, columns=["Errors", "Gaps", "Comparisons", "RMS of z", "Largest z"])
    table["Its 99% limit"] = norm.isf(0.005 / table.Comparisons.sum())
    publish("samplers", "agreement", table, digits=2)
