"""A horizontal axis for any kind of time label."""

from typing import Any

import pandas as pd

from bayesnar.support.arrays import IntArray


def time_axis(times: pd.Index, positions: IntArray) -> Any:
    """Return dates or numbers to plot against; `positions` for labels that are neither."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    return times if isinstance(times, pd.DatetimeIndex) or times.dtype.kind in "if" else positions


def label_times(ax: Any, axis: Any) -> None:
    """Write dates briefly, if the axis holds dates."""
    import matplotlib.dates as mdates

    if isinstance(axis, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
