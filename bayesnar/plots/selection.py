"""Figures for choosing a model: criteria, ridge paths, autocorrelations and backtests."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.plots import Figure, style


def plot_selection(values: pd.Series, best: Any, title: str) -> Figure:
    """Draw how far each candidate's criterion lies from the best."""
    gaps = np.abs(values.to_numpy() - values.iloc[list(values.index).index(best)])
    figure, axes = style.panels(rows=1, columns=1, size=(6.0, 1.4 + 0.28 * len(values)))
    ax = axes[0, 0]
    places = np.arange(len(values))
    ax.hlines(places, 0, gaps, color=style.GREY)
    ax.scatter(gaps, places, c=np.where(gaps == 0, style.ALERT, style.INK), zorder=2, clip_on=False)
    ax.set_yticks(places, map(style.text, values.index))
    ax.set(
        ylim=(len(values) - 0.5, -0.5),
        title=title,
        xlabel=f"{values.name}, distance from the best",
        ylabel=", ".join(values.index.names),
    )
    return figure


def plot_ridge_path(path: xr.Dataset, ridge: dict[str, float]) -> Figure:
    """Draw every coefficient against its block's λ, with the fit's own marked."""
    figure, axes = style.grid(len(ridge), width=3, size=(3.6, 3.0))
    for ax, (block, weight) in zip(axes, ridge.items(), strict=True):
        values = path[block].values.reshape(path.sizes["multiple"], -1)
        ax.plot(
            path["multiple"] * (weight or 1),
            values,
            color=style.COLOURS["asymptotic"],
            linewidth=0.9,
            alpha=0.9 if values.shape[1] < 12 else 0.35,
        )
        ax.axhline(0, color=style.INK, linewidth=0.7)
        if weight:
            ax.axvline(weight, color=style.INK, linestyle="--", linewidth=1)
            name = f"λ of {block}"
        elif any(ridge.values()):
            name = "multiple of the other blocks' λ"
        else:
            name = "λ"
        ax.set(xscale="log", xlabel=name, ylabel=block)
    figure.suptitle("Ridge path" + (" (dashed: this fit)" if any(ridge.values()) else ""))
    return figure


def plot_autocorrelation(acf: xr.DataArray, pacf: xr.DataArray, std_error: xr.DataArray) -> Figure:
    """Draw plain and partial correlations as grids; a star marks two standard errors from zero."""
    lags, stages = acf.shape
    figure, axes = style.panels(
        rows=2, columns=1, size=(max(5.5, 2.2 + 0.62 * lags), 2.2 + 0.9 * stages)
    )
    for ax, values, title in zip(
        axes[:, 0],
        (acf, pacf),
        ("Autocorrelation", "Partial (* beyond two standard errors)"),
        strict=True,
    ):
        image = ax.imshow(values.T, cmap="PuOr_r", vmin=-1, vmax=1, aspect="auto", origin="lower")
        for (lag, stage), value in np.ndenumerate(values.values):
            star = "*" if values is pacf and abs(value) > 2 * std_error[lag, stage] else ""
            ax.text(
                lag,
                stage,
                "" if np.isnan(value) else f"{value:.2f}{star}",
                ha="center",
                va="center",
                fontsize=8,
                color="white" if abs(value) > 0.6 else style.INK,
            )
        ax.set_xticks(range(lags), range(1, lags + 1))
        ax.set_yticks(range(stages), ["own", *range(1, stages)])
        ax.set(title=title, xlabel="lag", ylabel="stage")
    figure.colorbar(image, ax=axes, label="correlation")
    return figure


def plot_backtest(errors: xr.DataArray) -> Figure:
    """Draw mean squared errors over (model, horizon), one panel a horizon."""
    names = errors.indexes["model"]
    figure, axes = style.grid(
        errors.sizes["horizon"], width=3, size=(4.0, 0.9 + 0.3 * len(names)), sharey=True
    )
    for ax, horizon, values in zip(axes, errors["horizon"].values, errors.values.T, strict=True):
        ax.scatter(
            values,
            range(len(names)),
            c=np.where(values == values.min(), style.ALERT, style.INK),
            zorder=2,
        )
        ax.grid(axis="y", color="#E5E5E5")
        ax.set_yticks(range(len(names)), map(style.text, names))
        ax.set(
            ylim=(len(names) - 0.5, -0.5),
            xlabel="mean squared error",
            title=f"{horizon} {'steps' if horizon > 1 else 'step'} ahead",
        )
        ax.locator_params(axis="x", nbins=5)
    return figure
