"""Short text and HTML displays, in which users' labels stay text."""

import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from bayesnar.exceptions import Phrase

_WIDTH = 98
"""The characters in a line of text, so that it fits a notebook's cell."""


def format_number(value: float) -> str:
    """Write a number with four significant digits."""
    return f"{value + 0.0:.4g}"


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
    """A title, a few facts, a small table with a key to it, any warnings, and any code."""

    title: str
    facts: dict[str, str]
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    code: str = ""
    key: str = ""
    lead: list[str] = field(default_factory=list)
    """What must be read before the facts."""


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
        facts = "<br>".join(f"{escape(name)}: {escape(fact)}" for name, fact in card.facts.items())
        facts = "".join(f"{escape(each)}<br>" for each in card.lead) + facts
        table = "" if card.table is None else html_table(card.table)
        if card.key:
            table += f"<p><small>{escape(card.key)}</small></p>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in card.notes)
        if card.code:
            notes += f"<pre>{escape(card.code)}</pre>"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(card.title)}</strong>'
            f"<br>{facts}</p>{table}{notes}</div>"
        )


class Prose(Phrase):
    """Paragraphs of plain text, which a terminal or notebook shows without quotation marks."""

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in self.split("\n")
        )

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in self.split("\n"))
        return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}</div>'
