"""Open a file as numbered rows of cells, whatever its format, encoding and separator."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from bayesnar.data.labels import listing
from bayesnar.exceptions import FileWarning, InputError, warn
from bayesnar.files import as_path
from bayesnar.resources import MAX_FILE_BYTES, optional, require_memory

Rows = list[tuple[int, list[Any]]]
"""Each row's number in the file, and its cells. An empty cell is the empty text."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"
_FLOATS_A_BYTE = 4


def read_cells(path: Any, encoding: str | None, sheet: str | None) -> tuple[Rows, str | None]:
    """Return the rows that are not empty, and a text file's separator."""
    file = as_path(path)
    try:
        _refuse_large(file.stat().st_size, path)
        with file.open("rb") as opened:
            content = opened.read(MAX_FILE_BYTES + 1 if not file.is_file() else -1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    _refuse_large(len(content), path)
    separator = None
    if content.startswith(b"PAR1"):
        rows = _parquet(content, file)
    elif content.startswith(b"PK\x03\x04"):
        rows = _workbook(content, file, sheet)
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89")):
        raise InputError(
            f"{path} is not CSV, TSV, Parquet or xlsx. Unpack it, or save it as one of them."
        )
    else:
        rows, separator = _delimited(_decode(content, file, encoding), file)
    rows = [(number, [_clean(cell) for cell in row]) for number, row in rows]
    rows = [(number, row) for number, row in rows if row.count("") < len(row)]
    if len(rows) < 2:
        raise InputError(f"{path} holds no table: it needs a header and at least one row.")
    return rows, separator


def _refuse_large(size: int, path: Any) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds over {MAX_FILE_BYTES / 1024**3:g} GiB, the limit. Keep fewer columns."
        )
    require_memory(
        _FLOATS_A_BYTE * size, f"Reading {path}", "Load it yourself, and pass the arrays."
    )


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return "" if pd.isna(cell) is True else cell


def _decode(content: bytes, file: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if start.count(0) > len(start) / 5:
        marked = marked or (
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(
                f"{file} is not valid {encoding or marked}. Name its encoding with encoding=."
            ) from None
        text = _decode(content, file, "cp1252")
        line = text[: getattr(error, "start", 0)].count("\n")
        warn(
            FileWarning(
                f"{file} is not UTF-8, so it was read as Windows-1252, in which line {line + 1} is "
                f"{text.split(chr(10))[line].strip()[:60]!r}. If names look wrong, pass encoding=."
            )
        )
    if "\0" in text:
        raise InputError(f"{file} is not text, Parquet or xlsx. Save it as one of them.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _delimited(text: str, file: Path) -> tuple[Rows, str]:
    def split(separator: str, most: int | None = None) -> Rows:
        reader = csv.reader(
            io.StringIO(text, newline=""),
            delimiter=separator,
            skipinitialspace=separator != "\t",
            strict=most is None,
        )
        try:
            return [(reader.line_num, row) for row in islice(reader, most)]
        except csv.Error as error:
            if most is not None:
                return []
            raise InputError(
                f"{file}, line {reader.line_num}: {error}. Check its quotation marks."
            ) from None

    def evenness(separator: str) -> int:
        widths = Counter(len(row) for _, row in split(separator, 200) if len(row) > 1)
        return max(widths.values(), default=0)

    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = declared[1] if declared else max(_SEPARATORS, key=evenness)
    if not evenness(separator) and text.strip():
        raise InputError(
            f"{file} has only one column. Separate the columns by commas, semicolons or tabs."
        )
    return split(separator)[bool(declared) :], separator


def _parquet(content: bytes, file: Path) -> Rows:
    parquet = optional("pyarrow.parquet", "files", "Reading Parquet")
    try:
        stored = parquet.ParquetFile(io.BytesIO(content))
        require_memory(
            10.0 * stored.metadata.num_rows * stored.metadata.num_columns,
            f"Reading {file}",
            "Load it yourself, and pass the arrays.",
        )
        frame = stored.read(use_threads=False).to_pandas()
    except InputError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{file} is a damaged Parquet file: {error}") from None
    if frame.index.names != [None] or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(
            names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    return list(enumerate([list(frame.columns), *frame.astype(object).to_numpy().tolist()]))


def _workbook(content: bytes, file: Path, sheet: str | None) -> Rows:
    openpyxl = optional("openpyxl", "files", "Reading xlsx")

    def sheets(values: bool) -> dict[str, list[Any]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for each in book.worksheets:
            each.reset_dimensions()  # Some programs record a wrong extent.
        return {
            each.title: list(each.rows)
            for each in book.worksheets
            if each.sheet_state == "visible" or each.title == sheet
        }

    try:
        _refuse_large(
            sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist()), file
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            values, formulas = sheets(True), sheets(False)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets errors of many kinds out of a damaged file.
        raise InputError(f"{file} is not a readable xlsx file: {error}") from None
    tables = [
        name
        for name, rows in values.items()
        if sum(sum(cell.value is not None for cell in row) > 1 for row in rows) > 1
    ]
    if sheet is None and len(tables) > 1:
        raise InputError(
            f"{file} has tables on the sheets {listing(tables)}. Name one with sheet=."
        )
    if sheet is not None and sheet not in values:
        raise InputError(f"{file} has no sheet {sheet!r}, only {listing(values)}.")
    name = sheet or next(iter(tables), "")
    for row, written in zip(values.get(name, []), formulas.get(name, []), strict=True):
        for cell, source in zip(row, written, strict=False):
            if cell.value is None and source.data_type == "f" and cell.data_type == "n":
                raise InputError(
                    f"{file}, cell {source.coordinate}: a formula has no saved value. Open the "
                    "file in a spreadsheet, and save it."
                )
    width = max(map(len, values.get(name, [])), default=0)
    return [
        (number, [_value(cell) for cell in row] + [""] * (width - len(row)))
        for number, row in enumerate(values.get(name, []), 1)
    ]


def _value(cell: Any) -> Any:
    """Return a cell's value; an identifier keeps the leading zeros that its format shows."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
