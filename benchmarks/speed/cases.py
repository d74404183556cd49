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
from benchmarks.common import RUNS
from benchmarks.speed.measure import panel

DRAWS, CHAINS = 1000, 4
Case = tuple[bn.NAR, dict[str, Any]]
"""A model, and the options of its posterior."""


def simulated(kind: str, nodes: int, covariates: int = 0, gaps: float = 0.0) -> Case:
    """Return SAR errors on a "band" or in the "plane", or three "factors" on a band."""
    rng, network, truth = np.random.default_rng(0), None, None
    if kind == "plane":
        network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=5)
    if kind == "factors":
        truth = bn.Factor(loadings=rng.uniform(size=(nodes, 3)))
    y, weights, exog = panel(nodes, 400, covariates, gaps, network=network, errors=truth)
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
