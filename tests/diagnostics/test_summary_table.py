"""Several results in one table."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayesnar as bn
from bayesnar.io import markup
from tests.cases import FEW_DRAWS, make_case

LABELS = st.text("ab1 \\`*_[](){}<>&$#%~^|!-;:/é", min_size=1, max_size=12).map("x{}x".format)


@pytest.fixture(scope="module")
def fit():
    return make_case().model(pooling={"b": "shared"}).fit()


@FEW_DRAWS
def test_the_numbers_are_each_results_own(fit):
    quiet = {"seed": 1, "progress": False}
    results = {
        "fit": fit,
        "bootstrap": fit.bootstrap(50, n_jobs=1, **quiet),
        "posterior": fit.model.sample(50, chains=1, sampler="gibbs", **quiet),
    }
    rows = ["b[1]", "gamma", "a[3, 1]"]
    table = bn.summary_table(results, rows=rows, prob=0.8).to_frame()
    assert table.index.tolist() == ["b[1]", "gamma[x1]", "gamma[x2]", "a[3, 1]"]
    for name, result in results.items():
        np.testing.assert_allclose(table[name], result.summary(0.8).loc[table.index].iloc[:, :4])
    mean = bn.summary_table({"fit": fit}).to_frame().loc["a[mean, 1]"]
    np.testing.assert_allclose(mean, fit.average().summary().iloc[0])


def test_a_quantity_that_a_result_lacks_is_blank(fit):
    results = {"coefficients": fit, "effects": fit.effects(draws=20)}
    rows = {"gamma[x2]": "Wind", "total[x2, short]": "At once"}
    lines = (
        bn.summary_table(results, rows=rows, digits=2, show="interval").to_markdown().split("\n")
    )
    estimate, _, lower, upper = (
        f"{v:.2f}".replace("-", "−") for v in fit.summary().loc["gamma[x2]"]
    )
    assert lines[2:5] == [
        f"| Wind | {estimate} |  |",
        rf"|  | \[{lower}, {upper}\] |  |",
        f"| At once |  | {estimate} |",
    ]
    assert "| Unstable draws |  | 0% |" in lines


@given(LABELS)
@example("x<script>alert(1)</script> [a](b) *c* | $d$ &amp; ~~e~~x")
def test_a_label_reads_the_same_once_markdown_is_rendered(label):
    from markdown_it import MarkdownIt

    text = markup.markdown([[label, "b"], [label, label]])
    html = ElementTree.fromstring(MarkdownIt().enable(["table", "strikethrough"]).render(text))
    cells = [each.text for each in html.iter() if each.tag in ("th", "td")]
    assert cells == [" ".join(each.split()) for each in (label, "b", label, label)]


@given(LABELS)
@example("[1pt] \\input{x} 5% & $a_1^2$\n\n*")
def test_a_label_leaves_latex_no_command_of_its_own(label):
    row = markup.latex([[[label, "b"]]]).splitlines()[2].removesuffix(r" & b \\")
    rest = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[*]?\}", "", row)
    assert not set(rest) & set("\\&%$#_{}~^[*")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: bn.summary_table(fit), "must be a dict"),
        (lambda fit: bn.summary_table({"m": fit.model}), "got NAR"),
        (lambda fit: bn.summary_table({1: fit}), "must be text"),
        (lambda fit: bn.summary_table({"m": fit}, rows=["c"]), "No result has a row 'c'"),
        (lambda fit: bn.summary_table({"m": fit}, rows={"gamma": "x"}), "No result has a row"),
        (lambda fit: bn.summary_table({"m": fit}, rows=[]), "0 rows"),
        (lambda fit: bn.summary_table({"m": fit}, show="stars"), "show"),
    ],
)
def test_bad_arguments_are_refused(fit, call, cause):
    with pytest.raises(bn.InputError, match=cause):
        call(fit)
