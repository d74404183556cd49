"""What learning all pairs costs, beside scikit-learn and beside the plain graph."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import nutpie
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

import bayesnar as bn
from bayesnar.bayes.checks import rhat_ess
from bayesnar.bayes.execution import Running
from benchmarks.speed.measure import alone, row, timed
from benchmarks.studies.edges import known_truth

_MOST_SECONDS = 240
_PEER_NODES = 20
"""The peer fits so many of the nodes, and its time is scaled up to all."""


def _model(nodes: int) -> bn.NAR:
    return bn.NAR(known_truth(nodes, 400, np.random.default_rng(0))[0], None, terms=[bn.Edges()])


def _large_fit() -> None:
    assert np.isfinite(_model(1000).fit().interval().edge).all()


def _peer(y: Any) -> None:
    with threadpool_limits(1):
        for node in range(_PEER_NODES):
            LassoCV().fit(y[:-1], y[1:, node])


def _per_effective_draw(seconds: float, draws: Any) -> float:
    sizes = rhat_ess.convergence(np.reshape(draws, (*draws.shape[:2], -1)), Running())["ess_bulk"]
    return float(seconds / np.median(sizes))


def _posteriors() -> dict[str, str]:
    model = _model(50)
    run = {"chains": 1, "seed": 1, "tune": 150}
    model.sample(4, progress=False, **run)
    seconds, posterior = timed(lambda: model.sample(150, progress=False, **run))
    ours = _per_effective_draw(seconds, posterior.draws.edge.values)
    compiled = nutpie.compile_pymc_model(model.to_pymc(), var_names=["edge"])
    start = time.perf_counter()
    work = "The horseshoe, N = 50: time for an effective draw of the median edge"
    sampler = nutpie.sample(compiled, draws=150, progress_bar=False, blocking=False, **run)
    try:
        trace = sampler.wait(timeout=_MOST_SECONDS)
    except TimeoutError:  # Even if it were about to end, with every draw effective, it costs this.
        sampler.cancel()
        theirs = _MOST_SECONDS / 150
        return row(work, f"{ours:.3f} s", f"NUTS on the graph, over {theirs:.2f} s", theirs / ours)
    theirs = _per_effective_draw(time.perf_counter() - start, trace.posterior["edge"].values)
    return row(work, f"{ours:.3f} s", f"NUTS on the graph, {theirs:.2f} s", theirs / ours)


def ratios() -> Iterator[dict[str, str]]:
    """Yield the two gains in speed, and the size of a large fit."""
    _model(5).fit()
    model = _model(200)
    ours = timed(model.fit)[0]
    theirs = timed(lambda: _peer(model.y.values))[0] * 200 / _PEER_NODES
    work = "Tuning, fitting and debiasing, N = 200: time"
    yield row(work, f"{ours:.1f} s", f"LassoCV node by node, {theirs:.0f} s", theirs / ours)
    yield row("The same with intervals, N = 1,000: the process", alone(_large_fit), "")
    yield _posteriors()
