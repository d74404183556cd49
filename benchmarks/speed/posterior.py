"""The samplers beside a plain PyMC model, in effective draws a second."""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed import peers
from benchmarks.speed.measure import panel, row

DRAWS, CHAINS = 1000, 2


def least_ess(draws: xr.Dataset) -> float:
    """Return the least bulk effective sample size, by ArviZ for every sampler."""
    import arviz

    return min(float(each.min()) for each in arviz.ess(draws, method="bulk").values())


def sample(data: tuple[Any, Any, Any], sampler: str = "nuts", draws: int = DRAWS) -> dict[str, Any]:
    """Time the whole call, convergence checks included, and nutpie's part of it."""
    import nutpie

    quiet()
    inner, spent = nutpie.sample, [np.nan]

    def clocked(*arguments: Any, **options: Any) -> Any:
        begin = time.perf_counter()
        trace = inner(*arguments, **options)
        spent[0] = time.perf_counter() - begin
        return trace

    start = time.perf_counter()
    with mock.patch.object(nutpie, "sample", clocked):
        posterior = bn.NAR(data[0], data[1], exog=data[2]).sample(
            draws, chains=CHAINS, sampler=sampler, seed=1, progress=False
        )
    total, table = time.perf_counter() - start, posterior.summary()
    return {"total": total, "sampling": spent[0], "ess": least_ess(posterior.draws), "table": table}


def typical(*panels: tuple[Any, Any, Any], sampler: str = "nuts") -> list[dict[str, Any]]:
    """Sample the panels by turns, and return each one's middle run of five."""
    rounds = [[sample(data, sampler) for data in panels] for _ in range(5)]
    return [sorted(runs, key=lambda run: run["total"])[2] for runs in zip(*rounds, strict=True)]


def _cold(name: str) -> dict[str, Any]:
    """Run one sampler first in its process. Importing PyMC and ArviZ is not timed for anyone."""
    import arviz  # noqa: F401
    import pymc  # noqa: F401

    y, weights, exog = panel(covariates=10)
    if name != "plain":
        return sample((y, weights, exog), name)
    result = peers.plain_nuts(y, weights.toarray(), exog, DRAWS, CHAINS)
    return result | {
        "ess": least_ess(xr.Dataset({"x": (("chain", "draw", "entry"), result["draws"])}))
    }


def cold(name: str) -> dict[str, Any]:
    """Run with empty caches of compiled code, and one BLAS thread for each chain."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "PYTENSOR_FLAGS": f"base_compiledir={folder}",
            "NUMBA_CACHE_DIR": folder,
            "OPENBLAS_NUM_THREADS": "1",
        }
        with (
            mock.patch.dict(os.environ, settings),
            ProcessPoolExecutor(1, get_context("spawn")) as pool,
        ):
            return pool.submit(_cold, name).result()


def ratios() -> Iterator[dict[str, str]]:
    """Yield one row for each ratio."""
    plain, first, gibbs = cold("plain"), cold("nuts"), cold("gibbs")
    for ours in (first, gibbs):
        table = ours["table"]
        errors = (table.estimate - plain["draws"].mean(axis=(0, 1))) / table.std_error
        assert np.abs(errors).max() < 5 * np.sqrt(1 / ours["ess"] + 1 / plain["ess"]), (
            "the posteriors differ"
        )
    data = panel(covariates=10)
    sample(data, draws=10), sample(data, "gibbs", 10)

    def rate(work: str, ours: dict[str, Any], clock: str, target: float) -> dict[str, str]:
        texts = (f"ESS {each['ess']:.0f} in {each[clock]:.2f} s" for each in (ours, plain))
        return row(
            f"{work}: ESS a second",
            *texts,
            ours["ess"] / ours[clock] / (plain["ess"] / plain[clock]),
            least=target,
        )

    yield rate("NUTS while sampling", first, "sampling", 30)
    yield rate("NUTS with compiling", first, "total", 5)
    yield rate(
        "A second `sample()`, on new data", typical(panel(covariates=10, seed=2))[0], "total", 25
    )
    yield rate("Gibbs, first call after installing", gibbs, "total", 100)
    yield rate("Gibbs, any later call", typical(data, sampler="gibbs")[0], "total", 100)

    short, long = (run["total"] for run in typical(panel(), panel(periods=4000)))
    yield row(
        "NUTS at T = 4,000: time for each draw",
        f"{long:.2f} s",
        f"T = 400, {short:.2f} s",
        long / short,
        most=1.3,
    )
    for sampler in ("nuts", "gibbs"):
        runs = typical(panel(), panel(gaps=0.03), sampler=sampler)
        whole, gapped = (1e3 * run["total"] / run["ess"] for run in runs)
        yield row(
            f"An effective draw with 3% gaps, {sampler}: time",
            f"{gapped:.2f} ms",
            f"none, {whole:.2f} ms",
            gapped / whole,
            most=5,
        )
