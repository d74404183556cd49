"""Read the labels by which periods are split."""

from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import arguments, frames
from bayesnar.data.timeline import Timeline
from bayesnar.data.values import first_axis_labels
from bayesnar.exceptions import InputError
from bayesnar.support.arrays import BoolArray

_SEASONS = np.array(["winter", "spring", "summer", "autumn"], dtype=object)


def read_seasons(by: Any, timeline: Timeline) -> dict[Any, BoolArray]:
    """Return the periods of each label, in order of first appearance."""
    times = timeline.index
    by = frames.as_frame(by)
    if isinstance(by, pd.DataFrame) and by.shape[1] > 1:
        by, _ = frames.indexed_by_time(by, nodes=())
    if isinstance(by, pd.DataFrame) and by.shape[1] == 1:
        by = by.iloc[:, 0]
    given_times = first_axis_labels(by)
    if isinstance(by, str):
        arguments.choice(by, "by, unless it labels each period,", ["season"])
        if not hasattr(times, "month"):
            raise InputError("Seasons need dates, and y has none. Give a label for each period.")
        names = _SEASONS[np.asarray(times.month) % 12 // 3]
    elif given_times is not None and np.ndim(by) == 1:
        positions = timeline.find(given_times, "by")
        names = np.full(len(times), None, dtype=object)
        names[positions[positions >= 0]] = np.asarray(by, dtype=object)[positions >= 0]
    elif np.shape(by) == (len(times),):
        names = np.asarray(by, dtype=object)
    else:
        raise InputError(f"by must give one label for each of the {len(times)} periods.")
    codes, distinct = pd.factorize(names)
    if not len(distinct):
        raise InputError("by labels none of y's periods. Index it by y's times.")
    return {name: codes == number for number, name in enumerate(distinct.tolist())}
