"""What the same posteriors cost as plain PyMC models under nutpie.

Four whole chains would take up to hours. So two run for a few minutes, and their cost is scaled up.
Times are the processor's, as if both cores were used without any loss.
"""

import time
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed import cases
from benchmarks.speed.cases import CHAINS, DRAWS

CORES = 2
TUNE = 400
"""The tuning is nutpie's own default."""


def by_hand(model: bn.NAR, errors: str, exog: Any = None) -> Any:
    """Return the model as a PyMC user would write it, with SAR errors or three factors."""
    import pymc as pm

    y = model.y.values
    weights = model.network.to_sparse().toarray()
    nodes = y.shape[1]
    past = y[:-1]
    wide = 2.5 * y.std()
    with pm.Model() as graph:
        a = pm.Normal("a", 0, 1, shape=nodes)
        b = pm.Normal("b", 0, 1, shape=nodes)
        mean = pm.Normal("intercept", 0, wide, shape=nodes) + a * past + b * (past @ weights.T)
        if exog is not None:
            mean += pm.math.dot(exog[:-1], pm.Normal("gamma", 0, wide, shape=exog.shape[2]))
        sigma = pm.HalfNormal("sigma", wide)
        if errors == "sar":
            root = (np.eye(nodes) - pm.Uniform("rho", -1, 1) * weights) / sigma
            pm.MvNormal("y", mu=mean, tau=root.T @ root, observed=y[1:])
        else:
            loadings = pm.Normal("loadings", 0, y.std(), shape=(nodes, 3))
            covariance = loadings @ loadings.T + sigma**2 * np.eye(nodes)
            pm.MvNormal("y", mu=mean, cov=covariance, observed=y[1:])
    return graph


def graph_of(name: str) -> Any:
    """Return one of the three plain models."""
    if name == "sar":
        exog = cases.panel(covariates=10)[2]
        return by_hand(cases.simulated("band", 100, 10)[0], "sar", exog)
    if name == "factors":
        return by_hand(cases.simulated("factors", 100)[0], "factors")
    model, options = getattr(cases, name)()
    return model.to_pymc(**options)


def run(name: str, tune: int, limit: float) -> dict[str, Any]:
    """Compile and sample until `limit` seconds have passed, and scale the cost to a whole run."""
    import nutpie

    quiet()
    deadline = time.perf_counter() + limit
    graph = graph_of(name)
    start = time.process_time()
    compiled = nutpie.compile_pymc_model(graph)
    ready = time.process_time()
    settings = {"draws": DRAWS, "tune": tune, "chains": CORES, "seed": 1, "progress_bar": False}
    running = nutpie.sample(compiled, blocking=False, **settings)
    try:
        trace = running.wait(timeout=deadline - time.perf_counter())
    except TimeoutError:
        trace = running.abort()
    spent = time.process_time() - ready
    tuning, steps = (
        np.nan_to_num(trace[group].n_steps.values.astype(float))
        for group in ("warmup_sample_stats", "sample_stats")
    )
    kept = int((steps > 0).sum(axis=1).min())
    gradient = spent / (tuning.sum() + steps.sum())
    assert kept >= 20, f"{(tuning > 0).sum(axis=1)} tuned, {kept} kept, {gradient:.4f} s a gradient"
    # The loadings turn freely, so no sampler is judged on them.
    names = [each.name for each in graph.free_RVs if each.name != "loadings"]
    parts = [trace.posterior[each].values[:, :kept].reshape(CORES, kept, -1) for each in names]
    draws = np.concatenate(parts, axis=2)
    usual = steps[:, :kept].mean()
    # The least of many noisy sizes is lower in short chains. Independent draws show by how much.
    short, whole = (
        cases.least_ess(np.random.default_rng(0).standard_normal((*lead, draws.shape[2])))
        for lead in ((CORES, kept), (CHAINS, DRAWS))
    )
    gradients = CHAINS * (tuning.sum() / CORES + usual * (TUNE - tune + DRAWS))
    return {
        "seconds": ready - start + gradients * gradient / CORES,
        "ess": cases.least_ess(draws) * whole / short,
        "compiling": ready - start,
        "gradient": gradient,
        "steps": usual,
        "tune": tune,
        "kept": kept,
        "means": {n: each.mean(axis=(0, 1)).tolist() for n, each in zip(names, parts, strict=True)},
    }
