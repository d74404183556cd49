"""The figures that set methods against one another."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.plots import Figure, style
from bayesnar.plots.network import Chart, draw_network


def plot_widths(blocks: dict[str, pd.DataFrame], origins: dict[str, str]) -> Figure:
    """Draw each block's widths, with a column for each method, against the first method's."""
    first, *others = origins
    looks = style.styles(origins.values())[1:]
    figure, axes = style.grid(len(blocks), width=4, size=(3.2, 3.2))
    for ax, (block, widths) in zip(axes, blocks.items(), strict=True):
        for other, look in zip(others, looks, strict=True):
            ax.plot(widths[first], widths[other], linestyle="", markersize=4, alpha=0.75, **look)
        reach = 1.08 * np.nan_to_num(widths).max() or 1.0
        ax.plot([0, reach], [0, reach], color=style.GREY, linewidth=0.8, zorder=0)
        ax.set(xlim=(0, reach), ylim=(0, reach), aspect="equal", title=block)
        ax.set(xlabel=f"width, {style.text(first)}", ylabel="width, other method")
        ax.locator_params(nbins=4)
    style.legend(figure, others, [look | {"linestyle": ""} for look in looks])
    return figure


def plot_distributions(
    densities: pd.DataFrame, intervals: pd.DataFrame, origins: Any, prob: float, truth: float
) -> Figure:
    """Draw a density for each column, over the rows of `intervals`: estimate, lower and upper."""
    figure, axes = style.panels(
        rows=2, columns=1, size=(6.5, 4.4), sharex=True, height_ratios=[4, 1]
    )
    looks = style.styles(origins)
    top, bottom = axes[:, 0]
    for number, (look, interval) in enumerate(zip(looks, intervals.values, strict=True)):
        estimate, lower, upper = interval
        density = densities.iloc[:, number]
        if density.notna().any():
            top.plot(density, color=look["color"], linestyle=["-", "--", "-."][number % 3])
            bottom.hlines(number, lower, upper, color=look["color"], linewidth=2)
            bottom.plot(estimate, number, **look)
    if np.isfinite(truth):
        top.axvline(truth, color=style.INK, linewidth=0.8)
    top.set(ylabel="density", ylim=(0, None))
    bottom.set(xlabel=style.text(densities.index.name, 60), ylabel=f"{100 * prob:g}%")
    bottom.set(yticks=[], ylim=(len(looks) - 0.4, -0.6))
    style.legend(figure, densities, looks)
    return figure


def plot_ratio_maps(chart: Chart, ratios: pd.DataFrame, ringed: pd.DataFrame, title: str) -> Figure:
    """Colour nodes by each method's width over that of the first, which is the first column."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import NullFormatter

    first, *others = ratios
    values = ratios.to_numpy()
    reach = float(np.exp(np.abs(np.log(values[values > 0])).max(initial=np.log(1.25))))
    figure, axes = style.grid(len(others), width=2, size=(5.4, 4.2))
    for ax, other in zip(axes, others, strict=True):
        drawn = draw_network(
            ax,
            chart,
            values=ratios[other].to_numpy(),
            ringed=ringed[other],
            cmap="RdBu_r",
            norm=LogNorm(1 / reach, reach),
        )
        ax.set_title(f"{style.text(other)} over {style.text(first)}")
    ticks = reach ** np.linspace(-1, 1, 5)
    bar = figure.colorbar(
        drawn, ax=axes, label="ratio of widths", shrink=0.75, ticks=ticks, format="%.2f"
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    figure.suptitle(f"{style.text(title, 60)}; ringed where the intervals disagree")
    return figure
