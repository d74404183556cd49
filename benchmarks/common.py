"""What the studies share: the example models, and the way they write into the manual."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnar as bn
from bayesnar.parallel import batches
from bayesnar.support.arrays import digest
from bayesnar.support.files import replacing

DOCS = Path(__file__).parent.parent / "docs"
RUNS = Path(__file__).parent / ".runs"
WEATHER = ["temperature", "humidity", "wind_speed"]


def quiet() -> None:
    """Silence the package's warnings, which thousands of simulated fits would repeat."""
    warnings.simplefilter("ignore", bn.BayesNARWarning)


def lombardy(errors: str = "sar") -> bn.NAR:
    """Return the paper's model of log NO2, with the weather."""
    air = bn.datasets.load("lombardy_air")
    near = bn.Network.from_coordinates(air.latitude, air.longitude, cutoff_km=60)
    every = bn.Network.from_coordinates(air.latitude, air.longitude)
    y = np.log(air.no2.where(air.no2 > 0))
    return bn.NAR(y, near, exog=air[WEATHER], errors=bn.SAR(every) if errors == "sar" else errors)


def us_income(errors: str = "factor") -> bn.NAR:
    """Return a model of the states' growth rates."""
    us = bn.datasets.load("us_income")
    return bn.NAR(np.log(us.income).diff("time"), us.borders, errors=errors)


def publish(topic: str, name: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table, and write it without its index to ``docs/tables/<topic>/<name>.csv``."""
    text = table.map(
        lambda cell: f"{cell:.{digits}f}" if isinstance(cell, float) else cell, na_action="ignore"
    )
    print(f"\n{topic}: {name}\n{text.to_string(index=False, na_rep='')}", flush=True)
    folder = DOCS / "tables" / topic
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / f"{name}.csv") as scratch:
        text.to_csv(scratch, index=False)


@dataclass(frozen=True)
class _Repeated:
    once: Callable[[np.random.Generator], Any]

    def __call__(self, rng: np.random.Generator, count: int) -> dict[str, Any]:
        quiet()
        return {"values": np.array([self.once(rng) for _ in range(count)])}


def repeat(
    name: str, once: Callable[[np.random.Generator], Any], count: int, batch: int = 25
) -> Any:
    """Stack `count` results of `once` from all cores. A run resumes from ``benchmarks/.runs``.

    The seed follows from the name. Delete the folder after changing the code.
    """
    key = digest(name)
    options = {
        "n_jobs": -1,
        "progress": True,
        "label": name[:60],
        "checkpoint": RUNS / key,
        "identity": name,
    }
    return batches.run(_Repeated(once), count, batch_size=batch, seed=int(key[:8], 16), **options)[
        0
    ]["values"]


def with_error(values: Any, digits: int = 3) -> str:
    """Write the mean of replicates, with its Monte Carlo error in units of the last digit."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ({max(round(error * 10**digits), 0)})"
