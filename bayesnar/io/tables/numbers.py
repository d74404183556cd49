"""Numbers as they are typed: decimal commas, grouped thousands, flags, and marks for gaps."""

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.network.edges import TRUTH
from bayesnar.exceptions import FileWarning, InputError, Option, Phrase, warn
from bayesnar.io.tables.table import Table
from bayesnar.support.arrays import FloatArray

LINKED = TRUTH | dict.fromkeys(["t", "y", "x", "wahr"], True)
LINKED |= dict.fromkeys(["f", "n", "falsch"], False)
_GAPS = ["NA", "N/A", "n.a.", "NaN", "<NA>", "NULL", "None", "#N/A", "-", "--", "–", "—"]
_GAPS += [".", "..", "...", "…", ":", "?", "\\N", "(NA)", "n.d.", "missing", "No data", "[x]"]
_MISSING = {"", *(mark.casefold() for mark in _GAPS)}
# Statistical offices mark a value as provisional, estimated and so on by letters after it.
_FLAGS = re.compile(
    r"(?<=\d)( (?!bn$)[bcdefinprsuz]{1,3}| ?\([a-z]{1,2}\)| ?\[[a-z]{1,2}\]| ?\*+| [EP])$"
    r"|(?<=^:) ?[a-z@]{1,3}$"
)
_UNIT = re.compile(r"^[$€£] ?(?=[-\d.])|(?<=^-)[$€£]|(?<=\d) ?[%$€£]$")
_SPACING = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "}
)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(cell: Any, table: Table) -> str:
    """Return a cell's text without its flags and unit; for a gap, the empty text."""
    text = _UNIT.sub("", _FLAGS.sub("", str(cell).translate(_SPACING).strip()))
    return "" if text.casefold() in _MISSING or str(cell) in table.codes.words else text


def numeric_share(table: Table, column: int) -> float:
    """Return the share of numbers among a column's values, or NaN if it has only gaps."""
    texts = [text for cell in table.sample(column) if (text := _bare(cell, table))]
    fits = [any(each.fullmatch(text) for each in _PATTERNS.values()) for text in texts]
    return float(np.mean(fits)) if texts else np.nan


def read_numbers(table: Table, columns: Sequence[int], *, gaps: bool = True) -> FloatArray:
    """Return the columns as floats. One decimal mark must fit all their cells."""
    block = table.cells.iloc[:, list(columns)]
    for place, column in enumerate(columns):
        if numbers_of := table.numbers_of.get(table.header[column]):
            block.isetitem(place, block.iloc[:, place].astype(object).map(numbers_of))
    typed = np.array([kind.kind in "fiub" for kind in block.dtypes], dtype=bool)
    values = block.iloc[:, typed].to_numpy(float, copy=bool(table.codes.numbers), na_value=np.nan)
    if not typed.all():
        ready = values
        values = np.empty(block.shape)
        values[:, typed] = ready
        written = np.asarray(columns)[~typed]
        codes, distinct = pd.factorize(block.iloc[:, ~typed].to_numpy(object).ravel())

        def fault(place: int, *problem: object) -> InputError:
            row, column = divmod(int(np.argmax(codes == place)), len(written))
            return table.fault(row, int(written[column]), *problem)

        numbers = np.append(_convert(distinct.tolist(), table, fault, gaps), np.nan)
        values[:, ~typed] = numbers[codes].reshape(len(block), -1)
    table.codes.blank(values)
    bad = np.argwhere(np.isinf(values) if gaps else ~np.isfinite(values))
    if bad.size:
        raise table.fault(int(bad[0, 0]), columns[bad[0, 1]], "must be a finite number")
    return values


def read_strengths(table: Table, columns: Sequence[int], *, gaps: bool = True) -> FloatArray:
    """Return the columns as `read_numbers` does, or as 1 and 0 if they hold truth values."""
    truths = _truths(table, columns)
    if truths is None or (not gaps and np.isnan(truths).any()):
        return read_numbers(table, columns, gaps=gaps)
    return truths


def holds_strengths(table: Table, column: int) -> bool:
    """Say whether a column is one of numbers or of truth values."""
    worded = bool(table.sample(column)) and _truths(table, [column]) is not None
    return worded or numeric_share(table, column) > 0.5


def _truths(table: Table, columns: Sequence[int]) -> FloatArray | None:
    block = table.cells.iloc[:, list(columns)]
    if any(kind.kind not in "Ob" for kind in block.dtypes):
        return None
    codes, distinct = pd.factorize(block.to_numpy(object).ravel())
    words = [str(cell).casefold() for cell in distinct]
    if not set(words) <= {*LINKED, *_MISSING}:
        return None
    truths = np.array([*(LINKED.get(word, np.nan) for word in words), np.nan], dtype=float)
    return truths[codes].reshape(block.shape)


def _convert(
    cells: list[Any], table: Table, fault: Callable[..., InputError], gaps: bool
) -> FloatArray:
    values = np.full(len(cells), np.nan)
    texts: dict[int, str] = {}
    for place, cell in enumerate(cells):
        if isinstance(cell, Real | Decimal):
            values[place] = float(cell)
        elif text := _bare(cell, table):
            texts[place] = text
    mark = _decimal_mark(texts, table, fault, gaps)
    units = {place: re.sub(r"[^%$€£]", "", str(cells[place])) for place in texts}
    typed = bool(np.isfinite(values).any())  # A spreadsheet holds 5% as 0.05.
    usual = "" if typed else next(iter(units.values()), "")
    for place, unit in units.items():
        if unit != usual:
            raise fault(place, "does not have the unit of the other numbers")
    plain = str.maketrans(
        {" ": None, ",": None} if mark == "." else {" ": None, ".": None, ",": "."}
    )
    values[list(texts)] = [float(text.translate(plain)) for text in texts.values()]
    return values


def _decimal_mark(
    texts: dict[int, str], table: Table, fault: Callable[..., InputError], gaps: bool
) -> str:
    misfits = {
        mark: next((i for i, text in texts.items() if not _PATTERNS[mark].fullmatch(text)), None)
        for mark in ([table.decimal] if table.decimal else [".", ","])
    }
    possible = [mark for mark, misfit in misfits.items() if misfit is None]
    if not possible:
        place = max(misfit or 0 for misfit in misfits.values())
        if any(pattern.fullmatch(texts[place]) for pattern in _PATTERNS.values()):
            raise fault(place, "does not have the decimal mark of the other numbers")
        code = None if re.search(r"\d", texts[place]) else texts[place]
        remedy = Phrase(". If it stands for a gap, name it with ", Option("missing", code))
        raise fault(place, "is not a finite number", remedy if gaps else "")
    if len(possible) == 1:
        return possible[0]

    # Only numbers such as 1.234 or 1,234 are left. The separator's own convention settles one.
    mark, other = (",", ".") if table.separator == ";" else (".", ",")
    doubt = "could have a decimal mark or a thousands separator"
    remedy = Phrase(". Name the decimal mark with ", Option("decimal"))
    for place, text in texts.items():
        if other in text:
            raise fault(place, doubt, remedy)
    marked = [place for place, text in texts.items() if mark in text]
    # A program that writes three decimals writes them for every number.
    whole = any(mark not in text and text != "0" for text in texts.values())
    dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", str(cell)) for cell in table.sample(0)[:1])
    if marked and (whole or (dotted_dates and mark == ".")):
        warn(FileWarning(fault(marked[0], doubt, ", and was read with decimals", remedy)))
    return mark


def plain_columns(head: Table, candidates: Sequence[int]) -> tuple[dict[int, list[str]], str]:
    """Return the columns that pandas can read as numbers, with their gaps, and the decimal mark.

    `head` holds the first rows of a large file.
    """
    samples = {column: head.sample(column) for column in candidates}
    cells = {cell for sample in samples.values() for cell in sample}
    shown = [
        mark
        for mark, other in (".,", ",.")
        if any(_PATTERNS[mark].fullmatch(c) and not _PATTERNS[other].fullmatch(c) for c in cells)
    ]
    if head.decimal:
        mark = head.decimal
    elif len(shown) == 1:
        mark = shown[0]
    elif head.separator == ",":
        mark = "."
    else:
        return {}, "."
    if mark == head.separator:
        return {}, "."
    plain = re.compile(rf"[-+]?(?!0\d)\d+([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII)
    gaps = list({*_GAPS, *_MISSING, *head.codes.words})
    numeric = (
        column
        for column, sample in samples.items()
        if sample and all(plain.fullmatch(cell) or cell in gaps for cell in sample)
    )
    return dict.fromkeys(numeric, gaps), mark
