"""The step from one period to the next: taking it, measuring it and naming it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from bayesnar.data.labels import counted
from bayesnar.data.times.words import ONE_DAY
from bayesnar.data.times.zones import local_clock, localise

DAY = pd.Timedelta(days=1)
MONTH_IN_DAYS = 365.25 / 12
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class DaysOfMonth:
    """A step to the next of a few days in each month, such as the 1st and 15th; 31 is the last."""

    days: tuple[int, ...]

    def around(self, first: pd.Timestamp, last: pd.Timestamp) -> Any:
        """Return all these days, from the month before `first` to the month after `last`."""
        month = np.timedelta64(1, "M")
        start: Any = np.datetime64(first, "M") - month
        stop = np.datetime64(last, "M") + 2 * month
        months = np.arange(start, stop, month)[:, None]
        days = months.astype("M8[D]") + (np.array(self.days) - 1) * ONE_DAY
        return np.minimum(days, (months + month).astype("M8[D]") - ONE_DAY).ravel()

    def __radd__(self, stamp: pd.Timestamp) -> pd.Timestamp:
        distances = (self.around(stamp, stamp + 9 * DAY) - np.datetime64(stamp, "D")).astype(int)
        return stamp + int(distances[np.abs(distances).argmin() + 1]) * DAY


def extend(index: pd.DatetimeIndex, step: Any, count: int) -> pd.DatetimeIndex:
    """Return the `count` times after an index. Calendar steps keep to the local clock."""
    fixed = isinstance(step, pd.Timedelta | offsets.Tick) and not isinstance(step, offsets.Day)
    if fixed:
        elapsed = pd.TimedeltaIndex(np.arange(1, count + 1) * pd.Timedelta(step).to_timedelta64())
        return (index[-1] + elapsed).as_unit(index.unit)
    times = [_on_schedule(local_clock(index[-5:]), step)]
    for _ in range(count):
        times.append(times[-1] + step)
    return localise(pd.DatetimeIndex(times[1:]).as_unit(index.unit), index.tz)


def _on_schedule(clock: pd.DatetimeIndex, step: Any) -> pd.Timestamp:
    """Return the last time as it would have been, had no holiday or clock change moved it."""
    last = clock[-1]
    hours = (clock - clock.normalize()).value_counts()
    if hours.iloc[0] > len(clock) / 2 and len(hours) == 2:
        last = (last - hours.index[0]).round("D") + hours.index[0]
    if isinstance(step, DaysOfMonth) or step.is_on_offset(last):
        return last
    if isinstance(step, offsets.Week):
        return step.rollforward(last - 3 * DAY)
    return step.base.rollforward(last.replace(day=1)) if _is_monthly(step) else last


def _is_monthly(step: Any) -> bool:
    return isinstance(
        step, offsets.MonthBegin | offsets.MonthEnd | offsets.BMonthBegin | offsets.BMonthEnd
    )


def in_days(step: Any) -> float:
    """Return the mean length of a step between dates."""
    times = extend(pd.DatetimeIndex(["2001-01-01"]).as_unit("us"), step, 13)
    return float((times[-1] - times[0]) / DAY / 12)


def in_months(days: float) -> int:
    """Return how many months a step of this mean length is, or 0 if it is no number of months."""
    months = round(days / MONTH_IN_DAYS)
    return months if abs(days - months * MONTH_IN_DAYS) < 0.35 else 0


def name_step(step: Any) -> str:
    """Write a step between dates in words."""
    if isinstance(step, DaysOfMonth):
        named = ["last" if day == 31 else str(day) for day in step.days]
        return f"days {' and '.join(named)} of each month"
    if isinstance(step, offsets.BusinessDay):
        open_days = step.calendar.weekmask if step.calendar else [True] * 5
        week = " ".join(day for day, open_ in zip(WEEKDAYS, open_days, strict=False) if open_)
        return f"{counted(step.n, 'working day')} ({week})"
    if isinstance(step, offsets.BusinessHour):
        return counted(step.n, "working hour")
    days = in_days(step)
    if months := in_months(days):
        for name, length in (("year", 12), ("quarter", 3), ("month", 1)):
            if months % length == 0 and (name != "quarter" or months == 3):
                return counted(months // length, name)
    return name_duration(days * 86_400)


def name_duration(seconds: float) -> str:
    """Write a duration in the largest unit that divides it."""
    for name, length in (("week", 604_800), ("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= length - 1e-6 and abs(seconds / length - round(seconds / length)) < 1e-9:
            return counted(round(seconds / length), name)
    if seconds > 86_400:
        return f"about {seconds / 86_400:.0f} days"
    return counted(seconds, "second")
