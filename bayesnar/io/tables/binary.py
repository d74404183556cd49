"""Workbooks as rows of cells, and Parquet, Arrow and Stata files as typed tables."""

import io
import re
import struct
from typing import Any

import pandas as pd

from bayesnar.data.frames import with_index_as_columns
from bayesnar.data.labels import listing
from bayesnar.exceptions import InputError, Option, ignoring
from bayesnar.io.tables.text import Rows, tidy
from bayesnar.support.resources import optional, require_memory

_ABOUT = re.compile(r".*metadata.*|read.?me|notes?|about|legend|contents", re.IGNORECASE)
NUMBERS_OF = "bayesnar.numbers"
"""The key in a table's ``attrs`` for the numbers behind each labelled column."""
_REMEDY = "Load it yourself, and pass the arrays."


def typed_table(content: bytes, path: Any) -> pd.DataFrame | None:
    """Return the table of a format that types its columns, or None for any other."""
    if content.startswith(b"PAR1"):
        read = _parquet
        kind = "Parquet"
    elif content.startswith(b"ARROW1"):
        read = _arrow
        kind = "Arrow"
    elif re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", content):
        read = _stata
        kind = "Stata"
    else:
        return None
    try:
        frame = read(io.BytesIO(content), path)
    except InputError:
        raise
    except (OSError, ValueError, NotImplementedError, LookupError, struct.error) as error:
        raise InputError(f"{path} is a damaged {kind} file: {error}") from None
    return with_index_as_columns(frame)


def _parquet(source: io.BytesIO, path: Any) -> pd.DataFrame:
    stored = optional("pyarrow.parquet", "files", "Reading Parquet").ParquetFile(source)
    cells = stored.metadata.num_rows * stored.metadata.num_columns
    require_memory(6.0 * cells, f"Reading {path}", _REMEDY)
    return stored.read(use_threads=False).to_pandas()


def _arrow(source: io.BytesIO, path: Any) -> pd.DataFrame:
    return optional("pyarrow.ipc", "files", "Reading Arrow").open_file(source).read_pandas()


def _stata(source: io.BytesIO, path: Any) -> pd.DataFrame:
    """Return a data set in which labelled numbers are their labels, if every one has a label."""
    frame = pd.read_stata(source, convert_categoricals=False)
    for name, dates in frame.select_dtypes("datetime").items():
        # Stata's years have exactly 52 weeks, so the dates of its weeks are not evenly spaced.
        weeks, days = divmod(dates.dt.day_of_year - 1, 7)
        if not days.any() and 0 < weeks.max() < 52 and dates.dt.year.nunique() > 1:
            frame[name] = dates.dt.year + weeks / 52
    source.seek(0)
    try:
        labelled = pd.read_stata(source)
    except ValueError:  # Two numbers share a label.
        return frame
    for name, column in labelled.select_dtypes("category").items():
        if all(isinstance(label, str) for label in column.cat.categories):
            numbers = dict(zip(column.str.strip(), frame[name], strict=True))
            frame.attrs.setdefault(NUMBERS_OF, {})[name] = numbers
            frame[name] = column
    return frame


def workbook_rows(content: bytes, file: Any, sheet: str | None) -> tuple[Rows, bool]:
    """Return the rows of the named sheet, or of the only table; and if days count from 1904."""
    openpyxl = optional("openpyxl", "files", "Reading xlsx")

    def sheets(book: Any) -> dict[str, Rows]:
        for each in book.worksheets:
            each.reset_dimensions()  # Some programs record a wrong extent.
        return {
            each.title: [(number, row) for number, row in enumerate(each.rows, 1) if row]
            for each in book.worksheets
            if each.sheet_state == "visible" or each.title == sheet
        }

    try:
        with ignoring(UserWarning, module="openpyxl"):  # Of styles and extensions, never read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            values = sheets(book)
            formulas = sheets(openpyxl.load_workbook(io.BytesIO(content), read_only=True))
    except Exception as error:  # openpyxl lets errors of many kinds out of a damaged file.
        raise InputError(f"{file} is not a readable xlsx file: {error}") from None
    tables = [
        name
        for name, rows in values.items()
        if sum(sum(cell.value is not None for cell in row) > 1 for _, row in rows) > 1
    ]
    tables = [name for name in tables if not _ABOUT.fullmatch(name)] or tables
    if sheet is None and len(tables) > 1:
        raise InputError(
            f"{file} has tables on the sheets {listing(tables)}. Name one with ",
            Option("sheet"),
            ".",
        )
    if sheet is not None and sheet not in values:
        raise InputError(f"{file} has no sheet {sheet!r}, only {listing(values)}.")
    name = sheet or next(iter(tables), "")
    for (_, row), (_, written) in zip(values.get(name, []), formulas.get(name, []), strict=True):
        for cell, source in zip(row, written, strict=False):
            if cell.value is None and source.data_type == "f" and cell.data_type == "n":
                raise InputError(
                    f"{file}, cell {source.coordinate}: a formula has no saved value. Open the "
                    "file in a spreadsheet, and save it."
                )
    rows = values.get(name, [])
    width = max((len(row) for _, row in rows), default=0)
    padded = ((number, [*map(_value, row)] + [""] * (width - len(row))) for number, row in rows)
    return tidy(padded), book.epoch.year == 1904


def _value(cell: Any) -> Any:
    """Return a cell's value; an identifier keeps the leading zeros that its format shows."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
