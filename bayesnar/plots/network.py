"""Networks and maps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesnar.plots import Figure, style
from bayesnar.plots.layout import arrange
from bayesnar.support.arrays import FloatArray, Sparse

_MOST_NAMED = 50
_EDGES_A_NODE = 6
_SIGNS = {"positive": "#B2182B", "negative": "#2166AC"}


class Chart(NamedTuple):
    """A network's labels, its weights, and latitude and longitude by node if it has them."""

    nodes: pd.Index
    weights: Sparse
    coordinates: FloatArray | None
    is_signed: bool = False


def draw_network(
    ax: Any, chart: Chart, values: FloatArray | None = None, ringed: Any = None, **colouring: Any
) -> Any:
    """Draw nodes and each one's strongest edges. A NaN value is hollow."""
    from matplotlib.collections import LineCollection

    size = len(chart.nodes)
    weights = chart.weights.tocoo()
    coordinates = chart.coordinates
    if coordinates is None:
        points = arrange(abs(chart.weights))
        ax.set_axis_off()
    else:
        points = coordinates[:, ::-1]
        ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
        ax.set_aspect(1 / max(np.cos(np.radians(np.nanmean(points[:, 1]))), 0.1))
    strongest = (
        pd.Series(np.abs(weights.data)).groupby(weights.row).rank(method="first", ascending=False)
        <= _EDGES_A_NODE
    )
    segments = np.stack([points[weights.row], points[weights.col]], axis=1)[strongest.to_numpy()]
    look: dict[str, Any] = {"colors": "#D5D5D5", "linewidths": 0.5}
    if chart.is_signed and weights.nnz:
        shown = weights.data[strongest.to_numpy()]
        look["colors"] = np.where(shown > 0, *_SIGNS.values()).tolist()
        look["linewidths"] = 0.3 + 2.2 * np.abs(shown) / np.abs(shown).max()
        style.legend(ax.figure, _SIGNS, [{"color": each} for each in _SIGNS.values()])
        if (chart.weights != chart.weights.T).nnz:
            _draw_arrowheads(ax, segments, look["colors"])
    ax.add_collection(LineCollection(list(segments), zorder=1, **look))
    area = float(np.clip(5000 / size, 3, 110))
    x, y = points.T
    if values is None:
        drawn = ax.scatter(x, y, s=area, color=style.INK, zorder=2)
    else:
        ax.scatter(
            x, y, s=area, facecolors="white", edgecolors=style.GREY, linewidths=0.5, zorder=2
        )
        edges = np.where(np.zeros(size, bool) if ringed is None else ringed, style.INK, style.GREY)
        drawn = ax.scatter(
            x,
            y,
            s=area,
            c=values,
            edgecolors=edges,
            linewidths=np.where(edges == style.INK, 1.4, 0.4),
            zorder=3,
            **colouring,
        )
    if size <= _MOST_NAMED:
        for node, point in zip(chart.nodes, points, strict=True):
            ax.annotate(
                style.text(node, 16),
                point,
                xytext=(0, 6),
                textcoords="offset points",
                ha="center",
                fontsize=6.5,
                zorder=4,
            )
    return drawn


def _draw_arrowheads(ax: Any, segments: FloatArray, colours: list[str]) -> None:
    """Point from each segment's second end, the source, to its first."""
    for (target, source), colour in zip(segments, colours, strict=True):
        tip, tail = (source + share * (target - source) for share in (0.72, 0.68))
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tip, tail, arrowprops=arrow, zorder=1)


def plot_network(
    chart: Chart, values: pd.Series | None, ax: Any = None, ringed: Any = None
) -> Figure:
    """Draw a network, coloured by named `values` in the order of its nodes if they are given."""
    from matplotlib.colors import CenteredNorm, Normalize

    if ax is None:
        _, axes = style.panels(rows=1, columns=1, size=(7.0, 5.5))
        ax = axes[0, 0]
    if values is None:
        draw_network(ax, chart)
    else:
        signed = np.any(values < 0) and np.any(values > 0)
        cmap = "PuOr_r" if signed else "viridis"
        norm = CenteredNorm() if signed else Normalize()
        drawn = draw_network(ax, chart, values.to_numpy(), ringed, cmap=cmap, norm=norm)
        ax.figure.colorbar(drawn, ax=ax, label=style.text(values.name, 60), shrink=0.8)
    return ax.figure


def plot_weights(weights: pd.DataFrame) -> Figure:
    """Draw a (target, source) table of weights."""
    from matplotlib.colors import CenteredNorm

    figure, ((ax,),) = style.panels(rows=1, columns=1, size=(7.5, 6.3))
    values = np.where(weights == 0, np.nan, weights)
    norm = CenteredNorm(halfrange=np.abs(weights.to_numpy()).max() or 1.0)
    image = ax.imshow(values, cmap="RdBu_r", norm=norm, interpolation="nearest")
    if len(weights) <= _MOST_NAMED:
        names = [style.text(node, 16) for node in weights.index]
        ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
        ax.set_yticks(range(len(names)), names, fontsize=7)
    ax.set(xlabel="source", ylabel="target")
    ax.spines[:].set_visible(True)
    figure.colorbar(image, label="weight", shrink=0.8)
    return figure
