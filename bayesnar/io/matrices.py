"""A square table of weights, truth values or distances."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.exceptions import FileWarning, InputError, Option, warn
from bayesnar.io.tables.header_footer import is_number
from bayesnar.io.tables.numbers import LINKED, holds_strengths, read_strengths
from bayesnar.io.tables.table import Spelling, Table
from bayesnar.support.arrays import FloatArray

_DISTANCE = re.compile(r"(.*[\W_])?(dist|distances?|km|miles|kilomet\w+)([\W_].*)?", re.IGNORECASE)


def read_weights(table: Table, holds: str | None) -> pd.DataFrame | FloatArray:
    """Return a matrix of weights, labelled if the file names the nodes."""
    if holds is not None:
        arguments.choice(holds, "holds", ["weights", "distances"])
    table = _without_remarks(table)
    size, width = table.cells.shape
    corner = ""
    rows = table.header
    if width == size + 1 and _is_unlabelled(table):
        warn(
            FileWarning(
                f"{table.path} has no header, so its rows are matched to the series by position. "
                "Add a header that names the nodes to be sure of the order."
            )
        )
        table = table.without_header()
        rows = []
    elif width == size + 1:
        names_first = set(map(str.casefold, table.header[1:])) == _cells(table, 0)
        names_last = set(map(str.casefold, table.header[:-1])) == _cells(table, size)
        place = size if names_last and not names_first else 0
        corner = table.header[place]
        rows = list(table.names(place))
        table = table.keep([each for each in range(width) if each != place])
    elif width != size:
        raise InputError(
            f"{table.path} has {size} rows under a header of {width} columns. A matrix needs a "
            "header that names the nodes, and one row for each. For a list of edges, use ",
            Option("edges", python="read_edges"),
            ".",
        )
    values = read_strengths(table, range(len(table.header)))
    if rows:
        names = labels.as_labels(rows, f"the rows of {table.path}")
        columns = labels.as_labels(list(map(Spelling(rows), table.header)), str(table.path))
        values = values[:, labels.align(names, columns, "its header", owner=str(table.path))]
    values = _as_weights(_without_blanks(values, table.path), holds, corner, table.path)
    return pd.DataFrame(values, rows, rows) if rows else values


def _without_remarks(table: Table) -> Table:
    """Leave out the columns that name no row, if the first column's names are all in the header."""
    names = _cells(table, 0)
    header = [name.casefold() for name in table.header]
    if len(header) <= len(table) + 1 or not names <= set(header[1:]):
        return table
    spare = [place for place in range(1, len(header)) if header[place] not in names]
    if numeric := [table.header[place] for place in spare if holds_strengths(table, place)]:
        text = f"{table.path} has no row for {labels.listing(numeric)}, which was left out."
        warn(FileWarning(text))
    return table.keep([place for place in range(len(header)) if place not in spare])


def _cells(table: Table, column: int) -> set[str]:
    return {labels.key(cell).casefold() for cell in table.cells.iloc[:, column]}


def _is_unlabelled(table: Table) -> bool:
    """Say whether the first row is one of numbers, which the first column does not repeat."""
    numbers = all(is_number(name) or name.casefold() in LINKED for name in table.header)
    names = table.header[1:]
    return numbers and not (len(set(names)) == len(names) > 2 and set(names) == _cells(table, 0))


def _without_blanks(values: FloatArray, path: Any) -> FloatArray:
    """Read an empty cell as no edge, or as its mirror image if just one triangle is filled."""
    blank = np.isnan(values)
    off = ~np.eye(len(values), dtype=bool)
    triangle = any(np.array_equal(blank & off, half(off)) for half in (np.triu, np.tril))
    if triangle and len(values) > 2:
        warn(FileWarning(f"Only one triangle of {path} is filled, so it was read as symmetric."))
        values = np.where(blank, values.T, values)
    elif np.any(blank & off) and np.any((values == 0) & off):
        warn(
            FileWarning(
                f"{path} has both zeros and {np.sum(blank & off)} empty cells. The empty ones were "
                "read as no edge too."
            )
        )
    return np.nan_to_num(values)


def _as_weights(values: FloatArray, holds: str | None, corner: str, path: Any) -> FloatArray:
    if holds is None and _DISTANCE.fullmatch(corner) and "inv" not in corner.casefold():
        holds = "distances"
        text = f"{path} is headed {corner!r}, so it was read as distances d, with weights 1/d. "
        warn(FileWarning(text, "If it holds weights, pass ", Option("holds", "weights"), "."))
    elif holds is None and _like_distances(values):
        warn(
            FileWarning(
                f"The numbers of {path} look like distances, but were read as weights, so far "
                "nodes count most. Say which they are with ",
                Option("holds", "distances"),
                " or ",
                Option("holds", "weights"),
                ".",
            )
        )
    if holds != "distances":
        return values
    return np.divide(1.0, values, out=np.zeros_like(values), where=values != 0)


def _like_distances(values: FloatArray) -> bool:
    """Say whether all pairs have one symmetric number, and no detour is much shorter."""
    some = values[:40, :40]
    off = some[~np.eye(len(some), dtype=bool)]
    if len(some) < 4 or off.min() <= 0 or off.max() < 1.5 * off.min() or some.diagonal().any():
        return False
    detours = np.min(some[:, :, None] + some[None], axis=1)
    return bool(np.allclose(some, some.T, rtol=0.2) and np.all(some <= 1.1 * detours))
