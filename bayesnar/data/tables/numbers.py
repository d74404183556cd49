"""Numbers as they are typed: decimal commas, grouped thousands, and marks for what is missing."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from bayesnar.arrays import FloatArray
from bayesnar.data.tables.table import Table

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "<na>",
    "null",
    "none",
    "#n/a",
    "-",
    "--",
    "–",
    "—",
    ".",
}
_SPACING = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "}
)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(table: Table, columns: Sequence[int], *, gaps: bool = True) -> FloatArray:
    """Return the columns as floats. One decimal mark must fit all their cells."""
    block = table.cells[:, columns]
    values = np.full(block.shape, np.nan)

    def fault(flat: int, problem: str) -> Exception:
        row, column = divmod(flat, len(columns))
        return table.fault(row, columns[column], problem)

    texts: dict[int, str] = {}
    for flat, cell in enumerate(block.ravel().tolist()):
        if isinstance(cell, Real | Decimal):
            values.flat[flat] = float(cell)
        elif (text := str(cell).translate(_SPACING).strip()).casefold() not in _MISSING:
            texts[flat] = text

    marks = [table.decimal] if table.decimal else [".", ","]
    misfits = {
        mark: next(
            (flat for flat, text in texts.items() if not _PATTERNS[mark].fullmatch(text)), None
        )
        for mark in marks
    }
    possible = [mark for mark in marks if misfits[mark] is None]
    if not possible:
        flat = max(misfit or 0 for misfit in misfits.values())
        mixed = any(pattern.fullmatch(texts[flat]) for pattern in _PATTERNS.values())
        raise fault(
            flat,
            "does not have the decimal mark of the other numbers"
            if mixed
            else "is not a finite number" + ". Leave the cell empty if it is a gap" * gaps,
        )
    if len(possible) == 2:
        # Only numbers such as 1.234 or 1,234 are left. The separator's own convention settles one.
        possible = ["," if table.separator == ";" else "."]
        other = "." if possible == [","] else ","
        if (flat := next((flat for flat, text in texts.items() if other in text), -1)) >= 0:
            raise fault(
                flat,
                "could have a decimal mark or a thousands separator. Name the decimal mark with "
                "decimal=",
            )
    plain = str.maketrans(
        {" ": None, ",": None} if possible[0] == "." else {" ": None, ".": None, ",": "."}
    )
    values.flat[list(texts)] = [float(text.translate(plain)) for text in texts.values()]
    if (bad := np.flatnonzero(np.isinf(values) if gaps else ~np.isfinite(values))).size:
        raise fault(int(bad[0]), "must be a finite number")
    return values
