"""Reading long files beside pandas, and refusing archives that unpack past the limit."""

import gzip
import multiprocessing
import resource
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import bayesnar as bn
from bayesnar.support.resources import MAX_FILE_BYTES
from benchmarks.speed.measure import peak_gigabytes, row

_NODES = 1000
_ROUNDS = 3
_READERS = {"ours": bn.io.read_series, "pandas": pd.read_csv}
_ROOM = 2**29


def _alone(job: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job in a fresh process, whose peak of memory is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(job, *arguments).result()


def _cost(job: Callable[[], Any]) -> tuple[list[float], Any]:
    """Return a job's seconds, its seconds of processor time and the megabytes it added."""
    before = psutil.Process().memory_info().rss
    clock = time.perf_counter()
    processor = time.process_time()
    result = job()
    seconds = [time.perf_counter() - clock, time.process_time() - processor]
    return [*seconds, max(1e9 * peak_gigabytes() - before, 0) / 1e6], result


def _write_long(path: Path, rows: int, by: str) -> None:
    """Write days, stations and values, of which 1% are empty, sorted `by` date or station."""
    rng = np.random.default_rng(0)
    days = pd.date_range("1990-01-01", periods=rows // _NODES).strftime("%Y-%m-%d")
    levels = {"date": days, "station": [f"S{node:04}" for node in range(_NODES)]}
    order = sorted(levels, key=lambda name: name != by)
    index = pd.MultiIndex.from_product([levels[name] for name in order], names=order)
    values = np.where(rng.random(rows) < 0.01, np.nan, rng.normal(30, 8, rows).round(3))
    pd.Series(values, index, name="value").to_csv(path)


def _read(reader: str, path: Path) -> tuple[list[float], float]:
    cost, table = _cost(lambda: _READERS[reader](path))
    return cost, float(np.nansum(table.select_dtypes("number").to_numpy()))


def ratios() -> Iterator[dict[str, str]]:
    """Yield ten million rows beside ``read_csv``, and beside one million."""
    for by in ("date", "station"):
        with tempfile.TemporaryDirectory() as folder:
            large = Path(folder, "large.csv")
            small = Path(folder, "small.csv")
            _alone(_write_long, large, 10**7, by)
            _alone(_write_long, small, 10**6, by)
            jobs = ("ours", large), ("pandas", large), ("ours", small)
            rounds = [[_alone(_read, *job) for job in jobs] for _ in range(_ROUNDS)]
        assert np.isclose(rounds[0][0][1], rounds[0][1][1], rtol=1e-12)
        ours, pandas, tenth = np.median([[cost for cost, _ in each] for each in rounds], axis=0)
        work = f"10 million rows by {by}"
        for place, gauge in enumerate(("time", "processor time")):
            yield row(
                f"{work}: {gauge}",
                f"{ours[place]:.2f} s",
                f"read_csv, {pandas[place]:.2f} s",
                ours[place] / pandas[place],
            )
        for place, gauge, form in ((1, "processor time", "{:.2f} s"), (2, "memory", "{:.0f} MB")):
            yield row(
                f"{work}: {gauge}",
                form.format(ours[place]),
                f"1 million, {form.format(tenth[place])}",
                ours[place] / tenth[place],
            )


def _write_archive(path: Path) -> None:
    """Pack rows that come to half as much again as the limit."""
    chunk = b"2020-01-01,S0001,1.5\n" * 2**18
    count = int(1.5 * MAX_FILE_BYTES / len(chunk)) + 1
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(chunk) * count)
        return
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("long.csv", "w", force_zip64=True) as member,
    ):
        for _ in range(count):
            member.write(chunk)


def _refuse(path: Path, capped: bool) -> list[float]:
    if capped:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + _ROOM,) * 2)

    def attempt() -> str:
        try:
            bn.io.read_series(path)
        except bn.InputError as error:
            return str(error)
        return ""

    cost, message = _cost(attempt)
    assert "unpacks to over" in message
    return cost


def archives() -> Iterator[dict[str, str]]:
    """Yield the cost of refusing an archive that is too large, with and without a cap on memory."""
    for kind in ("zip", "gz"):
        with tempfile.TemporaryDirectory() as folder:
            _write_archive(path := Path(folder, f"long.{kind}"))
            for capped in (True, False):
                seconds, _, megabytes = _alone(_refuse, path, capped)
                yield {
                    "Archive of 3 GiB unpacked": f".{kind}",
                    "Cap on added memory": f"{_ROOM / 2**20:.0f} MiB" if capped else "none",
                    "Refused after": f"{seconds:.2f} s",
                    "Added memory": f"{megabytes:.0f} MB",
                }
