"""What filling gaps, the exact likelihood and a long conditional forecast cost."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from benchmarks.speed.measure import alone, by_turns, panel, row
from benchmarks.studies.filling import at_random, series


def _fit(y: Any, network: Any, **options: Any) -> bn.Fit:
    return bn.NAR(y, network, **options).fit()


def _fill(y: Any, network: Any) -> Any:
    return _fit(y, network).fill(seed=0).interval()


def _large_fill() -> None:
    assert np.isfinite(_fill(*panel(5000, 500, gaps=0.05)[:2])).all()


def _long_forecast() -> None:
    y, network, _ = series("lombardy")
    days = pd.date_range(y.index[-1], periods=301)[1:]
    given = pd.DataFrame(3.0, days, y.columns[: y.shape[1] // 2])
    assert np.isfinite(_fit(y, network).forecast(300, given=given, seed=0).interval()).all()


def ratios() -> Iterator[dict[str, str]]:
    """Yield the times over a plain fit's, their growth with the periods, and two peak sizes."""
    y, network, _ = series("lombardy")
    y = y.mask(at_random(y.shape, np.random.default_rng(0)))
    jobs = {"A fit, fill() and its intervals": _fill, "An exact fit": partial(_fit, gaps="exact")}
    (plain, *others), _ = by_turns((partial(job, y, network) for job in (_fit, *jobs.values())), 5)
    for name, seconds in zip(jobs, others, strict=True):
        work = f"{name}, Lombardy with 10% hidden: time"
        yield row(work, f"{seconds:.2f} s", f"a plain fit, {plain:.3f} s", seconds / plain)

    short, long = (panel(50, periods, gaps=0.1)[:2] for periods in (400, 4000))
    for name, job in jobs.items():
        (before, after), _ = by_turns([partial(job, *short), partial(job, *long)], 3)
        work = f"{name}, N = 50, T = 4,000 with 10% gaps: time"
        yield row(work, f"{after:.2f} s", f"T = 400, {before:.2f} s", after / before)

    yield row("fill(), N = 5,000, T = 500 with 5% gaps: the process", alone(_large_fill), "")
    work = "300 days of Lombardy, given half the stations: the process"
    yield row(work, alone(_long_forecast), "")
