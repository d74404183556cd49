"""One half's estimates against the other's."""

import math
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.plots import Figure, style
from bayesnar.support.arrays import FloatArray

_MOST_COLUMNS = 4
_FEW_BARS = 50


def plot_agreement(blocks: dict[str, xr.DataArray], methods: dict[str, str], prob: float) -> Figure:
    """Draw a panel for each block and method, from figures over (split, method, figure, entry)."""
    columns = min(len(methods), _MOST_COLUMNS)
    depth = math.ceil(len(methods) / columns)
    size = max(2.9 * columns, 5.5), 2.9 * depth * len(blocks) + 0.9
    figure, grid = style.panels(rows=depth * len(blocks), columns=columns, size=size)
    looks = style.styles(methods.values())
    for block, axes in zip(blocks, grid.reshape(len(blocks), -1), strict=True):
        splits = blocks[block].sizes["split"]
        figures = blocks[block].values.transpose(1, 2, 0, 3).reshape(len(methods), 5, -1)
        for ax, method, of_method, look in zip(axes, methods, figures, looks, strict=False):
            _draw(ax, of_method, look["color"], _limits(figures))
            agrees = of_method[-1][np.isfinite(of_method[-1])]
            verdict = f"{agrees.mean():.0%} agree" if agrees.size else "no result"
            ax.set_title(f"{style.text(method, 20)}: {verdict}", fontsize=10)
            sides = (
                ("odd stretches", "even stretches") if splits == 1 else ("one half", "the other")
            )
            name = style.text(block, 24)
            ax.set(xlabel=f"{name}, {sides[0]}", ylabel=f"{name}, {sides[1]}")
        for spare in axes[len(methods) :]:
            spare.remove()
    level = f"{100 * prob:g}%"
    figure.suptitle(f"Valid {level} intervals agree for {level} of the coefficients")
    style.legend(
        figure,
        ["agrees: its bar meets the diagonal", "disagrees"],
        [{"color": style.GREY, "marker": "o"}, {"color": style.ALERT, "marker": "x"}],
    )
    return figure


def _limits(figures: FloatArray) -> tuple[float, float]:
    """Return one range for all methods. It holds every estimate, and every bar of a few.

    Among many bars, the longest twentieth may be cut, so that they do not shrink the rest.
    """
    estimates = figures[:, :2]
    reach = np.hypot(figures[:, 2], figures[:, 3])
    if not np.isfinite(figures[:, 1] + reach).any():
        return 0.0, 1.0
    if figures.shape[-1] > _FEW_BARS:
        reach = np.minimum(reach, np.nanquantile(reach, 0.95))
    lowest = min(np.nanmin(estimates), np.nanmin(figures[:, 1] - reach))
    highest = max(np.nanmax(estimates), np.nanmax(figures[:, 1] + reach))
    margin = 0.03 * (highest - lowest) or 1.0
    return lowest - margin, highest + margin


def _draw(ax: Any, figures: FloatArray, colour: str, limits: tuple[float, float]) -> None:
    first, second, first_half_width, second_half_width, agrees = figures
    reach = np.hypot(first_half_width, second_half_width)
    ax.plot(limits, limits, color=style.INK, linewidth=0.7)
    for shown, shade, marker, size, alpha in (
        (agrees >= 0.5, colour, "o", 3, 0.3 if first.size > _FEW_BARS else 0.7),
        (agrees < 0.5, style.ALERT, "x", 5, 0.9),
    ):
        lower = second[shown] - reach[shown]
        upper = second[shown] + reach[shown]
        ax.vlines(first[shown], lower, upper, color=shade, linewidth=0.7, alpha=alpha)
        ax.plot(first[shown], second[shown], marker, color=shade, markersize=size)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize=8)
