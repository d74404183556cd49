"""A real effect among its placebos."""

import numpy as np
import pandas as pd

from bayesnar.plots import Figure, style
from bayesnar.support.arrays import FloatArray


def plot_placebo(
    real: FloatArray, placebos: FloatArray, alarms: pd.Series, origins: dict[str, str], title: str
) -> Figure:
    """Draw a (statistic, estimate) among rows of such, and false alarms by (block, method)."""
    figure, ((estimates, statistics, bars),) = style.panels(rows=1, columns=3, size=(11.0, 3.6))
    block = alarms.index[0][0]
    known = placebos[np.isfinite(placebos[:, 0])]
    for ax, column, label in (
        (estimates, 1, f"mean {block}"),
        (statistics, 0, "root mean square z"),
    ):
        values = np.append(known[:, column], real[column])
        values = values if column else np.sqrt(values)
        ax.hist(values[:-1], 30, range=(values.min(), values.max()), color=style.GREY)
        ax.axvline(values[-1], color=style.ALERT, linewidth=2)
        ax.set(xlabel=style.text(label), ylabel="placebos")
    colours = dict(zip(origins, style.styles(origins.values()), strict=True))
    places = np.arange(len(alarms))
    bars.barh(places, alarms, color=[colours[method]["color"] for _, method in alarms.index])
    bars.axvline(0.05, color=style.INK, linestyle="--", linewidth=1)
    bars.set_yticks(places, [style.text(", ".join(each)) for each in alarms.index])
    bars.set(xlim=(0, 1), ylim=(len(alarms) - 0.5, -0.5), xlabel="intervals that exclude zero")
    figure.suptitle(style.text(title, 120))
    looks = [
        {"color": style.ALERT, "linewidth": 2},
        {"color": style.GREY, "linewidth": 8},
        {"color": style.INK, "linestyle": "--", "linewidth": 1},
    ]
    style.legend(figure, ["real", "placebos", "5%"], looks)  # type: ignore[arg-type]
    return figure
