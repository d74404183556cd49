"""Filled series, and the leave-one-out residuals by node and time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.plots import Figure, style
from bayesnar.plots.times import label_times, time_axis
from bayesnar.support.arrays import BoolArray

_MOST_NODES = 40
"""A map of more nodes shows those that look worst."""
_WINDOW = 14
"""Nodes are ranked by their worst run of so many periods."""
_FURTHEST = 4.0
"""The residual at which the colours end."""


def plot_filled(
    observed: xr.DataArray,
    mean: xr.DataArray,
    bands: dict[float, xr.DataArray],
    origin: str,
    margin: int,
) -> Figure:
    """Draw each node's longest gap with a `margin` of periods on both sides, one panel a node."""
    nodes = mean.indexes["node"]
    colour = style.COLOURS[origin]
    whole = time_axis(mean.indexes["time"], np.arange(len(mean)))
    looks: dict[str, dict[str, Any]] = {
        "observed": {"color": style.INK, "linewidth": 1, "marker": ".", "markersize": 4},
        f"filled ({origin})": {"color": colour, "linestyle": "", "marker": "o", "markersize": 3.5},
    }
    of_observed, of_filled = looks.values()
    bars = {
        prob: {"color": colour, "alpha": alpha, "linewidth": 3}
        for prob, alpha in zip(bands, (0.25, 0.5), strict=True)
    }
    figure, axes = style.grid(len(nodes), width=2, size=(4.8, 2.6))
    for node, ax in enumerate(axes):
        is_gap = np.isnan(observed.values[:, node])
        shown = _around_longest(is_gap, margin)
        axis = whole[shown]
        gaps = is_gap[shown]
        for prob, look in bars.items():
            ax.vlines(axis[gaps], *bands[prob].values[shown, node][gaps].T, **look)
        ax.plot(axis, mean.values[shown, node], color=colour, linewidth=0.6)
        ax.plot(axis, observed.values[shown, node], **of_observed)
        ax.plot(axis[gaps], mean.values[shown, node][gaps], **of_filled)
        ax.set(title=style.text(nodes[node]), xlabel="time", ylabel="y")
        label_times(ax, axis)
    looks |= {f"{prob:.0%}": look for prob, look in bars.items()}
    style.legend(figure, looks, list(looks.values()))
    return figure


def _around_longest(is_gap: BoolArray, margin: int) -> slice:
    edges = np.flatnonzero(np.diff(is_gap, prepend=False, append=False)).reshape(-1, 2)
    if not edges.size:
        return slice(None)
    first, last = edges[np.diff(edges).argmax()]
    return slice(max(first - margin, 0), last + margin)


def worst_nodes(residuals: xr.DataArray) -> Any:
    """Return the places of the nodes that a map has room for, the most suspect first."""
    window = min(_WINDOW, len(residuals))
    worst = np.zeros(residuals.shape[1])
    # An offset shows in a run's mean, and a stuck or noisy sensor in its mean square.
    for power, usual in ((1, 0.0), (2, 1.0)):
        runs = pd.DataFrame(residuals.values**power).fillna(usual).rolling(window).mean()
        sizes = runs.abs().to_numpy()[window - 1 :]
        worst = np.maximum(worst, sizes.max(axis=0) / np.quantile(sizes, 0.95))
    return np.argsort(-worst, kind="stable")[:_MOST_NODES]


def plot_residual_map(residuals: xr.DataArray, total: int) -> Figure:
    """Draw (time, node) residuals as colours, with a row for each of some of the `total` nodes."""
    from matplotlib import colormaps

    nodes = residuals.indexes["node"]
    axis = time_axis(residuals.indexes["time"], np.arange(len(residuals)))
    figure, ((ax,),) = style.panels(rows=1, columns=1, size=(10.0, 1.8 + 0.16 * len(nodes)))
    mesh = ax.pcolormesh(
        axis,
        np.arange(len(nodes)),
        residuals.values.T,
        cmap=colormaps["RdBu_r"].with_extremes(bad=style.GREY),
        vmin=-_FURTHEST,
        vmax=_FURTHEST,
        shading="nearest",
        rasterized=True,
    )
    ax.set_yticks(range(len(nodes)), [style.text(node, 28) for node in nodes], fontsize=8)
    ax.invert_yaxis()
    label_times(ax, axis)
    share = "" if len(nodes) == total else f", at {len(nodes)} of {total} nodes"
    ax.set(
        title=f"Each value against all the others{share}; gaps are grey",
        xlabel="time",
        ylabel="node",
    )
    figure.colorbar(mesh, label="standard deviations above", extend="both", aspect=30)
    return figure
