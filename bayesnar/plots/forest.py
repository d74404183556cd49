"""The forest plot: one row for each parameter, in as many columns as keep it legible."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayesnar.arrays import FloatArray, IntArray
from bayesnar.data import arguments, labels
from bayesnar.exceptions import InputError
from bayesnar.plots import style
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.estimates import Estimates

_ROWS_A_COLUMN, _MOST_COLUMNS, _MOST_LABELLED = 30, 5, 500


def choose(
    catalogue: Catalogue, name: str | None, select: dict[str, Any]
) -> tuple[str, IntArray, list[str]]:
    """Return a variable's title, its selected entries, and a short label for each."""
    name = (
        next(iter(catalogue.variables))
        if name is None
        else arguments.choice(name, "name", catalogue.variables)
    )
    dims = catalogue.variables[name]
    picks = {dim: np.arange(len(catalogue.coords[dim])) for dim in dims}
    for key, wanted in select.items():
        dim = {"nodes": "node", "lag": "network_lag"}.get(key, key) if key not in dims else key
        if wanted is not None:
            if dim not in dims:
                raise InputError(
                    f"{name} has no dimension {key!r}; it has {labels.listing(dims) or 'none'}."
                )
            picks[dim] = labels.pick(wanted, catalogue.coords[dim], key)
    table = np.arange(catalogue.size)[catalogue.spans[name]].reshape(catalogue.shape(name))

    def word(dim: str, position: int) -> str:
        label = catalogue.coords[dim][position]
        return (
            f"{dim.replace('network_lag', 'lag')} {label}"
            if dim in ("lag", "network_lag", "step", "group")
            else str(label)
        )

    varying = [dim for dim in dims if picks[dim].size > 1] or list(dims[:1])
    fixed = [word(dim, picks[dim][0]) for dim in dims if dim not in varying]
    grids = np.meshgrid(*(picks[dim] for dim in varying), indexing="ij")
    rows = [
        ", ".join(map(word, varying, each))
        for each in zip(*(g.ravel() for g in grids), strict=True)
    ]
    return ", ".join([name, *fixed]), np.ravel(table[np.ix_(*picks.values())]), rows or [name]


def draw_forest(
    title: str,
    rows: list[str],
    estimates: FloatArray,
    bounds: FloatArray,
    origins: dict[str, str],
    prob: float,
    sort: bool,
    truth: FloatArray | None = None,
) -> Figure:
    """Draw estimates of shape (method, row) with bounds of shape (method, 2, row)."""
    order = np.argsort(-estimates[0], kind="stable") if sort else np.arange(len(rows))
    labelled = len(rows) <= _MOST_LABELLED
    columns = min(-(-len(rows) // _ROWS_A_COLUMN), _MOST_COLUMNS) if labelled else 1
    depth, count = -(-len(rows) // columns), len(origins)
    height = (
        1.5 + depth * max(0.17, 0.065 * count + 0.04) * (1.6 if depth < 12 else 1)
        if labelled
        else 8.0
    )
    figure, axes = style.panels(1, columns, (max(6.0, 3.6 * columns), height), sharex=True)
    looks = style.styles(origins.values())
    for column, ax in enumerate(axes[0]):
        own = order[column * depth : (column + 1) * depth]
        places = np.arange(own.size)
        if np.any(bounds[:, 0] <= 0) or np.any(bounds[:, 0] < bounds[:, 1] / 3):
            ax.axvline(0, color=style.INK, linewidth=0.7)
        for number, look in enumerate(looks):
            level = places + 0.8 * ((number + 0.5) / count - 0.5)
            ax.hlines(
                level,
                *bounds[number][:, own],
                color=look["color"],
                linewidth=1.4 if labelled else 0.3,
            )
            ax.plot(
                estimates[number, own],
                level,
                linestyle="",
                markersize=3 if labelled else 0.6,
                **look,
            )
        if truth is not None:
            ax.plot(truth[own], places, "|", color=style.INK, markersize=9)
        ax.set(ylim=(depth - 0.5, -0.5), xlabel=style.text(title, 60))
        if labelled:
            for place in places[::2]:
                ax.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", zorder=0, linewidth=0)
            ax.set_yticks(places, [style.text(rows[row], 28) for row in own], fontsize=8)
            ax.tick_params(axis="y", length=0)
        else:
            ax.set_ylabel("rank" if sort else "position")
    figure.suptitle(f"{100 * prob:g}% intervals for {style.text(title, 60)}")
    marks = [] if truth is None else [{"color": style.INK, "marker": "|", "linestyle": ""}]
    style.legend(figure, [*origins, *["truth"] * len(marks)], [*looks, *marks])
    return figure


def draw_responses(
    catalogue: Catalogue,
    select: dict[str, Any],
    estimates: FloatArray,
    bounds: FloatArray,
    origins: dict[str, str],
    prob: float,
) -> Figure:
    """Draw impulse responses; by default, of the six nodes that one source moves most."""
    nodes, sources = catalogue.coords["node"], catalogue.coords["source"]
    for key in select.keys() - {"nodes"}:
        arguments.choice(key, "An option for impulse responses", ["source", "nodes"])
    source = (
        0 if select.get("source") is None else labels.pick(select["source"], sources, "source")[0]
    )
    table = np.arange(catalogue.size).reshape(catalogue.shape("response"))[:, :, source]
    shown = np.argsort(-np.abs(estimates[0, table]).sum(axis=0))[:6]
    if select.get("nodes") is not None:
        shown = labels.pick(select["nodes"], nodes, "nodes")
    figure, axes = style.grid(len(shown), 3, (3.3, 2.4))
    looks, steps = style.styles(origins.values()), catalogue.coords["step"]
    for ax, node in zip(axes, shown, strict=True):
        ax.axhline(0, color=style.INK, linewidth=0.7)
        for number, look in enumerate(looks):
            ax.fill_between(
                steps,
                *bounds[number][:, table[:, node]],
                color=look["color"],
                alpha=0.18,
                linewidth=0,
            )
            ax.plot(steps, estimates[number, table[:, node]], markersize=3, **look)
        ax.set(title=style.text(nodes[node]), xlabel="steps after the shock", ylabel="response")
        ax.locator_params(axis="x", integer=True)
    figure.suptitle(
        f"Responses to a shock at {style.text(sources[source])}, with {100 * prob:g}% bands"
    )
    style.legend(figure, origins, looks)
    return figure


def plot_estimates(
    result: Estimates, name: str | None, prob: float, sort: bool = True, **select: Any
) -> Figure:
    """Draw one result."""
    estimates, bounds = result._estimate[None], result._checked_bounds(prob)[None]
    origins = {result._origin: result._origin}
    if "response" in result._catalogue.variables:
        return draw_responses(result._catalogue, select, estimates, bounds, origins, prob)
    title, entries, rows = choose(result._catalogue, name, select)
    return draw_forest(
        title, rows, estimates[:, entries], bounds[..., entries], origins, prob, sort
    )
