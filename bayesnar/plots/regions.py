"""Confidence and credible ellipses."""

import numpy as np
from matplotlib.figure import Figure

from bayesnar.exceptions import InputError
from bayesnar.plots import style
from bayesnar.results.hypotheses import JointTest
from bayesnar.results.references import LargestT


def plot_ellipses(tests: list[JointTest], prob: float) -> Figure:
    """Draw the regions of tests of the same two restrictions, and the hypothesised value."""
    names = tests[0]._names
    if not all(
        isinstance(test, JointTest) and test.df == len(names) == 2 and test._names.equals(names)
        for test in tests
    ):
        raise InputError(
            "An ellipse needs tests of the same two restrictions, such as ['a[x, 1]', 'b[x, 1]']."
        )
    figure, axes = style.panels(1, 1, (5.6, 5.0))
    ax, angles = axes[0, 0], np.linspace(0, 2 * np.pi, 201)
    looks = style.styles(test._origin for test in tests)
    for test, look in zip(tests, looks, strict=True):
        outline = np.array([np.cos(angles), np.sin(angles)])
        if isinstance(test._reference, LargestT):
            outline /= np.abs(outline).max(axis=0)
        edge = test._factor @ outline * np.sqrt(test.critical_value(prob))
        ax.plot(*(test._estimate[:, None] + edge), color=look["color"])
        ax.plot(*test._estimate, **look)
    value = {"color": style.INK, "marker": "x", "linestyle": ""}
    ax.plot(*tests[0]._value, **value)
    ax.set(
        xlabel=style.text(names[0], 60),
        ylabel=style.text(names[1], 60),
        title=f"{100 * prob:g}% joint regions",
    )
    style.legend(figure, [*(test._origin for test in tests), "hypothesis"], [*looks, value])
    return figure
