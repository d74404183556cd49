"""The models whose posteriors are timed, and the record of each timing."""

import json
import multiprocessing
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np

import bayesnar as bn
from bayesnar.support.files import replacing
from benchmarks import panels
from benchmarks.common import RUNS, quiet
from benchmarks.speed.measure import panel, peak_gigabytes, timed

DRAWS = 1000
CHAINS = 4
Case = tuple[bn.NAR, dict[str, Any]]
"""A model, and the options of its posterior."""


def simulated(kind: str, nodes: int, covariates: int = 0) -> Case:
    """Return SAR errors on a "band" or in the "plane", or three "factors" on a band."""
    rng = np.random.default_rng(0)
    network = None
    truth = None
    if kind == "plane":
        network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=5)
    if kind == "factors":
        truth = bn.Factor(loadings=rng.uniform(size=(nodes, 3)))
    y, weights, exog = panel(nodes, 400, covariates, network=network, errors=truth)
    return bn.NAR(y, weights, exog=exog, errors=bn.Factor(3) if truth else "sar"), {}


def lombardy() -> Case:
    """Return the model that `auto` picks in the demo."""
    air = bn.datasets.load("lombardy_air")
    near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
    return bn.auto(np.log(air.no2.where(air.no2 > 0)), near, seed=1), {}


def influenza() -> Case:
    """Return negative binomial counts with one harmonic, and a hierarchy over a and b."""
    y, network, exposure = panels.counts("influenza")
    options = {"family": "negative_binomial", "exposure": exposure, "terms": [bn.Seasonal(52, 1)]}
    return bn.NAR(y, network, **options), {"priors": "hierarchical"}


def least_ess(draws: Any) -> float:
    """Return ArviZ's least bulk effective sample size over (chain, draw, entry) values."""
    import arviz
    import xarray as xr

    varying = draws[:, :, np.ptp(draws, axis=(0, 1)) > 0]
    data = xr.Dataset({"x": (("chain", "draw", "entry"), varying)})
    return float(arviz.ess(data, method="bulk").x.min())


def sampled(sampler: str, build: Callable[..., Case], *arguments: Any) -> dict[str, Any]:
    """Time a default posterior, its convergence checks included. Imports are not timed."""
    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    quiet()
    model, options = build(*arguments)
    run = {"chains": CHAINS, "sampler": sampler, "seed": 1, "progress": False}
    seconds, posterior = timed(lambda: model.sample(DRAWS, **run, **options))
    peak = peak_gigabytes()
    checks = posterior.convergence()
    draws = {**posterior.draws, **posterior.hyperparameters}
    flat = {name: each.values.reshape(CHAINS, DRAWS, -1) for name, each in draws.items()}
    # ArviZ is slow on thousands of entries, so it gets the 50 that mix worst by our own count.
    slowest = np.argsort(checks.ess_bulk.to_numpy())[:50]
    entries = [each[:, :, k] for each in flat.values() for k in range(each.shape[2])]
    ess = least_ess(np.stack([entries[k] for k in slowest], axis=2))
    assert np.isclose(ess, checks.ess_bulk.min(), rtol=0.01), (ess, checks.ess_bulk.idxmin())
    small = {name: each for name, each in flat.items() if each.shape[2] < 500}
    return {
        "seconds": seconds,
        "ess": ess,
        "gigabytes": peak,
        "r_hat": float(checks.r_hat.max()),
        "sampler": posterior.sampler,
        "means": {name: each.mean(axis=(0, 1)).tolist() for name, each in small.items()},
        "spreads": {name: each.std(axis=(0, 1)).tolist() for name, each in small.items()},
    }


def recorded(name: str, job: Callable[..., Any], *arguments: Any, cold: bool = False) -> Any:
    """Return a job's result from ``benchmarks/.runs``, or run it in a process of its own.

    If `cold`, that process starts with empty caches of compiled code.
    """
    path = RUNS / "speed" / f"{name}.json"
    if not path.exists():
        with ExitStack() as stack:
            settings = {"OPENBLAS_NUM_THREADS": "1"}
            if cold:
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                settings |= {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
                settings |= {"NUMBA_CACHE_DIR": folder}
            stack.enter_context(mock.patch.dict(os.environ, settings))
            pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            result = stack.enter_context(pool).submit(job, *arguments).result()
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(result))
        print(name, {key: each for key, each in result.items() if np.isscalar(each)}, flush=True)
    return json.loads(path.read_text())
