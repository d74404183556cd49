"""The body of a large text file, read by a fast parser once its first lines are understood."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from bayesnar.data.labels import listing
from bayesnar.exceptions import InputError, ignoring
from bayesnar.io.tables.text import allow_long_cells, clean
from bayesnar.support.arrays import IntArray

_CHUNK_ROWS = 2**17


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
        frame = self._by_arrow(numeric, decimal, range(self.width))
        if frame is None:
            frame = self._by_pandas(numeric, decimal)
        blank = frame[0].isna().to_numpy()
        return frame[~blank | frame.notna().any(axis=1)] if blank.any() else frame

    def text(self, column: int) -> pd.Series:
        """Return one column as text."""
        frame = self._by_arrow({}, ".", [column])
        return (self._parse({}, ".", [column]) if frame is None else frame)[column]

    def _by_arrow(
        self, numeric: Mapping[int, list[str]], decimal: str, columns: Sequence[int]
    ) -> pd.DataFrame | None:
        """Return the cells of a flawless file, which is faster, if pyarrow is installed."""
        try:
            import pyarrow as pa
            from pyarrow import csv as arrow
        except ImportError:
            return None
        if self.separator == " " or not self.separator.isascii():
            return None
        text = pa.dictionary(pa.int32(), pa.string())
        kinds = {str(i): pa.float64() if i in numeric else text for i in range(self.width)}
        gaps = ["", *{mark for marks in numeric.values() for mark in marks}]
        try:
            table = arrow.read_csv(
                pa.BufferReader(pa.py_buffer(self.content)[self.start :]),
                arrow.ReadOptions(use_threads=False, block_size=2**23, column_names=list(kinds)),
                arrow.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow.ConvertOptions(
                    column_types=kinds,
                    null_values=gaps,
                    decimal_point=decimal,
                    check_utf8=False,
                    include_columns=list(map(str, columns)),
                ),
            )
        except pa.ArrowInvalid:
            return None
        frame = table.to_pandas(use_threads=False, split_blocks=True).set_axis(columns, axis=1)
        for column in frame.columns.difference(list(numeric)):
            if frame[column].cat.categories.str.contains('["\r\n]').any():
                return None  # Arrow passes over stray quotation marks.
            frame[column] = cleaned(frame[column])
        return self._numbered(frame)

    def _by_pandas(self, numeric: Mapping[int, list[str]], decimal: str) -> pd.DataFrame:
        try:
            frame = self._parse(numeric, decimal)
        except InputError:
            raise
        except ValueError:  # Further down, a column holds more than plain numbers.
            frame = self._parse({}, decimal)
        if frame[self.width - 1].isna().any() and not self._is_even(frame):
            self._refuse_ragged()
        return frame

    def _numbered(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.set_axis(pd.RangeIndex(self.line, self.line + len(frame)))

    def _source(self) -> io.BytesIO:
        source = io.BytesIO(self.content)
        source.seek(self.start)
        return source

    def _parse(
        self, numeric: Mapping[int, list[str]], decimal: str, usecols: list[int] | None = None
    ) -> pd.DataFrame:
        """Return the cells, with each text column as categories.

        Pandas' own categories will not do: from version 3.1 it turns 007 and 1.000 into numbers.
        """
        worded = [column for column in usecols or range(self.width) if column not in numeric]
        numbers = []
        words = defaultdict(list)
        overlong = False
        for chunk in self._chunks(numeric, decimal, usecols):
            if not usecols and chunk.pop(self.width).notna().any():
                overlong = True
            for column in worded:
                codes, distinct = pd.factorize(chunk[column].to_numpy())
                words[column].append(_categorical(codes, distinct))
            numbers.append(chunk[list(numeric)])
        if overlong:
            self._refuse_ragged()
        frame = pd.concat(numbers, ignore_index=True)
        texts = {
            column: cleaned(pd.Series(union_categoricals(each), copy=False))
            for column, each in words.items()
        }
        frame = pd.concat([frame, pd.DataFrame(texts, frame.index, copy=False)], axis=1)
        return self._numbered(frame.sort_index(axis=1))

    def _chunks(
        self, numeric: Mapping[int, list[str]], decimal: str, usecols: list[int] | None
    ) -> Iterator[pd.DataFrame]:
        """Yield stretches of rows, with one more column for any cells too many."""
        kinds = dict.fromkeys(range(self.width + 1), object) | dict.fromkeys(numeric, float)
        try:
            with ignoring(pd.errors.ParserWarning):  # Of cells too many, which are refused.
                yield from pd.read_csv(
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
                    chunksize=_CHUNK_ROWS,
                )
        except pd.errors.ParserError as error:
            self._refuse_ragged()
            raise InputError(f"{self.path}: {error}. Check its quotation marks.") from None

    def _is_even(self, frame: pd.DataFrame) -> bool:
        """Say whether the count of separators proves that no row is short."""
        count = self.content.count(self.separator.encode(), self.start)
        return self.separator != " " and count == len(frame) * (self.width - 1)

    def _refuse_ragged(self) -> None:
        """Look at each row's length, which pandas does not report."""
        lines = io.TextIOWrapper(self._source(), "utf-8", newline="")
        allow_long_cells(len(self.content))
        spaced = self.separator != "\t"
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=spaced)
        try:
            for row in reader:
                if len(row) == self.width:
                    continue
                cells = [clean(cell) for cell in row]
                if any(cells):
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

    def clean_or_missing(cell: Any) -> Any:
        cell = clean(cell)
        return None if cell == "" else cell

    return recoded(column, clean_or_missing)


def recoded(column: pd.Series, change: Any) -> pd.Series:
    """Apply a function once to each distinct cell that is not missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        distinct = column.cat.categories
    else:
        codes, distinct = pd.factorize(column)
    changed = pd.Index([change(cell) for cell in distinct], dtype=object, tupleize_cols=False)
    merged, kept = pd.factorize(changed)
    if not np.array_equal(merged, np.arange(len(merged))):
        codes = np.append(merged, -1).astype(codes.dtype)[codes]
    return pd.Series(_categorical(codes, kept), column.index, copy=False)


def _categorical(codes: IntArray, distinct: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)
