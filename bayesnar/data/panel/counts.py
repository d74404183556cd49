"""Recognise a panel of counts, and read its exposure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.panel.covariates import read_covariates
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import first_axis_labels, frozen
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import BoolArray, FloatArray, IntArray

_SMALL = 5


def describe_first(marked: BoolArray, values: FloatArray, times: pd.Index, nodes: pd.Index) -> str:
    """Return the first marked value with its node and time, and the number of the others."""
    when, node = np.argwhere(marked)[0]
    time = f" at {labels.show(times[when])}" if len(values) == len(times) else ""
    others = f", and {labels.counted(marked.sum() - 1, 'other')}" if marked.sum() > 1 else ""
    return f"{values[when, node]:g} for {labels.show(nodes[node])}{time}{others}"


def looks_like_small_counts(y: FloatArray) -> bool:
    """Say whether y holds counts alone, half of them so small that a normal model suits badly."""
    values = y[~np.isnan(y)]
    return bool(
        values.size and np.all((values >= 0) & (values % 1 == 0)) and np.median(values) < _SMALL
    )


def read_exposure(
    exposure: Any, timeline: Timeline, nodes: pd.Index, rows: IntArray | None, needed: BoolArray
) -> FloatArray:
    """Return it as (1, node) if it is constant over time, and otherwise as (time, node).

    Where it is not `needed`, since y has a gap, a value that is unfit gives way to a nearby one.
    """
    if isinstance(exposure, Mapping):
        exposure = pd.Series(exposure)
    elif np.shape(exposure) in ((), (len(nodes),)) and first_axis_labels(exposure) is None:
        exposure = pd.Series(np.broadcast_to(exposure, len(nodes)), nodes.rename("node"))
    read = read_covariates({"exposure": exposure}, timeline, nodes, rows)
    values = read.values[0, :1] if read.static[0] else read.values[0]
    needed = np.asarray(needed.any(axis=0, keepdims=True)) if len(values) == 1 else needed
    if rows is None and (absent := needed & np.isnan(values)).any():
        raise InputError(
            f"exposure has no value at {labels.listing(nodes[absent.any(axis=0)])} in "
            f"{labels.listing(timeline.index[: len(values)][absent.any(axis=1)])}. Give it for "
            "those periods."
        )
    if (wrong := needed & ~(values > 0)).any():
        found = describe_first(wrong, values, timeline.index, nodes)
        raise InputError(
            f"exposure must be positive, but it is {found}. "
            "Where nothing was exposed, make y a gap."
        )
    filled = pd.DataFrame(np.where(values > 0, values, np.nan)).ffill().bfill().fillna(1.0)
    constant = bool((filled == filled.iloc[0]).all(axis=None))
    return frozen(np.array(filled[:1] if constant else filled))
