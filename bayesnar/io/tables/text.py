"""Delimited text as numbered rows of cells, whatever its encoding and separator."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import chardet
import pandas as pd

from bayesnar.exceptions import FileWarning, InputError, Option, Phrase, warn

Rows = list[tuple[int, list[Any]]]
"""Each row's line in the file, and its cells. An empty cell is the empty text."""

# Only one code page is a candidate: a few accented labels cannot tell one from another.
_ENCODINGS = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_DOS_END_OF_FILE = b"\x1a"
_SEPARATORS = "\t;|,"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]')  # Excel's first line.
_SAMPLE_LINES = 200  # Enough for the table to outweigh any titles above it.
_FORMATS = "CSV, TSV, Parquet, Stata or xlsx"
_OTHER_FORMATS = {
    "JSON": r'(\[\s*)?\{\s*"',
    "XML or a web page": r"<(\?xml|!doctype|html)",
    "GML": r"graph\s*\[",
    "a Pajek file": r"\*(vertices|network)\s",
}


def clean(cell: Any) -> Any:
    """Return a cell without padding, and a missing one as the empty text."""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    return "" if pd.isna(cell) is True else cell


def tidy(rows: Iterable[tuple[int, list[Any]]]) -> Rows:
    """Return the rows that are not empty, with their cells cleaned."""
    cleaned = ((line, [clean(cell) for cell in row]) for line, row in rows)
    return [(line, row) for line, row in cleaned if row.count("") < len(row)]


def as_utf8(content: bytes, path: Any, encoding: str | None) -> bytes:
    """Return a text file's content in UTF-8, without a byte-order mark."""
    remedy = Phrase("name its encoding with ", Option("encoding"), ".")
    not_text = InputError(f"{path} is not {_FORMATS}. Save it as one of them, or ", remedy)
    codec = (
        encoding
        or chardet.detect(
            content.replace(_DOS_END_OF_FILE, b" "),  # It would make a short file look binary.
            include_encodings=_ENCODINGS,
            max_bytes=sys.maxsize,  # The only accent may be in the last line.
            compat_names=False,
        )["encoding"]
    )
    if codec is None:
        raise not_text
    utf8 = content
    try:
        if encoding or codec != "ascii":  # ASCII is UTF-8 already, which spares two copies.
            utf8 = content.decode(codec).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise InputError(f"{path} is not valid {codec}. Save it as UTF-8, or ", remedy) from None
    if b"\0" in utf8:
        raise not_text
    if codec == "cp1252" and not encoding:
        _warn_of_code_page(content, path)
    return utf8.rstrip(_DOS_END_OF_FILE)


def _warn_of_code_page(content: bytes, path: Any) -> None:
    """Show the first line that another code page would read differently."""
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(content), "cp1252"), 1):
        if not line.isascii():
            warn(
                FileWarning(
                    f"{path} is not UTF-8, so it was read as Windows-1252, in which line "
                    f"{number} is {line[:60].strip()!r}. If names look wrong, pass ",
                    Option("encoding"),
                    ".",
                )
            )
            return


def refuse_other_format(text: str, path: Any) -> None:
    """Name the format of a text that is no table."""
    for name, opening in _OTHER_FORMATS.items():
        if re.match(rf"\s*({opening})", text, re.IGNORECASE):
            raise InputError(
                f"{path} is {name}, which cannot be read. Save a table as {_FORMATS}, and a "
                "network as such a table, GAL, GWT or GraphML."
            )


def find_separator(text: str, path: Any) -> str:
    """Return the separator that is declared, or that cuts most lines into equally many cells."""

    def evenness(separator: str) -> int:
        try:
            rows = list(islice(_reader(text, separator, strict=False), _SAMPLE_LINES))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]
    separator = max(_SEPARATORS, key=evenness)
    # Spaces come last, since they also stand within names and titles.
    lines = sum(1 for line in islice(io.StringIO(text, newline=""), _SAMPLE_LINES) if line.strip())
    if evenness(separator) <= lines / 4 and evenness(" ") > max(lines / 2, evenness(separator)):
        return " "
    if not evenness(separator) and text.strip():
        raise InputError(
            f"{path} has only one column. Separate the columns by commas, semicolons or tabs."
        )
    return separator


def allow_long_cells(length: int) -> None:
    """Raise the limit of Python's reader, which an outline of a region can exceed."""
    csv.field_size_limit(max(csv.field_size_limit(), min(length, 2**31 - 1)))


def _reader(text: str, separator: str, strict: bool) -> Any:
    allow_long_cells(len(text))
    if separator != " ":  # Padding may follow a closing quotation mark.
        text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
    lines: Iterable[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=strict)


def split(text: str, separator: str, path: Any, *, whole: bool = True) -> Rows:
    """Return the rows of a text. One that is not `whole` may end within quotation marks."""
    reader = _reader(text, separator, strict=whole)
    try:
        rows = tidy((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Check its quotation marks."
        ) from None
    return rows[1:] if _DECLARED_SEPARATOR.match(text) else rows
