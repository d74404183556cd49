"""A calibration of Lombardy, beside the same call in the first release."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measure import row

RELEASE = "e9a9b4c"
ROOT = Path(__file__).parents[2]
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
print(time.perf_counter() - start, bn.__file__)
"""


def _seconds(source: Path) -> float:
    # As after installing. A worker would otherwise compile the package before its first panel.
    compileall.compile_dir(source / "bayesnar", quiet=1)
    settings = os.environ | {"PYTHONPATH": str(source)}
    printed = subprocess.check_output([sys.executable, "-c", _JOB], cwd=source, env=settings)
    seconds, used = printed.decode().split(maxsplit=1)
    assert Path(used.strip()).resolve().is_relative_to(source.resolve())
    return float(seconds)


def ratios() -> Iterator[dict[str, str]]:
    """Time 200 panels with the four methods that both versions have, three times by turns."""
    packed = subprocess.check_output(["git", "archive", RELEASE, "bayesnar"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter="data")
        turns = [(_seconds(ROOT), _seconds(Path(folder))) for _ in range(3)]
    ours, before = map(statistics.median, zip(*turns, strict=True))
    work = "`calibrate`, 200 panels of Lombardy, four methods: speed-up"
    yield row(work, f"{ours:.0f} s", f"release {RELEASE}, {before:.0f} s", before / ours)
