"""How a fit's time and memory grow with nodes, periods and lags."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed.least_squares import fit
from benchmarks.speed.measure import added_megabytes, by_turns, panel, peak_gigabytes, row

_PLANE = "SAR, 6 nearest in the plane"


def _job(kind: str, nodes: int, periods: int, lags: int = 1) -> Any:
    rng = np.random.default_rng(0)
    network = None
    if kind == _PLANE:
        network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=6)
    errors = bn.Factor(loadings=rng.uniform(size=(nodes, 3))) if kind == "factor" else None
    return partial(
        fit,
        *panel(nodes, periods, network=network, errors=errors),
        lags=lags,
        errors="factor" if errors else "sar",
    )


def _apart(job: Any, *arguments: Any) -> tuple[float, float, float]:
    """Return a job's two times, and the peak size in GB of a process that does nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        pool.submit(quiet).result()
        seconds = pool.submit(job, *arguments).result()
        return *seconds, pool.submit(peak_gigabytes).result()


def _sizes(kind: str, nodes: int, periods: int) -> list[float]:
    """Return the times at a tenth of the nodes and at all."""
    seconds, results = by_turns((_job(kind, size, periods) for size in (nodes // 10, nodes)), 7)
    assert all(np.isfinite(std_errors.b).all() for _, std_errors in results)
    return seconds


def _covariances(kind: str) -> list[float]:
    """Return the times with model-based standard errors and with the sandwich's."""
    job = _job(kind, 10_000, 500)
    seconds, results = by_turns((partial(job, cov=cov) for cov in ("model", "sandwich")), 3)
    # The model is true, so the two estimate the same thing.
    assert abs((results[1][1].b / results[0][1].b).mean() - 1) < 0.01
    return seconds


def sandwich() -> Iterator[dict[str, str]]:
    """Yield the cost of sandwich standard errors on large networks."""
    for kind in ("SAR, band", _PLANE):
        plain, slow, peak = _apart(_covariances, kind)
        yield row(
            f"Sandwich, {kind}, N = 10,000, T = 500: time",
            f"{slow:.1f} s",
            f"model-based, {plain:.2f} s",
            slow / plain,
        )
        yield row("The same: GB for the whole process", f"{peak:.2f} GB", "")


def ratios() -> Iterator[dict[str, str]]:
    """Yield the ratios of ten times the nodes."""
    for kind, nodes, periods in (
        ("SAR, band", 10_000, 500),
        (_PLANE, 10_000, 500),
        ("factor", 5000, 200),
    ):
        small, large, peak = _apart(_sizes, kind, nodes, periods)
        yield row(
            f"EGLS, {kind}, N = {nodes:,}, T = {periods}: time",
            f"{large:.2f} s",
            f"N = {nodes // 10:,}, {small:.3f} s",
            large / small,
        )
        yield row("The same: GB for the whole process", f"{peak:.2f} GB", "")


def growth() -> Iterator[dict[str, Any]]:
    """Yield the cost of SAR EGLS on a band, as one size at a time grows."""
    sizes = [
        (100, 400, 1),
        (300, 400, 1),
        (1000, 400, 1),
        (3000, 400, 1),
        (10_000, 400, 1),
        (30_000, 400, 1),
        (100, 4000, 1),
        (100, 40_000, 1),
        (100, 400, 2),
        (100, 400, 4),
        (100, 400, 8),
    ]
    for nodes, periods, lags in sizes:
        job = _job("SAR, band", nodes, periods, lags)
        yield {
            "N": nodes,
            "T": periods,
            "Lags": lags,
            "Seconds": by_turns([job], 5)[0][0],
            "Added MB": f"{added_megabytes(job):.0f}",
        }
