"""The notebooks have the outline of a lesson. `make notebooks` runs them."""

import json
from pathlib import Path

import pytest

from notebooks.claims import CLAIMS
from notebooks.outline import count_words, faults

PATHS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def text(source):
    return {"cell_type": "markdown", "metadata": {}, "source": source}


def code(**metadata):
    figure = {"data": {"image/png": ""}}
    return {"cell_type": "code", "metadata": metadata, "source": "draw()", "outputs": [figure]}


def lesson():
    return [
        text("# A question\n\n**You will learn**"),
        text("word " * 497),
        code(alt="A line"),
        text("## Exercises\n\n1. Try it."),
        text("### Solution 1"),
        code(alt="Another line"),
        text("It rises."),
    ]


def test_the_course_has_ten_notebooks_at_most_and_claims_for_each():
    assert 0 < len(PATHS) <= 10
    assert [path.stem for path in PATHS] == list(CLAIMS)


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_a_notebook_is_a_lesson_and_has_been_run(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert faults(cells) == []
    assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")


def test_only_the_prose_of_the_lesson_counts_as_explanation():
    prose = text("## Title\nOne `two` $x + y$ [three](four.md) 5\n$$\nsix\n$$\n| seven | --- |")
    assert count_words([prose, code(), text("## Exercises\n\n1. Eight")]) == 3


@pytest.mark.parametrize(
    ("position", "cell", "message"),
    [
        (0, text("No aims here"), "You will learn"),
        (1, text("word " * 496), "499 words"),
        (2, code(), "'alt'"),
        (3, text("## Exercises"), "no numbered list"),
        (3, text("## Exercises\n\n1. Try it.\n2. And this."), "Solution 2"),
        (5, text("No code."), "Solution 1"),
        (6, code(alt="Unread"), "Solution 1"),
    ],
)
def test_each_lack_is_found(position, cell, message):
    cells = lesson()
    assert faults(cells) == []
    cells[position] = cell
    (found,) = faults(cells)
    assert message in found
