"""What every notebook of the course must contain, checked on its cells without running them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

Cells = Sequence[Mapping[str, Any]]

FEWEST_WORDS = 500


def source(cell: Mapping[str, Any]) -> str:
    """Return a cell's text, which a file holds as a list of lines."""
    return "".join(cell["source"])


def _find(cells: Cells, heading: str) -> int:
    """Return the position of the cell that opens with a heading, or the number of cells."""
    for position, cell in enumerate(cells):
        if cell["cell_type"] == "markdown" and source(cell).split("\n")[0] == heading:
            return position
    return len(cells)


def count_words(cells: Cells) -> int:
    """Count the words before the exercises, less headings, formulas, code and links' targets."""
    lesson = cells[: _find(cells, "## Exercises")]
    text = "\n".join(source(cell) for cell in lesson if cell["cell_type"] == "markdown")
    text = re.sub(r"```.*?```|\$\$.*?\$\$", "", text, flags=re.DOTALL)
    text = re.sub(r"^#.*|`.*?`|\$.*?\$|\]\(.*?\)", "", text, flags=re.MULTILINE)
    return sum(bool(re.search(r"[^\W\d_]", word)) for word in text.split())


def _unsolved(cells: Cells) -> list[str]:
    start = _find(cells, "## Exercises")
    tasks = source(cells[start]) if start < len(cells) else ""
    numbers = re.findall(r"^(\d+)\. ", tasks, flags=re.MULTILINE)
    if not numbers:
        return ["It has no numbered list under '## Exercises'."]
    starts = [_find(cells, f"### Solution {number}") for number in numbers]
    found = []
    for number, first in zip(numbers, starts, strict=True):
        last = min([later for later in starts if later > first], default=len(cells))
        kinds = [cell["cell_type"] for cell in cells[first + 1 : last] if source(cell).strip()]
        if "code" not in kinds or kinds[-1] != "markdown":
            found.append(f"'### Solution {number}' needs code, then text that reads its result.")
    return found


def faults(cells: Cells) -> list[str]:
    """Return what a notebook lacks, in sentences."""
    found = []
    if "**You will learn**" not in source(cells[0]):
        found.append("Its first cell has no '**You will learn**'.")
    if (words := count_words(cells)) < FEWEST_WORDS:
        found.append(f"It has {words} words of explanation, and needs {FEWEST_WORDS}.")
    for position, cell in enumerate(cells, start=1):
        drawn = any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        if drawn and not cell["metadata"].get("alt"):
            found.append(f"Cell {position} draws a figure, and its metadata has no 'alt' text.")
    return found + _unsolved(cells)
