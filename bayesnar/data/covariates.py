"""Read covariates onto a given time axis and set of nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.arrays import BoolArray, FloatArray, IntArray
from bayesnar.data import labels
from bayesnar.data.timeline import find_times
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.resources import require_memory


@dataclass(frozen=True, eq=False)
class Covariates:
    """Values of shape (covariate, time, node). A `static` one was given over nodes alone."""

    names: pd.Index
    values: FloatArray
    static: BoolArray
    named: bool = True

    def select(self, names: pd.Index, optional: BoolArray | None = None) -> FloatArray:
        """Return the values of `names`, in their order. Optional ones that are absent are NaN."""
        if not self.named and len(self.names):
            if len(self.names) != len(names):
                raise InputError(
                    f"exog has {len(self.names)} covariates, but the model has {len(names)}"
                    + (f": {labels.listing(names)}." if len(names) else ".")
                )
            return self.values
        if names.empty and len(self.names):
            raise InputError("exog was given, but the model has no covariates. Leave it out.")
        positions = labels.locate(names, self.names, "exog")
        absent = (positions < 0) & (True if optional is None else ~optional)
        if absent.any():
            raise InputError(f"exog lacks the covariates {labels.listing(names[absent])}.")
        blank = np.full((1, *self.values.shape[1:]), np.nan)
        return np.concatenate([self.values, blank])[positions]


def read_covariates(
    exog: Any, times: pd.Index, nodes: pd.Index, rows: IntArray | None = None
) -> Covariates:
    """Align `exog` by label. Times that it lacks are NaN.

    `rows` gives the position in `times` of each row of an unlabelled input; by default they run
    from the start and may stop early or late.
    """
    parts, named = _split(exog, nodes)
    require_memory(
        float(len(parts)) * len(times) * len(nodes), "Holding exog", "Use fewer covariates."
    )
    values = np.full((len(parts), len(times), len(nodes)), np.nan)
    static = np.zeros(len(parts), dtype=bool)
    for number, (name, part) in enumerate(parts.items()):
        what = f"the covariate {labels.show(name)}"
        array, time_labels, node_labels = _as_table(part, what, times, nodes, rows)
        if node_labels is not None:
            array = array[..., labels.align(nodes, labels.as_labels(node_labels, what), what)]
        elif array.shape[-1] not in (1, len(nodes)):
            raise InputError(
                f"The shape of {what} is {array.shape}, but there are {len(nodes)} nodes. Time "
                "comes first, then nodes; transpose it if need be."
            )
        if array.ndim == 1:
            values[number], static[number] = array, True
        else:
            positions = _positions(len(array), time_labels, times, rows, what)
            inside = positions >= 0
            values[number, positions[inside]] = array if inside.all() else array[inside]
    return Covariates(labels.as_labels(list(parts), "exog"), values, static, named)


def _split(exog: Any, nodes: pd.Index) -> tuple[dict[Any, Any], bool]:
    """Return one entry for each covariate, and whether the user named them."""
    if exog is None:
        return {}, True
    if isinstance(exog, Mapping):
        return dict(exog), True
    if isinstance(exog, xr.DataArray) and exog.ndim == 3:
        others = [dim for dim in exog.dims if dim not in ("time", "node")]
        if len(others) == 1:
            named = others[0] in exog.indexes
            names = exog.indexes[others[0]] if named else default_names(exog.sizes[others[0]])
            return {name: exog.isel({others[0]: i}) for i, name in enumerate(names)}, named
    if isinstance(exog, xr.DataArray | pd.Series):
        return {"x1" if exog.name is None else exog.name: exog}, exog.name is not None
    if isinstance(exog, pd.DataFrame):
        columns = labels.as_labels(exog.columns, "exog")
        if np.any(labels.locate(nodes, columns, "exog") >= 0):
            return {"x1": exog}, False
        return {name: exog[name] for name in exog.columns}, True
    array = exog if isinstance(exog, np.ndarray) else as_floats(exog, "exog")
    if array.ndim != 3:
        raise InputError(
            f"An exog array must have shape (time, node, covariate); got {array.shape}. Add an "
            "axis with x[:, :, None], or pass a dict of named covariates."
        )
    return dict(zip(default_names(array.shape[2]), np.moveaxis(array, 2, 0), strict=True)), False


def default_names(count: int) -> list[str]:
    """Return the names of covariates that were given none."""
    return [f"x{number + 1}" for number in range(count)]


def _as_table(
    part: Any, what: str, times: pd.Index, nodes: pd.Index, rows: IntArray | None
) -> tuple[FloatArray, Any, Any]:
    """Return (node,), (time, 1) or (time, node) values, and the labels of times and nodes."""
    name = what[0].upper() + what[1:]
    if isinstance(part, xr.DataArray):
        if not part.dims or not set(part.dims) <= {"time", "node"}:
            raise InputError(
                f"{name} has dimensions {part.dims}. Name them 'time' and 'node' with .rename()."
            )
        part = part.transpose("time", "node", missing_dims="ignore")
        array = as_floats(part.values, name, [part.get_index(dim) for dim in part.dims])
        array = array[:, None] if part.dims == ("time",) else array
        return array, part.indexes.get("time"), part.indexes.get("node")
    array = as_floats(part, name)
    if isinstance(part, pd.DataFrame):
        if _over_nodes(part.index, nodes) and not _over_nodes(part.columns, nodes):
            raise InputError(f"{name} is transposed: its rows are the nodes. Pass its .T.")
        return array, part.index, part.columns
    if array.ndim == 2:
        return array, None, None
    if array.ndim != 1:
        raise InputError(f"{name} must run over time, over nodes, or both; got {array.shape}.")

    index = part.index if isinstance(part, pd.Series) else None
    if index is None:
        spatial = len(array) == len(nodes)
        temporal = len(array) == len(times if rows is None else rows) or not spatial
    elif index.name in ("node", "time"):
        spatial, temporal = index.name == "node", index.name == "time"
    elif _over_nodes(index, nodes):
        spatial = True
        temporal = index.dtype.kind == times.dtype.kind == "i" and bool(times.isin(index).all())
        if temporal and len(times) != len(nodes):
            spatial = len(index) == len(nodes)
            temporal = not spatial
    else:
        dated = index.dtype.kind in "Mm" or isinstance(index, pd.PeriodIndex)
        spatial = index.dtype.kind != "i" or times.dtype.kind != "i"
        spatial = spatial and not dated and bool(np.any(labels.locate(index, nodes, "y") >= 0))
        temporal = not spatial
    if spatial and temporal:
        raise InputError(
            f"{name} could run over time or over nodes. Pass a Series whose index is named 'time' "
            "or 'node'."
        )
    return (array, None, index) if spatial else (array[:, None], index, None)


def _over_nodes(index: pd.Index, nodes: pd.Index) -> bool:
    keys = {labels.key(label) for label in index}
    return all(labels.key(node) in keys for node in nodes)


def _positions(
    length: int, own: Any, times: pd.Index, rows: IntArray | None, what: str
) -> IntArray:
    if own is not None:
        positions = find_times(own, times, what)
        if rows is not None and np.all(positions < 0):
            raise InputError(
                f"No time of {what} ({labels.listing(own[:2])}) is a time of y "
                f"({labels.listing(times[:2])}). Index them alike, or pass a plain array."
            )
        return positions
    if rows is None:
        return np.where(np.arange(length) < len(times), np.arange(length), -1)
    if length != len(rows):
        raise InputError(
            f"There are {len(rows)} periods, but {what} has {length} and no labels. Give it a row "
            "for every period; the model does the lagging."
        )
    return rows


def time_labels(exog: Any) -> pd.Index | None:
    """Return the time labels of the first covariate that is a labelled table, if any is."""
    for part in exog.values() if isinstance(exog, Mapping) else [exog]:
        if isinstance(part, xr.DataArray) and "time" in part.indexes:
            return part.indexes["time"]
        if isinstance(part, pd.DataFrame) or (
            isinstance(part, pd.Series)
            and (part.index.dtype.kind == "M" or part.index.name == "time")
        ):
            return part.index
    return None
