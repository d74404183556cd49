"""Pivot a long table, with one row for each time and node, into wide ones."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.frames import as_frame
from bayesnar.data.missing import Codes
from bayesnar.data.times import columns
from bayesnar.data.times.reading import TimeReader
from bayesnar.data.values import as_floats
from bayesnar.exceptions import DataWarning, InputError, Option, Phrase
from bayesnar.support.arrays import FloatArray, IntArray
from bayesnar.support.resources import require_memory

SOURCE = "bayesnar.columns"
"""The key in a table's ``attrs`` under which a reader says which columns it used."""
_JOINERS = ("-", "", "_", " ", ", ", ".", "/", ":")


@dataclass(frozen=True, eq=False)
class LongRows:
    """The time and the node of each row of a long table."""

    time_codes: IntArray
    times: pd.Index
    node_codes: IntArray
    nodes: pd.Index

    def __post_init__(self) -> None:
        require_memory(
            2.0 * len(self.times) * len(self.nodes),
            f"A table of {len(self.times):,} times by {len(self.nodes):,} nodes",
            "Check that the right columns are named as time and node.",
        )

    @cached_property
    def _places(self) -> IntArray:
        """Each row's place in the flattened table of time by node."""
        places = np.multiply(self.time_codes, len(self.nodes), dtype=np.int64)
        places += self.node_codes
        return places

    def repeat(self) -> tuple[int, int] | None:
        """Return the first two rows that share a time and a node, if any do."""
        filled = np.zeros((len(self.times), len(self.nodes)), dtype=bool)
        filled.ravel()[self._places] = True
        if np.count_nonzero(filled) == len(self.time_codes):
            return None
        pairs = self._places
        later = int(pd.Index(pairs).duplicated().argmax())
        return int(np.argmax(pairs == pairs[later])), later

    def name(self, row: int) -> str:
        """Write a row's time and node."""
        time = self.times[self.time_codes[row]]
        node = self.nodes[self.node_codes[row]]
        return f"({labels.show(time)}, {labels.show(node)})"

    def pivot(self, values: Any) -> Any:
        """Return one value a row as an array of time by node, with NaN where no row is."""
        shape = len(self.times), len(self.nodes)
        complete = len(values) == shape[0] * shape[1]  # As no cell has two rows.
        wide = np.empty(shape, values.dtype) if complete else np.full(shape, np.nan, values.dtype)
        wide.ravel()[self._places] = values
        return wide

    def table(self, wide: FloatArray) -> pd.DataFrame:
        """Label what `pivot` returns."""
        frame = pd.DataFrame(
            wide, index=self.times.rename("time"), columns=self.nodes.rename("node"), copy=False
        )
        return frame.iloc[self._text_order()] if self.times.dtype == object else frame

    def _text_order(self) -> list[int]:
        """Order times that are mere text as each node's own rows do, if these all agree."""
        order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
        rows = np.argsort(self.node_codes, kind="stable")
        for code in range(len(self.times)):
            order.add(code)
        for first, second in pairwise(rows):
            if self.node_codes[first] == self.node_codes[second]:
                order.add(int(self.time_codes[second]), int(self.time_codes[first]))
        try:
            return list(order.static_order())
        except graphlib.CycleError:
            return list(range(len(self.times)))


def join_keys(parts: Sequence[pd.Series], known: Iterable[Any]) -> pd.Series:
    """Join the columns that together name a node, with the mark that the `known` nodes have."""
    if len(parts) == 1:
        return parts[0]
    codes, texts = labels.combinations(parts, labels.key)
    keys = {labels.key(node) for node in known}
    spellings = [
        [mark.join(filter(None, row)) for row in zip(*texts, strict=True)] for mark in _JOINERS
    ]
    best = max(spellings, key=lambda names: len(keys.intersection(names)))
    merged, distinct = pd.factorize(np.array(best, dtype=object))
    joined = pd.Categorical.from_codes(np.where(codes < 0, -1, merged[codes]), distinct)
    return pd.Series(joined, parts[0].index)


def name_columns(used: Mapping[str, Sequence[Any]]) -> str:
    """Write which columns served as what."""
    roles = (
        f"{role} from {' + '.join(map(labels.show, each))}" for role, each in used.items() if each
    )
    return "; ".join(roles)


def as_list(names: Any) -> list[Any]:
    """Return none, one or several names of columns as a list."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def widen(
    table: Any,
    time: Any,
    node: Any,
    y: Any,
    exog: Any,
    known: Iterable[Any] = (),
    missing: Any = None,
) -> tuple[pd.DataFrame, dict[Any, pd.DataFrame] | None]:
    """Return `y` and each covariate as a table of time by node, nodes in order of appearance."""
    frame = as_frame(table)
    codes = Codes.read(missing)
    # A tuple is the name of one column, under a header of several levels.
    times = [time] if isinstance(time, tuple) else as_list(time)
    nodes = [node] if isinstance(node, tuple) else as_list(node)
    if not times or not nodes:
        raise InputError(
            "Name the table's columns with ", Option("time"), " and ", Option("node"), "."
        )
    if isinstance(frame, pd.DataFrame) and {*times, *nodes} & (set(frame.index.names) - set(frame)):
        frame = frame.reset_index()
    when = columns.join([labels.column(frame, name, "time") for name in times], times)
    where = join_keys([labels.column(frame, name, "node") for name in nodes], known)
    node_codes, names = labels.encode(where, "The node")
    labels.warn_of_near_duplicates(names, "The table", DataWarning)
    time_codes, distinct_times = TimeReader("the table").coded(when, node_codes)
    cells = LongRows(time_codes, distinct_times, node_codes, names)
    if repeat := cells.repeat():
        rows = frame.iloc[list(repeat)].drop(columns=[y, *as_list(exog)], errors="ignore")
        differing = [name for name, pair in rows.items() if pair.nunique() > 1]
        remedy = "Keep one row for each time and node, or average them."
        if differing:
            remedy = Phrase(
                f"Its rows differ in {labels.listing(differing)}. If that is part of the time or "
                "the node, pass a list as ",
                Option("time"),
                " or ",
                Option("node"),
                "; otherwise keep one kind of row.",
            )
        raise InputError(f"The pair {cells.name(repeat[0])} appears twice in the table. ", remedy)

    def wide_table(name: Any, argument: str) -> pd.DataFrame:
        column = labels.column(frame, name, argument)
        if argument == "exog" and isinstance(column.dtype, pd.CategoricalDtype):
            return cells.table(cells.pivot(column.to_numpy(object))).astype(column.dtype)
        numeric = column.dtype.kind in "fiub"
        values = column.to_numpy(float, na_value=np.nan) if numeric else column.to_numpy(object)
        what = f"The column {labels.show(name)}"
        axes = [cells.times, cells.nodes]
        return cells.table(as_floats(cells.pivot(values), what, axes, codes=codes))

    wide = wide_table(y, "y")
    wide.attrs[SOURCE] = name_columns({"time": times, "nodes": nodes, "values": [y]})
    return wide, {name: wide_table(name, "exog") for name in as_list(exog)} or None
