"""Actual against nominal coverage."""

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style


def plot_calibration(
    blocks: dict[str, xr.DataArray], origins: dict[str, str], prob: float, panels: int
) -> Figure:
    """Draw coverage over (method, level, entry): each block's mean, and below it each entry's."""
    looks = style.styles(origins.values())
    rng = np.random.default_rng(0)
    figure, axes = style.panels(
        rows=2, columns=len(blocks), size=(max(5.0, 2.9 * len(blocks)), 6.0), sharey="row"
    )
    error = 2 * np.sqrt(prob * (1 - prob) / panels)
    for (top, bottom), (block, coverage) in zip(axes.T, blocks.items(), strict=True):
        levels = coverage["level"].values
        means = coverage.mean("entry").values
        top.plot([levels[0], 1], [levels[0], 1], color=style.GREY, linewidth=0.8)
        bottom.axhspan(prob - error, min(prob + error, 1), color="#E8E8E8", linewidth=0)
        bottom.axhline(prob, color=style.GREY, linewidth=0.8)
        for number, look in enumerate(looks):
            top.plot(levels, means[number], markersize=4, **look)
            each = coverage[number].sel(level=prob).values
            bottom.plot(
                number + rng.uniform(-0.25, 0.25, each.size),
                each,
                linestyle="",
                markersize=3,
                alpha=0.7,
                **look,
            )
        top.set(title=block, xlabel="nominal coverage")
        bottom.set_xticks(range(len(looks)), map(style.text, origins), rotation=30, ha="right")
    axes[0, 0].set_ylabel("actual coverage, block mean")
    axes[1, 0].set_ylabel(f"each parameter's, at {100 * prob:g}%")
    figure.suptitle(f"Coverage in {panels} simulated panels (shaded: two Monte Carlo errors)")
    style.legend(figure, origins, looks)
    return figure
