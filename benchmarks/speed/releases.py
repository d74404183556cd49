"""Run one job under today's package and under an earlier release, by turns."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def _figures(job: str, source: Path) -> list[float]:
    # As after installing. A worker would otherwise compile the package before its first task.
    compileall.compile_dir(source / "bayesnar", quiet=1)
    settings = os.environ | {"PYTHONPATH": str(source)}
    code = f"{job}\nprint(bn.__file__)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=source, env=settings)
    figures, used = printed.decode().splitlines()[-2:]
    assert Path(used).resolve().is_relative_to(source.resolve())
    return [float(each) for each in figures.split()]


def beside_release(job: str, release: str, turns: int) -> tuple[list[float], list[float]]:
    """Return the medians of the numbers that a `job` prints in one line: today's, and then's."""
    packed = subprocess.check_output(["git", "archive", release, "bayesnar"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter="data")
        runs = [(_figures(job, ROOT), _figures(job, Path(folder))) for _ in range(turns)]
    ours, before = (
        [statistics.median(column) for column in zip(*each, strict=True)]
        for each in zip(*runs, strict=True)
    )
    return ours, before
