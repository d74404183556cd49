"""Tables of any library as pandas tables, and the columns that serve them as an index."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.times import columns

_ROWS = "(row)"
"""The name of the index that a table gets if its own library has none."""
SAMPLE = 200
"""So many cells of a column show what it holds."""
_SEARCHED = 20
"""Of a very wide table, only so many columns at each end are searched for the time."""


def as_frame(table: Any) -> Any:
    """Return a polars, Arrow or similar table as a pandas one, and anything else as it is."""
    kind = type(table)
    if isinstance(table, pd.DataFrame) or not (hasattr(kind, "columns") or hasattr(kind, "schema")):
        return table
    import narwhals.stable.v2 as nw

    if kind.__module__.startswith("pyarrow"):
        import pyarrow

        table = pyarrow.table(table)  # It may be a batch of records, or a stream of them.
        if table.schema.pandas_metadata:  # Only pandas knows its periods, and its ranges.
            return with_index_as_columns(table.to_pandas()).rename_axis(_ROWS)
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return table

    # Column by column, because polars needs pyarrow to convert a whole table.
    def convert(column: Any) -> Any:
        if zone := getattr(column.dtype, "time_zone", None):
            instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone)
        if column.dtype == nw.Decimal:
            return column.cast(nw.Float64).to_numpy()
        if column.dtype in (nw.Categorical, nw.Enum):
            texts = column.cast(nw.String).to_numpy()
            return pd.Categorical(
                texts, column.dtype.categories if column.dtype == nw.Enum else None
            )
        return column.to_numpy()

    cells = {name: convert(frame[name]) for name in frame.columns}
    return pd.DataFrame(cells, pd.RangeIndex(len(frame), name=_ROWS))


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a table's index into its columns, unless that only counts the rows from 0."""
    if frame.index.names == [None] and frame.index.identical(pd.RangeIndex(len(frame))):
        return frame
    names = [name or "" for name in frame.index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def row_labels(table: pd.DataFrame | pd.Series) -> pd.Index | None:
    """Return a table's index, unless its library has none."""
    return None if table.index.name == _ROWS else table.index


def column_labels(frame: pd.DataFrame) -> pd.Index | None:
    """Return a table's header, unless polars made it up for an array."""
    made_up = all(re.fullmatch(r"column_\d+", str(name)) for name in frame.columns)
    if made_up and frame.index.name == _ROWS:
        return None
    header = frame.columns
    # A pivot keeps the name of its values as a level above the nodes.
    while header.nlevels > 1 and header.get_level_values(0).nunique() == 1:
        header = header.droplevel(0)
    return header


def _is_numbered(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind == "i" and frame.index.name in (None, _ROWS)


def _holds_text(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.is_unique:
        return False  # Those are a covariate's levels.
    return column.dtype.kind in "OU" and not column.map(_is_number).any()


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) and not pd.isna(cell) and isinstance(cell, int | float)


def indexed_by_time(frame: pd.DataFrame, nodes: Iterable[Any]) -> tuple[pd.DataFrame, list[Any]]:
    """Move the columns that hold the time into the index, if it only numbers the rows.

    Return the table, and the names of those columns.
    """
    if not _is_numbered(frame):
        return frame, []
    known = {labels.key(node) for node in nodes}
    names = list(frame.columns)
    candidates = [place for place, name in enumerate(names) if labels.key(name) not in known]
    if len(names) == len(known):  # All may be nodes of a network without labels.
        candidates = [place for place in candidates if frame.dtypes.iloc[place].kind not in "fiub"]
    candidates = candidates[:_SEARCHED] + candidates[_SEARCHED:][-_SEARCHED:]
    chosen, spare = columns.find_columns(names, lambda i: frame.iloc[:SAMPLE, i], candidates)
    if not chosen:
        dated = [i for i in candidates if frame.dtypes.iloc[i].kind in "Mm"]
        unnamed = [
            i for i in candidates if str(names[i]) in ("", "index", "t", "__index_level_0__")
        ]
        text = [i for i in candidates[:1] if i == 0 and _holds_text(frame.iloc[:SAMPLE, i])]
        chosen = (dated or unnamed or text)[:1]
    if not chosen:
        return frame, []
    used = [names[place] for place in chosen]
    times = columns.join([frame.iloc[:, place] for place in chosen], used)
    rest = [place for place in range(len(names)) if place not in (*chosen, *spare)]
    name = used[0] if columns.says_date(used[0]) else "time"
    return frame.iloc[:, rest].set_axis(pd.Index(times, name=name)), used


def node_column(frame: pd.DataFrame, nodes: Iterable[Any]) -> Any:
    """Return the name of a column of text, or one called node, that lists nodes; else None."""
    known = {labels.key(node) for node in nodes}
    for name, kind in frame.dtypes.items():
        if (kind.kind in "OU" or name == "node") and labels.key(name) not in known:
            cells = frame[name].iloc[:SAMPLE].to_numpy(object).ravel()
            if len(cells) and np.mean([labels.key(cell) in known for cell in cells]) > 0.5:
                return name
    return None


def indexed_by_node(table: Any, nodes: Iterable[Any]) -> Any:
    """Move a column that lists nodes into a table's index, if that only numbers the rows."""
    frame = as_frame(table)
    if isinstance(frame, pd.DataFrame) and _is_numbered(frame):
        name = node_column(frame, nodes)
        return frame if name is None else frame.set_index(name).rename_axis("node")
    return frame
