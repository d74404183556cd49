"""Short text and HTML displays, in which users' labels stay text."""

import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from bayesnar.exceptions import Phrase

_WIDTH = 98
"""The characters in a line of text, so that it fits a notebook's cell."""
_MOST_OPEN_ROWS = 16
"""A notebook folds a longer table away, if a conclusion stands for it."""


def format_number(value: float) -> str:
    """Write a number with four significant digits, or as a whole number if that has more."""
    return f"{value:.0f}" if 1e3 < abs(value) < 1e9 else f"{value + 0.0:.4g}"


def html_table(table: pd.DataFrame, index: bool = True) -> str:
    """Write a table as HTML, with every label and cell escaped."""
    flat = table.reset_index() if index else table
    head = "".join(f"<th>{escape(str(name))}</th>" for name in flat.columns)

    def cell(value: object) -> str:
        if pd.isna(value):
            return "<td></td>"
        text = format_number(value) if isinstance(value, float) else str(value)
        return f"<td>{escape(text)}</td>"

    rows = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in flat.itertuples(index=False))
    # The class stops MathJax in a notebook from typesetting a label such as $x$.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr>{head}</tr></thead>'
        f"<tbody>{rows}</tbody></table>"
    )


@dataclass(frozen=True)
class Card:
    """A title, a conclusion, a few facts, a small table with its key, any warnings and any code.

    Where there is a conclusion, a notebook folds the facts and the key away.
    """

    title: str
    facts: dict[str, str]
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    code: str = ""
    key: str = ""
    lead: list[str] = field(default_factory=list)
    """The conclusion."""
    details: dict[str, str] = field(default_factory=dict)
    """Further facts, for which only a notebook's fold has room."""


class Displayed(ABC):
    """An object that shows its `Card` in a terminal and in a notebook."""

    @abstractmethod
    def _card(self) -> Card:
        """Return what to show."""

    def __repr__(self) -> str:
        card = self._card()
        lines = [card.title, *(textwrap.fill(each, _WIDTH) for each in card.lead)]
        for name, fact in card.facts.items():
            lines.append(
                textwrap.fill(
                    f"{name}: {fact}", _WIDTH, initial_indent="  ", subsequent_indent="    "
                )
            )
        if card.table is not None:
            lines.append(card.table.to_string(float_format=format_number, na_rep=""))
        lines += textwrap.wrap(card.key, _WIDTH)
        lines += [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in card.notes]
        return "\n".join(lines + card.code.splitlines())

    def _repr_html_(self) -> str:
        card = self._card()
        known = card.facts | card.details
        facts = _paragraph([f"{name}: {fact}" for name, fact in known.items()])
        table = "" if card.table is None else html_table(card.table)
        key = f"<p><small>{escape(card.key)}</small></p>" if card.key else ""
        notes = "".join(_paragraph([note]) for note in card.notes)
        code = f"<pre>{escape(card.code)}</pre>" if card.code else ""
        if not card.lead:
            body = facts + table + key + notes + code
        elif card.table is None or len(card.table) <= _MOST_OPEN_ROWS:
            body = table + notes + code + _folded("Details", facts + key)
        else:
            body = notes + code + _folded("The table, and details", facts + table + key)
        head = f"<p><strong>{escape(card.title)}</strong></p>{_paragraph(card.lead)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{head}{body}</div>'


def _paragraph(lines: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>" if content else ""


class Prose(Phrase):
    """Paragraphs of plain text, which a terminal or notebook shows without quotation marks."""

    _open_paragraphs: int | None = None
    """A notebook folds the paragraphs after so many away."""

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in self.split("\n")
        )

    def _repr_html_(self) -> str:
        paragraphs = [_paragraph([line]) for line in self.split("\n")]
        count = self._open_paragraphs or len(paragraphs)
        body = "".join(paragraphs[:count]) + _folded("The evidence", "".join(paragraphs[count:]))
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
