"""A file's table: its header found, and its columns picked by name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.data.tables.cells import read_cells
from bayesnar.exceptions import InputError

NODE_NAMES = (
    "node",
    "station",
    "site",
    "region",
    "state",
    "unit",
    "location",
    "id",
    "name",
    "label",
)

_TITLE_ROWS = 20


def fold(name: Any) -> str:
    """Return a header's text without regard to case, spaces or underscores."""
    return re.sub(r"[\s_]+", "", labels.key(name).casefold())


@dataclass(frozen=True, eq=False)
class Table:
    """Cells of shape (row, column) under a header, with the file's line of each row."""

    path: Any
    header: list[str]
    cells: Any
    lines: list[int]
    separator: str | None
    decimal: str | None

    @classmethod
    def read(
        cls,
        path: Any,
        expected: Iterable[Any] = (),
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Table":
        """Find the header below any title: the first full row, preferably with `expected` names."""
        if decimal is not None:
            arguments.choice(decimal, "decimal", [".", ","])
        rows, separator = read_cells(path, encoding, sheet)
        while len(rows) > 2 and str(rows[0][1][0]).startswith("# "):
            rows = rows[1:]
        filled = [len(row) - row.count("") for _, row in rows]
        usual = Counter(filled).most_common(1)[0][0]
        full = [
            place for place, count in enumerate(filled[:_TITLE_ROWS]) if count >= max(usual - 1, 2)
        ]
        names = {fold(name) for name in expected if name is not None}
        named = [place for place in full if names & set(map(fold, rows[place][1]))]
        start = (named or full or [0])[0]
        (_, header), body = rows[start], rows[start + 1 :]
        if not body:
            raise InputError(f"{path} has a header but no rows.")
        if all(len(row) == len(header) + 1 for _, row in body) and any(
            row[-1] != "" for _, row in body
        ):
            header = ["", *header]  # R leaves the column of row names out of the header.
        width = max(place for place, name in enumerate(header) if name != "") + 1
        for line, row in body:
            if len(row) < width or any(cell != "" for cell in row[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under a header of {width}, beginning "
                    f"{labels.listing(row[:3])}. Mend or remove the line; quote any cell that "
                    "holds the separator."
                )
        cells = np.empty((len(body), width), dtype=object)
        cells[:] = [row[:width] for _, row in body]
        used = [
            place
            for place in range(width)
            if header[place] != "" or any(cell != "" for cell in cells[:, place])
        ]
        titles = [text_label(header[place]) for place in used]
        return cls(path, titles, cells[:, used], [line for line, _ in body], separator, decimal)

    def find(self, given: Any, usual: Sequence[str], option: str) -> int | None:
        """Return the column that is named, or else the first with a `usual` name, if any."""
        for name in usual if given is None else [given]:
            exact = [place for place, title in enumerate(self.header) if title == name]
            found = exact or [
                place for place, title in enumerate(self.header) if fold(title) == fold(name)
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has more than one column {name!r}. Rename or remove the others."
                )
            if found:
                return found[0]
        if given is not None:
            raise self._absent([given], option)
        return None

    def require(self, given: Any, usual: Sequence[str], option: str) -> int:
        """Return what `find` does, or refuse."""
        place = self.find(given, usual, option)
        if place is None:
            raise self._absent(usual[:3], option)
        return place

    def _absent(self, names: Sequence[Any], option: str) -> InputError:
        return InputError(
            f"{self.path} has no column {' or '.join(map(repr, names))}. Its header reads "
            f"{labels.listing(self.header)}; add a header if that is data, or name the column with "
            f"{option}=."
        )

    def others(self, *taken: int | None) -> list[int]:
        """Return the remaining columns, less a first one without a name that numbers the rows."""
        counts = [text_label(cell) for cell in self.cells[:, 0]]
        numbering = self.header[0] in ("", "Unnamed: 0", "#") and all(
            each.isdigit() for each in counts
        )
        return [place for place in range(numbering, len(self.header)) if place not in taken]

    def names(self, column: int) -> pd.Series:
        """Return a column of labels, as text."""
        values = pd.Series(
            [text_label(cell) for cell in self.cells[:, column]], self.lines, dtype=object
        )
        if (values == "").any():
            raise self.fault(
                int(np.argmax(values == "")), column, "is empty. Name the node, or remove the line"
            )
        return values

    def fault(self, row: int, column: int, problem: str) -> InputError:
        """Return the error that points at one cell."""
        cell = self.cells[row, column]
        shown = "the cell" if cell == "" else labels.show(cell)
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {self.header[column]!r}: {shown} "
            f"{problem}."
        )


def text_label(cell: Any) -> str:
    """Return a label as text, without the guard that keeps it text in a spreadsheet."""
    if not isinstance(cell, str):
        return labels.key(cell)
    return cell[1:] if re.match(r"'+[-=+@\d]", cell) else cell


def respell(names: Iterable[str], known: Iterable[Any]) -> list[Any]:
    """Return header names as `known` spells them, where only case or spacing differs."""
    known = list(known)
    exact, counts = set(map(labels.key, known)), Counter(map(fold, known))
    spelling = {fold(each): each for each in known if counts[fold(each)] == 1}
    return [name if labels.key(name) in exact else spelling.get(fold(name), name) for name in names]
