"""Number the periods of a calendar, so that a season has the same phase in any stretch of it."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from bayesnar.data.times import steps
from bayesnar.data.times.zones import local_clock
from bayesnar.support.arrays import IntArray

_MONDAY = np.datetime64("1969-12-29")


def count_dates(dates: pd.DatetimeIndex, step: Any, anchor: pd.DatetimeIndex) -> IntArray:
    """Count steps on the local clock: months from a January, shorter ones from a Monday's midnight.

    `anchor` begins with one time that lies on the calendar.
    """
    clock = local_clock(dates)
    months = np.asarray(clock.year * 12 + clock.month - 1, dtype=np.int64)
    if isinstance(step, steps.DaysOfMonth):
        nearest = np.abs(np.subtract.outer(np.asarray(clock.day), step.days)).argmin(axis=1)
        return np.asarray(months * len(step.days) + nearest)
    if isinstance(step, offsets.BusinessDay | offsets.BusinessHour):
        week = step.calendar.weekmask if step.calendar else "1111100"
        days = np.busday_count(_MONDAY, clock.to_numpy().astype("M8[D]"), week)
        hourly = isinstance(step, offsets.BusinessHour)
        return np.asarray((days * 8 + clock.hour - 9 if hourly else days) // step.n)
    length = steps.in_days(step)
    if width := steps.in_months(length):
        return months // width
    # A stamp that a holiday has moved still rounds to its own period.
    first = local_clock(anchor[:1])[0]
    before = np.floor((first - pd.Timestamp(_MONDAY)) / steps.DAY / length + 1e-6)
    return np.asarray(before + np.round((clock - first) / steps.DAY / length), dtype=np.int64)
