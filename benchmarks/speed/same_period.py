"""A fit with a same-period term beside spreg's, and its memory at 10,000 nodes."""

import contextlib
import io
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks.common import quiet
from benchmarks.speed.measure import by_turns, peak_gigabytes, timed

_MODEL: dict[str, Any] = {"lags": bn.Lags(own=0, network=[0]), "exog_lag": 0}


def _panel(nodes: int, periods: int) -> tuple[Any, Any, Any]:
    rng = np.random.default_rng(0)
    network = bn.Network.from_coordinates(*rng.uniform(40, 45, (2, nodes)), k=5)
    x = rng.standard_normal((periods, nodes, 2))
    levels = rng.standard_normal(nodes)
    options = _MODEL | {"lags": bn.Lags(network=[0]), "intercept": levels}
    process = bn.Process(network, a=0, b=0.4, gamma=[1.0, -1.0], **options)
    return process.simulate(periods, exog=x, seed=rng).values, network.to_sparse(), x


def _ours(y: Any, weights: Any, x: Any) -> float:
    fit = bn.NAR(y, weights, exog=x, errors="iid", pooling={"b": "shared"}, **_MODEL).fit()
    assert np.isfinite(fit.std_errors.b).all()
    return float(fit.params.b.item())


def _alone(nodes: int, periods: int) -> tuple[float, float]:
    quiet()
    data = _panel(nodes, periods)
    return timed(lambda: _ours(*data))[0], peak_gigabytes()


def ratios() -> Iterator[dict[str, str]]:
    """Time each fit from its arrays to its standard errors."""
    from libpysal.weights import W
    from spreg import Panel_FE_Lag

    for periods in (10, 50):
        y, weights, x = _panel(1000, periods)
        arguments = y.reshape(-1, 1), x.reshape(-1, 2), W.from_sparse(weights)

        def theirs(arguments: Any = arguments) -> float:
            with contextlib.redirect_stdout(io.StringIO()):
                return float(Panel_FE_Lag(*arguments).betas[-1, 0])

        (own, peer), found = by_turns([lambda data=(y, weights, x): _ours(*data), theirs], 3)
        assert abs(found[0] - found[1]) < 1e-5, "The two programs must fit the same model."
        yield {
            "Size": f"N = 1,000, T = {periods}",
            "Ours": f"{own:.2f} s",
            "Beside": f"spreg, {peer:.1f} s: {peer / own:.0f} times as long",
        }
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        seconds, peak = pool.submit(_alone, 10_000, 200).result()
    yield {
        "Size": "N = 10,000, T = 200",
        "Ours": f"{seconds:.1f} s, in {peak:.2f} GB",
        "Beside": "",
    }
