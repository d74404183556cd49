"""Read the future values that a forecast is to take as given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import frames, labels
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray, IntArray


def read_given(given: Any, ahead: Timeline, nodes: pd.Index) -> FloatArray:
    """Return (step, node) values with NaN in the free cells. Labelled ones may leave any out."""
    values, times, names = _labelled(given, nodes)
    if names is None and values.shape[1] != len(nodes):
        raise InputError(
            f"given has {values.shape[1]} columns without labels, but there are {len(nodes)} "
            "nodes. Name its columns, or give each node one, with NaN where it is free."
        )
    columns = np.arange(len(nodes)) if names is None else labels.pick(names, nodes, "given")
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        raise InputError("given holds no value. For a plain forecast, leave it out.")
    result = np.full((len(ahead), len(nodes)), np.nan)
    result[np.ix_(_rows(times, used, ahead), columns)] = values[used]
    return result


def _labelled(given: Any, nodes: pd.Index) -> tuple[FloatArray, pd.Index | None, pd.Index | None]:
    if isinstance(given, xr.DataArray):
        scalars = [dim for dim in ("time", "node") if dim in given.coords and dim not in given.dims]
        given = given.expand_dims(scalars)
        if set(given.dims) != {"time", "node"}:
            raise InputError(f"given has dimensions {given.dims}; it needs 'time' and 'node'.")
        values = as_floats(given.transpose("time", "node").values, "given")
        return values, given.indexes.get("time"), given.indexes.get("node")
    if isinstance(given, Mapping):
        paths = {
            k: pd.Series(v if isinstance(v, Mapping | pd.Series) else np.atleast_1d(v))
            for k, v in given.items()
        }
        given = pd.DataFrame(paths)
    if isinstance(given, pd.Series):
        raise InputError("given must name its nodes. Pass {node: series}, or a table.")
    frame = frames.as_frame(given)
    if isinstance(frame, pd.DataFrame):
        frame = frames.indexed_by_time(frame, nodes)[0]
        # Rows that pandas has numbered by itself are no times.
        numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.equals(
            pd.RangeIndex(len(frame))
        )
        times = None if numbered else frames.row_labels(frame)
        return as_floats(frame, "given"), times, frames.column_labels(frame)
    values = as_floats(given, "given")
    if values.ndim != 2:
        raise InputError(f"given must be a table of periods by nodes; got shape {values.shape}.")
    return values, None, None


def _rows(times: pd.Index | None, used: Any, ahead: Timeline) -> IntArray:
    """Return the step of each row that holds a value. Rows without labels start at the first."""
    span = f"{labels.show(ahead.index[0])} to {labels.show(ahead.index[-1])}"
    if times is None:
        rows = np.flatnonzero(used)
        if rows[-1] >= len(ahead):
            raise InputError(
                f"given has a value in row {rows[-1] + 1}, but the forecast has only "
                f"{labels.counted(len(ahead), 'step')}. Raise steps, or shorten it."
            )
        return rows
    if times[used].has_duplicates:
        raise InputError(f"given repeats the time {labels.listing(times[times.duplicated()])}.")
    rows = ahead.find(times[used], "given")
    if np.any(rows < 0):
        raise InputError(
            f"given has values at {labels.listing(times[used][rows < 0])}, outside the forecast, "
            f"which runs from {span}. Change steps, or make those values NaN."
        )
    return rows
