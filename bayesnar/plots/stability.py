"""Eigenvalues in the unit circle, and the stable region beside the older condition."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.plots import Figure, style

_STABLE = "#D9D9D9"
_OLDER = "#8C8C8C"


def plot_eigenvalues(values: Any, radius: float, bound: float) -> Figure:
    """Draw the companion matrix's eigenvalues."""
    figure, axes = style.panels(rows=1, columns=1, size=(5.0, 5.0))
    ax = axes[0, 0]
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, color=style.GREY)
    ax.scatter(
        values.real,
        values.imag,
        s=16,
        c=np.where(np.abs(values) < 1, style.INK, style.ALERT),
        zorder=2,
    )
    title = f"Spectral radius {radius:.3f}; row-sum bound {bound:.3f}"
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part", title=title)
    return figure


def plot_region(radius: pd.DataFrame, bound: pd.DataFrame, own: Any) -> Figure:
    """Shade where each measure, with rows b and columns a, is below 1. Mark `own` (a, b)."""
    figure, axes = style.panels(rows=1, columns=1, size=(5.6, 5.2))
    for measure, colour in zip((radius, bound), (_STABLE, _OLDER), strict=True):
        axes[0, 0].contourf(measure.columns, measure.index, measure, [0, 1], colors=[colour])
    a, b = own
    axes[0, 0].plot(a, b, "o", color=style.ALERT)
    axes[0, 0].set(
        xlabel="a, the node's own weight",
        ylabel="b, its network weight",
        title="Where the process is stable",
    )
    looks: list[dict[str, Any]] = [
        {"color": _STABLE, "linewidth": 9},
        {"color": _OLDER, "linewidth": 9},
        {"color": style.ALERT, "marker": "o", "linestyle": ""},
    ]
    style.legend(figure, ["spectral radius < 1", "row sums < 1", "this process"], looks)
    return figure
