"""Choose what a comparison's figures show."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.compare.state import ComparisonState
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.comparison import plot_distributions, plot_ratio_maps, plot_widths
from bayesnar.plots.forest import plot_forest, plot_responses
from bayesnar.results import figures
from bayesnar.results.estimates_state import pooled


def _require_several(lineup: ComparisonState) -> None:
    if len(lineup.results) < 2:
        raise InputError("This figure sets results against the first, so it needs at least two.")


def forest(
    lineup: ComparisonState,
    name: str | None,
    sort: bool,
    disagreeing: bool,
    top: int | None,
    select: dict[str, Any],
) -> Figure:
    """Draw every method's interval for one block."""
    catalogue = lineup.catalogue
    lines = np.array([lineup.estimates, *lineup.bounds.swapaxes(0, 1)])
    if name in (None, "response") and "response" in catalogue.variables:
        table = figures.response_table(catalogue, lines, select)
        return plot_responses(table, lineup.origins, lineup.prob)
    title, entries, rows = figures.choose(catalogue, name, select)
    keep = np.arange(entries.size)
    if (
        disagreeing
        and not (keep := np.flatnonzero(lineup.disagreeing[:, entries].any(axis=0))).size
    ):
        raise InputError(f"The methods disagree nowhere on {title}. Leave out disagreeing=True.")
    if top is not None:
        sizes = [np.zeros(catalogue.size), *(gap.size for gap in lineup.gaps.values())]
        largest_first = np.argsort(-np.nan_to_num(sizes).max(axis=0)[entries[keep]], kind="stable")
        keep = np.sort(keep[largest_first[: arguments.count(top, "top")]])
    table = figures.forest_table(title, rows, lines[..., entries])[..., keep]
    truth = None if lineup.truth is None else lineup.truth[entries[keep]]
    return plot_forest(table, lineup.origins, lineup.prob, sort, truth)


def widths(lineup: ComparisonState, name: str | None) -> Figure:
    """Draw width against width, for one block or for each that has several entries."""
    _require_several(lineup)
    spans = lineup.catalogue.spans
    table = pd.DataFrame(lineup.measures["width"].T, columns=list(lineup.results))
    names = [each for each, span in spans.items() if span.stop - span.start > 1] or list(spans)
    names = names if name is None else [arguments.choice(name, "name", spans)]
    return plot_widths({block: table[spans[block]] for block in names}, lineup.origins)


def distributions(lineup: ComparisonState, parameter: str) -> Figure:
    """Draw the distribution whose quantiles are each interval, with the intervals below."""
    from scipy.stats import gaussian_kde, t

    rows = lineup.catalogue.rows
    if parameter not in rows:
        near = labels.near_matches([parameter], rows) or rows[:1]
        raise InputError(
            f"{parameter!r} is not a parameter. Write it as {labels.show(near[0])} is written."
        )
    entry = int(np.argmax(rows == parameter))
    estimates = lineup.estimates[:, entry]
    spreads = lineup.std_errors[:, entry]
    if not np.any(spreads > 0):
        raise InputError(
            f"{parameter} has no distribution: it is held fixed, or its node has no neighbour."
        )
    grid = np.linspace(np.nanmin(estimates - 4 * spreads), np.nanmax(estimates + 4 * spreads), 300)
    densities = pd.DataFrame(index=pd.Index(grid, name=parameter))
    for (name, result), centre, spread in zip(
        lineup.results.items(), estimates, spreads, strict=True
    ):
        draws, mirrored = result.quantile_source(lineup.kinds[name])
        density = t.pdf(grid, result.t_df or np.inf, centre, spread if spread > 0 else np.nan)
        if draws is not None and spread > 0:
            values = pooled(draws)[:, lineup.entries[name][entry]]
            density = gaussian_kde(2 * centre - values if mirrored else values)(grid)
        densities[f"{name} (reflected)" if mirrored else name] = density
    intervals = pd.DataFrame(np.column_stack([estimates, lineup.bounds[..., entry]]))
    truth = np.nan if lineup.truth is None else lineup.truth[entry]
    return plot_distributions(densities, intervals, lineup.origins.values(), lineup.prob, truth)


def disagreement_map(lineup: ComparisonState, name: str, select: dict[str, Any]) -> Figure:
    """Colour nodes by the ratio of widths, ringed where the two intervals disagree."""
    _require_several(lineup)
    title, entries = figures.node_entries(lineup.catalogue, name, select)
    names = list(lineup.results)
    ratios = pd.DataFrame(lineup.measures["width_ratio"][:, entries].T, columns=names)
    ringed = {each: lineup.gaps[0, k].is_real[entries] for k, each in enumerate(names) if k}
    chart = figures.chart_of(lineup.results[names[0]].spec)
    return plot_ratio_maps(chart, ratios, pd.DataFrame(ringed), title)
