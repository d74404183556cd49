"""Confidence and credible ellipses."""

import pandas as pd

from bayesnar.plots import Figure, style
from bayesnar.support.arrays import FloatArray


def plot_ellipses(
    regions: list[tuple[str, pd.Series, FloatArray]], hypothesis: FloatArray, prob: float
) -> Figure:
    """Draw regions, each as its kind of result, its two named estimates and its edge."""
    figure, axes = style.panels(rows=1, columns=1, size=(5.6, 5.0))
    ax = axes[0, 0]
    names = regions[0][1].index
    origins = [each[0] for each in regions]
    looks = style.styles(origins)
    for (_, estimate, edge), look in zip(regions, looks, strict=True):
        ax.plot(*edge, color=look["color"])
        ax.plot(*estimate, **look)
    value = {"color": style.INK, "marker": "x", "linestyle": ""}
    ax.plot(*hypothesis, **value)
    ax.set(
        xlabel=style.text(names[0], 60),
        ylabel=style.text(names[1], 60),
        title=f"{100 * prob:g}% joint regions",
    )
    style.legend(figure, [*origins, "hypothesis"], [*looks, value])
    return figure
