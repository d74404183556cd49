"""The build's checks can fail. `make docs` runs this, since it needs the manual's own packages."""

import pytest

from manual.blocks import PageError
from manual.links import faults
from manual.mathematics import typeset
from manual.pages import with_outputs

WARN = "import warnings\nwarnings.warn('careful')"
DRAW = "import matplotlib.pyplot as plt\nfigure = plt.figure()\nplt.plot([1, 2])\nfigure"


def fenced(code, options="", language="python"):
    return f"```{language} {options}\n{code}\n```\n"


@pytest.fixture(autouse=True)
def _no_cache(monkeypatch):
    monkeypatch.delenv("MANUAL_CACHE", raising=False)


def test_a_page_shows_what_its_code_gave_and_hides_its_checks():
    page = [
        fenced("x = 6 * 7\nprint('<b>')\nx"),
        "<!-- check\nassert x == 42\n-->\n",
        fenced(WARN, 'warns="UserWarning"'),
        fenced("{}['key']", 'raises="KeyError"'),
        fenced(DRAW, 'alt="A line"'),
        fenced("never(run)", language="py"),
    ]
    text, figures = with_outputs("page.md", "\n".join(page))
    assert "<pre>&lt;b&gt;\n42</pre>" in text
    assert "UserWarning: careful" in text
    assert "KeyError: &#x27;key&#x27;" in text
    assert "assert" not in text
    assert [figure.alt for figure in figures] == ["A line"]


@pytest.mark.parametrize(
    ("page", "message"),
    [
        (fenced("1 / 0"), "ZeroDivisionError"),
        (fenced(WARN), "UserWarning: careful"),
        (fenced("pass", 'warns="UserWarning"'), "warnings were:\nnone"),
        (fenced("pass", 'warn="UserWarning"'), "not among the options"),
        (fenced(DRAW), "alt="),
        ("<!-- check\nassert 1 > 2\n-->\n", "AssertionError"),
    ],
)
def test_a_page_that_misstates_its_code_fails(page, message):
    with pytest.raises(PageError, match=message):
        with_outputs("page.md", page)


def test_a_formula_becomes_mathml_unless_it_has_an_unknown_command():
    formula = r'<span class="arithmatex">\({}\)</span>'.format
    assert "<msub><mi>y</mi><mi>t</mi></msub>" in typeset(formula("y_t"))
    with pytest.raises(PageError, match="betta"):
        typeset(formula(r"\betta"))


def test_broken_links_and_requests_to_the_network_are_found(tmp_path):
    (tmp_path / "b.html").write_text('<p id="here">')
    (tmp_path / "a.html").write_text(
        '<a href="b.html#here"><a href="b.html#gone"><a href="c.html">'
        '<a href="https://example.org"><script src="https://example.org/x.js"></script>'
    )
    assert faults(tmp_path) == [
        "a.html links to b.html#gone, which is no anchor",
        "a.html links to c.html, which is no file",
        "a.html loads https://example.org/x.js from the network",
    ]
