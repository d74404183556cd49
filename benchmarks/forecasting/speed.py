"""The time of `auto`, beside seasonal AutoARIMA's and beside its own on a tenth of the nodes."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.common import publish, quiet
from benchmarks.speed.releases import beside_release

PERIODS = 400
SEASON = 7
_JOB = f"""
import inspect, time
import numpy as np
import bayesnar as bn
network = bn.Network.banded(100, 5)
y = bn.Process(network, a=0.3, b=0.3, errors=bn.SAR(rho=0.5)).simulate({PERIODS}, seed=0).values
y = y + np.resize(np.random.default_rng(0).normal(size={SEASON}), {PERIODS})[:, None]
options = dict(horizon=5) if "horizon" in inspect.signature(bn.auto).parameters else dict()
bn.auto(y[:60], network)
start = time.process_time()
bn.auto(y, network, **options)
print(time.process_time() - start)
"""


def panel(nodes: int) -> tuple[Any, bn.Network]:
    """Simulate unequal nodes with SAR errors, and add a season."""
    network = bn.Network.banded(nodes, 5)
    rng = np.random.default_rng(0)
    process = bn.Process(network, a=rng.uniform(0.1, 0.5, nodes), b=0.3, errors=bn.SAR(rho=0.5))
    return process.simulate(PERIODS, seed=rng).values + np.resize(rng.normal(size=SEASON), PERIODS)[
        :, None
    ], network


def _seconds(work: Any, *arguments: Any) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def main() -> None:
    """Time each once, after a first call that loads and compiles."""
    from statsforecast.models import AutoARIMA

    def arima(y: Any) -> None:
        for series in y.T:
            AutoARIMA(season_length=SEASON).fit(series)

    quiet()
    warnings.simplefilter("ignore")
    bn.auto(*panel(200)), arima(panel(20)[0][:, :1])
    small, large = (_seconds(bn.auto, *panel(nodes)) for nodes in (100, 1000))
    (further,), (released,) = beside_release(_JOB, "1de4357", turns=3)
    peer = 5 * _seconds(arima, panel(100)[0][:, ::5])
    rows = [
        ("auto, N = 100", f"{small:.1f} s", f"AutoARIMA, {peer:.0f} s", small / peer),
        ("auto, N = 1,000", f"{large:.1f} s", f"N = 100, {small:.1f} s", large / small),
        (
            "auto(horizon=5), N = 100",
            f"{further:.1f} s",
            f"release 1de4357's one step, {released:.1f} s",
            further / released,
        ),
    ]
    table = pd.DataFrame(rows, columns=["Work", "Processor time", "Beside", "Ratio"])
    publish("speed", "auto", table)


if __name__ == "__main__":
    main()
