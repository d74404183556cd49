"""The periods of a network that changes."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import frames, labels
from bayesnar.data.timeline import Timeline, as_times
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import IntArray


def by_time(
    frame: Any, time: Any, *weights: Any
) -> tuple[pd.DataFrame, pd.Index, list[pd.DataFrame]]:
    """Return an edge list with 1 in the columns `weights`, its times in order, and their edges."""
    frame = frames.as_frame(frame)
    codes, stamps = pd.factorize(labels.column(frame, time, "time"))
    if not len(stamps) or np.any(codes < 0):
        raise InputError(f"Every edge needs a time, but the column {labels.show(time)} has gaps.")
    places, times = pd.factorize(as_times(stamps, "the edge list"))
    if times.dtype == object:
        raise InputError(
            f"The times of the edge list, such as {labels.show(times[0])}, spell no date, so they "
            "have no order. Use dates or numbers."
        )
    places = np.argsort(np.argsort(times))[places]
    times = times.sort_values()
    unweighted = frame.copy()
    for name in (each for each in weights if each is not None):
        unweighted[labels.column(frame, name, "weight").name] = 1.0
    return unweighted, times, [part for _, part in frame.groupby(places[codes])]


def in_force(changes: pd.Index, times: pd.Index, timeline: Timeline | None) -> IntArray:
    """Return, for each of the `times`, the number of the last of the `changes` up to then.

    On a `timeline`, a change belongs to the period that its time is nearest to.
    """
    try:
        starts, wanted = _comparable(changes, times, timeline)
        order = np.argsort(starts, kind="stable")
        found = starts[order].searchsorted(wanted, side="right") - 1
    except (TypeError, InputError):
        raise InputError(
            f"The network's times, such as {labels.show(changes[0])}, cannot be matched to those "
            f"of y, such as {labels.show(times[0])}. Label both in the same way."
        ) from None
    if starts.has_duplicates:
        raise InputError(
            f"The network changes more than once in one period of y, at "
            f"{labels.listing(changes[starts.duplicated(keep=False)])}. Add those edges up."
        )
    if np.any(found < 0):
        raise InputError(
            f"The network begins at {labels.show(changes[order[0]])}, so there is none for "
            f"{labels.show(times[found < 0][0])}. Begin y later, or give that period edges."
        )
    return np.asarray(order[found])


def _comparable(
    changes: pd.Index, times: pd.Index, timeline: Timeline | None
) -> tuple[pd.Index, pd.Index]:
    if timeline is None:
        if (changes.dtype.kind in "if") != (times.dtype.kind in "if"):
            raise TypeError
        return changes, times
    change_times = as_times(changes, "the edge list", timeline.index)
    return pd.Index(timeline.positions(change_times)), pd.Index(timeline.positions(times))
