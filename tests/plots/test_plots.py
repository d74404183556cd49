import io
import re
from html.parser import HTMLParser
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.plots.style import COLOURS
from tests.cases import FEW_DRAWS, allows, banded_model
from tests.saved.make import NAMES, build

pytestmark = [FEW_DRAWS, allows(bn.SmallSampleWarning)]


@pytest.fixture(scope="module")
def results():
    return build()


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def shown(figure):
    """Return the texts of a figure as they are drawn."""
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.StringIO(), format="svg")
    return re.findall(r"<text[^>]*>([^<]*)</text>", buffer.getvalue())


FIGURES = {
    "forest": lambda r: r["comparison"].plot("b", lag=1, top=4),
    "one result": lambda r: r["fit"].plot("gamma"),
    "widths": lambda r: r["comparison"].plot_widths(),
    "distributions": lambda r: r["comparison"].plot_distributions("b[$x$, 1, road]"),
    "calibration": lambda r: r["calibration"].plot(),
    "agreement": lambda r: r["agreement"].plot(),
    "agreement of one block": lambda r: r["agreement"].plot("gamma"),
    "rolling": lambda r: r["rolling"].plot(),
    "rolling means": lambda r: r["rolling"].average().plot("intercept"),
    "box": lambda r: (
        r["fit"].model.fit(cov="jackknife", blocks=3).test(["a[u, 1]", "a[v, 1]"]).plot()
    ),
    "t and symmetric": lambda r: bn.compare(
        fit=r["jackknife"], boot=r["block_bootstrap"], post=r["adjusted"]
    ).plot_distributions("a[u, 1]"),
    "fans": lambda r: r["fit"].forecast(1).plot(),
    "responses": lambda r: r["derived"].plot(),
    "eigenvalues": lambda r: r["fit"].stability().plot(),
    "region": lambda r: bn.Process([[0, 1], [1, 0]], a=0.5, b=0.2).stability().plot_region(),
    "ellipse": lambda r: (
        r["fit"].test(["a[u, 1]", "a[v, 1]"]).plot(r["bootstrap"].test(["a[u, 1]", "a[v, 1]"]))
    ),
    "ridge path": lambda r: r["fit"].plot_ridge_path(),
    "predictive": lambda r: r["posterior"].posterior_predictive(10).plot(),
    "order": lambda r: bn.select_order(r["fit"].model, 1).plot(),
    "autocorrelation": lambda r: bn.autocorrelation(
        r["fit"].residuals, r["fit"].model.network["road"]
    ).plot(),
    "backtest": lambda r: bn.backtest({"NAR": r["fit"].model}, test=5, rivals="ar").plot(),
}


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_draws_with_labelled_axes(results, name):
    figure = FIGURES[name](results)
    assert shown(figure)
    assert any(ax.get_xlabel() for ax in figure.axes)


def test_awkward_names_are_drawn_as_text(results):
    expected = {name.replace("<", "&lt;").replace(">", "&gt;") for name in NAMES}
    network = results["fit"].model.network["road"]
    for figure in (
        results["comparison"].plot("b"),
        results["comparison"].plot_map(),
        results["fit"].plot_map(),
        network.plot(),
        results["fit"].forecast(1).plot(NAMES),
    ):
        assert expected <= set(shown(figure))


def test_a_rolling_path_is_drawn_with_its_band_and_its_nodes_name(results):
    figure, ends = results["rolling"].plot("b", nodes=["$x$"]), results["rolling"].interval()
    assert "b[$x$, 1, road]" in shown(figure)
    assert_allclose(
        figure.axes[0].lines[0].get_ydata(), results["rolling"].params.b[:, 2].squeeze()
    )
    edge = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([edge.min(), edge.max()], [ends.b[:, 2].min(), ends.b[:, 2].max()])


def test_the_halves_disagree_where_a_bar_misses_the_diagonal():
    found = bn.agreement(banded_model(80, 100)[0], methods="asymptotic", prob=0.5, progress=False)
    meeting, missing = (
        np.array(each.get_segments()) for each in found.plot("b").axes[0].collections
    )
    assert ((meeting[..., 1] - meeting[..., 0]).prod(axis=1) < 0).all()
    assert ((missing[..., 1] - missing[..., 0]).prod(axis=1) > 0).all()
    assert len(meeting) / 80 == found.summary().agreement["b", "asymptotic"]


def test_the_forest_draws_each_interval_in_its_kinds_colour(results):
    comparison = results["comparison"]
    for lines, method, kind in zip(
        comparison.plot("b", sort=False).axes[0].collections,
        comparison.results,
        COLOURS,
        strict=False,
    ):
        assert_allclose(
            np.array(lines.get_segments())[:, :, 0],
            comparison.intervals.b.sel({"method": method}).squeeze(),
        )
        assert plt.matplotlib.colors.to_hex(lines.get_color()[0]).upper() == COLOURS[kind]


@pytest.mark.parametrize("nodes", [88, 400])
@pytest.mark.slow
def test_no_two_labels_of_a_large_forest_overlap(nodes):
    figure = banded_model(nodes, 30, errors="iid")[0].fit().plot("b", all_rows=True)
    figure.draw_without_rendering()
    boxes = [[label.get_window_extent() for label in ax.get_yticklabels()] for ax in figure.axes]
    assert sum(map(len, boxes)) == nodes
    assert not any(first.overlaps(second) for column in boxes for first, second in pairwise(column))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_labels_stay_text(results, tmp_path):
    results["comparison"].to_html(tmp_path / "report.html", calibration=results["calibration"])
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(page.links) > 5
    assert "Agreement between halves" in page.text
    assert all(link.startswith("data:image/png") for link in page.links)
    assert not page.tags & {"b", "script", "link"}
    assert all(name in page.text for name in NAMES)
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["fit", "bootstrap", "posterior"])
def test_labels_stay_text_in_notebook_displays(kind):
    """A display names the nodes only if they are few."""
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=NAMES[3:])
    model = bn.NAR(y, (1 - np.eye(3)) / 2)
    result = model.fit()
    if kind == "bootstrap":
        result = result.bootstrap(20, seed=1, progress=False)
    elif kind == "posterior":
        result = model.sample(20, sampler="gibbs", seed=1, progress=False)
    page = Page(result._repr_html_())
    assert "b" not in page.tags
    assert "<b>x</b>" in page.text


def forty_nodes():
    network = bn.Network.banded(40, 2)
    return bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(150, seed=1), network)


def row_labels(figure):
    return [label.get_text() for ax in figure.axes for label in ax.get_yticklabels()]


def test_many_rows_are_summarised_by_their_mean_and_a_few_that_span_them():
    fit = forty_nodes().fit()
    b = fit.params.b.squeeze().to_series()
    for figure in (fit.plot("b"), bn.compare(fit=fit, truth={"b": 0.3}).plot("b")):
        labels = row_labels(figure)
        assert len(labels) == 16
        assert labels[:2] + labels[-1:] == ["mean of all nodes", str(b.idxmax()), str(b.idxmin())]
        drawn = figure.axes[0].collections[0].get_segments()[0][:, 0]
        np.testing.assert_allclose(drawn, fit.average().interval().b.squeeze())
    assert len(row_labels(fit.plot("b", all_rows=True))) == 40
    assert len(row_labels(bn.compare(fit=fit).plot("b", all_rows=True))) == 40
    assert len(row_labels(fit.plot("b", nodes=list(range(35))))) == 35


def test_the_jackknife_has_one_colour_of_its_own_whatever_stands_beside_it():
    model = forty_nodes()
    plain, jackknife = model.fit(), model.fit(cov="jackknife")

    def colours(**results):
        lines = bn.compare(**results).plot("b").axes[0].collections
        return [tuple(each.get_color()[0]) for each in lines]

    assert colours(p=plain, j=jackknife) == colours(j=jackknife, p=plain)[::-1]
    assert colours(j=jackknife) == colours(p=plain, j=jackknife)[1:] != colours(p=plain)


def test_shared_coefficients_get_labelled_panels_that_hold_their_whole_bars():
    rng = np.random.default_rng(1)
    exog = {"heat": rng.normal(size=(150, 40)), "rain": 100 * rng.normal(size=(150, 40))}
    halves = bn.agreement(forty_nodes().replace(exog=exog), methods=["jackknife"], progress=False)
    heat, rain = halves.plot("gamma").axes
    assert "heat" in heat.get_xlabel()
    assert "rain" in rain.get_xlabel()
    for ax in (heat, rain):
        ends = np.concatenate([s[:, 1] for bars in ax.collections for s in bars.get_segments()])
        assert ax.get_ylim()[0] < ends.min() < ends.max() < ax.get_ylim()[1]
