"""Predictive checks."""

import textwrap

import numpy as np
import pandas as pd

from bayesnar.plots import Figure, style


def plot_predictive(simulated: pd.DataFrame, observed: pd.Series, title: str) -> Figure:
    """Draw a histogram of each statistic over the simulated panels, and the data's own value."""
    figure, axes = style.grid(len(observed), width=3, size=(3.2, 2.5))
    colour = style.COLOURS["posterior"] if title == "Posterior" else style.GREY
    for ax, (name, values), actual in zip(axes, simulated.items(), observed, strict=True):
        ax.hist(values, bins=20 if np.ptp(values) > 1e-9 else 1, color=colour, alpha=0.7)
        ax.axvline(actual, color=style.INK, linewidth=1.6)
        ax.set(xlabel=textwrap.fill(name, 32), ylabel="panels")
        ax.locator_params(nbins=4)
    figure.suptitle(f"{title} predictive check")
    style.legend(
        figure,
        ["simulated", "observed"],
        [{"color": colour, "linewidth": 8, "alpha": 0.7}, {"color": style.INK}],
    )
    return figure
