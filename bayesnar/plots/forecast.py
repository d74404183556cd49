"""Fan charts, and how well forecast intervals covered."""

from typing import Any

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style
from bayesnar.plots.times import label_times, time_axis
from bayesnar.support.arrays import BoolArray

FANS = {0.95: 0.15, 0.8: 0.3, 0.5: 0.5}
_SCENARIO: dict[str, dict[str, Any]] = {
    "if nothing is given": {"color": style.INK, "linestyle": "--", "linewidth": 1, "marker": "_"},
    "given": {"color": style.ALERT, "linestyle": "", "marker": "D", "markersize": 5},
}


def plot_fans(
    past: xr.DataArray,
    mean: xr.DataArray,
    bands: dict[float, xr.DataArray],
    origin: str,
    scenario: tuple[xr.DataArray, BoolArray] | None = None,
) -> Figure:
    """Draw the recent past, and the forecast with its intervals by level, one panel a node.

    A `scenario` holds the forecast without the given values, and marks those.
    """
    nodes = mean.indexes["node"]
    colour = style.COLOURS[origin]
    times = past.indexes["time"].append(mean.indexes["time"])
    axis = time_axis(times, np.arange(len(times)) - len(past) + 1)
    future = axis[len(past) :]
    figure, axes = style.grid(len(nodes), width=2, size=(4.8, 2.6))
    for node, ax in enumerate(axes):
        ax.plot(
            axis[: len(past)],
            past.values[:, node],
            color=style.INK,
            linewidth=1,
            marker=".",
            markersize=3,
        )
        for prob, alpha in FANS.items():
            lower, upper = bands[prob].values[:, node].T
            if len(future) > 1:
                ax.fill_between(future, lower, upper, color=colour, alpha=0.2, linewidth=0)
            else:
                ax.vlines(future, lower, upper, color=colour, alpha=alpha, linewidth=6)
        ax.plot(future, mean.values[:, node], color=colour, marker=".")
        if scenario is not None:
            baseline = scenario[0].values[:, node]
            given = scenario[1][:, node]
            ax.plot(future, baseline, **_SCENARIO["if nothing is given"])
            ax.plot(future[given], mean.values[given, node], **_SCENARIO["given"])
        ax.set(title=style.text(nodes[node]), xlabel="time", ylabel="y")
        label_times(ax, axis)
    looks: list[dict[str, Any]] = [
        {"color": style.INK},
        {"color": colour},
        *({"color": colour, "alpha": alpha, "linewidth": 8} for alpha in FANS.values()),
    ]
    names = ["observed", f"forecast ({origin})", *(f"{prob:.0%}" for prob in FANS)]
    more = {} if scenario is None else _SCENARIO
    style.legend(figure, [*names, *more], [*looks, *more.values()])
    return figure


def plot_counterfactual(
    observed: xr.DataArray, other: xr.DataArray, bounds: xr.DataArray, origin: str
) -> Figure:
    """Draw (time, node) values beside what they would have been, with its 95% band."""
    nodes = other.indexes["node"]
    axis = time_axis(other.indexes["time"], np.arange(len(other)))
    colour = style.COLOURS[origin]
    looks: list[dict[str, Any]] = [{"color": style.INK, "linewidth": 1}, {"color": colour}]
    figure, axes = style.grid(len(nodes), width=2, size=(4.8, 2.6))
    for node, ax in enumerate(axes):
        ax.fill_between(axis, *bounds.values[:, node].T, color=colour, alpha=0.25, linewidth=0)
        ax.plot(axis, other.values[:, node], **looks[1])
        ax.plot(axis, observed.values[:, node], **looks[0])
        ax.set(title=style.text(nodes[node]), xlabel="time", ylabel="y")
        label_times(ax, axis)
    band = {"color": colour, "alpha": 0.25, "linewidth": 8}
    style.legend(figure, ["observed", f"counterfactual ({origin})", "95%"], [*looks, band])
    return figure


def plot_forecast_calibration(ranks: xr.DataArray, by_node: xr.DataArray, prob: float) -> Figure:
    """Draw the coverage that (model, time, node) ranks imply, and that over (model, node)."""
    names = ranks["model"].values
    levels = np.r_[0.1:0.95:0.1, 0.95]
    palette = [*style.COLOURS]
    rng = np.random.default_rng(0)
    looks = style.styles(palette[number % len(palette)] for number in range(len(names)))
    figure, ((left, right),) = style.panels(rows=1, columns=2, size=(9.0, 4.0))
    left.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8)
    right.axhline(prob, color=style.GREY, linewidth=0.8)
    for number, (model_ranks, nodes, look) in enumerate(
        zip(ranks.values, by_node.values, looks, strict=True)
    ):
        needed = 2 * np.abs(model_ranks[np.isfinite(model_ranks)] - 0.5)
        left.plot(levels, [np.mean(needed <= level) for level in levels], markersize=4, **look)
        jittered = number + rng.uniform(-0.25, 0.25, nodes.size)
        right.plot(jittered, nodes, linestyle="", markersize=3, alpha=0.7, **look)
    left.set(xlabel="nominal coverage", ylabel="actual coverage", title="All nodes together")
    right.set_xticks(range(len(names)), map(style.text, names), rotation=30, ha="right")
    right.set(ylabel=f"coverage of {100 * prob:g}% intervals", title="Each node")
    style.legend(figure, names, looks)
    return figure
