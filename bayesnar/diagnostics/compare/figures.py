"""Choose what a comparison's figures show."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.compare.state import ComparisonState
from bayesnar.exceptions import InputError
from bayesnar.plots import Figure
from bayesnar.plots.comparison import plot_distributions, plot_ratio_maps, plot_widths
from bayesnar.plots.forest import plot_forest, plot_paths
from bayesnar.results import figures
from bayesnar.results.estimates_state import pooled


def _require_several(state: ComparisonState) -> None:
    if len(state.results) < 2:
        raise InputError("This figure sets results against the first, so it needs at least two.")


def forest(
    state: ComparisonState,
    name: str | None,
    sort: bool,
    disagreeing: bool,
    top: int | None,
    all_rows: bool,
    select: dict[str, Any],
) -> Figure:
    """Draw every method's interval for one block."""
    catalogue = state.catalogue
    lines = np.array([state.estimates, *state.bounds.swapaxes(0, 1)])
    if (paths := figures.path_table(catalogue, name, lines, select)) is not None:
        return plot_paths(paths, state.origins, state.prob)
    title, entries, rows = figures.choose(catalogue, name, select)
    keep = np.arange(entries.size)
    if disagreeing:
        keep = np.flatnonzero(state.disagreeing[:, entries].any(axis=0))
        if not keep.size:
            raise InputError(
                f"The methods disagree nowhere on {title}. Leave out disagreeing=True."
            )
    if top is not None:
        sizes = [np.zeros(catalogue.size), *(gap.size for gap in state.gaps.values())]
        largest_first = np.argsort(-np.nan_to_num(sizes).max(axis=0)[entries[keep]], kind="stable")
        keep = np.sort(keep[largest_first[: arguments.count(top, "top")]])
    truth = None if state.truth is None else state.truth[entries]
    table = figures.forest_table(title, rows, lines[..., entries], truth)[..., keep]
    sort = sort and not figures.is_over_lags(catalogue, name, select)
    if not (all_rows or top):
        results = list(state.results.values())
        is_usual = all(state.kinds[each] == own.kinds[0] for each, own in state.results.items())
        has_mean = is_usual and not disagreeing
        table = figures.summarised(table, results if has_mean else [], name, select, state.prob)
    return plot_forest(table, state.origins, state.prob, sort)


def widths(state: ComparisonState, name: str | None) -> Figure:
    """Draw width against width, for one block or for each that has several entries."""
    _require_several(state)
    spans = state.catalogue.spans
    table = pd.DataFrame(state.measures["width"].T, columns=list(state.results))
    names = [each for each, span in spans.items() if span.stop - span.start > 1] or list(spans)
    names = names if name is None else [arguments.choice(name, "name", spans)]
    return plot_widths({block: table[spans[block]] for block in names}, state.origins)


def distributions(state: ComparisonState, parameter: str) -> Figure:
    """Draw the distribution whose quantiles are each interval, with the intervals below."""
    from scipy.stats import gaussian_kde, t

    rows = state.catalogue.rows
    if parameter not in rows:
        near = labels.near_matches([parameter], rows) or rows[:1]
        raise InputError(
            f"{parameter!r} is not a parameter. Write it as {labels.show(near[0])} is written."
        )
    entry = int(np.argmax(rows == parameter))
    estimates = state.estimates[:, entry]
    std_errors = state.std_errors[:, entry]
    if not np.any(std_errors > 0):
        raise InputError(
            f"{parameter} has no distribution: it is held fixed, or its node has no neighbour."
        )
    grid = np.linspace(
        np.nanmin(estimates - 4 * std_errors), np.nanmax(estimates + 4 * std_errors), 300
    )
    densities = pd.DataFrame(index=pd.Index(grid, name=parameter))
    for (name, result), centre, std_error in zip(
        state.results.items(), estimates, std_errors, strict=True
    ):
        draws, mirrored = result.quantile_source(state.kinds[name])
        density = t.pdf(grid, result.t_df or np.inf, centre, std_error if std_error > 0 else np.nan)
        if draws is not None and std_error > 0:
            values = pooled(draws)[:, state.entries[name][entry]]
            density = gaussian_kde(2 * centre - values if mirrored else values)(grid)
        densities[f"{name} (reflected)" if mirrored else name] = density
    intervals = pd.DataFrame(np.column_stack([estimates, state.bounds[..., entry]]))
    truth = np.nan if state.truth is None else state.truth[entry]
    return plot_distributions(densities, intervals, state.origins.values(), state.prob, truth)


def disagreement_map(state: ComparisonState, name: str, select: dict[str, Any]) -> Figure:
    """Colour nodes by the ratio of widths, ringed where the two intervals disagree."""
    _require_several(state)
    title, entries = figures.node_entries(state.catalogue, name, select)
    names = list(state.results)
    ratios = pd.DataFrame(state.measures["width_ratio"][:, entries].T, columns=names)
    ringed = {each: state.gaps[0, k].is_real[entries] for k, each in enumerate(names) if k}
    chart = figures.chart_of(state.results[names[0]].spec)
    return plot_ratio_maps(chart, ratios, pd.DataFrame(ringed), title)
