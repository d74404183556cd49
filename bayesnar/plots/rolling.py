"""The paths of coefficients over moving windows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayesnar.arrays import FloatArray
from bayesnar.data import arguments
from bayesnar.plots import style
from bayesnar.plots.forest import choose
from bayesnar.plots.times import label_times, time_axis
from bayesnar.results.rolling import Rolling

_MOST_LINES, _MOST_PANELS = 200, 24


def _paths(rolling: Rolling, prob: float) -> FloatArray:
    """Return (estimate, lower, upper) by window and entry."""
    return np.array([rolling._values[0], *rolling._ends_by_window(prob)])


def plot_paths(rolling: Rolling, name: str | None, prob: float, select: dict[str, Any]) -> Figure:
    """Draw a panel for each path; for a block by node, its mean over the nodes' own."""
    own, prob = rolling._of_one, arguments.probability(prob)
    usual = [each for each in own.variables if each in ("a", "b")] or list(own.variables)[:1]
    names = usual if name is None else [name]
    whole, panels = _paths(rolling, prob), []
    for block in names:
        means = rolling._means
        if means is not None and block in means._of_one.variables and select.get("nodes") is None:
            _, entries, _ = choose(means._of_one, block, select)
            by_node = whole[0][:, choose(own, block, select)[1]].reshape(
                len(whole[0]), -1, entries.size
            )
            for place, entry in enumerate(entries):
                title = means._of_one.rows[entry].replace("[all, ", "[").removesuffix("[all]")
                path = _paths(means, prob)[..., entry]
                panels.append((f"{title}, mean over nodes", path, by_node[..., place]))
        else:
            entries = choose(own, block, select)[1]
            panels += [(own.rows[entry], whole[..., entry], None) for entry in entries]

    shown, colour = panels[:_MOST_PANELS], style.COLOURS[rolling._origin]
    times = time_axis(rolling._catalogue.coords["time"], rolling._ends)
    figure, axes = style.grid(len(shown), 2, (5.2, 3.0))
    for ax, (title, (middle, *band), others) in zip(axes, shown, strict=True):
        if others is not None:
            step = -(-others.shape[1] // _MOST_LINES)
            ax.plot(times, others[:, ::step], color=style.GREY, linewidth=0.4, alpha=0.5, zorder=0)
        ax.fill_between(times, *band, color=colour, alpha=0.3, linewidth=0)
        ax.plot(times, middle, color=colour, marker=".", markersize=3)
        ax.set(title=style.text(title, 60), xlabel="end of the window", ylabel="estimate")
        label_times(ax, times)
    left_out = f"; the first {len(shown)} of {len(panels)}" if len(shown) < len(panels) else ""
    figure.suptitle(f"Windows of {rolling.window} periods{left_out}")
    looks: dict[str, dict[str, Any]] = {
        "estimate": {"color": colour},
        f"{100 * prob:g}% interval": {"color": colour, "alpha": 0.3, "linewidth": 8},
    }
    if any(others is not None for _, _, others in shown):
        looks["single nodes"] = {"color": style.GREY, "linewidth": 0.6}
    style.legend(figure, looks, list(looks.values()))
    return figure
