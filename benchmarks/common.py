"""What the studies share: the example models, and the way they write into the manual."""

import re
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


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    """Write a table without its index."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.{digits}f}"
        return str(value)

    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def publish(page: str, name: str, content: str) -> None:
    """Print a result, and put it between its markers in the manual.

    They are ``<!-- name -->`` and ``<!-- /name -->`` on `page`. A table that is shown on another
    page has both in its markers, as in ``<!-- counts:coverage -->``, since names recur.
    A table without markers is added at the end of `page`.
    """
    print(f"\n{name}\n{content}", flush=True)
    path = DOCS / page
    moved = f"{Path(page).stem}:{name}"
    for other in DOCS.glob("*.md"):
        if f"<!-- {moved} -->" in other.read_text(encoding="utf-8"):
            path = other
            name = moved
    start = f"<!-- {name} -->"
    end = f"<!-- /{name} -->"
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    block = f"{start}\n\n{content}\n\n{end}"
    text, found = re.subn(
        f"{re.escape(start)}.*?{re.escape(end)}", lambda _: block, text, flags=re.S
    )
    with replacing(path) as scratch:
        scratch.write_text(text if found else f"{text}\n{block}\n", encoding="utf-8")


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
