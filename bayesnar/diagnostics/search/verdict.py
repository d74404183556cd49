"""Decide among a question's answers, and keep the evidence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesnar.support.arrays import FloatArray

TIE = 0.5
"""Two scores tie if they differ by less than this many standard errors."""

_BLOCKS = 12
_ROUNDING = 1e-9
"""Losses that differ by less are equal."""

Row = dict[str, Any]


def difference(first: FloatArray, second: FloatArray) -> tuple[float, float]:
    """Return the mean by which the `first` periods' losses exceed the `second`, and its error.

    A lucky guess at a slow movement wins for many periods on end. So the error is at least what
    the sums over a few long blocks show.
    """
    differences = first - second
    centred = differences - differences.mean()
    sums = np.array([each.sum() for each in np.array_split(centred, min(_BLOCKS, centred.size))])
    variance = max(each.size * each.var(ddof=1) for each in (centred, sums))
    return float(differences.mean()), float(np.sqrt(variance) / centred.size)


def simplest_of_best(
    losses: Mapping[str, FloatArray],
    sizes: Mapping[str, float],
    caution: float = 1.0,
    least: float = 0.0,
    unit: float | None = None,
) -> str:
    """Return the smallest candidate that ties with the best, or is within a share `least`.

    That is a share of the `unit`, which by default is the best mean loss.
    """
    best = min(losses.values(), key=np.mean)
    floor = least * (unit or best.mean()) + _ROUNDING
    gaps = {name: difference(each, best) for name, each in losses.items()}
    tied = [name for name, (gap, error) in gaps.items() if gap <= max(caution * TIE * error, floor)]
    return min(tied, key=lambda name: (sizes[name], gaps[name][0]))


def evidence(
    part: str,
    losses: Mapping[str, FloatArray],
    chosen: str,
    measure: str = "crps",
    unit: float | None = None,
) -> list[Row]:
    """Return each candidate's gain over the first, with its standard error.

    Both are in percent of the `unit`, which by default is the first's mean loss.
    """
    first = next(iter(losses.values()))
    rows = []
    for name, each in losses.items():
        gain, error = np.multiply(difference(first, each), 100 / (unit or first.mean())).tolist()
        scores = {measure: float(each.mean()), "gain": gain, "std_error": error}
        rows.append({"part": part, "candidate": name, **scores, "chosen": name == chosen})
    return rows
