"""Tables as LaTeX and as Markdown, in which every label stays text."""

import re
from collections.abc import Sequence

TextRows = Sequence[Sequence[str]]

_IN_LATEX = {each: "\\" + each for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "-": "-{}",  # Two would become a dash.
    "[": "{[}",  # At the start of a row, these two would be read as part of the line break.
    "*": "{*}",
}
_IN_MARKDOWN = {each: "\\" + each for each in "\\`*_[]|"} | {
    each: f"&#{ord(each)};" for each in "&<>$~"
}


def _escaped(row: Sequence[str], replacements: dict[str, str]) -> list[str]:
    table = str.maketrans(replacements)
    return [re.sub(r"[\s\x00-\x1f\x7f]+", " ", cell).translate(table) for cell in row]


def latex(sections: Sequence[TextRows]) -> str:
    """Return a ``tabular`` with a rule around each section of rows. It needs no package."""
    lines = [rf"\begin{{tabular}}{{l{'c' * (len(sections[0][0]) - 1)}}}", r"\hline"]
    for rows in sections:
        lines += [*(" & ".join(_escaped(row, _IN_LATEX)) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def markdown(rows: TextRows) -> str:
    """Return a pipe table whose first row is its head."""
    head, *body = (_escaped(row, _IN_MARKDOWN) for row in rows)
    rule = [":--", *[":-:"] * (len(head) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
