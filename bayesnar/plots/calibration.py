"""Actual against nominal coverage."""

import numpy as np
from matplotlib.figure import Figure

from bayesnar.diagnostics.calibration import Calibration
from bayesnar.diagnostics.scores import finite_mean
from bayesnar.plots import style


def plot_calibration(calibration: Calibration) -> Figure:
    """Draw each block's mean coverage by level, and below it each parameter's at one level."""
    spans, levels, prob = calibration._catalogue.spans, calibration._levels, calibration.prob
    looks, rng = style.styles(calibration._origins.values()), np.random.default_rng(0)
    figure, axes = style.panels(2, len(spans), (max(5.0, 2.9 * len(spans)), 6.0), sharey="row")
    error = 2 * np.sqrt(prob * (1 - prob) / calibration.n)
    for (top, bottom), (block, span) in zip(axes.T, spans.items(), strict=True):
        top.plot([levels[0], 1], [levels[0], 1], color=style.GREY, linewidth=0.8)
        bottom.axhspan(prob - error, min(prob + error, 1), color="#E8E8E8", linewidth=0)
        bottom.axhline(prob, color=style.GREY, linewidth=0.8)
        for number, look in enumerate(looks):
            top.plot(
                levels, finite_mean(calibration._means[number, 0, :, span], 1), markersize=4, **look
            )
            each = calibration._at_prob[number, 0, span]
            bottom.plot(
                number + rng.uniform(-0.25, 0.25, each.size),
                each,
                linestyle="",
                markersize=3,
                alpha=0.7,
                **look,
            )
        top.set(title=block, xlabel="nominal coverage")
        bottom.set_xticks(
            range(len(looks)), map(style.text, calibration._origins), rotation=30, ha="right"
        )
    axes[0, 0].set_ylabel("actual coverage, block mean")
    axes[1, 0].set_ylabel(f"each parameter's, at {100 * prob:g}%")
    figure.suptitle(
        f"Coverage in {calibration.n} simulated panels (shaded: two Monte Carlo errors)"
    )
    style.legend(figure, calibration._origins, looks)
    return figure
