"""The figures of a comparison."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bayesnar.data import arguments, labels
from bayesnar.diagnostics.comparison import Comparison
from bayesnar.exceptions import InputError
from bayesnar.plots import style
from bayesnar.plots.forest import choose, draw_forest, draw_responses
from bayesnar.plots.network import draw_network, node_entries
from bayesnar.results.estimates import pooled


def _origins(comparison: Comparison) -> dict[str, str]:
    return {name: result._origin for name, result in comparison._results.items()}


def _others(comparison: Comparison) -> list[tuple[int, str]]:
    if len(comparison._results) < 2:
        raise InputError("This figure sets results against the first, so it needs at least two.")
    return list(enumerate(comparison._results))[1:]


def plot_forest(
    comparison: Comparison,
    name: str | None,
    sort: bool,
    nodes: Any,
    disagreeing: bool,
    top: int | None,
    select: dict[str, Any],
) -> Figure:
    """Draw every method's interval for one block."""
    catalogue, estimates, bounds = comparison._catalogue, comparison._estimates, comparison._bounds
    if name in (None, "response") and "response" in catalogue.variables:
        return draw_responses(
            catalogue,
            select | {"nodes": nodes},
            estimates,
            bounds,
            _origins(comparison),
            comparison.prob,
        )
    title, entries, rows = choose(catalogue, name, select | {"nodes": nodes})
    keep = np.arange(entries.size)
    if disagreeing:
        keep = np.flatnonzero(comparison._disagreeing[:, entries].any(axis=0))
        if not keep.size:
            raise InputError(
                f"The methods disagree nowhere on {title}. Leave out disagreeing=True."
            )
    if top is not None:
        sizes = [np.zeros(catalogue.size), *(gap.size for gap in comparison._gaps.values())]
        largest_first = np.argsort(-np.nan_to_num(sizes).max(axis=0)[entries[keep]], kind="stable")
        keep = np.sort(keep[largest_first[: arguments.count(top, "top")]])
    entries, rows = entries[keep], [rows[row] for row in keep]
    truth = None if comparison._truth is None else comparison._truth[entries]
    return draw_forest(
        title,
        rows,
        estimates[:, entries],
        bounds[..., entries],
        _origins(comparison),
        comparison.prob,
        sort,
        truth,
    )


def plot_widths(comparison: Comparison, name: str | None) -> Figure:
    """Draw width against width, with the line on which they are equal."""
    spans = comparison._catalogue.spans
    widths = comparison._measures["width"]
    others = _others(comparison)
    names = [each for each, span in spans.items() if span.stop - span.start > 1] or list(spans)
    names = names if name is None else [arguments.choice(name, "name", spans)]
    looks, first = style.styles(_origins(comparison).values()), next(iter(comparison._results))
    figure, axes = style.grid(len(names), 4, (3.2, 3.2))
    for ax, block in zip(axes, names, strict=True):
        own = widths[:, spans[block]]
        for number, _ in others:
            ax.plot(own[0], own[number], linestyle="", markersize=4, alpha=0.75, **looks[number])
        reach = 1.08 * np.nan_to_num(own).max() or 1.0
        ax.plot([0, reach], [0, reach], color=style.GREY, linewidth=0.8, zorder=0)
        ax.set(
            xlim=(0, reach),
            ylim=(0, reach),
            aspect="equal",
            title=block,
            xlabel=f"width, {style.text(first)}",
            ylabel="width, other method",
        )
        ax.locator_params(nbins=4)
    style.legend(
        figure, [each for _, each in others], [look | {"linestyle": ""} for look in looks[1:]]
    )
    return figure


def plot_distributions(comparison: Comparison, parameter: str) -> Figure:
    """Draw the distribution whose quantiles are each interval, with the intervals below."""
    from scipy.stats import gaussian_kde, t

    rows = comparison._catalogue.rows
    if parameter not in rows:
        near = labels.near_matches([parameter], rows) or rows[:1]
        raise InputError(
            f"{parameter!r} is not a parameter. Write it as {labels.show(near[0])} is written."
        )
    entry, looks = int(np.argmax(rows == parameter)), style.styles(_origins(comparison).values())
    estimates, spreads = comparison._estimates[:, entry], comparison._std_errors[:, entry]
    if not np.any(spreads > 0):
        raise InputError(
            f"{parameter} has no distribution: it is held fixed, or its node has no neighbour."
        )
    figure, axes = style.panels(2, 1, (6.5, 4.4), sharex=True, height_ratios=[4, 1])
    grid = np.linspace(np.nanmin(estimates - 4 * spreads), np.nanmax(estimates + 4 * spreads), 300)
    names = []
    for number, (name, result) in enumerate(comparison._results.items()):
        draws, mirrored = result._quantile_source(comparison._kinds[name])
        names.append(f"{name} (reflected)" if mirrored else name)
        if not spreads[number] > 0:
            continue
        density = t.pdf(grid, result._t_df or np.inf, estimates[number], spreads[number])
        if draws is not None:
            values = pooled(draws)[:, comparison._entries[name][entry]]
            density = gaussian_kde(2 * estimates[number] - values if mirrored else values)(grid)
        axes[0, 0].plot(
            grid, density, color=looks[number]["color"], linestyle=["-", "--", "-."][number % 3]
        )
        axes[1, 0].hlines(
            number, *comparison._bounds[number, :, entry], color=looks[number]["color"], linewidth=2
        )
        axes[1, 0].plot(estimates[number], number, **looks[number])
    if comparison._truth is not None and np.isfinite(comparison._truth[entry]):
        axes[0, 0].axvline(comparison._truth[entry], color=style.INK, linewidth=0.8)
    axes[0, 0].set(ylabel="density", ylim=(0, None))
    axes[1, 0].set(
        xlabel=style.text(parameter, 60),
        ylabel=f"{100 * comparison.prob:g}%",
        yticks=[],
        ylim=(len(names) - 0.4, -0.6),
    )
    style.legend(figure, names, looks)
    return figure


def plot_disagreement_map(comparison: Comparison, name: str, select: dict[str, Any]) -> Figure:
    """Colour nodes by the ratio of widths, ringed where the two intervals disagree."""
    others, (first, result) = _others(comparison), next(iter(comparison._results.items()))
    title, entries = node_entries(comparison._catalogue, name, select)
    ratios = comparison._measures["width_ratio"][:, entries]
    reach = float(np.exp(np.abs(np.log(ratios[ratios > 0])).max(initial=np.log(1.25))))
    figure, axes = style.grid(len(others), 2, (5.4, 4.2))
    network = next(iter(result._spec.networks.values()))
    for ax, (number, other) in zip(axes, others, strict=True):
        ringed = comparison._gaps[0, number].is_real[entries]
        drawn = draw_network(
            ax,
            network,
            result._spec.coordinates,
            ratios[number],
            ringed,
            cmap="RdBu_r",
            norm=LogNorm(1 / reach, reach),
        )
        ax.set_title(f"{style.text(other)} over {style.text(first)}")
    bar = figure.colorbar(
        drawn,
        ax=axes,
        label="ratio of widths",
        shrink=0.75,
        ticks=reach ** np.linspace(-1, 1, 5),
        format="%.2f",
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    figure.suptitle(f"{style.text(title, 60)}; ringed where the intervals disagree")
    return figure
