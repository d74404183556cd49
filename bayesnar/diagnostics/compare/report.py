"""A comparison as one HTML page that needs nothing else."""

import base64
import io
from collections.abc import Iterator
from html import escape
from typing import Any

from bayesnar.diagnostics.compare.state import ComparisonState
from bayesnar.diagnostics.intervals.coverage_result import Calibration
from bayesnar.diagnostics.intervals.placebo_result import Placebo
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.results.display import html_table
from bayesnar.results.figures import leading
from bayesnar.support.files import replacing

_MOST_ROWS = 2000
_MOST_DISAGREEMENTS = 15

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Comparison of intervals</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
p { max-width: 48rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; display: block; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums;
        display: block; overflow-x: auto; margin: 1rem 0; }
th, td { padding: 0.15rem 0.6rem; text-align: right; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
tbody tr:nth-child(odd) { background: #f4f4f4; }
.warning { border-left: 4px solid #d55e00; padding-left: 0.7rem; }
summary { cursor: pointer; margin: 0.4rem 0; }
</style></head><body>"""


def _image(figure: Figure, description: str) -> str:
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    plt.close(figure)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _checks(
    calibration: Calibration | None, agreement: Agreement | None, placebo: Placebo | None
) -> Iterator[str]:
    if placebo is not None:
        yield "<h2>Would a shuffled one do as well?</h2>" + placebo._repr_html_()
        yield _image(placebo.plot(), "The real effect among its placebos")
    if calibration is not None:
        yield "<h2>Which interval to report</h2>" + calibration.recommendation()._repr_html_()
        yield (
            "<h2>Coverage in simulation</h2><p>The share of simulated panels in which each "
            "method's interval held the truth.</p>"
        )
        yield _image(calibration.plot(), "Actual against nominal coverage")
        shown = ["coverage", "mc_error", "worst_coverage", "mean_width", "failed"]
        yield html_table(calibration.summary()[[*shown, "passes_simulation"]].round(4))
    if agreement is not None:
        yield (
            "<h2>Agreement between halves of the data</h2><p>Two halves of the periods are "
            f"estimated apart. Valid intervals agree for {100 * agreement.prob:g}% of the "
            "coefficients.</p>"
        )
        yield _image(agreement.plot(), "One half's estimates against the other's")
        yield html_table(agreement.summary().round(4))
        if calibration is None:
            yield from (f'<p class="warning">{escape(str(w))}</p>' for w in agreement.warnings)


def _sections(comparison: Any, state: ComparisonState, checks: Iterator[str]) -> Iterator[str]:
    catalogue = state.catalogue
    first = next(iter(comparison.results))
    several = len(comparison.results) > 1
    yield f"<h1>Comparison of {100 * comparison.prob:g}% intervals</h1>"
    yield comparison.explain()._repr_html_()
    yield from (f'<p class="warning">{escape(note)}</p>' for note in state.notes())
    yield from checks
    yield (
        "<h2>By block</h2><p>The ratio of widths, the overlap and the shift of the centre (in "
        f"standard errors) compare with {escape(first)}.</p>"
    )
    yield html_table(comparison.summary().round(4))
    if several:
        yield _image(comparison.plot_widths(), "Width against width")
    table = comparison.disagreements()
    if not table.empty:
        shown = table.head(_MOST_DISAGREEMENTS)
        yield (
            f"<h2>Largest disagreements</h2><p>{len(shown)} of {len(table)} pairs; the "
            "gap is in half-widths.</p>"
        )
        yield html_table(shown)
        yield _image(
            comparison.plot_distributions(table.index[0]), f"Distributions of {table.index[0]}"
        )
    for name, dims in catalogue.variables.items():
        yield f"<h2>Intervals for {escape(name)}</h2>"
        yield _image(comparison.plot(name), f"Forest plot of {name}")
        if several and "node" in dims and name in leading(catalogue):
            yield _image(comparison.plot_map(name), f"Where the intervals for {name} disagree")
    yield "<h2>Details</h2>"
    for name, result in comparison.results.items():
        yield f"<details><summary>{escape(name)}</summary>{result._repr_html_()}</details>"
    if catalogue.size <= _MOST_ROWS:
        every = html_table(comparison.details())
        yield f"<details><summary>Every interval</summary>{every}</details>"


def write_report(
    comparison: Any,
    state: ComparisonState,
    path: Any,
    calibration: Any,
    agreement: Any,
    placebo: Any,
) -> None:
    """Write the page, replacing an earlier one only once it is complete."""
    import matplotlib.pyplot as plt

    given = {
        "calibration": (calibration, Calibration, "calibrate"),
        "agreement": (agreement, Agreement, "agreement"),
        "placebo": (placebo, Placebo, "placebo"),
    }
    for name, (value, kind, source) in given.items():
        if value is not None and not isinstance(value, kind):
            got = type(value).__name__
            raise InputError(f"{name} must be what bn.{source} returns; got {got}.")
    if agreement is None and calibration is not None:
        agreement = calibration.agreement
    checks = _checks(calibration, agreement, placebo)
    with replacing(path) as scratch, plt.ioff():
        page = "\n".join([_HEAD, *_sections(comparison, state, checks), "</body></html>\n"])
        scratch.write_text(page, encoding="utf-8")
