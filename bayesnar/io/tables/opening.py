"""From a file of any format to its table."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from bayesnar.data import arguments
from bayesnar.data.missing import Codes
from bayesnar.exceptions import FileWarning, InputError, warn
from bayesnar.io.tables import binary, bulk, header_footer, numbers, text
from bayesnar.io.tables.archives import Opened, is_zip, open_file
from bayesnar.io.tables.table import Table, text_label
from bayesnar.io.tables.text import Rows
from bayesnar.support.aliases import MissingCodes

HEAD_BYTES = 2**16
"""Of a longer text, only so much at each end is looked at cell by cell."""
_HEAD_LINES = 100


class FileOptions(TypedDict, total=False):
    """The settings that every reader takes, for what a file leaves ambiguous."""

    missing: MissingCodes | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None


@dataclass(frozen=True, eq=False)
class Source:
    """An opened file, with the options that settle what it leaves ambiguous."""

    path: Any
    opened: Opened
    encoding: str | None
    decimal: str | None
    codes: Codes

    @classmethod
    def open(
        cls,
        path: Any,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        missing: Any = None,
    ) -> "Source":
        """Read a file's bytes."""
        if decimal is not None:
            arguments.choice(decimal, "decimal", [".", ","])
        opened = open_file(path, sheet)
        return cls(path, opened, encoding=encoding, decimal=decimal, codes=Codes.read(missing))

    @cached_property
    def utf8(self) -> bytes:
        """The content of a text file, in UTF-8."""
        return text.as_utf8(self.opened.content, self.path, self.encoding)

    def table(self, names: Iterable[Any] = (), nodes: Sequence[Any] | None = None) -> Table:
        """Return the table whose header has some of `names`.

        A table of series, for which `nodes` is not None, may have further rows in its header.
        """
        content = self.opened.content
        names = list(names)
        if (typed := binary.typed_table(content, self.path)) is not None:
            return self._of_typed(typed)
        separator = None
        from_1904 = False
        head = len(content)
        if is_zip(content):
            rows, from_1904 = binary.workbook_rows(content, self.path, self.opened.sheet)
        else:
            content = self.utf8
            head = _head_length(content)
            beginning = content[:head].decode()
            text.refuse_other_format(beginning, self.path)
            separator = text.find_separator(beginning, self.path)
            rows = text.split(beginning, separator, self.path, whole=head == len(content))
        if len(rows) < 2:
            raise InputError(f"{self.path} holds no table: it needs a header and at least one row.")
        header, levels, body = self._divide(rows, names, nodes)
        # The last row of a mere head may have been cut within quotation marks.
        end = self._end(body, header) if head == len(content) else len(body) - 1
        body = body[:end]
        table = replace(
            self._of_rows(header, levels, body), separator=separator, from_1904=from_1904
        )
        if head < len(content):
            above = max(line for line, _ in rows if line < body[0][0])
            table = self._with_whole_body(table, content, above, names)
        if nodes is not None:
            table = table.without_repeated_header()
        used = [place for place, name in enumerate(table.header) if name or table.sample(place)]
        return table if len(used) == len(table.header) else table.keep(used)

    def _of_typed(self, frame: pd.DataFrame) -> Table:
        if frame.empty:
            raise InputError(f"{self.path} has a header but no rows.")
        cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(np.arange(len(frame)) + 1)
        for place in [place for place, kind in cells.dtypes.items() if kind.kind in "OU"]:
            cells[place] = bulk.cleaned(cells[place].astype(object).map(_hashable))
        header = [text_label(text.clean(name)) for name in frame.columns]
        return Table(
            self.path,
            header,
            cells,
            decimal=self.decimal,
            codes=self.codes,
            numbers_of=frame.attrs.get(binary.NUMBERS_OF, {}),
        )

    def _divide(
        self, rows: Rows, names: list[Any], nodes: Sequence[Any] | None
    ) -> tuple[list[Any], list[list[Any]], Rows]:
        """Return the header, its further rows, and all the rows below."""
        start = header_footer.find_header(rows, names, nodes or ())
        header = rows[start][1]
        body = rows[start + 1 :]
        if not body:
            raise InputError(f"{self.path} has a header but no rows.")
        data = body[: header_footer.find_footer(body, header)]
        one_cell_more = all(len(row) == len(header) + 1 for _, row in data)
        if one_cell_more and any(row[-1] != "" for _, row in data):
            header = ["", *header]  # R leaves the column of row names out of the header.
        if nodes is None:
            return header, [], body[1:] if header_footer.has_units(body) else body
        further = header_footer.further_header_rows(body)
        levels = [row for _, row in rows[max(start - 1, 0) : start] + body[:further]]
        return header, [row for row in levels if len(row) == len(header)], body[further:]

    def _end(self, body: Rows, header: list[Any]) -> int:
        """Return the number of rows above any notes and totals."""
        end = header_footer.find_footer(body, header)
        while end > 3:
            word = header_footer.total_label(body[end - 1][1])
            if word is None or word in header:
                break
            if any(word in row for _, row in body[: end - 1]):
                break  # It is a node, with a row in every period.
            warn(FileWarning(f"The last row of {self.path}, {word!r}, was left out."))
            end -= 1
        return end

    def _of_rows(self, header: list[Any], levels: list[list[Any]], body: Rows) -> Table:
        width = (
            max(place for row in (header, *levels) for place, c in enumerate(row) if c != "") + 1
        )
        for line, row in body:
            bulk.check_length(row, width, self.path, line)
        cells = np.empty((len(body), width), dtype=object)
        cells[:] = [row[:width] for _, row in body]
        cells[cells == ""] = None
        titles, *others = ([text_label(cell) for cell in row[:width]] for row in (header, *levels))
        frame = pd.DataFrame(cells, [line for line, _ in body], dtype=object)
        return Table(
            self.path, titles, frame, decimal=self.decimal, codes=self.codes, levels=others
        )

    def _with_whole_body(self, head: Table, content: bytes, above: int, names: list[Any]) -> Table:
        """Return the table of a large file, whose first rows are `head` and follow line `above`."""
        separator = head.separator or ","
        lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
        start = sum(len(line.encode()) for line in islice(lines, above))
        tail = content[max(start, len(content) - HEAD_BYTES) :].splitlines(keepends=True)[1:]
        rows = text.split(b"".join(tail).decode(), separator, self.path, whole=False)
        end = self._end(rows, head.header)
        if 0 < end < len(rows):
            last_line = rows[end - 1][0]
            footer_bytes = sum(map(len, tail[last_line:]))
            content = content[:-footer_bytes]
        body = bulk.Body(
            self.path,
            content,
            start=start,
            line=above + 1,
            separator=separator,
            width=len(head.header),
        )
        labelling = {header_footer.fold(name) for name in names}
        candidates = [
            i for i, name in enumerate(head.header) if header_footer.fold(name) not in labelling
        ]
        numeric, decimal = numbers.plain_columns(head, candidates)
        return replace(head, cells=body.read(numeric, decimal), body=body)


def _head_length(content: bytes) -> int:
    """Return where a line ends that lies past the head; for a short text, its length."""
    ends = re.compile(rb"\r\n?|\n")
    past = next(islice(ends.finditer(content), _HEAD_LINES, None), None)
    if past is None:
        return len(content)
    found = ends.search(content, max(past.end(), HEAD_BYTES))
    return found.end() if found and 2 * found.end() < len(content) else len(content)


def _hashable(cell: Any) -> Any:
    return str(cell) if isinstance(cell, np.ndarray | list | dict) else cell
