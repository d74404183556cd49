"""What the jackknife costs beside a plain fit."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed.measure import by_turns, panel, peak_gigabytes, row

CASES = {
    "SAR, N = 100": (100, 400, {}),
    "SAR, N = 100, 3% gaps": (100, 400, {"gaps": 0.03}),
    "SAR, N = 300, where the dense path is dearest": (300, 400, {}),
    "factor, N = 5,000, T = 200": (5000, 200, {"factors": 3}),
    "SAR, band, N = 10,000, T = 500": (10_000, 500, {}),
    "SAR, 5 nearest in the plane, N = 10,000, T = 500": (10_000, 500, {"nearest": 5}),
}


def _alone(
    nodes: int, periods: int, gaps: float = 0.0, factors: int = 0, nearest: int = 0
) -> tuple[float, float, float]:
    """Return the times of a plain fit and of one with the jackknife, and the peak size in GB."""
    quiet()
    rng = np.random.default_rng(0)
    network = None
    if nearest:
        network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=nearest)
    truth = bn.Factor(loadings=rng.uniform(size=(nodes, factors))) if factors else None
    y, weights, _ = panel(nodes, periods, gaps=gaps, network=network, errors=truth)

    def job(cov: str) -> np.ndarray:
        model = bn.NAR(y, weights, errors="factor" if factors else "sar")
        return model.fit(cov=cov).std_errors.b.values

    seconds, (plain, jackknife) = by_turns([lambda: job("model"), lambda: job("jackknife")], 3)
    assert abs(np.mean(jackknife / plain) - 1) < 0.1
    return *seconds, peak_gigabytes()


def ratios() -> Iterator[dict[str, str]]:
    """Yield the ratio of times for each case, and the memory of the largest."""
    for name, (nodes, periods, options) in CASES.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            plain, ours, peak = pool.submit(_alone, nodes, periods, **options).result()
        beside = f"a plain fit, {plain:.3f} s"
        yield row(f"{name}: time", f"{ours:.3f} s", beside, ours / plain)
        if nodes >= 10_000:
            yield row("The same: GB for the whole process", f"{peak:.2f} GB", "")
