"""Eigenvalues in the unit circle, and the stable region beside the older condition."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayesnar.core import stability
from bayesnar.core.dynamics import Dynamics
from bayesnar.data import arguments
from bayesnar.exceptions import InputError
from bayesnar.plots import style
from bayesnar.resources import one_thread
from bayesnar.results.stability import Stability

_STABLE, _OLDER = "#D9D9D9", "#8C8C8C"


def plot_eigenvalues(result: Stability) -> Figure:
    """Draw the companion matrix's eigenvalues."""
    figure, axes = style.panels(1, 1, (5.0, 5.0))
    ax, values, circle = axes[0, 0], result.eigenvalues, np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, color=style.GREY)
    ax.scatter(
        values.real,
        values.imag,
        s=16,
        c=np.where(np.abs(values) < 1, style.INK, style.ALERT),
        zorder=2,
    )
    title = (
        f"Spectral radius {result.spectral_radius:.3f}; row-sum bound {result.row_sum_bound:.3f}"
    )
    ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part", title=title)
    return figure


def plot_region(dynamics: Dynamics, node: int) -> Figure:
    """Vary one node's first-lag a and b over a grid, and shade what each condition allows."""
    terms, size = dynamics.terms, dynamics.values.shape[-1]
    node = arguments.count(node, "node", 0, size - 1)
    if not (terms.own_lags and terms.network_lags) or size * terms.order > 200:
        raise InputError(
            "The region is drawn for processes with both a and b, and at most 200 nodes times lags."
        )
    place = [0, terms.own_lags], node
    own = dynamics.values[place]
    a, b = (
        np.linspace(-reach, reach, 81 if size < 30 else 41)
        for reach in np.maximum([2.0, 3.0], 1.2 * np.abs(own))
    )
    measures = np.empty((2, b.size, a.size))
    with one_thread():
        for row, column in np.ndindex(b.size, a.size):
            values = dynamics.values.copy()
            values[place] = a[column], b[row]
            varied = replace(dynamics, values=values)
            measures[:, row, column] = (
                stability.spectral_radius(varied),
                stability.row_sum_bound(varied),
            )
    figure, axes = style.panels(1, 1, (5.6, 5.2))
    for measure, colour in zip(measures, (_STABLE, _OLDER), strict=True):
        axes[0, 0].contourf(a, b, measure, [0, 1], colors=[colour])
    axes[0, 0].plot(*own, "o", color=style.ALERT)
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
