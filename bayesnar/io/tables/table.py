"""A file's table: its cells under their header, and its columns picked by name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.data.frames import SAMPLE
from bayesnar.data.missing import Codes
from bayesnar.exceptions import InputError, Option
from bayesnar.io.tables.bulk import Body, recoded
from bayesnar.io.tables.header_footer import fold

NODE_NAMES = (
    *("node", "station", "site", "region", "state", "unit", "location", "id", "name", "label"),
    *("ref_area", "geo", "country code", "iso3", "country", "fips", "county", "district", "city"),
    *("ticker", "symbol", "entity", "area", "station id", "site id", "site num", "sensor"),
)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under a header, indexed by the file's line. An empty cell is missing.

    `levels` are further rows of the header. `body` can read a large file's column again as text.
    A workbook may count its days `from_1904`. `numbers_of` has those behind a column's labels.
    """

    path: Any
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    decimal: str | None = None
    codes: Codes = field(default_factory=Codes)
    levels: Sequence[list[str]] = ()
    body: Body | None = None
    from_1904: bool = False
    numbers_of: dict[str, dict[str, float]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def keep(self, columns: Sequence[int]) -> "Table":
        """Return the table of some columns."""
        return replace(
            self,
            header=[self.header[place] for place in columns],
            cells=self.cells.iloc[:, list(columns)],
            levels=[[level[place] for place in columns] for level in self.levels],
        )

    def without_header(self) -> "Table":
        """Return the table whose first row is what was taken for its header."""
        line = self.cells.index[0] - 1
        first = pd.DataFrame([self.header], index=[line], columns=self.cells.columns, dtype=object)
        # Labels must stay as they are written, even if a large file's were read as numbers.
        rest = pd.concat(map(self.column, range(len(self.header))), axis=1).astype(object)
        cells = pd.concat([first, rest.set_axis(first.columns, axis=1)])
        return replace(self, header=[str(i + 1) for i in range(first.size)], cells=cells, body=None)

    def without_repeated_header(self) -> "Table":
        """Leave out the rows that repeat the header, as they do where files were joined."""
        if self.cells.dtypes.iloc[-1].kind != "O":
            return self
        rows = np.flatnonzero(self.cells.iloc[:, -1] == self.header[-1])
        cells = self.cells.iloc[rows].to_numpy(object)
        same = rows[(np.where(pd.isna(cells), "", cells) == self.header).all(axis=1)]
        return replace(self, cells=self.cells.drop(self.cells.index[same])) if len(same) else self

    def sample(self, column: int) -> list[Any]:
        """Return filled cells from all along a column."""
        cells = self.cells.iloc[:, column]
        step = len(cells) // SAMPLE + 1
        found = pd.concat([cells.iloc[: SAMPLE // 10], cells.iloc[::step]]).dropna()
        return (found if len(found) else cells.dropna().iloc[:SAMPLE]).tolist()

    def column(self, place: int) -> pd.Series:
        """Return a column as it is written, even if a large file's was first read as numbers."""
        cells = self.cells.iloc[:, place]
        if self.body is not None and cells.dtype.kind == "f":
            return self.body.text(cells.name).loc[cells.index]
        return cells

    def key(self, place: int) -> pd.Series:
        """Return a column in which an empty cell repeats the one above, if that is its habit."""
        cells = self.column(place)
        filled = cells.notna().to_numpy()
        if len(filled) and filled[0] and filled.mean() < 0.8 and cells[filled].is_unique:
            return cells.ffill()
        return cells

    def names(self, column: int) -> pd.Series:
        """Return a column of labels, as text."""
        values = self.key(column)
        if (empty := values.isna()).any():
            raise self.fault(
                int(np.argmax(empty)), column, "is empty. Name the node, or remove the line"
            )
        return recoded(values, text_label)

    def find(self, given: Any, usual: Sequence[str], option: str) -> int | None:
        """Return the column that is named, or else the first with a `usual` name, if any."""
        folded = [fold(title) for title in self.header]
        for name in usual if given is None else [given]:
            exact = [place for place, title in enumerate(self.header) if title == name]
            wanted = fold(name)
            found = exact or [place for place, title in enumerate(folded) if title == wanted]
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
        near = labels.near_matches(names, self.header) if len(names) == 1 else []
        offer = f"Close to it is {labels.listing(near)};"
        if not near:
            found = labels.listing(self.header)
            offer = f"Its header reads {found}. If that is data, add a header. Otherwise"
        return InputError(
            f"{self.path} has no column {' or '.join(map(repr, names))}. {offer} name the column "
            "with ",
            Option(option),
            ".",
        )

    def others(self, *taken: int | None) -> list[int]:
        """Return the remaining columns, less one without a name that numbers the rows."""
        numbering = [
            place
            for place in {0, len(self.header) - 1}
            if self.header[place] in ("", "Unnamed: 0", "#")
            and all(text_label(cell).isdigit() for cell in self.sample(place))
        ]
        left_out = {*taken, *numbering}
        return [place for place in range(len(self.header)) if place not in left_out]

    def counts_rows(self, column: int) -> bool:
        """Say whether a column holds whole numbers that go up by one from each row to the next."""
        numbers = pd.to_numeric(self.cells.iloc[:, column].astype(object), errors="coerce")
        return len(self) > 2 and bool((numbers.diff().iloc[1:] == 1).all())

    def fault(self, row: int, column: int, *problem: object) -> InputError:
        """Return the error that points at one cell."""
        cell = self.cells.iloc[row, column]
        shown = "the cell" if pd.isna(cell) else labels.show(cell)
        return InputError(
            f"{self.path}, line {self.cells.index[row]}, column {self.header[column]!r}: {shown} ",
            *problem,
            ".",
        )


def text_label(cell: Any) -> str:
    """Return a label as text, without the guard that keeps it text in a spreadsheet."""
    if not isinstance(cell, str):
        return labels.key(cell)
    return cell[1:] if re.match(r"'+[-=+@\d]", cell) else cell


class Spelling:
    """Spells names as the `known` nodes do, where only case, spacing or an added label differs."""

    def __init__(self, known: Iterable[Any]) -> None:
        known = list(known)
        folded = [fold(each) for each in known]
        counts = Counter(folded)
        self.keys = set(map(labels.key, known))
        self._folded = {
            key: each for key, each in zip(folded, known, strict=True) if counts[key] == 1
        }

    def __call__(self, name: Any) -> Any:
        if labels.key(name) in self.keys or not self.keys:
            return name
        code = str(name).split(":")[0].removesuffix(".0")  # As in "AT: Austria" and "1001.0".
        return self._folded.get(fold(name), self._folded.get(fold(code), name))

    def knows(self, name: Any) -> bool:
        """Say whether a name is that of a node."""
        return labels.key(self(name)) in self.keys
