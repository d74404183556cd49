"""Tell a table from what surrounds it: titles above, further header rows, and notes below."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from bayesnar.data import labels
from bayesnar.data.times.reading import is_time
from bayesnar.io.tables.text import Rows

_TITLE_ROWS = 60
_HEADER_ROWS = 3
_FOOTER_ROWS = 40
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?( [a-z]{1,3})?")
_NOTE = re.compile(
    r"[#*(©†`].*|.*:|[^:\d]{2,30}: .*|(data )?(sources?|notes?|quelle|fonte|fuente) .*", re.I | re.S
)
_RULE = re.compile(r"[-=_*]{3,}|end|eof", re.I)
_TOTAL = re.compile(
    r"((grand )?totals?|sum|mean|average|median|min(imum)?|max(imum)?|std|summe|gesamt|totale):?",
    re.I,
)


def fold(name: Any) -> str:
    """Return a header's text without regard to case, spaces or underscores."""
    # SDMX writes a column's code and its label, as in "REF_AREA: Reference area".
    code = re.sub(r"^([A-Z_]{3,}): ?\S.*", r"\1", labels.key(name))
    return re.sub(r"[\s_]+", "", code.casefold())


def is_number(cell: Any) -> bool:
    """Say whether a cell looks like a number, in any country's spelling."""
    return bool(_NUMBER.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _holds_data(row: list[Any]) -> bool:
    return any(
        not isinstance(cell, str) or is_number(cell) or is_time(cell) for cell in _filled(row)
    )


def find_header(rows: Rows, names: Iterable[Any], nodes: Iterable[Any]) -> int:
    """Return the place of the header: the first full row, preferably with `names` or `nodes`."""
    top = [row for _, row in rows[: 3 * _TITLE_ROWS]]
    width = Counter(map(len, top[len(top) // 3 :])).most_common(1)[0][0]
    most = max(len(_filled(row)) for row in top if len(row) == width)
    full = [
        place
        for place, row in enumerate(top[:_TITLE_ROWS])
        if len(_filled(row)) >= max(most - 1, 2) and not str(row[0]).startswith("# ")
    ]
    expected = {fold(name) for name in names if name is not None}
    known = set(map(fold, nodes))

    def score(place: int) -> tuple[bool, int, bool]:
        cells = _filled(top[place])
        folded = set(map(fold, cells))
        # Nodes that are numbers would turn up among the values of any row.
        listed = {fold(cell) for cell in cells if not is_number(cell)} & known
        title = len(cells) == 2 and str(cells[0]).endswith(":")
        matches = len(folded & expected)
        if len(listed) > 1:
            matches += len(listed)
        return not title, matches, 2 < len(cells) <= width

    if not full:
        return 0
    # The header stands above the data, or looks like data itself.
    data = [place for place in full if len(_filled(top[place])) > 2 and _holds_data(top[place])]
    above = [place for place in full if not data or place <= data[0]]
    return max(above, key=score)


def further_header_rows(body: Rows) -> int:
    """Count the rows of units or of further names between a header and its first numbers."""
    top = body[: _HEADER_ROWS + 1]
    return next((place for place, (_, row) in enumerate(top) if _holds_data(row)), 0)


def has_units(body: Rows) -> bool:
    """Say whether the first row has only words above numbers, or the formats of an RDB file."""
    if len(body) > 1 and all(re.fullmatch(r"\d+[sdn]", str(cell)) for cell in body[0][1]):
        return True
    if len(body) < 2 or body[0][1][0] != "" or _holds_data(body[0][1]):
        return False
    above = (below for cell, below in zip(body[0][1], body[1][1], strict=False) if cell != "")
    return all(map(is_number, above))


def find_footer(body: Rows, header: list[Any]) -> int:
    """Return the place at which notes below the table begin, or the number of rows."""
    width = len(_filled(header))
    start = len(body)
    for place in range(len(body) - 1, 0, -1):  # Notes of any length may follow a rule.
        cells = _filled(body[place][1])
        if len(cells) > 1:
            break
        if _RULE.fullmatch(str(cells[0])):
            start = place
    for place in range(start - 1, max(start - _FOOTER_ROWS, 0), -1):
        row = body[place][1]
        cells = _filled(row)
        first = cells[0]
        worded = isinstance(first, str) and not _holds_data([first]) and first not in header
        ragged = len(row) < width or len(cells) > len(header)
        if worded and _NOTE.fullmatch(first) and (len(cells) <= 2 or ragged):
            start = place
        elif _holds_data(row) or (len(cells) >= width and not ragged):
            break
        elif worded and " " in first and (ragged or len(cells) == 1):
            start = place
    return start


def total_label(row: list[Any]) -> str | None:
    """Return the word by which a row of numbers calls itself a total, if it does."""
    words = [cell for cell in _filled(row) if not is_number(cell)]
    alone = len(words) == 1 and len(_filled(row)) > 1 and _TOTAL.fullmatch(str(words[0]))
    return words[0] if alone else None
