"""Write tables in which a label stays text, also in a spreadsheet."""

import datetime
import io
import json
import math
import re
import tempfile
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesnar.data import arguments, frames
from bayesnar.exceptions import InputError
from bayesnar.support.aliases import FilePath, TableLike
from bayesnar.support.files import as_path, replacing
from bayesnar.support.resources import optional

Format = Literal["csv", "json", "xlsx", "table"]
FORMATS: dict[str, Format] = {".csv": "csv", ".json": "json", ".txt": "table", ".xlsx": "xlsx"}

# What a spreadsheet would run as a formula, or strip of its leading zeros.
_NOT_TEXT = re.compile(r"'*(\s*[-=+@]|[\t\r]|0\d)|'+\d")

_SHEET = 1_048_576, 16_384
_CONTROL_CHARACTERS = re.compile(r"[\0-\x08\x0b-\x1f]")


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    if frames.row_labels(table) is None:
        return table
    return table.reset_index(
        allow_duplicates=True, names=[name or "" for name in table.index.names]
    )


def _plain(cell: Any) -> Any:
    """Return a cell in Python's own types. JSON and xlsx have no infinity, so that becomes text."""
    if pd.isna(cell) is True:
        return None
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    return str(cell) if isinstance(cell, float) and math.isinf(cell) else cell


def as_text(table: pd.DataFrame, format: str) -> str:
    """Return a table as ``"table"``, ``"csv"`` or ``"json"`` text; only the first rounds."""
    if arguments.choice(format, "format", ["table", "csv", "json"]) == "table":
        return f"{table.to_string(float_format='{:.5g}'.format)}\n"
    flat = _flat(table)
    if format == "csv":
        return str(flat.map(_guard).rename(columns=_guard).to_csv(index=False, lineterminator="\n"))
    names = [str(name) for name in flat.columns]
    rows = [dict(zip(names, map(_plain, row), strict=True)) for row in flat.itertuples(index=False)]
    return json.dumps(rows, indent=1, ensure_ascii=False, allow_nan=False, default=str) + "\n"


def write_table(
    table: TableLike,
    path: FilePath,
    *,
    format: Format | None = None,
) -> None:
    """Write a table with its index. The file is written whole or not at all.

    In CSV, a label that a spreadsheet would run or turn into a number, such as ``=1+1`` or ``007``,
    gets a leading apostrophe, which this package's readers remove.

    Parameters
    ----------
    table
        A pandas, polars or Arrow table, such as a result's ``summary()``.
    path
        The file. One that is already there is replaced.
    format
        By default it follows the file's ending. ``"table"`` is aligned and rounded text, for
        ``.txt``.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> bn.io.write_table(fit.summary(), "estimates.csv")
    >>> list(pd.read_csv("estimates.csv"))
    ['parameter', 'estimate', 'std_error', 'lower', 'upper']
    """
    table = frames.as_frame(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"write_table takes a DataFrame, such as .summary(); got {type(table).__name__}."
        )
    format = format or FORMATS.get(as_path(path).suffix.lower(), "csv")
    with replacing(path) as scratch:
        if format == "xlsx":
            scratch.write_bytes(_workbook(table))
        else:
            text = as_text(table, format)
            # Excel reads a CSV file as UTF-8 only after a byte-order mark.
            needs_mark = format == "csv" and not text.isascii()
            scratch.write_text(text, encoding="utf-8-sig" if needs_mark else "utf-8")


def _workbook(table: pd.DataFrame) -> bytes:
    """Return a workbook that holds numbers, dates without a time zone, and all else as text."""
    book = optional("openpyxl", "files", "Writing xlsx").Workbook()
    flat = _flat(table)
    if len(flat) >= _SHEET[0] or flat.shape[1] > _SHEET[1]:
        raise InputError(
            f"A sheet holds {_SHEET[0]:,} rows and {_SHEET[1]:,} columns, and this table has "
            f"{len(flat) + 1:,} and {flat.shape[1]:,}. Write it as CSV."
        )
    for row, values in enumerate([flat.columns, *flat.itertuples(index=False)], 1):
        for column, value in enumerate(map(_plain, values), 1):
            naive_date = isinstance(value, datetime.date) and not getattr(value, "tzinfo", None)
            if isinstance(value, int | float) or naive_date:
                book.active.cell(row, column, value)
            elif value is not None:
                cell = book.active.cell(row, column, _CONTROL_CHARACTERS.sub(" ", str(value)))
                cell.data_type = "s"  # Never a formula.
    content = io.BytesIO()
    try:
        book.save(content)  # Each sheet still goes through a temporary file.
    except Exception as error:  # Under lxml, a failed write is no OSError.
        raise OSError(f"its temporary file in {tempfile.gettempdir()} failed: {error}") from None
    return content.getvalue()
