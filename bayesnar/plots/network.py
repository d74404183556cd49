"""Networks and maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from bayesnar.arrays import FloatArray, IntArray
from bayesnar.data import labels
from bayesnar.data.network import Network
from bayesnar.data.values import as_floats, first_axis_labels
from bayesnar.exceptions import InputError
from bayesnar.plots import style
from bayesnar.plots.forest import choose
from bayesnar.plots.layout import arrange
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.estimates import Estimates

_MOST_NAMED, _EDGES_A_NODE = 50, 6


def draw_network(
    ax: Any,
    network: Network,
    coordinates: FloatArray | None,
    values: FloatArray | None = None,
    ringed: Any = None,
    **colouring: Any,
) -> Any:
    """Draw nodes and each one's strongest edges. A NaN value is hollow."""
    size, weights = len(network), network._weights.tocoo()
    if coordinates is None:
        points = arrange(network)
        ax.set_axis_off()
    else:
        points = coordinates[:, ::-1]
        ax.set(xlabel="longitude (°)", ylabel="latitude (°)")
        ax.set_aspect(1 / max(np.cos(np.radians(np.nanmean(points[:, 1]))), 0.1))
    strongest = (
        pd.Series(weights.data).groupby(weights.row).rank(method="first", ascending=False)
        <= _EDGES_A_NODE
    )
    segments = np.stack([points[weights.row], points[weights.col]], axis=1)[strongest.to_numpy()]
    ax.add_collection(LineCollection(list(segments), colors="#D5D5D5", linewidths=0.5, zorder=1))
    area = float(np.clip(5000 / size, 3, 110))
    if values is None:
        drawn = ax.scatter(*points.T, s=area, color=style.INK, zorder=2)
    else:
        ax.scatter(
            *points.T, s=area, facecolors="white", edgecolors=style.GREY, linewidths=0.5, zorder=2
        )
        edges = np.where(np.zeros(size, bool) if ringed is None else ringed, style.INK, style.GREY)
        drawn = ax.scatter(
            *points.T,
            s=area,
            c=values,
            edgecolors=edges,
            linewidths=0.4 + (edges == style.INK),
            zorder=3,
            **colouring,
        )
    if size <= _MOST_NAMED:
        for node, point in zip(network._nodes, points, strict=True):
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


def _colouring(values: FloatArray) -> dict[str, Any]:
    signed = np.any(values < 0) and np.any(values > 0)
    return (
        {"cmap": "PuOr_r", "norm": CenteredNorm()}
        if signed
        else {"cmap": "viridis", "norm": Normalize()}
    )


def plot_network(
    network: Network,
    values: Any,
    ax: Any = None,
    coordinates: FloatArray | None = None,
    title: str = "",
    ringed: Any = None,
) -> Figure:
    """Draw a network, coloured by one value for each node if given."""
    if ax is None:
        ax = style.panels(1, 1, (7.0, 5.5))[1][0, 0]
    coordinates = network._coordinates if coordinates is None else coordinates
    if values is None:
        draw_network(ax, network, coordinates)
        return ax.figure
    title = title or str(getattr(values, "name", None) or "value")
    own, numbers = first_axis_labels(values), as_floats(values, "values")
    if own is not None:
        numbers = numbers[
            labels.align(
                network._nodes, labels.as_labels(own, "values"), "values", owner="the network"
            )
        ]
    if numbers.size != len(network):
        raise InputError(
            f"values must hold one number for each of the {len(network)} nodes; got "
            f"{numbers.shape}."
        )
    drawn = draw_network(ax, network, coordinates, numbers.ravel(), ringed, **_colouring(numbers))
    ax.figure.colorbar(drawn, ax=ax, label=style.text(title, 60), shrink=0.8)
    return ax.figure


def node_entries(catalogue: Catalogue, name: str, select: dict[str, Any]) -> tuple[str, IntArray]:
    """Return one entry for each node, at the first label of any dimension that is not selected."""
    dims = catalogue.variables.get(name, ("node",))
    if "node" not in dims:
        raise InputError(f"{name} does not vary by node here, so it has no map.")
    select = {
        "network_lag" if key == "lag" and key not in dims else key: each
        for key, each in select.items()
    }
    title, entries, _ = choose(
        catalogue, name, {dim: catalogue.coords[dim][0] for dim in dims if dim != "node"} | select
    )
    if entries.size != len(catalogue.coords["node"]):
        raise InputError(
            "A map shows one value for each node. Select one label along each other dimension."
        )
    return title, entries


def plot_estimate_map(result: Estimates, name: str, ax: Any = None, **select: Any) -> Figure:
    """Colour the nodes by their estimates, ringed where the 95% interval excludes zero."""
    title, entries = node_entries(result._catalogue, name, select)
    lower, upper = result._checked_bounds(0.95)[:, entries]
    network = next(iter(result._spec.networks.values()))
    figure = plot_network(
        network,
        result._estimate[entries],
        ax,
        result._spec.coordinates,
        title,
        (lower > 0) | (upper < 0),
    )
    if ax is None:
        figure.suptitle(f"{style.text(title, 60)}; ringed where the 95% interval excludes zero")
    return figure
