"""The forest plot: one row for each parameter, in as many columns as keep it legible."""

import math

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style

_ROWS_A_COLUMN = 30
_MOST_COLUMNS = 5
_MOST_LABELLED = 500


def plot_forest(table: xr.DataArray, origins: dict[str, str], prob: float, sort: bool) -> Figure:
    """Draw a `table` over (estimate, lower or upper; method; ``row``), under its own name.

    Its coordinate ``truth`` may be NaN. Its attributes may hold a ``note``, and the number of rows
    that are ``pinned`` to the top.
    """
    truth = table["truth"].values
    has_truth = np.isfinite(truth).any()
    pinned = table.attrs.get("pinned", 0)
    title = table.name
    rows = table["row"].values
    estimates = table.values[0]
    bounds = table.values[1:].swapaxes(0, 1)
    order = np.arange(len(rows))
    if sort:
        order[pinned:] = pinned + np.argsort(-estimates[0, pinned:], kind="stable")
    labelled = len(rows) <= _MOST_LABELLED
    columns = min(math.ceil(len(rows) / _ROWS_A_COLUMN), _MOST_COLUMNS) if labelled else 1
    depth = math.ceil(len(rows) / columns)
    count = len(origins)
    row_height = max(0.17, 0.065 * count + 0.04)
    stretch = 1.6 if depth < 12 else 1  # A few rows would make a flat figure.
    height = 1.5 + depth * row_height * stretch if labelled else 8.0
    figure, axes = style.panels(
        rows=1, columns=columns, size=(max(6.0, 3.6 * columns), height), sharex=True
    )
    looks = style.styles(origins.values())
    for column, ax in enumerate(axes[0]):
        shown = order[column * depth : (column + 1) * depth]
        places = np.arange(shown.size)
        if np.any(bounds[:, 0] <= 0) or np.any(bounds[:, 0] < bounds[:, 1] / 2):
            ax.axvline(0, color=style.INK, linewidth=0.7)
        for number, look in enumerate(looks):
            level = places + 0.8 * ((number + 0.5) / count - 0.5)
            lower, upper = bounds[number][:, shown]
            ax.hlines(level, lower, upper, color=look["color"], linewidth=1.4 if labelled else 0.3)
            ax.plot(
                estimates[number, shown],
                level,
                linestyle="",
                markersize=(5 if depth < 5 else 3) if labelled else 0.6,
                **look,
            )
        if has_truth:
            ax.plot(truth[shown], places, "|", color=style.INK, markersize=9)
        ax.set(ylim=(depth - 0.5, -0.5), xlabel=style.text(title, 60))
        if labelled:
            for place in places[::2]:
                ax.axhspan(place - 0.5, place + 0.5, color="#F3F3F3", zorder=0, linewidth=0)
            ax.set_yticks(places, [style.text(rows[row], 28) for row in shown], fontsize=8)
            ax.tick_params(axis="y", length=0)
        else:
            ax.set_ylabel("rank" if sort else "position")
    figure.suptitle(f"{100 * prob:g}% intervals for {style.text(title, 60)}")
    axes[0, 0].set_title(table.attrs.get("note", ""), fontsize=8)
    if pinned:
        axes[0, 0].axhline(pinned - 0.5, color=style.INK, linewidth=0.7)
    names = list(origins)
    if has_truth:
        names.append("truth")
        looks.append({"color": style.INK, "marker": "|", "linestyle": ""})
    style.legend(figure, names, looks)
    return figure


def plot_paths(table: xr.DataArray, origins: dict[str, str], prob: float) -> Figure:
    """Draw a `table` over (estimate, lower or upper; method; ``step``; ``panel``).

    Its name is the title, and its attribute ``cause`` says what the steps follow.
    """
    panels = table.indexes["panel"]
    figure, axes = style.grid(len(panels), width=3, size=(3.3, 2.4))
    looks = style.styles(origins.values())
    steps = table["step"].values
    for ax, panel, paths in zip(axes, panels, np.moveaxis(table.values, -1, 0), strict=True):
        ax.axhline(0, color=style.INK, linewidth=0.7)
        for number, look in enumerate(looks):
            estimate, lower, upper = paths[:, number]
            ax.fill_between(steps, lower, upper, color=look["color"], alpha=0.18, linewidth=0)
            ax.plot(steps, estimate, markersize=3, **look)
        ax.set(title=style.text(panel), xlabel=f"steps after the {table.cause}", ylabel="response")
        ax.locator_params(axis="x", integer=True)
    figure.suptitle(f"{style.text(table.name, 70)}, with {100 * prob:g}% bands")
    style.legend(figure, origins, looks)
    return figure
