"""A fit of counts beside the same model in R's surveillance, and its memory at 10,000 nodes."""

import shutil
import subprocess
import sys
import time
from typing import Any

import numpy as np

import bayesnar as bn
from benchmarks import panels
from benchmarks.speed.measure import row
from benchmarks.studies.counts import SHARED

_IN_R = """
suppressMessages(library(surveillance))
data(fluBYBW)
control <- list(
  ar = list(f = ~1),
  ne = list(f = ~1, weights = neighbourhood(fluBYBW) == 1, normalize = FALSE),
  end = list(f = addSeason2formula(~1, S = 1, period = 52), offset = population(fluBYBW)),
  family = "NegBin1"
)
seconds <- replicate(5, system.time(fit <<- hhh4(fluBYBW, control))[["user.self"]])
cat(median(seconds), logLik(fit))
"""
_LARGE = """
import time, bayesnar as bn
from benchmarks.speed.measure import peak_gigabytes
network, options = bn.Network.banded(10_000, 5), {"family": "negative_binomial"}
y = bn.Process(network, a=0.4, b=0.3, intercept=1, dispersion=0.5, **options).simulate(500, seed=0)
start = time.process_time()
bn.NAR(y, network, pooling=dict.fromkeys(["a", "b", "intercept"], "shared"), **options).fit()
print(time.process_time() - start, peak_gigabytes())
"""


def _numbers(*command: str) -> list[float]:
    return list(map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()))


def ratios() -> list[dict[str, Any]]:
    """Time the median of five fits, from the table to the standard errors."""
    if not shutil.which("Rscript") or "influenza" not in panels.names():
        print("This needs R with the package surveillance, and the panel influenza.")
        return []
    y, network, exposure = panels.counts("influenza", normalize=False)
    options = {"exposure": exposure, "terms": [bn.Seasonal(52, 1)], "pooling": SHARED}
    times = []
    for _ in range(5):
        start = time.process_time()
        fit = bn.NAR(y, network, family="negative_binomial", **options).fit()
        times.append(time.process_time() - start)
    ours = np.median(times)
    theirs, loglik = _numbers("Rscript", "-e", _IN_R)
    assert abs(fit.loglik - loglik) < 0.01, "The two programs must fit the same model."
    seconds, memory = _numbers(sys.executable, "-c", _LARGE)
    beside = f"hhh4, {theirs:.2f} s"
    work = "Influenza, 140 nodes: speed-up"
    return [
        row(work, f"{1000 * ours:.0f} ms", beside, theirs / ours),
        row("N = 10,000, T = 500", f"{seconds:.1f} s, in {memory:.2f} GB", ""),
    ]
