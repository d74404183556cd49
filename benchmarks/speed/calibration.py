"""A calibration of Lombardy, beside the same call in the first release."""

from collections.abc import Iterator

from benchmarks.speed.measure import row
from benchmarks.speed.releases import beside_release

RELEASE = "e9a9b4c"
_JOB = """
import inspect, time, warnings, numpy as np, bayesnar as bn
warnings.simplefilter("ignore")
air = bn.datasets.load("lombardy_air")
near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
fit = bn.NAR(np.log(air.no2.where(air.no2 > 0)), near).fit()
options = {"methods": ["asymptotic", "sandwich", "bootstrap", "posterior"], "progress": False}
options |= {"halves": False} if "halves" in inspect.signature(bn.calibrate).parameters else {}
bn.calibrate(fit, n=4, seed=0, **options)
start = time.perf_counter()
bn.calibrate(fit, n=200, seed=1, **options)
print(time.perf_counter() - start)
"""


def ratios() -> Iterator[dict[str, str]]:
    """Time 200 panels with the four methods that both versions have, three times by turns."""
    (ours,), (before,) = beside_release(_JOB, RELEASE, turns=3)
    work = "calibrate, 200 panels of Lombardy, four methods: speed-up"
    yield row(work, f"{ours:.0f} s", f"release {RELEASE}, {before:.0f} s", before / ours)
