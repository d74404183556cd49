"""A series as a stack of the parts that add up to it."""

from typing import Any

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style
from bayesnar.plots.times import label_times, time_axis

_COLOURS = "#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#7A3A5E"
_LAST = "#BBBBBB"


def plot_decomposition(parts: xr.DataArray) -> Figure:
    """Stack (part, time, node) values above and below zero, under their sum; one panel a node."""
    names = parts.indexes["part"]
    nodes = parts.indexes["node"]
    times = parts.indexes["time"]
    axis = time_axis(times, np.arange(len(times)))
    colours = [*_COLOURS[: len(names) - 1], _LAST]
    figure, axes = style.grid(len(nodes), width=2, size=(4.8, 2.8))
    for node, ax in enumerate(axes):
        values = parts.values[..., node]
        for side in (np.maximum, np.minimum):
            ax.stackplot(
                axis, side(np.nan_to_num(values), 0), colors=colours, linewidth=0, step="mid"
            )
        marker = "." if len(times) < 100 else ""
        ax.plot(axis, values.sum(axis=0), color=style.INK, linewidth=1, marker=marker, markersize=4)
        ax.set(title=style.text(nodes[node]), xlabel="time", ylabel="y less its mean")
        label_times(ax, axis)
    looks: list[dict[str, Any]] = [{"color": each, "linewidth": 8} for each in colours]
    style.legend(figure, [*names, "observed"], [*looks, {"color": style.INK}])
    return figure
