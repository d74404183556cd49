"""Fitted counts, stacked by where they came from."""

from typing import Any

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style
from bayesnar.plots.times import label_times, time_axis

_COLOURS = "#56B4E9", "#E69F00", "#BBBBBB"


def plot_components(parts: xr.DataArray, y: xr.DataArray) -> Figure:
    """Draw (component, time, node) means under the observed counts, one panel a node."""
    nodes = parts.indexes["node"]
    times = parts.indexes["time"]
    axis = time_axis(times, np.arange(len(times)))
    figure, axes = style.grid(len(nodes), width=2, size=(4.8, 2.6))
    for node, ax in enumerate(axes):
        ax.stackplot(axis, parts.values[::-1, :, node], colors=_COLOURS[::-1], linewidth=0)
        ax.plot(axis, y.values[:, node], color=style.INK, linestyle="", marker=".", markersize=3)
        ax.set(title=style.text(nodes[node]), xlabel="time", ylabel="count")
        label_times(ax, axis)
    looks: list[dict[str, Any]] = [
        *({"color": each, "linewidth": 8} for each in _COLOURS),
        {"color": style.INK, "marker": ".", "linestyle": ""},
    ]
    style.legend(figure, [*parts.indexes["component"], "observed"], looks)
    return figure
