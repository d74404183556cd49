"""Coverage and accuracy: with gaps, with few periods, of forecasts, and of choices."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, repeat, with_error


def covered(interval: Any, truth: Any) -> float:
    """Return the share of intervals that hold the truth."""
    return float(
        (
            (interval.sel(ci_bound="lower") <= truth) & (truth <= interval.sel(ci_bound="upper"))
        ).mean()
    )


def with_gaps(rng: np.random.Generator) -> Any:
    """10% gaps, node means from −10 to 10, and SAR fitted to errors with a factor and unequal σ."""
    nodes = 16
    periods = 300
    network = bn.Network.banded(nodes, 2)
    exog = rng.standard_normal((periods, 1, 1)) + 0.5 * rng.standard_normal((periods, nodes, 1))
    errors = bn.Factor(loadings=np.linspace(0.3, 1.2, nodes), sigma=np.tile([0.6, 1.2], nodes // 2))
    y = bn.Process(network, a=0.4, b=0.3, gamma=0.5, errors=errors).simulate(
        periods, exog=exog, seed=rng
    )
    y = (y + np.linspace(-10, 10, nodes)[np.argsort(np.arange(nodes) % 3, kind="stable")]).where(
        rng.random(y.shape) > 0.1
    )
    model = bn.NAR(y, network, exog=exog)
    fit = model.fit()
    results = fit, model.fit(cov="sandwich"), fit.bootstrap(seed=rng, n_jobs=1, progress=False)
    return np.array(
        [
            [
                covered(each.interval()[name], true)
                for name, true in (("a", 0.4), ("b", 0.3), ("gamma", 0.5))
            ]
            for each in results
        ]
    )


def few_periods(intercept: str, rng: np.random.Generator) -> Any:
    """30 similar nodes over 40 periods."""
    network = bn.Network.banded(30, 2)
    process = bn.Process(
        network, a=rng.normal(0.3, 0.08, 30), b=rng.normal(0.3, 0.08, 30), errors=bn.SAR(rho=0.4)
    )
    model = bn.NAR(process.simulate(41, seed=rng), network, pooling={"intercept": intercept})
    run: dict[str, Any] = {"chains": 1, "tune": 100, "seed": rng, "progress": False}
    corrections = (None, False) if intercept == "node" else (None,)
    results = [model.fit()] + [
        model.sample(600, priors="hierarchical", sampler="gibbs", debias=each, **run)
        for each in corrections
    ]
    true = process.params
    return np.array(
        [
            [
                (
                    float(np.sqrt(((each.params[name] - true[name]) ** 2).mean())),
                    covered(each.interval()[name], true[name]),
                )
                for name in "ab"
            ]
            for each in results
        ]
    )


def forecasts(rng: np.random.Generator) -> Any:
    """90% intervals at 1 and 5 steps, from 100 periods of 10 nodes."""
    network = bn.Network.banded(10, 2)
    y = bn.Process(network, a=0.4, b=0.3, intercept=1, errors=bn.SAR(rho=0.5)).simulate(
        106, seed=rng
    )
    model = bn.NAR(y[:101], network)
    fit = model.fit()
    results = (
        fit,
        fit.bootstrap(99, seed=rng, n_jobs=1, progress=False),
        model.sample(300, chains=1, sampler="gibbs", seed=rng, progress=False),
    )
    intervals = [each.forecast(5, draws=500, seed=rng).interval(0.9) for each in results]
    return np.array([[covered(each[step], y[101 + step]) for step in (0, 4)] for each in intervals])


def choices(rng: np.random.Generator) -> Any:
    """Whether the true network is first by BIC and by PMSE, and whether three groups are found."""
    points = rng.uniform([45, 8], [46.5, 11], (30, 2)).T
    options = {
        "true": {"k": 4},
        "2 nearest": {"k": 2},
        "8 nearest": {"k": 8},
        "60 km": {"cutoff_km": 60},
        "all": {},
        "steep": {"k": 4, "decay": 3},
    }
    candidates = {
        name: bn.Network.from_coordinates(*points, **each) for name, each in options.items()
    }
    y = bn.Process(candidates["true"], a=0.3, b=0.5).simulate(300, seed=rng)
    first = (
        bn.select_network(bn.NAR(y, candidates["all"], errors="iid"), candidates, test=60)
        .summary()
        .loc["true"]
    )
    groups = rng.permutation(np.arange(30) % 3)
    y = bn.Process(
        candidates["true"],
        a=np.array([-0.2, 0.2, 0.6])[groups],
        b=np.array([0.5, -0.3, 0.2])[groups],
    ).simulate(200, seed=rng)
    found = bn.NAR(y, candidates["true"], groups=3).groups.to_numpy() - 1
    return np.array(
        [first.bic_rank == 1, first.pmse_rank == 1, np.array_equal(found, groups)], dtype=float
    )


def _table(values: Any, first: str, rows: list[str], columns: list[str]) -> pd.DataFrame:
    cells = [
        [with_error(each) for each in row.T]
        for row in np.moveaxis(values.reshape(len(values), len(rows), -1), 1, 0)
    ]
    return pd.DataFrame(cells, pd.Index(rows, name=first), columns).reset_index()


def hierarchy() -> None:
    """Compare a hierarchical posterior with the usual fit, on short panels."""
    columns = ["RMSE of a", "Coverage of a", "RMSE of b", "Coverage of b"]
    runs = [
        repeat(name, partial(few_periods, level), 400, 10)
        for name, level in (("few periods", "node"), ("few periods, one intercept", "shared"))
    ]
    rows = ["EGLS", "hierarchical posterior", "the same, debias=False"]
    rows += ["EGLS, one intercept", "hierarchical, one intercept"]
    publish(
        "parts", "hierarchical", _table(np.concatenate(runs, axis=1), "Estimate", rows, columns)
    )


def main() -> None:
    """Run each simulation."""
    rows = ['cov="model"', 'cov="sandwich"', "bootstrap, basic"]
    publish(
        "gaps",
        "sandwich",
        _table(repeat("gaps", with_gaps, 300, 10), "Interval", rows, ["a", "b", "gamma"]),
    )
    hierarchy()
    publish(
        "forecasts",
        "coverage",
        _table(
            repeat("forecasts", forecasts, 300, 10),
            "Result",
            ["fit", "bootstrap", "posterior"],
            ["1 step", "5 steps"],
        ),
    )
    rows = [
        "true network first by BIC",
        "true network first by PMSE",
        "all 30 nodes in the right group",
    ]
    publish(
        "parts",
        "choices",
        _table(repeat("choices", choices, 100, 10), "Event", rows, ["Share of 100 simulations"]),
    )
