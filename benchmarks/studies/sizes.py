"""How often each test rejects at the 5% level: when it should not, and when it should."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, repeat

HYPOTHESES = {
    "no network effect": "b = 0",
    "all b equal": "b equal",
    "two nodes' b equal": ("b", 2, 7),
}
WAYS = ["model", "sandwich", "robust", "bootstrap", "posterior"]

FAULTS = [
    "serial correlation",
    "cross-sectional correlation",
    "unequal variances across nodes",
    "unequal variances over time",
    "heavy tails",
    "OLS against EGLS",
]
"""The checks of `diagnose`, in its order."""


def wald(nodes: int, periods: int, effect: float, rng: np.random.Generator) -> Any:
    """Return the p-values by hypothesis and way. With an `effect`, half the nodes have that b."""
    network = bn.Network.banded(nodes, 2)
    b = effect * (np.arange(nodes) % 2)
    model = bn.NAR(
        bn.Process(network, a=0.4, b=b, errors=bn.SAR(rho=0.5)).simulate(periods + 1, seed=rng),
        network,
    )
    results: list[Any] = [model.fit(cov=cov) for cov in WAYS[:3]]
    results.append(results[0].bootstrap(199, seed=rng, n_jobs=1, progress=False))
    results.append(model.sample(399, chains=1, sampler="gibbs", seed=rng, progress=False))
    return np.array(
        [[result.test(contrast).p_value for result in results] for contrast in HYPOTHESES.values()]
    )


def faulty_model(fault: str | None, nodes: int, periods: int, rng: np.random.Generator) -> bn.NAR:
    """Return a one-lag SAR model of data that have the fault which one check is meant to find."""
    network = bn.Network.banded(nodes, 2)
    options: dict[str, Any] = {"a": 0.4, "b": 0.3, "errors": bn.SAR(rho=0.5)}
    options |= {
        "serial correlation": {"a": [[0.3, 0.2]]},
        "cross-sectional correlation": {"errors": bn.Factor(loadings=rng.normal(0, 0.7, nodes))},
        "unequal variances across nodes": {
            "errors": bn.SAR(rho=0.5, sigma=np.linspace(0.7, 1.4, nodes))
        },
        "OLS against EGLS": {"gamma": [1.0]},
    }.get(fault or "", {})
    # The omitted covariate is persistent and common, so OLS and EGLS absorb it differently.
    common = bn.Process([[0]], a=0.9, b=0).simulate(periods, seed=rng).values
    exog = np.broadcast_to(common[:, :, None], (periods, nodes, 1)) if "gamma" in options else None
    y = bn.Process(network, **options).simulate(
        periods, exog=exog, df=6 if fault == "heavy tails" else None, seed=rng
    )
    if fault == "unequal variances over time":
        y = y * np.linspace(0.8, 1.3, periods)[:, None]
    return bn.NAR(y, network)


def checks(fault: str | None, nodes: int, periods: int, rng: np.random.Generator) -> Any:
    """Return the checks' p-values."""
    return (
        faulty_model(fault, nodes, periods + 1, rng)
        .fit()
        .diagnose(39, seed=rng)["p_value"]
        .to_numpy()
    )


def main() -> None:
    """Tabulate size and power."""

    def rate(function: Any, *arguments: Any, count: int) -> Any:
        return (
            repeat(
                f"size {function.__name__} {arguments}", partial(function, *arguments), count, 10
            )
            <= 0.05
        ).mean(axis=0)

    rates = {
        "Size, N = 10, T = 400": rate(wald, 10, 400, 0.0, count=600),
        "Size, N = 40, T = 60": rate(wald, 40, 60, 0.0, count=200),
        "Power": rate(wald, 10, 400, 0.4, count=30),
    }
    index = pd.MultiIndex.from_product(
        [list(HYPOTHESES), WAYS], names=["Hypothesis", "Uncertainty"]
    )
    publish(
        "tests",
        "wald",
        pd.DataFrame({name: each.ravel() for name, each in rates.items()}, index).reset_index(),
    )
    table = {
        "Check": list(FAULTS),
        "Size, N = 20, T = 200": rate(checks, None, 20, 200, count=600),
        "Size, N = 60, T = 40": rate(checks, None, 60, 40, count=300),
        "Power": [
            rate(checks, fault, 20, 200, count=30)[place] for place, fault in enumerate(FAULTS)
        ],
    }
    publish("tests", "checks", pd.DataFrame(table))
