"""Fan charts."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayesnar.data import labels
from bayesnar.plots import style
from bayesnar.plots.times import label_times, time_axis
from bayesnar.results.forecast import Forecast

_FANS = {0.95: 0.15, 0.8: 0.3, 0.5: 0.5}


def plot_fans(forecast: Forecast, nodes: Any, history: int) -> Figure:
    """Draw the recent past and the forecast's intervals, one panel a node."""
    own, colour = forecast._mean.indexes["node"], style.COLOURS[forecast._origin]
    shown = np.arange(min(len(own), 4)) if nodes is None else labels.pick(nodes, own, "nodes")
    past = forecast._history[max(len(forecast._history) - history, 0) :]
    times = past.indexes["time"].append(forecast._mean.indexes["time"])
    axis = time_axis(times, np.arange(len(times)) - len(past) + 1)
    future, bands = axis[len(past) :], {prob: forecast.interval(prob).values for prob in _FANS}
    figure, axes = style.grid(len(shown), 2, (4.8, 2.6))
    for ax, node in zip(axes, shown, strict=True):
        ax.plot(
            axis[: len(past)],
            past.values[:, node],
            color=style.INK,
            linewidth=1,
            marker=".",
            markersize=3,
        )
        for prob, alpha in _FANS.items():
            if len(future) > 1:
                ax.fill_between(
                    future, *bands[prob][:, node].T, color=colour, alpha=0.2, linewidth=0
                )
            else:
                ax.vlines(future, *bands[prob][:, node].T, color=colour, alpha=alpha, linewidth=6)
        ax.plot(future, forecast._mean.values[:, node], color=colour, marker=".")
        ax.set(title=style.text(own[node]), xlabel="time", ylabel="y")
        label_times(ax, axis)
    looks: list[dict[str, Any]] = [
        {"color": style.INK},
        {"color": colour},
        *({"color": colour, "alpha": alpha, "linewidth": 8} for alpha in _FANS.values()),
    ]
    style.legend(
        figure,
        ["observed", f"forecast ({forecast._origin})", *(f"{prob:.0%}" for prob in _FANS)],
        looks,
    )
    return figure
