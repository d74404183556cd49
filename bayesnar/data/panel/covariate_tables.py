"""Split `exog` into named covariates, and tell whether each runs over time, nodes or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import frames, labels
from bayesnar.data.missing import Codes
from bayesnar.data.panel.long import widen
from bayesnar.data.values import as_floats
from bayesnar.exceptions import DataWarning, InputError, warn
from bayesnar.support.arrays import FloatArray

Extent = Literal["time", "node", "both"]


class Labelled(NamedTuple):
    """Values of shape (node,), (time, 1) or (time, node), and any labels of times and nodes."""

    values: FloatArray
    times: Any
    nodes: Any


def default_names(count: int) -> list[str]:
    """Return the names of covariates that were given none."""
    return [f"x{number + 1}" for number in range(count)]


def _indexed(part: Any, nodes: pd.Index) -> Any:
    """Return a table with its time or its nodes as the index. A long one gives a dict."""
    frame = frames.as_frame(part)
    if not isinstance(frame, pd.DataFrame):
        return part
    node = frames.node_column(frame, nodes)
    rest = frame if node is None else frame.drop(columns=node)
    # Beside dates in the index of y, a column of years is the time. Beside none, it is a trend.
    timed, used = frames.indexed_by_time(rest, nodes if node is None else ())
    if frames.row_labels(frame) is not None and all(
        frame[name].dtype.kind in "fiub" for name in used
    ):
        timed = rest
        used = []
    if node is None:
        return timed
    if not used or timed.columns.empty:
        return frames.indexed_by_node(frame, nodes)
    first, others = widen(frame, time=used, node=node, y=timed.columns[0], exog=timed.columns[1:])
    return {timed.columns[0]: first} | (others or {})


def split(exog: Any, nodes: pd.Index) -> tuple[dict[Any, Any], bool]:
    """Return one entry for each covariate, and whether the user named them."""
    if exog is None:
        return {}, True
    exog = _indexed(exog, nodes)
    if isinstance(exog, Mapping):
        return {name: _single(each, name, nodes) for name, each in exog.items()}, True
    if isinstance(exog, xr.DataArray) and exog.ndim == 3:
        others = [dim for dim in exog.dims if dim not in ("time", "node")]
        if len(others) == 1:
            named = others[0] in exog.indexes
            names = exog.indexes[others[0]] if named else default_names(exog.sizes[others[0]])
            return {name: exog.isel({others[0]: i}) for i, name in enumerate(names)}, named
    if isinstance(exog, xr.DataArray | pd.Series) or hasattr(exog, "to_frame"):
        name = None if exog.name == "" else exog.name
        return {"x1" if name is None else name: exog}, name is not None
    if isinstance(exog, pd.DataFrame):
        return _split_frame(exog, nodes)
    array = exog if isinstance(exog, np.ndarray) else as_floats(exog, "exog")
    if array.ndim != 3:
        raise InputError(
            f"An exog array must have shape (time, node, covariate); got {array.shape}. Add an "
            "axis with x[:, :, None], or pass a dict of named covariates."
        )
    return dict(zip(default_names(array.shape[2]), np.moveaxis(array, 2, 0), strict=True)), False


def _single(part: Any, name: Any, nodes: pd.Index) -> Any:
    """Return the one covariate that an entry of a dict holds."""
    part = _indexed(part, nodes)
    if isinstance(part, Mapping):
        tables = [each for each in part.values() if isinstance(each, pd.DataFrame)]
        if not tables:
            return pd.Series(part)
        if name not in part and len(tables) > 1:
            raise InputError(
                f"The table of the covariate {labels.show(name)} has the columns "
                f"{labels.listing(part)}. Keep one, or pass the table itself as exog."
            )
        return part.get(name, tables[0])
    if isinstance(part, pd.DataFrame) and part.shape[1] == 1 and len(nodes) > 1:
        return part if labels.locate(part.columns, nodes, "y")[0] >= 0 else part.iloc[:, 0]
    return part


def _split_frame(frame: pd.DataFrame, nodes: pd.Index) -> tuple[dict[Any, Any], bool]:
    """Read the columns as the nodes of one covariate if they are named so; else as covariates."""
    columns = labels.as_labels(frame.columns, "exog")
    is_node = labels.locate(columns, nodes, "y") >= 0
    if not is_node.any():
        return {name: frame[name] for name in frame.columns}, True
    doubt = (
        "The columns of exog could be covariates, or the nodes of one covariate: "
        f"{labels.listing(columns[is_node])} are named like nodes"
    )
    remedy = "Pass dict(table) for one covariate a column, or {'name': table} for one in all."
    if is_node.sum() < len(nodes):
        absent = nodes[labels.locate(nodes, columns, "exog") < 0]
        raise InputError(f"{doubt}, but there is none for {labels.listing(absent)}. {remedy}")
    if not is_node.all():
        left_out = labels.listing(columns[~is_node])
        warn(DataWarning(f"{doubt}. They were read as nodes, without {left_out}. {remedy}"))
    elif all(kind.kind == "b" for kind in frame.dtypes) and frame.sum(axis=1).max() == 1:
        warn(DataWarning(f"{doubt}. They were read as nodes, but look like dummies. {remedy}"))
    return {"x1": frame}, False


@dataclass(frozen=True, eq=False)
class Axes:
    """The times and nodes that covariates are read onto, and the rows an unlabelled one needs."""

    times: pd.Index
    nodes: pd.Index
    rows: int
    codes: Codes

    def label(self, part: Any, name: str, extent: Extent | None) -> Labelled:
        """Read one covariate. `extent` says what it ran over when the model was built."""
        if isinstance(part, xr.DataArray):
            if not part.dims or not set(part.dims) <= {"time", "node"}:
                raise InputError(
                    f"{name} has dimensions {part.dims}. Use .rename() to make them 'time' and "
                    "'node'."
                )
            part = part.transpose("time", "node", missing_dims="ignore")
            axes = [part.get_index(dim) for dim in part.dims]
            array = as_floats(part.values, name, axes, codes=self.codes)
            array = array[:, None] if part.dims == ("time",) else array
            return Labelled(array, part.indexes.get("time"), part.indexes.get("node"))
        array = as_floats(part, name, codes=self.codes)
        if isinstance(part, pd.DataFrame):
            rows = frames.row_labels(part)
            if rows is not None and self._has_nodes(rows) and not self._has_nodes(part.columns):
                raise InputError(f"{name} is transposed: its rows are the nodes. Pass its .T.")
            return Labelled(array, rows, frames.column_labels(part))
        if array.ndim == 2:
            return Labelled(array, None, None)
        if array.ndim != 1:
            raise InputError(f"{name} must run over time, over nodes, or both; got {array.shape}.")
        index = frames.row_labels(part) if isinstance(part, pd.Series) else None
        if self._runs_over_nodes(len(array), index, name, extent):
            return Labelled(array, None, index)
        return Labelled(array[:, None], index, None)

    def _runs_over_nodes(
        self, length: int, index: pd.Index | None, name: str, extent: Extent | None
    ) -> bool:
        if index is not None and index.name in ("node", "time"):
            return index.name == "node"
        numbered = index is not None and index.dtype.kind == self.times.dtype.kind == "i"
        if index is not None and not self._has_nodes(index):
            dated = index.dtype.kind in "Mm" or isinstance(index, pd.PeriodIndex)
            return not (numbered or dated) and bool(
                np.any(labels.locate(index, self.nodes, "y") >= 0)
            )
        if index is not None and not (numbered and self.times.isin(index).any()):
            # The numbers of future rows may happen to be the nodes' too.
            return extent != "time" or index.dtype.kind != "i"
        if length != len(self.nodes):
            return index is not None and not self.times.isin(index).all()
        if extent in ("time", "node"):
            return extent == "node"
        remedy = "Pass a Series whose index is named 'time' or 'node'."
        if length == self.rows:
            raise InputError(f"{name} could run over time or over nodes. {remedy}")
        if extent == "both" and self.rows > 2:
            text = f"{name} could run over time or over nodes, and was read as one value a node."
            warn(DataWarning(f"{text} {remedy}"))
        return True

    def _has_nodes(self, index: pd.Index) -> bool:
        if index.dtype.kind in "Mm" or len(index) < len(self.nodes):
            return False
        keys = {labels.key(label) for label in index}
        return all(labels.key(node) in keys for node in self.nodes)


def time_labels(exog: Any, nodes: pd.Index) -> pd.Index | None:
    """Return the time labels of the first covariate that is a labelled table, if any is."""
    exog = _indexed(exog, nodes)
    for name, part in exog.items() if isinstance(exog, Mapping) else [(None, exog)]:
        part = part if name is None else _single(part, name, nodes)
        if isinstance(part, xr.DataArray) and "time" in part.indexes:
            return part.indexes["time"]
        if isinstance(part, pd.DataFrame | pd.Series) and part.index.name != "node":
            dated = part.index.dtype.kind == "M" or isinstance(part.index, pd.PeriodIndex)
            timed = part.ndim == 2 or dated or part.index.name == "time"
            if timed and frames.row_labels(part) is not None:
                return part.index
    return None
