"""Turn tables and arrays into floats, saying where a bad value is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data.frames import as_frame, indexed_by_node, row_labels
from bayesnar.data.labels import align, as_labels, show
from bayesnar.data.missing import Codes
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import FloatArray


def as_floats(
    values: Any,
    name: str,
    axes: Sequence[pd.Index] | None = None,
    *,
    gaps: bool = True,
    codes: Codes | None = None,
) -> FloatArray:
    """Return a new float array, with NaN for what is missing. Refuse text and infinities."""
    values = as_frame(values)
    codes = codes or Codes()
    if isinstance(values, pd.DataFrame | pd.Series):
        axes = axes or values.axes
        kinds = set(values.dtypes) if values.ndim == 2 else {values.dtype}
        numeric = all(kind.kind in "fiub" for kind in kinds)
        raw = values.to_numpy(float, na_value=np.nan) if numeric else values.to_numpy(object)
    elif isinstance(values, np.ma.MaskedArray):
        raw = np.ma.filled(values.astype(float), np.nan)
    else:
        try:
            raw = np.asarray(values)
        except ValueError as error:
            raise InputError(f"{name} has rows of different lengths.") from error

    def place(flat: int) -> str:
        spot = np.unravel_index(flat, raw.shape)
        if axes is None:
            return f" at position {tuple(map(int, spot))}" if spot else ""
        return " at " + ", ".join(show(axis[i]) for axis, i in zip(axes, spot, strict=True))

    if raw.dtype.kind in "fiub":
        result = np.array(raw, dtype=float, order="C")
    elif raw.dtype.kind in "OUST":
        result = np.empty(raw.shape)
        for flat, cell in enumerate(raw.ravel().tolist()):
            try:
                absent = pd.isna(cell) or (isinstance(cell, str) and cell.strip() in codes.words)
                result.flat[flat] = np.nan if absent else float(cell)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{name} holds {show(cell)}{place(flat)}, which is not a number. Replace it by "
                    "a number, or by NaN if it is a gap; dates and names belong in the index. A "
                    "covariate whose values are categories needs .astype('category')."
                ) from error
    else:
        raise InputError(f"{name} must hold real numbers; it holds {raw.dtype}.")

    codes.blank(result)
    refused = np.isinf(result) if gaps else ~np.isfinite(result)
    if refused.any():
        bad = np.flatnonzero(refused)
        value = result.flat[bad[0]]
        others = f" and in {bad.size - 1} more places" if bad.size > 1 else ""
        if not gaps:
            remedy = "Every value must be finite."
        elif value < 0:
            remedy = "If it is the logarithm of zero, make it a gap: np.log(x.where(x > 0))."
        else:
            remedy = "Replace it by NaN if it is a gap."
        raise InputError(f"{name} is {value}{place(bad[0])}{others}. {remedy}")
    return result


def first_axis_labels(values: Any) -> pd.Index | None:
    """Return the labels along a pandas or xarray object's first axis, if it has any."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return row_labels(values)
    if isinstance(values, xr.DataArray) and values.ndim:
        return values.indexes.get(values.dims[0])
    return None


def by_node(values: Any, nodes: pd.Index, name: str) -> FloatArray:
    """Return values with a first axis over `nodes`, matched by label; a scalar stays one."""
    values = indexed_by_node(values, nodes)
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, xr.DataArray) and "node" in values.dims:
        values = values.transpose("node", ...)
    labels = first_axis_labels(values)
    array = as_floats(values, name, gaps=False)
    if labels is not None:
        return array[align(nodes, as_labels(labels, name), name, owner="the model")]
    if array.ndim and len(array) != len(nodes):
        raise InputError(
            f"{name} has shape {array.shape}, but there are {len(nodes)} nodes. Give one number, "
            "or one row for each node."
        )
    return array


def frozen(array: FloatArray) -> FloatArray:
    """Mark an array that the package owns as read-only."""
    array.flags.writeable = False
    return array
