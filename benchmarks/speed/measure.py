"""The benchmarks' data, and their clock and memory gauge."""

import multiprocessing
import resource
import time
import tracemalloc
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet


def panel(
    nodes: int = 100,
    periods: int = 400,
    covariates: int = 0,
    gaps: float = 0.0,
    seed: int = 1,
    network: Any = None,
    errors: Any = None,
) -> tuple[Any, Any, Any]:
    """Return the arrays that a user would hold: y, sparse W, and covariates or None."""
    rng = np.random.default_rng(seed)
    network = network or bn.Network.banded(nodes, 5)
    exog = rng.standard_normal((periods + 1, nodes, covariates)) if covariates else None
    process = bn.Process(
        network, a=0.3, b=0.3, gamma=[0.4] * covariates or None, errors=errors or bn.SAR(rho=0.5)
    )
    y = process.simulate(periods + 1, exog=exog, seed=rng).values
    return np.where(rng.random(y.shape) < gaps, np.nan, y), network.to_sparse(), exog


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that a job takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def by_turns(jobs: Iterable[Callable[[], Any]], rounds: int) -> tuple[list[float], list[Any]]:
    """Return each job's median time and last result, after one round that is not timed.

    Taking turns lets a machine whose speed drifts slow every job alike.
    """
    jobs = list(jobs)
    times = []
    for _ in range(rounds + 1):
        seconds, results = zip(*map(timed, jobs), strict=True)
        times.append(seconds)
    return np.median(times[1:], axis=0).tolist(), list(results)


def added_megabytes(job: Callable[[], Any]) -> float:
    """Return the peak of the memory that a job allocates through Python and NumPy."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peak_gigabytes() -> float:
    """Return the peak size of this process.

    On Linux, `getrusage` starts a new process at its parent's peak, so the kernel's own is read.
    """
    if (status := Path("/proc/self/status")).exists():
        return float(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes.


def row(work: str, ours: str, beside: str, ratio: float | None = None) -> dict[str, str]:
    """Return one line of a table of ratios."""
    shown = "" if ratio is None else f"{float(f'{ratio:.3g}'):,g}"
    return {"Work": work, "Ours": ours, "Beside": beside, "Ratio": shown}


def gain(
    route: Callable[[], Any],
    next_route: Callable[[], Any],
    clock: Callable[[], float] = time.process_time,
) -> str:
    """Return the median ratio of times in three turns, after one that is not counted."""
    gains = []
    for _ in range(4):
        start = clock()
        route()
        middle = clock()
        next_route()
        gains.append((clock() - middle) / (middle - start))
    return f"{np.median(gains[1:]):.1f}"


def gain_row(route: str, next_route: str, case: str, ratio: str) -> dict[str, str]:
    """Return one line of a table of gains."""
    return {"Route": route, "Next route": next_route, "Case": case, "Gain": ratio}


def alone(job: Callable[[], None]) -> str:
    """Describe the time and the peak size of a process that does nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        pool.submit(quiet).result()
        seconds = pool.submit(timed, job).result()[0]
        return f"{pool.submit(peak_gigabytes).result():.2f} GB, {seconds:.0f} s"
