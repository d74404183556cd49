"""Colours, safe text, and the figure that every plot starts from."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesnar.plots import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = {
    "asymptotic": "#0072B2",
    "bootstrap": "#E69F00",
    "posterior": "#009E73",
    "other": "#CC79A7",
}
_LOOKS = COLOURS | {
    "sandwich asymptotic": "#56B4E9",
    "robust asymptotic": "#003352",
    "robust bootstrap": "#9A5B00",
    "robust posterior": "#5CC9A7",
}
"""The robust ones are the jackknife, the block bootstrap and the adjusted posterior."""
_SHADES = {
    "asymptotic": ["#56B4E9", "#6A6FD1", "#A9CDE3"],
    "bootstrap": ["#F5CF73", "#5C3600"],
    "posterior": ["#004D38", "#7FA52E"],
    "other": ["#7A3A5E", "#888888"],
}
_MARKERS = "os^Dv<>PX"
INK = "#222222"
GREY = "#9A9A9A"
ALERT = "#D55E00"


def look_of(origin: str, variant: str) -> str:
    """Return the kind of interval that sets a colour, from the name of a variant or a method."""
    if any(word in variant for word in ("jackknife", "cluster", "block", "adjusted")):
        return f"robust {origin}"
    return f"sandwich {origin}" if variant == "sandwich" else origin


def styles(looks: Iterable[str]) -> list[dict[str, str]]:
    """Return a colour and a marker for each kind of interval, such as "robust bootstrap".

    A kind that is repeated gets a shade of its colour.
    """
    taken: list[str] = []
    result = []
    for number, look in enumerate(looks):
        shades = [_LOOKS[look], *_SHADES[look.split()[-1]]]
        colour = min(shades, key=taken.count)
        taken.append(colour)
        result.append({"color": colour, "marker": _MARKERS[number % len(_MARKERS)]})
    return result


def text(label: Any, most: int = 40) -> str:
    """Return a user's label so that Matplotlib shows it as it is, cut short if it is long."""
    plain = str(label)
    if len(plain) > most:
        plain = f"{plain[: most // 2]}…{plain[1 - most // 2 :]}"
    return plain.replace("$", r"\$")


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """Return a figure, and a grid of axes that is always two-dimensional."""
    from bayesnar.plots.canvas import ShownOnce, plt

    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=size,
        squeeze=False,
        layout="constrained",
        FigureClass=ShownOnce,
        **options,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def grid(
    count: int, width: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure with `count` axes of one size each, at most `width` to a row."""
    columns = min(count, width)
    rows = math.ceil(count / columns)
    figure, axes = panels(
        rows=rows,
        columns=columns,
        size=(max(columns * size[0], 5.0), rows * size[1] + 0.5),
        **options,
    )
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def legend(figure: Figure, names: Iterable[Any], looks: list[dict[str, Any]]) -> None:
    """Put one legend below the figure."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **look) for look in looks]
    columns = int(np.clip(figure.get_figwidth() // 1.5, 1, len(handles)))
    figure.legend(
        handles,
        [text(name) for name in names],
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )
