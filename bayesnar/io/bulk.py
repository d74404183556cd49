"""The body of a large text file, read by pandas' parser once its first lines are understood."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data.labels import listing
from bayesnar.exceptions import InputError, ignoring
from bayesnar.io.text import clean


@dataclass(frozen=True, eq=False)
class Body:
    """The rows of `content` from the byte `start`, which begins the line `line` of the file."""

    path: Any
    content: bytes
    start: int
    line: int
    separator: str
    width: int

    def read(self, numeric: Mapping[int, list[str]], decimal: str) -> pd.DataFrame:
        """Return all cells. The `numeric` columns, with their marks for gaps, become floats."""
        try:
            frame = self._parse(numeric, decimal)
        except InputError:
            raise
        except ValueError:  # Further down, a column holds more than plain numbers.
            frame = self._parse({}, decimal, as_objects=list(numeric))
        last = frame.pop(self.width)
        if last.notna().any() or (frame[self.width - 1].isna().any() and not self._is_even(frame)):
            self._refuse_ragged()
        blank = frame[0].isna().to_numpy()
        return frame[~blank | frame.notna().any(axis=1)] if blank.any() else frame

    def text(self, column: int) -> pd.Series:
        """Return one column as text."""
        return self._parse({}, ".", usecols=[column])[column]

    def _source(self) -> io.BytesIO:
        source = io.BytesIO(self.content)
        source.seek(self.start)
        return source

    def _parse(
        self,
        numeric: Mapping[int, list[str]],
        decimal: str,
        as_objects: Any = (),
        usecols: list[int] | None = None,
    ) -> pd.DataFrame:
        kinds: dict[int, Any] = dict.fromkeys(range(self.width + 1), "category")
        kinds |= dict.fromkeys(numeric, float) | dict.fromkeys(as_objects, object)
        kinds[self.width] = object
        try:
            with ignoring(pd.errors.ParserWarning):  # Of cells too many, which `read` refuses.
                frame = pd.read_csv(
                    self._source(),
                    sep=r"\s+" if self.separator == " " else self.separator,
                    header=None,
                    names=None if usecols else range(self.width + 1),
                    usecols=usecols,
                    index_col=False,
                    dtype=kinds,
                    decimal=decimal,
                    keep_default_na=False,
                    na_values={column: ["", *numeric.get(column, [])] for column in kinds},
                    skipinitialspace=self.separator != "\t",
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            self._refuse_ragged()
            raise InputError(f"{self.path}: {error}. Check its quotation marks.") from None
        for column in frame.columns.difference([*numeric, self.width]):
            frame[column] = cleaned(frame[column])
        return frame.set_axis(pd.RangeIndex(self.line, self.line + len(frame)))

    def _is_even(self, frame: pd.DataFrame) -> bool:
        """Say whether the count of separators proves that no row is short."""
        count = self.content.count(self.separator.encode(), self.start)
        return self.separator != " " and count == len(frame) * (self.width - 1)

    def _refuse_ragged(self) -> None:
        """Look at each row's length, which pandas does not report."""
        lines = io.TextIOWrapper(self._source(), "utf-8", newline="")
        spaced = self.separator != "\t"
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=spaced)
        try:
            for row in reader:
                if len(row) != self.width and any(cells := [clean(cell) for cell in row]):
                    check_length(cells, self.width, self.path, self.line + reader.line_num - 1)
        except csv.Error as error:
            line = self.line + reader.line_num - 1
            raise InputError(
                f"{self.path}, line {line}: {error}. Check its quotation marks."
            ) from None


def check_length(row: list[Any], width: int, path: Any, line: int) -> None:
    """Refuse a row that has fewer or more cells than its header."""
    if len(row) < width or any(cell != "" for cell in row[width:]):
        raise InputError(
            f"{path}, line {line}: {len(row)} cells under a header of {width}, beginning "
            f"{listing(row[:3])}. Mend or remove the line; quote any cell that holds the separator."
        )


def cleaned(column: pd.Series) -> pd.Series:
    """Return a column without padding, and with its empty cells missing."""
    return recoded(column, lambda cell: None if (cell := clean(cell)) == "" else cell)


def recoded(column: pd.Series, change: Any) -> pd.Series:
    """Apply a function once to each distinct cell that is not missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, distinct = pd.factorize(column)
    changed = pd.Index([change(cell) for cell in distinct], dtype=object, tupleize_cols=False)
    merged, kept = pd.factorize(changed)
    if not np.array_equal(merged, np.arange(len(merged))):
        codes = np.append(merged, -1).astype(codes.dtype)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, kept, validate=False), column.index)
