"""Predictive checks."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from bayesnar.bayes.predictive import STATISTICS, PredictiveCheck
from bayesnar.plots import style


def plot_predictive(check: PredictiveCheck) -> Figure:
    """Draw a histogram of each statistic over the simulated panels, and the data's own value."""
    figure, axes = style.grid(len(STATISTICS), 3, (3.2, 2.5))
    colour = style.COLOURS["posterior"] if check._title == "Posterior" else style.GREY
    for ax, name, values, actual in zip(
        axes, STATISTICS, check._simulated.T, check._actual, strict=True
    ):
        ax.hist(values, bins=20 if np.ptp(values) > 1e-9 else 1, color=colour, alpha=0.7)
        ax.axvline(actual, color=style.INK, linewidth=1.6)
        ax.set(xlabel=textwrap.fill(name, 32), ylabel="panels")
        ax.locator_params(nbins=4)
    figure.suptitle(f"{check._title} predictive check")
    style.legend(
        figure,
        ["simulated", "observed"],
        [{"color": colour, "linewidth": 8, "alpha": 0.7}, {"color": style.INK}],
    )
    return figure
