"""The paths of coefficients over moving windows."""

import math
from typing import Any

from bayesnar.plots import Figure, style
from bayesnar.plots.times import label_times
from bayesnar.support.arrays import FloatArray

_MOST_LINES = 200
_MOST_PANELS = 24


def plot_paths(
    times: Any, panels: list[tuple[str, FloatArray, Any]], window: int, prob: float
) -> Figure:
    """Draw panels: each a title, (estimate, lower, upper) by time, and any (time, node) lines."""
    shown = panels[:_MOST_PANELS]
    colour = style.COLOURS["asymptotic"]
    figure, axes = style.grid(len(shown), width=2, size=(5.2, 3.0))
    for ax, (title, (estimate, lower, upper), others) in zip(axes, shown, strict=True):
        if others is not None:
            step = math.ceil(others.shape[1] / _MOST_LINES)
            ax.plot(times, others[:, ::step], color=style.GREY, linewidth=0.4, alpha=0.5, zorder=0)
        ax.fill_between(times, lower, upper, color=colour, alpha=0.3, linewidth=0)
        ax.plot(times, estimate, color=colour, marker=".", markersize=3)
        ax.set(title=style.text(title, 60), xlabel="end of the window", ylabel="estimate")
        label_times(ax, times)
    left_out = f"; the first {len(shown)} of {len(panels)}" if len(shown) < len(panels) else ""
    figure.suptitle(f"Windows of {window} periods{left_out}")
    looks: dict[str, dict[str, Any]] = {
        "estimate": {"color": colour},
        f"{100 * prob:g}% interval": {"color": colour, "alpha": 0.3, "linewidth": 8},
    }
    if any(others is not None for _, _, others in shown):
        looks["single nodes"] = {"color": style.GREY, "linewidth": 0.6}
    style.legend(figure, looks, list(looks.values()))
    return figure
