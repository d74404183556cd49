"""Turn LaTeX into MathML while the site is built, so that a browser needs no script for it."""

import html
import re

from latex2mathml.converter import convert

from manual.blocks import PageError

# What the arithmatex extension leaves in a page for $...$ and for $$...$$.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', flags=re.S)

# Browsers space MathML less cleverly than TeX spaces LaTeX, so these say what TeX would do.
_FUNCTION = r"<m[io]>(log|exp|max|min|sin|cos|det|Cov|Var|diag|tr)</m[io]>"
_THIN = '<mspace width="0.17em"/>'
_REFINEMENTS = {
    rf"(?:(?<=</m[in]>)|(?<=</msub>))(?={_FUNCTION})": _THIN,
    _FUNCTION + r"(?=<mi>|<msub><mi>|<mn>|<mover)": rf"<mi>\1</mi>{_THIN}",
    _FUNCTION: r"<mi>\1</mi>",
    r"<mo[^>]*>(&#x0002F;|&#x0007C;|&#x02016;)</mo>": r"<mi>\1</mi>",  # No space about / | ‖.
    r"<mi>(&#x003(?:9[3-9A-F]|A[0-9]);)</mi>": r'<mi mathvariant="normal">\1</mi>',  # Γ to Ω.
    r"<mo>&#x0005E;</mo></mover>": '<mo stretchy="false">ˆ</mo></mover>',
    r'<mo stretchy="true">&#x000AF;</mo></mover>': '<mo stretchy="false">¯</mo></mover>',
    r"<mi>&#x0007E;</mi>": "<mo>∼</mo>",
}


def typeset(page: str) -> str:
    """Return a page's HTML with each formula as MathML."""

    def formula(found: re.Match) -> str:
        tag = found[1]
        latex = html.unescape(found[2]).strip()
        latex = latex.replace("{aligned}", "{align*}")  # The converter knows only the latter.
        try:
            mathml = convert(latex, display="block" if tag == "div" else "inline")
        except Exception as error:  # The converter's errors share no base class.
            raise PageError(f"Cannot typeset {latex!r}: {error!r}") from error
        if unknown := re.search(r"\\[a-zA-Z]+|<mi>&</mi>", mathml):  # It passes these through.
            raise PageError(f"Cannot typeset {unknown[0]} in {latex!r}.")
        for pattern, replacement in _REFINEMENTS.items():
            mathml = re.sub(pattern, replacement, mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(formula, page)
