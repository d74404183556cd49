"""The largest network whose default posterior takes five minutes."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed.measure import panel, timed

LIMIT = 300
CASES = ("sar", "nuts", 250), ("sar", "gibbs", 250), ("factor", "nuts", 50)
"""The errors, the sampler, and the number of nodes to start from."""


def _run(errors: str, sampler: str, nodes: int) -> tuple[float, float]:
    """Return the seconds and the least bulk ESS."""
    quiet()
    loadings = np.random.default_rng(0).uniform(size=(nodes, 3))
    y, weights, _ = panel(
        nodes, errors=bn.Factor(loadings=loadings) if errors == "factor" else None
    )
    model = bn.NAR(y, weights, errors=bn.Factor(3) if errors == "factor" else errors)
    seconds, posterior = timed(lambda: model.sample(sampler=sampler, seed=1, progress=False))
    return seconds, posterior.convergence().ess_bulk.min()


def growth() -> Iterator[dict[str, Any]]:
    """Enlarge each network, by ever smaller steps, until its posterior takes too long."""
    for errors, sampler, nodes in CASES:
        seconds = 0.0
        while seconds <= LIMIT:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, ess = pool.submit(_run, errors, sampler, nodes).result()
            yield {
                "Errors": errors,
                "Sampler": sampler,
                "N": nodes,
                "Seconds": f"{seconds:.0f}",
                "Least bulk ESS": f"{ess:.0f}",
            }
            factor = np.clip((LIMIT / seconds) ** 0.4, 1.15, 2)
            nodes = int(np.ceil(nodes * factor / 10) * 10)
