"""How a fit's time and memory grow with nodes, periods and lags."""

import multiprocessing
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed.least_squares import fit
from benchmarks.speed.measure import added_megabytes, by_turns, panel, row


def _job(kind: str, nodes: int, periods: int, lags: int = 1) -> Any:
    rng, network = np.random.default_rng(0), None
    if kind == "SAR, 5 nearest in the plane":
        network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=5)
    errors = bn.Factor(loadings=rng.uniform(size=(nodes, 3))) if kind == "factor" else None
    return partial(
        fit,
        *panel(nodes, periods, network=network, errors=errors),
        lags=lags,
        errors="factor" if errors else "sar",
    )


def _alone(kind: str, nodes: int, periods: int) -> tuple[float, float, float]:
    """Return the times at a tenth of the nodes and at all, and the process's peak size in GB."""
    quiet()
    seconds, results = by_turns((_job(kind, size, periods) for size in (nodes // 10, nodes)), 7)
    assert all(np.isfinite(std_errors.b).all() for _, std_errors in results)
    return *seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def ratios() -> Iterator[dict[str, str]]:
    """Yield the ratios of ten times the nodes."""
    for kind, nodes, periods, target in (
        ("SAR, band", 10_000, 500, 15),
        ("SAR, 5 nearest in the plane", 10_000, 500, 15),
        ("factor", 5000, 200, 20),
    ):
        # A spawned process would inherit this one's peak size.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            small, large, peak = pool.submit(_alone, kind, nodes, periods).result()
        yield row(
            f"EGLS, {kind}, N = {nodes:,}, T = {periods}: time",
            f"{large:.2f} s",
            f"N = {nodes // 10:,}, {small:.3f} s",
            large / small,
            most=target,
        )
        yield row("The same: GB for the whole process", f"{peak:.2f} GB", "", peak, most=2)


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
