"""What the likelihood of Lombardy's `auto` model costs: its maximum, and its posterior."""

from collections.abc import Iterator

from benchmarks.speed import cases
from benchmarks.speed.measure import by_turns, row
from benchmarks.speed.releases import beside_release

RELEASE = "1de4357"
_JOB = """
import time, warnings, numpy as np, bayesnar as bn
warnings.simplefilter("ignore")
air = bn.datasets.load("lombardy_air")
near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
model = bn.auto(np.log(air.no2.where(air.no2 > 0)), near, seed=1)
model.sample(4, chains=1, tune=4, seed=0, progress=False)  # Compiles the loops.
start = time.perf_counter()
table = model.sample(sampler="auto", seed=1, progress=False).convergence()
print(time.perf_counter() - start, table.ess_bulk.min(), table.ess_tail.min())
"""


def ratios() -> Iterator[dict[str, str]]:
    """Yield the time of maximum likelihood over EGLS's, and the posterior's cost over before."""
    model = cases.lombardy()[0]
    (egls, ours), _ = by_turns([model.fit, lambda: model.fit("ml")], 5)
    yield row('fit("ml"): time', f"{ours:.2f} s", f"EGLS, {egls:.2f} s", ours / egls)
    runs = beside_release(_JOB, RELEASE, turns=1)
    for place, kind in enumerate(("bulk", "tail"), 1):
        now, before = (f"ESS {run[place]:,.0f} in {run[0]:.0f} s" for run in runs)
        cost, cost_before = (run[0] / run[place] for run in runs)
        work = f"The posterior: time for each effective draw, by the least {kind} ESS"
        yield row(work, now, f"release {RELEASE}, {before}", cost / cost_before)
