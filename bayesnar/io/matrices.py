"""A square table of weights, truth values or distances."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments, labels
from bayesnar.data.edges import TRUTH
from bayesnar.exceptions import FileWarning, InputError, Option, warn
from bayesnar.io.margins import is_number
from bayesnar.io.numbers import read_numbers
from bayesnar.io.table import Spelling, Table

_DISTANCE = re.compile(r"(.*[\W_])?(dist|distances?|km|miles|kilomet\w+)([\W_].*)?", re.IGNORECASE)
_LINKED = TRUTH | {"t": True, "f": False, "x": True, "wahr": True, "falsch": False}


def read_weights(table: Table, holds: str | None) -> pd.DataFrame | FloatArray:
    """Return a matrix of weights, labelled if the file names the nodes."""
    if holds is not None:
        arguments.choice(holds, "holds", ["weights", "distances"])
    size, width = table.cells.shape
    corner, rows = "", table.header
    if width == size + 1 and _is_unlabelled(table):
        table, rows = _with_header_as_row(table), []
    elif width == size + 1:
        last = set(map(str.casefold, table.header[:-1])) == _cells(table, size)
        place = size if last and set(map(str.casefold, table.header[1:])) != _cells(table, 0) else 0
        corner, rows = table.header[place], list(table.names(place))
        table = table.keep([each for each in range(width) if each != place])
    elif width != size:
        raise InputError(
            f"{table.path} has {size} rows under a header of {width} columns. A matrix needs a "
            "header that names the nodes, and one row for each."
        )
    values = _numbers(table)
    if rows:
        names = labels.as_labels(rows, f"the rows of {table.path}")
        columns = labels.as_labels(list(map(Spelling(rows), table.header)), str(table.path))
        values = values[:, labels.align(names, columns, "its header", owner=str(table.path))]
    values = _as_weights(_without_blanks(values, table.path), holds, corner, table.path)
    return pd.DataFrame(values, rows, rows) if rows else values


def _cells(table: Table, column: int) -> set[str]:
    return {labels.key(cell).casefold() for cell in table.cells.iloc[:, column]}


def _is_unlabelled(table: Table) -> bool:
    """Say whether the first row is one of numbers, which the first column does not repeat."""
    numbers = all(is_number(name) or name.casefold() in _LINKED for name in table.header)
    names = table.header[1:]
    return numbers and not (len(set(names)) == len(names) > 2 and set(names) == _cells(table, 0))


def _with_header_as_row(table: Table) -> Table:
    warn(
        FileWarning(
            f"{table.path} has no header, so its rows are matched to the series by position. Add "
            "a header that names the nodes to be sure of the order."
        )
    )
    first = pd.DataFrame([table.header], [table.cells.index[0] - 1], table.cells.columns, object)
    header = [str(place + 1) for place in range(len(table.header))]
    return replace(table, header=header, cells=pd.concat([first, table.cells.astype(object)]))


def _numbers(table: Table) -> FloatArray:
    worded = [place for place, kind in enumerate(table.cells.dtypes) if kind.kind == "O"]
    cells = table.cells.iloc[:, worded].to_numpy(object)
    codes, distinct = pd.factorize(cells.ravel())
    truths = [_LINKED.get(str(cell).casefold()) for cell in distinct]
    if len(worded) == len(table.header) and None not in truths:
        return np.array([*truths, np.nan], dtype=float)[codes].reshape(cells.shape)
    return read_numbers(table, range(len(table.header)))


def _without_blanks(values: FloatArray, path: Any) -> FloatArray:
    """Read an empty cell as no edge, or as its mirror image if just one triangle is filled."""
    blank, off = np.isnan(values), ~np.eye(len(values), dtype=bool)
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
                *(Option("holds", "distances"), " or ", Option("holds", "weights"), "."),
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
