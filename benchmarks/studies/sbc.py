"""Simulation-based calibration, with simultaneous bands for the ranks' distribution."""

from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import bayesnar as bn
from bayesnar.core.linalg.log_determinant import SpatialGraph
from bayesnar.families.choices import COUNTS
from bayesnar.plots.style import ALERT, COLOURS
from bayesnar.priors import Gamma, HalfNormal, Hierarchical, LogNormal, MatrixT, Normal, Uniform
from benchmarks.common import DOCS, publish, repeat
from benchmarks.studies.parts import PIECES

PERIODS = 30
RANKS = 50
LARGE = "SAR, 40 nodes"
"""Above 100 coefficients, both samplers take other paths."""
SPARSE = {f"{kind}, 420 nodes": kind for kind in ("SAR", "factor", "hierarchical")}
"""Above 400 nodes, they use no dense matrix."""
EVERY = "every piece"
VOLATILITY = "volatility", "volatility_own", "volatility_memory"
TRACKED = ["a[0]", "b[3]", "gamma", "intercept[0]", "sigma"]
EXTRA = {
    "SAR": ["rho"],
    LARGE: ["rho", "mean of b"],
    "factor": ["factor_share"],
    "hierarchical": ["rho", "a_mean", "a_sd", "b_sd"],
    EVERY: ["rho", "a_sd", "seasonal_3", "trend", "common", "fading_4", *VOLATILITY, "nu"],
    "poisson": [],
    "negative_binomial": ["dispersion"],
}
EXTRA |= {name: [*EXTRA[kind], "mean of b"] for name, kind in SPARSE.items()}


def ranks(kind: str, sampler: str, rng: np.random.Generator) -> Any:
    """Draw parameters and data in plain NumPy, and rank the truth among thinned posterior draws."""
    if kind == EVERY:
        return _ranks_of(*_with_every_piece(rng), kind, 4)
    if kind in COUNTS:
        return _ranks_of(*_with_counts(kind, rng), kind, 3)
    broken = kind == "no log-determinant"
    case = kind.replace("no log-determinant", "SAR")
    nodes = 420 if case in SPARSE else 40 if case == LARGE else 8
    kind = SPARSE.get(case, case)
    weights = bn.Network.banded(nodes, 2).to_sparse().toarray()
    priors: dict[str, Any] = {
        "a": Normal(0.2, 0.2),
        "b": Normal(0.2, 0.2),
        "gamma": Normal(0, 1),
        "intercept": Normal(0, 1),
        "sigma": Gamma(8, 8),
    }
    true: dict[str, Any] = {
        "gamma": rng.normal(),
        "intercept": rng.normal(size=nodes),
        "sigma": rng.gamma(8, 1 / 8),
    }
    for name in "ab":
        mean = 0.2
        spread = 0.2
        if kind == "hierarchical":
            priors[name] = Hierarchical(Normal(0.2, 0.1), HalfNormal(0.15))
            true[f"{name}_mean"], true[f"{name}_sd"] = mean, spread = (
                rng.normal(0.2, 0.1),
                abs(rng.normal(0, 0.15)),
            )
        true[name] = rng.normal(mean, spread, nodes)
    noise = true["sigma"] * rng.standard_normal((PERIODS, nodes))
    if kind == "factor":
        priors["loadings"] = MatrixT(2.0, 8)
        loadings = 2.0 * rng.multivariate_normal(
            np.zeros(2), stats.invwishart.rvs(9, np.eye(2), random_state=rng), nodes
        )
        noise += rng.standard_normal((PERIODS, 2)) @ loadings.T
        true["factor_share"] = 1 / (1 + nodes * true["sigma"] ** 2 / np.square(loadings).sum())
    else:
        priors["rho"] = Uniform(-0.8, 0.8)
        true["rho"] = rng.uniform(-0.8, 0.8)
        noise = np.linalg.solve(np.eye(nodes) - true["rho"] * weights, noise.T).T
    y, exog = rng.standard_normal((2, PERIODS, nodes))
    for t in range(1, PERIODS):
        y[t] = (
            true["intercept"]
            + true["a"] * y[t - 1]
            + true["b"] * (weights @ y[t - 1])
            + true["gamma"] * exog[t - 1]
            + noise[t]
        )

    model = bn.NAR(
        y, weights, exog=exog[:, :, None], errors=bn.Factor(2) if kind == "factor" else "sar"
    )
    thin = 3 if sampler == "nuts" or kind.startswith("SAR") else 6
    with (
        mock.patch.object(SpatialGraph, "quick_log_determinant", return_value=0.0)
        if broken
        else nullcontext()
    ):
        tune = 150 if sampler == "nuts" else 50
        posterior = model.sample(
            thin * (RANKS - 1),
            chains=1,
            tune=tune,
            priors=priors,
            sampler=sampler,
            seed=rng,
            progress=False,
        )
    return _ranks_of(posterior, true, case, thin)


def _with_every_piece(rng: np.random.Generator) -> tuple[bn.Posterior, dict[str, Any]]:
    """Draw a model with every term and every piece of noise from its prior, and sample it."""
    nodes = 6
    periods = 2 * PERIODS
    kept = 0.5 ** (1 / 4)
    weights = bn.Network.banded(nodes, 2).to_sparse().toarray()
    sizes = {"b": nodes, "gamma": 1, "intercept": nodes, "seasonal_3": 2, "neighbours_x": 1}
    sizes |= {"trend": 1, "common": 1, "fading_4": 2}
    spreads = dict.fromkeys(sizes, 1.0) | dict.fromkeys(["b", "common", "fading_4"], 0.1)
    spreads["trend"] = 0.02
    priors: dict[str, Any] = {name: Normal(0, each) for name, each in spreads.items()} | {
        "a": Hierarchical(Normal(0.2, 0.1), HalfNormal(0.1)),
        "rho": Uniform(-0.8, 0.8),
        "sigma": Gamma(8, 8),
        "loadings": MatrixT(2.0, 8),
    }
    true: dict[str, Any] = {name: rng.normal(0, spreads[name], sizes[name]) for name in sizes}
    true |= dict(zip(VOLATILITY, rng.random(3), strict=True))
    true |= {"a_sd": abs(rng.normal(0, 0.1)), "rho": rng.uniform(-0.8, 0.8)}
    true |= {"sigma": rng.gamma(8, 1 / 8, nodes), "nu": 2 + rng.gamma(2, 10)}
    true["a"] = rng.normal(rng.normal(0.2, 0.1), true["a_sd"], nodes)
    loadings = 2.0 * rng.standard_normal(nodes) / np.sqrt(rng.chisquare(8))
    root = np.linalg.inv(np.eye(nodes) - true["rho"] * weights) * true["sigma"]
    root = np.column_stack([root, loadings])
    weight, own, memory = map(true.get, VOLATILITY)
    y, x = rng.standard_normal((2, periods, nodes))
    mean = y[0]
    excess = np.zeros(nodes)
    seasons = [-true["seasonal_3"].sum(), *true["seasonal_3"]]
    for t in range(1, periods):
        factors = 1 + weight * (own * excess + (1 - own) * excess.mean())
        factors *= (true["nu"] - 2) / rng.chisquare(true["nu"])
        error = np.sqrt(factors) * (root @ rng.standard_normal(nodes + 1))
        y[t] = true["intercept"] + true["a"] * y[t - 1] + true["b"] * (weights @ y[t - 1]) + error
        y[t] += true["gamma"] * x[t - 1] + true["neighbours_x"] * (weights @ x[t - 1])
        y[t] += seasons[t % 3] + true["trend"] * t + true["common"] * y[t - 1].mean()
        y[t] += true["fading_4"] @ [mean, weights @ mean]
        mean = kept * mean + (1 - kept) * y[t]
        excess = memory * excess + (1 - memory) * (error**2 / np.square(root).sum(axis=1) - 1)
    terms = [bn.Seasonal(3), bn.Trend(), bn.Common(), bn.Fading(4), bn.Neighbours("x")]
    model = bn.NAR(y, weights, exog={"x": x}, terms=terms, pooling={"a": "partial"}, errors=PIECES)
    run = {"chains": 1, "tune": 150, "seed": rng, "progress": False}
    return model.sample(4 * (RANKS - 1), priors=priors, **run), true


def _with_counts(family: str, rng: np.random.Generator) -> tuple[bn.Posterior, dict[str, Any]]:
    """Draw counts from the prior: Poisson ones with the log link, and others with the identity."""
    nodes = 6
    logged = family == "poisson"
    weights = bn.Network.banded(nodes, 2).to_sparse()
    sizes = np.linspace(0.5, 2, nodes)
    centres = {"a": (0.2, 0.1), "b": (0.1, 0.1)} if logged else dict.fromkeys("ab", (-1.5, 0.4))
    centres["intercept"] = 0.0, 0.5
    priors: dict[str, Any] = {k: (Normal if logged else LogNormal)(*v) for k, v in centres.items()}
    true: dict[str, Any] = {
        k: (rng.normal if logged else rng.lognormal)(*v, nodes) for k, v in centres.items()
    }
    priors["gamma"] = Normal(0, 0.5)
    true["gamma"] = rng.normal(0, 0.5)
    if not logged:
        priors["dispersion"] = Gamma(3, 6)
        true["dispersion"] = rng.gamma(3, 1 / 6)
    y = np.ones((PERIODS, nodes))
    x = rng.standard_normal((PERIODS, nodes))
    for t in range(1, PERIODS):
        past = np.log1p(y[t - 1]) if logged else y[t - 1]
        given = sizes * np.exp(true["gamma"] * x[t - 1])
        past = true["a"] * past + true["b"] * (weights @ past)
        if logged:
            y[t] = rng.poisson(given * np.exp(true["intercept"] + past))
        else:
            psi = true["dispersion"]
            y[t] = rng.poisson((given * true["intercept"] + past) * rng.gamma(1 / psi, psi, nodes))
    link = "log" if logged else "identity"
    model = bn.NAR(y, weights, exog={"x": x}, family=family, link=link, exposure=sizes)
    run = {"chains": 1, "tune": 150, "seed": rng, "progress": False}
    return model.sample(3 * (RANKS - 1), priors=priors, **run), true


def _tracked(kind: str) -> list[str]:
    return TRACKED[: -1 if kind in COUNTS else None] + EXTRA.get(kind, ["rho"])


def _ranks_of(posterior: bn.Posterior, true: dict[str, Any], kind: str, thin: int) -> Any:
    draws = {**posterior.draws, **posterior.hyperparameters}
    result = []
    draws["mean of b"] = draws["b"].mean("node")
    true["mean of b"] = true["b"].mean()
    for label in _tracked(kind):
        name, _, node = label.rstrip("]").partition("[")
        values = draws[name].values[0, ::thin].reshape(RANKS - 1, -1)[:, int(node or 0)]
        result.append(np.sum(values < np.ravel(true[name])[int(node or 0)]))
    return np.array(result)


def cumulative(values: Any) -> Any:
    """Count the ranks at or below each possible one, along the first axis."""
    return (values[..., None] <= np.arange(RANKS - 1)).sum(axis=0)


def band(count: int, parameters: int) -> tuple[Any, Any]:
    """Return counts within which uniform ranks of all parameters stay with probability 0.99."""
    shares = np.arange(1, RANKS) / RANKS
    uniform = (
        np.random.default_rng(0)
        .multinomial(count, np.full(RANKS, 1 / RANKS), 20_000)
        .cumsum(axis=1)[:, :-1]
    )
    tails = np.minimum(
        stats.binom.cdf(uniform, count, shares), stats.binom.sf(uniform - 1, count, shares)
    )
    level = np.quantile(tails.min(axis=1), 0.01 / parameters)
    return stats.binom.ppf(level, count, shares), stats.binom.isf(level, count, shares)


def outside(values: Any) -> Any:
    """Say which parameters' ranks, of shape (simulation, parameter), leave the band."""
    lower, upper = band(*values.shape)
    return ((cumulative(values) < lower) | (cumulative(values) > upper)).any(axis=1)


def main() -> None:
    """Run each model with each sampler, and the deliberately wrong likelihood."""
    cases = [
        (kind, sampler, count)
        for sampler, count in (("gibbs", 500), ("nuts", 100))
        for kind in EXTRA
        if kind not in SPARSE and (kind not in (EVERY, *COUNTS) or sampler == "nuts")
    ]
    run("sbc", [*cases, ("no log-determinant", "gibbs", 500)], 4)


def run(name: str, cases: list[tuple[str, str, int]], columns: int) -> None:
    """Publish a table and a figure for some models, samplers and numbers of simulations."""
    lines = -(-len(cases) // columns)
    size = 3.25 * columns, 2.67 * lines
    figure, axes = plt.subplots(lines, columns, figsize=size, layout="constrained")
    rows = []
    shares = np.arange(1, RANKS) / RANKS
    for ax, (kind, sampler, count) in zip(axes.flat, cases, strict=False):
        values = repeat(f"sbc {kind} {sampler}", partial(ranks, kind, sampler), count, 10)
        names = np.array(_tracked(kind))
        failed = outside(values)
        rows.append(
            (
                kind,
                sampler,
                count,
                len(names),
                f"fails: {', '.join(names[failed])}" if failed.any() else "passes",
            )
        )
        ax.fill_between(shares, *(np.array(band(*values.shape)) / count - shares), color="#E3E3E3")
        for line, bad in zip(cumulative(values) / count - shares, failed, strict=True):
            ax.plot(shares, line, color=ALERT if bad else COLOURS["posterior"], linewidth=0.9)
        ax.set(
            title=f"{kind}, {sampler}",
            xlabel="fractional rank",
            ylabel="ECDF less uniform",
        )
    for ax in axes.flat[len(cases) :]:
        ax.remove()
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=80)
    publish(
        "samplers",
        name,
        pd.DataFrame(rows, columns=["Model", "Sampler", "Simulations", "Parameters", "Verdict"]),
    )
